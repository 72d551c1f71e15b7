"""Turns a table's columns into named arrays, whether it has a row for each sample or for each sensor."""

import math
import re

import numpy as np

from pcdoa.io.contents import Allowance, Collector, printable
from pcdoa.io.names import SECONDS, natural, parse_name
from pcdoa.model.checks import Array, InputError, check_size

_AXES = ("snapshot", "sensor", "subarray")


def add_table(found: Collector, above: list[list[str]], columns: list[Array], lines: Array) -> None:
    """``above`` holds the last rows of text before the numbers, and ``lines`` the rows' line numbers."""
    names = _header(above, len(columns))
    indices = _indices(found, names, columns)
    if not names[0] and not indices and _looks_like_positions(columns):
        names[0] = "eta"
        found.notes.append("The first column is real and the rest complex, so it was taken as the sensor positions.")
    groups: dict[str, list[Array]] = {}
    headings: dict[str, list[str]] = {}
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        parsed = parse_name(name)
        if place in indices.values():
            continue
        if column.dtype.kind == "U":
            if any(column):
                found.skip(f"Column {place + 1} ({column[0]}…)", "is not numbers")
        elif parsed.role and not np.iscomplexobj(column):
            groups[name] = [column]
        else:  # re1, re2... belong together, and so do columns whose names say nothing
            group_name = re.sub(r"[\W_]*\d+", "", name) if parsed.part else "table"
            groups.setdefault(group_name, []).append(column)
            headings.setdefault(group_name, []).append(name)

    axes = [axis for axis in _AXES if axis in indices]
    order = _order(found, [columns[indices[axis]] for axis in axes], axes, lines) if axes else _blocks(found, lines)
    labels = [axis if parse_name(names[indices[axis]]).index_of else "?" for axis in axes]
    labels = ["?"] * (order.ndim - len(labels)) + labels
    for name, group in groups.items():
        numbers = [re.findall(r"\d+", heading) for heading in headings.get(name, [])]
        if _numbers_columns(numbers) and (
            name != "table" or _numbered(headings[name]) != "?"
        ):  # I2 may stand before I1
            group = [group[place] for place in np.argsort([int(number[0][:18]) for number in numbers])]
        values, across = np.stack(group, axis=-1)[order], _numbered(headings.get(name, []))
        if axes == ["subarray"] and len(group) > 1:
            found.add(name, values.mT, [*labels[:-1], across, labels[-1]])
        else:
            found.add(name, values, [*labels, across])
    if "snapshot" in indices and not any(parse_name(name).role == "sample_rate" for name in groups):
        _add_rate(found, names[indices["snapshot"]], columns[indices["snapshot"]])


def _numbers_columns(numbers: list[list[str]]) -> bool:
    """Whether each heading has one number, and none another's."""
    return set(map(len, numbers)) == {1} and len({number[0] for number in numbers}) == len(numbers)


def _numbered(headings: list[str]) -> str:
    """What columns such as mic1, mic2 or re_sub1, re_sub2 run over."""
    kinds = {parse_name(re.sub(r"\d+", "", parse_name(heading).stem)).index_of for heading in headings}
    return str(kinds.pop()) if len(headings) > 1 and len(kinds) == 1 and kinds <= set(_AXES) else "?"


def _add_rate(found: Collector, heading: str, times: Array) -> None:
    """From evenly spaced times, unless they may only count the rows."""
    name = parse_name(heading)
    if times.dtype.kind != "f" or name.stem not in ("t", "time", "timestamp") or not np.isfinite(times).all():
        return
    times = np.unique(times)
    if len(times) > 2 and (name.unit in SECONDS or (times % 1).any()):
        step = np.ptp(times) / (len(times) - 1)
        if np.abs(times - times[0] - step * np.arange(len(times))).max() < step / 2:
            found.add("sample_rate", np.array(1 / (step * SECONDS.get(name.unit or "s", 1))))


def _looks_like_positions(columns: list[Array]) -> bool:
    rest_complex = len(columns) > 1 and all(map(np.iscomplexobj, columns[1:]))
    return rest_complex and columns[0].dtype.kind == "f" and len(set(np.sign(np.diff(columns[0])))) == 1


def _blocks(found: Collector, lines: Array) -> Array:
    """The rows in order, on one more axis where blank lines part them into three or more like blocks."""
    rows = np.arange(len(lines))
    sizes = np.diff(np.r_[0, np.flatnonzero(np.diff(lines) > 1) + 1, len(lines)])
    if len(sizes) < 2 or sizes[0] < 3 or np.ptp(sizes):
        return rows
    blocks = rows.reshape(len(sizes), -1)
    taken = "snapshots" if len(blocks) > 2 else "one table"
    found.notes.append(f"The rows come in {len(blocks)} blocks of {len(blocks[0])}, which were taken as {taken}.")
    return blocks if len(blocks) > 2 else rows


