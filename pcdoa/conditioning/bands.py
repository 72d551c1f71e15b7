"""A series as narrow-band snapshots: every sample of it, or those of one part of its spectrum."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning.focusing import within_the_aperture
from pcdoa.conditioning.gathering import gathered, standing_for
from pcdoa.conditioning.screening import Broken, dc_caveats, without_dc
from pcdoa.conditioning.spectrum import SHORTEST_SERIES, WIDEST, Signal, moments, signal_of
from pcdoa.model.capture import Band, Capture
from pcdoa.model.checks import MAX_SAMPLES, MAX_SNAPSHOTS, Array, InputError
from pcdoa.model.directions import phasor
from pcdoa.model.messages import Remarks
from pcdoa.model.series import BLOCK_VALUES, Progress

_FEWEST_BINS = 3
_PULSE = 30  # times the usual power, which noise passes once in a billion samples

# Maps snapshots (T, channels), and their times in samples of the recording, to those that are mended in time.
Mend = Callable[[Array, Array], Array]


class Snapshots(NamedTuple):
    """``rows`` (T, channels), which may be ``standing_for`` more, and where a timed ``signal`` lies."""

    rows: Array
    standing_for: int | None
    signal: Signal | None
    remarks: Remarks


def snapshots_of(capture: Capture, mend: Mend | None = None, progress: Progress | None = None) -> Snapshots:
    """Of the capture's band, without their DC offset if that is wanted. They are not yet signed or calibrated."""
    mend = mend or (lambda rows, _: rows)
    if capture.band is None:
        return _every_sample(capture, mend, progress)
    found = _in_band(capture, capture.band, mend, progress)
    if capture.centred:
        return found._replace(remarks=(*found.remarks, "Each channel's mean was subtracted."))
    holds_dc = not capture.series.real and capture.band[0] <= 0 <= capture.band[1]
    return found._replace(remarks=found.remarks + dc_caveats(found.rows)) if holds_dc and not capture.dc else found


def _every_sample(capture: Capture, mend: Mend, progress: Progress | None) -> Snapshots:
    series = capture.series
    T = series.length * series.runs
    N = series.channels
    broken = Broken()

    def blocks(size: int) -> Iterator[Array]:
        for number, block in enumerate(series.blocks(size, progress)):
            times = series.first + number * size + np.arange(len(block))
            yield mend(broken.zeroed(block).reshape(-1, N), times)

    if T <= MAX_SNAPSHOTS and T * N <= MAX_SAMPLES:  # broken values stay, so that their place can be named
        rows = mend(series.read(0, series.length).reshape(T, N), series.first + np.arange(series.length))
        remarks = Remarks()
    else:
        rows, remarks = gathered(blocks(max(BLOCK_VALUES // series.width, 1)), T, N)
    rows, more = without_dc(rows, capture.dc, capture.counts)
    return Snapshots(rows, standing_for(rows, T), signal_of(capture, rows), remarks + broken.remarks(series) + more)


def _in_band(capture: Capture, band: Band, mend: Mend, progress: Progress | None) -> Snapshots:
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
            slow = fft.ifft(fft.ifftshift(within_the_aperture(values, slopes), axes=0), axis=0) * (len(bins) / size)
            slow = slow[: kept(len(block))]
            times = series.first + size * (number + np.arange(len(slow)) / len(bins))
            # It is mended about the band's middle, and then moved back so that a DC offset stays constant.
            turns = phasor(2 * np.pi * bins[len(bins) // 2] * np.arange(len(slow)) / len(bins))
            yield mend(slow.reshape(-1, series.channels), times) * np.repeat(turns, series.runs)[:, None]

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


def _carrier(capture: Capture, band: Band, middle: float) -> float | None:
    """The wave's own frequency, for a signal at ``middle`` in the recording."""
    stated = capture.frequency
    if capture.series.real:
        mixed_down = stated and capture.rate and stated >= capture.rate / 2
        return stated if mixed_down else middle
    return stated and (middle if band[0] <= stated <= band[1] else stated + middle)
