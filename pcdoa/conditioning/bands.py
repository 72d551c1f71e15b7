"""A series as narrow-band snapshots: every sample of it, or those of one part of its spectrum."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning.gathering import gathered, standing_for
from pcdoa.conditioning.screening import Broken, dc_caveats, without_dc
from pcdoa.conditioning.spectrum import SHORTEST_SERIES, WIDEST, Signal, moments, signal_of
from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.model.capture import Band, Capture
from pcdoa.model.checks import MAX_SAMPLES, MAX_SENSORS, MAX_SNAPSHOTS, MAX_SOURCES, Array, InputError
from pcdoa.model.messages import Remarks
from pcdoa.model.series import BLOCK_VALUES, Progress
from pcdoa.theory.rank import noise_and_rank

_FEWEST_BINS = 3
_PULSE = 30  # times the usual power, which noise passes once in a billion samples
_BINS_A_SOURCE = 6

# Maps snapshots (T, channels), and their times in samples of the recording, to those with their phases held still.
Follow = Callable[[Array, Array], Array]


class Snapshots(NamedTuple):
    """``rows`` (T, channels), which may be ``standing_for`` more, and where a timed ``signal`` lies."""

    rows: Array
    standing_for: int | None
    signal: Signal | None
    remarks: Remarks


def snapshots_of(capture: Capture, follow: Follow | None = None, progress: Progress | None = None) -> Snapshots:
    """Of the capture's band, without their DC offset if that is wanted. They are not yet signed or calibrated."""
    follow = follow or (lambda rows, _: rows)
    if capture.band is None:
        return _every_sample(capture, follow, progress)
    found = _in_band(capture, capture.band, follow, progress)
    if capture.centred:
        return found._replace(remarks=(*found.remarks, "Each channel's mean was subtracted."))
    holds_dc = not capture.series.real and capture.band[0] <= 0 <= capture.band[1]
    return found._replace(remarks=found.remarks + dc_caveats(found.rows)) if holds_dc and not capture.dc else found


