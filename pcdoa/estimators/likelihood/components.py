"""Many snapshots as a few principal components over time, so that a fit's cost hardly depends on their number."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.contract import Problem
from pcdoa.model.checks import Array

MAX_COUNT = 6  # sources, where they are counted
_FEW = 3  # snapshots, which leave no noise subspace to speak of
_EXACT = 1e-11  # of the energy: a noise subspace as weak as this is rounding, and says nothing of the noise


class Components(NamedTuple):
    """The eigenvalues of the snapshots' covariance, and the leading components (B, C, K, M̄) that go with them."""

    eigen: Eigenvalues
    leading: Array

    @classmethod
    def of(cls, problem: Problem) -> "Components":
        """One more than there are sources, so that a missed source shows in the residual."""
        (B, T, M, K), X, L = problem.X.shape, problem.X, problem.n_sources
        rows, most = X.reshape(B, T, M * K), min(L + 1 if L else MAX_COUNT, T, M * K)
        if T == 1:
            return cls(Eigenvalues.of(rows), X.mT)
        gram = rows @ rows.conj().mT if T <= M * K else rows.mT @ rows.conj()
        size = gram.shape[-1]
        values = np.linalg.eigvalsh(gram)[:, ::-1]
        vectors = np.array([linalg.eigh(one, subset_by_index=(size - most, size - 1))[1][:, ::-1] for one in gram])
        leading = vectors.conj().mT @ rows if T <= M * K else (vectors * np.sqrt(np.abs(values[:, None, :most]))).mT
        return cls(Eigenvalues.from_values(values, T, M * K), leading.reshape(B, most, M, K).mT)

    @property
    def rank(self) -> Array:
        """(B,): how many of the leading components to fit. They are those over the noise, and at least one."""
        most, T = self.leading.shape[1], self.eigen.m
        rank = np.maximum(self.eigen.rank(most), 1)
        return np.where((T <= _FEW) | (rank == T - 1), min(T, most), rank)  # no subspace is left to show the noise

    def take(self, trials: Array) -> "Components":
        return Components(self.eigen.take(trials), self.leading[trials])

    def data(self, R: int) -> tuple[Array, Array, Array]:
        """R components (B, K, R, M̄) at unit power, and the noise subspace's energy and degrees of freedom (B,)."""
        N, values, noise, leading = self.eigen.n, self.eigen.values, self.eigen.noise(R), self.leading[:, :R]
        measured = values[:, R:].sum(axis=1) > _EXACT * values[:, 0] * values.shape[1]
        scale = (np.abs(leading) ** 2).sum(axis=(1, 2, 3)) / N
        # That subspace cannot see errors that stay the same over time, so it never outvotes the components.
        dof = np.minimum(self.eigen.dof(R), R * N) * measured
        Y = np.ascontiguousarray(leading.swapaxes(1, 2)) / np.sqrt(scale)[:, None, None, None]
        return Y, noise * dof / scale, dof
