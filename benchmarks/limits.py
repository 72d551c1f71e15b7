"""The opening resolution map: how smooth it is, and how well the bounds foretell the limit of ml. [SEED ...]"""

import sys
from functools import partial

import numpy as np
from scipy.ndimage import generic_filter

from pcdoa import Scene, resolution_limit, resolution_map

TRIALS = 100
opening = partial(Scene, layout="random", redraw=True)


def speckle(seed=0):
    """The share of cells whose chance differs by a half from the median of their eight neighbours'."""
    chances = resolution_map(opening(seed=seed), ["bss-nls"], TRIALS).resolved
    around = np.ones((3, 3), bool)
    around[1, 1] = False
    medians = generic_filter(chances, np.nanmedian, footprint=around, mode="constant", cval=np.nan)
    return np.mean(np.abs(chances - medians) >= 0.5)


def over_the_bound(snr_db, seed=0):
    """At each aperture, the measured limit of ml over the one by its bound."""
    scene = opening(snr_db=snr_db, seed=seed)
    limits = resolution_map(scene, ["bss-mf", "ml"], TRIALS).limits["ml"]
    return limits.deg / resolution_limit(scene, limits.apertures)


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or [0]):
        print(f"Seed {seed}: {speckle(seed):.1%} of the cells stand out")
        for snr_db in (20, 25, 30, 35, 40):
            print(f"  {snr_db} dB, ml over its bound's limit:", over_the_bound(snr_db, seed).round(2), flush=True)
