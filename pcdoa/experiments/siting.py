"""How well a mission places each of its emitters, in metres, at the spread that is drawn.

As with bearings, the bounds stand where the trials agree with them, and otherwise the trials stand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pcdoa.conditioning.samples import FEWEST
from pcdoa.estimators.common.curvature import sigmas_needed
from pcdoa.experiments.advice import Basis, Gain, against_trials
from pcdoa.experiments.forecasts import MEDIAN, SHARES, effective_snr_db
from pcdoa.experiments.missions import Mission
from pcdoa.model.checks import Array
from pcdoa.theory.places import Case, miss_within, place_covariances, semi_axes

_FACTORS = 2.0 ** np.array([-2, -1, -0.5, 0, 0.5, 1, 2])  # times the spread that is drawn, along the curve
_RANGE_SIGMAS = 4  # standard deviations, of which a range must be at least so many to count as one
_MEDIAN_SIGMAS = 0.6745  # of the size of a Gaussian error
_NEPERS = np.log(10) / 20  # in a decibel


@dataclass(frozen=True, eq=False)
class Siting:
    """A ``mission`` at a spread, with the distances ``misses_m`` (emitters, trials) by which its trials were off."""

    mission: Mission
    spread_m: float
    misses_m: Array | None = None

    @property
    def among(self) -> bool:
        return self.mission.stands_among(self.spread_m)

    @property
    def too_short(self) -> bool:
        """Whether the recording has too few snapshots for the search of places that it needs."""
        return self.among and self.mission.snapshots < FEWEST

    @cached_property
    def at_a_platform(self) -> bool:
        return bool(self._distances_m.min() < self.mission.clearance_m)

    @property
    def has_bounds(self) -> bool:
        """Whether the bounds describe what the fit can find. If not, only trials give figures."""
        return not (self.too_short or (self.among and self.at_a_platform))

    @property
    def trials(self) -> int:
        return 0 if self.misses_m is None else self.misses_m.shape[1]

    @property
    def spreads_m(self) -> Array:
        """Those of the curve. The emitters stay where they are."""
        return self.spread_m * _FACTORS

    @property
    def curve_m(self) -> Array:
        """(``spreads_m``, emitters): the median misses by the bounds."""
        return miss_within(SHARES[MEDIAN], self._bounds_m2[: len(_FACTORS)])

    @property
    def covariances_m2(self) -> Array:
        """(emitters, 2, 2): the bounds on x and y."""
        return self._bounds_m2[_FACTORS.tolist().index(1) if self.among else 0]

    @property
    def _bounds_m2(self) -> Array:
        return _bounds_m2(self.mission, self.spread_m)

    @cached_property
    def forecast_m(self) -> Array:
        """(emitters, ``SHARES``)."""
        return np.stack([miss_within(share, self.covariances_m2) for share in SHARES], axis=-1)

    @property
    def far(self) -> Array:
        """(emitters,): which stand outside the platforms, and too far away to have a range."""
        return ~self.placed & (self.mission.distances_m >= self.spread_m)

    @cached_property
    def _judged(self) -> tuple[Array, Array, float]:
        expected, agreed = self.forecast_m.copy(), np.ones(self.mission.emitters, bool)
        if self.misses_m is None:
            return expected, agreed, 0
        # Where neither has a place they agree, however far off each of them is.
        some = ~(self._is_lost(expected[:, MEDIAN]) & self._is_lost(np.median(self.misses_m, axis=1)))
        expected[some], agreed[some], astray = against_trials(expected[some], self.misses_m[some])
        return expected, agreed, astray

    @property
    def errors_m(self) -> Array:
        """(emitters, ``SHARES``): the misses to expect."""
        return self._judged[0]

    @property
    def medians_m(self) -> Array:
        return self.errors_m[:, MEDIAN]

    @property
    def basis(self) -> Basis:
        if not self.trials:
            return Basis.FORECAST
        return Basis.CONFIRMED if self._judged[1].all() else Basis.TRIALS

    @property
    def astray(self) -> float:
        """The share of the trials with a miss far beyond the median."""
        return self._judged[2]

    @property
    def placed(self) -> Array:
        """(emitters,): which have a place, as their miss is small beside their distance from the platforms."""
        return ~self._is_lost(self.medians_m)

    @property
    def bounded(self) -> Array:
        """(emitters,): which have one by the bounds, and so an ellipse."""
        return ~self._is_lost(self.forecast_m[:, MEDIAN]) & self.has_bounds

    @property
    def bearings_deg(self) -> Array:
        """(emitters,): the median error of the bearing of one that is ``far``, from the width of its ellipse."""
        return np.degrees(_MEDIAN_SIGMAS * semi_axes(self.covariances_m2)[:, 0] / self.mission.distances_m)

    @property
    def gap_m(self) -> float:
        """Between two emitters."""
        return float(np.linalg.norm(np.diff(self.mission.emitters_m, axis=0)))

    @property
    def resolves(self) -> bool:
        """Whether each of a pair is as a rule nearer its own place than the other's."""
        return self.mission.emitters == 1 or bool(self.medians_m[self.placed].max(initial=0) < self.gap_m / 2)

    @cached_property
    def budget(self) -> dict[str, Gain]:
        """For emitters ``among`` the platforms: what halving each error takes off each one's miss, by the bounds."""
        ratios = miss_within(SHARES[MEDIAN], self._bounds_m2[len(_FACTORS) :]) / self.forecast_m[:, MEDIAN]
        shares = np.maximum(1 - ratios, 0) * self.bounded
        return {name: Gain(one, one.max(), 0) for name, one in zip(self.mission.halved, shares, strict=True)}

    @cached_property
    def _distances_m(self) -> Array:
        """(emitters, platforms)."""
        places = np.array(self.mission.places) * self.spread_m
        return np.linalg.norm(self.mission.emitters_m[:, None] - places, axis=-1)

    def _is_lost(self, medians_m: Array) -> Array:
        return medians_m > _MEDIAN_SIGMAS * self._distances_m.mean(axis=1) / self._range_sigmas

    @cached_property
    def _range_sigmas(self) -> float:
        """From outside, the fit asks for more of them where the platforms are few."""
        if self.among:
            return _RANGE_SIGMAS
        array = self.mission.array(self.spread_m)
        return max(_RANGE_SIGMAS, *sigmas_needed(array.geometry, array.K, np.zeros(1)))


