"""The model: x(r, m, k) = (1 + e_mk) Σ_l s_lr · exp(log-gain_lk) · wave_lmk + noise.

A wave follows from its source's direction and curvature, and from its subarray's place and heading (see
``pcdoa.model.manifold``). The log-gain adds the subarray's gain and clock to the source's fading and phase there.
Without positions that phase is free. The sensors' errors e are integrated out, and act as weights. With Gaussian
priors on the errors, this is the MAP estimator of Viberg and Swindlehurst ("A Bayesian approach to auto-calibration
for parametric array signal processing", 1994), on deterministic signals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, solve_ridged
from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON, Candidates
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, ERRORS, FADING, GAIN, HEADING, WAVEFRONT, ErrorKind, natural_spread
from pcdoa.model.geometry import Geometry
from pcdoa.model.manifold import Manifold

CLOSE = 0.5  # of a subarray's beam: sources within it are one to the subarray
_NOISE_FLOOR = 1e-12  # of the data's power
_START_RIDGE = 1e-4  # keeps the amplitudes of a start finite where two of its sources coincide


@dataclass(frozen=True)
class Model:
    """Components Y (B, K, R, M̄) at unit power, and the energy and degrees of freedom (B,) of the noise subspace."""

    problem: Problem
    Y: Array
    noise_energy: Array
    noise_dof: Array

    @cached_property
    def geometry(self) -> Geometry:
        return self.problem.geometry.centred

    @property
    def length(self) -> float:
        """Of a subarray, whose beam is 1/length wide in u."""
        return self.geometry.length

    @cached_property
    def aperture(self) -> Array:
        """(B,): the whole array's lobes are 1/aperture wide."""
        return np.broadcast_to(self.geometry.aperture, len(self.Y))

    @cached_property
    def xi(self) -> Array:
        """(B, K), about the array's centre. Without positions they are all zero."""
        return np.zeros(self.Y.shape[:2]) if self.geometry.xi is None else self.geometry.xi

    @cached_property
    def field(self) -> tuple[float, float]:
        return self.problem.field

    @property
    def positioned(self) -> bool:
        return self.geometry.centres is not None and self.Y.shape[1] > 1

    @cached_property
    def stated(self) -> dict[ErrorKind, float | None]:
        """The variance of each kind that the user stated: the largest, where subarrays have their own."""
        given = {kind: self.problem.spreads[kind.name] for kind in ERRORS}
        return {k: None if one is None else float(np.max(natural_spread(k, one))) ** 2 for k, one in given.items()}

    @cached_property
    def place_variances(self) -> Array:
        """Along, across and of the clock, as stated or else as first assumed."""
        along = ALONG.typical**2 if self.stated[ALONG] is None else self.stated[ALONG]
        return np.array([along, self.stated[ACROSS] or 0, self.stated[CLOCK] or 0])

    @cached_property
    def eigenvalues(self) -> Eigenvalues:
        """Of the K·R × M̄ matrix of every subarray's part of every component."""
        return Eigenvalues.of(as_columns(self.Y.mT).mT)

    @cached_property
    def shares(self) -> dict[ErrorKind, Array]:
        """(K,): each subarray's spread of position, over the largest."""
        K = self.Y.shape[1]
        given = {kind: np.broadcast_to(self.problem.spreads[kind.name] or 1, K) for kind in (ALONG, ACROSS)}
        return {kind: spread / (spread.max() or 1) for kind, spread in given.items()}

    def take(self, trials: Array) -> "Model":
        return Model(self.problem.take(trials), self.Y[trials], self.noise_energy[trials], self.noise_dof[trials])

    def empty(self) -> Candidates:
        """For each trial, the explanation with no source, and with the errors that matter without positions."""
        B, K, R, M = self.Y.shape
        variance, none = np.zeros((B, COMMON)), np.zeros((B, 0))
        for kind in (GAIN, HEADING):
            variance[:, COLUMNS[kind]] = self.stated[kind] or 0
        dof = K * R * M + self.noise_dof
        cost = dof * (np.log((K * M + self.noise_energy) / dof) + 1)
        s, nuisance, zero = np.zeros((B, 0, R), complex), np.zeros((B, K, COMMON)), np.zeros(B)
        return Candidates(np.arange(B), none, none, s, nuisance, variance, zero, zero, np.ones(B), dof, cost, none)

    def manifold(self, at: Candidates) -> Manifold:
        along, across = (self.shares[kind] * at.error(kind) for kind in (ALONG, ACROSS))
        return self.geometry.manifold(
            at.u, at.curvature, along=along, across=across, heading=at.error(HEADING), local=at.free, trials=at.trial
        )

    def response(self, at: Candidates, manifold: Manifold | None = None) -> Array:
        """(N, L, K, M̄): what each sensor makes of each source of amplitude 1."""
        gain, fading, phase, clock = (at.nuisance[..., COLUMNS[kind]] for kind in (GAIN, FADING, WAVEFRONT, CLOCK))
        phase = phase + clock * ~at.free[:, None]  # a free phase needs no clock
        return (manifold or self.manifold(at)).values((gain + fading + 1j * phase).mT)

    def signal(self, at: Candidates) -> Array:
        """The fitted components (N, K, R, M̄)."""
        return at.s.mT[:, None] @ self.response(at).swapaxes(1, 2)

    def residual(self, at: Candidates) -> Array:
        return self.Y[at.trial] - self.signal(at)

    def alone(self, at: Candidates) -> Array:
        """(N, L, K, M̄): the data less all the other sources, along each source's own signal."""
        size = np.sqrt(at.power)[..., None]
        return np.einsum("nlr,nkrm->nlkm", at.s.conj() / size, self.residual(at)) + self.response(at) * size[..., None]

    def power_left(self, at: Candidates) -> Array:
        """(N,): the residual's power at one sensor, over all the components."""
        return (np.abs(self.residual(at)) ** 2).mean(axis=(1, 3)).sum(axis=1)

    def with_amplitudes(self, at: Candidates) -> Candidates:
        """The same candidates with the amplitudes that fit best."""
        (N, L), (_, K, R, M) = at.u.shape, self.Y.shape
        waves = self.response(at).reshape(N, L, K * M)
        Y = np.moveaxis(self.Y[at.trial], 2, -1).reshape(N, K * M, R)
        return at._replace(s=solve_ridged(waves.conj() @ waves.mT + _START_RIDGE * np.eye(L), waves.conj() @ Y))

    def noise(self, at: Candidates, energy: Array) -> Array:
        """The noise variance, given the ``energy`` that the candidates leave."""
        # Under this floor, what the subarrays alone tell of a direction would be lost in rounding beside the aperture.
        floor = _NOISE_FLOOR * np.minimum(10 + (self.aperture[at.trial] / self.length) ** 2, 1e8)
        return (energy + self.noise_energy[at.trial]) / at.dof + floor
