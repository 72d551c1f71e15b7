"""The unit of a file's lengths: how many wavelengths make one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.splitting import NARROW_BAND
from pcdoa.io.choices import Choices, Question
from pcdoa.io.names import METRES, Rank
from pcdoa.io.precedence import Fact, Facts, is_positive
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import Geometry
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.units import unit_of

LIGHT = 299_792_458.0
IN_METRES = "Lengths in the file without a unit are in metres."
HALF = 0.5  # wavelengths: the step that nearly every array is built to
_NARROW, _WIDE, _ABSURD = 0.1, 1.0, 4.0  # the same for the range of believable steps, and for one that nobody meant
WIDEST_SPACING = 16.0  # wavelengths, under a name that means nothing else


class WavelengthNote(Message):
    """It gives the wavelength at the stated frequency, and so yields to the signal's own."""


class Scale(NamedTuple):
    """The wavelength in metres, if it is known, and the wavelengths in a length that has no unit."""

    wavelength_m: float | None = None
    plain: float = 1.0
    by_frequency: bool = False
    used: Mapping[str, Fact | None] = {}

    def knows(self, fact: Fact) -> bool:
        return fact.unit not in METRES or self.wavelength_m is not None

    def of(self, fact: Fact) -> Array:
        """A length in wavelengths."""
        if fact.unit not in METRES:
            return fact.values * (1 if fact.unit == "wavelengths" else self.plain)
        if self.wavelength_m is None:
            asked = f"{fact.name} is in {fact.unit}, and nothing gives the wavelength. What is the frequency?"
            raise Question(asked, "frequency")
        return fact.values * METRES[fact.unit] / self.wavelength_m


def step_of(places: Array) -> float:
    """The least distance between neighbours in a list of positions or of points. A lone number is its own."""
    if places.ndim == 2 and min(places.shape) <= 3 < max(places.shape):
        steps = np.linalg.norm(np.diff(places if len(places) > 3 else places.T, axis=0), axis=1)
    else:
        steps = np.diff(np.unique(places)) if places.size > 1 else np.abs(places)
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def with_the_bands_frequency(facts: Facts, choices: Choices) -> Choices:
    """For real samples, the band's middle stands in for a frequency that nobody gave, if the lengths are in metres."""
    if facts.timing(choices).frequency or facts.chosen("wavelength", is_positive):
        return choices
    sensors = None if choices.spacing else min(facts.of_sensors, key=lambda fact: fact.rank, default=None)
    pace, stated = facts.chosen("speed", is_positive), choices.sensors or (sensors and sensors.unit in METRES)
    typed = unit_of(choices.spacing)
    stated = stated or typed == "m"
    if not choices.band:
        if stated:
            raise Question("Real samples need a band. Which part of the spectrum is wanted?", "band")
        return choices
    (low, high), speed = choices.band, float(choices.speed or 0) or (pace and pace.positive)
    step, middle = choices.spacing or (step_of(sensors.values) if sensors else 0), (max(low, 0) + high) / 2
    # Over a narrow band, a step such as 0.5 that makes no sense in metres is in wavelengths.
    plain = speed and high - low < NARROW_BAND * middle and _NARROW <= step <= _WIDE < step * middle / speed
    return (
        replace(choices, frequency=middle)
        if middle > 0 and (stated or (speed and step and not plain and not typed))
        else choices
    )