def _every_sample(capture: Capture, follow: Follow, progress: Progress | None) -> Snapshots:
    series = capture.series
    T = series.length * series.runs
    N = series.channels
    broken = Broken()

    def blocks(size: int) -> Iterator[Array]:
        for number, block in enumerate(series.blocks(size, progress)):
            times = series.first + number * size + np.arange(len(block))
            yield follow(broken.zeroed(block).reshape(-1, N), times)

    if T <= MAX_SNAPSHOTS and T * N <= MAX_SAMPLES:  # broken values stay, so that their place can be named
        rows = follow(series.read(0, series.length).reshape(T, N), series.first + np.arange(series.length))
        remarks = Remarks()
    else:
        rows, remarks = gathered(blocks(max(BLOCK_VALUES // series.width, 1)), T, N)
    rows, more = without_dc(rows, capture.dc, capture.counts)
    return Snapshots(rows, standing_for(rows, T), signal_of(capture, rows), remarks + broken.remarks(series) + more)


def _in_band(capture: Capture, band: Band, follow: Follow, progress: Progress | None) -> Snapshots:
    """Filter each block in frequency, and return to time at the band's own rate."""
    series = capture.series
    rate = float(capture.rate or 1)
    if series.width > WIDEST:
        raise InputError(f"A band is taken of at most {WIDEST:,} runs and channels together. Use a part of the data.")
    size = min(series.length, max(1 << int(np.log2(max(BLOCK_VALUES / series.width, 1)) + 1), SHORTEST_SERIES))
    bins = _bins_of(band, rate, size, series.real)
    carrier = _carrier(capture, band, sum(band) / 2) or np.inf
    slopes = float(capture.stated.geometry.aperture) * (bins - bins.mean()) * rate / size / carrier
    power = np.zeros(len(bins))
    broken = Broken()

    def kept(length: int) -> int:
        return -(-length * len(bins) // size)

    def filtered() -> Iterator[Array]:
        for number, block in enumerate(series.blocks(size, progress)):
            block = broken.zeroed(block)
            if capture.centred or series.real:
                block -= block.mean(axis=0)
            block = _tapered(block, 8 * size // len(bins))
            values = (fft.rfft if series.real else fft.fft)(block, size, axis=0)[bins]
            power[:] += (np.abs(values) ** 2).sum(axis=(1, 2))
            slow = fft.ifft(np.roll(_focused(values, slopes), bins[0], axis=0), axis=0) * (len(bins) / size)
            times = series.first + size * (number + np.arange(kept(len(block))) / len(bins))
            yield follow(slow[: len(times)].reshape(-1, series.channels), times)

    T = series.runs * (series.length // size * len(bins) + kept(series.length % size))
    rows, remarks = gathered(filtered(), T, series.channels)
    middle, spread = moments(bins * rate / size, power, rows)
    remarks = (f"The band from {band[0]:.6g} to {band[1]:.6g} Hz gave {T:,} snapshots.", *remarks)
    signal = Signal(middle, spread, _carrier(capture, band, middle))
    return Snapshots(rows, standing_for(rows, T), signal, remarks + broken.remarks(series))


def _bins_of(band: Band, rate: float, size: int, real: bool) -> Array:
    """The indices, ascending, of a transform's bins that lie in a band; or of the few that are nearest to it."""
    bins = np.arange(1, (size + 1) // 2) if real else np.arange(size) - size // 2
    off = np.abs(bins * rate / size - np.mean(band))
    inside = max(int((off <= (band[1] - band[0]) / 2).sum()), _FEWEST_BINS)
    return np.sort(bins[np.argsort(off, kind="stable")[:inside]])


def _tapered(block: Array, longest: int) -> Array:
    """Fade the ends, or a strong signal outside the band would leak in. A fade stops short of a pulse."""
    level = (np.abs(block) ** 2).sum(axis=(1, 2))
    most = min(longest, len(block) // 8)
    usual = np.median(level)
    for end, levels in ((block, level), (block[::-1], level[::-1])):
        pulses = levels[:most] > _PULSE * max(usual, levels[:4].mean())
        length = int(np.r_[pulses, True].argmax())
        end[:length] *= np.sin(np.linspace(0, np.pi / 2, length + 2)[1:-1, None, None]) ** 2
    return block


def _focused(values: Array, slopes: Array) -> Array:
    """Take out of bins (F, runs, channels) how each source's steering drifts over the band, or it would split in two.

    To first order the drift adds the source's own signal times each bin's offset, so it needs no direction.
    ``slopes`` is that offset in wavelengths of aperture, and bounds the drift: what is stronger is another source.
    """
    rows = values.reshape(-1, values.shape[-1])
    T, N = rows.shape
    most = min(T // _BINS_A_SOURCE, N - 2, MAX_SOURCES)
    if most < 1 or min(T, MAX_SENSORS) < N or not np.isfinite(gram := rows.conj().T @ rows).all():
        return values
    powers, modes = descending_eigh(gram)
    heard = np.count_nonzero(gram.diagonal())
    rank = min(int(noise_and_rank(powers / T, heard, T)[1]), most + 1)
    slopes = np.repeat(slopes, values.shape[1])[:, None]
    slopes = slopes - np.average(slopes[:, 0], weights=(np.abs(rows) ** 2).sum(axis=1) + 1e-300)
    for count in range(1, rank):
        signals = rows @ modes[:, :count]
        noise = powers[count + 1 :].sum() / ((T - count - 1) * (heard - count - 1))
        basis, triangle = np.linalg.qr(np.c_[signals, slopes * signals])
        drift = basis[:, count:].conj().T @ rows
        lever = triangle[count:, count:]
        next_component = powers[count] - noise * T
        if next_component / 2 < (np.abs(drift) ** 2).sum() < np.pi**2 * (np.abs(lever) ** 2).sum():
            ridge = noise * N / (np.pi**2 / 3) * np.eye(count)  # for a tone, which shows no drift
            change = np.linalg.solve(lever.conj().T @ lever + ridge, lever.conj().T @ drift)
            return (rows - slopes * signals @ change).reshape(values.shape)
    return values


def _carrier(capture: Capture, band: Band, middle: float) -> float | None:
    """The wave's own frequency, for a signal at ``middle`` in the recording."""
    stated = capture.frequency
    if capture.series.real:
        mixed_down = stated and capture.rate and stated >= capture.rate / 2
        return stated if mixed_down else middle
    return stated and (middle if band[0] <= stated <= band[1] else stated + middle)
