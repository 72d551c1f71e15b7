"""Pinned curves, drawn faintly behind the present ones."""

from typing import Any

from pcdoa.plots.style import GREY, GUIDE, Figure, Trace, line, with_ranges
from pcdoa.plots.tables import is_data

_AXES = ("xaxis", "yaxis")


def with_ghost(now: Figure, before: Figure) -> Figure:
    """``now`` with the curves of ``before``, if they plot the same quantities and differ. The axes make room."""
    titles = [[one["layout"][name].get("title") for name in _AXES] for one in (now, before)]
    curves = [trace for trace in before["data"] if _is_curve(trace) and trace not in now["data"]]
    if titles[0] != titles[1] or not curves:
        return now
    new, old = (one["layout"]["meta"]["origin"] for one in (now, before))
    changed = [f"{key.removeprefix('scene_')} = {old[key]:,.8g}" for key in old if _differs(old[key], new.get(key))]
    name = f"Pinned: {', '.join(changed)}" if 0 < len(changed) <= 2 else "Pinned"
    key = line(name, [], [], GREY, opacity=0.4, **GUIDE) | {"x": [None], "y": [None]}
    axes = {name: _holding_both(now["layout"][name], before["layout"][name]) for name in _AXES}
    # Last in the list, so that a hidden curve keeps its place.
    traces = [*now["data"], *(_ghost(trace, old) for trace in curves), key]
    return with_ranges({"data": traces, "layout": now["layout"] | axes})


def _ghost(trace: Trace, origin: dict[str, Any]) -> Trace:
    """It is exported under its own scene."""
    meta = trace.get("meta", {}) | {"origin": origin}
    faint = {"opacity": 0.38, "showlegend": False, "hoverinfo": "skip", "hovertemplate": None}
    return trace | faint | {"name": f"Pinned: {trace['name']}", "meta": meta}


def _holding_both(now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """An axis that is fixed belongs to a drawing, which holds its place."""
    if now.get("fixedrange") or "range" not in now or "range" not in before or now["type"] != before["type"]:
        return now
    ends = [*now["range"], *before["range"]]
    downward = now["range"][0] > now["range"][1]
    return now | {"range": sorted([min(ends), max(ends)], reverse=downward)}


def _is_curve(trace: Trace) -> bool:
    return is_data(trace) and "type" not in trace and trace.get("visible", True) is True


def _differs(old: object, new: object) -> bool:
    return isinstance(old, int | float) and old != new
