"""A time series' spectrum, and the narrow-band snapshots of one part of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.io.choices import Choices, Question
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.series import Broken, gathered, standing_for
from pcdoa.model.checks import MAX_SENSORS, MAX_SOURCES, Array, InputError
from pcdoa.model.messages import Caveat, Remarks
from pcdoa.model.series import BLOCK_VALUES, Progress, Series

_HALF_WIDTH = 0.025  # of the frequency: the widest default band
_HALF_SMEAR = 0.05  # wavelengths by which the aperture may differ between the default band's middle and its edge
_WIDE_SMEAR = 0.06  # the same, as a standard deviation over the signal's power, from which sources split
_FEWEST_BINS = 3
_PULSE = 30  # times the usual power, which noise passes once in a billion instants
_BINS_A_SOURCE = 6
_SHORTEST_SERIES = 16
_WIDEST = 2**17  # values at one instant
_DRAWN_BINS, _DRAWN_VALUES = 2048, 2**21
_SMOOTHING, _SCATTER = 64, 1.2  # bins to a mean, and how far over the lower quartile of those their noise may lie
_SAME_FREQUENCY = 2e-4

Band = tuple[float, float]


@dataclass(frozen=True)
class Spectrum:
    """The power of all the channels in dB under its peak. ``band`` is the part in use, if it is not all.

    The frequencies are ``in_hertz``, or in cycles a sample while the sample rate is unknown.
    """

    frequencies: Array
    power_db: Array
    band: Band | None
    in_hertz: bool


class Narrowed(NamedTuple):
    """Rows (T, channels) that may stand for more ``snapshots``, and their signal's frequency over the stated one."""

    rows: Array
    snapshots: int | None = None
    retuned: float = 1.0
    signal: "Signal | None" = None


class Signal(NamedTuple):
    """In Hz: its mean and its spread in the recording's own frequencies, and that mean as the wave has it."""

    middle: float
    spread: float
    carrier: float | None

    def too_wide(self, aperture: float) -> bool:
        return bool(self.carrier and aperture * self.spread > _WIDE_SMEAR * abs(self.carrier))

    def caveats(self, aperture: float) -> Remarks:
        """For where the band cannot be split."""
        fitting = 2 * _HALF_SMEAR * abs(self.carrier or 0) / max(aperture, 1e-9)
        text = (
            f"The band is too wide for an aperture of {aperture:.3g} wavelengths, so a source may smear or split. "
            f"Narrow it to about {fitting:.2g} Hz with --band."
        )
        return (Caveat(text),) * self.too_wide(aperture)


