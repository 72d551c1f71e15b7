"""The controls, built from the parameters' declarations. One callback keeps them and the values in step."""

import math
from typing import Any

from dash import ALL, ClientsideFunction, Input, Output, clientside_callback, dcc, html
from dash.development.base_component import Component

from pcdoa.model.parameters import Choice, Number
from pcdoa.model.units import quantity_text
from pcdoa.web.state import Parameter

_MANTISSAS = (*range(10, 20), 20, 22, 24, 25, 26, 28, 30, 32, 35, 38, 40, 42, 45, 48, *range(50, 100, 5))
_SPARSE_MANTISSAS = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)

# The controls are no outputs, since Dash would then render every one of them again at each step.
clientside_callback(
    ClientsideFunction("controls", "sync"),
    Output("notice", "children"),
    Input({"kind": ALL, "key": ALL}, "value"),
    Input("change", "data"),
    Input("page", "data"),
)


def stops(parameter: Number) -> list[float]:
    """The round values that a slider stops at. Its position is an index into them."""
    if parameter.step is not None:
        count = round((parameter.high - parameter.low) / parameter.step)
        return [round(parameter.low + n * parameter.step, 9) for n in range(count + 1)]
    powers = range(math.floor(math.log10(parameter.low)) - 1, math.ceil(math.log10(parameter.high)))
    mantissas = _MANTISSAS if len(powers) < 7 else _SPARSE_MANTISSAS
    values = (float(f"{mantissa}e{power}") for power in powers for mantissa in mantissas)
    return [value for value in values if parameter.low <= value <= parameter.high] + [math.inf] * parameter.endless


def specification(parameter: Number) -> dict[str, Any]:
    """What the browser needs to read a slider and its box. In JSON, infinity is null."""
    spec = {name: getattr(parameter, name) for name in ("label", "unit", "low", "high", "step", "endless", "prefixed")}
    return spec | {"whole": isinstance(parameter.step, int), "stops": None if parameter.step else stops(parameter)}


def control(parameter: Parameter, value: Any) -> Component:
    key = parameter.key
    if isinstance(parameter, Number):
        return _slider(parameter, value)
    inner: Component
    if isinstance(parameter, Choice):
        # An address may hold a value that is no option. Dash would drop it in silence; the page names it instead.
        options = dict(parameter.options) | ({} if parameter.many or value in parameter.options else {value: value})
        inner = dcc.Dropdown(
            [{"label": label, "value": name} for name, label in options.items()],
            [name for name in value.split(",") if name] if parameter.many else value,
            id={"kind": "many" if parameter.many else "menu", "key": key},
            multi=parameter.many,
            clearable=False,
            searchable=False,
            maxHeight=440,
        )
    else:
        hints: Any = {"placeholder": parameter.example, "list": parameter.suggestions}
        inner = dcc.Input(value, id={"kind": parameter.kind, "key": key}, debounce=True, **hints)
    return field(parameter.label, inner, help=parameter.help, id=f"control-{key}")


def field(
    label: str, *children: Component | None, help: str = "", name: str = "", unit: str = "", kind: str = "", **more: Any
) -> Component:
    """A caption over Dash components, which get it as their accessible name."""
    # The style sheet shows the help and the unit: every further component slows each step of a slider.
    caption = html.Span(label, className="label")
    return html.Div(
        [caption, *children], className=f"control {kind}", **data(name=name or label, help=help, unit=unit), **more
    )


def _slider(parameter: Number, value: float) -> Component:
    key, step = parameter.key, parameter.step
    if step is None:
        places = stops(parameter)
        nearest = min(
            range(len(places)), key=lambda n: 0 if places[n] == value else abs(math.log(places[n]) - math.log(value))
        )
        scale = 0, len(places) - 1, 1, nearest
    else:
        scale = parameter.low, parameter.high, step, value  # type: ignore[assignment]
    slider = dcc.Slider(
        *scale[:3],
        value=scale[3],
        id={"kind": "slider", "key": key},
        marks=None,
        updatemode="drag",
        allow_direct_input=False,
    )
    return field(
        f"{parameter.label} {parameter.symbol}".strip(),
        dcc.Input(
            quantity_text(value, parameter.unit, 6) if parameter.prefixed else f"{value:.6g}".replace("inf", "∞"),
            id={"kind": "box", "key": key},
            debounce=True,
        ),
        slider,
        button("", "play", key, className="play", title="Play", **named(f"Play {parameter.label}")),
        help=parameter.help,
        name=parameter.title,
        unit=parameter.unit * (not parameter.prefixed),
        kind="slider" + " prefixed" * parameter.prefixed,
        id=f"control-{key}",
    )


def data(**values: str) -> dict[str, Any]:
    return {f"data-{name}": value for name, value in values.items()}


def named(name: str) -> dict[str, Any]:
    return {"aria-label": name}


def button(text: Any, action: str, argument: str = "", **more: Any) -> Component:
    """A button whose work needs the browser alone: it calls ``actions[action](argument)`` in assets/."""
    return html.Button(text, type="button", **data(action=action, argument=argument), **more)
