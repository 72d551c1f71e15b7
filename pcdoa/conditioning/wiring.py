"""An inverted channel and a reversed subarray, which fit a plane wave once they are mended."""

from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry

_PER_BEAM, _RAISED_PER_BEAM, _MOST_RAISED, _MOST_VALUES = 16, 5, 3.0, 3e6  # points; and wavelengths
_FEWEST = 4  # sensors: with three, an inverted one is a wave from elsewhere
_FITS, _FAR_LESS, _BETTER = 0.9, 8, 1.25  # a share; times less is left in one band; times more fits over many
_AGREED, _ASTRAY = 0.8, 0.15  # shares that a consensus explains, and that it leaves of a subarray that is astray


class Wiring(NamedTuple):
    """The channels (M̄, K) that are ``inverted``, and the subarrays (K,) that are ``reversed``."""

    inverted: Array
    reversed: Array


def wiring_of(bases: Array, weights: Array, ratios: Array, geometry: Geometry, lasting: bool) -> Wiring:
    """``bases`` (F, K, M̄, r) span what each subarray hears in each bin, with these ``weights`` and ``ratios`` (F,).

    In one snapshot, two sources can mimic anything. Unless the signals were ``lasting``, other subarrays must judge.
    """
    F, K, M, _ = bases.shape
    found, mask = Wiring(np.zeros((M, K), bool), np.zeros(K, bool)), np.broadcast_to(geometry.mask, (K, M))
    units, sizes = _directions(geometry, ratios.max()), mask.sum(axis=1)[:, None]
    if M < 3 or F * K * M * len(units) > _MOST_VALUES:
        return found
    paths = (2 * np.pi * geometry.offsets @ units.T).astype(np.float32)
    waves = phasor(ratios.astype(np.float32)[:, None, None, None] * paths) * geometry.mask[..., None]
    bases, weights = bases.astype(np.complex64), weights / weights.sum()

    def fits(beams: Array) -> Array:
        return np.tensordot(weights, (np.abs(beams) ** 2).sum(axis=-2), 1)

    beams = bases.conj().mT @ waves
    shares = fits(beams) / sizes
    own, agreed = shares.max(axis=1), np.median(shares, axis=0)
    if K > 2 and agreed.max() > _AGREED:
        backwards = fits(bases[:, :, ::-1].conj().mT @ waves[..., [agreed.argmax()]])[:, 0] / sizes[:, 0]
        left, usual = 1 - shares[:, agreed.argmax()], 1 - agreed.max()
        found.reversed[:] = (left > _ASTRAY + usual) & (1 - backwards < left / 4) & mask.all(axis=1)
    judged = lasting or (K > 2 and np.median(own) > _FITS)
    for k in np.flatnonzero(~found.reversed & (own < _FITS + 0.05) & (sizes[:, 0] >= _FEWEST) & judged):
        parts = bases[:, k, :, :, None].conj() * waves[:, min(k, waves.shape[1] - 1), :, None]
        mended = fits(beams[:, k, None] - 2 * parts).max(axis=1) / sizes[k]
        best = mended.max()
        sure = best > _BETTER * own[k] if F > 1 else best > _FITS and _FAR_LESS * (1 - best) < 1 - own[k]
        found.inverted[mended.argmax(), k] = sure
    return found


def _directions(geometry: Geometry, ratio: float) -> Array:
    """Unit vectors (G, 3): level ones, and for a small array raised ones too."""
    length = max(geometry.length * ratio, 1)
    if geometry.straight:
        return np.linspace(-1, 1, int(2 * _PER_BEAM * length) + 1)[:, None] * [1, 0, 0]
    bearings = np.arange(0, 2 * np.pi, 1 / (_PER_BEAM * length))
    count = int(4 * np.pi * (_RAISED_PER_BEAM * length) ** 2) * (length <= _MOST_RAISED)
    heights = np.linspace(-1, 1, count)[count // 2 * (geometry.face is not None and geometry.face[2] > 0.9) :]
    bearings = np.r_[bearings, np.arange(len(heights)) * np.pi * (3 - np.sqrt(5))]  # a spiral that covers the sphere
    heights = np.r_[np.zeros(len(bearings) - len(heights)), heights]
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.sin(bearings), np.cos(bearings)], heights]
