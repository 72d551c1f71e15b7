"""A recording as a calibration file has it: on the array that was learned, with each channel's errors undone."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pcdoa.calibration.bars import all_round, spreads_for, steer_as_one
from pcdoa.io.calibration_files import Stored
from pcdoa.io.choices import Choices
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.correcting import corrected
from pcdoa.io.steps.cutting import lay_out
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.metadata import Metadata
from pcdoa.model.calibration import DELAY, PHASE, Calibrated, LearnedArray, places_of
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, ERRORS
from pcdoa.model.findings import UNKNOWN_SPEED
from pcdoa.model.measurement import Stated
from pcdoa.model.messages import Message, Remarks, Remedy
from pcdoa.model.series import Series
from pcdoa.model.shapes import SAME_PLACE

_SAME_SIZE = 0.01  # of a distance: room for a speed that was rounded


class AppliedNote(Message):
    """It says that the calibration was used, and so goes if the recording turns out not to fit."""


def with_the_takes_settings(choices: Choices, stored: Stored) -> Choices:
    """Their channels and their sign convention, unless the recording is given its own. The file has been found."""
    if choices.sign and choices.sign != (stored.settings.sign or "plus"):
        raise InputError(
            f"The calibration {stored.name} was made with the other sign convention. Leave out ", Remedy("sign"), "."
        )
    if choices.speed == UNKNOWN_SPEED:
        raise InputError(
            "A calibrated array is read at its takes' speed, or at one that you give: ", Remedy("speed"), "."
        )
    sign = stored.settings.sign or "plus"
    return replace(choices, calibration=None, pick=choices.pick or stored.settings.pick, sign=sign)


class Fitting:
    """How a ``stored`` calibration fits a recording, of which the earlier steps have read the rest.

    Attributes
    ----------
    timing, meta, layout
        The recording's, with the array as it was stated for the takes.
    """

    def __init__(self, stored: Stored, series: Series, meta: Metadata, timing: Timing, choices: Choices):
        self._stored = stored
        self._choices = choices
        array = stored.array
        metric = array.stated.geometry.metric
        hertz = timing.frequency or (sum(choices.band) / 2 if series.real and choices.band else array.hertz)
        ratio = hertz / array.hertz if hertz and array.hertz else None
        wavelength_m = None
        if "speed" in meta.used or "wavelength" in meta.used:
            wavelength_m = meta.wavelength_m
        elif hertz and isinstance(choices.speed, float):
            wavelength_m = choices.speed / hertz
        self._scale = metric.wavelength_m / wavelength_m if metric and wavelength_m else ratio or 1.0
        self._ratio = ratio or self._scale
        self._assumed = hertz if timing.frequency is None and not series.real and not wavelength_m else None
        self._check(series, meta)
        geometry = array.stated.geometry.retuned(self._scale)
        if choices.positions == "withhold":
            geometry = geometry.blind
        self._without = Stated(geometry, self._spreads(meta), choices.near, choices.elevation)
        self.timing = timing._replace(frequency=hertz if metric or array.hertz else timing.frequency)
        self.meta = replace(
            meta,
            spreads={},
            in_metres=bool(hertz and array.hertz),
            wavelength_m=geometry.metric and geometry.metric.wavelength_m,
        )
        sensors = np.where(array.built[..., None], geometry.sensors, np.nan)
        self.layout = Layout(array.members, sensors, geometry.centres, surveyed=geometry.surveyed)

    def applied(self, capture: Capture) -> tuple[Capture, Remarks]:
        """The ``capture`` of the stated array, on the learned one."""
        array = self._stored.array
        told = self._choices.phase_std
        # Flags that were only repeated from the takes describe the array before it was calibrated.
        least_phase_deg = told if told is not None and told != array.stated.spreads[CLOCK.name] else 0.0
        without = self._without._replace(**{name: getattr(capture.stated, name) for name in Stated._fields[2:]})
        calibrated = Calibrated(array, self._scale, self._ratio, without, least_phase_deg)
        band = (
            np.array(capture.band) / capture.hertz
            if capture.band and capture.hertz and capture.series.real
            else np.ones(1)
        )
        ratios = band.mean() + band.std() / np.sqrt(3) * np.array([-1, 1])
        spreads = spreads_for(calibrated, all_round(without.geometry), ratios)
        calibrated = calibrated._replace(only_joined=steer_as_one(array.joined, spreads))
        capture = replace(
            capture,
            stated=without._replace(geometry=array.moved(without.geometry, self._scale), spreads=spreads),
            spreads_in_metres=tuple(kind.name for kind in (ALONG, ACROSS) if spreads[kind.name] is not None),
            calibrated=calibrated,
        )
        responses = np.exp(array.gains + 1j * array.departures[..., PHASE])
        # From the array's frequency to the recording's.
        cycles = array.departures[..., DELAY]
        responses = responses * np.exp(-2j * np.pi * (self._ratio - 1) * cycles)
        factors = capture.by_channel(1 / responses.T, 1)
        remarks: Remarks = (AppliedNote(f"The calibration {self._stored.name} gave the array and its errors."),)
        if self._assumed:
            remarks += (f"The frequency was taken to be the takes', {self._assumed:.6g} Hz.",)
        return corrected(capture, factors, capture.by_channel(self._ratio * cycles.T)), remarks

    def _spreads(self, meta: Metadata) -> dict[str, object]:
        """Of the array before its calibration: as this recording has them, or else as the takes did."""
        stated = self._stored.array.stated
        spreads = dict(stated.spreads)
        for kind in (ALONG, ACROSS):
            if spreads[kind.name] is not None:
                spreads[kind.name] = self._scale * np.asarray(spreads[kind.name])
        spreads |= meta.spreads
        K = len(self._stored.array.built)
        return {kind.name: None if (one := spreads[kind.name]) is None else kind.checked(one, K) for kind in ERRORS}

    def _check(self, series: Series, meta: Metadata) -> None:
        """Refuse a recording of another array, as far as it says what its array is."""
        array = self._stored.array
        choices = self._choices
        other = f"The calibration {self._stored.name} is for another array: "
        if series.channels != array.channels:
            counted = f"it has {array.channels} channels, and this recording has {series.channels}."
            raise InputError(
                other, counted, " Give this array's calibration, or choose channels with ", Remedy("pick"), "."
            )
        if choices.pick and (pick := self._stored.settings.pick) and choices.pick != pick:
            raise InputError(other, f"it has the channels {','.join(map(str, pick))}. Leave out ", Remedy("pick"), ".")
        own = None
        with suppress(InputError):  # what the recording says of its array is not needed, and may be too little
            own = lay_out(series.M, series.K, True, meta, choices)[0]
        if own is None:
            return
        if (choices.subarray_size or choices.starts) and not np.array_equal(own.members, array.members):
            M, K = array.members.shape
            raise InputError(other, f"it has {K} subarray{'s' * (K > 1)} of {M} sensors. Leave the cut to it.")
        metric = array.stated.geometry.metric
        in_metres = metric and meta.wavelength_m and (meta.in_metres or "wavelength" in meta.used)
        scale = metric.wavelength_m / float(meta.wavelength_m or 1) if metric and in_metres else self._scale
        is_stated = meta.stated is not None or meta.spacing is not None
        if is_stated and (off := _furthest_off(own, array, scale)) > 0:
            raise InputError(
                other,
                f"this recording's sensors stand up to {off:.2g} wavelengths from where its takes had them. "
                "Give this array's calibration.",
            )


def _furthest_off(own: Layout, array: LearnedArray, scale: float) -> float:
    """In the array's wavelengths: the most by which a step between sensors that both state differs, or 0 if all agree.

    The recording's layout is its ``own``, at ``scale`` times the array's size in wavelengths.
    """

    def by_channel(members: Array, points: Array, is_placed: bool) -> tuple[Array, Array]:
        """Each channel's place, and a label that those share whose distances are known."""
        built = members.T >= 0
        places = np.zeros((array.channels, 3))
        labels = -1 - np.arange(array.channels)
        places[members.T[built]] = points[built]
        labels[members.T[built]] = 0 if is_placed else np.nonzero(built)[0]
        return places, labels

    geometry = array.stated.geometry
    K = own.members.shape[1]
    ours, our_labels = by_channel(own.members, places_of(own.geometry, K) / scale, own.centres is not None)
    theirs, their_labels = by_channel(
        array.members, places_of(geometry, len(array.built)), geometry.centres is not None
    )
    worst = 0.0
    # Within the subarrays first. Between them a new, rough survey may differ from the old one by its accuracy.
    subarrays = by_channel(array.members, np.zeros((*array.built.shape, 3)), False)[1]
    rough = 6 * np.max(array.stated.spreads[ALONG.name] or ALONG.typical)
    for first in array.members[0].tolist():
        known = (our_labels == our_labels[first]) & (their_labels == their_labels[first])
        steps = theirs - theirs[first]
        allowed = SAME_PLACE + _SAME_SIZE * np.linalg.norm(steps, axis=1) + rough * (subarrays != subarrays[first])
        off = np.linalg.norm(ours - ours[first] - steps, axis=1)
        worst = max(worst, float(off[known & (off > allowed)].max(initial=0)))
    return worst
