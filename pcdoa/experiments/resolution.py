"""Resolution against aperture: a sweep over separation for each aperture."""

from dataclasses import replace

import numpy as np

from pcdoa.experiments.plan import Plan, scene_bound
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import resolution_deg
from pcdoa.model.scene import Scene

# Both double from step to step and pass through the paper's scene, so a 1/D law runs along a diagonal.
APERTURES = tuple(450 * 2.0**k for k in range(-5, 4))
SEPARATIONS_DEG = tuple(0.2 * 2.0**k for k in range(-5, 7))
THRESHOLD = 0.5


def resolution_plans(scene: Scene, methods: tuple[str, ...], trials: int) -> list[Plan]:
    if scene.n_sources < 2:
        raise InputError("Resolution is about telling sources apart. Set the number of sources to 2 or more.")
    separations = _visible(scene, SEPARATIONS_DEG)
    return [Plan(replace(scene, D=D, sep_deg=separations[0]), "sep", separations, methods, trials) for D in APERTURES]


def separations_near_the_limit(scene: Scene) -> tuple[float, ...]:
    """Up to about three times λ/D, in quarters of the period of |R₂₁| for ten equidistant subarrays."""
    return _visible(scene, tuple(float(f"{0.225 * n * scene.resolutions_deg[0]:.4g}") for n in range(1, 15)))


def _visible(scene: Scene, separations_deg: tuple[float, ...]) -> tuple[float, ...]:
    """The separations that keep every source under 90°."""
    kept = tuple(sep for sep in separations_deg if scene.first_deg + sep * (scene.n_sources - 1) < 90 and sep < 90)
    if not kept:
        raise InputError("Every separation in the sweep would put a source past 90°. Reduce the first angle.")
    return kept


def smallest_resolved(separations_deg: Array, share: Array) -> float:
    """Where the share resolved first reaches the threshold, interpolated in log separation.

    NaN where it never does or a smaller separation is still to be tried; at least the smallest one tried.
    """
    reached = np.flatnonzero(share >= THRESHOLD)
    if not len(reached) or np.isnan(share[: reached[0]]).any():
        return np.nan
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.exp(np.interp(THRESHOLD, share[around], np.log(separations_deg[around]))))


def noise_floor_deg(scene: Scene) -> float:
    """Twice the free-phase bound of a close pair with orthogonal rows. No aperture lowers it."""
    sep = resolution_deg(APERTURES[-1], scene.first_deg) * (scene.K - 1) / scene.K
    if scene.K < 2 or scene.first_deg + sep >= 90:
        return np.inf
    return 2 * scene_bound(replace(scene, D=APERTURES[-1], sep_deg=sep, n_sources=2, layout="equidistant"), "phase")
