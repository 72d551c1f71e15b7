"""Guided lessons, read from lessons.toml. A step shows one plot and one slider of a real page."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

from dash import ALL, Input, Output, State, callback, dcc, get_relative_path, html, no_update
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from pcdoa.model.parameters import Number
from pcdoa.web.controls import button, named
from pcdoa.web.measures import quoted
from pcdoa.web.state import DEFAULTS, PARAMETERS, Values, checked, last, query_of
from pcdoa.web.studies import progress_of

_STUDIED = ("curve", "map", "limits")  # the plots that a study draws


@dataclass(frozen=True)
class Step:
    """The reader predicts, then moves the slider ``move`` to ``to``. ``checks`` back ``outcome`` in the tests."""

    page: str
    plot: str
    values: dict[str, Any]
    question: str
    options: list[str]
    answer: int
    move: str
    to: float
    outcome: str
    checks: list[dict[str, Any]]

    @property
    def studied(self) -> bool:
        return self.plot in _STUDIED

    @property
    def start(self) -> float:
        return float((DEFAULTS | self.values)[self.move])

    @property
    def slider(self) -> Number:
        """It runs only from the start to the target, as the outcome holds there and no further."""
        parameter = PARAMETERS[self.move]
        assert isinstance(parameter, Number)
        low, high = sorted((self.start, self.to))
        return replace(parameter, low=low, high=high, endless=False)

    def words(self, value: float) -> str:
        unit = self.slider.unit
        return f"{value:,.9g}{'' if unit == '°' else ' '}{unit}".strip()

    def reached(self, values: Values) -> bool:
        return math.isclose(values[self.move], self.to)


@dataclass(frozen=True)
class Lesson:
    name: str
    title: str
    summary: str
    steps: list[Step]


@dataclass(frozen=True)
class Place:
    """A step's place among the lessons."""

    lesson: Lesson
    index: int

    @property
    def step(self) -> Step:
        return self.lesson.steps[self.index]

    @property
    def query(self) -> str:
        return query_of(DEFAULTS | self.step.values, lesson=self.lesson.name, step=self.index + 1)

    @property
    def href(self) -> str:
        return get_relative_path(self.step.page) + self.query

    def script(self) -> dict[str, Any]:
        """What the browser needs: the keys for the address, and the move."""
        return {
            "keys": {"lesson": self.lesson.name, "step": self.index + 1},
            "move": self.step.move,
            "to": self.step.to,
        }


LESSONS = [
    Lesson(name, entry["title"], entry["summary"], [Step(**step) for step in entry["steps"]])
    for name, entry in tomllib.loads(resources.files(__package__).joinpath("lessons.toml").read_text("utf-8")).items()
]
PLACES = [Place(lesson, index) for lesson in LESSONS for index in range(len(lesson.steps))]


def place_in_lessons(path: str, query: Mapping[str, Any]) -> Place | None:
    asked = last(query, "lesson"), last(query, "step"), path
    return next((one for one in PLACES if (one.lesson.name, str(one.index + 1), one.step.page) == asked), None)


def lesson_card(place: Place, slider: Component) -> Component:
    lesson, step, number = place.lesson, place.step, PLACES.index(place)
    home = get_relative_path("/")
    target = step.words(step.to)
    onward = dcc.Link("Finish", href=home, className="button primary onward")
    for following in PLACES[number + 1 : number + 2]:
        onward.children, onward.href = "Next step" if following.index else "Next lesson", following.href  # type: ignore[attr-defined]
    ways = [
        dcc.Link("Back", href=PLACES[number - 1].href if number else home, className="button"),
        onward,
        dcc.Link("Explore freely", href=get_relative_path(step.page) + query_of(DEFAULTS | step.values)),
    ]
    heading = f"Lesson {LESSONS.index(lesson) + 1}, step {place.index + 1} of {len(lesson.steps)}"
    return html.Section(
        [
            html.P([heading, " ", html.Span("Simulated data", className="tag")], className="where"),
            html.H2(lesson.title),
            html.P(step.question, className="question"),
            html.Div(
                [button(text, "predict", id={"guess": n}) for n, text in enumerate(step.options)], className="predict"
            ),
            html.P(id="guess-text"),
            html.Div(
                [html.P([f"Now drag the slider to {target}. ", button("Move it for me", "moveForMe")]), slider],
                className="move",
            ),
            html.P("Waiting for the trials…", className="waiting"),
            html.P([html.B(id="lesson-mark"), html.Span(id="lesson-outcome")], className="outcome", role="status"),
            html.Div(ways, className="ways"),
            dcc.Store(id="lesson-place", data=number),
        ],
        id="lesson",
        className="predicting",
        **named("Lesson"),
    )


@callback(
    Output("lesson", "className"),
    Output("guess-text", "children"),
    Output("lesson-mark", "children"),
    Output("lesson-outcome", "children"),
    Input({"guess": ALL}, "n_clicks"),
    Input("rest", "data"),
    Input("tallies", "data", allow_optional=True),
    State("lesson-place", "data"),
    State("lesson", "className"),
    prevent_initial_call=True,
)
def follow(clicks: list[int | None], rest: Values, tallies: Any, number: int, stage: str) -> tuple[Any, ...]:
    """A step goes from predicting through moving and waiting to explained. Its outcome quotes what is drawn."""
    guess, step, values = next((n for n, count in enumerate(clicks) if count), None), PLACES[number].step, checked(rest)
    if guess is None:
        raise PreventUpdate
    said = f"Your prediction: {step.options[guess]}."
    if not step.reached(values):
        return ("moving", said, "", "") if stage != "moving" else (no_update,) * 4
    progress = progress_of(step.page.strip("/"), tallies) if step.studied else None
    if step.studied and not (progress and progress.values == values and _all_done(tallies)):
        return "waiting", said, "", ""
    outcome = quoted(step.outcome, values, progress)
    mark = "As you predicted." if guess == step.answer else "Not what you predicted."
    return "explained", said, mark, f" At {step.words(values[step.move])}: {outcome}"


def _all_done(tallies: dict[str, Any]) -> bool:
    """Whether the present curves are finished, and the pinned ones that the outcome sets them beside."""
    pinned = tallies.get("pinned")
    return bool(tallies.get("done") and isinstance(pinned, dict) and pinned.get("done"))
