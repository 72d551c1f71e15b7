"""The joint fit: the subarrays hear the same signals, each source with delays of its own. Those part close sources."""

import numpy as np

from pcdoa.estimators.wideband.local import is_a_copy, leak
from pcdoa.estimators.wideband.model import DELAY, PHASE, Model, Sources
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.model.checks import MAX_SOURCES, Array
from pcdoa.model.directions import phasor, steering

_RIDGE = 0.05  # of a wave's squared norm: sources that a subarray hardly tells apart share their beam
_HALF_GAPS = 0.03, 0.08, 0.2  # wavelengths of delay, as a root mean square
_DELAYS_A_LOBE = 4
_UNEVEN = 0.02  # of the noise: what the cells' weights can shift into the beams
_COHERENT = 0.5  # the most that a joint fit may leave of what it would if the subarrays shared no signal
_SPLIT = 0.4  # the least that a further source must explain of what is left, beyond its share by chance
_LEAST_SHARE, _LEAKS, _SIGMAS = 0.005, 3, 5  # and of the signal, of what a bin's width could make, and of the noise


def joint_fit(local: Projection, count: int, spare: Sources) -> Projection | None:
    """From the local fit's sources, with more up to a ``count``, or if that is 0 as many as the data shows.

    Those are close to the others, or among the ``spare``. It is None where the subarrays do not share their signals.
    """
    (_, K, _, _), known = local.rest.shape, len(local.at.u)
    fit = Projection(local.model, Sources())
    for l in np.argsort(-local.model.bins.counts @ local.powers):
        fit = _with_another(fit, local, local.at, l)
    while len(fit.at.u) < (count or min(K * known - 1, MAX_SOURCES)) and (count or may_hide_another(fit, local)):
        every = local.at.joined(spare) if len(spare.u) else local.at
        starts = [_with_another(fit, local, every, l) for l in range(len(every.u))]
        more = min([*starts, *(_split(fit, l) for l in range(len(fit.at.u)))], key=lambda one: one.cost)
        if not count and not is_needed(more, fit, local):
            break
        fit = more
    signal = local.model.mean(1 - local.left / local.model.totals * local.model.dof(0) / local.dof)
    apart = 1 - len(fit.at.u) / (K * known)
    return fit if apart > 0 and _incoherent(fit, local) < _COHERENT * signal * apart else None


def is_needed(more: Projection, fewer: Projection, local: Projection) -> bool:
    chance = 1 / max(local.rest.shape[1] * len(local.at.u) - len(fewer.at.u), 1)
    explained = 1 - _incoherent(more, local) / max(_incoherent(fewer, local), 1e-30)
    return may_hide_another(fewer, local) and explained > chance + _SPLIT * (1 - chance) and not is_a_copy(more, 1)


def _incoherent(fit: Projection, local: Projection) -> float:
    """The share of the data that lies in the sources' beams, is no noise, and is left by a joint fit."""
    return local.model.mean((fit.left - local.left * fit.dof / local.dof) / local.model.totals)


def may_hide_another(fit: Projection, local: Projection) -> bool:
    model, extra = local.model, np.maximum(fit.dof - local.dof, 0)
    significant = local.weights @ (fit.left - local.left) - extra.sum() > _SIGMAS * np.sqrt(extra.sum())
    least = max(_LEAST_SHARE, _LEAKS * leak(fit)) * model.mean(local.powers.sum(axis=1).clip(max=1))
    return bool(significant and _incoherent(fit, local) > least + _UNEVEN * model.mean(local.left / model.totals))


def _with_another(fit: Projection, local: Projection, sources: Sources, l: int) -> Projection:
    """With source ``l`` of the ``sources``, linked as it shows in what the fit leaves."""
    model = fit.model
    b = model.whitened(model.waves(sources))
    gram = b.conj().mT @ b
    beams = np.linalg.solve(gram + _RIDGE * gram * np.eye(len(sources.u)), b.conj().mT @ fit.rest)[:, :, l]
    level = (np.abs(beams) ** 2).sum(axis=(1, 2)) + local.left / model.X.shape[2]
    links = _links(model, beams * np.sqrt(model.bins.counts / level)[:, None, None])
    return descended(model, fit.at.joined(sources.take([l])._replace(links=links[..., None])), steps=20)


def _split(fit: Projection, l: int) -> Projection:
    """With source ``l`` as two. What a close pair leaves follows the difference of their delays at each subarray."""
    model, at = fit.model, fit.at.joined(fit.at.take([l]))
    beams = (model.whitened(model.waves(fit.at))[..., l, None].conj() * fit.rest).sum(axis=2)
    pattern = np.linalg.eigh(np.tensordot(fit.weights, beams @ beams.conj().mT, 1).real)[1][:, -1]
    sides = np.eye(len(at.u))[-1] - np.eye(len(at.u))[l]
    step = np.einsum("k,i,l->kil", pattern * np.sqrt(len(pattern)), [0, 2 * np.pi * model.middle, 1], sides)
    tried = (descended(model, at._replace(links=at.links + size * step), steps=3) for size in _HALF_GAPS)
    return descended(model, min(tried, key=lambda one: one.cost).at, steps=20)


def _links(model: Model, beams: Array) -> Array:
    """(K, 3): each subarray's beam (F, K, R) is lined up with the sum of those before it, by cross-correlation."""
    offsets, K = model.bins.ratios - model.middle, beams.shape[1]
    delays = np.arange(-0.5, 0.5, 1 / (_DELAYS_A_LOBE * len(offsets))) / model.bins.step
    delays, links = delays[np.argsort(np.abs(delays), kind="stable")], np.zeros((K, 3))
    turns, (first, *others) = steering(-offsets, delays), np.argsort(-(np.abs(beams) ** 2).sum(axis=(0, 2)))
    total = beams[:, first]
    for k in others:
        match = np.vecdot(total, beams[:, k]) @ turns
        best = np.abs(match).argmax()
        links[k, PHASE], links[k, DELAY] = np.angle(match[best]), delays[best]
        total = total + beams[:, k] * (turns[:, best] * phasor(-links[k, PHASE]))[:, None]
    return links


def smears(fit: Projection) -> bool:
    """Whether some source's delays turn its phases measurably across its own band."""
    assert fit.at.links is not None
    strength, ratios = (fit.weights * fit.model.totals)[:, None] * fit.powers + 1e-300, fit.model.bins.ratios[:, None]
    offsets = ratios - np.average(ratios + 0 * strength, axis=0, weights=strength)
    wald = (2 * np.pi) ** 2 * (strength * offsets**2).sum(axis=0) * fit.at.links[:, DELAY].var(axis=0)
    return bool(wald.max() > _SIGMAS**2 + 3 * len(fit.at.links))
