"""The methods on one trial, and their errors over many."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import dash
import numpy as np
from dash import Input, Output, callback, html
from dash.development.base_component import Component

from pcdoa.diagnosis.result import Estimate
from pcdoa.experiments.metrics import errors_deg, resolved, statistics
from pcdoa.experiments.plan import Plan, scene_bound, varied
from pcdoa.experiments.presets import GRIDS
from pcdoa.experiments.ranges import swept_values
from pcdoa.experiments.separation import recovered
from pcdoa.experiments.streaming import SweepStudy
from pcdoa.experiments.trial import compare
from pcdoa.model.checks import Array, InputError
from pcdoa.plots.curves import bounds_for, grid_note, sweep_figure
from pcdoa.plots.signals import recovered_figure
from pcdoa.plots.spectra import FIELD, estimate_marks, estimates_figure, power_figure, spectrum_lines, steady_span
from pcdoa.plots.style import label_of, message_figure
from pcdoa.web import snippets
from pcdoa.web.cache import cache
from pcdoa.web.page import Visit, late_fold, plot
from pcdoa.web.presets import preset_links
from pcdoa.web.state import ERROR_KEYS, MAIN_KEYS, PARAMETERS, Values, names_in, scene_of
from pcdoa.web.studies import Progress, progress_bar, study_view
from pcdoa.web.verdicts import banner, resolutions_text, results_table
from pcdoa.web.views import recorded, view

dash.register_page(
    __name__,
    name="Estimation",
    order=3,
    title="pcdoa: estimation",
    options={"methods": "bss-nls,aided,beamforming-noncoherent"},
)

FEWEST_SNAPSHOTS = 64  # for a signal
BUDGET = 1500  # rough milliseconds for one view
THEORY = r"""
The paper's BSS-MF and BSS-NLS recover each source's phases with JADE, and then steer the subarrays with them. Blind
ML ★ fits the directions, the phases and the array's errors together, so it needs no orthogonality. Position-aided ★
also uses the assumed positions. Both are told the spreads of the errors, as a data sheet would give them. No method
is shown the true directions, but for those of any **beacons**. A beacon takes the error that all the sources share out
of the others' directions, so that they are as good as their gaps.

For a method that fits a model, the **spectrum** is $\sigma^2/(\sigma^2 + \Delta C)$, where $\Delta C$ is how much
worse the fit gets as one source moves. Its width is no error bar. The others show their usual power or
pseudo-spectrum.

A **trial** is one draw of the noise and the errors. It is **resolved** when every estimate is nearer to its source
than half the separation. No trial is dropped from

$$
\text{RMSE} = \sqrt{\mathrm{E}\,\textstyle\sum_l (\hat\theta_l - \theta_l)^2}.
$$

The **gap** is the angle between neighbours, which an error common to all sources spares. Grey lines are **Cramér–Rao
bounds**, the least RMSE of an unbiased method: free phases limit the blind methods, and rough positions the aided
one. A method that merges the sources is biased, and can lie under a bound.
"""


def layout(**query: Any) -> Component:
    visit = Visit(__name__, query)
    tools = None if visit.lesson else visit.controls("metric", "over", "from", "to")
    cards = [
        plot("spectrum", "One trial", "Marks above the spectra are the estimates.", "tall"),
        plot("curve", "Many trials", "Bands are 95% intervals. The dashed line is your setting.", "tall study", tools),
        progress_bar(__name__),
        html.Section([html.H2("This trial in numbers"), html.Div(id="results")], className="card wide"),
        plot("estimates", "Estimates", "Dashed lines are the truth, and bars are 95% intervals."),
        plot("field", "Spectra over the whole field"),
    ]
    if visit.lesson and visit.lesson.step.plot == "recovered":
        caption = "The fleet is told no position. The subarray is told the true directions, and uses its best filter."
        cards.append(plot("recovered", "The weaker source's signal", caption, "tall"))
    return visit.layout(
        "Drag the separation or the SNR, and watch where each method stops telling the sources apart.",
        (*MAIN_KEYS, "pos", "phase", "methods"),
        cards,
        (
            *ERROR_KEYS,
            "theta",
            "ratio",
            "L",
            "beacons",
            "T",
            "drift",
            "coherent",
            "layout",
            "places",
            "d",
            "seed",
            "trials",
            "grid",
        ),
        THEORY,
        late_fold("figures", "The paper's figures", preset_links(refresh=True)),
        snippet=True,
    )


@callback(Output("spectrum", "figure"), Output("estimation-verdict", "children"), Input("live", "data"))
@view
def show(values: Values) -> tuple[Any, ...]:
    results, truth, hits, errors = trial(values)
    span, note = steady_span(truth), grid_note(list(results), GRIDS[values["grid"]])
    spectrum = power_figure(spectrum_lines(results, span) + estimate_marks(results), truth, span, note=note)
    return spectrum, verdict(values, hits, errors)


@callback(
    Output("estimates", "figure"),
    Output("field", "figure"),
    Output("results", "children"),
    Output("estimation-snippet", "children"),
    Input("rest", "data"),
)
@view
def show_more(values: Values) -> tuple[Any, ...]:
    (results, truth, hits, errors), grids, plan = trial(values), GRIDS[values["grid"]], None
    columns = {
        "Error": {name: f"{error:.2g}°" for name, error in errors.items()},
        "Resolved": {name: "Yes" if name in hits else "No" for name in errors},
    }
    with suppress(InputError):
        (plan,) = study(values).plans
    return (
        estimates_figure(results, truth, steady_span(truth)),
        power_figure(spectrum_lines(results, FIELD), truth, FIELD, note=grid_note(list(results), grids)),
        results_table(results, columns),
        snippets.estimation(scene_of(values), list(errors), grids, plan, values["metric"]),
    )


@callback([Output("recovered", "figure")], Input("rest", "data"))
@view
def show_recovered(values: Values) -> tuple[Any]:
    if values["T"] < FEWEST_SNAPSHOTS:
        return (message_figure(f"A signal needs {FEWEST_SNAPSHOTS} snapshots or more."),)
    return (recovered_figure(*recovered(scene_of(values))),)


def trial(values: Values) -> tuple[dict[str, Estimate | str], Array, list[str], dict[str, float]]:
    """Each method's result, the truth, the methods that resolve it, and the errors of all that ran."""
    scene, methods = scene_of(values), chosen(values)
    results, truth = compare(scene, methods, GRIDS[values["grid"]], BUDGET), np.sort(scene.directions_deg)
    found = {name: one.theta_deg for name, one in results.items() if isinstance(one, Estimate)}
    if not found:
        raise InputError(f"{label_of(methods[0])}: {results[methods[0]]}")
    hits = [name for name, theta in found.items() if resolved(theta, truth, scene.geometry)]
    return results, truth, hits, {name: float(np.linalg.norm(errors_deg(one, truth))) for name, one in found.items()}


