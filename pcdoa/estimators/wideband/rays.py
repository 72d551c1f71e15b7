"""Each subarray's own bearings, and the places at which they cross. Bearings are in radians, from +y towards +x."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.scanning import shares_explained
from pcdoa.estimators.wideband.wavefield import ASIDE, FLATTENING, Nuisance, Wavefield
from pcdoa.model import places, shapes
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array

ASTRAY = np.radians(10)  # a bearing that misses a place by less may only be bent, by a heading or by the room
SIGMAS = 5  # by which it must miss too, both of its noise and of the other bearings
# Of the turns that are tried, in each beam at the top of the band; and the fewest round the compass.
_TURNS_A_BEAM = 8
_FEWEST_TURNS = 72
# Of a peak's height, for each radian that it lies off. So of two mirror images the nearer one is taken.
_NEARER = 0.02
_ANY_RISE = 0.3  # the spread of the flattening that stands for a subarray's own elevation
_PACES = np.geomspace(1, 0.05, 9)
_STEPS = 6
_MOST_CROSSED = 8  # subarrays whose rays give the crossings. All of them judge those.
_SHARP = np.radians(0.5)  # a miss that counts as none
_FIRST_CHOICES = 6  # of a crossing for the first source, from each of which a pairing is completed


class Rays(NamedTuple):
    """K subarrays' own ``bearings`` to one source, and the log-likelihood that each ``gains`` by its own."""

    bearings: Array
    gains: Array


def rays_of(fit: Projection, source: int, reach: Array | float = np.pi) -> Rays:
    """Each subarray's highest peak within its ``reach`` (K,) of a source, beside the other sources of a local fit."""
    field = fit.field
    field = field.with_values({ASIDE: field.nuisances.get(ASIDE, np.zeros((fit.model.subarrays, field.count)))})
    others = Projection(fit.model, field.take(np.delete(np.arange(field.count), source)))
    turns, gains, unturned = _best_turns(others, field.take([source]), reach)
    in_noise = np.sum(others.dof) / np.sum(others.dof * fit.energy / others.energy)
    return Rays(wrapped(bearings_to(fit.model, field)[:, source] + turns), (gains - unturned) * in_noise)


def heard_bearings(fit: Projection, source: int) -> Array:
    """(K,): the bearings of those ``Rays``, or NaN where a subarray has no peak of its own for the source.

    Only one that was outvoted looks round the compass. Where two sources stand in line with any other, its spare
    bearing would go to whatever the fit has left over.
    """
    outvoted = np.broadcast_to(fit.field.outvoted[:, source], fit.model.subarrays)
    bearings, _ = rays_of(fit, source, np.where(outvoted, np.pi, 3 * ASTRAY))
    misses = np.abs(wrapped(bearings - bearings_to(fit.model, fit.field)[:, source]))
    return np.where(outvoted | (misses < 2 * ASTRAY), bearings, np.nan)


def gain_by_chance(model: WideModel) -> float:
    """The most log-likelihood that a subarray gains from noise by a free bearing.

    That is much where two sources stand in line with it, and one of its bearings is spare.
    """
    return float(SIGMAS**2 / 2 + SIGMAS * np.sqrt(model.bins.counts.sum()))


def bearings_to(model: WideModel, field: Wavefield) -> Array:
    """(K or 1, L): from the subarrays to the sources' places."""
    x, y, _ = np.moveaxis(model.towards(field), -1, 0)
    return np.arctan2(x, y)


def own_bearings(model: WideModel, count: int) -> Projection:
    """A local fit of so many sources, in which every subarray has bearings of its own. They are its ``ASIDE``."""
    K = model.subarrays
    # Where the speed is left open, a few are tried, and the flattening takes each the rest of the way.
    paces = _PACES if model.geometry.paced else _PACES[:1]
    spreads: dict[Nuisance, Array | float] = {ASIDE: np.full((K, 1), np.pi), FLATTENING: _ANY_RISE}
    aheads = [model.with_spreads(Wavefield.far(np.zeros(1), np.full(1, 1 - pace)), spreads) for pace in paces]
    fit = Projection(model, aheads[0].take(slice(0)))
    for _ in range(max(count, 1)):
        peaks = [_best_turns(fit, ahead) for ahead in aheads]
        best = int(np.argmax([peak.gains.sum() for peak in peaks]))
        added = aheads[best].with_values({ASIDE: peaks[best].turns[:, None]})
        fit = descended(model, fit.field.joined(added), steps=_STEPS)
    return fit


class _Peaks(NamedTuple):
    """Each of K subarrays' best ``turns``, the log-likelihood that a source ``gains`` there, and that ``unturned``."""

    turns: Array
    gains: Array
    unturned: Array


