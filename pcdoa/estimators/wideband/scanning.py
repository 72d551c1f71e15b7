"""Where a further source would explain most of what a local fit leaves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, best_descended
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model import places, shapes
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array

# Values at a time, so that the work stays in the cache.
_CHUNK = 300_000
# Of a wave's squared norm: what it must add to the span of the others.
_SAME_WAVE = 1e-3
# That are tried in a crowd, where the other sources are still off, and so are the heights.
_PEAKS = 3
# Of a subarray's beam: directions within it belong to one peak.
_PEAK_WIDTH = 0.5
# Wavelengths. Over a shorter subarray a wavefront is too flat to mislead the first start.
_FOCUSING_LENGTH = 4
# The curvature, times the aperture, of the nearest source that is sought.
_NEAREST = 1.2
_MOST_FOCUSES = 12
# The grid of places among spread subarrays: its points in a beam, and the least and the most of its step in radians.
_PLACES_A_BEAM = 4
_PLACE_STEPS = 0.035, 0.15
# Of the array's radius: the height of the grid's further layers.
_HEIGHT = 0.4
# Radians, as the subarrays see them: places within it belong to one peak.
_WIDEST_PLACE = 0.3


def grid_of(model: WideModel, raised: bool) -> Wavefield:
    """Far sources in all the directions that are searched."""
    search = model.search(raised)
    allowed = np.isfinite(search.values(lambda u, _: np.zeros((1, len(u))))[0])
    return replace(Wavefield.far(*search.grid), raised=raised).take(allowed)


def scanned(fit: Projection, candidates: Wavefield) -> Array:
    """(F, G): what each of G candidates would gain in each bin, in log-likelihood for each degree of freedom.

    That is minus the logarithm of the share of the bin's residual that it would leave, beside the fit's own sources.
    """
    shares = np.concatenate([each.sum(axis=1) for each in shares_explained(fit, candidates)], axis=1)
    return -np.log1p(-np.minimum(shares, 1 - 1e-6), dtype=float)


def shares_explained(fit: Projection, candidates: Wavefield) -> Iterator[Array]:
    """(F, K, some): the share of each bin's residual that a candidate would explain in each subarray, in chunks."""
    model = fit.model
    L = fit.field.count
    residual = np.asarray(np.linalg.qr(fit.residual.conj().mT, mode="r")) / np.sqrt(fit.energy)[:, None, None, None]
    residual = residual.astype(np.complex64)
    basis = fit.basis.conj().mT.astype(np.complex64)
    candidates = fit.field.receiving(candidates)
    size = max(_CHUNK // fit.residual[..., 0].size, 1)
    for start in range(0, candidates.count, size):
        waves = model.whitened(model.waves(candidates.take(slice(start, start + size)), np.float32))
        new_part = (1 + _SAME_WAVE) * _squared_norms(waves) - (_squared_norms(basis @ waves) if L else 0)
        yield _squared_norms(residual @ waves) / new_part


def _squared_norms(columns: Array) -> Array:
    """(..., G), for complex columns (..., M, G)."""
    parts = np.ascontiguousarray(columns).view(np.float32)
    squares = np.einsum("...ij,...ij->...j", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def with_another(fit: Projection, grid: Wavefield) -> tuple[Projection, Array]:
    """The fit with a further source from a ``grid`` or from among the subarrays; and a usual direction's gain (F,)."""
    peaks, usual_gain = peaks_of(fit, grid, _PEAKS if fit.field.count > 1 else 1)
    return best_descended(fit.model, [fit.field.joined(peak) for peak in peaks]), usual_gain


def peaks_of(fit: Projection, grid: Wavefield, count: int) -> tuple[list[Wavefield], Array]:
    """The best places for a further source, each as a wavefield; and what a usual direction gains in each bin (F,).

    At one array that source is as near as the first, unless it is the first and stands out better when it is focused.
    """
    model = fit.model
    scans = {focus: scanned(fit, replace(grid, curvature=grid.curvature + focus)) for focus in _focuses(fit)}
    focus = max(scans, key=lambda one: (fit.dof @ scans[one]).max())
    candidates = replace(grid, curvature=grid.curvature + focus)
    heights = fit.dof @ scans[focus]
    if model.seeks_places:
        near = _among_the_subarrays(model, grid.raised)
        candidates = candidates.joined(near)
        heights = np.r_[heights, fit.dof @ scanned(fit, near)]
    peaks = []
    for _ in range(count):
        peak = candidates.take([int(heights.argmax())])
        peaks.append(replace(peak, curved=model.may_be_near and (bool(peak.curvature[0]) or fit.field.curved)))
        heights[model.beams_apart(candidates, peak)[:, 0] < _peak_width(model, peak)] = 0
    return peaks, np.median(scans[focus], axis=1)


def _peak_width(model: WideModel, peak: Wavefield) -> float:
    """In beams. Several subarrays together part places that lie well within the beam of a small one."""
    return (
        min(_PEAK_WIDTH, _WIDEST_PLACE * model.length) if model.seeks_places and peak.curvature.any() else _PEAK_WIDTH
    )


def _among_the_subarrays(model: WideModel, raised: bool) -> Wavefield:
    """Places on circles about the array's middle, out to where all the subarrays see a source within a beam."""
    beam = 1 / max(model.geometry.length * model.top, 1)
    step = np.clip(beam / _PLACES_A_BEAM, *_PLACE_STEPS)
    # They are even in the chart of ``model.places``, in which a source at infinity is a quarter of a turn out.
    angles = np.arange(step / 2, np.pi / 2 - max(beam / _PLACES_A_BEAM, step), step)
    circles = [shapes.ring(int(np.ceil(2 * np.pi * np.sin(angle) / step)), np.tan(angle)) for angle in angles]
    level = np.pad(np.concatenate(circles), ((0, 0), (0, 1)))
    chart = model.geometry.chart
    if model.geometry.collinear:
        level = level[level[:, 1] > 0]
    heights = [0.0] if chart.paced or not raised else [0.0, _HEIGHT] if chart.flat else [0.0, _HEIGHT, -_HEIGHT]
    points = np.concatenate([level + height * shapes.UP for height in heights])
    near = Wavefield(*places.coordinates_of(chart, model.radius * points, model.radius), raised)
    if chart.paced:
        tilts = np.arange(0, 1, min(beam / 2, _WIDEST_PLACE))
        near = replace(near.take(np.tile(np.arange(near.count), len(tilts))), tilt=tilts.repeat(near.count))
    if model.problem.grid_u is None:
        return near
    low, high = model.problem.field
    return near.take(np.abs(wrapped(near.u - (low + high) / 2)) <= (high - low) / 2)


def _focuses(fit: Projection) -> list[float]:
    """The curvatures to scan at. For a first source they step by a quarter of a cycle at the array's ends."""
    model = fit.model
    length = model.geometry.length * model.top
    if model.seeks_places:
        return [0.0]
    if fit.field.count:
        return [float(fit.field.curvature[0])]
    if not model.may_be_near or length < _FOCUSING_LENGTH:
        return [0.0]
    return np.linspace(0, _NEAREST / model.aperture, int(min(length / 2, _MOST_FOCUSES)) + 1).tolist()
