"""The subarrays, their errors, and what those do to the beam."""

from typing import Any

import dash
from dash import ClientsideFunction, Input, Output, callback, clientside_callback, dcc
from dash.development.base_component import Component
from scipy.constants import speed_of_light

from pcdoa.experiments.beams import Beams, beam_patterns, grating_deg, peaks_of
from pcdoa.experiments.takes import BEARINGS_DEG
from pcdoa.plots.beams import beam_figure
from pcdoa.plots.fleet import length_text, reach_of
from pcdoa.plots.spectra import FIELD, steady_span
from pcdoa.web import snippets
from pcdoa.web.controls import field
from pcdoa.web.page import Visit, plot
from pcdoa.web.picture import picture, picture_card
from pcdoa.web.state import ERROR_KEYS, FREQUENCY, MAIN_KEYS, Values, scene_of
from pcdoa.web.verdicts import banner, resolutions_text
from pcdoa.web.views import recorded, view

dash.register_page(__name__, name="Geometry", order=1, title="pcdoa: geometry", scene={"pos": 10, "ratio": 1})

THEORY = r"""
A **subarray** is a short row of sensors whose spacing is known. The **aperture** $D$ runs from the first subarray to
the last. A source at $\theta$ from **broadside**, which is square on to that axis, reaches position $x$ with the
phase

$$
\varphi(x) = 2\pi\,\frac{x}{\lambda}\sin\theta .
$$

A **beam** undoes that phase for a trial direction and adds the sensors up. Two sources get a peak each once their
phases drift a full turn apart across the aperture, which takes a separation of $\lambda/(D\cos\theta)$. Between
evenly spaced subarrays the phase can also wrap by whole turns, so the sharp peak repeats. The repeats are **grating
lobes**.

To undo the phases, the positions must be known. An error $\delta$ along the axis leaves
$2\pi\delta\sin\theta/\lambda$: little near broadside, and a lot away from it. An error across the axis leaves
$2\pi\delta\cos\theta/\lambda$, and a clock error leaves itself. Nearer than the **far-field distance** $2D^2/\lambda$
the wavefronts are curved, which leaves a phase too. Switch on **Show directions and errors**, and a dial under each
subarray shows what is left after steering at the first source. The beam is sharp while the dials point the same way.

An array can find itself. A **beacon** is a source whose bearing is known, so the phase that is left at each subarray
towards it can be measured and taken out. That sharpens the beam near the beacon, and nowhere else. A **take** is a
recording of one such source. Over takes from several directions the phase changes by $2\pi\delta\sin\theta/\lambda$,
which gives $\delta$ itself, though only once there are enough of them to count the whole turns.
"""


def layout(**query: Any) -> Component:
    visit = Visit(__name__, query)
    handles = dcc.RangeSlider(0, 1, value=[0], id="handles", marks=None, updatemode="drag", allow_direct_input=False)
    over = field("", handles, dcc.Store(id="handle-places"), name="Position of subarray #", kind="handles")
    cards = [
        picture_card("scene", visit.values, "Each blue platform carries one subarray. Drag one.", "tall", over),
        plot("beam", "What a beam sees", "Violet is steered from the assumed positions.", "tall"),
        plot("beam-field", "The same beams over the whole field", className="wide"),
    ]
    return visit.layout(
        "One subarray sees a blur. Together they are sharp, but only if their positions are known.",
        (*MAIN_KEYS, "pos", "phase", "theta", "takes"),
        cards,
        ("layout", "places", "ghz", *ERROR_KEYS, "ratio", "L", "d", "seed"),
        THEORY,
        snippet=True,
    )


@callback(
    Output("scene", "figure"),
    Output("beam", "figure"),
    Output("geometry-verdict", "children"),
    Output("handle-places", "data"),
    Input("live", "data"),
)
@view
def show(values: Values) -> tuple[Any, ...]:
    scene, takes = scene_of(values), int(values["takes"])
    gigahertz = FREQUENCY.meaning(values)
    metres = gigahertz and speed_of_light / gigahertz / 1e9
    beams = beam_patterns(scene, steady_span(scene.directions_deg), takes)
    handles = {"value": scene.offsets.round(1).tolist(), "max": reach_of(scene), "step": 1 if scene.D > 25 else 0.1}
    return (
        picture(beams.data, values, metres),
        recorded(beam_figure(beams), values, scene_takes=takes),
        verdict(beams, metres, takes),
        handles,
    )


@callback(Output("beam-field", "figure"), Output("geometry-snippet", "children"), Input("rest", "data"))
@view
def show_more(values: Values) -> tuple[Any, ...]:
    scene, takes = scene_of(values), int(values["takes"])
    figure = beam_figure(beam_patterns(scene, FIELD, takes), BEARINGS_DEG[:takes])
    snippet = snippets.geometry(scene, steady_span(scene.directions_deg), takes)
    return recorded(figure, values, scene_takes=takes), snippet


clientside_callback(ClientsideFunction("layout", "drag"), Input("handles", "value"), prevent_initial_call=True)
clientside_callback(ClientsideFunction("layout", "follow"), Input("handle-places", "data"), prevent_initial_call=True)


def verdict(beams: Beams, metres: float | None, takes: int) -> Component:
    scene, lost = beams.data.scene, beams.drop_db
    exact, actual = peaks_of(beams, beams.exact), peaks_of(beams, beams.errors)
    if lost > 3 or (exact.resolved and not actual.resolved):
        level, headline = "bad", "The errors have spoiled the whole array's beam."
    elif not (exact.resolved and actual.resolved):
        level, headline = "bad", "Even the exact beam does not give each source a peak."
    elif exact.over_strongest_db > -1:
        level, headline = "fair", "Grating lobes are as high as the sources' own peaks."
    elif actual.over_weakest_db > 0:
        level, headline = "fair", "A false peak stands higher than a source's own."
    elif scene.n_sources == 1:
        level, headline = "plain", "The whole array's beam peaks at the source."
    else:
        who = "Even one subarray" if peaks_of(beams, beams.subarray).resolved else "Only the whole aperture"
        level, headline = "good", f"{who} resolves {scene.sep_deg:g}°."
    detail = f"{resolutions_text(scene)} At the sources the errors cost {lost:.1f} dB."
    if takes:
        detail += f" That is after {takes} take{'s' * (takes > 1)}."
    if grating := grating_deg(scene):
        detail += f" The peaks repeat as grating lobes every {grating:.2g}°."
    if metres:
        lengths = (length_text(metres * length) for length in (scene.D, 2 * scene.D**2))
        detail += " The aperture is {}, and the far field starts at {}.".format(*lengths)
    return banner(level, headline, detail)
