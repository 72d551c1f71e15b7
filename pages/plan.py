"""An array that is yet to be built: how far to spread it, and what it will give."""

from contextlib import suppress
from functools import partial
from typing import Any

import dash
import numpy as np
from dash import Input, Output, State, callback, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from pcdoa.experiments.advice import WORTH_NAMING, Advice
from pcdoa.experiments.rehearsals import MissionStudy, PlaceStudy, study_of
from pcdoa.experiments.siting import Siting
from pcdoa.model.checks import Array, InputError, number
from pcdoa.model.parameters import Number
from pcdoa.model.units import quantity_text
from pcdoa.plots import missions
from pcdoa.plots.style import to_json
from pcdoa.web.advising import advice_text, drawn_text, scene_text
from pcdoa.web.controls import button, control, specification
from pcdoa.web.locating import places_text, siting_text
from pcdoa.web.page import late_fold, plot, stores, verdict_place, workspace
from pcdoa.web.planning import (
    OWN,
    PLAN,
    PRESETS,
    START,
    SURVEYS,
    adding_a_beacon,
    checked_mission,
    middle_of,
    mission_of,
    moving_the_pair,
    placing_emitters,
    placing_platforms,
    placing_the_beacon,
)
from pcdoa.web.state import Values, checked, from_query
from pcdoa.web.studies import Progress, progress_bar, study_view
from pcdoa.web.verdicts import banner
from pcdoa.web.views import recorded, view

dash.register_page(__name__, name="Plan", order=4.5, title="pcdoa: plan an array")

GROUPS = {
    "The emitters": ("carrier", "distance", "apart", "signal", "duration", "bandwidth"),
    "The platforms": ("platforms", "antennas", "position_error", "heading_error"),
}
MORE = (
    *("emitters", "bearing", "distance_ratio", "beacon", "beacon_bearing", "beacon_distance"),
    *("wave", "gain_error", "antenna_error", "own"),
)


