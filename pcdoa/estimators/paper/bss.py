"""The paper's estimators: JADE recovers the subarrays' phases, then a matched filter or least squares."""

from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.common.fits import with_tilt
from pcdoa.estimators.common.misfit import subspace_flags
from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.common.sky import Directions, Search
from pcdoa.estimators.common.spectra import beams, source_profiles
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.paper.jade import jade
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_MAX_STEPS = 100  # far more than a fit needs, unless its sources coincide
_SMALL_STEP = 1e-10  # in u: far under any error bar
_LONGEST_STEP = 0.25  # of a subarray's beam, as a longer one could leave the main lobe
_ROUNDING = 1e-14  # of the explained energy: a step that loses less has lost nothing
_FALSE_JUMP = 1e-4  # the chance that noise alone draws a source away
_SAME_BEAM = 0.7  # of a beam's peak amplitude, which is half its power
_UNEVEN = 0.3  # of a row's mean modulus: the spread that a coherence of about 0.7 leaves


def unit_modulus(S: Array) -> Array:
    """S/|S|, with 1 where S is zero."""
    size = np.abs(S)
    return np.divide(S, size, out=np.ones_like(S), where=size > 0)


def recover_phases(X: Array, L: int) -> Array:
    """Φ̂ (B, L, K), as modulus 1: the phases of the L rows that JADE separates from X (B, M̄, K)."""
    return unit_modulus(jade(X, L))


def bss_mf(problem: Problem) -> Fit:
    """u_l = argmax |Σ_k x_kᴴ b(u) φ̂_lk|, one search for each source. The problem's X is (B, M̄, K)."""
    geometry = problem.geometry
    rows = jade(problem.X, problem.n_sources)
    phases, Y, (u, tilt) = _matched_filter(problem, rows)
    amplitudes = np.vecdot(geometry.response(u, tilt).mT, Y.mT) / problem.X[0].size
    spectrum = partial(beams, Y, geometry, tilt=tilt)
    fit = Fit(u, amplitudes, phases, flags=_flags(problem, u, tilt, rows), spectrum=spectrum)
    return with_tilt(fit, geometry.chart, tilt)


def bss_nls(problem: Problem) -> Fit:
    """Minimise Σ_k ‖x_k − B(u) Φ̂_k s‖² from the matched filter's answer. The problem's X is (B, M̄, K).

    The cost is linear in s, so s is solved exactly and the directions take Gauss–Newton steps. Where JADE leaves a
    strong source in every row, the matched filter puts all the starts on it, and a descent stays there. So a source
    then jumps to a vacant direction where it explains clearly more of what the others leave.
    """
    geometry = problem.geometry
    L = problem.n_sources
    rows = jade(problem.X, L)
    phases, Y, (u, tilt) = _matched_filter(problem, rows)
    at, s = _descend(problem, Y, phases, u if tilt is None else np.c_[u, tilt])
    trials = np.arange(len(at))
    for _ in range(L * (L > 1)):
        starts, jumped = _jumps(problem, problem.X[trials], phases[trials], at[trials], s[trials])
        trials = trials[jumped]
        if not len(trials):
            break
        at[trials], s[trials] = _descend(problem, Y[trials], phases[trials], starts[jumped])
    u = at[:, :L]
    tilt = None if tilt is None else at[:, L:]
    spectrum = partial(source_profiles, problem.X, geometry, u, tilt, s, phases)
    fit = Fit(u, s, phases, flags=_flags(problem, u, tilt, rows), spectrum=spectrum)
    return with_tilt(fit, geometry.chart, tilt)


def _descend(problem: Problem, Y: Array, phases: Array, at: Array) -> tuple[Array, Array]:
    """The directions ``at`` (B, L or 2L), which are u and then any tilts, moved to their minimum; and s (B, L).

    A step that fails is halved.
    """
    geometry = problem.geometry
    overlap = phases.conj() @ phases.mT
    confined = geometry.straight or problem.grid_u is not None
    field = problem.field if confined else (-np.inf, np.inf)
    limits = np.repeat([field, geometry.chart.tilts], problem.n_sources, axis=0)
    low, high = limits[: at.shape[1]].T

    explained, s, step = _gauss_newton(Y, overlap, geometry, at)
    active = np.arange(len(at))
    for _ in range(_MAX_STEPS):
        between_rounds.get()()
        tried = np.clip(at[active] + step, low, high)
        moving = np.abs(tried - at[active]).max(axis=1) > _SMALL_STEP
        if not moving.any():
            break
        active = active[moving]
        tried = tried[moving]
        new_explained, new_s, new_step = _gauss_newton(Y[active], overlap[active], geometry, tried)
        better = new_explained >= explained[active] * (1 - _ROUNDING)
        improved = active[better]
        at[improved] = tried[better]
        s[improved] = new_s[better]
        explained[improved] = new_explained[better]
        step = np.where(better[:, None], new_step, step[moving] / 2)
    return at, s


