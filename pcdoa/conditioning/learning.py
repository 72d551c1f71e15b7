"""Learns the receivers, once, from an excerpt of the recording.

One fault can hide another: a noisy channel spoils the search for clocks, and skewed channels leave no spare component
to show a noisy one. So each check sees the excerpt with all that was found before it undone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.conditioning import health, levels, timing
from pcdoa.conditioning.applying import shared_span
from pcdoa.conditioning.excerpt import Excerpt, unit_peak
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.stillness import is_still
from pcdoa.conditioning.subspaces import Subspaces
from pcdoa.model.checks import Array, InputError
from pcdoa.model.measurement import Measurement
from pcdoa.model.numbering import subarrays_text

_TOO_NOISY = 10.0  # times the usual noise, from which a subarray adds too little to be weighed in
_STRETCHES = 64  # a moving source is taken to hold still for one of so many
_SNAPSHOTS_A_SENSOR = 10  # in such a stretch, at the least
_LARGEST = 1e150  # a value whose square still is one


Check = Callable[[Excerpt, Receivers], Receivers]


def learn(excerpt: Excerpt, check_array: Check, doubt_the_clocks: Check) -> Receivers:
    """What the receivers did to the signal, as far as an excerpt shows it.

    ``check_array`` adds the faults that show only against waves, and ``doubt_the_clocks`` takes back delays that the
    sources' places explain. They are given, as the diagnosis fits those.
    """
    capture = excerpt.capture
    peak = np.abs(capture.series.padded(0, capture.series.length).view(float)).max()
    timed = excerpt.is_timed and 1 / _LARGEST < peak < _LARGEST
    shifting = timed and capture.align is not False
    checks = (
        (timing.check_samples, timed),
        (timing.check_lags, shifting),
        (timing.check_skews, shifting),
        (_check_channels, True),
        (timing.check_skews, shifting),
        (_check_channels, shifting),
        (timing.with_delays_named, shifting),
        (timing.check_clocks, shifting),
        (doubt_the_clocks, shifting and not capture.align),
        (timing.check_focus, timed),
        (_check_dropouts, timed),
        (check_array, True),
        (_check_subarrays, True),
        (_check_levels, True),
    )
    receivers = Receivers()
    if capture.calibrated and capture.calibrated.only_joined:
        receivers = receivers.with_fault("unjoined", (capture.members >= 0) & ~capture.calibrated.array.joined)
    try:
        for check, wanted in checks:
            found = check(excerpt, receivers) if wanted else receivers
            start, stop = shared_span(capture, found)
            if stop - start >= min(FEWEST // 2, capture.series.length):  # or its delays would leave nothing
                receivers = found
    except InputError:
        if excerpt.is_whole:
            raise
    return receivers  # silence in an excerpt says nothing of the rest


def _count(measurement: Measurement) -> int:
    return measurement.snapshots or len(measurement.X)


def leaving_out(receivers: Receivers, measurement: Measurement, key: str, places: Array, detail: str = "") -> Receivers:
    """With a fault at ``places`` that are shaped like the measurement, unless too few channels would be left."""
    places = places & measurement.mask
    kept = (measurement.mask & ~places).sum(axis=0)
    if not places.any() or kept.max() < 2:
        return receivers
    return receivers.with_fault(key, measurement.as_built(places | (measurement.mask & (kept == 1)), False), detail)


def _check_channels(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    measurement = excerpt.measured(receivers).measurement
    if measurement.bins and excerpt.is_smeared(receivers, whole=False):
        deaf, noisy = health.faulty_channels_in_bins(measurement.bins, measurement.mask)
    elif len(measurement.X) >= FEWEST:
        deaf, noisy = health.faulty_channels(excerpt.subspaces(receivers), measurement.mask, _count(measurement))
        if (deaf | noisy).any() and not measurement.snapshots:
            flipping = health.flipping_channels(unit_peak(measurement.X), deaf | noisy, measurement.mask)
            receivers = leaving_out(receivers, measurement, "flipping_channel", flipping)
            deaf, noisy = deaf & ~flipping, noisy & ~flipping
    else:
        return receivers
    receivers = leaving_out(receivers, measurement, "deaf_channel", deaf & ~noisy)
    return leaving_out(receivers, measurement, "noisy_channel", noisy)


def _check_dropouts(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    band = excerpt.baseband(receivers)
    return (
        receivers.with_fault("dropout", health.dropouts(band.X) & band.mask) if len(band.X) > 8 * FEWEST else receivers
    )


def _check_subarrays(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    measurement = excerpt.measured(receivers).measurement
    X = measurement.X
    found = {}
    if excerpt.is_smeared(receivers, whole=True):
        return receivers
    if len(X) >= FEWEST:
        subspaces = excerpt.subspaces(receivers)
        found["silent_subarray"] = health.silent_subarrays(subspaces.power, 0) & (X.shape[2] > 2)
        if "separate" not in receivers.faults:
            found["jammed"] = health.jammed_subarrays(unit_peak(X), subspaces, _count(measurement))
    elif measurement.geometry.alike:
        found["odd_subarray"], found["silent_subarray"] = (one[0] for one in health.odd_subarrays(X[None]))
    for key, subarrays in found.items():
        receivers = leaving_out(receivers, measurement, key, subarrays)
    return receivers


def _check_levels(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    measurement = excerpt.measured(receivers).measurement
    if len(measurement.X) < FEWEST or excerpt.is_smeared(receivers, whole=True):
        return receivers
    subspaces = excerpt.subspaces(receivers)
    mask = measurement.mask
    count = _count(measurement)
    if ((each := levels.subarray_levels(subspaces, mask.sum(axis=0), count)) != 1).any():
        receivers = _weighed(receivers, measurement, subspaces, each)
    elif ((each := levels.channel_levels(subspaces, mask, count)) != 1).any():
        receivers = replace(receivers, levels=measurement.as_built(each, 1)).with_fault("levelled")
        subspaces = Subspaces.of(unit_peak(measurement.X) / np.sqrt(each), mask, count)
    elif not receivers.among and (correlation := _shared_noise(measurement, subspaces)):
        detail = f"The correlation is about {correlation:.1f}."
        return replace(receivers, shared_noise=correlation).with_fault("shared_noise", detail=detail)
    return receivers.with_fault("diffuse") if levels.is_diffuse(subspaces) else receivers


def _shared_noise(measurement: Measurement, subspaces: Subspaces) -> float:
    """A source that moves is smeared over its neighbours as such noise is, but not within a short stretch."""
    X = measurement.X
    correlation = levels.shared_noise(subspaces, measurement.geometry, _count(measurement))
    if not correlation or is_still(X):
        return correlation
    length = max(len(X) // _STRETCHES, _SNAPSHOTS_A_SENSOR * X.shape[1])
    stretch = unit_peak(X[max(len(X) - length, 0) // 2 :][:length])
    return levels.shared_noise(Subspaces.of(stretch, measurement.mask), measurement.geometry, len(stretch))


def _weighed(receivers: Receivers, measurement: Measurement, subspaces: Subspaces, each: Array) -> Receivers:
    """For subarrays whose noise is ``each`` (K,) times the usual."""
    # A subarray whose signal is as much stronger has only a higher gain.
    stronger = np.log(subspaces.power / (np.median(subspaces.power) + 1e-300) + 1e-9)
    louder = np.abs(stronger - np.log(each)) < np.abs(stronger)
    ones = np.ones(measurement.mask.shape)
    gains = np.zeros(len(measurement.geometry.used))
    gains[measurement.geometry.used.any(axis=1)] = np.where(louder, 0, -np.log(each) / 2)
    receivers = replace(receivers, levels=measurement.as_built(ones * each, 1), gains=gains)
    worst = f"by {10 * np.log10(each.max()):.0f} dB"
    if (useless := (each > _TOO_NOISY) & ~louder & (len(each) > 2)).any():
        return leaving_out(receivers, measurement, "noisy_subarray", useless, worst)
    noisiest = np.flatnonzero(measurement.geometry.used.any(axis=1))[[each.argmax()]]
    return receivers.with_fault("weighed", detail=f"The noisiest is {subarrays_text(noisiest)}, {worst}.")
