"""The card with the picture of the fleet, and the switch between its plain and its detailed form."""

from typing import Any

from dash import dcc
from dash.development.base_component import Component

from pcdoa.model.parameters import Choice
from pcdoa.model.simulation import Simulation
from pcdoa.plots.scene import scene_figure
from pcdoa.plots.style import Figure
from pcdoa.plots.waves import waves_figure
from pcdoa.web.page import plot
from pcdoa.web.state import PARAMETERS, Values, names_in


def picture_card(id: str, values: Values, caption: str = "", className: str = "", over: Any = None) -> Component:
    """A plot's card, as ``plot`` makes it, with the switch set as ``values`` have it."""
    choice = PARAMETERS["picture"]
    assert isinstance(choice, Choice)
    switch = dcc.Checklist(
        dict(choice.options), names_in(values["picture"]), id={"kind": "many", "key": "picture"}, className="switch"
    )
    return plot(id, "Waves arriving at the fleet", caption, f"picture {className}", tools=[switch], over=over)


def picture(data: Simulation, values: Values, metres: float | None = None) -> Figure:
    """The figure that the switch asks for. ``metres`` is the wavelength, where there is one."""
    return (scene_figure if values["picture"] else waves_figure)(data, metres)
