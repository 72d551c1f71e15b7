"""The calibration page's table of takes: its rows in the address, the files that they name, and what a drop adds.

assets/takes.js draws the table.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from pcdoa.io import Contents, Take, printable, rows_of
from pcdoa.io.contents import MAX_FILES, Allowance
from pcdoa.io.names import natural
from pcdoa.io.packing import File
from pcdoa.io.readers.archives import check_count, unpacked
from pcdoa.io.readers.encodings import decoded
from pcdoa.io.readers.sensor_tables import read_sensors, tables_among
from pcdoa.io.readers.sigmf_files import DATA, META
from pcdoa.io.spreadsheet import as_csv
from pcdoa.io.streams import Source
from pcdoa.io.takes import MAX_TABLE_BYTES, column_of
from pcdoa.model.checks import InputError
from pcdoa.web.files import is_a_calibration
from pcdoa.web.state import Values

TAKES = "rows"  # the table's key
MOST_ROWS = MAX_FILES
# Each column's heading and help, in the order of a row's cells in the address.
COLUMNS = {
    "file": ("File", "The recording that holds the take."),
    "bearing": ("Bearing (°)", "Of the source, from +y towards +x: clockwise from north."),
    "elevation": ("Elevation (°)", "Blank is level."),
    "start": ("Start (s)", "Blank is the start of the file."),
    "end": ("End (s)", "Blank is the end of the file."),
    "bearing_std": ("Bearing's ± (°)", "How far off the bearing may be. Blank learns that from the takes."),
    "range": ("Range (m)", "From the array's middle to the source. Blank leaves it to the data."),
}
_TOO_MANY = f"The page takes up to {MOST_ROWS} takes. Use the pcdoa calibrate command for more."
_LONGEST_CELL = 260  # letters
_NO_TABLE = Source.of("", b"")
_NOTHING = Contents("", {})  # stands in for a take's files while its cells are checked

Row = dict[str, str]  # the cells that are filled in, under their columns


class Mistake(NamedTuple):
    """What is wrong with a cell. ``row`` counts from 0. A cell that is only still to be filled in has no ``text``."""

    row: int
    column: str
    text: str


def rows_in(values: Values) -> list[Row]:
    try:
        listed = json.loads(values.get(TAKES) or "[]")
    except (TypeError, ValueError, RecursionError):
        listed = None
    if not isinstance(listed, list) or not all(isinstance(cells, list) for cells in listed):
        raise InputError("The address holds no table of takes that can be read.")
    if len(listed) > MOST_ROWS:
        raise InputError(_TOO_MANY)
    rows = (zip(COLUMNS, map(str, cells), strict=False) for cells in listed)
    return [{column: cell[:_LONGEST_CELL] for column, cell in row if cell.strip()} for row in rows]


def rows_text(rows: Sequence[Row]) -> str:
    """As the address holds them: lists of cells, each without the blank ones at its end."""
    listed = [[row.get(column, "") for column in COLUMNS] for row in rows]
    for cells in listed:
        while cells and not cells[-1]:
            cells.pop()
    return json.dumps(listed, separators=(",", ":"), ensure_ascii=False) if listed else ""


def rows_csv(rows: Sequence[Row]) -> bytes:
    """The table that ``pcdoa calibrate`` takes."""
    columns = [column for column in COLUMNS if column in ("file", "bearing") or any(column in row for row in rows)]
    return as_csv(columns, ([cells_of(row).get(column, "") for column in columns] for row in rows)).encode(
        errors="replace"
    )


def cells_of(row: Row) -> Row:
    """With a decimal comma as a point, as in a table that is dropped."""
    return {column: cell if column == "file" else cell.replace(",", ".").strip() for column, cell in row.items()}


def recordings_among(names: Iterable[str]) -> list[str]:
    """In their natural order. A SigMF pair is one recording, under the name of its metadata."""
    names = set(names)
    paired = {name.removesuffix(META) + DATA for name in names if name.endswith(META)}
    return sorted(names - paired, key=natural)


def files_named(cell: str, names: Sequence[str]) -> tuple[str, ...]:
    """Those of an upload's ``names`` that a cell means. An upload has no folders, and rx*.wav means several files."""
    wanted = _without_folders(cell)
    found = {wanted} if wanted in names else {name for name in names if fnmatchcase(name, wanted)}
    for ending, other in ((META, DATA), (DATA, META)):
        found |= {name.removesuffix(ending) + other for name in found if name.endswith(ending)}
    return tuple(name for name in names if name in found)


