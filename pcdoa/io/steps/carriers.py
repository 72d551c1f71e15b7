"""A list beside the samples that gives each snapshot its own carrier, or its own wavelength."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.names import HERTZ, METRES, Rank
from pcdoa.io.precedence import CHANGING, Fact, Facts, is_positive
from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.units import HALF, step_of
from pcdoa.model.checks import Array
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.schedule import Schedule
from pcdoa.model.series import Series
from pcdoa.model.units import quantity_text

CLOSE_CARRIERS = 0.05  # of their middle: carriers that span less have much the same wavelength
_SMALL_OFFSETS = 0.01  # of the carrier: offsets that span less hardly move an angle
_MOST_GAPS = 0.25  # of a list
_SAME_BAND = 2.0  # a list within this factor of a single carrier beside it is of carriers too, and not of offsets


class CarrierList(NamedTuple):
    """The variable's ``name``, its ``role``, and its ``ratios`` to the frequency for which lengths are converted.

    Those lack any axis along which they do not change, and are NaN at a gap. ``text`` gives their range. The list is
    ``doubtful`` if it would be of offsets from a carrier, and nobody has said that it is.
    """

    name: str
    role: str
    ratios: Array
    text: str
    doubtful: bool = False

    def sets_the_scale(self, meta: Metadata) -> bool:
        """Whether the sensors' lengths would be others at another of these carriers."""
        return meta.in_metres or "wavelength" in meta.used

    def along(self, shape: tuple[int, ...], letters: str) -> Array | None:
        """(samples, runs or 1), as in a series with these axes; or None if the list does not run along time."""
        times = [size for size, letter in zip(shape, letters, strict=True) if letter == "T" and size > 1]
        if not times:
            return None
        if self.ratios.shape in (tuple(times), (np.prod(times),)):
            spread = self.ratios.reshape(times)
        elif self.ratios.ndim == 1 and len(self.ratios) in times:
            axis = times.index(len(self.ratios))
            spread = np.broadcast_to(np.expand_dims(self.ratios, [n for n in range(len(times)) if n != axis]), times)
        else:
            return None
        return np.moveaxis(spread, int(np.argmax(times)), 0).reshape(max(times), -1)


def with_carrier_list(facts: Facts, choices: Choices, shape: tuple[int, ...]) -> tuple[Facts, CarrierList | None]:
    """Finds the list for complex samples of this ``shape``. Where no single carrier is known, its mean is offered."""
    for role in ("frequency", "wavelength"):
        for fact in facts.offers.get(CHANGING + role, ()):
            values = _changing(fact.array.astype(float))
            fits = set(values.shape) <= set(shape) or values.size in _products(shape)
            if role == "frequency" and fits and (offsets := _of_offsets(facts, choices, fact, values)):
                return facts, offsets
            # A lost packet may have left a zero or a NaN. Under any but the plain name, a zero may start an axis.
            gaps = ~(np.isfinite(values) & (values > 0))
            is_plain = fact.rank <= Rank.STATED
            if gaps.mean() > _MOST_GAPS * is_plain or (values < 0).any() or not (fits or is_plain):
                continue
            values = np.where(gaps, np.median(values[~gaps]), values)
            found = (_of_frequencies if role == "frequency" else _of_wavelengths)(facts, choices, fact, values)
            if found:
                return found[0], found[1]._replace(ratios=np.where(gaps, np.nan, found[1].ratios))
    return facts, None


def carriers_of(
    listed: CarrierList, shape: tuple[int, ...], letters: str, meta: Metadata, choices: Choices
) -> tuple[Schedule | None, Remarks]:
    """For samples with this ``shape``, and a letter for each axis. A list that cannot be followed is asked about."""
    close = np.nanmax(listed.ratios) - np.nanmin(listed.ratios) < CLOSE_CARRIERS
    ratios = listed.along(shape, letters)
    if listed.doubtful:
        doubt = f"{listed.name} was not used. If it has each snapshot's offset from the carrier, give "
        return None, (Caveat(doubt, Remedy("roles", f"frequency={listed.name}"), "."),) * (ratios is not None)
    if ratios is None or choices.band:
        cause = "a band is taken about one carrier" if choices.band else "it has no value for each snapshot"
        text = f"{listed.name} runs {listed.text}, but {cause}."
        if listed.sets_the_scale(meta) and not (close or choices.frequency):
            cure = Message(" If it runs along an axis of the samples, make that one time with ", Remedy("axes"), ".")
            raise Question(
                Message(text, "" if choices.band else cure, " Or which frequency holds for all?"), "frequency"
            )
        if choices.frequency:
            return None, (f"{text} The frequency that you gave replaces it.",)
        return None, (Caveat(text, " One wavelength was taken for all. See ", Remedy("frequency"), "."),)
    said = f"Each snapshot has its own {listed.role}, {listed.text}, as {listed.name} lists them."
    said += " Those that it lacks are taken as silent." * bool(np.isnan(ratios).any())
    schedule = Schedule.of(np.arange(len(ratios)), np.nan_to_num(ratios, nan=float(np.nanmedian(ratios))))
    if listed.sets_the_scale(meta):
        return schedule, (said,)
    said = f"{said} Lengths in wavelengths were taken as those at the middle."
    return schedule, (said if close else Caveat(said, " Give the ", Remedy("spacing"), " in metres to be sure."),)


