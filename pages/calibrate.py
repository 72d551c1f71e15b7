"""An array learns itself from takes at known bearings. assets/takes.js draws their table."""

import base64
import json
from typing import Any
from urllib.parse import urlencode

import dash
from dash import (
    ClientsideFunction,
    Input,
    Output,
    State,
    callback,
    clientside_callback,
    ctx,
    html,
    no_update,
    set_props,
)
from dash.development.base_component import Component

from pcdoa.io import BusyError, calibration_bytes
from pcdoa.model.checks import InputError
from pcdoa.plots.style import to_json
from pcdoa.web.cache import cache
from pcdoa.web.calibrating import NO_SETTINGS, NO_TAKES, OF_THE_FILES, OF_THE_SENSORS, after_a_drop, own_values, run
from pcdoa.web.controls import button, data, named
from pcdoa.web.dropping import alone, drop_zone, file_stores, pick_band, reply, reply_to, settings_folds
from pcdoa.web.exports import send
from pcdoa.web.files import calibrated_by, key_of, with_units
from pcdoa.web.gate import TakenError
from pcdoa.web.learned import FILE_NAME, PLOTS, RESULTS, TEXTS, shown
from pcdoa.web.page import plot, snippet_fold, verdict_place, workspace
from pcdoa.web.state import Values, from_query, last
from pcdoa.web.takes import COLUMNS, MOST_ROWS, TAKES, Drop, rows_csv, rows_in, rows_text
from pcdoa.web.uploads import GoneError, Upload, files_of, lifetime
from pcdoa.web.views import VIEWS
from pcdoa.web.walk import EXAMPLE, later, walk

dash.register_page(__name__, name="Calibrate", order=5.5, title="pcdoa: calibrate an array")

_OPENING = own_values(EXAMPLE)
_BARS = "Bars are 95% intervals."


def layout(**query: Any) -> Component:
    bare, unset = not query, NO_SETTINGS | NO_TAKES
    if not any(key in query for key in unset):
        query |= EXAMPLE
    values, notices = from_query(query)
    values |= with_units({key: str(last(query, key)) if key in query else unset[key] for key in unset})
    try:
        values[TAKES] = rows_text(rows_in(values))
    except InputError as error:
        values[TAKES] = ""
        notices.append(str(error))

    saves: list[Any] = [
        button("Save the calibration", "saveResults", "calibration"),
        button("Use it on the next file", "saveResults", "use", className="button primary"),
    ]
    example: list[Any] = [
        "Nothing is uploaded, so this is an example: a walk round a ring of microphones. ",
        button("Download its recording", "saveResults", "example"),
    ]
    content = [
        *file_stores(values, [key for key in query if key in values], notices, bare, "upload-takes"),
        html.Div([html.P(id="takes-origin"), html.Div(saves, className="saves")], className="card-head lead"),
        html.P(example, id="takes-example", className="lead", hidden=not values["example"]),
        verdict_place("calibrate"),
        html.Div(id="takes-told", className="told"),
        html.Div(_cards(), className="cards flowing"),
        html.Div(snippet_fold("calibrate"), className="result"),
    ]
    # With an id of its own it is built anew. Its stores would else keep what they held on the data page, and there.
    return html.Div(workspace("Calibrate", _panel(values), content, "data calibrate"), id="calibrate-page")


def _panel(values: Values) -> list[Component]:
    starts = [
        button("Clear", "setTakes", json.dumps(NO_TAKES), title="Start again with no takes"),
        button("Simulated example", "setTakes", json.dumps(_OPENING)),
    ]
    steps: dict[str, list[Component]] = {
        "The takes": [
            drop_zone("Drop or choose takes", "Several files or one long one, and any tables"),
            html.Div(starts, className="actions"),
            *settings_folds(OF_THE_FILES, values),
        ],
        "The array as drawn": settings_folds(OF_THE_SENSORS, values),
        "The calibration": [
            html.P(
                "It holds each channel's gain, phase and delay, the sensors' places, and how well those are known. "
                "Save it, and drop it on “Your data” with any later recording.",
                className="caption",
            )
        ],
    }
    return [
        html.Ol([html.Li([html.H2(title), *parts]) for title, parts in steps.items()], className="steps"),
        html.Div([button("Reset", "reset"), button("Copy link", "copyLink")], className="actions"),
    ]


def _cards() -> list[Component]:
    tools = [button("Add a take", "addTake", id="add-take"), button("Save the table", "saveResults", "table")]
    columns = json.dumps([{"key": key, "heading": heading, "help": help} for key, (heading, help) in COLUMNS.items()])
    table = html.Section(
        [
            html.Div([html.H2("The takes"), html.Div(tools, className="saves")], className="card-head"),
            html.Div(id="takes", **data(columns=columns, most=str(MOST_ROWS))),
        ],
        id="card-takes",
        className="card",
        **named("The takes"),
    )
    cards = [
        plot("before-and-after", "Before and after", "To scale. Moves end in their 95% intervals.", "result"),
        plot(
            "take-errors",
            "Each take's error",
            "When a take is left out, the others calibrate the array, which then finds it as it would a new source.",
            "result",
        ),
        html.Section([html.H2("What the takes tell"), html.Div(id="learned")], className="card text result"),
        plot("moves", "Each sensor's move", f"From its stated place. {_BARS}", "result"),
        plot("gains", "Each channel's gain", f"Against the channels' mean. {_BARS}", "result"),
        plot(
            "channel-phases",
            "Each channel's phase",
            f"Its lead over the channels that share its clock. {_BARS}",
            "result",
        ),
        plot("delays", "Each channel's delay", f"How late it is, against those channels. {_BARS}", "result"),
        plot("takes-band", "Spectrum of the first take", "Drag across a peak to use that band.", "wide"),
    ]
    return [table, *cards]


