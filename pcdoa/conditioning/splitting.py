"""A measurement's samples in frequency bins as well, so that the band's model can be chosen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.bins import Spectra, binned, frame_for, leading, spread_of
from pcdoa.conditioning.onsets import MOST_SENSORS, Onsets
from pcdoa.conditioning.spectrum import Signal
from pcdoa.conditioning.subarray_bins import binned_singly
from pcdoa.model.bins import Bins
from pcdoa.model.capture import Capture
from pcdoa.model.checks import MAX_SUBARRAY_LENGTH, Array
from pcdoa.model.measurement import Measurement
from pcdoa.model.messages import Caveat, Remarks, Remedy
from pcdoa.model.series import BLOCK_VALUES, Progress

HALF_SMEAR = 0.05  # wavelengths by which the aperture may differ between a narrow band's middle and its edge
NARROW_BAND = 0.25  # of its middle: the widest band that has much the same wavelength all over
UNKNOWN_CARRIER = 1e5  # times the sample rate: the band is then narrow for a subarray, and delays still show
_LOWEST = 0.01  # of the signal's frequency
_FRAMES_A_BLOCK = 8


class Split(NamedTuple):
    """The ``bins``, unless they are needless or cannot be had, and the ``signal`` as they show it."""

    bins: Bins | None
    signal: Signal
    remarks: Remarks = ()


def split(
    capture: Capture,
    measurement: Measurement,
    signal: Signal,
    hertz: float | None,
    wide: bool | None,
    apart: bool,
    progress: Progress | None,
) -> Split:
    """Split the band if it is wide for the array, or may be.

    Parameters
    ----------
    capture
        With its samples mended, and with each channel's factor.
    measurement, signal
        Its snapshots, and where their signal lies.
    hertz
        The frequency that the measurement's geometry is for, if that is known.
    wide
        True if the band is known to be wide already. None asks the geometry.
    apart
        Whether to allow for subarrays at unknown distances, for which the geometry cannot answer.
    progress
        Hears of the values that have been read.
    """
    series = capture.series
    geometry = measurement.geometry
    rate = float(capture.rate or 1)
    carrier = signal.carrier or UNKNOWN_CARRIER * rate
    hertz = (signal.carrier and hertz) or carrier
    aperture = float(geometry.aperture) * carrier / hertz
    low, high = capture.band or (-rate / 2, rate / 2)
    low = max(low, signal.middle - (1 - _LOWEST) * carrier)
    if not (wide or apart or signal._replace(spread=max(signal.spread, (high - low) / 2)).smears(aperture)):
        return Split(None, signal)
    frame = frame_for(series.length, series.width, (high - low) / rate, aperture / carrier * rate, apart)
    longest = geometry.length * (carrier + high - signal.middle) / hertz
    if carrier <= 0 or longest > MAX_SUBARRAY_LENGTH or not frame:
        return Split(None, signal, _too_wide(signal, aperture))

    def indices_of(frame: int) -> Array:
        every = np.arange(-(frame // 2), frame // 2)
        return every[(low <= every * rate / frame) & (every * rate / frame <= high)]

    indices = indices_of(frame)
    channels = measurement.in_use(capture.members)[measurement.mask]
    scale = np.abs(measurement.X).max()  # so that no square overflows

    def blocks() -> Iterator[Array]:
        for block in series.blocks(max(BLOCK_VALUES // series.width, _FRAMES_A_BLOCK * frame), progress):
            block = np.nan_to_num(block[..., channels], copy=False, posinf=0, neginf=0) / scale
            yield block - block.mean(axis=0) if capture.centred or series.real else block

    may_keep_cells = series.runs == 1 and measurement.mask.shape[1] == 1 and len(channels) <= MOST_SENSORS
    onsets = Onsets(2 * series.length // frame, len(indices), len(channels)) if may_keep_cells else None
    spectra = binned(blocks(), frame, indices, onsets)
    # Sources that fill all the eigenvalues of the band as a whole pass for noise there, but not bin by bin.
    signal = signal._replace(spread=max(signal.spread, spread_of(spectra) * rate / frame))
    wide = wide or signal.smears(aperture)
    if not (wide or apart):
        return Split(None, signal)
    factors = np.broadcast_to(capture.factors, series.channels)[channels]

    def placed(rows: Array) -> Array:
        X = np.zeros((*rows.shape[:2], *measurement.mask.shape), complex)
        X[..., measurement.mask] = capture.signed(rows) * factors
        return X

    def bins_of(spectra: Spectra, frame: int) -> Bins:
        ratios = np.maximum(carrier + spectra.centres * rate / frame - signal.middle, _LOWEST * carrier) / hertz
        rest = spectra.rest * (np.abs(factors) ** 2).mean()
        return Bins(placed(spectra.rows), ratios, spectra.counts, rest, rate / frame / hertz, bool(wide))

    bins = bins_of(spectra, frame)
    if geometry.centres is not None and measurement.mask.shape[1] > 1:
        short = frame_for(series.length, series.width, (high - low) / rate, geometry.length / hertz * rate, False)
        if 0 < short < frame:
            own = binned_singly(blocks(), short, indices_of(short), np.nonzero(measurement.mask)[1])
            bins = bins._replace(own=bins_of(own, short))
    if onsets is not None and onsets.are_many():
        cells, rises = onsets.kept()
        bins = bins._replace(cells=placed(cells), rises=rises)
    said = f"The band is wide, so it was split into {len(indices)} bins. Wavelengths are those of {hertz:.6g} Hz."
    return Split(bins, signal, (said,) * wide)


def _too_wide(signal: Signal, aperture: float) -> Remarks:
    """For a band that cannot be split."""
    if not signal.smears(aperture):
        return ()
    fitting = 2 * HALF_SMEAR * abs(signal.carrier or 0) / aperture
    text = f"The band is too wide for an aperture of {aperture:.3g} wavelengths, so a source may smear or split. "
    return (Caveat(text, f"Narrow it to about {fitting:.2g} Hz with ", Remedy("band"), "."),)


def unscaled_caveats(capture: Capture, signal: Signal | None) -> Remarks:
    """For lengths in wavelengths, where the signal has many and nobody has said which one is meant."""
    if signal is None or capture.frequency or not capture.series.real:
        return ()
    if signal.spread * np.sqrt(12) < NARROW_BAND * signal.middle:  # the width of an even band with that spread
        return ()
    text = f"The band is wide, and lengths in wavelengths were taken as those of its middle, {capture.hertz:.6g} Hz. "
    cure = "Every angle depends on that, so give the ", Remedy("spacing"), " in metres and the ", Remedy("speed"), "."
    return (Caveat(text, *cure),)


def in_one_bin(measurement: Measurement) -> Bins:
    """A narrow band as the wide model takes it. Only sources ``among`` the subarrays need those to be joined."""
    X = measurement.X / np.abs(measurement.X).max()
    T, M, K = X.shape
    rest = 0.0
    if measurement.among:
        rows = leading(X.reshape(1, T, M * K)).reshape(-1, M, K)
        rest = max(np.vdot(X, X).real - np.vdot(rows, rows).real, 0)
    else:
        rows = np.asarray(np.linalg.qr(X.transpose(2, 0, 1), mode="r")).transpose(1, 2, 0) if T > M else X
    return Bins(rows[None], np.ones(1), np.full(1, float(measurement.snapshots or T)), np.full(1, rest), 1e-9, True)
