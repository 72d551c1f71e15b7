"""The subarrays' beams round the compass, and their correlations with each other against the delay.

Echoes bend a small subarray's bearing by degrees, and its beam holds more of them than of the talker. But at the delay
of the direct sound, a correlation holds little else. Delays are in wavelengths, and a positive one is a lead.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.rays import between_samples
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array

LAGS_A_CYCLE = 8  # at the top of the band
# A subarray's looks: so many in each of its beams at the top of the band, and the fewest and most round the compass.
_LOOKS_A_BEAM = 1.5
_LOOKS = 8, 16
_PARTNERS = 7  # of each subarray, the nearest, so that the work is linear in their number
_FEWEST_CYCLES = 30  # of lags, at the top of the band, from which what is usual by chance is judged
_PASSES = 2  # in which each subarray is matched with all the others anew


class Pairs(NamedTuple):
    """The correlations of P pairs of subarrays, of which one is the ``first`` (P,) and the other the ``second``.

    Attributes:
        tables: (P, looks, looks, lags), as far as a wave could make the first lead the second, with 0 in the middle.
        highest: (P,), each pair's peak at any delay, in standard deviations.
        best_looks: (P,), the first's look there.
    """

    first: Array
    second: Array
    tables: Array
    highest: Array
    best_looks: Array


class Match(NamedTuple):
    """Where each of K subarrays best matches the others: the ``delays``, ``bearings`` and ``sigmas`` over chance."""

    delays: Array
    bearings: Array
    sigmas: Array


class Beams:
    """Those of a ``model``'s subarrays in whitened data (F, K, M̄, R). Each subarray counts alike in every bin.

    Attributes:
        looks: How many there are, evenly round the compass from +y.
        lag: The step of the delays.
        reach: The most steps that a wave takes across the array.
    """

    def __init__(self, model: WideModel, data: Array):
        self.model = model
        self.looks = int(np.clip(2 * np.pi * _LOOKS_A_BEAM * model.geometry.length * model.top, *_LOOKS))
        bearings = 2 * np.pi * np.arange(self.looks) / self.looks
        looks = Wavefield.far(*model.geometry.chart.of(np.c_[np.sin(bearings), np.cos(bearings), 0 * bearings]))
        waves = model.whitened(model.waves(looks, np.float32))
        waves /= np.linalg.norm(waves, axis=2, keepdims=True)
        weights = np.sqrt(model.bins.counts)[:, None, None, None] / (
            np.linalg.norm(data, axis=(2, 3), keepdims=True) + 1e-30
        )
        self._values = waves.conj().mT @ (data * weights).astype(np.complex64)
        # The bins lie on an even grid but for a fraction of one, so a transform gives all the delays.
        self._indices = np.round(model.bins.ratios / model.bins.step).astype(int)
        self._size = fft.next_fast_len(LAGS_A_CYCLE * int(self._indices.max()), real=True)
        self.lag = 1 / (self._size * model.bins.step)
        longest = max(1.05 * model.aperture, _FEWEST_CYCLES / 2 / model.top)
        self.reach = min(int(longest / self.lag), self._size // 2 - 1)

    def pairs(self) -> Pairs:
        centres = self.model.centres
        apart = np.linalg.norm(centres[:, None] - centres, axis=-1)
        partners = np.argsort(np.argsort(apart, axis=1), axis=1) <= _PARTNERS
        first, second = np.nonzero(np.triu(partners | partners.T, 1))
        tables, highest, best_looks = [], [], []
        for one, other in zip(first, second, strict=True):
            between_rounds.get()()
            table = self._against_the_delay(self._values[:, one].conj() @ self._values[:, other].mT)
            look, _, lag = np.unravel_index(table.argmax(), table.shape)
            tables.append(self._about(table, 0))
            highest.append(table.max() / (self._about(table, int(lag)).std() + 1e-30))
            best_looks.append(look)
        return Pairs(first, second, np.array(tables), np.array(highest), np.array(best_looks))

    def matched(self, pairs: Pairs) -> Match:
        """For the sound that the best of the ``pairs`` share, whatever the clocks. It needs no positions."""
        K = self.model.subarrays
        seed = pairs.highest.argmax()
        parts = np.zeros((K, *self._values[:, 0, 0].shape), np.complex64)  # each subarray's beam, without its delay
        parts[pairs.first[seed]] = self._values[:, pairs.first[seed], pairs.best_looks[seed]]
        delays, bearings, sigmas = np.zeros((3, K))
        by_match = np.argsort(np.where(np.arange(K) == pairs.first[seed], 2, np.arange(K) != pairs.second[seed]))
        for k in np.tile(by_match, _PASSES):
            others = parts.sum(axis=0) - parts[k]
            table = self._against_the_delay(np.vecdot(others[:, None], self._values[:, k]))
            look, lag = np.unravel_index(table.argmax(), table.shape)
            sigmas[k] = table[look, lag] / (self._about(table, int(lag)).std() + 1e-30)
            bearings[k] = self.bearings_of(table[None, :, lag], np.array([look]))[0]
            delays[k] = -wrapped(lag, self._size / 2) * self.lag
            turns = np.exp(-2j * np.pi * self._indices * self.model.bins.step * delays[k])
            parts[k] = self._values[:, k, look] * turns[:, None] * np.sqrt(sigmas[k] / pairs.highest[seed])
        return Match(delays, bearings, sigmas)

    def bearings_of(self, patterns: Array, peaks: Array) -> Array:
        """(N,), in radians: of the ``peaks`` (N,) of some ``patterns`` (N, looks), between the looks."""
        before, top, after = (patterns[np.arange(len(peaks)), (peaks + side) % self.looks] for side in (-1, 0, 1))
        return wrapped(2 * np.pi / self.looks * (peaks + between_samples(before, top, after)))

    def _against_the_delay(self, cross: Array) -> Array:
        """(..., lags), for cross-spectra (F, ...)."""
        on_the_grid = np.zeros((self._indices.max() + 1, *cross.shape[1:]), np.complex64)
        np.add.at(on_the_grid, self._indices, cross)
        return fft.irfft(np.moveaxis(on_the_grid, 0, -1), self._size)

    def _about(self, table: Array, lag: int) -> Array:
        return table[..., np.arange(lag - self.reach, lag + self.reach + 1) % self._size]
