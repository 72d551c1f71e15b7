"""Reads a file that lists the sensors' places, as the text of the setting ``sensors``."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pcdoa.io.choices import Question
from pcdoa.io.contents import MAX_TEXT_BYTES, SENSORS, check_bytes, printable
from pcdoa.io.degrees import names_degrees
from pcdoa.io.names import parse_name
from pcdoa.io.placing import Places
from pcdoa.io.readers.encodings import decoded
from pcdoa.io.readers.isolated import STATIONS, BusyError, read_isolated
from pcdoa.io.readers.text_files import columns_of
from pcdoa.io.readers.xml_files import checked, is_xml, microphones_of
from pcdoa.io.stations import Station, names_stations
from pcdoa.io.streams import Source
from pcdoa.io.traces import Trace, station_of
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

MAX_TABLE_BYTES = MAX_TEXT_BYTES  # StationXML is mostly the instruments' responses
_MAX_DELIMITED_BYTES = 500_000
_HEAD_BYTES = 4096
_STATIONXML, _ACOULAR = "FDSNStationXML", "MicArray"
_HEADING_LINES = 10
_MOST_COLUMNS = 20
_LONGEST_HEADING = 80  # letters
_COMMENT = re.compile(r"\s*(#|%|//)\s*")
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\x1a": None})

Row = tuple[int, list[str]]  # a line's number and its cells


def read_sensors(*sources: Source, traces: Sequence[Trace] = ()) -> str:
    """From a table, from acoular's XML, or from StationXML, which may come in several files.

    Where the ``traces`` are known, the rest of an inventory's stations are left out.
    """
    check_bytes(sum(source.size for source in sources), MAX_TABLE_BYTES, "The list of sensors")
    inventories = []
    for source in sources:
        with _naming(source):
            if not source.size:
                raise InputError("The file is empty. Save it or copy it again.")
            text = decoded(source.read())
            if text is None or not (is_xml(text[0]) or source.size <= _MAX_DELIMITED_BYTES):
                raise InputError("It is no small text file. Save the sensors as a CSV with the columns x and y.")
            if not is_xml(text[0]):
                return _table(*text).text
            if (document := checked(text[0])).root != _STATIONXML:
                return microphones_of(document).text
            inventories.append((f"{STATIONS}:{printable(source.name)}", document.data))
    rows = [row for found in read_isolated(inventories) for row in json.loads(found.texts[SENSORS])]
    with _naming(sources[0]):
        return _inventory([(Station(*station), place) for station, place in rows], traces).text


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except BusyError:
        raise
    except InputError as error:
        raise InputError(f"{printable(source.name)}: ", error.message) from None


def _inventory(rows: list[tuple[Station, list[float]]], traces: Sequence[Trace]) -> Places:
    """So that a link stays short, the traces' own channels and epochs displace the others of their stations."""
    codes = {Station(trace.name).codes[1] for trace in traces}
    if len(heard := [row for row in rows if row[0].codes[1] in codes]) > 1:
        span = station_of(traces)
        names = {trace.name for trace in traces}
        own = {station.name for station, _ in heard if station.name in names and station.overlaps(span)}
        unsettled = {Station(name).codes[1] for name in names - own}
        rows = [row for row in heard if (row[0].overlaps(span) if row[0].name in own else row[0].codes[1] in unsettled)]
    if not 2 <= len(rows) <= checks.MAX_CHANNELS:
        raise InputError(
            f"It lists {len(rows):,} epochs of channels, and 2 to {checks.MAX_CHANNELS:,} are needed. "
            "Give the array's own StationXML among the data files, in one file or several."
        )
    stations, degrees = zip(*rows, strict=True)
    return Places.of_columns(["latitude", "longitude", "height"], list(np.transpose(degrees)))._replace(
        stations=stations
    )


def _table(text: str, encoding: str) -> Places:
    listed = _headed(text)
    if listed and names_degrees(listed[0]) and not _names_x_and_y(listed[0]):
        return Places.of_columns(*_columns(*listed))
    try:
        try:
            _, above, columns, _ = columns_of(text, encoding, None)
        except Question:  # whole numbers on either side of a comma, which are two columns here
            _, above, columns, _ = columns_of(text, encoding, "point")
    except InputError:
        if not (listed and names_stations(listed[0])):  # of which some may look like numbers
            raise
        return Places.of_columns(*_columns(*listed))
    headers = [row for row in above if len(row) == len(columns)] or [[]]
    named = [row for row in headers if _names_places(row)] or headers
    return Places.of_columns(named[-1], columns)


