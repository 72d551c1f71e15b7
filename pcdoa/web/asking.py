"""A file's question, refusal or warning, with the means to answer it beside it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dash import dcc, html
from dash.development.base_component import Component

from pcdoa.io import Question
from pcdoa.io.choices import LENGTHS, RAW_TYPES
from pcdoa.io.precedence import MisfitError
from pcdoa.io.remedies import for_the_page, remedy_label
from pcdoa.io.steps.matching import ChannelsQuestion
from pcdoa.model.checks import Array, InputError
from pcdoa.model.findings import UNKNOWN_SPEED
from pcdoa.model.messages import Message, Remedy
from pcdoa.web import controls, forms
from pcdoa.web.controls import button
from pcdoa.web.files import SETTINGS, key_of, told, with_units
from pcdoa.web.state import Text, Values

_OFFERED_ANSWERS = 16
_OF_THE_ARRAY = ("spacing", "sensors", "pick")
_ALSO = {"band": ("frequency",)}
_USUAL = {
    "speed": {"343": "Sound in air", "1480": "Sound in water"},
    "raw": {name: RAW_TYPES[name] for name in ("cf32_le", "ci16_le", "cu8", "ci8", "rf32_le", "ri16_le")},
}


@dataclass(frozen=True)
class Known:
    """What a question's boxes can draw on.

    Attributes
    ----------
    sound
        Whether the samples are real, so that a bare length is in metres.
    sensors
        How many channels are in use, or 0 if that is unknown.
    levels_db
        Of each of the file's channels, if they are few.
    bands
        Labels for the bands that could answer a question about one.
    mistakes
        What is wrong with each setting that could not be read.
    tells_speed
        Whether the wave's speed can be left to the data.
    """

    sound: bool = False
    sensors: int = 0
    levels_db: Array | None = None
    bands: Mapping[str, str] = field(default_factory=dict)
    mistakes: Mapping[str, str] = field(default_factory=dict)
    tells_speed: bool = False


def remedied(message: str) -> list[Any]:
    """The sentence, and a button for each of its remedies."""
    return [for_the_page(message), " ", *map(_button, Message(message).remedies)]


def _button(remedy: Remedy) -> Component:
    key = key_of(remedy.setting)
    if not remedy.value:
        return button(f"{remedy_label(remedy)}…", "reveal", key)
    return button(remedy_label(remedy), "answer", f"{key}={with_units({key: remedy.value})[key]}")


def asked(problem: InputError | None, values: Values, known: Known) -> Component:
    """A question with its boxes, or a refusal with those of all that was said. A mistake stands beside its own."""
    if isinstance(problem, MisfitError) and values.get("sensors"):
        wrong = {"sensors": for_the_page(problem.message), **known.mistakes}
        return _question("Where do the sensors stand?", _array(values, known, wrong, []), _OF_THE_ARRAY, values, known)
    if isinstance(problem, Question):
        ways, boxed = _ways(problem, values, known)
        return _question(for_the_page(problem.text), ways, boxed, values, known)
    if known.mistakes:
        headline, said, names = "A setting could not be read.", None, list(known.mistakes)
    else:
        assert problem is not None
        headline, said, names = "This cannot be analysed yet.", html.P(remedied(problem.message)), list(told(values))
    return html.Div([html.Strong(headline), said, _boxes(names, values, known)], className="banner bad question")


def box(name: str, values: Values, known: Known) -> Component:
    """A second box for the same setting. Microphones' lengths are in metres unless a unit is typed."""
    parameter = SETTINGS[name]
    assert isinstance(parameter, Text)
    kind = "ask" if name not in LENGTHS else "askMetres" if known.sound else "askLength"
    label = parameter.label.replace("λ or m", "m or λ") if known.sound else parameter.label
    typed = dcc.Input(
        values.get(parameter.key, ""),
        id={"kind": kind, "key": parameter.key},
        debounce=True,
        placeholder="such as 2 kHz" if known.sound and name == "frequency" else parameter.example,
    )
    return controls.field(label, typed, forms.mistake(known.mistakes.get(name)), id=f"ask-{parameter.key}")


