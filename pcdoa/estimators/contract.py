"""What an estimator receives and returns. B counts trials. On a line u = sin θ; see ``model.charts`` for the rest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from pcdoa.model.beacons import Beacon
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, Spreads, checked_spreads
from pcdoa.model.geometry import Geometry

WIDEST_SKY = 45.0  # wavelengths: a longer array has too many beams in the sky to search them all
_UPRIGHT = 0.3  # of a subarray's length: the height from which it is built to measure elevation


@dataclass(frozen=True)
class Problem:
    """A batch of checked trials, each scaled to unit mean power.

    ``X`` is (B, M̄, K) for a single-snapshot method and (B, T, M̄, K) for one that takes snapshots.
    The ``geometry`` has centres (B, K, 3), if any. ``grid_u`` is the user's own search grid, ascending. ``spreads``,
    ``near`` and ``elevation`` are what the user stated of the array's errors and of the wavefronts. A method that
    counts gets an ``n_sources`` of 0 when it should. ``X`` may stand for more ``snapshots``, with their covariance.
    One trial of a time series may come with its band in ``bins`` too. ``gains``, ``moving`` and ``among`` are as in
    a ``Measurement``. Its subarrays may have been ``aligned``, or may be ``separate`` and share no signal.
    ``beacons`` are sources whose directions are known, which only the model's fits use.
    """

    X: Array
    geometry: Geometry
    n_sources: int
    spreads: Spreads = field(default_factory=lambda: checked_spreads(0, {}))
    near: bool | None = None
    grid_u: Array | None = None
    elevation: bool | None = None
    snapshots: int | None = None
    bins: Bins | None = None
    gains: Array | None = None
    moving: bool = False
    aligned: bool = False
    among: bool = False
    separate: bool = False
    beacons: tuple[Beacon, ...] = ()

    # Estimators that were written to the released manuals read these five.
    @property
    def eta(self) -> Array:
        return self.geometry.eta

    @property
    def xi(self) -> Array | None:
        return self.geometry.xi

    @property
    def across(self) -> Array | None:
        return self.geometry.across

    @property
    def xi_std(self) -> Any:
        return self.spreads[ALONG.name]

    @property
    def phase_std_deg(self) -> Any:
        return self.spreads[CLOCK.name]

    @property
    def field(self) -> tuple[float, float]:
        """The range of u to search: the user's grid, or else the sector that has no ambiguity."""
        return self.geometry.field if self.grid_u is None else (float(self.grid_u[0]), float(self.grid_u[-1]))

    @property
    def elevations(self) -> tuple[bool, ...]:
        """What to try: level sources, False, or raised ones, True."""
        geometry = self.geometry
        if geometry.collinear or self.elevation is not None:
            return (bool(self.elevation),)
        if geometry.length > WIDEST_SKY and not geometry.straight:
            return (False,)
        return (True,) if np.ptp(geometry.offsets[..., 2]) > _UPRIGHT * geometry.length else (False, True)

    def trimmed(self) -> "Problem":
        """With alike subarrays, where they differ only in their channels that are out of use."""
        if self.geometry.alike or len(self.geometry.sensors) > 1:
            return self
        geometry, rows, columns = self.geometry.trimmed()
        kept = {name: tuple(np.compress(columns, one)) for name, one in self.spreads.items() if isinstance(one, tuple)}
        return replace(self, X=self.X[..., rows, :][..., columns], geometry=geometry, spreads={**self.spreads, **kept})

    def grid(self, aperture: float | None = None, per_beam: int = 8) -> Array:
        """The user's grid, or ``per_beam`` points in each beamwidth of an aperture (the subarray's)."""
        if self.grid_u is not None:
            return self.grid_u
        low, high = self.field
        length = max(self.geometry.length if aperture is None else aperture, 1)
        return np.linspace(low, high, 2 * int(np.ceil((high - low) * length * per_beam / 2)) + 1)

    def take(self, trials: Array | slice) -> "Problem":
        if np.array_equal(every := np.arange(len(self.X)), every[trials]):
            return self  # with all that its geometry has worked out
        return replace(self, X=self.X[trials], geometry=self.geometry.take(trials))

    def singly(self, snapshots: Array | slice = slice(None)) -> "Problem":
        """Those snapshots of X (B, T, M̄, K) as trials of their own, (B·T, 1, M̄, K)."""
        X = self.X[:, snapshots]
        geometry = self.geometry.take(np.repeat(np.arange(len(X)), X.shape[1]))
        return replace(self, X=X.reshape(-1, 1, *X.shape[2:]), geometry=geometry, snapshots=None, bins=None)


