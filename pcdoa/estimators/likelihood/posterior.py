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
    solve_by_inverse,
    with_diagonal,
)
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, FADING, GAIN

_PINNED = 1e8  # an absent error's prior, against the data's information on it; finite, so that it can be tested
_CIRCLE = 1 / (2 * np.pi)  # the precision of a Gaussian as high as a uniform phase
_AMPLITUDE = 2.0  # the precision of each part of an amplitude, for data of unit power
_MOST_NEPERS = 5.0  # of a gain, which a wild step must not send past all bounds
_COUPLED = 12  # so few nuisance parameters are strongly coupled through the shared unknowns
_ROUNDING = 1e-13  # of a diagonal: what is left under it after a Schur complement means nothing
_LEAST_INFORMATION = 1e-9  # keeps a free phase that touches no signal from making its block singular
_LEAST_DOF = 0.5  # one real number is always left to measure the noise by
_FROM_BROADSIDE = 1.5  # lobes of a lattice: the least that a direction counts as, in ``_lattice_allowance``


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
    """The Gaussian that approximates the posterior near each of N candidates.

    It is over the G unknowns that the subarrays share, and the O nuisance parameters of each of the K subarrays.

    Parameters
    ----------
    linear
        The normal equations about the candidates ``at``, in these ``unknowns``.
    noise : (N,), optional
        The noise variance. By default it is that which the candidates leave.
    damping : (N,), optional
        Levenberg and Marquardt's, which shortens the step.
    extra_gradient : (N, L, R), optional
        That of a further cost in the amplitudes. The spreads and the evidence hold only without this and ``damping``.

    Attributes
    ----------
    noise : (N,)
    precision : (N, K, O)
        Of the nuisance parameters' priors.
    shared_precision : (N, G)
        Of the shared unknowns' priors.
    """

    def __init__(
        self,
        model: Model,
        at: Candidates,
        unknowns: Unknowns,
        linear: Linearised,
        noise: Array | None = None,
        damping: Array | None = None,
        extra_gradient: Array | None = None,
    ):
        self._model = model
        self._at = at
        self._unknowns = unknowns
        self.noise = model.noise(at, linear.energy) if noise is None else noise
        self._damping = np.zeros(len(at.u)) if damping is None else damping
        weight = 2 / self.noise
        self._solve_subarrays(linear.rows * weight[:, None, None, None])
        self._reduce(linear.shared * weight[:, None, None], extra_gradient)

    def _solve_subarrays(self, rows: Array) -> None:
        """Add the nuisance parameters' priors to their ``rows``, and solve each subarray's block by itself.

        The last column of ``_coupling`` is the gradient. So that of ``_solved`` is the step with the shared unknowns
        held, and the other columns say how it changes with them.
        """
        columns = self._unknowns.columns
        variance = self._at.variance[:, None, columns]
        self._block = rows[..., : len(columns)]
        self._coupling = rows[..., len(columns) :]
        self._nuisance = self._at.nuisance[..., columns]
        self._free = np.isinf(variance) & (columns >= COMMON)

        information = diagonal(self._block)
        self.precision = _precision(variance, information)
        self._coupling[..., -1] -= self.precision * self._nuisance
        # Damping any other unknown here would stiffen the shallow valley in which it trades off against u.
        slack = information * (_ROUNDING + self._free * self._damping[:, None, None])
        self._information = information + slack + _LEAST_INFORMATION
        set_diagonal(self._block, self._information + self.precision)
        self._inverse = inverse(self._block)  # the nuisance parameters' covariance, with the shared unknowns held
        # Errors of place and clock turn a phase alike, so a block may be nearly singular. The Schur complement is a
        # small difference, and needs every digit of this.
        self._solved = solve_by_inverse(self._block, self._inverse, self._coupling)

    def _reduce(self, shared: Array, extra_gradient: Array | None) -> None:
        """Add the shared unknowns' priors, and eliminate the nuisance parameters by a Schur complement."""
        at = self._at
        N, L = at.u.shape
        information = diagonal(shared)[:, :-1]
        slack = _ROUNDING * information
        self.shared_precision = self._shared_priors(information)
        self._reduced = shared[:, :-1, :-1]
        self._gradient = shared[:, :-1, -1]
        if self._unknowns.curved:
            self._gradient[:, L : 2 * L] -= self.shared_precision[:, L : 2 * L] * at.curvature
        if extra_gradient is not None:
            self._gradient[:, self._amplitudes] -= extra_gradient.reshape(N, -1).view(float)

        _, K, O, width = self._coupling.shape
        shared -= self._coupling.reshape(N, K * O, width).mT @ self._solved.reshape(N, K * O, width)
        self._shared_information = diagonal(self._reduced) + slack
        set_diagonal(self._reduced, self._shared_information + self.shared_precision)

    def _shared_priors(self, information: Array) -> Array:
        """The precisions (N, G), beside the data's ``information`` (N, G). A direction may be anywhere in the field."""
        at = self._at
        L = at.u.shape[1]
        low, high = self._model.field
        precision = np.full(information.shape, _AMPLITUDE)
        precision[:, :L] = 2 * np.pi / (high - low) ** 2
        if self._unknowns.curved:
            precision[:, L : 2 * L] = _precision(at.curvature_variance[:, None], information[:, L : 2 * L])
        if self._unknowns.raised:
            tilts = self._unknowns.tilts(L)
            width = np.ptp(self._model.geometry.chart.tilts)
            precision[:, tilts] = _precision(at.raised[:, None] * width**2 * _CIRCLE, information[:, tilts])
        return precision

    @property
    def _amplitudes(self) -> slice:
        """Where the real and imaginary parts of s stand among the shared unknowns."""
        return slice(-2 * self._at.s[0].size, None)

    @cached_property
    def step(self) -> tuple[Array, Array]:
        """Towards the mode: in the shared unknowns (N, G), and in the nuisance parameters (N, K, O)."""
        damped = with_diagonal(self._reduced, diagonal(self._reduced) * (1 + self._damping[:, None]))
        shared = solve(damped, self._gradient[..., None])
        alone = self._solved[..., -1] / (1 + self._damping[:, None, None])
        return shared[..., 0], alone - (self._solved[..., :-1] @ shared[:, None])[..., 0]

    @property
    def predicted_gain(self) -> Array:
        """(N,): what the step gains, in log-posterior."""
        alone = (self._solved[..., -1] * self._coupling[..., -1]).sum(axis=(1, 2)) / (1 + self._damping)
        return ((self.step[0] * self._gradient).sum(axis=1) + alone) / 2

    def stepped(self) -> Candidates:
        """The candidates after the step. An error whose variance is zero becomes exactly zero."""
        at = self._at
        L = at.u.shape[1]
        shared_step, nuisance_step = self.step

        nuisance = at.nuisance.copy()
        nuisance[..., self._unknowns.columns] += nuisance_step
        for levels in (nuisance[..., COLUMNS[GAIN]], nuisance[..., COLUMNS[FADING]]):
            levels.clip(-_MOST_NEPERS, _MOST_NEPERS, out=levels)
        curvature = at.curvature + shared_step[:, L : 2 * L] if self._unknowns.curved else at.curvature
        tilt = None
        if self._unknowns.raised:
            tilt = at.tilt + shared_step[:, self._unknowns.tilts(L)] * at.raised[:, None]
        amplitude_step = shared_step[:, self._amplitudes].copy().view(complex).reshape(at.s.shape)
        return self._model.moved(at, at.u + shared_step[:, :L], tilt)._replace(
            curvature=curvature * (at.curvature_variance[:, None] > 0),
            s=at.s + amplitude_step,
            nuisance=nuisance * (at.variance[:, None] > 0),
        )

    @cached_property
    def covariance(self) -> Array:
        """Of the shared unknowns (N, G, G)."""
        return inverse(self._reduced)

    @property
    def sky(self) -> Array:
        """The covariance (N, L, L) of u, or (N, 2L, 2L) of u and then the tilts."""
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
        """Of the nuisance parameters in some ``columns``: a group for each subarray, or one group if they are few."""
        places = self._places(columns)
        mean = (self._nuisance + self.step[1])[..., places]
        precision = self.precision[..., places]
        follow = self._solved[:, :, places, :-1]  # how they move with the shared unknowns
        # The covariance and the resolution with the shared unknowns held.
        covariance = self._inverse[..., places[:, None], places]
        information = self._block[:, :, places]
        information[:, :, np.arange(len(places)), places] = self._information[..., places]
        resolution = information @ self._inverse[..., places]

        N, K, n = mean.shape
        if K * min(n, 2) <= _COUPLED:
            covariance = block_diagonal(covariance)
            resolution = block_diagonal(resolution)
            mean = mean.reshape(N, 1, -1)
            precision = precision.reshape(N, 1, -1)
            follow = follow.reshape(N, 1, K * n, -1)
        through_shared = follow @ self.covariance[:, None] @ follow.mT
        return Marginal(mean, covariance + through_shared, resolution - precision[..., None] * through_shared)

    def conditional_variance(self, columns: slice) -> Array:
        """(N, K, n), of some nuisance parameters, with the shared unknowns held."""
        return diagonal(self._inverse)[..., self._places(columns)]

    def _places(self, columns: slice) -> Array:
        """Where some of the candidates' nuisance ``columns`` stand among those that are in play."""
        wanted = np.arange(self._at.nuisance.shape[2])[columns]
        return np.searchsorted(self._unknowns.columns, wanted)

    @property
    def dof(self) -> Array:
        """(N,): the complex degrees of freedom that the fit leaves. An unknown counts as far as the data decides it."""
        shared = (1 - self.shared_precision * diagonal(self.covariance)).sum(axis=1)
        follow = self._solved[..., :-1]
        variance = diagonal(self._inverse) + np.vecdot(follow @ self.covariance[:, None], follow)
        used = (1 - self.precision * variance).sum(axis=(1, 2)) + shared
        return np.maximum(self._model.samples + self._model.noise_dof[self._at.trial] - used / 2, _LEAST_DOF)

    @property
    def laplace_penalty(self) -> Array:
        """(N,): minus the logarithm of the share of the prior's volume that the data leaves."""
        height = self.precision + _CIRCLE * (self.precision == 0)
        # A faint source's phase cannot spread past the circle.
        block = with_diagonal(self._block, diagonal(self._block) + _CIRCLE * self._free)
        volume = (log_determinant(block) - np.log(height).sum(axis=-1)).sum(axis=1)
        free_clock = (self.precision == 0) & ~self._free
        volume += (free_clock * np.log1p(_CIRCLE / diagonal(block))).sum(axis=(1, 2))
        volume += log_determinant(self._reduced) - np.log(self.shared_precision).sum(axis=1)
        if self._model.geometry.straight:
            volume += self._lattice_allowance()
        return volume / 2

    def _lattice_allowance(self) -> Array:
        """Near broadside, errors along the axis hardly turn a phase, so a direction there fills more of its volume.

        Subarrays that truly stand on a lattice fit every grating lobe equally well, and that alone would choose
        the innermost. So each direction counts as if it were at least a lobe and a half from broadside.
        """
        at = self._at
        _, K, _, M = self._model.Y.shape
        along, across, clock = (at.variance_of(kind) for kind in (ALONG, ACROSS, CLOCK))
        if not np.count_nonzero(along):
            return along
        power = at.power
        u_squared = np.vecdot(at.u**2, power) / power.sum(axis=1)
        scatter = along * u_squared + across + (clock + self.noise / (2 * M)) / (2 * np.pi) ** 2
        least_u = _FROM_BROADSIDE * (K - 1) / self._model.aperture[at.trial]
        return (K - 1) * np.log1p(along * least_u**2 / scatter)


def _precision(variance: Array, information: Array) -> Array:
    """1/variance. An absent error is pinned to zero, against the data's ``information`` on it."""
    return np.divide(1, variance, out=_PINNED * (information + 1), where=variance > 0)
