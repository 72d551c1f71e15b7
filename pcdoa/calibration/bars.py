"""What a calibration's own errors mean for a later fit.

Errors that differ from subarray to subarray are stated to the fit, as any array's are. Those that look like a change
of direction no fit can see, so they are added to its covariance afterwards. Both grow away from the takes.
"""

from dataclasses import replace
from itertools import combinations, compress
from typing import Any

import numpy as np

from pcdoa.diagnosis.describing import Answer
from pcdoa.estimators.contract import Fit
from pcdoa.model.calibration import PLACE, Calibrated, phases_of, places_of, subarray_means
from pcdoa.model.charts import COMPASS, Chart, stacked
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, FREE_PHASE_DEG, GAIN, HEADING, SENSOR, Spreads
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Measurement

_ANY_PHASE_DEG = 100.0  # a spread from which a phase may be anything
_LOST = 0.5  # wavelengths: an error of place that leaves a subarray's phase free
_WRAPPED = 1.0  # radians: an error of the subarrays' phases from which they no longer steer the answer
_LOOSE = 0.1  # the same, from which a beacon does
_FEWEST_TO_TILT = 4  # subarrays, from which what they share can be told from what each has
_ALIKE = 0.3  # of a spread: a change that is not worth another fit
_RIDGE = 1e-3  # of the information on u: a flat array has none on the tilt of a level wave


def all_round(geometry: Geometry) -> Array:
    """(L, 3): directions that stand for any that a source may have."""
    bearings = np.radians(np.arange(-80, 81, 10) if geometry.straight else np.arange(0, 360, 15))
    elevations = np.radians([0, 45] if geometry.surveyed == 3 else [0])
    return stacked(COMPASS.unit(*(one.ravel() for one in np.meshgrid(bearings, elevations))))


def directions_of(fit: Fit, geometry: Geometry, trial: int = 0) -> Array:
    """(L, 3): towards a trial's sources. One that was not found has NaN."""
    return stacked(Chart(geometry.straight).unit(fit.u[trial], _tilts(fit, trial)))


def _tilts(fit: Fit, trial: int) -> Array:
    return np.zeros(fit.u.shape[1]) if fit.tilt is None else np.nan_to_num(fit.tilt[trial])


def band_of(measurement: Measurement) -> Array:
    """Ratios to the geometry's frequency that stand for a measurement's: their mean, less and plus their spread."""
    if (bins := measurement.bins) is None:
        return np.ones(1)
    weights = (np.abs(bins.X) ** 2).sum(axis=(1, 2, 3)) + 1e-300
    middle = np.average(bins.ratios, weights=weights)
    return middle + np.sqrt(np.average((bins.ratios - middle) ** 2, weights=weights)) * np.array([-1, 1])


def phase_errors(calibrated: Calibrated, draws: Array, towards: Array, ratio: float) -> Array:
    """(S, L, ...), of ``draws`` (S, ..., 5), for waves from (L, 3) at ``ratio`` times the recording's frequency."""
    towards = towards.reshape(len(towards), *[1] * (draws.ndim - 2), 3) * calibrated.scale / calibrated.ratio
    return phases_of(draws[:, None], towards, calibrated.ratio * ratio)


def spreads_for(calibrated: Calibrated, towards: Array, ratios: Array) -> dict[str, Any]:
    """The errors to state for sources at ``towards`` (L, 3), and at some ``ratios`` of the recording's frequency.

    Lengths are in the wavelengths of that frequency. Gains and single sensors' errors are left for the fit to learn.
    """
    array = calibrated.array
    spreads = dict(calibrated.without.spreads)
    spreads |= {kind.name: None for kind in (GAIN, SENSOR) if spreads[kind.name]}
    geometry = calibrated.without.geometry
    if len(array.joined) == 1:
        return spreads
    spreads[HEADING.name] = min(max(_heading_deg(calibrated, towards, ratio) for ratio in ratios), HEADING.limit)
    if geometry.centres is None:
        return spreads
    peers = array.joined if array.joined.any() else ~array.joined
    draws = subarray_means(array.draws, array.built)
    draws = draws - draws[:, peers].mean(axis=1, keepdims=True)
    draws *= np.sqrt(peers.sum() / (peers.sum() - 1))
    clock = max(_rms(phase_errors(calibrated, draws[:, peers], np.zeros((1, 3)), ratio)) for ratio in ratios)
    if array.joined.any():
        places = calibrated.scale * np.sqrt((draws[..., PLACE] ** 2).mean(axis=0))
        places[:, : geometry.surveyed] = places[:, : geometry.surveyed].max(axis=1, keepdims=True)
        places[:, max(geometry.surveyed, 2) :] = 0
        share = max(_share_left(calibrated, draws, places, clock, towards, ratio) for ratio in ratios)
        places = np.where(peers[:, None], share * places, np.maximum(places, _LOST))
        spreads[ALONG.name] = tuple(places[:, 0].tolist())
        spreads[ACROSS.name] = tuple(places[:, 1].tolist()) if geometry.surveyed == 1 else 0.0
        clock_deg = float(np.degrees(np.hypot(share * clock, array.jitter)))
    else:
        clock_deg = max(float(np.degrees(clock)), spreads[CLOCK.name])
    clock_deg = max(clock_deg, calibrated.least_phase_deg)
    return spreads | {CLOCK.name: clock_deg if clock_deg < _ANY_PHASE_DEG else FREE_PHASE_DEG}


