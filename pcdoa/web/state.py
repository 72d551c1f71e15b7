"""The values behind a view: what they may be, and how they travel in the address bar."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlencode

import numpy as np

from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.experiments.plan import SWEEPABLE, varied
from pcdoa.experiments.takes import BEARINGS_DEG
from pcdoa.model.checks import InputError, number
from pcdoa.model.parameters import SCENE_PARAMETERS, Choice, Number, scene_from
from pcdoa.model.scene import Scene
from pcdoa.plots.style import label_of

Values = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Text:
    """Something typed, which may stay empty. It stays text until ``read`` is asked for its meaning."""

    key: str
    label: str
    help: str
    example: str = ""
    suggestions: str | None = None  # the id of an html.Datalist
    read: Callable[[str], Any] = str
    default: str = ""
    kind: str = "text"  # or one that gives a bare number its unit: see KINDS in assets/controls.js

    def parse(self, raw: Any) -> str:
        return str(raw).strip()

    def meaning(self, values: Values) -> Any:
        return self.read(values[self.key]) if values[self.key] else None


Parameter = Number | Choice | Text


def _places(text: str) -> list[float]:
    places = sorted(number(item, "A subarray's position", 0, 1e5) for item in text.replace(",", " ").split())
    if not 2 <= len(places) <= 40 or not 10 <= places[-1] - places[0] <= 8000:
        raise InputError("Give the positions of 2 to 40 subarrays that span 10 λ to 8000 λ.")
    return places


PLACES = Text(key="places", label="Positions (λ)", example="such as 0, 40, 190, 450", read=_places,
              help="Your own layout. Drag the subarrays on the geometry page, or type them here.")  # fmt: skip
FREQUENCY = Text(key="ghz", label="Frequency (GHz)", example="to see metres, such as 5.8",
                 read=lambda text: number(text, "The frequency in GHz", 1e-6, 1e6),
                 help="Of a radio wave. It changes no result, and only adds lengths in metres.")  # fmt: skip

_METHODS = {name: label_of(name) for name in CONTENDERS if name != "auto"}
_STAR = "★ marks this project's additions."
_OPTIONS = (
    PLACES,
    FREQUENCY,
    Choice(key="picture", label="Picture", options={"details": "Show directions and errors"}, many=True,
           help="The scene from above, with the assumed positions and the phase that each subarray is off by."),
    Number(key="takes", label="Known bearings", low=0, high=len(BEARINGS_DEG), step=1, default=0,
           help="Takes from which the subarrays learn their places and phases. The first is a beacon at 0°."),
    Choice(key="methods", label="Methods", options=_METHODS, help=_STAR, default="bss-nls,aided", many=True),
    Choice(key="rivals", label="Methods", options=_METHODS, help=_STAR, default="bss-nls,ml,aided,music", many=True),
    Choice(key="map", label="Method on the map", options=_METHODS, default="bss-nls",
           help="Whose chance of resolving the map shows."),
    Choice(key="metric", label="Show", default="rmse", help="What the curves plot.",
           options={"rmse": "RMSE", "resolved": "Share resolved", "gap": "RMSE of the gap"}),
    Choice(key="over", label="Against", default="snr", help="The parameter that the curves sweep.",
           options={key: SCENE_PARAMETERS[key].label for key in SWEEPABLE}),
    Text(key="from", label="From", example="auto", help="Where the sweep starts."),
    Text(key="to", label="To", example="auto", help="Where the sweep ends."),
    Choice(key="grid", label="Grid of the sparse methods", default="full",
           options={"full": "The whole field", "paper-wide": "The paper's, 1° to 15°",
                    "paper-close": "The paper's, 1° to 2°"},
           help="The paper searches narrow grids around the truth."),
    Number(key="trials", label="Trials", low=20, high=1000, step=20, default=100,
           help="Monte Carlo trials at each point of a curve."),
    Number(key="cells", label="Trials in a cell", low=20, high=400, step=20, default=40,
           help="Monte Carlo trials in a cell where the trials disagree. The others get twenty."),
    Choice(key="untold", label="Beside Blind ML", default="1",
           options={"1": "Run it with its errors not told too", "0": "Nothing more"},
           help="On a measured file nobody tells it how large the array's errors are."),
)  # fmt: skip
PARAMETERS: dict[str, Parameter] = {**SCENE_PARAMETERS, **{option.key: option for option in _OPTIONS}}
DEFAULTS = {key: parameter.default for key, parameter in PARAMETERS.items()}
MAIN_KEYS = ("K", "M", "D", "snr", "sep")
ERROR_KEYS = ("gain", "heading", "sensor", "across", "range")
SCENE_KEYS = (*SCENE_PARAMETERS, PLACES.key)


def scene_of(values: Values) -> Scene:
    """The scene for checked values. A layout of the reader's own is stretched to the aperture."""
    scene, places = scene_from(values), PLACES.meaning(values)
    return scene if places is None else varied(replace(scene, xi=places), "D", scene.D)


def checked(raw: Any, parameters: Mapping[str, Parameter] = PARAMETERS) -> Values:
    """The values that a browser sent, in canonical form."""
    if not isinstance(raw, dict):
        raise InputError("The request holds no values. Reload the page.")
    return {key: parameter.parse(raw.get(key, parameter.default)) for key, parameter in parameters.items()}


def last(query: Mapping[str, Any], key: str) -> Any:
    """A key's value in a query, where a repeated key gives a list."""
    value = query.get(key)
    return value[-1] if isinstance(value, list) and value else value


def from_query(query: Mapping[str, Any], parameters: Mapping[str, Parameter] = PARAMETERS) -> tuple[Values, list[str]]:
    """Usable values whatever the address holds, and a sentence for each one that had to be replaced."""
    values, notices = {key: parameter.default for key, parameter in parameters.items()}, []
    for key, parameter in parameters.items():
        if (raw := last(query, key)) is None:
            continue
        try:
            values[key] = parameter.parse(raw)
            if parameter is PLACES and (places := PLACES.meaning(values)):
                values |= {"K": len(places), "D": values["D"] if "D" in query else float(np.ptp(places))}
        except InputError as error:
            values[key] = _nearest(parameter, raw)
            shown = f"{values[key]:g}" if isinstance(parameter, Number) else values[key] or "the default"
            notices.append(f"In the address, {str(error).removesuffix('.')}, so {shown} is shown.")
    return values, notices


def _nearest(parameter: Parameter, raw: Any) -> Any:
    if not isinstance(parameter, Number):
        return parameter.default
    try:
        value = min(max(number(raw, parameter.key), parameter.low), parameter.high)
    except InputError:
        return parameter.default
    return round(value) if isinstance(parameter.step, int) else value


def query_of(values: Mapping[str, Any], **more: Any) -> str:
    changed = {key: value for key, value in values.items() if key in MAIN_KEYS or value != DEFAULTS[key]}
    shown = {key: f"{value:.12g}" if isinstance(value, float) else value for key, value in changed.items()}
    return f"?{urlencode(shown | more, safe=',')}"


def page_name(module: str) -> str:
    """Dash's name for a page's module depends on where it is installed."""
    return module.rpartition(".")[2]


def names_in(value: str) -> tuple[str, ...]:
    return tuple(filter(None, value.split(",")))
