"""Channels and subarrays that the others do not predict."""

import numpy as np

from pcdoa.conditioning.subspaces import Subspaces, unexplained
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.theory.rank import edge

_HEARD = 0.05  # a squared coherence, under which the channels differ by more than their health
_ALONE = 0.2  # of the usual squared coherence
_UNPREDICTED = 0.6  # of a channel's power
_SURE = 36  # times the squared coherence of noise, from which the usual one is known
_NOISIER = 12  # times the usual noise
_STRETCHES = 8  # of the time
_FOLLOWING = 0.6  # the coherence of two channels' doubled phases
_DROPPED = 1e-4  # of a channel's own power at other times
_PARTS = 24  # of a wide band
_FEWEST_WITNESSES = 4  # subarrays, or sensors in one
# Of a subarray's usual power: a signal that it alone hears, among many subarrays and among few.
_FOREIGN = 0.05
_FOREIGN_AMONG_FEW = 0.4
# Of the subarrays' median power: a silent one, and the weakest of the rest.
_FAINT = 0.01
_EVEN = 0.33
_FEWEST_EVEN = 6  # subarrays
# Shares of a subarray's power that the others leave: at the least, in an odd one, and in the usual one.
_RIDGE = 0.01
_ODD = 0.25
_PLAIN = 0.05


def faulty_channels(subspaces: Subspaces, mask: Array, count: float) -> tuple[Array, Array]:
    """The channels (M̄, K) that give only noise, and those with far more noise than is usual in their subarray.

    The ``mask`` (M̄, K) marks those in use, over a ``count`` of snapshots of a narrow band.
    """
    sizes = mask.sum(axis=0)
    own = unexplained(subspaces.covariances, 0.01 * subspaces.noise).T
    # A noisy channel is a component itself. The other subarrays tell how many there would be without it.
    rank = np.minimum(subspaces.rank, np.ceil(np.median(subspaces.rank)))
    # With no sensor to spare, sources alone can make one channel unlike the rest.
    spare = (rank + 2 <= sizes) & (count > 3 * sizes)
    noisy = (own > _NOISIER * subspaces.noise * sizes / np.maximum(sizes - rank, 1)) & spare & mask
    # Two equal sources can cancel in a channel's coherence with each of the others, but not with all together.
    unpredicted = own > _UNPREDICTED * np.einsum("kmm->mk", subspaces.covariances).real * (1 - sizes / count)
    return _deaf(subspaces.covariances[None], np.ones(1), count, mask) & unpredicted, noisy


