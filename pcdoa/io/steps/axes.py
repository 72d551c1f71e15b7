"""Names each axis of the samples: M for sensors, K for subarrays, T for snapshots.

All the orders that the file's labels allow are narrowed down by clues, in their order of precedence. Which axis holds
the sensors decides the angles, and the values cannot always tell, since a tone over time is a perfect plane wave. So a
guess at that axis is checked against its rivals. Mistaking subarrays for snapshots costs only precision.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcdoa.estimators.registry import METHODS
from pcdoa.io.choices import AXIS_NAMES, Choices, Question, axes_text
from pcdoa.io.names import Rank, parse_name
from pcdoa.io.precedence import Timing, narrowed
from pcdoa.io.saving import saved_texts
from pcdoa.io.steps.carriers import CarrierList
from pcdoa.io.steps.cutting import size_by_gaps, sized
from pcdoa.io.steps.evidence import fades, misfit
from pcdoa.io.steps.layouts import is_straight
from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.values import Samples, spread_over
from pcdoa.model.checks import MAX_CHANNELS, MAX_SENSORS, MAX_SUBARRAYS, InputError
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy

# Ratios of the power that two orders leave unexplained.
_BETTER, _ALIKE, _FAR_BETTER = 1.3, 2, 10
# Ratios of one axis to the next longest.
_LONGER, _FAR_LONGER = 4, 20
_TAKEN = "The axes were taken as"
_USUAL_SIZE = 64  # of sensors or subarrays; a longer axis may well be time


@dataclass(frozen=True)
class Axes:
    """The array's sizes, a letter for each, and the ``rank`` of what decided them.

    ``letters`` is a value for the setting ``axes``. There is a ``question`` if the guess is too poor to use.
    """

    shape: tuple[int, ...]
    letters: str
    rank: Rank = Rank.GUESSED
    question: Question | None = None

    @property
    def text(self) -> str:
        named = [(size, letter) for size, letter in zip(self.shape, self.letters, strict=True) if size > 1]
        return " × ".join(f"{size:,} {axes_text(letter)}" for size, letter in named)

    @property
    def short(self) -> str:
        """The letters without those of axes of length one."""
        kept = [letter for size, letter in zip(self.shape, self.letters, strict=True) if size > 1 or letter == "M"]
        return "".join(kept)

    @property
    def sensors(self) -> int:
        return self.letters.index("M")

    def size(self, letter: str) -> int:
        return math.prod(size for size, one in zip(self.shape, self.letters, strict=True) if one == letter)


Clue = Callable[[Axes], object]


@dataclass(frozen=True)
class Clues:
    """All that bears on the axes. ``saved`` holds the results of an analysis that was saved with the samples.

    A calibration's takes had their channels in ``groups``: of so many, and so many of them.
    """

    samples: Samples
    choices: Choices
    timing: Timing
    meta: Metadata | None
    saved: Mapping[str, Any]
    carriers: CarrierList | None = None
    groups: tuple[int, int] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.values.shape

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    @property
    def longest(self) -> int:
        return len(self.shape) - 1 - int(np.argmax(self.shape[::-1]))

    def longer(self, axis: int, times: float) -> bool:
        return all(self.shape[axis] >= times * size for other, size in enumerate(self.shape) if other != axis)

    @property
    def named_x(self) -> bool:
        return parse_name(self.samples.key).stem == "x" and len(self.long_axes) <= 3

    @property
    def described(self) -> bool:
        """Whether the file says where its sensors stand, as one in the plain format does."""
        return bool(self.meta and {"eta", "positions", "spacing"} & set(self.meta.used))

    @property
    def cells_of_vectors(self) -> bool:
        """They stand side by side as well as one under the other, so MK and KM say the same of them."""
        return self.samples.stack == "cells" and self.choices.axes in ("MK", "KM") and len(self.long_axes) == 2

    def cut(self, axes: Axes) -> int | None:
        """The subarrays' size, if the sensors' axis would be cut. A size that it has already asks for no cut."""
        size, length = self.choices.subarray_size, axes.size("M")
        meta = self.meta
        line = sized(meta.positions, length) if meta and meta.eta is None and meta.groups is None else None
        if meta and size is None and line is not None and (not meta.points or len(np.unique(line.round(2))) == length):
            return size_by_gaps(line)
        return size if self.choices.starts or size != length else None

    def ranked(self) -> Iterator[tuple[Rank, Clue]]:
        """What a right order must agree with. Within a rank, the weightier clue comes first."""
        choices, meta, saved = self.choices, self.meta, [self.saved.get(AXIS_NAMES[letter]) for letter in "TMK"]
        yield Rank.TOLD, lambda axes: axes.size("M") >= (choices.subarray_size or 0) + max(choices.starts or [0])
        if pick := choices.pick:
            yield Rank.TOLD, lambda axes: axes.size("M") * axes.size("K") > max(pick)
            yield Rank.TOLD, lambda axes: axes.letters[self.longest] == "T" or not self.longer(self.longest, _LONGER)
        yield Rank.TOLD, lambda axes: axes.size("K") == 1 or not self.cut(axes)
        yield Rank.STATED, lambda axes: axes.size("M") <= (MAX_CHANNELS if self.cut(axes) else MAX_SENSORS)
        yield Rank.STATED, lambda axes: [axes.size(letter) for letter in "TMK"] == saved
        if (groups := self.groups) and not choices.pick:
            yield Rank.STATED, lambda axes: axes.size("M") * axes.size("K") == math.prod(groups)
            yield Rank.STATED, lambda axes: (axes.size("M"), axes.size("K")) == groups
            yield Rank.STATED, lambda axes: axes.size("K") == 1 or groups[1] > 1
        if self.samples.stack and len(self.long_axes) > 2:
            yield Rank.STATED, lambda axes: axes.sensors > 0
        if meta and (listed := meta.stated) is not None:
            rank = meta.used[meta.role].rank
            if meta.groups is not None:
                sizes = np.bincount(meta.groups)
                yield (
                    rank,
                    lambda axes: (axes.size("M"), axes.size("K")) in ((listed.size, 1), (sizes.max(), len(sizes))),
                )
            elif meta.role in meta.points:
                yield (
                    rank,
                    lambda axes: listed.size in (axes.size("M"), self.cut(axes), axes.size("M") * axes.size("K")),
                )
            if listed.shape == tuple(self.shape[axis] for axis in self.long_axes):
                # A position beside every sample: sensors run along the axis on which the positions stay closest.
                spans = [np.ptp(listed, axis=axis).max() or np.inf for axis in range(listed.ndim)]
                yield rank, lambda axes: axes.sensors == self.long_axes[int(np.argmin(spans))]
            yield rank, lambda axes: {axes.size("M"), self.cut(axes)} & {*listed.shape, listed.size}
            yield rank, lambda axes: meta.counted_from_zero and listed.size + 1 in (axes.size("M"), self.cut(axes))
            if meta.told and self.longer(self.longest, _LONGER):  # so that a wrong count is told of the right axis
                yield rank, lambda axes: axes.letters[self.longest] == "T"
        if meta and (xi := meta.xi) is not None:
            rank, counts = Rank.TOLD if choices.xi else meta.used["xi"].rank, {xi.size, xi.size + bool(xi.all())} - {1}
            yield rank, lambda axes: (axes.size("M") // cut if (cut := self.cut(axes)) else axes.size("K")) in counts
        if meta and (hops := self.carriers) and (hops.sets_the_scale(meta) or hops.ratios.size > _USUAL_SIZE):
            yield Rank.USUAL, lambda axes: hops.along(axes.shape, axes.letters) is not None
        as_series = (choices.band or choices.sample_rate or choices.dc) and self.longer(self.longest, _LONGER)
        if "T" not in self.samples.letters and (self.samples.real or as_series or self.dated):
            yield Rank.USUAL if self.samples.real or as_series else Rank.LOOSE, lambda a: a.letters[self.longest] == "T"

    def allowed(self, down_to: Rank) -> list[Axes]:
        """By the clues down to a rank: an order for each axis that could hold the sensors, by convention."""
        clues = [clue for rank, clue in sorted(self.ranked(), key=lambda one: one[0]) if rank <= down_to]
        orders = narrowed(self.orders, clues)
        each = (self.subarrays([one for one in orders if one.sensors == M]) for M in {one.sensors for one in orders})
        return sorted(each, key=lambda axes: (self.convention(axes), axes.sensors))

    @property
    def dated(self) -> bool:
        """Whether a sample rate stands beside a matrix with one long axis."""
        long = self.shape[self.longest] > 2 * _USUAL_SIZE and self.longer(self.longest, _LONGER)
        return bool(self.timing.rate and long and len(self.long_axes) == 2 and not self.choices.subarray_size)

    def convention(self, axes: Axes) -> tuple[object, ...]:
        """Sorts the orders: as in the plain format, or else with the sensors on a short axis."""
        long_axes, M = self.long_axes, axes.size("M")
        cut = (-M if self.cut(axes) else -math.inf) if self.choices.subarray_size else 0
        if self.samples.stack:
            return cut, axes.sensors == 0, M
        if len(long_axes) > 3 or self.shape[2:] == (1,):
            return cut, M < 3, M
        return cut, axes.sensors != long_axes[-2:][0], axes.sensors

    def subarrays(self, orders: list[Axes]) -> Axes:
        """The likeliest of some orders that agree on the sensors."""
        sensors, method = orders[0].sensors, METHODS.get(self.choices.method or "")
        others = [axis for axis in self.long_axes if axis != sensors]
        if self.samples.stack and sensors:
            return narrowed(orders, [lambda axes: axes.letters[0] == "K"])[0]
        if not 0 < len(others) < 3 or (self.shape[2:] == (1,) and sensors == 1):
            return orders[0]
        axis, values = others[-1 if sensors > others[0] else 0], self.samples.values  # TMK, MKT or TKM
        believed = (self.named_x and self.long_axes[-2] == sensors) or (method and method.needs_subarrays)
        likely = self.shape[axis] <= (MAX_SUBARRAYS if believed else _USUAL_SIZE)
        if not likely and self.shape[axis] <= MAX_SENSORS and isinstance(values, np.ndarray):
            likely = not self.samples.real and not fades(values, sensors)
        return narrowed(orders, [lambda axes: likely and axes.letters[axis] == "K"])[0]

    @cached_property
    def orders(self) -> list[Axes]:
        """All that the labels allow, with no subarrays first. An axis of length one says nothing."""
        known = [letter if size > 1 else "T" for letter, size in zip(self.samples.letters, self.shape, strict=True)]
        free = [axis for axis, letter in enumerate(known) if letter == "?"]
        placed = self.choices.subarray_size or (self.meta and self.meta.stated is not None)
        if "M" not in known and not free:
            if len(self.long_axes) != 1 or not placed or self.samples.real:
                raise InputError(
                    "There is only one channel, and a direction needs two. Give them all, or ", Remedy("axes"), "."
                )
            known[self.long_axes[0]] = "M"
        orders = []
        for M in [known.index("M")] if "M" in known else free:
            for K in [None, *(axis for axis in free if axis != M and "K" not in known)]:
                letters = ("M" if axis == M else "K" if axis == K else one for axis, one in enumerate(known))
                orders.append(Axes(self.shape, "".join(letters).replace("?", "T")))
        return orders

    def misfit(self, axes: Axes) -> float:
        values, size = self.samples.values, self.cut(axes) or axes.size("M")
        if not isinstance(values, np.ndarray) or self.samples.real or self.meta is None or size > axes.size("M"):
            return np.inf
        meta, eta = self.meta, self.meta.eta_for(size)
        if (
            eta is None
            and meta.points
            and not is_straight(meta.placed(meta.role, np.asarray(meta.stated))[None, :size], meta.frame)
        ):
            return np.inf
        points = meta.placed("", np.arange(size) / 2) if eta is None else meta.placed(meta.role, eta)
        return misfit(values, axes.sensors, points @ meta.frame.T)


def name_axes(clues: Clues) -> tuple[Axes, Remarks]:
    """Without the ``meta`` of the clues it gives a first guess, by the shape alone."""
    told, shape, long_axes = None if clues.cells_of_vectors else clues.choices.axes, clues.shape, clues.long_axes
    if not math.prod(shape) or not shape:
        raise InputError(
            f"{clues.samples.key} holds no array of samples. Choose another variable with ", Remedy("key"), "."
        )
    if told and (letters := spread_over(told, shape, "T")) and shape[letters.index("M")] > 1:
        axes = Axes(shape, letters, Rank.TOLD)
        if len(long_axes) == 2 and clues.cut(axes):  # the rows of a long array are its snapshots
            axes = replace(axes, letters=letters.replace("K", "T"))
        return axes, (f"The axes are {axes.text}.",)
    orders, hinted = clues.allowed(Rank.USUAL), clues.allowed(Rank.LOOSE)
    if told and len(long_axes) > 1:
        return _asking(f"The samples have {len(long_axes)} axes, not {len(told)}. Which order are they in?", orders), ()
    labelled = len(long_axes) < 2 or all(clues.samples.letters[axis] != "?" for axis in long_axes)
    first = hinted[0]
    timed = first.size("T") >= max(_USUAL_SIZE // 2, _LONGER * first.size("M"))
    if clues.samples.stack and len(long_axes) > 2 and "?" in clues.samples.letters[1:] and not timed:
        swapped = replace(first, letters=first.letters.translate(str.maketrans("KT", "TK")))
        asked = Message(
            f"Are the {shape[0]} stacked arrays subarrays, or snapshots? Or choose one with ", Remedy("key"), "."
        )
        return _asking(asked, [first, swapped, *hinted[1:]]), ()
    if len(orders) > 1 and clues.meta:
        return _judged(clues, orders, hinted)
    if labelled or (len(orders) == 1 and clues.meta and clues.meta.stated is not None):
        first = replace(first, rank=Rank.STATED)
    if caveats := _saved_doubts(clues, first):
        return replace(first, rank=Rank.GUESSED), caveats  # saving a guess does not make it a fact
    if len(long_axes) == 3 and first.short != "TMK" and "K" in first.short and not (labelled or clues.samples.stack):
        return first, (_unconfirmed(first),)
    return first, (f"{_TAKEN} {first.text}.",) * (len(long_axes) > 1)


def _unconfirmed(order: Axes) -> Caveat:
    return Caveat(f"{_TAKEN} {order.text}. Confirm that with ", Remedy("axes", order.short), ".")


def _rivalled(order: Axes, alike: bool) -> Caveat:
    """For an order beside which another is possible, and may fit ``alike``."""
    return Caveat(f"{_TAKEN} {order.text}. {_rival_text(alike)}, so confirm the axis order: ", Remedy("axes"), ".")


def _rival_text(alike: bool) -> str:
    return f"Another order {'fits as well' if alike else 'could be meant'} and gives other angles"


def _saved_doubts(clues: Clues, order: Axes) -> Remarks:
    """The warnings about the axes among a saved file's results, with the remedies that mere text has lost."""
    worded = (_unconfirmed(order), _rivalled(order, alike=True), _rivalled(order, alike=False))
    known = {str(caveat): caveat for caveat in worded}
    saved = [text for text in saved_texts(clues.saved, "warnings") if text.startswith(_TAKEN)]
    return tuple(known.get(text) or Caveat(text, offers=[Remedy("axes")]) for text in saved)


