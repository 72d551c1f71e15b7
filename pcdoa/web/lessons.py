"""Guided lessons, read from lessons.toml. Each step sets a real page's controls; assets/lesson.js runs it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

from dash import html
from dash.development.base_component import Component

from pcdoa.model.parameters import Number
from pcdoa.web.controls import button, data, named
from pcdoa.web.state import DEFAULTS, PARAMETERS, last, link


@dataclass(frozen=True)
class Step:
    """The reader predicts, then moves the slider ``move`` to ``to``. ``checks`` back ``outcome`` in the tests."""

    page: str
    values: dict[str, Any]
    question: str
    options: list[str]
    answer: int
    move: str
    to: float
    outcome: str
    checks: list[dict[str, Any]]


@dataclass(frozen=True)
class Lesson:
    name: str
    title: str
    summary: str
    steps: list[Step]

    def link(self, index: int = 0) -> str:
        step = self.steps[index]
        return link(step.page, DEFAULTS | step.values, lesson=self.name, step=index + 1)


LESSONS = [
    Lesson(name, entry["title"], entry["summary"], [Step(**step) for step in entry["steps"]])
    for name, entry in tomllib.loads(resources.files(__package__).joinpath("lessons.toml").read_text("utf-8")).items()
]


def lesson_panel(path: str, query: Mapping[str, Any]) -> tuple[Component | None, dict[str, Any] | None]:
    """The panel for the step that the address names, and what the browser needs to run it."""
    everything = [(lesson, index) for lesson in LESSONS for index in range(len(lesson.steps))]
    for place, (lesson, index) in enumerate(everything):
        step = lesson.steps[index]
        if (last(query, "lesson"), last(query, "step"), path) == (lesson.name, str(index + 1), step.page):
            onward = html.A("Finish", href="/", className="button primary")
            for following, at in everything[place + 1 : place + 2]:
                onward = html.A(
                    "Next step" if at else "Next lesson", href=following.link(at), className="button primary"
                )
            run = {"name": lesson.name, "step": index + 1, "move": step.move, "to": step.to, "answer": step.answer}
            return _panel(lesson, index, onward), run | {
                "values": step.values,
                "from": (DEFAULTS | step.values)[step.move],
            }
    return None, None


def _panel(lesson: Lesson, index: int, onward: Component) -> Component:
    step, slider = lesson.steps[index], PARAMETERS[lesson.steps[index].move]
    assert isinstance(slider, Number)
    heading = f"Lesson {LESSONS.index(lesson) + 1}, step {index + 1} of {len(lesson.steps)}: {lesson.title}"
    target = f"{step.to:g}{'' if slider.unit == '°' else ' '}{slider.unit}".strip()
    guesses = [button(text, "predict", str(number)) for number, text in enumerate(step.options)]
    return html.Section(
        [
            html.Div(
                [
                    html.H2(heading),
                    html.Span("Simulated data", className="tag"),
                    html.A("Leave", href=step.page, className="follows"),
                ],
                className="card-head",
            ),
            html.P(step.question, className="question"),
            html.P([html.B("Your prediction: "), *guesses], className="predict"),
            html.P(
                [
                    "Now drag ",
                    html.B(f"{slider.label} {slider.symbol}".strip()),
                    f" to {target}. ",
                    button("Move it for me", "moveForMe"),
                ],
                className="move",
            ),
            html.P(
                [html.B(id="lesson-mark"), f" At {target}: ", step.outcome, " ", onward],
                className="outcome",
                role="status",
            ),
        ],
        id="lesson",
        className="card",
        **named("Lesson"),
        **data(stage="predict"),
    )
