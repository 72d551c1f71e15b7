"""The search for a spectrum's peaks: across a line's field, round the compass, or over the sky."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcdoa.estimators.common.peaks import Objective, grid_peaks, refine_peaks, sharp_peaks
from pcdoa.estimators.contract import WIDEST_SKY, Problem
from pcdoa.model import shapes
from pcdoa.model.charts import COMPASS, stacked, wrapped
from pcdoa.model.checks import Array

Directions = tuple[Array, Array | None]  # u, and the tilt unless they are level
Spectrum = Callable[[Array, Array | None], Array]  # maps directions (G,) or (B, G) to values (B, G)

_SKY_PER_BEAM, _CHUNK = 4, 2048  # grid points
_STENCIL, _SHRINK = np.arange(-2, 3) / 2, 2.5
_WINDOW = np.arange(-12, 13) / 8  # steps of the grid, within which a sharp peak may hide another
_SAME_PEAK = 0.05  # steps


@dataclass(frozen=True)
class Search:
    """Over level or ``raised`` directions, for the subarrays' own beams or for those of a whole ``aperture``.

    Where those have a mirror image, it keeps to the preferred side. The frequency is ``ratio`` times the geometry's.
    """

    problem: Problem
    raised: bool = False
    per_beam: int = 8
    aperture: float | None = None
    ratio: float = 1.0

    @cached_property
    def grid(self) -> Directions:
        if self.raised:
            return self.problem.geometry.chart.of(self._sky.reshape(-1, 3))
        grid = self.problem.grid(self._length, self.per_beam)
        if self._round and self._mirror is not None and abs(self._mirror[2]) < 1 - shapes.ALIGNED:
            return grid[np.abs(grid) <= np.pi / 2 + grid[1] - grid[0]] + np.arctan2(*self._mirror[:2]), None
        return grid, None

    def values(self, spectrum: Spectrum) -> Array:
        """(B, G), over the ``grid``."""
        u, tilt = self.grid
        if tilt is None:
            return spectrum(u, None)
        parts = [spectrum(u[at : at + _CHUNK], tilt[at : at + _CHUNK]) for at in range(0, len(u), _CHUNK)]
        return self._within(np.concatenate(parts, axis=-1), u)

    def peaks(self, spectrum: Spectrum, count: int, rounds: int = 4) -> Directions:
        """The highest (B, count), after so many ``rounds`` of refinement. NaN where there are too few."""
        if self.raised:
            return self._distinct(
                spectrum, self._on_the_grid(spectrum, count + (count > 1)), self._step, count, 3 * rounds
            )
        objective, shift = self._level(spectrum)
        grid = self.grid[0]
        return refine_peaks(objective, grid_peaks(objective(grid), grid, count), grid, rounds=rounds) + shift, None

    def sharp_peaks(self, spectrum: Spectrum, count: int, levels: int = 3) -> Directions:
        """The same where peaks may be far closer than the grid's step."""
        if not self.raised:
            objective, shift = self._level(spectrum)
            return sharp_peaks(objective, self.grid[0], count, levels) + shift, None
        windows = _around(self._on_the_grid(spectrum, count), _WINDOW * self._step)
        heights = _summits(self._at(spectrum, windows), np.inf)
        B, step = len(heights), self._step * (_WINDOW[1] - _WINDOW[0])
        found = _highest(heights.reshape(B, -1), windows.reshape(B, -1, 3), count**2 + count)
        return self._distinct(spectrum, np.concatenate([found, windows[:, :, 12, 12]], axis=1), step, count, 4 * levels)

    @property
    def _mirror(self) -> Array | None:
        return self.problem.geometry.face if self.aperture is None else self.problem.geometry.mirror

    @property
    def _round(self) -> bool:
        return not self.problem.geometry.straight and self.problem.grid_u is None

    def _level(self, spectrum: Spectrum) -> tuple[Objective, Array | float]:
        """A full circle is cut open where each trial's spectrum is lowest, so that no peak lies on the cut."""
        grid = self.grid[0]
        if not self._round or np.ptp(grid) < 6:
            return lambda u: spectrum(u, None), 0.0
        shift = grid[spectrum(grid, None).argmin(axis=1), None] + np.pi
        return lambda u: spectrum(u + shift, None), shift

    @property
    def _length(self) -> float:
        return (self.aperture or self.problem.geometry.length) * self.ratio

    @property
    def _step(self) -> float:
        length = max(self._length, 1)
        return 1 / min(_SKY_PER_BEAM * length, max(2 * WIDEST_SKY, 2 * length))

    @cached_property
    def _sky(self) -> Array:
        """Unit vectors by latitude and longitude, about a pole on the preferred side."""
        rows, whole = int(np.ceil(np.pi / 2 / self._step)), self._mirror is None
        latitudes = (np.arange(-rows * whole, rows) + 0.5) * np.pi / 2 / rows
        unit = stacked(COMPASS.unit(np.arange(4 * rows) * np.pi / 2 / rows, latitudes[:, None]))
        pole = shapes.UP if self._mirror is None else self._mirror
        return unit @ np.array([*_tangents(pole), pole])

    def _within(self, values: Array, u: Array) -> Array:
        if self.problem.grid_u is None and not self.problem.geometry.straight:
            return values
        low, high = self.problem.field
        return np.where(np.abs(wrapped(u - (low + high) / 2)) <= (high - low) / 2 + self._step / 2, values, -np.inf)

    def _at(self, spectrum: Spectrum, unit: Array) -> Array:
        """For unit vectors (B, ..., 3), of which some may be NaN."""
        u, tilt = self.problem.geometry.chart.of(np.nan_to_num(unit.reshape(len(unit), -1, 3), nan=1))
        return np.where(np.isnan(unit[..., 0]), -np.inf, self._within(spectrum(u, tilt), u).reshape(unit.shape[:-1]))

    def _on_the_grid(self, spectrum: Spectrum, count: int) -> Array:
        values = self.values(spectrum).reshape(-1, *self._sky.shape[:2])
        heights = _summits(np.concatenate([values[..., -1:], values, values[..., :1]], axis=-1), -np.inf)[..., 1:-1]
        return _highest(heights.reshape(len(values), -1), self._sky.reshape(1, -1, 3), count)

    def _distinct(self, spectrum: Spectrum, unit: Array, step: float, count: int, rounds: int) -> Directions:
        """Climbs from unit vectors (B, N, 3) by a shrinking stencil, and keeps the highest peaks that differ."""
        geometry = self.problem.geometry
        for turn in range(rounds):
            points = _around(unit, _STENCIL * step / _SHRINK**turn).reshape(*unit.shape[:2], -1, 3)
            values = self._at(spectrum, points)
            unit = np.take_along_axis(points, values.argmax(axis=-1)[..., None, None], 2)[:, :, 0]
        heights, seen = values.max(axis=-1), unit
        if self._mirror is not None:
            seen = unit - (unit @ self._mirror)[..., None] * self._mirror
            unit = seen + np.abs(unit @ self._mirror)[..., None] * self._mirror
        same = (
            np.linalg.norm(seen[:, :, None] - seen[:, None], axis=-1) < _SAME_PEAK * step + 2 * step / _SHRINK**rounds
        )
        rank = np.argsort(np.argsort(-heights, axis=1), axis=1)
        repeated = (same & (rank[:, None] < rank[:, :, None])).any(axis=-1)
        return geometry.chart.of(_highest(np.where(repeated, -np.inf, heights), unit, count))


