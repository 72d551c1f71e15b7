"""The card with the picture of the fleet, and the switch between its plain and its detailed form."""

from typing import Any

from dash import ClientsideFunction, Input, clientside_callback
from dash.development.base_component import Component

from pcdoa.model.parameters import Choice
from pcdoa.model.simulation import Simulation
from pcdoa.plots.scene import scene_figure
from pcdoa.plots.style import Figure
from pcdoa.plots.waves import waves_figure
from pcdoa.web.controls import button
from pcdoa.web.page import plot
from pcdoa.web.state import PARAMETERS, Values

clientside_callback(ClientsideFunction("layout", "showSwitch"), Input("rest", "data"), prevent_initial_call=True)


def picture_card(id: str, values: Values, caption: str = "", className: str = "", over: Any = None) -> Component:
    """A plot's card, as ``plot`` makes it, with the switch set as ``values`` have it."""
    choice = PARAMETERS["picture"]
    assert isinstance(choice, Choice)
    state = {"aria-checked": "true" if values["picture"] else "false"}
    # A button, since Dash's checklist nests one control in another, which a screen reader cannot follow.
    switch = button(choice.options["details"], "switchPicture", id="picture-switch", role="switch", **state)
    return plot(id, "Waves arriving at the fleet", caption, f"picture {className}", tools=[switch], over=over)


def picture(data: Simulation, values: Values, metres: float | None = None) -> Figure:
    """The figure that the switch asks for. ``metres`` is the wavelength, where there is one."""
    return (scene_figure if values["picture"] else waves_figure)(data, metres)
