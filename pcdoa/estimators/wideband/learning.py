"""The array's errors as nuisances with Gaussian priors, whose spreads are stated or else learned from the data.

About a fit the likelihood is a quadratic. With all else integrated out, the evidence for a variance τ of one kind of
error is then Σ q²τ/2(1 + sτ) − ½·log(1 + sτ) over its axes (Tipping and Faul, "Fast marginal likelihood maximisation
for sparse Bayesian models", 2003). As in the narrow fit, that curve is weighed by a belief that the error is absent or
about typical. The fit uses the median, and the error bars a higher quantile.
"""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.normal import Quadratic
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.wavefield import (
    FADING,
    GAIN,
    HEADING,
    OF_SENSORS,
    SENSOR_DELAY,
    SENSOR_GAIN,
    SENSOR_PHASE,
    Nuisance,
    Wavefield,
)
from pcdoa.model import errors
from pcdoa.model.checks import Array

# The quantile of each learned spread that the error bars allow for, as in the narrow fit.
_ALLOWED = 0.88
# Of the belief about a spread that is there: the standard deviation of its logarithm.
_LOG_WIDTH = 1.3
# The spreads that are weighed, over the largest.
_STEPS = np.exp(np.linspace(-7.5, 0, 31))
# A spread that changes by less than this factor has settled.
_SETTLED = 1.5
_MOST_ROUNDS = 3
# The errors of more sensors than this are not fitted: the work grows as its cube, and they average away.
MOST_CHANNELS = 200
# Nepers: the spread of a source's level between subarrays, until it is learned.
_LOOSE_FADING = 0.3


class Belief(NamedTuple):
    """In an error that nobody has stated: the ``chance`` that it is there, and its ``typical`` and ``largest`` spread.

    The spreads are in nepers or radians. A sensor's delay counts by its phase in the middle of the band.
    """

    chance: float
    typical: float
    largest: float


_DB = errors.GAIN.natural
_BELIEFS = {
    GAIN: Belief(0.45, errors.GAIN.typical * _DB, errors.GAIN.limit * _DB),
    FADING: Belief(0.1, errors.FADING.typical * _DB, errors.GAIN.limit * _DB),
    HEADING: Belief(0.3, np.radians(errors.HEADING.typical), np.radians(10)),
    SENSOR_GAIN: Belief(0.1, 0.7 * _DB, 4 * _DB),
    SENSOR_PHASE: Belief(0.05, np.radians(errors.SENSOR.typical), np.radians(30)),
    SENSOR_DELAY: Belief(0.1, np.radians(8), np.radians(30)),
}
_STATED_AS = {GAIN: errors.GAIN, HEADING: errors.HEADING, SENSOR_GAIN: errors.SENSOR, SENSOR_PHASE: errors.SENSOR}


def stated_spread(model: WideModel, kind: Nuisance) -> float | None:
    """What the user said of a kind of error, in nepers or radians."""
    declared = _STATED_AS.get(kind)
    stated = None if declared is None else model.problem.spreads[declared.name]
    return None if declared is None or stated is None else float(stated) * declared.natural


def without_sources(model: WideModel) -> Wavefield:
    """Where a local fit starts: with the errors that were stated of the subarrays' insides."""
    kinds = [HEADING, *(OF_SENSORS if model.channels <= MOST_CHANNELS else ())]
    return model.with_spreads(Wavefield(), {kind: stated_spread(model, kind) or 0.0 for kind in kinds})


def with_gains(model: WideModel, field: Wavefield) -> Wavefield:
    """For the start of a joint fit: with the stated gains, or else with levels that may differ widely."""
    stated = stated_spread(model, GAIN)
    return model.with_spreads(field, {FADING: _LOOSE_FADING} if stated is None else {GAIN: stated})