def scale_of(facts: Facts, choices: Choices, saved_in_metres: bool) -> tuple[Scale, Remarks]:
    if not choices.frequency and (wavelength := facts.chosen("wavelength", is_positive)):
        size, unit = wavelength.positive, wavelength.unit
        note = f"The wavelength is {size:g} {unit or ''}".strip() + ", and lengths without a unit share its unit."
        return Scale(size * METRES.get(unit or "m", 1), 1 / size, used={"wavelength": wavelength}), (note,)
    carrier = None if choices.frequency else facts.chosen("frequency", is_positive)
    if not (hertz := carrier.positive if carrier else choices.frequency):
        idle = Caveat(
            "A speed was given without ", Remedy("frequency"), ", so lengths were taken to be in wavelengths."
        )
        return Scale(), (idle,) if choices.speed and not unit_of(choices.spacing) else ()
    pace = None if choices.speed else facts.chosen("speed", is_positive)
    speed = pace.positive if pace else float(choices.speed or LIGHT)
    scale = Scale(speed / hertz, hertz / speed, True, {"frequency": carrier, "speed": pace})
    sensors = min(facts.of_sensors, key=lambda fact: fact.rank, default=None)
    if carrier and carrier.rank is Rank.LOOSE and sensors and not sensors.unit and not saved_in_metres:
        # The plain format's lengths are in wavelengths. Such a name changes that only if it makes more sense of them.
        step = step_of(sensors.values)
        either = _NARROW <= step * scale.plain <= _WIDE
        nearer = abs(np.log(step / HALF)) < abs(np.log(step * scale.plain / HALF)) - 1e-3
        if step >= _NARROW and nearer and (not either or np.isclose(step, round(step, 2))):
            text = Message(
                f"{sensors.name} was taken in wavelengths. If it is in metres, give ",
                Remedy("frequency", f"{hertz:g}"),
                ".",
            )
            return Scale(scale.wavelength_m), (Caveat(text) if either else text,)
    converted = wavelength_note(hertz, speed / hertz)
    if choices.spacing is None or choices.frequency or unit_of(choices.spacing):
        return scale, (converted,)
    note = Message(
        converted, " The spacing that you gave is in wavelengths; with ", Remedy("frequency"), " it would be in metres."
    )
    return scale, (Caveat(note) if choices.spacing < 2 * _NARROW else note,)


def wavelength_note(hertz: float, wavelength_m: float) -> WavelengthNote:
    speed = hertz * wavelength_m
    pace = "the speed of light" if np.isclose(speed, LIGHT) else f"{speed:g} m/s"
    return WavelengthNote(f"{hertz:g} Hz at {pace} is a wavelength of {wavelength_m:.4g} m. {IN_METRES}")


def unit_caveats(name: str, step: float, wavelengths: float) -> Remarks:
    """A step such as 0.5 is often in wavelengths, whatever frequency stands beside it."""
    half = abs(step - HALF) < 1e-6 and abs(wavelengths - step) > 0.01 * HALF
    if not (half or (2 * _NARROW <= step <= _WIDE < wavelengths)):
        return ()
    text = Message(
        f"{name} steps by {step:g}, which was taken as a length of {wavelengths:.3g} wavelengths. If it is in "
        "wavelengths already, give ",
        Remedy("spacing", f"{step:g}"),
        " without ",
        Remedy("frequency"),
        ".",
    )
    if wavelengths > _ABSURD:
        raise Question(Message(text, " What is the spacing?"), "spacing")
    return (Caveat(text),)


def size_caveats(geometry: Geometry, may_be_sound: bool, coordinates: bool) -> Remarks:
    """For sensors that stand too close together, or whose ``coordinates`` stand too far apart, to be in that unit."""
    points = geometry.points[geometry.counts.argmax()][geometry.mask[geometry.counts.argmax()]]
    pitch = geometry.length / max(len(points) - 1, 1) if geometry.straight else geometry.length
    what = f"The sensors would {'be' if geometry.straight else 'all be'} only {pitch:.2g} wavelengths apart."
    if pitch < _NARROW / 2 and (pitch or len(points) > 1):
        if may_be_sound:
            asked = f"How fast is the wave? At light's speed {what[0].lower()}{what[1:]}"
            raise Question(Message(asked, " Or check the ", Remedy("spacing"), "."), "speed")
        if coordinates and not geometry.straight:
            raise InputError(f"{what} Check that the coordinates are metres, not degrees, and the frequency and speed.")
        raise Question(
            f"{what} Lengths in metres need the frequency in Hz, and sound needs its speed too. "
            "Or what is the spacing in wavelengths?",
            "spacing",
        )
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    if coordinates and not geometry.straight and (nearest := apart[apart > 0].min(initial=geometry.length)) > _ABSURD:
        text = f"Even the nearest sensors are {nearest:.3g} wavelengths apart. Check that the coordinates are metres."
        if nearest > WIDEST_SPACING:
            raise InputError(text)
        return (Caveat(text),)
    close = Caveat(f"The sensors are only {pitch:.2g} wavelengths apart. Check the unit of their spacing.")
    return (close,) if 0 < pitch < _NARROW else ()
