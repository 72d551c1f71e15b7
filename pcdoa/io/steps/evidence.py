"""What the samples themselves say of their axes."""

import numpy as np

from pcdoa.estimators.baselines.subspace import music
from pcdoa.estimators.common.misfit import Eigenvalues, free_energy
from pcdoa.estimators.contract import Problem
from pcdoa.model import checks
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_COLUMNS = 256
_FLOOR = 2e-3  # of the power: fits that are both better than this are alike
_FADING = 1.7  # E|a|⁴ over (E|a|²)², which is 2 for noise, and at most 1.5 for two steady sources


def misfit(samples: Array, axis: int, points: Array) -> float:
    """The share of the power that a few plane waves along an axis leave; infinite where it cannot be judged."""
    columns = _columns(samples, axis, len(points))
    level = np.abs(columns).max(axis=1)
    live = level > 0.1 * np.median(level)
    if not 3 <= live.sum() <= checks.MAX_SENSORS:
        return np.inf
    geometry = Geometry(points[None, live], np.ones((1, live.sum()), bool))
    if not 0 < geometry.length <= checks.MAX_SUBARRAY_LENGTH:
        return np.inf
    columns = columns[None, live][..., np.argsort(-np.abs(columns[live]).sum(axis=0))[:_COLUMNS]]
    eigen = Eigenvalues.of(columns)
    rank = max([r for r in range(1, min(live.sum(), 5)) if eigen.stands_out(r)[0]], default=1)
    u = np.nan_to_num(music(Problem(columns[:, None], geometry, rank, elevation=False)).u)
    return float(free_energy(columns[:, None], geometry, u)[0] / (np.abs(columns) ** 2).sum()) + _FLOOR


def fades(samples: Array, axis: int) -> bool:
    """Whether the strongest wave's level varies over the other axes as a signal's does, and no subarray's."""
    columns = _columns(samples, axis, min(samples.shape[axis], checks.MAX_SENSORS))
    power = np.abs(np.linalg.eigh(columns @ columns.conj().T)[1][:, -1].conj() @ columns) ** 2
    return bool((power**2).mean() > _FADING * power.mean() ** 2)


def _columns(samples: Array, axis: int, size: int) -> Array:
    """Some runs of ``size`` samples along an axis, side by side, with a peak of 1."""
    lines = np.moveaxis(samples, axis, -1)[..., : min(samples.shape[axis] // size, _COLUMNS) * size]
    lines = lines[tuple(slice(None, None, length // _COLUMNS + 1) for length in lines.shape[:-1])]
    lines = lines[: max(2**20 * len(lines) // lines.size, 1)]
    columns = np.nan_to_num(lines.reshape(-1, size).T.astype(complex), posinf=0, neginf=0)
    return columns / max(np.abs(columns.real).max(), np.abs(columns.imag).max(), 1e-300)
