"""A figure's numbers as a tidy table."""

import base64
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcdoa.plots.style import Figure, Trace

_UNITS = {"(°)": "deg", "(λ)": "wavelengths", "(%)": "percent", "(Δ)": "resolution cells"}


def is_data(trace: Trace) -> bool:
    return not trace.get("meta", {}).get("guide")


def tidy(figure: Figure) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of a figure in its JSON form: a row for each point, which ends with the figure's origin."""
    layout = figure["layout"]
    names = [column_name(layout.get(f"{one}axis", {}).get("title", {}).get("text") or one) for one in "xy"]
    origin = layout.get("meta", {}).get("origin", {})
    traces = list(filter(is_data, figure["data"]))
    points = [(trace, point) for trace in traces for point in _points(trace, names)]
    if not points:
        raise ValueError("The figure has no data.")
    columns = list(dict.fromkeys(name for _, point in points for name in point))
    header = columns + [name for name in origin if name not in columns]
    # A pinned curve has an origin of its own.
    rows = (trace.get("meta", {}).get("origin", origin) | point for trace, point in points)
    return header, [[row.get(name) for name in header] for row in rows]


def column_name(title: str) -> str:
    for unit, word in _UNITS.items():
        title = title.replace(unit, word)
    return "_".join(re.findall("[a-z0-9]+", title.lower()))


def _points(trace: Trace, names: list[str]) -> Iterator[dict[str, Any]]:
    series = {"series": str(trace.get("name", ""))}
    if trace.get("orientation") == "h":  # bars, each under a name
        for category, length in zip(trace["y"], _numbers(trace["x"]).tolist(), strict=True):
            yield series | {"category": str(category), names[0]: length}
        return
    if columns := trace.get("meta", {}).get("columns"):
        names, rows = columns, _numbers(trace["customdata"]).reshape(-1, len(columns))
    else:
        places = _numbers(trace["x"]), _numbers(trace["y"])
        if "z" in trace:
            names, places = [*names, column_name(trace["name"])], (*np.meshgrid(*places), _numbers(trace["z"]))
        rows = np.stack([part.ravel() for part in places], axis=-1)
        rows = rows[np.isfinite(rows).all(axis=1)]
    for row in rows[np.isfinite(rows[:, 0])]:
        yield series | dict(zip(names, row.tolist(), strict=True))


def _numbers(values: Any) -> Any:
    if not isinstance(values, dict):
        return np.array(values, float)
    packed = np.frombuffer(base64.b64decode(values["bdata"]), values["dtype"])
    return packed.astype(str).astype(float)  # by way of text, so that single precision gains no false digits
