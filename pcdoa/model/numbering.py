"""The parts of an array under the numbers that its user knows, whatever has been picked or left out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array

_MOST_CHANNELS, _MOST_SUBARRAYS = 6, 8  # that a sentence lists


class Numbering(NamedTuple):
    """For each place (M̄, K) in the array, counting from 0: its channel in the recording, and its sensor's number.

    A place that a smaller subarray lacks has the channel −1.
    """

    channels: Array
    sensors: Array

    @classmethod
    def plain(cls, M: int, K: int) -> "Numbering":
        """Channel n is sensor n % M of subarray n // M."""
        channels = np.arange(M * K).reshape(K, M).T
        return cls(channels, channels % M)

    def channels_in(self, places: Array) -> tuple[int, ...]:
        """The channels at the places in a mask (M̄, K), ascending."""
        return tuple(np.unique(self.channels[places & (self.channels >= 0)]).tolist())

    def text(self, places: Array) -> str:
        """The places in a mask (M̄, K), as sensors from 1 and as channels from 0, which is how ``pick`` counts."""
        if places.shape[1] == 1:
            each = zip(self.sensors[places], self.channels[places], strict=True)
            return listed([f"sensor {m + 1} (channel {n}, counting from 0)" for m, n in each], _MOST_CHANNELS)
        return f"{self.sensors_text(places)}, counting from 1 ({self.channels_text(places)})"

    def sensors_text(self, places: Array) -> str:
        each = [f"sensor {self.sensors[m, k] + 1} of subarray {k + 1}" for k, m in np.argwhere(places.T)]
        return listed(each, _MOST_CHANNELS)

    def channels_text(self, places: Array) -> str:
        numbers = [str(n) for n in self.channels.T[places.T]]
        return f"channel{'s' * (len(numbers) > 1)} {listed(numbers, _MOST_CHANNELS)}, counting from 0"


def subarrays_text(which: Iterable[int]) -> str:
    """For subarrays that are counted from 0."""
    numbers = [str(k + 1) for k in which]
    return f"subarray{'s' * (len(numbers) > 1)} {listed(numbers, _MOST_SUBARRAYS)}, counting from 1"


def listed(items: list[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
