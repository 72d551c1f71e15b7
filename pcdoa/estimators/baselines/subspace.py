"""RARE and non-coherent MUSIC.

With V(u) = blockdiag(b(u)) and the signal subspace E of the whole array, RARE (Pesavento, Gershman and
Wong, 2002; See and Gershman, 2004) finds the zeros of det(I_L − Eᴴ V Vᴴ E / M̄). MUSIC sees only one
subarray, for which all the columns serve as snapshots.
"""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, compress, deviations, free_values, solve_ridged, summed_power
from pcdoa.estimators.common.fits import with_tilt
from pcdoa.estimators.common.local import on_the_sky, projected
from pcdoa.estimators.common.misfit import free_dof, free_energy, snapshot_flags, subspace_flags
from pcdoa.estimators.common.peaks import Objective, refine_peaks, sharp_peaks
from pcdoa.estimators.common.sky import Search, Spectrum, cuts
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry
from pcdoa.theory.bounds import phase_bound_u

_MAX_DEGREE = 600
_FLOOR = 1e-14  # keeps the determinant positive without noise, so that roots come in inner and outer pairs


def music(problem: Problem) -> Fit:
    _, T, _, _ = problem.X.shape
    problem = problem.trimmed() if problem.n_sources >= T else problem  # alone, a subarray has too few columns
    geometry, L, null = problem.geometry, problem.n_sources, music_null(problem)
    u, tilt = Search(problem, bool(problem.elevation)).sharp_peaks(lambda *at: -null(*at), L)
    X, at = as_columns(problem.X, geometry), (np.nan_to_num(u), None if tilt is None else np.nan_to_num(tilt))
    flags = subspace_flags(X, geometry, u, tilt, negligible=0) | {
        "few_snapshots": np.full(len(X), X.shape[-1] < L and not geometry.alike)
    }

    b = geometry.responses(*at)
    slopes = [2j * np.pi * b * geometry.levers(*at, by_tilt) for by_tilt in (False, True)[: 1 + (tilt is not None)]]
    local = projected(compress(X), b, np.concatenate(slopes, axis=-1))
    information, noise = local.information.sum(axis=1), local.energy.sum(axis=1) / max(free_dof(X, geometry, L), 1)
    covariance = solve_ridged(information, np.eye(information.shape[-1])) * (noise * _share(problem) / 2)[:, None, None]
    fit = _with_bars(u, deviations(covariance)[:, :L], flags, cuts(lambda *at: 1 / null(*at), tilt))
    if at[1] is None:
        return fit
    joint = on_the_sky(geometry.chart, at[1], np.where(fit.flags["withheld"][:, None, None], np.nan, covariance))
    return replace(with_tilt(fit, geometry.chart, tilt), covariance_sky=joint)


def music_null(problem: Problem) -> Spectrum:
    """‖E_nᴴ b‖², with the noise subspace E_n of all the columns of each group of alike subarrays."""
    geometry, X = problem.geometry, as_columns(problem.X, problem.geometry)
    signals = problem.n_sources if geometry.alike else min(problem.n_sources, X.shape[-1])
    noise = np.linalg.eigh(X @ X.conj().mT)[1][..., :-signals]
    return lambda u, tilt: summed_power(noise, geometry, u, tilt) + _FLOOR


def rare_null(problem: Problem) -> Objective:
    return _determinant(_test_matrix(problem))


def spectral_rare(problem: Problem) -> Fit:
    """Find the determinant's minima, then settle each on the matrix's smallest eigenvalue.

    In the determinant a close neighbour's eigenvalue tilts each minimum towards it.
    """
    matrix, grid = _test_matrix(problem), problem.grid()
    null = _determinant(matrix)
    u = sharp_peaks(lambda at: -null(at), grid, problem.n_sources)
    if problem.n_sources > 1:
        gaps = np.nan_to_num(np.abs(u[:, :, None] - u[:, None]), nan=1) + np.eye(problem.n_sources)
        step = np.clip(gaps.min(axis=-1), 1e-9, 0.1 / problem.geometry.length) / 5
        u = refine_peaks(lambda at: -np.linalg.eigvalsh(matrix(at))[..., 0], u, grid, step)
    return _rare_fit(problem, u, null)


