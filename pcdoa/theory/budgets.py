"""An error budget: what each error of a scene costs, by the bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import CLOCK, ERRORS, FREE_PHASE_DEG
from pcdoa.model.scene import Scene
from pcdoa.theory.bounds import Bounds, Sources, check_kind

NOISE = "noise"


@dataclass(frozen=True)
class Budget:
    """The bound on a bearing and on a gap between neighbours, in degrees, as a root mean square over the sources.

    ``halved`` has both again for each error that the scene has, under its keyword, with that error halved. The noise
    is among them, as four times the snapshots halve it. A free clock is not halved but shared.
    """

    std_deg: float
    gap_std_deg: float
    halved: Mapping[str, tuple[float, float]]

    def limit(self, gap: bool = False) -> str:
        """The error whose halving gains most."""
        return min(self.halved, key=lambda name: self.halved[name][gap])


def budget(scene: Scene, kind: str = "hybrid") -> Budget:
    """By a ``kind`` of ``crb``. With several snapshots, signals that are not ``coherent`` are taken as orthogonal."""
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    if not scene.n_sources:
        raise InputError("A budget needs a source.")
    check_kind(kind)
    spreads, halved = scene.spreads, {NOISE: scene.spreads}
    for error in ERRORS:
        if np.any(spread := spreads[error.name]):
            half = 0 if error is CLOCK and spread >= FREE_PHASE_DEG else error.checked(np.divide(spread, 2), scene.K)
            halved[error.name] = spreads | {error.name: half}
    snr_db = [scene.snr_db + 20 * np.log10(2) * (name == NOISE) for name in (None, *halved)]
    whole, *each = _typical(
        Bounds.of(_sources(scene), scene.geometry, kind, [spreads, *halved.values()], snr_db)
    ).tolist()
    return Budget(whole[0], whole[1], {name: (std, gap) for name, (std, gap) in zip(halved, each, strict=True)})


def stretched_bounds(scene: Scene, factors: Array) -> Array:
    """(B, 2): the ``hybrid`` bound on a bearing and on a gap, with the subarrays' places times each factor."""
    geometry, B = replace(scene.geometry, centres=factors[:, None, None] * scene.geometry.centres), len(factors)
    return _typical(Bounds.of(_sources(scene), geometry, "hybrid", [scene.spreads] * B, [scene.snr_db] * B))


def _sources(scene: Scene) -> Sources:
    L, T = scene.n_sources, scene.snapshots
    signals = np.ones((1, L)) * np.sqrt(T) if scene.coherent or T < L else np.eye(L) * np.sqrt(T)
    raised = scene.elevations_deg if np.any(scene.elevation_deg) else None
    return Sources(scene.directions_deg, signals * scene.amplitudes, scene.ranges, raised)


def _typical(bounds: Bounds) -> Array:
    """(B, 2): root mean squares over the bearings and over the gaps, which one source does not have."""
    bearings, gaps = bounds.on_bearings(), bounds.on_gaps()
    return np.sqrt(
        np.column_stack([np.mean(one**2, axis=1) for one in (bearings, gaps if gaps.size else bearings * np.nan)])
    )
