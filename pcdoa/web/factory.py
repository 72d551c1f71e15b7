"""Builds the Dash app."""

from pathlib import Path
from typing import Any

import dash
import flask
from dash import html
from dash.development.base_component import Component
from threadpoolctl import threadpool_limits

from pcdoa import __version__
from pcdoa.io.contents import MAX_FILE_BYTES
from pcdoa.web.cache import Cache
from pcdoa.web.controls import button
from pcdoa.web.lanes import connect, lane_stores
from pcdoa.web.page import ROUTES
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
    server = flask.Flask("pcdoa")
    server.config.update(MAX_CONTENT_LENGTH=MAX_FILE_BYTES * 3 // 2, COMPRESS_LEVEL=2)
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
    connect(app, Cache(settings, [*_PACKAGE.rglob("*.py"), *(_HOME / "pages").glob("*.py")]), settings)
    server.add_url_rule("/healthz", "healthz", lambda: {"status": "ok", "version": __version__})
    server.after_request(issue_owner)
    _guard(app)
    return app


def _shell() -> Component:
    named: dict[str, Any] = {"aria-label": "Pages"}
    links = html.Nav([html.A(title, href=path, className="follows") for path, title in ROUTES.items()], **named)
    brand = html.A([html.Img(src="/assets/icon.svg", alt=""), "pcdoa"], href="/", className="brand follows")
    modes = [button("Dark", "toggle", "dark", id="dark"), button("Projector", "toggle", "projector", id="projector")]
    header = html.Header([brand, links, html.Div(modes, className="modes")])
    return html.Div([header, html.Main(dash.page_container), *lane_stores()])


def _guard(app: dash.Dash) -> None:
    @app.server.before_request
    def only_our_callbacks() -> None:
        """Dash would answer a malformed callback with a traceback, and would inflate a compressed one."""
        if flask.request.method == "POST":
            body = flask.request.get_json(silent=True)
            callback = app.callback_map.get(str(body.get("output")), {}) if isinstance(body, dict) else {}
            if "callback" not in callback or "Content-Encoding" in flask.request.headers:
                flask.abort(400, "This is not a request that the dashboard makes.")

    @app.server.after_request
    def secure(response: flask.Response) -> flask.Response:
        scripts = " ".join(app.csp_hashes()) if response.mimetype == "text/html" else ""
        response.headers.update(
            {
                "Content-Security-Policy": (
                    f"default-src 'self'; script-src 'self' {scripts}; style-src 'self' 'unsafe-inline'; "
                    "img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; frame-ancestors 'none'"
                ),
                "X-Content-Type-Options": "nosniff",
                "X-Frame-Options": "DENY",
                "Referrer-Policy": "no-referrer",
            }
        )
        return response
