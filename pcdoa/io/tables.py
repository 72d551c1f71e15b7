"""Turns a table's columns into named arrays, whether it has a row for each sample or for each sensor."""

import math
import re

import numpy as np

from pcdoa.io.contents import Budget, Contents, printable
from pcdoa.io.names import parse_name
from pcdoa.model.checks import Array, InputError

_AXES = ("snapshot", "sensor", "subarray")


def add_table(contents: Contents, above: list[list[str]], columns: list[Array], lines: list[int]) -> None:
    """``above`` holds the last rows of text before the numbers, and ``lines`` the rows' line numbers."""
    names = _header(above, len(columns))
    indices = _indices(contents, names, columns)
    if not names[0] and not indices and _looks_like_positions(columns):
        names[0] = "eta"
        contents.notes.append("The first column is real and the rest complex, so it was taken as the sensor positions.")
    groups: dict[str, list[Array]] = {}
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        parsed = parse_name(name)
        if place in indices.values():
            continue
        if column.dtype.kind == "U":
            if any(column):
                contents.skip(f"Column {place + 1} ({column[0]}…)", "is not numbers")
        elif parsed.role and not np.iscomplexobj(column):
            groups[name] = [column]
        else:  # re1, re2... belong together, and so do columns whose names say nothing
            groups.setdefault(re.sub(r"[\W_]*\d+", "", name) if parsed.part else "table", []).append(column)

    axes = [axis for axis in _AXES if axis in indices]
    order = _order([columns[indices[axis]] for axis in axes], axes, lines) if axes else _blocks(contents, lines)
    for name, group in groups.items():
        values = np.stack(group, axis=-1)[order]
        contents.add(name, values.mT if axes == ["subarray"] and len(group) > 1 else values)


def _looks_like_positions(columns: list[Array]) -> bool:
    rest_complex = len(columns) > 1 and all(map(np.iscomplexobj, columns[1:]))
    return rest_complex and columns[0].dtype.kind == "f" and len(set(np.sign(np.diff(columns[0])))) == 1


def _blocks(contents: Contents, lines: list[int]) -> Array:
    """The rows in order, on one more axis where blank lines part them into three or more like blocks."""
    rows = np.arange(len(lines))
    blocks = np.split(rows, np.flatnonzero(np.diff(lines) > 1) + 1)
    if len(blocks) < 2 or len(blocks[0]) < 3 or len(set(map(len, blocks))) > 1:
        return rows
    taken = "snapshots" if len(blocks) > 2 else "one table"
    contents.notes.append(f"The rows come in {len(blocks)} blocks of {len(blocks[0])}, which were taken as {taken}.")
    return np.array(blocks) if len(blocks) > 2 else rows


def _header(above: list[list[str]], width: int) -> list[str]:
    rows = [cells for cells in above if len(cells) == width and cells.count("") <= 1]
    known = [cells for cells in rows if any(any(parse_name(cell)[3:]) for cell in cells)]
    if not known:
        return [""] * width
    names, below = known[-1], above[above.index(known[-1]) + 1 :]
    if below and len(below[0]) == width:  # a row of units
        return [
            f"{name} {unit}" if parse_name(f"x {unit}").unit else name
            for name, unit in zip(names, below[0], strict=True)
        ]
    return names


def _indices(contents: Contents, names: list[str], columns: list[Array]) -> dict[str, int]:
    """Which column numbers the subarrays, sensors, snapshots or rows."""
    named = {parse_name(name).index_of or "": place for place, name in enumerate(names)}
    indices = {axis: place for axis, place in named.items() if axis and not np.iscomplexobj(columns[place])}
    if "snapshot" in indices and len(indices) > 1:
        times = columns[indices["snapshot"]]
        if len(np.unique(times)) == len(times):  # a time stamp on every row
            indices["stamp"] = indices.pop("snapshot")
    leading = [place for place in range(min(len(columns) - 1, 4)) if not any(parse_name(names[place])[3:])]
    leading = [place for place in leading if _counts(columns[place])]
    if leading[:1] == [0] and (np.diff(columns[0]) == 1).all():
        indices["count"] = leading.pop(0)
        contents.notes.append("The first column numbers the rows, and was left out.")
    if len(leading) in (2, 3) and not set(indices) & set(_AXES):
        quickest = sorted(leading, key=lambda place: -np.count_nonzero(np.diff(columns[place])))
        indices |= dict(zip(("sensor", "subarray", "snapshot"), quickest, strict=False))
        contents.notes.append(
            f"The index columns have no known names. Column {quickest[0] + 1} was taken as the sensor."
        )
    elif len(leading) == 1 and len(missing := {"sensor", "subarray"} - set(indices)) == 1:
        indices[axis := missing.pop()] = leading[0]
        contents.notes.append(f"Column {leading[0] + 1} has no known name, and was taken as the {axis}.")
    return indices


def _counts(column: Array) -> bool:
    if column.dtype.kind != "f":
        return False
    values = np.unique(column)
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _order(labels: list[Array], axes: list[str], lines: list[int]) -> Array:
    """The row at each place of the array that the index columns span."""
    coded = []
    for label, axis in zip(labels, axes, strict=True):
        if label.dtype.kind == "U":  # S2 comes before S10
            label = np.array([re.sub(r"\d+", lambda digits: digits[0].zfill(12), text) for text in label])
        elif np.isnan(label).any():
            raise InputError(f"Line {lines[np.isnan(label).argmax()]} has no {axis} number. Fill it in.")
        values, code = np.unique(label, return_inverse=True)
        if axis == "sensor" and label.dtype.kind == "f" and len(set(np.diff(values).round(6))) > 1:
            raise InputError(
                "The sensor numbers have gaps, so the spacing is unknown. Add the missing sensors as zeros."
            )
        coded.append((values, code))
    shape = tuple(len(values) for values, _ in coded)
    Budget().claim("table", shape, 16)
    places = np.ravel_multi_index([code for _, code in coded], shape)
    counts = np.bincount(places, minlength=math.prod(shape))
    if axes == ["subarray"] and counts.min() == counts.max():  # sensors in the order of their rows
        return np.argsort(places, kind="stable").reshape(len(counts), -1).T.squeeze()
    if (counts != 1).any():
        wrong = int((counts != 1).argmax())
        at = np.unravel_index(wrong, shape)
        where = ", ".join(f"{axis} {_shown(values[i])}" for axis, (values, _), i in zip(axes, coded, at, strict=True))
        raise InputError(f"The table has {counts[wrong]} rows for {where}, and needs exactly one. Mend or number them.")
    return np.argsort(places).reshape(shape)


def _shown(label: float | str) -> str:
    return printable(re.sub(r"0{6,}(?=\d)", "", label), 20) if isinstance(label, str) else f"{label:g}"
