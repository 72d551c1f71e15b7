"""A workbench for a measured file. assets/files.js drives it, and pcdoa.web.workbench fills it."""

from dataclasses import fields
from typing import Any

import dash
from dash import html
from dash.development.base_component import Component

from pcdoa.io.choices import Choices
from pcdoa.io.contents import MAX_FILE_BYTES
from pcdoa.model.checks import MAX_SOURCES
from pcdoa.plots.style import label_of
from pcdoa.web.controls import button, checklist, menu, text_field
from pcdoa.web.page import boot, fold, notices, plot, snippet_fold, workspace
from pcdoa.web.state import from_query, last

dash.register_page(__name__, path="/data", title="pcdoa: your data")

DECLARED = {field.name: field.metadata for field in fields(Choices) if field.name != "across"}
DEFAULTS = dict.fromkeys((*DECLARED, "file", "name"), "") | {"compare": "bss-nls,ml,music"}
METHODS = {name: label_of(name) for name in DECLARED["method"]["options"] if name != "auto"}
MENUS = {
    "sources": {"": "As in the file, or count", "0": "Count them"}
    | {str(n): str(n) for n in range(1, MAX_SOURCES + 1)},
    "method": {"": "Auto"} | METHODS,
    "positions": {"": "Use any that are known", "withhold": "Withhold them"},
    "key": {"": "Work it out"},  # assets/files.js adds the open file's variables
}
EXAMPLES = {
    "spacing": "in λ, such as 0.5",
    "starts": "such as 0,9,19",
    "frequency": "such as 77e9",
    "subarray_size": "to cut a long array",
}


def choice_control(key: str) -> Component:
    label, help = DECLARED[key]["label"], DECLARED[key]["help"]
    if key == "compare":
        return checklist(key, label, help, METHODS)
    if key in MENUS or "options" in DECLARED[key]:
        return menu(key, label, help, MENUS.get(key) or {"": "Work it out"} | DECLARED[key]["options"])
    return text_field(key, label, help, EXAMPLES.get(key, ""))


def controls(*keys: str) -> list[Component]:
    return [choice_control(key) for key in keys]


def layout(**query: Any) -> Component:
    values, replaced = from_query(query)
    settings = {
        key: default if last(query, key) is None else str(last(query, key)) for key, default in DEFAULTS.items()
    }
    prompt = [
        html.B("Drop a file here, or choose one"),
        html.Span(f".npz, .npy, .mat or text, up to {MAX_FILE_BYTES // 10**6} MB"),
    ]
    panel = [
        html.Label(prompt, id="upload"),
        *controls("sources", "method", "spacing", "subarray_size", "starts", "positions"),
        html.Div([button("Reset", "resetFile"), button("Copy link", "copyLink")], className="actions"),
        fold("Methods to compare", *controls("compare")),
        fold("Variable, axes and sign", *controls("key", "axes", "sign")),
        fold(
            "Frequency and positions",
            *controls("frequency", "speed", "xi", "xi_std", "across_std", "phase_std"),
        ),
        fold("Errors of the array", *controls("gain_std_db", "heading_std_deg", "sensor_std_deg", "near")),
        fold("Number formats", *controls("parts", "magnitude_unit", "phase_unit", "decimal")),
    ]
    saves = [button(kind, "saveResults", kind.lower()) for kind in ("CSV", "JSON", "NPZ")]
    cards = [
        plot("zoom", "Spectra around the sources"),
        plot("estimates", "Methods side by side", "Bars are 95% intervals."),
        html.Section([html.H2("Results"), html.Div(id="results")], className="card wide"),
        plot("track", "Track over snapshots", className="wide"),
        html.Section([html.H2("What was read, and what was assumed"), html.Div(id="read")], className="card wide"),
        plot("magnitude", "Magnitude of the samples", "The first snapshot. Dead sensors and subarrays are left out."),
        plot("phase", "Phase of the samples", "A plane wave climbs evenly along each subarray's sensors."),
        plot("offsets", "Recovered phases", "Of each source, against subarray 1."),
        plot(
            "residual", "What the fit leaves", "Noise has no pattern. A stripe points to a faulty sensor or subarray."
        ),
        plot(
            "count", "Evidence for each number of sources", "After a penalty for each further source. Lower is better."
        ),
        plot("field", "Spectra over the whole field"),
    ]
    content = [
        boot("data", values | settings, fileDefaults=DEFAULTS, maxBytes=MAX_FILE_BYTES),
        notices(replaced),
        html.P(
            ["Nothing is uploaded yet, so this is a simulated example. ", button("Download the example", "saveScene")],
            id="example",
            className="lead",
        ),
        html.Div(
            [html.P(id="origin"), html.Div(["Save results: ", *saves], className="saves")], className="card-head lead"
        ),
        html.Div(id="verdict", role="status"),
        html.Div(cards, className="cards"),
        snippet_fold(),
    ]
    return workspace("Your data", panel, content)
