"""The chance of resolving, over aperture and separation."""

import math
from typing import Any

import dash
from dash import ClientsideFunction, Input, Output, State, callback, clientside_callback, dcc, html
from dash.development.base_component import Component

from pcdoa.experiments.contenders import UNTOLD
from pcdoa.experiments.resolution import APERTURES, SEPARATIONS_DEG, ResolutionStudy, bounded_limits
from pcdoa.plots.resolution import BOUND_NAMES, limits_figure, map_figure
from pcdoa.plots.style import label_of, message_figure, to_json
from pcdoa.web import snippets
from pcdoa.web.controls import button
from pcdoa.web.page import Visit, plot
from pcdoa.web.resolving import verdict
from pcdoa.web.state import ERROR_KEYS, MAIN_KEYS, Values, checked, names_in, query_of, scene_of
from pcdoa.web.studies import Progress, progress_bar, study_view, theory_view
from pcdoa.web.views import recorded, view

TYPICAL = {"layout": "random", "redraw": "1"}
dash.register_page(
    __name__,
    name="Resolution",
    order=4,
    title="pcdoa: resolution",
    options=TYPICAL | {"rivals": "ml", "untold": "0", "cells": 100},
)

THEORY = r"""
A trial is **resolved** when every estimate is nearer to its source than half the separation. A method's **limit** is
the smallest separation that half of the trials resolve. Every cell of the map gets the same draws of the layout, the
sources' phases and the noise, so neighbours differ only by their aperture and separation.

The **Cramér–Rao bound** $\sigma$ gives a limit with no trials. An error that is Gaussian stays under half a separation
$\delta$ with the chance

$$
\operatorname{erf}\Bigl(\frac{\delta}{2\sqrt{2}\,\sigma}\Bigr),
$$

and the grey lines are where that is a half, for the source with the larger $\sigma$. A method that keeps a few trials
by luck, or is biased, can lie a little under its line.

A **blind** method, which has no positions, uses the aperture only to tell the sources' phases apart. The paper's method
needs them nearly orthogonal, so its limit follows $\lambda/D$. Blind ML ★ does not, and starts far lower. The angles
themselves come from the subarrays' own sensors, whose accuracy is set by $\bar M$, $K$ and the SNR. So a blind limit
falls with $D$ until it meets a **floor**. Position-aided ★ takes the angles from the whole aperture, and goes under it.

With evenly spaced subarrays some larger separations fail too. There the sources' phases differ by whole turns from one
subarray to the next, so they look alike: a **grating lobe**.

Every method is told how large the array's errors are. Blind ML ★ can also be run with its **errors not told**, as on a
measured file. It must then learn the subarrays' gains, which can look just like the beat of a close pair.
"""


def layout(**query: Any) -> Component:
    cards = [
        plot("map", "Chance of resolving", "Click a cell to open its scene.", "tall study", html.Div(id="layouts")),
        plot(
            "limits",
            "Smallest separation resolved",
            "In half of the trials. Bounds come at once, and trials confirm them.",
            "tall",
        ),
        progress_bar(__name__),
    ]
    folded: tuple[str, ...] = (
        "layout",
        "redraw",
        "places",
        "pos",
        "phase",
        *ERROR_KEYS[2:],
        "theta",
        "ratio",
        "L",
        "beacons",
    )
    folded += ("T", "drift", "d")
    return Visit(__name__, query).layout(
        "A longer aperture lowers the smallest separation that can be resolved, until noise sets a floor.",
        (*MAIN_KEYS, "gain", "heading", "map", "rivals"),
        cards,
        (*folded, "seed", "cells", "untold"),
        THEORY,
        html.Div([dcc.Store(id="chosen-cell"), dcc.Location(id="opened-cell", refresh="callback-nav")]),
        snippet=True,
    )


def methods_of(values: Values) -> tuple[str, ...]:
    """The one on the map comes first."""
    chosen = [values["map"], *names_in(values["rivals"])]
    if "ml" in chosen and values["untold"] == "1":
        chosen.append(UNTOLD)
    return tuple(dict.fromkeys(chosen))


def study(values: Values) -> ResolutionStudy:
    return ResolutionStudy.of(scene_of(values), methods_of(values), values["cells"])


@callback(
    Output("limits", "figure"),
    Output("resolution-verdict", "children"),
    Input("live", "data"),
    Input("tallies", "data"),
)
@theory_view(unstudied=("D", "sep"))
def show(values: Values, progress: Progress | None) -> tuple[Any, ...]:
    scene = scene_of(values)
    bounds = {kind: bounded_limits(scene, kind) for kind in BOUND_NAMES}
    found = progress.study.found(progress.table) if progress else None
    figure = recorded(limits_figure(scene, bounds, found), values, trials=values["cells"])
    return figure, verdict(scene, bounds, found, bool(progress and progress.done))


@callback([Output("map", "figure")], Input("tallies", "data"), prevent_initial_call=True)
@study_view(study)
def show_map(progress: Progress) -> tuple[Any]:
    values = progress.values
    found = progress.study.found(progress.table)
    if not found.trials.any() and (refusal := found.notes.get(values["map"])):
        return (message_figure(f"{label_of(values['map'])}: {refusal}"),)
    return (recorded(map_figure(scene_of(values), found), values, trials=values["cells"]),)


@callback(Output("layouts", "children"), Output("resolution-snippet", "children"), Input("rest", "data"))
@view
def show_more(values: Values) -> tuple[Any, ...]:
    return layout_switch(values), snippets.resolution(scene_of(values), methods_of(values), values["cells"])


def layout_switch(values: Values) -> list[Component]:
    """Between typical layouts, which show the law, and the even one, which shows its grating lobes."""
    choices = {"Random layouts": TYPICAL, "Evenly spaced": {"layout": "equidistant"}}
    buttons = []
    for text, changes in choices.items():
        changes = changes | {"places": ""}
        pressed = all(values[key] == value for key, value in changes.items())
        buttons.append(button(text, "set", to_json(changes), **{"aria-pressed": to_json(pressed)}))
    return buttons


clientside_callback(ClientsideFunction("plots", "chooseCell"), Input("map", "clickData"), prevent_initial_call=True)


@callback(Output("opened-cell", "href"), Input("chosen-cell", "data"), State("live", "data"), prevent_initial_call=True)
def open_cell(click: Any, live: Values) -> str:
    values = checked(live)
    D = min(APERTURES, key=lambda one: abs(math.log(one / click["xvals"][0])))
    sep = min(SEPARATIONS_DEG, key=lambda one: abs(math.log(one / click["yvals"][0])))
    scene = values | {"D": D, "sep": sep, "methods": ",".join(methods_of(values))}
    return dash.get_relative_path("/estimation") + query_of(scene)
