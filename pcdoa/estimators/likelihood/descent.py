"""A round of the search: learn the errors' spreads, take Levenberg–Marquardt steps, and weigh the evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.likelihood.candidates import COLUMNS, Candidates, assigned, best
from pcdoa.estimators.likelihood.jacobian import Linearised, Unknowns, linearise
from pcdoa.estimators.likelihood.learning import USUAL, learn, learn_sensor_ratio, learnable
from pcdoa.estimators.likelihood.mirrors import repick_phases
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.model.checks import Array
from pcdoa.model.errors import FADING, GAIN, SENSOR, ErrorKind

_CONVERGED = 1e-3  # a step's gain in log-posterior: a twentieth of a standard deviation
_UPHILL = 50.0  # the most that one may lose
_FIRST_DAMPING = 1e-5  # next to none, as most starts are near their mode
_LEAST_AFTER_FAILURE = 1e-3  # less damping would hardly change the step that failed
_STIFFER = 10  # the damping's factor after a failure
_LOOSER = 5  # and its divisor after a success
_CLOSEST = 3e-3  # of a subarray's beam: the least gap that two sources are believed to have
_RAISED = 2.0  # log-odds against sources that are not level
_BEHIND = 3.0  # log-odds against a source on the far side of the subarrays' mirror
_IN_THE_MIRROR = 1e-9  # a source that is less far behind it is so by rounding
_WORST = np.finfo(float).max  # the cost of a fit that has failed
_MOVING = ("u", "tilt", "curvature", "s", "nuisance")  # the candidates' fields that a step changes


class Round(NamedTuple):
    """Learn the spreads of ``kinds``, take ``steps`` steps, and ``keep`` the best within ``margin`` of log-evidence.

    Unless it is for ``everyone``, only the candidates that are ``in_doubt`` take part.
    """

    steps: int
    keep: int
    margin: float = np.inf
    kinds: tuple[ErrorKind, ...] = USUAL
    everyone: bool = True


def in_doubt(at: Candidates) -> Array:
    """(N,): those with a rival in their trial, and crowds of three sources or more, which may have far to go."""
    has_rival = np.bincount(at.trial)[at.trial] > 1
    return has_rival | (at.u.shape[1] > 2)


def after_rounds(model: Model, at: Candidates, rounds: Sequence[Round]) -> Candidates:
    """The candidates that survive the ``rounds``, improved."""
    for one in rounds:
        rows = in_doubt(at) | one.everyone
        if rows.any():
            starts = repick_phases(model, at.take(rows), as_drawn=True)
            improved = improve(model, starts, one.steps, one.kinds)
            at = best(at.with_rows(rows, improved), one.keep, one.margin)
    return at


def improve(
    model: Model, at: Candidates, steps: int, kinds: Sequence[ErrorKind] = (), uniformity: Array | float = 1.0
) -> Candidates:
    """Learn the spreads of ``kinds``, descend for up to ``steps`` steps, and set the candidates' costs.

    ``uniformity`` (N, L) says how far each source's free phases are believed to fill the circle.
    """
    uniformity = np.full(at.u.shape, uniformity)
    curved = at.curvature_variance > 0
    if 0 < np.count_nonzero(curved) < len(curved):  # curved waves cost more, and the others need not pay
        for rows in (curved, ~curved):
            at = at.with_rows(rows, improve(model, at.take(rows), steps, kinds, uniformity[rows]))
        return at

    kinds = learnable(model, kinds, at)
    cost = np.zeros(len(at.u))
    signal = model.signal(at) if SENSOR in kinds or at.sensor_ratio.any() else None
    if signal is not None and SENSOR in kinds:
        at, cost = learn_sensor_ratio(model, at, signal)
        kinds.remove(SENSOR)
    if not at.sensor_ratio.any():
        signal = None
    linear = None
    if kinds:
        at, cost_of_spreads, linear = learn(model, at, kinds, signal)
        cost += cost_of_spreads

    unknowns = Unknowns.of(at)
    linear = linear or linearise(model, at, unknowns, signal)
    at, linear = _descend(model, at, linear, signal, steps, uniformity)
    return _weighed(model, at, Posterior(model, at, unknowns, linear), signal, cost)


def _weighed(
    model: Model, at: Candidates, posterior: Posterior, signal: Array | None, learning_cost: Array
) -> Candidates:
    """The candidates with what their ``posterior`` says: their cost, ``std``, noise and ``dof``."""
    covariance = posterior.sky
    misfit = (model.samples + model.noise_dof[at.trial]) * np.log(posterior.noise) + at.dof
    cost = learning_cost + (
        misfit + _prior_cost(at) + posterior.laplace_penalty + _gap_cost(model, at, covariance) + _sky_cost(model, at)
    )
    if signal is not None:  # the determinant of the weights for the sensors' errors
        power = (np.abs(signal) ** 2).sum(axis=2)
        cost += np.log1p(at.sensor_ratio[:, None, None] * power).sum(axis=(1, 2))
    std = deviations(covariance)[:, : at.u.shape[1]]
    return at._replace(cost=np.fmin(cost, _WORST), std=std, noise=posterior.noise, dof=posterior.dof)


def _descend(
    model: Model, start: Candidates, linear: Linearised, signal: Array | None, steps: int, uniformity: Array | float
) -> tuple[Candidates, Linearised]:
    """The best point that each candidate reaches, and its linearisation.

    A step along a curved valley climbs its wall, and the next one comes down further on. So one step may go uphill,
    as in Transtrum and Sethna ("Improvements to the Levenberg-Marquardt algorithm", 2012).
    """
    N = len(start.u)
    unknowns = Unknowns.of(start)
    weights = _volume_weights(model, start, uniformity)
    weighted = np.count_nonzero(weights) > 0
    rows = np.arange(N)  # of the candidates that are still moving

    def level(at: Candidates) -> Array:
        """Each source's power, with the noise that a subarray's beam lets through."""
        return at.power + at.noise[:, None] / model.Y.shape[-1]

    def objective(at: Candidates, linear: Linearised) -> Array:
        misfit = at.dof * np.log(model.noise(at, linear.energy))
        volume = np.vecdot(weights[rows], np.log(level(at))) if weighted else 0
        return misfit + _prior_cost(at) + volume

    at = start
    best_state = [part.copy() for part in _state_of(at, linear)]
    first_cost = objective(at, linear)
    best_cost = first_cost.copy()
    damping = np.full(N, _FIRST_DAMPING)
    went_uphill = np.zeros(N, bool)
    for _ in range(steps):
        volume_gradient = at.s * (2 * weights[rows] / level(at))[..., None] if weighted else None
        posterior = Posterior(model, at, unknowns, linear, damping=damping, extra_gradient=volume_gradient)
        going = posterior.predicted_gain > _CONVERGED
        if not going.any():
            break
        at = posterior.stepped().take(going)
        rows = rows[going]
        linear = linearise(model, at, unknowns, None if signal is None else signal[rows])
        cost = objective(at, linear)
        state = _state_of(at, linear)

        better = cost < best_cost[rows]
        tolerable = (cost < best_cost[rows] + _UPHILL) & ~went_uphill[going]
        went_uphill = ~better & tolerable
        failed = ~better & ~tolerable
        winners = better.nonzero()[0]
        best_cost[rows[winners]] = cost[winners]
        for kept, new in zip(best_state, state, strict=True):
            kept[rows[winners]] = new.take(winners, 0)
        if failed.any():
            pairs = zip(best_state, state, strict=True)
            at, linear = _restored(at, [assigned(new, failed, kept[rows[failed]]) for kept, new in pairs])
        damping = damping[going] / np.where(better, _LOOSER, 1)
        damping = np.where(failed, np.maximum(damping * _STIFFER, _LEAST_AFTER_FAILURE), damping)
    return _restored(start._replace(gained=first_cost - best_cost), best_state)


def _state_of(at: Candidates, linear: Linearised) -> list[Array]:
    """All the arrays that a step changes, each with a row for each candidate."""
    return [*(getattr(at, name) for name in _MOVING), *linear]


def _restored(at: Candidates, state: list[Array]) -> tuple[Candidates, Linearised]:
    """The reverse of ``_state_of``."""
    moved = dict(zip(_MOVING, state, strict=False))
    return at._replace(**moved), Linearised(*state[len(_MOVING) :])


def _volume_weights(model: Model, at: Candidates, uniformity: Array | float) -> Array:
    """w (N, L) of the cost w·log(power) that comes of integrating a source's free phases out.

    The stronger a source, the less of the circle its phases may fill. Without this cost, a crowd drifts towards
    large amplitudes that all but cancel. As the gains loosen the levels' hold on the phases it turns into the
    opposite, the amplitude's own prior, which keeps a source from fading away.
    """
    K = model.Y.shape[1]
    level_variance_db = (at.variance[:, COLUMNS[GAIN]] + at.variance[:, COLUMNS[FADING]]) / GAIN.natural**2
    firm = 1 / (1 + level_variance_db) ** 2
    return at.free * ((K - 1) * firm * uniformity - (1 - firm)) / 2


def _gap_cost(model: Model, at: Candidates, covariance: Array) -> Array:
    """(N,): the log-odds against the gaps between the sources, whose directions have this ``covariance``.

    A source is as likely to stand close beside another, at a gap of any order of magnitude, as anywhere else.

    Sources that all but coincide are one source. The Gaussian would credit them with far more room than their gap.
    """
    N, L = at.u.shape
    if L == 1:
        return np.zeros(N)
    beam = 1 / model.length
    width = model.field[1] - model.field[0]
    ranked = np.eye(L)[at.u.argsort(axis=1)]
    differences = ranked[:, 1:] - ranked[:, :-1]  # (N, L − 1, L): each row takes the directions to a gap
    gaps = np.maximum(np.vecdot(differences, at.u[:, None]), beam * _CLOSEST)
    room = width / (2 * gaps)  # the whole field, over the directions at that gap
    if at.raised.any():
        level_gaps = gaps
        rises = np.vecdot(differences, at.tilt[:, None]) * at.raised[:, None]
        gaps = np.hypot(level_gaps, rises)
        differences = np.concatenate([differences * (part / gaps)[..., None] for part in (level_gaps, rises)], axis=-1)
        sky = width * np.ptp(model.geometry.chart.tilts)
        room = np.where(at.raised[:, None], sky / (2 * np.pi * gaps**2), room)
    chance = (1 + (gaps < beam) * room / -np.log(_CLOSEST)) / 2
    gap_variance = np.abs(np.vecdot(differences @ covariance, differences))
    overstated_room = np.log1p(gap_variance * (2 / gaps) ** 2) / 2
    return (overstated_room - np.log(chance)).sum(axis=1)


def _sky_cost(model: Model, at: Candidates) -> Array:
    """(N,): the log-odds against sources that are raised, or behind a mirror whose sides the positions can tell."""
    face = model.geometry.face
    if face is None or model.geometry.mirror is face:
        return _RAISED * at.raised
    behind = model.units(at) @ face < -_IN_THE_MIRROR
    return _RAISED * at.raised + _BEHIND * behind.sum(axis=1)


def _prior_cost(at: Candidates) -> Array:
    """(N,): half the squares of the errors and curvatures, each over its variance."""
    errors = (at.nuisance**2).sum(axis=1) / np.maximum(at.variance, 1e-300)
    curvatures = (at.curvature**2).sum(axis=1) / np.maximum(at.curvature_variance, 1e-300)
    return (errors.sum(axis=1) + curvatures) / 2
