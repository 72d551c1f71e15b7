from typing import Any

import dash
from dash import dcc, html
from dash.development.base_component import Component

dash.register_page(__name__, title="pcdoa: no such page")


def layout(**_: Any) -> Component:
    return html.Div(
        [html.H1("There is no such page"), dcc.Link("Go to the home page", href=dash.get_relative_path("/"))],
        className="home",
    )