def _header(above: list[list[str]], width: int) -> list[str]:
    rows = [cells for cells in above if len(cells) == width and cells.count("") <= 1]
    known = [cells for cells in rows if any(parse_name(cell).known for cell in cells) or _numbered(cells) != "?"]
    if not known:
        return [""] * width
    names, below = known[-1], above[above.index(known[-1]) + 1 :]
    if below and len(below[0]) == width:  # a row of units
        return [
            f"{name} {unit}" if parse_name(f"x {unit}").unit else name
            for name, unit in zip(names, below[0], strict=True)
        ]
    return names


def _indices(found: Collector, names: list[str], columns: list[Array]) -> dict[str, int]:
    """Which column numbers the subarrays, sensors, snapshots or rows."""
    named = {parse_name(name).index_of or "": place for place, name in enumerate(names)}
    indices = {axis: place for axis, place in named.items() if axis and not np.iscomplexobj(columns[place])}
    if "snapshot" in indices and len(indices) > 1:
        times = columns[indices["snapshot"]]
        if len(np.unique(times)) == len(times):  # a time stamp on every row
            indices["stamp"] = indices.pop("snapshot")
    leading = [place for place in range(min(len(columns) - 1, 4)) if not parse_name(names[place]).known]
    leading = [place for place in leading if _counts(columns[place])]
    if leading[:1] == [0] and (np.diff(columns[0]) == 1).all():
        indices["count"] = leading.pop(0)
        found.notes.append("The first column numbers the rows, and was left out.")
    if len(leading) in (2, 3) and not set(indices) & set(_AXES):
        quickest = sorted(leading, key=lambda place: -np.count_nonzero(np.diff(columns[place])))
        indices |= dict(zip(("sensor", "subarray", "snapshot"), quickest, strict=False))
        found.notes.append(f"The index columns have no known names. Column {quickest[0] + 1} was taken as the sensor.")
    elif len(leading) == 1 and len(missing := {"sensor", "subarray"} - set(indices)) == 1:
        indices[axis := missing.pop()] = leading[0]
        found.notes.append(f"Column {leading[0] + 1} has no known name, and was taken as the {axis}.")
    return indices


def _counts(column: Array) -> bool:
    if column.dtype.kind != "f":
        return False
    values = np.unique(column)
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _order(found: Collector, labels: list[Array], axes: list[str], lines: Array) -> Array:
    """The row at each place of the array that the index columns span."""
    coded = []
    for label, axis in zip(labels, axes, strict=True):
        if label.dtype.kind == "U":  # S2 comes before S10
            texts, code = np.unique(label, return_inverse=True)
            label = np.array([natural(text) for text in texts])[code]
        elif not np.isfinite(label).all():
            raise InputError(f"Line {lines[np.isfinite(label).argmin()]} has no {axis} number. Fill it in.")
        values, code = np.unique(label, return_inverse=True)
        if axis == "sensor" and label.dtype.kind == "f" and len(set(np.diff(values).round(6))) > 1:
            raise InputError(
                "The sensor numbers have gaps, so the spacing is unknown. Add the missing sensors as zeros."
            )
        coded.append((values, code))
    shape = tuple(len(values) for values, _ in coded)
    if axes[-2:] == ["sensor", "subarray"]:
        check_size(1, *shape[-2:])
    Allowance().claim("table", shape, 16)
    places = np.ravel_multi_index([code for _, code in coded], shape)
    counts = np.bincount(places, minlength=math.prod(shape))
    if axes == ["subarray"] and counts.min() == counts.max():  # sensors in the order of their rows
        return np.argsort(places, kind="stable").reshape(len(counts), -1).T.squeeze()
    if (
        axes[-2:] == ["sensor", "subarray"]
        and counts.max() == 1
        and (shared := _shared(counts.reshape(-1, *shape[-2:])))
    ):
        found.warnings.append(f"The subarrays differ in size, so the {shared} sensors that they share were used.")
        rows = np.zeros(len(counts), int)
        rows[places] = np.arange(len(places))
        return rows.reshape(shape)[..., :shared, :]
    if (counts != 1).any():
        wrong = int((counts != 1).argmax())
        at = np.unravel_index(wrong, shape)
        where = ", ".join(f"{axis} {_shown(values[i])}" for axis, (values, _), i in zip(axes, coded, at, strict=True))
        raise InputError(f"The table has {counts[wrong]} rows for {where}, and needs exactly one. Mend or number them.")
    return np.argsort(places).reshape(shape)


def _shared(present: Array) -> int:
    """How many leading sensors unequal subarrays share. It is 0 where rows (T, M̄, K) may be lost instead."""
    sizes = present[0].sum(axis=0)
    whole = (present == (np.arange(present.shape[1])[:, None] < sizes)).all()
    return int(sizes.min()) if whole and sizes.min() > 1 and (sizes[:-1] < sizes.max()).any() else 0


def _shown(label: float | str) -> str:
    return printable(re.sub(r"0{6,}(?=\d)", "", label), 20) if isinstance(label, str) else f"{label:g}"
