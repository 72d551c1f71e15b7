"""The derivatives of a wide fit's cost, and the covariances that follow from them.

Whatever the unknown, it changes a subarray's fitted data by a few *columns*, each times a signal that it *carries*.
A source's coordinate has the derivative of its wave as a column, which carries its signal. A sensor's error has the
sensor's own unit vector, which carries all that the sensor receives. The factor is a + b·(r − r̄), with a and b the
same in every bin. So three moments over the bins of the columns' products give the whole Hessian.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pcdoa.estimators.wideband.wavefield import (
    ASIDE,
    DELAY,
    FADING,
    GAIN,
    HEADING,
    PHASE,
    SENSOR_DELAY,
    SENSOR_GAIN,
    SENSOR_PHASE,
    Nuisance,
)
from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array
from pcdoa.model.places import lever

if TYPE_CHECKING:
    from pcdoa.estimators.wideband.projection import Projection

# Of the Hessian in any direction: the most that is put down to the noise in the signals.
_MOST_NOISE = 0.8
# The precision, in 1/rad², that holds a phase in place where only its differences matter.
_WEAK_PHASE = 1e-4
# Of the Hessian's diagonal. It outweighs rounding.
_RIDGE = 1e-11
# Neighbouring bins share their echoes, so the scatter is taken between this many groups of them.
_BIN_GROUPS = 12


class Quadratic(NamedTuple):
    """A cost's ``hessian`` (n, n) in the vector of unknowns, and its ``score`` (n,), which is minus its gradient."""

    hessian: Array
    score: Array


class Covariances(NamedTuple):
    """Of the shared unknowns: by the model, and by the scatter between groups of bins, sensors and subarrays.

    The last three are cluster-robust estimates (Liang and Zeger, "Longitudinal data analysis using generalized linear
    models", 1986). They see echoes, and whatever else the model leaves out.
    """

    by_model: Array
    by_bins: Array
    by_sensors: Array
    by_subarrays: Array


