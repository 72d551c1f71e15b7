"""The names in a table of sensors, by which seismic traces find their rows."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from pcdoa.model.checks import Array, InputError

_NAME_HEADINGS = ("station", "stationcode", "stationname", "stationid", "sta", "stn", "kstnm", "code", "name", "site")
_LABEL_HEADINGS = ("id", "sensor", "element", "label", "")  # under which there may be mere numbers
_OTHER_HEADINGS = {
    "network": ("network", "net", "networkcode"),
    "location": ("location", "loc", "locationcode"),
    "channel": ("channel", "cha", "chan", "channelcode"),
    "start": ("starttime", "startdate"),
    "end": ("endtime", "enddate"),
    "sensitivity": ("sensitivity", "scale"),
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_NAME = 80  # letters


class Station(NamedTuple):
    """The ``name`` is STATION, or NETWORK.STATION, which .LOCATION and .CHANNEL may follow.

    The row holds from ``start`` to ``end``, in seconds after 1970. The ``sensitivity`` is in counts for each unit of
    the wave, and is negative where the sensor is upside down.
    """

    name: str
    start: float = -math.inf
    end: float = math.inf
    sensitivity: float | None = None

    @property
    def codes(self) -> list[str]:
        """Of the network, the station, the location and the channel, each "" where it is left open."""
        codes = self.name.upper().split(".")[:4]
        codes = ["", *codes] if len(codes) == 1 else codes
        codes[1] = codes[1].lstrip("0") or codes[1][-1:]  # a spreadsheet makes 7 of 007
        return [code.strip("-") for code in codes] + [""] * (4 - len(codes))

    def likeness(self, other: "Station") -> tuple[bool, ...] | None:
        """Whether the location, the network and the channel agree. It is None for another sensor."""
        pairs = list(zip(self.codes, other.codes, strict=True))
        network, station, location, channel = (one == two for one, two in pairs)
        if not station or any(one and two and one != two for one, two in pairs[:3]):
            return None
        return location, network, channel

    def overlaps(self, other: "Station") -> bool:
        return self.start <= other.end and other.start < self.end


def tidy(name: str) -> str:
    """Without the letters that part the cells and rows of the setting's text."""
    return "".join(one if one.isprintable() and one not in ",; " else "_" for one in name.strip()[:_LONGEST_NAME])


def time_text(seconds: float, digits: str = "seconds") -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat(timespec=digits).removesuffix("+00:00")


def names_stations(header: Sequence[str]) -> bool:
    return bool(set(map(_plain, header)) & set(_NAME_HEADINGS))


def stations_of(header: Sequence[str], columns: Sequence[Array], dated: bool) -> tuple[Station, ...] | None:
    """Of a table's rows, if it names them. Only a ``dated`` kind of table has epochs and sensitivities."""
    cells = {_plain(name): list(map(_text, one.tolist())) for name, one in zip(header, columns, strict=False)}
    headed = [cells[heading] for heading in _NAME_HEADINGS if heading in cells]
    labels = [cells[heading] for heading in _LABEL_HEADINGS if heading in cells and _are_names(cells[heading])]
    names = next(iter(headed + labels), None)
    if names is None or not all(names):
        return None
    blank = [""] * len(names)
    others = {role: next((cells[one] for one in each if one in cells), blank) for role, each in _OTHER_HEADINGS.items()}
    if not all(len(one) <= 2 for one in others["location"]):  # a town's name, and no code
        others["location"] = blank
    if any(others["network"] + others["location"]):
        rows = zip(others["network"], names, others["location"], others["channel"], strict=True)
        names = [".".join([*codes[:2], codes[2].zfill(2 * bool(codes[2])), codes[3]]).rstrip(".") for codes in rows]
    if not dated:
        return tuple(Station(tidy(name)) for name in names)
    return tuple(
        Station(tidy(name), _seconds(start, -math.inf), _seconds(end, math.inf), _sensitivity(sensitivity))
        for name, start, end, sensitivity in zip(
            names, others["start"], others["end"], others["sensitivity"], strict=True
        )
    )


def columns_for(stations: Sequence[Station]) -> dict[str, list[str]]:
    """The cells under each heading that ``stations_of`` needs to make them again."""
    columns = {
        "station": [one.name for one in stations],
        "start_time": [_time_cell(one.start) for one in stations],
        "end_time": [_time_cell(one.end) for one in stations],
        "sensitivity": [f"{one.sensitivity:.6g}" if one.sensitivity else "" for one in stations],
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def _are_names(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(re.search(r"[^\W\d]", cell) for cell in cells)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _text(cell: object) -> str:
    return f"{cell:.12g}".replace("nan", "") if isinstance(cell, float) else str(cell).strip()


def _time_cell(seconds: float) -> str:
    return time_text(seconds).removesuffix("T00:00:00") if math.isfinite(seconds) else ""


def _seconds(cell: str, otherwise: float) -> float:
    if not cell:
        return otherwise
    try:
        time = datetime.fromisoformat(cell)
        return math.floor((time if time.tzinfo else time.replace(tzinfo=UTC)).astimezone(UTC).timestamp())
    except (ValueError, OverflowError):
        raise InputError(f"{cell[:40]!r} among the sensors is no time. Write it as 2024-03-01T12:00:00.") from None


def _sensitivity(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if value and math.isfinite(value) else None
