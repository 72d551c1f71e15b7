"""Ties a joint fit's delays, and then its phases, to the rough positions and the clocks, as far as the data agrees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pcdoa.estimators.common.cycles import whole_cycles
from pcdoa.estimators.images import positions_tell_sides
from pcdoa.estimators.wideband.model import WideModel, slope_of
from pcdoa.estimators.wideband.projection import Penalty, Projection, descended
from pcdoa.estimators.wideband.pruning import freed
from pcdoa.estimators.wideband.wavefield import ASIDE, DELAY, LEAST_ASIDE, NEARER, OUTVOTED, PHASE, Nuisance, Wavefield
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, natural_spread, place_spreads

# The chance that true positions and clocks are taken to be contradicted.
_FALSE_ALARM = 1e-4
# Times the positions' spread, as it is loosened in turn.
_LOOSENINGS = (1, 4, 16, 64)
# The spread of a free clock, in wavelengths of delay and in radians.
_FREE = 1e3
_ANY_PHASE = 100.0  # radians: the same where whole cycles are sought, which rounding must not upset
# What no model holds better than: wavelengths of delay, and radians.
_LEAST_DELAY = 0.002
_LEAST_PHASE = 0.02
# Radians: a clock that is known less well tells nothing of a phase's whole cycles.
_UNWRAPPED = 0.7
# Log-odds by which the side of a mirror that is preferred starts ahead.
_PREFERRED = 8


@dataclass(frozen=True, eq=False)
class PositionPrior:
    """That each delay follows its subarray's place, and that each phase follows its delay.

    Attributes:
        loosening: The positions' spread over the stated one.
        clock_spread: In radians. An infinite one frees the delays of the receivers too.
        cycles: (K, L), the whole cycles, in radians, by which the phases differ from those of the delays. A phase
            without them, or with NaN, is free.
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
        cycles = 0 if self.cycles is None else np.nan_to_num(self.cycles)
        misses = [self.delay_misses(field), self.phase_misses(field) - cycles]
        misses += [field.nuisances[kind] for kind in self.tied_kinds(field)]
        each = np.concatenate(misses, axis=1)
        precision = self._precision(field)
        jacobian = self.jacobian(field)
        weighted = np.vecdot(precision, each[:, None])
        rows = jacobian.reshape(each.size, -1)
        hessian = rows.T @ (precision @ jacobian).reshape(rows.shape)
        return Penalty(float((weighted * each).sum() / 2), weighted.ravel() @ rows, hessian)

    def tied_kinds(self, field: Wavefield) -> list[Nuisance]:
        """How else a misplaced subarray hears near sources, unless echoes do more to that."""
        return [kind for kind in (ASIDE, NEARER) if kind in field.nuisances and not self.model.room]

    def _precision(self, field: Wavefield) -> Array:
        """(K, P, P), of the misses: L of the delays, L of the phases, and L for each of the ``tied_kinds``.

        A subarray's error of place or of clock is the same for all the sources.
        """
        model = self.model
        K = self.model.subarrays
        L = field.count
        spreads = place_spreads(self.place_spread, model.problem.spreads[ACROSS.name] or 0, model.geometry.surveyed)
        by_a_move = [model.towards(field), np.zeros((1, L, 3))]
        own = [np.where(field.outvoted, _FREE, _LEAST_DELAY)]  # an echo takes a longer path
        own.append(np.where(np.isnan(np.nan if self.cycles is None else self.cycles), _FREE, _LEAST_PHASE))
        for kind in self.tied_kinds(field):
            by_a_move.append(model.turns_by_a_move(field) if kind is ASIDE else model.lines_of_sight(field))
            own.append(np.where(field.outvoted, OUTVOTED, LEAST_ASIDE) if kind is ASIDE else own[0])
        moves = np.concatenate([np.broadcast_to(one, (K, L, 3)) for one in by_a_move], axis=1)
        moves = moves * np.stack([np.broadcast_to(one, K) for one in spreads], axis=-1)[:, None]
        own_spreads = np.concatenate([np.broadcast_to(one, (K, L)) for one in own], axis=1)
        covariance = moves @ moves.mT + own_spreads[..., None] ** 2 * np.eye(moves.shape[1])
        covariance[:, :L, :L] += _FREE**2 if np.isinf(self.clock_spread) else 0
        covariance[:, L : 2 * L, L : 2 * L] += min(self.clock_spread, _FREE) ** 2
        precision = np.linalg.inv(covariance)
        if self.cycles is None:
            precision[:, L : 2 * L] = precision[:, :, L : 2 * L] = 0
        return precision

    def jacobian(self, field: Wavefield) -> Array:
        """(K, P, n), of the misses."""
        K = self.model.subarrays
        L = field.count
        manifold = self.model.manifold(field)
        unknowns = field.shared + sum(values.size for values in field.nuisances.values())
        jacobian = np.zeros((K, (2 + len(self.tied_kinds(field))) * L, unknowns))
        subarrays = np.arange(K)[:, None]
        sources = np.arange(L)
        for run, name in enumerate(field.coordinates):
            advance = slope_of(manifold, name).imag.mean(axis=-1).T / (2 * np.pi)
            jacobian[subarrays, sources, run * L + sources] = -advance
        jacobian[subarrays, sources, field.places_of(DELAY)] = 1
        jacobian[subarrays, L + sources, field.places_of(PHASE)] = 1
        jacobian[subarrays, L + sources, field.places_of(DELAY)] = -2 * np.pi * self.model.middle
        for run, kind in enumerate(self.tied_kinds(field), start=2):
            jacobian[subarrays, run * L + sources, field.places_of(kind)] = 1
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
            closer = _with_phases(each[side], prior, dispersion)
            if closer is not None and rise(closer) < allowed:
                return closer, settled
            if closer is None or len(model.bins.ratios) > 1:  # one bin has no delays, so its phases have the last word
                return each[side], settled
    return fit, False


