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

_DIRECTION_SIGMAS, _CURVATURE_SIGMAS = 4, 3  # how far a scan goes to either side
_WIDEST_SCAN = 0.4  # of a subarray's beam
_LEAST_SPREAD = 0.3  # of the whole array's lobe: the standard deviation that any direction is allowed
_MOST_CURVATURES, _MOST_LOBES = 16, 3000  # on either side; and for one source of one candidate, over all of them
_MOST_TILTS, _TILTS_A_LOBE = 48, 2.5
_SHORTLIST = 6
# Log-odds: against a range of a source's own, the most against one such range, and within which rivals are kept.
_OWN_RANGE, _ODD_RANGE, _RIVAL = 4.0, 3.0, 3.5
_MISSED_SHARE, _MISSED_ODDS = 0.2, 10.0  # a source that falls short of a perfect match by both together stays free
# Radians squared: the coarseness of a scan, that of its refinement, and the most that a measured phase is off.
_COARSE, _FINE, _MEASURED = 0.02, 0.002, 0.3


class _Blind(NamedTuple):
    """What free phases tell of each source (N, L): how well its direction, its curvature and its phases are known."""

    std: Array
    curvature: Array
    curvature_std: Array
    phase_variance: Array
    tilt_std: Array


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
    """For each one with free phases, up to ``keep`` whose phases follow the positions and maybe the ``clock``."""
    if not len(at.u):
        return at
    at, blind = _in_order(model, at)
    free_clock = (prediction.prior_variance(model, model.units(at))[:, 0] + blind.phase_variance[:, 0] >= WRAPS) | (
        not clock
    )
    at = at.with_variance(PLACE, model.place_variances).with_variance(COLUMNS[CLOCK], np.inf, free_clock)
    state, origin, score = Filter.stated(model, free_clock), np.arange(len(at.u)), np.zeros(len(at.u))
    for l in range(at.u.shape[1]):
        gradient = _phase_gradient(model, at, l)
        variance = state.variance(gradient) + blind.phase_variance[:, l, None]
        predicted = variance.mean(axis=1) < WRAPS
        seen = at.nuisance[..., PHASES][..., l] - np.vecdot(gradient, at.nuisance[..., PLACE])
        found = _matches(model, at, l, seen, predicted[:, None] / (variance + _COARSE), blind)
        found = found.take(_likeliest(found, origin, score, _SHORTLIST * (3 if at.raised.any() else 1)))
        weights = predicted[:, None] / (variance + _FINE)
        found, turn, left = _refined(model, at, found, seen[found.row], weights[found.row])
        found = _without_repeats(model, at, found) if at.raised.any() else found
        kept = _likeliest(found, origin, score, keep)
        found, turn, left = found.take(kept), turn[kept], left[kept]

        rows = found.row
        at, blind, origin, weights = at.take(rows), _Blind(*(part[rows] for part in blind)), origin[rows], weights[rows]
        score = score[rows] + found.odds + found.match
        # A phase that nothing predicts is fixed all the same if it is the first, or if a neighbour follows from it.
        fixed = predicted[rows] | (prediction.variances(model, model.units(at)[:, l:])[1][:, 0] < SURE)
        fixed = (fixed & (found.match >= -_MISSED_SHARE * weights.sum(axis=1) - _MISSED_ODDS)) | (l == 0)
        at = _fixed(at, l, found.take(fixed), turn[fixed], fixed)
        noise = np.where(fixed, blind.phase_variance[:, l], np.inf)[:, None]
        state, gain = Filter(state.covariance[rows]).after(_phase_gradient(model, at, l), noise)
        at = at.with_nuisance(PLACE, at.nuisance[..., PLACE] + gain * left[..., None])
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
    return at.with_nuisance(COMMON + 2 * l, 0, rows).with_variance(COMMON + 2 * l, 0, rows)


def _likeliest(found: _Matches, origin: Array, score: Array, count: int) -> Array:
    """The indices of the best few matches for each of the candidates that the resolution began with."""
    total = score[found.row] + found.odds + found.match
    order, place = ranks(origin[found.row], -total)
    return order[(place < count) & (total[order] > total[order[np.arange(len(order)) - place]] - _RIVAL)]


