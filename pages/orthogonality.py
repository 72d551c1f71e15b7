"""Where the sources' rows are orthogonal, and how well JADE recovers them."""

from typing import Any

import dash
from dash import Input, Output, callback
from dash.development.base_component import Component

from pcdoa.experiments.separability import Separability
from pcdoa.plots import orthogonality as plots
from pcdoa.plots.style import message_figure
from pcdoa.theory.orthogonality import coherence
from pcdoa.web import snippets
from pcdoa.web.page import Visit, plot
from pcdoa.web.state import ERROR_KEYS, MAIN_KEYS, Values, scene_of
from pcdoa.web.verdicts import banner
from pcdoa.web.views import view

dash.register_page(__name__, name="Orthogonality", order=2, title="pcdoa: orthogonality", scene={"sep": 0.1, "snr": 50})

THEORY = r"""
Put the subarrays' samples side by side, and the data is $\mathbf{X} = \mathbf{B}\mathbf{S} + \text{noise}$. A
source's **row** of $\mathbf{S}$ holds its phase at each of the $K$ subarrays, which stand at $\xi_k$. The
**correlation** of two rows is

$$
R_{21} = \frac{1}{K}\sum_{k} \exp\bigl(j 2\pi \xi_k (\sin\theta_2 - \sin\theta_1)/\lambda\bigr).
$$

The rows are **orthogonal** where it is 0, which first happens near $\sin\theta_2 - \sin\theta_1 = \Delta =
\lambda/D$. Their **coherence** is the largest $|R|$ of any pair. The correlation $G_{21}$ of a fully calibrated array
is $R_{21}$ times one subarray's slow factor, so both first vanish at the same place. The paper's two propositions
average them over positions drawn evenly from $0$ to $D$. With $\rho = \pi(\sin\theta_2 - \sin\theta_1)/\Delta$,

$$
|\mathrm{E}\,R_{21}| = \left|\frac{\sin\rho}{\rho}\right|, \qquad
\mathrm{E}\,|R_{21}|^2 = \frac{1}{K} + \Bigl(1 - \frac{1}{K}\Bigr)\Bigl(\frac{\sin\rho}{\rho}\Bigr)^2 .
$$

**JADE** is the method of blind source separation. It first **whitens** the data: it keeps one eigenvector of
$\mathbf{X}\mathbf{X}^H/K$ for each source, and scales the rows to be exactly orthogonal. Then it rotates them to
maximise their fourth-order cumulants. So its phases are right where $R_{21}$ is zero and biased elsewhere, at any
SNR. Three or more evenly spaced sources also defeat it: the middle row squared is the product of its neighbours.
"""


def layout(**query: Any) -> Component:
    low = "JADE forces its rows to be orthogonal, so |R̂₂₁| stays low even where |R₂₁| is 1. There its phases are wrong."
    sampled = "Lines are the formulas, and dots are means over 500 random layouts."
    cards = [
        plot("phasors", "R₂₁, head to tail", "Each arrow is the sources' phase difference at one subarray.", "tall"),
        plot("correlation", "Its length against separation", low, "tall"),
        plot("phases", "True and recovered phases", "Rings are true, and dots are JADE's, turned to match as a whole."),
        plot("eigenvalues", "Eigenvalues against the noise", "A source is lost when its eigenvalue sinks to the line."),
        plot("proposition", "Proposition 1: the mean over layouts", sampled),
        plot("whole", "Proposition 2: the fully calibrated array", sampled),
    ]
    return Visit(__name__, query).layout(
        "From about Δ = λ/D apart, two sources' phases cancel across the subarrays, and can be separated.",
        (*MAIN_KEYS, "layout"),
        cards,
        ("theta", "ratio", "L", "places", "phase", *ERROR_KEYS, "d", "seed"),
        THEORY,
        snippet=True,
    )


@callback(
    Output("phasors", "figure"),
    Output("correlation", "figure"),
    Output("orthogonality-verdict", "children"),
    Input("live", "data"),
)
@view
def show(values: Values) -> tuple[Any, ...]:
    scene = scene_of(values)
    rows = Separability(scene)
    detail = (
        f"The separation is {plots.separation_in_cells(scene):.3g}Δ, which is {scene.sep_deg:g}°. "
        f"JADE's phases are off by {rows.phase_error_deg:.1f}° (RMS)."
    )
    if scene.n_sources == 1:
        alone = "One source has nothing to be separated from."
        return (
            message_figure(alone),
            plots.correlation_figure(rows),
            banner("plain", alone, "The curves add a second."),
        )
    mu = float(coherence(rows.true_phases))
    level, words = (
        ("good", "nearly orthogonal") if mu < 0.3 else ("fair", "partly alike") if mu < 0.6 else ("bad", "much alike")
    )
    headline = (
        f"The sources' rows are {words}: {'|R₂₁|' if scene.n_sources == 2 else 'the worst pair has |R|'} = {mu:.2f}."
    )
    return (
        plots.phasors_figure(rows),
        plots.correlation_figure(rows),
        banner(level, headline, detail),
    )


@callback(
    Output("phases", "figure"),
    Output("eigenvalues", "figure"),
    Output("proposition", "figure"),
    Output("whole", "figure"),
    Output("orthogonality-snippet", "children"),
    Input("rest", "data"),
)
@view
def show_more(values: Values) -> tuple[Any, ...]:
    scene = scene_of(values)
    rows = Separability(scene)
    return (
        plots.phases_figure(rows),
        plots.eigenvalues_figure(rows),
        plots.proposition_figure(rows),
        plots.whole_array_figure(rows),
        snippets.orthogonality(scene),
    )
