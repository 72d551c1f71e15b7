"""What the pages that open files share: the place to drop them, their settings, one gate, and the replies.

assets/files.js hears the replies. It holds the open files, and sends them again if they are lost.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dash import ClientsideFunction, Input, State, callback, clientside_callback, dcc, html, set_props
from dash.development.base_component import Component

from pcdoa.io import MAX_FILE_BYTES, BusyError
from pcdoa.io.readers.sensor_tables import MAX_TABLE_BYTES, read_sensors
from pcdoa.io.streams import Source
from pcdoa.web.controls import control
from pcdoa.web.files import SETTINGS, UNSET
from pcdoa.web.gate import Gate, TakenError
from pcdoa.web.offers import band_text
from pcdoa.web.page import fold, stores
from pcdoa.web.state import DEFAULTS, Values
from pcdoa.web.uploads import GoneError

KINDS_OF_FILE = ".npz, .mat, .h5, .wav, .flac, SigMF, SAC, miniSEED, raw IQ or text"
FORMATS = ("key", "axes", "roles", "raw", "channels", "snapshots", "parts", "magnitude_unit", "phase_unit", "decimal")
OF_THE_ARRAY = {
    "Where the sensors stand": ("spacing", "sensors", "frequency", "speed", "pick", "sign"),
    "Subarrays": ("subarray_size", "starts", "positions", "xi", "xi_std", "across", "across_std", "phase_std", "align"),
}
_MEGABYTES = MAX_FILE_BYTES // 10**6
_TOO_LARGE = f"The upload is too large: the limit is {_MEGABYTES} MB. The command line reads longer recordings."

alone = Gate()


def drop_zone(prompt: str, kinds: str) -> Component:
    words = [html.B(prompt), html.Span(f"{kinds}; {_MEGABYTES} MB in all")]
    return dcc.Upload(html.Button(words, type="button"), id="upload", multiple=True)


def settings_controls(names: Iterable[str], values: Values) -> list[Component]:
    return [control(SETTINGS[name], values[SETTINGS[name].key]) for name in names]


def settings_folds(folds: Mapping[str, Sequence[str]], values: Values) -> list[Component]:
    """For the names of some settings under each title. The one with the sensors also takes a table of them."""
    table = dcc.Upload(html.Button("Load a table of sensors", type="button"), id="table", max_size=MAX_TABLE_BYTES)
    return [
        fold(title, *settings_controls(names, values), table if "sensors" in names else None)
        for title, names in folds.items()
    ]


def file_stores(
    values: Values, stated: Sequence[str], notices: Sequence[str], bare: bool, uploads: str
) -> list[Component]:
    """A page's ``stores``, and those for its files. Dropped ones go to the store with the id ``uploads``."""
    limits = {"maxBytes": MAX_FILE_BYTES, "tooLarge": _TOO_LARGE}
    return [
        *stores(values, stated, notices, bare, start=DEFAULTS | UNSET, uploads=uploads, **limits),
        *(dcc.Store(id=id) for id in (uploads, "upload-reply", "upload-again", "attempt", "file-reply")),
    ]


clientside_callback(
    ClientsideFunction("files", "choose"),
    Input("upload", "contents"),
    State("upload", "filename"),
    prevent_initial_call=True,
)
for store in ("upload-reply", "file-reply"):  # two, or one answer could overwrite the other before it is heard
    clientside_callback(ClientsideFunction("files", "hear"), Input(store, "data"), prevent_initial_call=True)


def reply(**said: Any) -> None:
    set_props("file-reply", {"data": said})


def reply_to(error: GoneError | TakenError | BusyError, export: str | None) -> None:
    """Tell the browser of a setback that says nothing of its files, and of the ``export`` that it may ask for again."""
    if isinstance(error, GoneError):
        reply(gone=error.id, export=export)
    elif isinstance(error, TakenError):
        reply(busy="attempt", export=export)
    else:
        reply(refused=str(error))


@callback(Input("table", "contents"), State("table", "filename"), prevent_initial_call=True)
def load_table(sent: Any, name: Any) -> None:
    if sent:
        set_props("table", {"contents": None})
        try:
            data = base64.b64decode(str(sent).partition(",")[2])
            with alone():  # StationXML is read in a process of its own
                sensors = read_sensors(Source.of(str(name), data))
            set_props("change", {"data": {"sensors": sensors, "spacing": ""}})
        except TakenError:
            reply(refused="The server is busy with another file. Try again.")
        except ValueError as error:
            reply(refused=str(error))


def pick_band(selected: Any) -> None:
    """The callback for a drag across a spectrum."""
    low, high = sorted((selected or {}).get("range", {}).get("x", (0, 0)))
    if high > low:
        set_props("change", {"data": {"band": band_text((low, high))}})
