"""The paper's estimators: JADE recovers the subarrays' phases, then a matched filter or least squares."""

import numpy as np

from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.jade import jade
from pcdoa.estimators.peaks import refine_peaks
from pcdoa.estimators.spectra import source_profiles
from pcdoa.model.checks import Array
from pcdoa.model.geometry import steering

_MAX_STEPS = 100
_SMALL_STEP = 1e-10


def unit_modulus(S: Array) -> Array:
    """S/|S|, with 1 where S is zero."""
    size = np.abs(S)
    return np.divide(S, size, out=np.ones_like(S), where=size > 0)


def recover_phases(X: Array, L: int) -> Array:
    """Φ̂ (B, L, K): the phases of JADE's rows."""
    return unit_modulus(jade(X, L))


def bss_mf(problem: Problem) -> Fit:
    """u_l = argmax |Σ_k x_kᴴ b(u) φ̂_lk|, one search for each source."""
    phases, Y, u = _matched_filter(problem)
    amplitudes = _correlate(Y, problem.eta, u) / problem.X[0].size
    return Fit(u, amplitudes, phases, spectrum=lambda at: _beams(Y, problem.eta, at))


def bss_nls(problem: Problem) -> Fit:
    """Minimise Σ_k ‖x_k − B(u) Φ̂_k s‖² from the matched filter's answer.

    The cost is linear in s, so s is solved exactly and u takes Gauss–Newton steps.
    """
    phases, Y, u = _matched_filter(problem)
    overlap = phases.conj() @ phases.mT
    low, high = problem.field
    gain, s, step = _gauss_newton(Y, overlap, problem.eta, u)
    active = np.arange(len(u))
    for _ in range(_MAX_STEPS):
        trial = np.clip(u[active] + step, low, high)
        moving = np.abs(trial - u[active]).max(axis=1) > _SMALL_STEP
        active, trial, step = active[moving], trial[moving], step[moving]
        if not len(active):
            break
        new_gain, new_s, new_step = _gauss_newton(Y[active], overlap[active], problem.eta, trial)
        better = new_gain >= gain[active] * (1 - 1e-14)
        kept = active[better]
        u[kept], s[kept], gain[kept] = trial[better], new_s[better], new_gain[better]
        step = np.where(better[:, None], new_step, step / 2)
    return Fit(u, s, phases, spectrum=lambda at: source_profiles(problem.X, problem.eta, u, s, phases, at))


def _matched_filter(problem: Problem) -> tuple[Array, Array, Array]:
    """The phases, the coherent sums Y = X Φ̂ᴴ (B, M̄, L), and the peak of each sum's beam."""
    phases = recover_phases(problem.X, problem.n_sources)
    Y = problem.X @ phases.conj().mT
    grid = problem.grid()
    start = grid[_beams(Y, problem.eta, grid).argmax(axis=-1)]
    return phases, Y, refine_peaks(lambda u: np.abs(_correlate(Y, problem.eta, u)), start, grid, rounds=4)


def _beams(Y: Array, eta: Array, u: Array) -> Array:
    return np.abs(Y.mT @ steering(eta, -u)) ** 2


def _correlate(Y: Array, eta: Array, u: Array) -> Array:
    return np.einsum("bml,bml->bl", steering(eta, -u), Y)


def _gauss_newton(Y: Array, overlap: Array, eta: Array, u: Array) -> tuple[Array, Array, Array]:
    """The energy that the best s explains at u, that s, and the step in u with s projected out."""
    L = u.shape[1]
    b = steering(eta, u)
    both = np.concatenate([b, 2j * np.pi * (eta - eta.mean())[:, None] * b], axis=-1)
    gram = (both.conj().mT @ both) * np.tile(overlap, (1, 2, 2))
    match = np.einsum("bml,bml->bl", both.conj(), np.tile(Y, 2))[..., None]
    inverse = _inverse(gram[:, :L, :L])
    cross = gram[:, L:, :L]
    s = inverse @ match[:, :L]
    slope = (s.conj() * (match[:, L:] - cross @ s)).real
    curvature = (s.conj() * (gram[:, L:, L:] - cross @ inverse @ cross.conj().mT) * s.mT).real
    reach = 0.25 / np.ptp(eta)  # a longer step could leave the main lobe
    step = (_inverse(curvature) @ slope)[..., 0]
    step *= reach / np.maximum(np.abs(step).max(axis=1, keepdims=True), reach)
    return (match[:, :L].conj() * s).real.sum(axis=(1, 2)), s[..., 0], step


def _inverse(A: Array) -> Array:
    """Invert with a ridge at rounding level, so that two coinciding sources do not stop the batch."""
    ridge = 1e-13 * np.abs(np.trace(A, axis1=1, axis2=2)) + 1e-200
    return np.linalg.inv(A + ridge[:, None, None] * np.eye(A.shape[-1]))
