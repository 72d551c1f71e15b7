"""Where the road starts: samples as they were recorded, and all that is known of them."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.model.bins import Bins
from pcdoa.model.calibration import Calibrated
from pcdoa.model.checks import Array
from pcdoa.model.findings import Finding
from pcdoa.model.measurement import Stated
from pcdoa.model.numbering import Numbering
from pcdoa.model.schedule import Schedule
from pcdoa.model.series import Series

Band = tuple[float, float]  # from and to, in Hz


@dataclass(frozen=True, kw_only=True)
class Capture:
    """A recording that has been read, and not yet touched.

    Attributes
    ----------
    series
        The samples.
    members
        (M̄, K): the channel of the series at each place in the array, or −1 where a smaller subarray has none.
    numbering
        What the user calls those places.
    stated
        The geometry and its errors.
    align
        Whether to put receivers in step. None leaves it to the data.
    snapshots
        How many snapshots the samples stand for, if they only have those snapshots' covariance.
    bins
        The wide band that goes with those, in a file that pcdoa saved.
    factors
        A calibration, with a factor for each channel of the series.
    delays
        The rest of it: the samples by which each channel is late.
    cycles
        In place of those where each snapshot has its own carrier: the same delays in cycles of the stated one.
    calibrated
        What a calibration from takes knows of the array. It has given the geometry, its errors and those corrections.
    rate, frequency
        The sample rate and the stated carrier in Hz, where they are known.
    carriers
        Each snapshot's carrier over the one for which the geometry is given, where they differ.
    turns
        The degrees to add to each sample's bearings for those at the first heading, where the array turns.
    band
        The part of the spectrum to use, in the recording's own frequencies, or None for all of it.
    in_metres
        Whether the geometry came in metres, so that it changes with the signal's frequency.
    spreads_in_metres
        The names of the stated spreads that change with it.
    dc
        "remove" or "keep" each channel's mean. None keeps it with a warning, unless the samples are ``counts`` of a
        converter, whose offset it is.
    conjugate
        Whether the samples follow the other sign convention.
    findings
        What is known to be amiss already, from how a file was read.
    screened
        Whether to leave out broken values and channels that are all but silent, as a file may have.
    """

    series: Series
    members: Array
    numbering: Numbering
    stated: Stated
    align: bool | None = None
    snapshots: int | None = None
    bins: Bins | None = None
    factors: Array | float = 1.0
    delays: Array | None = None
    cycles: Array | None = None
    calibrated: Calibrated | None = None
    rate: float | None = None
    frequency: float | None = None
    carriers: Schedule | None = None
    turns: Schedule | None = None
    band: Band | None = None
    in_metres: bool = False
    spreads_in_metres: tuple[str, ...] = ()
    dc: str | None = "keep"
    counts: bool = False
    conjugate: bool = False
    findings: tuple[Finding, ...] = ()
    screened: bool = False

    @classmethod
    def of(cls, X: Array, stated: Stated, align: bool | None = None, snapshots: int | None = None) -> "Capture":
        """From checked snapshots (T, M̄, K)."""
        numbering = Numbering.plain(*X.shape[1:])
        members = np.where(stated.geometry.used.T, numbering.channels, -1)
        series = Series.of(X)
        return cls(series=series, members=members, numbering=numbering, stated=stated, align=align, snapshots=snapshots)

    @property
    def centred(self) -> bool:
        """Whether each channel loses its mean."""
        return self.dc == "remove" or (self.counts and self.dc is None)

    @property
    def hertz(self) -> float | None:
        """The frequency in whose wavelengths the geometry is given, if that is known."""
        return self.frequency or (sum(self.band) / 2 if self.band and self.series.real else None)

    def uncalibrated(self) -> "Capture":
        """As it would be without what is ``calibrated``."""
        assert self.calibrated is not None
        without = self.calibrated.without
        lengths = tuple(name for name in self.spreads_in_metres if without.spreads[name] is not None)
        return replace(
            self, stated=without, spreads_in_metres=lengths, factors=1.0, delays=None, cycles=None, calibrated=None
        )

    def cut(self, rows: Array) -> Array:
        """Values (..., channels) as (..., M̄, K)."""
        values = rows[..., self.members]
        return values if self.members.min() >= 0 else np.where(self.members < 0, 0, values)

    def by_channel(self, values: Array, blank: complex = 0) -> Array:
        """The inverse of ``cut`` for values (M̄, K). A channel that is in no subarray gets a ``blank``."""
        each = np.full(self.series.channels, blank, values.dtype)
        each[self.members[self.members >= 0]] = values[self.members >= 0]
        return each

    def signed(self, values: Array) -> Array:
        """In our sign convention."""
        return values.conj() if self.conjugate else values
