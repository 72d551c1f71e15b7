"""A workbench for a measured file. assets/files.js holds the open files, and sends them again if they are lost."""

import json
from typing import Any

import dash
from dash import ALL, Input, Output, State, callback, ctx, html, no_update, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from pcdoa.diagnosis.verdict import UNSEEN
from pcdoa.io import EXAMPLES, EXPORTS, BusyError, Example, exported, left_unsaved
from pcdoa.io.choices import ROLES
from pcdoa.io.export import ON_THE_EARTH
from pcdoa.io.remedies import for_the_page
from pcdoa.model.checks import InputError
from pcdoa.plots.style import to_json
from pcdoa.web.cache import cache
from pcdoa.web.calibrated import awaiting, calibration_line
from pcdoa.web.controls import button
from pcdoa.web.dropping import (
    FORMATS,
    KINDS_OF_FILE,
    OF_THE_ARRAY,
    alone,
    drop_zone,
    file_stores,
    pick_band,
    reply,
    reply_to,
    settings_controls,
    settings_folds,
)
from pcdoa.web.exports import send
from pcdoa.web.files import (
    CALIBRATED,
    NO_FILE,
    OPENED_FROM,
    UNSET,
    Opened,
    as_values,
    calibrated_by,
    opened,
    readable,
    source_of,
    switch_to,
    uploads_of,
    with_units,
)
from pcdoa.web.gate import TakenError
from pcdoa.web.page import fold, plot, snippet_fold, verdict_place, workspace
from pcdoa.web.state import Values, checked, from_query, last
from pcdoa.web.uploads import GoneError, Upload, files_of, lifetime
from pcdoa.web.workbench import PLOTS, TEXTS, shown

dash.register_page(__name__, name="Your data", order=5, title="pcdoa: your data")

# For each step, the settings in view, and those under each fold.
STEPS: dict[str, tuple[tuple[str, ...], dict[str, tuple[str, ...]]]] = {
    "What the file holds": (
        (),
        {
            "Time and band": ("sample_rate", "band", "time", "dc"),
            "Formats": FORMATS,
        },
    ),
    "The array": (
        (),
        {
            **OF_THE_ARRAY,
            "Calibration and errors": (
                "calibration",
                "reference",
                "reference_deg",
                "gain_std_db",
                "heading_std_deg",
                "sensor_std_deg",
            ),
        },
    ),
    "The answer": (
        ("sources", "beacon"),
        {
            "Method and window": ("window", "method", "compare", "near", "elevation"),
            "More on the beacons": ("beacon_std", "beacon_source"),
        },
    ),
}


