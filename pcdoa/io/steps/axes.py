"""Names each axis of the samples: M for sensors, K for subarrays, T for snapshots.

The user's letters are believed, and then the file's labels and the sizes of its positions. What is left is a guess.
Which axis holds the sensors decides the angles, and the data cannot always tell, since a tone over time is a perfect
plane wave. So that guess is checked against its rivals. Mistaking subarrays for snapshots costs only precision.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcdoa.estimators.registry import METHODS
from pcdoa.io.choices import Choices, Question, axes_text
from pcdoa.io.names import parse_name
from pcdoa.io.steps.cutting import size_by_gaps, sized
from pcdoa.io.steps.evidence import fades, misfit
from pcdoa.io.steps.metadata import Metadata, Timing
from pcdoa.io.steps.values import Doubt, Remarks, Samples
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

_FAR_BETTER, _ALIKE = 10, 2
_LONGER = 4  # times, from which one axis is plainly the long one
# The longest axes of each kind, past which time is likelier.
_USUAL_SENSORS = 32
_DOCUMENTED_SENSORS = 64
_USUAL_LINE = 128
_USUAL_SUBARRAYS = 64
_STEADY_SUBARRAYS = 256


@dataclass(frozen=True)
class Axes:
    """The array's sizes, and a letter for each. ``basis`` is "told", "stated" by the file, or "guessed".

    ``letters`` is a value for the setting ``axes``. ``doubt`` is the question, if the guess is too poor to use.
    """

    shape: tuple[int, ...]
    letters: str
    basis: str
    doubt: Question | None = None

    @property
    def text(self) -> str:
        named = [(size, letter) for size, letter in zip(self.shape, self.letters, strict=True) if size > 1]
        return " × ".join(f"{size:,} {axes_text(letter)}" for size, letter in named)

    @property
    def short(self) -> str:
        """The letters without those of axes of length one."""
        kept = [letter for size, letter in zip(self.shape, self.letters, strict=True) if size > 1 or letter == "M"]
        return "".join(kept)


@dataclass(frozen=True)
class _Clues:
    samples: Samples
    choices: Choices
    timing: Timing
    meta: Metadata | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.values.shape

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    @property
    def documented(self) -> bool:
        return parse_name(self.samples.key).stem == "x" and len(self.long_axes) <= 3

    @property
    def positions(self) -> Array | None:
        return self.meta.stated if self.meta else None

    def cut_size(self, axis: int) -> int | None:
        """The subarrays' size, if this axis would be cut. A size that it has already asks for no cut."""
        size, length = self.choices.subarray_size, self.shape[axis]
        if (
            size is None
            and self.meta
            and self.meta.eta is None
            and (line := sized(self.meta.positions, length)) is not None
        ):
            return size_by_gaps(line)
        return size if self.choices.starts or size != length else None

    def counts_subarrays(self, size: int) -> bool:
        xi = self.meta.xi if self.meta else None
        return xi is not None and size in (xi.size, xi.size + bool(xi.all()))


