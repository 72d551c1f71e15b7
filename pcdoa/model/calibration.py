"""What a calibration knows of an array: how it departs from its drawing, and how sure that is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Stated

# The last axis of a sensor's departures.
PLACE = slice(0, 3)  # wavelengths
PHASE = 3  # radians, at the geometry's frequency
DELAY = 4  # cycles of that frequency
DEPARTURES = 5


def phases_of(departures: Array, towards: Array, ratio: Array | float) -> Array:
    """The radians that departures (..., 5) add to a wave: 2π r (place · direction) + phase − 2π (r − 1) delay.

    The wave comes from the unit vector ``towards`` (..., 3), at r = ``ratio`` times the geometry's frequency.
    """
    cycles = ratio * np.vecdot(departures[..., PLACE], towards) - (ratio - 1) * departures[..., DELAY]
    return 2 * np.pi * cycles + departures[..., PHASE]


def places_of(geometry: Geometry, subarrays: int) -> Array:
    """(K, M̄, 3): every sensor that was built. Subarrays at unknown places each stand about their own origin."""
    centres = np.zeros((subarrays, 3)) if geometry.centres is None else geometry.centres
    return geometry.sensors + centres[:, None]


def subarray_means(values: Array, built: Array) -> Array:
    """Values (..., K, M̄, n) as (..., K, n), over the sensors in a mask (K, M̄)."""
    return (values * built[..., None]).sum(axis=-2) / np.maximum(built.sum(axis=1), 1)[:, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnedArray:
    """All that a calibration file holds.

    Attributes
    ----------
    members
        (M̄, K): the channel at each place, among those that were picked, or −1 where a subarray has no sensor.
    groups
        How the takes held those: in groups of so many channels, and so many groups.
    stated
        The geometry and its errors, as they were given for the takes.
    hertz
        The frequency that the geometry is for, if that is known.
    departures
        (K, M̄, 5): each sensor's step from its stated place, its phase and its delay. They include its subarray's.
    gains
        (K, M̄), in nepers.
    draws
        (S, K, M̄, 5): errors that the departures may still have, drawn from their posterior. They keep every
        correlation, and take room in proportion to the sensors, where a covariance would take its square.
    joined
        (K,): the subarrays whose phases against each other were learned.
    jitter
        In radians: how far a subarray's phase strayed from take to take, beyond noise.
    scatter
        The same for a sensor's phase within its subarray.
    """

    members: Array
    groups: tuple[int, int]
    stated: Stated
    hertz: float | None
    departures: Array
    gains: Array
    draws: Array
    joined: Array
    jitter: float
    scatter: float

    @property
    def channels(self) -> int:
        return self.groups[0] * self.groups[1]

    @property
    def built(self) -> Array:
        """(K, M̄): the places that have a sensor."""
        return self.members.T >= 0

    def moved(self, geometry: Geometry, scale: float) -> Geometry:
        """The stated ``geometry``, at ``scale`` times its size in wavelengths, with every sensor where it was found."""
        steps = scale * self.departures[..., PLACE]
        shared = subarray_means(steps, self.built)
        own = (steps - shared[:, None]) * self.built[..., None]
        centres = None if geometry.centres is None else geometry.centres + shared
        if np.abs(own).max() < 1e-9:  # alike subarrays stay so
            return replace(geometry, centres=centres)
        return replace(geometry, sensors=geometry.sensors + own, used=self.built, centres=centres)


class Calibrated(NamedTuple):
    """A learned ``array`` as it serves one recording.

    The recording's geometry is ``scale`` times the array's in wavelengths, and its frequency ``ratio`` times. They
    differ if the wave's speed does. ``without`` is what would be stated with no calibration. The clocks are no better
    than ``least_phase_deg``, where the user has said so of this recording. It may use ``only_joined`` subarrays.
    """

    array: LearnedArray
    scale: float
    ratio: float
    without: Stated
    least_phase_deg: float = 0.0
    only_joined: bool = False
