"""The side panel's controls, built from the parameters' declarations. assets/controls.js drives them."""

import math
from collections.abc import Mapping
from typing import Any

from dash import html
from dash.development.base_component import Component

from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.model.parameters import Number, Parameter
from pcdoa.plots.style import style_of

_MANTISSAS = (*range(10, 20), 20, 22, 24, 25, 26, 28, 30, 32, 35, 38, 40, 42, 45, 48, *range(50, 100, 5))


def stops(parameter: Number) -> list[float] | None:
    """The round values that a logarithmic slider stops at. Its position is an index into them."""
    if parameter.step is not None:
        return None
    powers = range(math.floor(math.log10(parameter.low)) - 1, math.ceil(math.log10(parameter.high)))
    values = (float(f"{mantissa}e{power}") for power in powers for mantissa in _MANTISSAS)
    return [value for value in values if parameter.low <= value <= parameter.high]


def specification(parameter: Number) -> dict[str, Any]:
    """What the browser needs to make a slider."""
    return vars(parameter) | {
        "title": parameter.title,
        "stops": stops(parameter),
        "whole": isinstance(parameter.step, int),
    }


def control(parameter: Parameter) -> Component:
    if isinstance(parameter, Number):
        return _slider(parameter)
    return (checklist if parameter.many else menu)(parameter.key, parameter.label, parameter.help, parameter.options)


def _field(key: str, label: Any, help: str, children: list[Component], kind: str) -> Component:
    caption, tip = html.Span(label, className="label"), html.Span(help, id=f"help-{key}", className="help")
    return html.Div(
        [caption, *children, tip], id=f"control-{key}", className=f"control {kind}", **data(key=key, kind=kind)
    )


def _slider(parameter: Number) -> Component:
    children = [
        html.Span(className="inputs"),
        html.Span(parameter.unit, className="unit"),
        button("", "play", parameter.key, className="play", title="Play", **named(f"Play {parameter.label}")),
    ]
    return _field(parameter.key, [parameter.label, " ", html.I(parameter.symbol)], parameter.help, children, "slider")


def menu(key: str, label: str, help: str, options: Mapping[str, str]) -> Component:
    items = [html.Option(text, value=name) for name, text in options.items()]
    return _field(key, label, help, [html.Select(items, id=f"menu-{key}")], "menu")


def checklist(key: str, label: str, help: str, options: Mapping[str, str]) -> Component:
    """A choice of several methods."""
    items = [
        html.Label([swatch(name), text], title=CONTENDERS[name].description, **data(value=name))
        for name, text in options.items()
    ]
    return _field(key, label, help, [html.Div(items, role="group")], "checks")


def text_field(key: str, label: str, help: str, example: str) -> Component:
    return _field(key, label, help, [html.Span(className="inputs", **data(example=example))], "text")


def data(**values: str) -> dict[str, Any]:
    return {f"data-{name}": value for name, value in values.items()}


def named(name: str) -> dict[str, Any]:
    return {"aria-label": name}


def swatch(name: str) -> Component:
    return html.Span(className="swatch", style={"background": style_of(name)[0]})


def button(text: Any, action: str, argument: str = "", **more: Any) -> Component:
    """A button that calls ``pcdoa.actions[action](argument)`` in the browser."""
    return html.Button(text, type="button", **data(action=action, argument=argument), **more)
