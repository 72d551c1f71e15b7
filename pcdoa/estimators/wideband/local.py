"""The local fit: add a source at the peak of what is left, then refine all together. It needs no positions or clock."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.wideband.model import DELAY, Model, Sources
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.pruning import covariance_of, freed, pruned
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import MAX_SOURCES, Array

_SIGMAS, _MARGIN = 5, 10  # what a source must gain in log-likelihood: standard deviations of noise's gain, and more
_LEAKS, _CLOSE_LEAKS = 3, 12  # times what a bin's width could make of the others, and of a close one
_FAINT, _IN_STEP = 0.03, 0.6  # of another's power, as sensors that are off by 7° scatter; and a squared coherence
# In a room every direction gains something. A source's contrast is measured against the gain of white noise, and it
# takes these heights to be a trace, to be counted, and to be clear.
_LEAST_CONTRAST, _HEIGHTS = 0.13, (0.72, 0.95, 1.25)
_CLOSE, _APART = 0.25, 4  # of a subarray's beam; and standard deviations
_PEAKS = 3
_SCAN = 300_000  # values at a time
_FOCUSING_LENGTH = 4  # wavelengths; over a shorter array a wavefront is too flat to mislead the first start
_SAME_WAVE = 1e-3  # of a wave's squared norm: what it must add to the others'


class Standing(IntEnum):
    """Of the last source of a fit. It is counted from ``FAINT`` on."""

    ABSENT = 0
    ECHO = 1  # more than noise, but no more than any direction in a room
    TRACE = 2
    FAINT = 3
    CLEAR = 4


class Order(NamedTuple):
    fit: Projection
    standing: Standing


def gains(fit: Projection, at: Sources) -> Array:
    """(F, G): minus the logarithm of the share of each bin's residual that would be left by each further source."""
    model, size = fit.model, max(_SCAN // fit.rest[..., 0].size, 1)
    rest = np.asarray(np.linalg.qr(fit.rest.conj().mT, mode="r")) / np.sqrt(fit.energy)[:, None, None, None]
    both, L = np.concatenate([fit.basis.conj().mT, rest], axis=-2).astype(np.complex64), len(fit.at.u)
    shares = []
    for start in range(0, len(at.u), size):
        b = model.whitened(model.waves(at.take(slice(start, start + size)), np.float32))
        along = both @ b
        own = (1 + _SAME_WAVE) * _squared(b) - _squared(along[..., :L, :])
        shares.append((_squared(along[..., L:, :]) / own).sum(axis=1))
    return -np.log1p(-np.minimum(np.concatenate(shares, axis=1), 1 - 1e-6), dtype=float)


def _squared(columns: Array) -> Array:
    return np.einsum("...ij,...ij->...j", columns.real, columns.real) + np.einsum(
        "...ij,...ij->...j", columns.imag, columns.imag
    )


def _grid(model: Model, raised: bool) -> Sources:
    u, tilt = (search := model.search(raised)).grid
    kept = np.isfinite(search.values(lambda at, _: 0 * at[None])[0])
    return Sources(u, 0 * u if tilt is None else tilt, 0 * u, raised).take(kept)


def with_another(fit: Projection, raised: bool) -> tuple[Projection, Array]:
    """The fit with a further source, and the ``gains`` (F,) of a usual direction.

    That source is as near as the first, unless it is the first and stands out better when it is focused.
    """
    model, grid = fit.model, _grid(fit.model, raised)
    bends = _curvatures(model, fit.at) or [float(fit.at.curvature[:1].sum())]
    scans = {bend: gains(fit, grid._replace(curvature=grid.curvature + bend)) for bend in bends}
    bend = max(scans, key=lambda one: (fit.dof @ scans[one]).max())
    grid = grid._replace(curvature=grid.curvature + bend, curved=model.may_be_near and (bool(bend) or fit.at.curved))
    heights, seen, fits = fit.dof @ scans[bend], model.geometry.seen(grid.u, grid.tilt), []
    for _ in range(_PEAKS if len(fit.at.u) > 1 else 1):  # in a crowd the others are still off, and so are the heights
        peak = int(heights.argmax())
        fits.append(descended(model, fit.at.joined(grid.take([peak]))))
        heights[np.linalg.norm(seen - seen[peak], axis=-1) * model.geometry.length * model.middle < 2 * _CLOSE] = 0
    return min(fits, key=lambda one: one.cost), np.median(scans[bend], axis=1)


def _curvatures(model: Model, at: Sources) -> list[float]:
    """In steps of a quarter of a cycle at the array's ends, up to a source that is as near as the array is long."""
    aperture, top = model.aperture, model.bins.ratios.max()
    if len(at.u) or not model.may_be_near or model.geometry.length * top < _FOCUSING_LENGTH:
        return []
    return np.linspace(0, 1.2 / aperture, int(min(model.geometry.length * top / 2, 12)) + 1).tolist()


def in_the_best_noise(fit: Projection) -> Projection:
    """In a room or in the open: by the restricted likelihood, which allows for the signals that were fitted."""

    def cost(one: Projection) -> float:
        b = one.model.whitened(one.model.waves(one.at))
        volume = np.linalg.slogdet(b.conj().mT @ b + 1e-6 * np.eye(len(one.at.u)))[1].mean(axis=1) * one.rest.shape[1]
        return one.dof @ np.log(one.left) + one.model.bins.counts @ (one.model.whitener[1] + volume)

    other = Projection(replace(fit.model, room=not fit.model.room), fit.at)
    return fit if cost(fit) <= cost(other) else descended(other.model, other.at)


def orders_of(model: Model) -> Iterator[Order]:
    """With one source, and then with one more each time, as long as a subarray has sensors to spare."""
    fit, raised = Projection(model, Sources()), model.problem.elevations[-1] and not model.geometry.straight
    room = False
    for _ in range(min(model.X.shape[2] - 1, MAX_SOURCES)):
        after, usual = with_another(fit, raised)
        after = after if after.at.curved or not model.may_be_near else pruned(freed(after, tilt=False), tilt=False)
        if (fit := in_the_best_noise(after)).model.room != after.model.room:
            usual = np.median(gains(Projection(fit.model, after.at.take(slice(-1))), _grid(fit.model, raised)), axis=1)
        fewer = (
            descended(fit.model, fit.at.take(slice(-1)), steps=3)
            if len(fit.at.u) > 1
            else Projection(fit.model, Sources())
        )
        room |= fit.model.room
        noise = fewer.left * (1 - fit.dof / fewer.dof)  # what any further wave takes of it
        usual = np.maximum(usual, -np.log1p(-noise / fewer.energy))
        yield Order(fit, _standing(fit, fewer, np.log(fewer.energy / fit.energy) - usual, room))


def _standing(fit: Projection, fewer: Projection, contrast: Array, room: bool) -> Standing:
    """``contrast`` (F,) is what the last source gains in each bin, beyond what a usual direction does.

    With many sources too little is left to show a room, so it counts whether a fit with fewer showed a ``room``.
    """
    model, L, close = fit.model, len(fit.at.u), _close(fit).sum() > len(fit.at.u)
    if fit.dof @ contrast < _SIGMAS * np.sqrt(model.bins.counts.sum() * model.X.shape[1]) + _MARGIN:
        return Standing.ABSENT
    if L > 1 and model.mean((fewer.left - fit.left) / model.totals) < (_CLOSE_LEAKS if close else _LEAKS) * leak(fit):
        return Standing.ABSENT
    if L > 1 and (is_a_copy(fit, _FAINT) or _coincide(fit)):
        return Standing.TRACE
    chance = np.log(fewer.dof.sum() / fit.dof.sum())
    standing = Standing(1 + int(np.searchsorted(_HEIGHTS, model.mean(contrast) / max(chance, _LEAST_CONTRAST))))
    if model.room or (room and standing is Standing.ECHO):
        return standing
    return Standing.CLEAR if L == 1 or standing + (not room) >= Standing.CLEAR else Standing.FAINT


def leak(fit: Projection) -> float:
    """The share of a source that strays from its wave, since that changes across each bin."""
    paths = fit.model.geometry.offsets @ fit.model.units(fit.at).T
    delays = 0 if fit.at.links is None else fit.at.links[:, DELAY].var(axis=0)
    return float((2 * np.pi * fit.model.bins.step) ** 2 / 3 * ((paths**2).mean(axis=(0, 1)) + delays).max())


def is_a_copy(fit: Projection, share: float) -> bool:
    """Whether a source has another's signal, and under this ``share`` of its power or all but its direction.

    It is then an error of the array, or an echo.
    """
    model, gram = fit.model, np.abs(fit.signals @ fit.signals.conj().mT).sum(axis=1)
    size, power = np.einsum("fll->fl", gram) + 1e-300, model.bins.counts @ fit.powers
    weights = (model.bins.counts[:, None] * fit.unique_powers)[..., None] + 1e-300
    coherence = (weights * gram**2 / size[:, :, None] / size[:, None]).sum(axis=0) / weights.sum(axis=0)
    chance = min(1 / model.mean(2 * model.bins.counts), 0.9)
    in_step = (coherence - chance) / (1 - chance) > _IN_STEP
    return bool((in_step & ((power[:, None] < share * power) | _close(fit)) & ~np.eye(len(power), dtype=bool)).any())


def _close(fit: Projection) -> Array:
    """(L, L): whether two sources are one to a subarray."""
    seen = fit.model.geometry.seen(fit.at.u, fit.at.tilt)
    return np.linalg.norm(seen[:, None] - seen, axis=-1) * fit.model.geometry.length * fit.model.middle < _CLOSE


def _coincide(fit: Projection) -> bool:
    """Whether the error bars of two close sources run together."""
    at, pairs = fit.at, np.argwhere(np.triu(_close(fit), 1))
    if not len(pairs):
        return False
    steps = np.diff(np.eye(len(at.u))[pairs], axis=1)
    views = np.kron(np.eye(1 + at.raised, len(at.shared))[None], steps)
    gaps = wrapped(views @ np.concatenate([getattr(at, name) for name in at.shared]))
    wald = np.vecdot(gaps, np.linalg.solve(views @ covariance_of(fit) @ views.mT, gaps[..., None])[..., 0])
    return bool(wald.min() < _APART**2)
