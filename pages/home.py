"""The idea in three sentences and two pictures, and the ways in."""

import json
from dataclasses import replace
from typing import Any

import dash
from dash import Input, Output, callback, dcc, html
from dash.development.base_component import Component

from pcdoa.api import estimate
from pcdoa.diagnosis.result import Estimate
from pcdoa.experiments.beams import beams_over
from pcdoa.experiments.metrics import resolved
from pcdoa.experiments.presets import AUTHORS, PAPER
from pcdoa.model.checks import InputError
from pcdoa.model.parameters import SCENE_PARAMETERS, Number
from pcdoa.model.simulation import Simulation, simulate
from pcdoa.plots.beams import idea_figure
from pcdoa.plots.spectra import steady_span
from pcdoa.plots.style import message_figure
from pcdoa.plots.waves import NEARLY_IN_STEP
from pcdoa.web.controls import button
from pcdoa.web.lessons import LESSONS, Place
from pcdoa.web.page import Visit, plot, verdict_place
from pcdoa.web.picture import picture, picture_card
from pcdoa.web.presets import preset_links
from pcdoa.web.state import Values, scene_of
from pcdoa.web.views import view

dash.register_page(
    __name__, path="/", name="Home", order=0, title="pcdoa: direction finding with partly calibrated arrays"
)

_DOORS = (
    ("plan", "Plan an array", "Place platforms and emitters. See the accuracy to expect, and which error limits it."),
    ("data", "Analyse your recording", "Upload a file. Get each source's bearing, its error bar, and a verdict on it."),
    ("calibrate", "Calibrate an array", "Record a source at known bearings. The array learns where its sensors are."),
)


def layout(**query: Any) -> Component:
    visit = Visit(__name__, query)
    idea = [
        html.H1("Scattered arrays that see as one"),
        html.P(
            "Each drone of a fleet carries a subarray, a short row of sensors. To one subarray, the waves from two "
            "close sources look like one. Along the whole fleet they drift out of step. That can tell them apart, "
            "even if nobody knows just where the drones are."
        ),
    ]
    cards = [
        picture_card("home-scene", visit.values),
        plot("home-idea", "The paper's method needs no positions"),
    ]
    lessons = [
        html.Li(dcc.Link([html.B(one.title), html.Span(one.summary)], href=Place(one, 0).href, className="card"))
        for one in LESSONS
    ]
    credit: list[Any] = [
        "The method is from ",
        html.Cite(PAPER),
        f", by {AUTHORS}. Methods marked ★ are this project's additions.",
    ]
    return html.Div(
        [
            *visit.stores(),
            html.Div([html.Div(idea), html.Div([*visit.controls("sep"), verdict_place("home")])], className="hero"),
            html.Div(cards, className="cards"),
            html.Div([_door(*door) for door in _DOORS], className="cards doors"),
            html.H2("Short lessons"),
            html.Ol(lessons, className="lessons"),
            html.H2("The paper's figures, live"),
            html.P(credit),
            preset_links(),
        ],
        className="home",
    )


def _door(page: str, title: str, summary: str) -> Component:
    """The way to another page, with a sketch of what it does."""
    sketch = html.Img(src=dash.get_asset_url(f"{page}.svg"), alt="")
    parts = [sketch, html.B(f"{title}\N{NO-BREAK SPACE}→"), html.Span(summary)]
    return dcc.Link(parts, href=dash.get_relative_path(f"/{page}"), className="card")


@callback(
    Output("home-scene", "figure"),
    Output("home-idea", "figure"),
    Output("home-verdict", "children"),
    Input("live", "data"),
)
@view
def show(values: Values) -> tuple[Any, ...]:
    try:
        data = _simulated(values)
    except InputError as error:
        nothing = message_figure("There is no such scene to draw.")
        return nothing, nothing, _refusal("This scene cannot be drawn.", error, values)
    try:
        found = _estimated(data)
        said = _verdict(data, found)
    except InputError as error:
        found = None
        said = _refusal("The paper's method cannot run here.", error, values)
    return picture(data, values), idea_figure(beams_over(data, steady_span(data.theta_deg)), found), said


def _simulated(values: Values) -> Simulation:
    return simulate(replace(scene_of(values), snapshots=1))


def _estimated(data: Simulation) -> Estimate:
    return estimate(data.X, data.eta, data.scene.n_sources, "bss-nls")


def _verdict(data: Simulation, found: Estimate) -> list[Any]:
    scene = data.scene
    whole_deg, beam_deg = scene.resolutions_deg
    told_apart = resolved(found.theta_deg, data.theta_deg, scene.geometry)
    detail = f"One subarray's beam is {beam_deg:.3g}° wide."
    if told_apart and scene.n_sources > 1 and scene.sep_deg < NEARLY_IN_STEP * whole_deg:
        detail = "With the waves so nearly in step, that may be luck."
    return [
        html.B(f"{'Resolved' if told_apart else 'Not resolved'} in this snapshot."),
        f" {detail} ",
        html.Span("Simulated data", className="tag"),
    ]


def _refusal(headline: str, error: InputError, values: Values) -> list[Any]:
    """The cause, and a button for each setting whose default mends it, since this page lacks their sliders."""
    mends = []
    for key, parameter in SCENE_PARAMETERS.items():
        change = {key: parameter.default}
        if isinstance(parameter, Number) and values[key] != parameter.default and _runs(values | change):
            text = f"Set “{parameter.label}” to {parameter.default:g} {parameter.unit}"
            text = text.replace(" inf", " ∞").replace(" °", "°").strip()
            mends.append(button(text, "set", json.dumps(change).replace("Infinity", "null")))
    return [html.B(headline), f" {error}", html.Div(mends or [button("Reset the scene", "reset")])]


def _runs(values: Values) -> bool:
    try:
        _estimated(_simulated(values))
    except InputError:
        return False
    return True
