"""Uneven noise: levels of its own in each subarray or channel, and noise that neighbours share."""

import numpy as np

from pcdoa.conditioning.subspaces import Subspaces, descending_eigh
from pcdoa.model.checks import MAX_SOURCES, Array
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Measurement
from pcdoa.theory.rank import edge, noise_and_rank

_UNEVEN = 1.6  # times the usual noise
_SIGMAS = 5  # standard deviations of a level's estimate
_FAINT = 0.1  # of a subarray's power, in its strongest component
_ROUGH = 0.08  # the spread of the channels' levels, where noise is most of them
_SHARED = np.arange(0.1, 0.91, 0.1)  # correlations between nearest neighbours
_DECIDED = 15  # log-odds
_LARGEST = 64  # sensors


def subarray_levels(subspaces: Subspaces, sizes: Array, count: float) -> Array:
    """(K,): each subarray's noise over the usual, which is 1 unless that is plainly so."""
    dof = np.maximum(count - subspaces.rank, 1) * (sizes - subspaces.rank)
    levels = subspaces.noise / np.median(subspaces.noise)
    plain = np.abs(np.log(levels)) > np.log(_UNEVEN) + _SIGMAS / np.sqrt(dof)
    # One that hears a further source has put its noise lower.
    known = (2 * subspaces.rank <= sizes).all() and np.median(subspaces.noise) > 1e-5 * np.median(subspaces.power)
    return levels if known and plain.any() else np.ones(len(sizes))


def channel_levels(subspaces: Subspaces, mask: Array, count: float) -> Array:
    """(M̄, K): the channels' powers over their subarray's, where faint sources would drown in those differences."""
    power = np.einsum("kmm->mk", subspaces.covariances).real
    mean = power.sum(axis=0) / mask.sum(axis=0)
    faint = subspaces.values[:, 0] < _FAINT * mean * mask.sum(axis=0)
    levels = np.where(mask, power / mean, 1)
    uneven = faint & (np.log(levels + 1e-30).std(axis=0) > _ROUGH + 3 / np.sqrt(count)) & (subspaces.rank > 0)
    return np.where(uneven, levels, 1)


def is_diffuse(subspaces: Subspaces) -> bool:
    """Whether more components stand out than there can be sources, and all of them are faint."""
    faint = subspaces.values[:, 0] < _FAINT * subspaces.values.sum(axis=1)
    return bool(np.median(subspaces.rank) > MAX_SOURCES and faint.all())


def shared_noise(subspaces: Subspaces, geometry: Geometry, count: float) -> float:
    """The correlation of the noise between neighbouring sensors, or 0 if it is white.

    The correlation falls off exponentially with distance. It is chosen together with the number of sources, by their
    description length (Wax and Kailath, "Detection of signals by information theoretic criteria", 1985).
    """
    K, M = subspaces.values.shape
    if not 2 < M <= _LARGEST or not geometry.mask.all() or np.median(subspaces.rank) < min(2, M // 3) or count < 2 * M:
        return 0.0
    steps = _steps(geometry)
    covariances = subspaces.covariances / subspaces.noise[:, None, None]
    if geometry.alike:
        covariances = covariances.mean(axis=0, keepdims=True)
        count *= K

    def lengths(correlations: Array) -> Array:
        whiteners = np.linalg.inv(np.linalg.cholesky(correlations[:, None, None, None] ** steps))
        values = np.maximum(np.linalg.eigvalsh(whiteners @ covariances @ whiteners.mT), 1e-30)
        left = np.arange(1, M + 1)
        misfit = count * (left * np.log(values.cumsum(axis=-1) / left) - np.log(values).cumsum(axis=-1))
        return (misfit + (M - left) * (M + left) / 2 * np.log(count)).sum(axis=1)[:, 1:].min(axis=1)

    coarse = lengths(np.r_[0, _SHARED])
    if coarse.argmin() == 0:
        return 0.0
    fine = _SHARED[coarse[1:].argmin()] + np.linspace(-0.05, 0.05, 11)
    length = lengths(fine)
    return float(fine[length.argmin()]) if length.min() < coarse[0] - _DECIDED else 0.0


def over_shared_noise(subspaces: Subspaces, geometry: Geometry, count: float) -> Subspaces:
    """What the subarrays hear over any noise that neighbours share, which would pass for sources of their own.

    The ``vectors`` are then the weights of beams that have white noise of the level ``noise``, and are not orthogonal.
    """
    correlation = shared_noise(subspaces, geometry, count)
    if not correlation:
        return subspaces
    whitener = np.linalg.inv(np.linalg.cholesky(correlation ** _steps(geometry)))
    values, vectors = descending_eigh(whitener @ subspaces.covariances @ whitener.mT)
    noise, rank = noise_and_rank(values, values.shape[1], count)
    if np.median(rank) >= np.median(subspaces.rank):
        return subspaces
    return Subspaces(subspaces.covariances, values, whitener.mT @ vectors, noise, rank)


def with_white_noise(measurement: Measurement, correlation: float) -> Array:
    """Its snapshots with the same signals, in white noise as strong as noise of that ``correlation`` is for a beam."""
    T = len(measurement.X)
    count = measurement.snapshots or T
    root = np.linalg.cholesky(correlation ** _steps(measurement.geometry))
    scale = np.abs(measurement.X).max()
    white = np.linalg.inv(root) @ (measurement.X.transpose(2, 1, 0) / scale)
    rows = white.reshape(-1, T)
    short = rows if len(rows) <= T else rows.T  # the side with the smaller covariance
    values, vectors = descending_eigh(short @ short.conj().T / T)
    powers = np.pad(values, (0, len(rows) - len(values)))
    noise = noise_and_rank(powers, len(rows), count)[0]
    rank = int((powers > edge(len(rows), count) * noise).sum())
    signal = vectors[:, :rank] @ (vectors[:, :rank].conj().T @ short)
    signal = (signal if short is rows else signal.T).reshape(white.shape)
    return scale * (root @ signal + np.linalg.norm(root, 2, axis=(1, 2)).max() * (white - signal)).transpose(2, 1, 0)


def _steps(geometry: Geometry) -> Array:
    """(K or 1, M̄, M̄): the distances between a subarray's sensors, in usual steps from one to its nearest."""
    apart = np.linalg.norm(geometry.points[:, :, None] - geometry.points[:, None], axis=-1)
    return apart / np.median(np.sort(apart, axis=-1)[..., 1])
