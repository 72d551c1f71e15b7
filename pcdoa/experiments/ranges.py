"""The values over which the dashboard sweeps a parameter."""

import numpy as np

from pcdoa.experiments.plan import varied
from pcdoa.experiments.presets import SNRS_DB
from pcdoa.model.checks import InputError
from pcdoa.model.parameters import SCENE_PARAMETERS, Number
from pcdoa.model.scene import Scene

_POINTS = 10
_USUAL = {
    "K": (3, 30),
    "M": (3, 30),
    "D": (25, 3200),
    "T": (1, 50),
    "theta": (0, 72),
    "range": (1e3, 1e7),
    "drift": (0, 0.018),
}


def swept_values(scene: Scene, key: str, first: float | None = None, last: float | None = None) -> tuple[float, ...]:
    """Round values from ``first`` to ``last``, on the scale of the parameter's slider. None takes a usual end.

    Those that make no scene are left out, such as a first angle that would put the second source past 90°.
    """
    values = _round_values(scene, key, first, last)
    refusals = [_refusal(scene, key, value) for value in values]
    if all(refusals):
        raise InputError(refusals[0])
    return tuple(value for value, refusal in zip(values, refusals, strict=True) if not refusal)


def _refusal(scene: Scene, key: str, value: float) -> str:
    try:
        varied(scene, key, value)
    except InputError as error:
        return str(error)
    return ""


def _round_values(scene: Scene, key: str, first: float | None, last: float | None) -> tuple[float, ...]:
    parameter = SCENE_PARAMETERS[key]
    assert isinstance(parameter, Number)
    usual = _usual(scene, parameter)
    if first is None and last is None:
        return usual
    first, last = usual[0] if first is None else first, usual[-1] if last is None else last
    if not first < last < np.inf:
        raise InputError(f"A sweep must run upward to a finite end, not from {first:g} to {last:g}.")
    return _between(parameter, first, last)


def logarithmic(parameter: Number) -> bool:
    return parameter.step is None or parameter.key == "T"


def _usual(scene: Scene, parameter: Number) -> tuple[float, ...]:
    if parameter.key == "snr":
        return SNRS_DB
    if parameter.key == "sep":  # to about 3 λ/D, in quarters of the period of |R₂₁| for ten even subarrays
        return tuple(float(f"{0.225 * n * scene.resolutions_deg[0]:.4g}") for n in range(1, 15))
    return _between(parameter, *_USUAL.get(parameter.key, (parameter.low, parameter.high)))


def _between(parameter: Number, first: float, last: float) -> tuple[float, ...]:
    values = (np.geomspace if logarithmic(parameter) else np.linspace)(first, last, _POINTS)
    digits = 3 + max(int(np.log10(max(abs(first), abs(last)) / (last - first))), 0)
    rounded = (round(value) if isinstance(parameter.step, int) else float(f"{value:.{digits}g}") for value in values)
    return tuple(dict.fromkeys(rounded))
