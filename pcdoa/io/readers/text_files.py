"""Reads delimited text: finds its separator and decimal mark, and the block of numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdoa.io.choices import Question
from pcdoa.io.contents import Collector, Contents, only_results, printable
from pcdoa.io.readers.tables import add_table
from pcdoa.model.checks import Array, InputError

_MARKS = {"point": ".", "comma": ","}
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = re.compile(r"""\s*"?(#(?![A-Z/]{3})|%|//|!)\s*""")
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[ij]|[+-]{_REAL}[ij])?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE_LINES = 150
_PIECE_LETTERS = 30_000
_LONGEST_NUMBER = 120
_MOST_COLUMNS = 100_000


class _Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[complex | None]

    @property
    def numeric(self) -> bool:
        count = len(self.values) - self.values.count(None)
        return count > 0 and 2 * count >= len(self.cells) - self.cells.count("")


class _Table(NamedTuple):
    """``body`` holds the numbers, from 1, of the lines that are neither blank nor comments."""

    lines: list[str]
    body: Array
    separator: str
    mark: str
    decimal: str | None

    def pieces(self, backwards: bool = False) -> list[Array]:
        """The body in pieces of like length, so that few cells are Python objects at once."""
        letters = np.cumsum([len(self.lines[n - 1]) + 1 for n in self.body.tolist()]) // _PIECE_LETTERS
        return np.split(self.body, np.flatnonzero(np.diff(letters)) + 1)[:: -1 if backwards else 1]

    def rows(self, numbers: Array) -> list[_Row]:
        rows = _rows(_numbered(self.lines, numbers), self.separator, self.mark, grouping=self.decimal is not None)
        return [row for row in rows if any(row.cells)]


def _numbered(lines: list[str], numbers: Array) -> list[tuple[int, str]]:
    return [(n, lines[n - 1]) for n in numbers.tolist()]


def read_text(text: str, encoding: str, decimal: str | None) -> Contents:
    found, headers, columns, numbers = columns_of(text, encoding, decimal)
    add_table(found, headers, columns, numbers)
    return found.contents()


