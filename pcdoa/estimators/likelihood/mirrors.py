"""Chooses each subarray's free phases afresh, since no descent crosses from one of their minima to another."""

from itertools import combinations

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.likelihood.candidates import COLUMNS, PHASES, Candidates
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import GAIN, HEADING

_NEWTON_STEPS = 4  # enough to rank the minima, as the descent finishes the work
_LONGEST_TURN = 1  # radians in one step, or it could leave its minimum
_SLIGHT = 0.1  # of a subarray's beam: a wider spread of headings is real, and more than any mirror makes


def repick_phases(model: Model, at: Candidates, as_drawn: bool) -> Candidates:
    """Give each subarray of the blind candidates the best of several sets of phases.

    A subarray with the wrong ones learns a gain and a heading that hide their misfit, and with those held it would
    keep them for good. So until the search settles, they are judged on the array ``as_drawn``.
    """
    L = at.u.shape[1]
    blind = np.asarray(at.free.all(axis=1))
    if L == 2 and blind.any():  # splitting puts a close pair right
        blind &= model.apart(at)[:, 0, 1] * model.length > CLOSE
    if L == 1 or not blind.any():
        return at
    judged = at
    if as_drawn:
        slightly_turned = at.variance_of(HEADING) * model.length**2 < _SLIGHT**2
        judged = at.with_nuisance(COLUMNS[HEADING], 0, slightly_turned).without(GAIN)
    turns = _best_turns(model, judged.take(blind))
    return at.with_nuisance(PHASES, at.nuisance[blind, :, PHASES] + turns, blind)


def _best_turns(model: Model, at: Candidates) -> Array:
    """(N, K, L): the radians by which to turn each source's phase at each subarray.

    With z = exp(j·turns), a subarray's fit is 2·Re(zᴴ·match) − zᴴ·gram·z. The rivals are the phases as they are, those
    of the least-squares values, and each pair's mirror image.
    """
    L = at.u.shape[1]
    waves = model.response(at).swapaxes(1, 2)
    gram = (waves.conj() @ waves.mT) * (at.s.conj() @ at.s.mT)[:, None]
    match = ((waves.conj() @ model.Y[at.trial].mT) * at.s.conj()[:, None]).sum(axis=-1)
    least_squares = np.angle(solve_ridged(gram, match[..., None])[..., 0])
    mirrored = [_mirrored(gram, i, j) for i, j in combinations(range(L), 2)]
    turns = _refined(np.stack([least_squares, *mirrored]), gram, match)
    turns = np.concatenate([np.zeros_like(turns[:1]), turns])
    z = phasor(turns)
    fit = (z.conj() * (2 * match - np.vecdot(gram.conj(), z[..., None, :]))).real.sum(axis=-1)
    return np.take_along_axis(turns, fit.argmax(axis=0)[None, ..., None], 0)[0]


def _mirrored(gram: Array, i: int, j: int) -> Array:
    """The turns (N, K, L) that mirror two sources about their sum. Close ones then fit a subarray almost as well."""
    ratio = np.sqrt(gram[..., i, i].real / (gram[..., j, j].real + 1e-300))
    relative_phase = np.angle(gram[..., i, j])
    axis = np.angle(ratio + phasor(relative_phase))
    turns = np.zeros(gram.shape[:-1])
    turns[..., i] = 2 * axis
    turns[..., j] = 2 * (axis - relative_phase)
    return turns


def _refined(turns: Array, gram: Array, match: Array) -> Array:
    """The turns (rivals, N, K, L) after some Newton steps, on a Hessian that is kept positive."""
    for _ in range(_NEWTON_STEPS):
        z = phasor(turns)
        unexplained = z.conj() * (match - np.vecdot(gram.conj(), z[..., None, :]))
        hessian = (z.conj()[..., None] * gram * z[..., None, :]).real
        np.einsum("...ii->...i", hessian)[:] += np.abs(unexplained.real) + 1e-9
        step = np.linalg.solve(hessian, unexplained.imag[..., None])[..., 0]
        turns = turns + np.clip(step, -_LONGEST_TURN, _LONGEST_TURN)
    return turns
