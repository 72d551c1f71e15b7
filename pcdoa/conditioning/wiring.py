"""An inverted channel and a reversed subarray, which fit a plane wave once they are mended."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.subspaces import Subspaces
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry

_PER_BEAM = 16  # level directions
_RAISED_PER_BEAM = 5
_FINER = 4  # times as many in each dimension, for a second look
_MOST_RAISED = 3.0  # wavelengths: the longest subarray whose sky is searched
_MOST_VALUES = 3e6
_BINS = 24  # of a wide band
_WEAKEST = 0.02  # of the strongest component: a weaker one may be made of the array's errors
_FEWEST = 4  # sensors: with three, an inverted one is a wave from elsewhere
_FITS = 0.9  # the share of a plane wave that lies in what a subarray hears
_LEEWAY = 0.05  # more than that, from which a subarray is not doubted
_SLIGHT = 0.005  # the least share of a lone source's wave that may be missing for a reason
_FAR_LESS = 8  # times less must be left of it, in a narrow band
_BETTER = 1.25  # times more of it must fit, over a wide band
_AGREED = 0.8  # the share that the subarrays' consensus explains
_ASTRAY = 0.15  # what that leaves of a subarray that is astray


class Wiring(NamedTuple):
    """The channels (M̄, K) that are ``inverted``, and the subarrays (K,) that are ``reversed``."""

    inverted: Array
    reversed: Array


def wiring_of(subspaces: Subspaces, geometry: Geometry, lasting: bool) -> Wiring:
    """For a narrow band. In one snapshot two sources can mimic anything, so unless the signals were ``lasting``, other
    subarrays must judge.
    """
    M = subspaces.values.shape[1]
    most = np.maximum(geometry.counts - 2, 1) if lasting else 1
    heard = np.arange(M) < np.clip(subspaces.rank, 1, most)[:, None]
    heard &= subspaces.values > _WEAKEST * subspaces.values[:, :1]
    bases = (subspaces.vectors * heard[:, None])[None, ..., : heard.sum(axis=1).max()]
    found = _wiring(bases, np.ones(1), np.ones(1), geometry, lasting)
    quiet = (subspaces.rank == 0) & lasting
    return Wiring(found.inverted & ~quiet, found.reversed & ~quiet)


def wiring_in_bins(bins: Bins, geometry: Geometry, lasting: bool) -> Wiring:
    """The same for a wide band, by the strongest component in each of some strong bins."""
    chosen = np.argsort(-bins.counts)[np.linspace(0, len(bins.counts) / 2, _BINS).astype(int)]
    columns = bins.X[chosen].transpose(0, 3, 2, 1)
    values, vectors = np.linalg.eigh(columns @ columns.conj().mT)
    shares = values[..., -1] / (values.sum(axis=-1) + 1e-300)
    weights = bins.counts[chosen] * shares.mean(axis=1) ** 2
    return _wiring(vectors[..., -1:], weights, bins.ratios[chosen], geometry, lasting)


def plane_wave_share(vectors: Array, rank: Array, mask: Array, geometry: Geometry) -> float:
    """How much of its best plane wave lies in each subarray's leading ``rank`` (K,) ``vectors`` (K, M̄, M̄), summed.

    The ``mask`` (M̄, K) marks the channels in use, at their places in the ``geometry`` as it was built.
    """
    bases = vectors * (np.arange(len(mask)) < rank[:, None])[:, None]
    waves = phasor(2 * np.pi * geometry.sensors @ _directions(geometry, 1).T) * mask.T[..., None]
    shares = (np.abs(bases[..., : rank.max()].conj().mT @ waves) ** 2).sum(axis=1).max(axis=1)
    return float((shares / mask.sum(axis=0).clip(1)).sum())


def _wiring(bases: Array, weights: Array, ratios: Array, geometry: Geometry, lasting: bool) -> Wiring:
    """``bases`` (F, K, M̄, r) span what each subarray hears in each bin, with these ``weights`` and ``ratios`` (F,)."""
    F, K, M, _ = bases.shape
    found = Wiring(np.zeros((M, K), bool), np.zeros(K, bool))
    units = _directions(geometry, ratios.max())
    if M < 3 or F * K * M * len(units) > _MOST_VALUES:
        return found
    mask = np.broadcast_to(geometry.mask, (K, M))
    sizes = mask.sum(axis=1)
    paths = (2 * np.pi * geometry.offsets @ units.T).astype(np.float32)
    waves = phasor(ratios.astype(np.float32)[:, None, None, None] * paths) * geometry.mask[..., None]
    bases = bases.astype(np.complex64)

    def fits(beams: Array) -> Array:
        return np.tensordot(weights / weights.sum(), (np.abs(beams) ** 2).sum(axis=-2), 1)

    beams = bases.conj().mT @ waves
    shares = fits(beams) / sizes[:, None]
    own = shares.max(axis=1)
    agreed = np.median(shares, axis=0)
    if K > 2 and agreed.max() > _AGREED:
        backwards = fits(bases[:, :, ::-1].conj().mT @ waves[..., [agreed.argmax()]])[:, 0] / sizes
        left = 1 - shares[:, agreed.argmax()]
        found.reversed[:] = (left > _ASTRAY + 1 - agreed.max()) & (1 - backwards < left / 4) & mask.all(axis=1)
    judged = lasting or (K > 2 and np.median(own) > _FITS)
    for k in np.flatnonzero(~found.reversed & (sizes >= _FEWEST) & judged).tolist():
        own_waves = waves[:, min(k, waves.shape[1] - 1)]
        if F == 1:
            mended, sure = _narrow_verdicts(bases[0, k], own_waves[0], partial(_fine_waves, geometry, k))
            sure &= mask[k]
        elif own[k] < _FITS + _LEEWAY:
            mended = 1 - fits(_each_inverted(bases[:, k], own_waves)).max(axis=1) / sizes[k]
            sure = (1 - mended > _BETTER * own[k]) & mask[k]
        else:
            continue
        if sure.sum() > 1 and K > 1:  # on a short line, another channel and another direction can fit as well
            elsewhere = np.median(np.delete(shares, k, axis=0), axis=0)
            mended = -(fits(_each_inverted(bases[:, k], own_waves)) / sizes[k] + elsewhere).max(axis=1)
        found.inverted[np.where(sure, mended, np.inf).argmin(), k] = sure.any()
    return found


def _narrow_verdicts(basis: Array, waves: Array, fine_waves: Callable[[], Array]) -> tuple[Array, Array]:
    """(M̄,): the misfit of one subarray's basis (M̄, r) with each channel inverted, and whether that is plainly better.

    On a small ring, one source and an inverted channel can look much like a raised source. So a lone source's misfit
    counts even where it is slight, unless ``fine_waves`` show that the grid of ``waves`` (M̄, G) has made it.
    """
    M = len(basis)
    lone = np.count_nonzero(basis.any(axis=0)) == 1
    least = _SLIGHT if lone else 1 - _FITS - _LEEWAY
    if (plain := _misfit_of_all(basis[None], waves)[0]) < least:
        return np.ones(M), np.zeros(M, bool)
    mended = _misfit_of_all(basis * (1 - 2 * np.eye(M, dtype=np.float32))[..., None], waves)
    if _FAR_LESS * mended.min() < plain:
        plain = min(plain, _misfit_of_all(basis[None], fine_waves())[0])
    return mended, (mended < 1 - _FITS) & (_FAR_LESS * mended < plain) & (plain > least)


def _fine_waves(geometry: Geometry, k: int) -> Array:
    own = min(k, len(geometry.offsets) - 1)
    return phasor(2 * np.pi * geometry.offsets[own] @ _directions(geometry, 1, _FINER).T) * geometry.mask[own, :, None]


def _each_inverted(bases: Array, waves: Array) -> Array:
    """(F, M̄, r, G): the waves (F, M̄, G) in a subarray's bases (F, M̄, r), with each of its channels inverted in turn."""
    each_sensor = bases[..., None].conj() * waves[:, :, None]
    return each_sensor.sum(axis=1, keepdims=True) - 2 * each_sensor