def _in_order(model: Model, at: Candidates) -> tuple[Candidates, _Blind]:
    """The sources in the order in which their phases are best predicted, or else are of most help."""
    L, curved = at.u.shape[1], model.problem.near is not False
    any_range = at._replace(curvature_variance=curved / model.aperture[at.trial] ** 2)
    unknowns = Unknowns.of(any_range, [CURVATURE])
    posterior = Posterior(model, any_range, unknowns, linearise(model, any_range, unknowns, None))
    mean, covariance, _ = (part[:, 0] for part in posterior.curvatures())
    std = deviations(covariance) * curved
    phase = np.minimum(np.median(posterior.conditional_variance(PHASES), axis=1), _MEASURED)
    prior, helped = prediction.variances(model, model.units(at))
    order = np.argsort(np.minimum(prior, WRAPS + np.minimum(helped, WRAPS)) + phase, axis=1)
    sky = deviations(posterior.sky)
    parts = sky[:, :L], mean, std, phase, sky[:, -L:] * at.raised[:, None]
    return at.with_sources(order), _Blind(*np.take_along_axis(np.array(parts), order[None], 2))


def _phase_gradient(model: Model, at: Candidates, l: int) -> Array:
    """Each subarray sees a near source in a direction of its own."""
    towards = model.units(at)[:, l, None] - at.curvature[:, l, None, None] * model.places[at.trial]
    return prediction.phase_gradient(model, towards / (np.linalg.norm(towards, axis=-1, keepdims=True) + 1e-300))


