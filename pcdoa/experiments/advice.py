"""How far to spread a mission's platforms, what that gives, and what halving each error would gain there.

The forecast stands where the trials agree with it, as it has no scatter. Where they differ by more than chance, the
trials stand.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdoa.experiments.forecasts import MEDIAN, SHARES, USUAL, over_spreads, with_halved
from pcdoa.experiments.missions import Mission
from pcdoa.model.checks import Array, InputError

SOME_TRIALS, MOST_TRIALS = 40, 120  # for every case, and for those that the advice rests on
WORTH_NAMING = 0.1  # a gain
FEW_ASTRAY = 0.1  # of the trials
_ENOUGH = 1.25  # times the best accuracy that any spread gives
_SHARP_GAP = 0.005  # of the separation: a usual error that no wider spread need improve
_CHANCE = 2  # standard errors, within which the trials agree with a forecast
_MEDIAN_SCATTER = 1.17  # over √trials: the relative standard error of the median size of a Gaussian error
_LEAST_SCATTER = 0.03  # what the standard error of a gain's logarithm is taken to be at least
_FORECAST_SCATTER = 0.08  # how far off a forecast of that logarithm is taken to be
_SAME_REGIME = 1.5  # times the forecast error, beyond which the trials show something that the forecast's gains ignore
_OUTLYING = 1.5  # times the usual error, beyond which 1.4% of Gaussian errors lie
_ASTRAY = 7.4  # times the median error, which is five standard deviations
_RESAMPLES = 200
_BEACONS_ASIDE_DEG = (10, 2)  # where one is offered. The nearer gains more, but is harder to come by
_AMPLE = 0.9  # a gain from which no nearer beacon is sought


class Case(NamedTuple):
    """The mission at a spread, as it is or with the error of this name in ``Mission.halved``."""

    spread_m: float
    halved: str = ""


# Each case's errors (quantities, trials) so far, in degrees. The nth trials of all cases share their random draws.
Trials = Mapping[Case, Array]


class Basis(Enum):
    """What a figure rests on."""

    FORECAST = "bounds"
    CONFIRMED = "bounds, confirmed by trials"
    TRIALS = "trials"


class Accuracy(NamedTuple):
    """What to expect at a spread.

    Attributes
    ----------
    errors_deg : (quantities, ``SHARES``)
        Of a bearing and, with two emitters, of the separation.
    agreed : (quantities,), bool
        Where trials bear the forecast out.
    astray : float
        The share of the ``trials`` with an error far beyond the median.
    """

    spread_m: float
    errors_deg: Array
    agreed: Array
    trials: int
    astray: float

    @property
    def medians_deg(self) -> Array:
        return self.errors_deg[:, MEDIAN]

    @property
    def basis(self) -> Basis:
        if not self.trials:
            return Basis.FORECAST
        return Basis.CONFIRMED if self.agreed.all() else Basis.TRIALS


class Gain(NamedTuple):
    """What halving an error gains.

    Attributes
    ----------
    shares : (quantities,)
        Of the median errors. One that the ``trials`` cannot tell from chance, and no forecast backs, is 0.
    promise : float
        The greatest share that the forecast or the trials suggest, however unsure.
    """

    shares: Array
    promise: float
    trials: int


class Offer(NamedTuple):
    """What the ``mission`` with a beacon would give by the bounds.

    It has the ``medians_deg`` (quantities,) of its errors, and the ``shares`` (quantities,) that the beacon takes off.
    """

    mission: Mission
    medians_deg: Array
    shares: Array


@dataclass(frozen=True)
class Advice:
    """For a ``mission`` that is drawn at a spread of ``drawn_m``, as far as its ``trials`` have come."""

    mission: Mission
    drawn_m: float
    trials: Trials = field(default_factory=dict)

    @cached_property
    def spreads_m(self) -> tuple[float, ...]:
        """Those to choose from and the one that is drawn, ascending."""
        return tuple(sorted({*self.mission.spreads_m, self.drawn_m}))

    @cached_property
    def forecast_deg(self) -> Array:
        """(``spreads_m``, quantities, ``SHARES``)."""
        return over_spreads(self.mission, self.spreads_m)

    def count(self, case: Case) -> int:
        """The trials that count, which are whole stages. So the advice does not depend on when it was asked for."""
        done = self.trials[case].shape[1] if case in self.trials else 0
        return max(stage for stage in (0, SOME_TRIALS, MOST_TRIALS) if stage <= done)

    def accuracy(self, spread_m: float) -> Accuracy:
        """At one of ``spreads_m``."""
        forecast = self.forecast_deg[self.spreads_m.index(spread_m)]
        count = self.count(Case(spread_m))
        if not count:
            return Accuracy(spread_m, forecast, np.zeros(len(forecast), bool), 0, 0)
        expected, agreed, astray = against_trials(forecast, self.trials[Case(spread_m)][:, :count])
        return Accuracy(spread_m, expected, agreed, count, astray)

    @cached_property
    def untried(self) -> "Advice":
        """The advice by the forecast alone."""
        return Advice(self.mission, self.drawn_m) if self.trials else self

    @cached_property
    def choices(self) -> list[Accuracy]:
        """One for each of the mission's spreads, or else the layout as drawn. Trials count once all have had some."""
        spreads = self.mission.spreads_m or (self.drawn_m,)
        all_tried = all(self.count(Case(spread)) for spread in spreads)
        return [(self if all_tried else self.untried).accuracy(spread) for spread in spreads]

    @cached_property
    def advised(self) -> Accuracy:
        """The least spread that does nearly as well as any, first for the separation and then for a bearing.

        It goes by the error that nine recordings in ten stay within, as a median hides wrong lobes.
        """
        usual = np.array([one.errors_deg[:, USUAL] for one in self.choices])
        fit = np.ones(len(usual), bool)
        if self.mission.emitters > 1:
            fit = usual[:, 1] <= max(_ENOUGH * usual[:, 1].min(), _SHARP_GAP * self.mission.separation_deg)
        fit &= usual[:, 0] <= _ENOUGH * usual[fit, 0].min()
        return self.choices[fit.argmax()]

    @property
    def resolves(self) -> bool:
        """Whether some spread gives a pair's separation to half of itself, nine times in ten."""
        half = self.mission.separation_deg / 2
        return self.mission.emitters == 1 or any(one.errors_deg[1, USUAL] <= half for one in self.choices)

    @cached_property
    def budget(self) -> dict[str, Gain]:
        """What halving each error would gain at the advised spread, under its name in ``Mission.halved``."""
        return {name: self._gain(name) for name in self.mission.halved}

    @cached_property
    def _forecast_medians(self) -> Array:
        """(quantities,), at the advised spread."""
        return self.forecast_deg[self.spreads_m.index(self.advised.spread_m), :, MEDIAN]

    @cached_property
    def _forecast_ratios(self) -> dict[str, Array]:
        """The medians (quantities,) there with each error halved, over those without."""
        ratios = with_halved(self.mission, self.advised.spread_m)[..., MEDIAN] / self._forecast_medians
        return dict(zip(self.mission.halved, ratios, strict=True))

    def _gain(self, name: str) -> Gain:
        spread = self.advised.spread_m
        forecast_ratio = self._forecast_ratios[name]
        count = min(self.advised.trials, self.count(Case(spread, name)))
        if not count:
            return Gain(np.maximum(1 - forecast_ratio, 0), 1 - forecast_ratio.min(), 0)
        before = self.trials[Case(spread)][:, :count]
        after = self.trials[Case(spread, name)][:, :count]
        measured, scatter = _log_ratio(after, before)
        same_regime = np.abs(np.log(self.advised.medians_deg / self._forecast_medians)) <= np.log(_SAME_REGIME)
        agreed = same_regime & (np.abs(measured - np.log(forecast_ratio)) <= _CHANCE * scatter)
        clear = measured < -_CHANCE * scatter
        # A gain is a small difference, on which the trials have about as much to say as the forecast.
        weight = scatter**2 / (scatter**2 + _FORECAST_SCATTER**2)
        both = weight * np.log(forecast_ratio) + (1 - weight) * measured
        ratio = np.exp(np.select([agreed, clear], [both, measured], 0))
        return Gain(np.maximum(1 - ratio, 0), 1 - min(*forecast_ratio, *np.exp(measured)), count)

    @cached_property
    def offer(self) -> Offer | None:
        """A beacon at the advised spread, if the mission has none and can take one."""
        if self.mission.beacon:
            return None
        offers = []
        for aside_deg in _BEACONS_ASIDE_DEG:
            mission = self.mission.with_a_beacon(aside_deg)
            try:
                medians = over_spreads(mission, (self.advised.spread_m,))[0, :, MEDIAN]
            except InputError:
                return None
            offers.append(Offer(mission, medians, np.maximum(1 - medians / self._forecast_medians, 0)))
            if offers[-1].shares[0] >= _AMPLE:
                break
        return max(offers, key=lambda offer: offer.shares[0])

    def without_the_beacon_deg(self, spreads_m: tuple[float, ...]) -> Array:
        """(spreads,): a bearing's median error by the bounds, were there no beacon."""
        return over_spreads(replace(self.mission, beacon=None), spreads_m)[:, 0, MEDIAN]

    def limit(self, quantity: int) -> str | None:
        """The error whose halving gains most for a bearing (0) or the separation (1), if that is worth naming."""
        name = max(self.budget, key=lambda name: self.budget[name].shares[quantity])
        return name if self.budget[name].shares[quantity] >= WORTH_NAMING else None

    def wanted(self) -> dict[Case, int]:
        """The cases that lack trials at this stage, with how many each should have. It is empty once all is settled."""
        first = self.untried.advised.spread_m
        nearest_first = sorted(self.spreads_m, key=lambda spread: abs(np.log(spread / first)))
        if rough := self._lacking([Case(spread) for spread in nearest_first], SOME_TRIALS):
            return rough
        # More trials may move the advice, and the new spread then wants them in its turn.
        spread = self.advised.spread_m
        if advised := self._lacking([Case(spread)], MOST_TRIALS):
            return advised
        if rough := self._lacking([Case(spread, name) for name in self.budget], SOME_TRIALS):
            return rough
        stated = [Case(spread, name) for name, gain in self.budget.items() if gain.promise >= WORTH_NAMING]
        if self.accuracy(self.drawn_m).basis is Basis.TRIALS and self.drawn_m not in self.mission.spreads_m:
            stated.append(Case(self.drawn_m))
        return self._lacking(stated, MOST_TRIALS)

    def _lacking(self, cases: list[Case], trials: int) -> dict[Case, int]:
        return {case: trials for case in cases if self.count(case) < trials}


