"""An error budget: what each error of a scene costs, by the bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import InputError
from pcdoa.model.errors import CLOCK, ERRORS, FREE_PHASE_DEG
from pcdoa.model.scene import Scene
from pcdoa.theory.bounds import crb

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
    changes: dict[str, dict[str, Any]] = {NOISE: {"snr_db": scene.snr_db + 20 * np.log10(2)}}
    for error in ERRORS:
        if np.any(spread := getattr(scene, error.name)):
            changes[error.name] = {
                error.name: 0 if error is CLOCK and spread >= FREE_PHASE_DEG else np.divide(spread, 2)
            }
    return Budget(*bounds_of(scene, kind), {name: bounds_of(scene, kind, **one) for name, one in changes.items()})


def bounds_of(scene: Scene, kind: str = "hybrid", **changes: Any) -> tuple[float, float]:
    """On a bearing and on a gap, which is NaN for one source. The ``changes`` are keywords of ``crb``."""
    L, T = scene.n_sources, scene.snapshots
    signals = np.ones((1, L)) * np.sqrt(T) if scene.coherent or T < L else np.eye(L) * np.sqrt(T)
    given: dict[str, Any] = {"snr_db": scene.snr_db, "kind": kind, "range": scene.range, **scene.spreads} | changes
    given["elevation_deg"] = scene.elevation_deg if np.any(scene.elevation_deg) else None

    def bound(gaps: bool) -> float:
        std = crb(
            scene.directions_deg, signals * scene.amplitudes, scene.sensor_positions, scene.offsets, gaps=gaps, **given
        )
        return float(np.sqrt(np.mean(std**2)))

    return bound(False), bound(True) if L > 1 else np.nan
