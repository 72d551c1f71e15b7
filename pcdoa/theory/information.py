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
_LEAST_NOISE = 1e-60  # stands for none, so that the priors keep a weight


class Information(NamedTuple):
    """What the data tells of the n unknowns that the subarrays share.

    Attributes
    ----------
    root : (B, n or more, n)
        The information is (2/σ²)·rootᵀ·root.
    scale : (B, n)
        The size of each column of J before anything was projected out of it.
    groups : mapping
        The indices of the columns, under the name of each group of unknowns.
    noise : (B,)
        σ².
    """

    root: Array
    scale: Array
    groups: Mapping[str, Array]
    noise: Array

    def with_priors(self, rows: Mapping[str, Array]) -> "Information":
        """With P further measurements of variance 1, whose derivatives (P, n) by some groups' unknowns are ``rows``."""
        B, _, n = self.root.shape
        sigma = np.sqrt(np.maximum(self.noise, _LEAST_NOISE) / 2)
        further = np.zeros((B, len(next(iter(rows.values()))), n))
        for name, derivatives in rows.items():
            further[..., self.groups[name]] = sigma[:, None, None] * derivatives
        root = np.concatenate([self.root, further], axis=1)
        return self._replace(root=root, scale=np.hypot(self.scale, _sizes(further.mT)))

    def least_std(self, wanted: str, without: str = "") -> Array:
        """The bound (B, n) on each unknown of a group. All the others are unknown too, except one group ``without``."""
        places = self.groups[wanted]
        unknown = np.concatenate([group for name, group in self.groups.items() if name != without])
        others = np.array([unknown[unknown != place] for place in places])
        nuisance = self.root[..., others].swapaxes(1, 2)
        rest = _project_out(self.root.mT[:, places, :, None], nuisance, self.scale[:, others])
        size = np.linalg.norm(rest, axis=(2, 3))
        informed = size > _SINGULAR * self.scale[:, places]
        std = np.sqrt(self.noise[:, None] / 2) / np.where(informed, size, 1)
        return np.where(informed, std, np.inf)


