"""The array's errors as nuisances with Gaussian priors, whose spreads are stated or else learned from the data.

About a fit the likelihood is a quadratic. With all else integrated out, the evidence for a variance τ of one kind of
error is then Σ q²τ/2(1 + sτ) − ½·log(1 + sτ) over its axes (Tipping and Faul, "Fast marginal likelihood maximisation
for sparse Bayesian models", 2003). As in the narrow fit, that curve is weighed by a belief that the error is absent or
about typical. The fit uses the median, and the error bars a higher quantile.
"""

from functools import cache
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
# Errors of one kind that are learned together. The work grows as its cube, and so many average away.
_MOST_LEARNED = 200
# Products of two sensors of a subarray, over all the bins, up to which their errors are fitted. It bounds the memory.
_MOST_PRODUCTS = 2_000_000
# Errors of the sensors are believed if they explain this many times what they leave of the misfit.
_BLAME = 4
# Times the noise that is expected in that misfit, as the snapshots of each bin are only estimated.
_NOISE_MARGIN = 1.3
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
# Errors of the sensors must show at long odds, as the scatter between sensors covers slight ones in the error bars.
_BELIEFS = {
    GAIN: Belief(0.45, errors.GAIN.typical * _DB, errors.GAIN.limit * _DB),
    FADING: Belief(0.1, errors.FADING.typical * _DB, errors.GAIN.limit * _DB),
    HEADING: Belief(0.3, np.radians(errors.HEADING.typical), np.radians(10)),
    SENSOR_GAIN: Belief(1e-3, 0.7 * _DB, 4 * _DB),
    SENSOR_PHASE: Belief(1e-3, np.radians(errors.SENSOR.typical), np.radians(30)),
    SENSOR_DELAY: Belief(1e-3, np.radians(8), np.radians(30)),
}
# A sensor that has one kind of error may well have another.
_CHANCE_WITH_OTHERS = 0.4
_STATED_AS = {GAIN: errors.GAIN, HEADING: errors.HEADING, SENSOR_GAIN: errors.SENSOR, SENSOR_PHASE: errors.SENSOR}


def stated_spread(model: WideModel, kind: Nuisance) -> float | None:
    """What the user said of a kind of error, in nepers or radians."""
    declared = _STATED_AS.get(kind)
    stated = None if declared is None else model.problem.spreads[declared.name]
    return None if declared is None or stated is None else float(stated) * declared.natural


def without_sources(model: WideModel) -> Wavefield:
    """Where a local fit starts: with the errors that were stated of the subarrays' insides."""
    kinds = [HEADING, *(OF_SENSORS if _has_few_sensors(model) else ())]
    return model.with_spreads(Wavefield(), {kind: stated_spread(model, kind) or 0.0 for kind in kinds})


def _has_few_sensors(model: WideModel) -> bool:
    products = len(model.bins.ratios) * model.subarrays * model.sensors**2
    return model.subarrays * model.sensors <= _MOST_LEARNED and products <= _MOST_PRODUCTS


def with_gains(model: WideModel, field: Wavefield) -> Wavefield:
    """For the start of a joint fit: with the stated gains, or else with levels that may differ widely.

    Among the subarrays they stay so. Few sources sound alike all round, and their levels must not move their places.
    """
    stated = None if model.seeks_places else stated_spread(model, GAIN)
    return model.with_spreads(field, {FADING: _LOOSE_FADING} if stated is None else {GAIN: stated})


def _learnable(model: WideModel, field: Wavefield) -> list[Nuisance]:
    """Only by staying the same over a band do the sensors' errors differ from a further source with the same signal.

    Among the subarrays they differ too, as they lead to no place.
    """
    unstated = {kind: stated_spread(model, kind) is None for kind in _BELIEFS}
    is_wide = len(model.bins.ratios) > 1
    sensors = (is_wide or model.seeks_places) and _has_few_sensors(model)
    levels = field.joint and unstated[GAIN] and not model.seeks_places
    open_to = {
        GAIN: levels,
        FADING: levels,
        HEADING: 1 < model.subarrays <= _MOST_LEARNED and unstated[HEADING],
        SENSOR_GAIN: sensors and unstated[SENSOR_GAIN],
        SENSOR_PHASE: sensors and unstated[SENSOR_PHASE],
        SENSOR_DELAY: sensors and is_wide and stated_spread(model, SENSOR_PHASE) != 0,
    }
    return [kind for kind, is_open in open_to.items() if is_open]


def with_learned_errors(fit: Projection) -> Projection:
    """The fit under the likeliest spreads of the errors that were not stated."""
    for _ in range(_MOST_ROUNDS):
        spreads = {kind: chances.quantile(0.5) for kind, chances in _learned(fit).items()}
        before = [fit.field.spreads.get(kind, 0.0) for kind in spreads]
        if all(max(pair) <= _SETTLED * min(pair) for pair in zip(before, spreads.values(), strict=True)):
            break
        fit = descended(fit.model, fit.model.with_spreads(fit.field, spreads), fit.prior)
    return fit