def _learnable(model: WideModel, field: Wavefield) -> list[Nuisance]:
    """Only by staying the same over a band do the sensors' errors differ from a further source with the same signal."""
    unstated = {kind: stated_spread(model, kind) is None for kind in _BELIEFS}
    sensors = len(model.bins.ratios) > 1 and model.channels <= MOST_CHANNELS
    open_to = {
        GAIN: field.joint and unstated[GAIN],
        FADING: field.joint and unstated[GAIN],
        HEADING: model.subarrays > 1 and unstated[HEADING],
        SENSOR_GAIN: sensors and unstated[SENSOR_GAIN],
        SENSOR_PHASE: sensors and unstated[SENSOR_PHASE],
        SENSOR_DELAY: sensors and stated_spread(model, SENSOR_PHASE) != 0,
    }
    return [kind for kind, is_open in open_to.items() if is_open]


def with_learned_errors(fit: Projection) -> Projection:
    """The fit under the likeliest spreads of the errors that were not stated."""
    for _ in range(_MOST_ROUNDS):
        spreads = _spreads(fit, 0.5)
        before = [fit.field.spreads.get(kind, 0.0) for kind in spreads]
        if all(max(pair) <= _SETTLED * min(pair) for pair in zip(before, spreads.values(), strict=True)):
            break
        fit = descended(fit.model, fit.model.with_spreads(fit.field, spreads), fit.prior)
    return fit


def allowing_for_errors(fit: Projection) -> Projection:
    """For its error bars: the same fit, under spreads as large as the data allows."""
    spreads = {kind: max(spread, fit.field.spreads.get(kind, 0)) for kind, spread in _spreads(fit, _ALLOWED).items()}
    if not any(spreads.values()):
        return fit
    return Projection(fit.model, fit.model.with_spreads(fit.field, spreads), fit.prior)


def _spreads(fit: Projection, level: float) -> dict[Nuisance, float]:
    """The quantile at this ``level`` of each learnable kind's spread, given the medians of the others."""
    model = fit.model
    kinds = _learnable(model, fit.field)
    if not kinds:
        return {}
    probe = Projection(model, model.with_spreads(fit.field, dict.fromkeys(kinds, 1.0)), fit.prior)
    likelihood, places = _likelihood_of(probe, kinds)
    medians = dict.fromkeys(kinds, 0.0)

    def weighed(kind: Nuisance) -> _Spreads:
        others = {other: median for other, median in medians.items() if median and other is not kind}
        return _weighed(model, kind, _given(likelihood, places, kind, others))

    if fit.field.count == 1 and FADING in kinds:  # one source's fading is the subarray's gain
        kinds.remove(FADING)
    # Kinds may explain the same thing, so the one that does it best goes first.
    posteriors = {kind: weighed(kind) for kind in kinds}
    if any(posterior.quantile(0.5) for posterior in posteriors.values()):
        for kind in 2 * sorted(kinds, key=lambda kind: -posteriors[kind].log_evidence):
            posteriors[kind] = weighed(kind)
            medians[kind] = posteriors[kind].quantile(0.5)
    return medians | {kind: posterior.quantile(level) for kind, posterior in posteriors.items()}


def _likelihood_of(probe: Projection, kinds: list[Nuisance]) -> tuple[Quadratic, dict[Nuisance, Array]]:
    """About zero for the errors of these kinds, with all other unknowns integrated out; and each kind's places."""
    field, normal = probe.field, probe.normal
    dispersion = _dispersion(probe)
    hessian = normal.of_likelihood.hessian / dispersion + np.diag(normal.weak_precisions)
    score = normal.of_likelihood.score / dispersion
    if probe.penalty is not None:
        hessian = hessian + probe.penalty.hessian
        score = score - probe.penalty.gradient
    values = np.zeros(len(score))
    precisions = np.zeros(len(score))
    for kind, spread in field.spreads.items():
        values[field.places_of(kind)] = field.nuisances[kind]
        precisions[field.places_of(kind)] = 0 if kind in kinds else spread**-2
    about_zero = Quadratic(hessian + np.diag(precisions), score + hessian @ values)
    each = [field.places_of(kind).ravel() for kind in kinds]
    learned = np.concatenate(each)
    places = np.split(np.arange(len(learned)), np.cumsum([len(one) for one in each[:-1]]).astype(int))
    others = np.delete(np.arange(len(score)), learned)
    return _marginal(about_zero, learned, others, 0.0), dict(zip(kinds, places, strict=True))


