"""Beacons as priors on directions, for the narrow and the wide fit alike.

Near a solution the posterior is a Gaussian, in which the sources share the errors of the array. A beacon is one more
measurement of one of them, so it moves them all by a step of the iterated Kalman filter. Nobody may have said which
source it is, or it may be none. So each pairing is tried, and weighed by how well it foresees the beacon: Reid's
multiple hypotheses ("An algorithm for tracking multiple targets", 1979).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcdoa.estimators.contract import Problem
from pcdoa.model.beacons import EXACT_DEG, Beacon
from pcdoa.model.charts import stacked, wrapped
from pcdoa.model.checks import Array

GATE = 3.0  # standard deviations between a beacon and its source, from which the beacon is not used
RIVAL = 1 / 100  # odds from which another solution widens the bars
RUNNER_UP = 1 / 40  # odds from which it raises a warning

_BLUNDER_DEG = 5.0  # an error in a beacon's bearing that the data must be able to show, or its user must rule out
_MOST_PAIRINGS = 64  # for each solution
_ITERATIONS = 3
_STEP = 1e-7  # of the finite differences, in a chart's coordinates and in radians
_NONE = -1


class Solutions(NamedTuple):
    """N solutions with L sources each. A trial's follow each other.

    Attributes:
        trial: (N,).
        point: (N, 3L): u, the curvatures and the tilts, in the geometry's chart.
        covariance: (N, 3L, 3L) of those, or (N, 2L, 2L) where no tilt was fitted.
        raised: (N,), whether the tilts were fitted.
    """

    trial: Array
    point: Array
    covariance: Array
    raised: Array


class Referred(NamedTuple):
    """The same solutions, given the beacons.

    Attributes:
        point, covariance: As before. The covariance allows for other pairings by their odds.
        cost: (N,), minus the log-density of the beacons. It is infinite for a solution that agrees with fewer of them
            than another one of its trial does.
        beacon: (N, L), each source's index among the beacons, or NaN.
        check_deg: (N,), the standard deviation with which the data checks their bearings. It is infinite for none.
        unsure: (N,), whether another pairing has fair odds.
    """

    point: Array
    covariance: Array
    cost: Array
    beacon: Array
    check_deg: Array
    unsure: Array

    def take(self, rows: Array) -> "Referred":
        return Referred(*(part[rows] for part in self))

    def flags(self, beacons: tuple[Beacon, ...]) -> dict[str, Array]:
        """What there is to say of each solution, by the keys of ``FINDINGS``."""
        used = np.isfinite(self.beacon).sum(axis=1)
        vouched_for = all(beacon.std_deg is not None for beacon in beacons)
        # An error is noticed for certain only if it passes the gate by as much again.
        may_hide_a_blunder = 2 * GATE * self.check_deg > _BLUNDER_DEG
        return {
            "beacon_missed": used < len(beacons),
            "beacon_unsure": self.unsure,
            "beacon_unchecked": (used > 0) & may_hide_a_blunder & (not vouched_for),
        }


class _Pairings(NamedTuple):
    """H ways to pair the beacons so far with the sources of the solution in ``row``."""

    row: Array
    point: Array
    covariance: Array
    beacon: Array  # (H, L), or _NONE
    misfit: Array  # half the squared misses in standard deviations, with a beacon that is left out at the gate
    cost: Array
    check_deg: Array

    def take(self, rows: Array) -> "_Pairings":
        return _Pairings(*(part[rows] for part in self))


def referred(problem: Problem, solutions: Solutions, mirror: Array | None) -> Referred:
    """The solutions given the problem's beacons. A source may also be its image in a ``mirror`` with this normal."""
    N, L = len(solutions.trial), solutions.point.shape[1] // 3
    size = solutions.covariance.shape[1]
    whole = np.zeros((N, 3 * L, 3 * L))
    whole[:, :size, :size] = np.nan_to_num(solutions.covariance)
    unpaired = np.full((N, L), _NONE)
    pairings = _Pairings(np.arange(N), solutions.point, whole, unpaired, np.zeros(N), np.zeros(N), np.full(N, np.inf))
    for index in range(len(problem.beacons)):
        pairings = _likely(_with_a_beacon(problem, solutions, pairings, index, mirror))

    # The pairing that fits best says how many beacons a trial uses. Those that use as many are its rivals.
    used = (pairings.beacon != _NONE).sum(axis=1)
    trial = solutions.trial[pairings.row]
    by_misfit = np.lexsort((pairings.misfit, trial))
    wanted = used[by_misfit[np.searchsorted(trial[by_misfit], trial)]]
    pairings = pairings._replace(cost=np.where(used == wanted, pairings.cost, np.inf))
    pooled = _pooled(pairings.take(np.lexsort((pairings.cost, pairings.row))), L)
    return pooled._replace(covariance=pooled.covariance[:, :size, :size])


