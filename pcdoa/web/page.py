"""The frame that pages are built from.

Three stores carry the controls' values to a page's callbacks. ``live`` follows a drag as fast as the verdict comes
back, ``rest`` follows once the controls are still, and writing ``{key: value}`` to ``change`` moves them.
"""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import dash
from dash import Input, State, callback, dcc, html, set_props
from dash.development.base_component import Component

from pcdoa.model.parameters import Number
from pcdoa.plots.style import plain
from pcdoa.web.controls import button, control, data, named, specification
from pcdoa.web.lessons import lesson_card, place_in_lessons
from pcdoa.web.state import DEFAULTS, MAIN_KEYS, PARAMETERS, Values, checked, from_query, page_name

# assets/plots.js answers a double-click.
_GRAPH: Any = {"displayModeBar": False, "showSendToCloud": False, "showTips": False, "doubleClick": False}
_BLANK = {"data": [], "layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}}}


def plot(id: str, title: str, caption: str = "", className: str = "", tools: Any = None, over: Any = None) -> Component:
    """A card with a ``dcc.Graph`` of this id. ``tools`` stand above the graph, and ``over`` lies on it.

    The shapes of a ``dragged`` one can be moved.
    """
    saves = [button(kind, "savePlot", id, title=f"Save “{title}” as {kind}") for kind in ("SVG", "PNG", "CSV")]
    graph = dcc.Graph(
        id=id, figure=_BLANK, config=_GRAPH | {"edits": {"shapePosition": "dragged" in className}}, responsive=True
    )
    return html.Section(
        [
            html.Div([html.H2(title), html.Div(saves, className="saves")], className="card-head"),
            html.Div(tools, className="tools") if tools is not None else None,
            html.Div(html.Div([graph, over], className="sheet"), className="canvas"),
            html.P(caption, className="caption") if caption else None,
        ],
        id=f"card-{id}",
        className=f"card plot {className}",
        **named(title),
    )


def fold(title: str, *children: Any, **more: Any) -> Component:
    return html.Details([html.Summary(title), *children], **more)


def late_fold(id: str, title: str, *children: Any, **more: Any) -> Component:
    """Its parts wait as data until it is opened, since every component on a page slows each step of a slider."""
    parts = dcc.Store(id=f"{id}-parts", data=plain(children)), html.Div(id=id)
    return fold(title, *parts, id=f"{id}-fold", **data(late=id), **more)


def verdict_place(page: str) -> Component:
    """Holds the output ``<page>-verdict``."""
    return html.Div(html.Div(id=f"{page}-verdict"), id="verdict", role="status")


def snippet_fold(page: str) -> Component:
    """Holds the output ``<page>-snippet``."""
    code = html.Pre(html.Code(id=f"{page}-snippet"), id="snippet", tabIndex=0)
    return fold("Python for this view", code, button("Copy the code", "copyCode"), className="card")


def stores(
    values: Values, stated: Sequence[str], notices: Sequence[str], bare: bool = False, **more: Any
) -> list[Component]:
    """The values, and the place for a sentence on bad input. The address names the keys that are ``stated``."""
    page = {
        "visit": secrets.token_hex(4),
        "values": values,
        "stated": [*MAIN_KEYS, *stated],
        "bare": bare,
        "shared": list(PARAMETERS),
        "openings": {one["relative_path"]: one.get("options", {}) for one in dash.page_registry.values()},
        "specs": {key: specification(one) for key, one in PARAMETERS.items() if isinstance(one, Number)},
    }
    return [
        dcc.Store(id="page", data=page | more),
        dcc.Store(id="live", data=values),
        dcc.Store(id="rest", data=values),
        dcc.Store(id="change"),
        html.Div(" ".join(notices), id="notice", role="alert"),
    ]


def workspace(title: str, panel: list[Any], content: list[Any], className: str = "") -> Component:
    return html.Div(
        [
            html.H1(title, className="unseen"),
            html.Section(panel, className="panel", **named("Controls")),
            html.Div(content, className="content"),
        ],
        className=f"workspace {className}",
    )


class Visit:
    """One opening of a page: the values that its address asks for, and the parts that are built from them.

    The page's ``register_page`` may name a ``scene`` and ``options`` for a bare address. The options also apply when
    a reader arrives by the navigation without having set them.
    """

    def __init__(self, module: str, query: Mapping[str, Any]):
        self.entry = dash.page_registry[module]
        self.name, self.bare = page_name(module), not query
        opening = self.entry.get("scene", {}) | self.entry.get("options", {})
        self.lesson = place_in_lessons(self.entry["path"], query)
        # A step opens at its start whatever the address says, since its question describes that.
        asked = self.lesson.step.values if self.lesson else query or opening
        self.values, self.notices = from_query(asked)
        self.stated = [key for key in asked if key in PARAMETERS]
        self.start = DEFAULTS | opening

    def controls(self, *keys: str) -> list[Component]:
        return [control(PARAMETERS[key], self.values[key]) for key in keys]

    def stores(self) -> list[Component]:
        more: dict[str, Any] = {"start": self.start}
        if self.lesson:
            slider = self.lesson.step.slider
            more |= {"lesson": self.lesson.script(), "specs": {slider.key: specification(slider)}}
        return stores(self.values, self.stated, self.notices, self.bare, **more)

    def layout(
        self,
        lead: str,
        shown: Sequence[str],
        cards: Sequence[Component],
        folded: Sequence[str] = (),
        theory: str = "",
        extra: Any = None,
        snippet: bool = False,
    ) -> Component:
        """Controls beside a verdict and plots. In a lesson, only the step's one slider and one plot are in sight."""
        title, verdict = self.entry["name"], verdict_place(self.name)
        tag, code = html.Span("Simulated data", className="tag"), snippet_fold(self.name) if snippet else None
        if self.lesson:
            step = self.lesson.step
            shown = [f"card-{step.plot}"] + ["study"] * step.studied  # a hidden study does not run
            for card in cards:
                card.hidden = getattr(card, "id", None) not in shown  # type: ignore[attr-defined]
            content: list[Any] = [
                *self.stores(),
                verdict,
                html.Div(list(cards), className="cards"),
                html.Div(code, hidden=True),
            ]
            slider = control(step.slider, step.start)
            return workspace(title, [lesson_card(self.lesson, slider)], content, "in-lesson")
        actions = [
            button("Pin", "pin", id="pin", title="Keep the present curves as ghosts", **{"aria-pressed": "false"}),
            html.Button("New noise", id="new-noise"),
            button("Reset", "reset"),
            button("Copy link", "copyLink"),
            html.Button("Save scene", id="save-scene", title="Download this simulated scene as an .npz"),
        ]
        panel = [
            *self.controls(*shown),
            html.Div(actions, className="actions"),
            late_fold("more", "More settings", *self.controls(*folded)) if folded else None,
            extra,
        ]
        typeset = dcc.Markdown(theory, mathjax=True)  # which loads 2 MB of script
        content = [
            *self.stores(),
            html.P([lead, " ", tag], className="lead"),
            verdict,
            html.Div(list(cards), className="cards"),
            late_fold("theory", "The theory behind this page", typeset, className="card prose") if theory else None,
            code,
        ]
        return workspace(title, panel, content)


@callback(Input("new-noise", "n_clicks"), State("live", "data"), prevent_initial_call=True)
def new_noise(_: int, live: Values) -> None:
    set_props("change", {"data": {"seed": (checked(live)["seed"] + 1) % 10_000}})
