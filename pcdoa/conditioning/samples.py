"""Faults of single samples: spikes, and clipping."""

import numpy as np

from pcdoa.model.checks import Array

_OVER_USUAL, _OVER_USUAL_REAL = 30, 80  # times the median power: what a random signal passes once in a billion
_OVER_NEIGHBOURS, _OVER_SURROUNDINGS, _REACH = 10, 20, 8  # ratios of power, and instants to each side
_CLIPPED, _PILED, _TOP = 0.01, 4, 0.9  # of the samples; times as many as just under the limit; from this share of it
_FEWEST_CLIPPED = 8


def spikes_in(block: Array, members: Array) -> Array:
    """(instants, K): where a subarray stands far over the instants around, or over the others at that instant.

    A burst or a clap has loud neighbours in both. ``members`` (M̄, K) has the subarrays' channels, or −1.
    """
    squares = block.real**2 + block.imag**2 if np.iscomplexobj(block) else block**2
    power = squares @ (np.arange(block.shape[1])[:, None, None] == members).sum(axis=1, dtype=float)
    usual = np.median(power[:: len(power) // 512 + 1], axis=0)
    found = (power > (_OVER_USUAL if np.iscomplexobj(block) else _OVER_USUAL_REAL) * usual) & (usual > 0)
    t, k = np.nonzero(found)
    if len(t):
        level = power / np.maximum(usual, 1e-300)
        around = np.pad(level, ((_REACH, _REACH), (0, 0)), "reflect")[
            t[:, None] + np.arange(2 * _REACH + 1), k[:, None]
        ]
        beside, own = around[:, [_REACH - 1, _REACH + 1]].max(axis=1), level[t, k]
        lone = (own > _OVER_NEIGHBOURS * beside) & (own > _OVER_SURROUNDINGS * np.quantile(around, 0.75, axis=1))
        local = own > _OVER_SURROUNDINGS * np.maximum(np.median(level[t], axis=1), np.median(around, axis=1))
        found[t, k] = lone | (local & (power.shape[1] > 2) & np.iscomplexobj(block))
    return found


def clipped(block: Array) -> Array:
    """(channels,): whether the values pile up at their limit, where others lie freely under it."""
    sizes = np.abs(np.r_[block.real, block.imag] if np.iscomplexobj(block) else block)
    limit = sizes.max(axis=0)
    at, under = (sizes >= (1 - 1e-4) * limit).sum(axis=0), (sizes > _TOP * limit).sum(axis=0)
    found = (at >= max(_CLIPPED * len(sizes), _FEWEST_CLIPPED)) & (at > _PILED * (under - at)) & (under > at)
    return found & [
        one and len(np.unique(column)) > len(column) ** 0.5 for one, column in zip(found, sizes.T, strict=True)
    ]
