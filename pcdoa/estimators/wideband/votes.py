"""Finds and counts talkers by the votes of the frames.

A frame's onsets add up to a beam, and the frame votes for the talker that stands highest in it. A talker wins some
frames by a clear margin, since the others pause. An echo wins hardly any, since it sounds only with its source.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.wideband.cells import Cells
from pcdoa.estimators.wideband.local import Support
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.scanning import grid_of
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.checks import Array

# Wavelengths. A shorter array gets the grid of one as long, as its talkers lie well within a beam of each other.
_FINEST = 2.0
_POINTS_A_BEAM = 20  # of a line's grid
# Values at a time, which bounds the memory.
_CHUNK = 2_000_000
# Standard deviations of a frame's lead that chance could give. Only the rest of it counts.
_BY_CHANCE = 1.0
# The sum of those rests, in standard deviations, that a talker needs.
_LEAST_SIGMAS = 3.0
# That sum over an even share of what the talkers stand out by: from which one is a trace, is counted, and is clear.
_LEADS = (0.032, 0.05, 0.075)
# Frames that must share the votes. A few pulses have no turns to take, and their echoes have frames to themselves.
_QUORUM = 10
# Of the variance of the lead between two talkers: what a steady drift must explain for them to be one who moves.
_DRIFT = 0.5


class Elected(NamedTuple):
    """Some talkers' directions in a ``field``, and the ``support`` for the one that has the least."""

    field: Wavefield
    support: Support


class Ballot:
    """The beams of the frames of some ``cells``, over a grid of directions."""

    def __init__(self, cells: Cells):
        self._cells = cells
        self._grid = _grid(cells.model)
        self._beams, self._weights = _beams(cells, self._grid)

    @property
    def has_a_quorum(self) -> bool:
        """Whether enough frames have something to say."""
        heights = np.ptp(self._beams, axis=1).astype(float)
        return bool(heights.sum() ** 2 > _QUORUM * (heights @ heights))

    def elections(self, lasting: Wavefield) -> Iterator[Elected]:
        """Of one talker, and then of one more each time, beside some ``lasting`` sources that need no votes.

        The talkers come in the order of the frames that they win.
        """
        of_lasting = np.einsum("ft,ftl->tl", self._weights, self._cells.matches(lasting))
        beams = np.maximum(self._beams, of_lasting.max(axis=1, initial=0, keepdims=True), dtype=np.float32)
        chosen: list[int] = []
        while True:
            chosen.append(_best_beside(beams, chosen))
            for talker in range(len(chosen)):  # the earlier ones may have stood between two
                chosen[talker] = _best_beside(beams, chosen[:talker] + chosen[talker + 1 :])
            heights = beams[:, chosen].max(axis=1) - self._beams.mean(axis=1)
            won = np.bincount(self._beams[:, chosen].argmax(axis=1), heights, len(chosen))
            field = self._grid.take(np.array(chosen)[np.argsort(-won)])
            weighted = self._weights[..., None] * self._cells.matches(field.joined(lasting))
            support = _support(weighted, field.count, heights.sum())
            if support > Support.TRACE and _one_moves(
                weighted.sum(axis=0)[:, : field.count], self._weights.sum(axis=0)
            ):
                support = Support.TRACE
            yield Elected(field, support)


def _grid(model: WideModel) -> Wavefield:
    length = max(model.geometry.length * model.top, _FINEST)
    if model.geometry.straight:
        low, high = model.problem.field
        return Wavefield.far(np.linspace(low, high, int(_POINTS_A_BEAM * length * (high - low)) + 2))
    finer = model.bins._replace(ratios=np.full(1, length / model.geometry.length))
    return grid_of(replace(model, bins=finer), model.problem.elevations[-1])


def _beams(cells: Cells, grid: Wavefield) -> tuple[Array, Array]:
    """Each frame's weighted matches (T, G) with a grid's directions, and those weights (F, T).

    A match is the product of the cell's covariance with the wave's, so one product of matrices sums over the bins.
    A cell that matches all directions alike says nothing, and has no weight.
    """
    F, M, T = cells.units.shape
    of_cells = _covariances(cells.units.astype(np.complex64))
    size = max(_CHUNK // (F * M**2), 1)
    waves = cells.waves(grid, np.float32)
    usual = waves @ waves.conj().mT / grid.count
    weights = cells.onsets * (1 - np.vecdot(cells.units.mT, (usual @ cells.units).mT).real)
    weighted = (of_cells * weights[:, None].astype(np.float32)).reshape(-1, T).T
    parts = (_covariances(waves[..., start : start + size]) for start in range(0, grid.count, size))
    return np.concatenate([weighted @ part.reshape(F * M**2, -1) for part in parts], axis=1), weights


def _covariances(columns: Array) -> Array:
    """(F, M², C) for columns (F, M, C): real numbers whose dot product is the squared one of two columns."""
    first, second = np.triu_indices(columns.shape[1], 1)
    between = columns[:, first] * columns[:, second].conj() * 2**0.5
    return np.concatenate([np.abs(columns) ** 2, between.real, between.imag], axis=1)


def _best_beside(beams: Array, others: list[int]) -> int:
    """The direction that adds most, where each frame takes the best of it and the ``others``."""
    taken = beams[:, others].max(axis=1, initial=0, keepdims=True)
    return int(np.maximum(beams, taken).sum(axis=0).argmax())


def _support(weighted: Array, talkers: int, standing_out: float) -> Support:
    """For the first so many ``talkers`` of L sources with ``weighted`` matches (F, T, L).

    It rests on the lead of each over the runner-up, in the frames that it wins.
    """
    L = weighted.shape[-1]
    if L == 1:
        return Support.CLEAR
    ranks = np.argsort(weighted.sum(axis=0), axis=1)
    second, first = np.moveaxis(np.take_along_axis(weighted, ranks[None, :, -2:], axis=2), -1, 0)
    deviations = np.linalg.norm(first - second, axis=0) + 1e-300
    sigmas = np.maximum((first - second).sum(axis=0) / deviations - _BY_CHANCE, 0)
    winners = ranks[:, -1]
    if np.bincount(winners, sigmas, L)[:talkers].min() < _LEAST_SIGMAS:
        return Support.ABSENT
    lead = np.bincount(winners, sigmas * deviations, L)[:talkers].min() / (standing_out / talkers)
    return Support(Support.ECHO + int(np.searchsorted(_LEADS, lead)))


def _one_moves(beams: Array, weights: Array) -> bool:
    """Whether two talkers are one who moves, by their ``beams`` (T, L) in frames of these ``weights`` (T,).

    The lead then passes from one to the other by degrees. Between two who speak in turn it passes in a step.
    """
    winners = beams.argmax(axis=1)
    for first, second in combinations(range(beams.shape[1]), 2):
        frames = np.flatnonzero(np.isin(winners, (first, second)) & (weights > 0))
        if len(frames) < _QUORUM:
            continue
        shares = weights[frames] / weights[frames].sum()
        leads = (beams[frames, first] - beams[frames, second]) / weights[frames]
        leads -= shares @ leads
        times = frames - shares @ frames
        by_a_drift = (shares @ (leads * times)) ** 2 / (shares @ times**2)
        before = shares.cumsum()[:-1]
        by_a_step = ((shares * leads).cumsum()[:-1] ** 2 / (before * (1 - before) + 1e-12)).max()
        if by_a_drift > max(by_a_step, _DRIFT * shares @ leads**2):
            return True
    return False
