"""A time series' spectrum, and where in it the signal lies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.model.capture import Band, Capture
from pcdoa.model.checks import Array
from pcdoa.model.series import BLOCK_VALUES, Series

SHORTEST_SERIES = 16  # samples
WIDEST = 2**17  # values in one sample
_WIDE_SMEAR = 0.06  # wavelengths: the standard deviation of the aperture over the signal, from which sources split
_DRAWN_BINS = 2048
_DRAWN_VALUES = 2**21
_SMOOTHING = 64  # bins to a mean
_SCATTER = 1.2  # how far over the lower quartile of such means their noise may lie
# Times the spectrum's floor: where a signal ends, and what its peak must pass.
_OVER_THE_FLOOR = 2
_SIGNAL = 4
_MOST_FILLED = 0.4  # of the spectrum, by signals that leave a floor to be seen
_FLOOR_QUANTILES = (0.25, 0.55)
_LEVEL_FLOOR = 1.5  # the ratio between those, at most
_BROAD = 0.4  # of its middle: a real signal that is wider has humps of its own, which are no further signals
_MOST_SIGNALS = 6
_WIDEST_SPIKE = 16  # bins
_LEVEL_PROBES = 16


@dataclass(frozen=True)
class Spectrum:
    """The power of all the channels in dB under its peak. ``band`` is the part in use, if it is not all.

    The frequencies are ``in_hertz``, or in cycles a sample while the sample rate is unknown.
    """

    frequencies: Array
    power_db: Array
    band: Band | None
    in_hertz: bool

    @property
    def real(self) -> bool:
        """Whether the samples are, so that it has no negative frequencies."""
        return bool(self.frequencies[0] >= 0)


class Signal(NamedTuple):
    """In Hz: its mean and its spread in the recording's own frequencies, and that mean as the wave has it."""

    middle: float
    spread: float
    carrier: float | None

    def smears(self, aperture: float) -> bool:
        """Whether an ``aperture``, in the carrier's wavelengths, changes enough over it to split a source."""
        return bool(self.carrier and aperture * self.spread > _WIDE_SMEAR * abs(self.carrier))


def spectrum_of(series: Series, rate: float | None, band: Band | None) -> Spectrum | None:
    """Welch's mean, over segments from all through the recording. It is None for a series too short or too wide."""
    if series.length < SHORTEST_SERIES or series.width > WIDEST:
        return None
    size = min(series.length, _DRAWN_BINS, max(BLOCK_VALUES // series.width, SHORTEST_SERIES))
    count = int(np.clip(_DRAWN_VALUES // (size * series.width), 1, 2 * series.length // size - 1))
    window = np.hanning(size + 2)[1:-1, None, None]
    power = np.zeros(size)
    for start in np.linspace(0, series.length - size, count).astype(int):
        power += (np.abs(fft.fft(series.padded(start, start + size) * window, axis=0)) ** 2).sum(axis=(1, 2))
    frequencies = fft.fftshift(fft.fftfreq(size, 1 / (rate or 1)))
    power = np.nan_to_num(fft.fftshift(power))
    shown = frequencies >= (0 if series.real else -np.inf)
    level = 10 * np.log10(np.maximum(power[shown] / max(power.max(), 1e-300), 1e-15))
    return Spectrum(frequencies[shown], level, band, rate is not None)


def separate_signals(spectrum: Spectrum) -> list[Band]:
    """The bands of the strongest signals between which the spectrum falls to its floor, in ascending order.

    A spectrum without a level floor has none, nor has a broad sound such as speech. A spike at 0 Hz is an offset.
    """
    frequencies = spectrum.frequencies
    power = np.convolve(np.pad(10 ** (spectrum.power_db / 10), 2, "edge"), np.ones(5) / 5, "valid")
    floor = np.median(power)
    edges = np.flatnonzero(np.diff(np.r_[False, power > _OVER_THE_FLOOR * floor, False])).reshape(-1, 2)
    if np.diff(edges).sum() > _MOST_FILLED * len(power) or not _is_level(power):
        return []
    found = []
    for start, stop in edges.tolist():
        low, high = frequencies[max(start - 1, 0)], frequencies[min(stop, len(power) - 1)]
        is_an_offset = abs(frequencies[start + spectrum.power_db[start:stop].argmax()]) < np.diff(frequencies[:2])[0]
        if power[start:stop].max() > _SIGNAL * floor and not (is_an_offset and stop - start < _WIDEST_SPIKE):
            found.append((power[start:stop].sum(), float(low), float(high)))
    if spectrum.real and any(high - low > _BROAD * (high + low) / 2 for _, low, high in found):
        return []
    return sorted((low, high) for _, low, high in sorted(found)[-_MOST_SIGNALS:])


def _is_level(power: Array) -> bool:
    """Whether the middle of a spectrum's values lie close together, as those of a floor of noise do."""
    means = [part.mean() for part in np.array_split(power, len(power) // _SMOOTHING + 1)]
    low, high = np.quantile(means, _FLOOR_QUANTILES)
    return bool(high < _LEVEL_FLOOR * low)


def channel_levels(series: Series) -> Array:
    """(channels,): the power about each one's mean in dB under the loudest, from all through the recording."""
    size = min(series.length, max(_DRAWN_VALUES // (_LEVEL_PROBES * series.width), 1), _DRAWN_BINS)
    starts = np.unique(np.linspace(0, series.length - size, _LEVEL_PROBES).astype(int))
    rows = np.concatenate([series.padded(start, start + size) for start in starts]).reshape(-1, series.channels)
    power = (rows / (np.abs(rows).max() or 1)).var(axis=0)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power / (power.max() or 1))


def signal_of(capture: Capture, rows: Array) -> Signal | None:
    """For complex samples that are used whole, and their snapshots (T, channels)."""
    if not capture.rate or not (spectrum := spectrum_of(capture.series, capture.rate, None)):
        return None
    middle, spread = moments(spectrum.frequencies, 10 ** (spectrum.power_db / 10), rows)
    stated = capture.frequency
    if not stated or stated >= capture.rate / 2:
        return Signal(middle, spread, stated and stated + middle)
    # A carrier within the spectrum is that of an analytic signal, if the signal lies there.
    return Signal(middle, spread, middle if stated / 2 < middle < 2 * stated else None)


def moments(frequencies: Array, power: Array, rows: Array) -> tuple[float, float]:
    """The mean and the standard deviation of the signal's frequency, in a spectrum of signal and noise.

    The weaker eigenvalues of the snapshots ``rows`` (T, channels) give the noise.
    """
    some = np.nan_to_num(rows[:: len(rows) // 1000 + 1, :256], posinf=0, neginf=0)
    some = some[:, some.any(axis=0)]
    if not some.size or not np.isfinite(power).all() or not power.any():
        return float(frequencies.mean()), 0.0
    values = np.linalg.svd(some / np.abs(some).max(), compute_uv=False) ** 2
    noise = values[-(len(values) // 2) :].mean() / values.mean() if len(values) > 1 else 0
    # A wide band can fill all the eigenvalues, but white noise cannot stand over the spectrum's lower parts.
    floor = np.quantile([part.mean() for part in np.array_split(power, len(power) // _SMOOTHING + 1)], 0.25)
    weights = power / power.mean() - min(noise, 0.9, _SCATTER * floor / power.mean())
    middle = float(np.clip(np.average(frequencies, weights=weights), frequencies[0], frequencies[-1]))
    return middle, float(np.sqrt(max(np.average((frequencies - middle) ** 2, weights=weights), 0)))
