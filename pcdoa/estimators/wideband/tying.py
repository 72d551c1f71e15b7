"""Ties a joint fit's delays, and then its phases, to the rough positions and the clocks, as far as the data agrees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pcdoa.estimators.images import positions_tell_sides
from pcdoa.estimators.wideband.model import WideModel, slope_of
from pcdoa.estimators.wideband.projection import Penalty, Projection, descended
from pcdoa.estimators.wideband.pruning import freed
from pcdoa.estimators.wideband.wavefield import DELAY, PHASE, Nuisance, Wavefield
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, natural_spread, place_spreads

# The chance that true positions and clocks are taken to be contradicted.
_FALSE_ALARM = 1e-4
# Times the positions' spread, as it is loosened in turn.
_LOOSENINGS = (1, 4, 16, 64)
# The spread of a free clock, in wavelengths of delay and in radians.
_FREE = 1e3
# What no model holds better than: wavelengths of delay, and radians.
_LEAST_DELAY = 0.002
_LEAST_PHASE = 0.02
# Radians, as a root mean square, within which the phases follow the delays. Their whole cycles are then known.
_UNWRAPPED = 0.7
# Log-odds by which the side of a mirror that is preferred starts ahead.
_PREFERRED = 8


@dataclass(frozen=True, eq=False)
class PositionPrior:
    """That each delay follows its subarray's place, and that each phase follows its delay.

    Attributes:
        loosening: The positions' spread over the stated one.
        clock_spread: In radians. An infinite one frees the delays of the receivers too.
        cycles: (K, L), the whole cycles, in radians, by which the phases differ from those of the delays. Without
            them the phases are free.
    """

    model: WideModel
    loosening: float
    clock_spread: float
    cycles: Array | None = None

    @property
    def place_spread(self) -> Array:
        """In wavelengths: one value, or one for each subarray."""
        stated = self.model.problem.spreads[ALONG.name]
        return self.loosening * np.asarray(ALONG.typical if stated is None else stated, float)

    def delay_misses(self, field: Wavefield) -> Array:
        """(K, L): the delays less those of the positions."""
        return field.nuisances[DELAY] - self.model.manifold(field).advance()[0].mean(axis=-1).T

    def phase_misses(self, field: Wavefield) -> Array:
        """(K, L): the phases less those of the delays."""
        return field.nuisances[PHASE] - 2 * np.pi * self.model.middle * field.nuisances[DELAY]

    def __call__(self, field: Wavefield) -> Penalty:
        cycles = 0 if self.cycles is None else self.cycles
        misses = np.concatenate([self.delay_misses(field), self.phase_misses(field) - cycles], axis=1)
        precision = self._precision(field)
        jacobian = self._jacobian(field)
        weighted = np.vecdot(precision, misses[:, None])
        rows = jacobian.reshape(misses.size, -1)
        hessian = rows.T @ (precision @ jacobian).reshape(rows.shape)
        return Penalty(float((weighted * misses).sum() / 2), weighted.ravel() @ rows, hessian)

    def _precision(self, field: Wavefield) -> Array:
        """(K, 2L, 2L), of the misses. A subarray's error of place or of clock is the same for all the sources."""
        model = self.model
        K = self.model.subarrays
        L = field.count
        spreads = place_spreads(self.place_spread, model.problem.spreads[ACROSS.name] or 0, model.geometry.surveyed)
        moves = np.stack([np.broadcast_to(one, K) for one in spreads], axis=-1)[:, None] * model.units(field)
        receiver_delay = _FREE if np.isinf(self.clock_spread) else 0
        precision = np.zeros((K, 2 * L, 2 * L))
        precision[:, :L, :L] = np.linalg.inv(moves @ moves.mT + receiver_delay**2 + _LEAST_DELAY**2 * np.eye(L))
        if self.cycles is not None:
            precision[:, L:, L:] = np.linalg.inv(min(self.clock_spread, _FREE) ** 2 + _LEAST_PHASE**2 * np.eye(L))
        return precision

    def _jacobian(self, field: Wavefield) -> Array:
        """(K, 2L, n), of the misses."""
        K = self.model.subarrays
        L = field.count
        manifold = self.model.manifold(field)
        jacobian = np.zeros((K, 2 * L, field.shared + sum(values.size for values in field.nuisances.values())))
        subarrays = np.arange(K)[:, None]
        sources = np.arange(L)
        for run, name in enumerate(field.coordinates):
            advance = slope_of(manifold, name).imag.mean(axis=-1).T / (2 * np.pi)
            jacobian[subarrays, sources, run * L + sources] = -advance
        jacobian[subarrays, sources, field.places_of(DELAY)] = 1
        jacobian[subarrays, L + sources, field.places_of(PHASE)] = 1
        jacobian[subarrays, L + sources, field.places_of(DELAY)] = -2 * np.pi * self.model.middle
        return jacobian