def _dispersion(probe: Projection) -> float:
    """How many times more the scores scatter from bin to bin than noise would make them.

    An error of the array is the same in every bin. Echoes and missed sources are not, and must not pass for one.
    """
    weights = probe.weights[:, None, None]
    of_sensors = any(kind in probe.field.nuisances for kind in OF_SENSORS)
    if not of_sensors:
        zeros = np.zeros((probe.model.subarrays, probe.model.sensors))
        probe = Projection(probe.model, probe.field.with_values({SENSOR_GAIN: zeros}))
    sensors = slice(-probe.model.sensors, None)
    seen = (np.abs(weights * probe.normal.column_scores[..., sensors]) ** 2).sum()
    expected = (weights * probe.normal.column_information[..., sensors]).sum()
    return max(float(seen / (expected + 1e-300)), 1.0)


def _marginal(whole: Quadratic, kept: Array, dropped: Array, precisions: Array | float) -> Quadratic:
    """In the unknowns that are ``kept``. The ``dropped`` ones are integrated out under priors of these precisions."""
    hessian, score = whole
    own = Quadratic(hessian[kept[:, None], kept], score[kept])
    if not len(dropped):
        return own
    coupling = hessian[dropped[:, None], kept]
    followers = np.linalg.solve(hessian[dropped[:, None], dropped] + precisions * np.eye(len(dropped)), coupling)
    return Quadratic(own.hessian - coupling.T @ followers, own.score - score[dropped] @ followers)


def _given(
    likelihood: Quadratic, places: dict[Nuisance, Array], kind: Nuisance, others: dict[Nuisance, float]
) -> Quadratic:
    """In one kind's errors, where the ``others`` have these spreads and the rest are absent."""
    dropped = np.concatenate([np.zeros(0, int), *(places[other] for other in others)])
    precisions = np.repeat([spread**-2 for spread in others.values()], [len(places[other]) for other in others] or 0)
    return _marginal(likelihood, places[kind], dropped, precisions)


class _Spreads(NamedTuple):
    """The ``chances`` of some ``spreads`` given the data, with zero first; and the evidence over that of zero."""

    spreads: Array
    chances: Array
    log_evidence: float

    def quantile(self, level: float) -> float:
        if self.chances[0] >= level:
            return 0.0
        below = self.chances.cumsum()[1:] - self.chances[1:] / 2
        return float(np.exp(np.interp(level, below, np.log(self.spreads[1:]))))


def _weighed(model: WideModel, kind: Nuisance, likelihood: Quadratic) -> _Spreads:
    belief = _BELIEFS[kind]
    spreads = belief.largest * _STEPS
    slab = np.exp(-((np.log(spreads / belief.typical) / _LOG_WIDTH) ** 2) / 2)
    prior = np.concatenate([[1 - belief.chance], belief.chance * slab / slab.sum()])
    spreads = np.concatenate([[0], spreads / (2 * np.pi * model.middle if kind is SENSOR_DELAY else 1)])

    information, axes = np.linalg.eigh(likelihood.hessian)
    variances = spreads[:, None] ** 2
    growth = 1 + variances * np.maximum(information, 0)
    log_likelihood = ((likelihood.score @ axes) ** 2 * variances / growth - np.log(growth)).sum(axis=1) / 2
    peak = log_likelihood.max()
    chances = prior * np.exp(log_likelihood - peak)
    return _Spreads(spreads, chances / chances.sum(), float(peak + np.log(chances.sum())))