def columns_of(text: str, encoding: str, decimal: str | None) -> tuple[Collector, list[list[str]], list[Array], Array]:
    """The notes so far, the last rows of text above the numbers, the columns, and the rows' line numbers."""
    lines = text.translate(_PLAIN).split("\n")
    body = np.flatnonzero([bool(line.strip()) and not _COMMENT.match(line) for line in lines]) + 1
    if len(body) and re.search(r"method,.*,format_version(,|$)", lines[body[0] - 1][:5000]):
        raise only_results()
    table = _Table(lines, body, *_dialect(_numbered(lines, body[:: len(body) // _SAMPLE_LINES + 1]), decimal), decimal)
    _check_widths(lines, table.separator)
    first, width, titles = _opening(table)
    last = next(row for rows in table.pieces(backwards=True) for row in table.rows(rows)[::-1] if row.numeric)
    columns, numbers = _body(table._replace(body=body[(first.line <= body) & (body <= last.line)]), width, titles)

    found, separator = Collector("Text"), _SEPARATORS[table.separator]
    found.notes.append(f"Read as {encoding} text, separated by {separator}, decimal mark “{table.mark}”.")
    if len(titles) > 1 or any(table.rows(rows) for rows in table._replace(body=body[body > last.line]).pieces()):
        found.notes.append(f"The numbers are on lines {first.line} to {last.line}. The rest is text.")
    above = [(n, line) for n, line in enumerate(lines[: first.line - 1], start=1) if line.strip()][-3:]
    above = [(n, _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line) for n, line in above]
    headers = [row.cells[:width] for row in _rows(above, table.separator, table.mark, False) if not row.numeric]
    if len(numbers) > 1 and _is_numbering(first.values[:width], table.rows(numbers[1:2])[0]):
        columns, numbers = [column[1:] for column in columns], numbers[1:]
        found.notes.append("The first row numbers the columns, and was left out.")
    return found, headers, columns, numbers


def _rows(lines: list[tuple[int, str]], separator: str, mark: str, grouping: bool) -> list[_Row]:
    rows = []
    for number, line in lines:
        if separator == " ":  # keep "1 + 2i" and "1 +2i" in one cell
            line = re.sub(r"(?<=[\d.]) +(?=[+-] *[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)", "", line.replace("\t", " "))
            line = re.sub(r"([+-]) +", r"\1", line).strip()
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            cells = [line]
        rows.append(_Row(number, cells, [_value(cell, mark, grouping) for cell in cells]))
    return rows


def _value(cell: str, mark: str, grouping: bool) -> complex | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    other = "," if mark == "." else "."
    if other in cell:
        grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d+)?", cell)
        if not grouped or not (grouping or grouped[2]):
            return None
        cell = cell.replace(other, "")
    cell = cell.replace(",", ".").lower()
    if not _NUMBER.fullmatch(cell):
        cell = re.sub(r" *([+-]) *", r"\1", cell.strip("()[]' ")).replace("+-", "-").replace("*", "")
        cell = re.sub(r"([+-])[ij]([\d.].*)", r"\1\2j", cell)
        if not _NUMBER.fullmatch(cell) or cell[-1] not in "ij":  # a real number in brackets may be a negative one
            return None
    return complex(cell[:-1] + "j" if cell[-1] == "i" else cell)


def _dialect(lines: list[tuple[int, str]], decimal: str | None) -> tuple[str, str]:
    """The separator and decimal mark that turn the most text into numbers."""
    sample = [(n, line[:400]) for n, line in lines]
    scores = {}
    for separator in _SEPARATORS:
        for mark in [_MARKS[decimal]] if decimal else _MARKS.values():
            rows = _rows(sample, separator, mark, decimal is not None)
            scores[separator, mark] = sum(
                len(cell) + 1
                for row in rows
                for cell, value in zip(row.cells, row.values, strict=True)
                if value is not None
            )
    dialect = max(scores, key=lambda one: scores[one])
    if not scores[dialect]:
        raise InputError("The file holds no table of numbers. Save the samples as .npz, .npy, .mat or delimited text.")
    pairs = all(re.fullmatch(r"\s*[+-]?\d+,\d+\s*", line) for _, line in sample[-20:])
    if decimal is None and pairs:
        raise _decimal_question(*sample[-1])
    return dialect


def _check_widths(lines: list[str], separator: str) -> None:
    split = None if separator == " " else separator
    if any(len(line) > _MOST_COLUMNS and len(line.split(split, _MOST_COLUMNS)) > _MOST_COLUMNS for line in lines):
        raise InputError(f"A line has more values than the limit of {_MOST_COLUMNS:,}. Save the data as .npz or .mat.")


def _decimal_question(line: int, text: str) -> Question:
    return Question(
        f"“{printable(text, 30)}” on line {line} can be read in two ways. What is the decimal mark?",
        "decimal",
        {"point": "Point", "comma": "Comma"},
    )


def _opening(table: _Table) -> tuple[_Row, int, set[tuple[str, ...]]]:
    """The table's first row, its width, and the rows of text above it."""
    above: list[_Row] = []
    for piece in table.pieces():
        above = above[-_SAMPLE_LINES:] + table.rows(piece)
        numeric = [row for row in above if row.numeric]
        if len(numeric) > 2:
            break
    if not above or not numeric:
        raise InputError("The file holds no rows of numbers. Save the samples as a table with a row for each line.")
    filled = [max(i for i, cell in enumerate(row.cells) if cell) + 1 for row in numeric]
    width = max(Counter(filled).items(), key=lambda item: item[::-1])[0]
    first = next(
        row
        for row, size in zip(numeric, filled, strict=True)
        if size >= width or size - row.values[:size].count(None) > 2
    )
    return first, width, {tuple(row.cells) for row in above if row.line < first.line}


def _body(table: _Table, width: int, titles: set[tuple[str, ...]]) -> tuple[list[Array], Array]:
    """The columns, and each row's line. Anything odd among the rows is an error, never a skip."""
    parts: list[tuple[list[Array], Array]] = []
    fractions, grouped = table.decimal is not None, None
    for piece in table.pieces():
        if parts and (plain := _plain(table, piece, parts[0][0], fractions)):
            parts.append((plain, piece))
        elif block := [_checked(row, width) for row in table.rows(piece) if tuple(row.cells) not in titles]:
            parts.append((_columns(block), np.array([row.line for row in block])))
            for line, cell in () if fractions else _marked(block):
                grouped, fractions = (line, cell), fractions or not _GROUPED.fullmatch(cell)
    numbers = np.concatenate([lines for _, lines in parts])
    columns = [_joined([(part[index], lines) for part, lines in parts], index) for index in range(width)]
    # Whole numbers with thousands marks, such as 1,234 beside 567, would pass for fractions.
    if grouped and not fractions and any((abs(one) >= 100)[one == one.round()].any() for one in _numeric(columns)):
        raise _decimal_question(*grouped)
    return columns, numbers


def _numeric(columns: list[Array]) -> Iterator[Array]:
    return (column for column in columns if column.dtype.kind != "U")


def _marked(block: list[_Row]) -> Iterator[tuple[int, str]]:
    for row in block:
        for cell, value in zip(row.cells, row.values, strict=True):
            if value is not None and ("." in cell or "," in cell):
                yield row.line, cell


def _plain(table: _Table, piece: Array, like: list[Array], fractions: bool) -> list[Array] | None:
    """The columns of a plain piece, at NumPy's speed. The rest is left to the parser of single cells."""
    text, separator = "\n".join(table.lines[n - 1] for n in piece), table.separator
    labels, other = [column.dtype.kind == "U" for column in like], "," if table.mark == "." else "."
    if separator == table.mark and text.count('"') == 2 * len(like) * len(piece):
        text, separator = text.replace('","', '";"'), ";"
    if separator == table.mark or (other != separator and other in text) or (table.mark in text and not fractions):
        return None
    plain = text.replace(table.mark, ".") if any(labels) else text.replace(table.mark, ".").replace("i", "j")
    kind = complex if "j" in plain and not any(labels) else float
    if (kind is float and "(" in text) or (any(labels) and (table.mark == "," or len(like) > 64)):
        return None
    types = np.dtype([("", "U80" if label else kind) for label in labels]) if any(labels) else np.dtype(kind)
    try:
        delimiter = None if separator == " " else separator
        rows: Array = np.loadtxt(plain.split("\n"), types, comments=None, delimiter=delimiter, quotechar='"', ndmin=2)
    except ValueError:
        return None
    columns = [rows[name].ravel() for name in types.names] if types.names else list(rows.T)
    if len(columns) != len(like) or len(columns[0]) != len(piece):
        return None
    return [
        np.array([cell.strip() for cell in one.tolist()]) if one.dtype.kind == "U" else one.copy() for one in columns
    ]


def _checked(row: _Row, width: int) -> _Row:
    if not row.numeric or len(row.cells) < width or any(row.cells[width:]):
        found = f"{len(row.cells)} values" if row.numeric else f"the text “{printable(' '.join(row.cells), 30)}”"
        raise InputError(f"Line {row.line} has {found}, where the table has {width} values a row. Mend that line.")
    return _Row(row.line, row.cells[:width], row.values[:width])


def _joined(parts: list[tuple[Array, Array]], index: int) -> Array:
    """One column from its pieces, each with its lines."""
    if all(values.dtype.kind == "U" for values, _ in parts):
        return np.concatenate([values for values, _ in parts])
    for values, lines in parts:
        if values.dtype.kind == "U" and any(values):
            raise _odd_cell(lines[0], values[0], index)
    column = np.concatenate([np.full(len(one), np.nan) if one.dtype.kind == "U" else one for one, _ in parts])
    return column if column.imag.any() else column.real


def _odd_cell(line: int, cell: str, index: int) -> InputError:
    return InputError(
        f"Line {line} has “{printable(cell, 30)}” in column {index + 1}, "
        "where the other lines have a number. Mend or remove that line."
    )


def _is_numbering(values: list[complex | None], below: _Row) -> bool:
    numbers = values[1:] if values[0] is None else values
    counted = len(numbers) > 1 and numbers in ([*range(len(numbers))], [*range(1, len(numbers) + 1)])
    return counted and any(value is not None and not abs(value).is_integer() for value in below.values)


def _columns(block: list[_Row]) -> list[Array]:
    """Each column as numbers, with NaN for an empty cell, or as text where it holds labels."""
    columns = []
    for index, values in enumerate(zip(*(row.values for row in block), strict=True)):
        odd = [row for row, value in zip(block, values, strict=True) if value is None and row.cells[index]]
        if len(odd) == len(block) or not any(row.cells[index] for row in block):
            columns.append(np.array([row.cells[index][:80] for row in block]))
        elif odd:
            raise _odd_cell(odd[0].line, odd[0].cells[index], index)
        else:
            column = np.array([np.nan if value is None else value for value in values], complex)
            columns.append(column if column.imag.any() else column.real)
    return columns
