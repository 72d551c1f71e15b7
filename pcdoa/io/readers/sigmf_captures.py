"""A SigMF recording's captures: where each lies in the file, and in the stream of samples that it was taken from."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pcdoa.io.streams import Stream
from pcdoa.model import checks
from pcdoa.model.checks import InputError
from pcdoa.model.schedule import Span

FREQUENCY = "core:frequency"
AZIMUTH = "spatial:aperture_azimuth"
ELEVATION = "aperture_elevation"  # as ``captures_of`` names that part of the aperture's bearing
_GLOBAL_INDEX = "core:global_index"


class Segment(NamedTuple):
    """One capture. Its ``span`` counts samples as the file does, and ``shift`` more as the original stream does.

    Its first sample lies at a ``byte`` of the file. Its ``facts`` have the latest tuning and heading.
    """

    span: Span
    byte: int
    facts: Mapping[str, Any]
    shift: int = 0

    def moved(self, samples: int) -> "Segment":
        return self._replace(span=(self.span[0] + samples, self.span[1] + samples))


def count_in(section: Mapping[str, Any], key: str) -> int:
    return checks.whole(section.get(key, 0), key, 0, 2**53)


def captures_of(listed: Sequence[Mapping[str, Any]], offset: int, stream: Stream) -> list[Segment]:
    """Sample indices count from the dataset's ``offset``. A capture lasts until the next, and may follow a header."""
    listed = sorted(listed, key=lambda one: count_in(one, "core:sample_start"))
    starts = [count_in(one, "core:sample_start") for one in listed]
    starts = starts if starts[0] >= offset else [start + offset for start in starts]  # counted from the file's start
    captures: list[Segment] = []
    lasting: dict[str, Any] = {}
    headers = shift = 0
    for facts, start, stop in zip(listed, starts, [*starts[1:], 2**62], strict=True):
        headers += count_in(facts, "core:header_bytes")
        byte = headers + (start - offset) * stream.frame_bytes
        stop = min(stop, start + (stream.source.size - byte) // stream.frame_bytes)
        lasting = lasting | _lasting(facts)
        if facts.get(_GLOBAL_INDEX) is not None:
            checks.whole(facts[_GLOBAL_INDEX], _GLOBAL_INDEX, 0, 2**64)
            stated = int(facts[_GLOBAL_INDEX]) - start  # a float would round a count since 1970
            # A count that starts anew says nothing of how much was lost.
            shift = max(stated, shift) if captures else stated
        if stop > start:
            captures.append(Segment((start, stop), byte, {**facts, **lasting}, shift))
    if not captures:
        raise InputError("The recording holds no samples. Save it or copy it again.")
    return captures


def _lasting(facts: Mapping[str, Any]) -> dict[str, float]:
    bearing = facts.get("spatial:aperture_bearing") or {}
    stated = {
        FREQUENCY: facts.get(FREQUENCY),
        AZIMUTH: bearing.get("azimuth", facts.get(AZIMUTH)),
        ELEVATION: bearing.get("elevation"),
    }
    return {key: checks.number(value, key, -1e18, 1e18) for key, value in stated.items() if value is not None}


class Aligned(NamedTuple):
    """Each recording's ``captures`` on one count of samples, the ``spans`` that all have, and ``notes`` on that."""

    captures: list[list[Segment]]
    spans: list[Span]
    notes: tuple[str, ...]


def aligned(recordings: Sequence[Sequence[Segment]]) -> Aligned:
    """On the original stream's count, unless the recordings then share nothing, as each has a counter of its own."""
    origin = min(own[0].span[0] + own[0].shift for own in recordings)
    # Those that lie further on than NumPy counts share nothing with the first.
    moved = [[one.moved(min(one.shift - origin, 2**62)) for one in own] for own in recordings]
    notes = []
    if not (spans := _common(moved)):
        moved = [[one.moved(min(one.shift - own[0].shift, 2**62)) for one in own] for own in recordings]
        spans = _common(moved)
        if len({own[0].shift for own in recordings}) > 1:
            notes.append("By core:global_index the recordings share no sample, so they were taken to start together.")
    elif apart := max(own[0].shift for own in recordings) - min(own[0].shift for own in recordings):
        notes.append(f"The recordings were aligned on core:global_index, by up to {apart:,} samples.")
    if lost := max(own[-1].shift - own[0].shift for own in recordings):
        notes.append(
            f"By core:global_index, {lost:,} samples were lost. The gaps were skipped in all channels, and times "
            "count the samples that remain."
        )
    return Aligned(moved, spans, tuple(notes))


def at_each(captures: Sequence[Segment], spans: Sequence[Span]) -> list[Segment]:
    """The capture in which each of the spans lies."""
    starts = [one.span[0] for one in captures]
    return [captures[place - 1] for place in np.searchsorted(starts, [span[0] for span in spans], side="right")]


def _common(recordings: Sequence[Sequence[Segment]]) -> list[Span]:
    """The samples that all have. Where they began at one tuning, those that all took at the same."""
    spans = reduce(_shared, ([one.span for one in own] for own in recordings))
    tunings = zip(*([one.facts.get(FREQUENCY) for one in at_each(own, spans)] for own in recordings), strict=True)
    alike = [len(set(each)) == 1 for each in tunings]
    return [span for span, same in zip(spans, alike, strict=True) if same or not alike[0]]


def _shared(first: list[Span], second: list[Span]) -> list[Span]:
    """The samples that both have."""
    edges = np.unique([*first, *second])
    inside = [np.searchsorted(np.ravel(spans), edges[:-1], side="right") % 2 == 1 for spans in (first, second)]
    return [(int(edges[n]), int(edges[n + 1])) for n in np.flatnonzero(inside[0] & inside[1])]