def spectrum_of(series: Series, rate: float | None, band: Band | None) -> Spectrum | None:
    """Welch's mean, over segments from all through the recording."""
    if series.length < _SHORTEST_SERIES or series.width > _WIDEST:
        return None
    size = min(series.length, _DRAWN_BINS, max(BLOCK_VALUES // series.width, _SHORTEST_SERIES))
    count = int(np.clip(_DRAWN_VALUES // (size * series.width), 1, 2 * series.length // size - 1))
    power, window = np.zeros(size), np.hanning(size + 2)[1:-1, None, None]
    for start in np.linspace(0, series.length - size, count).astype(int):
        block = Broken().zeroed(series.read(start, start + size))
        power += (np.abs(fft.fft(block * window, axis=0)) ** 2).sum(axis=(1, 2))
    frequencies, power = fft.fftshift(fft.fftfreq(size, 1 / (rate or 1))), np.nan_to_num(fft.fftshift(power))
    shown = frequencies >= (0 if series.real else -np.inf)
    level = 10 * np.log10(np.maximum(power[shown] / max(power.max(), 1e-300), 1e-15))
    return Spectrum(frequencies[shown], level, band, rate is not None)


def band_of(series: Series, choices: Choices, timing: Timing, aperture: float) -> Band | None:
    """The band to keep, in the recording's own frequencies, or None for all of it."""
    (rate, frequency), band = timing, choices.band
    if band is None and not series.real:
        return None
    if series.length < _SHORTEST_SERIES:
        what = "Real samples have no phase unless they are" if series.real else "A band needs"
        raise Question(f"{what} a time series of {_SHORTEST_SERIES} instants or more. Which axis is time?", "axes")
    if rate is None:
        hint = " If they are pairs of I and Q instead, give --parts." * series.real
        raise Question(
            f"The samples were taken as a time series.{hint} What is their sample rate in Hz?", "sample_rate"
        )
    lowest = 0 if series.real else -rate / 2
    reach = f"The recording holds {lowest:g} to {rate / 2:g} Hz."
    if band is None:
        if frequency is None or frequency >= rate / 2:
            hint = " For a tone, its --frequency will do." * (frequency is None)
            raise Question(f"Which band is wanted? {reach}{hint}", "band")
        half = frequency * min(_HALF_WIDTH, _HALF_SMEAR / max(aperture, 1))
        return frequency - half, min(frequency + half, rate / 2)
    if frequency and not series.real and band[0] >= rate / 2:  # in radio frequencies, and not about the carrier
        band = band[0] - frequency, band[1] - frequency
    if band[1] <= lowest or band[0] >= rate / 2:
        raise Question(f"The band lies outside the spectrum. {reach} Which part is wanted?", "band")
    return max(band[0], lowest), min(band[1], rate / 2)


def narrowed(
    series: Series, band: Band, timing: Timing, aperture: float, centred: bool, progress: Progress | None
) -> tuple[Narrowed, Remarks]:
    """Filter each block in frequency, and return to time at the band's own rate. ``centred`` takes off the mean."""
    rate, N = float(timing.rate or 1), series.M * series.K
    size = min(series.length, max(1 << int(np.log2(max(2 * BLOCK_VALUES / series.width, 1))), _SHORTEST_SERIES))
    if series.width > _WIDEST:
        raise InputError(f"A band is taken of at most {_WIDEST:,} runs and channels together. Use a part of the data.")
    bins = np.arange(1, (size + 1) // 2) if series.real else np.arange(size) - size // 2
    off = np.abs(bins * rate / size - np.mean(band))
    inside = max(int((off <= (band[1] - band[0]) / 2).sum()), _FEWEST_BINS)
    bins = np.sort(bins[np.argsort(off, kind="stable")[:inside]])
    power, broken = np.zeros(len(bins)), Broken()
    slopes = aperture * (bins - bins.mean()) * rate / size / (_carrier(series, band, timing, sum(band) / 2) or np.inf)

    def kept(length: int) -> int:
        return -(-length * len(bins) // size)

    def filtered() -> Iterator[Array]:
        for block in series.blocks(size, progress):
            block = broken.zeroed(block)
            block = _tapered(block - block.mean(axis=0) if centred or series.real else block, 8 * size // len(bins))
            values = (fft.rfft if series.real else fft.fft)(block, size, axis=0)[bins]
            power[:] += (np.abs(values) ** 2).sum(axis=(1, 2))
            values = _focused(values, slopes)
            slow = fft.ifft(np.roll(values, bins[0], axis=0), axis=0) * (len(bins) / size)
            yield slow[: kept(len(block))].reshape(-1, N)

    T = series.runs * (series.length // size * len(bins) + kept(series.length % size))
    rows, remarks = gathered(filtered(), T, N)
    middle, spread = _moments(bins * rate / size, power, rows)
    remarks = (f"The band from {band[0]:.6g} to {band[1]:.6g} Hz gave {T:,} snapshots.", *remarks)
    stated, carrier = timing.frequency, _carrier(series, band, timing, middle)
    ratio = carrier / stated if stated and carrier and carrier > 0 else 1.0
    ratio = ratio if abs(ratio - 1) > _SAME_FREQUENCY else 1.0
    return Narrowed(rows, standing_for(rows, T), ratio, Signal(middle, spread, carrier)), remarks + broken.remarks(
        series
    )


def signal_of(series: Series, rows: Array, timing: Timing) -> Signal | None:
    """For complex samples that are used whole."""
    if not timing.rate or not (found := spectrum_of(series, timing.rate, None)):
        return None
    middle, spread = _moments(found.frequencies, 10 ** (found.power_db / 10), rows)
    if not (stated := timing.frequency) or stated >= timing.rate / 2:
        return Signal(middle, spread, stated and stated + middle)
    # A carrier within the spectrum is that of an analytic signal, if the signal lies there.
    return Signal(middle, spread, middle if stated / 2 < middle < 2 * stated else None)


def _tapered(block: Array, longest: int) -> Array:
    """Fade the ends, or a strong signal outside the band would leak in. A fade stops short of a pulse."""
    level, most = (np.abs(block) ** 2).sum(axis=(1, 2)), min(longest, len(block) // 8)
    usual = np.median(level)
    for end, levels in ((block, level), (block[::-1], level[::-1])):
        length = int(np.r_[levels[:most] > _PULSE * max(usual, levels[:4].mean()), True].argmax())
        end[:length] *= np.sin(np.linspace(0, np.pi / 2, length + 2)[1:-1, None, None]) ** 2
    return block


def _focused(values: Array, slopes: Array) -> Array:
    """Take out of bins (F, runs, channels) how each source's steering drifts over the band, or it would split in two.

    To first order the drift adds the source's own signal times each bin's offset, so it needs no direction.
    ``slopes`` is that offset in wavelengths of aperture, and bounds the drift: what is stronger is another source.
    """
    rows, slopes = values.reshape(-1, values.shape[-1]), np.repeat(slopes, values.shape[1])[:, None]
    most = min(len(rows) // _BINS_A_SOURCE, rows.shape[1] - 2, MAX_SOURCES)
    if most < 1 or rows.shape[1] > min(len(rows), MAX_SENSORS) or not np.isfinite(gram := rows.conj().T @ rows).all():
        return values
    powers, modes = (part[..., ::-1] for part in np.linalg.eigh(gram))
    eigen = Eigenvalues.from_values(powers[None], *rows.shape)
    slopes = slopes - np.average(slopes[:, 0], weights=(np.abs(rows) ** 2).sum(axis=1) + 1e-300)
    for count in range(1, eigen.rank(most + 1)[0]):
        signals, noise = rows @ modes[:, :count], eigen.noise(count + 1)[0]
        basis, triangle = np.linalg.qr(np.c_[signals, slopes * signals])
        drift, lever = basis[:, count:].conj().T @ rows, triangle[count:, count:]
        if (powers[count] - noise * len(rows)) / 2 < (np.abs(drift) ** 2).sum() < np.pi**2 * (np.abs(lever) ** 2).sum():
            ridge = noise * rows.shape[1] / (np.pi**2 / 3) * np.eye(count)  # for a tone, which shows no drift
            change = np.linalg.solve(lever.conj().T @ lever + ridge, lever.conj().T @ drift)
            return (rows - slopes * signals @ change).reshape(values.shape)
    return values


def _carrier(series: Series, band: Band, timing: Timing, middle: float) -> float | None:
    """The wave's own frequency, for a signal at ``middle`` in the recording."""
    rate, stated = timing
    if series.real:
        return stated if stated and rate and stated >= rate / 2 else middle  # the former was mixed down
    return stated and (middle if band[0] <= stated <= band[1] else stated + middle)


def _moments(frequencies: Array, power: Array, rows: Array) -> tuple[float, float]:
    """The mean and the standard deviation of the signal's frequency. The weaker eigenvalues give the noise."""
    some = np.nan_to_num(rows[:: len(rows) // 1000 + 1, :256], posinf=0, neginf=0)
    if not some.any() or not np.isfinite(power).all() or not power.any():
        return float(frequencies.mean()), 0.0
    values = np.linalg.svd(some / np.abs(some).max(), compute_uv=False) ** 2
    noise = values[-(len(values) // 2) :].mean() / values.mean() if len(values) > 1 else 0
    # A wide band can fill all the eigenvalues, but white noise cannot stand over the spectrum's lower parts.
    floor = np.quantile([part.mean() for part in np.array_split(power, len(power) // _SMOOTHING + 1)], 0.25)
    weights = power / power.mean() - min(noise, 0.9, _SCATTER * floor / power.mean())
    middle = float(np.clip(np.average(frequencies, weights=weights), frequencies[0], frequencies[-1]))
    return middle, float(np.sqrt(max(np.average((frequencies - middle) ** 2, weights=weights), 0)))
