"""A recording's conditioned samples in overlapping blocks, as the cells that a filter weighs, and back again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from pcdoa.conditioning import applying
from pcdoa.conditioning.receivers import Receivers
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.measurement import Measurement
from pcdoa.model.schedule import Span

_BLOCK_VALUES = 2**19
_LARGEST_BLOCK = 2**22  # values, for a narrow band or a long delay
_SHORTEST_BLOCK = 64  # samples
_MARGINS = 8  # to a block. One at each end holds the filter's delays and its ringing, and is dropped.
_BAND_BINS = 512  # that a band should have, so that its edges can be both soft and narrow
_EDGE_BINS = 16  # over which the filter fades outside the band, so that it has rung out within a margin
_WIDEST_EDGE = 0.03  # of the band
_SHORTEST_GAP = 4  # samples that a late subarray must miss for the others to get a filter of their own
_TAPERED = 0.25  # of a block that is only measured


class Cells(NamedTuple):
    """``X`` (F, R, K, M̄) has R values of every sensor at each of F ``frequencies``.

    Those are in cycles a sample. Where each snapshot has a carrier of its own, they are those carriers' ratios.
    """

    X: Array
    frequencies: Array


@dataclass(frozen=True)
class Blocks:
    """A ``span`` of a capture, with the channels of a ``measurement`` and all that its ``receivers`` did undone.

    The filter may move a channel by a ``delay`` of so many samples. An ``excerpt`` is the part that is loudest.
    """

    capture: Capture
    receivers: Receivers
    measurement: Measurement
    span: Span
    excerpt: Span
    delay: float = 0.0

    @property
    def hopping(self) -> bool:
        """Whether the band is wide because the carrier changes, so that the cells are the snapshots themselves."""
        bins = self.measurement.bins
        return self.capture.carriers is not None and bins is not None and len(bins.ratios) > 1

    @cached_property
    def _repaired(self) -> applying.Repaired:
        return applying.repaired(self.capture, self.receivers)

    @cached_property
    def _level(self) -> tuple[Array | float, float]:
        """The channels' offsets, and the peak by which the samples are divided so that no square overflows."""
        samples = self._repaired.series.padded(*self.excerpt)
        peak = float(np.abs(samples).max()) or 1.0
        has_offsets = self.capture.centred or self.capture.series.real
        return peak * (samples / peak).mean(axis=(0, 1)) if has_offsets else 0.0, peak

    @property
    def peak(self) -> float:
        """What the samples are divided by, to make the cells."""
        return self._level[1]

    @cached_property
    def size(self) -> int:
        """The samples in a block, with its margins."""
        series = self.capture.series
        low, high = self._band
        wanted = max(_BAND_BINS / (high - low), 2 * _MARGINS * self.delay)
        size = max(min(wanted, _LARGEST_BLOCK / series.width), _BLOCK_VALUES / series.width, _SHORTEST_BLOCK)
        length = self.span[1] - self.span[0]
        enough = max(length * _MARGINS / (_MARGINS - 2), 2 * _MARGINS * self.delay) + _MARGINS
        return fft.next_fast_len(int(min(size, enough)), real=True)

    @property
    def _band(self) -> tuple[float, float]:
        """In cycles a sample."""
        if self.capture.band is None:
            return -0.5, 0.5
        low, high = np.divide(self.capture.band, float(self.capture.rate or 1))
        return low, high

    def in_the_first_subarrays_time(self) -> "Blocks":
        """For spans that were given in the time in which the receivers were learned. The recording's ends stay."""
        length = self.capture.series.length
        late = round(self._repaired.late)
        start, stop = (at if at in (0, length) else min(max(at + late, 0), length) for at in self.span)
        first, last = np.clip(np.add(self.excerpt, late), [0, 1], [length - 1, length]).tolist()
        return replace(self, span=(start, stop), excerpt=(first, last))

    def stretches(self, delay: float) -> Iterator[tuple["Blocks", Array]]:
        """The span in parts, each with the subarrays (K,) that recorded it. One that is late misses an end.

        They are for a filter that moves channels by a ``delay`` of so many samples.
        """
        length = self.capture.series.length
        used = np.asarray(self.measurement.geometry.used.any(axis=1))
        lags: Array = np.zeros(len(used), int)
        if clocks := self.receivers.clocks:
            lags = (clocks.delays - self._repaired.late * clocks.joined).round().astype(int)
        lags = np.where(np.abs(lags) < _SHORTEST_GAP, 0, lags)[used]
        edges = np.unique(np.clip([*self.span, *-lags, *length - lags], *self.span)).tolist()
        for start, stop in pairwise(edges):
            part = replace(self, span=(start, stop), delay=delay)
            vars(part)["_level"] = self._level  # which need not be measured again
            yield part, (start + lags >= 0) & (stop + lags <= length)

    def of_excerpt(self) -> Cells:
        """One transform of the excerpt. Its ends are faded, since a late subarray heard other moments there."""
        start, stop = self.excerpt
        size = fft.next_fast_len(stop - start, real=True)
        return self._cells(start, stop, size, signal.windows.tukey(stop - start + 2, _TAPERED)[1:-1])

    def of_excerpt_as_it_is(self) -> Cells:
        """The same with no fading and no padding, so that it can be taken back to time."""
        start, stop = self.excerpt
        return self._cells(start, stop, stop - start)

    def tapered(self) -> Iterator[Cells]:
        """All the span, for measuring. The cells have the frequencies of those that are ``plain``."""
        for start, stop in self._parts():
            yield self._cells(start, stop, self.size, signal.windows.tukey(stop - start + 2, _TAPERED)[1:-1])

    def plain(self) -> Iterator[tuple[Span, Cells]]:
        """All the span, for filtering: each part of it, with the cells of that part and of its margins."""
        for start, stop in self._parts():
            first = start - self._margin
            yield (start, stop), self._cells(first, stop if self.hopping else first + self.size, self.size)

    def in_time(self, part: Span, values: Array) -> Array:
        """The samples (T, runs, L) of a ``part``, from filtered ``values`` (F, R, L) of its plain cells.

        They are in the recording's own scale and sign convention.
        """
        series = self.capture.series
        length = part[1] - part[0]
        values = self.capture.signed(values) * self.peak
        if self.hopping:
            return values.reshape(length, series.runs, -1)
        bins, fade = self._bins(self.size)
        spectrum = np.zeros((self.size // 2 + 1 if series.real else self.size, *values.shape[1:]), complex)
        spectrum[bins] = values * fade[:, None, None]
        samples = (fft.irfft if series.real else fft.ifft)(spectrum, self.size, axis=0, norm="ortho")
        return samples[self._margin : self._margin + length]

    @property
    def _margin(self) -> int:
        return 0 if self.hopping else self.size // _MARGINS

    def _parts(self) -> Iterator[Span]:
        first, last = self.span
        step = self.size - 2 * self._margin
        return ((start, min(start + step, last)) for start in range(first, last, step))

    def _bins(self, size: int) -> tuple[Array, Array]:
        """The ascending indices of the band in a transform of that size, and the factors that fade its edges."""
        bins = np.arange(1, (size + 1) // 2) if self.capture.series.real else np.arange(size) - size // 2
        low, high = np.multiply(self._band, size)
        edge = max(min(_EDGE_BINS, _WIDEST_EDGE * (high - low)), 1)
        outside = np.maximum(np.maximum(low - bins, bins - high), 0) / edge
        outside -= outside.min()  # a band may lie between two bins
        return bins[outside < 1], np.cos(np.pi / 2 * outside[outside < 1]) ** 2

    def _cells(self, start: int, stop: int, size: int, taper: Array | None = None) -> Cells:
        capture = self.capture
        offsets, peak = self._level
        samples = self._repaired.series.padded(start, stop)
        samples = (samples - offsets * (samples != 0)) / peak
        if self.hopping:
            assert capture.carriers is not None
            ratios = capture.carriers.at(capture.series.first + np.arange(start, stop)).reshape(stop - start, -1)
            values = samples.reshape(-1, 1, capture.series.channels) * self._repaired.turns
            frequencies = np.broadcast_to(ratios, samples.shape[:2]).ravel()
        else:
            bins = self._bins(size)[0]
            samples = samples if taper is None else samples * taper[:, None, None]
            values = (fft.rfft if capture.series.real else fft.fft)(samples, size, axis=0, norm="ortho")[bins]
            frequencies = bins / size
            if self._repaired.fractions.any():
                values *= phasor(2 * np.pi * frequencies[:, None, None] * self._repaired.fractions)
            values = self._held_still(values * self._repaired.turns, start, stop, size)
        X = applying.as_measured(values, capture, self.receivers, self.measurement)
        return Cells(np.ascontiguousarray(X.mT), frequencies)

    def _held_still(self, values: Array, start: int, stop: int, size: int) -> Array:
        """A transform (F, runs, channels) with the subarrays' wandering phases followed, at the band's own rate."""
        clocks = self.receivers.clocks
        if not (clocks and clocks.wander):
            return values
        series = self.capture.series
        slow = fft.ifft(fft.ifftshift(values[:, 0], axes=0), axis=0)
        times = start + np.arange(len(slow)) * size / len(slow)
        inside = (times >= 0) & (times < min(stop, series.length))
        as_learned = series.first + times[inside] - self._repaired.late
        slow[inside] = applying.followed(slow[inside], as_learned, self.capture, self.receivers)
        return fft.fftshift(fft.fft(slow, axis=0), axes=0)[:, None]