def name_axes(samples: Samples, choices: Choices, timing: Timing, meta: Metadata | None) -> tuple[Axes, Remarks]:
    """Without ``meta`` it gives a first guess by the shape alone."""
    clues = _Clues(samples, choices, timing, meta)
    if not math.prod(clues.shape) or not clues.shape:
        raise InputError(f"{samples.key} holds no array of samples. Choose another variable with --key.")
    if choices.axes and (told := _told(clues)):
        return told, (f"The axes are {told.text}.",)
    known = _known(clues)
    pool = _sensor_axes(clues, known)
    readings = [Axes(clues.shape, _completed(clues, known, axis), "guessed") for axis in pool]
    first = readings[0]
    if choices.axes and len(clues.long_axes) > 1 and not _only_a_hint(clues):
        asked = f"The samples have {len(clues.long_axes)} axes, not {len(choices.axes)}. Which order are they in?"
        return _asking(asked, readings), ()
    if samples.stack and "?" in known[1:] and len(clues.long_axes) > 2 and not _has_time(first):
        swapped = replace(first, letters=first.letters.translate(str.maketrans("KT", "TK")))
        asked = f"Are the {clues.shape[0]} stacked arrays subarrays, or snapshots? Or choose one with --key."
        return _asking(asked, [first, swapped, *readings[1:]]), ()
    if len(pool) > 1 and meta is not None:
        return _judged(clues, readings)
    sure = all(samples.letters[axis] != "?" for axis in clues.long_axes) or len(clues.long_axes) < 2
    first = replace(first, basis="stated" if len(pool) == 1 and (sure or clues.positions is not None) else "guessed")
    long = first.basis == "guessed" and "M" not in known and clues.shape[pool[0]] > _USUAL_LINE
    unusual = len(clues.long_axes) == 3 and first.short != "TMK" and "K" in first.short and not samples.stack
    if (long or unusual) and not sure:
        return first, (Doubt(f"The axes were taken as {first.text}. Confirm that with --axes {first.short}."),)
    return first, (f"The axes were taken as {first.text}.",) * (len(clues.long_axes) > 1)


def _has_time(axes: Axes) -> bool:
    sizes = dict(zip(axes.letters, axes.shape, strict=True))
    return any(
        letter == "T" and size >= max(_USUAL_SENSORS, _LONGER * sizes["M"])
        for letter, size in zip(axes.letters, axes.shape, strict=True)
    )


def _only_a_hint(clues: _Clues) -> bool:
    """Cells of vectors stand side by side as well as one under the other, so MK and KM say the same of them."""
    return clues.samples.stack == "cells" and clues.choices.axes in ("MK", "KM") and len(clues.long_axes) == 2


def _told(clues: _Clues) -> Axes | None:
    told, shape, long_axes = str(clues.choices.axes), clues.shape, clues.long_axes
    if _only_a_hint(clues):
        return None
    if len(told) == len(long_axes) != len(shape):
        told = "".join(told[long_axes.index(axis)] if axis in long_axes else "T" for axis in range(len(shape)))
    if len(told) != len(shape) or shape[told.index("M")] == 1:
        return None
    if len(long_axes) == 2 and clues.cut_size(told.index("M")):  # the rows of a long array are its snapshots
        told = told.replace("K", "T")
    return Axes(shape, told, "told")


def _known(clues: _Clues) -> str:
    """The file's letters, and T for what must be time. An axis of length one says nothing."""
    letters = [letter if size > 1 else "T" for letter, size in zip(clues.samples.letters, clues.shape, strict=True)]
    *_, shorter, longest = 1, 1, *sorted(clues.shape)
    series = clues.samples.real or clues.choices.band or clues.choices.sample_rate or clues.choices.dc
    dated = (
        clues.timing.rate and longest > _USUAL_LINE and len(clues.long_axes) == 2 and not clues.choices.subarray_size
    )
    axis = len(letters) - 1 - int(np.argmax(clues.shape[::-1]))
    stated = (clues.positions is not None and longest in clues.positions.shape) or clues.counts_subarrays(longest)
    if shorter > 1 and "T" not in clues.samples.letters and letters[axis] == "?" and not stated:
        plain = longest >= _LONGER * shorter
        letters[axis] = "T" if clues.samples.real or ((series or dated) and plain) else "?"
    return "".join(letters)


