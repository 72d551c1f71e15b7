"""A speed that is left to the data: which arrays can tell it, and the reference speed in which they are then read."""

from dataclasses import replace

import numpy as np

from pcdoa.conditioning.slowness import reference_speed
from pcdoa.io.choices import Choices, Question
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.series import during
from pcdoa.model.capture import Capture
from pcdoa.model.messages import Caveat, Remarks
from pcdoa.model.series import Series

FIRST_GUESS = 343.0  # m/s. It only serves to read the lengths.
_UPRIGHT = 0.3  # of a subarray's length: the height from which a wave's elevation cannot be left out
_HILLY = 0.1  # the same, from which leaving it out may bend the answer


def speed_to_read_in(series: Series, meta: Metadata, timing: Timing, choices: Choices) -> float:
    """In m/s, for a ``series`` whose channels were picked, and lengths that were read at any speed."""
    points = meta.points.get(meta.role)
    if not (meta.in_metres and meta.wavelength_m and timing.frequency) or points is None:
        raise _needs_the_speed("Only sensors with x and y in metres can tell a wave's speed from its bearing.")
    points_m = meta.placed(meta.role, points[:, 0]) * meta.wavelength_m
    # Subarrays may be out of step or at unknown places, so one of them must do.
    groups = np.zeros(len(points_m), int) if meta.groups is None else meta.groups
    channels = np.flatnonzero((groups == np.bincount(groups).argmax()) & np.isfinite(points_m).all(axis=1))
    channels = channels[channels < (series.channels if len(points_m) == series.channels else series.M)]
    if len(np.unique(points_m[channels], axis=0)) < 3:
        raise _needs_the_speed("Two sensors cannot tell a wave's speed from its bearing.")
    timed = during(series, choices.time, timing.rate)
    return reference_speed(timed, channels, points_m[channels], timing.rate, choices.band, timing.frequency)


def with_free_speed(capture: Capture) -> tuple[Capture, Remarks]:
    """On level ground, where a wave's slowness is all that the array sees of it."""
    geometry = capture.stated.geometry
    assert geometry.metric is not None and capture.frequency is not None
    height = np.ptp(geometry.offsets[..., 2], axis=1).max() / geometry.length
    if height > _UPRIGHT:
        raise _needs_the_speed("On an upright array a wave's speed is needed, to find its elevation.")
    level = [1.0, 1.0, 0.0]
    flat = replace(geometry, sensors=geometry.sensors * level, paced=True)
    flat = flat if flat.centres is None else replace(flat, centres=flat.centres * level)
    if flat.straight:
        raise _needs_the_speed("Sensors on a line cannot tell a wave's speed from its bearing.")
    speed = geometry.metric.wavelength_m * capture.frequency
    metric = geometry.metric._replace(origin=geometry.metric.origin * level, speed=speed)
    remarks: Remarks = (f"The speed was left to the data, and sought from {speed:.3g} m/s up.",)
    if height > _HILLY:
        span = height * geometry.length * metric.wavelength_m
        remarks += (Caveat(f"The sensors' heights span {span:.3g} m and were left out, which may bend a steep wave."),)
    stated = capture.stated._replace(geometry=replace(flat, metric=metric), elevation=True)
    return replace(capture, stated=stated), remarks


def _needs_the_speed(reason: str) -> Question:
    return Question(f"{reason} How fast is the wave?", "speed")
