"""The values behind a view: what they may be, and how they travel in the address bar."""

from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import urlencode

from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.model.checks import InputError, number
from pcdoa.model.parameters import SCENE_PARAMETERS, Choice, Number, Parameter
from pcdoa.plots.style import label_of

Values = dict[str, Any]

_METHODS = {name: label_of(name) for name in CONTENDERS if name != "auto"}
_STAR = "★ marks this project's additions."
_OPTIONS = (
    Choice(key="methods", label="Methods", options=_METHODS, help=_STAR, default="bss-nls,aided", many=True),
    Choice(key="rivals", label="Methods", options=_METHODS, help=_STAR, default="bss-nls,ml,aided,music", many=True),
    Choice(key="map", label="Method on the map", options=_METHODS, default="bss-nls",
           help="Whose chance of resolving the map shows."),
    Choice(key="metric", label="Curves show", default="rmse", help="What the sweeps plot.",
           options={"rmse": "RMSE", "resolved": "Share resolved", "gap": "RMSE of the gap"}),
    Choice(key="grid", label="Grid of the sparse methods", default="full",
           options={"full": "The whole field", "paper-wide": "The paper's, 1° to 15°",
                    "paper-close": "The paper's, 1° to 2°"},
           help="The paper searches narrow grids around the truth."),
    Number(key="trials", label="Trials", low=20, high=1000, step=20, default=100,
           help="Monte Carlo trials at each point of a curve."),
    Number(key="cells", label="Trials in a cell", low=20, high=400, step=20, default=40,
           help="Monte Carlo trials in each cell of the map."),
)  # fmt: skip
PARAMETERS: dict[str, Parameter] = SCENE_PARAMETERS | {option.key: option for option in _OPTIONS}
DEFAULTS = {key: parameter.default for key, parameter in PARAMETERS.items()}
MAIN_KEYS = ("K", "M", "D", "snr", "sep")


def last(query: Mapping[str, Any], key: str) -> Any:
    """A key's value in a query, where a repeated key gives a list."""
    value = query.get(key)
    return value[-1] if isinstance(value, list) and value else value


def from_query(query: Mapping[str, Any]) -> tuple[Values, list[str]]:
    """Usable values whatever the address holds, and a sentence for each one that had to be replaced."""
    values, notices = dict(DEFAULTS), []
    for key, parameter in PARAMETERS.items():
        if (raw := last(query, key)) is None:
            continue
        try:
            values[key] = parameter.parse(raw)
        except InputError as error:
            values[key] = _nearest(parameter, raw)
            shown = f"{values[key]:g}" if isinstance(parameter, Number) else values[key]
            notices.append(f"In the address, {str(error).removesuffix('.')}, so {shown} is shown.")
    return values, notices


def _nearest(parameter: Parameter, raw: Any) -> Any:
    if isinstance(parameter, Choice):
        return parameter.default
    try:
        value = min(max(number(raw, parameter.key), parameter.low), parameter.high)
    except InputError:
        return parameter.default
    return round(value) if isinstance(parameter.step, int) else value


def checked(raw: Any, keys: Iterable[str]) -> Values:
    """A request's values under these keys, in canonical form."""
    if not isinstance(raw, dict):
        raise InputError("The request holds no values. Reload the page.")
    return {key: PARAMETERS[key].parse(raw.get(key, DEFAULTS[key])) for key in keys}


def link(path: str, values: Mapping[str, Any], **more: Any) -> str:
    changed = {key: value for key, value in values.items() if key in MAIN_KEYS or value != DEFAULTS[key]}
    shown = {key: f"{value:.12g}" if isinstance(value, float) else value for key, value in changed.items()}
    return f"{path}?{urlencode(shown | more, safe=',')}"


def names_in(value: str) -> tuple[str, ...]:
    return tuple(filter(None, value.split(",")))
