"""The beams of one simulated snapshot, and what can be read off them."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.experiments.takes import BEARINGS_DEG, after_takes
from pcdoa.experiments.trial import received
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor, to_deg, to_u
from pcdoa.model.geometry import Geometry
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, simulate, without_errors

_MOST_POINTS = 12_000
_GRATING = 0.9  # of the main lobe's amplitude


@dataclass(frozen=True)
class Peaks:
    """Whether each source has a peak of its own, and the highest other peak in dB over the weakest and strongest."""

    resolved: bool
    over_weakest_db: float
    over_strongest_db: float


@dataclass(frozen=True)
class Beams:
    """What ``beam_patterns`` returns: the power in a beam as it is steered over a span.

    Attributes
    ----------
    data : Simulation
        The snapshot, with the array's errors.
    span : (float, float)
        The first and the last direction, in degrees.
    theta_deg : (G,) ndarray
        The directions, in degrees.
    subarray, exact : (G,) ndarray
        The power of one subarray, and of the whole array without errors. Each peaks at 1.
    errors : (G,) ndarray
        That of the whole array with its errors, steered from the assumed positions, on the scale of ``exact``.

    Examples
    --------
    >>> import pcdoa
    >>> beams = pcdoa.beam_patterns(pcdoa.Scene(xi_std=0), (1, 2))
    >>> print(beams.exact.max(), round(beams.drop_db, 6))
    1.0 0.0
    """

    data: Simulation
    span: tuple[float, float]
    theta_deg: Array
    subarray: Array
    exact: Array
    errors: Array

    @property
    def drop_db(self) -> float:
        """How far the errors lower the beam at the sources, on average, in dB."""
        exact, actual = (np.interp(self.data.theta_deg, self.theta_deg, one) for one in (self.exact, self.errors))
        return float(max(np.mean(10 * np.log10(exact / actual)), 0))

    @property
    def phase_errors_deg(self) -> Array:
        """(K,): the phase that is left at each subarray after steering at the first source, in degrees."""
        return np.angle(steering_errors(self.data), deg=True)


def peaks_of(beams: Beams, power: Array) -> Peaks:
    """Of one of the beams' powers."""
    truth = beams.data.theta_deg
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    reach = np.diff(truth).min() / 2 if len(truth) > 1 else beams.data.scene.geometry.beam_deg()
    own = [tops[np.abs(beams.theta_deg[tops] - theta) < reach] for theta in truth]
    if not all(map(len, own)):
        return Peaks(False, np.nan, np.nan)
    best = [near[power[near].argmax()] for near in own]
    other = power[np.setdiff1d(tops, best)].max(initial=1e-30)
    return Peaks(True, *(10 * np.log10(other / np.array([power[best].min(), power[best].max()]))))


def beam_patterns(scene: Scene, span_deg: tuple[float, float] = (-90.0, 90.0), takes: int = 0) -> Beams:
    """What plain beamforming sees in a scene's first snapshot: with one subarray, and with all of them.

    Parameters
    ----------
    scene : Scene
        With a line of subarrays, and one source or more.
    span_deg : (float, float), optional
        The first and the last direction, in degrees from −90 to 90.
    takes : int, optional
        From 0 to 12: how many snapshots of a source at known bearings the array has heard before. Each subarray's place
        and phase are then corrected by their likeliest errors, and the beam has the errors that are left.

    Returns
    -------
    Beams

    Raises
    ------
    InputError
        If the scene is not such a one, or the span does not run upward.

    Examples
    --------
    Positions that are off by twelve wavelengths spoil the whole array's beam.

    >>> import pcdoa
    >>> pcdoa.beam_patterns(pcdoa.Scene(xi_std=12), (1, 2)).drop_db > 3
    True
    >>> pcdoa.beam_patterns(pcdoa.Scene(xi_std=12), (1, 2), takes=8).drop_db < 0.1
    True
    """
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    if not scene.n_sources or scene.offsets.ndim > 1 or scene.sensor_positions.ndim > 1:
        raise InputError("Beam patterns need a source, and sensors that all lie along one line.")
    ends = checks.numbers(span_deg, "span_deg").ravel()
    if len(ends) != 2 or not -90 <= ends[0] < ends[1] <= 90:
        raise InputError("span_deg must be two directions that run upward, from −90° to 90°.")
    takes = checks.whole(takes, "takes", 0, len(BEARINGS_DEG))
    return beams_over(after_takes(replace(scene, snapshots=1), takes), (float(ends[0]), float(ends[1])))


def beams_over(data: Simulation, span: tuple[float, float]) -> Beams:
    scene, (low, high) = data.scene, to_u(span)
    u = np.linspace(low, high, int(np.clip(6 * (high - low) * scene.D, 400, _MOST_POINTS)))
    if len(u) == _MOST_POINTS:  # too coarse for every lobe, but it must not step over a source's own
        u[np.searchsorted(u, to_u(data.theta_deg)).clip(1, len(u) - 2)] = to_u(data.theta_deg).clip(u[1], u[-2])
    perfect = simulate(without_errors(scene))
    within = scene.geometry.response(u).conj()
    actual, ideal = (one.X.reshape(-1, scene.M, scene.K)[0].T @ within for one in (data, perfect))
    alone = np.abs(ideal[0]) ** 2
    exact, errors = (
        np.abs((each * _assumed(one).between(u).conj()).sum(axis=0)) ** 2
        for each, one in ((ideal, perfect), (actual, data))
    )
    return Beams(data, span, to_deg(u), alone / alone.max(), exact / exact.max(), errors / exact.max())


def _assumed(data: Simulation) -> Geometry:
    return Geometry.line(data.eta, data.xi)


def steering_errors(data: Simulation) -> Array:
    """(K,): each subarray's true response to the first source over its assumed one, about their mean phase."""
    ratio = received(data)[0] * _assumed(data).between(to_u(data.theta_deg[:1])).conj()[:, 0]
    return ratio * phasor(-np.angle(ratio.sum()))


def beam_loss_db(data: Simulation) -> float:
    """How far the beam falls short of the power that the subarrays receive."""
    ratio = steering_errors(data)
    return float(abs(10 * np.log10(abs(ratio.mean()) ** 2 / (np.abs(ratio) ** 2).mean())))


def grating_deg(scene: Scene) -> float | None:
    """How far off the sharp beam first comes back at nearly full height, if it does within a subarray's beam."""
    whole, one = scene.resolutions_deg
    cells = np.arange(0.75, min(one / whole, 400), 1 / 16)  # in units of λ/D, from beyond the main lobe
    if not len(cells):
        return None
    height = np.abs(scene.geometry.between(cells / np.ptp(scene.offsets)).mean(axis=0))
    first = np.flatnonzero(height > _GRATING)[:1]
    return float(cells[first[0] + height[first[0] :][:8].argmax()] * whole) if len(first) else None
