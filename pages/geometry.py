"""The subarrays, their errors, and what those do to the beam."""

from dataclasses import replace
from typing import Any

import dash
from dash.development.base_component import Component

from pcdoa.experiments.trial import beam_loss_db
from pcdoa.model.parameters import scene_from
from pcdoa.model.simulation import simulate
from pcdoa.plots.geometry import array_figure, beam_figure, errors_figure
from pcdoa.plots.spectra import FIELD, zoom_span
from pcdoa.web import snippets
from pcdoa.web.page import Page, Paint, plot, scene_layout
from pcdoa.web.state import MAIN_KEYS, Values
from pcdoa.web.verdicts import banner, resolutions_text

dash.register_page(__name__, path="/geometry", title="pcdoa: geometry")

THEORY = (
    "A source at θ reaches position x with the phase 2πx·sin θ/λ. An array of length D can tell two sources apart "
    "once their phases drift a full turn apart across it, which is a separation of λ/D in sin θ. Between widely "
    "spaced subarrays the phase wraps many times, so the sharp beam repeats as grating lobes under the subarray's own.",
    "To add the subarrays in phase, their positions must be known. An error δ along the axis turns a subarray's phase "
    "by 2πδ·sin θ/λ: little near broadside, and a lot away from it. An error across the axis, or in the clock, turns "
    "it by the same amount for all close sources. That is the phase error slider.",
)


def view(values: Values) -> Paint:
    scene = scene_from(values)
    data = simulate(replace(scene, snapshots=1))
    whole, one = scene.resolutions_deg
    lost = beam_loss_db(data)
    if lost > 3:
        level, headline = "bad", "The errors have spoiled the whole array's beam."
    elif scene.n_sources == 1:
        level, headline = "plain", f"The whole array's beam is {one / whole:.3g} times sharper than a subarray's."
    elif scene.sep_deg >= one:
        level, headline = "good", f"Even one subarray can resolve {scene.sep_deg:g}°."
    elif scene.sep_deg >= whole:
        level, headline = "good", f"Only the whole aperture can resolve {scene.sep_deg:g}°."
    else:
        level, headline = "bad", f"Not even the whole aperture's beam resolves {scene.sep_deg:g}°."
    loss = f" The errors cost the beam {lost:.1f} dB towards the first source."
    overlap = " The subarrays would overlap." * ((scene.K - 1) * (scene.M - 1) * scene.d > scene.D)
    return {
        "verdict": banner(level, headline, resolutions_text(scene) + loss + overlap),
        "zoom": beam_figure(data, zoom_span(data.theta_deg, 0.55)),
        "array": array_figure(data),
        "field": beam_figure(data, FIELD),
        "errors": errors_figure(data),
        "snippet": snippets.geometry(scene),
    }


PAGE = Page(
    "geometry",
    view,
    plots=("zoom", "array", "field", "errors"),
    shown=(*MAIN_KEYS, "pos", "phase"),
    folded=("gain", "heading", "sensor", "across", "theta", "ratio", "L", "layout", "d", "seed"),
)


def layout(**query: Any) -> Component:
    cards = [
        plot(
            "zoom",
            "Beams: one subarray, and the array",
            "A strong source's side lobes can pull a weak one's peak aside.",
            "tall",
        ),
        plot("array", "The subarrays and the sources", "Positions are to scale. The rays are spread out.", "tall"),
        plot(
            "field", "Beams over the whole field", "The sharp beam repeats as grating lobes under one subarray's beam."
        ),
        plot("errors", "What the errors do to each subarray's phase", "Towards the first source, against subarray 1."),
    ]
    lead = "One subarray sees a single blur and the whole array a sharp peak. Raise the errors to wreck that peak."
    return scene_layout(PAGE, query, lead, cards, THEORY)
