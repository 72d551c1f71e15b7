"""The one rule by which a fault is named, and mended if it can be: it must beat plain waves by stated odds.

Noise alone names no fault, as nothing in it stands out to be explained. Where a fault wins but another does nearly as
well, the finding says that the cause is unclear.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.excerpt import Excerpt, unit_peak
from pcdoa.conditioning.learning import leaving_out
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.diagnosis.hearing import Heard
from pcdoa.diagnosis.nearness import are_among, as_among
from pcdoa.diagnosis.rivals import NULLS, OF_THE_FILE, RIVALS, Case, Explanation, Rival
from pcdoa.diagnosis.waves import FLOOR, best_waves, fitted_at, grid_of, is_all_explained
from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.model.checks import Array
from pcdoa.model.measurement import Measurement

ODDS = 1000.0  # for a fault, against plain waves
_ODDS_AMONG_FAULTS = 20.0
_MOST_LEFT = 0.35  # of the energy: an explanation that leaves more explains too little to be named
_AGREED = 0.2  # the most that the usual subarray may be left with, where the subarrays vouch for their directions
_ASTRAY = 15  # times what is usually left, which errors of heading alone pass in one subarray of a hundred
_LOST = 0.5  # of the energy: a subarray that is left with more is astray, however noisy the rest are
_OVER_CHANCE = 2  # times what free directions take from a misfit that has nothing to do with them
_WELL_CALIBRATED = 0.04  # of the energy: what sensors that are off by 8° leave
_PARALLAX = 0.01  # of the energy: from what shared plane waves leave a subarray, places are tried
_MOST_CASES = 8  # subarrays
_MOST_ROWS = 8192
_MENDED = ("inverted", "reversed", "odd_channel")
_NOT_AN_ARRAY = ("misread", "coincident")  # what else was found of such channels means nothing
UNCLEAR = "fault_unclear"


class Outcome(NamedTuple):
    """The ``winner`` in one subarray, and whether it is ``clear`` of the other faults."""

    winner: Explanation
    clear: bool


def outcome_of(case: Case, rivals: Sequence[Rival] = RIVALS) -> Outcome | None:
    """None unless a fault wins."""
    plain = case.plain
    own_waves = len(plain.slowness[0]) - (0 if case.known is None else len(case.known))
    sparing = own_waves <= min(case.heard.rank, case.heard.mask.sum() // 2) and case.known is None
    if sparing and is_all_explained(case.heard, plain.left[0, 0]):
        rivals = OF_THE_FILE
    entries = sorted((one for rival in rivals for one in rival(case)), key=lambda one: one.cost)
    faults = [one for one in entries if one.key]
    if not faults or faults[0].left > _MOST_LEFT:
        return None
    winner, *others = faults
    without_a_fault = [plain.cost[0], *(one.cost for one in entries if not one.key)]
    if min(without_a_fault) - winner.cost < np.log(ODDS):
        return None
    if any(one.cost - winner.cost < np.log(ODDS) for null in NULLS for one in null(case)):
        return None
    close = [one for one in others if one.cost - winner.cost < np.log(_ODDS_AMONG_FAULTS)]
    return Outcome(winner, all(_comes_to_the_same(one, winner) for one in close))


def _comes_to_the_same(one: Explanation, other: Explanation) -> bool:
    """For faults of single channels it matters where they lie, and for the others only what they are."""
    if one.sensors is not None and other.sensors is not None:
        return np.array_equal(one.sensors, other.sensors)
    return one.key == other.key


class Outcomes(NamedTuple):
    """The faults that ``won``, under their subarrays.

    The others may have ``vouched`` for the directions there. None can where the sources stand ``among`` them.
    """

    won: dict[int, Outcome]
    vouched: bool = False
    among: bool = False


def outcomes_of(
    heard: Heard, rows: Callable[[], Array | None], stand_among: Callable[[int], bool] = lambda _: False
) -> Outcomes:
    """Each subarray is held against the waves that the others agree on, or else examined alone.

    ``rows`` is as in a ``Case``. ``stand_among`` says whether up to so many sources stand among the subarrays.
    """
    K = len(heard.mask)
    hearing = np.flatnonzero(heard.weights.any(axis=0) & (heard.mask.sum(axis=1) > 2))
    if K == 1 and heard.lasting and not len(hearing):
        return Outcomes(_in_noise(heard, rows))
    if not len(hearing) or (not heard.lasting and (K < 3 or _hear_alike(heard))):
        return Outcomes({})
    among = False
    if len(hearing) > 1 and (grid := grid_of(heard)) is not None:
        shared = best_waves(heard, heard.Y[None], grid)
        (known,), left = shared.slowness, shared.left[0]
        usual = np.quantile(left[hearing], 0.5, method="lower")
        # More waves than signals may only span the scatter of the subarrays' own directions.
        is_spare = len(known) <= heard.rank
        if not is_spare or (left - _OVER_CHANCE * heard.mean(heard.chance))[hearing].max() > _PARALLAX:
            among = stand_among(heard.rank)
        allowed = np.minimum(_ASTRAY * (usual + FLOOR + heard.mean(heard.chance)), _LOST)
        astray = hearing[(left > np.maximum(allowed, _WELL_CALIBRATED))[hearing]]
        sparing = 2 * len(known) < heard.mask.shape[1] or (is_spare and heard.lasting)
        if not among and usual < _AGREED and sparing and len(known) and len(astray):
            worst = astray[np.argsort(-left[astray])[:_MOST_CASES]]
            scatter = _scatter(heard, known, np.setdiff1d(hearing, astray))
            cases = {k: Case(heard.of_subarray(k, own_axes=False), grid, known, scatter) for k in worst.tolist()}
            return Outcomes(_winners(cases), vouched=True)
        if usual < _WELL_CALIBRATED and is_spare:
            return Outcomes({}, among=among)
        hearing = hearing[np.argsort(-left[hearing])]
    return Outcomes(_each_alone(heard, hearing[:_MOST_CASES], rows) if heard.lasting else {}, among=among)


def _winners(cases: dict[int, Case]) -> dict[int, Outcome]:
    return {k: outcome for k, case in cases.items() if (outcome := outcome_of(case))}


def _in_noise(heard: Heard, rows: Callable[[], Array | None]) -> dict[int, Outcome]:
    """For one array that hears nothing, which in a narrow band a file's wrong layout may have caused."""
    if heard.is_wide or (grid := grid_of(heard)) is None:
        return {}
    M = heard.mask.shape[1]
    white = replace(heard, Y=np.eye(M, dtype=complex)[None, None] / np.sqrt(M), weights=np.ones((1, 1)))
    outcome = outcome_of(Case(white, grid, rows=rows), OF_THE_FILE)
    return {0: outcome} if outcome else {}


