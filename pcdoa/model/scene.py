"""A scene: the array, the sources and the errors from which data is simulated."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcdoa.model import checks, shapes
from pcdoa.model.arrays import geometry_of, sensor_points
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import resolution_deg
from pcdoa.model.errors import ERRORS, checked_spreads
from pcdoa.model.geometry import LAYOUTS, Geometry, layout_offsets

MAX_SEED = 2**32 - 1

_COUNTS = {
    "K": (1, checks.MAX_SUBARRAYS),
    "M": (2, checks.MAX_SENSORS),
    "n_sources": (0, checks.MAX_SOURCES),
    "snapshots": (1, checks.MAX_SNAPSHOTS),
    "seed": (0, MAX_SEED),
}
_REALS = {
    "D": (1e-3, checks.MAX_LENGTH),
    "d": (1e-3, 1e3),
    "snr_db": (-200, math.inf),
    "first_deg": (-math.inf, math.inf),
    "sep_deg": (0, 180),
    "power_ratio": (1e-12, 1e12),
    "phase_std_deg": (0, 1e6),
    "drift": (0, 0.5),
}


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What to simulate. The defaults are the paper's close scene at 30 dB.

    K subarrays of M sensors, spaced by d, span an aperture D (wavelengths) in the given ``layout``.
    ``n_sources`` sources start at ``first_deg`` and step by ``sep_deg``. The first has modulus 1, and
    every second one has ``power_ratio`` times its power. ``snr_db`` is 1/σ² per sensor; ``inf`` means no
    noise. The sources stand ``range`` wavelengths from the array's centre: one number, or one for each. Their
    phases change from snapshot to snapshot, together if they are ``coherent``.

    The array's errors are standard deviations. The assumed positions miss the true ones by ``xi_std`` along
    the axis and ``across_std`` across it: one number, or one for each subarray. Every subarray has an error of
    clock, gain and heading (``phase_std_deg``, ``gain_std_db``, ``heading_std_deg``), and every sensor one of
    its own (``sensor_std_deg``). Each subarray's frequency is off by ``drift``, in cycles a snapshot.

    ``theta_deg``, ``s``, ``eta`` and ``xi`` give directions, amplitudes, sensor positions and subarray
    positions outright, in place of those rules. The last two take every shape that ``estimate`` does, and unless they
    make one line, the sources may stand all round. Their ``elevation_deg`` is one number, or one for each.
    """

    K: int = 10
    M: int = 10
    D: float = 450.0
    d: float = 0.5
    layout: str = "equidistant"
    n_sources: int = 2
    first_deg: float = 1.2
    sep_deg: float = 0.2
    power_ratio: float = 9.0
    snr_db: float = 30.0
    snapshots: int = 1
    range: float | tuple[float, ...] = math.inf
    coherent: bool = False
    xi_std: float | tuple[float, ...] = 1.0
    across_std: float | tuple[float, ...] = 0.0
    phase_std_deg: float = 0.0
    gain_std_db: float = 0.0
    heading_std_deg: float = 0.0
    sensor_std_deg: float = 0.0
    seed: int = 0
    theta_deg: tuple[float, ...] | None = None
    s: tuple[complex, ...] | None = None
    eta: tuple[Any, ...] | None = None
    xi: tuple[Any, ...] | None = None
    elevation_deg: float | tuple[float, ...] = 0.0
    drift: float = 0.0

    def __post_init__(self) -> None:
        for name in ("s", "theta_deg"):
            if getattr(self, name) is not None:
                values = checks.numbers(getattr(self, name), name, complex if name == "s" else float).ravel()
                self._set(name, tuple(values.tolist()))
                self._set("n_sources", len(values))
        self._take_the_array()
        for name, counts in _COUNTS.items():
            self._set(name, checks.whole(getattr(self, name), name, *counts))
        for name, reals in _REALS.items():
            self._set(name, checks.number(getattr(self, name), name, *reals))
        checks.check_size(self.snapshots, self.M, self.K)
        for kind in ERRORS:
            self._set(kind.name, kind.checked(getattr(self, kind.name), self.K))
        self._set("range", checks.for_each_source(self.range, "range", self.n_sources, 1))
        self._set("elevation_deg", checks.for_each_source(self.elevation_deg, "elevation_deg", self.n_sources, -90, 90))
        self._set("coherent", checks.truth(self.coherent, "coherent"))
        if self.layout not in LAYOUTS:
            raise InputError(f"The layout must be one of {', '.join(LAYOUTS)}, not {self.layout!r}.")
        if len(self.amplitudes) != self.n_sources:
            raise InputError(f"s has {len(self.amplitudes)} amplitudes for {self.n_sources} directions.")
        theta = self.directions_deg
        checked_spreads(self.K, self.spreads, self.geometry.surveyed)
        checks.number(self.first_deg, "first_deg", *((-90, 90) if self.geometry.collinear else (-180, 180)))
        if (np.abs(theta) >= 90).any() and self.geometry.collinear:
            raise InputError(
                f"A source would stand at {theta[np.abs(theta).argmax()]:g}°, and directions must stay "
                "between −90° and 90°. Reduce the first angle or the separation."
            )
        if len(set(zip(theta, self.elevations_deg, strict=True))) < len(theta):
            raise InputError("Sources at equal angles are one source. Make the separation more than 0°.")

    def _take_the_array(self) -> None:
        """Positions that are given outright become tuples, and set M and K."""
        if self.eta is None and self.xi is None:
            return
        geometry = geometry_of([0] if self.eta is None else self.eta, self.xi)
        if self.eta is not None:
            points = sensor_points(self.eta)
            columns = 3 if np.nan_to_num(points[..., 2]).any() else 2
            each = [_nested(one[np.isfinite(one[:, 0]), :columns]) for one in points]
            line = len(points) == 1 and not points[..., 1:].any()
            self._set("eta", _nested(points[0, :, 0]) if line else each[0] if len(each) == 1 else tuple(each))
            self._set("M", points.shape[1])
            self._set("K", len(points) if len(points) > 1 else self.K)
        if geometry.centres is not None:
            xi, K = np.asarray(self.xi, float), len(geometry.centres)
            self._set("xi", _nested(xi.ravel() if xi.size == K else xi))
            self._set("K", K)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def directions_deg(self) -> Array:
        if self.theta_deg is not None:
            theta = np.array(self.theta_deg)
        else:
            theta = self.first_deg + self.sep_deg * np.arange(self.n_sources)
        return theta if self.geometry.collinear else wrapped(theta, 180)

    @property
    def elevations_deg(self) -> Array:
        return np.broadcast_to(self.elevation_deg, self.n_sources)

    @property
    def amplitudes(self) -> Array:
        if self.s is not None:
            return np.array(self.s)
        l = np.arange(self.n_sources)
        return np.sqrt(self.power_ratio) ** (l % 2) * np.exp(1j * np.pi * (2 * l + 1) / 5)

    @property
    def ranges(self) -> Array:
        return np.broadcast_to(self.range, self.n_sources)

    @property
    def spreads(self) -> dict[str, Any]:
        """The errors' standard deviations, as a data sheet would give them to ``estimate`` or ``crb``."""
        return {kind.name: getattr(self, kind.name) for kind in ERRORS}

    @property
    def sensor_positions(self) -> Array:
        """As ``estimate`` takes them. A subarray that is smaller than the others has rows of NaN."""
        if self.eta is None:
            return self.d * np.arange(self.M)
        return sensor_points(self.eta) if len(set(map(np.shape, self.eta))) > 1 else np.array(self.eta)

    @property
    def span(self) -> float:
        """The greatest width of the subarrays' positions."""
        return float(shapes.extent(np.pad(self.offsets.reshape(self.K, -1), ((0, 0), (0, 2)))[:, :3]))

    @property
    def resolutions_deg(self) -> tuple[float, float]:
        """λ/D of the whole array, and the beamwidth of one subarray, at the first source."""
        theta = float(self.directions_deg[0])
        beam, span = self.geometry.beam_deg(theta), self.D if self.xi is None else self.span
        return resolution_deg(span, theta * self.geometry.straight) if self.K > 1 else beam, beam

    @cached_property
    def geometry(self) -> Geometry:
        """With the true positions."""
        return geometry_of(self.sensor_positions, self.offsets, size=(self.M, self.K))

    @property
    def offsets(self) -> Array:
        """The true subarray positions. A random layout depends on the seed alone, not on the trial."""
        if self.xi is not None:
            return np.array(self.xi)
        return layout_offsets(self.layout, self.K, self.D, self.seed)


def _nested(values: Array) -> tuple[Any, ...]:
    return tuple(values.tolist() if values.ndim == 1 else map(_nested, values))