@lru_cache(maxsize=128)
def _bounds_m2(mission: Mission, spread_m: float) -> Array:
    """(cases, emitters, 2, 2). Among the platforms the cases are the curve's, then the budget's. Else there is one."""
    mission.check(spread_m)
    if not mission.stands_among(spread_m):
        return covariances_m2([mission], [spread_m], among=False)
    halved = list(mission.halved.values())
    spreads = [*spread_m * _FACTORS, *[spread_m] * len(halved)]
    return covariances_m2([mission] * len(_FACTORS) + halved, spreads, among=True)


def covariances_m2(missions: Sequence[Mission], spreads_m: Sequence[float], among: bool) -> Array:
    """The bounds (missions, emitters, 2, 2). The missions differ only in their errors and their recordings' length.

    The fit of emitters ``among`` the platforms leaves their levels free.
    """
    first = missions[0]
    wavelength = first.wavelength_m
    cases = [
        Case(
            centres=np.array(one.places) * spread / wavelength,
            place_std=one.place_error_m / wavelength,
            heading_std=np.radians(one.heading_std_deg),
            gain_std=None if among else one.gain_std_db * _NEPERS,
            sensor_std=np.radians(one.sensor_std_deg),
            shared_clock=one.shared_clock,
            noise=10 ** (-effective_snr_db(one) / 10) / one.snapshots,
        )
        for one, spread in zip(missions, spreads_m, strict=True)
    ]
    coherent = first.snapshots < first.emitters
    return place_covariances(first.emitters_m / wavelength, first.offsets, cases, coherent) * wavelength**2
