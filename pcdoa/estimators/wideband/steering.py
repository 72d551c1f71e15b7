"""The place at whose delays the subarrays' beams correlate best, if the subarrays are in step.

That is the steered response power (DiBiase, Silverman and Brandstein, "Robust localization in reverberant rooms",
2001). Each step of the search takes the highest correlation that its cell could hold (Cobos, Marti and Lopez, "A
modified SRP-PHAT functional for robust real-time sound source localization", 2011).

Points lie in a ball, whose middle is the array's and whose rim, a quarter of a turn out, is infinity. A step in it
changes the delays by about as much everywhere.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pcdoa.estimators.wideband.correlations import LAGS_A_CYCLE, Beams, Pairs
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model import places
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array

# Standard deviations of a correlation by chance, which a subarray that hears a source passes in most of its pairs.
_EACH = 3.0
# Of the pairs' highest correlations at any delay: what those at a source's place reach.
_OF_THE_HIGHEST = 0.55
# Radians, as a root mean square: how far from a source's place the beams that correlate best may point.
_AGREED = np.radians(10)
# Radians in the ball: the first grid's step, and how far it reaches up.
_FIRST_STEP = 0.04
_HIGHEST = 0.45
_KEPT = 150  # cells, each of which is split in 27
# Standard deviations for each radian of height squared. A few subarrays cannot tell a height, and most sources are low.
_LEVEL_FIRST = 4.0


class Peak(NamedTuple):
    """A ``source``, the standard deviations by which the pairs pass chance there, and how many subarrays hear it."""

    source: Wavefield
    sigmas: float
    hearing: int


def highest_peak(beams: Beams, pairs: Pairs, misplaced: float) -> Peak:
    """For subarrays that are ``misplaced`` by about so many wavelengths."""
    model = beams.model
    raised = may_be_raised(model)
    step = _FIRST_STEP
    across = np.arange(step / 2 - np.pi / 2, np.pi / 2, step)
    heights = np.arange(-_HIGHEST * (not model.geometry.chart.flat), _HIGHEST, 1.5 * step) if raised else np.zeros(1)
    points = np.stack(np.meshgrid(across, across, heights), axis=-1).reshape(-1, 3)
    children = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1], [-1.5, 0, 1.5] if raised else [0]), -1).reshape(-1, 3)
    while True:
        points = points[np.linalg.norm(points, axis=1) < np.pi / 2]
        width = 1.5 * model.radius * step
        is_last = width < 2 * max(1 / (LAGS_A_CYCLE * model.top), misplaced)
        each = _correlations_at(beams, pairs, points, misplaced if is_last else width)
        sigmas = each.sum(axis=0) / np.sqrt(len(each))
        best = np.argsort(_LEVEL_FIRST * points[:, 2] ** 2 - sigmas)[:_KEPT]
        if is_last:
            break
        step /= 3
        points = (points[best, None] + step * children).reshape(-1, 3)
    unit, curvature = _unit_and_curvature(points[best[:1]], model.radius)
    source = Wavefield(*model.geometry.chart.of(unit), curvature, raised, curved=True)
    return Peak(source, float(sigmas[best[0]]), _hearing(beams, pairs, points[best[0]], each[:, best[0]]))


def may_be_raised(model: WideModel) -> bool:
    return model.problem.elevation is not False and not model.geometry.collinear


def _correlations_at(beams: Beams, pairs: Pairs, points: Array, width: float) -> Array:
    """(P, G), in standard deviations over what is usual: the highest within a ``width`` of delay of points (G, 3)."""
    tables = pairs.tables
    if (size := 2 * int(width / beams.lag) + 1) > 1:
        tables = ndimage.maximum_filter1d(tables, size)
    usual = tables[..., ::3].reshape(len(tables), -1)
    _, looks, lags = _seen(beams, pairs, points)
    values = tables[np.arange(len(tables))[:, None], looks[pairs.first], looks[pairs.second], lags]
    return (values - usual.mean(axis=1, keepdims=True)) / (usual.std(axis=1, keepdims=True) + 1e-30)


def _hearing(beams: Beams, pairs: Pairs, point: Array, each: Array) -> int:
    """How many subarrays hear a source at a ``point`` (3,), where the pairs have these correlations (P,)."""
    # Subarrays that are out of step have their highest peaks elsewhere, and only echoes here.
    if each.sum() < _OF_THE_HIGHEST * pairs.highest.sum():
        return 0
    subarrays = np.r_[pairs.first, pairs.second]
    own = (np.tile(each, 2)[subarrays == k] for k in range(beams.model.subarrays))
    hears = np.array([np.quantile(correlations, 0.5, method="lower") > _EACH for correlations in own])
    # The delays between three or four fit some place whatever their clocks, but their beams then point elsewhere.
    return int(hears.sum()) if hears.any() and np.mean(_misses(beams, pairs, point)[hears] ** 2) < _AGREED**2 else 0


def _misses(beams: Beams, pairs: Pairs, point: Array) -> Array:
    """(K,), in radians: how far from a ``point`` each subarray's beam lies that correlates best at its delays."""
    bearings, looks, lags = (one[:, 0] for one in _seen(beams, pairs, point[None]))
    every = np.arange(len(lags))
    patterns = np.zeros((len(bearings), beams.looks))
    np.add.at(patterns, pairs.first, pairs.tables[every, :, looks[pairs.second], lags])
    np.add.at(patterns, pairs.second, pairs.tables[every, looks[pairs.first], :, lags])
    is_beside = np.abs(wrapped(np.arange(beams.looks) - looks[:, None], beams.looks / 2)) <= 1
    return wrapped(beams.bearings_of(patterns, np.where(is_beside, patterns, -np.inf).argmax(axis=1)) - bearings)


def _seen(beams: Beams, pairs: Pairs, points: Array) -> tuple[Array, Array, Array]:
    """The bearings (K, G) of ``points`` (G, 3), the looks nearest to those, and their lags (P, G) in the tables."""
    centres = beams.model.centres
    unit, curvature = _unit_and_curvature(points, beams.model.radius)
    stretch = 2 * centres @ unit.T - curvature * np.vecdot(centres, centres)[:, None]
    leads = stretch / (1 + places.distance_ratios(unit, curvature, centres)) / beams.lag
    bearings = np.arctan2(*(unit[:, axis] - curvature * centres[:, axis, None] for axis in range(2)))
    looks = np.round(bearings * beams.looks / (2 * np.pi)).astype(int) % beams.looks
    lags = np.round(leads[pairs.first] - leads[pairs.second]).astype(int).clip(-beams.reach, beams.reach)
    return bearings, looks, lags + beams.reach


def _unit_and_curvature(points: Array, radius: float) -> tuple[Array, Array]:
    angles = np.maximum(np.linalg.norm(points, axis=-1), 1e-4)
    return points / angles[:, None], 1 / (radius * np.tan(np.minimum(angles, np.pi / 2)))
