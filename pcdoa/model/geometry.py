"""The one description of an array: where its sensors stand, and how they respond to a direction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import shapes
from pcdoa.model.charts import ZERO, Chart, Vector, dot, stacked
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor, resolution_deg, scan_steering, steering, uniform_spacing
from pcdoa.model.earth import Site
from pcdoa.model.manifold import Manifold

LAYOUTS = ("equidistant", "equidistant-k", "random")

_FINEST_LATTICE = 0.4  # wavelengths; a finer one repeats only far outside the visible directions
_FULL_PERIOD = 1.9996  # in u: that of half a wavelength, less rounding
_OFF_LINE = 0.1  # wavelengths by which centres must leave a line or a plane to tell its sides apart
_LONG_SCAN = 32  # directions, from which it pays to look for an even grid


class Metric(NamedTuple):
    """Ties a geometry to the frame in which its sensors were given in metres.

    The middle of the array as it was built is the ``origin`` (3,) in the geometry, and ``origin_m`` in that frame.
    Subarrays at unknown places have no such point. The rows of ``axes`` are the geometry's x, y and z in that frame,
    whose zero is a ``site`` if the sensors came in degrees. Where the waves' speed is left to the data, the wavelength
    is that of a reference ``speed`` in m/s.
    """

    wavelength_m: float
    origin: Array
    origin_m: Array | None
    axes: Array = np.eye(3)
    site: Site | None = None
    speed: float | None = None


@dataclass(frozen=True, eq=False)
class Geometry:
    """K subarrays of up to M̄ sensors. Coordinates are (x, y, z) in wavelengths, and directions are in its ``chart``.

    ``sensors`` (K, M̄, 3) stand about their subarray's origin, and ``used`` (K, M̄) marks those that count. Either has
    a K of 1 where the subarrays are alike. ``centres`` (..., K, 3) holds the origins' rough places, perhaps for each
    trial, and is None where nobody knows them. Their first ``surveyed`` coordinates share one accuracy. All that is
    derived concerns the sensors in use. One that came in metres has a ``metric``. It is ``paced`` if each wave has a
    speed of its own.
    """

    sensors: Array
    used: Array
    centres: Array | None = None
    surveyed: int = 1
    metric: Metric | None = None
    paced: bool = False

    @classmethod
    def line(cls, eta: ArrayLike, xi: ArrayLike | None = None, across: ArrayLike | None = None) -> "Geometry":
        """Alike subarrays with sensors at ``eta`` along x, and origins at x = ``xi`` and y = ``across``."""

        def points(x: ArrayLike, y: ArrayLike | None = None) -> Array:
            return stacked((np.asarray(x), ZERO if y is None else np.asarray(y), ZERO))

        return cls(points(eta)[None], np.ones((1, np.size(eta)), bool), None if xi is None else points(xi, across))

    @cached_property
    def mask(self) -> Array:
        """``used``, without the rows and columns that are wholly out of use, and with a K of 1 if the rest is full."""
        mask = self.used[self.used.any(axis=1)][:, self.used.any(axis=0)]
        return mask[:1] if mask.all() and len(self.sensors) == 1 else mask

    @cached_property
    def points(self) -> Array:
        """(K or 1, M̄, 3): the sensors of the ``mask``."""
        subarrays = self.sensors if len(self.sensors) == 1 else self.sensors[self.used.any(axis=1)]
        return np.broadcast_to(subarrays[:, self.used.any(axis=0)], (*self.mask.shape, 3))

    @cached_property
    def counts(self) -> Array:
        """(K or 1,): the sensors in each subarray."""
        return self.mask.sum(axis=1)

    @cached_property
    def middles(self) -> Array:
        """(K or 1, 3), of the subarrays about their origins."""
        return (self.points * self.mask[..., None]).sum(axis=1) / self.counts[:, None]

    @cached_property
    def offsets(self) -> Array:
        """``points`` about those middles. A sensor that is out of use stands there."""
        return (self.points - self.middles[:, None]) * self.mask[..., None]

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

    @property
    def alike(self) -> bool:
        """Whether one response serves all the subarrays."""
        return len(self.mask) == 1

    @cached_property
    def straight(self) -> bool:
        """Whether all the subarrays are lines along x."""
        return not self.offsets[..., 1:].any() or shapes.thin(self.offsets[self.mask], np.eye(3)[1:])

    @cached_property
    def collinear(self) -> bool:
        """Whether they also stand on one line, as far as is known."""
        off = 0 if self.places is None else np.ptp((self.places + self.middles)[..., 1:], axis=-2).max()
        return self.straight and bool(off < _OFF_LINE)

    @cached_property
    def face(self) -> Array | None:
        """The normal of a mirror in which the subarrays see every source again. It points to the side preferred."""
        return np.array([0.0, 1.0, 0.0]) if self.straight else shapes.normal_of(self.offsets[self.mask])

    @cached_property
    def mirror(self) -> Array | None:
        """The same for the whole array, as far as it is known."""
        return next((normal for normal in (self.face, shapes.UP) if self._lies_in(normal)), None)

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.straight, self.collinear or self._lies_in(shapes.UP), self.paced)

    def _lies_in(self, normal: Array | None) -> bool:
        if normal is None or not shapes.thin(self.offsets[self.mask], normal[None]):
            return False
        return self.places is None or np.ptp((self.places + self.middles) @ normal, axis=-1).max() < _OFF_LINE

    @cached_property
    def blind(self) -> "Geometry":
        """Without the centres."""
        return self if self.centres is None else replace(self, centres=None)

    @cached_property
    def length(self) -> float:
        """Of the longest subarray. Its beam is 1/length wide in u."""
        return float(shapes.extent(self.offsets).max())

    @cached_property
    def aperture(self) -> Array:
        """(...): the same for the whole array, as far as it is known."""
        return self.length + (np.zeros(()) if self.places is None else shapes.extent(self.places + self.middles))

    def beam_deg(self, theta_deg: float = 0.0) -> float:
        """The width of a subarray's beam."""
        return resolution_deg(self.length, theta_deg * self.straight)

    @property
    def spacing(self) -> float | None:
        """The signed step between the sensors of alike lines, if it is even."""
        return uniform_spacing(self.eta) if self.straight and self.alike else None

    @cached_property
    def period(self) -> float:
        """Of the subarrays' response in u: sensors on a lattice of pitch p cannot tell u from u ± 1/p."""
        if not self.straight:
            return 2 * np.pi
        gaps = np.concatenate([np.diff(np.sort(x[on])) for x, on in zip(self.points[..., 0], self.mask, strict=True)])
        for parts in range(1, min(int(gaps.min() / _FINEST_LATTICE), 64) + 1):
            steps = gaps / (gaps.min() / parts)
            if np.abs(steps - np.round(steps)).max() <= 1e-3:
                return float(1 / (gaps.min() / parts))
        return np.inf

    @property
    def field(self) -> tuple[float, float]:
        """The field of view in u: the directions about broadside of which no two are aliases."""
        limit = self.period / 2 if self.period < _FULL_PERIOD or not self.straight else 1.0
        return -limit, limit

    def alias(self, u: Array) -> Array:
        """The nearest alias of each direction, on the other side of broadside. Past ±1 it is not visible."""
        return u - np.copysign(self.period, u)

    def response(self, u: Array, tilt: Array | None = None) -> Array:
        """b(u), the first subarray's steering vectors (..., M̄, L) for far sources at u (..., L)."""
        return self._plane_waves(self.points[0], u, tilt)

    def responses(self, u: Array, tilt: Array | None = None) -> Array:
        """(..., K or 1, M̄, L): those of each subarray."""
        waves = self._plane_waves(self.points.reshape(-1, 3), u, tilt)
        waves = waves.reshape(*waves.shape[:-2], *self.mask.shape, waves.shape[-1])
        return waves if self.alike else waves * self.mask[..., None]

    def between(self, u: Array, tilt: Array | None = None) -> Array:
        """(..., K, L): how those waves reach the subarrays' centres."""
        assert self.places is not None
        return self._plane_waves(self.places, u, tilt)

    def levers(self, u: Array, tilt: Array | None = None, by_tilt: bool = False) -> Array:
        """(..., K or 1, M̄, L or 1): the cycles by which ``responses`` turn about their middles, for a step of 1."""
        if not by_tilt and not self.offsets[..., 1:].any():
            return self.offsets[..., :1]
        step = self.chart.by_tilt(u, 0 * u if tilt is None else tilt) if by_tilt else self.chart.by_u(u, tilt)
        return self.offsets @ stacked(step).mT[..., None, :, :]

    def seen(self, u: Array, tilt: Array | None = None) -> Array:
        """(..., 3): as much of the directions as the subarrays see. Two that lie 1/length apart are a beam apart."""
        return u[..., None] if self.straight else self.seen_of(stacked(self.chart.unit(u, tilt)))

    def seen_of(self, unit: Array) -> Array:
        """The same for unit vectors (..., 3)."""
        if self.straight:
            return unit[..., :1]
        return unit if self.face is None else unit - (unit @ self.face)[..., None] * self.face

    def manifold(
        self,
        u: Array,
        curvature: Array,
        tilt: Array | None = None,
        *,
        moves: tuple[Array, ...] = (),
        heading: Array = ZERO,
        local: Array | None = None,
        trials: Array | None = None,
        chart: Chart | None = None,
    ) -> Manifold:
        """For sources (N, L), in ``trials`` (N,). Each subarray (N, K) ``moves`` in x, y and z, and turns."""
        centres = [one if one is ZERO or trials is None else one[trials] for one in self._centre_parts]
        for axis, move in enumerate(moves):
            centres[axis] = centres[axis] if move is ZERO else centres[axis] + move
        mask = None if self.alike else self.mask
        return Manifold(self._sensor_parts, mask, centres, heading, chart or self.chart, u, tilt, curvature, local)

    @cached_property
    def _sensor_parts(self) -> Vector:
        x, y, z = (self.points[..., axis].copy() for axis in range(3))
        return x, y if y.any() else ZERO, z if z.any() else ZERO

    @cached_property
    def _centre_parts(self) -> Vector:
        places = np.zeros((1, 1, 3)) if self.places is None else self.places.reshape(-1, *self.places.shape[-2:])
        x, y, z = (one if one.any() else ZERO for one in places.transpose(2, 0, 1))
        return x, y, z

    @cached_property
    def centred(self) -> "Geometry":
        """With each origin in the middle of its subarray, and the origins about their own middle."""
        places = self.places if self.places is None or self.alike else self.places + self.middles
        centres = None if places is None else places - places.mean(axis=-2, keepdims=True)
        return Geometry(self.offsets, self.mask, centres, self.surveyed, paced=self.paced)

    @cached_property
    def of_centres(self) -> "Geometry":
        """With one sensor at each centre. Give its ``manifold`` this geometry's chart."""
        return Geometry(np.zeros((1, 1, 3)), np.ones((1, 1), bool), self.places)

    @property
    def middle(self) -> Array:
        """(..., 3): of the subarrays' middles, which is the origin of the ``centred`` array."""
        return self.middles.mean(axis=0) + (0 if self.places is None else self.places.mean(axis=-2))

    def origin_phases(self, unit: Vector) -> Array:
        """(B or 1, L, 1): the log-gain that gives each plane wave of the ``centred`` array phase zero at the origin."""
        x, y, z = self.middle.reshape(-1, 1, 3).transpose(2, 0, 1)
        return (2j * np.pi * dot((x, y, z), unit))[..., None]

    def trimmed(self) -> tuple["Geometry", Array, Array]:
        """Without the sensors, or else the subarrays, that have a channel out of use; and which of each remain."""
        rows, columns = self.mask.all(axis=0), self.mask.all(axis=1)
        by_rows = rows.sum() > 1 and rows.mean() > columns.mean()
        rows, columns = np.asarray(rows | (not by_rows)), np.asarray(columns | by_rows)
        centres = None if self.places is None else self.places[..., columns, :]
        used = np.ones((1, rows.sum()), bool)
        return Geometry(self.points[:1, rows], used, centres, self.surveyed, paced=self.paced), rows, columns

    def from_first(self) -> "Geometry":
        """With the first sensor in use, and the first such subarray, at zero."""
        centres = None if self.places is None else self.centres - self.places[..., :1, :]
        moved = replace(self, sensors=self.sensors - self.points[0, self.mask[0].argmax()], centres=centres)
        if self.metric is None:
            return moved
        return replace(moved, metric=self.metric._replace(origin=self.metric.origin + moved.middle - self.middle))

    def retuned(self, ratio: float) -> "Geometry":
        """The same array at ``ratio`` times the frequency."""
        centres = None if self.centres is None else self.centres * ratio
        metric = self.metric and self.metric._replace(
            wavelength_m=self.metric.wavelength_m / ratio, origin=self.metric.origin * ratio
        )
        return replace(self, sensors=self.sensors * ratio, centres=centres, metric=metric)

    def for_trials(self, count: int) -> "Geometry":
        """With an axis of trials on the centres."""
        if self.centres is None:
            return self
        return replace(self, centres=np.broadcast_to(self.centres, (count, *self.centres.shape[-2:])))

    def take(self, trials: Array | slice | int) -> "Geometry":
        return self if self.centres is None else replace(self, centres=self.centres[trials])

    def _plane_waves(self, points: Array, u: Array, tilt: Array | None) -> Array:
        if self.straight and not points[..., 1:].any():
            return (
                scan_steering(points[..., 0], u) if u.ndim == 1 and len(u) > _LONG_SCAN else steering(points[..., 0], u)
            )
        return phasor(2 * np.pi * points @ stacked(self.chart.unit(u, tilt)).mT)


def layout_offsets(layout: str, K: int, D: float, seed: int) -> Array:
    """Positions ξ of K subarrays over an aperture D, the first at zero.

    ``equidistant`` steps by D/(K−1) and ``equidistant-k`` by D/K. ``random`` keeps
    both ends and draws the others uniformly between them.
    """
    if layout == "random":
        return random_offsets(K, D, np.random.default_rng(seed).random(max(K - 2, 0)))
    return np.arange(K) * D / (K if layout == "equidistant-k" else max(K - 1, 1))


def random_offsets(K: int, D: float, shares: Array) -> Array:
    """Positions (..., K) in ascending order: both ends of the aperture, and others at ``shares`` (..., K − 2) of it."""
    ends = np.broadcast_to([0.0, 1.0], (*shares.shape[:-1], 2))
    return D * np.sort(np.concatenate([ends, shares], axis=-1)[..., :K])