def _misfit_of_all(bases: Array, waves: Array) -> Array:
    """(H,): the worst share outside each of some bases (H, M̄, r), of the r waves (M̄, G) that fit it best in turn.

    Each is judged by what it adds to those before it (Mosher and Leahy, "Source localization using recursively applied
    and projected (RAP) MUSIC", 1999).
    """
    waves = np.broadcast_to(waves, (len(bases), *waves.shape))
    least = 1e-3 * (np.abs(waves) ** 2).sum(axis=1)
    worst = np.zeros(len(bases))
    rows = np.arange(len(bases))
    for _ in range(np.count_nonzero(bases[0].any(axis=0))):
        shares = (np.abs(bases.conj().mT @ waves) ** 2).sum(axis=1) / np.maximum(
            (np.abs(waves) ** 2).sum(axis=1), least
        )
        worst = np.maximum(worst, 1 - shares.max(axis=1))
        taken = waves[rows, :, shares.argmax(axis=1), None]
        taken = taken / np.linalg.norm(taken, axis=1, keepdims=True)
        waves = waves - taken @ (taken.conj().mT @ waves)
    return worst


def _directions(geometry: Geometry, ratio: float, finer: int = 1) -> Array:
    """Unit vectors (G, 3) for a geometry at ``ratio`` times its frequency: level, and for a small array raised too."""
    length = max(geometry.length * ratio, 1)
    if geometry.straight:
        return np.linspace(-1, 1, int(2 * finer * _PER_BEAM * length) + 1)[:, None] * [1, 0, 0]
    level = np.arange(0, 2 * np.pi, 1 / (finer * _PER_BEAM * length))
    count = int(4 * np.pi * (finer * _RAISED_PER_BEAM * length) ** 2) * (length <= _MOST_RAISED)
    flat = geometry.face is not None and geometry.face[2] > 0.9
    heights = np.linspace(-1, 1, count)[count // 2 * flat :]
    bearings = np.r_[level, np.arange(len(heights)) * np.pi * (3 - np.sqrt(5))]  # a spiral that covers the sphere
    heights = np.r_[0 * level, heights]
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.sin(bearings), np.cos(bearings)], heights]