def steer_as_one(joined: Array, spreads: Spreads) -> bool:
    """Whether the ``joined`` subarrays (K,) know their phases under these ``spreads``.

    A fit uses the aperture only if all its subarrays do, so the others are then better left out.
    """
    if not joined.any() or not isinstance(spreads[ALONG.name], tuple):
        return False
    places = 2 * np.pi * np.compress(joined, spreads[ALONG.name]).max()
    return bool(np.hypot(places, np.radians(spreads[CLOCK.name])) < _WRAPPED)


def _heading_deg(calibrated: Calibrated, towards: Array, ratio: float) -> float:
    """How far the errors within the subarrays turn their beams, as a standard deviation."""
    built = calibrated.array.built
    sensors = places_of(calibrated.without.geometry.blind, len(built))
    offsets = (sensors - subarray_means(sensors, built)[:, None]) * built[..., None]
    levers = 2 * np.pi * ratio * np.einsum("li,kmi->lkm", np.cross(towards, [0, 0, 1]), offsets)
    pulls = np.vecdot(phase_errors(calibrated, calibrated.array.draws, towards, ratio), levers)
    squares = (pulls**2).mean(axis=0).sum(axis=1) / ((np.vecdot(levers, levers) ** 2).sum(axis=1) + 1e-300)
    return float(np.degrees(np.sqrt(squares.mean())))


def _share_left(
    calibrated: Calibrated, draws: Array, places: Array, clock: float, towards: Array, ratio: float
) -> float:
    """The least factor on independent errors of ``places`` (K, 3) and ``clock`` that covers the true ones.

    Near the takes' directions, a subarray's errors of place and of phase cancel. The factor holds for each source's
    phase, and for the difference between any two.
    """
    joined = calibrated.array.joined
    errors = phase_errors(calibrated, draws[:, joined], towards, ratio)
    if joined.sum() >= _FEWEST_TO_TILT:
        centres = np.asarray(calibrated.without.geometry.centres)[joined]
        levers = np.cross(towards, [0, 0, 1]) @ (centres - centres.mean(axis=0)).T
        levers /= np.linalg.norm(levers, axis=1, keepdims=True) + 1e-300
        errors = errors - np.vecdot(errors, levers)[..., None] * levers
        errors *= np.sqrt((joined.sum() - 1) / (joined.sum() - 2))
    true = np.einsum("slk,smk->lm", errors, errors) / errors[:, 0].size
    steps = 2 * np.pi * ratio * towards * np.sqrt((places[joined] ** 2).mean(axis=0))
    each = np.eye(len(towards))
    views = np.array([*each, *(one - other for one, other in combinations(each, 2))])
    allowed = ((views @ steps) ** 2).sum(axis=1) + (views.sum(axis=1) * clock) ** 2
    return float(np.sqrt(min((np.vecdot(views @ true, views) / (allowed + 1e-18)).max(), 2)))


def _rms(values: Array) -> float:
    return float(np.sqrt((values**2).mean()))


def restated(measurement: Measurement, found: Answer, calibrated: Calibrated, ratio: float) -> Measurement | None:
    """With the errors for the sources that were ``found``, or None if those are about as it has them.

    Its geometry is for ``ratio`` times the recording's stated frequency.
    """
    assert found.fit is not None
    towards = directions_of(found.fit, measurement.geometry)
    towards = towards[np.isfinite(towards[:, 0])]
    if not len(towards):
        return None
    spreads = spreads_for(calibrated, towards, ratio * band_of(found.measurement))
    changed = {**measurement.spreads, HEADING.name: spreads[HEADING.name]}
    in_use = np.asarray(measurement.geometry.used.any(axis=1))
    for kind in (ALONG, ACROSS):
        if isinstance(spread := spreads[kind.name], tuple):
            changed[kind.name] = tuple(ratio * one for one in compress(spread, in_use))
    if measurement.clocks is None:
        changed[CLOCK.name] = spreads[CLOCK.name]
    before, after = (
        [np.min(one[kind.name] or 0) for kind in (ALONG, CLOCK, HEADING)] for one in (measurement.spreads, changed)
    )
    return None if np.allclose(after, before, rtol=_ALIKE) else replace(measurement, spreads=changed)


