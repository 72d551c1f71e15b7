"""SigMF recordings. The package reads the metadata, and is given no path, so that it can follow none."""

import json
import posixpath
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdoa.io.contents import MAX_TEXT_BYTES, SCENE, Collector, Contents, check_bytes, printable
from pcdoa.io.readers.guard import as_damage
from pcdoa.io.readers.raw_files import add_stream, typed_stream
from pcdoa.io.streams import Source
from pcdoa.model import checks
from pcdoa.model.checks import InputError

META, DATA = ".sigmf-meta", ".sigmf-data"


def data_name(meta: Source) -> str:
    """The name of the file of samples that belongs beside this metadata."""
    named = _parsed(meta).get_global_field("core:dataset")
    if not named:
        return meta.name.removesuffix(META) + DATA
    if not isinstance(named, str) or re.search(r"[/\\:\0]", named) or not named.strip("."):
        raise InputError("The SigMF metadata names a dataset outside its own folder. Such a path is never followed.")
    return posixpath.join(posixpath.dirname(meta.name), named)


def read_sigmf(meta: Source, others: Mapping[str, Source]) -> Contents:
    if (name := data_name(meta)) not in others:
        raise InputError(f"This SigMF metadata has no samples beside it. Give {printable(name)} along with it.")
    recording, found, data = _parsed(meta), Collector("SigMF"), others[name]
    with as_damage("SigMF"):
        facts, captures = recording.get_global_info(), recording.get_captures() or [{}]
        channels = checks.whole(facts.get("core:num_channels", 1), "core:num_channels", 1, checks.MAX_CHANNELS)
        start, trailing = _count(captures[0], "core:header_bytes"), _count(facts, "core:trailing_bytes")
        data = data.part(start, data.size - start - trailing)
        stream = typed_stream(data, facts["core:datatype"], channels)
        frequency = captures[0].get("core:frequency")
        for capture in captures[1:]:
            if capture.get("core:frequency", frequency) != frequency or _count(capture, "core:header_bytes"):
                end = _count(capture, "core:sample_start") - _count(facts, "core:offset")
                stream = typed_stream(data.part(0, end * stream.frame_bytes), facts["core:datatype"], channels)
                found.warnings.append(f"The recording retunes or restarts at sample {end:,}. The rest was left out.")
                break
        add_stream(found, stream)
        for key, value in (("sample_rate", facts.get("core:sample_rate")), ("frequency", frequency)):
            if value:
                found.add(key, np.array(checks.number(value, f"core:{key}")))
        if scene := facts.get("pcdoa:simulated_scene"):
            found.texts[SCENE] = json.dumps(scene)
        # The spatial extension lists each element's x, y and z in metres.
        places = captures[0].get("spatial:element_geometry") or facts.get("spatial:element_geometry")
        if places and all(isinstance(one, dict) and "point" in one for one in places):
            found.add("positions_m", np.array([one["point"] for one in places], float))
    return found.contents()


def _count(section: Mapping[str, Any], key: str) -> int:
    return checks.whole(section.get(key, 0), key, 0, 2**53)


def _parsed(meta: Source) -> Any:
    from sigmf import SigMFFile  # only here, as it is slow to import

    check_bytes(meta.size, MAX_TEXT_BYTES, "The SigMF metadata")
    with as_damage("SigMF"):
        sections = json.loads(meta.read())
        return SigMFFile(metadata={"global": dict(sections["global"]), "captures": sections.get("captures", [])})
