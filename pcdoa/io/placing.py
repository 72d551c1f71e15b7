"""The setting ``sensors``: a ring, or a table of places in metres or in degrees, as one line of text.

The text holds the whole table, so that a link and a saved analysis need no other file.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcdoa.io.degrees import degrees_of, names_degrees
from pcdoa.io.names import METRES, Name, natural, parse_name
from pcdoa.io.stations import Station, columns_for, stations_of
from pcdoa.model import checks, shapes
from pcdoa.model.checks import Array, InputError
from pcdoa.model.earth import Site
from pcdoa.model.units import quantity

CHANNEL = "channel"
_CHANNEL_WORDS = re.compile(r"(ch|chan|channels?|kanal|input|port|track|rx)(index|idx|id|number|num|no|nr)?")
_FORMS = (
    "ring:COUNT:RADIUS, or a table with the columns x, y, and perhaps z, channel and subarray. "
    "Degrees go under latitude and longitude"
)
_ON_EARTH = ("latitude", "longitude", "height")
_FARTHEST = 1e9  # metres
_FEWEST_IN_A_RING = 3


class Ring(NamedTuple):
    """So many ``sensors`` at a ``radius`` in metres. They run clockwise from the first, unless they are negative."""

    sensors: int
    radius: float
    first_deg: float = 0.0

    @classmethod
    def of(cls, text: str) -> "Ring":
        """From ``ring:5:0.25``, or from ``ring:-6:4.63 cm:30``."""
        _, *parts = (part.strip() for part in text.replace("−", "-").split(":"))
        if len(parts) not in (2, 3):
            raise InputError(
                "A ring is given as ring:COUNT:RADIUS, such as ring:5:0.25 or ring:6:4.6 cm. "
                "The first sensor's bearing may follow, and a negative count runs anticlockwise."
            )
        count = checks.whole(parts[0], "The ring's count", -checks.MAX_SENSORS, checks.MAX_SENSORS)
        if abs(count) < _FEWEST_IN_A_RING:
            raise InputError(
                f"The ring's count must be from {_FEWEST_IN_A_RING} to {checks.MAX_SENSORS}, not {abs(count)}."
            )
        radius = quantity(parts[1], "The ring's radius", "m", 1e-9, _FARTHEST)
        first = re.sub(r"\s*(°|deg\w*)$", "", parts[2]) if len(parts) == 3 else 0
        return cls(count, radius, checks.number(first, "The bearing of the ring's first sensor", -360, 360))

    @property
    def points(self) -> Array:
        """(sensors, 2)."""
        x, y = shapes.ring(abs(self.sensors), self.radius).T
        x = x * np.sign(self.sensors)
        cos, sin = np.cos(np.radians(self.first_deg)), np.sin(np.radians(self.first_deg))
        return np.c_[x * cos + y * sin, y * cos - x * sin]


def is_a_ring(text: str) -> bool:
    return text.strip().lower().startswith("ring")


class Places(NamedTuple):
    """``points`` (N, 2 or 3) in metres, and perhaps each one's subarray, counted from 0.

    The table may give them ``numbers`` (N,), all different. Their ``heading`` is ``CHANNEL`` if they plainly are the
    recording's channels. Where it has ``degrees`` (N, 3), which are latitude, longitude and a height in metres, the
    points are east, north and up from the ``site`` amid them. ``stations`` has the rows' names, if it gives any.
    """

    points: Array
    groups: Array | None = None
    numbers: Array | None = None
    heading: str = ""
    degrees: Array | None = None
    site: Site | None = None
    stations: tuple[Station, ...] | None = None

    @classmethod
    def of(cls, text: str) -> "Places":
        """From a ``Ring``'s text, or from rows such as ``x,y;0,0.25;0.24,0.08``."""
        if is_a_ring(text):
            return cls(Ring.of(text).points)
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
        in_metres = "x" in found and bool({"y", "z"} & set(found))
        if len(names) < len(columns) or not (in_metres or names_degrees(header)):
            raise InputError(f"sensors must be {_FORMS}. It has {', '.join(header)[:80] or 'other columns'}.")
        if not 2 <= len(columns[0]) <= checks.MAX_CHANNELS:
            raise InputError(f"A table of sensors needs 2 to {checks.MAX_CHANNELS:,} rows, not {len(columns[0]):,}.")
        groups = None
        if "subarray" in found:
            groups = np.unique([natural(str(label)) for label in found["subarray"][1]], return_inverse=True)[1]
        stations = stations_of(header, columns, dated=not in_metres)
        has_codes = not in_metres and stations and stations[0].codes[3]  # then a channel is one such as BH1
        numbers, heading = (None, "") if has_codes else _numbering(names, columns, groups)
        if not in_metres:
            degrees = degrees_of(header, columns)
            distinct, rows = np.unique(degrees, axis=0, return_inverse=True)  # a station may have many channels
            site = Site.amid(*distinct.T)
            return cls(site.to_metres(*distinct.T)[rows], groups, numbers, heading, degrees, site, stations)
        flat = (None, np.zeros(len(columns[0])))
        points = [_metres(name, *found.get(name, flat)) for name in "xyz"[: 2 + ("z" in found)]]
        return cls(np.transpose(points), groups, numbers, heading, stations=stations)

    @property
    def in_order(self) -> "Places":
        """With the rows in the order of their numbers."""
        numbers = np.asarray(self.numbers)
        return self.plain(np.argsort(numbers))._replace(numbers=np.sort(numbers), heading=self.heading)

    def plain(self, rows: Array) -> "Places":
        """Some ``rows``, without their numbers and names."""
        groups = None if self.groups is None else np.unique(self.groups[rows], return_inverse=True)[1]
        degrees = None if self.degrees is None else self.degrees[rows]
        return Places(self.points[rows], groups, degrees=degrees, site=self.site)

    @property
    def text(self) -> str:
        headings, places = ("xyz", self.points) if self.degrees is None else (_ON_EARTH, self.degrees)
        columns = dict(zip(headings, places.T, strict=False)) | {"subarray": self.groups, self.heading: self.numbers}
        cells = {name: [f"{value:.12g}" for value in one] for name, one in columns.items() if one is not None}
        cells |= columns_for(self.stations or ())
        return ";".join(map(",".join, [list(cells), *zip(*cells.values(), strict=True)]))


