"""What each subarray hears over its own noise. No clock can change that."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcdoa.model.checks import Array

_MARGIN = 3.0  # times the scale on which the largest eigenvalue of noise scatters (Johnstone, 2001)
_FALSE_ALARM = 1e-4
_LEAST_NOISE = 1e-6  # of the power


class Beams(NamedTuple):
    """``covariances`` (K, M̄, M̄), their descending ``values`` and ``vectors``, and each ``noise`` and ``rank``."""

    covariances: Array
    values: Array
    vectors: Array
    noise: Array
    rank: Array

    @classmethod
    def of(cls, X: Array, mask: Array, count: float | None = None) -> "Beams":
        """For rows (T, M̄, K) that are worth a ``count`` of snapshots, and the ``mask`` (M̄, K) of channels in use."""
        columns, sizes = np.ascontiguousarray(X.T), mask.sum(axis=0)
        covariances = columns @ columns.conj().mT / len(X)
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariances))
        return cls(covariances, values, vectors, *noise_and_rank(values, sizes, count or len(X)))

    @property
    def power(self) -> Array:
        """(K,), of the signal, over all of a subarray's sensors."""
        heard = np.arange(self.values.shape[1]) < self.rank[:, None]
        return ((self.values - self.noise[:, None]) * heard).sum(axis=1)


def edge(size: Array | int, count: float) -> Array:
    """What the largest eigenvalue of white noise hardly ever passes, over its level."""
    root = 1 + np.sqrt(size / count)
    return root**2 + _MARGIN * root * (root / np.sqrt(size * count * count)) ** (1 / 3) / count ** (1 / 6)


def noise_and_rank(values: Array, sizes: Array, count: float) -> tuple[Array, Array]:
    """For descending eigenvalues (..., N) of which ``sizes`` (...) count. The rank is the last that stands out."""
    ranks = np.arange(values.shape[-1])
    left, freedom = np.asarray(sizes)[..., None] - ranks, np.maximum(count - ranks, 1)
    noise = np.cumsum(np.maximum(values, 0)[..., ::-1], axis=-1)[..., ::-1] / np.maximum(left, 1) * count / freedom
    noise += _LEAST_NOISE * noise[..., :1] + 1e-300
    dof = (np.maximum(left, 1) * freedom)[..., 1:]
    highest = noise[..., 1:] * dof / special.gammaincinv(dof, _FALSE_ALARM)
    reach = (np.sqrt(np.maximum(left, 1)) + np.sqrt(freedom))[..., :-1] ** 2 / count
    stands = (values[..., :-1] > reach * highest) & (left[..., 1:] > 0) & (ranks[1:] < count - 1)
    rank = (stands * ranks[1:]).max(axis=-1, initial=0)
    return np.take_along_axis(noise, rank[..., None], -1)[..., 0], rank


def unexplained(gram: Array, ridge: Array | float) -> Array:
    """(..., N): the power that each of N vectors keeps when it is predicted from all the others, and a ``ridge``."""
    ridged = gram + np.asarray(ridge)[..., None, None] * np.eye(gram.shape[-1])
    return 1 / np.einsum("...ii->...i", np.linalg.inv(ridged)).real