def against_trials(forecast: Array, errors: Array) -> tuple[Array, Array, float]:
    """A ``forecast`` (quantities, ``SHARES``), as the trials' ``errors`` (quantities, trials) leave it.

    With it come the quantities on which they agree, and the share of the trials that went astray.
    """
    measured = np.maximum(np.quantile(errors, SHARES, axis=1).T, 1e-12)
    off = np.abs(np.log(measured[:, MEDIAN] / forecast[:, MEDIAN]))
    outlying = (errors > _OUTLYING * forecast[:, USUAL, None]).mean(axis=1)
    agreed = (off <= _CHANCE * _MEDIAN_SCATTER / np.sqrt(errors.shape[1])) & (outlying <= FEW_ASTRAY)
    expected = np.where(agreed[:, None], forecast, measured)
    astray = (errors > _ASTRAY * expected[:, MEDIAN, None]).any(axis=0).mean()
    return expected, agreed, float(astray)


def _log_ratio(after: Array, before: Array) -> tuple[Array, Array]:
    """The log-ratio (quantities,) of paired trials' median errors, and its standard error by a bootstrap."""

    def level(errors: Array) -> Array:
        # The middle half of the trials tells the median with less scatter than the middle one does.
        quarter = errors.shape[-1] // 4
        return np.log(np.sort(np.maximum(errors, 1e-12))[..., quarter:-quarter]).mean(axis=-1)

    count = before.shape[1]
    drawn = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    scatter = (level(after[:, drawn]) - level(before[:, drawn])).std(axis=1)
    return level(after) - level(before), np.maximum(scatter, _LEAST_SCATTER)
