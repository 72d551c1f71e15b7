"""Starting points that use the positions. Their modes lie λ/D apart, so they come from scans over the aperture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood import lobes, prediction
from pcdoa.estimators.likelihood.candidates import PLACE, Candidates, joined
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.estimators.likelihood.splitting import Isolated
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import GAIN

_REACH = 0.3  # of a subarray's beam: how far a scan goes to either side
_PER_BEAM = 16  # points of the search in which a scan is centred
_SMALL_PHASE = 0.1  # radians squared: errors of place and clock that turn a phase less can be left out of a scan

# The scan for a pair's beat.
_BEAT_POINTS = 6  # in a lobe of the whole array
_UNKNOWN_GAINS = (2 * GAIN.natural) ** 2  # the variance that it assumes where none was stated
_EQUAL_GAINS = 0.05**2  # what it adds to a stated one, as its grid is coarse
_SLOPE_ERROR = 0.02  # of the slopes' power: what a first-order picture of them leaves
_DEPTHS = (0.02, 0.98)  # the least and the most of a beat that a start believes
_RIVAL = 10.0  # log-odds within which a further gap is tried

# The scan for grating lobes.
_GRATING = 0.5  # the height of a side lobe of the whole array from which it may pass for the main one
_NEARER = 0.04  # what that height counts less for each period, so that the nearest lobe wins
_MOST_PERIODS = 5  # past which it counts no less, so that a far lobe is still found
_LOBE_SIGMAS = 6  # how far from the blind fit a lobe may lie


class _Beats(NamedTuple):
    """How a source's power varies: each subarray's ``level`` and ``slope`` (N, K), and their variances (N, 1)."""

    level: Array
    slope: Array
    level_noise: Array
    slope_noise: Array

    @classmethod
    def of(cls, model: Model, isolated: Isolated) -> "_Beats":
        """All against the source's mean power."""
        power = (np.abs(isolated.value) ** 2).mean(axis=1, keepdims=True) + 1e-30
        level = np.abs(isolated.value) ** 2 / power - 1
        slope = -4 * np.pi * isolated.beat.imag / power
        stated = model.stated[GAIN]
        gain_variance = _UNKNOWN_GAINS if stated is None else stated + _EQUAL_GAINS
        level_noise = 4 * gain_variance + 2 * isolated.noise / (model.geometry.counts.mean() * power)
        model_error = _SLOPE_ERROR * (slope**2).mean(axis=1, keepdims=True)
        slope_noise = 2 * isolated.noise / (isolated.leverage * power) + model_error + 1e-30
        return cls(level, slope, level_noise, slope_noise)

    def fitted(self, rows: Array, gap: Array, turn: Array) -> tuple[Array, Array]:
        """In some rows, the least-squares c (N, G) for each gap in u, and the log-odds that it gains.

        ``turn`` (N, K, G) is exp(j2π·gap·x) at the subarrays.
        """
        K = turn.shape[1]
        rate = 2 * np.pi * gap
        level_weight = 1 / self.level_noise[rows]
        slope_weight = 1 / self.slope_noise[rows]
        mean = turn.mean(axis=1)
        twice = (turn**2).sum(axis=1)
        sums = np.stack([self.level[rows], self.slope[rows]], axis=1) @ turn
        # The normal equation is a·c + b·c* = z.
        z = (level_weight * sums[:, 0] + 1j * slope_weight * rate * sums[:, 1]).conj()
        a = K * (level_weight * (1 - np.abs(mean) ** 2) + slope_weight * rate**2) / 2 + 2
        b = (level_weight * (twice - K * mean**2) - slope_weight * rate**2 * twice).conj() / 2
        c = (a * z - b * z.conj()) / np.maximum(a**2 - np.abs(b) ** 2, 1e-12 * a**2)
        return c, (c.conj() * z).real / 2


def by_beats(model: Model, parent: Candidates, count: int) -> Candidates:
    """Each source of a blind fit as a close pair, with up to ``count`` gaps. Its free phases follow the positions.

    Along the array a pair's power beats as 1 + Re(c·exp(j2π·gap·x)). Only gains disturb that, and nothing
    disturbs its slope within a subarray. Neither can tell on which side the weak source is.
    """
    isolated = Isolated.of(model, parent)
    beats = _Beats.of(model, isolated)
    trial = isolated.pair.trial
    u = isolated.pair.u[:, -1]
    tilt = isolated.pair.tilt[:, -1]
    N = len(trial)

    gap = np.zeros((N, count))
    score = np.zeros((N, count))
    for rows, offsets in lobes.scans(model, trial, np.full(N, _REACH / model.length), _BEAT_POINTS):
        offsets = offsets[offsets >= 0]
        turn = lobes.between_subarrays(model, trial[rows], u[rows], tilt[rows], offsets)
        _, explained = beats.fitted(rows, offsets, turn)
        # Outer lobes fit the slopes just as well with a fainter source, and must not crowd out the inner one.
        explained -= 2 * np.log1p(offsets / offsets[1] / _BEAT_POINTS)
        gap[rows], score[rows] = lobes.highest(explained, offsets, count)

    turn = lobes.between_subarrays(model, trial, u, tilt, gap)
    c, _ = beats.fitted(np.arange(N), gap, turn)
    depth = np.clip(np.abs(c), *_DEPTHS)
    modulus = (1 - np.sqrt(1 - depth**2)) / depth  # of the weak source over the strong one
    ratio = (turn * (modulus * phasor(np.angle(c)))[:, None]).mT
    rows, lobe = np.nonzero(score >= score.max(axis=1, keepdims=True) - _RIVAL)
    starts = isolated.take(rows).on_both_sides(model, gap[rows, lobe, None], ratio[rows, lobe], unequal=True)
    return model.with_amplitudes(joined(*starts))