def layout(**query: Any) -> Component:
    bare, query = not query, query or {"example": "simulated-imperfect.npz"}
    values, notices = from_query(query)
    values |= with_units(
        {key: str(last(query, key)) if key in query else unset for key, unset in (UNSET | NO_FILE).items()}
    )

    def card(title: str, id: str, className: str = "") -> Component:
        return html.Section([html.H2(title), html.Div(id=id)], className=f"card text {className}")

    examples = [
        html.Button(one.title.removeprefix("Simulated: "), id={"example": name}) for name, one in EXAMPLES.items()
    ]
    leads: list[list[Any]] = [
        [
            drop_zone("Drop or choose files", KINDS_OF_FILE),
            fold("Simulated examples", html.Div(examples, className="examples")),
            fold("Axes and variables", html.Div(id="axes"), html.Div(id="roles")),
        ],
        [html.Div(id="health")],
        [],
    ]
    steps = [
        html.Li([html.H2(title), *lead, *settings_controls(seen, values), *settings_folds(folds, values)])
        for lead, (title, (seen, folds)) in zip(leads, STEPS.items(), strict=True)
    ]
    panel = [
        html.Ol(steps, className="steps"),
        html.Div([button("Reset", "reset"), button("Copy link", "copyLink")], className="actions"),
        html.Datalist(id="variable-names"),
    ]
    cards = [
        plot(
            "places", "Map", "To scale. Each ray is one subarray's own bearing, dotted if that subarray was outvoted."
        ),
        plot("ellipses", "95% ellipses, close up", "Each is centred on its own source."),
        plot(
            "track",
            "Bearings against time",
            "Bars are 95% intervals. Hollow marks are fair, and crosses bad. Click to open a window.",
            "wide",
        ),
        plot("speeds", "Speed against time", "How fast each wave crosses the array. A steep one crosses it faster."),
        plot("bearings", "Bearings", "Rings show strength, or elevation if marked. Shade: the 95% interval."),
        plot("whole-field", "Spectrum over direction"),
        plot("signals", "Each source's signal", className="wide", tools=html.Div(id="players")),
        card("Each source's signal", "unheard", "wide"),
        card("The array's errors", "found"),
        plot("sensors", "The array"),
        plot("band", "Spectrum of the time series", "Drag across a peak to use that band.", "wide"),
    ]
    details = [
        plot("zoom", "Spectra around the sources"),
        plot("side-by-side", "Methods side by side", "Bars are 95% intervals."),
        card("Each method's answer", "compared", "wide"),
        plot("series", "Each snapshot by itself", className="wide"),
        plot("magnitude", "Magnitude of the samples", "The first snapshot. Dead sensors and subarrays are left out."),
        plot("phase", "Phase of the samples", "A plane wave climbs evenly along a straight subarray."),
        plot("offsets", "Recovered phases", "Of each source, against subarray 1."),
        plot(
            "residual", "What the fit leaves", "Noise has no pattern. A stripe points to a faulty sensor or subarray."
        ),
        plot("count", "Evidence for each number of sources", "After a penalty for each further one. Lower is better."),
    ]
    saves: list[Any] = ["Save results: ", *(button(kind.upper(), "saveResults", kind) for kind in EXPORTS)]
    saves.append(html.Span(id="save-places"))
    example: list[Any] = [
        "Nothing is uploaded, so this is an example. ",
        button("Download the example", "saveResults", "example"),
    ]
    stated = [key for key in query if key in values]
    content = [
        *file_stores(values, stated, notices, bare, "upload-sent"),
        html.Div([html.P(id="origin"), html.Div(saves, className="saves")], className="card-head lead"),
        html.P(example, id="example", className="lead"),
        html.Div(id="calibrated", role="status"),
        verdict_place("data"),
        html.Div(id="told", className="told"),
        html.Div(cards, className="cards flowing"),
        fold(
            "Other methods, and the fit in detail",
            html.Div(details, className="cards flowing"),
            id="details",
            className="card",
        ),
        fold("What was read, and what was assumed", html.Div(id="read"), className="card"),
        snippet_fold("data"),
        html.P(UNSEEN, className="caption"),
    ]
    return workspace("Your data", panel, content, "data")


@callback(
    Output("upload-reply", "data"), Input("upload-sent", "data"), State("live", "data"), prevent_initial_call=True
)
def receive(sent: Any, live: Values) -> dict[str, Any]:
    """Only a file that can be opened replaces the one in view."""
    try:
        with alone():
            recording, calibration = uploads_of(files_of(sent))
            changes: Values = {}
            receipts = {}
            if calibration:
                changes |= calibrated_by(calibration)
                receipts[CALIBRATED] = calibration.receipt()
            if recording:
                changes |= switch_to(recording, live | changes)
                receipts["file"] = recording.receipt()
            elif live.get("example"):  # whose settings say nothing of the file to come
                changes = UNSET | NO_FILE | changes
            return {"changes": changes, "receipts": receipts}
    except TakenError:
        return {"busy": "upload"}
    except InputError as error:
        return {"refused": str(error)}


@callback(
    *(Output(id, "figure") for id in PLOTS),
    *(Output(f"card-{id}", "hidden") for id in PLOTS),
    *(Output(id, "children") for id in TEXTS),
    Output("calibrated", "children"),
    Output("example", "hidden"),
    Input("live", "data"),
    Input("attempt", "data"),
    State("upload-again", "data"),
)
def show(live: Values, attempt: Any, again: Any) -> list[Any]:
    """Analyses the open file, or saves its results where the ``attempt`` names an export."""
    export = attempt.get("export") if ctx.triggered_id == "attempt" else None
    source, calibration = source_of(live, again)
    if calibration and isinstance(source, Example):
        return _outputs(awaiting(calibration.name), is_example=False)
    scope = checked(live) if isinstance(source, Example) else source.scope
    key = f"file {scope} {source.name} {[live.get(key) for key in UNSET]}"
    try:
        if export or (stored := cache.get(key)) is None:
            with alone():
                file = opened(source, live, export, calibration)
                if export:
                    save(source, file, export)
                    return [no_update] * len(ctx.outputs_list)
                parts = shown(file, live)
                parts["calibrated"] = calibration_line(calibration.name if calibration else None, file)
                cache.set(key, stored := to_json(parts).encode(), lifetime())
    except (GoneError, TakenError, BusyError) as error:
        reply_to(error, export)
        if calibration and isinstance(error, GoneError):  # so that it can be taken off
            set_props("calibrated", {"children": calibration_line(calibration.name)})
        return [no_update] * len(ctx.outputs_list)
    return _outputs(json.loads(stored), isinstance(source, Example))


