"""The takes of a calibration, and the table that lists them."""

import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pcdoa.io.contents import Contents, printable
from pcdoa.io.readers.encodings import decoded
from pcdoa.model import checks
from pcdoa.model.checks import InputError
from pcdoa.model.units import quantity

MAX_TAKES = 2000
MAX_TABLE_BYTES = 1_000_000
COLUMNS = ("file", "bearing", "elevation", "start", "end", "bearing_std", "range", "name")
_SPELLINGS = {
    **{name: name for name in COLUMNS},
    **dict.fromkeys(("filename", "file_name", "path", "recording"), "file"),
    **dict.fromkeys(("azimuth", "theta", "angle"), "bearing"),
    "stop": "end",
    "distance": "range",
}
_FORM = "A table of takes has the columns file and bearing, and perhaps elevation, start, end, bearing_std and range."
_LONGEST = 1e9  # seconds


@dataclass(frozen=True)
class Take:
    """A recording of one source at a known direction.

    Attributes
    ----------
    name
        What sentences call it.
    contents
        The opened files, or a function that opens them when their turn comes.
    bearing_deg, elevation_deg
        As ``estimate`` would give them.
    start_s, end_s
        The part of the recording, if it is not all.
    bearing_std_deg
        How far off the direction may be. None learns that from the takes.
    range
        From the array's middle: in metres if the geometry is, and else in wavelengths. None leaves it to the data.
    """

    name: str
    contents: Contents | Callable[[], Contents]
    bearing_deg: float
    elevation_deg: float = 0.0
    start_s: float | None = None
    end_s: float | None = None
    bearing_std_deg: float | None = None
    range: float | None = None

    @classmethod
    def of(cls, name: str, contents: Contents | Callable[[], Contents], cells: Mapping[str, Any]) -> "Take":
        """Checked, from a row's ``cells`` under the ``COLUMNS``. They may be text, and blank."""
        given = {key: cell for key, cell in cells.items() if cell is not None and str(cell).strip()}
        name = printable(str(given.get("name", name)))

        def angle(key: str, low: float, high: float) -> float | None:
            cell = given.get(key)
            cell = re.sub(r"\s*(°|deg\w*)$", "", cell.strip().replace("−", "-")) if isinstance(cell, str) else cell
            return None if cell is None else checks.number(cell, f"The {key} of {name}", low, high)

        def measure(key: str, unit: str, low: float) -> float | None:
            return quantity(given[key], f"The {key} of {name}", unit, low, _LONGEST) if key in given else None

        if (bearing := angle("bearing", -360, 360)) is None:
            raise InputError(f"{name} has no bearing. Give each take's, in degrees.")
        start, end = (measure(key, "s", 0) for key in ("start", "end"))
        if end is not None and (start or 0) >= end:
            raise InputError(f"{name} must end after it starts, and runs from {start or 0:g} to {end:g} s.")
        if "name" not in given and (start is not None or end is not None):
            name = f"{name} from {start or 0:g} s"
        elevation = angle("elevation", -90, 90) or 0.0
        return cls(
            name, contents, bearing, elevation, start, end, angle("bearing_std", 0, 20), measure("range", "m", 1e-9)
        )

    @property
    def time(self) -> tuple[float, float] | None:
        """As the setting of that name."""
        return None if self.start_s is None and self.end_s is None else (self.start_s or 0, self.end_s or _LONGEST)


def column_of(heading: str) -> str | None:
    """Which of the ``COLUMNS`` a heading is, such as "Bearing (°)" or "start_s"."""
    words = re.findall(r"[a-z]+", str(heading).lower())
    if len(words) > 1 and words[-1] in ("deg", "degrees", "s", "sec", "seconds", "m"):
        words.pop()
    return _SPELLINGS.get("_".join(words))


def rows_of(name: str, data: bytes) -> list[dict[str, str]]:
    """The rows of the table in a file with this ``name``, under the ``COLUMNS``. Other columns are dropped."""
    name = printable(name)
    if len(data) > MAX_TABLE_BYTES or (text := decoded(data)) is None:
        raise InputError(f"{name} is no small text file. {_FORM}")
    lines = [line for line in text[0].splitlines() if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    if len(lines) < 2:
        raise InputError(f"{name} lists no takes. {_FORM}")
    separator = max("\t;,", key=lines[0].count) if re.search(r"[\t;,]", lines[0]) else " "
    try:
        header, *rows = csv.reader((line.strip(" ") for line in lines), delimiter=separator, skipinitialspace=True)
    except csv.Error:
        raise InputError(f"{name} has a cell that does not end. Check its quotes.") from None
    columns = [column_of(heading) for heading in header]
    known = [column for column in columns if column]
    if not {"file", "bearing"} <= set(known) or len(set(known)) < len(known):
        raise InputError(f"{_FORM} {name} has {printable(', '.join(header))}.")
    # A column that would change the answer is never passed over.
    pairs = zip(header, columns, strict=True)
    if odd := [
        heading for heading, column in pairs if not column and re.match("bear|elev|start|range", heading.lower())
    ]:
        raise InputError(f"{name} has a column {printable(odd[0])}, which is not known. {_FORM} Angles are in degrees.")
    found = []
    for row in rows:
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(f"The row of {printable(row[0])} in {name} has more cells than there are headings.")
        cells = {column: cell.strip() for column, cell in zip(columns, row, strict=False) if column}
        numbers = {key: cell.replace(",", ".") for key, cell in cells.items() if key not in ("file", "name")}
        found.append(cells | numbers)
    return found


def paths_of(cell: str, folder: Path) -> list[Path]:
    """The files that a table in this ``folder`` means. A pattern, rx*.wav, gives one for each receiver."""
    path = folder / cell
    try:
        if not path.exists() and re.search(r"[*?\[]", path.name):
            return sorted(path.parent.glob(path.name)) or [path]
    except (OSError, ValueError):  # opening it says why
        pass
    return [path]
