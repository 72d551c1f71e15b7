"""SigMF recordings and collections, with the spatial extension (https://sigmf.org). No path is ever followed."""

import json
import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcdoa.io.contents import CAPTURES, MAX_TEXT_BYTES, PLACE, SCENE, Collector, Contents, check_bytes, printable
from pcdoa.io.readers.guard import as_damage
from pcdoa.io.readers.raw_files import add_stream, typed_stream
from pcdoa.io.readers.sigmf_captures import (
    AZIMUTH,
    ELEVATION,
    FREQUENCY,
    Segment,
    aligned,
    at_each,
    captures_of,
    count_in,
)
from pcdoa.io.streams import Source, Stream
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.schedule import Span

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_GEOMETRY, _INDEX = "spatial:element_geometry", "spatial:channel_index"
_MOST_CAPTURES = 10_000
_LEVEL_DEG = 0.5  # by which the aperture may tilt unheeded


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


@dataclass(frozen=True)
class _Recording:
    """``captures`` are those that can be analysed together, and ``notes`` and ``warnings`` tell of the others."""

    name: str
    facts: Mapping[str, Any]
    stream: Stream
    captures: list[Segment]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, meta: Source, files: Mapping[str, Source]) -> "_Recording":
        if (name := members(meta)[0]) not in files:
            raise InputError(f"This SigMF metadata has no samples beside it. Give {printable(name)} along with it.")
        sections = _parsed(meta)
        facts, listed = sections["global"], sections.get("captures") or [{}]
        channels = checks.whole(facts.get("core:num_channels", 1), "core:num_channels", 1, checks.MAX_CHANNELS)
        data = files[name].part(0, files[name].size - count_in(facts, "core:trailing_bytes"))
        stream = typed_stream(data, facts["core:datatype"], channels)
        checks.whole(len(listed), "The number of SigMF captures", 1, _MOST_CAPTURES)
        return cls(meta.name, facts, stream, captures_of(listed, count_in(facts, "core:offset"), stream))._usable()

    def _usable(self) -> "_Recording":
        """Without the calibration, and only up to the first change of geometry or tilt."""
        captures = [one for one in self.captures if one.facts.get("spatial:calibration") is None]
        notes = ("The captures that are marked as calibration were left out.",) * (
            0 < len(captures) < len(self.captures)
        )
        warnings = ("Every capture is marked as calibration, so this is the calibration's source.",) * (not captures)
        captures = captures or self.captures
        first = captures[0].facts
        for place, one in enumerate(captures):
            tilts = abs(one.facts.get(ELEVATION, 0) - first.get(ELEVATION, 0)) > _LEVEL_DEG
            if tilts or one.facts.get(_GEOMETRY, first.get(_GEOMETRY)) != first.get(_GEOMETRY):
                change = "aperture tilts" if tilts else "elements move"
                warnings += (f"The {change} at sample {one.span[0]:,}. The rest was left out.",)
                captures = captures[:place]
                break
        return replace(self, captures=captures, notes=notes, warnings=warnings)

    def over(self, spans: Sequence[Span]) -> Stream:
        """The samples of some spans, one after another, each turned back by its capture's phase offset."""
        size, source, parts, turns, length = self.stream.frame_bytes, self.stream.source, [], [], 0
        for (start, stop), capture in zip(spans, at_each(self.captures, spans), strict=True):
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

    def changes(self, spans: Sequence[Span]) -> dict[str, list[Any]]:
        """Where each of the spans starts once they are joined, and its tuning and heading, or None."""
        captures = at_each(self.captures, spans)
        changes = {"starts": np.cumsum([0, *(stop - start for start, stop in spans[:-1])]).tolist()}
        for name, key in (("frequency", FREQUENCY), ("azimuth", AZIMUTH)):
            first = next((one.facts[key] for one in captures if key in one.facts), None)
            changes[name] = [one.facts.get(key, first) for one in captures]
        return changes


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
    firsts = [count_in(one.facts, _INDEX) for one in recordings]
    if len(set(firsts)) < len(firsts):  # no indices, so the collection's order holds
        firsts, geometry = np.r_[0, np.cumsum(counts)[:-1]].tolist(), geometry if whole else None
    order = np.argsort(firsts).tolist()
    points = [_points(recordings[n], geometry, firsts[n]) for n in order]
    captures, spans, notes = aligned([one.captures for one in recordings])
    recordings = [replace(one, captures=own) for one, own in zip(recordings, captures, strict=True)]
    each = [recordings[n].changes(spans) for n in order]
    # One recording of an array may state the heading for all.
    heading = next((own["azimuth"] for own in each if None not in own["azimuth"]), each[0]["azimuth"])
    found = {}
    for place, n in enumerate(order):
        recording, one = recordings[n], Collector("SigMF")
        stream = recording.over(spans)
        if len(set(counts)) == 1:
            add_stream(one, stream)
        else:  # only like recordings stack, so each channel stands alone
            for channel in range(stream.channels):
                add_stream(one, replace(stream, only=channel), f"samples({channel + 1})")
        one.texts[CAPTURES] = json.dumps(each[place] | {"azimuth": heading})
        frequency = each[place]["frequency"][0]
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
        one.notes += recording.notes + notes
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
