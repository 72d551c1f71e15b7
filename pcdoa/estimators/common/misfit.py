"""Tests of whether a fit deserves belief. The noise level is unknown, so each compares two models."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry
from pcdoa.theory.rank import FALSE_ALARM, stands_out

_ROUNDING = 1e-13  # of the data's energy
NEGLIGIBLE = 3e-3  # of the data's energy


class Eigenvalues(NamedTuple):
    """The squared singular values (B, min(m, n)), descending, of m × n data; summed, if it has several ``groups``."""

    values: Array
    m: int
    n: int
    groups: int = 1

    @classmethod
    def of(cls, X: Array) -> "Eigenvalues":
        m, n = X.shape[-2:]
        gram = X @ X.conj().mT if m <= n else X.conj().mT @ X
        values = np.linalg.eigvalsh(gram)[..., ::-1]
        return cls.from_values(values if X.ndim == 3 else values.sum(axis=1), m, n)

    @classmethod
    def of_columns(cls, X: Array, geometry: Geometry) -> "Eigenvalues":
        """For columns (B, G, M̄, N). Subarrays of different sizes count as of their mean size."""
        return cls.of(X)._replace(m=round(geometry.counts.mean()), groups=X.shape[1])

    @classmethod
    def from_values(cls, values: Array, m: int, n: int) -> "Eigenvalues":
        return cls(np.maximum(values, _ROUNDING * values[:, :1] + 1e-300), m, n)

    def take(self, trials: Array) -> "Eigenvalues":
        return self._replace(values=self.values[trials])

    def dof(self, rank: int) -> int:
        """Complex degrees of freedom that the best approximation of this rank leaves."""
        return self.groups * max(self.m - rank, 0) * max(self.n - rank, 0)

    def noise(self, rank: int) -> Array:
        return self.values[:, rank:].sum(axis=1) / max(self.dof(rank), 1)

    def stands_out(self, rank: int) -> Array:
        """Whether eigenvalue number ``rank`` (from 1) is over the edge that noise alone would reach."""
        if not self.dof(rank):
            return np.zeros(len(self.values), bool)
        return stands_out(self.values[:, rank - 1], self.noise(rank), rank, self.m, self.n, self.groups)

    def rank(self, most: int) -> Array:
        """The last of the first ``most`` eigenvalues that stands out."""
        rank = np.zeros(len(self.values), int)
        for r in range(1, min(most, self.values.shape[1]) + 1):
            rank[self.stands_out(r)] = r
        return rank

    def buried(self, rank: int) -> Array:
        return ~self.stands_out(rank) & (self.dof(rank) > 0)


def excess(
    energy: Array, dof: ArrayLike, looser_energy: Array, looser_dof: ArrayLike, chance: Array | float = FALSE_ALARM
) -> Array:
    """The power for each degree of freedom that a model leaves and a looser one explains; 0 if noise would."""
    extra = np.subtract(dof, looser_dof)
    testable = (np.asarray(looser_dof) > 0) & (extra > 0)
    extra, looser_dof = (np.where(testable, count, 1) for count in (extra, looser_dof))
    power = (energy - looser_energy) / extra
    # Half as much again, as a looser model also absorbs the largest noise where a source is weak.
    critical = 1.5 * special.fdtri(2 * extra, 2 * looser_dof, 1 - chance)
    return np.where(testable & (power > critical * looser_energy / looser_dof), power, 0)


def misfit(eigen: Eigenvalues, L: int, energy: Array, dof: float) -> Array:
    """The power of what L sources leave unexplained beyond white noise, for each degree of freedom, or 0."""
    unexplained = excess(energy, dof, eigen.values[:, L:].sum(axis=1), eigen.dof(L))
    if eigen.dof(L + 1):
        further = eigen.values[:, L] / (eigen.m + eigen.n - 2 * L - 1) / eigen.groups
        unexplained = np.maximum(unexplained, eigen.stands_out(L + 1) * further)
    return unexplained


def free_energy(X: Array, geometry: Geometry, u: Array, tilt: Array | None = None) -> Array:
    """What is left of columns X (B, G, M̄, N) by plane waves with any amplitude in each. The first stands in for NaN."""
    known = [np.where(np.isnan(one), np.nan_to_num(one[:, :1]), one) for one in (u, tilt) if one is not None]
    b = geometry.responses(*known)
    return (np.abs(X - b @ solve_ridged(b.conj().mT @ b, b.conj().mT @ X)) ** 2).sum(axis=(1, 2, 3))


def free_dof(X: Array, geometry: Geometry, L: int) -> int:
    """The complex degrees of freedom in that, for known directions."""
    return int(np.maximum(geometry.counts - L, 0).sum()) * X.shape[-1]


def subspace_flags(
    X: Array, geometry: Geometry, u: Array, tilt: Array | None = None, negligible: float = NEGLIGIBLE
) -> dict[str, Array]:
    """Flags for a method that must see every source in the covariance of columns X (B, G, M̄, N).

    A misfit under the ``negligible`` share of the energy is put down to the method's own bias.
    """
    eigen, L, energy = Eigenvalues.of_columns(X, geometry), u.shape[1], free_energy(X, geometry, u, tilt)
    poor = misfit(eigen, L, energy, free_dof(X, geometry, L) - L / 2) > 0
    poor &= energy > negligible * eigen.values.sum(axis=1)
    if eigen.dof(L):  # a merged pair and a false peak leave the weakest eigenvalue unexplained
        poor |= eigen.stands_out(L) & (energy - eigen.values[:, L:].sum(axis=1) > eigen.values[:, L - 1] / 2)
    return {"weak": eigen.buried(L), "poor_fit": poor}


def snapshot_flags(X: Array, L: int) -> dict[str, Array]:
    """Flags for a method that must see L still sources in the covariance of snapshots X (B, T, M̄, K)."""
    whole, single = Eigenvalues.of(X.reshape(*X.shape[:2], -1)), Eigenvalues.of(X[:, 0])
    # Motion can spread over so many eigenvalues that none stands out; a single snapshot shows the true noise.
    smeared = (whole.noise(L) > 4 * single.noise(L)) & (single.dof(L) > 8) & (whole.dof(L) > 0)
    return {"weak": whole.buried(L) & ~smeared, "varying": whole.stands_out(L + 1) | smeared}
