"""The setting ``sensors``: a ring, or a table of places in metres, as one line of text.

The text holds the whole table, so that a link and a saved analysis need no other file.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcdoa.io.names import METRES, natural, parse_name
from pcdoa.model import checks, shapes
from pcdoa.model.checks import Array, InputError

_FORMS = "ring:COUNT:RADIUS, or a table with the columns x, y, and perhaps z and subarray"
_FARTHEST = 1e9  # metres


class Places(NamedTuple):
    """``points`` (N, 2 or 3) in metres, and perhaps each one's subarray, counted from 0."""

    points: Array
    groups: Array | None = None

    @classmethod
    def of(cls, text: str) -> "Places":
        """From ``ring:5:0.25``, or from rows such as ``x,y;0,0.25;0.24,0.08``."""
        if text.lower().startswith("ring"):
            if len(parts := text.split(":")) != 3:
                raise InputError("A ring is given as ring:COUNT:RADIUS, in metres, such as ring:5:0.25.")
            count = checks.whole(parts[1], "The ring's count", 3, checks.MAX_SENSORS)
            return cls(shapes.ring(count, checks.number(parts[2], "The ring's radius in metres", 1e-9, _FARTHEST)))
        rows = [row.split(",") for row in re.split(r"[;\s]+", re.sub(r" *, *", ",", text).strip("; \n"))]
        if len(rows) < 3 or len(set(map(len, rows))) > 1:
            raise InputError(f"sensors must be {_FORMS}. {text[:60]!r} is neither, nor a file that can be read.")
        header = [] if re.fullmatch(r"[-+.\d].*", rows[0][0]) else rows.pop(0)
        return cls.of_columns(header, list(np.array(rows).T))

    @classmethod
    def of_columns(cls, header: Sequence[str], columns: Sequence[Array]) -> "Places":
        """Without a header the columns are x, y and z. A heading may have a unit, as in x_mm."""
        names = [parse_name(name) for name in header or "xyz"[: len(columns)]]
        found = {one.role or one.index_of or one.stem: (one.unit, columns[n]) for n, one in enumerate(names)}
        if len(names) < len(columns) or "x" not in found or not {"y", "z"} & set(found):
            raise InputError(f"sensors must be {_FORMS}. It has {', '.join(header)[:80] or 'other columns'}.")
        if not 2 <= len(columns[0]) <= checks.MAX_CHANNELS:
            raise InputError(f"A table of sensors needs 2 to {checks.MAX_CHANNELS:,} rows, not {len(columns[0]):,}.")
        flat = (None, np.zeros(len(columns[0])))
        points = [_metres(name, *found.get(name, flat)) for name in "xyz"[: 2 + ("z" in found)]]
        if "subarray" not in found:
            return cls(np.transpose(points))
        labels = [natural(str(label)) for label in found["subarray"][1]]
        return cls(np.transpose(points), np.unique(labels, return_inverse=True)[1])

    @property
    def text(self) -> str:
        table = self.points if self.groups is None else np.c_[self.points, self.groups]
        header = [*"xyz"[: self.points.shape[1]], *["subarray"] * (self.groups is not None)]
        return ";".join(map(",".join, [header, *([f"{value:.12g}" for value in row] for row in table)]))


def _metres(name: str, unit: str | None, column: Array) -> Array:
    if unit and unit not in METRES:
        raise InputError(f"The sensors' {name} is in {unit}. Give it in metres.")
    cells = enumerate(column.tolist(), start=1)
    values = [checks.number(cell, f"{name} in row {n} of the sensors", -_FARTHEST, _FARTHEST) for n, cell in cells]
    return np.array(values) * METRES[unit or "m"]


def parse_sensors(raw: Any, name: str) -> str:
    """From such a text, or from an array with the columns x, y, and perhaps z and then the subarray."""
    if isinstance(raw, str):
        places = Places.of(raw.strip())
        return raw.strip() if raw.strip().lower().startswith("ring") else places.text
    table = checks.numbers(raw, name)
    if table.ndim != 2 or not 2 <= table.shape[1] <= 4:
        raise InputError(f"{name} has shape {table.shape}. Give a row for each: x, y, and perhaps z and the subarray.")
    return Places.of_columns(["x", "y", "z", "subarray"][: table.shape[1]], list(table.T)).text