def mistakes_in(rows: Sequence[Row], names: Sequence[str]) -> list[Mistake]:
    """The first in each row, for an upload of files with these ``names``."""
    mistakes = []
    first_with: dict[tuple[Any, ...], int] = {}
    for number, row in enumerate(rows):
        if mistake := _mistake_in(number, cells_of(row), names):
            mistakes.append(mistake)
            continue
        samples = files_named(row["file"], names), Take.of("", _NOTHING, cells_of(row)).time
        if (earlier := first_with.setdefault(samples, number)) != number:
            text = f"Take {earlier + 1} has the same samples. Give each its own file, or its own start and end."
            mistakes.append(Mistake(number, "start", text))
    return mistakes


def _mistake_in(number: int, cells: Row, names: Sequence[str]) -> Mistake | None:
    if "file" not in cells:
        return Mistake(number, "file", "Choose this take's file.")
    if not files_named(cells["file"], names):
        return Mistake(
            number, "file", f"{printable(cells['file'])} is not among the files. Drop it, or choose another."
        )
    # A cell is added at a time, so that the first refusal belongs to that one.
    so_far = {"bearing": "0", "name": f"take {number + 1}"}
    for column in [column for column in COLUMNS if column in cells]:
        so_far[column] = cells[column]
        try:
            Take.of("", _NOTHING, so_far)
        except InputError as error:
            return Mistake(number, column, str(error)[:1].upper() + str(error)[1:])
    return None if "bearing" in cells else Mistake(number, "bearing", "")


class Drop(NamedTuple):
    """Dropped files, sorted out: the ``recordings``, the ``rows`` of a table of takes, and the setting ``sensors``."""

    recordings: list[File]
    rows: list[Row] | None
    sensors: str | None

    @classmethod
    def of(cls, files: Sequence[File]) -> "Drop":
        allowance = Allowance()
        files = [one for file in files for one in _unzipped(file, allowance)]
        check_count(len(files))
        if max(Counter(name for name, _ in files).values()) > 1:
            raise InputError("Two of the files have the same name, so a table could not tell them apart. Rename one.")
        for name, data in files:
            if is_a_calibration(data):
                raise InputError(f"{printable(name)} is a calibration, and no take. Drop it on “Your data” to use it.")
        tables = [file for file in files if _lists_takes(file[1])]
        if len(tables) > 1:
            raise InputError(f"{printable(tables[0][0])} and {printable(tables[1][0])} both list takes. Drop one.")
        lists = [file for file in files if file not in tables and _lists_sensors(file)]
        # Among themselves, several lists are refused unless they are StationXML.
        sources = [Source.of(*file) for file in lists]
        if len(lists) > 1 and not tables_among([*sources, _NO_TABLE]):
            raise InputError(f"{printable(lists[0][0])} and {printable(lists[1][0])} both list sensors. Drop one.")
        recordings = [file for file in files if file not in tables and file not in lists]
        return cls(
            recordings, _rows_of_table(tables[0]) if tables else None, read_sensors(*sources) if sources else None
        )

    @property
    def is_whole(self) -> bool:
        """Recordings with their own table replace the takes in view. Anything less adds to them."""
        return bool(self.recordings and self.rows)

    def added_to(self, rows: Sequence[Row]) -> list[Row]:
        """The table after the drop. Without one of its own, a recording that no row names yet gets a row."""
        names = [name for name, _ in self.recordings]
        named = {name for row in rows for name in files_named(row.get("file", ""), names)}
        after = self.rows or [*rows, *({"file": name} for name in recordings_among(set(names) - named))]
        if len(after) > MOST_ROWS:
            raise InputError(_TOO_MANY)
        return after


def _unzipped(file: File, allowance: Allowance) -> list[File]:
    """The files of a zip that has a table of takes. Any other may be one recording, and stays whole."""
    if not file[0].lower().endswith(".zip"):
        return [file]
    members = [(_without_folders(one.name), one.read()) for one in unpacked(Source.of(*file), allowance)]
    return members if any(_lists_takes(data) for _, data in members) else [file]


def _without_folders(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def _rows_of_table(file: File) -> list[Row]:
    return [{column: row[column] for column in COLUMNS if row.get(column)} for row in rows_of(*file)]


def _lists_sensors(file: File) -> bool:
    return bool(tables_among([Source.of(*file), _NO_TABLE]))  # which looks for a table only beside another file


def _lists_takes(data: bytes) -> bool:
    """Whether its headings name files or bearings. It may still be no sound table, which ``rows_of`` then explains."""
    if len(data) > MAX_TABLE_BYTES or (text := decoded(data)) is None or text[0].lstrip().startswith(("{", "<")):
        return False
    lines = (line for line in text[0].splitlines() if line.strip(" \t,;") and not line.lstrip().startswith("#"))
    header = next(lines, "")
    headings = re.split(r"[\t;,]", header) if re.search(r"[\t;,]", header) else header.split()
    columns = set(map(column_of, headings))
    return "file" in columns or ("bearing" in columns and columns <= set(COLUMNS))