def chosen(values: Values) -> tuple[str, ...]:
    if not values["methods"]:
        raise InputError("No method is chosen. Tick at least one under Methods.")
    return names_in(values["methods"])


def verdict(values: Values, hits: list[str], errors: dict[str, float]) -> Component:
    word, methods = "Resolved" if values["L"] > 1 else "Found", chosen(values)
    who = " and ".join(map(label_of, hits)) if len(hits) <= 2 else f"{len(hits)} of {len(errors)} methods"
    misses = [name for name in errors if name not in hits]
    but = f", but not by {' or '.join(map(label_of, misses))}" if 0 < len(misses) <= 2 and len(hits) <= 2 else ""
    headline = f"{word} by {who}{but}." if hits else f"Not {word.lower()} in this trial."
    if absent := [label_of(name) for name in methods if name not in errors]:
        headline += f" Could not run: {'; '.join(absent)}."
    smallest = sorted(errors, key=lambda name: errors[name])[:2]
    listed = ", ".join(f"{label_of(name)} {errors[name]:.2g}°" for name in smallest)
    detail = f"{'Smallest errors' if len(errors) > 2 else 'Errors'}: {listed}. {resolutions_text(scene_of(values))}"
    return banner("good" if len(hits) == len(methods) else "fair" if hits else "bad", headline, detail)


def study(values: Values) -> SweepStudy:
    scene, key = scene_of(values), values["over"]
    if scene.n_sources == 1 and (key in ("sep", "ratio") or values["metric"] == "gap"):
        raise InputError("That needs a second source. Add one, or choose another curve.")
    ends = (float(PARAMETERS[key].parse(values[end])) if values[end] else None for end in ("from", "to"))
    points = swept_values(scene, key, *ends)
    # The swept parameter's own slider only moves the mark, so it must not restart the study.
    plan = Plan(scene, key, points, chosen(values), values["trials"], GRIDS[values["grid"]])
    return SweepStudy((replace(plan, scene=varied(scene, key, points[0])),))


@callback([Output("curve", "figure")], Input("tallies", "data"), prevent_initial_call=True)
@study_view(study)
def show_curve(progress: Progress) -> tuple[Any]:
    values, (plan,) = progress.values, progress.study.plans
    tallies = progress.table.tallies(0, plan)
    if not tallies.any():
        return (message_figure(progress.left_out),)
    stats = statistics(tallies) | {"trials": tallies[..., 0]}
    bounds = {kind: bound(plan, kind, values["metric"] == "gap") for kind in bounds_for(plan.methods)}
    return (
        recorded(
            sweep_figure(plan, stats, bounds, values["metric"], values[plan.key], progress.done),
            values,
            trials=plan.trials,
        ),
    )


def bound(plan: Plan, kind: str, gaps: bool) -> Array:
    def at(value: float) -> float:
        with suppress(InputError):
            return scene_bound(varied(plan.scene, plan.key, value), kind, gaps)
        return np.nan

    key = f"bound {plan.scene} {plan.key} {plan.values} {kind} {gaps}"
    return np.frombuffer(
        cache.fetch(key, lambda: np.array([at(value) for value in plan.values], "<f8").tobytes()), "<f8"
    )
