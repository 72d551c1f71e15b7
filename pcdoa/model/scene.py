"""A scene: the array, the sources and the errors from which data is simulated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import resolution_deg
from pcdoa.model.errors import ERRORS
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
    "first_deg": (-90, 90),
    "sep_deg": (0, 180),
    "power_ratio": (1e-12, 1e12),
    "phase_std_deg": (0, 1e6),
}
_SIZE_SET_BY = {"eta": "M", "xi": "K", "s": "n_sources", "theta_deg": "n_sources"}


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
    its own (``sensor_std_deg``).

    ``theta_deg``, ``s``, ``eta`` and ``xi`` give directions, amplitudes, sensor positions and subarray
    positions outright, in place of those rules.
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
    eta: tuple[float, ...] | None = None
    xi: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, size in _SIZE_SET_BY.items():
            if getattr(self, name) is not None:
                values = checks.numbers(getattr(self, name), name, complex if name == "s" else float).ravel()
                self._set(name, tuple(values.tolist()))
                self._set(size, len(values))
        for name, counts in _COUNTS.items():
            self._set(name, checks.whole(getattr(self, name), name, *counts))
        for name, reals in _REALS.items():
            self._set(name, checks.number(getattr(self, name), name, *reals))
        checks.check_size(self.snapshots, self.M, self.K)
        for kind in ERRORS:
            self._set(kind.name, kind.checked(getattr(self, kind.name), self.K))
        self._set("range", checks.ranges(self.range, self.n_sources))
        self._set("coherent", checks.truth(self.coherent, "coherent"))
        if self.layout not in LAYOUTS:
            raise InputError(f"The layout must be one of {', '.join(LAYOUTS)}, not {self.layout!r}.")
        if len(self.amplitudes) != self.n_sources:
            raise InputError(f"s has {len(self.amplitudes)} amplitudes for {self.n_sources} directions.")
        theta = self.directions_deg
        if (np.abs(theta) >= 90).any():
            raise InputError(
                f"A source would stand at {theta[np.abs(theta).argmax()]:g}°, and directions must stay "
                "between −90° and 90°. Reduce the first angle or the separation."
            )
        if len(np.unique(theta)) < len(theta):
            raise InputError("Sources at equal angles are one source. Make the separation more than 0°.")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def directions_deg(self) -> Array:
        if self.theta_deg is not None:
            return np.array(self.theta_deg)
        return self.first_deg + self.sep_deg * np.arange(self.n_sources)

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
        return self.d * np.arange(self.M) if self.eta is None else np.array(self.eta)

    @property
    def resolutions_deg(self) -> tuple[float, float]:
        """λ/D of the whole array, and the beamwidth of one subarray, at the first source."""
        theta = float(self.directions_deg[0])
        beam, span = self.geometry.beam_deg(theta), self.D if self.xi is None else float(np.ptp(self.xi))
        return resolution_deg(span, theta) if self.K > 1 else beam, beam

    @property
    def geometry(self) -> Geometry:
        """With the true positions."""
        return Geometry.line(self.sensor_positions, self.offsets)

    @property
    def offsets(self) -> Array:
        """The true subarray positions. A random layout depends on the seed alone, not on the trial."""
        if self.xi is not None:
            return np.array(self.xi)
        return layout_offsets(self.layout, self.K, self.D, np.random.default_rng(self.seed))
