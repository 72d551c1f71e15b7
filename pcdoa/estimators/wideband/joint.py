"""The joint fit: the subarrays hear the same signals, each source with delays of its own. Those part close sources."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.wideband.learning import with_gains
from pcdoa.estimators.wideband.mimicry import has_a_copy, leak
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, best_descended, descended
from pcdoa.estimators.wideband.wavefield import DELAY, PHASE, Nuisance, Wavefield
from pcdoa.model.checks import MAX_SOURCES, Array
from pcdoa.model.directions import phasor, steering

MOST_JOINED = 64  # subarrays, as their phases and delays are solved for together

# Of a wave's squared norm. By this ridge, sources that a subarray hardly tells apart share their beam.
_RIDGE = 0.05
# Wavelengths of delay, as a root mean square over the subarrays: how far each half of a split source is moved.
_HALF_GAPS = 0.03, 0.08, 0.2
# Delays that are tried within one lobe of a cross-correlation.
_DELAYS_A_LOBE = 4
# Cycles in the middle of the band: the differences that are tried between the delays of two sources in one beam.
_DIFFERENCES = np.linspace(-6, 6, 241)
_STEPS = 20
# The most that a joint fit may leave of what it would if the subarrays shared no signal.
_COHERENT = 0.5
# The least that a further source must explain of what is left in the beams, beyond its share by chance.
_SPLIT = 0.4
# What is left in the beams may hide a source if it passes all of these.
_SIGMAS = 5  # standard deviations of the noise
_LEAST_SHARE = 0.005  # of the signal
_LEAKS = 3  # times what the width of a bin leaks
_UNEVEN = 0.02  # of the noise, which the cells' weights can shift into the beams


def joint_fits(local: Projection, count: int, spare: Wavefield) -> list[Projection]:
    """The joint fit of the local fit's sources, and then those with one more each.

    Args:
        local: A local fit of the sources that the subarrays tell apart.
        count: How many sources to end with, or 0 for as many as the data shows.
        spare: Further directions to try, beside those close to the local fit's.
    """
    model = local.model
    fit = all_at_once(local) if model.seeks_places else _one_by_one(local)
    fits = [fit]
    directions = local.field.joined(spare) if spare.count else local.field
    most = count or min(model.subarrays * local.field.count - 1, MAX_SOURCES)
    while fit.field.count < most and (count or may_hide_another(fit, local)):
        added = [_with_another(fit, local, directions, source) for source in range(directions.count)]
        split = [_split(fit, source) for source in range(fit.field.count)]
        more = min([*added, *split], key=lambda one: one.cost)
        if not count and not is_needed(more, fit, local):
            break
        fit = _reseated(more, local)
        fits.append(fit)
    return fits


def _one_by_one(local: Projection) -> Projection:
    model = local.model
    fit = Projection(model, joint_start(model, local.field.take(slice(0))))
    for source in np.argsort(-model.bins.counts @ local.powers):
        fit = _with_another(fit, local, local.field, source)
    return _reseated(fit, local)


def all_at_once(local: Projection) -> Projection:
    """The joint fit of sources among the subarrays. Fitted alone, one would be drawn away by the others' bearings.

    Where two stand in line with a subarray, its beam may lead to the wrong delay. So while much is left in the beams,
    each source is lined up anew in what the others leave.
    """
    model = local.model
    field = local.field
    each = [_lined_up_in(model.X, local, field, source) for source in range(field.count)]
    start = joint_start(model, field).with_values({kind: np.hstack([one[kind] for one in each]) for kind in each[0]})
    fit = descended(model, start, steps=_STEPS)
    for source in range(field.count if field.count > 1 else 0):
        if not may_hide_another(fit, local):
            break
        others = np.delete(np.arange(field.count), source)
        rest = fit.field.take(others)
        moved = field.take([source])
        moved = moved.with_values(_lined_up_in(Projection(model, rest).residual, local, moved, 0))
        again = descended(model, rest.joined(moved).take(np.argsort(np.append(others, source))), steps=_STEPS)
        fit = min(fit, again, key=lambda one: one.objective)
    return fit


def joint_start(model: WideModel, field: Wavefield) -> Wavefield:
    """A local fit's sources, with phases and delays of zero at every subarray."""
    zeros = np.zeros((model.subarrays, field.count))
    return with_gains(model, field.with_values({PHASE: zeros, DELAY: zeros}))


