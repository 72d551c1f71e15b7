"""Resolves the 2π ambiguities of free phases against the positions, as far as those predict the phases.

It takes one source after another, the best predicted first, and each narrows the subarrays' errors for the next:
integer bootstrapping (Teunissen, "Success probability of integer GPS ambiguity rounding and bootstrapping", 1998).
"""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.likelihood import lobes, prediction
from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON, PHASES, PLACE, Candidates, assigned, ranks
from pcdoa.estimators.likelihood.jacobian import CURVATURE, Unknowns, linearise
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.estimators.likelihood.prediction import SURE, WRAPS, Filter
from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import CLOCK
from pcdoa.model.manifold import Manifold

# The scans.
_DIRECTION_SIGMAS = 4  # how far one goes to either side, in direction and in tilt
_CURVATURE_SIGMAS = 3  # the same in curvature, where each step costs a scan of its own
_WIDEST_SCAN = 0.4  # of a subarray's beam
_LEAST_SPREAD = 0.3  # of the whole array's lobe: the standard deviation that any direction is allowed
_TILTS_A_LOBE = 2.5  # enough for the refinement to find the peak
_MOST_TILTS = 48  # on either side, to bound the work
_MOST_CURVATURES = 16  # the same
_MOST_LOBES = 3000  # for one source of one candidate, over all its curvatures
_SHORTLIST = 6  # peaks that are refined
_RAISED_SHORTLIST = 18  # the same with tilts, whose neighbours repeat a peak

# Log-odds.
_OWN_RANGE = 4.0  # against a source with a range of its own
_ODD_RANGE = 3.0  # the most against one such range
_RIVAL = 3.5  # within which a rival match is kept
# A source that falls short of a perfect match by both of these together stays free.
_MISSED_SHARE = 0.2  # of the perfect match
_MISSED_ODDS = 10.0

# Variances of a phase, in radians squared.
_COARSE = 0.02  # what a scan's grid adds
_FINE = 0.002  # what its refinement leaves
_MEASURED = 0.3  # the most that a measured one is taken to have


class _Blind(NamedTuple):
    """What free phases tell of each source (N, L): how well its direction, its curvature and its phases are known."""

    std: Array
    curvature: Array
    curvature_std: Array
    phase_variance: Array
    tilt_std: Array

    def take(self, rows: Array) -> "_Blind":
        return _Blind(*(part[rows] for part in self))


class _Matches(NamedTuple):
    """Directions and curvatures for one source of the candidate in ``row``, with their log-odds."""

    row: Array
    u: Array
    tilt: Array
    curvature: Array
    odds: Array  # by the free phases' fit
    match: Array  # by the phases themselves

    def take(self, rows: Array) -> "_Matches":
        return _Matches(*(part[rows] for part in self))


def resolve_ambiguities(model: Model, at: Candidates, keep: int, clock: bool = True) -> Candidates:
    """Candidates whose phases follow the positions, from some whose phases are free.

    Parameters
    ----------
    keep
        How many each may lead to.
    clock
        Whether to believe the stated clock, where it predicts a phase. Otherwise each subarray's is free.
    """
    N, L = at.u.shape
    if not N:
        return at
    at, blind = _in_order(model, at)
    first_variance = prediction.prior_variance(model, model.units(at))[:, 0] + blind.phase_variance[:, 0]
    free_clock = (first_variance >= WRAPS) | (not clock)
    at = at.with_variance(PLACE, model.place_variances).with_variance(COLUMNS[CLOCK], np.inf, free_clock)
    state = Filter.stated(model, free_clock)
    origin = np.arange(N)  # the candidate from which each row came
    score = np.zeros(N)  # its log-odds so far
    for l in range(L):
        gradient = _phase_gradient(model, at, l)
        variance = state.variance(gradient) + blind.phase_variance[:, l, None]
        predicted = variance.mean(axis=1) < WRAPS
        # The source's phases, less what the errors that are known so far have added.
        seen = at.nuisance[..., PHASES][..., l] - np.vecdot(gradient, at.nuisance[..., PLACE])

        found = _matches(model, at, l, seen, predicted[:, None] / (variance + _COARSE), blind)
        found = found.take(_likeliest(found, origin, score, _RAISED_SHORTLIST if at.raised.any() else _SHORTLIST))
        weights = predicted[:, None] / (variance + _FINE)
        found, turn, left = _refined(model, at, found, seen[found.row], weights[found.row])
        if at.raised.any():
            found = _without_repeats(model, at, found)
        kept = _likeliest(found, origin, score, keep)
        found = found.take(kept)

        # Each match that is kept goes on as a candidate of its own.
        rows = found.row
        at = at.take(rows)
        blind = blind.take(rows)
        origin = origin[rows]
        score = score[rows] + found.odds + found.match
        # A phase that nothing predicts is fixed all the same if it is the first, or if a neighbour follows from it.
        _, given_a_neighbour = prediction.variances(model, model.units(at)[:, l:])
        useful = predicted[rows] | (given_a_neighbour[:, 0] < SURE)
        matches = found.match >= -_MISSED_SHARE * weights[rows].sum(axis=1) - _MISSED_ODDS
        fixed = (useful & matches) | (l == 0)
        at = _fixed(at, l, found.take(fixed), turn[kept][fixed], fixed)

        noise = np.where(fixed, blind.phase_variance[:, l], np.inf)[:, None]
        state, gain = Filter(state.covariance[rows]).after(_phase_gradient(model, at, l), noise)
        at = at.with_nuisance(PLACE, at.nuisance[..., PLACE] + gain * left[kept][..., None])
    return at._replace(curvature_variance=(at.curvature**2).mean(axis=1))


