"""Reads delimited text: finds its encoding, separator and decimal mark, and the block of numbers."""

import codecs
import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from pcdoa.io.choices import Question
from pcdoa.io.contents import MAX_TEXT_BYTES, Contents, check_bytes, printable
from pcdoa.io.names import parse_name
from pcdoa.io.tables import add_table
from pcdoa.model.checks import Array, InputError, check_size

_MARKS = {"point": ".", "comma": ","}
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = re.compile(r"""\s*"?(#(?![A-Z/]{3})|%|//|!)\s*""")
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[ij]|[+-]{_REAL}[ij])?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE_LINES = 300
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


def read_text(data: bytes, decimal: str | None) -> Contents:
    text, encoding = _decode(data)
    check_bytes(len(data), MAX_TEXT_BYTES, "The text file")
    lines = [(n, line) for n, line in enumerate(re.split(r"\r\n?|\n", text.translate(_PLAIN)), start=1) if line.strip()]
    body = [(n, line) for n, line in lines if not _COMMENT.match(line)]
    separator, mark = _dialect(body, decimal)
    _check_counts([line for _, line in body], separator)
    rows = [row for row in _rows(body, separator, mark, grouping=decimal is not None) if any(row.cells)]
    block = _block(rows)
    if decimal is None:
        _check_grouping(block)

    contents = Contents("Text")
    contents.notes.append(f"Read as {encoding} text, separated by {_SEPARATORS[separator]}, decimal mark “{mark}”.")
    above = [
        (n, _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line) for n, line in lines if n < block[0].line
    ]
    if len(rows) - len(block) > 1 or rows[-1].line != block[-1].line:
        contents.notes.append(f"The numbers are on lines {block[0].line} to {block[-1].line}. The rest is text.")
    width = len(block[0].cells)
    headers = [row.cells for row in _rows(above[-3:], separator, mark, False) if not row.numeric]
    if len(block) > 1 and _is_numbering(block[0], block[1]):
        block = block[1:]
        contents.notes.append("The first row numbers the columns, and was left out.")
    add_table(contents, [cells[:width] for cells in headers], _columns(block), [row.line for row in block])
    return contents


def _decode(data: bytes) -> tuple[str, str]:
    marks = {"UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
    encodings = [name for name, bom in marks.items() if data.startswith(bom)][:1] or [
        "UTF-8",
        "Windows-1252",
        "Latin-1",
    ]
    for start, name in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
        if len(encodings) > 1 and data[start:4000:2].count(0) > min(len(data), 4000) / 3:
            encodings = [name]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\x00-\x08\x0e-\x19]", text):
            return text, encoding
    raise InputError(
        "This is not a .npz, .npy, .mat (v5 or later) or text file, or it is damaged. Save the data in one of those."
    )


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
    sample = [(n, line[:5000]) for n, line in lines[:: len(lines) // _SAMPLE_LINES + 1]]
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


def _check_counts(lines: list[str], separator: str) -> None:
    """Refuse an oversized table before the slow work of parsing every number."""
    split = None if separator == " " else separator
    if any(len(line) > _MOST_COLUMNS and len(line.split(split, _MOST_COLUMNS)) > _MOST_COLUMNS for line in lines):
        raise InputError(f"A line has more values than the limit of {_MOST_COLUMNS:,}. Save the data as .npz or .mat.")
    for start, line in enumerate(lines[:20], start=1):
        axes = [parse_name(cell[:80]).index_of for cell in line.split(split)[:8]]
        if "subarray" in axes and "sensor" in axes and '"' not in lines[-1]:
            counts = []
            for place in (axes.index("sensor"), axes.index("subarray")):
                labels = {"".join(row.split(split, place + 1)[place : place + 1]).strip() for row in lines[start:]}
                counts.append(sum(map(str.isdigit, labels)))
            check_size(1, *counts)
            return


def _decimal_question(line: int, text: str) -> Question:
    return Question(
        f"“{printable(text, 30)}” on line {line} can be read in two ways. What is the decimal mark?",
        "decimal",
        {"point": "Point", "comma": "Comma"},
    )


def _check_grouping(block: list[_Row]) -> None:
    """Whole numbers with thousands marks, such as 1,234 beside 567, would pass for fractions."""
    example, hundreds = None, False
    for row in block:
        for cell, value in zip(row.cells, row.values, strict=True):
            if value is None:
                continue
            if _GROUPED.fullmatch(cell):
                example = row.line, cell
            elif "." in cell or "," in cell:
                return
            else:
                hundreds |= abs(value) >= 100
    if example and hundreds:
        raise _decimal_question(*example)


def _block(rows: list[_Row]) -> list[_Row]:
    """The rows of the table, all of one width. Anything odd among them is an error, never a skip."""
    numeric = [row for row in rows if row.numeric]
    if not numeric:
        raise InputError("The file holds no rows of numbers. Save the samples as a table with a row for each line.")
    filled = [max(i for i, cell in enumerate(row.cells) if cell) + 1 for row in numeric]
    width = max(Counter(filled).items(), key=lambda item: item[::-1])[0]
    first = next(
        row
        for row, size in zip(numeric, filled, strict=True)
        if size >= width or size - row.values[:size].count(None) > 2
    )
    titles = {tuple(row.cells) for row in rows if row.line < first.line}
    block = []
    for row in rows:
        if not first.line <= row.line <= numeric[-1].line or tuple(row.cells) in titles:
            continue
        if not row.numeric or len(row.cells) < width or any(row.cells[width:]):
            found = f"{len(row.cells)} values" if row.numeric else f"the text “{printable(' '.join(row.cells), 30)}”"
            raise InputError(f"Line {row.line} has {found}, where the table has {width} values a row. Mend that line.")
        block.append(_Row(row.line, row.cells[:width], row.values[:width]))
    return block


def _is_numbering(row: _Row, below: _Row) -> bool:
    numbers = row.values[1:] if row.values[0] is None else row.values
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
            raise InputError(
                f"Line {odd[0].line} has “{printable(odd[0].cells[index], 30)}” in column {index + 1}, "
                "where the other lines have a number. Mend or remove that line."
            )
        else:
            column = np.array([np.nan if value is None else value for value in values], complex)
            columns.append(column if column.imag.any() else column.real)
    return columns
