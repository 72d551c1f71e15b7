"""Where a further source would explain most of what a local fit leaves."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, best_descended
from pcdoa.estimators.wideband.wavefield import Wavefield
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


def grid_of(model: WideModel, raised: bool) -> Wavefield:
    """Far sources in all the directions that are searched."""
    search = model.search(raised)
    allowed = np.isfinite(search.values(lambda u, _: np.zeros((1, len(u))))[0])
    return replace(Wavefield.far(*search.grid), raised=raised).take(allowed)


def scanned(fit: Projection, candidates: Wavefield) -> Array:
    """(F, G): what each of G candidates would gain in each bin, in log-likelihood for each degree of freedom.

    That is minus the logarithm of the share of the bin's residual that it would leave, beside the fit's own sources.
    """
    model = fit.model
    L = fit.field.count
    residual = np.asarray(np.linalg.qr(fit.residual.conj().mT, mode="r")) / np.sqrt(fit.energy)[:, None, None, None]
    residual = residual.astype(np.complex64)
    basis = fit.basis.conj().mT.astype(np.complex64)
    candidates = fit.field.receiving(candidates)
    size = max(_CHUNK // fit.residual[..., 0].size, 1)
    shares = []
    for start in range(0, candidates.count, size):
        waves = model.whitened(model.waves(candidates.take(slice(start, start + size)), np.float32))
        new_part = (1 + _SAME_WAVE) * _squared_norms(waves) - (_squared_norms(basis @ waves) if L else 0)
        shares.append((_squared_norms(residual @ waves) / new_part).sum(axis=1))
    return -np.log1p(-np.minimum(np.concatenate(shares, axis=1), 1 - 1e-6), dtype=float)


def _squared_norms(columns: Array) -> Array:
    """(..., G), for complex columns (..., M, G)."""
    parts = np.ascontiguousarray(columns).view(np.float32)
    squares = np.einsum("...ij,...ij->...j", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def with_another(fit: Projection, grid: Wavefield) -> tuple[Projection, Array]:
    """The fit with a further source from a ``grid``, and what a usual direction gains in each bin (F,).

    That source is as near as the first, unless it is the first and stands out better when it is focused.
    """
    model = fit.model
    field = fit.field
    scans = {focus: scanned(fit, replace(grid, curvature=grid.curvature + focus)) for focus in _focuses(fit)}
    focus = max(scans, key=lambda one: (fit.dof @ scans[one]).max())
    curved = model.may_be_near and (bool(focus) or field.curved)
    grid = replace(grid, curvature=grid.curvature + focus, curved=curved)

    heights = fit.dof @ scans[focus]
    seen = model.geometry.seen(grid.u, grid.tilt)
    starts = []
    for _ in range(_PEAKS if field.count > 1 else 1):
        peak = int(heights.argmax())
        starts.append(field.joined(grid.take([peak])))
        heights[np.linalg.norm(seen - seen[peak], axis=-1) * model.length < _PEAK_WIDTH] = 0
    return best_descended(model, starts), np.median(scans[focus], axis=1)


def _focuses(fit: Projection) -> list[float]:
    """The curvatures to scan at. For a first source they step by a quarter of a cycle at the array's ends."""
    model = fit.model
    length = model.geometry.length * model.top
    if fit.field.count:
        return [float(fit.field.curvature[0])]
    if not model.may_be_near or length < _FOCUSING_LENGTH:
        return [0.0]
    return np.linspace(0, _NEAREST / model.aperture, int(min(length / 2, _MOST_FOCUSES)) + 1).tolist()
