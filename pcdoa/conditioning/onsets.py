"""Keeps some frames of a sound that comes and goes, as covariances lose which source had each cell.

The time is cut into equal stretches, and each keeps the frame with the most onsets. So the frames cover all of a
recording of any length, in the same memory.
"""

import numpy as np

from pcdoa.model.checks import Array

MOST_SENSORS = 16  # a larger array parts its sources by their covariance
_MOST_CELLS = 48_000
_ONSET = 4.0  # times its background: a cell of steady noise is seldom as loud
_FEWEST_ONSETS = 50
_SHARE_OF_ONSETS = 0.005  # of all the cells


class Onsets:
    """For a recording of at most so many ``frames``, each of some ``bins`` and ``channels``."""

    def __init__(self, frames: int, bins: int, channels: int):
        self._frames = frames
        stretches = min(frames, _MOST_CELLS // bins)
        self._cells = np.zeros((stretches, bins, channels), np.complex64)
        self._rises = np.zeros((stretches, bins), np.float32)
        self._onsets = np.zeros(stretches, int)
        self._frames_seen = 0
        self._onsets_seen = 0

    def offer(self, cells: Array, rises: Array) -> None:
        """The next frames (frames, bins, 1, channels), and how far each cell stands over its background."""
        onsets = (rises > _ONSET).sum(axis=(1, 2))
        for frame in np.flatnonzero(onsets).tolist():
            stretch = (self._frames_seen + frame) * len(self._onsets) // self._frames
            if onsets[frame] > self._onsets[stretch]:
                self._onsets[stretch] = onsets[frame]
                self._cells[stretch] = cells[frame, :, 0]
                self._rises[stretch] = rises[frame, :, 0]
        self._frames_seen += len(cells)
        self._onsets_seen += int(onsets.sum())

    def are_many(self) -> bool:
        """Whether there are more onsets than a steady sound has."""
        cells_seen = self._frames_seen * self._rises.shape[1]
        return self._onsets_seen >= max(_FEWEST_ONSETS, _SHARE_OF_ONSETS * cells_seen)

    def kept(self) -> tuple[Array, Array]:
        """The cells (bins, frames, channels) and their rises (bins, frames)."""
        filled = self._onsets > 0
        return self._cells[filled].swapaxes(0, 1), self._rises[filled].T
