"""What a geometry cannot tell apart: each source's mirror image and its aliases, and the notes that say so.

The narrow and the wide fit both ask here where to search, which rivals are mere images, and what to warn of.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pcdoa.estimators.common.algebra import directions_of, summed_power
from pcdoa.estimators.common.sky import Search
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model import shapes
from pcdoa.model.charts import stacked, wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry

_TWIN = 0.99  # the squared correlation of two directions' responses, from which they are aliases
_MOST_ALIASES = 8  # on either side
# In u: what 1% of error in the spacing or the frequency makes of a whole period.
_ALIAS_MARGIN = 0.02
# Beams by which a band must move a line's alias, as a standard deviation over its bins, to tell it from its source.
_SETTLES = 0.03
# The distance between unit vectors from which a twin is no longer its source.
_ELSEWHERE = 0.2
# In u or radians: a direction as near as this to the end of the search has been stopped there.
_AT_THE_EDGE = 1e-4


class Images(NamedTuple):
    """Bearings and elevations (B, L, A) in degrees, with NaN last, and the trials that have an ``alias`` among them."""

    bearings: Array
    elevations: Array
    alias: Array


def images_of(fit: Fit, problem: Problem) -> Images:
    """An image below a flat array has its source's bearing, and is left to the notes."""
    geometry, (u, tilt) = problem.geometry, directions_of(fit, problem.geometry)
    tilt = 0 * u if tilt is None else tilt
    others = _line_aliases(geometry, u, tilt) if geometry.straight else _round_aliases(problem, fit, u, tilt)
    if fit.ratios is not None:
        others = np.where(_in_every_bin(geometry, fit.ratios, (u, tilt), others), others[0], np.nan), others[1]
    if problem.among and fit.place is not None:  # the subarrays' aliases do not meet at a place
        others = np.where(np.isnan(fit.place[..., :1]), others[0], np.nan), others[1]
    bearings, elevations = geometry.chart.degrees(*others)
    if geometry.face is not None and geometry.face[2] < shapes.ALIGNED:
        each = np.c_[u[..., None], others[0]], np.c_[tilt[..., None], others[1]]
        mirrored = geometry.chart.degrees(*geometry.chart.reflected(*each, geometry.face))
        open_ = True if fit.settled is None else ~fit.settled[..., None]
        bearings, elevations = np.c_[np.where(open_, mirrored[0], np.nan), bearings], np.c_[mirrored[1], elevations]
    bearings = np.where(np.isnan(fit.u)[..., None], np.nan, wrapped(bearings, 180))
    order = np.argsort(np.isnan(bearings), axis=-1, kind="stable")[..., : np.isfinite(bearings).sum(-1).max(initial=0)]
    bearings, elevations = (np.take_along_axis(one, order, -1) for one in (bearings, elevations + 0 * bearings))
    return Images(bearings, elevations, np.asarray((np.isfinite(others[0] + fit.u[..., None])).any(axis=(1, 2))))


def field_over_a_band(geometry: Geometry, ratios: Array) -> tuple[float, float]:
    """The range of u that a line should search, given bins at these frequency ``ratios`` (F,).

    An alias moves with the frequency. Where the band moves it far enough, all of the field is free of aliases.
    """
    settled = geometry.field[1] == 1 or ratios.std() * geometry.length * geometry.period > _SETTLES
    return (-1.0, 1.0) if settled else geometry.field


def field_flags(fit: Fit, problem: Problem) -> dict[str, Array]:
    """The trials (B,) with a source at the ``edge`` of the search; and on a line, those open to an alias.

    Over a wide band the aliases that stand are listed by ``images_of``, and need no flag here.
    """
    geometry, field = problem.geometry, problem.field
    if problem.among and fit.place is not None and np.isfinite(fit.place).all():
        return {}
    if not geometry.straight:
        has_ends = np.ptp(field) < 2 * np.pi - 1e-3
        at_an_end = np.abs(wrapped(fit.u[..., None] - field)) < _AT_THE_EDGE
        return {"edge": np.asarray(at_an_end.any(axis=(1, 2)) & has_ends)}
    if fit.ratios is not None and problem.grid_u is None:
        field = field_over_a_band(geometry, fit.ratios)
    flags = {"edge": np.asarray((np.abs(fit.u[..., None] - field) < _AT_THE_EDGE).any(axis=(1, 2)))}
    if fit.ratios is not None:
        return flags
    std = np.zeros(fit.u.shape) if fit.std_u is None else np.nan_to_num(fit.std_u, posinf=1)
    ambiguous = geometry.field[1] < 1
    nearly_visible = np.abs(geometry.alias(fit.u)) < 1 + np.clip(4 * std, _ALIAS_MARGIN, 0.3)
    flags["ambiguous"] = np.full(len(fit.u), ambiguous)
    flags["alias"] = np.asarray(nearly_visible.any(axis=1) & (not ambiguous))
    return flags


