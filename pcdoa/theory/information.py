"""The Fisher information (2/σ²)·Re(JᴴJ) of deterministic signals, with that of the errors' priors, for B cases at once.

Each subarray's own unknowns are projected out of that subarray's rows of J, so the cost is linear in K.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.manifold import without_sensor_errors

_SINGULAR = 1e-11  # share of a column that must survive the projections for it to carry information


class Information(NamedTuple):
    """A square ``root`` (B, n, n) of it, whose columns began at size ``scale`` (B, n) and fall into ``groups``."""

    root: Array
    scale: Array
    groups: Mapping[str, Array]
    noise: Array

    def least_std(self, wanted: str, without: str = "") -> Array:
        """The bound (B, n) on each unknown of a group. All the others are unknown too, except one group ``without``."""
        places, unknown = (
            self.groups[wanted],
            np.concatenate([one for name, one in self.groups.items() if name != without]),
        )
        others = np.array([unknown[unknown != place] for place in places])
        nuisance = self.root[..., others].swapaxes(1, 2)
        rest = _project_out(self.root.mT[:, places, :, None], nuisance, self.scale[:, others])
        size = np.linalg.norm(rest, axis=(2, 3))
        informed = size > _SINGULAR * self.scale[:, places]
        return np.where(informed, np.sqrt(self.noise[:, None] / 2) / np.where(informed, size, 1), np.inf)


@dataclass
class Columns:
    """Derivatives of the data Σ_l s_tl · waves_lkm, on the axes (B, unknown, K, T, M̄)."""

    waves: Array
    s: Array

    def __post_init__(self) -> None:
        if self.s.shape[1] > self.s.shape[2]:
            self.s = np.asarray(np.linalg.qr(self.s, mode="r"))  # the information depends on s only through sᴴs

    def each(self, log_slope: Any) -> Array:
        """For an unknown of each source, given the derivative of its wave's logarithm."""
        return (self.waves * log_slope)[..., None, :] * self.s.mT[:, :, None, :, None]

    def together(self, log_slope: Any) -> Array:
        """For one unknown that acts on all the sources."""
        return self.each(log_slope).sum(axis=1, keepdims=True)

    def amplitudes(self) -> Array:
        (B, _, K, M), T = self.waves.shape, self.s.shape[1]
        columns = (self.waves[:, :, None, :, None] * np.eye(T)[:, None, :, None]).reshape(B, -1, K, T, M)
        return np.concatenate([columns, 1j * columns], axis=1)

    def freed(self, kind: str) -> list[tuple[Array, Any]]:
        """What a blind kind leaves entirely free in each subarray."""
        if kind == "noncoherent":
            return [(self.amplitudes(), math.inf)]
        return [(self.each(1j), math.inf)] if kind == "phase" else []

    def information(
        self, shared: Mapping[str, Array], own: Sequence[tuple[Array, Any]], noise: Array, sensor_std: Any = 0.0
    ) -> Information:
        """On the amplitudes and the ``shared`` unknowns. The subarrays' ``own`` have their priors' spreads (B, K)."""
        (B, _, K, M), T, shared = self.waves.shape, self.s.shape[1], {"s": self.amplitudes(), **shared}
        sigma = np.sqrt(np.maximum(noise, 1e-60) / 2)

        def rows(parts: Sequence[Array]) -> Array:
            columns = np.concatenate(parts, axis=1)
            if np.any(sensor_std):
                columns = without_sensor_errors(self.together(1)[:, 0], (sensor_std / sigma) ** 2, columns)
            columns = np.moveaxis(columns, 1, -1).reshape(B, K, T * M, -1)
            return np.concatenate([columns.real, columns.imag], axis=-2)

        common = rows(list(shared.values()))
        scale = np.linalg.norm(common, axis=(1, 2))
        if own := [(columns, std) for columns, std in own if np.any(std)]:
            spreads = np.stack([np.full((B, K), std) for columns, std in own for _ in range(columns.shape[1])], axis=-1)
            # In units of its spread, an unknown that is exact in some subarray is no special case.
            free = np.isinf(spreads)
            prior = sigma[:, None, None, None] * (~free[..., None] * np.eye(free.shape[-1]))
            nuisance = rows([columns for columns, _ in own]) * np.where(free, 1, spreads)[:, :, None]
            nuisance = np.concatenate([nuisance, prior], axis=-2)
            common = np.concatenate([common, np.zeros((*prior.shape[:3], common.shape[-1]))], axis=-2)
            common = _project_out(common, nuisance, np.linalg.norm(nuisance, axis=-2))
        root = np.asarray(np.linalg.qr(common.reshape(B, -1, common.shape[-1]), mode="r"))
        places = np.split(np.arange(root.shape[-1]), np.cumsum([one.shape[1] for one in shared.values()])[:-1])
        return Information(root, scale, dict(zip(shared, places, strict=True)), noise)


def _project_out(J: Array, nuisance: Array, scale: Array) -> Array:
    """What is left of J's columns outside the span of ``nuisance``, whose columns began at size ``scale``."""
    basis, values, _ = np.linalg.svd(nuisance / np.where(scale > 0, scale, 1)[..., None, :], False)
    basis = basis * (values > _SINGULAR)[..., None, :]
    return J - basis @ (basis.mT @ J)
