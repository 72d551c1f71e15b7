"""What ``calibrate`` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model.calibration import LearnedArray, phases_of, places_of
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array


class TakeResult(NamedTuple):
    """One take: its stated direction, and how far from that it is found, in degrees.

    ``error_before_deg`` is with no calibration, and ``error_left_out_deg`` with one from the other takes. Either is NaN
    where it cannot be had. A take that was not ``used`` has a ``reason``.
    """

    name: str
    bearing_deg: float
    elevation_deg: float
    error_before_deg: float
    error_left_out_deg: float
    used: bool
    reason: str = ""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration:
    """What an array has learned of itself. Give it to ``analyse`` as ``calibration``.

    N counts the sensors, in the order of their channels, and K the subarrays. Each ``_std`` is one standard deviation.
    An error that the takes did not show is left at zero, and its standard deviation says how large it could be.

    Attributes
    ----------
    takes : tuple
        For each take: ``name``, ``bearing_deg``, ``elevation_deg``, ``error_before_deg``, ``error_left_out_deg``,
        whether it was ``used``, and if not the ``reason``.
    channels, subarrays : ndarray of int, (N,)
        Each sensor's channel in the recording, and its subarray, counting from 0.
    stated_places, places, place_std : ndarray, (N, 3)
        Where each sensor was said to be and where it was found, in the frame in which the sensors were given.
        Subarrays at unknown places each stand about their own origin.
    unit : str
        Of those lengths: "m", or "λ" where the geometry came in wavelengths.
    gain_db, gain_std_db : ndarray, (N,)
        Against the channels' mean.
    phase_deg, phase_std_deg : ndarray, (N,)
        The lead at ``frequency_hz``, against the channels' mean. Where a subarray is not ``joined``, against its own.
    delay_s, delay_std_s : ndarray, (N,), or None
        How late each channel is, likewise. It is None unless the takes span a band.
    frequency_hz : float or None
        That of the first take's geometry.
    subarray_steps, subarray_step_std : ndarray, (K, 3)
        From each subarray's stated place to where it was found.
    heading_deg, heading_std_deg : ndarray, (K,)
        How far each subarray is turned clockwise, as a bearing counts.
    subarray_phase_deg : ndarray, (K,)
        NaN for one that is not ``joined``.
    joined : ndarray of bool, (K,)
        The subarrays whose places and phases against each other were learned.
    clocks_held : bool or None
        Whether those phases held from take to take. It is None for one subarray, and where the takes cannot tell.
    further_bearing_deg : float or None
        Where another lobe fits nearly as well: the bearing of a further take that would best settle it.
    learned, not_learned, warnings : tuple of str
        What was learned, what could not be and why, and what needs attention, as sentences.
    prediction : str
        How well takes that were left out are predicted.
    level : str
        "good", or "fair" if there are warnings or the subarrays could not be joined.
    simulated : bool
        Whether the takes are marked as simulated.
    array, settings
        What the file holds: the array for the road, and the settings that later recordings share with the takes.

    Examples
    --------
    A line of four whose third cable turns the phase by 40°:

    >>> import numpy as np
    >>> import pcdoa
    >>> def recorded(bearing):
    ...     phases = np.pi * np.arange(4) * np.sin(np.radians(bearing)) + np.radians([0, 0, 40, 0])
    ...     return {"X": np.exp(1j * phases), "eta": np.arange(4) / 2}
    >>> takes = [{"file": recorded(one), "bearing": one, "bearing_std": 0} for one in (-40, -5, 20, 50)]
    >>> found = pcdoa.calibrate(takes)
    >>> found.phase_deg.round().tolist()
    [-10.0, -10.0, 30.0, -10.0]
    """

    takes: tuple[TakeResult, ...]
    channels: Array
    subarrays: Array
    stated_places: Array
    places: Array
    place_std: Array
    unit: str
    gain_db: Array
    gain_std_db: Array
    phase_deg: Array
    phase_std_deg: Array
    delay_s: Array | None
    delay_std_s: Array | None
    frequency_hz: float | None
    subarray_steps: Array
    subarray_step_std: Array
    heading_deg: Array
    heading_std_deg: Array
    subarray_phase_deg: Array
    joined: Array
    clocks_held: bool | None
    further_bearing_deg: float | None
    array: LearnedArray
    learned: tuple[str, ...] = ()
    not_learned: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    prediction: str = ""
    level: str = "good"
    simulated: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)

    def steering(self, theta_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Array:
        """How the channels respond to far sources at ``frequency_hz``, as far as that was learned.

        Parameters
        ----------
        theta_deg, elevation_deg : array_like, (G,)
            The sources' directions.

        Returns
        -------
        ndarray, complex, (N, G)
            The steering vectors, with each channel's gain and phase.

        Examples
        --------
        >>> import numpy as np
        >>> import pcdoa
        >>> take = {"file": {"X": 1j ** np.arange(4), "eta": np.arange(4) / 2}, "bearing": 30}
        >>> pcdoa.calibrate([take]).steering([0, 10, 20]).shape
        (4, 3)
        """
        array = self.array
        angles = np.broadcast_arrays(*(np.radians(np.ravel(one)) for one in (theta_deg, elevation_deg)))
        towards = stacked(COMPASS.unit(*angles))
        points = in_channel_order(places_of(array.stated.geometry, len(array.built)), array.members)
        departures = in_channel_order(array.departures, array.members)
        phases = 2 * np.pi * points @ towards.T + phases_of(departures[:, None], towards, 1.0)
        return np.exp(in_channel_order(array.gains, array.members)[:, None] + 1j * phases)

    def __repr__(self) -> str:
        used = sum(take.used for take in self.takes)
        return f"Calibration({len(self.channels)} sensors, {used} of {len(self.takes)} takes: {self.prediction})"


def in_channel_order(values: Array, members: Array) -> Array:
    """Values (K, M̄, ...) as (N, ...), for the channels ``members`` (M̄, K)."""
    built = members.T >= 0
    return values[built][np.argsort(members.T[built])]
