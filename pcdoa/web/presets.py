"""Links that open the paper's presets on the live pages."""

from dash import dcc, get_relative_path, html
from dash.development.base_component import Component

from pcdoa.experiments.presets import PAPER_TRIALS, PRESETS, Preset
from pcdoa.model.parameters import values_of
from pcdoa.web.state import DEFAULTS, Values, query_of


def preset_links(refresh: bool = False) -> Component:
    """``refresh`` is for a page that they lead to: Dash ignores a link to the address that it last opened."""
    items = []
    for preset in PRESETS.values():
        path, values = preset_view(preset)
        href = get_relative_path(path) + query_of(values) + "#card-proposition" * (preset.kind == "proposition")
        items.append(html.Li(dcc.Link(preset.title, href=href, title=preset.caption, refresh=refresh)))
    return html.Ul(items, className="presets")


def preset_view(preset: Preset) -> tuple[str, Values]:
    """The page and the values that show a preset."""
    values = DEFAULTS | values_of(preset.scene)
    if not preset.methods:
        return "/orthogonality", values
    values |= {"methods": ",".join(preset.methods), "grid": preset.grid}
    return "/estimation", values | ({"trials": PAPER_TRIALS, "over": preset.key} if preset.kind == "sweep" else {})
