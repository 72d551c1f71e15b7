"""What the data page shows of a file. Users' text only ever becomes the text of a component."""

from dataclasses import fields

import numpy as np
from dash import html
from dash.development.base_component import Component

from pcdoa.estimators.result import Estimate
from pcdoa.estimators.verdict import angles_text, learned_text, sources_text, verdict
from pcdoa.io.analysis import Analysis, whole_beam
from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import Contents
from pcdoa.io.saving import is_simulated
from pcdoa.model.checks import InputError
from pcdoa.model.geometry import resolution_deg, uniform_spacing
from pcdoa.plots import recording
from pcdoa.plots.spectra import FIELD, Span, estimates_figure, in_view, power_figure, spectrum_lines, zoom_span
from pcdoa.plots.style import GREY, label_of, line
from pcdoa.web import snippets
from pcdoa.web.controls import button
from pcdoa.web.page import Paint
from pcdoa.web.verdicts import banner, results_table, table

_PLOTS = ("zoom", "estimates", "field", "magnitude", "phase", "offsets", "residual", "count", "track")
_LISTED_VARIABLES = 30


def analysis_paint(analysis: Analysis, name: str) -> Paint:
    main, reading = analysis.main, analysis.reading
    results: dict[str, Estimate | str] = {main.method: main} | analysis.others
    X, judged = reading.measurement.X, verdict(main)
    found = main.theta_deg[np.isfinite(main.theta_deg)]
    beam = resolution_deg(np.ptp(reading.measurement.eta))
    span = zoom_span(found, 0.02 * beam if len(found) > 1 else 0.3 * beam) if len(found) else FIELD
    reference = whole_beam(reading)

    def spectra(within: Span) -> dict[str, object]:
        whole = [line("Whole aperture's beam", *in_view(*reference, within), GREY, width=1.5)] if reference else []
        return power_figure(whole + spectrum_lines(results, within), reading.truth_deg, within)

    offsets, residual = (recording.first_with(field, results) for field in ("phase_offsets_deg", "residual"))
    series = {
        name: one.series_deg
        for name, one in results.items()
        if isinstance(one, Estimate) and one.series_deg is not None
    }
    no_model = "These methods fit no model of the subarrays' phases. Add Blind ML or BSS-NLS to see it."
    detail = [
        html.B(judged.sentence),
        f" Found by {label_of(main.method)}. {sources_text(main)} {learned_text(main)} {judged.scope}",
    ]
    return {
        "origin": _origin(name, analysis.contents, f": {reading.size_text}."),
        "verdict": [
            banner(judged.level, angles_text(main).capitalize(), detail),
            html.Ul([html.Li(warning) for warning in main.warnings], className="warnings") if main.warnings else None,
        ],
        "zoom": spectra(span) if len(found) else "No source was found, so there is no spectrum.",
        "field": spectra(FIELD) if len(found) else None,
        "estimates": estimates_figure(results, reading.truth_deg, span) if len(found) else None,
        "results": results_table(results, {}),
        "read": [
            _geometry(analysis),
            html.Ul([html.Li(note) for note in reading.notes]),
            _variables(analysis.contents),
        ],
        "magnitude": recording.magnitude_figure(X[0], X[0]),
        "phase": recording.phase_figure(X[0]),
        "offsets": no_model if offsets is None else recording.offsets_figure(offsets),
        "residual": no_model if residual is None else recording.magnitude_figure(residual, X),
        "count": (
            "The number of sources was given. Set Sources to “Count them” to see the evidence for each number."
            if main.count_evidence is None
            else recording.count_figure(main.count_evidence)
        ),
        "track": recording.track_figure(series) if series else None,
        "snippet": snippets.recording(analysis, name),
    }


def question_paint(problem: InputError, contents: Contents | None, name: str) -> Paint:
    """A file that is open but cannot be analysed until the user settles something."""
    if not isinstance(problem, Question):
        said = banner("bad", "This cannot be analysed yet.", str(problem))
    else:
        label = next(field.metadata["label"] for field in fields(Choices) if field.name == problem.choice)
        answers = [
            button(text, "answer", f"{problem.choice}={value}") for value, text in list(problem.options.items())[:12]
        ]
        said = banner("fair", problem.text, answers or f"Enter it under “{label}” among the controls.")
    return dict.fromkeys(_PLOTS) | {
        "origin": _origin(name, contents, ""),
        "verdict": said,
        "results": "No result yet.",
        "read": _variables(contents) if contents else "Nothing yet.",
        "snippet": "",
    }


def _origin(name: str, contents: Contents | None, size: str) -> list[object]:
    simulated = contents is not None and is_simulated(contents)
    return [html.B(name), size, " ", html.Span("Simulated data", className="tag") if simulated else None]


def _geometry(analysis: Analysis) -> Component:
    measurement = analysis.reading.measurement
    eta, xi, step = measurement.eta, measurement.xi, uniform_spacing(measurement.eta)
    sensors = f"{abs(step):.4g} λ apart" if step else "at " + ", ".join(f"{place:.4g}" for place in eta[:16]) + " λ"
    places = "No subarray positions are used." if xi is None else f"The subarrays span {np.ptp(xi):.4g} λ."
    return html.P(
        f"{analysis.contents.format} file; the samples are {analysis.reading.key}. Sensors are {sensors}, "
        f"so one subarray's beam is {resolution_deg(np.ptp(eta)):.3g}° wide. {places}"
    )


def _variables(contents: Contents) -> Component:
    rows = []
    for name, array in list(contents.variables.items())[:_LISTED_VARIABLES]:
        shape = " × ".join(map(str, array.shape)) if array.size != 1 else f"one value, {array.item():.6g}"
        rows.append(html.Tr([html.Th(name, scope="row"), html.Td(shape), html.Td(str(array.dtype))]))
    return table(["Variable", "Shape", "Type"], rows)
