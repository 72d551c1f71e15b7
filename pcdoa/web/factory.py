"""Builds the Dash app."""

import sys
from pathlib import Path

import dash
import flask
from dash import ClientsideFunction, Input, Output, html
from dash.development.base_component import Component
from threadpoolctl import threadpool_limits

from pcdoa import __version__
from pcdoa.web.cache import Cache
from pcdoa.web.controls import button, named
from pcdoa.web.lanes import add_lanes
from pcdoa.web.page import ROUTES
from pcdoa.web.security import guard
from pcdoa.web.settings import Settings
from pcdoa.web.uploads import issue_owner

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries pages and assets inside the package; a checkout has them beside it.
_HOME = _PACKAGE if (_PACKAGE / "pages").is_dir() else _PACKAGE.parent

_INDEX = """<!DOCTYPE html>
<html lang="en"><head>{%metas%}<title>{%title%}</title><link rel="icon" href="/assets/icon.svg">{%css%}</head>
<body><noscript>The dashboard needs JavaScript.</noscript>
{%app_entry%}<div>{%config%}{%scripts%}{%renderer%}</div></body></html>"""


def create_app(settings: Settings) -> dash.Dash:
    threadpool_limits(1)  # the workers already fill the cores
    sys.setswitchinterval(0.0005)  # a slider's thread must get the interpreter back from a sweep's at once
    server = flask.Flask("pcdoa")
    server.config["COMPRESS_LEVEL"] = 2
    app = dash.Dash(
        "pcdoa",
        server=server,  # type: ignore[arg-type]
        use_pages=True,
        pages_folder=str(_HOME / "pages"),
        assets_folder=str(_HOME / "assets"),
        include_pages_meta=False,
        index_string=_INDEX,
        title="pcdoa",
        update_title=None,
        compress=True,
        eager_loading=True,
        suppress_callback_exceptions=True,
        shared_storage=None,
        enable_mcp=False,
    )
    app.layout = _shell()
    # Dash runs a callback for a page that has just appeared only if it has an output there.
    app.clientside_callback(ClientsideFunction("pcdoa", "start"), Output("notice", "lang"), Input("boot", "data"))
    add_lanes(server, Cache(settings, [*_PACKAGE.rglob("*.py"), *(_HOME / "pages").glob("*.py")]), settings)
    server.add_url_rule("/healthz", "healthz", lambda: {"status": "ok", "version": __version__})
    server.after_request(issue_owner)
    guard(app)
    return app


def _shell() -> Component:
    links = html.Nav(
        [html.A(title, href=path, className="follows") for path, title in ROUTES.items()], **named("Pages")
    )
    brand = html.A([html.Img(src="/assets/icon.svg", alt=""), "pcdoa"], href="/", className="brand follows")
    modes = [button("Dark", "toggle", "dark", id="dark"), button("Projector", "toggle", "projector", id="projector")]
    header = html.Header([brand, links, html.Div(modes, className="modes")])
    return html.Div([header, html.Main(dash.page_container)])
