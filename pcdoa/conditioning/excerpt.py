"""The part of a recording from which its receivers are learned, as each check needs to see it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning import applying, levels
from pcdoa.conditioning.applying import Applied
from pcdoa.conditioning.following import followed_snapshots
from pcdoa.conditioning.receivers import LEFT_OUT, Receivers
from pcdoa.conditioning.samples import FEWEST, Despiker
from pcdoa.conditioning.subspaces import Subspaces
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array
from pcdoa.model.series import Series

EXCERPT_VALUES = 2**20
_PROBES = 64  # places at which a longer recording's level is looked at
_PROBE_VALUES = 2**14
_STEADY = 256  # samples for which a carrier must last on average, or its hops would pass for faults of the clocks
# The faults and the fields of ``Receivers`` on which each view depends. It is made anew when one of them changes.
_MEASUREMENT_FAULTS = (*LEFT_OUT, "inverted", "reversed")
_MEASUREMENT_FIELDS = ("delays", "clocks", "turns", "focus", "despiked")
_BASEBAND_FIELDS = ("delays", "clocks")


class Baseband(NamedTuple):
    """Complex snapshots ``X`` (T, M̄, K) of the band in their order in time, with a peak of about 1.

    They were divided by ``scale``, and are not yet signed or calibrated. Those outside the ``mask`` (M̄, K) are zero.
    They stand at ``times`` in samples, a ``step`` apart. Their frequency 0 is the recording's ``zero``, and their
    power lies about its ``middle``, both in cycles a sample. ``heard`` is what stands over the noise in the
    ``subspaces``, if neighbouring sensors share some of it.
    """

    X: Array
    mask: Array
    subspaces: Subspaces
    scale: float
    times: Array
    step: float
    zero: float
    middle: float
    heard: Subspaces


class Excerpt:
    """All of a short recording, or the loudest stretch of a long one, in memory.

    It keeps its latest views, so a check pays for a new one only if the check before it found something.
    """

    def __init__(self, capture: Capture):
        series = capture.series
        length = min(series.length, max(EXCERPT_VALUES // series.width, FEWEST))
        start = _loudest_start(series, length)
        self.span = start, start + length
        self.is_whole = length == series.length
        self.capture = replace(capture, series=series.part(start, start + length).in_memory())
        self._measured: tuple[Receivers, Applied] | None = None
        self._baseband: tuple[Receivers, Baseband] | None = None
        self._subspaces: Subspaces | None = None

    @property
    def is_timed(self) -> bool:
        """Whether its samples follow each other in time, and are enough to show it."""
        series = self.capture.series
        carriers = self.capture.carriers
        if carriers and series.length < _STEADY * len(carriers.spans(series)):
            return False
        return series.length >= FEWEST and series.runs == 1 and not self.capture.snapshots

    def measured(self, receivers: Receivers) -> Applied:
        """As ``applying.measured``."""
        if self._measured is None or not _alike(self._measured[0], receivers, _MEASUREMENT_FAULTS, _MEASUREMENT_FIELDS):
            self._measured = self._subspaces = None  # so that two are never held at once
            self._measured = receivers, applying.measured(self.capture, receivers)
        return self._measured[1]

    def subspaces(self, receivers: Receivers) -> Subspaces:
        """Of that measurement, at ``unit_peak``."""
        measurement = self.measured(receivers).measurement
        if self._subspaces is None:
            self._subspaces = Subspaces.of(unit_peak(measurement.X), measurement.mask, measurement.snapshots)
        return self._subspaces

    def is_smeared(self, receivers: Receivers, whole: bool) -> bool:
        """Whether the waves' own delays matter to a check, across the ``whole`` array or within a subarray."""
        if not (self.capture.rate or self.capture.bins or self.capture.carriers):
            return False
        measurement, _, signal, *_ = self.measured(receivers)
        if signal is None:
            return bool(measurement.bins and measurement.bins.wide)
        return signal.smears(float(measurement.geometry.aperture) if whole else measurement.geometry.length)

    def baseband(self, receivers: Receivers) -> Baseband:
        """With all that is known so far undone in time."""
        if self._baseband is None or not _alike(self._baseband[0], receivers, LEFT_OUT, _BASEBAND_FIELDS):
            self._baseband = None
            self._baseband = receivers, _baseband(self.capture, receivers)
        return self._baseband[1]


def unit_peak(X: Array) -> Array:
    """Snapshots at a scale whose squares neither overflow nor vanish."""
    return X / max(np.abs(X.real).max(), np.abs(X.imag).max())


def _alike(one: Receivers, other: Receivers, faults: tuple[str, ...], fields: tuple[str, ...]) -> bool:
    """Whether two have these ``faults`` in the same places, and share these ``fields``."""
    same = all(getattr(one, name) is getattr(other, name) for name in fields)
    return same and np.array_equal(np.asarray(one.places(*faults)), np.asarray(other.places(*faults)))


def _loudest_start(series: Series, length: int) -> int:
    if length == series.length:
        return 0
    size = min(max(_PROBE_VALUES // series.width, 1), length)
    places = np.linspace(0, series.length - size, _PROBES).astype(int)
    # A median, so that no spike draws it.
    levels = np.array([np.median(np.abs(series.padded(at, at + size)).sum(axis=(1, 2))) for at in places])
    starts = np.clip(places - length // 2, 0, series.length - length)
    within = (starts[:, None] <= places) & (places < starts[:, None] + length)
    return int(starts[(within @ levels / within.sum(axis=1)).argmax()])


def _baseband(capture: Capture, receivers: Receivers) -> Baseband:
    calm = replace(capture, series=Despiker(capture.members).of(capture.series))
    series = applying.in_step(calm, receivers).part(*applying.shared_span(capture, receivers))
    rows = series.padded(0, series.length)[:, 0]
    if capture.centred:
        rows -= rows.mean(axis=0)
    step, zero, middle = 1.0, 0.0, 0.0
    if capture.band and capture.rate:
        first = int(np.ceil(capture.band[0] / capture.rate * len(rows)))
        bins = np.arange(first, max(int(capture.band[1] / capture.rate * len(rows)), first) + 1)
        transform = fft.rfft(rows, axis=0) if series.real else fft.fft(rows, axis=0)
        spectra = transform[bins.clip(0, len(rows) // 2) if series.real else bins % len(rows)]
        step = len(rows) / len(bins)
        zero = float(bins[len(bins) // 2] / len(rows))
        middle = float(np.average(bins, weights=(np.abs(spectra) ** 2).sum(axis=1) + 1e-300) / len(rows))
        rows = fft.ifft(fft.ifftshift(spectra, axes=0), axis=0) / step
    times = series.first + step * np.arange(len(rows))
    if receivers.clocks and receivers.clocks.wander:
        rows = followed_snapshots(receivers.clocks, None, capture.members, rows, times, smoothed=False)
    scale = float(np.abs(rows[:: len(rows) // 4096 + 1]).max()) or 1.0
    X = capture.cut(rows) / scale
    mask = np.asarray(X.any(axis=0))
    mask &= mask.sum(axis=0) > 1
    X *= mask
    subspaces = Subspaces.of(X, mask)
    heard = levels.over_shared_noise(subspaces, capture.stated.geometry, len(X)) if mask.all() else subspaces
    return Baseband(X, mask, subspaces, scale, times, step, zero, middle, heard)