def _asking(text: str, orders: list[Axes]) -> Axes:
    return replace(orders[0], question=Question(text, "axes", {one.short: one.text for one in orders}))


def _judged(clues: Clues, orders: list[Axes], hinted: list[Axes]) -> tuple[Axes, Remarks]:
    """The order that convention and the loose hints favour. The values choose where those two differ.

    Any other order can raise only a question or a warning, by how well it fits.
    """
    unknown, n = f"The samples have shape {clues.shape}. What is each axis?", len(clues.long_axes)
    if n > 3:
        return (hinted[0], ()) if len(hinted) == 1 else (_asking(unknown, hinted), ())
    left = {one.sensors: clues.misfit(one) for one in orders}
    # A sample rate alone does not turn the plain format into a time series.
    kept = clues.dated and clues.described and not clues.longer(clues.longest, _FAR_LONGER)
    first, second = (orders[0], hinted[0]) if kept else (hinted[0], orders[0])
    if either := clues.cells_of_vectors or clues.shape[2:] == (1,):  # the convention allows both
        second = next(one for one in orders if one.sensors != first.sensors)
    if _BETTER * left[second.sensors] < left[first.sensors] < np.inf:
        first = second
    own, taken = left[first.sensors], f"{_TAKEN} {first.text}."
    rivals = sorted((one for one in orders if one.sensors != first.sensors), key=lambda one: left[one.sensors])
    if _FAR_BETTER * left[rivals[0].sensors] < own < np.inf:
        asked = f"The other orientation, {rivals[0].text}, fits far better than {first.text}. Which is it?"
        return _asking(asked, [rivals[0], first]), ()
    alike = left[rivals[0].sensors] < _ALIKE * own
    undecided, M = alike or np.isinf(list(left.values())).any(), first.size("M")
    long = M > _USUAL_SIZE and clues.longer(first.sensors, _FAR_LONGER)
    if undecided and long and (M > MAX_SENSORS or not (clues.named_x or clues.described)):
        as_time = [replace(one, letters=one.letters.replace("K", "T")) for one in rivals]
        return _asking(f"The axis of {M:,} could be sensors or time. Which order is it?", [*as_time, first]), ()
    if undecided and n == 3 and clues.shape[clues.long_axes[-1]] > MAX_SUBARRAYS:
        return _asking(unknown, [first, *rivals]), ()
    with_eta = clues.meta and clues.meta.eta is not None
    as_documented = clues.named_x and (with_eta or first.short == "TMK" or (either and first.letters == "TMT"))
    as_dated = clues.dated and first.sensors != clues.longest and not clues.described
    if (undecided or n == 3) and not (as_documented or as_dated or clues.cells_of_vectors):
        return first, (_rivalled(first, alike),)
    note = f"{taken} {_rival_text(alike)}." if alike else taken
    return replace(first, rank=Rank.STATED if clues.named_x else Rank.GUESSED), (note,)