def without_gaps(series: Series, ratios: Array | None) -> Series:
    """With zeros for the snapshots whose carrier is NaN among the ``ratios`` (samples of the recording, runs or 1)."""
    if ratios is None or not np.isnan(ratios).any():
        return series
    known = np.isfinite(ratios[series.first : series.first + series.length, :, None])
    return replace(series, read=lambda start, stop: np.where(known[start:stop], series.read(start, stop), 0))


def _of_frequencies(facts: Facts, choices: Choices, fact: Fact, values: Array) -> tuple[Facts, CarrierList] | None:
    hertz = values * HERTZ[fact.unit or "hz"]
    middle = facts.timing(choices).frequency
    if middle is None:
        middle = float(hertz.mean())
        # Such a list is often no carrier, so it puts lengths in metres only where that makes more sense of them.
        mean = Fact(fact.name, np.array(middle), Rank.STATED if fact.rank is Rank.TOLD else Rank.LOOSE, None)
        facts = Facts({**facts.offers, "frequency": [mean]})
    elif not hertz.min() / _SAME_BAND < middle < hertz.max() * _SAME_BAND:
        return None
    return facts, CarrierList(fact.name, "frequency", hertz / middle, range_text(hertz))


def _of_offsets(facts: Facts, choices: Choices, fact: Fact, values: Array) -> CarrierList | None:
    """From a carrier that is known, as those of subcarriers are. Beside a sample rate, they are a spectrum's axis."""
    rate, carrier = facts.timing(choices)
    offsets = values * HERTZ[fact.unit or "hz"]
    if carrier is None or not np.abs(offsets).max() < carrier / _SAME_BAND:
        return None
    doubtful = fact.rank is not Rank.TOLD
    if doubtful and (rate or np.ptp(offsets) < _SMALL_OFFSETS * carrier):
        return None
    return CarrierList(fact.name, "frequency", 1 + offsets / carrier, range_text(carrier + offsets), doubtful=doubtful)


def range_text(hertz: Array) -> str:
    return f"from {quantity_text(hertz.min(), 'Hz', 6)} to {quantity_text(hertz.max(), 'Hz', 6)}"


def _of_wavelengths(facts: Facts, choices: Choices, fact: Fact, values: Array) -> tuple[Facts, CarrierList] | None:
    """Under a name such as lambda, a list is as likely to hold eigenvalues. So it needs the plain name, or a unit."""
    if (fact.rank > Rank.STATED and fact.unit not in METRES) or facts.chosen("wavelength", is_positive):
        return None
    middle = float(1 / (1 / values).mean())
    sensors = min(facts.of_sensors, key=lambda one: one.rank, default=None)
    step = step_of(sensors.values) if sensors and not sensors.unit else 0
    in_wavelengths = step and abs(np.log(step / HALF)) < abs(np.log(step / middle / HALF))
    if not (in_wavelengths or choices.frequency):
        facts = Facts({**facts.offers, "wavelength": [fact._replace(array=np.array(middle))]})
    text = f"from {values.min():.4g} to {values.max():.4g} {fact.unit or ''}".strip()
    return facts, CarrierList(fact.name, "wavelength", middle / values, text)


def _changing(values: Array) -> Array:
    """Without the axes along which nothing changes, as where a table repeats a carrier for each sensor."""
    known = np.nan_to_num(values)
    return values[tuple(slice(None) if np.ptp(known, axis=axis).any() else 0 for axis in range(values.ndim))]


def _products(shape: tuple[int, ...]) -> set[int]:
    """The sizes of the samples without one of their axes."""
    return {int(np.prod(shape)) // size for size in shape if size}
