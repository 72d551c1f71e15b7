"""The idea in three sentences and one picture, and the ways in."""

from typing import Any

import dash
from dash import html
from dash.development.base_component import Component

from pcdoa.estimators.api import estimate
from pcdoa.experiments.presets import AUTHORS, PAPER
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import simulate
from pcdoa.plots.geometry import idea_figure
from pcdoa.web.lessons import LESSONS
from pcdoa.web.page import Page, Paint, boot, notices, plot
from pcdoa.web.presets import preset_links
from pcdoa.web.state import Values, from_query

dash.register_page(__name__, path="/", title="pcdoa: direction finding with partly calibrated arrays")


def view(_: Values) -> Paint:
    data = simulate(Scene())
    return {"idea": idea_figure(data, estimate(data.X, data.eta, 2, "bss-nls"))}


Page("home", view, ("idea",))


def layout(**query: Any) -> Component:
    values, replaced = from_query(query)
    idea = [
        html.H1("Scattered arrays that see as one"),
        html.P(
            "A small array on a drone has a beam many degrees wide, and a fleet of them could be a hundred times "
            "sharper if only their positions were known to a fraction of a wavelength. "
            "But each source leaves its own pattern of phases across the fleet, and those patterns are nearly "
            "orthogonal. Blind source separation recovers them from a single snapshot, and with them much of the "
            "whole aperture's resolution."
        ),
        html.P(
            [
                html.A("Try the sliders", href="/estimation", className="button primary follows"),
                html.A("Resolution against aperture", href="/resolution", className="button follows"),
                html.A("Analyse a file", href="/data", className="button follows"),
            ],
            className="ways",
        ),
    ]
    picture = plot(
        "idea",
        "Two sources 0.2° apart, from one snapshot",
        "Simulated: ten subarrays of ten sensors over 450 λ, at 30 dB, by BSS-NLS.",
    )
    lessons = [
        html.Li(html.A([html.B(lesson.title), html.Span(lesson.summary)], href=lesson.link(), className="card"))
        for lesson in LESSONS
    ]
    return html.Div(
        [
            boot("home", values),
            notices(replaced),
            html.Div([html.Div(idea), picture], className="hero"),
            html.H2("Five short lessons"),
            html.Ol(lessons, className="lessons"),
            html.H2("The paper's figures, live"),
            html.P(
                [
                    "The method is from ",
                    html.Cite(PAPER),
                    f", by {AUTHORS}. Methods marked ★ are this project's additions.",
                ]
            ),
            preset_links(),
        ],
        className="home",
    )
