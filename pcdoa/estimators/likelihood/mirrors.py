"""Chooses each subarray's free phases afresh, since no descent crosses from one of their minima to another."""

from itertools import combinations

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.likelihood.candidates import COLUMNS, PHASES, Candidates
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import GAIN, HEADING

_NEWTON_STEPS = 4
_SLIGHT = 0.1  # of a subarray's beam: a wider spread of headings is real, and more than any mirror makes


def repick_phases(model: Model, at: Candidates, as_drawn: bool) -> Candidates:
    """Give each subarray of the blind candidates the best of several sets of phases.

    A subarray with the wrong ones learns a gain and a heading that hide their misfit, and with those held it would
    keep them for good. So until the search settles, they are judged on the array ``as_drawn``.
    """
    blind, L = np.asarray(at.free.all(axis=1)), at.u.shape[1]
    if L == 2 and blind.any():  # splitting puts a close pair right
        blind &= model.apart(at)[:, 0, 1] * model.length > CLOSE
    if L == 1 or not blind.any():
        return at
    drawn = at.with_nuisance(COLUMNS[HEADING], 0, at.variance_of(HEADING) * model.length**2 < _SLIGHT**2).without(GAIN)
    turns = _best_turns(model, (drawn if as_drawn else at).take(blind))
    return at.with_nuisance(PHASES, at.nuisance[blind, :, PHASES] + turns, blind)


def _best_turns(model: Model, at: Candidates) -> Array:
    """Two close sources fit a subarray almost as well when mirrored about their sum."""
    L, waves = at.u.shape[1], model.response(at).swapaxes(1, 2)
    gram = (waves.conj() @ waves.mT) * (at.s.conj() @ at.s.mT)[:, None]
    match = ((waves.conj() @ model.Y[at.trial].mT) * at.s.conj()[:, None]).sum(axis=-1)
    options = [np.angle(solve_ridged(gram, match[..., None])[..., 0])]
    for i, j in combinations(range(L), 2):
        mirrored, size = np.zeros(match.shape), np.sqrt(gram[..., i, i].real / (gram[..., j, j].real + 1e-300))
        relative = np.angle(gram[..., i, j])
        axis = np.angle(size + phasor(relative))
        mirrored[..., i], mirrored[..., j] = 2 * axis, 2 * (axis - relative)
        options.append(mirrored)
    turns = np.stack(options)
    for _ in range(_NEWTON_STEPS):
        unit = phasor(turns)
        pull = unit.conj() * (match - np.vecdot(gram.conj(), unit[..., None, :]))
        hessian = (unit.conj()[..., None] * gram * unit[..., None, :]).real
        np.einsum("...ii->...i", hessian)[:] += np.abs(pull.real) + 1e-9
        turns = turns + np.clip(np.linalg.solve(hessian, pull.imag[..., None])[..., 0], -1, 1)
    turns = np.concatenate([np.zeros_like(turns[:1]), turns])
    unit = phasor(turns)
    fit = (unit.conj() * (2 * match - np.vecdot(gram.conj(), unit[..., None, :]))).real.sum(axis=-1)
    return np.take_along_axis(turns, fit.argmax(axis=0)[None, ..., None], 0)[0]