def _numbering(names: Sequence[Name], columns: Sequence[Array], groups: Array | None) -> tuple[Array | None, str]:
    """Each row's number, and their heading. Under another heading than a channel's they must count the rows."""
    pairs = list(zip(names, columns, strict=False))
    for name, column in pairs:
        if _CHANNEL_WORDS.fullmatch(name.stem):
            return _channel_numbers(column, groups), CHANNEL
    for name, column in pairs:
        if name.index_of in ("sensor", "row") and (numbers := _whole_numbers(column)) is not None:
            counts_the_rows = numbers.min() <= 1 and (np.diff(np.sort(numbers)) == 1).all()
            if counts_the_rows and (np.diff(numbers) < 0).any():
                return numbers, name.stem
    return None, ""


def _channel_numbers(column: Array, groups: Array | None) -> Array | None:
    """Where each subarray numbers its own channels, they are counted through, subarray after subarray."""
    numbers = _whole_numbers(column)
    if numbers is None:  # names, such as left and right
        return None
    values, counts = np.unique(numbers, return_counts=True)
    if counts.max() == 1:
        return numbers
    if groups is None or len(set(zip(groups, numbers, strict=True))) < len(numbers):
        raise InputError(f"The sensors' table has channel {values[counts.argmax()]} twice. Give each channel one row.")
    return np.argsort(np.lexsort((numbers, groups)))


def _whole_numbers(column: Array) -> Array | None:
    """Of cells such as 3, 3.0 or ch03, if all are."""
    matches = [re.fullmatch(r"([^\d.+-]*)(\d{1,9})(\.0*)?", str(cell).strip()) for cell in column.tolist()]
    found = [match for match in matches if match]
    if len(found) < len(matches) or len({match[1] for match in found}) > 1:
        return None
    return np.array([int(match[2]) for match in found])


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
        return raw.strip() if is_a_ring(raw) else places.text
    table = checks.numbers(raw, name)
    if table.ndim != 2 or not 2 <= table.shape[1] <= 4:
        raise InputError(f"{name} has shape {table.shape}. Give a row for each: x, y, and perhaps z and the subarray.")
    return Places.of_columns(["x", "y", "z", "subarray"][: table.shape[1]], list(table.T)).text
