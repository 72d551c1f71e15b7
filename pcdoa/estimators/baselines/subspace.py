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

_MAX_DEGREE = 600  # of root-RARE's polynomial, whose roots cost its cube
_SETTLING_REACH = 0.1  # of a subarray's beam: the scale on which a minimum is refined, unless a neighbour is nearer
_FILLER = 1e-9  # the size of a stand-in for a missing snapshot, which leaves the others' vectors as they are
_FLOOR = 1e-14  # keeps the determinant positive without noise, so that roots come in inner and outer pairs


def music(problem: Problem) -> Fit:
    """The L deepest minima of ``music_null``, for a problem whose X is (B, T, M̄, K)."""
    L = problem.n_sources
    if problem.X.shape[1] <= L:  # alone, a subarray has too few columns
        problem = problem.trimmed()
    geometry = problem.geometry
    null = music_null(problem)
    u, tilt = Search(problem, bool(problem.elevation)).sharp_peaks(lambda *at: -null(*at), L)
    X = as_columns(problem.X, geometry)
    flags = subspace_flags(X, geometry, u, tilt, negligible=0)
    flags["few_snapshots"] = np.full(len(X), X.shape[-1] < L and not geometry.alike)

    finite_tilt = None if tilt is None else np.nan_to_num(tilt)
    covariance = _noncoherent_covariance(problem, X, np.nan_to_num(u), finite_tilt)
    fit = _with_bars(u, deviations(covariance)[:, :L], flags, cuts(lambda *at: 1 / null(*at), tilt))
    if finite_tilt is None:
        return fit
    covariance = np.where(fit.flags["withheld"][:, None, None], np.nan, covariance)
    joint = on_the_sky(geometry.chart, finite_tilt, covariance)
    return replace(with_tilt(fit, geometry.chart, tilt), covariance_sky=joint)


def _noncoherent_covariance(problem: Problem, X: Array, u: Array, tilt: Array | None) -> Array:
    """The bound (B, L or 2L, L or 2L) on u and then any tilts, where each of the columns X has its own amplitudes."""
    geometry = problem.geometry
    b = geometry.responses(u, tilt)
    angles = (False,) if tilt is None else (False, True)
    slopes = [2j * np.pi * b * geometry.levers(u, tilt, by_tilt) for by_tilt in angles]
    local = projected(compress(X), b, np.concatenate(slopes, axis=-1))
    information = local.information.sum(axis=1)
    noise = local.energy.sum(axis=1) / max(free_dof(X, geometry, problem.n_sources), 1)
    inverse = solve_ridged(information, np.eye(information.shape[-1]))
    return inverse * (noise * _share(problem) / 2)[:, None, None]


def music_null(problem: Problem) -> Spectrum:
    """‖E_nᴴ b‖², with the noise subspace E_n of all the columns of each group of alike subarrays."""
    geometry = problem.geometry
    X = as_columns(problem.X, geometry)
    signals = problem.n_sources if geometry.alike else min(problem.n_sources, X.shape[-1])
    _, vectors = np.linalg.eigh(X @ X.conj().mT)
    noise = vectors[..., :-signals]
    return lambda u, tilt: summed_power(noise, geometry, u, tilt) + _FLOOR


def rare_null(problem: Problem) -> Objective:
    """RARE's determinant (B, G), as a function of u (G,) or (B, G). It vanishes at the sources."""
    return _determinant(_test_matrix(problem))


def spectral_rare(problem: Problem) -> Fit:
    """Find the determinant's minima, then settle each on the matrix's smallest eigenvalue.

    In the determinant a close neighbour's eigenvalue tilts each minimum towards it.
    """
    L = problem.n_sources
    grid = problem.grid()
    matrix = _test_matrix(problem)
    null = _determinant(matrix)
    u = sharp_peaks(lambda at: -null(at), grid, L)
    if L > 1:
        gaps = np.nan_to_num(np.abs(u[:, :, None] - u[:, None]), nan=1) + np.eye(L)
        reach = np.clip(gaps.min(axis=-1), 1e-9, _SETTLING_REACH / problem.geometry.length)
        u = refine_peaks(lambda at: -np.linalg.eigvalsh(matrix(at))[..., 0], u, grid, reach / 5)
    return _rare_fit(problem, u, null)


