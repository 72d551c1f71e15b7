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
_FIRST_DAMPING, _LEAST_AFTER_FAILURE = 1e-5, 1e-3
_CLOSEST = 3e-3  # of a subarray's beam: the least gap that two sources are believed to have
_RAISED, _BEHIND = 2.0, 3.0  # log-odds against sources that are not level, and against one on the far side of a mirror
_WORST = np.finfo(float).max  # the cost of a fit that has failed
_MOVING = ("u", "tilt", "curvature", "s", "nuisance")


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
    """Those with a rival in their trial, and crowds, which may have far to go."""
    return (np.bincount(at.trial)[at.trial] > 1) | (at.u.shape[1] > 2)


def after_rounds(model: Model, at: Candidates, rounds: Sequence[Round]) -> Candidates:
    for one in rounds:
        if (rows := in_doubt(at) | one.everyone).any():
            starts = repick_phases(model, at.take(rows), as_drawn=True)
            at = best(at.with_rows(rows, improve(model, starts, one.steps, one.kinds)), one.keep, one.margin)
    return at


def improve(
    model: Model, at: Candidates, steps: int, kinds: Sequence[ErrorKind] = (), uniformity: Array | float = 1.0
) -> Candidates:
    """Learn the spreads of ``kinds``, descend for up to ``steps`` steps, and set the candidates' costs.

    ``uniformity`` (N, L) says how far each source's free phases are believed to fill the circle.
    """
    curved, uniformity = at.curvature_variance > 0, np.full(at.u.shape, uniformity)
    if 0 < np.count_nonzero(curved) < len(curved):  # curved waves cost more, and the others need not pay
        for rows in (curved, ~curved):
            at = at.with_rows(rows, improve(model, at.take(rows), steps, kinds, uniformity[rows]))
        return at
    kinds, cost, linear = learnable(model, kinds, at), np.zeros(len(at.u)), None
    signal = model.signal(at) if SENSOR in kinds or at.sensor_ratio.any() else None
    if signal is not None and SENSOR in kinds:
        at, cost = learn_sensor_ratio(model, at, signal)
        kinds.remove(SENSOR)
    signal = signal if at.sensor_ratio.any() else None
    if kinds:
        at, more, linear = learn(model, at, kinds, signal)
        cost += more

    unknowns, L = Unknowns.of(at), at.u.shape[1]
    at, linear = _descend(model, at, linear or linearise(model, at, unknowns, signal), signal, steps, uniformity)
    posterior = Posterior(model, at, unknowns, linear)
    covariance, misfit = posterior.sky, (model.samples + model.noise_dof[at.trial]) * np.log(posterior.noise) + at.dof
    cost += (
        misfit + _prior_cost(at) + posterior.laplace_penalty + _gap_cost(model, at, covariance) + _sky_cost(model, at)
    )
    if signal is not None:
        cost += np.log1p(at.sensor_ratio[:, None, None] * (np.abs(signal) ** 2).sum(axis=2)).sum(axis=(1, 2))
    cost = np.fmin(cost, _WORST)
    return at._replace(cost=cost, std=deviations(covariance)[:, :L], noise=posterior.noise, dof=posterior.dof)


