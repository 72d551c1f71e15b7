"""How a limit of resolution falls with the aperture: a slope, and perhaps a floor."""

from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array

_LEAST_FALL = 1.5  # a factor. A limit that falls by less gains little from the aperture.
_LEAST_FLOOR = 2.5  # the ratio of a floor's last aperture to its first
_LEVEL = 0.2  # the steepest exponent that still looks level
_SCATTER = 1.5  # the factor by which the limits may stray from a floor


class Law(NamedTuple):
    """limit ∝ D^(−``exponent``) from the aperture ``start`` to the ``knee``, in wavelengths, and ``floor_deg`` beyond.

    A limit that never falls has no exponent. One that never levels off has no floor, and its knee is its last aperture.
    """

    start: float
    knee: float
    exponent: float | None
    floor_deg: float | None


def law_of(apertures: Array, limits_deg: Array) -> Law | None:
    """The broken line that fits the limits (A,) best, in logarithms. It needs four that are finite."""
    known = np.isfinite(limits_deg)
    if known.sum() < 4:
        return None
    x = np.log(apertures[known])
    y = np.log(limits_deg[known])

    def fit(knee: float) -> tuple[float, float, float]:
        """The squared error, the exponent and the logarithm of the limit at the knee."""
        before = np.maximum(knee - x, 0)
        exponent, level = np.polyfit(before, y, 1)
        return float(np.sum((level + exponent * before - y) ** 2)), exponent, level

    knee = min(x[1:], key=lambda one: fit(one)[0])
    _, exponent, level = fit(knee)
    if exponent * (knee - x[0]) < np.log(_LEAST_FALL):
        knee, exponent, level = x[0], 0.0, y.mean()
    beyond = x >= knee
    is_floor = (
        x[-1] - knee >= np.log(_LEAST_FLOOR)
        and abs(np.polyfit(x[beyond], y[beyond], 1)[0]) < _LEVEL
        and np.abs(y[beyond] - level).max() < np.log(_SCATTER)
    )
    if exponent and not is_floor:
        knee = x[-1]
        _, exponent, _ = fit(knee)
    start, knee = np.exp([x[0], knee]).tolist()
    return Law(start, knee, float(exponent) if exponent > _LEVEL else None, float(np.exp(level)) if is_floor else None)