def _fixed(at: Candidates, l: int, found: _Matches, turn: Array, rows: Array) -> Candidates:
    """In some rows, source l stands where it was ``found``, and its phases follow the positions."""
    values = {
        "u": found.u,
        "tilt": found.tilt,
        "curvature": found.curvature,
        "s": at.s[rows, l] * phasor(turn[:, None]),
    }
    at = at._replace(**{name: assigned(getattr(at, name), np.s_[rows, l], new) for name, new in values.items()})
    phase_column = COMMON + 2 * l
    return at.with_nuisance(phase_column, 0, rows).with_variance(phase_column, 0, rows)


def _likeliest(found: _Matches, origin: Array, score: Array, count: int) -> Array:
    """The indices of the best few matches for each of the candidates that the resolution began with."""
    total = score[found.row] + found.odds + found.match
    order, place = ranks(origin[found.row], -total)
    leaders = order[np.arange(len(order)) - place]
    return order[(place < count) & (total[order] > total[leaders] - _RIVAL)]


def _in_order(model: Model, at: Candidates) -> tuple[Candidates, _Blind]:
    """The sources in the order in which their phases are best predicted, or else are of most help."""
    L = at.u.shape[1]
    curved = model.problem.near is not False
    any_range = at._replace(curvature_variance=curved / model.aperture[at.trial] ** 2)
    unknowns = Unknowns.of(any_range, [CURVATURE])
    posterior = Posterior(model, any_range, unknowns, linearise(model, any_range, unknowns, None))
    curvatures = posterior.curvatures()
    sky = deviations(posterior.sky)
    blind = _Blind(
        std=sky[:, :L],
        curvature=curvatures.mean[:, 0],
        curvature_std=deviations(curvatures.covariance[:, 0]) * curved,
        phase_variance=np.minimum(np.median(posterior.conditional_variance(PHASES), axis=1), _MEASURED),
        tilt_std=sky[:, -L:] * at.raised[:, None],
    )
    prior, helped = prediction.variances(model, model.units(at))
    uncertainty = np.minimum(prior, WRAPS + np.minimum(helped, WRAPS)) + blind.phase_variance
    order = np.argsort(uncertainty, axis=1)
    return at.with_sources(order), _Blind(*(np.take_along_axis(part, order, 1) for part in blind))


def _phase_gradient(model: Model, at: Candidates, l: int) -> Array:
    """(N, K, 4): how source l's phases turn with the errors. Each subarray sees a near source in its own direction."""
    towards = model.units(at)[:, l, None] - at.curvature[:, l, None, None] * model.places[at.trial]
    return prediction.phase_gradient(model, towards / (np.linalg.norm(towards, axis=-1, keepdims=True) + 1e-300))