def faulty_channels_in_bins(bins: Bins, mask: Array) -> tuple[Array, Array]:
    """The same over a wide band. Sources that make a channel unlike the rest do so in few parts of it."""
    M = len(mask)
    columns = bins.X.transpose(0, 3, 2, 1)
    rest = (bins.rest / mask.sum())[:, None, None, None] * np.eye(M)
    covariances = columns @ columns.conj().mT + rest * mask.T[..., None]
    covariances /= np.einsum("fkmm->f", covariances).real[:, None, None, None] + 1e-300
    # Neighbouring bins are pooled, since among a few snapshots any channel is predicted by chance.
    parts = int(np.clip(bins.counts.sum() / (3 * M), 1, min(_PARTS, len(bins.counts))))
    starts = np.arange(parts) * len(covariances) // parts
    pooled = np.add.reduceat(covariances * bins.counts[:, None, None, None], starts)
    counts = np.add.reduceat(bins.counts, starts)
    deaf = _deaf(pooled, counts, 2 * float(counts.mean()), mask)

    own = np.ma.masked_array(unexplained(pooled, 1e-7 * np.einsum("fkmm->fk", pooled).real + 1e-300))
    own[:, ~mask.T] = np.ma.masked
    # Against the upper median, as the ends of a line are harder to predict than its middle.
    usual = np.take_along_axis(np.ma.sort(own, axis=-1), mask.sum(axis=0)[None, :, None] // 2, axis=-1)
    noisy = np.ma.median(own / usual, axis=0).filled(0).T > _NOISIER
    return deaf, noisy & (mask.sum(axis=0) >= _FEWEST_WITNESSES - 1) & (parts > 2)


def _deaf(covariances: Array, weights: Array, count: float, mask: Array) -> Array:
    """(M̄, K): those that have nothing in common with any other of their subarray, in covariances (F, K, M̄, M̄)."""
    power = np.einsum("fkmm->fkm", covariances).real + 1e-300
    each = np.abs(covariances) ** 2 / power[..., None] / power[:, :, None]
    coherences = np.tensordot(weights / weights.sum(), each, 1)
    best = (coherences * (1 - np.eye(len(mask)))).max(axis=2).T - 1 / count
    usual = np.median(best, axis=0) if mask.all() else np.ma.median(np.ma.masked_array(best, ~mask), axis=0).data
    known = usual > max(_SURE / count / np.sqrt(len(weights)), _HEARD)
    return (best < _ALONE * usual) & known & mask & (mask.sum(axis=0) > 2)


def silent_subarrays(power: Array, noise: Array | float) -> Array:
    """(..., K): those whose signal's ``power`` is far under the others', and no more than the ``noise``.

    Two sources can cancel at one subarray, but then the others' powers vary widely too.
    """
    usual = np.median(power, axis=-1, keepdims=True)
    silent = (power < _FAINT * usual) & (power <= noise)
    return silent & (np.where(silent, usual, power).min(axis=-1, keepdims=True) > _EVEN * usual)


def jammed_subarrays(X: Array, subspaces: Subspaces, count: float) -> Array:
    """(K,): those with a signal that the others do not hear, in rows (T, M̄, K) that are worth a ``count``."""
    T, _, K = X.shape
    rank = int(subspaces.rank.max())
    usual = np.median(subspaces.power)
    alike = rank <= np.median(subspaces.rank) and subspaces.power.max() < 2 * usual
    if K < _FEWEST_WITNESSES - 1 or not rank or alike:
        return np.zeros(K, bool)
    beams = (X.transpose(2, 0, 1) @ subspaces.vectors[..., :rank].conj()).swapaxes(0, 1).reshape(T, -1)
    ridge = 4 * max(K * rank / count, 0.01) * np.diag(np.repeat(subspaces.noise, rank))
    inverse = np.linalg.inv(beams.conj().T @ beams / T + ridge)
    # The strongest part of a subarray's beams that the others' do not predict.
    own = np.linalg.eigvalsh(np.linalg.inv(np.einsum("kikj->kij", inverse.reshape(K, rank, K, rank))))[:, -1]
    least = (_FOREIGN if K > _FEWEST_WITNESSES else _FOREIGN_AMONG_FEW) * usual
    return (own > least) & (own > _NOISIER * np.median(own)) & (own > _NOISIER * edge(rank, count) * subspaces.noise)


def odd_subarrays(X: Array) -> tuple[Array, Array]:
    """For a few snapshots (B, T, M̄, K) of alike subarrays: those (B, K) that are unlike the rest, and the silent."""
    B, _, M, K = X.shape
    if K < _FEWEST_EVEN or M < _FEWEST_WITNESSES:
        return np.zeros((B, K), bool), np.zeros((B, K), bool)
    X = X / np.abs(X).max(axis=(1, 2, 3), keepdims=True)
    energies = (X.real**2 + X.imag**2).sum(axis=2)
    first = energies[:, 0] + 1e-300
    units = X[:, 0] / np.sqrt(first)[:, None]
    if K <= M:
        left = unexplained(units.conj().mT @ units, _RIDGE)
    else:  # the same, by way of the smaller matrix
        solved = np.linalg.solve(units @ units.conj().mT + _RIDGE * np.eye(M), units)
        left = _RIDGE / (1 - np.vecdot(units.mT, solved.mT).real)
    odd = (left > _ODD) & (np.median(left, axis=1, keepdims=True) < _PLAIN)
    loud = first > _EVEN * np.median(first, axis=1, keepdims=True)
    return odd & loud, silent_subarrays(energies.mean(axis=1), np.inf) & odd


def dropouts(X: Array) -> Array:
    """(M̄, K): the channels of snapshots (T, M̄, K) that fall silent for a stretch, while their subarray goes on.

    Two sources can cancel at a sensor, but not its noise.
    """
    powers = np.array([np.mean(np.abs(part) ** 2, axis=0) for part in np.array_split(X, _STRETCHES)])
    shares = powers / (powers.max(axis=1, keepdims=True) + 1e-300)
    going_on = powers.max(axis=1, keepdims=True) > _DROPPED * powers.max(axis=(0, 1))
    return np.asarray(((shares < _DROPPED * shares.max(axis=0)) & going_on).any(axis=0))


def flipping_channels(X: Array, suspects: Array, mask: Array) -> Array:
    """(M̄, K): those ``suspects`` in snapshots (T, M̄, K) that follow a sound neighbour in all but their sign."""
    flipping = np.zeros(mask.shape, bool)
    for m, k in np.argwhere(suspects):
        products = X[:, mask[:, k] & ~suspects[:, k], k] * X[:, [m], k].conj()
        sizes = np.abs(products) + 1e-300
        plain, squared = (np.abs(one.sum(axis=0)) / sizes.sum(axis=0) for one in (products, products**2 / sizes))
        flipping[m, k] = (squared > np.maximum(plain, _FOLLOWING)).any()
    return flipping
