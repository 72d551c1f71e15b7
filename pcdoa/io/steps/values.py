"""What passes from step to step: samples that may still be on disk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pcdoa.io.contents import Variable
from pcdoa.io.streams import Stream
from pcdoa.model.checks import MAX_SAMPLES, Array, InputError

_HEAD_VALUES = 200_000


@dataclass(frozen=True)
class Blocks:
    """An array that is read in slices of one ``axis``, its time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    axis: int
    read: Callable[[int, int], Array]


Values = Array | Blocks


@dataclass(frozen=True)
class Samples:
    """``letters`` has the M, K or T that the file states for each axis, or "?".

    ``stack`` is "cells" or "variables" where the first axis runs over those. ``counts`` says that a converter's
    offset is in the values or was roughly taken off. Rows that were made of a covariance stand for ``snapshots``.
    """

    key: str
    values: Values
    letters: str
    stack: str = ""
    counts: bool = False
    snapshots: int | None = None

    @property
    def real(self) -> bool:
        return self.values.dtype.kind != "c"


def spread_over(letters: str, shape: tuple[int, ...], blank: str) -> str | None:
    """A letter for each axis, from one for each or for each that is longer than one. None if they do not fit."""
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(letters) == len(long_axes):
        return "".join(letters[long_axes.index(axis)] if axis in long_axes else blank for axis in range(len(shape)))
    return letters if len(letters) == len(shape) else None


def values_of(variable: Variable) -> Values:
    return Blocks(variable.shape, variable.dtype, 0, variable.read) if isinstance(variable, Stream) else variable


def head(values: Values) -> Array:
    """An array whole, or enough of a long recording to judge it by."""
    if isinstance(values, np.ndarray):
        return values
    return values.read(0, max(_HEAD_VALUES * values.shape[values.axis] // int(np.prod(values.shape)), 1))


def whole(values: Values) -> Array:
    if isinstance(values, np.ndarray):
        return values
    if np.prod(values.shape) > MAX_SAMPLES:
        raise InputError(f"Unless its long axis is time, T, a recording has a limit of {MAX_SAMPLES:,} samples.")
    return values.read(0, values.shape[values.axis])


def mapped(function: Callable[..., Array], parts: Sequence[Values], shift: int = 0) -> Values:
    """``function`` of the parts, slice by slice where they are ``Blocks``. It moves time on by ``shift`` axes."""
    lazy = [part for part in parts if isinstance(part, Blocks)]
    if len(lazy) < len(parts):
        return function(*map(whole, parts))
    axis, length = lazy[0].axis + shift, min(part.shape[part.axis] for part in lazy)

    def read(start: int, stop: int) -> Array:
        return function(*(part.read(start, min(stop, length)) for part in lazy))

    first = read(0, 1)
    return Blocks((*first.shape[:axis], length, *first.shape[axis + 1 :]), first.dtype, axis, read)
