"""The chance of resolving, over aperture and separation."""

import math
from typing import Any

import dash
from dash import Input, Output, State, callback, dcc
from dash.development.base_component import Component

from pcdoa.experiments.contenders import UNTOLD
from pcdoa.experiments.resolution import APERTURES, CURVE_APERTURES, Limit, ResolutionStudy
from pcdoa.plots.resolution import limits_figure, map_figure
from pcdoa.plots.style import label_of
from pcdoa.web import snippets
from pcdoa.web.page import Visit, plot
from pcdoa.web.state import ERROR_KEYS, MAIN_KEYS, Values, checked, names_in, query_of, scene_of
from pcdoa.web.studies import Progress, progress_bar, study_view
from pcdoa.web.verdicts import banner, resolutions_text
from pcdoa.web.views import recorded

dash.register_page(__name__, name="Resolution", order=4, title="pcdoa: resolution")

NOTICEABLE = 1.1  # the ratio of two limits; a smaller one is lost in the trials' own scatter
THEORY = r"""
Each cell is a Monte Carlo run. A trial is **resolved** when every estimate is nearer to its source than half the
separation. A method's **limit** is the smallest separation that half of the trials resolve. It is bracketed by a
search that starts near $\lambda/(3D)$, narrowed by bisection, and interpolated between two neighbouring cells.

A **blind** method, which has no positions, uses the aperture only to tell the sources' phases apart, and that works
from a fraction of $\lambda/D$. The angles themselves then come from the subarrays' own sensors, whose accuracy is set
by $\bar M$, $K$ and the SNR. So the limit falls with $D$ until it meets a **floor**. The one drawn is twice the
free-phase Cramér–Rao bound, which no unbiased blind method can improve on by much. Position-aided ★ takes the angles
from the whole aperture, and goes under it.

Every method is told how large the array's errors are. Blind ML ★ is also run with its **errors not told**, as on a
measured file. It must then learn the subarrays' gains, which can look just like the beat of a close pair.

With evenly spaced subarrays some larger separations fail too, where the sources sit a grating lobe apart. Choose the
random layout to see the difference.
"""


def layout(**query: Any) -> Component:
    cards = [
        plot("map", "Chance of resolving", "Click a cell to open it. Stray failures are grating lobes.", "tall study"),
        plot("limits", "Smallest separation resolved", "In half of the trials. An arrow: off the grid.", "tall study"),
        progress_bar(__name__),
    ]
    return Visit(__name__, query).layout(
        "A longer aperture lowers the smallest separation that can be resolved, until noise sets a floor.",
        (*MAIN_KEYS, "gain", "heading", "map", "rivals"),
        cards,
        (
            "pos",
            "phase",
            *ERROR_KEYS[2:],
            "theta",
            "ratio",
            "L",
            "T",
            "drift",
            "layout",
            "places",
            "d",
            "seed",
            "cells",
        ),
        THEORY,
        dcc.Location(id="opened-cell", refresh="callback-nav"),
        snippet=True,
    )


def study(values: Values) -> ResolutionStudy:
    chosen = values["map"], *names_in(values["rivals"])
    methods = tuple(dict.fromkeys((*chosen, *[UNTOLD] * ("ml" in chosen))))
    return ResolutionStudy.of(scene_of(values), methods, values["cells"])


@callback(
    Output("map", "figure"),
    Output("limits", "figure"),
    Output("resolution-verdict", "children"),
    Input("tallies", "data"),
    prevent_initial_call=True,
)
@study_view(study)
def show(progress: Progress) -> tuple[Any, ...]:
    values, scene, parts = progress.values, scene_of(progress.values), (progress.study, progress.table)
    figures = (recorded(draw(scene, *parts), values, trials=values["cells"]) for draw in (map_figure, limits_figure))
    return *figures, verdict(progress)


@callback(Output("resolution-snippet", "children"), Input("rest", "data"))
def show_snippet(rest: Values) -> str:
    return snippets.resolution(study(checked(rest)))


@callback(Output("opened-cell", "href"), Input("map", "clickData"), State("live", "data"), prevent_initial_call=True)
def open_cell(click: Any, live: Values) -> str:
    values, found = checked(live), study(checked(live))
    D = min(APERTURES, key=lambda one: abs(math.log(one / click["xvals"][0])))
    sep = min(found.separations_deg, key=lambda one: abs(math.log(one / click["yvals"][0])))
    return dash.get_relative_path("/estimation") + query_of(
        values | {"D": D, "sep": sep, "methods": ",".join(found.methods)}
    )


def verdict(progress: Progress) -> Component:
    """What the mapped method's curve shows."""
    found, name = progress.study, label_of(progress.study.methods[0])
    known = {D: limit for D, limit in limits_of(progress, found.methods[0]).items() if limit.edge != "over"}
    detail = f"In your scene {resolutions_text(scene_of(progress.values))}{cost_of_gains(progress)}{progress.left_out}"
    if not progress.done and len(limits_of(progress, found.methods[0])) < len(CURVE_APERTURES):
        return banner("plain", "Running the trials…", detail)
    if not known:
        headline = f"{name} resolves no separation in half of the trials."
        return banner("bad", headline, detail)
    (first_D, first), (last_D, last) = min(known.items()), max(known.items())
    knee = min(D for D, limit in known.items() if limit.deg < 1.25 * last.deg)
    level = all(0.7 < limit.deg / last.deg < 1.4 for D, limit in known.items() if knee <= D)
    ends = f"{words(first)} at {first_D:.0f} λ to {words(last)} at {last_D:.0f} λ"
    if first.deg < 1.5 * last.deg:
        headline = f"{name} gains little from the aperture: its limit goes from {ends}."
    elif knee < last_D and level and not last.edge:
        headline = f"{name}'s limit falls from {words(first)} to about {last.deg:.2g}°, and flattens from {knee:.0f} λ."
    else:
        headline = f"{name}'s limit goes from {ends}."
    return banner("plain", "So far, " * (not progress.done) + headline, detail)


def limits_of(progress: Progress, method: str) -> dict[float, Limit]:
    """At each aperture where it is known."""
    found = progress.study
    limits = (found.limit(progress.table, plan, found.methods.index(method)) for plan in found.curves[0])
    return {D: limit for D, limit in zip(CURVE_APERTURES, limits, strict=True) if limit}


def cost_of_gains(progress: Progress) -> str:
    """From the two curves of the blind fit, once they are complete."""
    if not progress.done or "ml" not in progress.study.methods:
        return ""
    told, untold = (limits_of(progress, method) for method in ("ml", UNTOLD))
    if not (both := [D for D in told if D in untold and not told[D].edge]):
        return ""
    D = max(both, key=lambda one: untold[one].deg / told[one].deg)
    rise = f", at worst from {words(told[D])} to {words(untold[D])} at {D:.0f} λ"
    if untold[D].deg < NOTICEABLE * told[D].deg:
        rise = f" by under {NOTICEABLE - 1:.0%} at every aperture"
    return f" Not knowing the gains raises the limit of {label_of('ml')}{rise}."


def words(limit: Limit) -> str:
    return f"{limit.edge} {limit.deg:.2g}°".strip()
