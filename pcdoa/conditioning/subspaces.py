"""What each subarray hears over its own noise. No clock can change that."""

from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.theory.rank import noise_and_rank


class Subspaces(NamedTuple):
    """Each subarray's covariance (K, M̄, M̄), its descending eigenvalues and their vectors, its noise and its rank."""

    covariances: Array
    values: Array
    vectors: Array
    noise: Array
    rank: Array

    @classmethod
    def of(cls, X: Array, mask: Array, count: float | None = None) -> "Subspaces":
        """For rows (T, M̄, K) that are worth a ``count`` of snapshots, and the ``mask`` (M̄, K) of channels in use."""
        columns = np.ascontiguousarray(X.T)
        covariances = columns @ columns.conj().mT / len(X)
        values, vectors = descending_eigh(covariances)
        return cls(covariances, values, vectors, *noise_and_rank(values, mask.sum(axis=0), count or len(X)))

    @property
    def power(self) -> Array:
        """(K,), of the signal, over all of a subarray's sensors."""
        heard = np.arange(self.values.shape[1]) < self.rank[:, None]
        return ((self.values - self.noise[:, None]) * heard).sum(axis=1)


def descending_eigh(covariances: Array) -> tuple[Array, Array]:
    """Eigenvalues (..., N) and eigenvectors (..., N, N), the largest first."""
    values, vectors = np.linalg.eigh(covariances)
    return values[..., ::-1], vectors[..., ::-1]


def unexplained(gram: Array, ridge: Array | float) -> Array:
    """(..., N): the power that each of N vectors keeps when it is predicted from all the others, and a ``ridge``."""
    ridged = gram + np.asarray(ridge)[..., None, None] * np.eye(gram.shape[-1])
    return 1 / np.einsum("...ii->...i", np.linalg.inv(ridged)).real