def tied(fit: Projection) -> tuple[Projection, bool]:
    """A joint fit under the tightest ``PositionPrior`` that it does not contradict, or under none.

    It is on the side of any mirror that suits it. The second result says whether the positions have settled that side.
    """
    fit = freed(fit)
    model = fit.model
    field = fit.field
    covariances = fit.normal.covariances
    dispersion = max(float(np.median((np.diag(covariances.by_bins) / np.diag(covariances.by_model))[: field.count])), 1)
    allowed = special.chdtri(2 * model.subarrays * field.count, _FALSE_ALARM) / 2

    def rise(under_prior: Projection) -> float:
        """Of the objective, over that of the free fit."""
        of_prior = under_prior.objective - under_prior.penalised_cost
        return (under_prior.penalised_cost - fit.penalised_cost) / dispersion + of_prior

    sides = _sides(fit)
    for prior in _priors(model):
        each = [_with_delays(prior, side) for side in sides]
        rises = [rise(one) for one in each]
        side = int(np.argmin(rises + _PREFERRED * np.arange(len(sides))))
        if rises[side] < allowed:
            settled = len(sides) > 1 and abs(rises[1] - rises[0]) > _PREFERRED
            closer = _with_phases(prior, each[side].field)
            return closer if closer is not None and rise(closer) < allowed else each[side], settled
    return fit, False


def contradictions(fit: Projection) -> dict[str, bool]:
    """What a ``tied`` fit had to give up of the statements, by the keys of ``FINDINGS``."""
    prior = fit.prior
    stated = fit.model.problem.spreads
    if not isinstance(prior, PositionPrior):
        return {"positions_contradicted": True}
    return {
        "positions_contradicted": prior.loosening > 1 and stated[ALONG.name] is not None,
        "clock_contradicted": prior.clock_spread > _stated_clock(fit.model),
    }


def _stated_clock(model: WideModel) -> float:
    """In radians."""
    return float(natural_spread(CLOCK, model.problem.spreads[CLOCK.name] or 0))


def _sides(fit: Projection) -> list[Wavefield]:
    """The sources, and their mirror images too if the subarrays cannot tell those from them and the positions can."""
    geometry = fit.model.geometry
    field = fit.field
    if geometry.face is None or not positions_tell_sides(geometry):
        return [field]
    u, tilt = geometry.chart.reflected(field.u, field.tilt, geometry.face)
    return [field, replace(field, u=u, tilt=tilt)]


def _priors(model: WideModel) -> Iterator[PositionPrior]:
    """From tight to loose. What was stated gives way last, and the clock before the positions."""
    clocks = dict.fromkeys((_stated_clock(model), np.inf))
    if model.problem.spreads[ALONG.name] is None:
        return (PositionPrior(model, loosening, clock) for clock in clocks for loosening in _LOOSENINGS)
    return (PositionPrior(model, loosening, clock) for loosening in _LOOSENINGS for clock in clocks)


def _less(field: Wavefield, kind: Nuisance, common: Array) -> Wavefield:
    """Without a phase or a delay (L,) that is ``common`` to the subarrays. That belongs to the signal, and is free."""
    return field.with_values({kind: field.nuisances[kind] - common})


def _with_delays(prior: PositionPrior, field: Wavefield) -> Projection:
    fit = descended(prior.model, _less(field, DELAY, prior.delay_misses(field).mean(axis=0)), prior)
    return freed(fit) if prior.model.geometry.straight else fit


def _with_phases(prior: PositionPrior, field: Wavefield) -> Projection | None:
    """With the phases tied too, or None if they do not follow the delays closely enough to count their cycles."""
    misses = prior.phase_misses(field)
    clocks = misses[:, :1] * (prior.clock_spread > _UNWRAPPED)
    of_signals = np.angle(phasor(misses - clocks).sum(axis=0))
    left = wrapped(misses - clocks - of_signals)
    if np.sqrt((left**2).mean()) > _UNWRAPPED:
        return None
    prior = replace(prior, cycles=misses - of_signals - left - wrapped(clocks))
    return descended(prior.model, _less(field, PHASE, of_signals), prior)