def _descend(
    model: Model, start: Candidates, linear: Linearised, signal: Array | None, steps: int, uniformity: Array | float
) -> tuple[Candidates, Linearised]:
    """The best point that each candidate reaches, and its linearisation.

    A step along a curved valley climbs its wall, and the next one comes down further on. So one step may go uphill,
    as in Transtrum and Sethna ("Improvements to the Levenberg-Marquardt algorithm", 2012).
    """
    unknowns, weights, rows = Unknowns.of(start), _volume_weights(model, start, uniformity), np.arange(len(start.u))
    free = np.count_nonzero(weights)

    def level(at: Candidates) -> Array:
        return at.power + at.noise[:, None] / model.Y.shape[-1]

    def objective(at: Candidates, linear: Linearised) -> Array:
        misfit = at.dof * np.log(model.noise(at, linear.energy))
        return misfit + _prior_cost(at) + (np.vecdot(weights[rows], np.log(level(at))) if free else 0)

    at, kept = start, [part.copy() for part in (*(getattr(start, name) for name in _MOVING), *linear)]
    cost, damping, uphill = objective(at, linear), np.full(len(rows), _FIRST_DAMPING), np.zeros(len(rows), bool)
    first = cost.copy()
    for _ in range(steps):
        pull = at.s * (2 * weights[rows] / level(at))[..., None] if free else None
        posterior = Posterior(model, at, unknowns, linear, damping=damping, pull=pull)
        if not (going := posterior.predicted_gain > _CONVERGED).any():
            break
        at, rows, damping = posterior.stepped().take(going), rows[going], damping[going]
        linear = linearise(model, at, unknowns, None if signal is None else signal[rows])
        new_cost, parts = objective(at, linear), [*(getattr(at, name) for name in _MOVING), *linear]
        better = new_cost < cost[rows]
        back = ~better & (uphill[going] | ~(new_cost < cost[rows] + _UPHILL))
        cost[rows[better]], uphill = new_cost[better], ~better & ~back
        won = better.nonzero()[0]
        for old, new in zip(kept, parts, strict=True):
            old[rows[won]] = new.take(won, 0)
        if back.any():
            at, linear = _restored(at, [assigned(b, back, a[rows[back]]) for a, b in zip(kept, parts, strict=True)])
        damping = np.where(back, np.maximum(damping * 10, _LEAST_AFTER_FAILURE), damping / (1 + 4 * better))
    return _restored(start._replace(gained=first - cost), kept)


def _restored(at: Candidates, parts: list[Array]) -> tuple[Candidates, Linearised]:
    return at._replace(**dict(zip(_MOVING, parts, strict=False))), Linearised(*parts[-2:])


def _volume_weights(model: Model, at: Candidates, uniformity: Array | float) -> Array:
    """w (N, L) of the cost w·log(power) that comes of integrating a source's free phases out.

    The stronger a source, the less of the circle its phases may fill. Without this cost, a crowd drifts towards
    large amplitudes that all but cancel. As the gains loosen the levels' hold on the phases it turns into the
    opposite, the amplitude's own prior, which keeps a source from fading away.
    """
    firm = 1 / (1 + (at.variance[:, COLUMNS[GAIN]] + at.variance[:, COLUMNS[FADING]]) / GAIN.natural**2) ** 2
    return at.free * ((model.Y.shape[1] - 1) * firm * uniformity - (1 - firm)) / 2


def _gap_cost(model: Model, at: Candidates, covariance: Array) -> Array:
    """A source is as likely to stand close beside another, at a gap of any order of magnitude, as anywhere else.

    Sources that all but coincide are one source. The Gaussian would credit them with far more room than their gap.
    """
    if at.u.shape[1] == 1:
        return np.zeros(len(at.u))
    beam, width, ranked = 1 / model.length, model.field[1] - model.field[0], np.eye(at.u.shape[1])[at.u.argsort(axis=1)]
    steps = ranked[:, 1:] - ranked[:, :-1]
    gaps = np.maximum(np.vecdot(steps, at.u[:, None]), beam * _CLOSEST)
    room = width / (2 * gaps)  # the whole field, over the directions at that gap
    if at.raised.any():
        rises = np.vecdot(steps, at.tilt[:, None]) * at.raised[:, None]
        level, gaps = gaps, np.hypot(gaps, rises)
        steps = np.concatenate([steps * (part / gaps)[..., None] for part in (level, rises)], axis=-1)
        room = np.where(at.raised[:, None], width * np.ptp(model.geometry.chart.tilts) / (2 * np.pi * gaps**2), room)
    chance = (1 + (gaps < beam) * room / -np.log(_CLOSEST)) / 2
    return (np.log1p(np.abs(np.vecdot(steps @ covariance, steps)) * (2 / gaps) ** 2) / 2 - np.log(chance)).sum(axis=1)


def _sky_cost(model: Model, at: Candidates) -> Array | float:
    if (face := model.geometry.face) is None or model.geometry.mirror is face:
        return _RAISED * at.raised
    return _RAISED * at.raised + _BEHIND * (model.units(at) @ face < -1e-9).sum(axis=1)


def _prior_cost(at: Candidates) -> Array:
    errors = (at.nuisance**2).sum(axis=1) / np.maximum(at.variance, 1e-300)
    return (errors.sum(axis=1) + (at.curvature**2).sum(axis=1) / np.maximum(at.curvature_variance, 1e-300)) / 2
