"""Splits a time series into frequency bins, block by block, in memory that does not grow with its length.

A cell of time and frequency counts by how far it stands over what came just before, and over its bin's floor. So in a
room the onsets count most, which arrive by the direct path (Huang, Ohnishi and Sugie, "Sound localization in
reverberant environment based on the model of the precedence effect", 1997). A steady signal counts evenly.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from pcdoa.conditioning.onsets import Onsets
from pcdoa.model.checks import Array

_ROWS = 16  # components that a bin keeps
_FLOOR = 0.3  # the quantile of a bin's power that is its floor
_MEMORY = 0.6  # what is left of the past after a hop
_FULL = 10.0  # times the past and the floor: from here on a cell counts fully, however loud it is
_INDEPENDENT = 0.5  # of the cells, under Hann windows that overlap by half
_QUIET = 0.01  # of the first frame's peak power
_FARTHEST_TONE = 8  # bins
_OVER_THE_EDGE = 1.5  # times the reach of the largest eigenvalue of noise, which no bin should pass by chance
_SURE = 0.85  # of a bin's power: one component that holds this is no noise, however few the cells
_FEWEST_BINS = 6
_USUAL_BINS = 128
_APART_BINS = 512  # for subarrays at unknown distances
_MOST_BINS = 1024
# How many cells a bin should have, and must.
_CELLS_A_BIN = 6
_FEWEST_CELLS = 2
# How many times the longest delay a frame should last, and must.
_DELAYS_A_FRAME = 16
_FEWEST_DELAYS = 4
_LARGEST_FRAME = 2**21  # values


class Spectra(NamedTuple):
    """As in ``Bins``, with ``rows`` (F, R, channels). ``centres`` (F,) is where each bin's signal lies, in bins."""

    rows: Array
    centres: Array
    counts: Array
    rest: Array


def frame_for(length: int, width: int, share: float, delay: float, apart: bool) -> int:
    """The samples in a frame, or 0 if there can be too few bins, for a band that is a ``share`` of the sample rate.

    A wave takes ``delay`` samples across the array, or longer if its subarrays stand at unknown distances ``apart``.
    """
    cells = length * share
    needed = delay * share  # bins that would just hold that delay
    wanted = max(_APART_BINS if apart else min(np.sqrt(2 * max(cells, 0)), _USUAL_BINS), _DELAYS_A_FRAME * needed)
    most = max(cells / _CELLS_A_BIN, min(_FEWEST_DELAYS * needed, cells / _FEWEST_CELLS))
    bins = min(wanted, most, _MOST_BINS, share * _LARGEST_FRAME / width)
    return 2 * fft.next_fast_len(int(bins / share / 2), real=True) if bins >= _FEWEST_BINS else 0


def binned(blocks: Iterable[Array], frame: int, bins: Array, onsets: Onsets | None = None) -> Spectra:
    """For blocks (samples, runs, channels), and the indices of neighbouring ``bins`` of a ``frame``.

    The ``onsets`` are offered every frame.
    """
    rows = past = None
    sums = np.zeros((4, len(bins)))
    for plain in _frames(blocks, frame, np.arange(bins[0] - 1, bins[-1] + 2)):
        below, above = plain[:, :-2], plain[:, 2:]
        cells = plain[:, 1:-1] / 2 - (below + above) / 4  # a Hann window
        power = np.vecdot(cells, cells).real
        rises, background, past = _rises(power, past)
        weights = rises / (1 + (rises / _FULL) ** 2) / background
        if onsets is not None:
            onsets.offer(cells, rises)
        # Frequency reassignment (Auger and Flandrin, 1995), so that a tone need not lie in the middle of its bin.
        offsets = np.vecdot(cells, below - above).real / 4
        parts = weights, weights * power, weights**2 * power, weights * offsets
        sums += [part.sum(axis=(0, 2)) for part in parts]
        new = (cells * np.sqrt(weights)[..., None]).swapaxes(0, 1).reshape(len(bins), -1, cells.shape[-1])
        rows = leading(new if rows is None else np.concatenate([rows, new], axis=1))
    assert rows is not None
    weight, energy, noisy, offset = sums + 1e-300
    rest = np.maximum(energy - (np.abs(rows) ** 2).sum(axis=(1, 2)), 0)
    centres = bins + np.clip(offset / energy, -_FARTHEST_TONE, _FARTHEST_TONE)
    return Spectra(rows, centres, _INDEPENDENT * weight * (energy / noisy), rest)


def spread_of(spectra: Spectra) -> float:
    """The standard deviation, in bins, of what stands out from the noise in each; of them all if nothing does."""
    N = spectra.rows.shape[-1]
    counts = spectra.counts
    values = np.linalg.svd(spectra.rows, compute_uv=False) ** 2
    share = values[:, 0] / (values.sum(axis=1) + spectra.rest + 1e-300)
    by_chance = np.minimum((N**-0.5 + _OVER_THE_EDGE * counts**-0.5) ** 2, _SURE)
    weights = counts * np.maximum(share - by_chance, 0)
    weights = weights if weights.any() else counts
    mean = np.average(spectra.centres, weights=weights)
    return float(np.sqrt(np.average((spectra.centres - mean) ** 2, weights=weights)))


def _frames(blocks: Iterable[Array], frame: int, bins: Array) -> Iterator[Array]:
    """The transforms (frames, bins, runs, channels) of frames that overlap by half, without a window."""
    kept = None
    hop = frame // 2
    for block in blocks:
        if kept is None:  # a pulse at the very start gets a frame of its own, unless that would make a step
            level = (np.abs(block[:frame]) ** 2).sum(axis=(1, 2))
            starts_quietly = level[: max(frame // 32, 4)].mean() < _QUIET * level.max()
            kept = np.zeros((hop if starts_quietly else 0, *block.shape[1:]))
        kept = np.concatenate([kept, block])
        if len(kept) >= frame:
            frames = sliding_window_view(kept, frame, axis=0)[::hop]
            if np.iscomplexobj(kept):
                plain = fft.fft(frames)[..., bins % frame]
            else:
                plain = fft.rfft(frames)[..., np.clip(bins, 0, hop)]
            kept = kept[len(frames) * hop :]
            yield np.ascontiguousarray(np.moveaxis(plain, -1, 1))


def _rises(power: Array, past: Array | None) -> tuple[Array, Array, Array]:
    """How far cells (frames, bins, runs) stand over their background, that background, and the new ``past``.

    The past carries the last frame, and the tail before it, to the next block.
    """
    padded = np.pad(power, ((0, 0), (1, 1), (0, 0)), "edge")
    level = (padded[:, :-2] + 2 * power + padded[:, 2:]) / 4
    floor = np.quantile(level, _FLOOR, axis=0) + 1e-9 * level.mean() + 1e-300
    last, tail = (floor, floor) if past is None else past
    background = np.empty(level.shape)
    for at, now in enumerate(level):  # the last frame overlaps this one, and so holds its onset too
        background[at] = floor + tail
        last, tail = now, np.maximum(_MEMORY * tail, last)
    return level / background, background, np.array([last, tail])


def leading(rows: Array) -> Array:
    """At most ``_ROWS`` rows (F, R, channels) with all but the weakest part of the same covariance."""
    _, R, N = rows.shape
    if min(N, _ROWS) >= R:
        return rows
    values, vectors = np.linalg.eigh(rows.mT @ rows.conj() if N <= R else rows @ rows.conj().mT)
    values = np.maximum(values[:, -_ROWS:, None], 0)
    vectors = vectors[..., -_ROWS:].mT
    return np.sqrt(values) * vectors if N <= R else vectors.conj() @ rows
