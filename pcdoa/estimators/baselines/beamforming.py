"""Conventional beamforming: over the whole aperture where positions are given, else subarray by subarray."""

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, compress, solve_ridged, summed_power
from pcdoa.estimators.common.misfit import NEGLIGIBLE, Eigenvalues, misfit, subspace_flags
from pcdoa.estimators.common.peaks import grid_peaks, refine_peaks
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import Geometry

_MAX_SCAN = 8_000_000  # grid points × the larger of K and M̄
_LOBES = 12  # grating lobes differ by less than the grid's sampling loss, so this many are compared exactly
_CYCLES = 3


def beamforming(problem: Problem) -> Fit:
    return _noncoherent(problem) if problem.geometry.centres is None else _coherent(problem)


def _noncoherent(problem: Problem) -> Fit:
    X, grid = compress(as_columns(problem.X)), problem.grid(per_beam=16)

    def power(u: Array) -> Array:
        return summed_power(X, problem.geometry, u)

    u = refine_peaks(power, grid_peaks(power(grid), grid, problem.n_sources), grid)
    flags = subspace_flags(as_columns(problem.X), problem.geometry, u)
    return Fit(u, flags=flags, spectrum=lambda at: power(at)[:, None])


def _coherent(problem: Problem) -> Fit:
    """Peaks are taken one at a time, with the other sources subtracted (RELAX; Li and Stoica, 1996).

    The plain spectrum's second peak is a grating lobe of the strongest source, even with exact positions.
    """
    (B, T, M, K), geometry, L = problem.X.shape, problem.geometry, problem.n_sources
    aperture = geometry.aperture.max()
    if problem.grid_u is None and 16 * aperture * max(K, M) > _MAX_SCAN:
        raise InputError(
            f"An aperture of {aperture:,.0f} wavelengths is too long to scan with {K} subarrays of {M}. "
            "Give grid_deg, or use the aided method."
        )
    X = compress(problem.X.reshape(B, T, M * K).mT).mT.reshape(B, -1, M, K)
    aperture = 2 ** np.ceil(np.log2(aperture))  # rounded, so that the grid hardly depends on the batch
    grid = problem.grid(aperture, per_beam=4)
    within = geometry.response(grid).conj()
    u, energy = map(np.array, zip(*(_relax(X[b], geometry.take(b), L, grid, within) for b in range(B)), strict=True))
    unexplained = misfit(Eigenvalues.of(as_columns(problem.X)), L, energy, T * (M * K - L) - L / 2)

    def spectrum(at: Array) -> Array:
        inner = geometry.response(at).conj()
        return np.array([[_power(X[b], inner, geometry.take(b).between(at).conj())] for b in range(B)])

    shown = problem.grid(aperture, per_beam=8)
    phases = geometry.between(u).mT
    waves = (geometry.response(u)[:, :, None] * phases.mT[:, None]).reshape(B, M * K, L)
    first = solve_ridged(waves.conj().mT @ waves, waves.conj().mT @ problem.X[:, 0].reshape(B, -1, 1))
    flags = {"poor_fit": (unexplained > 0) & (energy > NEGLIGIBLE * T * M * K)}
    return Fit(u, first[..., 0], phases, flags=flags, spectrum=spectrum, spectrum_u=shown)


def _power(X: Array, within: Array, between: Array) -> Array:
    return np.sum([np.abs(np.einsum("kg,kg->g", x.T @ within, between)) ** 2 for x in X], axis=0)


def _relax(X: Array, geometry: Geometry, L: int, grid: Array, within: Array) -> tuple[Array, float]:
    """The directions in one trial, and the energy that they leave."""
    between = geometry.between(grid).conj()
    u, waves = np.zeros(L), np.zeros((L, *X.shape), complex)
    for turn in range(L * _CYCLES if L > 1 else 1):
        l = turn % L
        rest = X - waves.sum(axis=0) + waves[l]

        def power(at: Array, rest: Array = rest) -> Array:
            return _power(rest, geometry.response(at).conj(), geometry.between(at).conj())

        scan = turn < 2 * L
        lobes = grid_peaks(_power(rest, within, between), grid, _LOBES) if scan else u[l, None]
        lobes = refine_peaks(power, lobes[np.isfinite(lobes)], grid, rounds=2)
        u[l] = lobes[power(lobes).argmax()]
        wave = geometry.response(u[l, None]) * geometry.between(u[l, None]).T
        waves[l] = (rest * wave.conj()).mean(axis=(1, 2), keepdims=True) * wave
    return u, float((np.abs(X - waves.sum(axis=0)) ** 2).sum())
