"""Pinned curves, drawn faintly behind the present ones."""

from pcdoa.plots.style import GREY, GUIDE, Figure, Trace, line
from pcdoa.plots.tables import is_data


def with_ghost(now: Figure, before: Figure) -> Figure:
    """``now`` with the curves of ``before``, if they plot the same quantities and differ."""
    titles = [[one["layout"][name].get("title") for name in ("xaxis", "yaxis")] for one in (now, before)]
    ghosts = [
        trace | GUIDE | {"opacity": 0.38, "showlegend": False}
        for trace in before["data"]
        if _is_curve(trace) and trace not in now["data"]
    ]
    if titles[0] != titles[1] or not ghosts:
        return now
    new, old = (one["layout"]["meta"]["origin"] for one in (now, before))
    changed = [f"{key.removeprefix('scene_')} = {old[key]:,.8g}" for key in old if _differs(old[key], new.get(key))]
    name = f"Pinned: {', '.join(changed)}" if 0 < len(changed) <= 2 else "Pinned"
    key = line(name, [], [], GREY, opacity=0.4, **GUIDE) | {"x": [None], "y": [None]}
    # Last in the list, so that a hidden curve keeps its place.
    return now | {"data": [*now["data"], *ghosts, key]}


def _is_curve(trace: Trace) -> bool:
    return is_data(trace) and "type" not in trace and trace.get("visible", True) is True


def _differs(old: object, new: object) -> bool:
    return isinstance(old, int | float) and old != new
