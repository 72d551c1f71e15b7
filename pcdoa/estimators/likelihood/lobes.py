"""Scans over the whole aperture, whose lobes are λ/D wide."""

from collections.abc import Iterator

import numpy as np

from pcdoa.estimators.common.peaks import interpolated, peak_indices
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor, scan_steering

_FEWEST_POINTS = 4  # on either side, so that a peak can be interpolated
_MOST_POINTS = 2048  # on either side, to bound the work
_CHUNK = 50_000  # values at a time, to stay in the processor's cache
_ENDFIRE = 0.01  # cos²θ, under which a curvature no longer shows


def scans(model: Model, trial: Array, reach: Array, per_lobe: int = 3) -> Iterator[tuple[Array, Array]]:
    """Groups of rows that can share a scan.

    Parameters
    ----------
    trial : (N,)
        Of each row.
    reach : (N,)
        How far each row's scan must go to either side, in u.
    per_lobe
        The points in one lobe of the whole array.

    Yields
    ------
    rows
        Their indices.
    offsets : (G,)
        An even grid in u, about zero.
    """
    K = model.Y.shape[1]
    # Both are rounded up, so that most rows share one scan, whatever else is in the batch.
    apertures = 2 ** (np.ceil(2 * np.log2(np.maximum(model.aperture[trial], 1))) / 2)
    needed = np.maximum(reach * apertures * per_lobe, _FEWEST_POINTS)
    half_lengths = np.minimum(2 ** np.ceil(np.log2(needed)), _MOST_POINTS)
    for aperture, points in sorted(set(zip(apertures.tolist(), half_lengths.tolist(), strict=True))):
        rows = np.flatnonzero((apertures == aperture) & (half_lengths == points))
        size = max(int(_CHUNK / (K * points)), 1)
        for start in range(0, len(rows), size):
            yield rows[start : start + size], np.arange(-points, points + 1) / (aperture * per_lobe)


def between_subarrays(model: Model, trial: Array, u: Array, tilt: Array, offsets: Array) -> Array:
    """(N, K, G): how the phases at the subarrays turn as a wave from (N,) moves in u by the offsets, (G,) or (N, G)."""
    if model.geometry.collinear and offsets.ndim == 1:  # the same from any direction
        trials, which = np.unique(trial, return_inverse=True)
        return scan_steering(model.places[trials, :, 0], offsets)[which]
    return phasor(2 * np.pi * model.places[trial] @ _shifts(model, u, tilt, offsets))


def within_subarrays(model: Model, u: Array, tilt: Array, offsets: Array) -> Array:
    """(..., K or 1, M̄, G): the same at the sensors of each."""
    if model.geometry.straight:
        return model.geometry.responses(offsets)
    return phasor(2 * np.pi * model.geometry.offsets @ _shifts(model, u, tilt, offsets)[:, None])


def _shifts(model: Model, u: Array, tilt: Array, offsets: Array) -> Array:
    """(N, 3, G): how the unit vectors towards sources (N,) change as they move in u by the offsets."""
    chart = model.geometry.chart
    start = stacked(chart.unit(u[:, None], tilt[:, None]))
    end = stacked(chart.unit(u[:, None] + offsets, tilt[:, None]))
    return (end - start).mT


def as_bent(model: Model, curvature: Array, u: Array, moved: Array) -> Array:
    """The curvature with which a source that has ``moved`` from u bends the phases along a line as before."""
    if not model.geometry.straight:
        return curvature
    return curvature * np.maximum(1 - u**2, _ENDFIRE) / np.maximum(1 - moved**2, _ENDFIRE)


def highest(score: Array, offsets: Array, count: int) -> tuple[Array, Array]:
    """The highest peaks (N, count) of scores (N, G) over even offsets, interpolated, and their heights or −inf."""
    height, shift = interpolated(score)
    peaks, found = peak_indices(height, count)
    at = offsets[peaks + 1] + np.take_along_axis(shift, peaks, 1) * (offsets[1] - offsets[0])
    return at, np.where(found, np.take_along_axis(height, peaks, 1), -np.inf)
