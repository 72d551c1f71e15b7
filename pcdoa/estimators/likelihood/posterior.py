"""Laplace's approximation of the posterior near a candidate: its step, its spread and its evidence.

The evidence and the degrees of freedom are those of MacKay ("Bayesian interpolation", 1992). The subarrays' nuisance
parameters do not couple, so a Schur complement makes all of this cost O(K), as in bundle adjustment.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON, Candidates
from pcdoa.estimators.likelihood.jacobian import Linearised, Unknowns
from pcdoa.estimators.likelihood.matrices import (
    block_diagonal,
    diagonal,
    inverse,
    log_determinant,
    set_diagonal,
    solve,
    with_diagonal,
)
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, FADING, GAIN

_PINNED = 1e8  # an absent error's prior, against the data's information on it; finite, so that it can be tested
_CIRCLE = 1 / (2 * np.pi)  # the precision of a Gaussian as high as a uniform phase
_AMPLITUDE = 2.0  # the precision of each part of an amplitude, for data of unit power
_MOST_NEPERS = 5.0  # of a gain
_COUPLED = 12  # so few nuisance parameters are strongly coupled through the shared unknowns
_ROUNDING = 1e-13  # of a diagonal: what is left under it after a Schur complement means nothing


class Marginal(NamedTuple):
    """The posterior of groups of n unknowns, with all the others integrated out.

    Attributes
    ----------
    mean : (N, groups, n)
    covariance : (N, groups, n, n)
        C = (S + P)⁻¹, for the data's information S and the prior's precision P.
    resolution : (N, groups, n, n)
        S·C, the share of each unknown that the data decides. It equals I − P·C, but is never computed so: for an
        absent error P is ``_PINNED`` times S, and that difference would be mostly rounding.
    """

    mean: Array
    covariance: Array
    resolution: Array


class Posterior:
    """``damping`` (N,) shortens the step, and ``pull`` (N, L, R) is the gradient of a further cost in the amplitudes.

    The spreads and the evidence hold only without either.
    """

    def __init__(
        self,
        model: Model,
        at: Candidates,
        unknowns: Unknowns,
        linear: Linearised,
        noise: Array | None = None,
        damping: Array | None = None,
        pull: Array | None = None,
    ):
        self._model, self._at, self._unknowns = model, at, unknowns
        self.noise = model.noise(at, linear.energy) if noise is None else noise
        (N, L), O, weight = at.u.shape, len(unknowns.columns), 2 / self.noise
        self._damping = np.zeros(N) if damping is None else damping

        rows, variance = linear.rows * weight[:, None, None, None], at.variance[:, None, unknowns.columns]
        self._block, self._coupling = rows[..., :O], rows[..., O:]
        information = diagonal(self._block)
        self.precision = _precision(variance, information)
        self._nuisance = at.nuisance[..., unknowns.columns]
        self._coupling[..., -1] -= self.precision * self._nuisance
        # Damping any other unknown here would stiffen the shallow valley in which it trades off against u.
        self._free = np.isinf(variance) & (unknowns.columns >= COMMON)
        slack = information * (_ROUNDING + self._free * self._damping[:, None, None])
        self._information = information + slack + 1e-9
        set_diagonal(self._block, self._information + self.precision)
        # Errors of place and clock turn a phase alike, so a block is nearly singular. The Schur complement below is a
        # small difference, which a product with the block's inverse would leave with few correct digits.
        self._solved = solve(self._block, self._coupling)

        shared = linear.shared * weight[:, None, None]
        information = diagonal(shared)[:, :-1]
        self.shared_precision = np.full(information.shape, _AMPLITUDE)
        self.shared_precision[:, :L] = 2 * np.pi / (model.field[1] - model.field[0]) ** 2
        if unknowns.curved:
            curvature = _precision(at.curvature_variance[:, None], information[:, L : 2 * L])
            self.shared_precision[:, L : 2 * L] = curvature
            shared[:, L : 2 * L, -1] -= curvature * at.curvature
        if unknowns.raised:
            tilts, width = unknowns.tilts(L), np.ptp(model.geometry.chart.tilts)
            self.shared_precision[:, tilts] = _precision(at.raised[:, None] * width**2 * _CIRCLE, information[:, tilts])
        if pull is not None:
            shared[:, -1 - 2 * at.s[0].size : -1, -1] -= pull.reshape(N, -1).view(float)
        slack = _ROUNDING * information
        flat = N, rows.shape[1] * O, shared.shape[-1]
        shared -= self._coupling.reshape(flat).mT @ self._solved.reshape(flat)
        self._reduced, self._gradient = shared[:, :-1, :-1], shared[:, :-1, -1]
        self._shared_information = diagonal(self._reduced) + slack
        set_diagonal(self._reduced, self._shared_information + self.shared_precision)

    @cached_property
    def _inverse(self) -> Array:
        return inverse(self._block)

    @cached_property
    def step(self) -> tuple[Array, Array]:
        """Towards the mode: in the shared unknowns (N, G), and in the nuisance parameters (N, K, O)."""
        damped = with_diagonal(self._reduced, diagonal(self._reduced) * (1 + self._damping[:, None]))
        shared = solve(damped, self._gradient[..., None])
        alone = self._solved[..., -1] / (1 + self._damping[:, None, None])
        return shared[..., 0], alone - (self._solved[..., :-1] @ shared[:, None])[..., 0]

    @property
    def predicted_gain(self) -> Array:
        """Of the step, in log-posterior."""
        alone = (self._solved[..., -1] * self._coupling[..., -1]).sum(axis=(1, 2)) / (1 + self._damping)
        return ((self.step[0] * self._gradient).sum(axis=1) + alone) / 2

    def stepped(self) -> Candidates:
        at, (shared, nuisance), L = self._at, self.step, self._at.u.shape[1]
        moved = at.nuisance.copy()
        moved[..., self._unknowns.columns] += nuisance
        for levels in (moved[..., COLUMNS[GAIN]], moved[..., COLUMNS[FADING]]):
            levels.clip(-_MOST_NEPERS, _MOST_NEPERS, out=levels)
        curvature = at.curvature + shared[:, L : 2 * L] if self._unknowns.curved else at.curvature
        tilt = at.tilt + shared[:, self._unknowns.tilts(L)] * at.raised[:, None] if self._unknowns.raised else None
        return self._model.moved(at, at.u + shared[:, :L], tilt)._replace(
            curvature=curvature * (at.curvature_variance[:, None] > 0),
            s=at.s + shared[:, -2 * at.s[0].size :].copy().view(complex).reshape(at.s.shape),
            nuisance=moved * (at.variance[:, None] > 0),
        )

    @cached_property
    def covariance(self) -> Array:
        """Of the shared unknowns (N, G, G)."""
        return inverse(self._reduced)

    @property
    def sky(self) -> Array:
        """The covariance of u, and then of any tilts."""
        L = self._at.u.shape[1]
        if not self._unknowns.raised:
            return self.covariance[:, :L, :L]
        places = np.r_[:L, self._unknowns.tilts(L)]
        return self.covariance[:, places[:, None], places]

    def curvatures(self) -> Marginal:
        """Of the sources' curvatures, as one group."""
        place = slice(self._at.u.shape[1], 2 * self._at.u.shape[1])
        mean = self._at.curvature + self.step[0][:, place]
        information = with_diagonal(self._reduced, self._shared_information)
        resolution = information[:, place] @ self.covariance[:, :, place]
        return Marginal(mean[:, None], self.covariance[:, None, place, place], resolution[:, None])

    def errors(self, columns: slice) -> Marginal:
        """Of some nuisance parameters: a group for each subarray, or one group if they are few."""
        places = self._places(columns)
        mean, precision = (self._nuisance + self.step[1])[..., places], self.precision[..., places]
        alone, follow = self._inverse[..., places[:, None], places], self._solved[:, :, places, :-1]
        information = with_diagonal(self._block, self._information)
        resolved = information[:, :, places] @ self._inverse[..., places]
        N, K, n = mean.shape
        if K * min(n, 2) <= _COUPLED:
            alone = block_diagonal(alone)
            resolved = block_diagonal(resolved)
            mean, precision = mean.reshape(N, 1, -1), precision.reshape(N, 1, -1)
            follow = follow.reshape(N, 1, K * n, -1)
        through_shared = follow @ self.covariance[:, None] @ follow.mT
        return Marginal(mean, alone + through_shared, resolved - precision[..., None] * through_shared)

    def conditional_variance(self, columns: slice) -> Array:
        """(N, K, n), of some nuisance parameters, with the shared unknowns held."""
        return diagonal(self._inverse)[..., self._places(columns)]

    def _places(self, columns: slice) -> Array:
        return np.searchsorted(self._unknowns.columns, np.arange(self._at.nuisance.shape[2])[columns])

    @property
    def dof(self) -> Array:
        """The complex degrees of freedom that the fit leaves. An unknown counts as far as the data decides it."""
        shared = (1 - self.shared_precision * diagonal(self.covariance)).sum(axis=1)
        follow = self._solved[..., :-1]
        variance = diagonal(self._inverse) + np.vecdot(follow @ self.covariance[:, None], follow)
        used = (1 - self.precision * variance).sum(axis=(1, 2)) + shared
        return np.maximum(self._model.samples + self._model.noise_dof[self._at.trial] - used / 2, 0.5)

    @property
    def laplace_penalty(self) -> Array:
        """Minus the logarithm of the share of the prior's volume that the data leaves."""
        height = self.precision + _CIRCLE * (self.precision == 0)
        # A faint source's phase cannot spread past the circle.
        block = with_diagonal(self._block, diagonal(self._block) + _CIRCLE * self._free)
        volume = (log_determinant(block) - np.log(height).sum(axis=-1)).sum(axis=1)
        free_clock = (self.precision == 0) & ~self._free
        volume += (free_clock * np.log1p(_CIRCLE / diagonal(block))).sum(axis=(1, 2))
        volume += log_determinant(self._reduced) - np.log(self.shared_precision).sum(axis=1)
        return (volume + (self._lattice_allowance() if self._model.geometry.straight else 0)) / 2

    def _lattice_allowance(self) -> Array:
        """Near broadside, errors along the axis hardly turn a phase, so a direction there fills more of its volume.

        Subarrays that truly stand on a lattice fit every grating lobe equally well, and that alone would choose
        the innermost. So each direction counts as if it were at least a lobe and a half from broadside.
        """
        at, (_, K, _, M) = self._at, self._model.Y.shape
        along, across, clock = (at.variance_of(kind) for kind in (ALONG, ACROSS, CLOCK))
        if not np.count_nonzero(along):
            return along
        u_squared = np.vecdot(at.u**2, power := at.power) / power.sum(axis=1)
        scatter = along * u_squared + across + (clock + self.noise / (2 * M)) / (2 * np.pi) ** 2
        return (K - 1) * np.log1p(along * (1.5 * (K - 1) / self._model.aperture[at.trial]) ** 2 / scatter)


def _precision(variance: Array, information: Array) -> Array:
    return np.divide(1, variance, out=_PINNED * (information + 1), where=variance > 0)