def positions_tell_sides(geometry: Geometry) -> bool:
    """Whether the subarrays have a mirror that the whole array has not."""
    return geometry.mirror is not geometry.face


def paired(geometry: Geometry, waves: Array, units: Array, leader: Array) -> tuple[Array, Array]:
    """Pairs the sources of N rival solutions with those of each one's leader.

    Args:
        geometry: The array.
        waves: (N, L, K or 1, M̄), each source's plane wave within the subarrays.
        units: (N, L, 3), towards the sources.
        leader: (N,), the solution that each is compared with.

    Returns:
        The order (N, L) that puts a solution's sources beside its leader's, and which of them (N, L) are then a mirror
        image or an alias of their partners.
    """
    products = np.einsum("nikm,njkm->nijk", waves[leader].conj(), waves)
    alike = _are_alike(geometry, np.abs(products) ** 2)
    distance = np.linalg.norm(units[leader, :, None] - units[:, None], axis=-1)
    order = np.array([optimize.linear_sum_assignment(one)[1] for one in distance**2 / 4 - alike])
    return order, np.take_along_axis(alike & (distance > _ELSEWHERE), order[..., None], 2)[..., 0]


def _are_alike(geometry: Geometry, beams: Array) -> Array:
    """Whether two directions give the same data, from the squared products (..., K or 1) of their plane waves."""
    return (beams / geometry.counts).sum(axis=-1) / geometry.counts.sum() > _TWIN


def _in_every_bin(geometry: Geometry, ratios: Array, own: tuple[Array, Array], others: tuple[Array, Array]) -> Array:
    """Which aliases (B, L, A) a wide band leaves standing."""
    shifts = stacked(geometry.chart.unit(*others)) - stacked(geometry.chart.unit(*own))[:, :, None]
    paths = np.einsum("blai,kmi->blakm", np.nan_to_num(shifts), geometry.offsets)
    beams = [
        np.abs((phasor(2 * np.pi * ratio * paths) * geometry.mask).sum(axis=-1)) ** 2
        for ratio in ratios[:: len(ratios) // 32 + 1]
    ]
    return _are_alike(geometry, np.mean(beams, axis=0))


def _line_aliases(geometry: Geometry, u: Array, tilt: Array) -> tuple[Array, Array]:
    steps = np.arange(1, min(int(2 / geometry.period), _MOST_ALIASES) + 1) * geometry.period
    aliases = u[..., None] + np.stack([-steps, steps], axis=1).ravel()
    return np.where(np.abs(aliases) <= 1, aliases, np.nan), tilt[..., None] + 0 * aliases


def _round_aliases(problem: Problem, fit: Fit, u: Array, tilt: Array) -> tuple[Array, Array]:
    """Further peaks of each source's own beam that are as high as its main one."""
    geometry, raised = problem.geometry, fit.raised is not None and bool(fit.raised.any())
    if not u.size:
        return np.zeros((*u.shape, 0)), np.zeros((*u.shape, 0))
    waves = geometry.responses(u.reshape(-1, 1), tilt.reshape(-1, 1))

    def beam(at: Array, up: Array | None) -> Array:
        return summed_power(waves, geometry, at, up) / (waves.shape[2] * geometry.counts.sum())

    at, up = Search(replace(problem, grid_u=None), raised).peaks(beam, _MOST_ALIASES, rounds=2)
    own = geometry.seen(u.reshape(-1, 1), tilt.reshape(-1, 1))
    other = np.linalg.norm(geometry.seen(at, up) - own, axis=-1) * geometry.length > 0.5
    at = np.where(other & (beam(at, up) > _TWIN), at, np.nan)
    return at.reshape(*u.shape, -1), (0 * at if up is None else up).reshape(*u.shape, -1)


def notes_of(fit: Fit, geometry: Geometry) -> tuple[str, ...]:
    """How to read the angles, and what the array leaves open."""
    if not (found := np.isfinite(fit.u)).any():
        return ()
    raised = fit.raised is not None and bool(fit.raised.any())
    open_ = geometry.face is not None and (fit.settled is None or not fit.settled[found].all())
    if geometry.straight:
        side = "The array cannot tell front from back: each source may as well stand behind it, at 180° less its angle."
        level = "A source above or below the array reads as a smaller angle."
        return (side,) * open_ + (level,) * (not raised)
    compass = "Bearings run from +y towards +x, as on a compass with x east and y north."
    if geometry.paced:
        return compass, "A speed is that across the array. A wave that comes up or down at an angle seems faster."
    if geometry.face is not None and geometry.face[2] >= shapes.ALIGNED:
        side, open_ = (
            "A flat array cannot tell above from below, so the sources are given as above it.",
            open_ and raised,
        )
    else:
        side = "A flat array cannot tell its two sides apart, so the sources are given as in front of it, or above."
    return (compass, *(side,) * open_, *("The sources were taken as level with the array.",) * (not raised))
