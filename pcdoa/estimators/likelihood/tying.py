"""Ties free phases to the positions, one source after another, as far as the positions foretell them."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.likelihood import foresight, lobes
from pcdoa.estimators.likelihood.candidates import COLUMNS, PHASES, PLACE, Candidates, ranks
from pcdoa.estimators.likelihood.descent import unknowns_of
from pcdoa.estimators.likelihood.foresight import SURE, WRAPS, Filter
from pcdoa.estimators.likelihood.learning import CURVATURE
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK, HEADING
from pcdoa.model.geometry import phasor
from pcdoa.model.waves import Waves

_REACH = 4  # standard deviations
_MOST_CURVATURES = 16  # on either side
_NEAR = 4.0  # log-odds against a range of a source's own. Rivals within less of the best are kept
_MISMATCH = 0.2  # of a perfect match. A source that misses by more stays free
_SCAN_DOUBT, _FINE_DOUBT = 0.02, 0.002  # radians squared: the coarseness of a scan, and of its refinement
_SHORTLIST = 6
_SCAN_BUDGET = 3000  # lobes for one source of one candidate, over all curvatures


class _Blind(NamedTuple):
    """What free phases tell: the covariance of u (N, L, L), and of each source (N, L) its curvature and phases."""

    covariance: Array
    curvature: Array
    curvature_std: Array
    phase_variance: Array

    def take(self, rows: Array) -> "_Blind":
        return _Blind(*(part[rows] for part in self))


class _Matches(NamedTuple):
    """Directions and curvatures for one source of the candidate in ``row``, with their log-odds."""

    row: Array
    u: Array
    curvature: Array
    odds: Array  # by the free phases' fit
    match: Array  # by the phases themselves

    def take(self, rows: Array) -> "_Matches":
        return _Matches(*(part[rows] for part in self))


def tie(model: Model, at: Candidates, keep: int, clock: bool = True) -> Candidates:
    """For each one with free phases, up to ``keep`` whose phases follow the positions and maybe the ``clock``."""
    if not len(at.u):
        return at
    at, blind = _in_order(model, at)
    free_clock = (foresight.alone(model, at.u)[:, 0] + blind.phase_variance[:, 0] >= WRAPS) | (not clock)
    at.variance[:, PLACE] = model.place_variances
    at.variance[free_clock, COLUMNS[CLOCK]] = np.inf
    state, before = Filter.stated(model, free_clock), at.curvature
    origin, score = np.arange(len(before)), np.zeros(len(before))
    for l in range(at.u.shape[1]):
        lever = _lever(model, at, l)
        doubt = state.variance(lever) + blind.phase_variance[:, l, None]
        foretold = doubt.mean(axis=1) < WRAPS
        seen = at.own[..., PHASES][..., l] - np.vecdot(lever, at.own[..., PLACE])
        found = _matches(model, at, l, seen, foretold[:, None] / (doubt + _SCAN_DOUBT), blind)
        found = found.take(_likeliest(found, origin, score, _SHORTLIST))
        weights = foretold[:, None] / (doubt + _FINE_DOUBT)
        found, turn, left = _refined(model, at.trial[found.row], found, seen[found.row], weights[found.row])
        kept = _likeliest(found, origin, score, keep)
        found, turn, left = found.take(kept), turn[kept], left[kept]

        rows = found.row
        at, blind, origin, weights = at.take(rows), blind.take(rows), origin[rows], weights[rows]
        score, u, curvature = score[rows] + found.odds + found.match, found.u, found.curvature
        # A phase that nothing foretells is tied all the same if it is the first, or if a neighbour follows from it.
        tied = foretold[rows] | (foresight.helped(model, at.u[:, l:])[:, 0] < SURE)
        missed = found.match < -_MISMATCH * weights.sum(axis=1) - 10
        state, tied = Filter(state.covariance[rows]), (tied & ~missed) | (l == 0)
        # The later sources share this one's error of direction, so they follow it.
        follow = blind.covariance[:, l] / (blind.covariance[:, l, l] + (0.3 / model.aperture[at.trial]) ** 2)[:, None]
        follow *= (tied & weights.any(axis=1))[:, None]
        at.u[:, l + 1 :] = np.clip(at.u + follow * (u - at.u[:, l])[:, None], *model.field)[:, l + 1 :]
        blind.covariance[:] -= follow[:, None] * blind.covariance[:, l, :, None]
        at.u[tied, l], at.curvature[tied, l] = u[tied], curvature[tied]
        at.s[tied, l] *= phasor(turn[tied, None])
        at.own[..., PHASES][tied, :, l] = at.variance[:, PHASES][tied, l] = 0
        noise = np.where(tied, blind.phase_variance[:, l], np.inf)[:, None]
        state, gain = state.after(_lever(model, at, l), noise)
        at.own[..., PLACE] += gain * left[..., None]

    # A heading must not repeat what a curvature now explains.
    bend = np.average((at.curvature - before[origin]) * np.sqrt(1 - at.u**2), axis=1, weights=at.power)
    at.error(HEADING)[:] += (bend * (at.variance_of(HEADING) > 0))[:, None] * model.places[0][at.trial]
    return at._replace(curvature_variance=(at.curvature**2).mean(axis=1))


def _likeliest(found: _Matches, origin: Array, score: Array, count: int) -> Array:
    """The indices of the best few matches for each of the candidates that ``tie`` began with."""
    total = score[found.row] + found.odds + found.match
    order, place = ranks(origin[found.row], -total)
    return order[(place < count) & (total[order] > total[order[np.arange(len(order)) - place]] - _NEAR + 0.5)]


def _in_order(model: Model, at: Candidates) -> tuple[Candidates, _Blind]:
    """The sources in the order in which their phases are best foretold, or else are of most help."""
    L, curved = at.u.shape[1], model.problem.near is not False
    open_minded = at._replace(curvature_variance=curved / model.aperture[at.trial] ** 2)
    unknowns = unknowns_of(open_minded, [CURVATURE])
    posterior = Posterior(model, open_minded, unknowns, model.linearise(open_minded, unknowns, None))
    mean, covariance, _ = (part[:, 0] for part in posterior.curvatures())
    std = deviations(covariance) * curved
    phase = np.minimum(np.median(posterior.own_variance_alone[..., posterior.places(PHASES)], axis=1), 0.3)
    doubt = np.minimum(foresight.alone(model, at.u), WRAPS + np.minimum(foresight.helped(model, at.u), WRAPS))
    rows, order = np.arange(len(at.u))[:, None], np.argsort(doubt + phase, axis=1)
    covariance = posterior.covariance[:, :L, :L][rows[..., None], order[..., None], order[:, None]]
    return at.with_sources(order), _Blind(covariance, *(part[rows, order] for part in (mean, std, phase)))


def _lever(model: Model, at: Candidates, l: int) -> Array:
    """Each subarray sees a near source in a direction of its own."""
    u, curvature = at.u[:, l, None], at.curvature[:, l, None]
    return foresight.lever(model, np.clip(u - curvature * (1 - u**2) * model.places[0][at.trial], -1, 1))


def _matches(model: Model, at: Candidates, l: int, seen: Array, weights: Array, blind: _Blind) -> _Matches:
    """Where source l's phases would be those ``seen`` (N, K), within what its free phases allow."""
    N, aperture, told = len(seen), model.aperture[at.trial], weights.any(axis=1)
    step, mean = 2 / aperture**2, blind.curvature[:, l]  # a step turns the array's ends by a quarter of a cycle
    std = np.hypot(blind.curvature_std[:, l], step)
    # The first source is likely to be far, and a later one as near as the first. Else any range will do.
    likely = np.where(told, at.curvature[:, 0] if l else 0, at.curvature[:, l])
    spread = np.hypot(np.sqrt(np.abs(blind.covariance[:, l, l])), 0.3 / aperture)
    reach = np.minimum(_REACH * spread, 0.4 / np.ptp(model.eta))
    most = np.minimum(_MOST_CURVATURES, _SCAN_BUDGET // (4 * reach * aperture))
    count = (2 * np.minimum(np.round(3 * std / step), most) + 1).astype(int)
    count *= told & (blind.curvature_std[:, l] > 0)
    others = np.repeat(np.arange(N), count)
    offset = np.arange(len(others)) - np.repeat(count.cumsum() - (count + 1) // 2, count)
    row, curvature = np.r_[np.arange(N), others], np.r_[likely, mean[others] + offset * step[others]]
    odds = -np.minimum(((curvature - mean[row]) / (2 * std[row])) ** 2 / 2, 3) - _NEAR * (np.arange(len(row)) >= N)

    u, trial, spread = at.u[row, l], at.trial[row], spread[row, None]
    values = weights[row] * phasor(seen[row] - _phases(model, trial, u, curvature))
    shift, score = np.zeros((2, len(row), _SHORTLIST))
    for rows, offsets in lobes.scans(model, trial, reach[row]):
        beam = np.abs(values[rows, None] @ lobes.between_subarrays(model, trial[rows], -offsets))[:, 0]
        shift[rows], score[rows] = lobes.highest(beam - (offsets / spread[rows]) ** 2 / 2, offsets, _SHORTLIST)
    lost = np.isinf(score[:, 0])  # the beam rises to the scan's edge
    shift[lost, 0], score[lost, 0] = 0, np.abs(values[lost].sum(axis=1))
    prior = -((shift / spread) ** 2) / 2
    odds, match = odds[:, None] + prior, score - prior - weights[row].sum(axis=1, keepdims=True)
    which, peak = np.nonzero(np.isfinite(score))
    moved = np.clip(u[which] + shift[which, peak], *model.field)
    curvature = lobes.as_bent(curvature[which], u[which], moved)
    return _Matches(row[which], moved, curvature, odds[which, peak], match[which, peak])


def _refined(model: Model, trial: Array, found: _Matches, seen: Array, weights: Array) -> tuple[_Matches, Array, Array]:
    """The matches between the points of the scan, each with its source's own phase and the phases (N, K) left."""
    size = model.aperture[trial]
    x, bend = model.places[0][trial] / size[:, None], ((found.curvature != 0) * (1 - found.u**2))[:, None]
    left = phasor(seen - _phases(model, trial, found.u, found.curvature))
    turn = np.angle((left * (weights + 1e-9)).sum(axis=1))
    slopes = np.stack([np.ones(x.shape), 2 * np.pi * x, -np.pi * bend * x**2], axis=1)
    weighted, residual = slopes * weights[:, None], np.angle(left * phasor(-turn)[:, None])[..., None]
    step = np.linalg.solve(weighted @ slopes.mT + 0.1 * np.eye(3), weighted @ residual)[..., 0]
    u, curvature = np.clip(found.u + step[:, 1] / size, *model.field), found.curvature + step[:, 2] / size**2
    left = np.angle(phasor(seen - _phases(model, trial, u, curvature) - (turn + step[:, 0])[:, None]))
    match = (weights * (np.cos(left) - 1)).sum(axis=1)
    return found._replace(u=u, curvature=curvature, match=match), turn + step[:, 0], left


def _phases(model: Model, trial: Array, u: Array, curvature: Array) -> Array:
    """(N, K): a source's phase at the subarrays' centres, where they were said to be."""
    x, y = (part[trial] for part in model.places)
    return 2 * np.pi * Waves(np.zeros(1), x, y, np.zeros(1), u[:, None], curvature[:, None]).advance()[:, 0, :, 0]
