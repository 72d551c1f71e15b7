"""The one description of an array: where its sensors stand, and how they respond to a direction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model.checks import Array
from pcdoa.model.directions import resolution_deg, scan_steering, steering, uniform_spacing
from pcdoa.model.manifold import Manifold

LAYOUTS = ("equidistant", "equidistant-k", "random")

_FINEST_LATTICE = 0.4  # wavelengths; a finer one repeats only far outside the visible directions
_FULL_PERIOD = 1.9996  # in u: that of half a wavelength, less rounding
_LONG_SCAN = 32  # directions, from which it pays to look for an even grid


@dataclass(frozen=True, eq=False)
class Geometry:
    """K subarrays of M̄ sensors. Coordinates are (x, y, z) in wavelengths, and sources are level with the array.

    ``sensors`` (K, M̄, 3) stand about their subarray's origin, and ``used`` (K, M̄) marks those that count. Either has
    a K of 1 where the subarrays are alike. ``centres`` (..., K, 3) holds the origins' rough places, perhaps for each
    trial, and is None where nobody knows them. All that is derived concerns the sensors in use.
    """

    sensors: Array
    used: Array
    centres: Array | None = None

    @classmethod
    def line(cls, eta: ArrayLike, xi: ArrayLike | None = None, across: ArrayLike | None = None) -> "Geometry":
        """Alike subarrays with sensors at ``eta`` along x, and origins at x = ``xi`` and y = ``across``."""

        def points(x: ArrayLike, y: ArrayLike | None = None) -> Array:
            return np.stack(np.broadcast_arrays(x, 0.0 if y is None else y, 0.0), axis=-1)

        return cls(points(eta)[None], np.ones((1, np.size(eta)), bool), None if xi is None else points(xi, across))

    @cached_property
    def points(self) -> Array:
        """(K or 1, M̄, 3): the sensors in use."""
        subarrays = self.sensors if len(self.sensors) == 1 else self.sensors[self.used.any(axis=1)]
        return subarrays[:, self.used.any(axis=0)]

    @cached_property
    def places(self) -> Array | None:
        """(..., K, 3): the centres of the subarrays in use."""
        every = self.centres is None or len(self.used) == 1
        return self.centres if every else np.compress(self.used.any(axis=1), np.asarray(self.centres), axis=-2)

    @cached_property
    def eta(self) -> Array:
        """(M̄,): the first subarray's sensors along x."""
        return self.points[0, :, 0].copy()

    @property
    def xi(self) -> Array | None:
        return None if self.places is None else self.places[..., 0]

    @property
    def across(self) -> Array | None:
        """The centres along y, unless all are zero."""
        return None if self.places is None or not self.places[..., 1].any() else self.places[..., 1]

    @cached_property
    def length(self) -> float:
        """Of a subarray, as seen from broadside. Its beam is 1/length wide in u."""
        return float(np.ptp(self.points[..., 0], axis=1).max())

    @cached_property
    def aperture(self) -> Array:
        """(...): the same for the whole array, as far as it is known."""
        return self.length + (np.zeros(()) if self.xi is None else np.ptp(self.xi, axis=-1))

    def beam_deg(self, theta_deg: float = 0.0) -> float:
        """The width of a subarray's beam."""
        return resolution_deg(self.length, theta_deg)

    @property
    def spacing(self) -> float | None:
        """The signed step between sensors, if it is even."""
        return uniform_spacing(self.eta)

    @cached_property
    def period(self) -> float:
        """Of a subarray's response: sensors on a lattice of pitch p cannot tell u from u ± 1/p. Else infinite."""
        gaps = np.diff(np.sort(self.eta))
        for parts in range(1, min(int(gaps.min() / _FINEST_LATTICE), 64) + 1):
            steps = gaps / (gaps.min() / parts)
            if np.abs(steps - np.round(steps)).max() <= 1e-3:
                return float(1 / (gaps.min() / parts))
        return np.inf

    @property
    def field(self) -> tuple[float, float]:
        """The field of view in u: the directions about broadside of which no two are aliases."""
        limit = self.period / 2 if self.period < _FULL_PERIOD else 1.0
        return -limit, limit

    def alias(self, u: Array) -> Array:
        """The nearest alias of each direction, on the other side of broadside. Past ±1 it is not visible."""
        return u - np.copysign(self.period, u)

    def response(self, u: Array) -> Array:
        """b(u), the first subarray's steering vectors (..., M̄, L) for far sources at u (..., L)."""
        return _plane_waves(self.points[0], u)

    def between(self, u: Array) -> Array:
        """(..., K, L): how those waves reach the subarrays' centres."""
        assert self.places is not None
        return _plane_waves(self.places, u)

    @property
    def slope(self) -> Array:
        """(M̄,): d log b/du of a straight subarray, about its middle. ``manifold`` has all the other derivatives."""
        return 2j * np.pi * (self.eta - self.eta.mean())

    def manifold(
        self,
        u: Array,
        curvature: Array,
        *,
        along: Array | None = None,
        across: Array | None = None,
        heading: Array | None = None,
        local: Array | None = None,
        trials: Array | None = None,
    ) -> Manifold:
        """For sources (N, L), and with each subarray (N, K) moved and turned. Row n is of trial ``trials[n]``."""
        places = np.zeros((1, 1, 3)) if self.places is None else self.places.reshape(-1, *self.places.shape[-2:])
        x, y, z = (places if trials is None or self.places is None else places[trials]).transpose(2, 0, 1)
        centres = x if along is None else x + along, y if across is None else y + across, z
        return Manifold(self.points, centres, np.zeros((1, 1)) if heading is None else heading, u, curvature, local)

    @cached_property
    def centred(self) -> "Geometry":
        """With each origin in the middle of its subarray, and the origins about their own middle."""
        points, places = self.points, self.places
        centres = None if places is None else places - places.mean(axis=-2, keepdims=True)
        return Geometry(points - points.mean(axis=1, keepdims=True), np.ones(points.shape[:2], bool), centres)

    @cached_property
    def of_centres(self) -> "Geometry":
        """With one sensor at each centre."""
        return Geometry(np.zeros((1, 1, 3)), np.ones((1, 1), bool), self.places)

    def origin_phases(self, u: Array) -> Array:
        """(1, L, 1): the log-gain that gives each plane wave of the ``centred`` array phase zero at position zero."""
        middle = self.points[0].mean(axis=0) + (0 if self.places is None else self.places.mean(axis=0))
        return (2j * np.pi * (middle[0] * u + middle[1] * np.sqrt(1 - u**2)))[None, :, None]

    def from_first(self) -> "Geometry":
        """With the first sensor in use, and the first such subarray, at zero."""
        centres = None if self.places is None else self.centres - self.places[..., :1, :]
        return replace(self, sensors=self.sensors - self.points[0, 0], centres=centres)

    def retuned(self, ratio: float) -> "Geometry":
        """The same array at ``ratio`` times the frequency."""
        centres = None if self.centres is None else self.centres * ratio
        return replace(self, sensors=self.sensors * ratio, centres=centres)

    def for_trials(self, count: int) -> "Geometry":
        """With an axis of trials on the centres."""
        if self.centres is None:
            return self
        return replace(self, centres=np.broadcast_to(self.centres, (count, *self.centres.shape[-2:])))

    def take(self, trials: Array | slice | int) -> "Geometry":
        return self if self.centres is None else replace(self, centres=self.centres[trials])


def _plane_waves(points: Array, u: Array) -> Array:
    x, y = points[..., 0], points[..., 1]
    along = scan_steering(x, u) if u.ndim == 1 and len(u) > _LONG_SCAN else steering(x, u)
    return along * steering(y, np.sqrt(np.maximum(1 - u**2, 0))) if y.any() else along


def layout_offsets(layout: str, K: int, D: float, rng: np.random.Generator) -> Array:
    """Positions ξ of K subarrays over an aperture D, the first at zero.

    ``equidistant`` steps by D/(K−1) and ``equidistant-k`` by D/K. ``random`` keeps
    both ends and draws the others uniformly between them.
    """
    if layout == "random":
        return D * np.sort(np.concatenate([[0, 1], rng.random(max(K - 2, 0))])[:K])
    return np.arange(K) * D / (K if layout == "equidistant-k" else max(K - 1, 1))
