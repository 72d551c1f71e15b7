"""Studies of a single simulated trial of a scene: methods side by side, and what the subarrays receive."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.api import estimate
from pcdoa.diagnosis.result import Estimate
from pcdoa.experiments.contenders import TOO_SLOW, find_contender
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import to_u
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, received_waves, simulate


def estimate_scene(scene: Scene, method: str = "auto", *, grid_deg: ArrayLike | None = None) -> Estimate:
    """Simulate one trial of a scene and estimate it, as each of a sweep's trials is.

    The method is told the number of sources, the assumed positions and the spreads of the array's errors, as a data
    sheet would give them. It is never told the directions, but for those of the scene's beacons.

    Parameters
    ----------
    scene : Scene
        The trial is the one that ``simulate`` gives.
    method : str, optional
        Any that ``sweep`` takes.
    grid_deg : (G,) array_like, optional
        Confines the search to these directions, in degrees.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If the method is unknown, or cannot take this scene.

    Examples
    --------
    >>> import pcdoa
    >>> pcdoa.estimate_scene(pcdoa.Scene(), "beamforming-true").theta_deg.round(1).tolist()
    [1.2, 1.4]
    """
    data = simulate(scene)
    contender = find_contender(method)
    return estimate(data.X, data.eta, scene.n_sources, contender.method, grid_deg=grid_deg, **contender.knowledge(data))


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
    try:
        return estimate_scene(scene, name, grid_deg=grid_deg or None)
    except InputError as error:
        return str(error)


def received(data: Simulation) -> Array:
    """(L, K): what each subarray's own beam makes of each source, in ascending order, with all the errors."""
    waves = received_waves(data.scene, {name: drawn[None] for name, drawn in data.errors.items()})[0]
    order = np.argsort(data.scene.directions_deg)
    return (waves[order] * data.scene.geometry.response(to_u(data.theta_deg)).conj().T[:, None]).mean(axis=-1)
