"""Latitude, longitude and height in a table: their headings, and the ways in which people write degrees."""

import re
from collections.abc import Sequence

import numpy as np

from pcdoa.io.names import METRES, parse_name
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

_OWNER = r"(?:station|sta|sensor|site|gps|gnss)?"
_DEGREES = r"(?:in)?(?:°|dd|dec|decimal|deg|degs|degrees?|grad|wgs84)*"
_ANGLES = {
    "latitude": re.compile(rf"{_OWNER}(?:latitude|lat|stla|breite|breitengrad){_DEGREES}(n|north|s|south)?"),
    "longitude": re.compile(rf"{_OWNER}(?:longitude|long?|lng|stlo|länge|längengrad){_DEGREES}(e|east|w|west)?"),
}
_HEIGHT = re.compile(rf"{_OWNER}(?:height|hgt|h|z|elevation|elev?|altitude|alt|stel|höhe)(?:m?a?sl|a?msl)?")
_DEPTH = re.compile(rf"{_OWNER}(?:depth|stdp|tiefe)")
_SIDES = {"latitude": "NS", "longitude": "EW"}
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360)}
_HIGHEST = 1e6  # metres
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(rf"{_NUMBER}\s*(?:[°ºd:\s]\s*(?:{_NUMBER}\s*(?:['′’:\s]\s*(?:{_NUMBER}\s*[\"″”']*)?)?)?)?")


def angle_of(heading: str) -> tuple[str, int] | None:
    """Which of latitude and longitude a heading names, and -1 if it counts to the south or the west, or else 1."""
    words = re.sub(r"[^\w°]|_", "", heading.lower())
    for name, pattern in _ANGLES.items():
        if match := pattern.fullmatch(words):
            return name, -1 if (match[1] or "").startswith(("s", "w")) else 1
    return None


def names_degrees(header: Sequence[str]) -> bool:
    return {found[0] for found in map(angle_of, header) if found} == set(_ANGLES)


def degrees_of(header: Sequence[str], columns: Sequence[Array]) -> Array:
    """(N, 3): the latitude, longitude and height in metres of each row. A depth counts down from the height."""
    angles, heights, depths = {}, [], []
    for heading, column in zip(header, columns, strict=True):
        name = parse_name(heading)
        if found := angle_of(heading):
            if found[0] in angles:
                raise InputError(f"The sensors' table has two columns for the {found[0]}. Keep one.")
            cells = enumerate(column.tolist(), start=1)
            angles[found[0]] = [_angle(cell, *found, row) for row, cell in cells]
        elif _HEIGHT.fullmatch(name.stem):
            heights.append((heading, name.unit, column))
        elif _DEPTH.fullmatch(name.stem):
            depths.append((heading, name.unit, column))
    if "network" in map(str.lower, header):  # as data centres list channels, whose elevation has the depth taken off
        depths = []
    if len(heights) > 1:
        raise InputError(f"The sensors' table has two heights, {heights[0][0]} and {heights[1][0]}. Keep one.")
    height = np.zeros(len(columns[0])) + sum(_metres(*one) for one in heights) - sum(_metres(*one) for one in depths)
    return np.c_[angles["latitude"], angles["longitude"], height]


def _angle(cell: object, name: str, sign: int, row: int) -> float:
    """From -150.4, 150.4° W or 150°24'00"W. The heading's ``sign`` holds for a cell that names no side."""
    what = f"The {name} in row {row} of the sensors"
    text = str(cell).strip().upper().replace("−", "-")
    sides = [letter for letter in (text[:1], text[-1:]) if letter and letter in _SIDES[name]]
    parts = _SEXAGESIMAL.fullmatch(text.strip(_SIDES[name] + " ").lstrip("+-").lower())
    if parts and len(sides) + text.lstrip(_SIDES[name] + " ").startswith("-") <= 1:
        whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts.groups())
        if max(minutes, seconds) < 60:
            cell = (whole + minutes / 60 + seconds / 3600) * (-1 if text.startswith("-") else 1)
            sign = sign if not sides else 1 if sides[0] == _SIDES[name][0] else -1
    return sign * checks.number(cell, what, *_LIMITS[name])


def _metres(heading: str, unit: str | None, column: Array) -> Array:
    if unit and unit not in METRES:
        raise InputError(f"The sensors' {heading} is in {unit}. Give it in metres.")
    cells = enumerate(column.tolist(), start=1)
    values = [checks.number(cell, f"{heading} in row {n} of the sensors", -_HIGHEST, _HIGHEST) for n, cell in cells]
    return np.array(values) * METRES[unit or "m"]
