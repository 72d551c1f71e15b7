"""Puts the fits of different trials together, and their sources in order."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pcdoa.estimators.contract import Fit
from pcdoa.model.charts import Chart
from pcdoa.model.checks import Array

_PER_SOURCE: tuple[str, ...] = (
    "u",
    "amplitudes",
    "phases",
    "std_u",
    "power",
    "curvature",
    "curvature_std",
    "tilt",
    "settled",
)
_PER_SOURCE += ("pace", "pace_std", "place", "place_covariance", "rays", "outvoted", "beacon")
_PER_PAIR = ("covariance_u", "covariance_sky", "same_signal")


def merged(parts: Sequence[tuple[Array, Fit]]) -> Fit:
    """One fit from those of the trials with the given indices. Later ones win, and what a trial lacks is NaN."""
    if len(parts) == 1:
        return parts[0][1]
    B = max(rows.max() for rows, _ in parts) + 1
    return _combined(
        [fit for _, fit in parts],
        lambda values: _padded(B, [(part[0], one) for part, one in zip(parts, values, strict=True)]),
    )


def of_trials(fit: Fit, trials: Array) -> Fit:
    return _combined([fit], lambda values: None if values[0] is None else values[0][trials])


def _combined(fits: Sequence[Fit], combine: Callable[[list[Any]], Any]) -> Fit:
    """With ``combine`` applied to the fits' values of everything that has an axis of trials."""

    def spectrum(at: Array) -> Array:
        return combine([fit.spectrum and fit.spectrum(at) for fit in fits])

    def responses(ratios: Array) -> Array:
        return combine([fit.responses and fit.responses(ratios) for fit in fits])

    joined: dict[str, Any] = {"responses": responses if any(fit.responses for fit in fits) else None}
    for name in (field.name for field in fields(Fit)):
        if name in ("flags", "errors"):
            keys = dict.fromkeys(key for fit in fits for key in getattr(fit, name))
            joined[name] = {key: combine([getattr(fit, name).get(key) for fit in fits]) for key in keys}
        elif name not in ("spectrum", "spectrum_u", "ratios", "responses"):
            joined[name] = combine([getattr(fit, name) for fit in fits])
    drawn = next((fit for fit in fits if fit.spectrum), None)
    joined["ratios"] = fits[-1].ratios
    return Fit(**joined) if drawn is None else Fit(**joined, spectrum=spectrum, spectrum_u=drawn.spectrum_u)


def with_tilt(fit: Fit, chart: Chart, tilt: Array | None) -> Fit:
    """With the sources at these fitted tilts in a chart, unless they were held level."""
    return fit if tilt is None else replace(fit, tilt=chart.angle(tilt), raised=np.ones(len(tilt), bool))


def _padded(B: int, pieces: list[tuple[Array, Array | None]]) -> Array | None:
    given = [values for _, values in pieces if values is not None]
    if not given:
        return None
    blank = False if given[0].dtype == bool else np.nan
    result = np.full((B, *np.max([values.shape for values in given], axis=0)[1:]), blank, np.result_type(*given))
    for rows, values in pieces:
        result[rows] = blank
        if values is not None:
            result[np.ix_(rows, *map(np.arange, values.shape[1:]))] = values
    return result


def ascending(fit: Fit, count: int | None = None, by: Array | None = None) -> Fit:
    """The sources by u or ``by`` another value, with those not found last; or only the first ``count`` of them."""
    return of_sources(fit, np.argsort(fit.u if by is None else by, axis=1)[:, :count])


def of_sources(fit: Fit, order: Array) -> Fit:
    """With each trial's sources at the indices ``order`` (B, L), which may repeat."""
    rows = np.arange(len(fit.u))[:, None]
    changes = {name: getattr(fit, name)[rows, order] for name in _PER_SOURCE if getattr(fit, name) is not None}
    pairs = rows[..., None], order[..., None], order[:, None]
    changes |= {name: getattr(fit, name)[pairs] for name in _PER_PAIR if getattr(fit, name) is not None}
    if (unordered := fit.spectrum) is not None:

        def spectrum(at: Array) -> Array:
            power = unordered(at)
            return power[rows, order] if power.shape[1] == fit.u.shape[1] else power

        changes["spectrum"] = spectrum
    if (responses := fit.responses) is not None:
        changes["responses"] = lambda ratios: np.take_along_axis(responses(ratios), order[:, None, None, None], axis=-1)
    return replace(fit, **changes)
