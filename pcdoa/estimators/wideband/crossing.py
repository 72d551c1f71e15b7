"""Sources among the subarrays: whether there are any, which bearings belong together, and how far each may be off."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.contract import Problem
from pcdoa.estimators.images import positions_tell_sides
from pcdoa.estimators.wideband.learning import without_sources
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.outvoting import with_outvoted
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.rays import Crossings, bearings_to, gain_by_chance, own_bearings
from pcdoa.estimators.wideband.scanning import grid_of, with_another
from pcdoa.estimators.wideband.wavefield import ASIDE, FLATTENING, LEAST_ASIDE, NEARER, OUTVOTED, Wavefield
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG

# The share by which a subarray's delays may be off even in the open, as bins are not single tones; and that
# over a narrow band.
_LEAST_FLATTENING = 0.005, 0.0005
# Of the share of the power that a room leaves: the spread of the flattening that its echoes cause.
_ROOM_FLATTENING = 0.6
# Radians that a subarray fills as a source sees it, from which the wave's bend over it tells their distance.
_BESIDE = 0.05
_PAIRINGS = 3  # that are fitted
_TRIAL_STEPS = 3
# Radians, as the subarrays see them: sources within it are the same ones.
_SAME = 0.05
# The log-odds from which one pairing, or one side of a mirror, is the answer.
_SETTLED = 8
# A curvature times the array's radius, from which a source stands among the subarrays: within three apertures or so.
_NEAR = 0.15
# Of the log-likelihood that plane waves lose against the subarrays' own bearings: the most that places may.
_MOST_LOST = 0.3
_EXPLAINED = 0.01  # of each subarray's energy: where plane waves leave less, nothing further is tried
_FEW_BINS = 24
_LOST_SOURCES = 2  # that a subarray may not hear beside a nearer one


def parallax_of(problem: Problem, may_part: bool = False) -> Array | None:
    """(K,): the share of each subarray that plane waves lose, if sources are so near as to be seen from all sides.

    The problem supposes so, and has the number of sources that a subarray hears. Three fits of a few bins are
    compared: plane waves, places, and bearings of each subarray's own. Places must regain most of what plane waves
    lose against those. Rays that part as widely as a near source's meet count too, if they ``may_part``.
    """
    model = WideModel.of(problem).for_the_local_fit
    if not model.is_spread:
        return None
    model = replace(model, bins=_few_of(model.bins))
    far_model = replace(model, problem=replace(model.problem, among=False, near=False))
    grid = grid_of(model, model.problem.elevations[-1] and not model.geometry.straight)
    far = Projection(far_model, Wavefield())
    for count in range(1, min(problem.n_sources + _LOST_SOURCES, model.sensors - 1) + 1):
        far = with_another(far, grid)[0]
        if (_each_subarray(far.residual) < _EXPLAINED * _each_subarray(model.X)).all():
            return None
        own = own_bearings(model, count)
        loss_of_far = far.cost - own.cost
        if loss_of_far < gain_by_chance(model):
            if count >= problem.n_sources:
                return None
            continue
        near = with_outvoted(min(_pairings(far, own), key=lambda one: one.objective))
        if near.cost - own.cost >= _MOST_LOST * loss_of_far:
            continue
        curvature = np.abs(near.field.curvature) if may_part else near.field.curvature
        if any_is_near(model, replace(near.field, curvature=curvature)):
            return (_each_subarray(far.residual) - _each_subarray(own.residual)) / _each_subarray(model.X)
        if count >= problem.n_sources:  # far sources explain it all, once a subarray is outvoted
            return None
    return None


def _each_subarray(values: Array) -> Array:
    """(K,): the energy in values (F, K, M̄, R)."""
    return (np.abs(values) ** 2).sum(axis=(0, 2, 3)) + 1e-300


def any_is_near(model: WideModel, field: Wavefield) -> bool:
    return bool((field.curvature * model.radius > _NEAR).any())


def _few_of(bins: Bins) -> Bins:
    chosen = slice(None, None, len(bins.ratios) // _FEW_BINS + 1)
    return Bins(bins.X[chosen], bins.ratios[chosen], bins.counts[chosen], bins.rest[chosen], bins.step, bins.wide)


def without_allowances(fit: Projection) -> Projection:
    """With only the errors that were stated. The others may have stood in for a source that is still missing."""
    field = fit.field
    bare = Wavefield(*field.at, field.raised, field.curved)
    return Projection(fit.model, without_sources(fit.model).joined(bare))


def crossed(fit: Projection) -> Projection:
    """A local fit that ``seeks_places``, with the best pairing of its bearings. Any other fit is left as it is."""
    if not fit.model.seeks_places:
        return fit
    own = [allowing_for_the_subarrays(fit)] if fit.field.curved else [fit]
    best = min([*own, *_pairings(fit)], key=lambda one: one.objective)
    return with_outvoted(descended(best.model, best.field))


def rivals_of(fit: Projection) -> list[Projection]:
    """Other pairings that fit the bearings about as well. With two subarrays there are always some."""
    model = fit.model
    if not model.seeks_places or fit.field.count == 1:
        return []
    others = [
        one
        for one in _pairings(fit)
        if model.beams_apart(one.field, fit.field).min(axis=1).max() > _SAME * model.length
    ]
    # Two rays that part meet behind the array, where no source can be.
    return [one for one in others if one.objective < fit.objective + _SETTLED and one.field.curvature.min() > 0]


def _pairings(fit: Projection, own: Projection | None = None) -> list[Projection]:
    """Fits of as many sources as in a ``fit``, which start where the subarrays' ``own`` bearings cross."""
    own = own or own_bearings(fit.model, fit.field.count)
    model = own.model
    crossings = Crossings.of(model, bearings_to(model, own.field) + own.field.nuisances[ASIDE])
    fits = []
    for chosen in crossings.pairings()[: _PAIRINGS if fit.field.count > 1 else 1]:
        sources = replace(crossings.sources(model, chosen), raised=fit.field.raised)
        if model.geometry.paced:
            pace = np.median((1 - own.field.tilt) * (1 - own.field.nuisances[FLATTENING]))
            sources = replace(sources, tilt=np.full(sources.count, 1 - pace))
        start = _with_spreads(model, without_sources(model).joined(sources), fit.share_left)
        fits.append(descended(model, start, steps=_TRIAL_STEPS))
    return fits


