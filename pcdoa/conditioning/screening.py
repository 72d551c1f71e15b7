"""Finds what is in a file's samples but is no wave: a DC offset, broken values and channels that are all but silent."""

import numpy as np

from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.series import Series
from pcdoa.theory.rank import noise_and_rank

LONG_SERIES = 64  # snapshots
_FEWEST_FOR_DC = 16  # snapshots
_DEAD = 0.005  # of the usual magnitude
_FAINT_SENSOR = 0.1  # the same, for one sensor in all the subarrays
_MOST_BROKEN = 0.25  # of the data
_CHANCE = 14  # a mean's power over what the scatter gives it: noise passes this about once in a million
REMOVE_DC = Remedy("dc", "remove")


class Broken:
    """Counts the values that are not finite, as it zeroes them block by block."""

    def __init__(self) -> None:
        self.count = 0

    def zeroed(self, block: Array) -> Array:
        if not (finite := np.isfinite(block)).all():
            self.count += finite.size - int(finite.sum())
            block[~finite] = 0
        return block

    def remarks(self, series: Series) -> Remarks:
        text = f"{self.count:,} of {series.length * series.width:,} samples are NaN or infinite"
        if self.count > _MOST_BROKEN * series.length * series.width:
            raise InputError(f"{text}. Check the recording, and its sample type.")
        return (Caveat(f"{text}, and were set to zero."),) if self.count else ()


def without_dc(rows: Array, dc: str | None, counts: bool) -> tuple[Array, Remarks]:
    """For snapshots (T, channels). The rest of a converter's offset goes unasked, where ``counts`` had one."""
    if dc == "remove" or (dc is None and counts and len(rows) >= LONG_SERIES):
        if len(rows) < 2:
            needs = " needs several snapshots. Say with "
            raise InputError(Message(REMOVE_DC, needs, Remedy("axes"), " which axis is time."))
        finite = np.isfinite(rows)
        mean = np.where(finite, rows, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        return np.where(rows.any(axis=1, keepdims=True), rows - mean, 0), ("Each channel's mean was subtracted.",)
    return rows, () if dc else dc_caveats(rows)


def dc_caveats(rows: Array, cure: Message | Remedy = REMOVE_DC) -> Remarks:
    """A warning, with its ``cure``, if the mean of snapshots (T, channels) is more than their scatter explains.

    A few snapshots of a still scene are all mean. So only a long series, or one with more in it, is doubted.
    """
    rows = np.nan_to_num(rows[:, :256], posinf=0, neginf=0)
    T, N = rows.shape
    if T < _FEWEST_FOR_DC or not 0 < (peak := np.abs(rows).max()) < np.inf:
        return ()
    mean = rows.mean(axis=0) / peak
    varying = rows / peak - mean
    powers, modes = descending_eigh(varying.T @ varying.conj() / T)
    if T < LONG_SERIES and not noise_and_rank(powers, N, T)[1]:
        return ()
    half = min(N, T) // 2
    noise = max(powers[half:].sum() * T / ((T - half) * (N - half)), 1e-13 * powers[0] + 1e-300)
    strength = (np.abs(modes.conj().T @ mean) ** 2 / np.maximum(powers, noise)).sum()
    if T * strength < (np.sqrt(N) + np.sqrt(_CHANCE)) ** 2 * (1 + _CHANCE / T) or strength < np.sqrt(N / T) / 2:
        return ()
    share = (np.abs(mean) ** 2).sum() / (np.abs(rows / peak) ** 2).sum() * T
    doubt = f"{share:.1%} of the power is constant over time. If that is a DC offset, it may show as a source, "
    return (Caveat(doubt, "often at 0°: give ", cure, ". If it is a still source, give ", Remedy("dc", "keep"), "."),)


def silenced(X: Array, built: Array) -> tuple[Array, Remarks]:
    """Zero the few snapshots or channels of X (T, M̄, K) that are broken or dead, so that they are left out.

    ``built`` (M̄, K) marks the channels that there are.
    """
    X = X.copy()
    remarks = Remarks()
    if (bad := ~np.isfinite(X)).any():
        # Give up whichever costs the least data. Past a quarter, the check of the samples names the place.
        hit = {"snapshot": bad.any(axis=(1, 2), keepdims=True), "channel": bad.any(axis=0, keepdims=True)}
        lost = min(hit, key=lambda kind: np.mean(hit[kind]))
        if np.mean(hit[lost]) > _MOST_BROKEN:
            return X, ()
        t, m, k = np.argwhere(bad)[0] + 1
        more = f", as are {bad.sum() - 1} more" if bad.sum() > 1 else ""
        text = (
            f"The sample at sensor {m}, subarray {k}{f', snapshot {t}' * (len(X) > 1)} (counting from 1) is NaN or "
            f"infinite{more}. Each {lost} with such a sample is treated as silent."
        )
        X = np.where(hit[lost], 0, X)
        remarks = (Caveat(text),)
    # Two sources can all but cancel at one subarray, but hardly at the same sensor of several, or for long.
    long = len(X) >= LONG_SERIES
    level = np.abs(X).mean(axis=0)
    sensors = 1, _FAINT_SENSOR if X.shape[2] > 3 or long else 0
    subarrays = 0, _DEAD
    channels = (), _DEAD * long
    for axis, share in (sensors, subarrays, channels):
        mean = level.sum(axis=axis, keepdims=True) / built.sum(axis=axis, keepdims=True).clip(1)
        X *= mean >= share * np.median(mean[built.any(axis=axis, keepdims=True)])
    return X, remarks
