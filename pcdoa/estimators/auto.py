"""Chooses a method for each trial by what its data holds: snapshots, positions, and how well the model fits."""

import numpy as np

from pcdoa.estimators.algebra import as_columns
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.outcome import Outcome, overlaid
from pcdoa.estimators.registry import METHODS
from pcdoa.estimators.running import run_method, unit_power
from pcdoa.estimators.trust import free_energy
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import resolved, to_u, uniform_spacing

_RARE = "There are enough different snapshots of a still scene to use the whole array's covariance."
REASONS = {
    "aided": "Rough positions were given, and the position-aided fit is the most accurate that uses them.",
    "ml": "There are no positions, so the blind maximum-likelihood fit is the most accurate.",
    "root-rare": _RARE,
    "spectral-rare": _RARE,
    "music": "The data fits the full model poorly or is too small for it, and MUSIC assumes the least.",
    "beamforming": "The data fits the model poorly, and a beam steered from the given positions explains it well.",
}

_ROOTED_SIZE = 128  # sources × sensors; past it the polynomial is slow to root
_MANY_SNAPSHOTS = 4  # for each source; with fewer, the median of blind fits is as good
_MANY_WITH_POSITIONS = 64  # past this, RARE is as accurate as rough positions allow, and far quicker


def run_auto(problem: Problem, spectrum: bool) -> Outcome:
    B, T, M, K = problem.X.shape
    L = problem.n_sources
    if K < L <= K * T:
        return run_method(METHODS["spectral-rare" if T >= L else "music"], problem, spectrum)
    parts, settled = [], np.zeros(B, bool)
    if (_MANY_SNAPSHOTS * L if problem.xi is None else _MANY_WITH_POSITIONS) <= T:
        rooted = uniform_spacing(problem.eta) is not None and L * M <= _ROOTED_SIZE
        rare = run_method(METHODS["root-rare" if rooted else "spectral-rare"], problem, spectrum)
        settled = ~rare.flags["withheld"]  # which any doubt of RARE's raises
        parts.append((np.ones(B, bool), rare))
    if not settled.all():
        parts.append((~settled, _fit_or_fall_back(problem.take(~settled), spectrum)))
    return overlaid(parts)


def _fit_or_fall_back(problem: Problem, spectrum: bool) -> Outcome:
    fitted = run_method(METHODS["ml" if problem.xi is None else "aided"], problem, spectrum)
    parts = [(np.ones(len(problem.X), bool), fitted)]
    open_to_change = ~fitted.flags.get("varying", np.zeros(len(problem.X), bool))
    # A slight calibration error can contradict the positions although a beam from them explains nearly all.
    doubts = {"beamforming": fitted.flags.get("positions_contradicted", False), "music": False}
    for name in ("music",) if problem.xi is None else doubts:
        pending = open_to_change & (fitted.flags["poor_fit"] | doubts[name])
        if not pending.any():
            continue
        try:
            robust = run_method(METHODS[name], problem.take(pending), spectrum)
        except InputError:  # an aperture too long to scan
            continue
        sound = _sound(robust, fitted.arrays["theta_deg"][pending], problem.take(pending))
        robust = robust.take(sound)
        robust.arrays.pop("std_deg", None)
        robust.flags["poor_fit"] = robust.flags["withheld"] = np.ones(sound.sum(), bool)
        taken = pending.copy()
        taken[pending] = sound
        if "series_deg" in fitted.arrays:
            robust.arrays["series_deg"] = fitted.arrays["series_deg"][taken]
        parts.append((taken, robust))
        open_to_change &= ~taken
    return overlaid(parts)


def _sound(robust: Outcome, fitted_deg: Array, problem: Problem) -> Array:
    """Whether the simpler method finds the same sources or far better ones, and a beam accounts for the weakest."""
    theta, X = robust.arrays["theta_deg"], as_columns(unit_power(problem)[0].X)
    left, fitted_left = (free_energy(X, problem.eta, to_u(np.nan_to_num(at))) for at in (theta, fitted_deg))
    sound = resolved(theta, fitted_deg, problem.eta) | (left < fitted_left / 4)
    sound &= ~robust.flags["missing"] & ~robust.flags.get("weak", np.False_)
    if "residual" in robust.arrays:
        weakest = np.abs(robust.arrays["amplitudes"]).min(axis=1)[:, None, None]
        sound &= (np.abs(robust.arrays["residual"] / weakest) ** 2).mean(axis=(1, 2)) < 0.5
    return sound