def _jumps(problem: Problem, X: Array, phases: Array, at: Array, s: Array) -> tuple[Array, Array]:
    """The directions ``at`` (B, L or 2L) with the source that gains most moved to its best; and where one does (B,).

    It must gain more than a peak of noise would give, in a direction that no source has yet.
    """
    _, M, K = X.shape
    L = problem.n_sources
    now = at.reshape(len(at), -1, L)
    b = problem.geometry.response(now[:, 0], now[:, 1] if now.shape[1] > 1 else None)
    waves = b * s[:, None]
    rest = X - waves @ phases
    alone = rest @ phases.conj().mT + K * waves
    u, tilt = _beam_peaks(problem, alone)
    b_best = problem.geometry.response(u, tilt)
    here, there = (np.abs(np.vecdot(one.mT, alone.mT)) ** 2 / (M * K) for one in (b, b_best))
    noise = np.mean(np.abs(rest) ** 2, axis=(1, 2))[:, None]
    vacant = (np.abs(b_best.conj().mT @ b) < _SAME_BEAM * M).all(axis=-1)
    gain = np.where(vacant & (there - here > noise * np.log(M / _FALSE_JUMP)), there - here, 0)
    moves = (np.arange(L) == gain.argmax(axis=1, keepdims=True))[:, None]
    best = u[:, None] if tilt is None else np.stack([u, tilt], axis=1)
    return np.where(moves, best, now).reshape(at.shape), gain.max(axis=1) > 0


def _matched_filter(problem: Problem, rows: Array) -> tuple[Array, Array, Directions]:
    """The rows' phases, the coherent sums Y = X Φ̂ᴴ (B, M̄, L), and the peak of each sum's beam."""
    phases = unit_modulus(rows)
    Y = problem.X @ phases.conj().mT
    return phases, Y, _beam_peaks(problem, Y)


def _beam_peaks(problem: Problem, Y: Array) -> Directions:
    """Where the beam of each column of Y (B, M̄, L) peaks: u and any tilt, each (B, L)."""
    sums = Y.mT.reshape(-1, 1, Y.shape[1])

    def beam(u: Array, tilt: Array | None) -> Array:
        b = problem.geometry.response(u, tilt).conj()
        return np.abs(sums[:, 0] @ b if u.ndim == 1 else (sums @ b)[:, 0])

    u, tilt = Search(problem, bool(problem.elevation)).peaks(beam, 1)
    u = u.reshape(len(Y), -1)
    tilt = None if tilt is None else tilt.reshape(len(Y), -1)
    return u, tilt


def _flags(problem: Problem, u: Array, tilt: Array | None, rows: Array) -> dict[str, Array]:
    """The findings (B,) on directions (B, L), and on the ``rows`` (B, L, K) that JADE gave."""
    flags = subspace_flags(problem.X[:, None], problem.geometry, u, tilt)
    # Whitening makes any rows orthogonal, so coherence shows only as rows of uneven modulus.
    size = np.abs(rows)
    uneven = (size.std(axis=-1) > _UNEVEN * size.mean(axis=-1)).any(axis=-1)
    return flags | {"coherent": uneven & ~flags["weak"] & (problem.n_sources > 1)}


def _gauss_newton(Y: Array, overlap: Array, geometry: Geometry, at: Array) -> tuple[Array, Array, Array]:
    """The fit at some directions, and the step from there with s projected out.

    Parameters
    ----------
    Y : (B, M̄, L)
        The coherent sums X Φ̂ᴴ.
    overlap : (B, L, L)
        Φ̂* Φ̂ᵀ.
    at : (B, L or 2L)
        u, and then any tilts.

    Returns
    -------
    explained : (B,)
        The energy that the best s explains.
    s : (B, L)
    step : (B, L or 2L)
    """
    L = Y.shape[2]
    angles = at.shape[1] // L  # for each source
    u = at[:, :L]
    tilt = at[:, L:] if angles > 1 else None
    b = geometry.response(u, tilt)
    slopes = [2j * np.pi * geometry.levers(u, tilt, by_tilt)[..., 0, :, :] * b for by_tilt in (False, True)[:angles]]

    # The products of the L waves, and then of their slopes, with each other and with the data.
    basis = np.concatenate([b, *slopes], axis=-1)
    gram = (basis.conj().mT @ basis) * np.tile(overlap, (1, angles + 1, angles + 1))
    match = np.einsum("bml,bml->bl", basis.conj(), np.tile(Y, angles + 1))[..., None]
    cross = gram[:, L:, :L]
    solved = solve_ridged(gram[:, :L, :L], np.concatenate([match[:, :L], gram[:, :L, L:]], axis=-1))
    s = solved[..., :1]
    explained = (match[:, :L].conj() * s).real.sum(axis=(1, 2))

    each_s = np.tile(s, (angles, 1))
    gradient = (each_s.conj() * (match[:, L:] - cross @ s)).real
    hessian = (each_s.conj() * (gram[:, L:, L:] - cross @ solved[..., 1:]) * each_s.mT).real
    step = solve_ridged(hessian, gradient)[..., 0]
    reach = _LONGEST_STEP / geometry.length
    step *= reach / np.maximum(np.abs(step).max(axis=1, keepdims=True), reach)
    return explained, s[..., 0], step
