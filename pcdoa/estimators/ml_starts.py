"""Starting points for the blind fit, and the global choice of each subarray's phases.

A start is (u, S): directions (B, C, L) and complex source values (B, C, K, L), with C starts a trial.
Sensor positions are centred here, which makes the responses of close sources real multiples of each other.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from pcdoa.estimators.algebra import free_values, solve_ridged, summed_power
from pcdoa.estimators.bss import matched_filter
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.jade import jade
from pcdoa.estimators.peaks import refine_peaks, sharp_peaks
from pcdoa.estimators.subspace import music_null
from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor, steering

Start = tuple[Array, Array]


def from_separation(problem: Problem) -> Start:
    """The paper's phases and matched filter."""
    phases, Y, u = matched_filter(problem, jade(problem.X, problem.n_sources))
    b = steering(problem.eta, u)
    s = solve_ridged((b.conj().mT @ b) * (phases.conj() @ phases.mT), (b.conj() * Y).sum(axis=1)[..., None])
    return u[:, None], (s * phases).mT[:, None]


def from_subspace(problem: Problem) -> Start:
    """Non-coherent MUSIC, which needs no orthogonality but a high SNR."""
    null = music_null(replace(problem, X=problem.X[:, None]))
    u = sharp_peaks(lambda at: -null(at), problem.grid(), problem.n_sources, levels=1)
    u = np.where(np.isnan(u), np.linspace(*problem.field, u.shape[1] + 2)[1:-1], u)
    return u[:, None], free_values(problem.X, problem.eta, u)[:, None]


def by_adding(problem: Problem, u: Array, S: Array) -> Start:
    """A fit with one source fewer, u (B, L−1) and S (B, K, L−1), and a source where its residual peaks."""
    X, eta, grid = problem.X, problem.eta, problem.grid()
    rest = X - steering(eta, u) @ S.mT
    peak = grid[summed_power(rest, eta, grid).argmax(axis=1)][:, None]
    peak = refine_peaks(lambda at: summed_power(rest, eta, at), peak, grid, rounds=1)
    values = np.concatenate([S, free_values(rest, eta, peak)], axis=-1)
    return np.concatenate([u, peak], axis=1)[:, None], values[:, None]


def by_splitting(problem: Problem, u: Array, S: Array) -> Start:
    """The same fit with each source in turn split into a close pair, strong one first and last.

    The pair's sum α beats across subarrays between the sum and the difference of the two moduli, which
    gives their relative phase up to a sign. The part β of the data along b′(u) gives that sign and the gap.
    """
    X, eta = problem.X, problem.eta
    b = steering(eta, u)
    rest = X - b @ S.mT
    slope = 2j * np.pi * eta[:, None] * b
    alpha = S.mT + b.conj().mT @ rest / len(eta)
    beat = (slope.conj().mT @ rest) / (4 * np.pi**2 * (eta**2).sum()) * alpha.conj()
    size = np.abs(alpha)
    top, bottom = 1.02 * size.max(axis=-1, keepdims=True) + 1e-9, 0.95 * size.min(axis=-1, keepdims=True)
    strong, weak = (top + bottom) / 2, (top - bottom) / 2
    angle = np.arccos(np.clip((size**2 - strong**2 - weak**2) / (2 * strong * weak), -1, 1))
    lever = strong * weak * np.sin(angle)
    gap = np.minimum((np.abs(beat.imag) * lever).sum(-1) / ((lever**2).sum(-1) + 1e-30), 0.5 / np.ptp(eta))
    share = ((weak**2 + strong * weak * np.cos(angle)).sum(-1)) / ((size**2).sum(-1) + 1e-30)

    starts = []
    for side in (1, -1):
        ratio = weak / strong * phasor(np.copysign(angle, side * beat.imag))
        first = strong * phasor(np.angle(alpha * (1 + ratio).conj()))
        for l in range(u.shape[1]):
            new_u = np.concatenate([u, u[:, l, None] + side * (gap * (1 - share))[:, l, None]], axis=1)
            new_u[:, l] -= side * (gap * share)[:, l]
            values = np.concatenate([S, (first * ratio)[:, l, :, None]], axis=-1)
            values[..., l] = first[:, l]
            starts.append((np.clip(new_u, *problem.field), values))
    return np.stack([start[0] for start in starts], 1), np.stack([start[1] for start in starts], 1)