def shares_signals(fit: Projection, local: Projection) -> bool:
    """Whether a joint fit leaves far less than it would of subarrays that have nothing in common."""
    model = local.model
    signal = model.mean(1 - local.left / model.totals * model.dof(0) / local.dof)
    left_if_apart = signal * (1 - fit.field.count / (model.subarrays * local.field.count))
    return left_if_apart > 0 and _left_in_the_beams(fit, local) < _COHERENT * left_if_apart


def _left_in_the_beams(fit: Projection, local: Projection) -> float:
    """The share of the data that lies in the local fit's beams, is no noise, and is left by a joint fit."""
    return local.model.mean((fit.left - local.left * fit.dof / local.dof) / local.model.totals)


def allowing_for_the_unshared(fit: Projection, local: Projection) -> Projection:
    """A joint fit in the open, with what it leaves in the local fit's beams as further noise in those beams.

    A frame holds other moments of a sound at a subarray that hears it late. So at a high SNR the subarrays share less
    than all of a signal, and the rest would bend the directions.
    """
    model = local.model
    K = local.model.subarrays
    share = _left_in_the_beams(fit, local) / (1 - local.share_left) * K / (K - 1)
    signal = model.X - local.residual
    noise = local.left * model.bins.counts / local.dof
    unshared = share * (signal @ signal.conj().mT) / noise[:, None, None, None]
    over_the_noise = model.mean(np.einsum("fkmm->f", unshared).real) / (K * local.field.count)
    if model.room or over_the_noise < 1:
        return fit
    return descended(replace(model, unshared=unshared), fit.field)


def log_odds_of_another(fit: Projection, local: Projection) -> float:
    """By how much the local fit's log-likelihood passes a joint fit's, beyond all that noise could give it."""
    extra_dof = np.maximum(fit.dof - local.dof, 0).sum()
    return float(local.weights @ (fit.left - local.left) - extra_dof - _SIGMAS * np.sqrt(extra_dof))


def may_hide_another(fit: Projection, local: Projection) -> bool:
    """Whether a joint fit leaves enough in the local fit's beams for a further source."""
    signal = local.model.mean(local.powers.sum(axis=1).clip(max=1))
    least = max(_LEAST_SHARE, _LEAKS * leak(fit)) * signal + _UNEVEN * local.share_left
    return log_odds_of_another(fit, local) > 0 and _left_in_the_beams(fit, local) > least


def is_needed(more: Projection, fewer: Projection, local: Projection) -> bool:
    """Whether the one source that a joint fit has ``more`` is real."""
    by_chance = 1 / max(local.model.subarrays * local.field.count - fewer.field.count, 1)
    explained = 1 - _left_in_the_beams(more, local) / max(_left_in_the_beams(fewer, local), 1e-30)
    explains_enough = explained > by_chance + _SPLIT * (1 - by_chance)
    return may_hide_another(fewer, local) and explains_enough and not has_a_copy(more)


def _with_another(fit: Projection, local: Projection, directions: Wavefield, source: int) -> Projection:
    """With one ``source`` of the ``directions``, at the phases and delays that it shows in what the fit leaves."""
    model = fit.model
    added = directions.take([source])
    starts = [fit.field.joined(added.with_values(_lined_up_in(fit.residual, local, directions, source)))]
    beams_away = model.beams_apart(added, fit.field)[0]
    if (beams_away < 1).any():
        starts.append(fit.field.joined(added.with_values(_beside(fit, int(beams_away.argmin())))))
    return best_descended(model, starts, _STEPS)


def _lined_up_in(data: Array, local: Projection, directions: Wavefield, source: int) -> dict[Nuisance, Array]:
    """The phases and delays (K, 1) of one ``source`` of some ``directions``, in whitened data (F, K, M̄, R)."""
    model = local.model
    waves = model.whitened(model.waves(directions))
    gram = waves.conj().mT @ waves
    ridged = gram + _RIDGE * gram * np.eye(directions.count)
    beams = np.linalg.solve(ridged, waves.conj().mT @ data)[:, :, source]
    if directions.curvature.any():  # the waves hold their levels, and a faint one would make a loud beam
        beams = beams * np.sqrt(gram[..., source, source, None].real / model.sensors)
    levels = (np.abs(beams) ** 2).sum(axis=(1, 2)) + local.left / model.sensors
    phases, delays = _lined_up(model, beams * np.sqrt(model.bins.counts / levels)[:, None, None])
    return {PHASE: phases[:, None], DELAY: delays[:, None]}


