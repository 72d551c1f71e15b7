"""Snapshots that each have a carrier of their own, as a hopping receiver or a swept one records them.

The array is a little larger or smaller in each carrier's wavelengths. That is a wide band whose bins are given.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.bins import leading
from pcdoa.conditioning.samples import FEWEST
from pcdoa.model.bins import Bins
from pcdoa.model.capture import Capture
from pcdoa.model.checks import MAX_SUBARRAY_LENGTH, Array, InputError
from pcdoa.model.measurement import Measurement
from pcdoa.model.messages import Caveat, Remarks, Remedy
from pcdoa.model.series import BLOCK_VALUES
from pcdoa.theory.rank import noise_and_rank_of

_MOST_BINS = 256
_MOST_JUDGED = 256  # channels
# Of the noise's own scatter in the covariance: the part of a source that may stray from its mean wave unheeded.
_UNSEEN = 0.3


class Carriers(NamedTuple):
    """A capture's snapshots, gathered by their carriers into F bins that are ``step`` apart or more.

    ``rows`` (F, R, channels) has each bin's leading components, of a total ``energy`` (F,). ``ratios`` (F,) are the
    bins' carriers over the stated frequency, and ``counts`` (F,) their snapshots.
    """

    rows: Array
    energy: Array
    ratios: Array
    counts: Array
    step: float

    @property
    def middle(self) -> float:
        """The ratio about which the power lies."""
        return float(np.average(self.ratios, weights=self.energy))

    @property
    def spread(self) -> float:
        """The standard deviation of the ratios, as a share of their middle."""
        return float(np.sqrt(np.average((self.ratios / self.middle - 1) ** 2, weights=self.energy)))


def by_carrier(capture: Capture, snapshots: Array) -> Carriers | None:
    """For a capture with its samples mended, and some of its ``snapshots``. It is None for one carrier, or silence."""
    if capture.carriers is None or not np.ptp(capture.carriers.values):
        return None
    scale = np.abs(np.nan_to_num(snapshots, posinf=0, neginf=0)).max(initial=0) or 1.0  # so that no square overflows
    lowest = capture.carriers.values.min()
    step = float(np.ptp(capture.carriers.values)) / (_MOST_BINS - 1)
    kept: dict[int, Array] = {}
    energy, moments, counts = np.zeros((3, _MOST_BINS))
    for rows, ratios in _snapshots(capture, scale):
        places = np.round((ratios - lowest) / step).astype(int)
        power = np.vecdot(rows, rows).real
        energy += np.bincount(places, power, _MOST_BINS)
        moments += np.bincount(places, power * ratios, _MOST_BINS)
        counts += np.bincount(places, minlength=_MOST_BINS)
        for place in np.unique(places).tolist():
            kept[place] = leading(np.concatenate([kept.get(place, rows[:0]), rows[places == place]])[None])[0]
    heard = np.flatnonzero(energy).tolist()
    if not heard:
        return None
    most = max(len(kept[place]) for place in heard)
    rows = np.array([np.pad(kept[place], ((0, most - len(kept[place])), (0, 0))) for place in heard])
    return Carriers(rows, energy[heard], moments[heard] / energy[heard], counts[heard], step)


def bins_of(
    carriers: Carriers, measurement: Measurement, members: Array, ratio: float, wide: bool | None, apart: bool
) -> Bins | None:
    """The carriers as a measurement's bins, unless one frequency serves for them all.

    Parameters
    ----------
    carriers, measurement
        The same snapshots. The measurement's geometry is for ``ratio`` times the stated frequency.
    members
        As in a ``Capture``.
    wide, apart
        As for ``splitting.split``.
    """
    wide = wide or _is_smeared(measurement, carriers.spread)
    if len(carriers.ratios) == 1 or not (wide or apart):
        return None
    ratios = carriers.ratios / ratio
    if measurement.geometry.length * ratios.max() > MAX_SUBARRAY_LENGTH:
        cause = f"At the highest carrier a subarray is over {MAX_SUBARRAY_LENGTH:g} wavelengths long. Check the list"
        raise InputError(cause, ", or give one ", Remedy("frequency"), ".")
    X = carriers.rows[..., measurement.in_use(members)] * measurement.mask
    beyond_the_rows = np.maximum(carriers.energy - (np.abs(carriers.rows) ** 2).sum(axis=(1, 2)), 0)
    return Bins(X, ratios, carriers.counts, beyond_the_rows, carriers.step / ratio, wide)


def caveats(bins: Bins | None) -> Remarks:
    """Each bin has a noise level of its own, which a handful of snapshots cannot tell."""
    if bins is None or not bins.wide or bins.counts.sum() >= FEWEST:
        return ()
    return (Caveat("There are few snapshots on many carriers, so the count and the error bars are rough."),)


def _snapshots(capture: Capture, scale: float) -> Iterator[tuple[Array, Array]]:
    """Blocks of the snapshots (T, channels) that are heard, signed and calibrated, and each one's carrier (T,)."""
    assert capture.carriers is not None
    series = capture.series
    size = max(BLOCK_VALUES // series.width, 1)
    for number, block in enumerate(series.blocks(size, None)):
        ratios = capture.carriers.at(series.first + number * size + np.arange(len(block)))
        ratios = np.broadcast_to(ratios.reshape(len(block), -1), block.shape[:2]).ravel()
        rows = block.reshape(-1, series.channels) / scale
        finite = np.isfinite(rows)
        rows = np.where(finite.any(axis=0), rows, 0)  # a channel that is all broken is left out, and spoils no snapshot
        heard = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        if heard.any():
            rows = rows[heard] - (rows[heard].mean(axis=0) if capture.centred else 0)
            yield capture.signed(rows) * capture.factors, ratios[heard]


def _is_smeared(measurement: Measurement, spread: float) -> bool:
    """Whether carriers with this relative ``spread`` could make the strongest source look like two."""
    rows = measurement.X[:, measurement.mask][:, :_MOST_JUDGED]
    rows = rows / np.abs(rows).max()
    T, N = rows.shape
    noise = noise_and_rank_of(rows)[0]
    # The variance of the phase over an evenly filled aperture, for a wave along it.
    straying = (2 * np.pi * float(measurement.geometry.aperture) * spread) ** 2 / 12
    scatter = noise * np.sqrt(N / (measurement.snapshots or T))
    return bool(straying * np.vecdot(rows, rows).real.mean() > _UNSEEN * scatter)
