"""Small forms for an array: a line, a ring, and a choice of channels. assets/forms.js draws and sends them."""

from typing import Any

import numpy as np
from dash import dcc, html
from dash.development.base_component import Component

from pcdoa.io.placing import is_a_ring
from pcdoa.model.checks import Array
from pcdoa.web.controls import button, data, field, named
from pcdoa.web.state import Values

SILENT_DB = -60  # under the loudest channel
MOST_CHANNELS = 64  # that get a button each


def pressed(state: bool) -> dict[str, Any]:
    return {"aria-pressed": str(state).lower()}


def mistake(text: str | None) -> Component | None:
    """What is wrong with the value in the box beside it."""
    return html.P(text, className="mistake") if text else None


def line_form(values: Values, sensors: int, sound: bool, more: list[Component], wrong: str | None) -> Component:
    """For so many ``sensors``. A bare spacing is in metres for ``sound``. ``more`` has ready answers."""
    label, example, unit = (
        ("Spacing (m or λ)", "such as 4 cm", "m") if sound else ("Spacing (λ or m)", "0.5 λ, or 17 cm", "λ")
    )
    fields = [_box("spacing", label, values.get("spacing", ""), example, id="ask-spacing")]
    buttons = [button("Use this line", "sendForm"), *more]
    return _form("line", "On a line", fields, buttons, wrong, **data(sensors=str(sensors), unit=unit))


def ring_form(values: Values, sensors: int, wrong: str | None) -> Component:
    """It opens with the ring that was last given, however wrongly, or else with a sensor for each channel."""
    given = str(values.get("sensors", ""))
    count, radius, first, *_ = [*given.split(":")[1:], "", "", ""] if is_a_ring(given) else (str(sensors or ""), "", "")
    anticlockwise = count.strip().startswith(("-", "−"))
    fields = [
        _box("count", "Sensors", count.strip("-− ")),
        _box("radius", "Radius (m)", radius, "4.6 cm"),
        _box("first", "First at (°)", first or "0"),
    ]
    senses = [
        button(text, "setSense", sign, **pressed(anticlockwise == bool(sign)))
        for text, sign in (("Clockwise", ""), ("Anticlockwise", "-"))
    ]
    buttons = [html.Span(senses, className="either"), button("Use this ring", "sendForm")]
    return _form("ring", "On a ring, seen from above", fields, buttons, wrong, id="ask-sensors")


def channels_form(values: Values, levels_db: Array | None, more: list[Component], wrong: str | None) -> Component:
    """A button for each channel, with its level. They are pressed in the array's order."""
    toggles = [
        button([html.B(number), html.Small(_level_text(level))], "toggleChannel", str(number), **pressed(False))
        for number, level in enumerate([] if levels_db is None else levels_db.tolist())
    ]
    box = _box("pick", "Channels to use, in order", values.get("pick", ""), "such as 1,2,3,4", id="ask-pick")
    return html.Div(
        [
            html.Div(toggles, className="toggles", role="group", **named("Channels, with their levels"))
            if toggles
            else None,
            html.Div([box, button("Use these channels", "sendForm"), *more], className="answers"),
            mistake(wrong),
        ],
        className="form",
        **data(form="pick"),
    )


def beacon_form(number: int, source: int) -> Component:
    """Makes the table's source of this ``number`` a beacon. ``source`` is its number by ascending bearing, or 0."""
    name = f"bearing-{number}"
    box = _box(name, f"Source {number} is truly at (°)", "", "such as 140")
    more = data(form="beacon", box=name, source=str(source))
    return html.Div([box, button("Use as a beacon", "sendForm")], className="answers form", **more)


def _form(
    kind: str, title: str, fields: list[Component], buttons: list[Component], wrong: str | None, **more: Any
) -> Component:
    body = [html.Div(fields, className="fields"), mistake(wrong), html.Div(buttons, className="answers")]
    return html.Fieldset(
        [html.Legend(title), html.Div(className="sketch"), html.Div(body)], className="form", **data(form=kind), **more
    )


def _box(name: str, label: str, value: str, example: str = "", **more: Any) -> Component:
    return field(label, dcc.Input(value, id=f"form-{name}", placeholder=example, autoComplete="off"), **more)


def _level_text(level_db: float) -> str:
    return "silent" if not level_db > SILENT_DB else f"{np.round(level_db) + 0:.0f} dB".replace("-", "−")
