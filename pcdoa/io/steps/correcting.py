"""The calibration or the reference that the user named, as a factor and perhaps a delay for each channel."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.calibration.responses import Response, lines_of, response_of
from pcdoa.conditioning import applying
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.reference import wavefront_of
from pcdoa.io.choices import Choices
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.axes import Axes
from pcdoa.io.steps.bands import band_of
from pcdoa.io.steps.calibrating import calibration_factors, reference_factors, reference_leads
from pcdoa.io.steps.choosing import Chosen
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.pairing import pair_up
from pcdoa.io.steps.series import picked, series_of
from pcdoa.io.steps.values import Samples, spread_over, whole
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor
from pcdoa.model.messages import Remarks
from pcdoa.model.series import Series

_FEWEST_TO_SHIFT = 64  # samples
_NO_DELAY = 1e-3  # samples


@dataclass(frozen=True)
class Setup:
    """All that the earlier steps settled."""

    capture: Capture
    axes: Axes
    layout: Layout
    choices: Choices


def by_calibration(vector: Chosen, setup: Setup) -> tuple[Capture, Remarks]:
    """With a factor for each channel."""
    series = setup.capture.series
    pick = setup.choices.pick
    values = whole(pair_up(vector, setup.choices, Timing())[0].values if len(vector.parts) == 2 else vector.parts[0])
    if pick and values.size == setup.axes.size("M") > max(pick):
        values = values.ravel()[list(pick)]
    factors = calibration_factors(vector.key, values, setup.axes.letters, series.M, series.K, setup.layout)
    return corrected(setup.capture, setup.capture.signed(factors)), (f"The samples were multiplied by {vector.key}.",)


def by_reference(known: Chosen, setup: Setup) -> tuple[Capture, Remarks]:
    """With a factor for each channel, and over a wide band a delay.

    The reference may have other snapshots than the samples, or just one.
    """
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
    direction_deg = setup.choices.reference_deg or 0
    response, share = wavefront_of(own, known.key)
    cycles = None
    if wide := _over_a_wide_band(own):
        leads = capture.cut(reference_leads(setup.layout, series.channels, direction_deg)).T
        lines = lines_of(wide, leads)
        phases, slopes = lines.values
        at_the_carrier = np.exp(lines.levels + 1j * (phases + (1 - wide.middle) * slopes))
        is_heard = np.isfinite(lines.noise[0])
        response, share = capture.by_channel((at_the_carrier * is_heard).T), wide.share
        cycles = capture.by_channel(((leads - slopes / (2 * np.pi)) * is_heard).T)
    factors, remarks = reference_factors(known.key, response, share, setup.layout, direction_deg)
    return corrected(capture, factors, cycles), remarks


def _over_a_wide_band(reference: Capture) -> Response | None:
    """Its response in each bin, if its band is wide for the array."""
    if not (reference.rate and reference.hertz) or reference.series.length < _FEWEST_TO_SHIFT:
        return None
    applied = applying.measured(reference, Receivers())
    if not (applied.measurement.bins and applied.measurement.bins.wide):
        return None
    response = response_of(reference, Receivers(), applied.ratio)
    return response if len(response.ratios) > 1 else None


def corrected(capture: Capture, factors: Array, cycles: Array | None = None) -> Capture:
    """With a calibration of any origin, which then holds in every bin.

    Parameters
    ----------
    factors
        (channels,): what undoes each one's response at the capture's stated frequency, in our sign convention.
    cycles
        (channels,): how late each one is, in cycles of that frequency.
    """
    if cycles is None or not np.ptp(cycles):
        return replace(capture, factors=factors)
    cycles = cycles - np.median(cycles)
    if capture.carriers is not None:
        return replace(capture, factors=factors, cycles=cycles)
    hertz = capture.hertz
    if not (capture.rate and hertz) or capture.series.length < _FEWEST_TO_SHIFT:
        return replace(capture, factors=factors)
    delays = cycles * capture.rate / hertz
    if np.abs(delays).max() < _NO_DELAY:
        return replace(capture, factors=factors)
    # A shift in time turns each frequency of the recording by as much as it lies from zero.
    factors = factors * phasor(-2 * np.pi * cycles * _place_of_the_carrier(capture) / hertz)
    return replace(capture, factors=factors, delays=-delays if capture.conjugate else delays)


def _place_of_the_carrier(capture: Capture) -> float:
    """The recording's own frequency at which a wave of the stated one lies."""
    hertz = float(capture.hertz or 0)
    is_within = hertz < float(capture.rate or 0) / 2
    if capture.series.real:
        return hertz if is_within or not capture.band else sum(capture.band) / 2
    is_analytic = is_within and (capture.band is None or capture.band[0] <= hertz <= capture.band[1])
    return hertz * is_analytic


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
