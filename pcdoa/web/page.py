"""What a page declares, and the frame that is built from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from pcdoa.experiments.plan import Plan
from pcdoa.experiments.streaming import Stream
from pcdoa.model.parameters import FIELDS, Number
from pcdoa.web.controls import button, control, named, specification
from pcdoa.web.lessons import lesson_panel
from pcdoa.web.state import DEFAULTS, MAIN_KEYS, PARAMETERS, Values, from_query

# An element's id to its content: a figure or a sentence for a plot, and children for anything else.
Paint = dict[str, Any]

ROUTES = {
    "/": "Home",
    "/geometry": "Geometry",
    "/orthogonality": "Orthogonality",
    "/estimation": "Estimation",
    "/resolution": "Resolution",
    "/data": "Your data",
}
PAGES: dict[str, "Page"] = {}


@dataclass(frozen=True)
class Study:
    """A page's Monte Carlo work: its plans, and how to draw them as they stream in."""

    plans: Callable[[Values], list[Plan]]
    draw: Callable[[Values, Stream], Paint]
    plots: tuple[str, ...]
    with_bounds: bool = False


@dataclass(frozen=True)
class Page:
    """``shown`` and ``folded`` are the keys of its controls. ``view`` draws what follows a slider at once."""

    name: str
    view: Callable[[Values], Paint]
    plots: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()
    folded: tuple[str, ...] = ()
    study: Study | None = None
    keys: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "keys", tuple(dict.fromkeys((*FIELDS, *self.shown, *self.folded))))
        PAGES[self.name] = self


def boot(name: str, values: Values, **more: Any) -> Component:
    """The store from which assets/main.js starts a page."""
    specifications = {
        key: specification(parameter) for key, parameter in PARAMETERS.items() if isinstance(parameter, Number)
    }
    data = {"page": name, "values": values, "defaults": DEFAULTS, "always": MAIN_KEYS, "specs": specifications}
    return dcc.Store(id="boot", data=data | more)


def plot(id: str, title: str, caption: str = "", className: str = "") -> Component:
    saves = [button(kind, "savePlot", kind, title=f"Save “{title}” as {kind}") for kind in ("SVG", "PNG", "CSV")]
    return html.Section(
        [
            html.Div([html.H2(title), html.Div(saves, className="saves")], className="card-head"),
            html.Div(className="legend-keys"),
            html.Div(
                [
                    html.Div(id=id, className="graph"),
                    html.P(className="instead"),
                ],
                className="canvas",
            ),
            html.P(caption, className="caption") if caption else None,
        ],
        id=f"card-{id}",
        className=f"card plot waiting {className}",
        **named(title),
    )


def fold(title: str, *children: Any, className: str = "") -> Component:
    return html.Details([html.Summary(title), *children], className=className)


def notices(sentences: Sequence[str]) -> Component:
    return html.Div(" ".join(sentences), id="notice", role="alert")


def progress_bar() -> Component:
    return html.Div(
        [
            html.Progress(id="progress", max="1", **named("Monte Carlo progress")),
            html.Span(id="progress-text"),
            button("Stop", "stop", id="stop"),
        ],
        className="progress wide",
    )


def snippet_fold() -> Component:
    code = html.Pre(id="snippet", tabIndex=0)
    return fold("Python for this view", code, button("Copy the code", "copyCode"), className="card")


def workspace(title: str, panel: list[Any], content: list[Any]) -> Component:
    return html.Div(
        [
            html.H1(title, className="unseen"),
            html.Section(panel, className="panel", **named("Controls")),
            html.Div(content, className="content"),
        ],
        className="workspace",
    )


def scene_layout(
    page: Page,
    query: Mapping[str, Any],
    lead: str,
    cards: Sequence[Component],
    theory: Sequence[str],
    extra: Any = None,
) -> Component:
    values, replaced = from_query(query)
    lesson, step = lesson_panel(f"/{page.name}", query)
    actions = [
        button("New noise", "newNoise"),
        button("Reset", "reset"),
        button("Copy link", "copyLink"),
        button("Save scene", "saveScene", title="Download this simulated scene as an .npz"),
    ]
    panel = [
        *(control(PARAMETERS[key]) for key in page.shown),
        html.Div(actions, className="actions"),
        fold("More settings", *(control(PARAMETERS[key]) for key in page.folded)),
        extra,
    ]
    content = [
        boot(page.name, values, lesson=step, study=page.study and page.study.plots),
        notices(replaced),
        lesson or html.P([lead, " ", html.Span("Simulated data", className="tag")], className="lead"),
        html.Div(id="verdict", role="status"),
        html.Div(list(cards), className="cards"),
        fold("The theory behind this page", *(html.P(paragraph) for paragraph in theory), className="card prose"),
        snippet_fold(),
    ]
    return workspace(ROUTES[f"/{page.name}"], panel, content)