def root_rare(problem: Problem) -> Fit:
    """Keep the L roots nearest to the unit circle from inside.

    For sensors d apart, the determinant is a polynomial of degree 2L(M̄−1) in z = exp(j2π·d·u).
    """
    L = problem.n_sources
    d = problem.geometry.spacing
    assert d is not None
    degree = 2 * L * (problem.X.shape[2] - 1)
    if degree > _MAX_DEGREE:
        raise InputError(f"Root-RARE would need a polynomial of degree {degree}. Use spectral-rare.")
    null = rare_null(problem)
    on_circle = null(np.arange(degree + 1) / (degree + 1) / d)
    roots = _roots(np.fft.fftshift(np.fft.fft(on_circle), axes=1)[:, ::-1])
    inner = np.take_along_axis(roots, np.argsort(np.abs(roots), axis=1)[:, : degree // 2], 1)

    # Of a root's aliases, the one nearest to the middle of the field.
    low, high = problem.field
    u = np.angle(inner * np.exp(-1j * np.pi * d * (low + high))) / (2 * np.pi * d) + (low + high) / 2
    u[(u < low) | (u > high)] = np.nan
    nearest = np.argsort(np.where(np.isnan(u), 1, -np.abs(inner)), axis=1)[:, :L]
    return _rare_fit(problem, np.take_along_axis(u, nearest, 1), null)


def _roots(coefficients: Array) -> Array:
    """``numpy.roots`` for a batch of polynomials (B, degree + 1), with the highest power first."""
    B, terms = coefficients.shape
    leading = coefficients[:, :1]
    companion = np.tile(np.eye(terms - 1, k=-1, dtype=complex), (B, 1, 1))
    companion[:, 0] = -coefficients[:, 1:] / np.where(np.abs(leading) > 1e-30, leading, 1e-30)
    return np.linalg.eigvals(companion)


def _rare_fit(problem: Problem, u: Array, null: Objective) -> Fit:
    """The directions u (B, L) with their findings, and with error bars if there are more snapshots than sources."""
    B, T, _, K = problem.X.shape
    L = problem.n_sources
    geometry = problem.geometry
    X = as_columns(problem.X, geometry)
    flags = subspace_flags(X, geometry, u, negligible=0) | snapshot_flags(problem.X, L)
    spectrum = cuts(lambda at, _: 1 / null(at), None)
    if T <= L:
        return Fit(u, flags=flags, spectrum=spectrum)

    # The bound needs each source's signal and phases. They are the best product that fits its values (T, K).
    finite_u = np.nan_to_num(u)
    by_source = free_values(X, geometry, finite_u).reshape(B, K, T, L).transpose(0, 3, 2, 1)
    _, vectors = np.linalg.eigh(by_source.mT @ by_source.conj())
    phases = phasor(np.angle(vectors[..., -1]))
    s = (by_source * phases.conj()[:, :, None]).mean(axis=-1).mT
    noise = free_energy(X, geometry, finite_u) / free_dof(X, geometry, L) * _share(problem)
    return _with_bars(u, phase_bound_u(finite_u, s, phases, geometry, noise), flags, spectrum)


def _share(problem: Problem) -> float:
    """The snapshots at hand, as a share of those that they stand for, as a covariance's columns do."""
    return problem.X.shape[1] / (problem.snapshots or problem.X.shape[1])


def _with_bars(u: Array, std: Array, flags: dict[str, Array], spectrum: Objective) -> Fit:
    """The error bars are the bound at the estimate. They hold only where no flag is raised."""
    withheld = np.any([*flags.values(), np.isnan(u).any(axis=1)], axis=0)
    std = np.where(withheld[:, None], np.nan, std)
    return Fit(u, std_u=std, flags=flags | {"withheld": withheld}, spectrum=spectrum)


def signal_subspace(X: Array, L: int) -> Array:
    """The L leading left singular vectors of snapshots (B, T, M̄, K), as (B, M̄, K, L).

    With fewer than L snapshots the data leaves some of them arbitrary, and fixed random ones stand in.
    """
    B, T, M, K = X.shape
    columns = X.reshape(B, T, M * K).mT
    if T < L:
        filler = np.random.default_rng(0).standard_normal((M * K, L - T, 2)).view(complex)[..., 0]
        columns = np.concatenate([columns, np.broadcast_to(_FILLER * filler, (B, M * K, L - T))], axis=-1)
    vectors, _, _ = np.linalg.svd(compress(columns), full_matrices=False)
    return vectors[..., :L].reshape(B, M, K, L)


def _determinant(matrix: Objective) -> Objective:
    return lambda u: np.abs(np.linalg.det(matrix(u))) + _FLOOR


def _test_matrix(problem: Problem) -> Objective:
    """I_L − Eᴴ V Vᴴ E / M̄ as a function of u. Its entries are sums over the subarray's distinct lags."""
    L = problem.n_sources
    geometry = problem.geometry
    E = signal_subspace(problem.X, L)
    B, M, K, _ = E.shape
    lags, lag_of = np.unique(np.round(geometry.eta[:, None] - geometry.eta, 9), return_inverse=True)
    if len(lags) > M * K:  # irregular sensors: the direct product is cheaper

        def projected(u: Array) -> Array:
            W = (geometry.response(u).conj().mT @ E.reshape(B, M, K * L)).reshape(B, -1, K, L)
            return W.conj().mT @ W
    else:
        coarray = Geometry.line(lags)
        sums = np.zeros((B, len(lags), L * L), complex)
        for m, row in enumerate(lag_of.reshape(M, M)):
            sums[:, row] += (E[:, m, None].conj().mT @ E).reshape(B, M, L * L)

        def projected(u: Array) -> Array:
            return (coarray.response(u).mT @ sums).reshape(B, -1, L, L)

    return lambda u: np.eye(L) - projected(u) / M
