"""Channels and subarrays that the others do not predict."""

import numpy as np

from pcdoa.conditioning.beams import Beams, edge, unexplained
from pcdoa.model.checks import Array

_HEARD = 0.05  # a squared coherence, under which the channels differ by more than their health
_ALONE, _SURE = 0.2, 36  # of the usual squared coherence; and times what noise shows, for that to be known
_NOISIER = 12  # times the usual noise
_FEWEST_WITNESSES = 4  # subarrays
_FOREIGN, _FOREIGN_AMONG_FEW = 0.05, 0.4  # of the usual power
_FAINT, _EVEN, _FEWEST_EVEN = 0.01, 0.33, 6  # of the median power; the same for the weakest of the rest; subarrays
_RIDGE, _ODD, _PLAIN = 0.01, 0.25, 0.05  # shares of a subarray's power


def deaf_channels(covariances: Array, weights: Array, count: float, mask: Array) -> Array:
    """(M̄, K): those that have nothing in common with any other of their subarray, in covariances (F, K, M̄, M̄)."""
    size = np.einsum("fkmm->fkm", covariances).real + 1e-300
    coherences = np.tensordot(weights / weights.sum(), np.abs(covariances) ** 2 / size[..., None] / size[:, :, None], 1)
    best = (coherences * (1 - np.eye(len(mask)))).max(axis=2).T - 1 / count
    usual = np.ma.median(np.ma.masked_array(best, ~mask), axis=0).data if not mask.all() else np.median(best, axis=0)
    return (
        (best < _ALONE * usual)
        & (usual > max(_SURE / count / np.sqrt(len(weights)), _HEARD))
        & mask
        & (mask.sum(axis=0) > 2)
    )


def noisy_channels(beams: Beams, mask: Array, count: float) -> Array:
    """(M̄, K): those with far more noise of their own than is usual in their subarray."""
    sizes = mask.sum(axis=0)
    own = unexplained(beams.covariances, 0.01 * beams.noise).T
    spare = (beams.rank + 2 <= sizes) & (count > 3 * sizes)
    return (own > _NOISIER * beams.noise * sizes / np.maximum(sizes - beams.rank, 1)) & spare & mask


def silent_subarrays(power: Array, noise: Array | float) -> Array:
    """(..., K). Two sources can cancel at one subarray, but then the others' powers vary widely too."""
    usual = np.median(power, axis=-1, keepdims=True)
    silent = (power < _FAINT * usual) & (power <= noise)
    return silent & (np.where(silent, usual, power).min(axis=-1, keepdims=True) > _EVEN * usual)


def jammed_subarrays(X: Array, beams: Beams, count: float) -> Array:
    """(K,): those with a signal that the others do not hear."""
    (T, _, K), r = X.shape, int(beams.rank.max())
    if (
        K < _FEWEST_WITNESSES - 1
        or not r
        or (r <= np.median(beams.rank) and beams.power.max() < 2 * np.median(beams.power))
    ):
        return np.zeros(K, bool)
    rows = (X.transpose(2, 0, 1) @ beams.vectors[..., :r].conj()).swapaxes(0, 1).reshape(T, -1)
    gram, usual = rows.conj().T @ rows / T, np.median(beams.power)
    inverse = np.linalg.inv(gram + np.diag(np.repeat(beams.noise, r)) * max(K * r / count, 0.01) * 4)
    own = np.linalg.eigvalsh(np.linalg.inv(np.einsum("kikj->kij", inverse.reshape(K, r, K, r))))[:, -1]
    least = (_FOREIGN if K > _FEWEST_WITNESSES else _FOREIGN_AMONG_FEW) * usual
    return (own > least) & (own > _NOISIER * np.median(own)) & (own > _NOISIER * edge(r, count) * beams.noise)


def odd_subarrays(X: Array) -> tuple[Array, Array]:
    """For a few snapshots (B, T, M̄, K) of alike subarrays: those (B, K) that are unlike the rest, and the silent."""
    B, _, M, K = X.shape
    if K < _FEWEST_EVEN or M < _FEWEST_WITNESSES:
        return np.zeros((B, K), bool), np.zeros((B, K), bool)
    X = X / np.abs(X).max(axis=(1, 2, 3), keepdims=True)
    first, sizes = X[:, 0], (X.real**2 + X.imag**2).sum(axis=2)
    size = sizes[:, 0] + 1e-300
    units = first / np.sqrt(size)[:, None]
    if K <= M:
        left = unexplained(units.conj().mT @ units, _RIDGE)
    else:  # the same, by way of the smaller matrix
        solved = np.linalg.solve(units @ units.conj().mT + _RIDGE * np.eye(M), units)
        left = _RIDGE / (1 - np.vecdot(units.mT, solved.mT).real)
    usual, loud = np.median(left, axis=1, keepdims=True), size > _EVEN * np.median(size, axis=1, keepdims=True)
    odd = (left > _ODD) & (usual < _PLAIN)
    return odd & loud, silent_subarrays(sizes.mean(axis=1), np.inf) & odd
