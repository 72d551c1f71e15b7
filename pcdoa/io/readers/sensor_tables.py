"""Reads a file that lists the sensors' places, as the text of the setting ``sensors``."""

from pcdoa.io.choices import Question
from pcdoa.io.contents import printable
from pcdoa.io.names import parse_name
from pcdoa.io.placing import Places, names_a_channel
from pcdoa.io.readers.encodings import decoded
from pcdoa.io.readers.text_files import columns_of
from pcdoa.io.streams import Source
from pcdoa.model.checks import InputError

MAX_TABLE_BYTES = 500_000
_HEADING_BYTES = 400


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
    """Whether a file is small, and starts with the bare headings x and y."""
    if source.size > MAX_TABLE_BYTES or (text := decoded(source.read(0, _HEADING_BYTES))) is None:
        return False
    words = text[0].partition("\n")[0].lower().translate(str.maketrans(',;"', "   ")).split()
    return {"x", "y"} <= set(words) and all(
        word in "xyz" or word == "name" or parse_name(word).index_of or names_a_channel(parse_name(word))
        for word in words
    )


def _names_places(row: list[str]) -> bool:
    return any("x" in (name.role, name.stem) for name in map(parse_name, row))
