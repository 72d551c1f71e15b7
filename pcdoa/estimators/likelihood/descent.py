"""One round of improvement: learn the errors' spreads, take Levenberg–Marquardt steps, and weigh the evidence."""

from collections.abc import Sequence

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.likelihood.candidates import COLUMNS, Candidates, joined
from pcdoa.estimators.likelihood.learning import CURVATURE, learn_sensor_ratio, learn_spreads, learnable
from pcdoa.estimators.likelihood.model import Linearised, Model, Unknowns
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.model.checks import Array
from pcdoa.model.errors import SENSOR, ErrorKind

_SMALL_GAIN = 1e-3  # in log-posterior: a twentieth of a standard deviation
_FIRST_DAMPING = 1e-5
_CLOSEST = 3e-3  # of a subarray's beam
_CLIMB = 50.0  # in log-posterior


def improve(model: Model, at: Candidates, steps: int, kinds: Sequence[ErrorKind] = ()) -> Candidates:
    """Learn the spreads of ``kinds``, descend for up to ``steps`` steps, and set the candidates' costs."""
    between_rounds.get()()
    curved = at.curvature_variance > 0
    if curved.any() and not curved.all():  # curved waves cost more, and the others need not pay
        return joined(*(improve(model, at.take(rows), steps, kinds) for rows in (curved, ~curved)))
    kinds, cost, linear = learnable(model, kinds, at), np.zeros(len(at.u)), None
    signal = model.signal(at) if SENSOR in kinds or at.sensor_ratio.any() else None
    if signal is not None and SENSOR in kinds:
        at, cost = learn_sensor_ratio(model, at, signal)
        kinds.remove(SENSOR)
    signal = signal if at.sensor_ratio.any() else None
    if kinds:
        at, more, linear = _learn(model, at, kinds, signal)
        cost += more

    unknowns = unknowns_of(at)
    at, linear = _descend(model, at, unknowns, linear or model.linearise(at, unknowns, signal), signal, steps)
    posterior = Posterior(model, at, unknowns, linear)
    samples, L = model.Y[0].size + model.rest_freedom[at.trial], at.u.shape[1]
    cost += (
        samples * np.log(posterior.noise)
        + at.freedom
        + _prior_cost(at)
        + posterior.occam
        + _spacing_cost(model, at.u, posterior.covariance[:, :L, :L])
    )
    if signal is not None:
        cost += np.log1p(at.sensor_ratio[:, None, None] * (np.abs(signal) ** 2).sum(axis=2)).sum(axis=(1, 2))
    std = deviations(posterior.covariance[:, :L, :L])
    return at._replace(cost=np.nan_to_num(cost, nan=np.inf), std=std, noise=posterior.noise, freedom=posterior.freedom)


def _learn(
    model: Model, at: Candidates, kinds: list[ErrorKind], signal: Array | None
) -> tuple[Candidates, Array, Linearised | None]:
    """``learn_spreads``, and the linearisation in the unknowns that remain, if it still holds."""
    tested = unknowns_of(at, kinds)
    linear = model.linearise(at, tested, signal)
    # A raw start leaves far more than the noise, which would hide the errors. Its parent knows better.
    at = at._replace(noise=np.minimum(model.noise(at, linear.shared[:, -1, -1]), at.noise))
    at, cost = learn_spreads(model, at, tested, linear, kinds)
    dropped = (at.own.any(axis=1) & (at.variance == 0)).any(axis=1)
    dropped |= at.curvature.any(axis=1) & (at.curvature_variance == 0)
    if dropped.any():  # such an error goes to zero in a step, so that other unknowns take over its work
        moved = Posterior(model, at.take(dropped), tested, linear.take(dropped), at.noise[dropped]).stepped()
        rows = np.where(dropped, len(dropped) + dropped.cumsum() - 1, np.arange(len(dropped)))
        return joined(at, moved).take(rows), cost, None
    kept, L, shared = unknowns_of(at), at.u.shape[1], np.ones(linear.shared.shape[1] - 1, bool)
    shared[L : 2 * L] = kept.curved == tested.curved
    return at, cost, linear.only(np.asarray(at.variance[:, tested.columns].any(axis=0)), shared)


def unknowns_of(at: Candidates, kinds: Sequence[ErrorKind] = (), bent: bool = True) -> Unknowns:
    """What some candidate uses, and the kinds to be tested. An error that nobody admits costs no time."""
    used = np.asarray(at.variance.any(axis=0))
    for kind in set(kinds) & set(COLUMNS):
        used[COLUMNS[kind]] = True
    return Unknowns(np.flatnonzero(used), CURVATURE in kinds or bool(at.curvature_variance.any()), bent)


def _descend(
    model: Model, start: Candidates, unknowns: Unknowns, kept_linear: Linearised, signal: Array | None, steps: int
) -> tuple[Candidates, Linearised]:
    def objective(at: Candidates, linear: Linearised) -> Array:
        weight, power = model.phase_volume(at)
        misfit = at.freedom * np.log(model.noise(at, linear.shared[:, -1, -1]))
        return misfit + _prior_cost(at) + (weight * np.log(power)).sum(axis=1)

    kept = Candidates(*(part.copy() for part in start))
    at, linear, rows = kept, kept_linear, np.arange(len(kept.u))
    cost, damping, uphill = objective(at, linear), np.full(len(rows), _FIRST_DAMPING), np.zeros(len(rows), bool)
    for _ in range(steps):
        posterior = Posterior(model, at, unknowns, linear, damping=damping)
        going = posterior.promise > _SMALL_GAIN
        if not going.any():
            break
        at, rows, damping = posterior.stepped().take(going), rows[going], damping[going]
        linear = model.linearise(at, unknowns, None if signal is None else signal[rows])
        new_cost = objective(at, linear)
        better = new_cost < cost[rows]
        # A step along a curved valley climbs its wall, and the next one comes down further on. So one may go uphill.
        back = ~better & (uphill[going] | ~(new_cost < cost[rows] + _CLIMB))
        cost[rows[better]], uphill = new_cost[better], ~better & ~back
        for old, new in zip((*_moving(kept), *kept_linear), (*_moving(at), *linear), strict=True):
            old[rows[better]] = new[better]
            new[back] = old[rows[back]]
        damping = np.where(back, np.maximum(damping * 10, 1e-3), damping / (1 + 4 * better))
    return kept, kept_linear


def _moving(at: Candidates) -> tuple[Array, ...]:
    return at.u, at.curvature, at.s, at.own


def _spacing_cost(model: Model, u: Array, covariance: Array) -> Array:
    """A source is as likely to stand close beside another, at a gap of any order of magnitude, as anywhere else.

    Sources that all but coincide are one source. The Gaussian would credit them with far more room than their gap.
    """
    beam, width = 1 / np.ptp(model.eta), np.ptp(model.field)
    steps = np.diff(np.eye(u.shape[1])[np.argsort(u, axis=1)], axis=1)
    gaps = np.maximum(np.vecdot(steps, u[:, None]), beam * _CLOSEST)
    chance = (1 + (gaps < beam) * width / (-2 * np.log(_CLOSEST) * gaps)) / 2
    return (np.log1p(np.abs(np.vecdot(steps @ covariance, steps)) * (2 / gaps) ** 2) / 2 - np.log(chance)).sum(axis=1)


def _prior_cost(at: Candidates) -> Array:
    own = (at.own**2).sum(axis=1) / np.maximum(at.variance, 1e-300)
    return (own.sum(axis=1) + (at.curvature**2).sum(axis=1) / np.maximum(at.curvature_variance, 1e-300)) / 2
