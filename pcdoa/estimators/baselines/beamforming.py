"""Conventional beamforming: over the whole aperture where positions are given, else subarray by subarray."""

from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, compress, solve_ridged, summed_power
from pcdoa.estimators.common.fits import with_tilt
from pcdoa.estimators.common.misfit import NEGLIGIBLE, Eigenvalues, misfit, subspace_flags
from pcdoa.estimators.common.peaks import refine_peaks
from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.common.sky import Search, cuts
from pcdoa.estimators.contract import WIDEST_SKY, Fit, Problem
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import Geometry

_MAX_SCAN = 8_000_000  # grid points × the larger of K and M̄, to bound the memory
_LOBES = 12  # grating lobes differ by less than the grid's sampling loss, so this many are compared exactly
_CYCLES = 3  # over the sources: two that search the whole field, and one that refines


def beamforming(problem: Problem) -> Fit:
    """The L highest peaks of the conventional beam, for a problem whose X is (B, T, M̄, K)."""
    return _noncoherent(problem) if problem.geometry.centres is None else _coherent(problem)


def _noncoherent(problem: Problem) -> Fit:
    """The peaks of the sum of the subarrays' own powers."""
    geometry = problem.geometry
    X = as_columns(problem.X, geometry)
    power = partial(summed_power, compress(X), geometry)
    u, tilt = Search(problem, bool(problem.elevation), per_beam=16).peaks(power, problem.n_sources)
    fit = Fit(u, flags=subspace_flags(X, geometry, u, tilt), spectrum=cuts(power, tilt))
    return with_tilt(fit, geometry.chart, tilt)


def _coherent(problem: Problem) -> Fit:
    """Peaks are taken one at a time, with the other sources subtracted (RELAX; Li and Stoica, 1996).

    The plain spectrum's second peak is a grating lobe of the strongest source, even with exact positions. So wide
    an aperture that its beams in the sky cannot be searched is steered level.
    """
    B, T, M, K = problem.X.shape
    L = problem.n_sources
    geometry = problem.geometry
    aperture = geometry.aperture.max()
    grid_points = 8 * np.ptp(geometry.field) * aperture  # at most, once the aperture is rounded up
    if problem.grid_u is None and grid_points * max(K, M * len(geometry.mask)) > _MAX_SCAN:
        raise InputError(
            f"An aperture of {aperture:,.0f} wavelengths is too long to scan with {K} subarrays of {M}. "
            "Give grid_deg, or use the aided method."
        )
    X = compress(problem.X.reshape(B, T, M * K).mT).mT.reshape(B, -1, M, K)
    raised = bool(problem.elevation) and aperture <= WIDEST_SKY
    aperture = 2 ** np.ceil(np.log2(aperture))  # rounded, so that the grid hardly depends on the batch
    search = Search(problem, raised, 4, aperture)
    within = None if raised else geometry.responses(search.grid[0]).conj()
    found = [_relax(X[b], geometry.take(b), L, search, within) for b in range(B)]
    u, tilts, energy = map(np.array, zip(*found, strict=True))
    tilt = tilts if raised else None

    dof = T * np.broadcast_to(geometry.counts, K).sum() - T * L - L / 2
    eigen = Eigenvalues.of_columns(as_columns(problem.X, geometry), geometry)
    poor = (misfit(eigen, L, energy, dof) > 0) & (energy > NEGLIGIBLE * T * M * K)

    def power(at: Array, tilt: Array | None) -> Array:
        if tilt is not None:
            return np.array([_beam(X[b], geometry.take(b), at[b], tilt[b]) for b in range(B)])
        inner = geometry.responses(at).conj()
        return np.array([_power(X[b], inner, geometry.take(b).between(at).conj()) for b in range(B)])

    phases = geometry.between(u, tilt)
    waves = (geometry.responses(u, tilt) * phases[:, :, None]).reshape(B, K * M, L)
    first_snapshot = problem.X[:, 0].mT.reshape(B, -1, 1)
    amplitudes = solve_ridged(waves.conj().mT @ waves, waves.conj().mT @ first_snapshot)[..., 0]
    tells_sides = geometry.mirror is not geometry.face and (raised or not geometry.straight)
    fit = Fit(
        u,
        amplitudes,
        phases.mT,
        flags={"poor_fit": poor},
        spectrum=cuts(power, tilt),
        spectrum_u=problem.grid(aperture),
        left=energy / (T * M * K),
        settled=np.full(u.shape, tells_sides),
    )
    return with_tilt(fit, geometry.chart, tilt)


def _power(X: Array, within: Array, between: Array) -> Array:
    """(G,), of snapshots (T, M̄, K) under conjugate steering ``within`` (K or 1, M̄, G) and ``between`` (K, G)."""
    beams = (x.T @ within[0] if len(within) == 1 else (x.T[:, None] @ within)[:, 0] for x in X)
    return np.sum([np.abs(np.einsum("kg,kg->g", each, between)) ** 2 for each in beams], axis=0)


def _beam(X: Array, geometry: Geometry, u: Array, tilt: Array | None = None) -> Array:
    """The whole array's power (G,) in snapshots (T, M̄, K), at G directions in any shape."""
    u = u.ravel()
    tilt = None if tilt is None else tilt.ravel()
    return _power(X, geometry.responses(u, tilt).conj(), geometry.between(u, tilt).conj())


def _relax(X: Array, geometry: Geometry, L: int, search: Search, within: Array | None) -> tuple[Array, Array, float]:
    """u and the tilts (L,) in one trial's snapshots (T, M̄, K), and the energy that they leave.

    ``within`` is the conjugate steering within the subarrays, on a level search's own grid.
    """
    grid, _ = search.grid
    between = None if within is None else geometry.between(grid).conj()
    u = np.zeros(L)
    tilt = np.zeros(L)
    fitted = np.zeros((L, *X.shape), complex)  # each source's part of X
    for turn in range(L * _CYCLES if L > 1 else 1):
        between_rounds.get()()
        l = turn % L
        alone = X - fitted.sum(axis=0) + fitted[l]

        def power(at: Array, tilt: Array | None = None, alone: Array = alone) -> Array:
            if at is grid and within is not None and between is not None:
                return _power(alone, within, between)[None]
            return _beam(alone, geometry, at, tilt)[None]

        if turn < 2 * L or search.raised:
            lobe_u, lobe_tilt = search.peaks(power, _LOBES, rounds=2 + search.raised)
        else:
            step = np.interp(u[l], grid, np.gradient(grid))
            near = u[l] + step * np.arange(-2, 3)
            if geometry.straight or search.problem.grid_u is not None:
                near = near.clip(grid[0], grid[-1])
            lobe_u = refine_peaks(power, u[l, None, None], near, step, rounds=2)
            lobe_tilt = None
        highest = np.nanargmax(power(lobe_u, lobe_tilt))
        u[l] = lobe_u[0, highest]
        tilt[l] = 0 if lobe_tilt is None else lobe_tilt[0, highest]

        direction = (u[l, None], tilt[l, None] if search.raised else None)
        wave = (geometry.responses(*direction)[..., 0] * geometry.between(*direction)).T
        amplitudes = (alone * wave.conj()).sum(axis=(1, 2), keepdims=True) / np.count_nonzero(wave)
        fitted[l] = amplitudes * wave
    return u, tilt, float((np.abs(X - fitted.sum(axis=0)) ** 2).sum())