def _each_alone(heard: Heard, subarrays: Array, rows: Callable[[], Array | None]) -> dict[int, Outcome]:
    """Without others to vouch against a subarray, a fault of the whole array must show in most of them."""
    cases = {}
    for k in subarrays.tolist():
        own = heard.of_subarray(k, own_axes=True)
        if (grid := grid_of(own)) is not None:
            cases[k] = Case(own, grid, rows=rows if len(heard.mask) == 1 else lambda: None)
    won = _winners(cases)
    if 2 * len(won) > len(cases):
        return won
    return {k: outcome for k, outcome in won.items() if outcome.winner.key in _MENDED}


def _scatter(heard: Heard, known: Array, subarrays: Array) -> float:
    """The share of the energy that these ``subarrays`` usually regain with directions of their own, beyond chance."""
    fit = fitted_at(heard, heard.Y[None], known[None])
    information = np.einsum("fk,fkij->kij", heard.weights, fit.information[0])[subarrays]
    pull = np.einsum("fk,fki->ki", heard.weights, fit.pull[0])[subarrays]
    regained = (
        np.vecdot(pull, solve_ridged(information, pull[..., None])[..., 0]) / heard.weights.sum(axis=0)[subarrays]
    )
    rest = heard.mean(fit.energy[0])[subarrays] - regained
    spare = np.maximum(2 * (heard.mask.sum(axis=1)[subarrays] - len(known)) - known.size, 1)
    return float(np.median(regained - _OVER_CHANCE * rest * known.size / spare))


