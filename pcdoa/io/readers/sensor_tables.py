"""Reads a file that lists the sensors' places, as the text of the setting ``sensors``."""

import re

from pcdoa.io.choices import Question
from pcdoa.io.contents import printable
from pcdoa.io.degrees import names_degrees
from pcdoa.io.names import parse_name
from pcdoa.io.placing import Places
from pcdoa.io.readers.encodings import decoded
from pcdoa.io.readers.text_files import columns_of
from pcdoa.io.streams import Source
from pcdoa.model.checks import InputError

MAX_TABLE_BYTES = 500_000
_HEADING_LINES = 10
_MOST_COLUMNS = 20
_LONGEST_HEADING = 80  # letters


def read_sensors(source: Source) -> str:
    try:
        if source.size > MAX_TABLE_BYTES or (text := decoded(source.read())) is None:
            raise InputError("It is no small text file. Save the sensors as a CSV with the columns x and y.")
        try:
            _, above, columns, _ = columns_of(*text, None)
        except Question:  # whole numbers on either side of a comma, which are two columns here
            _, above, columns, _ = columns_of(*text, "point")
        headers = [row for row in above if len(row) == len(columns)] or [[]]
        named = [row for row in headers if _names_places(row)] or headers
        return Places.of_columns(named[-1], columns).text
    except InputError as error:
        raise InputError(f"{printable(source.name)}: ", error.message) from None


def lists_sensors(source: Source) -> bool:
    """Whether a file is small, and one of its first lines has the headings x and y, and none of samples."""
    if source.size > MAX_TABLE_BYTES or (text := decoded(source.read())) is None or text[0].lstrip().startswith("{"):
        return False
    for line in text[0].split("\n", _HEADING_LINES)[:_HEADING_LINES]:
        cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
        names = [parse_name(cell.strip(' "#\r')[:_LONGEST_HEADING]) for cell in cells[:_MOST_COLUMNS]]
        if {"x", "y"} <= {name.role or name.stem for name in names}:
            return not any(name.part for name in names)
    return False


def _names_places(row: list[str]) -> bool:
    return names_degrees(row) or any("x" in (name.role, name.stem) for name in map(parse_name, row))
