"""The paper's estimators: JADE recovers the subarrays' phases, then a matched filter or least squares."""

from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.common.misfit import subspace_flags
from pcdoa.estimators.common.peaks import refine_peaks
from pcdoa.estimators.common.spectra import source_profiles
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.paper.jade import jade
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_MAX_STEPS = 100
_SMALL_STEP = 1e-10
_UNEVEN = 0.3  # what a coherence of about 0.7 leaves


def unit_modulus(S: Array) -> Array:
    """S/|S|, with 1 where S is zero."""
    size = np.abs(S)
    return np.divide(S, size, out=np.ones_like(S), where=size > 0)


def recover_phases(X: Array, L: int) -> Array:
    """Φ̂ (B, L, K): the phases of JADE's rows."""
    return unit_modulus(jade(X, L))


def bss_mf(problem: Problem) -> Fit:
    """u_l = argmax |Σ_k x_kᴴ b(u) φ̂_lk|, one search for each source."""
    rows = jade(problem.X, problem.n_sources)
    phases, Y, u = _matched_filter(problem, rows)
    amplitudes = _correlate(Y, problem.geometry, u) / problem.X[0].size
    return Fit(
        u, amplitudes, phases, flags=_flags(problem, u, rows), spectrum=lambda at: _beams(Y, problem.geometry, at)
    )


def bss_nls(problem: Problem) -> Fit:
    """Minimise Σ_k ‖x_k − B(u) Φ̂_k s‖² from the matched filter's answer.

    The cost is linear in s, so s is solved exactly and u takes Gauss–Newton steps.
    """
    rows = jade(problem.X, problem.n_sources)
    phases, Y, u = _matched_filter(problem, rows)
    overlap = phases.conj() @ phases.mT
    low, high = problem.field
    gain, s, step = _gauss_newton(Y, overlap, problem.geometry, u)
    active = np.arange(len(u))
    for _ in range(_MAX_STEPS):
        trial = np.clip(u[active] + step, low, high)
        moving = np.abs(trial - u[active]).max(axis=1) > _SMALL_STEP
        active, trial, step = active[moving], trial[moving], step[moving]
        if not len(active):
            break
        new_gain, new_s, new_step = _gauss_newton(Y[active], overlap[active], problem.geometry, trial)
        better = new_gain >= gain[active] * (1 - 1e-14)
        kept = active[better]
        u[kept], s[kept], gain[kept] = trial[better], new_s[better], new_gain[better]
        step = np.where(better[:, None], new_step, step / 2)
    spectrum = partial(source_profiles, problem.X, problem.geometry, u, s, phases)
    return Fit(u, s, phases, flags=_flags(problem, u, rows), spectrum=spectrum)


def _matched_filter(problem: Problem, rows: Array) -> tuple[Array, Array, Array]:
    """The rows' phases, the coherent sums Y = X Φ̂ᴴ (B, M̄, L), and the peak of each sum's beam."""
    phases = unit_modulus(rows)
    Y = problem.X @ phases.conj().mT
    grid = problem.grid()
    start = grid[_beams(Y, problem.geometry, grid).argmax(axis=-1)]
    return phases, Y, refine_peaks(lambda u: np.abs(_correlate(Y, problem.geometry, u)), start, grid)


def _flags(problem: Problem, u: Array, rows: Array) -> dict[str, Array]:
    flags = subspace_flags(problem.X, problem.geometry, u)
    # Whitening makes any rows orthogonal, so coherence shows only as rows of uneven modulus.
    size = np.abs(rows)
    uneven = (size.std(axis=-1) > _UNEVEN * size.mean(axis=-1)).any(axis=-1)
    return flags | {"coherent": uneven & ~flags["weak"] & (problem.n_sources > 1)}


def _beams(Y: Array, geometry: Geometry, u: Array) -> Array:
    return np.abs(Y.mT @ geometry.response(u).conj()) ** 2


def _correlate(Y: Array, geometry: Geometry, u: Array) -> Array:
    return np.einsum("bml,bml->bl", geometry.response(u).conj(), Y)


def _gauss_newton(Y: Array, overlap: Array, geometry: Geometry, u: Array) -> tuple[Array, Array, Array]:
    """The energy that the best s explains at u, that s, and the step in u with s projected out."""
    L = u.shape[1]
    b = geometry.response(u)
    both = np.concatenate([b, geometry.slope[:, None] * b], axis=-1)
    gram = (both.conj().mT @ both) * np.tile(overlap, (1, 2, 2))
    match = np.einsum("bml,bml->bl", both.conj(), np.tile(Y, 2))[..., None]
    cross = gram[:, L:, :L]
    solved = solve_ridged(gram[:, :L, :L], np.concatenate([match[:, :L], gram[:, :L, L:]], axis=-1))
    s = solved[..., :1]
    slope = (s.conj() * (match[:, L:] - cross @ s)).real
    curvature = (s.conj() * (gram[:, L:, L:] - cross @ solved[..., 1:]) * s.mT).real
    reach = 0.25 / geometry.length  # a longer step could leave the main lobe
    step = solve_ridged(curvature, slope)[..., 0]
    step *= reach / np.maximum(np.abs(step).max(axis=1, keepdims=True), reach)
    return (match[:, :L].conj() * s).real.sum(axis=(1, 2)), s[..., 0], step
