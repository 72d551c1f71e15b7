"""Maximum posterior with rough positions. It falls back to free phases, then to the blind fit, and says so."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators import ml, trust
from pcdoa.estimators.aided_search import Posterior, search
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.descent import Candidates, best, joined
from pcdoa.estimators.ml_search import freedom
from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor
from pcdoa.model.measurement import FREE_PHASE_DEG
from pcdoa.theory.bounds import bound_u
from pcdoa.theory.orthogonality import coherence

DEFAULT_XI_STD = 0.25
_WRAPS = 1.1  # radians of uncertainty from which a phase says nothing, as it may have wrapped
_SUSPECT, _CONTRADICTED = 1e-2, 1e-6  # chances; a needless fallback costs a factor of 25 in accuracy
_MIRROR_GAIN = 0.25  # for each subarray: what the blind fit gains from noise by its choice of mirror phases
_LEAST_SNR = 20  # of a source over all sensors: noise alone peaks at about half of it


def aided(problem: Problem) -> Fit:
    assert problem.xi is not None
    centred, (B, M, K), L = ml.centred(problem), problem.X.shape, problem.n_sources
    xi = problem.xi - problem.xi.mean(axis=1, keepdims=True)
    xi_std = DEFAULT_XI_STD if problem.xi_std is None else problem.xi_std
    answer, blind_cost = ml.blind_fit(centred)
    pending, contradicted, steered = np.ones(B, bool), np.zeros(B, bool), np.zeros(B, bool)

    clocks: list[float | None] = [np.radians(problem.phase_std_deg)] if problem.phase_std_deg < FREE_PHASE_DEG else []
    for phase_std in clocks + [None] * (L > 1) if K > 1 else []:
        # A blind fit of a weak source may be far off, so only a firm one rules a search out.
        doubtful = answer.flags["unsupported"] & (phase_std is None)
        rows = np.flatnonzero(pending & (_informative(answer.u, xi_std, phase_std) | doubtful))
        if not len(rows):
            continue
        posterior = Posterior(centred, xi, xi_std, phase_std).take(rows)
        constraints = (L - (phase_std is None)) * (K - 1) / 2
        suspect, allowed = (
            blind_cost[rows]
            + _MIRROR_GAIN * (L - 1) * K
            + trust.chance_gain(M * K, freedom(centred, L), constraints, chance)
            for chance in (_SUSPECT, _CONTRADICTED)
        )
        found = _modes(posterior, answer.u[rows], answer.S[rows], np.exp(blind_cost[rows] / (M * K)), suspect)
        fits = best(found).cost < allowed
        contradicted[rows] |= ~fits
        new = _solution(posterior, found, answer.u[rows], blind_cost[rows])
        kept = fits & _informative(new.u, xi_std, phase_std)
        rows = rows[kept]
        answer.u[rows], answer.S[rows], answer.std[rows] = new.u[kept], new.S[kept], new.std[kept]
        for key, raised in new.flags.items():
            answer.flags[key][rows] = raised[kept]
        pending[rows], steered[rows] = False, phase_std is not None

    flags = {
        "positions_contradicted": contradicted & pending,
        "clock_contradicted": contradicted & ~pending,
        "positions_unused": ~contradicted & pending,
        "xi_std_assumed": np.full(B, problem.xi_std is None),
    }
    return ml.as_fit(problem, replace(answer, flags=answer.flags | flags), xi * steered[:, None])


def _informative(u: Array, xi_std: float, phase_std: float | None) -> Array:
    """Whether the positions predict some source's phase or, with free phases, some pair's difference."""
    if phase_std is None:
        return 2 * np.pi * xi_std * np.diff(np.sort(u, axis=1), axis=1).min(axis=1) < _WRAPS
    return np.hypot(2 * np.pi * xi_std * np.abs(u).min(axis=1), phase_std) < _WRAPS


def _modes(posterior: Posterior, u: Array, S: Array, noise: Array, suspect_cost: Array) -> Candidates:
    """Search, and search harder where the result is suspect, so as not to blame the positions for a miss."""
    found = search(posterior, u, S, noise, effort=1)
    rows = np.flatnonzero(best(found).cost > suspect_cost)
    if not len(rows):
        return found
    posterior, u, S, noise = posterior.take(rows), u[rows], S[rows], noise[rows]
    if posterior.phase_std is not None and u.shape[1] > 1:
        free = replace(posterior, phase_std=None)
        u, moduli, _, angles = free.unpack(*best(search(free, u, S, noise, effort=1))[:3])
        S = moduli[..., None] * phasor(angles.mT)
    more = search(posterior, u, S, noise, effort=2)
    return best(joined(found, more._replace(trial=rows[more.trial])), 4, 10)


def _solution(posterior: Posterior, found: Candidates, blind_u: Array, blind_cost: Array) -> ml.Solution:
    problem, top = posterior.problem, best(found)
    u, moduli, xi, angles = posterior.unpack(*top[:3])
    # The model is judged by the closer of the two fits; with many sources the blind search can miss.
    closer = top.cost < blind_cost
    noise, flags = ml.judge(problem, np.where(closer[:, None], u, blind_u), np.minimum(top.cost, blind_cost))
    phases = phasor(angles.mT)
    std = bound_u(
        u,
        moduli[:, None] + 0j,
        phases,
        problem.eta,
        noise,
        "hybrid",
        xi=xi,
        xi_std=posterior.xi_std,
        phase_std_deg=FREE_PHASE_DEG if posterior.phase_std is None else float(np.degrees(posterior.phase_std)),
    )
    std, flags["runner_up"] = trust.rivals(found, problem.n_sources, std)
    flags["unsupported"] = (moduli**2).min(axis=1) * problem.X[0].size < _LEAST_SNR * noise
    flags["gain_sensitive"] = np.zeros(len(u), bool)  # unequal gains would not follow the positions
    flags["coherent"] = coherence(phases) > ml.HIGH_COHERENCE
    return ml.Solution(u, moduli[..., None] * phases, std, flags)
