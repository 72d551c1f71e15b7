"""The paper's estimators: JADE recovers the subarrays' phases, then a matched filter or least squares."""

from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.common.fits import with_tilt
from pcdoa.estimators.common.misfit import subspace_flags
from pcdoa.estimators.common.sky import Directions, Search
from pcdoa.estimators.common.spectra import beams, source_profiles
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
    rows, geometry = jade(problem.X, problem.n_sources), problem.geometry
    phases, Y, (u, tilt) = _matched_filter(problem, rows)
    amplitudes = np.vecdot(geometry.response(u, tilt).mT, Y.mT) / problem.X[0].size
    flags, spectrum = _flags(problem, u, tilt, rows), partial(beams, Y, geometry, tilt=tilt)
    return with_tilt(Fit(u, amplitudes, phases, flags=flags, spectrum=spectrum), geometry.chart, tilt)


def bss_nls(problem: Problem) -> Fit:
    """Minimise Σ_k ‖x_k − B(u) Φ̂_k s‖² from the matched filter's answer.

    The cost is linear in s, so s is solved exactly and the directions take Gauss–Newton steps.
    """
    rows, geometry, L = jade(problem.X, problem.n_sources), problem.geometry, problem.n_sources
    phases, Y, (u, tilt) = _matched_filter(problem, rows)
    overlap, at = phases.conj() @ phases.mT, u if tilt is None else np.c_[u, tilt]
    field = problem.field if geometry.straight or problem.grid_u is not None else (-np.inf, np.inf)
    low, high = np.repeat([field, geometry.chart.tilts], L, axis=0)[: at.shape[1]].T
    gain, s, step = _gauss_newton(Y, overlap, geometry, at)
    active = np.arange(len(u))
    for _ in range(_MAX_STEPS):
        trial = np.clip(at[active] + step, low, high)
        moving = np.abs(trial - at[active]).max(axis=1) > _SMALL_STEP
        active, trial, step = active[moving], trial[moving], step[moving]
        if not len(active):
            break
        new_gain, new_s, new_step = _gauss_newton(Y[active], overlap[active], geometry, trial)
        better = new_gain >= gain[active] * (1 - 1e-14)
        kept = active[better]
        at[kept], s[kept], gain[kept] = trial[better], new_s[better], new_gain[better]
        step = np.where(better[:, None], new_step, step / 2)
    u, tilt = at[:, :L], None if tilt is None else at[:, L:]
    spectrum = partial(source_profiles, problem.X, geometry, u, tilt, s, phases)
    return with_tilt(Fit(u, s, phases, flags=_flags(problem, u, tilt, rows), spectrum=spectrum), geometry.chart, tilt)


def _matched_filter(problem: Problem, rows: Array) -> tuple[Array, Array, Directions]:
    """The rows' phases, the coherent sums Y = X Φ̂ᴴ (B, M̄, L), and the peak of each sum's beam."""
    phases = unit_modulus(rows)
    Y = problem.X @ phases.conj().mT
    sums = Y.mT.reshape(-1, 1, Y.shape[1])

    def beam(u: Array, tilt: Array | None) -> Array:
        b = problem.geometry.response(u, tilt).conj()
        return np.abs(sums[:, 0] @ b if u.ndim == 1 else (sums @ b)[:, 0])

    u, tilt = Search(problem, bool(problem.elevation)).peaks(beam, 1)
    return phases, Y, (u.reshape(len(Y), -1), None if tilt is None else tilt.reshape(len(Y), -1))


def _flags(problem: Problem, u: Array, tilt: Array | None, rows: Array) -> dict[str, Array]:
    flags = subspace_flags(problem.X[:, None], problem.geometry, u, tilt)
    # Whitening makes any rows orthogonal, so coherence shows only as rows of uneven modulus.
    size = np.abs(rows)
    uneven = (size.std(axis=-1) > _UNEVEN * size.mean(axis=-1)).any(axis=-1)
    return flags | {"coherent": uneven & ~flags["weak"] & (problem.n_sources > 1)}


def _gauss_newton(Y: Array, overlap: Array, geometry: Geometry, at: Array) -> tuple[Array, Array, Array]:
    """The energy that the best s explains, that s, and the step with s projected out. ``at`` is u, then any tilts."""
    L, n = Y.shape[2], at.shape[1] // Y.shape[2]
    u, tilt = at[:, :L], at[:, L:] if n > 1 else None
    b = geometry.response(u, tilt)
    slopes = [2j * np.pi * geometry.levers(u, tilt, by_tilt)[..., 0, :, :] * b for by_tilt in (False, True)[:n]]
    both = np.concatenate([b, *slopes], axis=-1)
    gram = (both.conj().mT @ both) * np.tile(overlap, (1, n + 1, n + 1))
    match = np.einsum("bml,bml->bl", both.conj(), np.tile(Y, n + 1))[..., None]
    cross = gram[:, L:, :L]
    solved = solve_ridged(gram[:, :L, :L], np.concatenate([match[:, :L], gram[:, :L, L:]], axis=-1))
    s = solved[..., :1]
    each = np.tile(s, (n, 1))
    slope = (each.conj() * (match[:, L:] - cross @ s)).real
    curvature = (each.conj() * (gram[:, L:, L:] - cross @ solved[..., 1:]) * each.mT).real
    reach = 0.25 / geometry.length  # a longer step could leave the main lobe
    step = solve_ridged(curvature, slope)[..., 0]
    step *= reach / np.maximum(np.abs(step).max(axis=1, keepdims=True), reach)
    return (match[:, :L].conj() * s).real.sum(axis=(1, 2)), s[..., 0], step
