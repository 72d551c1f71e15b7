"""Samples with named axes, as a run of instants that is read in blocks and gathered into snapshots."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pcdoa.io.choices import Question
from pcdoa.io.steps.values import Blocks, Values, whole
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Remarks
from pcdoa.model.series import BLOCK_VALUES, Progress, Series

_KEPT_SAMPLES = 1_500_000  # so that what stands for a long recording can be saved within the limit of a file


def series_of(values: Values, letters: str) -> Series:
    """Time is the longest T axis, and the other T axes are the runs."""
    if isinstance(values, Blocks) and letters[values.axis] != "T":
        values = whole(values)
    if isinstance(values, np.ndarray) and "T" not in letters:
        values, letters = values[None], "T" + letters
    axes = {letter: [axis for axis, one in enumerate(letters) if one == letter] for letter in "TKM"}
    source = values
    time = source.axis if isinstance(source, Blocks) else max(axes["T"], key=source.shape.__getitem__)
    axes["T"].remove(time)
    runs, K, M = (math.prod(source.shape[axis] for axis in axes[letter]) for letter in "TKM")
    real = source.dtype.kind != "c"

    def read(start: int, stop: int) -> Array:
        block = (
            source.read(start, stop) if isinstance(source, Blocks) else source[(*[np.s_[:]] * time, np.s_[start:stop])]
        )
        block = block.transpose(time, *axes["T"], *axes["K"], *axes["M"])
        return block.astype(float if real else complex, order="C").reshape(len(block), runs, K * M)

    return Series(source.shape[time], runs, M, K, real, read)


def picked(series: Series, pick: tuple[int, ...] | None) -> Series:
    """Some channels of each group, or of all the groups together if their numbers are higher."""
    if pick is None:
        return series
    if max(pick) >= series.M * series.K or len(set(pick)) < len(pick) or len(pick) < 2:
        raise InputError(f"Pick two channels or more, each once, from 0 to {series.M * series.K - 1}.")
    K = series.K if max(pick) < series.M else 1
    channels = (np.arange(K)[:, None] * series.M + pick).ravel()
    return replace(series, M=len(pick), K=K, read=lambda start, stop: series.read(start, stop)[..., channels])


def during(series: Series, time: tuple[float, float] | None, rate: float | None) -> Series:
    if time is None:
        return series
    if rate is None:
        raise Question("A time in seconds needs the sample rate. What is it in Hz?", "sample_rate")
    start, stop = (int(np.clip(np.round(end * rate), 0, series.length)) for end in time)
    if start == stop:
        raise Question(f"The recording lasts {series.length / rate:.6g} s. Which part of it is wanted?", "time")
    return series.part(start, stop)


def standing_for(rows: Array, T: int) -> int | None:
    """The number of snapshots whose covariance some ``gathered`` rows have, if it is not their own."""
    return T if T > len(rows) > rows.shape[1] else None


def snapshots(series: Series, progress: Progress | None) -> tuple[Array, Remarks]:
    """Every instant as a snapshot, (T, channels)."""
    T, N = series.length * series.runs, series.M * series.K
    if T <= checks.MAX_SNAPSHOTS and checks.MAX_SAMPLES >= T * N:
        return series.read(0, series.length).reshape(T, N), ()
    broken = Broken()
    blocks = series.blocks(max(BLOCK_VALUES // series.width, 1), progress)
    rows, remarks = gathered((broken.zeroed(block).reshape(-1, N) for block in blocks), T, N)
    return rows, remarks + broken.remarks(series)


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
        if self.count > series.length * series.width / 4:
            raise InputError(f"{text}. Check the recording, and its sample type.")
        return (Caveat(f"{text}, and were set to zero."),) if self.count else ()


def gathered(blocks: Iterable[Array], T: int, N: int) -> tuple[Array, Remarks]:
    """T snapshots of N channels. Past the limits, fewer stand for them, with the mean and covariance of all."""
    kept = max(min(checks.MAX_SNAPSHOTS, _KEPT_SAMPLES // N), 1)
    if kept >= T:
        return np.concatenate(list(blocks)), ()
    # One from each stretch, at random, since an even stride could fall in step with the signal.
    edges = np.linspace(0, T, kept + 1).astype(int)
    picks, coloured = np.random.default_rng(0).integers(edges[:-1], edges[1:]), kept > N
    parts, start, total, gram = [], 0, np.zeros(N, complex), np.zeros((N, N) if coloured else (), complex)
    for block in blocks:
        parts.append(block[picks[(start <= picks) & (picks < start + len(block))] - start])
        start += len(block)
        if coloured:
            total += block.sum(axis=0)
            gram += block.conj().T @ block
    rows = np.concatenate(parts)
    if not coloured:
        return rows, (Caveat(f"Of {T:,} snapshots, only {kept:,} were used. A short signal may have been missed."),)
    mean = total / T
    covariance = gram / T - np.outer(mean.conj(), mean)
    if not np.isfinite(covariance).all():
        raise InputError("The samples are too large to square. Check the recording, and its sample type.")
    powers, modes = np.linalg.eigh(covariance)
    left, _, right = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    rows = left @ (right @ (modes * np.sqrt(kept * np.maximum(powers, 0))) @ modes.conj().T) + mean
    return rows, (f"{kept:,} snapshots with the covariance of all {T:,} stand for them.",)
