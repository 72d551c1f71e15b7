"""Samples with named axes, as a series that is read in blocks, and the parts of it that the user asks for."""

import math
from dataclasses import replace

import numpy as np

from pcdoa.io.choices import Question
from pcdoa.io.steps.values import Blocks, Values, whole
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.series import Series

_SHORTEST_WINDOW = 16  # samples
_MOST_WINDOWS = 100_000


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


def picked(series: Series, pick: tuple[int, ...] | None) -> tuple[Series, Array]:
    """Some channels of each group, or of all the groups together if their numbers are higher; and their numbers."""
    if pick is None:
        return series, np.arange(series.channels)
    if max(pick) >= series.M * series.K or len(set(pick)) < len(pick) or len(pick) < 2:
        raise InputError(f"Pick two channels or more, each once, from 0 to {series.M * series.K - 1}.")
    K = series.K if max(pick) < series.M else 1
    channels = (np.arange(K)[:, None] * series.M + pick).ravel()
    return replace(series.mapped(lambda block: block[..., channels]), M=len(pick), K=K), channels


def during(series: Series, time: tuple[float, float] | None, rate: float | None) -> Series:
    if time is None:
        return series
    if rate is None:
        raise Question("A time in seconds needs the sample rate. What is it in Hz?", "sample_rate")
    start, stop = (int(np.clip(np.round(end * rate), 0, series.length)) for end in time)
    if start == stop:
        raise Question(f"The recording lasts {series.length / rate:.6g} s. Which part of it is wanted?", "time")
    return series.part(start, stop)


def window_size(capture: Capture, seconds: float, endless: bool = False) -> int:
    """The samples in a window. Unless the recording is ``endless``, as a pipe is, it must hold one and not too many."""
    length = capture.series.length
    if not capture.rate:
        raise Question("A window in seconds needs the sample rate. What is it in Hz?", "sample_rate")
    size = round(seconds * capture.rate)
    shortest = max(_SHORTEST_WINDOW, 0 if endless else length // _MOST_WINDOWS)
    if not shortest <= size <= length:
        reach = f"{shortest / capture.rate:.3g} to {length / capture.rate:.6g} s"
        raise Question(f"A window of this recording can last from {reach}. How long should it be?", "window")
    return size