def cuts(spectrum: Spectrum, tilt: Array | None) -> Callable[[Array], Array]:
    """A ``Fit``'s spectrum: one curve for level sources, or one at the tilt (B, L) of each."""
    if tilt is None:
        return lambda at: spectrum(at, None)[:, None]
    return lambda at: np.stack([spectrum(*np.broadcast_arrays(at, one[:, None])) for one in np.nan_to_num(tilt.T)], 1)


def _tangents(unit: Array) -> tuple[Array, Array]:
    """The first is level, unless the vector points straight up."""
    first = np.cross(unit, np.where(np.abs(unit[..., 2:]) < 1 - 1e-9, shapes.UP, [0, -1, 0]))
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return first, np.cross(unit, first)


def _around(unit: Array, offsets: Array) -> Array:
    """(..., n, n, 3): a square of directions about each."""
    first, second = (one[..., None, None, :] for one in _tangents(unit))
    points = unit[..., None, None, :] + offsets[:, None, None] * first + offsets[:, None] * second
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def _summits(values: Array, border: float) -> Array:
    """The values that top their neighbours in the last two axes, and −inf for the rest."""
    padded, (rows, columns) = (
        np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, constant_values=border),
        values.shape[-2:],
    )
    shifted = [padded[..., i : i + rows, j : j + columns] for i, j in np.ndindex(3, 3)]
    return np.where((values > np.max(shifted[:4], axis=0)) & (values >= np.max(shifted[5:], axis=0)), values, -np.inf)


def _highest(heights: Array, unit: Array, count: int) -> Array:
    best = np.argsort(-heights, axis=1, kind="stable")[:, :count, None]
    return np.where(
        np.take_along_axis(heights[..., None], best, 1) > -np.inf, np.take_along_axis(unit, best, 1), np.nan
    )
