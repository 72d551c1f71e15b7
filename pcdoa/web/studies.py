"""A page's Monte Carlo study, advanced in short chunks by one callback.

The browser holds the running sums, so a study outlives any worker and any cache. It keeps one lane going for each
worker (assets/study.js). What it sends is drawn for that browser alone; only the server's own pieces are cached.
"""

import hashlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import flask
import numpy as np
from dash import MATCH, ClientsideFunction, Input, Output, callback, clientside_callback, dcc, html
from dash.development.base_component import Component

from pcdoa.experiments.plan import Piece
from pcdoa.experiments.streaming import Cell, Study, Table
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.plots.style import label_of, plain
from pcdoa.web.cache import cache
from pcdoa.web.controls import button, named
from pcdoa.web.gate import Gate, TakenError, traffic
from pcdoa.web.state import PARAMETERS, Parameter, Values, checked, page_name
from pcdoa.web.views import beside_pinned

MOST_LANES = 4  # a browser opens six connections to a server, and sliders need the rest
_CHUNK_SECONDS = 0.25, 1.5  # the least and the most

_alone = Gate()
STUDIES: dict[str, Callable[[Any], Study]] = {}  # under their page's name


@dataclass(frozen=True)
class Progress:
    """A study as far as it has come."""

    values: Values
    study: Any
    table: Table
    done: bool

    @property
    def left_out(self) -> str:
        refusals = self.study.refusals(self.table).items()
        return "".join(f" Left out, {label_of(name)}: {reason}" for name, reason in refusals)


def progress_of(page: str, tallies: Any) -> Progress | None:
    """From the data of a scene page's store ``tallies``, once it has any."""
    if not isinstance(tallies, dict):
        return None
    study = STUDIES[page](tallies.get("values"))
    return _progress(checked(tallies["values"]), study, tallies)


def _progress(values: Values, study: Study, tallies: dict[str, Any]) -> Progress:
    return Progress(values, study, _table(study, tallies.get("cells")), bool(tallies.get("done")))


def progress_bar(module: str) -> Component:
    """Runs the study of this page, and writes what it has found to the store ``tallies``."""
    lanes = range(min(flask.current_app.config["PCDOA"].workers, MOST_LANES))
    return html.Div(
        [
            html.Progress(id="progress", max="1", value="0", **named("Monte Carlo progress")),
            html.Span(id="progress-text"),
            button("Stop", "stop", id="stop"),
            dcc.Store(id="studied", data={"page": page_name(module), "lanes": len(lanes)}),
            dcc.Store(id="tallies"),
            *(dcc.Store(id={"study": side, "lane": lane}) for lane in lanes for side in ("ask", "answer")),
        ],
        id="study",
        className="progress wide",
    )


def study_view(
    study_of: Callable[[Values], Study], parameters: Mapping[str, Parameter] = PARAMETERS
) -> Callable[[Callable[[Progress], Sequence[Any]]], Any]:
    """Declares a page's study, and lets a function that draws its ``Progress`` take the data of ``tallies``."""
    STUDIES[page_name(study_of.__module__)] = lambda raw: study_of(checked(raw, parameters))

    def decorate(draw: Callable[[Progress], Sequence[Any]]) -> Callable[[Any], list[Any]]:
        def drawn(raw: Any) -> Sequence[Any]:
            values = checked(raw.get("values") if isinstance(raw, dict) else None, parameters)
            return plain(draw(_progress(values, study_of(values), raw)))

        return wraps(draw)(lambda raw: beside_pinned(drawn, raw))

    return decorate


