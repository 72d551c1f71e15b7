"""Uneven noise: levels of its own in each subarray or channel, and noise that neighbours share."""

import numpy as np

from pcdoa.conditioning.beams import Beams, edge, noise_and_rank
from pcdoa.model.checks import MAX_SOURCES, Array
from pcdoa.model.geometry import Geometry

_UNEVEN, _SIGMAS = 1.6, 5  # times the usual noise; standard deviations
_FAINT = 0.1  # of a subarray's power, in its strongest component
_ROUGH = 0.08  # the spread of the channels' levels, where noise is most of them
_SHARED = np.arange(0.1, 0.91, 0.1)  # correlations between nearest neighbours
_DECIDED = 15  # log-odds
_LARGEST = 64  # sensors


def subarray_levels(beams: Beams, sizes: Array, count: float) -> Array:
    """(K,): each subarray's noise over the usual, which is 1 unless that is plainly so."""
    dof = np.maximum(count - beams.rank, 1) * (sizes - beams.rank)
    levels = beams.noise / np.median(beams.noise)
    plain = np.abs(np.log(levels)) > np.log(_UNEVEN) + _SIGMAS / np.sqrt(dof)
    # One that hears a further source has put its noise lower.
    known = (2 * beams.rank <= sizes).all() and np.median(beams.noise) > 1e-5 * np.median(beams.power)
    return levels if known and plain.any() else np.ones(len(sizes))


def channel_levels(beams: Beams, mask: Array, count: float) -> Array:
    """(M̄, K): the channels' powers over their subarray's, where faint sources would drown in those differences."""
    power = np.einsum("kmm->mk", beams.covariances).real
    mean = power.sum(axis=0) / mask.sum(axis=0)
    faint = beams.values[:, 0] < _FAINT * mean * mask.sum(axis=0)
    levels = np.where(mask, power / mean, 1)
    uneven = faint & (np.log(levels + 1e-30).std(axis=0) > _ROUGH + 3 / np.sqrt(count)) & (beams.rank > 0)
    return np.where(uneven, levels, 1)


def is_diffuse(beams: Beams) -> bool:
    """Whether more components stand out than there can be sources, and all of them are faint."""
    faint = beams.values[:, 0] < _FAINT * beams.values.sum(axis=1)
    return bool(np.median(beams.rank) > MAX_SOURCES and faint.all())


def shared_noise(beams: Beams, geometry: Geometry, count: float) -> tuple[float, Array] | None:
    """The correlation between neighbours, and a root (K or 1, M̄, M̄) of the noise's covariance, unless that is white.

    The correlation falls off exponentially with distance. It is chosen together with the number of sources, by their
    description length (Wax and Kailath, "Detection of signals by information theoretic criteria", 1985).
    """
    K, M = beams.values.shape
    if not 2 < M <= _LARGEST or not geometry.mask.all() or np.median(beams.rank) < min(2, M // 3) or count < 2 * M:
        return None
    apart = np.linalg.norm(geometry.points[:, :, None] - geometry.points[:, None], axis=-1)
    steps = apart / np.median(np.sort(apart, axis=-1)[..., 1])
    covariances = beams.covariances / beams.noise[:, None, None]
    covariances, count = (
        (covariances.mean(axis=0, keepdims=True), count * K) if geometry.alike else (covariances, count)
    )

    def lengths(correlations: Array) -> Array:
        whiteners = np.linalg.inv(np.linalg.cholesky(correlations[:, None, None, None] ** steps))
        values = np.maximum(np.linalg.eigvalsh(whiteners @ covariances @ whiteners.mT), 1e-30)
        left = np.arange(1, M + 1)
        misfit = count * (left * np.log(values.cumsum(axis=-1) / left) - np.log(values).cumsum(axis=-1))
        return (misfit + (M - left) * (M + left) / 2 * np.log(count)).sum(axis=1)[:, 1:].min(axis=1)

    coarse = lengths(np.r_[0, _SHARED])
    if coarse.argmin() == 0:
        return None
    fine = _SHARED[coarse[1:].argmin()] + np.linspace(-0.05, 0.05, 11)
    if (length := lengths(fine)).min() > coarse[0] - _DECIDED:
        return None
    return float(best := fine[length.argmin()]), np.linalg.cholesky(best**steps)


def with_white_noise(X: Array, root: Array, count: float) -> Array:
    """Rows (T, M̄, K) with the same signals, in white noise as strong as the shared noise is for a beam."""
    white = np.linalg.solve(root, X.transpose(2, 1, 0))
    rows = white.reshape(-1, len(X))
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    powers = np.pad(values**2, (0, len(rows) - len(values))) / len(X)
    noise = noise_and_rank(powers, np.array(len(rows)), count)[0]
    R = int((powers > edge(len(rows), count) * noise).sum())
    signal = (left[:, :R] * values[:R] @ right[:R]).reshape(white.shape)
    return (root @ signal + np.linalg.norm(root, 2, axis=(1, 2)).max() * (white - signal)).transpose(2, 1, 0)