def allowing_for_the_subarrays(fit: Projection) -> Projection:
    """With each subarray's bearings as uncertain as its place makes them, and its elevations as its echoes do."""
    return descended(fit.model, _with_spreads(fit.model, fit.field, fit.share_left), fit.prior)


def _with_spreads(model: WideModel, field: Wavefield, share_left: float) -> Wavefield:
    stated = model.problem.spreads[ALONG.name]
    misplaced = np.reshape(ALONG.typical if stated is None else stated, (-1, 1))
    aside = misplaced * np.linalg.norm(model.turns_by_a_move(field), axis=-1)
    aside = np.where(field.outvoted, OUTVOTED, np.clip(aside, LEAST_ASIDE, OUTVOTED / 2))
    flattening = max(_ROOM_FLATTENING * share_left * model.room, _LEAST_FLATTENING[len(model.bins.ratios) == 1])
    is_beside = np.linalg.norm(model.turns_by_a_move(field), axis=-1).max() * model.geometry.length > _BESIDE
    nearer = float(misplaced.max()) * is_beside
    return model.with_spreads(field, {ASIDE: aside, FLATTENING: flattening, NEARER: nearer})


def on_its_side(fit: Projection) -> tuple[Projection, bool]:
    """The better of a fit and its mirror image in the subarrays' own face; and whether their places settle that."""
    geometry = fit.model.geometry
    field = fit.field
    if geometry.face is None or not positions_tell_sides(geometry):
        return fit, False
    u, tilt = geometry.chart.reflected(field.u, field.tilt, geometry.face)
    image = descended(fit.model, replace(field, u=u, tilt=tilt), fit.prior)
    has_come_back = np.allclose(fit.model.units(image.field), fit.model.units(field), atol=_SAME)
    settled = has_come_back or abs(image.objective - fit.objective) > _SETTLED
    return min(fit, image, key=lambda one: one.objective), bool(settled)