def _with_a_beacon(
    problem: Problem, solutions: Solutions, before: _Pairings, index: int, mirror: Array | None
) -> _Pairings:
    """Each pairing without the beacon of this ``index``, and with it as each source that is still free."""
    beacon = problem.beacons[index]
    L = before.beacon.shape[1]
    free = before.beacon == _NONE
    if beacon.source is not None:
        u, _, tilt = np.split(solutions.point[before.row], 3, axis=1)
        ranks = problem.geometry.chart.degrees(u, tilt)[0].argsort(axis=1).argsort(axis=1)
        free &= ranks == beacon.source
    rows, source = np.nonzero(free)
    paired = before.take(rows)
    own = source[:, None] + L * np.arange(3)
    sight = _Sight.of(problem, beacon, solutions.trial[paired.row], solutions.raised[paired.row], mirror)
    paired = _updated(paired, own, sight)
    paired.beacon[np.arange(len(rows)), source] = index
    left_out = before._replace(misfit=before.misfit + GATE**2 / 2)
    return _Pairings(*map(np.concatenate, zip(left_out, paired, strict=True)))


def _likely(pairings: _Pairings) -> _Pairings:
    """Those of each solution that may yet have fair odds."""
    pairings = pairings.take(np.lexsort((pairings.misfit, pairings.row)))
    first = np.searchsorted(pairings.row, pairings.row)
    within = pairings.misfit <= pairings.misfit[first] - 2 * np.log(RIVAL)
    return pairings.take(within & (np.arange(len(first)) - first < _MOST_PAIRINGS))


def _pooled(pairings: _Pairings, L: int) -> Referred:
    """Each solution's likeliest pairing, with the spread of all about it. They come by solution and by cost."""
    first = np.unique(pairings.row, return_index=True)[1]
    leader = first[pairings.row]
    cost = np.nan_to_num(pairings.cost)
    odds = np.exp(cost[leader] - cost)
    odds *= odds >= RIVAL
    total = np.add.reduceat(odds, first)
    shift = pairings.point - pairings.point[leader]
    shift[:, :L] = wrapped(shift[:, :L])
    spread = pairings.covariance + shift[:, :, None] * shift[:, None]
    best = pairings.take(first)
    return Referred(
        point=best.point,
        covariance=np.add.reduceat(odds[:, None, None] * spread, first) / total[:, None, None],
        cost=best.cost - np.log(total),
        beacon=np.where(best.beacon == _NONE, np.nan, best.beacon),
        check_deg=best.check_deg,
        unsure=1 - 1 / total > RUNNER_UP,
    )