@dataclass(frozen=True)
class Fit:
    """An estimator's answer. Sources may come in any order, and one that was not found is NaN in ``u``.

    ``u``, ``amplitudes`` and ``std_u`` are (B, L). ``phases`` is (B, L, K) with modulus 1, so that the plane
    waves are Σ_l amplitudes_l · b(u_l) · phases_l. ``flags`` maps a key of ``FINDINGS`` to the trials (B,)
    that it concerns.

    ``spectrum`` maps G values of u to powers (B, C, G): one curve, or one for each source. It is called
    only when a spectrum is wanted, on ``spectrum_u`` where the method has a grid of its own.

    Few methods give the rest. ``covariance_u`` is (B, L, L). ``power``, ``curvature`` (1/range) and its
    ``curvature_std`` are (B, L). ``errors`` holds the array's spreads (B,) by name, and ``series_u`` each
    snapshot's own directions (B, T, L). ``residual`` (B, M̄, K) is what the plane waves leave of one snapshot, and
    ``left`` (B,) the share of all the power that the method's own model leaves.

    ``tilt`` (B, L) is the chart's second coordinate as an angle. It was fitted in the trials that are ``raised`` (B,),
    and ``covariance_sky`` (B, L, L, 2, 2) is then that of u and the tilt together. A source is ``settled`` (B, L) where
    the positions tell it from its mirror image. A fit over a wide band has its bins' ``ratios``. ``same_signal``
    (B, L, L) marks the pairs of sources whose signals are coherent beyond chance.

    In a paced geometry each source has a ``pace`` (B, L), its slowness over the geometry's, with a ``pace_std``.

    A source with a curvature has a ``place`` (B, L, 3) about the middle of the array, with a ``place_covariance``
    (B, L, 3, 3). ``rays`` (B, L, K) are the subarrays' own bearings to it in radians. Some may be ``outvoted``.

    A source that was taken for one of the problem's beacons has its index in ``beacon`` (B, L), and any other NaN.
    ``beacon_check_deg`` (B,) is the standard deviation with which the data checks their bearings.

    ``responses`` maps F frequencies, over the geometry's, to each source's fitted wave at every sensor in use:
    (B, F, K, M̄, L), with the array's errors. Where the subarrays were not joined, the fit has no ``phases``, and each
    subarray's part has a scale and a phase of its own.
    """

    u: Array
    amplitudes: Array | None = None
    phases: Array | None = None
    std_u: Array | None = None
    flags: Mapping[str, Array] = field(default_factory=dict)
    spectrum: Callable[[Array], Array] | None = None
    spectrum_u: Array | None = None
    covariance_u: Array | None = None
    power: Array | None = None
    curvature: Array | None = None
    curvature_std: Array | None = None
    errors: Mapping[str, Array] = field(default_factory=dict)
    count_evidence: Array | None = None
    series_u: Array | None = None
    residual: Array | None = None
    left: Array | None = None
    tilt: Array | None = None
    raised: Array | None = None
    covariance_sky: Array | None = None
    settled: Array | None = None
    ratios: Array | None = None
    same_signal: Array | None = None
    pace: Array | None = None
    pace_std: Array | None = None
    place: Array | None = None
    place_covariance: Array | None = None
    rays: Array | None = None
    outvoted: Array | None = None
    responses: Callable[[Array], Array] | None = None
    beacon: Array | None = None
    beacon_check_deg: Array | None = None


@dataclass(frozen=True)
class Method:
    """A registry entry. ``origin`` is "paper", "baseline" or "addition" (this project's own).

    ``work`` maps (T, M̄, K, L) to a trial's rough cost in milliseconds. It sizes and caps pieces of work. A method
    ``takes`` only alike, parallel lines; or alike, parallel subarrays of any shape; or any.
    """

    name: str
    label: str
    description: str
    origin: str
    run: Callable[[Problem], Fit]
    work: Callable[[int, int, int, int], float]
    takes_snapshots: bool = False
    needs_snapshots: bool = False  # at least one for each source, or the result is arbitrary
    needs_positions: bool = False
    needs_uniform: bool = False
    needs_subarrays: bool = False  # at least one for each source
    models_errors: bool = False  # it fits the model of an imperfect array, and can count the sources on it
    takes: Literal["lines", "alike", "any"] = "lines"
    blind: bool = False  # it has no use for the positions
    wide: Callable[[Problem], Fit] | None = None  # for one trial with wide bins. Without it, ``run`` takes them as one

    def given(self, problem: Problem) -> Problem:
        """As much of a problem as the method can use."""
        problem = replace(problem, geometry=problem.geometry.blind) if self.blind else problem
        return problem if self.takes == "any" else problem.trimmed()
