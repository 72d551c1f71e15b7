"""The idea in three sentences and two pictures, and the ways in."""

from dataclasses import replace
from typing import Any

import dash
from dash import Input, Output, callback, dcc, html
from dash.development.base_component import Component

from pcdoa.api import estimate
from pcdoa.experiments.beams import beams_over
from pcdoa.experiments.metrics import resolved
from pcdoa.experiments.presets import AUTHORS, PAPER
from pcdoa.model.simulation import simulate
from pcdoa.plots.beams import idea_figure
from pcdoa.plots.scene import scene_figure
from pcdoa.plots.spectra import steady_span
from pcdoa.web.lessons import LESSONS, Place
from pcdoa.web.page import Visit, plot, verdict_place
from pcdoa.web.presets import preset_links
from pcdoa.web.state import Values, scene_of
from pcdoa.web.views import view

dash.register_page(
    __name__, path="/", name="Home", order=0, title="pcdoa: direction finding with partly calibrated arrays"
)


def layout(**query: Any) -> Component:
    visit = Visit(__name__, query)
    idea = [
        html.H1("Scattered arrays that see as one"),
        html.P(
            "A small array on a drone has a beam many degrees wide. A fleet of them could be a hundred times sharper, "
            "if only their positions were known to a fraction of a wavelength. But each source leaves its own pattern "
            "of phases across the fleet, and blind source separation recovers those patterns from a single snapshot."
        ),
    ]
    cards = [
        plot("home-scene", "Each wave has its own slant"),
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
            html.H2("Short lessons"),
            html.Ol(lessons, className="lessons"),
            html.H2("The paper's figures, live"),
            html.P(credit),
            preset_links(),
        ],
        className="home",
    )


@callback(
    Output("home-scene", "figure"),
    Output("home-idea", "figure"),
    Output("home-verdict", "children"),
    Input("live", "data"),
)
@view
def show(values: Values) -> tuple[Any, ...]:
    data = simulate(replace(scene_of(values), snapshots=1))
    found = estimate(data.X, data.eta, data.scene.n_sources, "bss-nls")
    word = "Resolved" if resolved(found.theta_deg, data.theta_deg, data.scene.geometry) else "Not resolved"
    said = [
        html.B(f"{word} in this snapshot."),
        f" One subarray's beam is {data.scene.resolutions_deg[1]:.3g}° wide. ",
        html.Span("Simulated data", className="tag"),
    ]
    return scene_figure(data), idea_figure(beams_over(data, steady_span(data.theta_deg)), found), said