def without_learned_errors(fit: Projection) -> Projection:
    """The fit with only the errors that were stated."""
    field = fit.field.without(*_learnable(fit.model, fit.field))
    return fit if len(field.nuisances) == len(fit.field.nuisances) else descended(fit.model, field, fit.prior)


def allowing_for_errors(fit: Projection) -> Projection:
    """For its error bars: the same fit, under spreads as large as the data allows."""
    allowed = {kind: chances.quantile(_ALLOWED) for kind, chances in _learned(fit).items()}
    larger = {kind: spread for kind, spread in allowed.items() if spread > fit.field.spreads.get(kind, 0)}
    return Projection(fit.model, fit.model.with_spreads(fit.field, larger), fit.prior) if larger else fit


class _Chances(NamedTuple):
    """The ``chances`` of some ``spreads`` given the data, with zero first; and the evidence over that of zero."""

    spreads: Array
    chances: Array
    log_evidence: float

    def quantile(self, level: float) -> float:
        if self.chances[0] >= level:
            return 0.0
        below = self.chances.cumsum()[1:] - self.chances[1:] / 2
        return float(np.exp(np.interp(level, below, np.log(self.spreads[1:]))))


_ABSENT = _Chances(np.zeros(1), np.ones(1), 0.0)


def _learned(fit: Projection) -> dict[Nuisance, _Chances]:
    """What the data says of each learnable kind's spread, given the medians of the others."""
    kinds = _learnable(fit.model, fit.field)
    if not kinds:
        return {}
    likelihood = _ErrorLikelihood(fit, kinds)
    # One source's fading is the subarray's gain.
    candidates = [kind for kind in kinds if kind is not FADING or fit.field.count > 1]
    found = likelihood.chances_of(candidates)
    if any(found[kind].quantile(0.5) for kind in OF_SENSORS if kind in found):
        without_sensors = likelihood.chances_of([kind for kind in candidates if kind not in OF_SENSORS])
        if not _sensors_are_to_blame(fit, likelihood, _medians(found), _medians(without_sensors)):
            found = without_sensors
    return dict.fromkeys(kinds, _ABSENT) | found


def _medians(found: dict[Nuisance, _Chances]) -> dict[Nuisance, float]:
    """Of the kinds that are present."""
    return {kind: median for kind, chances in found.items() if (median := chances.quantile(0.5))}


class _ErrorLikelihood:
    """The log-likelihood of the errors of some ``kinds`` about a fit, with all other unknowns integrated out.

    It is a quadratic about zero, divided by the ``dispersion``. ``at_present`` is its value for the fit's errors.
    """

    def __init__(self, fit: Projection, kinds: list[Nuisance]):
        self._model = fit.model
        field = fit.model.with_spreads(fit.field, dict.fromkeys(kinds, 1.0))
        probe = Projection(fit.model, field, fit.prior)
        self.dispersion = _dispersion(fit)
        hessian = probe.normal.of_likelihood.hessian / self.dispersion + np.diag(probe.normal.weak_precisions)
        score = probe.normal.of_likelihood.score / self.dispersion
        if probe.penalty is not None:
            hessian = hessian + probe.penalty.hessian
            score = score - probe.penalty.gradient
        values = np.zeros(len(score))
        precisions = np.zeros(len(score))
        for kind, spread in field.spreads.items():
            values[field.places_of(kind)] = field.nuisances[kind]
            precisions[field.places_of(kind)] = 0 if kind in kinds else spread**-2
        about_zero = Quadratic(hessian + np.diag(precisions), score + hessian @ values)

        learned = np.sort(np.concatenate([field.places_of(kind).ravel() for kind in kinds]))
        self._places = {kind: np.searchsorted(learned, field.places_of(kind).ravel()) for kind in kinds}
        self._quadratic = _marginal(about_zero, learned, np.delete(np.arange(len(score)), learned), 0.0)
        present = values[learned]
        self.at_present = float((self._quadratic.score - self._quadratic.hessian @ present / 2) @ present)

    def chances_of(self, kinds: list[Nuisance]) -> dict[Nuisance, _Chances]:
        """If only these kinds may be present. They may explain the same thing, so the one that does it best leads."""
        found = {kind: self._weighed(kind, {}) for kind in kinds}
        if not _medians(found):
            return found
        leader, *rest = sorted(kinds, key=lambda kind: -found[kind].log_evidence)
        found = {leader: found[leader]}
        given: dict[Nuisance, dict[Nuisance, float]] = {leader: {}}
        for kind in [*rest, leader, *rest]:
            others = {other: median for other, median in _medians(found).items() if other is not kind}
            if kind not in given or given[kind].keys() != others.keys():
                given[kind] = others
                found[kind] = self._weighed(kind, others)
        return found

    def at_best(self, spreads: dict[Nuisance, float]) -> float:
        """Its value for the likeliest errors under these spreads."""
        places, precisions = self._places_and_precisions(spreads)
        hessian = self._quadratic.hessian[places[:, None], places]
        score = self._quadratic.score[places]
        best = np.linalg.solve(hessian + np.diag(precisions), score)
        return float((score - hessian @ best / 2) @ best)

    def _places_and_precisions(self, spreads: dict[Nuisance, float]) -> tuple[Array, Array]:
        places = [self._places[kind] for kind in spreads]
        precisions = [np.full(len(self._places[kind]), spread**-2) for kind, spread in spreads.items()]
        return np.concatenate([np.zeros(0, int), *places]), np.concatenate([np.zeros(0), *precisions])

    def _weighed(self, kind: Nuisance, others: dict[Nuisance, float]) -> _Chances:
        """One kind, where the ``others`` have these spreads and the rest are absent."""
        hessian, score = _marginal(self._quadratic, self._places[kind], *self._places_and_precisions(others))
        belief = _BELIEFS[kind]
        if kind in OF_SENSORS and any(other in OF_SENSORS for other in others):
            belief = belief._replace(chance=_CHANCE_WITH_OTHERS)
        spreads, prior = _prior(belief)
        if kind is SENSOR_DELAY:
            spreads = spreads / (2 * np.pi * self._model.middle)
        information, axes = np.linalg.eigh(hessian)
        variances = spreads[:, None] ** 2
        growth = 1 + variances * np.maximum(information, 0)
        log_likelihood = ((score @ axes) ** 2 * variances / growth - np.log(growth)).sum(axis=1) / 2
        peak = log_likelihood.max()
        chances = prior * np.exp(log_likelihood - peak)
        return _Chances(spreads, chances / chances.sum(), float(peak + np.log(chances.sum())))


