"""The local fit: add a source at the peak of what is left, then refine all together. It needs no positions or clock."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.wideband.model import DELAY, Model, Sources
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.pruning import freed, pruned
from pcdoa.model.checks import MAX_SOURCES, Array

_SIGMAS, _MARGIN = 5, 10  # what a source must gain in log-likelihood: standard deviations of noise's gain, and more
_LEAKS = 3  # times what a bin's width could make of the others
_FAINT, _IN_STEP = 0.03, 0.6  # of another's power, as sensors that are off by 7° scatter; and a squared coherence
# In a room every direction gains something. A source's contrast is measured against the gain of white noise, and it
# takes these heights to be a trace, to be counted, and to be clear.
_OVER_CHANCE, _LEAST_CONTRAST, _HEIGHTS = 0.9, 0.12, (0.7, 1.0, 1.4)
_SCAN = 1_500_000  # values at a time
_FOCUSING_LENGTH = 4  # wavelengths; over a shorter array a wavefront is too flat to mislead the first start
_SAME_WAVE = 1e-3  # of a wave's squared norm: what it must add to the others'


class Standing(IntEnum):
    """Of the last source of a fit. It is counted from ``FAINT`` on."""

    ABSENT = 0
    TRACE = 1
    FAINT = 2
    CLEAR = 3


class Order(NamedTuple):
    fit: Projection
    standing: Standing


def gains(fit: Projection, at: Sources) -> Array:
    """(F, G): minus the logarithm of the share of each bin's residual that would be left by each further source."""
    model, size = fit.model, max(_SCAN // fit.rest[..., 0].size, 1)
    if len(at.u) > size:
        return np.concatenate([gains(fit, at.take(slice(n, n + size))) for n in range(0, len(at.u), size)], axis=1)
    b = model.whitened(model.waves(at))
    norm = _squared(b)
    own = norm - _squared(fit.basis.conj().mT @ b) + _SAME_WAVE * norm
    share = (_squared(fit.rest.conj().mT @ b) / own).sum(axis=1) / fit.energy[:, None]
    return -np.log1p(-np.minimum(share, 1 - 1e-9))


def _squared(columns: Array) -> Array:
    return (columns.real**2 + columns.imag**2).sum(axis=-2)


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
    new = grid.take([int((fit.dof @ scans[bend]).argmax())])
    new = new._replace(curvature=np.full(1, bend), curved=model.may_be_near and (bool(bend) or fit.at.curved))
    return descended(model, fit.at.joined(new)), np.median(scans[bend], axis=1)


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
        yield Order(fit, _standing(fit, fewer, np.log(fewer.energy / fit.energy) - usual))


def _standing(fit: Projection, fewer: Projection, contrast: Array) -> Standing:
    """``contrast`` (F,) is what the last source gains in each bin, beyond what a usual direction does."""
    model, L = fit.model, len(fit.at.u)
    if fit.dof @ contrast < _SIGMAS * np.sqrt(model.bins.counts.sum() * model.X.shape[1]) + _MARGIN:
        return Standing.ABSENT
    if L > 1 and model.mean((fewer.left - fit.left) / model.totals) < _LEAKS * leak(fit):
        return Standing.ABSENT
    if L > 1 and is_a_copy(fit, _FAINT):
        return Standing.TRACE
    chance = np.log(fewer.dof.sum() / fit.dof.sum())
    height = model.mean(contrast) / max(_OVER_CHANCE * chance, _LEAST_CONTRAST) if model.room else np.inf
    return Standing(int(np.searchsorted(_HEIGHTS, height)))


def leak(fit: Projection) -> float:
    """The share of a source that strays from its wave, since that changes across each bin."""
    paths = fit.model.geometry.offsets @ fit.model.units(fit.at).T
    delays = 0 if fit.at.links is None else fit.at.links[:, DELAY].var(axis=0)
    return float((2 * np.pi * fit.model.bins.step) ** 2 / 3 * ((paths**2).mean(axis=(0, 1)) + delays).max())


def is_a_copy(fit: Projection, share: float) -> bool:
    """Whether a source has under this ``share`` of another's power, and that one's signal: an error or an echo."""
    model, gram = fit.model, np.abs(fit.signals @ fit.signals.conj().mT).sum(axis=1)
    size, power = np.einsum("fll->fl", gram) + 1e-300, model.bins.counts @ fit.powers
    weights = (model.bins.counts[:, None] * fit.powers)[..., None]
    coherence = (weights * gram**2 / size[:, :, None] / size[:, None]).sum(axis=0) / (power[:, None] + 1e-300)
    chance = min(1 / model.mean(2 * model.bins.counts), 0.9)
    in_step = (coherence - chance) / (1 - chance) > _IN_STEP
    return bool((in_step & (power[:, None] < share * power) & ~np.eye(len(power), dtype=bool)).any())