def root_rare(problem: Problem) -> Fit:
    """Keep the L roots nearest to the unit circle from inside. The polynomial has degree 2L(M̄−1)."""
    L, d = problem.n_sources, problem.geometry.spacing
    assert d is not None
    n = L * (problem.X.shape[2] - 1)
    if 2 * n > _MAX_DEGREE:
        raise InputError(f"Root-RARE would need a polynomial of degree {2 * n}. Use spectral-rare.")
    null = rare_null(problem)
    on_circle = null(np.arange(2 * n + 1) / (2 * n + 1) / d)
    coefficients = np.fft.fftshift(np.fft.fft(on_circle), axes=1)[:, ::-1]
    lead = coefficients[:, :1]
    companion = np.tile(np.eye(2 * n, k=-1, dtype=complex), (len(lead), 1, 1))
    companion[:, 0] = -coefficients[:, 1:] / np.where(np.abs(lead) > 1e-30, lead, 1e-30)
    roots = np.linalg.eigvals(companion)
    inner = np.take_along_axis(roots, np.argsort(np.abs(roots), axis=1)[:, :n], 1)

    low, high = problem.field
    u = np.angle(inner * np.exp(-1j * np.pi * d * (low + high))) / (2 * np.pi * d) + (low + high) / 2
    u[(u < low) | (u > high)] = np.nan
    nearest = np.argsort(np.where(np.isnan(u), 1, -np.abs(inner)), axis=1)[:, :L]
    return _rare_fit(problem, np.take_along_axis(u, nearest, 1), null)


def _rare_fit(problem: Problem, u: Array, null: Objective) -> Fit:
    (B, T, _, K), L, geometry = problem.X.shape, problem.n_sources, problem.geometry
    at, X = np.nan_to_num(u), as_columns(problem.X, geometry)
    flags = subspace_flags(X, geometry, u, negligible=0) | snapshot_flags(problem.X, L)
    spectrum = cuts(lambda at, _: 1 / null(at), None)
    if T <= L:
        return Fit(u, flags=flags, spectrum=spectrum)
    by_source = free_values(X, geometry, at).reshape(B, K, T, L).transpose(0, 3, 2, 1)
    phases = phasor(np.angle(np.linalg.eigh(by_source.mT @ by_source.conj())[1][..., -1]))
    s = (by_source * phases.conj()[:, :, None]).mean(axis=-1).mT
    noise = free_energy(X, geometry, at) / free_dof(X, geometry, L) * _share(problem)
    return _with_bars(u, phase_bound_u(at, s, phases, geometry, noise), flags, spectrum)


def _share(problem: Problem) -> float:
    """Of the snapshots that they stand for."""
    return problem.X.shape[1] / (problem.snapshots or problem.X.shape[1])


def _with_bars(u: Array, std: Array, flags: dict[str, Array], spectrum: Objective) -> Fit:
    """The error bars are the bound at the estimate. They hold only where no flag is raised."""
    withheld = np.any([*flags.values(), np.isnan(u).any(axis=1)], axis=0)
    return Fit(
        u, std_u=np.where(withheld[:, None], np.nan, std), flags=flags | {"withheld": withheld}, spectrum=spectrum
    )


def signal_subspace(X: Array, L: int) -> Array:
    """The L leading left singular vectors of snapshots (B, T, M̄, K), as (B, M̄, K, L).

    With fewer than L snapshots the data leaves some of them arbitrary, and fixed random ones stand in.
    """
    B, T, M, K = X.shape
    columns = X.reshape(B, T, M * K).mT
    if T < L:
        filler = np.random.default_rng(0).standard_normal((M * K, L - T, 2)).view(complex)[..., 0]
        columns = np.concatenate([columns, np.broadcast_to(1e-9 * filler, (B, M * K, L - T))], axis=-1)
    return np.linalg.svd(compress(columns), full_matrices=False)[0][..., :L].reshape(B, M, K, L)


def _determinant(matrix: Objective) -> Objective:
    return lambda u: np.abs(np.linalg.det(matrix(u))) + _FLOOR


def _test_matrix(problem: Problem) -> Objective:
    """I_L − Eᴴ V Vᴴ E / M̄ as a function of u. Its entries are sums over the subarray's distinct lags."""
    L, geometry = problem.n_sources, problem.geometry
    E = signal_subspace(problem.X, L)
    B, M, K, _ = E.shape
    lags, lag_of = np.unique(np.round(geometry.eta[:, None] - geometry.eta, 9), return_inverse=True)
    if len(lags) > M * K:  # irregular sensors: the direct product is cheaper

        def projected(u: Array) -> Array:
            W = (geometry.response(u).conj().mT @ E.reshape(B, M, K * L)).reshape(B, -1, K, L)
            return W.conj().mT @ W
    else:
        coarray, sums = Geometry.line(lags), np.zeros((B, len(lags), L * L), complex)
        for m, row in enumerate(lag_of.reshape(M, M)):
            sums[:, row] += (E[:, m, None].conj().mT @ E).reshape(B, M, L * L)

        def projected(u: Array) -> Array:
            return (coarray.response(u).mT @ sums).reshape(B, -1, L, L)

    return lambda u: np.eye(L) - projected(u) / M