@cache
def _prior(belief: Belief) -> tuple[Array, Array]:
    """Spreads from zero to the largest, and the chance of each."""
    spreads = belief.largest * _STEPS
    slab = np.exp(-((np.log(spreads / belief.typical) / _LOG_WIDTH) ** 2) / 2)
    return np.r_[0, spreads], np.r_[1 - belief.chance, belief.chance * slab / slab.sum()]


def _sensors_are_to_blame(
    fit: Projection, likelihood: _ErrorLikelihood, with_them: dict[Nuisance, float], without: dict[Nuisance, float]
) -> bool:
    """Whether errors of the sensors explain most of the misfit that carries the sources' own signals.

    Echoes and missed sources make such a misfit too. Errors that were fitted to a part of it would bend the directions.
    """
    rows = np.linalg.qr(fit.signals.conj().mT)[0]
    misfit = fit.weights @ (np.abs(fit.residual @ rows) ** 2).sum(axis=(1, 2, 3))
    cells = 2 * fit.model.bins.counts  # they overlap by half
    of_noise = np.minimum(rows.shape[-1] / cells, 1) @ (fit.weights * fit.left)
    best = likelihood.at_best(with_them)
    explained = (best - likelihood.at_best(without)) * likelihood.dispersion
    left = misfit - (best - likelihood.at_present) * likelihood.dispersion
    return bool(explained > _BLAME * (left - _NOISE_MARGIN * of_noise))


def _dispersion(fit: Projection) -> float:
    """How many times more the sensors' scores scatter from bin to bin than noise would make them.

    An error of the array is the same in every bin. Echoes and missed sources are not, and must not pass for one.
    """
    if len(fit.model.bins.ratios) == 1 and fit.model.seeks_places:
        return 1.0
    scores, strengths = fit.sensor_scores
    leverages = (np.abs(fit.basis) ** 2).sum(axis=-1)
    return max(float((np.abs(scores) ** 2).sum() / ((strengths * (1 - leverages)).sum() + 1e-300)), 1.0)


def _marginal(whole: Quadratic, kept: Array, dropped: Array, precisions: Array | float) -> Quadratic:
    """In the unknowns that are ``kept``. The ``dropped`` ones are integrated out under priors of these precisions."""
    hessian, score = whole
    own = Quadratic(hessian[kept[:, None], kept], score[kept])
    if not len(dropped):
        return own
    coupling = hessian[dropped[:, None], kept]
    followers = np.linalg.solve(hessian[dropped[:, None], dropped] + precisions * np.eye(len(dropped)), coupling)
    return Quadratic(own.hessian - coupling.T @ followers, own.score - score[dropped] @ followers)
