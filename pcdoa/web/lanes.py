"""The Dash callbacks. Each lane carries one request at a time from assets/lanes.js, and its answer back."""

import logging
from collections.abc import Callable
from typing import Any

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, dcc
from dash.development.base_component import Component

from pcdoa.model.checks import InputError
from pcdoa.web.cache import Cache
from pcdoa.web.files import answer_file
from pcdoa.web.gate import Gate, Traffic
from pcdoa.web.settings import Settings
from pcdoa.web.studies import answer_study
from pcdoa.web.views import answer_view

Handler = Callable[[dict[str, Any]], dict[str, Any]]

LANES = ("view", "study", "file")


def lane_stores() -> list[Component]:
    return [dcc.Store(id=f"{lane}-{end}") for lane in LANES for end in ("ask", "answer", "busy")]


def connect(app: Dash, cache: Cache, settings: Settings) -> None:
    traffic = Traffic()

    def view(request: dict[str, Any]) -> dict[str, Any]:
        with traffic.passing():
            return answer_view(request, cache)

    _lane(app, "view", view)
    _lane(app, "study", _gated(lambda request: answer_study(request, cache, traffic)))
    _lane(app, "file", _gated(lambda request: answer_file(request, cache, settings.upload_seconds)))

    def in_browser(function: str, *sources: Input | State) -> None:
        app.clientside_callback(ClientsideFunction("pcdoa", function), *sources, prevent_initial_call=True)

    # Dash runs a callback for a page that has just appeared only if it has an output there.
    app.clientside_callback(ClientsideFunction("pcdoa", "start"), Output("notice", "lang"), Input("boot", "data"))
    in_browser("changed", Input({"control": ALL}, "value"), Input({"box": ALL}, "value"))
    in_browser("uploaded", Input("upload", "contents"), State("upload", "filename"))
    in_browser("cellClicked", Input("map", "clickData"))
    for lane in LANES:
        in_browser("answered", Input(f"{lane}-answer", "data"), Input(f"{lane}-busy", "data"))


def _gated(handler: Handler) -> Handler:
    gate = Gate()

    def gated(request: dict[str, Any]) -> dict[str, Any]:
        with gate.entered() as admitted:
            return handler(request) if admitted else {"busy": True}

    return gated


def _lane(app: Dash, name: str, handler: Handler) -> None:
    @app.callback(
        Output(f"{name}-answer", "data"),
        Input(f"{name}-ask", "data"),
        running=[(Output(f"{name}-busy", "data"), True, False)],
        prevent_initial_call=True,
    )
    def answer(request: Any) -> dict[str, Any]:
        request = request if isinstance(request, dict) else {}
        try:
            result = handler(request)
        except InputError as error:
            result = {"error": str(error)}
        except Exception:  # a fault of ours: the log gets the traceback, and the reader a sentence
            logging.getLogger("pcdoa").exception("A %s request failed", name)
            result = {"error": "The server could not compute this, through a fault of its own. Try other settings."}
        return result | {"ticket": str(request.get("ticket"))[:40]}