def _outputs(parts: dict[str, Any], is_example: bool) -> list[Any]:
    reply(step=parts["step"], mistakes=parts["mistakes"])
    figures = [parts.get(id) for id in PLOTS]
    return [
        *(figure or no_update for figure in figures),
        *(not figure for figure in figures),
        *(parts.get(id) for id in TEXTS),
        parts.get("calibrated"),
        not is_example,
    ]


def save(source: Upload | Example, file: Opened, kind: str) -> None:
    if kind == "example" and isinstance(source, Example):
        send(source.make(), source.name)
    elif kind in (*EXPORTS, ON_THE_EARTH) and file.analysis and not file.mistakes:
        send(exported(file.analysis, source.name, kind), f"pcdoa-results.{kind}")
        if said := left_unsaved(file.analysis, kind):
            set_props("notice", {"children": said})
    elif file.heard.file and not file.mistakes:
        send(file.heard.file, kind)
    elif file.heard.notes and not file.mistakes:
        set_props("notice", {"children": for_the_page(file.heard.notes[0])})
    else:
        set_props("notice", {"children": "There are no results to save yet."})
    reply()


@callback(Input({"example": ALL}, "n_clicks"), prevent_initial_call=True)
def open_example(_: Any) -> None:
    name = ctx.triggered_id["example"]
    set_props("change", {"data": UNSET | NO_FILE | as_values(EXAMPLES[name].choices) | {"example": name}})


@callback(Input({"axis": ALL}, "value"), State("axis-letters", "data", allow_optional=True), prevent_initial_call=True)
def name_axes(letters: list[str], before: str | None) -> None:
    """One axis holds the sensors and one the subarrays, so taking another's role swaps the two."""
    moved = next((n for n, pair in enumerate(zip(letters, before or "", strict=False)) if pair[0] != pair[1]), None)
    if before is None or moved is None:
        raise PreventUpdate
    others = [n for n in range(len(letters)) if n != moved]
    if (letters.count("M") != 1 or letters.count("K") > max(before.count("K"), 1)) and others:
        letters[next((n for n in others if letters[n] == letters[moved]), others[0])] = before[moved]
    set_props("change", {"data": {"axes": "".join(letters)}})


callback(Input("band", "selectedData"), prevent_initial_call=True)(pick_band)


@callback(Input({"role": ALL}, "value"), State("live", "data"), prevent_initial_call=True)
def name_roles(_: list[str], live: Values) -> None:
    if len(ctx.triggered_prop_ids) != 1:  # the menus were drawn anew
        raise PreventUpdate
    role, name = ctx.triggered_id["role"], ctx.triggered[0]["value"]
    if role in ROLES:
        kept = [one for one in str(live.get("roles", "")).split(",") if one and not one.startswith(f"{role}=")]
        role, name = "roles", ",".join(kept + [f"{role}={name}"] * bool(name))
    set_props("change", {"data": {role: name}})


@callback(Input("track", "clickData"), State("live", "data"), prevent_initial_call=True)
@callback(Input("speeds", "clickData"), State("live", "data"), prevent_initial_call=True)
def open_window(click: Any, live: Values) -> None:
    choices, at = readable(live)[0], (click.get("xvals") or [click["points"][0]["x"]])[0]
    if window := choices.window:
        first = max((choices.time or (0,))[0], 0)
        start = first + max((at - first) // window, 0) * window
        track = f"{live.get('window')}|{live.get('time', '')}"
        set_props("change", {"data": {"time": f"{start:.9g}:{start + window:.9g}", "window": "", OPENED_FROM: track}})
