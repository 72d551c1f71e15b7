"""What a local bound leaves out: a phase gives a path only up to whole cycles, and those may be resolved wrongly.

An angle has a coarse estimate that needs no such phases, and a fine one that does. The fine one holds with the chance
that every cycle is resolved, and the coarse one holds otherwise. That chance is found as in satellite positioning: the
ambiguities are decorrelated by integer steps, and then rounded one after another.
"""

import numpy as np
from scipy.special import erf, erfinv

from pcdoa.model.checks import Array

_MOST_SWEEPS = 40
_HALVINGS = 16  # of the logarithm of a quantile's bracket
_NO_BETTER = 1e-6  # of the coarse information: what the phases are taken to add where they add nothing


def chance_resolved(fine_deg: Array, coarse_deg: Array, levers: Array, distance: float, most_variance: float) -> Array:
    """The chance (B,) that the phases of K subarrays are all unwrapped rightly, in each of B cases.

    Parameters
    ----------
    fine_deg, coarse_deg : (B,)
        The angle's standard deviation with those phases and without them. Both are finite.
    levers : (B, K)
        The subarrays' places across the line of sight, about their middle, in wavelengths.
    distance : float
        Of the source, in wavelengths. Its wavefront's curvature is unknown, but of the order of 1/distance.
    most_variance : float
        In radians squared. A fit leaves phases unused that are predicted no better, so the chance is then 0.
    """
    B, K = levers.shape
    fine = np.radians(fine_deg)
    coarse = np.radians(coarse_deg)
    inertia = (levers**2).sum(axis=1)

    # What the phases add to the information tells how far off each of them is, in cycles.
    added = np.maximum(fine**-2 - coarse**-2, _NO_BETTER * coarse**-2)
    phase_std = np.sqrt(inertia / added)

    by_angle = levers * coarse[:, None]
    by_curvature = _bending(coarse_deg, levers, distance)
    by_own_error = np.eye(K) * phase_std[:, None, None]
    root = np.concatenate([by_angle[..., None], by_curvature[..., None], by_own_error], axis=2)
    in_order = root[np.arange(B)[:, None], levers.argsort(axis=1)]
    steps = np.diff(in_order, axis=1)  # the signal's own phase is unknown
    used = (2 * np.pi * phase_std) ** 2 < most_variance
    chance = np.zeros(B)
    chance[used] = rounding_success(steps[used])
    return chance


def chance_unbent(coarse_deg: Array, levers: Array, distance: float) -> Array:
    """The chance (B,) that the error of a coarse curvature bends the wavefront by under a cycle at every subarray.

    A search over directions alone needs that. The arguments are those of ``chance_resolved``.
    """
    return erf(1 / np.sqrt(2) / np.maximum(_bending(coarse_deg, levers, distance).max(axis=1), 1e-9))


def _bending(coarse_deg: Array, levers: Array, distance: float) -> Array:
    """(B, K): the standard deviation, in cycles, that each phase has from the curvature's coarse estimate.

    Without the phases, a curvature shows only in how the subarrays' own bearings fan out.
    """
    information = (levers**2).mean(axis=1) / np.radians(coarse_deg) ** 2 + distance**2
    return levers**2 / 2 / np.sqrt(information)[:, None]


def rounding_success(root: Array) -> Array:
    """The chance (B,) that n integers are found from real estimates whose covariance is ``root``·``root``ᵀ (B, n, m).

    It is that of rounding each one given those before it, which the best search can only improve on.
    """
    root = _decorrelated(root)
    surest_first = np.linalg.norm(root, axis=2).argsort(axis=1)
    root = np.take_along_axis(root, surest_first[..., None], axis=1)
    conditional_std = np.abs(np.diagonal(np.linalg.qr(root.mT, mode="r"), axis1=1, axis2=2))
    return erf(0.5 / np.sqrt(2) / np.maximum(conditional_std, 1e-9)).prod(axis=1)


def _decorrelated(root: Array) -> Array:
    """Take whole multiples of each row from the others, for as long as that shortens them."""
    root = root.copy()
    for _ in range(_MOST_SWEEPS):
        changed = False
        for row in range(root.shape[1]):
            pivot = root[:, row, :, None]
            products = root @ pivot
            multiples = np.rint(products / np.maximum(products[:, row, None], 1e-300))
            multiples[:, row] = 0
            if multiples.any():
                root -= multiples * pivot.mT
                changed = True
        if not changed:
            break
    return root


def error_within(share: float, stds: Array, chances: Array) -> Array:
    """The size (...) that a ``share`` of errors stay within, where each is drawn from one of several Gaussians.

    Those have the positive, finite ``stds`` (..., n), and ``chances`` (..., n) that add up to 1.
    """
    scales = np.sqrt(2) * stds
    low = scales.min(axis=-1) * erfinv(share)
    high = scales.max(axis=-1) * erfinv(share)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        too_small = (chances * erf(middle[..., None] / scales)).sum(axis=-1) < share
        low = np.where(too_small, middle, low)
        high = np.where(too_small, high, middle)
    return np.sqrt(low * high)