def theory_view(unstudied: Sequence[str] = ()) -> Callable[[Callable[[Values, Progress | None], Sequence[Any]]], Any]:
    """Lets a function that draws theory at once, and trials on top of it, take the data of ``live`` and ``tallies``.

    It gets the trials only while they belong to the present values, apart from the keys that are ``unstudied``.
    """

    def decorate(draw: Callable[[Values, Progress | None], Sequence[Any]]) -> Callable[[Any, Any], list[Any]]:
        def drawn(both: dict[str, Any]) -> Sequence[Any]:
            values = checked(both["live"])
            tallies = both["tallies"]
            ignored = dict.fromkeys(unstudied)
            fitting = isinstance(tallies, dict) and checked(tallies.get("values")) | ignored == values | ignored
            return plain(draw(values, progress_of(page_name(draw.__module__), tallies) if fitting else None))

        @wraps(draw)
        def answer(live: Any, tallies: Any) -> list[Any]:
            pinned = [one.get("pinned") if isinstance(one, dict) else None for one in (live, tallies)]
            before = pinned[0] and {"live": pinned[0], "tallies": pinned[1]}
            with traffic.passing():
                return beside_pinned(drawn, {"live": live, "tallies": tallies, "pinned": before})

        return answer

    return decorate


@callback(
    Output({"study": "answer", "lane": MATCH}, "data"),
    Input({"study": "ask", "lane": MATCH}, "data"),
    prevent_initial_call=True,
)
def advance(ask: Any) -> dict[str, Any]:
    ask = ask if isinstance(ask, dict) else {}
    echo = {name: ask.get(name) for name in ("turn", "lane", "pinned")}
    try:
        with _alone():
            return echo | _chunk(ask)
    except TakenError:
        return echo | {"busy": True}
    except InputError as error:
        return echo | {"error": str(error), "done": True}


clientside_callback(
    ClientsideFunction("study", "hear"), Input({"study": "answer", "lane": MATCH}, "data"), prevent_initial_call=True
)


def _chunk(ask: dict[str, Any]) -> dict[str, Any]:
    if (study_of := STUDIES.get(str(ask.get("page")))) is None:
        raise InputError("This page has no study. Reload it.")
    lanes = checks.whole(ask.get("lanes"), "The number of lanes", 1, MOST_LANES)
    lane = checks.whole(ask.get("lane"), "The lane", 0, lanes - 1)
    study = study_of(ask.get("values"))
    # A control that the study does not depend on leaves its key, and so its sums, as they were.
    key = hashlib.sha256(repr(study).encode()).hexdigest()[:16]
    table = _table(study, ask.get("cells") if ask.get("key") == key else {})

    def mine(number: int) -> bool:
        return number % lanes == lane

    deadline = time.monotonic() + np.clip(checks.number(ask.get("seconds", 0), "A chunk's time"), *_CHUNK_SECONDS)
    done = not any(time.monotonic() > deadline for _ in study.advance(table, mine, cached_tally))
    return {
        "key": key,
        "cells": {" ".join(map(str, cell)): np.asarray(found).tolist() for cell, found in table.cells.items()},
        "share": study.share(table, mine),
        "done": done,
        "trials": study.trials,
        "left": Progress({}, study, table, done).left_out,
    }


def cached_tally(piece: Piece) -> Array | str:
    def compute() -> bytes:
        result = traffic.aside(piece.tally)
        return b"!" + result.encode() if isinstance(result, str) else b"=" + result.astype("<f8").tobytes()

    stored = cache.fetch(repr(piece), compute)
    return stored[1:].decode() if stored[:1] == b"!" else np.frombuffer(stored[1:], "<f8")


def _table(study: Study, raw: Any) -> Table:
    table, sizes = Table(), (len(study.plans), len(study.methods), len(study.plans[0].values))
    try:
        for name, found in raw.items():
            cell = Cell(*map(int, name.split()))
            sums = found[:300] if isinstance(found, str) else np.array(found, float).reshape(study.tally_size)
            counted = isinstance(sums, str) or ((sums >= 0).all() and 1 <= sums[0] <= study.trials)
            if not counted or not all(0 <= place < size for place, size in zip(cell, sizes, strict=True)):
                raise ValueError
            table.cells[cell] = sums
    except (AttributeError, TypeError, ValueError):
        raise InputError("The study's sums do not fit its settings. Reload the page.") from None
    return table