clientside_callback(ClientsideFunction("takes", "arrive"), Output("takes", "title"), Input("page", "data"))
callback(Input("takes-band", "selectedData"), prevent_initial_call=True)(pick_band)


def _upload_of(values: Values, carried: Any) -> Upload | None:
    """``carried`` holds its files again, where the server has lost them."""
    if not values["file"]:
        return None
    return Upload.of(files_of(carried)) if carried else Upload.named(str(values["file"]), str(values["name"]))


@callback(Input("upload-takes", "data"), State("upload-again", "data"), prevent_initial_call=True)
def receive(sent: Any, again: Any) -> None:
    """A drop that is refused changes nothing."""
    said: dict[str, Any]
    try:
        with alone():
            drop = Drop.of(files_of(sent))
            values = own_values(sent.get("values"))
            changes, upload = after_a_drop(drop, values, None if sent.get("alone") else _upload_of(values, again))
            said = {"changes": changes, "receipts": {"file": upload.receipt()} if upload else {}}
    except GoneError as error:
        said = {"gone": error.id, "export": "upload"}
    except TakenError:
        said = {"busy": "upload"}
    except InputError as error:
        said = {"refused": str(error)}
    set_props("upload-reply", {"data": said})


@callback(
    *(Output(id, "figure") for id in PLOTS),
    *(Output(f"card-{id}", "hidden") for id in PLOTS),
    *(Output(id, "children") for id in TEXTS),
    Output("takes-example", "hidden"),
    Input("live", "data"),
    Input("attempt", "data"),
    State("upload-again", "data"),
)
def show(live: Values, attempt: Any, again: Any) -> list[Any]:
    """Calibrates on the takes in view, and hands over what an ``attempt`` names as its export.

    An attempt draws the page too, since Dash drops the answer to any request that it overtakes.
    """
    is_attempt = ctx.triggered_id == "attempt"
    export = attempt.get("export") if is_attempt else None
    values = own_values(attempt.get("values") if is_attempt else live)
    if export in ("table", "example"):  # which need no calibration
        name, content = ("takes.csv", rows_csv(rows_in(values))) if export == "table" else walk()
        send(content, name)
        export = None
    try:
        parts = _parts(_upload_of(values, again), values)
    except (GoneError, TakenError, BusyError) as error:
        reply_to(error, export)
        return [no_update] * len(ctx.outputs_list)
    reply(**parts["reply"])
    if export and "file" not in parts:
        set_props("notice", {"children": "There is no calibration yet."})
    elif export == "use":
        reply(calibration=_for_the_data_page(parts["file"], values))
    elif export:
        send(base64.b64decode(parts["file"]), FILE_NAME)
    outputs = {(id, "figure"): parts.get(id) or no_update for id in PLOTS}
    outputs |= {(id, "hidden"): not parts.get(id) for id in PLOTS}
    outputs |= {(id, "children"): parts.get(id) for id in TEXTS}
    if "file" not in parts:  # the last calibration's pictures stay, and assets/takes.css fades them
        outputs |= {(id, "hidden"): no_update for id in RESULTS} | {("learned", "children"): no_update}
    return [*outputs.values(), not values["example"]]


def _parts(upload: Upload | None, values: Values) -> dict[str, Any]:
    """What is ``shown``, and any calibration's ``file`` in base 64. The example's are cached for everyone."""
    key = f"takes {upload and upload.scope} {values}"
    if (stored := cache.get(key)) is None:
        with alone():
            done = run(upload, values)
            parts = shown(done, values)
            if done.calibration:
                parts["file"] = base64.b64encode(calibration_bytes(done.calibration)).decode()
            stored = to_json(parts).encode()
            if values == _OPENING:
                cache.set(key, stored)
            else:
                cache.set(key, stored, lifetime())
    return json.loads(stored)


VIEWS["calibrate"] = [lambda _: [_parts(None, _OPENING)]]


def _for_the_data_page(encoded: str, values: Values) -> dict[str, str]:
    """Keeps a calibration as an upload, and gives the address that uses it. The example's gets a recording to try."""
    calibration = Upload.of([(FILE_NAME, base64.b64decode(encoded))])
    keys = [key_of(name) for names in OF_THE_FILES.values() for name in names]
    changes = {key: values[key] for key in keys} | calibrated_by(calibration)
    if values["example"]:
        recording = Upload.of([later()])
        changes |= {"file": recording.id, "name": recording.name}
    query = urlencode({key: value for key, value in changes.items() if value})
    address = f"{dash.get_relative_path('/data')}?{query}"
    return {"id": calibration.id, "name": FILE_NAME, "contents": f"data:,{encoded}", "address": address}
