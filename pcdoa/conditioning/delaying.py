"""Moves each channel of a series in time and in frequency, block by block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.series import Series

MARGIN = 256  # samples to each side, from which a value between two is interpolated
END = 4  # samples at either end of a recording, which cannot be interpolated well
_RIM = 0.04  # cycles a sample
_SLIP = 0.02  # samples by which a growing delay may be off before it is renewed
_SHORTEST_CHUNK, _LONGEST_CHUNK = 16, 2**20  # samples between such renewals


class Shifts(NamedTuple):
    """For each channel: its delay in samples at sample 0, that delay's growth with each sample, and its frequency
    offset in cycles a sample.
    """

    delays: Array
    drifts: Array
    offsets: Array

    def span(self, start: int, stop: int) -> tuple[float, float]:
        """The least and the greatest delay between two samples of the recording."""
        ends = self.delays + np.outer([start, stop], self.drifts)
        return float(ends.min()), float(ends.max())


def shifted(values: Array, delay: float, faded: bool = False) -> Array:
    """What comes ``delay`` samples later along the first axis, with zeros past the ends.

    Near half the sample rate, a value between two samples depends on ever so many. That rim can be ``faded`` out.
    """
    whole = round(delay)
    length = len(values)
    if delay != whole or faded:
        frequencies = fft.fftfreq(fft.next_fast_len(length + 64))
        response = phasor(2 * np.pi * frequencies * (delay - whole))
        if faded:
            response *= np.sin(np.pi / 2 * np.minimum((0.5 - np.abs(frequencies)) / _RIM, 1)) ** 2
        spectra = fft.fft(values, len(frequencies), axis=0)
        moved = fft.ifft(spectra * response.reshape(-1, *[1] * (values.ndim - 1)), axis=0)[:length]
        values = moved if np.iscomplexobj(values) else moved.real
    result = np.roll(values, -whole, axis=0)
    result[slice(length - whole, None) if whole > 0 else slice(-whole)] = 0
    return result


def undone(series: Series, shifts: Shifts) -> Series:
    """The series with those shifts taken out. It keeps its length, but means nothing where a channel has no samples."""
    kinds, kind_of = np.unique(np.transpose(shifts), axis=0, return_inverse=True)
    between = bool((shifts.delays % 1).any() or shifts.drifts.any())
    steady = _SLIP / (np.abs(shifts.drifts).max() + 1e-12)
    chunk = int(np.clip(steady, _SHORTEST_CHUNK, _LONGEST_CHUNK))

    def read(start: int, stop: int) -> Array:
        stop = max(min(stop, series.length), start)
        least, most = shifts.span(series.first + start, series.first + stop)
        low = start + int(least) - MARGIN - 2
        source = series.padded(low, stop + int(most) + MARGIN + 2)
        _mirror_ends(source, -low, series.length - low)
        block = np.empty((stop - start, *source.shape[1:]), source.dtype)
        for kind, (delay, drift, offset) in enumerate(kinds):
            channels = np.flatnonzero(kind_of == kind)
            for begin in range(start, stop, chunk):
                end = min(begin + chunk, stop)
                late = delay + drift * (series.first + (begin + end) / 2)
                whole = round(late)
                times = np.arange(begin + whole - MARGIN, end + whole + MARGIN)
                part = source[times[0] - low : times[-1] + 1 - low][..., channels]
                if offset:
                    part *= phasor(-2 * np.pi * offset * (series.first + times))[:, None, None]
                block[begin - start : end - start, :, channels] = shifted(part, late - whole, between)[MARGIN:-MARGIN]
        return block

    return replace(series, read=read)


def _mirror_ends(padded: Array, start: int, stop: int) -> None:
    """Continue the samples from ``start`` to ``stop`` by their fading mirror image, as a step would ring."""
    for inside, outside in (
        (padded[max(start, 0) :], padded[: max(start, 0)][::-1]),
        (padded[:stop][::-1], padded[stop:]),
    ):
        length = min(len(inside), len(outside), MARGIN // 4)
        outside[:length] = inside[:length] * np.cos(np.linspace(0, np.pi / 2, length))[:, None, None] ** 2