def by_scattering(problem: Problem, u: Array, moduli: Array, count: int, seed: int) -> Start:
    """Fixed pseudo-random starts around a fit (B, L): close sources swap places and trade power."""
    rng, L = np.random.default_rng(seed), u.shape[1]
    order = np.arange(len(u))[:, None], np.argsort(u, axis=1)
    u, power = u[order], moduli[order] ** 2 + 1e-30
    near = np.abs(u[:, :, None] - u[:, None]) < 0.7 / np.ptp(problem.eta)
    total = (near * power[:, None]).sum(axis=-1)
    centre = (near * (power * u)[:, None]).sum(axis=-1) / total
    width = np.sqrt((near * power[:, None] * (u[:, None] - centre[..., None]) ** 2).sum(axis=-1) / total)

    # Within each cluster, new shares and places that keep its power, its centre and about its width.
    weights = near[:, None] * np.exp(1.2 * rng.standard_normal((count, 1, L)))
    weights /= weights.sum(axis=-1, keepdims=True)
    places = np.arange(L) + rng.uniform(-0.3, 0.3, (count, L))
    offsets = places[:, None] - (weights * places[:, None]).sum(axis=-1, keepdims=True)
    offsets /= np.sqrt((weights * offsets**2).sum(axis=-1, keepdims=True)) + 1e-9
    new_u = np.clip(centre[:, None] + width[:, None] * np.einsum("bcll->bcl", offsets), *problem.field)
    new_moduli = np.sqrt(total[:, None] * np.einsum("bcll->bcl", weights))
    angles = np.angle(free_values(problem.X[:, None], problem.eta, new_u))
    return new_u, new_moduli[:, :, None] * phasor(angles)


def repick_angles(X: Array, eta: Array, u: Array, moduli: Array, angles: Array) -> Array:
    """Give each subarray the best of several sets of phases (N, K, L), with directions and moduli held.

    Two close sources fit a subarray almost as well when mirrored about their sum, and no descent
    crosses from one to the other.
    """
    L = u.shape[1]
    b = steering(eta, u) * moduli[:, None]
    gram, match = b.conj().mT @ b, X.mT @ b.conj()
    unit = phasor(angles)
    options = [angles, np.angle(solve_ridged(gram, match.mT).mT)]
    for i, j in combinations(range(L), 2):
        mirrored = angles.copy()
        axis = np.angle(moduli[:, i, None] * unit[..., i] + moduli[:, j, None] * unit[..., j])
        mirrored[..., [i, j]] = 2 * axis[..., None] - angles[..., [i, j]]
        options.append(mirrored)
    if L > 2:
        options += list(angles + np.random.default_rng(0).uniform(-np.pi, np.pi, (2 * L, 1, 1, L)))
    trials = np.stack(options)
    for _ in range(4 if L > 2 else 0):
        unit = phasor(trials)
        pull = unit.conj() * (match - unit @ gram.mT)
        hessian = (unit.conj()[..., None] * gram[:, None] * unit[..., None, :]).real
        np.einsum("...ii->...i", hessian)[:] += np.abs(pull.real) + 1e-9
        trials = trials + np.clip(np.linalg.solve(hessian, pull.imag[..., None])[..., 0], -1, 1)
    trials = np.concatenate([angles[None], trials])
    unit = phasor(trials)
    fit = (unit.conj() * (2 * match - unit @ gram.mT)).real.sum(axis=-1)
    return np.take_along_axis(trials, fit.argmax(axis=0)[None, ..., None], 0)[0]
