"""The error for bad input, the size limits, and the checks that every edge shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdoa.model.messages import Message, Remedy

Array = NDArray[Any]

MAX_SENSORS = 256
MAX_SUBARRAYS = 1024
MAX_CHANNELS = 4096  # interleaved in one recording
MAX_SNAPSHOTS = 10_000
MAX_SOURCES = 8
MAX_SAMPLES = 4_000_000  # snapshots × sensors × subarrays in one measurement
MAX_LENGTH = 1e7  # wavelengths; beyond it a double no longer holds a phase to 1e-8
MAX_SUBARRAY_LENGTH = 500.0  # wavelengths; it sets the size of the search grid


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure.

    Every public function raises this for bad input. It is a ``ValueError``.

    Parameters
    ----------
    *parts : str or Remedy
        The message's texts, and the settings that it names.

    Attributes
    ----------
    message : str
        The same text as ``str(error)``. Its ``remedies`` are the settings of ``analyse`` that may help, each with
        the keyword as ``setting``, and a ``value`` that is empty if the user must choose one.

    Examples
    --------
    >>> import numpy as np
    >>> import pcdoa
    >>> try:
    ...     pcdoa.analyse(np.ones((4, 6), complex), roles="eta=mics")
    ... except pcdoa.InputError as error:
    ...     print(error)
    ...     print(error.message.remedies)
    The file has no variable mics beside the samples. See --roles.
    (Remedy(setting='roles', value=''),)
    """

    def __init__(self, *parts: str | Remedy):
        self.message = Message(*parts)
        super().__init__(self.message)


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a float in [low, high]."""
    try:
        if type(value) not in (float, int) and (isinstance(value, bool) or np.iscomplexobj(value) or np.ndim(value)):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if math.isnan(result):
        raise InputError(f"{name} must be a number, not {str(value)[:40]!r}.")
    if not low <= result <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {result:g}.")
    return result


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return ``value`` as an integer in [low, high]."""
    result = number(value, name, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def truth(value: Any, name: str) -> bool:
    """Return ``value`` as True or False, which an address or a flag spells as 1 or 0, or as a word."""
    word = str(value).lower()
    if word not in ("true", "yes", "1", "1.0", "false", "no", "0", "0.0"):
        raise InputError(f"{name} must be true or false, not {str(value)[:40]!r}.")
    return word in ("true", "yes", "1", "1.0")


def for_each_source(
    value: Any, name: str, sources: int, low: float, high: float = math.inf
) -> float | tuple[float, ...]:
    """Return one number in [low, high], or one for each source."""
    if not isinstance(value, list | tuple | np.ndarray):
        return number(value, name, low, high)
    if np.size(value) not in (1, sources):
        raise InputError(f"{name} has {np.size(value)} values. Give one, or one for each of {sources} sources.")
    each = tuple(number(one, name, low, high) for one in np.ravel(value))
    return each if len(each) != 1 else each[0]


def numbers(value: Any, name: str, dtype: type = float) -> Array:
    """Return ``value`` as a finite array of floats, or of complex numbers."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers.") from None
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise InputError(f"{name} must hold {kind}, not values of type {array.dtype}.")
    finite = np.isfinite(array)
    if not finite.all():
        where = ", ".join(str(i) for i in np.argwhere(~finite)[0])
        raise InputError(f"{name}[{where}] is NaN or infinite. Give a finite value.")
    return array.astype(dtype, copy=False)


def positions(value: Any, name: str) -> Array:
    """Return positions in wavelengths as a finite array of a usable size."""
    array = numbers(value, name)
    if array.size and np.abs(array).max() > MAX_LENGTH:
        raise InputError(f"{name} goes past {MAX_LENGTH:g} wavelengths. Check its unit.")
    return array


def instance(value: Any, kind: Any, name: str, expected: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {expected}, not {type(value).__name__}.")


def check_size(snapshots: int, sensors: int, subarrays: int) -> None:
    """Refuse a measurement past the limits."""
    for count, limit, what in (
        (snapshots, MAX_SNAPSHOTS, "snapshots"),
        (sensors, MAX_SENSORS, "sensors in a subarray"),
        (subarrays, MAX_SUBARRAYS, "subarrays"),
        (snapshots * sensors * subarrays, MAX_SAMPLES, "samples"),
    ):
        if count > limit:
            raise InputError(f"The data has {count:,} {what}, and the limit is {limit:,}. Use a part of it.")