def by_scanning(model: Model, parent: Candidates, count: int) -> Candidates:
    """Each parent with one more source, at the ``count`` highest lobes of the whole array's beam on its residual.

    This is the step of RELAX (Li and Stoica, "Efficient mixed-spectrum estimation", 1996).
    """
    N, L = parent.u.shape
    if not N:
        return parent.with_another(np.zeros(0))
    # The subarrays' own beams say where to scan.
    residual = model.residual(parent)
    search = replace(model.searches[-1 if parent.raised.any() else 0], per_beam=_PER_BEAM)
    peak = search.values(model.beams(residual)).argmax(axis=1)
    grid_u, grid_tilt = search.grid
    child = parent.with_another(grid_u[peak], None if grid_tilt is None else grid_tilt[peak] * parent.raised)
    if L:  # it starts as near as the strongest source
        strongest = parent.curvature[np.arange(N), parent.power.argmax(axis=1)]
        child = child._replace(curvature=np.c_[parent.curvature, strongest])

    residual *= model.response(child)[:, -1, :, None].conj()
    shift = np.zeros((N, count))
    score = np.zeros((N, count))
    for rows, offsets in lobes.scans(model, parent.trial, np.full(N, _REACH / model.length)):
        u = child.u[rows, -1]
        tilt = child.tilt[rows, -1]
        within = lobes.within_subarrays(model, u, tilt, offsets).conj()
        between = lobes.between_subarrays(model, parent.trial[rows], u, tilt, offsets).conj()
        beams = np.einsum("nkrg,nkg->nrg", residual[rows] @ within, between)
        shift[rows], score[rows] = lobes.highest(np.linalg.norm(beams, axis=1), offsets, count)

    rows, lobe = np.nonzero(np.isfinite(score))
    child = child.take(rows)
    child = model.moved(child, np.c_[child.u[:, :-1], child.u[:, -1] + shift[rows, lobe]])
    _, predicted = prediction.predictable(model, child)
    return model.with_amplitudes(child.take(predicted[:, -1]))


def as_drawn(model: Model, at: Candidates) -> Candidates:
    """Without small errors of place and clock, which take up much of a source that is missing beside a strong one."""
    small = prediction.prior_variance(model, model.units(at)).max(axis=1) < _SMALL_PHASE
    return model.with_amplitudes(at.with_nuisance(PLACE, 0, small))


def on_other_lobes(model: Model, at: Candidates, std: Array) -> Candidates:
    """Each source, and all together, moved to the nearest grating lobes that a spread ``std`` (N,) in u leaves open."""
    L = at.u.shape[1]
    reach = np.minimum(_LOBE_SIGMAS * std, CLOSE / model.length)
    shift, height = _side_lobes(model, at, reach)
    rows, lobe = np.nonzero((height > _GRATING) & (shift < reach[:, None]))
    if not len(rows):
        return at.take(rows)
    ways = np.unique(np.r_[np.eye(L), np.ones((1, L))], axis=0)  # which sources move
    ways = np.r_[ways, -ways]
    before = at.take(np.repeat(rows, len(ways)))
    moves = (shift[rows, lobe, None, None] * ways).reshape(-1, L) * ~before.free
    moved = model.moved(before, before.u + moves)
    moved = moved._replace(curvature=lobes.as_bent(model, moved.curvature, before.u, moved.u))
    return model.with_amplitudes(moved.take(moves.any(axis=1)))


def _side_lobes(model: Model, at: Candidates, reach: Array) -> tuple[Array, Array]:
    """The offsets in u (N, 2) of the whole array's two highest side lobes about the first source, and their heights."""
    K = model.Y.shape[1]
    shift = np.zeros((len(at.u), 2))
    height = np.zeros((len(at.u), 2))
    for rows, offsets in lobes.scans(model, at.trial, reach):
        offsets = offsets[offsets >= 0]
        turns = lobes.between_subarrays(model, at.trial[rows], at.u[rows, 0], at.tilt[rows, 0], offsets)
        periods = offsets * model.aperture[at.trial[rows], None] / (K - 1)
        score = np.abs(turns.mean(axis=1)) - _NEARER * np.minimum(periods, _MOST_PERIODS)
        shift[rows], height[rows] = lobes.highest(score, offsets, 2)
    return shift, height
