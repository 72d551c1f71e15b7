"""What changes from one of SigMF's captures to the next: the tuning, and the aperture's azimuth."""

import json
from typing import NamedTuple

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.contents import CAPTURES, Contents, damaged
from pcdoa.io.names import Rank, parse_name
from pcdoa.io.precedence import Facts, Timing
from pcdoa.io.steps.carriers import CLOSE_CARRIERS, range_text
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.metadata import Metadata
from pcdoa.model import shapes
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.messages import Caveat, Remarks, Remedy
from pcdoa.model.schedule import Schedule
from pcdoa.model.series import Series

_STEADY_DEG = 0.5  # a compass wavers by so much on an array that stands still


class Captures(NamedTuple):
    """The ``tunings`` in Hz, and the boresight's ``azimuths`` in degrees, where the recording states them."""

    tunings: Schedule | None
    azimuths: Schedule | None

    @classmethod
    def of(cls, contents: Contents, key: str) -> "Captures | None":
        """Those of the variable ``key``, if it came from SigMF."""
        text = contents.texts.get(f"{parse_name(key).scope}.{CAPTURES}".lstrip("."))
        if text is None:
            return None
        try:
            stated = json.loads(text)
            starts = np.array(stated["starts"], np.int64)
            columns = [np.array(stated[name], float).reshape(len(starts)) for name in ("frequency", "azimuth")]
            if starts[0] or (np.diff(starts) <= 0).any():
                raise ValueError
        except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
            raise damaged("SigMF") from None
        return cls(*(Schedule.of(starts, values) if np.isfinite(values).all() else None for values in columns))


def with_tuning(facts: Facts, captures: Captures, choices: Choices) -> Facts:
    """With the frequency of the capture that is asked for: the first in the time, or the first that holds the band."""
    rate = facts.timing(choices).rate
    tunings = captures.tunings
    stated = facts.fitting("frequency", lambda fact: fact.rank is Rank.STATED)
    if tunings is None or stated is None or not rate:
        return facts
    start = round(max(choices.time[0], 0) * rate) if choices.time else 0
    later = np.r_[tunings.at(start), tunings.values[tunings.starts > start]]
    hertz = later[np.argmax(np.abs(later - np.mean(choices.band)) < rate / 2) if choices.band else 0]
    return Facts({**facts.offers, "frequency": [stated._replace(array=np.array(hertz))]})


def retuned(
    series: Series, captures: Captures, timing: Timing, meta: Metadata, choices: Choices
) -> tuple[tuple[Series, Schedule | None], Remarks]:
    """The series with each sample's carrier, or else cut to its first stretch at the frequency of the ``timing``."""
    tunings = captures.tunings
    if tunings is None or len(spans := tunings.spans(series)) == 1:
        return (series, None), ()
    hertz = tunings.at(series.first + np.array(spans)[:, 0])
    middle = timing.frequency or hertz[0]
    reach = range_text(hertz)
    has_a_scale = meta.in_metres or np.ptp(hertz) < CLOSE_CARRIERS * middle
    if has_a_scale and 0 < hertz.min() <= middle <= hertz.max() and not (choices.band or series.real):
        carriers = Schedule(tunings.starts, tunings.values / middle)
        return (series, carriers), (f"The recording retunes {reach}, and each capture has its own wavelength.",)
    start, stop = spans[int(np.argmax(hertz == middle))]
    said = (
        f"The recording retunes {reach}. Only samples {series.first + start:,} to {series.first + stop:,} were used. "
    )
    if has_a_scale:
        return (series.part(start, stop), None), (Caveat(said, "Choose another capture with ", Remedy("time"), "."),)
    return (series.part(start, stop), None), (Caveat(said, "To use all, give the ", Remedy("spacing"), " in metres."),)


def turns_of(series: Series, captures: Captures, layout: Layout, meta: Metadata) -> tuple[Schedule | None, Remarks]:
    """How far the array has turned at each sample, in our own sense, and how our bearings relate to SigMF's."""
    # SigMF's azimuth runs clockwise from +x, seen from above. Ours runs from the frame's second row to its first.
    towards, broadside = -np.degrees(np.arctan2(layout.frame[:2, 1], layout.frame[:2, 0]))
    sense = int(np.sign(wrapped(towards - broadside, 180)))
    stated = "positions" in meta.points and meta.used["positions"].rank is not Rank.TOLD
    if abs(layout.frame[0, 2]) > 1 - shapes.ALIGNED:
        return None, ("The sensors' line is not level, so its angles are no azimuths.",)
    if stated:
        said = f"SigMF's azimuth from the boresight is {_formula(broadside, sense)}, for a bearing θ here."
    elif layout.geometry.straight:
        said = "SigMF's azimuth from the boresight is θ if the channels run from left to right (along −y), and else −θ."
    else:
        said = (
            "SigMF's azimuth from the boresight is θ − 90°, for a bearing θ here, if the sensors' +x is that boresight."
        )
    if captures.azimuths is None:
        return None, (said,)
    starts, azimuths = _steady(captures.azimuths, series)
    if stated:
        said += f" From true north it is {_formula(broadside + azimuths[0], sense)}."
    elif azimuths[0]:
        said += f" Add {wrapped(azimuths[0], 180) % 360:.4g}° (aperture_azimuth) for that from true north."
    if len(starts) == 1:
        return None, (said,)
    turns = sense * wrapped(azimuths - azimuths[0], 180)
    turning = (
        f"The aperture turns by up to {np.abs(turns).max():.3g}° (aperture_azimuth). Each heading is fitted by itself, "
        "and all bearings are given as at the first."
    )
    return Schedule(starts, turns), (said, turning)


def _formula(offset: float, sense: int) -> str:
    offset = round(float(wrapped(offset, 180)), 2)
    if sense < 0:
        return f"{offset % 360:g}° − θ" if offset else "−θ"
    return f"θ {'+' if offset > 0 else '−'} {abs(offset):g}°" if offset else "θ"


def _steady(azimuths: Schedule, series: Series) -> tuple[Array, Array]:
    """The starts of the stretches of a series in which the heading hardly changes, and its mean in each."""
    spans = series.first + np.array(azimuths.spans(series))
    values = np.unwrap(azimuths.at(spans[:, 0]), period=360)
    firsts = [0]
    for number, value in enumerate(values):
        if abs(value - values[firsts[-1]]) > _STEADY_DEG:
            firsts.append(number)
    lengths = spans[:, 1] - spans[:, 0]
    means = np.add.reduceat(values * lengths, firsts) / np.add.reduceat(lengths, firsts)
    return np.r_[0, spans[firsts[1:], 0]], means