@dataclass
class Columns:
    """Makes the columns of J, the derivatives of the data Σ_l s_tl · waves_lkm, on the axes (B, unknown, K, T, M̄).

    Attributes
    ----------
    waves : (B, L, K, M̄)
        What each sensor makes of each source of amplitude 1.
    s : (B or 1, T, L)
        The sources' amplitudes.
    """

    waves: Array
    s: Array

    def __post_init__(self) -> None:
        _, T, L = self.s.shape
        if T > L:  # the information depends on s only through sᴴs
            self.s = np.asarray(np.linalg.qr(self.s, mode="r"))

    def each(self, log_slope: Any) -> Array:
        """L columns, for an unknown of each source, given the derivative of its wave's logarithm."""
        return (self.waves * log_slope)[..., None, :] * self.s.mT[:, :, None, :, None]

    def together(self, log_slope: Any) -> Array:
        """One column, for an unknown that acts on all the sources."""
        return self.each(log_slope).sum(axis=1, keepdims=True)

    def amplitudes(self) -> Array:
        """2·L·T columns, for the real and then the imaginary parts of s."""
        B, _, K, M = self.waves.shape
        T = self.s.shape[1]
        columns = (self.waves[:, :, None, :, None] * np.eye(T)[:, None, :, None]).reshape(B, -1, K, T, M)
        return np.concatenate([columns, 1j * columns], axis=1)

    def freed(self, kind: str) -> list[tuple[Array, Any]]:
        """What a blind kind of bound leaves entirely free in each subarray, as ``information`` takes its ``own``."""
        if kind == "noncoherent":
            return [(self.amplitudes(), math.inf)]
        if kind == "phase":
            return [(self.each(1j), math.inf)]
        return []

    def information(
        self, shared: Mapping[str, Array], own: Sequence[tuple[Array, Any]], noise: Array, sensor_std: Any = 0.0
    ) -> Information:
        """The information on the amplitudes and on further unknowns that the subarrays share.

        Parameters
        ----------
        shared
            The columns of each group of those unknowns, under its name.
        own
            For the unknowns of which each subarray has its own: their columns, and their prior's standard deviation,
            one number or (B, K). Infinity is no prior.
        noise : (B,)
            σ².
        sensor_std : float or (B,)
            Of each sensor's phase in radians, and of its gain in nepers.
        """
        B, _, K, M = self.waves.shape
        T = self.s.shape[1]
        groups = {"s": self.amplitudes(), **shared}
        sigma = np.sqrt(np.maximum(noise, _LEAST_NOISE) / 2)  # of a real or an imaginary part

        def real_columns(parts: Sequence[Array]) -> Array:
            """(B, unknowns, K, 2·T·M̄), whitened against the sensors' errors."""
            columns = np.concatenate(parts, axis=1)
            if np.any(sensor_std):
                signal = self.together(1)[:, 0]
                columns = without_sensor_errors(signal, (sensor_std / sigma) ** 2, columns)
            return np.ascontiguousarray(columns, complex).view(float).reshape(B, -1, K, 2 * T * M)

        common = real_columns(list(groups.values()))
        n = common.shape[1]
        scale = _sizes(common.reshape(B, n, -1))
        present = [(columns, std) for columns, std in own if np.any(std)]
        if present:
            spreads = [np.full((B, K), std) for columns, std in present for _ in range(columns.shape[1])]
            nuisance = real_columns([columns for columns, _ in present])
            common = _without_nuisance(common, nuisance, np.stack(spreads, axis=-1), sigma)
        root = np.asarray(np.linalg.qr(common.reshape(B, n, -1).mT, mode="r"))
        ends = np.cumsum([columns.shape[1] for columns in groups.values()])
        places = np.split(np.arange(root.shape[-1]), ends[:-1])
        return Information(root, scale, dict(zip(groups, places, strict=True)), noise)


def _without_nuisance(common: Array, nuisance: Array, spreads: Array, sigma: Array) -> Array:
    """What each subarray's own unknowns leave of the shared ones' columns. Each prior is a further row.

    ``common`` is (B, n, K, rows) and ``nuisance`` (B, O, K, rows), whose priors have the ``spreads`` (B, K, O).
    ``sigma`` (B,) is the noise in a row. The result is (B, n, K, rows + O).
    """
    B, n, K, rows = common.shape
    free = np.isinf(spreads)
    # In units of its spread, an unknown that is exact in some subarray is no special case.
    nuisance = nuisance.swapaxes(1, 2) * np.where(free, 1, spreads)[..., None]
    prior = sigma[:, None, None, None] * (~free[..., None] * np.eye(free.shape[-1]))
    nuisance = np.concatenate([nuisance, prior], axis=-1)
    basis = _basis(nuisance.mT, _sizes(nuisance))
    # In place, since fresh memory for arrays of this size takes longer than the arithmetic.
    left = np.empty((B, n, K, nuisance.shape[-1]))
    np.matmul(-(common.swapaxes(1, 2) @ basis[:, :, :rows]), basis.mT, out=left.swapaxes(1, 2))
    left[..., :rows] += common
    return left


def _project_out(J: Array, nuisance: Array, scale: Array) -> Array:
    """What is left of J's columns outside the span of ``nuisance``, whose columns began at size ``scale``."""
    basis = _basis(nuisance, scale)
    return J - basis @ (basis.mT @ J)


def _basis(columns: Array, scale: Array) -> Array:
    """Orthonormal columns with the span of these, which began at size ``scale``. Any that are left over are zero."""
    basis, values, _ = np.linalg.svd(columns / np.where(scale > 0, scale, 1)[..., None, :], full_matrices=False)
    basis *= (values > _SINGULAR)[..., None, :]
    return basis


def _sizes(vectors: Array) -> Array:
    """Their lengths along the last axis."""
    return np.sqrt(np.vecdot(vectors, vectors))
