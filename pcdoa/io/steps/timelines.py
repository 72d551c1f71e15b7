"""Lays the pieces of a seismic channel on the instants that all channels share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcdoa.io.traces import Trace
from pcdoa.model.checks import Array
from pcdoa.model.series import BLOCK_VALUES

PASSED = 0.4  # of the rate: interpolation is good to 60 dB up to this frequency
_REACH = 16  # samples to either side, of the interpolating kernel
_KAISER = 8.0
_PHASES = 4096  # fractions of a sample that are told apart
_ON_TIME = 1e-3  # of a sample: so small a shift is left
_AGREE = 0.1  # of a channel's level, by which two pieces may differ where they overlap


class Clock(NamedTuple):
    """So many instants, ``length``, at a ``rate`` in Hz from ``start_ns``."""

    start_ns: int
    rate: float
    length: int

    def span(self, trace: Trace) -> tuple[int, int]:
        """The instants that a trace covers. Each of its samples reaches halfway to the next."""
        ends = np.array([-0.5, trace.length - 0.5]) / trace.rate + (trace.start_ns - self.start_ns) / 1e9
        first, stop = np.clip(np.ceil(ends * self.rate - _ON_TIME), 0, self.length)
        return int(first), int(stop)

    def places(self, trace: Trace, instants: Array) -> Array:
        """Where some instants fall among a trace's samples."""
        return ((self.start_ns - trace.start_ns) / 1e9 + instants / self.rate) * trace.rate

    def fits(self, trace: Trace) -> bool:
        """Whether the trace has its samples at these instants."""
        ends = np.array(self.span(trace))
        shifts = self.places(trace, ends) - ends
        return bool(np.abs(shifts - np.round(shifts[0])).max() < _ON_TIME)


def laid_on(clock: Clock, pieces: Sequence[tuple[Trace, Array]]) -> Array:
    """(length,), less its mean. It is NaN where there is no piece, and where two disagree."""
    line = np.full(clock.length, np.nan, np.float32)
    disputed = np.zeros(clock.length, bool)
    for trace, samples in pieces:
        first, stop = clock.span(trace)
        if first == stop:
            continue
        values, there = _at(clock, trace, samples, first, stop), line[first:stop]
        both = np.isfinite(there) & np.isfinite(values)
        if both.any() and np.abs(there - values)[both].mean() > _AGREE * np.nanstd(values):
            disputed[first:stop] |= both
        np.copyto(there, values, where=np.isnan(there))
    line[disputed | np.isinf(line)] = np.nan
    return line - np.float32(np.nanmean(line, dtype=float)) if np.isfinite(line).any() else line


def _at(clock: Clock, trace: Trace, samples: Array, first: int, stop: int) -> Array:
    """By a windowed sinc, which also keeps a faster trace's high frequencies from folding down."""
    if clock.fits(trace):
        start = round(float(clock.places(trace, np.array(first))))
        return samples[np.arange(start, start + stop - first).clip(0, len(samples) - 1)]
    stride = max(trace.rate / clock.rate, 1)
    reach, phases = math.ceil(_REACH * stride), math.ceil(_PHASES / stride)
    places = np.round(clock.places(trace, np.arange(first, stop)) * phases).astype(int)
    whole, fraction = np.divmod(places, phases)
    met, fraction = np.unique(fraction, return_inverse=True)
    lags = np.arange(-reach, reach + 1) - met[:, None] / phases
    kernels = np.sinc(lags / stride) * np.i0(_KAISER * np.sqrt(1 - (lags / (reach + 1)) ** 2))
    kernels /= kernels.sum(axis=1, keepdims=True)
    windows = sliding_window_view(np.pad(samples, reach + 1, "reflect", reflect_type="odd"), 2 * reach + 1)
    whole = (whole + 1).clip(0, len(windows) - 1)
    size = BLOCK_VALUES // (2 * reach + 1) + 1
    blocks = (np.s_[start : start + size] for start in range(0, len(whole), size))
    return np.concatenate([np.vecdot(windows[whole[block]], kernels[fraction[block]]) for block in blocks])


def faded(gaps: Array, ramp: float) -> Array:
    """Weights (T,) that are 0 in the ``gaps``, and rise to 1 over a ``ramp`` of samples on either side.

    A sharp edge would be a click at every station at once, and so a source overhead.
    """
    instants = np.arange(len(gaps), dtype=float)
    since = instants - np.maximum.accumulate(np.where(gaps, instants, -np.inf))
    until = np.minimum.accumulate(np.where(gaps, instants, np.inf)[::-1])[::-1] - instants
    return (np.sin(np.pi / 2 * (np.minimum(since, until) / ramp).clip(0, 1)) ** 2).astype(np.float32)
