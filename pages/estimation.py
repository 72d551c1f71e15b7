"""The methods on one trial, and their errors over many."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import dash
import numpy as np
from dash import html
from dash.development.base_component import Component

from pcdoa.estimators.result import Estimate
from pcdoa.experiments.metrics import errors_deg, statistics
from pcdoa.experiments.plan import Plan
from pcdoa.experiments.presets import GRIDS, SNRS_DB
from pcdoa.experiments.resolution import separations_near_the_limit
from pcdoa.experiments.streaming import Stream
from pcdoa.experiments.trial import compare
from pcdoa.model.checks import InputError
from pcdoa.model.geometry import resolved
from pcdoa.model.parameters import scene_from
from pcdoa.model.simulation import simulate
from pcdoa.plots.curves import grid_note, sweep_figure
from pcdoa.plots.spectra import FIELD, estimates_figure, power_figure, spectrum_lines, zoom_span
from pcdoa.plots.style import label_of
from pcdoa.web import snippets
from pcdoa.web.page import Page, Paint, Study, fold, plot, progress_bar, scene_layout
from pcdoa.web.presets import preset_links
from pcdoa.web.state import MAIN_KEYS, Values, names_in
from pcdoa.web.verdicts import banner, resolutions_text, results_table

dash.register_page(__name__, path="/estimation", title="pcdoa: estimation")

BUDGET = 1500  # rough milliseconds for one view
THEORY = (
    "The paper's BSS-MF and BSS-NLS recover each source's phases with JADE, and then steer the subarrays with them. "
    "Blind ML ★ fits directions and phases together, so it needs no orthogonality. Position-aided ★ also uses the "
    "assumed positions, knowing how rough they are. No method is shown the true directions.",
    "For a method that fits a model, the spectrum is σ²/(σ² + ΔC), where ΔC is how much worse the fit gets as one "
    "source moves. Its width is no error bar. The others show their usual power or pseudo-spectrum.",
    "A trial is resolved when every estimate is nearer to its source than half the separation. RMSE is summed over "
    "the sources, and no trial is dropped. Grey lines are Cramér–Rao bounds: free phases limit the blind methods, and "
    "rough positions the aided one. A method that merges the sources is biased, and can lie under a bound.",
)


def chosen(values: Values) -> tuple[str, ...]:
    if not values["methods"]:
        raise InputError("No method is chosen. Tick at least one under Methods.")
    return names_in(values["methods"])


def view(values: Values) -> Paint:
    scene, methods, grids = scene_from(values), chosen(values), GRIDS[values["grid"]]
    data = simulate(scene)
    results, truth = compare(data, methods, grids, BUDGET), data.theta_deg
    found = {name: one.theta_deg for name, one in results.items() if isinstance(one, Estimate)}
    if not found:
        raise InputError(str(results[methods[0]]))
    hits = [name for name, theta in found.items() if resolved(theta, truth, data.eta)]
    errors = {name: float(np.linalg.norm(errors_deg(theta, truth))) for name, theta in found.items()}
    span, note, sweeps = zoom_span(truth, 0.25), grid_note(methods, grids), []
    with suppress(InputError):
        sweeps = plans(values)
    return {
        "verdict": verdict(values, hits, errors, len(methods)),
        "zoom": power_figure(spectrum_lines(results, span), truth, span, note=note),
        "estimates": estimates_figure(results, truth, span),
        "field": power_figure(spectrum_lines(results, FIELD), truth, FIELD, note=note),
        "results": results_table(
            results,
            {
                "Error": {name: f"{error:.2g}°" for name, error in errors.items()},
                "Resolved": {name: "Yes" if name in hits else "No" for name in found},
            },
        ),
        "snippet": snippets.estimation(scene, list(found), grids, sweeps),
    }


def verdict(values: Values, hits: list[str], errors: dict[str, float], count: int) -> Component:
    word = "Resolved" if values["L"] > 1 else "Found"
    who = " and ".join(map(label_of, hits)) if len(hits) <= 2 else f"{len(hits)} of {count} methods"
    misses = [name for name in errors if name not in hits]
    but = f", but not by {' or '.join(map(label_of, misses))}" if 0 < len(misses) <= 2 and len(hits) <= 2 else ""
    headline = f"{word} by {who}{but}." if hits else f"Not {word.lower()} in this trial."
    smallest = sorted(errors, key=lambda name: errors[name])[:3]
    listed = ", ".join(f"{label_of(name)} {errors[name]:.2g}°" for name in smallest)
    level = "good" if len(hits) == count else "fair" if hits else "bad"
    return banner(
        level,
        headline,
        f"{'Smallest errors' if len(errors) > 3 else 'Errors'}: {listed}. {resolutions_text(scene_from(values))}",
    )


def plans(values: Values) -> list[Plan]:
    scene = scene_from(values)
    by_snr = Plan(scene, "snr", SNRS_DB, chosen(values), values["trials"], GRIDS[values["grid"]])
    return [by_snr, replace(by_snr, key="sep", values=separations_near_the_limit(scene))][: scene.n_sources]


def draw(values: Values, stream: Stream) -> Paint:
    return {"sep": "One source has no separation to sweep."} | {
        plan.key: sweep_figure(plan, statistics(tallies), bounds, values["metric"])
        for plan, (tallies, bounds) in zip(stream.plans, stream.results(), strict=True)
    }


PAGE = Page(
    "estimation",
    view,
    plots=("zoom", "estimates", "field", "results"),
    shown=(*MAIN_KEYS, "pos", "phase", "methods"),
    folded=(
        "theta",
        "gain",
        "heading",
        "sensor",
        "across",
        "ratio",
        "L",
        "layout",
        "T",
        "coherent",
        "d",
        "seed",
        "trials",
        "metric",
        "grid",
    ),
    study=Study(plans, draw, ("snr", "sep"), with_bounds=True),
)


def layout(**query: Any) -> Component:
    bands = "Bands are 95% intervals. Click a legend entry to show or hide it."
    cards = [
        plot("zoom", "Spectra around the sources", className="tall"),
        plot("estimates", "Estimates", "Dashed lines are the truth, and bars are 95% intervals.", "tall"),
        html.Section([html.H2("This trial in numbers"), html.Div(id="results")], className="card wide"),
        progress_bar(),
        plot("snr", "Many trials, against SNR", bands, "wide"),
        plot("sep", "Many trials, against separation", bands, "wide"),
        plot("field", "Spectra over the whole field", className="wide"),
    ]
    lead = "Drag the separation or the SNR, and watch where each method stops telling the sources apart."
    return scene_layout(PAGE, query, lead, cards, THEORY, fold("The paper's figures", preset_links()))
