"""Scans over the whole aperture, whose lobes are λ/D wide."""

from collections.abc import Iterator

import numpy as np

from pcdoa.estimators.common.peaks import interpolated, peak_indices
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_MOST_POINTS = 2048  # on either side
_CHUNK = 50_000  # values at a time, to stay in the processor's cache
_ENDFIRE = 0.01  # cos²θ, under which a curvature no longer shows


def scans(model: Model, trial: Array, reach: Array, per_lobe: int = 3) -> Iterator[tuple[Array, Array]]:
    """Groups of rows, each with an even grid of offsets in u out to their ``reach`` (N,) on both sides."""
    # Both are rounded up, so that most rows share one scan, whatever else is in the batch.
    aperture = 2 ** (np.ceil(2 * np.log2(np.maximum(model.aperture[trial], 1))) / 2)
    half = np.minimum(2 ** np.ceil(np.log2(np.maximum(reach * aperture * per_lobe, 4))), _MOST_POINTS)
    for length, points in sorted(set(zip(aperture.tolist(), half.tolist(), strict=True))):
        same = np.flatnonzero((aperture == length) & (half == points))
        for rows in np.array_split(same, int(np.clip(len(same) * model.Y.shape[1] * points // _CHUNK, 1, len(same)))):
            yield rows, np.arange(-points, points + 1) / (length * per_lobe)


def between_subarrays(model: Model, trial: Array, offsets: Array) -> Array:
    """(N, K, G): how a wave's phases at the subarrays turn as it moves by the offsets."""
    trials, which = np.unique(trial, return_inverse=True)
    return Geometry.line([0], model.xi[trials]).between(offsets)[which]


def as_bent(curvature: Array, u: Array, moved: Array) -> Array:
    """The curvature with which a source that has ``moved`` from u bends the phases as before."""
    return curvature * np.maximum(1 - u**2, _ENDFIRE) / np.maximum(1 - moved**2, _ENDFIRE)


def highest(score: Array, offsets: Array, count: int) -> tuple[Array, Array]:
    """The highest peaks (N, count) of scores (N, G) over even offsets, interpolated, and their heights or −inf."""
    height, shift = interpolated(score)
    peaks, found = peak_indices(height, count)
    at = offsets[peaks + 1] + np.take_along_axis(shift, peaks, 1) * (offsets[1] - offsets[0])
    return at, np.where(found, np.take_along_axis(height, peaks, 1), -np.inf)
