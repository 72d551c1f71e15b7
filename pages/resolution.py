"""The chance of resolving, over aperture and separation."""

from typing import Any

import dash
import numpy as np
from dash.development.base_component import Component

from pcdoa.experiments.metrics import statistics
from pcdoa.experiments.plan import Plan
from pcdoa.experiments.resolution import noise_floor_deg, resolution_plans
from pcdoa.experiments.streaming import Stream
from pcdoa.model.parameters import scene_from
from pcdoa.plots.curves import limits_figure, map_figure
from pcdoa.plots.style import label_of
from pcdoa.web import snippets
from pcdoa.web.page import Page, Paint, Study, plot, progress_bar, scene_layout
from pcdoa.web.state import MAIN_KEYS, Values, names_in
from pcdoa.web.verdicts import banner, resolutions_text

dash.register_page(__name__, path="/resolution", title="pcdoa: resolution")

THEORY = (
    "Each cell is a Monte Carlo run. A trial is resolved when every estimate is nearer to its source than half the "
    "separation. A method's limit is the smallest separation that half of the trials resolve, interpolated between "
    "cells. A curve that lies on the bottom row has a limit at or under the smallest separation tried.",
    "A blind method uses the aperture only to tell the sources' phases apart, which works from a fraction of λ/D. "
    "The angles "
    "themselves then come from the subarrays' own sensors, whose accuracy is set by M̄, K and the SNR. So the limit "
    "falls as 1/D until it meets that floor, drawn here as twice the free-phase Cramér–Rao bound. Position-aided ★ "
    "takes the angles from the whole aperture, and goes under the floor.",
    "With equidistant subarrays some larger separations fail too, where the sources sit a grating lobe apart. Choose "
    "the random layout to see the difference.",
)


def plans(values: Values) -> list[Plan]:
    methods = tuple(dict.fromkeys((values["map"], *names_in(values["rivals"]))))
    return resolution_plans(scene_from(values), methods, values["cells"])


def view(values: Values) -> Paint:
    scene, sweeps = scene_from(values), plans(values)
    floor, whole = noise_floor_deg(scene), scene.resolutions_deg[0]
    if np.isfinite(floor):
        headline = f"Without positions, the limit falls with the aperture, to a floor of about {floor:.2g}°."
        enough = float(f"{scene.D * whole / floor:.1g}")
        knee = f" At this SNR, aperture past about {enough:,.0f} λ gains a blind method little."
    else:
        headline, knee = "With so few sensors or subarrays, no blind method can resolve close sources.", ""
    return {
        "verdict": banner("plain", headline, f"In your scene {resolutions_text(scene)}{knee}"),
        "snippet": snippets.resolution(scene, sweeps),
    }


def draw(values: Values, stream: Stream) -> Paint:
    scene, first = scene_from(values), stream.plans[0]
    share = np.stack([statistics(tallies)["resolved"] for tallies, _ in stream.results()], axis=1)
    separations = np.array(first.values)
    return {
        "map": map_figure(scene, separations, share[0], label_of(first.methods[0])),
        "limits": limits_figure(scene, first.methods, separations, share),
    }


PAGE = Page(
    "resolution",
    view,
    shown=(*MAIN_KEYS, "map", "rivals"),
    folded=("pos", "phase", "theta", "ratio", "L", "layout", "T", "d", "seed", "cells"),
    study=Study(plans, draw, ("map", "limits")),
)


def layout(**query: Any) -> Component:
    cards = [
        progress_bar(),
        plot(
            "map",
            "Chance of resolving",
            "Click a cell to open it. The dot is your scene; stray failures are grating lobes.",
            "tall",
        ),
        plot(
            "limits", "Smallest separation resolved", "In half of the trials. A gap: never, or still running.", "tall"
        ),
    ]
    lead = "Doubling the aperture halves the smallest separation that can be resolved, until noise sets a floor."
    return scene_layout(PAGE, query, lead, cards, THEORY)
