"""Studies of a single simulated trial: methods side by side, and the correlation that JADE recovers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import permutations

import numpy as np

from pcdoa.api import estimate
from pcdoa.diagnosis.result import Estimate
from pcdoa.estimators.common.running import check_needs
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.paper.bss import recover_phases
from pcdoa.estimators.registry import METHODS
from pcdoa.experiments.contenders import TOO_SLOW, find_contender
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor, to_u
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, received_waves, simulate
from pcdoa.theory.orthogonality import covariance


def compare(
    scene: Scene, methods: Sequence[str], grids_deg: Mapping[str, Sequence[float]], budget: float = np.inf
) -> dict[str, Estimate | str]:
    """Each contender's estimate of the scene's trial, or the reason why it cannot take this scene.

    ``budget`` caps the work, in rough milliseconds.
    """
    results: dict[str, Estimate | str] = {}
    for name in methods:
        if (work := find_contender(name).work(scene)) > budget:
            results[name] = TOO_SLOW
        else:
            results[name], budget = _estimated(scene, name, tuple(grids_deg.get(name, ()))), budget - work
    return results


@lru_cache(maxsize=24)  # several views of a page, and a lesson's numbers, show the same trial
def _estimated(scene: Scene, name: str, grid_deg: tuple[float, ...]) -> Estimate | str:
    data, contender = simulate(scene), find_contender(name)
    known = contender.knowledge(data)
    try:
        return estimate(data.X, data.eta, scene.n_sources, contender.method, grid_deg=grid_deg or None, **known)
    except InputError as error:
        return str(error)


def received(data: Simulation) -> Array:
    """(L, K): what each subarray's own beam makes of each source, in ascending order, with all the errors."""
    waves = received_waves(data.scene, {name: drawn[None] for name, drawn in data.errors.items()})[0]
    order = np.argsort(data.scene.directions_deg)
    return (waves[order] * data.scene.geometry.response(to_u(data.theta_deg)).conj().T[:, None]).mean(axis=-1)


def phase_error_deg(data: Simulation, recovered: Array) -> float:
    """The RMS error of ``recovered_phases``."""
    return float(np.sqrt((np.angle(recovered * true_phases(data).conj(), deg=True) ** 2).mean()))


def true_phases(data: Simulation) -> Array:
    """(L, K): each source's phase at each subarray, the array's errors included."""
    return phasor(np.angle(received(data)))


def recovered_phases(data: Simulation) -> Array:
    """JADE's phases (L, K), put in the order and turned to the phase that best match the true ones.

    Blind separation leaves both open. The truth is used only to line the rows up for display.
    """
    X = data.X.reshape(-1, data.scene.M, data.scene.K)[:1]
    check_needs(METHODS["bss-nls"], Problem(X, data.scene.geometry, data.scene.n_sources))
    found = recover_phases(X, data.scene.n_sources)[0]
    match = true_phases(data) @ found.conj().T
    order = max(permutations(range(len(found))), key=lambda rows: np.abs(match[:, rows].diagonal()).sum())
    return found[list(order)] * phasor(np.angle(match[:, order].diagonal()))[:, None]


def recovered_correlation(scene: Scene, du: Array) -> Array:
    """|R̂₂₁| of JADE's phases for two sources du apart, with the same noise at each du; NaN past 90°."""
    pair = replace(scene, n_sources=2, snapshots=1, sep_deg=1e-3)
    noise = simulate(replace(pair, n_sources=0))
    u = to_u(scene.first_deg) + du[:, None] * [0, 1]
    # Each direction in turn stands in for a source, so that the waves meet the same errors.
    errors = {name: drawn[None] for name, drawn in noise.errors.items()}
    waves = received_waves(pair, errors, np.arcsin(np.minimum(np.r_[u[0, 0], u[:, 1]], 1)))[0].mT
    X = pair.amplitudes[0] * waves[0] + pair.amplitudes[1] * waves[1:] + noise.X
    check_needs(METHODS["bss-nls"], Problem(X, pair.geometry, 2))
    return np.where(u[:, 1] < 1, np.abs(covariance(recover_phases(X, 2))[:, 1, 0]), np.nan)
