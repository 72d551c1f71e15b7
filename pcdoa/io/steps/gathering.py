"""From a run of instants to calibrated snapshots. A reference takes the same path as the samples."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.axes import Axes
from pcdoa.io.steps.bands import Band, Narrowed, band_of, narrowed, signal_of
from pcdoa.io.steps.calibrating import calibration_factors, reference_factors
from pcdoa.io.steps.choosing import Chosen
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.pairing import pair_up
from pcdoa.io.steps.screening import dc_caveats, without_dc
from pcdoa.io.steps.series import picked, series_of, snapshots, standing_for
from pcdoa.io.steps.values import spread_over, whole
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Remarks
from pcdoa.model.series import Progress, Series


@dataclass(frozen=True)
class Setup:
    """All that the earlier steps settled. ``counts`` is as in ``Samples``."""

    series: Series
    counts: bool
    axes: Axes
    layout: Layout
    band: Band | None
    timing: Timing
    choices: Choices

    @property
    def centred(self) -> bool:
        """Whether each channel loses its mean."""
        return self.choices.dc == "remove" or (self.counts and self.choices.dc is None)

    def signed(self, values: Array) -> Array:
        return values.conj() if self.choices.sign == "minus" else values


def gather(setup: Setup, progress: Progress | None = None) -> tuple[Narrowed, Remarks]:
    """Snapshots (T, channels) of the band, without their DC offset if that is wanted, and with our sign."""
    series, band, dc, aperture = setup.series, setup.band, setup.choices.dc, float(setup.layout.geometry.aperture)
    if band is None:
        rows, remarks = snapshots(series, progress)
        rows, more = without_dc(rows, dc, setup.counts)
        count, signal = standing_for(rows, series.length * series.runs), signal_of(series, rows, setup.timing)
        found, remarks = Narrowed(rows, count, signal=signal), remarks + more
    else:
        found, remarks = narrowed(series, band, setup.timing, aperture, setup.centred, progress)
        if setup.centred:
            remarks += ("Each channel's mean was subtracted.",)
        elif not series.real and band[0] <= 0 <= band[1] and dc is None:
            remarks += dc_caveats(found.rows, "--dc remove")
    return found._replace(rows=setup.signed(found.rows)), remarks


def by_calibration(vector: Chosen, setup: Setup) -> tuple[Array, Remarks]:
    """A factor for each channel."""
    values = pair_up(vector, setup.choices, Timing())[0].values if len(vector.parts) == 2 else vector.parts[0]
    pick, values = setup.choices.pick, whole(values)
    if pick and values.size == setup.axes.size("M") > max(pick):
        values = values.ravel()[list(pick)]
    factors = calibration_factors(vector.key, values, setup.axes.letters, setup.series.M, setup.series.K, setup.layout)
    return setup.signed(factors), (f"The samples were multiplied by {vector.key}.",)


def by_reference(known: Chosen, setup: Setup) -> tuple[Array, Remarks]:
    """A factor for each channel. The reference may have other snapshots than the samples, or just one."""
    samples, _ = pair_up(known, setup.choices, setup.timing)
    shape, short, like = samples.values.shape, setup.axes.short, setup.series
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    for order in (short, short.replace("T", ""), "T" + short, short + "T"):
        if len(order) == len(long_axes):
            series = series_of(samples.values, str(spread_over(order, shape, "T")))
            if (setup.axes.size("M"), setup.axes.size("K")) == (series.M, series.K):
                series = picked(series, setup.choices.pick)
                break
    else:
        if len(long_axes) != 1 or np.prod(shape) not in (like.M * like.K, like.M):
            raise InputError(f"The reference {known.key} has shape {shape}, which does not match {setup.axes.text}.")
        series = series_of(np.resize(whole(samples.values), like.M * like.K), "M")
    if series.length * series.runs > 1:
        band = setup.band or band_of(series, setup.choices, setup.timing, float(setup.layout.geometry.aperture))
        own = replace(setup, series=series, counts=samples.counts, band=band)
    elif series.real:
        raise InputError(f"The reference {known.key} is real, so it has no phase. Give complex values.")
    else:
        own = replace(setup, series=series, band=None, choices=replace(setup.choices, dc="keep"))
    return reference_factors(known.key, gather(own)[0].rows, setup.layout, setup.choices.reference_deg or 0)