def _hear_alike(heard: Heard) -> bool:
    """Whether the subarrays are alike and one pattern holds nearly all of each, so that none can be astray."""
    if len(heard.points) > 1:
        return False
    (Y,) = heard.Y
    pattern = descending_eigh(np.einsum("kmr,knr->mn", Y, Y.conj()))[1][:, 0]
    return bool((np.abs(pattern.conj() @ Y) ** 2).sum(axis=1).min() > 1 - _WELL_CALIBRATED)


def check_array(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    """The receivers with the faults that win, and with whether the sources stand among the subarrays."""
    receivers = _with_winners(excerpt, receivers)
    return as_among(receivers) if receivers.among else receivers


def _with_winners(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    """One fault may hide another, so a repair is followed by a second contest."""
    for _ in range(2):
        measurement = excerpt.measured(receivers).measurement
        if measurement.bins and excerpt.is_smeared(receivers, whole=False):
            heard = Heard.of_bins(measurement.bins, measurement.geometry)
        else:
            count = measurement.snapshots or len(measurement.X)
            heard = Heard.of_snapshots(excerpt.subspaces(receivers), count, measurement.geometry)
        rows = cache(partial(_rows, excerpt, receivers))
        stand_among = (lambda _: True) if receivers.among else partial(are_among, measurement)
        outcomes, vouched, among = outcomes_of(heard, rows, stand_among)
        receivers = replace(receivers, among=True) if among else receivers
        before = receivers
        receivers = _with_repairs(receivers, measurement, outcomes, vouched)
        if receivers is before or UNCLEAR in receivers.faults:
            return _with_names(receivers, outcomes)
    return receivers


def _with_repairs(
    receivers: Receivers, measurement: Measurement, outcomes: dict[int, Outcome], vouched: bool
) -> Receivers:
    """A subarray whose fault cannot be mended is left out, if the others ``vouched`` against it and can do without.

    Among the subarrays none can vouch, so one is left out if it cannot tell which of its channels is at fault.
    """
    K = measurement.mask.shape[1]
    for k, (winner, clear) in outcomes.items():
        places = np.zeros(measurement.mask.shape, bool)
        places[measurement.mask[:, k], k] = True if winner.sensors is None else winner.sensors
        mendable = winner.sensors is not None or (winner.key == "reversed" and measurement.mask[:, k].all())
        done = receivers.places(*_MENDED)
        again = done is not None and bool((measurement.in_use(done) & places).any())
        is_outweighed = vouched or (receivers.among and mendable)
        if is_outweighed and K > 2 and not (mendable and clear and not again):
            receivers = leaving_out(receivers, measurement, "odd_subarray", np.arange(K) == k)
        elif mendable and not again:
            receivers = receivers.with_fault(winner.key, measurement.as_built(places, False))
            receivers = receivers if clear else receivers.with_fault(UNCLEAR)
    return receivers


def _with_names(receivers: Receivers, outcomes: dict[int, Outcome]) -> Receivers:
    """With the fault that was not mended, and that won in most subarrays."""
    named = [(winner if clear else winner._replace(key=UNCLEAR, detail="")) for winner, clear in outcomes.values()]
    named = [one for one in named if one.key not in _MENDED]
    if not named:
        return receivers
    ((key, _),) = Counter(one.key for one in named).most_common(1)
    receivers = Receivers() if key in _NOT_AN_ARRAY else receivers
    return receivers.with_fault(key, detail=next(one.detail for one in named if one.key == key))


def _rows(excerpt: Excerpt, receivers: Receivers) -> Array | None:
    """A single array's first samples (T, M̄), if they are snapshots as they stand and no channel is missing."""
    capture = excerpt.capture
    series = capture.series
    if series.real or capture.band or capture.snapshots or receivers.lost is not None:
        return None
    rows = series.padded(0, min(series.length, max(_MOST_ROWS // series.runs, 1))).reshape(-1, series.channels)
    rows = capture.cut(capture.signed(np.nan_to_num(rows, posinf=0, neginf=0)) * capture.factors)[..., 0]
    complete = (
        len(rows) >= FEWEST
        and rows.any(axis=0).all()
        and rows.shape[1] == excerpt.measured(receivers).measurement.X.shape[1]
    )
    return np.ascontiguousarray(unit_peak(rows)) if complete else None
