"""An array that is yet to be built: how far to spread it, and what it will give."""

from functools import partial
from typing import Any

import dash
import numpy as np
from dash import Input, Output, State, callback, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from pcdoa.experiments.missions import SIMULATED_SNAPSHOTS, MissionStudy, advice_for
from pcdoa.model.checks import Array
from pcdoa.model.parameters import Number
from pcdoa.model.units import quantity_text
from pcdoa.plots import missions
from pcdoa.plots.style import to_json
from pcdoa.web.controls import button, control, specification
from pcdoa.web.page import late_fold, plot, stores, verdict_place, workspace
from pcdoa.web.planning import (
    ERROR_NAMES,
    PLAN,
    PRESETS,
    START,
    SURVEYS,
    accuracy_text,
    advice_text,
    budget_at,
    mission_of,
)
from pcdoa.web.state import Values, checked, from_query
from pcdoa.web.studies import Progress, progress_bar, study_view
from pcdoa.web.verdicts import banner
from pcdoa.web.views import recorded, view

dash.register_page(__name__, name="Plan", order=4.5, title="pcdoa: plan an array")

GROUPS = {
    "The emitters": ("carrier", "distance", "apart", "signal", "duration"),
    "The platforms": ("platforms", "antennas", "position_error", "heading_error"),
}
MORE = ("emitters", "bearing", "bandwidth", "wave", "gain_error", "antenna_error", "own")


def layout(**query: Any) -> Component:
    values, notices = from_query(query)
    own, more = from_query(query, PLAN)

    def controls(*keys: str) -> list[Component]:
        return [control(PLAN[key], own[key]) for key in keys]

    def preset(text: str, changes: Values) -> Component:
        return button(text, "set", to_json(changes))

    surveys = [
        preset(f"{name}: {quantity_text(one['position_error'], 'm')}, {one['heading_error']:g}°", one)
        for name, one in SURVEYS.items()
    ]
    panel = [
        *(part for title, keys in GROUPS.items() for part in (html.H2(title), *controls(*keys))),
        html.Div(surveys, className="actions small"),
        html.Div(controls("shape", "clocks", "formation"), className="pair"),
        late_fold("more", "More settings", *controls(*MORE)),
        html.Div([button("Reset", "reset"), button("Copy link", "copyLink")], className="actions"),
    ]
    tried = f"Dots are the position-aided fit on up to {SIMULATED_SNAPSHOTS} snapshots with the recording's energy."
    cards = [
        plot("spreads", "Accuracy against spread", tried, "tall"),
        plot(
            "budget",
            "What halving each error would gain",
            "Free clocks are not halved but shared. Four times the recording halves the noise.",
            "tall",
        ),
        progress_bar(__name__),
        plot("overview", "The scene from above, to scale", "Drag the emitters.", "dragged"),
        plot(
            "formation",
            "The platforms, close up",
            "Drag a platform.",
            "dragged",
            [*controls("spread"), html.P(id="drawn")],
        ),
    ]
    specs = {key: specification(one) for key, one in PLAN.items() if isinstance(one, Number)}
    stated = [key for key in query if key in values or key in own]
    starts: list[Any] = ["Start from: ", *(preset(name, one) for name, one in PRESETS.items())]
    content = [
        *stores(values | own, stated, notices + more, not query, start=START, specs=specs),
        html.P([*starts, html.Span("Simulated data", className="tag")], className="lead starts"),
        verdict_place("plan"),
        html.Div(cards, className="cards"),
    ]
    return workspace("Plan", panel, content, "plan")


def study(values: Values) -> MissionStudy:
    return MissionStudy.of(mission_of(values))


@callback(Output("spreads", "figure"), Output("plan-verdict", "children"), Input("live", "data"))
@partial(view, parameters=PLAN)
def show(values: Values) -> tuple[Any, ...]:
    return _advised(values, None)


@callback(
    Output("spreads", "figure", allow_duplicate=True),
    Output("plan-verdict", "children", allow_duplicate=True),
    Input("tallies", "data"),
    State("live", "data"),
    prevent_initial_call=True,
)
def show_trials(tallies: Any, live: Values) -> list[Any]:
    """Trials of settings that have been left would overwrite the present ones' bounds."""
    if not isinstance(tallies, dict) or checked(tallies.get("values"), PLAN) != checked(live, PLAN):
        raise PreventUpdate
    return _with_trials(tallies)


@study_view(study, PLAN)
def _with_trials(progress: Progress) -> tuple[Any, ...]:
    figure, verdict = _advised(progress.values, progress)
    return recorded(figure, progress.values, trials=progress.study.trials), verdict


def _advised(values: Values, progress: Progress | None) -> tuple[Any, ...]:
    mission = mission_of(values)
    tried = progress.study.tried(progress.table) if progress else None
    advice = advice_for(mission, tried if progress and progress.done else None)
    words = advice_text(mission, advice, tried.astray[advice.place] if tried else 0)
    return missions.spread_figure(mission, mission.spreads_m[advice.place], values["spread"], tried), banner(*words)


@callback(
    Output("budget", "figure"),
    Output("overview", "figure"),
    Output("formation", "figure"),
    Output("drawn", "children"),
    Input("rest", "data"),
)
@partial(view, parameters=PLAN)
def show_more(values: Values) -> tuple[Any, ...]:
    mission, spread = mission_of(values), values["spread"]
    advised = mission.spreads_m[advice_for(mission).place]
    budget = missions.budget_figure(budget_at(mission, advised), ERROR_NAMES)
    budget["layout"]["xaxis"]["title"]["text"] += f", at {quantity_text(advised, 'm')}"
    said = f"By the bounds: {accuracy_text(mission, mission.typical_deg(spread))}."
    return budget, missions.overview_figure(mission, spread), missions.formation_figure(mission, spread), said


def _dragged(moved: Any, handles: Array) -> Array:
    """The handles, as the reader has left them."""
    after = handles.copy()
    for n, axis in np.ndindex(after.shape):
        after[n, axis] = float((moved or {}).get(f"shapes[{n}].{'xy'[axis]}anchor", after[n, axis]))
    if (after == handles).all():
        raise PreventUpdate
    return after


def _move(**changes: Any) -> None:
    def within(key: str, value: Any) -> Any:
        one = PLAN[key]
        return min(max(float(f"{value:.3g}"), one.low), one.high) if isinstance(one, Number) else value

    set_props("change", {"data": {key: within(key, value) for key, value in changes.items()}})


@callback(Input("overview", "relayoutData"), State("live", "data"), prevent_initial_call=True)
def move_emitters(moved: Any, live: Values) -> None:
    places = _dragged(moved, missions.emitter_handles(mission_of(checked(live, PLAN))))
    x, y = places.mean(axis=0)
    apart = {"apart": np.linalg.norm(places[0] - places[1])} if len(places) > 1 else {}
    _move(distance=np.hypot(x, y), bearing=round(np.degrees(np.arctan2(x, y))), **apart)


@callback(Input("formation", "relayoutData"), State("live", "data"), prevent_initial_call=True)
def move_platform(moved: Any, live: Values) -> None:
    values = checked(live, PLAN)
    places = _dragged(moved, np.array(mission_of(values).places) * values["spread"])
    spread = np.linalg.norm(places[:, None] - places, axis=-1).max()
    _move(own=";".join(f"{x:.4g},{y:.4g}" for x, y in places), spread=spread)
