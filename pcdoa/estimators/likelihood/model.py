"""The model: x(r, m, k) = (1 + e_mk) Σ_l s_lr · exp(own_lk) · wave_lmk + noise.

A wave follows from its source's direction and curvature, and from its subarray's place and heading (see
``pcdoa.model.waves``). ``own_lk`` adds the subarray's gain and clock to the source's own fading and phase there.
Without positions that phase is free. The sensors' errors e are integrated out, and act as weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON, PHASES, Candidates
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, ERRORS, FADING, GAIN, HEADING, ErrorKind, natural_spread
from pcdoa.model.waves import Waves, without_sensor_errors

_NOISE_FLOOR = 1e-12  # of the data's power
_FIRM_LEVELS = GAIN.natural**2  # 1 dB
_CHUNK = 60_000  # entries of the Jacobian at a time, to stay in the processor's cache


class Linearised(NamedTuple):
    """Re(JᴴJ), with the residual as a last column of J. The G shared unknowns are u, curvature if any, and s.

    ``rows`` (N, K, O, O + G + 1) is for each subarray's own unknowns, and ``shared`` is (N, G + 1, G + 1).
    """

    rows: Array
    shared: Array

    def take(self, rows: Array) -> "Linearised":
        return Linearised(self.rows[rows], self.shared[rows])

    def only(self, own: Array, shared: Array) -> "Linearised":
        """For the own and shared unknowns that two masks keep."""
        shared = np.r_[shared, True]
        return Linearised(self.rows[:, :, own][..., np.r_[own, shared]], self.shared[:, shared][..., shared])


@dataclass(frozen=True)
class Unknowns:
    """Which of the subarrays' own ``columns`` are in play, and whether the wavefronts may be ``curved``."""

    columns: Array
    curved: bool
    bent: bool = True  # whether free phases get their second-order term, which error bars should not count on