class NormalEquations:
    """Those of Gauss and Newton about one ``fit``. A subarray has Q columns and P unknowns, the shared ones first."""

    def __init__(self, fit: "Projection"):
        # The fit keeps this object, which therefore keeps its parts and not the fit: a cycle would hold their memory.
        self._model = fit.model
        self._field = fit.field
        self._penalty = fit.penalty
        self._waves = fit.waves
        self._basis = fit.basis
        self._signals = fit.signals
        self._inverse_root = fit.inverse_root
        self._residual = fit.residual
        self._weights = 2 * fit.weights
        self._noise_weights = 2 * fit.model.bins.counts * (fit.left - fit.model.floor) / fit.energy

    @cached_property
    def _columns(self) -> Array:
        """(F, K or 1, M̄, Q), whitened: runs of L for each coordinate, the field's runs and any h; then sensors."""
        runs = [self._waves * slope for slope in self._model.log_slopes(self._field)]
        if self._field.joint:
            runs.append(self._waves)
        if self._field.has_sensor_errors:
            runs.append(np.eye(self._model.sensors))
        leading = np.broadcast_shapes(*(run.shape[:-1] for run in runs))
        columns = np.concatenate([np.broadcast_to(run, (*leading, run.shape[-1])) for run in runs], axis=-1)
        return self._model.whitened(columns)

    def _carried_of(self, signals: Array) -> Array:
        """(F, K or 1, Q, C): what each column carries of the sources' signals (F, K or 1, L, C)."""
        field = self._field
        runs = len(field.coordinates) + len(field.runs) + field.joint
        if not self._field.has_sensor_errors:
            return np.concatenate([signals] * runs, axis=2)
        received = self._waves @ signals
        signals = np.broadcast_to(signals, (*received.shape[:2], *signals.shape[2:]))
        return np.concatenate([*[signals] * runs, received], axis=2)

    @cached_property
    def _carried(self) -> Array:
        return self._carried_of(self._signals)

    @cached_property
    def _factors(self) -> Array:
        """(2, Q, P): the a and the b of each column for each unknown."""
        field = self._field
        Q = self._columns.shape[-1]
        every = np.eye(Q)
        of_runs = {
            kind: every[:, field.shared + n * field.count :][:, : field.count] for n, kind in enumerate(field.runs)
        }
        of_headings = of_runs.get(HEADING, every[:, :0])
        end_of_waves = Q - self._model.sensors * self._field.has_sensor_errors
        of_waves = every[:, end_of_waves - field.count : end_of_waves]
        of_sensors = every[:, end_of_waves:]
        turn = 2j * np.pi
        columns_and_factors: dict[Nuisance, tuple[Array, tuple[complex, complex]]] = {
            **{kind: (columns, (1, 0)) for kind, columns in of_runs.items()},
            HEADING: (of_headings.sum(axis=1, keepdims=True), (1, 0)),
            ASIDE: (of_headings, (1, 0)),
            GAIN: (of_waves.sum(axis=1, keepdims=True), (1, 0)),
            FADING: (of_waves, (1, 0)),
            PHASE: (of_waves, (1j, 0)),
            DELAY: (of_waves, (0, turn)),
            SENSOR_GAIN: (of_sensors, (1, 0)),
            SENSOR_PHASE: (of_sensors, (1j, 0)),
            SENSOR_DELAY: (of_sensors, (turn * self._model.middle, turn)),
        }
        parts = [(every[:, : field.shared], (1, 0)), *(columns_and_factors[kind] for kind in field.nuisances)]
        return np.concatenate([np.multiply.outer(factors, columns) for columns, factors in parts], axis=-1)

    @cached_property
    def _along_basis(self) -> Array:
        """(F, K or 1, L, Q): the columns' parts in the span of the waves."""
        return self._basis.conj().mT @ self._columns

    @cached_property
    def _products(self) -> Array:
        """(F, K or 1, Q, Q), of the columns. In a local fit, those of their parts that no signals could make."""
        products = self._columns.conj().mT @ self._columns
        return products if self._field.joint else products - self._along_basis.conj().mT @ self._along_basis

    def _moments(self, values: Array, weights: Array, count: int) -> Array:
        """Σ weight·(r − r̄)^n·value over the bins (F, ...), for n from 0 to ``count`` − 1."""
        powers = weights * self._model.detuning ** np.arange(count)[:, None]
        return (powers @ values.reshape(len(values), -1)).reshape(count, *values.shape[1:])

    def _within_subarrays(self, carried: Array, weights: Array) -> Array:
        """The part (n, n) of the Hessian that joins no two subarrays' nuisances."""
        K = self._model.subarrays
        shared = self._field.shared
        moments = self._moments(self._products * (carried.conj() @ carried.mT), weights, 3)
        a, b = self._factors
        blocks = (a.conj().T @ (moments[0] @ a + moments[1] @ b) + b.conj().T @ (moments[1] @ a + moments[2] @ b)).real
        if not self._field.nuisances:
            return blocks.sum(axis=0) * (K / len(blocks))
        blocks = np.broadcast_to(blocks, (K, *blocks.shape[1:]))
        own = blocks.shape[-1] - shared
        places = shared + np.arange(K * own).reshape(K, own)
        hessian = np.zeros((shared + K * own, shared + K * own))
        hessian[:shared, :shared] = blocks[:, :shared, :shared].sum(axis=0)
        hessian[shared:, :shared] = blocks[:, shared:, :shared].reshape(-1, shared)
        hessian[:shared, shared:] = hessian[shared:, :shared].T
        hessian[places[..., None], places[:, None]] = blocks[:, shared:, shared:]
        return hessian

    def _taken_by_shared_signals(self) -> Array:
        """What a joint fit's Hessian (n, n) loses because its signals are unknown. Each bin adds a rank of 2L²."""
        fewest_rows = np.asarray(np.linalg.qr(self._signals.mT, mode="r")).mT
        carried = self._carried_of(fewest_rows * np.sqrt(self._weights)[:, None, None, None])
        along = self._along_basis.transpose(0, 2, 1, 3)[:, :, None] * carried.transpose(0, 3, 1, 2)[:, None]
        F, *_, K, Q = along.shape
        a, b = self._factors
        by_unknown = along.reshape(F, -1, Q) @ (a + self._model.detuning[:, None, None] * b)
        rows = self._gathered(by_unknown.reshape(-1, K, a.shape[-1]))
        rows = np.concatenate([rows.real, rows.imag])
        return rows.T @ rows

    def _gathered(self, each: Array) -> Array:
        """From the subarrays' own unknowns (..., K, P) to the vector of all (..., n)."""
        shared = self._field.shared
        nuisances = each[..., shared:].reshape(*each.shape[:-2], -1)
        return np.concatenate([each[..., :shared].sum(axis=-2), nuisances], axis=-1)

    @cached_property
    def _column_scores(self) -> Array:
        """(F, K, Q): how far the residual follows each column with what it carries."""
        return np.vecdot(self._carried, self._columns.conj().mT @ self._residual)

    @cached_property
    def of_likelihood(self) -> Quadratic:
        hessian = self._within_subarrays(self._carried, self._weights)
        if self._field.joint:
            hessian = hessian - self._taken_by_shared_signals()
        scores = (self._moments(self._column_scores, self._weights, 2) @ self._factors.conj()).real.sum(axis=0)
        return Quadratic(hessian, self._gathered(scores))

    @cached_property
    def weak_precisions(self) -> Array:
        """(n,): what keeps an unknown in place where the data leaves it open. It pulls towards no value."""
        field = self._field
        length = max(self._model.geometry.length, 1)
        precisions = _RIDGE * np.diag(self.of_likelihood.hessian)
        levers = {"u": np.ones(field.count), "tilt": np.ones(field.count), "curvature": np.full(field.count, length)}
        if self._model.has_places(field):
            turn = lever(field.curvature, self._model.radius)
            sideways = np.linalg.norm(stacked(self._model.geometry.chart.by_u(field.u, field.tilt)), axis=-1)
            levers = {"u": turn * np.clip(sideways, 1e-4, 1), "tilt": turn, "curvature": length * turn**2}
        precisions[: field.shared] += np.concatenate([levers[name] for name in field.coordinates]) ** 2
        if PHASE in field.nuisances:
            precisions[field.places_of(PHASE)] += _WEAK_PHASE
        if DELAY in field.nuisances:
            precisions[field.places_of(DELAY)] += _WEAK_PHASE * (2 * np.pi * self._model.bins.step) ** 2
        return precisions

    @cached_property
    def _with_priors(self) -> Quadratic:
        field = self._field
        precisions = self.weak_precisions.copy()
        score = self.of_likelihood.score.copy()
        for kind, spread in field.spreads.items():
            places = field.places_of(kind)
            precisions[places] += spread**-2
            score[places] -= field.nuisances[kind] / spread**2
        hessian = self.of_likelihood.hessian + np.diag(precisions)
        if self._penalty is None:
            return Quadratic(hessian, score)
        return Quadratic(hessian + self._penalty.hessian, score - self._penalty.gradient)

    @cached_property
    def _owed_to_noise(self) -> Array:
        """The part of a local fit's Hessian that is owed to the noise in its signals, and tells nothing.

        See Stoica and Nehorai, "Performance study of conditional and unconditional direction-of-arrival estimation"
        (1990). A joint fit takes its signals from so many sensors that the part is negligible.
        """
        hessian = self._with_priors.hessian
        if self._field.joint:
            return np.zeros(hessian.shape)
        part = self._within_subarrays(self._carried_of(self._inverse_root), self._noise_weights)
        try:
            np.linalg.cholesky(_MOST_NOISE * hessian - part)
        except np.linalg.LinAlgError:
            return bounded(part, hessian, 0, _MOST_NOISE)
        return part

    @cached_property
    def of_posterior(self) -> Quadratic:
        """With all the priors."""
        return Quadratic(self._with_priors.hessian - self._owed_to_noise, self._with_priors.score)

    @cached_property
    def covariances(self) -> Covariances:
        model = self._model
        shared = self._field.shared
        hessian = self.of_posterior.hessian
        response = np.linalg.solve(hessian, np.eye(len(hessian), shared)).T
        shifts = self._shifts(response)
        F = len(model.detuning)
        by_groups = np.add.reduceat(shifts.sum(axis=(2, 3)), np.unique(np.arange(_BIN_GROUPS) * F // _BIN_GROUPS), 1)
        return Covariances(
            response[:, :shared] + response @ self._owed_to_noise @ response.T,
            _scatter(by_groups, by_groups.shape[1], 1),
            _scatter(shifts.sum(axis=1).reshape(shared, -1), model.channels, self._field.count + 1),
            _scatter(shifts.sum(axis=(1, 3)), model.subarrays, 1),
        )

    def _shifts(self, response: Array) -> Array:
        """(shared, F, K, M̄): how far each sensor's residual in each bin moves each shared unknown.

        ``response`` (shared, n) is their part of the Hessian's inverse.
        """
        K = self._model.subarrays
        shared = self._field.shared
        to_shared = np.broadcast_to(response[:, None, :shared], (shared, K, shared))
        each = np.concatenate([to_shared, response[:, shared:].reshape(shared, K, -1)], axis=-1)
        constant, sloping = each @ self._factors.mT[:, None]
        factors = constant[:, None] + self._model.detuning[:, None, None] * sloping[:, None]
        change = (self._columns * factors[..., None, :]) @ self._carried
        along = self._basis.conj().mT @ change
        influence = change - self._basis @ (along.sum(axis=2, keepdims=True) if self._field.joint else along)
        return np.vecdot(influence, self._residual).real * self._weights[:, None, None]


def _scatter(shifts: Array, clusters: int, fitted: int) -> Array:
    """The covariance of the sum of the shifts (shared, clusters), of which the fit has used up so many."""
    return shifts @ shifts.T * clusters / max(clusters - fitted, 1)


def bounded(matrix: Array, by: Array, low: float, high: float) -> Array:
    """A symmetric matrix, clipped in every direction to between ``low`` and ``high`` times the positive one ``by``."""
    size = np.sqrt(np.abs(np.diag(by))) + 1e-150
    values, axes = np.linalg.eigh(by / size / size[:, None])
    root = size[:, None] * axes * np.sqrt(np.maximum(values, 1e-12))
    values, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, matrix).T))
    return (root @ axes * np.clip(values, low, high)) @ (root @ axes).T
