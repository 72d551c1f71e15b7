"""Faults of single samples: spikes, and clipping."""

from dataclasses import replace

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.findings import Finding
from pcdoa.model.numbering import Numbering, subarrays_text
from pcdoa.model.series import Series

FEWEST = 16  # samples, under which nothing can be said of time
# Times the median power: what a random signal passes once in a billion samples.
_OVER_USUAL = 30
_OVER_USUAL_REAL = 80
# Ratios of power: a spike against the samples beside it, and against those within a reach to each side.
_OVER_NEIGHBOURS = 10
_OVER_SURROUNDINGS = 20
_REACH = 8
_CLIPPED = 0.01  # of the samples
_FEWEST_CLIPPED = 8
_TOP = 0.9  # of the limit
_PILED = 4  # times as many values at the limit as between it and that top


class Despiker:
    """Silences each sample with a spike in all the subarrays, so that what remains still fits together.

    ``struck`` gains the time and the subarray of each, as it is read. ``members`` is as in a ``Capture``.
    """

    def __init__(self, members: Array):
        self.members = members
        self.struck: set[tuple[int, int]] = set()

    def of(self, series: Series) -> Series:
        def read(start: int, stop: int) -> Array:
            block = series.read(start, stop)
            if len(block) >= FEWEST and (found := spikes_in(block[:, 0], self.members)).any():
                self.struck.update((start + t, k) for t, k in np.argwhere(found).tolist())
                block[found.any(axis=1)] = 0
            return block

        return replace(series, read=read)

    def findings(self, numbering: Numbering) -> list[Finding]:
        if not self.struck:
            return []
        times, subarrays = (sorted(set(part)) for part in zip(*self.struck, strict=True))
        K = self.members.shape[1]
        where = f" They struck {subarrays_text(subarrays)}." * (K > 1)
        places = np.broadcast_to(np.isin(np.arange(K), subarrays), self.members.shape)
        return [Finding.at("spikes", places, numbering, f"There were {len(times):,}.{where}")]


def spikes_in(block: Array, members: Array) -> Array:
    """(samples, K): where a subarray stands far over the samples around, or over the other subarrays at that time.

    A burst or a clap has loud neighbours in both. ``block`` is (samples, channels), and ``members`` (M̄, K) has the
    subarrays' channels, or −1.
    """
    is_complex = np.iscomplexobj(block)
    squares = block.real**2 + block.imag**2 if is_complex else block**2
    power = squares @ (np.arange(block.shape[1])[:, None, None] == members).sum(axis=1, dtype=float)
    usual = np.median(power[:: len(power) // 512 + 1], axis=0)
    found = (power > (_OVER_USUAL if is_complex else _OVER_USUAL_REAL) * usual) & (usual > 0)
    t, k = np.nonzero(found)
    if len(t):
        level = power / np.maximum(usual, 1e-300)
        padded = np.pad(level, ((_REACH, _REACH), (0, 0)), "reflect")
        around = padded[t[:, None] + np.arange(2 * _REACH + 1), k[:, None]]
        beside = around[:, [_REACH - 1, _REACH + 1]].max(axis=1)
        own = level[t, k]
        lone = (own > _OVER_NEIGHBOURS * beside) & (own > _OVER_SURROUNDINGS * np.quantile(around, 0.75, axis=1))
        # A burst reaches a late subarray last, and goes on to one side.
        lasting = np.median([around[:, :_REACH], around[:, -_REACH:]], axis=-1).max(axis=0)
        local = own > _OVER_SURROUNDINGS * np.maximum(np.median(level[t], axis=1), lasting)
        found[t, k] = lone | (local & (power.shape[1] > 2) & is_complex)
    return found


def clipped(block: Array) -> Array:
    """(channels,): whether the values of a block (samples, channels) pile up at their limit, with others under it."""
    sizes = np.abs(np.r_[block.real, block.imag] if np.iscomplexobj(block) else block)
    limit = sizes.max(axis=0)
    at = (sizes >= (1 - 1e-4) * limit).sum(axis=0)
    under = (sizes > _TOP * limit).sum(axis=0) - at
    found = (at >= max(_CLIPPED * len(sizes), _FEWEST_CLIPPED)) & (at > _PILED * under) & (under > 0)
    # A signal of a few values, such as a tone at a simple ratio to the sample rate, piles up by itself.
    for channel in np.flatnonzero(found):
        found[channel] = len(np.unique(sizes[:, channel])) > len(sizes) ** 0.5
    return found