def _matches(model: Model, at: Candidates, l: int, seen: Array, weights: Array, blind: _Blind) -> _Matches:
    """Where source l's phases would be those ``seen`` (N, K), within what its free phases allow.

    ``weights`` (N, K) are the phases' inverse variances, and zero where nothing predicts them.
    """
    spread = np.hypot(blind.std[:, l], _LEAST_SPREAD / model.aperture[at.trial])
    reach = np.minimum(_DIRECTION_SIGMAS * spread, _WIDEST_SCAN / model.length)
    row, tilt, curvature, odds = _lines_to_scan(model, at, l, blind, reach, np.asarray(weights.any(axis=1)))
    u = at.u[row, l]
    trial = at.trial[row]
    spread = spread[row, None]

    values = weights[row] * phasor(seen[row] - _phases(_centres(model, trial, u, tilt, curvature)))
    shift = np.zeros((len(row), _SHORTLIST))
    score = np.zeros((len(row), _SHORTLIST))
    for rows, offsets in lobes.scans(model, trial, reach[row]):
        turns = lobes.between_subarrays(model, trial[rows], u[rows], tilt[rows], offsets)
        beam = np.abs(values[rows, None].conj() @ turns)[:, 0]
        shift[rows], score[rows] = lobes.highest(beam - (offsets / spread[rows]) ** 2 / 2, offsets, _SHORTLIST)
    no_peak = np.isinf(score[:, 0])  # the beam rises to the scan's edge, so the source stays
    shift[no_peak, 0] = 0
    score[no_peak, 0] = np.abs(values[no_peak].sum(axis=1))

    prior = -((shift / spread) ** 2) / 2
    odds = odds[:, None] + prior
    match = score - prior - weights[row].sum(axis=1, keepdims=True)
    line, peak = np.nonzero(np.isfinite(score))
    moved, tilt = _confined(model, trial[line], u[line] + shift[line, peak], tilt[line])
    curvature = lobes.as_bent(model, curvature[line], u[line], moved)
    return _Matches(row[line], moved, tilt, curvature, odds[line, peak], match[line, peak])


