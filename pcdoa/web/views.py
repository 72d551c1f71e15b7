"""What stands between a page's callback and its drawing: checked values, the cache, the pin and bad input."""

import json
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

from dash import ctx, no_update, set_props
from dash.development.base_component import Component

from pcdoa.model.checks import InputError
from pcdoa.plots.ghosts import with_ghost
from pcdoa.plots.style import Figure, message_figure, to_json
from pcdoa.web.cache import cache
from pcdoa.web.controls import button
from pcdoa.web.gate import traffic
from pcdoa.web.state import PARAMETERS, SCENE_KEYS, Parameter, Values, checked, page_name
from pcdoa.web.verdicts import banner

_WAY_BACK = button("Go back to settings that work", "undo")

View = Callable[[Any], list[Any]]
VIEWS: dict[str, list[View]] = {}  # under their page's name, for warming the cache


def view(draw: Callable[[Values], Sequence[Any]], parameters: Mapping[str, Parameter] = PARAMETERS) -> View:
    """Lets a pure function from values to figures and components take the data of ``live`` or ``rest``.

    Its results are cached for everyone. Each figure records its scene, and gains the pinned scene's curves.
    """

    def drawn(raw: Any) -> list[Any]:
        values = checked(raw, parameters)

        def compute() -> bytes:
            return to_json([recorded(part, values) if _is_figure(part) else part for part in draw(values)]).encode()

        return json.loads(cache.fetch(f"view {page_name(draw.__module__)} {draw.__name__} {values}", compute))

    @wraps(draw)
    def answer(raw: Any) -> list[Any]:
        with traffic.passing():
            return beside_pinned(drawn, raw)

    VIEWS.setdefault(page_name(draw.__module__), []).append(answer)
    return answer


def beside_pinned(drawn: Callable[[Any], Sequence[Any]], raw: Any) -> list[Any]:
    now = list(drawn(raw))
    try:
        before = drawn(raw["pinned"]) if raw.get("pinned") else now
    except InputError:
        return now
    return [
        with_ghost(part, old) if _is_figure(part) and _is_figure(old) and before is not now else part
        for part, old in zip(now, before, strict=True)
    ]


def recorded(figure: Figure, values: Values, **more: Any) -> Figure:
    """The figure with what an export must say of its origin. What was recorded of it before stands."""
    keys = SCENE_KEYS if SCENE_KEYS[0] in values else values
    scene = {f"scene_{key}": "inf" if values[key] == math.inf else values[key] for key in keys}
    meta = figure["layout"].get("meta", {})
    meta = meta | {"origin": {"data": "simulated", **scene, "trials": 1} | meta.get("origin", {}) | more}
    return figure | {"layout": figure["layout"] | {"meta": meta}}


def _is_figure(part: Any) -> bool:
    return isinstance(part, dict) and "layout" in part


def explain(error: Exception) -> Any:
    """Dash's ``on_error``: one sentence stands in the verdict with a way back, or else in the notice.

    Bad settings leave the last good pictures, which the style sheet fades. A plot that fails alone says why itself.
    """
    text = str(error)
    if not isinstance(error, InputError):  # the log gets the traceback
        logging.getLogger("pcdoa").error("A callback failed", exc_info=error)
        text = "The server could not compute this, through a fault of its own. Try other settings."

    several = isinstance(ctx.outputs_list, list)
    outputs = ctx.outputs_list if several else [ctx.outputs_list]

    def instead(output: Any) -> Any:
        if isinstance(output, dict) and output["property"] == "figure":
            if len(outputs) == 1:
                return message_figure(text)
            return no_update if isinstance(error, InputError) else message_figure("")
        if isinstance(output, dict) and output["property"] == "children":
            is_verdict = str(output["id"]).endswith("-verdict")
            return banner("bad failed", "This setting cannot be shown.", text, _WAY_BACK) if is_verdict else ""
        return no_update

    answers = list(map(instead, outputs))
    # Bad settings stop the verdict's own callback too, or the study, and either says so.
    if all(answer is no_update for answer in answers) or not (
        isinstance(error, InputError) or any(isinstance(one, Component) for one in answers)
    ):
        set_props("notice", {"children": text})
    if all(answer is no_update for answer in answers):
        return None
    return answers if several else answers[0]
