"""A file's question, refusal or warning, with the means to answer it beside it."""

from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from pcdoa.io import Question
from pcdoa.io.choices import LENGTHS, RAW_TYPES
from pcdoa.io.remedies import for_the_page, remedy_label
from pcdoa.model.checks import InputError
from pcdoa.model.messages import Message, Remedy
from pcdoa.web.controls import button, field
from pcdoa.web.files import SETTINGS, key_of, with_units
from pcdoa.web.state import Text, Values
from pcdoa.web.verdicts import banner

_OFFERED_ANSWERS = 16
_ALSO = {"spacing": ("sensors",), "band": ("frequency",)}
_USUAL = {
    "speed": {"343": "Sound in air", "1480": "Sound in water"},
    "raw": {name: RAW_TYPES[name] for name in ("cf32_le", "ci16_le", "cu8", "ci8", "rf32_le", "ri16_le")},
}


def remedied(message: str) -> list[Any]:
    """The sentence, and a button for each of its remedies."""
    return [for_the_page(message), " ", *map(_button, Message(message).remedies)]


def _button(remedy: Remedy) -> Component:
    key = key_of(remedy.setting)
    if not remedy.value:
        return button(f"{remedy_label(remedy)}…", "reveal", key)
    return button(remedy_label(remedy), "answer", f"{key}={with_units({key: remedy.value})[key]}")


def asked(problem: InputError, values: Values, sound: bool) -> Component:
    if not isinstance(problem, Question):
        return banner("bad", "This cannot be analysed yet.", remedied(problem.message))
    setting = problem.choice
    options = list((_USUAL.get(setting) or problem.options or {}).items())[:_OFFERED_ANSWERS]
    answers = [button(text, "answer", f"{key_of(setting)}={value}") for value, text in options]
    answers += [button("Another…", "reveal", key_of(setting))] * (len(options) < len(problem.options or ()))
    typed = [] if problem.options and setting not in _ALSO else [setting, *_ALSO.get(setting, ())]
    boxes = [_box(name, values, sound) for name in typed if isinstance(SETTINGS[name], Text)]
    others = [_button(one) for one in problem.text.remedies if one.value or one.setting not in typed]
    others += [button("Load a table of sensors", "loadTable")] * ("sensors" in typed)
    hint = html.Span("Or drag across the spectrum.") if setting == "band" else None
    ways = html.Div([*boxes, *answers, *others, hint], className="answers")
    return html.Div([html.Strong(for_the_page(problem.text)), ways], className="banner fair question")


def _box(name: str, values: Values, sound: bool) -> Component:
    """A second box for the same setting. Microphones' lengths are in metres unless a unit is typed."""
    parameter = SETTINGS[name]
    assert isinstance(parameter, Text)
    kind = "ask" if name not in LENGTHS else "askMetres" if sound else "askLength"
    label = parameter.label.replace("λ or m", "m or λ") if sound else parameter.label
    box = dcc.Input(
        values.get(parameter.key, ""),
        id={"kind": kind, "key": parameter.key},
        debounce=True,
        placeholder=parameter.example,
    )
    return field(label, box, id=f"ask-{parameter.key}")