def _lines_to_scan(
    model: Model, at: Candidates, l: int, blind: _Blind, reach: Array, predicted: Array
) -> tuple[Array, Array, Array, Array]:
    """The tilts and curvatures at which to scan source l over u, out to its ``reach`` (N,).

    Every candidate has its likeliest ones. One whose phases are ``predicted`` (N,) also has other tilts with that
    curvature, and other curvatures with that tilt.

    Returns
    -------
    row, tilt, curvature, odds
        For each scan: its candidate, where it runs, and the log-odds of that by the free phases.
    """
    N = len(at.u)
    aperture = model.aperture[at.trial]
    step = 2 / aperture**2  # in curvature: it turns the array's ends by a quarter of a cycle
    mean = blind.curvature[:, l]
    std = np.hypot(blind.curvature_std[:, l], step)
    # The first source is likely to be far, and a later one as near as the first. Else any range will do.
    likely = np.where(predicted, at.curvature[:, 0] if l else 0, at.curvature[:, l])
    affordable = np.minimum(_MOST_CURVATURES, _MOST_LOBES // (4 * reach * aperture))
    wanted = np.round(_CURVATURE_SIGMAS * std / step)
    bent, steps = _steps(np.minimum(wanted, affordable), predicted & (blind.curvature_std[:, l] > 0))
    tilted, rise, tilt_odds = _tilts(model, at, l, blind.tilt_std[:, l] * predicted)

    row = np.r_[np.arange(N), tilted, bent]
    tilt = at.tilt[row, l] + np.r_[np.zeros(N), rise, np.zeros(len(bent))]
    curvature = np.r_[likely, likely[tilted], mean[bent] + steps * step[bent]]
    odds = -np.minimum(((curvature - mean[row]) / (2 * std[row])) ** 2 / 2, _ODD_RANGE)
    odds += np.r_[np.zeros(N), tilt_odds, np.full(len(bent), -_OWN_RANGE)]
    return row, tilt, curvature, odds


def _steps(reach: Array, wanted: Array) -> tuple[Array, Array]:
    """For each ``wanted`` row, that row again and again, with the whole numbers out to its ``reach`` on both sides."""
    count = (2 * reach + 1).astype(int) * wanted
    rows = np.repeat(np.arange(len(count)), count)
    middles = count.cumsum() - (count + 1) // 2
    return rows, np.arange(len(rows)) - np.repeat(middles, count)


def _tilts(model: Model, at: Candidates, l: int, std: Array) -> tuple[Array, Array, Array]:
    """The rows, changes of tilt and log-odds that cover a spread ``std`` (N,) as finely as the aperture needs."""
    if not std.any():
        return np.zeros(0, int), np.zeros(0), np.zeros(0)
    chart = model.geometry.chart
    places = model.places[at.trial]
    if chart.straight and not chart.flat:  # the tilt may go right round
        height = np.ptp(places[..., 1:], axis=1).max(axis=1)
    else:
        upwards = stacked(chart.by_tilt(at.u[:, [l]], at.tilt[:, [l]]))
        height = np.ptp(places @ upwards.mT, axis=(1, 2))
    step = 1 / (_TILTS_A_LOBE * (height + model.length))
    spread = np.hypot(std, _LEAST_SPREAD / model.aperture[at.trial])
    widest = np.ptp(chart.tilts) if chart.flat else np.ptp(chart.tilts) / 2
    reach = np.minimum(_DIRECTION_SIGMAS * spread, widest)
    rows, steps = _steps(np.minimum(np.round(reach / step), _MOST_TILTS), std > 0)
    moved = steps != 0
    rows = rows[moved]
    rise = steps[moved] * step[rows]
    return rows, rise, -((rise / spread[rows]) ** 2) / 2


def _refined(
    model: Model, at: Candidates, found: _Matches, seen: Array, weights: Array
) -> tuple[_Matches, Array, Array]:
    """The matches between the points of the scan, by one Gauss–Newton step on the phases ``seen`` (N, K).

    Returns
    -------
    found
    turn : (N,)
        The source's own phase, in radians.
    left : (N, K)
        The phases that the match does not explain.
    """
    trial = at.trial[found.row]
    raised = at.raised[found.row]
    aperture = model.aperture[trial]
    waves = _centres(model, trial, found.u, found.tilt, found.curvature)
    mismatch = phasor(seen - _phases(waves))
    turn = np.angle((mismatch * (weights + 1e-9)).sum(axis=1))
    residual = np.angle(mismatch * phasor(-turn)[:, None])[..., None]

    # The unknowns are the turn, then u, curvature and tilt in lobes. A scale of zero holds one still.
    scales = np.array([1 / aperture, (found.curvature != 0) / aperture**2, raised / aperture]).T
    by_tilt = waves.by_tilt() if raised.any() else np.zeros((1, 1, 1, 1))
    derivatives = [one.imag[:, 0, :, 0] for one in (waves.by_direction(), waves.by_curvature(), by_tilt)]
    slopes = np.stack(np.broadcast_arrays(np.ones(seen.shape), *derivatives), axis=1)
    slopes[:, 1:] *= scales[..., None]
    weighted = slopes * weights[:, None]
    ridge = np.eye(4) / 10  # keeps the step within about a lobe
    step = np.linalg.solve(weighted @ slopes.mT + ridge, weighted @ residual)[..., 0]

    turn = turn + step[:, 0]
    shift, bend, rise = (step[:, 1:] * scales).T
    u, tilt = _confined(model, trial, found.u + shift, found.tilt + rise)
    curvature = found.curvature + bend
    left = np.angle(phasor(seen - _phases(_centres(model, trial, u, tilt, curvature)) - turn[:, None]))
    match = (weights * (np.cos(left) - 1)).sum(axis=1)
    return found._replace(u=u, tilt=tilt, curvature=curvature, match=match), turn, left


def _without_repeats(model: Model, at: Candidates, found: _Matches) -> _Matches:
    """Neighbouring tilts lead to the same lobe, and its copies would crowd out the rivals."""
    aperture = model.aperture[at.trial[found.row]]
    in_lobes = np.c_[found.row, found.u * aperture, found.tilt * aperture, found.curvature * aperture**2]
    cells = np.round(in_lobes * [1, 2, 2, 1])  # half a lobe wide in direction
    order = np.argsort(-(found.odds + found.match), kind="stable")
    _, firsts = np.unique(cells[order], axis=0, return_index=True)
    kept = order[firsts]
    return found._replace(odds=assigned(np.full(len(order), -np.inf), kept, found.odds[kept]))


def _confined(model: Model, trial: Array, u: Array, tilt: Array) -> tuple[Array, Array]:
    """``Model.confined`` for one source (N,)."""
    u, tilt = model.confined(trial, u[:, None], tilt[:, None])
    return u[:, 0], tilt[:, 0]


def _centres(model: Model, trial: Array, u: Array, tilt: Array, curvature: Array) -> Manifold:
    """A source's wave at the subarrays' centres, where they were said to be."""
    tilts = tilt[:, None] if tilt.any() else None
    centres = model.geometry.of_centres
    return centres.manifold(u[:, None], curvature[:, None], tilts, trials=trial, chart=model.geometry.chart)


def _phases(waves: Manifold) -> Array:
    """(N, K), in radians, of what ``_centres`` gives."""
    return 2 * np.pi * waves.advance()[:, 0, :, 0]
