"""A stretch of the separated signals beside their mixture, short enough to draw and to play."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.model.capture import Band, Capture
from pcdoa.model.checks import Array
from pcdoa.model.measurement import Measurement
from pcdoa.model.series import Series
from pcdoa.signals.spool import Spool

_MOST_VALUES = 2**22  # of the recording, in all the lanes together
_MOST_PLAYED = 2**21  # the same, as they are played
_RATES = 8000, 16_000, 24_000, 48_000  # that every browser plays
_HIGHEST_PLAYED = 0.48  # of such a rate
# In Hz. A band is played as it is if it reaches over the first of these, and starts under the second.
_DEEPEST, _SHRILLEST = 150, 12_000
_MOVED_TO = 2000  # about where the top of any other band is put
_HIGHEST_SOUND = 1e6  # over which real samples are a radio's
_SHORTEST_SOUND = 0.05  # seconds, as it is played
# A spectrum has so many bins in the band, unless its frames would then be too few to average.
_DRAWN_BINS, _FEWEST_BINS = 256, 16
_FEWEST_FRAMES = 16


class Sounds(NamedTuple):
    """``samples`` (T, lanes) to play at a ``rate`` in Hz, which runs ``speed`` times as fast as the recording did."""

    samples: Array
    rate: int
    speed: float


class Preview(NamedTuple):
    """``lanes`` (T, 1 + L) has the first sensor's samples in the ``band``, and then each source's, at a peak of 1.

    They begin at the sample ``start`` of the recording, and are ``whole`` if that has no more.
    """

    lanes: Array
    start: int
    whole: bool
    rate: float | None
    band: Band | None

    @property
    def is_sound(self) -> bool:
        """Whether it is a wave in air, water or the ground, as far as its samples tell."""
        return _is_sound(np.isrealobj(self.lanes), self.band)

    @property
    def times_s(self) -> Array:
        return (self.start + np.arange(len(self.lanes))) / (self.rate or 1)

    def sounds(self) -> Sounds | None:
        """All the lanes at one scale, so that their levels compare. It is None for what is too short to hear."""
        if not (self.is_sound and self.rate and self.band):
            return None
        speed, rate = _playing(self.band)
        seconds = len(self.lanes) / self.rate / speed
        if seconds < _SHORTEST_SOUND:
            return None
        samples = fft.irfft(fft.rfft(self.lanes, axis=0), round(seconds * rate), axis=0)
        return Sounds(samples / (np.abs(samples).max() or 1), rate, speed)

    def spectra(self) -> tuple[Array, Array]:
        """The frequencies (F,) of the band, and each lane's power (F, 1 + L) in dB under the mixture's peak."""
        length = len(self.lanes)
        share = np.ptp(self.band) / self.rate if self.band and self.rate else 1
        size = int(min(max(length / _FEWEST_FRAMES, _FEWEST_BINS), _DRAWN_BINS / share))
        frames = np.lib.stride_tricks.sliding_window_view(self.lanes, size, axis=0)[:: size // 2]
        power = (np.abs(fft.fft(frames * np.hanning(size + 2)[1:-1])) ** 2).mean(axis=0).T
        frequencies = fft.fftshift(fft.fftfreq(size, 1 / (self.rate or 1)))
        low, high = self.band or (-np.inf, np.inf)
        step = frequencies[1] - frequencies[0]
        shown = (low - step <= frequencies) & (frequencies <= high + step)
        power = fft.fftshift(power, axes=0)[shown]
        return frequencies[shown], 10 * np.log10(np.maximum(power / (power[:, 0].max() or 1), 1e-15))


def preview_of(spool: Spool, capture: Capture, measurement: Measurement, loudest: int) -> Preview:
    """Of the first run. Where the recording is too long, it starts at its ``loudest`` stretch."""
    series = capture.series
    count = 1 + len(spool.order)
    length = min(series.length, _MOST_VALUES // count)
    if _is_sound(series.real, capture.band) and capture.rate and capture.band:
        speed, rate = _playing(capture.band)
        length = min(length, int(_MOST_PLAYED / count / rate * speed * capture.rate))
    start = min(loudest, series.length - length)
    lanes = np.zeros((length, count), spool.dtype)
    at = -start
    for block in spool.blocks():
        low, high = np.clip([at, at + len(block)], 0, length).tolist()
        lanes[low:high, 1:] = block[low - at : high - at, 0]
        at += len(block)
        if at >= length:
            break
    channel = measurement.in_use(capture.members).T[measurement.mask.T][0]
    lanes[:, 0] = _in_band(_channel(series.part(start, start + length), channel), capture)
    lanes /= np.abs(lanes).max() or 1
    return Preview(lanes, series.first + start, length == series.length, capture.rate, capture.band)


def _channel(series: Series, channel: int) -> Array:
    blocks = series.blocks(max(_MOST_VALUES // 4 // series.width, 1), None)
    return np.nan_to_num(np.concatenate([block[:, 0, channel].copy() for block in blocks]), posinf=0, neginf=0)


def _in_band(samples: Array, capture: Capture) -> Array:
    samples = samples - samples.mean() if capture.centred else samples
    if capture.band is None:
        return samples
    low, high = capture.band
    hertz = fft.fftfreq(len(samples), 1 / float(capture.rate or 1))
    hertz = np.abs(hertz) if capture.series.real else hertz
    kept = fft.ifft(fft.fft(samples) * ((low <= hertz) & (hertz <= high) & ((hertz != 0) | (not capture.series.real))))
    return kept.real if capture.series.real else kept


def _is_sound(real: bool, band: Band | None) -> bool:
    return real and band is not None and band[1] < _HIGHEST_SOUND


def _playing(band: Band) -> tuple[float, int]:
    """The round factor by which a band is sped up so that it can be heard, and the rate that then holds it."""
    low, high = band
    speed = 1.0
    if high < _DEEPEST:
        speed = float(f"{_MOVED_TO / high:.1g}")
    elif low > _SHRILLEST:
        speed = 1 / float(f"{high / _MOVED_TO:.1g}")
    return speed, next((rate for rate in _RATES if high * speed <= _HIGHEST_PLAYED * rate), _RATES[-1])
