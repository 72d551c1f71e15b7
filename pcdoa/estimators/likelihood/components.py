"""Many snapshots as a few principal components over time, so that a fit's cost hardly depends on their number."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.contract import Problem
from pcdoa.model.checks import MAX_SNAPSHOTS, Array

MAX_COUNT = 6  # sources, where they are counted
_FEW = 3  # snapshots, which leave no noise subspace to speak of
_EXACT = 1e-11  # of the energy: a noise subspace as weak as this is rounding, and says nothing of the noise


class Components(NamedTuple):
    """The eigenvalues of the snapshots' covariance, and the leading components (B, C, K, M̄) that go with them."""

    eigen: Eigenvalues
    leading: Array
    snapshots: int | None

    @classmethod
    def of(cls, problem: Problem) -> "Components":
        """One more than there are sources, so that a missed source shows in the residual."""
        (B, T, M, K), X, L = problem.X.shape, problem.X, problem.n_sources
        used = np.broadcast_to(problem.geometry.mask.T, (M, K))
        rows, N = X.reshape(B, T, M * K) if used.all() else X[..., used], int(used.sum())
        if T == 1:
            return cls(Eigenvalues.of(rows), X.mT, None)
        most = min(L + 1 if L else MAX_COUNT, T, N)
        gram = rows @ rows.conj().mT if T <= N else rows.mT @ rows.conj()
        size = gram.shape[-1]
        values = np.linalg.eigvalsh(gram)[:, ::-1]
        vectors = np.array([linalg.eigh(one, subset_by_index=(size - most, size - 1))[1][:, ::-1] for one in gram])
        leading = np.zeros((B, most, M, K), complex)
        leading[..., used] = (
            vectors.conj().mT @ rows if T <= N else (vectors * np.sqrt(np.abs(values[:, None, :most]))).mT
        )
        # No receivers' noise is as even as a very long recording could check, so a count does not go by all of it.
        T = problem.snapshots or T
        eigen = Eigenvalues.from_values(values, T if L else min(T, MAX_SNAPSHOTS), N)
        return cls(eigen, leading.mT, T if eigen.m < T and eigen.rank(most).all() else None)

    @property
    def rank(self) -> Array:
        """(B,): how many of the leading components to fit. They are those over the noise, and at least one."""
        most, T = self.leading.shape[1], self.eigen.m
        rank = np.maximum(self.eigen.rank(most), 1)
        return np.where((T <= _FEW) | (rank == T - 1), min(T, most), rank)  # no subspace is left to show the noise

    def take(self, trials: Array) -> "Components":
        return self._replace(eigen=self.eigen.take(trials), leading=self.leading[trials])

    def data(self, R: int) -> tuple[Array, Array, Array]:
        """R components (B, K, R, M̄) at unit power, and the noise subspace's energy and degrees of freedom (B,)."""
        eigen = self.eigen._replace(m=self.snapshots or self.eigen.m)
        N, values, noise, leading = eigen.n, eigen.values, eigen.noise(R), self.leading[:, :R]
        measured = values[:, R:].sum(axis=1) > _EXACT * values[:, 0] * values.shape[1]
        leading = leading * np.where(measured[:, None], _shrinkage(eigen, R), 1)[..., None, None]
        scale = (np.abs(leading) ** 2).sum(axis=(1, 2, 3)) / N
        # That subspace cannot see errors that stay the same over time, so it never outvotes the components.
        dof = np.minimum(self.eigen.dof(R), R * N) * measured
        Y = np.ascontiguousarray(leading.swapaxes(1, 2)) / np.sqrt(scale)[:, None, None, None]
        return Y, noise * dof / scale, dof


def _shrinkage(eigen: Eigenvalues, R: int) -> Array:
    """(B, R). A weak component has picked the noise that suits it, and would pass for a signal.

    This undoes that by the spiked model (Paul, "Asymptotics of sample eigenstructure for a large dimensional spiked
    covariance model", 2007), so that the noise in a component is as strong as outside it.
    """
    ratio, level = eigen.n / eigen.m, eigen.m * np.maximum(eigen.noise(R), 1e-30)[:, None]
    excess = np.maximum(eigen.values[:, :R] / level - 1 - ratio, 2 * np.sqrt(ratio))
    spike = (excess + np.sqrt(np.maximum(excess**2 - 4 * ratio, 0))) / 2
    return spike / (1 + spike)
