"""Builds the Dash app."""

import gc
import sys
from pathlib import Path

import dash
import flask
from dash import dcc, html
from dash.development.base_component import Component
from threadpoolctl import threadpool_limits

from pcdoa import __version__
from pcdoa.web import exports  # noqa: F401  (its callbacks serve every page)
from pcdoa.web.cache import cache
from pcdoa.web.controls import button, named
from pcdoa.web.security import guard
from pcdoa.web.settings import Settings
from pcdoa.web.uploads import issue_owner
from pcdoa.web.views import explain

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries pages and assets inside the package; a checkout has them beside it.
_HOME = _PACKAGE if (_PACKAGE / "pages").is_dir() else _PACKAGE.parent

_INDEX = """<!DOCTYPE html>
<html lang="en"><head>{%metas%}<title>{%title%}</title><link rel="icon" href="ICON">{%css%}</head>
<body><noscript>The dashboard needs JavaScript.</noscript>
{%app_entry%}<div>{%config%}{%scripts%}{%renderer%}</div></body></html>"""


def create_app(settings: Settings) -> dash.Dash:
    threadpool_limits(1)  # the workers already fill the cores
    sys.setswitchinterval(0.0005)  # a slider's thread must get the interpreter back from a study's at once
    server = flask.Flask("pcdoa")
    server.config.update(COMPRESS_LEVEL=2, PCDOA=settings)
    app = dash.Dash(
        "pcdoa",
        server=server,  # type: ignore[arg-type]
        use_pages=True,
        pages_folder=str(_HOME / "pages"),
        assets_folder=str(_HOME / "assets"),
        include_pages_meta=False,
        title="pcdoa",
        update_title=None,
        compress=True,
        suppress_callback_exceptions=True,
        on_error=explain,
        shared_storage=None,
        enable_mcp=False,
    )
    app.index_string = _INDEX.replace("ICON", app.get_asset_url("icon.svg"))
    app.layout = _shell()
    cache.init_app(server, settings, [*_PACKAGE.rglob("*.py"), *(_HOME / "pages").glob("*.py")])
    for prefix in {"/", app.config.routes_pathname_prefix}:
        server.add_url_rule(f"{prefix}healthz", f"healthz{prefix}", lambda: {"status": "ok", "version": __version__})
    server.after_request(issue_owner)
    guard(app)
    gc.freeze()  # or a full collection walks all that was imported, in the middle of a slider's step
    return app


def _shell() -> Component:
    links = [
        dcc.Link(page["name"], href=page["relative_path"], id={"link": page["relative_path"]})
        for page in dash.page_registry.values()
        if not page["module"].endswith("not_found_404")
    ]
    brand = html.Span([html.Img(src=dash.get_asset_url("icon.svg"), alt=""), "pcdoa"], className="brand")
    modes = [button("Dark", "toggle", "dark", id="dark"), button("Projector", "toggle", "projector", id="projector")]
    header = html.Header([brand, html.Nav(links, **named("Pages")), html.Div(modes, className="modes")])
    return html.Div([header, html.Main(dash.page_container), dcc.Store(id="plot-to-save"), dcc.Download(id="download")])
