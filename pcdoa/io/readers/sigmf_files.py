"""SigMF recordings and collections, with the spatial extension (https://sigmf.org). No path is ever followed."""

import json
import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pcdoa.io.contents import MAX_TEXT_BYTES, PLACE, SCENE, Collector, Contents, check_bytes, printable
from pcdoa.io.readers.guard import as_damage
from pcdoa.io.readers.raw_files import add_stream, typed_stream
from pcdoa.io.streams import Source, Stream
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_GEOMETRY, _INDEX = "spatial:element_geometry", "spatial:channel_index"
_MOST_CAPTURES = 10_000

Span = tuple[int, int]  # from one sample's index up to another's


def members(source: Source) -> list[str]:
    """The names of the files that belong to one: a recording's samples and collection, or a collection's parts."""
    with as_damage("SigMF"):
        if source.name.endswith(COLLECTION):
            streams = _parsed(source)["collection"].get("core:streams", [])
            names = (one["name"] if isinstance(one, dict) else one[0] for one in streams)
            return [_beside(source, name.removesuffix(META) + META, folders=True) for name in names]
        facts = _parsed(source)["global"]
        data, group = facts.get("core:dataset"), facts.get("core:collection")
        found = [_beside(source, data) if data else source.name.removesuffix(META) + DATA]
        local = isinstance(group, str) and not re.search(r"[/\\:\0]", group)
        return found + ([_beside(source, group.removesuffix(COLLECTION) + COLLECTION)] if local else [])


def _beside(source: Source, name: str, folders: bool = False) -> str:
    parts = name.split("/") if folders else [name]
    if any(re.search(r"[/\\:\0]", part) or not part.strip(".") for part in parts):
        raise InputError("The SigMF metadata names a file outside its own folder. Such a path is never followed.")
    return posixpath.join(posixpath.dirname(source.name), name)


def _parsed(source: Source) -> Any:
    check_bytes(source.size, MAX_TEXT_BYTES, "The SigMF metadata")
    return json.loads(source.read())


def _count(section: Mapping[str, Any], key: str) -> int:
    return checks.whole(section.get(key, 0), key, 0, 2**53)


class _Capture(NamedTuple):
    span: Span
    byte: int  # where its first sample lies in the file
    facts: Mapping[str, Any]


@dataclass(frozen=True)
class _Recording:
    """``captures`` are those that can be analysed together, and ``notes`` and ``warnings`` tell of the others."""

    name: str
    facts: Mapping[str, Any]
    stream: Stream
    captures: list[_Capture]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, meta: Source, files: Mapping[str, Source]) -> "_Recording":
        if (name := members(meta)[0]) not in files:
            raise InputError(f"This SigMF metadata has no samples beside it. Give {printable(name)} along with it.")
        sections = _parsed(meta)
        facts, listed = sections["global"], sections.get("captures") or [{}]
        channels = checks.whole(facts.get("core:num_channels", 1), "core:num_channels", 1, checks.MAX_CHANNELS)
        data = files[name].part(0, files[name].size - _count(facts, "core:trailing_bytes"))
        stream = typed_stream(data, facts["core:datatype"], channels)
        checks.whole(len(listed), "The number of SigMF captures", 1, _MOST_CAPTURES)
        return cls(meta.name, facts, stream, _captures(listed, _count(facts, "core:offset"), stream))._usable()

    def _usable(self) -> "_Recording":
        """Without the calibration, and only up to the first change of frequency or geometry."""
        captures = [one for one in self.captures if one.facts.get("spatial:calibration") is None]
        notes = ("The captures that are marked as calibration were left out.",) * (
            0 < len(captures) < len(self.captures)
        )
        warnings = ("Every capture is marked as calibration, so this is the calibration's source.",) * (not captures)
        captures = captures or self.captures
        first = captures[0].facts
        for place, one in enumerate(captures):
            if any(one.facts.get(key, first.get(key)) != first.get(key) for key in ("core:frequency", _GEOMETRY)):
                warnings += (f"The recording retunes or moves at sample {one.span[0]:,}. The rest was left out.",)
                captures = captures[:place]
                break
        return replace(self, captures=captures, notes=notes, warnings=warnings)

    def over(self, spans: Sequence[Span]) -> Stream:
        """The samples of some spans, one after another, each turned back by its capture's phase offset."""
        size, source, parts, turns, length = self.stream.frame_bytes, self.stream.source, [], [], 0
        starts = [one.span[0] for one in self.captures]
        for start, stop in spans:
            capture = self.captures[int(np.searchsorted(starts, start, side="right")) - 1]
            parts.append((capture.byte + (start - capture.span[0]) * size, (stop - start) * size))
            offset = checks.number(capture.facts.get("spatial:phase_offset", 0), "spatial:phase_offset", -1e9, 1e9)
            turns.append((length, -float(np.radians(offset))))
            length += stop - start
        if parts and 0 < (spare := source.size - sum(parts[-1])) < size:  # kept, so that the cut is noticed
            parts[-1] = parts[-1][0], parts[-1][1] + spare
        turned = any(turn for _, turn in turns)
        if turned and not self.stream.is_complex:
            raise InputError("spatial:phase_offset cannot turn real samples. Align the channels, and set it to 0.")
        return replace(self.stream, source=source.joined(parts), turns=tuple(turns) if turned else ())


