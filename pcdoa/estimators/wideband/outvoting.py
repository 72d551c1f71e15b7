"""The subarrays that the others outvote.

A subarray whose direct path is blocked hears an echo instead. Its bearing then misses the place at which the others'
cross, and is left free.
"""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.rays import ASTRAY, SIGMAS, Crossings, gain_by_chance, rays_of
from pcdoa.estimators.wideband.wavefield import ASIDE, OUTVOTED, Wavefield
from pcdoa.model.checks import Array

# Bearings that must agree to outvote another. Any two cross somewhere.
QUORUM = 3


def with_outvoted(fit: Projection) -> Projection:
    """A local fit whose sources have places, with each bearing left free that most of the others speak against."""
    model = fit.model
    if ASIDE not in fit.field.nuisances or model.subarrays <= QUORUM:
        return fit
    for source in range(fit.field.count):
        rays = rays_of(fit, source)
        if rays.gains.max() < gain_by_chance(model):
            continue
        crossings = Crossings.of(model, rays.bearings[:, None])
        best = int(np.minimum(crossings.misses**2, ASTRAY**2).sum(axis=(1, 2)).argmin())
        misses = crossings.misses[best, :, 0]
        astray = astray_of(misses) & (rays.gains > gain_by_chance(model))
        if not astray.any() or (astray == fit.field.outvoted[:, source]).all():
            continue
        place = crossings.sources(model, [best])
        if model.geometry.paced:
            place = replace(place, tilt=fit.field.tilt[[source]])
        voted = descended(model, _moved(fit.field, source, place, np.where(astray, misses, 0)))
        if voted.objective < fit.objective - astray.sum() * gain_by_chance(model):
            fit = voted
    return fit


def astray_of(misses: Array) -> Array:
    """(K,): the bearings that lie far outside the scatter of a majority."""
    agreed = np.abs(misses) < ASTRAY
    if agreed.sum() < max(QUORUM, len(misses) // 2 + 1):
        return np.zeros(len(misses), bool)
    scatter = np.sqrt((misses[agreed] ** 2).sum() / (agreed.sum() - 2))
    return np.abs(misses) > max(ASTRAY, SIGMAS * scatter)


def _moved(field: Wavefield, source: int, place: Wavefield, aside: Array) -> Wavefield:
    """With a source at another ``place``, in which the subarrays that hear it ``aside`` (K,) have no say."""
    chosen = np.arange(field.count) == source
    u, tilt, curvature = (np.where(chosen, new, old) for new, old in zip(place.at, field.at, strict=True))
    spreads = field.spreads[ASIDE]
    usual = np.where(field.outvoted, np.median(spreads, axis=0), spreads)
    return replace(
        field.with_values({ASIDE: np.where(chosen, aside[:, None], field.nuisances[ASIDE])}),
        u=u,
        tilt=tilt,
        curvature=curvature,
        spreads={**field.spreads, ASIDE: np.where(chosen, np.where(aside[:, None], OUTVOTED, usual), spreads)},
    )
