"""What the data page says of a calibration file: whether it is in use, and how to take it off."""

import json
from typing import Any

from dash import html
from dash.development.base_component import Component

from pcdoa.web.controls import button
from pcdoa.web.files import NO_CALIBRATION, Opened
from pcdoa.web.verdicts import banner


def calibration_line(name: str | None, file: Opened | None = None) -> Component | None:
    """For the calibration with this ``name``, and the ``file`` that was opened with it. That may hold one itself."""
    reading = file.seen.reading if file and file.analysis else None
    is_used = bool(reading and reading.conditioned.capture.calibrated)
    said: list[Any]
    if not name:
        said = [html.B("A calibration is in use:"), " the one that came inside this upload."]
        return html.Div(html.Span(said), className="offer") if is_used else None
    if is_used:
        said = [html.B("A calibration is in use:"), f" {name} gives the array and corrects its channels."]
    elif reading:
        said = [html.B("This answer is without the calibration"), f" {name}."]
    else:
        said = [html.B("A calibration is in use:"), f" {name}."]
    take_off = button("Take it off", "set", json.dumps(NO_CALIBRATION))
    return html.Div([html.Span(said), take_off], className="offer" + " unused" * bool(reading and not is_used))


def awaiting(name: str) -> dict[str, Any]:
    """The page's parts while it has the calibration with this ``name``, and no recording yet."""
    detail = "The calibration gives the array, so its sensors need not be described again. It stays on for later files."
    return {
        "calibrated": calibration_line(name),
        "data-verdict": banner("plain", "Drop a recording from the calibrated array.", detail),
        "step": 1,
        "mistakes": {},
    }
