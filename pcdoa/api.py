"""The two public calls."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.conditioning.receivers import each_conditioned
from pcdoa.diagnosis.describing import bearings_of, described
from pcdoa.diagnosis.result import Estimate
from pcdoa.estimators.band_model import in_band_model, is_wide
from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.common.running import run_method
from pcdoa.estimators.contract import Fit, Method, Problem
from pcdoa.estimators.registry import find_method
from pcdoa.model import checks
from pcdoa.model.charts import Chart
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import to_u
from pcdoa.model.measurement import Measurement, measure

_MAX_GRID = 20_001
_REASONS = {
    "aided": "Rough positions were given, and the position-aided fit is the most accurate that uses them.",
    "ml": "There are no positions, so the blind maximum-likelihood fit is the most accurate.",
}


def estimate(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float | None = None,
    heading_std_deg: float | None = None,
    sensor_std_deg: float | None = None,
    across: ArrayLike | None = None,
    across_std: ArrayLike = 0.0,
    near: bool | None = None,
    grid_deg: ArrayLike | None = None,
    elevation: bool | None = None,
    align: bool | None = None,
) -> Estimate:
    """Find the directions of ``n_sources`` sources; None counts them first.

    ``X`` is (M̄, K), a column for each subarray, or (T, M̄, K) for T snapshots. ``eta`` holds the M̄ sensor
    positions in a subarray. ``xi`` and ``across`` hold the K rough subarray positions along the axis and towards
    broadside. All are in wavelengths, as are their standard deviations, ``xi_std`` and ``across_std`` (one
    number, or one for each subarray). ``phase_std_deg`` is that of the clocks; 180° or more means no shared clock.

    For other shapes, ``eta`` is (M̄, 2 or 3) coordinates, or (K, M̄, 2 or 3) with each subarray as it is turned, or a
    list of K such of any sizes, with ``X`` a list of (its sensors,) or (T, its sensors). ``xi`` may be (K, 2 or 3), and
    ``xi_std`` then holds for each coordinate.

    The spreads of the subarrays' gains and headings, and of single sensors, are learned from the data where they
    are None; 0 says that there is no such error. ``near`` says whether the wavefronts are curved, and
    ``elevation`` whether the sources are raised; None leaves either to the data. ``grid_deg`` confines the search to
    those directions. Subarrays that are out of step are put in step, unless ``align`` is False.
    Bad input raises ``InputError``.
    """
    measurement = measure(
        X,
        eta,
        xi=xi,
        xi_std=xi_std,
        phase_std_deg=phase_std_deg,
        gain_std_db=gain_std_db,
        heading_std_deg=heading_std_deg,
        sensor_std_deg=sensor_std_deg,
        across=across,
        across_std=across_std,
        near=near,
        elevation=elevation,
        align=align,
    )
    return estimate_measurement(measurement, n_sources, method, grid_deg)


def estimate_many(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float | None = None,
    heading_std_deg: float | None = None,
    sensor_std_deg: float | None = None,
    across: ArrayLike | None = None,
    across_std: ArrayLike = 0.0,
    near: bool | None = None,
    grid_deg: ArrayLike | None = None,
    spectrum: bool = False,
    elevation: bool | None = None,
    align: bool | None = None,
) -> Estimate:
    """``estimate`` for a leading axis of independent trials, which ``xi`` and ``across`` may have too.

    Spectra are large, so they are computed only with ``spectrum=True``.
    """
    measurement = measure(
        X,
        eta,
        xi=xi,
        xi_std=xi_std,
        phase_std_deg=phase_std_deg,
        gain_std_db=gain_std_db,
        heading_std_deg=heading_std_deg,
        sensor_std_deg=sensor_std_deg,
        across=across,
        across_std=across_std,
        near=near,
        elevation=elevation,
        align=align,
        many=True,
    )
    return _estimate(measurement, n_sources, method, grid_deg, spectrum, slice(None))


def estimate_measurement(
    measurement: Measurement, n_sources: int | None, method: str = "auto", grid_deg: ArrayLike | None = None
) -> Estimate:
    """``estimate`` for data that is already checked: a batch of one."""
    return _estimate(replace(measurement, X=measurement.X[None]), n_sources, method, grid_deg, True, 0)


def auto_choice(measurement: Measurement) -> str:
    return "ml" if measurement.geometry.centres is None else "aided"


def _estimate(
    measurement: Measurement,
    n_sources: int | None,
    name: str,
    grid_deg: ArrayLike | None,
    spectrum: bool,
    trials: int | slice,
) -> Estimate:
    (B, T, _, _), auto = measurement.X.shape, isinstance(name, str) and name == "auto"
    model = find_method(auto_choice(measurement))
    method, straight = model if auto else find_method(name), measurement.geometry.straight
    L = 0 if n_sources is None else checks.whole(n_sources, "The number of sources", 1, checks.MAX_SOURCES)
    grid = None if grid_deg is None else _grid(grid_deg, straight)

    def posed(data: Measurement) -> Problem:
        known = {name: getattr(data, name) for name in ("elevation", "snapshots", "bins", "gains", "moving")}
        known["aligned"] = "aligned" in data.findings
        return Problem(data.X, data.geometry.for_trials(len(data.X)), L, data.spreads, data.near, grid, **known)

    def fitted(data: Measurement) -> Fit:
        problem = posed(data)
        narrow = cache(partial(run_method, method, in_band_model(problem, False)))
        problem = in_band_model(problem, is_wide(problem, narrow if method.models_errors else None))
        if L or method.models_errors:
            fit = run_method(method, problem) if problem.bins else narrow()
        else:
            fit = _counted(model, method, problem)
        return replace(fit, flags={**fit.flags, **{key: np.ones(len(data.X), bool) for key in data.findings}})

    parts = each_conditioned(measurement)
    last, problem = parts[-1][1], posed(parts[0][1] if B == 1 else measurement)
    fits = [(rows, _comparable(fitted(data), data, measurement) if B > 1 else fitted(data)) for rows, data in parts]
    fit = fits[0][1] if len(fits) == 1 else merged(fits)

    series: Array | Callable[[], Array] | None = None
    if method.models_errors and T > 1 and fit.u.size and fit.ratios is None:
        kept = replace(problem, X=problem.X.copy(), n_sources=fit.u.shape[1])  # the caller may reuse its array
        series = partial(_series, method.name, kept, trials)
    elif fit.series_u is not None:
        series = np.sort(Chart(straight).degrees(fit.series_u)[0])[trials]
    found = described(fit, method.given(problem), method.name, spectrum, trials, last.findings)
    found = replace(found, reason=_REASONS[method.name] if auto else None, clocks=_clocks(parts, trials))
    return replace(found, warnings=measurement.warnings + found.warnings, series_deg=series)


def _comparable(fit: Fit, mended: Measurement, given: Measurement) -> Fit:
    """A trial that has lost channels or snapshots gives up what has their shape, so that it stacks with the others."""
    if mended.X.shape[1:] == given.X.shape[1:]:
        return fit
    return replace(fit, amplitudes=None, phases=None, residual=None, series_u=None)


def _clocks(parts: list[tuple[Array, Measurement]], trials: int | slice) -> dict[str, Array] | None:
    """Trials that were in step have zeros."""
    clocks: dict[str, Array] = {}
    for rows, data in parts:
        for name, values in (data.clocks or {}).items():
            clocks.setdefault(name, np.zeros((sum(len(one) for one, _ in parts), len(values))))[rows] = values
    return {name: values[trials] for name, values in clocks.items()} or None


def _counted(model: Method, method: Method, problem: Problem) -> Fit:
    """Count the sources on the model, then estimate the trials of each count together."""
    counted = run_method(model, problem)
    counts, B = np.isfinite(counted.u).sum(axis=1), len(problem.X)
    parts = [(np.arange(B), Fit(np.zeros((B, 0)), flags={"no_source": counts == 0}))]
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        parts.append((rows, run_method(method, replace(problem.take(rows), n_sources=int(count)))))
    fit = merged(parts)
    caveats = {
        key: counted.flags[key] for key in ("faint", "left_out", "tapered", "gain_sensitive") if key in counted.flags
    }
    return replace(fit, count_evidence=counted.count_evidence, flags={**fit.flags, **caveats})


def _series(name: str, problem: Problem, trials: int | slice) -> Array:
    theta = bearings_of(run_method(find_method(name), problem.singly()), problem.geometry.straight)[0]
    return np.sort(theta).reshape(*problem.X.shape[:2], -1)[trials]


def _grid(grid_deg: ArrayLike, straight: bool) -> Array:
    theta, limit = checks.numbers(grid_deg, "grid_deg"), 90 if straight else 360
    grid = np.unique(to_u(theta) if straight else np.radians(theta))
    if not 3 <= len(grid) <= _MAX_GRID or np.abs(theta).max() > limit or np.ptp(theta) > 360:
        raise InputError(f"grid_deg must hold 3 to {_MAX_GRID:,} different directions from −{limit}° to {limit}°.")
    return grid