class _Sight(NamedTuple):
    """How H sources would miss a ``beacon``, as seen from the point to which bearings refer.

    That lies a ``step`` (H, 3) back from the middle of the sensors in use.
    """

    problem: Problem
    beacon: Beacon
    step: Array
    raised: Array
    mirror: Array | None

    @classmethod
    def of(cls, problem: Problem, beacon: Beacon, trial: Array, raised: Array, mirror: Array | None) -> "_Sight":
        geometry = problem.geometry
        step = np.zeros(3) if geometry.metric is None else geometry.middle - geometry.metric.origin
        return cls(problem, beacon, np.broadcast_to(step, (len(problem.X), 3))[trial], raised, mirror)

    @property
    def has_elevation(self) -> Array:
        """(H,): where the beacon's elevation is both stated and fitted."""
        return self.raised & (self.beacon.elevation_deg is not None and not self.problem.geometry.paced)

    def misses(self, values: Array) -> Array:
        """(..., H, 2), across and upwards, for ``values`` (..., H, 5).

        Those are a source's u, curvature and tilt, and then the errors of the beacon's two angles in radians.
        """
        u, curvature, tilt, bearing_error, elevation_error = np.moveaxis(values, -1, 0)
        bearing = np.radians(self.beacon.bearing_deg) + bearing_error
        elevation = np.radians(self.beacon.elevation_deg or 0) + elevation_error
        unit = stacked(self.problem.geometry.chart.unit(u, tilt))
        aside = curvature[..., None] * self.step
        towards = (unit + aside) / np.sqrt(1 + np.vecdot(2 * unit + aside, aside))[..., None]
        direct = self._misses_of(towards, bearing, elevation)
        if self.mirror is None:
            return direct
        image = self._misses_of(towards - 2 * (towards @ self.mirror)[..., None] * self.mirror, bearing, elevation)
        return np.where((np.vecdot(image, image) < np.vecdot(direct, direct))[..., None], image, direct)

    def _misses_of(self, towards: Array, bearing: Array, elevation: Array) -> Array:
        chart = self.problem.geometry.chart
        x, y, z = np.moveaxis(towards, -1, 0)
        across = wrapped(np.arctan2(x, y) - bearing)
        if chart.straight:  # without a tilt, lines know only the cone about their axis
            across = np.where(self.raised, across, x - np.sin(bearing) * np.cos(elevation))
        level = np.hypot(x, y)
        upwards = level - np.cos(elevation) if chart.flat else np.arctan2(z, level) - elevation
        return np.stack([across, upwards * self.has_elevation], axis=-1)


def _updated(pairings: _Pairings, own: Array, sight: _Sight) -> _Pairings:
    """Given that the source whose coordinates stand in the places ``own`` (H, 3) is the beacon in ``sight``."""
    rows = np.arange(len(own))[:, None]
    with_own = pairings.covariance[rows, own]  # (H, 3, 3L)
    of_own = pairings.covariance[rows[..., None], own[..., None], own[:, None]]
    start = pairings.point[rows, own]
    stated_variance = np.radians(sight.beacon.std_deg or 0) ** 2
    floor = np.diag([np.radians(EXACT_DEG) ** 2] * 2)
    steps = _STEP * np.eye(5)[:, None]

    moved = np.zeros(start.shape)
    for _ in range(_ITERATIONS):
        values = np.pad(start + moved, ((0, 0), (0, 2)))
        slopes = np.moveaxis(sight.misses(values + steps) - sight.misses(values - steps), 0, -1) / (2 * _STEP)
        by_source, by_beacon = slopes[..., :3], slopes[..., 3:]
        miss = sight.misses(values) - np.vecdot(by_source, moved[:, None])
        noise = stated_variance * by_beacon @ by_beacon.mT + floor
        foreseen = by_source @ of_own @ by_source.mT + noise
        precision = np.linalg.pinv(foreseen, rtol=0, hermitian=True)
        gain = with_own.mT @ by_source.mT @ precision  # (H, 3L, 2)
        shift = -np.vecdot(gain, miss[:, None])
        moved = shift[rows, own]

    # Joseph's form, as the beacon's own variance is what is left of a difference between far larger ones.
    kept = np.tile(np.eye(shift.shape[1]), (len(own), 1, 1))
    kept[rows, :, own] -= (gain @ by_source).mT
    covariance = kept @ pairings.covariance @ kept.mT + gain @ noise @ gain.mT

    squares = np.abs(np.vecdot(miss, np.vecdot(precision, miss[:, None])))
    # Two angles get the misfit at which one alone would be as rare.
    alike = special.ndtri_exp(-squares / 2 - np.log(2)) ** 2
    volume = np.where(sight.has_elevation, np.linalg.det(foreseen), foreseen[:, 0, 0])
    spread = np.sqrt(np.abs(foreseen[:, 0, 0])) / np.maximum(np.abs(by_beacon[:, 0, 0]), _STEP)
    return pairings._replace(
        point=pairings.point + shift,
        covariance=covariance,
        misfit=pairings.misfit + np.where(sight.has_elevation, alike, squares) / 2,
        cost=pairings.cost + (squares + np.log(np.abs(volume) + 1e-300)) / 2,
        check_deg=np.minimum(pairings.check_deg, np.degrees(spread)),
    )
