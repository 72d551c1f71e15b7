"""Starting points that use the positions. Their modes lie λ/D apart, so they come from scans over the aperture."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.likelihood import lobes, prediction
from pcdoa.estimators.likelihood.candidates import PLACE, Candidates, joined
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.estimators.likelihood.splitting import Isolated
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import GAIN

_REACH = 0.3  # of a subarray's beam: how far a scan goes to either side
_UNKNOWN_GAINS = (2 * GAIN.natural) ** 2
_EQUAL_GAINS = 0.05**2  # what a scan assumes even then, as its grid is coarse
_SMALL_PHASE = 0.1  # radians squared
_GRATING = 0.5  # the height of a side lobe of the whole array from which it may pass for the main one
_NEARER = 0.04  # what that height counts less for each of the first five periods, so that the nearest lobe wins
_LOBE_SIGMAS = 6  # how far from the blind fit a lobe may lie
_SLOPE_ERROR = 0.02  # of the slopes' power: what a first-order picture of them leaves
_DEPTHS = 0.02, 0.98  # the least and the most of a beat that a start believes
_RIVAL = 10.0  # log-odds within which a further gap is tried


def by_beats(model: Model, parent: Candidates, count: int) -> Candidates:
    """Each source of a blind fit as a close pair, whose phases are still free but follow the positions.

    Along the array a pair's power beats as 1 + Re(c·exp(j2π·gap·x)). Only gains disturb that, and nothing
    disturbs its slope within a subarray. Neither can tell on which side the weak source is.
    """
    one = Isolated.of(model, parent)
    origin = one.pair.u[:, -1], one.pair.tilt[:, -1]
    trial, power = one.pair.trial, (np.abs(one.value) ** 2).mean(axis=1, keepdims=True) + 1e-30
    level, slope = np.abs(one.value) ** 2 / power - 1, -4 * np.pi * one.beat.imag / power
    gains = _UNKNOWN_GAINS if (stated := model.stated[GAIN]) is None else stated + _EQUAL_GAINS
    level_noise = 4 * gains + 2 * one.noise / (model.geometry.counts.mean() * power)
    slope_noise = 2 * one.noise / (one.leverage * power) + _SLOPE_ERROR * (slope**2).mean(axis=1, keepdims=True) + 1e-30

    def fitted(rows: Array, gap: Array, turn: Array) -> tuple[Array, Array]:
        """The least-squares c for each gap, and what it explains; ``turn`` (N, K, G) is exp(j2π·gap·x)."""
        K, rate, by_level, by_slope = turn.shape[1], 2 * np.pi * gap, 1 / level_noise[rows], 1 / slope_noise[rows]
        mean, twice = turn.mean(axis=1), (turn**2).sum(axis=1)
        sums = np.stack([level[rows], slope[rows]], axis=1) @ turn
        # The normal equation is a·c + b·c* = z.
        z = (by_level * sums[:, 0] + 1j * by_slope * rate * sums[:, 1]).conj()
        a = K * (by_level * (1 - np.abs(mean) ** 2) + by_slope * rate**2) / 2 + 2
        b = (by_level * (twice - K * mean**2) - by_slope * rate**2 * twice).conj() / 2
        c = (a * z - b * z.conj()) / np.maximum(a**2 - np.abs(b) ** 2, 1e-12 * a**2)
        return c, (c.conj() * z).real / 2

    gap, score, per_lobe = np.zeros((len(trial), count)), np.zeros((len(trial), count)), 6
    for rows, offsets in lobes.scans(model, trial, np.full(len(trial), _REACH / model.length), per_lobe):
        offsets = offsets[offsets >= 0]
        turn = lobes.between_subarrays(model, trial[rows], origin[0][rows], origin[1][rows], offsets)
        explained = fitted(rows, offsets, turn)[1]
        # Outer lobes fit the slopes just as well with a fainter source, and must not crowd out the inner one.
        explained -= 2 * np.log1p(offsets / offsets[1] / per_lobe)
        gap[rows], score[rows] = lobes.highest(explained, offsets, count)
    turn = lobes.between_subarrays(model, trial, *origin, gap)
    c = fitted(np.arange(len(trial)), gap, turn)[0]
    depth = np.clip(np.abs(c), *_DEPTHS)
    ratio = (turn * ((1 - np.sqrt(1 - depth**2)) / depth * phasor(np.angle(c)))[:, None]).mT
    rows, lobe = np.nonzero(score >= score.max(axis=1, keepdims=True) - _RIVAL)
    one = Isolated(one.pair.take(rows), *(part[rows] for part in one[1:]))
    starts = one.on_both_sides(model, gap[rows, lobe, None], ratio[rows, lobe], unequal=True)
    return model.with_amplitudes(joined(*starts))


def by_scanning(model: Model, parent: Candidates, count: int) -> Candidates:
    """Each parent with one more source, at each of the highest lobes of the whole array's beam on its residual.

    This is the step of RELAX (Li and Stoica, "Efficient mixed-spectrum estimation", 1996).
    """
    N, L = parent.u.shape
    if not N:
        return parent.with_another(np.zeros(0))
    rest = model.residual(parent)
    search = replace(model.searches[-1 if parent.raised.any() else 0], per_beam=16)
    peak, (u, tilt) = search.values(model.beams(rest)).argmax(axis=1), search.grid
    child = parent.with_another(u[peak], None if tilt is None else tilt[peak] * parent.raised)
    if L:
        strongest = parent.curvature[np.arange(N), parent.power.argmax(axis=1)]
        child = child._replace(curvature=np.c_[parent.curvature, strongest])
    rest *= model.response(child)[:, -1, :, None].conj()
    shift, score = np.zeros((N, count)), np.zeros((N, count))
    for rows, offsets in lobes.scans(model, parent.trial, np.full(N, _REACH / model.length)):
        move = child.u[rows, -1], child.tilt[rows, -1], offsets
        between = lobes.between_subarrays(model, parent.trial[rows], *move).conj()
        beams = np.einsum("nkrg,nkg->nrg", rest[rows] @ lobes.within_subarrays(model, *move).conj(), between)
        shift[rows], score[rows] = lobes.highest(np.linalg.norm(beams, axis=1), offsets, count)
    rows, lobe = np.nonzero(np.isfinite(score))
    child = child.take(rows)
    child = model.moved(child, np.c_[child.u[:, :-1], child.u[:, -1] + shift[rows, lobe]])
    return model.with_amplitudes(child.take(prediction.predictable(model, child)[1][:, -1]))


def as_drawn(model: Model, at: Candidates) -> Candidates:
    """Without small errors of place and clock, which take up much of a source that is missing beside a strong one."""
    small = prediction.prior_variance(model, model.units(at)).max(axis=1) < _SMALL_PHASE
    return model.with_amplitudes(at.with_nuisance(PLACE, 0, small))


def on_other_lobes(model: Model, at: Candidates, std: Array) -> Candidates:
    """Each source, and all together, moved to the nearest grating lobes that a spread ``std`` (N,) in u leaves open."""
    (N, L), reach = at.u.shape, np.minimum(_LOBE_SIGMAS * std, CLOSE / model.length)
    shift, height = np.zeros((N, 2)), np.zeros((N, 2))
    for rows, offsets in lobes.scans(model, at.trial, reach):
        offsets = offsets[offsets >= 0]
        factor = np.abs(
            lobes.between_subarrays(model, at.trial[rows], at.u[rows, 0], at.tilt[rows, 0], offsets).mean(axis=1)
        )
        nearer = _NEARER * np.minimum(offsets * model.aperture[at.trial[rows], None] / (model.Y.shape[1] - 1), 5)
        shift[rows], height[rows] = lobes.highest(factor - nearer, offsets, 2)
    rows, lobe = np.nonzero((height > _GRATING) & (shift < reach[:, None]))
    if not len(rows):
        return at.take(rows)
    ways = np.unique(np.r_[np.eye(L), np.ones((1, L))], axis=0)
    moved = at.take(np.repeat(rows, 2 * len(ways)))
    moves = (shift[rows, lobe, None, None] * np.r_[ways, -ways]).reshape(-1, L) * ~moved.free
    u, moved = moved.u, model.moved(moved, moved.u + moves)
    moved = moved._replace(curvature=lobes.as_bent(model, moved.curvature, u, moved.u))
    return model.with_amplitudes(moved.take(moves.any(axis=1)))