def answers(setting: str, options: Mapping[str, str]) -> list[Component]:
    """A button for each value, under its label."""
    return [button(text, "answer", f"{key_of(setting)}={value}") for value, text in options.items()]


def _question(text: str, ways: list[Any], boxed: Iterable[str], values: Values, known: Known) -> Component:
    """With a box for any mistake in a setting that is not ``boxed`` among the ``ways`` to answer."""
    others = _boxes([name for name in known.mistakes if name not in boxed], values, known)
    return html.Div([html.Strong(text), *ways, others], className="banner fair question")


def _boxes(names: list[str], values: Values, known: Known) -> Component | None:
    """A menu has no box, so a mistake in one gets a button."""
    parts: list[Any] = [box(name, values, known) for name in names if isinstance(SETTINGS[name], Text)]
    for name in names:
        if name in known.mistakes and not isinstance(SETTINGS[name], Text):
            parts += [forms.mistake(known.mistakes[name]), *answers(name, {"": "Take it back"})]
    return html.Div(parts, className="answers") if parts else None


def _ways(question: Question, values: Values, known: Known) -> tuple[list[Any], Iterable[str]]:
    """The means to answer, and the settings that have a box among them."""
    setting = question.choice
    usual = known.bands if setting == "band" else _USUAL.get(setting) or question.options
    if known.tells_speed:
        usual = {**usual, UNKNOWN_SPEED: "Unknown: find it from the data"}
    ready = answers(setting, dict(list(usual.items())[:_OFFERED_ANSWERS]))
    if isinstance(question, ChannelsQuestion):
        return [_channels(question, values, known)], ["pick"]
    typed = [] if question.options else [setting, *_ALSO.get(setting, ())]
    boxed = _OF_THE_ARRAY if setting == "spacing" else [name for name in typed if isinstance(SETTINGS[name], Text)]
    others = [_button(one) for one in question.text.remedies if one.value or one.setting not in boxed]
    if setting == "spacing":
        return _array(values, known, known.mistakes, ready, others), boxed
    ready += [button("Another…", "reveal", key_of(setting))] * (len(ready) < len(question.options))
    if setting == "sensors" and not question.options:
        ready.append(button("Load a table of sensors", "loadTable"))
    hint = html.Span("Or drag across the spectrum.") if setting == "band" else None
    boxes = [box(name, values, known) for name in boxed]
    return [html.Div([*boxes, *ready, *others, hint], className="answers")], boxed


def _array(
    values: Values, known: Known, wrong: Mapping[str, str], spacings: list[Component], others: Iterable[Component] = ()
) -> list[Any]:
    """A line and a ring side by side, and under them a table and a choice of channels."""
    shapes = [
        forms.line_form(values, known.sensors, known.sound, spacings, wrong.get("spacing")),
        forms.ring_form(values, known.sensors, wrong.get("sensors")),
    ]
    chooser = [
        html.Summary("Only some of the channels are sensors"),
        forms.channels_form(values, known.levels_db, [], wrong.get("pick")),
    ]
    return [
        html.Div(shapes, className="shapes"),
        html.Div(["Any other shape:", button("Load a table of sensors", "loadTable"), *others], className="answers"),
        html.Details(chooser, open="pick" in wrong),
    ]


def _channels(question: ChannelsQuestion, values: Values, known: Known) -> Component:
    """Ready answers that hold a silent channel are left out, unless all do."""
    silent = set() if known.levels_db is None else set(map(str, np.flatnonzero(~(known.levels_db > forms.SILENT_DB))))
    heard = {pick: text for pick, text in question.options.items() if not silent & set(pick.split(","))}
    ready = answers("pick", heard or question.options)
    if question.channels % question.wanted == 0:
        like = f"All: {question.channels // question.wanted} such arrays"
        ready += answers("subarray_size", {str(question.wanted): like})
    return forms.channels_form(values, known.levels_db, ready, known.mistakes.get("pick"))
