"""The two public calls."""

from collections import Counter
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.estimators.auto import REASONS, run_auto
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.counting import count_evidence
from pcdoa.estimators.outcome import Outcome, overlaid
from pcdoa.estimators.registry import find_method
from pcdoa.estimators.result import Estimate
from pcdoa.estimators.running import run_method
from pcdoa.estimators.wording import WARNINGS
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import to_u
from pcdoa.model.measurement import Measurement, measure

_MAX_GRID = 20_001


def estimate(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: float | None = None,
    phase_std_deg: float = 0.0,
    grid_deg: ArrayLike | None = None,
) -> Estimate:
    """Find the directions of ``n_sources`` sources; None counts them first.

    ``X`` is (M̄, K), a column for each subarray, or (T, M̄, K) for T snapshots. ``eta`` holds the M̄ sensor
    positions in a subarray and ``xi`` the K rough subarray positions, in wavelengths. ``xi_std`` and
    ``phase_std_deg`` say how far positions and clocks may be off; 180° or more means no shared clock.
    ``grid_deg`` confines the search to those directions. Bad input raises ``InputError``.
    """
    measurement = measure(X, eta, xi=xi, xi_std=xi_std, phase_std_deg=phase_std_deg)
    return estimate_measurement(measurement, n_sources, method, grid_deg)


def estimate_many(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: float | None = None,
    phase_std_deg: float = 0.0,
    grid_deg: ArrayLike | None = None,
    spectrum: bool = False,
) -> Estimate:
    """``estimate`` for a leading axis of independent trials, which ``xi`` may have too.

    Spectra are large, so they are computed only with ``spectrum=True``.
    """
    measurement = measure(X, eta, xi=xi, xi_std=xi_std, phase_std_deg=phase_std_deg, many=True)
    return _estimate_batch(measurement, n_sources, method, grid_deg, spectrum)


def estimate_measurement(
    measurement: Measurement, n_sources: int | None, method: str = "auto", grid_deg: ArrayLike | None = None
) -> Estimate:
    """``estimate`` for data that is already checked: a batch of one."""
    batch = _estimate_batch(replace(measurement, X=measurement.X[None]), n_sources, method, grid_deg, True)
    arrays = {
        field.name: value[0]
        for field in fields(batch)
        if isinstance(value := getattr(batch, field.name), np.ndarray) and field.name != "spectrum_deg"
    }
    return replace(batch, **arrays, flags={key: raised[0] for key, raised in batch.flags.items()})


def _estimate_batch(
    measurement: Measurement, n_sources: int | None, name: str, grid_deg: ArrayLike | None, spectrum: bool
) -> Estimate:
    X, xi = measurement.X, measurement.xi
    run = run_auto if isinstance(name, str) and name == "auto" else partial(run_method, find_method(name))
    problem = Problem(
        X,
        measurement.eta,
        0 if n_sources is None else checks.whole(n_sources, "The number of sources", 1, checks.MAX_SOURCES),
        None if xi is None else np.broadcast_to(xi, (len(X), X.shape[-1])),
        measurement.xi_std,
        measurement.phase_std_deg,
        None if grid_deg is None else _grid(grid_deg),
    )
    outcome = _counted(problem, name, run, spectrum) if n_sources is None else run(problem, spectrum)
    method = Counter(outcome.method).most_common(1)[0][0]
    flags = {key: outcome.flags[key] for key in WARNINGS if outcome.flags.get(key, np.False_).any()}
    sentences = tuple(
        WARNINGS[key] + (f" ({raised.sum()} of {len(X)} trials)" if len(X) > 1 else "") for key, raised in flags.items()
    )
    return Estimate(
        method=method,
        warnings=measurement.warnings + sentences,
        flags=flags,
        reason=REASONS.get(method) if name == "auto" else None,
        spectrum_deg=outcome.spectrum_deg,
        **outcome.arrays,
    )


def _counted(problem: Problem, name: str, run: Callable[[Problem, bool], Outcome], spectrum: bool) -> Outcome:
    """Count the sources, then estimate the trials of each count together."""
    evidence = count_evidence(problem)
    counts = np.nanargmax(evidence, axis=1)
    parts = []
    for count in np.unique(counts):
        trials = counts == count
        if count:
            parts.append((trials, run(replace(problem.take(trials), n_sources=int(count)), spectrum)))
        else:
            n, method = trials.sum(), "ml" if name == "auto" else name
            flags = {"no_source": np.ones(n, bool)}
            parts.append((trials, Outcome(np.full(n, method, object), {"theta_deg": np.zeros((n, 0))}, flags)))
    outcome = overlaid(parts)
    return replace(outcome, arrays=outcome.arrays | {"count_evidence": evidence})


def _grid(grid_deg: ArrayLike) -> Array:
    theta = checks.numbers(grid_deg, "grid_deg")
    grid = np.unique(to_u(theta))
    if not 3 <= len(grid) <= _MAX_GRID or np.abs(theta).max() > 90:
        raise InputError(f"grid_deg must hold 3 to {_MAX_GRID:,} different directions from −90° to 90°.")
    return grid
