"""How many components of some data stand out from white noise. Conditioning and every fit use this one test."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pcdoa.model.checks import Array

FALSE_ALARM = 1e-4
_LEAST_NOISE = 1e-6  # of the mean power: conditioning does not chase what lies 60 dB down
_MARGIN = 3.0  # times the scale on which the largest eigenvalue of noise scatters (Johnstone, 2001)


def stands_out(value: Array, noise: Array, rank: ArrayLike, m: ArrayLike, n: ArrayLike, groups: int = 1) -> Array:
    """Whether a squared singular value of m × n data is more than noise would reach.

    Noise reaches the edge (√m + √n)² times its level (Marchenko and Pastur, 1967). That level is itself an estimate,
    and is taken as high as the remaining values allow at a false-alarm rate of ``FALSE_ALARM``.

    Parameters
    ----------
    value
        The squared singular value that is number ``rank``, counting from 1.
    noise
        What the smaller ones hold for each of their complex degrees of freedom.
    rank, m, n
        These broadcast with the two above.
    groups
        How many such matrices' values were summed.
    """
    rows = np.maximum(np.subtract(m, rank), 0)
    columns = np.maximum(np.subtract(n, rank), 0)
    dof = np.maximum(groups * rows * columns, 1)
    edge = groups * (np.sqrt(rows + 1) + np.sqrt(columns + 1)) ** 2
    highest_noise = noise * dof / special.gammaincinv(dof, FALSE_ALARM)
    return (value > edge * highest_noise) & (rows * columns > 0)


def noise_and_rank(values: Array, sizes: ArrayLike, count: Array | float) -> tuple[Array, Array]:
    """The noise's power (...) and the rank (...), which is the last eigenvalue that stands out.

    Parameters
    ----------
    values
        (..., N): the descending eigenvalues of covariances.
    sizes
        (...): how many channels each covariance has. Any further eigenvalues are zero.
    count
        The snapshots in each: one number, or (..., 1).
    """
    ranks = np.arange(values.shape[-1])
    sizes = np.asarray(sizes)[..., None]
    remaining = np.cumsum(np.maximum(values, 0)[..., ::-1], axis=-1)[..., ::-1]
    noise = remaining * count / (np.maximum(sizes - ranks, 1) * np.maximum(count - ranks, 1))
    noise += _LEAST_NOISE * noise[..., :1] + 1e-300
    standing = stands_out(values[..., :-1] * count, noise[..., 1:], ranks[1:], sizes, count) & (ranks[1:] < count - 1)
    rank = (standing * ranks[1:]).max(axis=-1, initial=0)
    return np.take_along_axis(noise, rank[..., None], -1)[..., 0], rank


def noise_and_rank_of(rows: Array) -> tuple[float, int]:
    """``noise_and_rank`` for snapshots (T, N)."""
    T, N = rows.shape
    noise, rank = noise_and_rank(np.linalg.eigvalsh(rows.conj().T @ rows / T)[::-1], N, T)
    return float(noise), int(rank)


def edge(size: Array | int, count: float) -> Array:
    """What the largest eigenvalue of ``size`` channels over ``count`` snapshots hardly passes, in noise of power 1."""
    root = 1 + np.sqrt(size / count)
    return root**2 + _MARGIN * root * (root / np.sqrt(float(size) * count * count)) ** (1 / 3) / count ** (1 / 6)
