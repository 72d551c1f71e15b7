"""Blind maximum likelihood: minimise ‖X − B(u)·diag(a)·P‖² over u, moduli a, and phases P of modulus 1."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pcdoa.estimators import trust
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.descent import (
    NOISE_FLOOR,
    best,
)
from pcdoa.estimators.ml_search import freedom, growing_fits
from pcdoa.estimators.spectra import source_profiles
from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor, steering
from pcdoa.theory.bounds import bound_u
from pcdoa.theory.orthogonality import coherence

HIGH_COHERENCE = 0.8
_FALSE_SOURCE = 1e-6  # strict, as noise has many directions to try and measured noise is never quite white
_HOPELESS = 30.0  # model error this many times the noise: no Gaussian error bar describes it
_HOPELESS_SHARE = 0.02  # ... provided that the residual is also this share of the data's power


@dataclass(frozen=True)
class Solution:
    """Directions and error bars (B, L), source values at the subarrays' centres (B, L, K), and flags (B,)."""

    u: Array
    S: Array
    std: Array
    flags: dict[str, Array]


def ml(problem: Problem) -> Fit:
    return as_fit(problem, blind_fit(centred(problem))[0])


def centred(problem: Problem) -> Problem:
    """The functions here take sensor positions about the subarray's centre."""
    return replace(problem, eta=problem.eta - problem.eta.mean())


def order_penalty(problem: Problem, L: int) -> float:
    """The gain that source L must bring. Noise, given any amplitude in each subarray, seldom brings it."""
    _, M, K = problem.X.shape
    return trust.chance_gain(M * K, freedom(problem, L - 1) - K, K, _FALSE_SOURCE)


def blind_fit(problem: Problem) -> tuple[Solution, Array]:
    """The best solution, and its cost: M̄K·log of the mean squared residual."""
    L = problem.n_sources
    eigen = trust.Eigenvalues.of(problem.X)
    *fewer, found = growing_fits(problem, eigen)
    top = best(found)
    u, moduli, phases = top.shared[:, :L], top.shared[:, L:], phasor(top.own.mT)
    noise, flags = judge(problem, u, top.cost)
    std = bound_u(u, moduli[:, None] + 0j, phases, problem.eta, noise, "phase")
    std, flags["runner_up"] = trust.rivals(found, L, std)
    flags["unsupported"] = (best(fewer[-1]).cost if fewer else 0) - top.cost < order_penalty(problem, L)
    flags["gain_sensitive"] = eigen.buried(L) & ~flags["unsupported"] & (L > 1)
    flags["coherent"] = coherence(phases) > HIGH_COHERENCE
    return Solution(u, moduli[..., None] * phases, std, flags), top.cost


def judge(problem: Problem, u: Array, cost: Array) -> tuple[Array, dict[str, Array]]:
    """The noise power for error bars, raised to the model's error where the fit is poor, and the flags."""
    (_, M, K), L, eigen = problem.X.shape, problem.n_sources, trust.Eigenvalues.of(problem.X)
    energy, left = M * K * np.exp(cost / (M * K)), freedom(problem, L)
    noise = energy / max(left, 0.5)
    free = trust.free_energy(problem.X, problem.eta, u) + M * K * NOISE_FLOOR
    error = np.maximum(trust.misfit(eigen, L, energy, left), trust.excess(energy, left, free, (M - L) * K - L / 2))
    floor = eigen.noise(L + 1) if eigen.freedom(L + 1) else np.minimum(noise, free / ((M - L) * K))
    hopeless = (error > _HOPELESS * floor) & (energy > _HOPELESS_SHARE * M * K)
    return np.maximum(noise, error), {
        "poor_fit": error > 0,
        "widened": (error > 0) & ~hopeless,
        "withheld": hopeless,
    }


def as_fit(problem: Problem, solution: Solution, xi: Array | None = None) -> Fit:
    """Refer the source values back to the caller's sensor positions. ``xi`` is as in ``source_profiles``."""
    u, S = solution.u, solution.S
    phases = phasor(np.angle(S)) * steering(np.array([-problem.eta.mean()]), u).mT
    amplitudes = np.abs(S[..., 0]) + 0j
    std = np.where(solution.flags["withheld"][:, None], np.nan, solution.std)
    spectrum = partial(source_profiles, problem.X, problem.eta, u, amplitudes, phases, xi=xi)
    return Fit(u, amplitudes, phases, std, solution.flags, spectrum)
