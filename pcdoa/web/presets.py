"""Links that open the paper's presets on the live pages."""

from dash import html
from dash.development.base_component import Component

from pcdoa.experiments.presets import PAPER_TRIALS, PRESETS, Preset
from pcdoa.model.parameters import values_of
from pcdoa.web.state import link


def preset_links() -> Component:
    items = [html.Li(html.A(one.title, href=preset_link(one), title=one.caption)) for one in PRESETS.values()]
    return html.Ul(items, className="presets")


def preset_link(preset: Preset) -> str:
    values = values_of(preset.scene)
    if not preset.methods:
        return link("/orthogonality", values) + "#card-proposition" * (preset.kind == "proposition")
    values |= {"methods": ",".join(preset.methods), "grid": preset.grid}
    if preset.kind == "sweep":
        return link("/estimation", values | {"trials": PAPER_TRIALS}) + f"#card-{preset.key}"
    return link("/estimation", values)
