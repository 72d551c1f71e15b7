"""The calibration or the reference that the user named, as a factor for each channel."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.conditioning.reference import response_of
from pcdoa.io.choices import Choices
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.axes import Axes
from pcdoa.io.steps.bands import band_of
from pcdoa.io.steps.calibrating import calibration_factors, reference_factors
from pcdoa.io.steps.choosing import Chosen
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.pairing import pair_up
from pcdoa.io.steps.series import picked, series_of
from pcdoa.io.steps.values import Samples, spread_over, whole
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Remarks
from pcdoa.model.series import Series


@dataclass(frozen=True)
class Setup:
    """All that the earlier steps settled."""

    capture: Capture
    axes: Axes
    layout: Layout
    choices: Choices


def by_calibration(vector: Chosen, setup: Setup) -> tuple[Array, Remarks]:
    """A factor for each channel."""
    series = setup.capture.series
    pick = setup.choices.pick
    values = whole(pair_up(vector, setup.choices, Timing())[0].values if len(vector.parts) == 2 else vector.parts[0])
    if pick and values.size == setup.axes.size("M") > max(pick):
        values = values.ravel()[list(pick)]
    factors = calibration_factors(vector.key, values, setup.axes.letters, series.M, series.K, setup.layout)
    return setup.capture.signed(factors), (f"The samples were multiplied by {vector.key}.",)


def by_reference(known: Chosen, setup: Setup) -> tuple[Array, Remarks]:
    """A factor for each channel. The reference may have other snapshots than the samples, or just one."""
    capture = setup.capture
    timing = Timing(capture.rate, capture.frequency)
    samples, _ = pair_up(known, setup.choices, timing)
    series = _like_the_samples(samples, setup)
    if series.length * series.runs > 1:
        band = capture.band or band_of(series, setup.choices, timing, float(setup.layout.geometry.aperture))
        own = replace(capture, series=series, counts=samples.counts, band=band, carriers=None)
    elif series.real:
        raise InputError(f"The reference {known.key} is real, so it has no phase. Give complex values.")
    else:
        own = replace(capture, series=series, band=None, dc="keep", carriers=None)
    return reference_factors(known.key, *response_of(own, known.key), setup.layout, setup.choices.reference_deg or 0)


def _like_the_samples(samples: Samples, setup: Setup) -> Series:
    """A reference's series, with its axes in the samples' order, and the same channels picked."""
    shape = samples.values.shape
    short = setup.axes.short
    like = setup.capture.series
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    for order in (short, short.replace("T", ""), "T" + short, short + "T"):
        if len(order) == len(long_axes):
            series = series_of(samples.values, str(spread_over(order, shape, "T")))
            if (setup.axes.size("M"), setup.axes.size("K")) == (series.M, series.K):
                return picked(series, setup.choices.pick)[0]
    if len(long_axes) != 1 or np.prod(shape) not in (like.channels, like.M):
        raise InputError(f"The reference {samples.key} has shape {shape}, which does not match {setup.axes.text}.")
    return series_of(np.resize(whole(samples.values), like.channels), "M")
