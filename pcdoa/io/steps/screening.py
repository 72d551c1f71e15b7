"""Finds what is in the samples but is no wave: a DC offset, broken values and dead channels."""

import numpy as np

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Remarks

_FEWEST_FOR_DC = 16
LONG_SERIES = 64
_DEAD = 0.005  # of the usual magnitude
_CHANCE = 14  # a mean's power over what the scatter gives it: noise passes this about once in a million


def without_dc(rows: Array, dc: str | None, counts: bool) -> tuple[Array, Remarks]:
    """For snapshots (T, channels). The rest of a converter's offset goes unasked, where ``counts`` had one."""
    if dc == "remove" or (dc is None and counts and len(rows) >= LONG_SERIES):
        if len(rows) < 2:
            raise InputError("--dc remove needs several snapshots. Say with --axes which axis is time.")
        finite = np.isfinite(rows)
        mean = np.where(finite, rows, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        return np.where(rows.any(axis=1, keepdims=True), rows - mean, 0), ("Each channel's mean was subtracted.",)
    return rows, () if dc else dc_caveats(rows, "--dc remove")


def dc_caveats(rows: Array, cure: str) -> Remarks:
    """A few snapshots of a still scene are all mean. So only a long series, or one with more in it, is doubted."""
    rows = np.nan_to_num(rows[:, :256], posinf=0, neginf=0)
    T, N = rows.shape
    if T < _FEWEST_FOR_DC or not 0 < (peak := np.abs(rows).max()) < np.inf:
        return ()
    mean = rows.mean(axis=0) / peak
    varying = rows / peak - mean
    eigen = Eigenvalues.of(varying[None])
    if T < LONG_SERIES and not eigen.rank(min(N, T) // 2)[0]:
        return ()
    powers, modes = np.linalg.eigh(varying.T @ varying.conj() / T)
    scatter = np.maximum(powers, eigen.noise(min(N, T) // 2)[0])
    strength = (np.abs(modes.conj().T @ mean) ** 2 / scatter).sum()
    if T * strength < (np.sqrt(N) + np.sqrt(_CHANCE)) ** 2 * (1 + _CHANCE / T) or strength < np.sqrt(N / T) / 2:
        return ()
    share = (np.abs(mean) ** 2).sum() / (np.abs(rows / peak) ** 2).sum() * T
    return (
        Caveat(
            f"{share:.1%} of the power is constant over time. If that is a DC offset, it may show as a source, "
            f"often at 0°: give {cure}. If it is a still source, give --dc keep."
        ),
    )


def silenced(X: Array, built: Array) -> tuple[Array, Remarks]:
    """Zero the few snapshots or channels that are broken or dead, so that they are left out. ``built`` is (M̄, K)."""
    X, bad, remarks = X.copy(), ~np.isfinite(X), Remarks()
    if bad.any():
        # Give up whichever costs the least data; past a quarter, the check of the samples names the place.
        hit = {"snapshot": bad.any(axis=(1, 2), keepdims=True), "channel": bad.any(axis=0, keepdims=True)}
        lost = min(hit, key=lambda kind: np.mean(hit[kind]))
        if np.mean(hit[lost]) > 0.25:
            return X, ()
        t, m, k = np.argwhere(bad)[0] + 1
        more = f", as are {bad.sum() - 1} more" if bad.sum() > 1 else ""
        text = (
            f"The sample at sensor {m}, subarray {k}{f', snapshot {t}' * (len(X) > 1)} (counting from 1) is NaN or "
            f"infinite{more}. Each {lost} with such a sample is treated as silent."
        )
        X, remarks = np.where(hit[lost], 0, X), (Caveat(text),)
    # Two sources can all but cancel at one subarray, but hardly at the same sensor of several, or for long.
    long, level = len(X) >= LONG_SERIES, np.abs(X).mean(axis=0)
    for axis, share in ((1, 0.1 if X.shape[2] > 3 or long else 0), (0, _DEAD), ((), _DEAD * long)):
        mean = level.sum(axis=axis, keepdims=True) / built.sum(axis=axis, keepdims=True).clip(1)
        X *= mean >= share * np.median(mean[built.any(axis=axis, keepdims=True)])
    return X, remarks
