"""The requests that assets/lanes.js makes: quick views, chunks of a study, and work on a file.

They are plain routes on Dash's server. As Dash callbacks they would cost the browser some 40 ms more for
each slider step, and a failed one could not be told from a slow one.
"""

import logging
from collections.abc import Callable
from typing import Any

import flask

from pcdoa.model.checks import InputError
from pcdoa.web.cache import Cache
from pcdoa.web.files import answer_file
from pcdoa.web.gate import Gate, Traffic
from pcdoa.web.settings import Settings
from pcdoa.web.studies import answer_study
from pcdoa.web.views import answer_view

Handler = Callable[[dict[str, Any]], dict[str, Any]]


def add_lanes(server: flask.Flask, cache: Cache, settings: Settings) -> None:
    traffic = Traffic()

    def view(request: dict[str, Any]) -> dict[str, Any]:
        with traffic.passing():
            return answer_view(request, cache)

    handlers = {
        "view": view,
        "study": _gated(lambda request: answer_study(request, cache, traffic)),
        "file": _gated(lambda request: answer_file(request, cache, settings.upload_seconds)),
    }

    @server.post("/_lane/<any(view, study, file):lane>")
    def answer(lane: str) -> dict[str, Any]:
        request = flask.request.get_json(silent=True)
        try:
            return handlers[lane](request if isinstance(request, dict) else {})
        except InputError as error:
            return {"error": str(error)}
        except Exception:  # a fault of ours: the log gets the traceback, and the reader a sentence
            logging.getLogger("pcdoa").exception("A %s request failed", lane)
            return {"error": "The server could not compute this, through a fault of its own. Try other settings."}


def _gated(handler: Handler) -> Handler:
    gate = Gate()

    def gated(request: dict[str, Any]) -> dict[str, Any]:
        with gate.entered() as admitted:
            return handler(request) if admitted else {"busy": True}

    return gated
