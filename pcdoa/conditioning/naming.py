"""The parts of an array by their numbers."""

from collections.abc import Iterable

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.measurement import listed


def subarrays_text(which: Iterable[int]) -> str:
    numbers = [str(k + 1) for k in which]
    return f"subarray{'s' * (len(numbers) > 1)} {listed(numbers, 8)}, counting from 1"


def channels_text(which: Array) -> str:
    """For a mask (M̄, K). One subarray's sensors are also named as ``pick`` counts them."""
    if which.shape[1] == 1:
        return listed([f"sensor {m + 1} (channel {m}, counting from 0)" for m in np.flatnonzero(which)], 6)
    return listed([f"sensor {m + 1} of subarray {k + 1}" for k, m in np.argwhere(which.T)], 6) + ", counting from 1"
