"""The downloads that every page offers: a plot's numbers, and the simulated scene."""

from typing import Any

from dash import Input, State, callback, dcc, set_props

from pcdoa.io import scene_example
from pcdoa.io.spreadsheet import as_csv
from pcdoa.model.checks import InputError
from pcdoa.plots.tables import tidy
from pcdoa.web.state import Values, checked, scene_of


def send(content: bytes, name: str) -> None:
    """Hand a file to the one ``dcc.Download``, which the app's shell holds."""
    set_props("download", {"data": dcc.send_bytes(content, name)})


@callback(Input("plot-to-save", "data"), prevent_initial_call=True)
def save_table(plot: Any) -> None:
    try:
        name, table = f"{plot['name']}.csv", as_csv(*tidy(plot["figure"]))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        raise InputError("This plot has no numbers to save.") from None
    send(table.encode("utf-8-sig", "replace"), name)  # the mark tells a spreadsheet the encoding


@callback(Input("save-scene", "n_clicks"), State("live", "data"), prevent_initial_call=True)
def save_scene(_: int, live: Values) -> None:
    example = scene_example(scene_of(checked(live)))
    send(example.make(), example.name)