def _reseated(fit: Projection, local: Projection) -> Projection:
    """With each source that shares a beam started anew beside its neighbour, if the fit leaves much in the beams.

    Fitted alone, the first of two equal sources takes the delays of one here and of the other there.
    """
    model = fit.model
    L = fit.field.count
    distances = model.beams_apart(fit.field, fit.field) + np.diag(np.full(L, np.inf))
    for source in np.flatnonzero(distances.min(axis=1) < 1).tolist():
        if log_odds_of_another(fit, local) < 0:
            break
        others = np.delete(np.arange(L), source)
        rest = Projection(model, fit.field.take(others))
        moved = fit.field.take([source]).with_values(_beside(rest, int(distances[source, others].argmin())))
        in_order = np.argsort(np.append(others, source))
        again = descended(model, rest.field.joined(moved).take(in_order), steps=_STEPS)
        fit = min(fit, again, key=lambda one: one.objective)
    return fit


def _beside(fit: Projection, neighbour: int) -> dict[Nuisance, Array]:
    """The phases and delays (K, 1) of a further source in the beam of a fitted ``neighbour``.

    The fit has taken a part of that source for the neighbour, so the residual correlates at the neighbour's delays too.
    But once the beams are lined up on the neighbour, it adds only to the real part of their cross-spectra. The
    imaginary part is the other source's, and goes as sin(2π r Δ) with the difference Δ of their delays.
    """
    model = fit.model
    waves = model.whitened(fit.waves)[..., neighbour, None]
    beams = (waves.conj() * (fit.residual + waves * fit.signals[:, :, None, neighbour])).sum(axis=2)
    energies = np.vecdot(beams, beams).real
    reference = int(energies.sum(axis=0).argmax())
    weights = model.bins.counts / (energies.sum(axis=1) + fit.left)
    quadrature = weights[:, None] * np.vecdot(beams[:, reference, None], beams).imag
    tried = _DIFFERENCES / model.middle
    matches = quadrature.T @ np.sin(2 * np.pi * np.outer(model.bins.ratios, tried))
    differences = np.where(np.arange(model.subarrays) == reference, 0, tried[matches.argmax(axis=1)])[:, None]
    own = fit.field.take([neighbour]).nuisances
    return {PHASE: own[PHASE] + 2 * np.pi * model.middle * differences, DELAY: own[DELAY] + differences}


def _lined_up(model: WideModel, beams: Array) -> tuple[Array, Array]:
    """The phases and delays (K,) that match each subarray's beam (F, K, R) to the sum of the stronger ones."""
    F, K, _ = beams.shape
    # The bins of a hopping carrier stand further apart than they are wide, and perhaps unevenly.
    step = max(model.bins.step, np.diff(np.sort(model.bins.ratios)).min() if F > 1 else 0)
    lobes = max(F, round(np.ptp(model.bins.ratios) / step))
    tried = np.arange(-0.5, 0.5, 1 / (_DELAYS_A_LOBE * lobes)) / step
    tried = tried[np.argsort(np.abs(tried), kind="stable")]  # the shortest wins a tie
    turns = steering(-model.detuning, tried)
    strongest, *others = np.argsort(-(np.abs(beams) ** 2).sum(axis=(0, 2)))
    phases = np.zeros(K)
    delays = np.zeros(K)
    total = beams[:, strongest]
    for k in others:
        correlation = np.vecdot(total, beams[:, k]) @ turns
        best = np.abs(correlation).argmax()
        phases[k] = np.angle(correlation[best])
        delays[k] = tried[best]
        total = total + beams[:, k] * (turns[:, best] * phasor(-phases[k]))[:, None]
    return phases, delays


def _split(fit: Projection, source: int) -> Projection:
    """With one ``source`` as two. What a close pair leaves follows the difference of their delays at each subarray."""
    model = fit.model
    beams = (model.whitened(fit.waves)[..., source, None].conj() * fit.residual).sum(axis=2)
    pattern = np.linalg.eigh(np.tensordot(fit.weights, beams @ beams.conj().mT, 1).real)[1][:, -1]
    doubled = fit.field.joined(fit.field.take([source]))
    sides = np.eye(doubled.count)[-1] - np.eye(doubled.count)[source]
    moves = np.outer(pattern * np.sqrt(model.subarrays), sides)

    def parted(half_gap: float) -> Wavefield:
        delays = doubled.nuisances[DELAY] + half_gap * moves
        phases = doubled.nuisances[PHASE] + 2 * np.pi * model.middle * half_gap * moves
        return doubled.with_values({PHASE: phases, DELAY: delays})

    return best_descended(model, [parted(half_gap) for half_gap in _HALF_GAPS], _STEPS)