def _sensor_axes(clues: _Clues, known: str) -> list[int]:
    """The axes that could hold the sensors, the likeliest first. A clue that would leave none is passed over."""
    shape, choices, positions = clues.shape, clues.choices, clues.positions
    pool = [axis for axis, letter in enumerate(known) if letter == "M"]
    pool = pool or [axis for axis, letter in enumerate(known) if letter == "?"]
    if not pool or (len(clues.long_axes) == 1 and "T" in clues.samples.letters and shape[pool[0]] == 1):
        if len(clues.long_axes) == 1 and (choices.subarray_size or positions is not None) and not clues.samples.real:
            return clues.long_axes
        raise InputError("There is only one channel, and a direction needs two. Give all the channels, or --axes.")

    def narrowed(keep: list[bool]) -> list[int]:
        return [axis for axis, kept in zip(pool, keep, strict=True) if kept] or pool

    if positions is not None and positions.shape == tuple(shape[axis] for axis in clues.long_axes):
        # A position beside every sample: sensors run along the axis on which the positions stay closest.
        spans = {axis: np.ptp(positions, axis=at).max() or np.inf for at, axis in enumerate(clues.long_axes)}
        return [min(pool, key=spans.__getitem__)]
    if positions is not None and clues.meta:
        sizes = {axis: {shape[axis], clues.cut_size(axis) or shape[axis]} for axis in pool}
        exact = {axis: bool(sizes[axis] & {*positions.shape, positions.size}) for axis in pool}
        pool = narrowed([exact[axis] or positions.size + bool(positions.all()) in sizes[axis] for axis in pool])
        pool = narrowed([exact[axis] for axis in pool])
    if size := choices.subarray_size:
        pool = narrowed([shape[axis] >= size + max(choices.starts or [0]) for axis in pool])
    pool = narrowed(
        [shape[axis] <= (checks.MAX_CHANNELS if clues.cut_size(axis) else checks.MAX_SENSORS) for axis in pool]
    )
    # The subarrays' positions are as many as the pieces of an axis that is cut, or as another axis is long.
    others = {axis: [clues.shape[one] for one in clues.long_axes if one != axis] for axis in pool}
    counts = {axis: [shape[axis] // size] if (size := clues.cut_size(axis)) else others[axis] for axis in pool}
    pool = narrowed([any(map(clues.counts_subarrays, counts[axis])) for axis in pool])
    if clues.samples.stack:
        pool = narrowed([axis > 0 or len(clues.long_axes) == 2 for axis in pool])
        pool = sorted(pool, key=lambda axis: (axis == 0, shape[axis]))
    elif len(clues.long_axes) == 3 or (len(shape) == 3 and shape[2] == 1):  # as (T, M̄, K)
        middle = clues.long_axes[1:2]
        pool = sorted(pool, key=lambda axis: axis not in middle)
    elif len(clues.long_axes) > 3:
        pool = sorted(pool, key=lambda axis: (shape[axis] < 3, shape[axis]))
    if choices.subarray_size:
        pool = sorted(pool, key=lambda axis: -shape[axis] if clues.cut_size(axis) else -math.inf)
    return pool


def _completed(clues: _Clues, known: str, sensors: int) -> str:
    """All the letters, given the sensors' axis. At most one of the open axes holds subarrays."""
    shape, samples = clues.shape, clues.samples
    letters = ["M" if axis == sensors else letter for axis, letter in enumerate(known)]
    rest = [axis for axis, letter in enumerate(letters) if letter == "?"]
    method = METHODS.get(clues.choices.method or "")
    in_place = clues.long_axes[-2:-1] == [sensors]
    believed = (clues.documented and in_place) or (method is not None and method.needs_subarrays)
    most = checks.MAX_SUBARRAYS if believed else _STEADY_SUBARRAYS
    if not believed and any(_USUAL_SUBARRAYS < shape[axis] <= most for axis in rest):
        steady = isinstance(samples.values, np.ndarray) and not samples.real and not fades(samples.values, sensors)
        most = most if steady else _USUAL_SUBARRAYS
    likely = [axis for axis in rest if shape[axis] <= most]
    if "K" in letters or clues.cut_size(sensors):
        likely = []
    elif matching := [axis for axis in rest if clues.counts_subarrays(shape[axis])]:
        likely = matching[-1:]
    elif samples.stack and 0 in rest:
        likely = [0]
    elif len(clues.long_axes) > 3 or (len(shape) == 3 and shape[2] == 1 and sensors == 1):
        likely = []
    elif len(rest) == 2:  # TMK, MKT or TKM
        likely = [axis for axis in likely if axis == rest[sensors > rest[0]]]
    return "".join("K" if axis in likely else letter for axis, letter in enumerate(letters)).replace("?", "T")


def _asking(text: str, readings: list[Axes]) -> Axes:
    options = {one.short: one.text for one in readings}
    return replace(readings[0], doubt=Question(text, "axes", options))


def _judged(clues: _Clues, readings: list[Axes]) -> tuple[Axes, Remarks]:
    """The likeliest reading, with a note, a warning or a question by how well its rivals fit."""
    first, rivals = readings[0], readings[1:]
    if len(clues.long_axes) > 3:
        return _asking(f"The samples have shape {clues.shape}. What is each axis?", readings), ()
    own, *misfits = (_misfit(clues, one.letters.index("M")) for one in readings)
    sensors, *others = (one.shape[one.letters.index("M")] for one in readings)
    cut, unsure = clues.cut_size(first.letters.index("M")), not np.isfinite([own, *misfits]).all()
    usual = _USUAL_LINE if cut else _DOCUMENTED_SENSORS if clues.documented else _USUAL_SENSORS
    best = rivals[int(np.argmin(misfits))]
    if _FAR_BETTER * min(misfits) < own < np.inf:
        if _only_a_hint(clues) or (clues.shape[2:] == (1,) and others[0] <= _DOCUMENTED_SENSORS):
            return best, (Doubt(f"The axes were taken as {best.text}, which fits far better. See --axes."),)
        asked = f"The other orientation, {best.text}, fits far better than {first.text}. Which is it?"
        return _asking(asked, [best, first]), ()
    alike = [size for size, left in zip(others, misfits, strict=True) if left < _ALIKE * own]
    taken = f"The axes were taken as {first.text}."
    if sensors > usual and sensors >= _LONGER * min(others):
        open_to_time = (alike or unsure) if len(clues.long_axes) == 2 else (alike and not clues.documented)
        if open_to_time and sensors > _DOCUMENTED_SENSORS:
            timed = first.letters.index("M")
            rivals = [replace(one, letters=f"{one.letters[:timed]}T{one.letters[timed + 1 :]}") for one in rivals]
            return _asking(
                f"The axis of {sensors:,} could be sensors or time. Which order is it?", [*rivals, first]
            ), ()
        return first, (Doubt(f"{taken} If the long axis is time, say so with --axes."),)
    if len(clues.long_axes) == 3 and first.short != "TMK" and min(others) <= usual and (alike or unsure):
        return _asking(f"The samples have shape {clues.shape}. What is each axis?", readings), ()
    if clues.documented:
        doubted = clues.meta is not None and clues.meta.eta is None
        doubted &= any(size <= usual for size in alike) or (unsure and len(clues.long_axes) == 2)
    else:
        doubted = bool(alike) or unsure or len(clues.long_axes) == 3
    if doubted and not _only_a_hint(clues):
        how = "fits as well" if alike else "could be meant"
        return first, (
            Doubt(f"{taken} Another order {how} and gives other angles, so confirm the axis order: --axes."),
        )
    return replace(first, basis="stated") if clues.documented else first, (taken,)


def _misfit(clues: _Clues, axis: int) -> float:
    values, size = clues.samples.values, clues.cut_size(axis) or clues.shape[axis]
    if not isinstance(values, np.ndarray) or clues.samples.real or clues.meta is None or size > clues.shape[axis]:
        return np.inf
    if (eta := clues.meta.eta_for(size)) is None:
        eta = np.ravel(np.asarray(clues.positions))[:size]
    return misfit(values, axis, eta) if len(eta) == size else np.inf
