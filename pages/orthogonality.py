"""Where the sources' rows are orthogonal, and how well JADE recovers them."""

from dataclasses import replace
from typing import Any

import dash
from dash.development.base_component import Component

from pcdoa.experiments.trial import phase_error_deg, recovered_phases, true_phases
from pcdoa.model.parameters import scene_from
from pcdoa.model.simulation import simulate
from pcdoa.plots import orthogonality as plots
from pcdoa.theory.orthogonality import coherence
from pcdoa.web import snippets
from pcdoa.web.page import Page, Paint, plot, scene_layout
from pcdoa.web.state import MAIN_KEYS, Values
from pcdoa.web.verdicts import banner

dash.register_page(__name__, path="/orthogonality", title="pcdoa: orthogonality")

THEORY = (
    "Put the subarrays' samples side by side, and the data is X = B·S + noise. Row l of S holds source l's phase at "
    "each subarray. Two rows correlate by R₂₁ = (1/K) Σₖ exp(j2πξₖ(sin θ₂ − sin θ₁)/λ), which first vanishes near a "
    "separation of Δ = λ/D. The correlation G₂₁ of a fully calibrated array is R₂₁ times one subarray's slow factor, "
    "so both first vanish at the same place.",
    "For positions drawn evenly from 0 to D, |E R₂₁| = |sin ρ/ρ| and E|R₂₁|² = 1/K + (1 − 1/K)(sin ρ/ρ)², with "
    "ρ = π(sin θ₂ − sin θ₁)/Δ. These are the paper's two propositions; the second multiplies in the subarray's factor.",
    "JADE whitens the data, which takes the rows to be exactly orthogonal, and then rotates them to maximise their "
    "fourth-order cumulants. So its phases are right where R₂₁ is zero and biased elsewhere, at any SNR. Three or more "
    "evenly spaced sources also defeat it: the middle row squared is the product of its neighbours.",
)


def view(values: Values) -> Paint:
    scene = scene_from(values)
    data = simulate(replace(scene, snapshots=1))
    found = recovered_phases(data)
    mu, error = float(coherence(true_phases(data))), phase_error_deg(data, found)
    if scene.n_sources == 1:
        level, headline = "plain", "One source has nothing to be separated from. The curves add a second."
    else:
        level, words = (
            ("good", "nearly orthogonal")
            if mu < 0.3
            else ("fair", "partly alike")
            if mu < 0.6
            else ("bad", "much alike")
        )
        headline = f"The sources' rows are {words}: their coherence is {mu:.2f}."
    detail = (
        f"The separation is {plots.separation_in_cells(scene):.3g}Δ, with Δ = λ/D = {scene.resolutions_deg[0]:.3g}°. "
        f"JADE's phases are off by {error:.1f}° (RMS)."
    )
    even = "equidistant" if scene.layout == "random" else scene.layout
    return {
        "verdict": banner(level, headline, detail),
        "equidistant": plots.correlation_figure(replace(scene, layout=even)),
        "phases": plots.phases_figure(data, found),
        "random": plots.correlation_figure(replace(scene, layout="random")),
        "proposition": plots.proposition_figure(scene),
        "whole": plots.whole_array_figure(scene),
        "snippet": snippets.orthogonality(scene),
    }


PAGE = Page(
    "orthogonality",
    view,
    plots=("equidistant", "phases", "random", "proposition", "whole"),
    shown=MAIN_KEYS,
    folded=("theta", "ratio", "L", "layout", "phase", "d", "seed"),
)


def layout(**query: Any) -> Component:
    sampled = "Lines are the formulas, and dots are means over 500 random layouts."
    cards = [
        plot("equidistant", "Row correlation, equidistant subarrays", "The dashed line is your separation.", "tall"),
        plot(
            "phases",
            "True and recovered phases",
            "Each row is turned to match: its common phase cannot be known.",
            "tall",
        ),
        plot("random", "Row correlation, random subarrays", "One random layout: no grating lobe, and no exact zeros."),
        plot("proposition", "Proposition 1: the mean over layouts", sampled),
        plot("whole", "Proposition 2: the fully calibrated array", sampled, "wide"),
    ]
    lead = "From about Δ = λ/D apart, two sources' phases across the subarrays are nearly orthogonal, and separable."
    return scene_layout(PAGE, query, lead, cards, THEORY)
