"""The text that Octave's ``save`` writes by default. Structs and cells are flattened, as for MATLAB."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdoa.io.contents import Allowance, Collector, Contents
from pcdoa.io.readers.guard import as_damage
from pcdoa.model.checks import Array

OPENING = re.compile(r"(?:[#%].*\n|\s*\n){0,5}[#%] name: .*\n[#%] type: ")
_NUMERIC = re.compile(r"(float )?(complex )?(scalar|matrix)|u?int\d+ (scalar|matrix)")
_PUNCTUATION = str.maketrans("(,)", "   ")


class _Entry(NamedTuple):
    name: str
    facts: dict[str, str]
    body: str

    @property
    def kind(self) -> str:
        return self.facts["type"].removeprefix("global ")

    def shape_and_text(self) -> tuple[tuple[int, ...], str]:
        if "ndims" in self.facts:
            *lengths, text = (self.body + " .").split(None, int(self.facts["ndims"]))
            return tuple(map(int, lengths)), text[:-1]
        return ((int(self.facts["rows"]), int(self.facts["columns"])) if "rows" in self.facts else ()), self.body


def read_octave(text: str, allowance: Allowance) -> Contents:
    found, entries = Collector("Octave text"), _entries(text)
    with as_damage("Octave"):
        for entry in entries:
            _flatten(entry.name, entry, entries, found, allowance)
    return found.contents()


def _entries(text: str) -> Iterator[_Entry]:
    for part in re.split(r"(?m)^[#%] name: ", text)[1:]:
        name, _, rest = part.partition("\n")
        facts = dict(re.findall(r"(?m)^[#%] (\w+): (.*\S)", rest))
        yield _Entry(name.strip(), facts, re.sub(r"(?m)^[#%].*", "", rest))


def _flatten(
    name: str, entry: _Entry, rest: Iterator[_Entry], found: Collector, allowance: Allowance, leaf: str = ""
) -> None:
    """A container's members are the entries that follow it. ``leaf`` is the field that a struct array's cell holds."""
    allowance.claim(name, (), 0)
    if entry.kind == "cell":
        count = math.prod(entry.shape_and_text()[0])
        for index in range(1, count + 1):
            _flatten((name if count == 1 else f"{name}({index})") + leaf, next(rest), rest, found, allowance)
    elif entry.kind in ("struct", "class"):
        for field in (next(rest) for _ in range(int(entry.facts["length"]))):
            _flatten(name, field, rest, found, allowance, f".{field.name}")
    elif entry.kind in ("scalar struct", "function handle"):
        for field in (next(rest) for _ in range(int(entry.facts.get("length", 0)))):
            kept = found if entry.kind == "scalar struct" else Collector("")
            _flatten(f"{name}.{field.name}", field, rest, kept, allowance)
    elif entry.kind in ("range", "double_range"):
        first, last, step = map(float, entry.body.split()[:3])
        count = max(math.floor((last - first) / step + 1e-9) + 1, 0)
        allowance.claim(name, (count,), 8)
        found.add(name, first + step * np.arange(count))
    elif _NUMERIC.fullmatch(entry.kind):
        found.add(name, _numbers(entry))
    elif entry.kind.endswith("string"):
        found.add(name, np.array(entry.body.strip()[:1000]))
    elif not entry.kind.startswith("bool"):
        found.skip(name, "is not a plain array")


def _numbers(entry: _Entry) -> Array:
    shape, text = entry.shape_and_text()
    values = np.array(re.sub(r"\bNA\b", "nan", text).translate(_PUNCTUATION).split(), float)
    values = values.view(complex) if "complex" in entry.kind else values
    return values.reshape(shape, order="F" if "ndims" in entry.facts else "C")