def _best_turns(others: Projection, source: Wavefield, reach: Array | float = np.pi) -> _Peaks:
    """How far aside of a further ``source`` each subarray hears it best, within its ``reach`` (K,)."""
    model = others.model
    count = max(int(2 * np.pi * _TURNS_A_BEAM * model.geometry.length * model.top), _FEWEST_TURNS)
    turns = wrapped(2 * np.pi * np.arange(count) / count)
    turned = source.take([0] * count).with_values({ASIDE: np.tile(turns, (model.subarrays, 1))})
    gains = np.concatenate([np.tensordot(others.dof, each, 1) for each in shares_explained(others, turned)], axis=1)
    heights = gains * (1 - _NEARER * np.abs(turns))
    peaks = np.where(np.abs(turns) <= np.reshape(reach, (-1, 1)), heights, -np.inf).argmax(axis=1)
    before, top, after = (gains[np.arange(len(gains)), (peaks + side) % count] for side in (-1, 0, 1))
    return _Peaks(turns[peaks] + turns[1] * between_samples(before, top, after), top, gains[:, 0])


def between_samples(before: Array, top: Array, after: Array) -> Array:
    """Where the parabola through three neighbouring samples has its peak, in steps from the middle one."""
    bend = np.maximum(4 * top - 2 * (before + after), np.finfo(top.dtype).tiny)
    return np.clip(after - before, -bend, bend) / bend


class Crossings(NamedTuple):
    """C ``points`` (C, 3) at which two rays cross, and by how much each of the (K, L) rays ``misses`` them (C, K, L).

    A point is (x, y, 1) times any factor, which is 0 where the rays are parallel.
    """

    points: Array
    misses: Array

    @classmethod
    def of(cls, model: WideModel, bearings: Array) -> "Crossings":
        """For the subarrays' own bearings (K, L). That of a straight subarray stands for its mirror image too."""
        centres = model.centres[:, :2]
        both = _with_mirror_images(model, bearings)
        ahead = np.stack([np.sin(both), np.cos(both), 0 * both], axis=-1).reshape(len(centres), -1, 3)
        lines = np.cross(np.c_[centres, np.ones(len(centres))][:, None], ahead)
        crossed = np.unique(np.linspace(0, len(centres) - 1, _MOST_CROSSED).round().astype(int))
        first, second = np.transpose(list(combinations(crossed, 2)))
        points = np.cross(lines[first, :, None], lines[second, None])
        from_first = points[..., :2] - points[..., 2:] * centres[first, None, None]
        points = (points * np.sign(np.vecdot(from_first, ahead[first, :, None, :2]))[..., None]).reshape(-1, 3)
        x, y = np.moveaxis(points[:, None, :2] - points[:, None, 2:] * centres, -1, 0)
        misses = wrapped(both - np.arctan2(x, y)[..., None, None])
        return cls(points, np.take_along_axis(misses, np.abs(misses).argmin(axis=-1)[..., None], -1)[..., 0])

    def sources(self, model: WideModel, chosen: list[int]) -> Wavefield:
        """Level ones at some of the points."""
        points = self.points[chosen]
        u, tilt, _ = places.coordinates_of(model.geometry.chart, points * [1, 1, 0], model.radius)
        curvature = points[:, 2] / np.maximum(np.linalg.norm(points[:, :2], axis=1), 1e-300)
        return Wavefield(u, tilt, curvature, curved=True)

    def pairings(self) -> list[list[int]]:
        """Choices of L points that use up the rays, the best first.

        A ray may serve twice, at a price, as two sources can stand in line with a subarray.
        """
        _, K, L = self.misses.shape
        costs = np.log1p((np.minimum(np.abs(self.misses), ASTRAY) / _SHARP) ** 2)
        again = 0.6 * np.log1p((ASTRAY / _SHARP) ** 2)
        nearest = costs.argmin(axis=2)
        by_cost = np.argsort(costs.min(axis=2).sum(axis=1), kind="stable")
        different = np.sort(np.unique(nearest[by_cost], axis=0, return_index=True)[1])
        found = {}
        for point in by_cost[different[:_FIRST_CHOICES]].tolist():
            chosen: list[int] = []
            prices = np.zeros((K, L))
            total = 0.0
            while len(chosen) < L:
                priced = costs + prices
                totals = priced.min(axis=2).sum(axis=1)
                totals[chosen] = np.inf
                chosen.append(int(totals.argmin()) if chosen else point)
                total += totals[chosen[-1]]
                prices[np.arange(K), priced[chosen[-1]].argmin(axis=1)] = again
            found[frozenset(map(bytes, nearest[chosen]))] = total, chosen
        return [chosen for _, chosen in sorted(found.values())]


def _with_mirror_images(model: WideModel, bearings: Array) -> Array:
    """(K, L, 1 or 2): the bearings; and if a subarray is a line from above, its images in that, or the same again."""
    images = bearings.copy()
    for k in range(model.subarrays):
        offsets = model.geometry.offsets[min(k, len(model.geometry.offsets) - 1)] * [1, 1, 0]
        along = shapes.principal(offsets)
        if shapes.thin(offsets, np.cross(along, shapes.UP)[None]):
            images[k] = 2 * np.arctan2(*along[:2]) - bearings[k]
    return bearings[..., None] if np.array_equal(images, bearings) else np.stack([bearings, images], axis=-1)