def _matches(model: Model, at: Candidates, l: int, seen: Array, weights: Array, blind: _Blind) -> _Matches:
    """Where source l's phases would be those ``seen`` (N, K), within what its free phases allow."""
    N, aperture, told = len(seen), model.aperture[at.trial], weights.any(axis=1)
    step, mean = 2 / aperture**2, blind.curvature[:, l]  # a step turns the array's ends by a quarter of a cycle
    std = np.hypot(blind.curvature_std[:, l], step)
    # The first source is likely to be far, and a later one as near as the first. Else any range will do.
    likely = np.where(told, at.curvature[:, 0] if l else 0, at.curvature[:, l])
    spread = np.hypot(blind.std[:, l], _LEAST_SPREAD / aperture)
    reach = np.minimum(_DIRECTION_SIGMAS * spread, _WIDEST_SCAN / model.length)
    most = np.minimum(_MOST_CURVATURES, _MOST_LOBES // (4 * reach * aperture))
    bent, offset = _steps(
        np.minimum(np.round(_CURVATURE_SIGMAS * std / step), most), told & (blind.curvature_std[:, l] > 0)
    )
    tilted, rise, tilt_odds = _tilts(model, at, l, blind.tilt_std[:, l] * told)
    row, curvature = np.r_[np.arange(N), tilted, bent], np.r_[likely, likely[tilted], mean[bent] + offset * step[bent]]
    odds = -np.minimum(((curvature - mean[row]) / (2 * std[row])) ** 2 / 2, _ODD_RANGE)
    odds += np.r_[np.zeros(N), tilt_odds, np.full(len(bent), -_OWN_RANGE)]

    u, tilt, trial, spread = (
        at.u[row, l],
        at.tilt[row, l] + np.r_[np.zeros(N), rise, 0 * bent],
        at.trial[row],
        spread[row, None],
    )
    values = weights[row] * phasor(seen[row] - _phases(_centres(model, trial, u, tilt, curvature)))
    shift, score = np.zeros((2, len(row), _SHORTLIST))
    for rows, offsets in lobes.scans(model, trial, reach[row]):
        turns = lobes.between_subarrays(model, trial[rows], u[rows], tilt[rows], offsets)
        beam = np.abs(values[rows, None].conj() @ turns)[:, 0]
        shift[rows], score[rows] = lobes.highest(beam - (offsets / spread[rows]) ** 2 / 2, offsets, _SHORTLIST)
    lost = np.isinf(score[:, 0])  # the beam rises to the scan's edge
    shift[lost, 0], score[lost, 0] = 0, np.abs(values[lost].sum(axis=1))
    prior = -((shift / spread) ** 2) / 2
    odds, match = odds[:, None] + prior, score - prior - weights[row].sum(axis=1, keepdims=True)
    which, peak = np.nonzero(np.isfinite(score))
    moved, tilt = _confined(model, trial[which], u[which] + shift[which, peak], tilt[which])
    curvature = lobes.as_bent(model, curvature[which], u[which], moved)
    return _Matches(row[which], moved, tilt, curvature, odds[which, peak], match[which, peak])


def _steps(reach: Array, wanted: Array) -> tuple[Array, Array]:
    """For each ``wanted`` row, that row again and again, with the whole numbers out to its ``reach`` on both sides."""
    count = (2 * reach + 1).astype(int) * wanted
    rows = np.repeat(np.arange(len(count)), count)
    return rows, np.arange(len(rows)) - np.repeat(count.cumsum() - (count + 1) // 2, count)


def _tilts(model: Model, at: Candidates, l: int, std: Array) -> tuple[Array, Array, Array]:
    """The rows, changes of tilt and log-odds that cover a spread ``std`` (N,) as finely as the aperture needs."""
    if not std.any():
        return np.zeros(0, int), np.zeros(0), np.zeros(0)
    chart, aperture = model.geometry.chart, model.aperture[at.trial]
    height = np.ptp(model.places[at.trial] @ stacked(chart.by_tilt(at.u[:, [l]], at.tilt[:, [l]])).mT, axis=(1, 2))
    if chart.straight and not chart.flat:  # the tilt may go right round
        height = np.ptp(model.places[at.trial, :, 1:], axis=1).max(axis=1)
    step, spread = 1 / (_TILTS_A_LOBE * (height + model.length)), np.hypot(std, _LEAST_SPREAD / aperture)
    reach = np.minimum(_DIRECTION_SIGMAS * spread, np.ptp(chart.tilts) / (2 - chart.flat))
    rows, offset = _steps(np.minimum(np.round(reach / step), _MOST_TILTS), std > 0)
    rows, rise = rows[offset != 0], (offset * step[rows])[offset != 0]
    return rows, rise, -((rise / spread[rows]) ** 2) / 2


def _refined(
    model: Model, at: Candidates, found: _Matches, seen: Array, weights: Array
) -> tuple[_Matches, Array, Array]:
    """The matches between the points of the scan, each with its source's own phase and the phases (N, K) left."""
    trial, raised = at.trial[found.row], at.raised[found.row]
    waves, size = _centres(model, trial, found.u, found.tilt, found.curvature), model.aperture[trial]
    left = phasor(seen - _phases(waves))
    turn = np.angle((left * (weights + 1e-9)).sum(axis=1))
    scales = np.array([1 / size, (found.curvature != 0) / size**2, raised / size]).T
    by = [waves.by_direction(), waves.by_curvature(), waves.by_tilt() if raised.any() else np.zeros((1, 1, 1, 1))]
    slopes = np.stack(np.broadcast_arrays(0 * seen + 1, *(one.imag[:, 0, :, 0] for one in by)), axis=1)
    slopes[:, 1:] *= scales[..., None]
    weighted, residual = slopes * weights[:, None], np.angle(left * phasor(-turn)[:, None])[..., None]
    step = np.linalg.solve(weighted @ slopes.mT + np.eye(4) / 10, weighted @ residual)[..., 0]  # within about a lobe
    turn, (du, bend, rise) = turn + step[:, 0], (step[:, 1:] * scales).T
    (u, tilt), curvature = _confined(model, trial, found.u + du, found.tilt + rise), found.curvature + bend
    left = np.angle(phasor(seen - _phases(_centres(model, trial, u, tilt, curvature)) - turn[:, None]))
    match = (weights * (np.cos(left) - 1)).sum(axis=1)
    return found._replace(u=u, tilt=tilt, curvature=curvature, match=match), turn, left


def _without_repeats(model: Model, at: Candidates, found: _Matches) -> _Matches:
    """Neighbouring tilts lead to the same lobe, and its copies would crowd out the rivals."""
    size, total = model.aperture[at.trial[found.row]], found.odds + found.match
    point = np.c_[found.row, found.u * size, found.tilt * size, found.curvature * size**2]
    order = np.argsort(-total, kind="stable")
    first = order[np.unique(np.round(point[order] * [1, 2, 2, 1]), axis=0, return_index=True)[1]]
    return found._replace(odds=assigned(np.full(len(total), -np.inf), first, found.odds[first]))


def _confined(model: Model, trial: Array, u: Array, tilt: Array) -> tuple[Array, Array]:
    u, tilt = model.confined(trial, u[:, None], tilt[:, None])
    return u[:, 0], tilt[:, 0]


def _centres(model: Model, trial: Array, u: Array, tilt: Array, curvature: Array) -> Manifold:
    """A source's wave at the subarrays' centres, where they were said to be."""
    where = u[:, None], curvature[:, None], tilt[:, None] if tilt.any() else None
    return model.geometry.of_centres.manifold(*where, trials=trial, chart=model.geometry.chart)


def _phases(waves: Manifold) -> Array:
    return 2 * np.pi * waves.advance()[:, 0, :, 0]