@dataclass(frozen=True)
class Model:
    """Components Y (B, K, R, M̄) at unit power, and the energy and freedom (B,) of the snapshots' rest."""

    problem: Problem
    Y: Array
    rest: Array
    rest_freedom: Array

    @cached_property
    def eta(self) -> Array:
        return self.problem.eta - self.problem.eta.mean()

    @cached_property
    def field(self) -> tuple[float, float]:
        return self.problem.field

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Along and across (B, K), about the array's centre. Without positions they are all zero."""
        along, across = (
            np.zeros(self.Y.shape[:2]) if given is None else given - given.mean(axis=1, keepdims=True)
            for given in (self.problem.xi, self.problem.across)
        )
        return along, across

    @cached_property
    def aperture(self) -> Array:
        return np.ptp(self.places[0], axis=1) + np.ptp(self.eta)

    @property
    def positioned(self) -> bool:
        return self.problem.xi is not None and self.Y.shape[1] > 1

    @cached_property
    def stated(self) -> dict[ErrorKind, float | None]:
        """The variance of each kind that the user stated: the largest, where subarrays have their own."""
        spreads = self.problem.spreads
        return {
            kind: None if spreads[kind.name] is None else float(np.max(natural_spread(kind, spreads[kind.name]))) ** 2
            for kind in ERRORS
        }

    @cached_property
    def place_variances(self) -> Array:
        """Along, across and of the clock, as stated or else as first assumed."""
        along = self.stated[ALONG]
        return np.array(
            [ALONG.typical**2 if along is None else along, self.stated[ACROSS] or 0, self.stated[CLOCK] or 0]
        )

    @property
    def columns(self) -> Array:
        """(B, K·R, M̄): every subarray's part of every component."""
        return self.Y.reshape(len(self.Y), -1, self.Y.shape[-1])

    @cached_property
    def shares(self) -> dict[ErrorKind, Array]:
        """(K,): each subarray's spread of position, over the largest."""
        given = {
            kind: np.broadcast_to(self.problem.spreads[kind.name] or 1, self.Y.shape[1]) for kind in (ALONG, ACROSS)
        }
        return {kind: spread / (spread.max() or 1) for kind, spread in given.items()}

    def take(self, trials: Array) -> "Model":
        return replace(
            self,
            problem=self.problem.take(trials),
            Y=self.Y[trials],
            rest=self.rest[trials],
            rest_freedom=self.rest_freedom[trials],
        )

    def empty(self) -> Candidates:
        """For each trial, the explanation with no source, and with the errors that matter without positions."""
        B, K, R, M = self.Y.shape
        variance, none = np.zeros((B, COMMON)), np.zeros((B, 0))
        for kind in (GAIN, HEADING):
            variance[:, COLUMNS[kind]] = self.stated[kind] or 0
        freedom = K * R * M + self.rest_freedom
        cost = freedom * (np.log((K * M + self.rest) / freedom) + 1)
        s, own = np.zeros((B, 0, R), complex), np.zeros((B, K, COMMON))
        return Candidates(
            np.arange(B), none, none, s, own, variance, np.zeros(B), np.zeros(B), np.ones(B), freedom, cost, none
        )

    def waves(self, at: Candidates) -> tuple[Waves, Array]:
        """The geometry, and what each sensor makes of each source of amplitude 1, (N, L, K, M̄)."""
        x, y = (
            places[at.trial] + self.shares[kind] * at.error(kind)
            for places, kind in zip(self.places, (ALONG, ACROSS), strict=True)
        )
        waves = Waves(self.eta, x, y, at.error(HEADING), at.u, at.curvature, at.free)
        log_gain = at.own[..., COLUMNS[GAIN]] + at.own[..., COLUMNS[FADING]]
        phases = at.own[..., PHASES] + at.own[..., COLUMNS[CLOCK]] * ~at.free[:, None]  # a free phase needs no clock
        return waves, waves.values((log_gain + 1j * phases).mT)

    def signal(self, at: Candidates) -> Array:
        """The fitted components (N, K, R, M̄)."""
        return at.s.mT[:, None] @ self.waves(at)[1].swapaxes(1, 2)

    def residual(self, at: Candidates) -> Array:
        return self.Y[at.trial] - self.signal(at)

    def power_left(self, at: Candidates) -> Array:
        """(N,): the residual's power at one sensor, over all the components."""
        return (np.abs(self.residual(at)) ** 2).mean(axis=(1, 3)).sum(axis=1)

    def with_amplitudes(self, at: Candidates) -> Candidates:
        """The same candidates with the amplitudes that fit best."""
        (N, L), (_, K, R, M) = at.u.shape, self.Y.shape
        waves = self.waves(at)[1].reshape(N, L, K * M)
        Y = np.moveaxis(self.Y[at.trial], 2, -1).reshape(N, K * M, R)
        return at._replace(s=solve_ridged(waves.conj() @ waves.mT + 1e-4 * np.eye(L), waves.conj() @ Y))

    def noise(self, at: Candidates, energy: Array) -> Array:
        """The noise variance, given the ``energy`` that the candidates leave."""
        # Under this floor, what the subarrays alone tell of a direction would be lost in rounding beside the aperture.
        floor = _NOISE_FLOOR * np.minimum(10 + (self.aperture[at.trial] / np.ptp(self.eta)) ** 2, 1e8)
        return (energy + self.rest[at.trial]) / at.freedom + floor

    def phase_volume(self, at: Candidates) -> tuple[Array, Array]:
        """w and p (N, L) of the cost w·log p that comes of integrating a source's free phases out.

        The stronger a source, the less of the circle its phases may fill. Without this cost, a close pair
        drifts towards large amplitudes that all but cancel. As the gains loosen the levels' hold on the
        phases it turns into the opposite, the amplitude's own prior, which keeps a source from fading away.
        """
        _, K, _, M = self.Y.shape
        levels = at.variance[:, COLUMNS[GAIN]] + at.variance[:, COLUMNS[FADING]]
        firm = 1 / (1 + levels / _FIRM_LEVELS) ** 2
        weight = at.free * ((K - 1) * firm - (1 - firm)) / 2
        return weight, at.power + at.noise[:, None] / M

    def linearise(self, at: Candidates, unknowns: Unknowns, signal: Array | None) -> Linearised:
        """``signal`` sets the weights for the sensors' errors. It is held through a descent, so that costs compare."""
        size = max(_CHUNK // (self.Y[0].size * (len(unknowns.columns) + 2 * at.s[0].size + 4)), 1)
        if len(at.u) <= size:
            return self._linearise(at, unknowns, signal)
        chunks = [slice(start, start + size) for start in range(0, len(at.u), size)]
        parts = [self._linearise(at.take(rows), unknowns, None if signal is None else signal[rows]) for rows in chunks]
        return Linearised(*map(np.concatenate, zip(*parts, strict=True)))

    def _linearise(self, at: Candidates, unknowns: Unknowns, signal: Array | None) -> Linearised:
        (N, L, R), (_, K, _, M), O = at.s.shape, self.Y.shape, len(unknowns.columns)
        waves, values = self.waves(at)
        each = values[:, :, :, None] * at.s[:, :, None, :, None]
        slopes = [waves.by_direction(), *([waves.by_curvature()] if unknowns.curved else [])]
        J = np.zeros((N, O + L * len(slopes) + 2 * L * R + 1, K, R, M), complex)
        for place, column in enumerate(unknowns.columns):
            J[:, place] = self._own_column(column, at, waves, each)
        for place, slope in enumerate(slopes):
            np.multiply(each, slope[..., None, :], out=J[:, O + place * L : O + (place + 1) * L])
        by_s = J[:, -1 - 2 * L * R : -1]
        for r in range(R):
            by_s[:, 2 * r :: 2 * R, :, r], by_s[:, 2 * r + 1 :: 2 * R, :, r] = values, 1j * values
        np.subtract(self.Y[at.trial], each.sum(axis=1), out=J[:, -1])
        if signal is not None:
            J = without_sensor_errors(signal, at.sensor_ratio, J)

        real = J.view(float).reshape(N, -1, K, 2 * R * M)
        by_subarray, shared = real.swapaxes(1, 2), real[:, O:].reshape(N, -1, 2 * K * R * M)
        rows = by_subarray[:, :, :O] @ by_subarray.mT
        # Where two close sources are in phase, this second-order term is all the curvature that their phases have.
        for place, column in enumerate(unknowns.columns):
            if unknowns.bent and column in range(at.own.shape[2])[PHASES]:
                bend = np.abs(np.vecdot(J[:, place].reshape(N, K, -1), J[:, -1].reshape(N, K, -1)).imag)
                rows[..., place, place] += bend * np.isinf(at.variance[:, column, None])
        return Linearised(rows, shared @ shared.mT)

    def _own_column(self, column: int, at: Candidates, waves: Waves, each: Array) -> Array:
        if column >= COMMON:
            source, is_fading = divmod(column - COMMON, 2)
            return each[:, source] if is_fading else 1j * each[:, source]
        kind = list(COLUMNS)[column]
        if kind is GAIN:
            return each.sum(axis=1)
        if kind is CLOCK:
            slope = 1j * ~at.free[..., None, None]
        elif kind is HEADING:
            slope = waves.by_heading()
        else:
            slope = (waves.by_along() if kind is ALONG else waves.by_across()) * self.shares[kind][:, None]
        return (each * slope[..., None, :]).sum(axis=1)