def contradictions(fit: Projection) -> dict[str, bool]:
    """What a ``tied`` fit had to give up of the statements, by the keys of ``FINDINGS``."""
    prior = fit.prior
    stated = fit.model.problem.spreads
    if not isinstance(prior, PositionPrior):
        # In a room, one delay that is an echo's is enough.
        return {"out_of_step" if fit.model.seeks_places and fit.model.room else "positions_contradicted": True}
    # Among the subarrays a place needs no clock, so one that fails is mended and no more.
    of_the_clock = "out_of_step" if fit.model.seeks_places else "clock_contradicted"
    return {
        "positions_contradicted": prior.loosening > 1 and stated[ALONG.name] is not None,
        of_the_clock: prior.clock_spread > _stated_clock(fit.model),
    }


def stated_prior(model: WideModel) -> PositionPrior:
    """The positions and the clock as the user gave them, with free phases."""
    return PositionPrior(model, 1, _stated_clock(model))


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
    # The prior takes over from their own spreads, or the errors of the places would count twice.
    for kind in prior.tied_kinds(field):
        loose = np.maximum(field.spreads[ASIDE], OUTVOTED / 2) if kind is ASIDE else _FREE
        field = prior.model.with_spreads(field, {kind: loose})
    fit = descended(prior.model, _less(field, DELAY, prior.delay_misses(field).mean(axis=0)), prior)
    return freed(fit) if prior.model.geometry.straight else fit


def _with_phases(fit: Projection, prior: PositionPrior, dispersion: float) -> Projection | None:
    """With the phases tied too, for as many sources as the delays tell their whole cycles; or None for no source."""
    field = fit.field
    K, L = prior.model.subarrays, field.count
    misses = prior.phase_misses(field)
    rows = prior.jacobian(field)[:, L : 2 * L].reshape(K * L, -1)
    covariance = dispersion * rows @ np.linalg.solve(fit.normal.of_posterior.hessian, rows.T)
    covariance += np.kron(np.eye(K), min(prior.clock_spread, _ANY_PHASE) ** 2 + _LEAST_PHASE**2 * np.eye(L))
    covariance += np.kron(np.full((K, K), _ANY_PHASE**2), np.eye(L))  # each signal has a phase of its own

    direct = ~np.broadcast_to(field.outvoted, (K, L))
    known = np.zeros((K, L), bool)
    cycles = np.full((K, L), np.nan)
    for source in np.argsort(-prior.model.bins.counts @ fit.powers):
        tried = known | (direct & (np.arange(L) == source))
        free = tried & (tried.cumsum(axis=0) == 1)
        if prior.clock_spread > _UNWRAPPED:
            free |= tried & (tried.cumsum(axis=1) == 1)
        chosen = tried.ravel()
        found = whole_cycles(misses[tried], covariance[np.ix_(chosen, chosen)], free[tried])
        if found is not None:
            known = tried
            cycles[tried] = found
    if not known.any():
        return None
    left = np.where(known, misses - cycles, 0)
    of_signals = left.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return descended(prior.model, _less(field, PHASE, of_signals), replace(prior, cycles=cycles))