def _headed(text: str) -> tuple[list[str], list[Row]] | None:
    """The first line that has the headings of places, and the rows under it."""
    lines = text.translate(_PLAIN).split("\n")
    for n in [n for n, line in enumerate(lines) if line.strip(" \t,;")][: 3 * _HEADING_LINES]:
        line = _COMMENT.sub("", lines[n], count=1) if _COMMENT.match(lines[n]) else lines[n]
        separator = max("|\t;,", key=line.count) if re.search(r"[|\t;,]", line) else " "
        header = next(_rows([line], separator, n), (n, []))[1][: 3 * _MOST_COLUMNS]
        while header and not header[-1]:
            header.pop()
        if names_degrees(header) or _names_x_and_y(header):
            body = ["" if _COMMENT.match(one) or one == lines[n] else one for one in lines[n + 1 :]]
            return header, list(_rows(body, separator, n + 1))
    return None


def _rows(lines: list[str], separator: str, before: int) -> Iterator[Row]:
    """Those that are not blank. So many lines come ``before`` these."""
    lines = [line.replace("\t", " ").strip() for line in lines] if separator == " " else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip()[:_LONGEST_HEADING] for cell in cells]):
                yield before + reader.line_num, cells
    except csv.Error:
        raise InputError(f"Line {before + reader.line_num} has a cell that does not end. Check its quotes.") from None


def _columns(header: list[str], rows: list[Row]) -> tuple[list[str], list[Array]]:
    """As text, since a list of stations is mostly names and dates, and its degrees may have letters."""
    while rows and sum(map(bool, rows[-1][1])) < 2:  # a remark under the table
        rows = rows[:-1]
    if rows and not re.search(r"\d", "".join(rows[0][1])):  # units under the headings
        units, rows = rows[0][1] + [""] * len(header), rows[1:]
        header = [
            f"{name} {unit}" if parse_name(f"x {unit}").unit else name
            for name, unit in zip(header, units, strict=False)
        ]
    for n, cells in rows:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise InputError(f"Line {n} has {len(cells)} values, under {len(header)} headings. Mend that line.")
    marks = "".join(re.findall(r"\d([.,])\d+$", "\n".join(cell for _, cells in rows for cell in cells), re.M))
    mark = max(".,", key=marks.count)
    return header, [np.array([_plain_number(cells[n], mark) for _, cells in rows], str) for n in range(len(header))]


def _plain_number(cell: str, mark: str) -> str:
    """With a point for the table's decimal ``mark``, and without marks for thousands."""
    thousands = "[, ']" if mark == "." else "[. ']"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+(\{mark}\d+)?", cell):
        cell = re.sub(thousands, "", cell)
    return cell.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", cell) else cell


def tables_among(files: Sequence[Source]) -> list[Source]:
    """The files that list the sensors, if there are others too: one table, or any number in StationXML."""
    kinds = [(file, kind) for file in files if len(files) > 1 and (kind := _kind_of_list(file))]
    if len(kinds) == len(files) or (len(kinds) > 1 and {kind for _, kind in kinds} == {"table"}):
        return []
    if len(kinds) > 1 and {kind for _, kind in kinds} != {_STATIONXML}:
        names = " and ".join(printable(file.name) for file, _ in kinds[:3])
        raise InputError(f"Several files list the sensors: {names}. Give one of them.")
    return [file for file, _ in kinds]


def _kind_of_list(source: Source) -> str | None:
    """A table is small, and one of its first lines has the headings of places, and none of samples."""
    head = source.read(0, _HEAD_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    if is_xml(head):
        return _STATIONXML if _STATIONXML in head else _ACOULAR if re.search(rf"<({_ACOULAR}|pos)\s?", head) else None
    if source.size > _MAX_DELIMITED_BYTES or (text := decoded(source.read())) is None:
        return None
    if text[0].lstrip().startswith("{"):
        return None
    for line in text[0].split("\n", _HEADING_LINES)[:_HEADING_LINES]:
        cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
        header = [cell.strip(' "#\r')[:_LONGEST_HEADING] for cell in cells[:_MOST_COLUMNS]]
        if _names_x_and_y(header) or names_degrees(header):
            return None if any(parse_name(name).part for name in header) else "table"
    return None


def _names_x_and_y(header: Sequence[str]) -> bool:
    return {"x", "y"} <= {name.role or name.stem for name in map(parse_name, header)}


def _names_places(row: list[str]) -> bool:
    return any("x" in (name.role, name.stem) for name in map(parse_name, row))
