"""Gives a measurement its band in bins, where that is wide for the array, or may be for subarrays at unknown places."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcdoa.conditioning.bins import binned, frame_for, spread_of
from pcdoa.io.steps.bands import Signal
from pcdoa.io.steps.gathering import Setup
from pcdoa.io.steps.series import Broken
from pcdoa.model.bins import Bins
from pcdoa.model.checks import MAX_SUBARRAY_LENGTH, Array
from pcdoa.model.measurement import Measurement
from pcdoa.model.messages import Remarks
from pcdoa.model.series import BLOCK_VALUES, Progress

_UNKNOWN_CARRIER = 1e5  # times the sample rate: the band is then narrow for a subarray, and delays still show
_LOWEST = 0.01  # of the signal's frequency
_FRAMES_A_BLOCK = 8


def split(
    measured: Measurement, setup: Setup, signal: Signal, hertz: float | None, factors: Array, progress: Progress | None
) -> tuple[Measurement, Remarks]:
    """The geometry is for a frequency of ``hertz``, if known. ``factors`` are the channels' calibration."""
    series, geometry, rate = setup.series, measured.geometry, float(setup.timing.rate or 1)
    carrier = signal.carrier or _UNKNOWN_CARRIER * rate
    hertz = (signal.carrier and hertz) or carrier
    aperture = float(geometry.aperture) * carrier / hertz
    wide, apart = signal.too_wide(aperture), measured.X.shape[2] > 1 and geometry.centres is None
    low, high = setup.band or (-rate / 2, rate / 2)
    low = max(low, signal.middle - (1 - _LOWEST) * carrier)
    frame = frame_for(series.length, series.width, (high - low) / rate, aperture / carrier * rate, apart)
    may_be = signal._replace(spread=(high - low) / 2).too_wide(aperture)
    longest = geometry.length * (carrier + high - signal.middle) / hertz
    if carrier <= 0 or longest > MAX_SUBARRAY_LENGTH or not (wide or may_be or apart) or not frame:
        return measured, signal.caveats(aperture)
    indices = np.arange(-(frame // 2), frame // 2)
    indices = indices[(low <= indices * rate / frame) & (indices * rate / frame <= high)]
    members = setup.layout.members[geometry.used.any(axis=0)][:, geometry.used.any(axis=1)]
    used = np.broadcast_to(geometry.mask.T, members.shape)

    def blocks() -> Iterator[Array]:
        for block in series.blocks(max(BLOCK_VALUES // series.width, _FRAMES_A_BLOCK * frame), progress):
            block = Broken().zeroed(block[..., members[used]])
            yield block - block.mean(axis=0) if setup.centred or series.real else block

    spectra, factors = binned(blocks(), frame, indices), factors[members[used]]
    X = np.zeros((*spectra.rows.shape[:2], *members.shape), complex)
    X[..., used] = setup.signed(spectra.rows) * factors
    ratios = np.maximum(carrier + spectra.centres * rate / frame - signal.middle, _LOWEST * carrier) / hertz
    # Sources that fill all the eigenvalues of the band as a whole pass for noise there, but not bin by bin.
    wide = wide or signal._replace(spread=spread_of(spectra) * rate / frame).too_wide(aperture)
    if not (wide or apart):
        return measured, ()
    bins = Bins(X, ratios, spectra.counts, spectra.rest * (np.abs(factors) ** 2).mean(), rate / frame / hertz, wide)
    said = f"The band is wide, so it was split into {len(indices)} bins. Wavelengths are those of {hertz:.6g} Hz."
    return replace(measured, bins=bins), (said,) * wide
