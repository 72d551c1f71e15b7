"""The data less the waves of some sources, and the Gauss–Newton steps that make it least.

The signals are projected out, as in ``common.local``. A link acts on one subarray alone, so the information is a
block for each subarray, less a part whose rank is the number of sources.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.wideband.model import GAIN, Model, Sources
from pcdoa.model.checks import Array

# Maps sources to a further cost, its gradient and its Hessian.
Prior = Callable[[Sources], tuple[float, Array, Array]]

_CONVERGED = 5e-3  # a step's gain in log-likelihood: a tenth of a standard deviation
_HALVINGS = 4
_GAIN_SPREAD = 0.3  # nepers
_MOST_NOISE = 0.8
_BIN_GROUPS = 12
_ECHO = 0.05  # of a bin's energy: what counts as left in a room, however well the bin fits


class Projection:
    def __init__(self, model: Model, at: Sources):
        self.model, self.at, self.joint = model, at, at.links is not None
        self._waves, (F, K, M, _), L = model.waves(at), model.X.shape, len(at.u)
        b = np.broadcast_to(model.whitened(self._waves), (F, K, M, L))
        gram = self._pooled(b.conj().mT @ b)
        ridge = 1e-10 * np.einsum("...ii->...", gram).real[..., None, None] + 1e-100
        self._inverse_root = np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(L))).conj().mT
        self.basis = b @ self._inverse_root
        self._along = self._pooled(self.basis.conj().mT @ model.X)
        self.rest = model.X - self.basis @ self._along
        self.left = (self.rest.view(float) ** 2).sum(axis=(1, 2, 3)) + model.floor
        self.energy = self.left + _ECHO * model.room * model.totals
        self.dof = model.dof(L, self.joint)
        self.cost = float(self.dof @ np.log(self.energy))

    def _pooled(self, products: Array) -> Array:
        return products.sum(axis=1, keepdims=True) if self.joint else products

    def outside(self, columns: Array) -> Array:
        """The part of columns (..., F, K, M̄, C) that the sources' waves do not span."""
        along = self.basis.conj().mT @ columns
        return columns - self.basis @ (along.sum(axis=-3, keepdims=True) if self.joint else along)

    @cached_property
    def signals(self) -> Array:
        """(F, K or 1, L, R)."""
        return self._inverse_root @ self._along

    @cached_property
    def weights(self) -> Array:
        """(F,): one over each bin's noise."""
        return self.dof / self.energy

    @cached_property
    def powers(self) -> Array:
        """(F, L): the share of each bin that each source would make by itself."""
        each = (np.abs(self.model.whitened(self._waves)) ** 2).sum(axis=2) * (np.abs(self.signals) ** 2).sum(axis=-1)
        return each.sum(axis=1) / self.model.totals[:, None]

    @property
    def unique_powers(self) -> Array:
        """(F, L): the share that the other sources could not make."""
        each = (np.abs(self.signals) ** 2).sum(axis=-1) / (np.abs(self._inverse_root) ** 2).sum(axis=-1)
        return each.sum(axis=1) / self.model.totals[:, None]

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The waves' derivatives (F, K, M̄, P) in runs of L, and the signal (F, K or 1, P, R) that each carries."""
        each = [self._waves * slope for slope in self.model.log_slopes(self.at)]
        slopes = self.model.whitened(np.concatenate(np.broadcast_arrays(*each), axis=-1))
        return slopes, np.tile(self.signals, (slopes.shape[-1] // len(self.at.u), 1))

    @cached_property
    def _own(self) -> Array:
        """(F, K, P, P): the products of the waves' derivatives, less their parts in the span of the waves."""
        slopes, along = self._slopes[0], self.basis.conj().mT @ self._slopes[0]
        return slopes.conj().mT @ slopes - along.conj().mT @ along

    @cached_property
    def _of_noise(self) -> Array | None:
        """The part of a local fit's Hessian that is owed to the noise in its signals, and tells nothing.

        See Stoica and Nehorai, "Performance study of conditional and unconditional direction-of-arrival estimation"
        (1990). At least a share of the Hessian stays.
        """
        if self.joint:
            return None
        inverse, runs = self._inverse_root.conj() @ self._inverse_root.mT, len(self.at.shared)
        level = 2 * self.model.bins.counts * (self.left - self.model.floor) / self.energy
        part = np.tensordot(level, (self._own * np.tile(inverse, (runs, runs))).real.sum(axis=1), 1)
        return bounded(part, self.normal[0], 0, _MOST_NOISE)

    @cached_property
    def normal(self) -> tuple[Array, Array]:
        """The cost's Hessian, and minus its gradient: in the shared unknowns, then in each subarray's links."""
        (slopes, signals), (_, K, _, _) = self._slopes, self.rest.shape
        P, shared, weights = (
            slopes.shape[-1],
            len(self.at.u) * len(self.at.shared),
            2 * self.weights[:, None, None, None],
        )
        pull = np.vecdot(signals, slopes.conj().mT @ self.rest * weights).real.sum(axis=0)
        overlap = signals.conj() @ signals.mT * weights
        if not self.joint:
            return (self._own * overlap).real.sum(axis=(0, 1)), pull.sum(axis=0)
        along = self.basis.conj().mT @ slopes
        blocks = ((slopes.conj().mT @ slopes) * overlap).real.sum(axis=0)
        few = np.asarray(np.linalg.qr(self.signals[:, 0].mT, mode="r")) * np.sqrt(weights[:, 0])
        low = np.einsum("fkip,fjp->fijkp", along, np.tile(few, P // len(self.at.u))).reshape(-1, K * P)
        low = np.r_[low.real, low.imag]
        hessian = (blocks[:, :, None] * np.eye(K)[:, None, :, None]).reshape(K * P, K * P) - low.T @ low
        return self._gathered(self._gathered(hessian, K, shared).T, K, shared), self._gathered(pull.ravel(), K, shared)

    @staticmethod
    def _gathered(rows: Array, K: int, shared: int) -> Array:
        each = rows.reshape(K, -1, *rows.shape[1:])
        return np.concatenate([each[:, :shared].sum(axis=0), each[:, shared:].reshape(-1, *rows.shape[1:])])

    def posterior(self, prior: Prior | None) -> tuple[float, Array, Array]:
        """The whole cost, its Hessian and minus its gradient. Weak priors keep what the data leaves open in place."""
        (hessian, pull), at, length = self.normal, self.at, max(self.model.geometry.length, 1)
        weak, cost = np.repeat([length**2 if name == "curvature" else 1.0 for name in at.shared], len(at.u)), self.cost
        if at.links is not None:
            precision, gains = np.full(at.links.shape, 1e-4), np.zeros(at.links.shape)
            precision[:, GAIN], gains[:, GAIN] = _GAIN_SPREAD**-2, at.links[:, GAIN] / _GAIN_SPREAD**2
            pull, weak = pull - np.r_[0 * weak, gains.ravel()], np.r_[weak, precision.ravel()]
        hessian = hessian + np.diag(weak + 1e-11 * np.diag(hessian)) - (0 if self._of_noise is None else self._of_noise)
        _, gradient, curvature = (0, 0, 0) if prior is None else prior(at)
        return cost + self.penalty(prior), hessian + curvature, pull - gradient

    def penalty(self, prior: Prior | None) -> float:
        gains = 0 if self.at.links is None else (self.at.links[:, GAIN] ** 2).sum() / (2 * _GAIN_SPREAD**2)
        return float(gains + (0 if prior is None else prior(self.at)[0]))

    def covariances(self, prior: Prior | None = None) -> list[Array]:
        """Of the shared unknowns: by the model, and by the scatter between groups of bins, sensors and subarrays.

        The last three are cluster-robust estimates (Liang and Zeger, "Longitudinal data analysis using generalized
        linear models", 1986). They see echoes, errors of single sensors and headings, which the model leaves out.
        """
        (slopes, signals), (F, K, _, _), L = self._slopes, self.rest.shape, len(self.at.u)
        shared, inverse = L * len(self.at.shared), np.linalg.inv(self.posterior(prior)[1])
        own = inverse[:shared, :shared] + (0 if self._of_noise is None else inverse @ self._of_noise @ inverse)
        links = inverse[:shared, shared:].reshape(shared, K, -1)
        follow = np.concatenate([np.broadcast_to(inverse[:shared, None, :shared], (shared, K, shared)), links], axis=-1)
        influence = self.outside((slopes * follow[:, None, :, None]) @ signals)
        shifts = np.vecdot(influence, self.rest).real * 2 * self.weights[:, None, None]
        by_bins = np.add.reduceat(shifts.sum(axis=(2, 3)), np.unique(np.arange(_BIN_GROUPS) * F // _BIN_GROUPS), axis=1)
        clusters = [
            (by_bins, by_bins.shape[1], 1),
            (shifts.sum(axis=1).reshape(shared, -1), self.model.channels, L + 1),
        ]
        clusters.append((shifts.sum(axis=(1, 3)), K, 1))
        return [
            own,
            *(one @ one.T * count / max(count - used, 1) for one, count, used in clusters),
        ]


def bounded(matrix: Array, by: Array, low: float, high: float) -> Array:
    """A symmetric matrix that is, in every direction, from ``low`` to ``high`` times a positive one."""
    size = np.sqrt(np.abs(np.diag(by))) + 1e-150
    values, axes = np.linalg.eigh(by / size / size[:, None])
    root = size[:, None] * axes * np.sqrt(np.maximum(values, 1e-12))
    values, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, matrix).T))
    return (root @ axes * np.clip(values, low, high)) @ (root @ axes).T


def descended(model: Model, at: Sources, steps: int = 12, prior: Prior | None = None) -> Projection:
    best, L = Projection(model, at), len(at.u)
    reach = 0.3 / max(model.geometry.length * model.bins.ratios.max(), 1)  # a longer step could leave the main lobe
    for _ in range(steps):
        between_rounds.get()()
        cost, hessian, pull = best.posterior(prior)
        step = np.linalg.solve(hessian, pull)
        if step @ pull < 2 * _CONVERGED:
            break
        step *= reach / max(np.abs(step[: L * (1 + at.raised)]).max(), reach)
        tried = (Projection(model, model.stepped(best.at, step / 3**n)) for n in range(_HALVINGS))
        if (better := next((one for one in tried if one.cost + one.penalty(prior) < cost), None)) is None:
            break
        best = better
    return best
