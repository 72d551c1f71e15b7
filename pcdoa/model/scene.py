"""A scene: the array, the sources and the errors from which data is simulated."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcdoa.model import checks, shapes
from pcdoa.model.arrays import geometry_of, sensor_points
from pcdoa.model.beacons import Beacon, directions_of, stated_stds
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
    "n_beacons": (0, checks.MAX_SOURCES),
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
    """What to simulate: an array, its errors, and the sources. The defaults are the paper's close scene at 30 dB.

    All arguments are keywords. Lengths are in wavelengths, and directions are in degrees from +y (broadside) towards
    +x. A scene is frozen, and ``dataclasses.replace`` gives a changed one. Each error is a standard deviation.

    Parameters
    ----------
    K : int
        The number of subarrays.
    M : int
        The number of sensors in each, M̄.
    D : float
        The aperture over which the subarrays stand.
    d : float
        The spacing of the sensors within a subarray.
    layout : {"equidistant", "equidistant-k", "random"}
        The subarrays step by D/(K − 1), or by D/K, or are drawn between one at 0 and one at D.
    n_sources : int
        The number of sources, L, from 0 to 8.
    first_deg : float
        The first source's direction.
    sep_deg : float
        The step from one source to the next.
    power_ratio : float
        The first source has modulus 1, and every second one has this times its power.
    snr_db : float
        10·log₁₀(1/σ²), which is the SNR at one sensor of a source of modulus 1. ``inf`` is no noise.
    snapshots : int
        The number of samples in time, T. The sources' phases change from one to the next.
    range : float or sequence of L floats
        The sources' distances from the array's centre. ``inf`` gives plane waves.
    coherent : bool
        Whether the sources' phases change together, as those of a signal and its echo do.
    xi_std : float or sequence of K floats
        How far the assumed positions miss the true ones along the axis, or in each coordinate if ``xi`` has several.
    across_std : float or sequence of K floats
        How far the subarrays stand off the axis, towards broadside.
    phase_std_deg : float
        The error of each subarray's clock, in degrees. 180 or more is no shared clock.
    gain_std_db : float
        The error of each subarray's gain, in dB.
    heading_std_deg : float
        How far each subarray is turned about its own centre, in degrees.
    sensor_std_deg : float
        The error of each sensor's phase, in degrees. Its gain has an error of as many nepers as that is radians.
    seed : int
        Fixes the noise, the errors and a random layout.
    theta_deg : sequence of L floats, optional
        The directions outright, in place of ``n_sources``, ``first_deg`` and ``sep_deg``. Unless all the sensors make
        one line, the sources may stand all round.
    s : sequence of L complex, optional
        The amplitudes outright, in place of ``n_sources`` and ``power_ratio``.
    eta : (M̄,), (M̄, 2 or 3) or (K, M̄, 2 or 3) array_like, optional
        The sensors' positions within a subarray outright, in place of ``M`` and ``d``. A list of K gives subarrays of
        different sizes.
    xi : (K,) or (K, 2 or 3) array_like, optional
        The subarrays' true positions outright, in place of ``K``, ``D`` and ``layout``.
    elevation_deg : float or sequence of L floats
        The sources' elevations, in degrees.
    drift : float
        The error of each subarray's frequency, in cycles a snapshot.
    redraw : bool
        Whether each of many trials draws the sources' phases anew, and a ``"random"`` layout too. What is measured
        over the trials then holds for a typical array, and not for one alone. ``simulate`` is unchanged by it.
    n_beacons : int
        The first so many sources are beacons: sweeps and bounds are told their directions. The data is unchanged.
    beacons_deg : (N,) or (N, 2) array_like, optional
        The beacons outright, in place of ``n_beacons`` and as ``estimate`` takes them. One that is not at a source is
        stated wrongly: the methods are told it all the same, and the bounds leave it out.

    Raises
    ------
    InputError
        If a value is out of range, or the values contradict each other.

    See Also
    --------
    simulate, sweep, budget

    Examples
    --------
    The default sources are closer than one subarray's beam, and further apart than the whole aperture's λ/D.

    >>> import pcdoa
    >>> scene = pcdoa.Scene()
    >>> print(scene.directions_deg)
    [1.2 1.4]
    >>> whole, one = scene.resolutions_deg
    >>> print(f"{whole:.2f}° {one:.0f}°")
    0.13° 13°

    Three subarrays of four sensors, at given places:

    >>> scene = pcdoa.Scene(eta=[0, 0.5, 1, 1.5], xi=[0, 20, 70], theta_deg=[-10, 5, 30], snapshots=50)
    >>> scene.K, scene.M, scene.n_sources
    (3, 4, 3)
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
    redraw: bool = False
    n_beacons: int = 0
    beacons_deg: tuple[Any, ...] | None = None

    def __post_init__(self) -> None:
        for name in ("s", "theta_deg"):
            if getattr(self, name) is not None:
                values = checks.numbers(getattr(self, name), name, complex if name == "s" else float).ravel()
                self._set(name, tuple(values.tolist()))
                self._set("n_sources", len(values))
        if self.beacons_deg is not None:
            beacons = directions_of(self.beacons_deg, "beacons_deg")
            self._set("beacons_deg", tuple(beacon.angles_deg for beacon in beacons))
            self._set("n_beacons", len(beacons))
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
        for name in ("coherent", "redraw"):
            self._set(name, checks.truth(getattr(self, name), name))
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
        """(L,): the sources' directions in degrees, in the order of ``amplitudes``."""
        if self.theta_deg is not None:
            theta = np.array(self.theta_deg)
        else:
            theta = self.first_deg + self.sep_deg * np.arange(self.n_sources)
        return theta if self.geometry.collinear else wrapped(theta, 180)

    @property
    def elevations_deg(self) -> Array:
        """(L,): the sources' elevations in degrees, in the same order."""
        return np.broadcast_to(self.elevation_deg, self.n_sources)

    @property
    def beacons(self) -> tuple[Beacon, ...]:
        """The directions that are stated, in the library's internal form."""
        if self.beacons_deg is not None:
            return directions_of(self.beacons_deg, "beacons_deg")
        is_raised = bool(np.any(self.elevation_deg))
        each = zip(self.directions_deg.tolist(), self.elevations_deg.tolist(), strict=True)
        return tuple(Beacon(theta, elevation if is_raised else None) for theta, elevation in each)[: self.n_beacons]

    @property
    def beacon_stds_deg(self) -> Array:
        """(2, L): how well the beacons give each source's bearing and elevation. Infinity is not at all."""
        return stated_stds(self.beacons, self.directions_deg, self.elevations_deg)

    @property
    def amplitudes(self) -> Array:
        """(L,), complex: the sources' amplitudes in the first snapshot."""
        if self.s is not None:
            return np.array(self.s)
        l = np.arange(self.n_sources)
        return np.sqrt(self.power_ratio) ** (l % 2) * np.exp(1j * np.pi * (2 * l + 1) / 5)

    @property
    def ranges(self) -> Array:
        """(L,): the sources' distances from the array's centre, in wavelengths."""
        return np.broadcast_to(self.range, self.n_sources)

    @property
    def spreads(self) -> dict[str, Any]:
        """The errors' standard deviations, as a data sheet would give them to ``estimate`` or ``crb``."""
        return {kind.name: getattr(self, kind.name) for kind in ERRORS}

    @property
    def sensor_positions(self) -> Array:
        """``eta`` in wavelengths, as ``estimate`` takes it. A subarray that is smaller than others has rows of NaN."""
        if self.eta is None:
            return self.d * np.arange(self.M)
        return sensor_points(self.eta) if len(set(map(np.shape, self.eta))) > 1 else np.array(self.eta)

    @property
    def span(self) -> float:
        """The greatest width of the subarrays' positions, in wavelengths."""
        return float(shapes.extent(np.pad(self.offsets.reshape(self.K, -1), ((0, 0), (0, 2)))[:, :3]))

    @property
    def resolutions_deg(self) -> tuple[float, float]:
        """λ/D of the whole array, and the beamwidth of one subarray, in degrees at the first source."""
        theta = float(self.directions_deg[0])
        beam, span = self.geometry.beam_deg(theta), self.D if self.xi is None else self.span
        return resolution_deg(span, theta * self.geometry.straight) if self.K > 1 else beam, beam

    @cached_property
    def geometry(self) -> Geometry:
        """The array with its true positions, in the library's internal form."""
        return geometry_of(self.sensor_positions, self.offsets, size=(self.M, self.K))

    @property
    def offsets(self) -> Array:
        """(K,) or (K, 2 or 3): the true ``xi``, in wavelengths. With ``redraw``, those of the first trial."""
        if self.xi is not None:
            return np.array(self.xi)
        return layout_offsets(self.layout, self.K, self.D, self.seed)

    @property
    def redraws_layout(self) -> bool:
        """Whether the subarrays stand elsewhere in each trial."""
        return self.redraw and self.layout == "random" and self.xi is None


def _nested(values: Array) -> tuple[Any, ...]:
    return tuple(values.tolist() if values.ndim == 1 else map(_nested, values))