def widened(fit: Fit, measurement: Measurement, calibrated: Calibrated, ratio: float) -> Fit:
    """With error bars that allow for the calibration's errors. The other arguments are as for ``restated``."""
    if fit.std_u is None or not fit.u.size:
        return fit
    shifts = np.array([_shifts(fit, trial, measurement, calibrated, ratio) for trial in range(len(fit.u))])
    sky = np.einsum("bsla,bsmc->blmac", shifts, shifts) / shifts.shape[1]
    changes: dict[str, Any] = {"std_u": np.sqrt(fit.std_u**2 + np.einsum("bll->bl", sky[..., 0, 0]))}
    if fit.covariance_u is not None:
        changes["covariance_u"] = fit.covariance_u + sky[..., 0, 0]
    if fit.covariance_sky is not None:
        changes["covariance_sky"] = fit.covariance_sky + sky
    if fit.place is not None and fit.place_covariance is not None:
        steps = np.array([_steps(fit, trial, measurement.geometry) for trial in range(len(fit.u))])
        steps = steps * np.linalg.norm(fit.place, axis=-1)[..., None, None]
        changes["place_covariance"] = fit.place_covariance + steps @ np.einsum("bllac->blac", sky) @ steps.mT
    return replace(fit, **changes)


def _steps(fit: Fit, trial: int, geometry: Geometry) -> Array:
    """(L, 3, 2): how the directions change with u, and with the tilt where that was fitted."""
    chart = Chart(geometry.straight)
    u = np.nan_to_num(fit.u[trial])
    tilt = _tilts(fit, trial)
    is_raised = fit.raised is not None and bool(fit.raised[trial])
    return np.stack([stacked(chart.by_u(u, tilt)), stacked(chart.by_tilt(u, tilt)) * is_raised], axis=-1)


def _shifts(fit: Fit, trial: int, measurement: Measurement, calibrated: Calibrated, ratio: float) -> Array:
    """(S, L, 2): how far each draw of the errors would move the sources, in u and in the tilt."""
    assert fit.std_u is not None
    array = calibrated.array
    geometry = measurement.geometry
    used = np.broadcast_to(geometry.used, array.built.shape)
    band = ratio * band_of(measurement)
    middle = float((band**2).sum() / band.sum())  # a higher frequency has more say in a direction
    towards = np.nan_to_num(directions_of(fit, geometry, trial))
    errors = phase_errors(calibrated, array.draws, towards, middle)[..., None]
    points = places_of(calibrated.without.geometry, len(used))
    levers = 2 * np.pi * middle * points @ _steps(fit, trial, geometry)[:, None]

    own_levers = (levers - subarray_means(levers, used)[:, :, None]) * used[..., None]
    inside = np.einsum("lkma,lkmc->lac", own_levers, own_levers)
    pull = np.einsum("lkma,slkm->sla", own_levers, errors[..., 0])
    counts = used.sum(axis=1) * (array.joined if array.joined.any() else 1)
    information = inside
    if np.count_nonzero(counts) > 1 and (clock := _phase_spread(fit, trial)) < _WRAPPED:
        of_centres = subarray_means(levers, used)
        of_centres = of_centres - np.average(of_centres, axis=1, weights=counts, keepdims=True)
        between = np.einsum("lka,k,lkc->lac", of_centres, counts, of_centres)
        # The fit's own bar tells the noise, and so how much say the subarrays' phases had against their insides.
        variance = np.nan_to_num(fit.std_u[trial]) ** 2
        weight = _weight_between(variance * inside[:, 0, 0], variance * between[:, 0, 0], counts.max() * clock**2)
        information = inside + weight[:, None, None] * between
        means = subarray_means(errors, used)[..., 0]
        pull = pull + weight[:, None] * np.einsum("lka,k,slk->sla", of_centres, counts, means)
    ridge = _RIDGE * information[:, :1, :1] * np.diag([0, 1]) + 1e-12 * np.eye(2)
    shifts = np.linalg.solve(information + ridge, pull[..., None])[..., 0]
    if fit.beacon is None or not (is_beacon := np.isfinite(fit.beacon[trial])).any():
        return shifts
    if len(used) > 1 and _phase_spread(fit, trial) > _LOOSE:  # the others' directions then count from the beacons'
        shifts = shifts - shifts[:, is_beacon].mean(axis=1, keepdims=True)
    return shifts * ~is_beacon[:, None]


def _phase_spread(fit: Fit, trial: int) -> float:
    """In radians: what the fit allowed each subarray's phase. It is infinite for a fit that used no positions."""
    if CLOCK.name not in fit.errors or np.any(fit.flags.get("positions_unused", np.zeros(len(fit.u)))[trial]):
        return np.inf
    return float(np.hypot(np.radians(fit.errors[CLOCK.name][trial]), np.pi * fit.errors[ALONG.name][trial]))


def _weight_between(inside: Array, between: Array, clock: float) -> Array:
    """The w = v / (v + ``clock``) for which a sensor's variance v is ``inside`` + w · ``between``."""
    half = (inside + between - clock) / 2
    variance = half + np.sqrt(half**2 + inside * clock)
    return variance / (variance + clock + 1e-300)