def layout(**query: Any) -> Component:
    values, notices = from_query(query)
    own, more = from_query(query, PLAN)
    with suppress(InputError):  # the verdict says what is wrong with a formation
        if (places := OWN.meaning(own)) is not None:
            own["platforms"] = len(places)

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
    tried = "The bounds allow for phases that wrap. Each trial fits a simulated recording of the whole length."
    cards = [
        plot("spreads", "Accuracy against spread", tried, "tall"),
        plot(
            "budget",
            "What halving each error would gain",
            "Four times the recording halves the noise. Free clocks are shared, which gains only if no phase wraps. "
            "A beacon's gain is by the bounds.",
            "tall",
        ),
        progress_bar(__name__),
        plot(
            "overview",
            "The scene from above, to scale",
            "Drag a beacon, or an emitter even in among the platforms. A pair that looks like a point has one handle.",
            "dragged",
            [html.P(id="placed")],
        ),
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


def study(values: Values) -> MissionStudy | PlaceStudy:
    return study_of(checked_mission(values), values["spread"])


def _untried(values: Values) -> Advice:
    return Advice(checked_mission(values), values["spread"])


def _unsited(values: Values) -> Siting:
    return Siting(checked_mission(values), values["spread"])


def _verdict(advice: Advice, values: Values) -> Component:
    """With the button that takes up a beacon that is on offer, or takes it away again."""
    level, headline, detail = advice_text(advice, values)
    if advice.mission.beacon:
        action = button("Remove the beacon", "set", to_json({"beacon": "0"}))
    elif advice.offer and advice.offer.mission.beacon and advice.offer.shares[0] >= WORTH_NAMING:
        action = button("Add a beacon", "set", to_json(adding_a_beacon(advice.offer.mission.beacon)))
    else:
        return banner(level, headline, detail)
    return banner(level, headline, [detail, " ", action])


def _belong(tallies: Any, values: Any) -> bool:
    """Whether there are trials of these values. Those of settings that have been left would overwrite their bounds."""
    if not isinstance(tallies, dict) or not tallies.get("cells"):
        return False
    return checked(tallies.get("values"), PLAN) == checked(values, PLAN)


@callback(Output("spreads", "figure"), Output("plan-verdict", "children"), Input("live", "data"))
@partial(view, parameters=PLAN)
def show(values: Values) -> tuple[Any, ...]:
    if (siting := _unsited(values)).among:
        return missions.siting_figure(siting), banner(*siting_text(siting, values))
    advice = _untried(values)
    return missions.spread_figure(advice), _verdict(advice, values)


@callback(
    Output("spreads", "figure", allow_duplicate=True),
    Output("plan-verdict", "children", allow_duplicate=True),
    Input("tallies", "data"),
    State("live", "data"),
    prevent_initial_call=True,
)
def show_trials(tallies: Any, live: Values) -> list[Any]:
    if not _belong(tallies, live):
        raise PreventUpdate
    return _spreads_with_trials(tallies)


@study_view(study, PLAN)
def _spreads_with_trials(progress: Progress) -> tuple[Any, ...]:
    if (siting := progress.study.siting(progress.table)).among:
        refusal = " ".join(progress.study.refusals(progress.table).values())
        figure = recorded(missions.siting_figure(siting), progress.values, trials=siting.trials)
        return figure, banner(*siting_text(siting, progress.values, refusal))
    advice = progress.study.advice(progress.table)
    figure = recorded(missions.spread_figure(advice), progress.values, trials=advice.advised.trials)
    return figure, _verdict(advice, progress.values)


# One callback takes both stores, or a late answer by the bounds could replace that of trials from the cache.
@callback(Output("budget", "figure"), Output("drawn", "children"), Input("rest", "data"), Input("tallies", "data"))
def show_budget(rest: Values, tallies: Any) -> list[Any]:
    return _budget_with_trials(tallies) if _belong(tallies, rest) else _budget_by_bounds(rest)


@partial(view, parameters=PLAN)
def _budget_by_bounds(values: Values) -> tuple[Any, ...]:
    if (siting := _unsited(values)).among:
        return missions.siting_budget_figure(siting), places_text(siting)
    advice = _untried(values)
    return missions.budget_figure(advice), f"{drawn_text(advice)} {places_text(siting)}"


@study_view(study, PLAN)
def _budget_with_trials(progress: Progress) -> tuple[Any, ...]:
    if (siting := progress.study.siting(progress.table)).among:
        return recorded(missions.siting_budget_figure(siting), progress.values, trials=0), places_text(siting)
    advice = progress.study.advice(progress.table)
    trials = max(gain.trials for gain in advice.budget.values())
    figure = recorded(missions.budget_figure(advice), progress.values, trials=trials)
    return figure, f"{drawn_text(advice)} {places_text(siting)}"


# The pictures need no advice, so their handles stay whatever is refused.
@callback(
    Output("overview", "figure"), Output("formation", "figure"), Output("placed", "children"), Input("rest", "data")
)
@partial(view, parameters=PLAN)
def show_scene(values: Values) -> tuple[Any, ...]:
    mission = mission_of(values)
    said: list[Any] = [scene_text(mission, values["spread"])]
    siting = None
    try:
        checked_mission(values).check(values["spread"])
        siting = _unsited(values)
    except InputError as error:  # the verdict is out of sight of one who drags
        said += [" ", html.Strong(str(error)), " ", button("Go back", "undo")]
    drawn = mission, values["spread"], middle_of(values), siting
    return missions.overview_figure(*drawn), missions.formation_figure(*drawn), said


@callback(Input("overview", "relayoutData"), State("live", "data"), prevent_initial_call=True)
def move_emitters(moved: Any, live: Values) -> None:
    values = checked(live, PLAN)
    middle = middle_of(values)
    mission, spread = mission_of(values), values["spread"]
    emitters = missions.emitter_handles(mission, spread, middle)
    handles = _dragged(moved, np.r_[emitters, missions.beacon_handles(mission, middle)])
    places = handles[: len(emitters)] - middle
    if (handles[: len(emitters)] == emitters).all():
        changes = placing_the_beacon(handles[-1] - middle)
    elif len(places) > 1:
        changes = placing_emitters(places)
    else:
        changes = moving_the_pair(mission, places[0], spread)
    set_props("change", {"data": changes})


@callback(Input("formation", "relayoutData"), State("live", "data"), prevent_initial_call=True)
def move_platform(moved: Any, live: Values) -> None:
    values = checked(live, PLAN)
    places = _dragged(moved, missions.platform_handles(mission_of(values), values["spread"], middle_of(values)))
    set_props("change", {"data": placing_platforms(places)})


def _dragged(moved: Any, handles: Array) -> Array:
    """The handles, as the reader has left them."""
    after = handles.copy()
    for n, axis in np.ndindex(after.shape):
        key = f"shapes[{n}].{'xy'[axis]}anchor"
        if isinstance(moved, dict) and key in moved:
            after[n, axis] = number(moved[key], "A handle's place", -1e9, 1e9)
    if (after == handles).all():
        raise PreventUpdate
    return after