def _captures(listed: Sequence[Mapping[str, Any]], offset: int, stream: Stream) -> list[_Capture]:
    """Sample indices count from the dataset's ``offset``. A capture lasts until the next, and may follow a header."""
    listed = sorted(listed, key=lambda one: _count(one, "core:sample_start"))
    starts = [_count(one, "core:sample_start") for one in listed]
    starts = starts if starts[0] >= offset else [start + offset for start in starts]  # counted from the file's start
    captures, headers, frequency = [], 0, dict[str, Any]()
    for facts, start, stop in zip(listed, starts, [*starts[1:], 2**62], strict=True):
        headers += _count(facts, "core:header_bytes")
        byte = headers + (start - offset) * stream.frame_bytes
        stop = min(stop, start + (stream.source.size - byte) // stream.frame_bytes)
        frequency = {"core:frequency": facts["core:frequency"]} if "core:frequency" in facts else frequency
        if stop > start:
            captures.append(_Capture((start, stop), byte, frequency | dict(facts)))
    if not captures:
        raise InputError("The recording holds no samples. Save it or copy it again.")
    return captures


def _shared(first: list[Span], second: list[Span]) -> list[Span]:
    """The samples that both have."""
    edges = np.unique([*first, *second])
    inside = [np.searchsorted(np.ravel(spans), edges[:-1], side="right") % 2 == 1 for spans in (first, second)]
    return [(int(edges[n]), int(edges[n + 1])) for n in np.flatnonzero(inside[0] & inside[1])]


def read_sigmf(files: Mapping[str, Source]) -> dict[str, Contents]:
    """Each recording among the files, under its metadata's name."""
    found: dict[str, Contents] = {}
    with as_damage("SigMF"):
        loose = {name: _Recording.read(file, files) for name, file in files.items() if name.endswith(META)}
        for collection in (file for name, file in files.items() if name.endswith(COLLECTION)):
            # An archive may keep each recording in a folder of its own, and an upload has no folders.
            wanted = [posixpath.basename(name) for name in members(collection)]
            inside = posixpath.dirname(collection.name)
            given = {posixpath.basename(name): name for name in loose if name.startswith(inside)}
            array = [loose.pop(given.pop(name)) for name in wanted if name in given]
            if not array and not (found or loose):
                raise InputError("This SigMF collection has no recordings beside it. Give them along with it.")
            absent = f"Only {len(array)} of the collection's {len(wanted)} recordings were given."
            whole = len(array) == len(wanted)
            found |= _array(array, _parsed(collection)["collection"].get(_GEOMETRY), () if whole else (absent,), whole)
        indices = [one.facts.get(_INDEX) for one in loose.values()]
        together = None not in indices and len(set(indices)) == len(indices)
        for array in [list(loose.values())] if together else [[one] for one in loose.values()]:
            found |= _array(array, None, (), True)
    return found


def _array(recordings: list[_Recording], geometry: Any, warnings: tuple[str, ...], whole: bool) -> dict[str, Contents]:
    """The recordings of one array: cut to the samples that all have, in the order of their channels."""
    if not recordings:
        return {}
    counts = [one.stream.channels for one in recordings]
    firsts = [_count(one.facts, _INDEX) for one in recordings]
    if len(set(firsts)) < len(firsts):  # no indices, so the collection's order holds
        firsts, geometry = np.r_[0, np.cumsum(counts)[:-1]].tolist(), geometry if whole else None
    order = np.argsort(firsts).tolist()
    points = [_points(recordings[n], geometry, firsts[n]) for n in order]
    spans = reduce(_shared, ([capture.span for capture in one.captures] for one in recordings))
    found = {}
    for place, n in enumerate(order):
        recording, one = recordings[n], Collector("SigMF")
        stream = recording.over(spans)
        if len(set(counts)) == 1:
            add_stream(one, stream)
        else:  # only like recordings stack, so each channel stands alone
            for channel in range(stream.channels):
                add_stream(one, replace(stream, only=channel), f"samples({channel + 1})")
        frequency = recording.captures[0].facts.get("core:frequency")
        for key, value in (("sample_rate", recording.facts.get("core:sample_rate")), ("frequency", frequency)):
            if value:
                one.add(key, np.array(checks.number(value, f"core:{key}")))
        if all(part is not None for part in points) and sum(counts) > 1:
            one.add("positions_m", np.concatenate(points))  # type: ignore[arg-type]
        elif points[place] is not None and len(recordings) == 1:
            one.add("positions_m", np.asarray(points[place]))
        if scene := recording.facts.get("pcdoa:simulated_scene"):
            one.texts[SCENE] = json.dumps(scene)
        if len(recordings) > 1:
            one.texts[PLACE] = f"{recordings[0].name} {place}"
        one.notes += recording.notes
        one.warnings += recording.warnings + warnings * (place == 0)
        found[recording.name] = one.contents()
    return found


def _points(recording: _Recording, geometry: Any, first: int) -> Array | None:
    """The x, y and z of a recording's channels in metres, if all are known. A capture's outrank the collection's."""
    places = recording.captures[0].facts.get(_GEOMETRY) or recording.facts.get(_GEOMETRY) or geometry
    channels = recording.stream.channels
    if not places:
        return None
    own = places if len(places) == channels else places[first : first + channels]
    if len(own) < channels:
        raise InputError(f"{_GEOMETRY} has {len(places)} elements, too few for channel {first + channels - 1}.")
    return np.array([one["point"] for one in own], float) if all("point" in one for one in own) else None
