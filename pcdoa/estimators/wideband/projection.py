"""The data less the waves of some sources, and the Gauss–Newton steps that make it least.

The signals are projected out, as in ``common.local``.
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.normal import NormalEquations
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.checks import Array

# A descent stops when a step would gain less log-likelihood than this. For an answer, that of a tenth of a standard
# deviation; in a search, that of a whole one, or a source that is only noise would wander on.
FINE = 5e-3
ROUGH = 0.5
# Of a beam at the top of the band. A longer step could leave the main lobe.
_LONGEST_STEP = 0.3
# The parts of a step that are tried in turn.
_SHORTENINGS = (1, 1 / 3, 1 / 9, 1 / 27)
# After these steps, the start that leads nearly always ends best.
_TRIAL_STEPS = 3
# Of a bin's energy: what counts as left in a room, however well the bin fits.
ECHOES = 0.05
# Of the waves' squared norms. It keeps two sources that coincide from stopping the fit.
_RIDGE = 1e-10


class Penalty(NamedTuple):
    """Minus the logarithm of a prior, with its gradient and its Hessian in the vector of unknowns."""

    cost: float
    gradient: Array
    hessian: Array


class Prior(Protocol):
    """What is known of a wavefield beside the spreads of its nuisances."""

    def __call__(self, field: Wavefield) -> Penalty: ...


class Projection:
    """The best signals for a ``field`` of L sources in a ``model``'s bins, and what they leave.

    Attributes:
        waves: (F, K or 1, M̄, L), the sources' responses before whitening.
        basis: (F, K or 1, M̄, L), orthonormal columns that span the whitened waves: in each subarray, or in a joint
            fit over them all.
        inverse_root: (F, K or 1, L, L), which turns the whitened waves into that basis.
        residual: (F, K, M̄, R), whitened.
        left: (F,), the energy that is not explained.
        energy: (F,), the same with what a room's echoes add to the doubt.
        dof: (F,), the complex degrees of freedom in it.
        cost: Minus the log-likelihood.
    """

    def __init__(self, model: WideModel, field: Wavefield, prior: Prior | None = None):
        self.model = model
        self.field = field
        self.prior = prior
        self.waves = model.waves(field)
        self._whitened_waves = model.whitened(self.waves)
        gram = self._pooled(self._whitened_waves.conj().mT @ self._whitened_waves)
        ridge = _RIDGE * np.einsum("...ii->...", gram).real[..., None, None] + 1e-100
        self.inverse_root = np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(field.count))).conj().mT
        self.basis = self._whitened_waves @ self.inverse_root
        self.along_basis = self._pooled(self.basis.conj().mT @ model.X)
        self.residual = model.X - self.basis @ self.along_basis
        parts = self.residual.view(float).reshape(len(self.residual), -1)
        self.left = np.vecdot(parts, parts) + model.floor
        self.energy = self.left + ECHOES * model.room * model.totals
        self.dof = model.dof(field.count, field.joint)
        self.cost = float(self.dof @ np.log(self.energy))

    def _pooled(self, products: Array) -> Array:
        return products.sum(axis=-3, keepdims=True) if self.field.joint else products

    @cached_property
    def signals(self) -> Array:
        """(F, K or 1, L, R)."""
        return self.inverse_root @ self.along_basis

    @cached_property
    def weights(self) -> Array:
        """(F,): one over each bin's noise."""
        return self.dof / self.energy

    @cached_property
    def powers(self) -> Array:
        """(F, L): the share of each bin that each source would make by itself."""
        each = (np.abs(self._whitened_waves) ** 2).sum(axis=2) * (np.abs(self.signals) ** 2).sum(axis=-1)
        return each.sum(axis=1) / self.model.totals[:, None]

    @property
    def unique_powers(self) -> Array:
        """(F, L): the share that the other sources could not make."""
        each = (np.abs(self.signals) ** 2).sum(axis=-1) / (np.abs(self.inverse_root) ** 2).sum(axis=-1)
        return each.sum(axis=1) / self.model.totals[:, None]

    @property
    def share_left(self) -> float:
        """Of the power, as a mean over the bins."""
        return self.model.mean(self.left / self.model.totals)

    @cached_property
    def sensor_scores(self) -> tuple[Array, Array]:
        """How far each sensor's residual follows its fitted signal in each bin, and that signal's energy.

        Both are (F, K, M̄) and in units of the noise, so that noise alone gives the first about the second's variance.
        """
        signal = self.model.X - self.residual
        weights = self.weights[:, None, None]
        return weights * np.vecdot(signal, self.residual), weights * np.vecdot(signal, signal).real

    @cached_property
    def penalty(self) -> Penalty | None:
        """Of the ``prior``."""
        return None if self.prior is None else self.prior(self.field)

    @cached_property
    def penalised_cost(self) -> float:
        """The cost with that of the nuisances under their spreads."""
        squares = (np.sum((self.field.nuisances[kind] / spread) ** 2) for kind, spread in self.field.spreads.items())
        return self.cost + float(sum(squares)) / 2

    @property
    def objective(self) -> float:
        """Minus the log-posterior, which a descent makes least."""
        return self.penalised_cost + (0 if self.penalty is None else self.penalty.cost)

    @cached_property
    def normal(self) -> NormalEquations:
        return NormalEquations(self)


def descended(
    model: WideModel, field: Wavefield, prior: Prior | None = None, steps: int = 12, tolerance: float = ROUGH
) -> Projection:
    """The nearest minimum of the objective from a ``field``, to a ``tolerance`` or as far as so many ``steps`` lead."""
    best = Projection(model, field, prior)
    longest = _LONGEST_STEP / max(model.geometry.length * model.top, 1)
    for _ in range(steps):
        between_rounds.get()()
        hessian, score = best.normal.of_posterior
        step = np.linalg.solve(hessian, score)
        if len(stopped := model.stopped(best.field, step)):
            free = np.delete(np.arange(len(step)), stopped)
            step[stopped] = 0
            step[free] = np.linalg.solve(hessian[free[:, None], free], score[free])
        if step @ score / 2 < tolerance:
            break
        step *= longest / max(model.swing(best.field, step), longest)
        tried = (Projection(model, model.stepped(best.field, part * step), prior) for part in _SHORTENINGS)
        better = next((one for one in tried if one.objective < best.objective), None)
        if better is None:
            break
        best = better
    return best


def best_descended(model: WideModel, starts: list[Wavefield], steps: int = 12) -> Projection:
    """The descent from whichever of the ``starts`` leads after a few steps."""
    if len(starts) > 1:
        trials = [descended(model, start, steps=_TRIAL_STEPS) for start in starts]
        starts = [min(trials, key=lambda one: one.objective).field]
    return descended(model, starts[0], steps=steps)
