"""Ranges that are given to far sources, and kept for near ones, where the wavefront has errors. All is simulated.

Stations stand at random in a square of 20 km, and the wave is 6 km long, as for an earthquake. [TRIALS]
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from pcdoa import analyse

SPEED = 6000.0
RATE = 20.0
HERTZ = 1.0
SIDE = 20_000.0
# Each array's subarrays, and the sensors in each.
ARRAYS = {"6 stations": (1, 6), "13 stations": (1, 13), "4 subarrays": (4, 5)}
# Delays that each site has of its own, delays and gains that neighbours share, and errors of position.
ERRORS = {
    "none": {},
    "site delays": {"own_s": 0.03, "gains_db": 1.0},
    "smooth delays": {"own_s": 0.01, "shared_s": 0.06, "gains_db": 1.0},
    "positions": {"moved_m": 200.0},
}
FAR = {"range_m": 8.6e6, "elevation_deg": 70.0}
NEAR = {"range_m": 1.25 * SIDE, "elevation_deg": 0.0}


def recording(seed, K, M, wide, range_m, elevation_deg, own_s=0.0, shared_s=0.0, moved_m=0.0, gains_db=0.0):
    """The samples of one source at 20 dB, and the settings for ``analyse``. A site is a subarray, or a lone sensor."""
    rng = np.random.default_rng(seed)
    sites = SIDE * rng.uniform(-0.5, 0.5, (M if K == 1 else K, 2))
    around = 2 * np.pi * np.arange(M) / M
    ring = np.zeros((1, 2)) if K == 1 else 0.35 * SPEED / HERTZ * np.c_[np.sin(around), np.cos(around)]
    sensors = (sites[:, None] + ring).reshape(-1, 2)

    def own():
        return np.repeat(rng.normal(size=len(sites)), len(ring))

    def smooth():
        likeness = np.exp(-np.linalg.norm(sites[:, None] - sites, axis=-1) / (SIDE / 2))
        return np.repeat(np.linalg.cholesky(likeness) @ rng.normal(size=len(sites)), len(ring))

    bearing, elevation = rng.uniform(-np.pi, np.pi), np.radians(elevation_deg)
    source = range_m * np.r_[np.cos(elevation) * np.array([np.sin(bearing), np.cos(bearing)]), np.sin(elevation)]
    true_places = np.c_[sensors - sensors.mean(axis=0) + moved_m * np.c_[own(), own()], np.zeros(K * M)]
    distances = np.linalg.norm(true_places - source, axis=1)
    delays = (distances - range_m) / SPEED + own_s * own() + shared_s * smooth()
    sizes = range_m / distances * 10 ** (gains_db * smooth() / 20)

    table = np.c_[sensors, np.zeros(K * M), np.repeat(np.arange(K), M)] if K > 1 else sensors
    settings = {"sensors": table, "speed": SPEED, "axes": "TM", "sources": 1}
    if not wide:
        wave = np.exp(-2j * np.pi * HERTZ * delays) * sizes
        noise = rng.normal(size=(200, K * M, 2)) @ [1, 1j] / np.sqrt(2)
        return np.exp(2j * np.pi * rng.random((200, 1))) * wave + 0.1 * noise, settings | {"frequency": HERTZ}
    hertz = np.fft.rfftfreq(1024, 1 / RATE)[:, None]
    spectrum = np.fft.rfft(rng.normal(size=1024))[:, None] * np.exp(-2j * np.pi * hertz * delays)
    samples = np.fft.irfft(spectrum, axis=0) * sizes + 0.1 * rng.normal(size=(1024, K * M))
    return samples, settings | {"sample_rate": RATE, "band": (0.5 * HERTZ, 1.5 * HERTZ)}


def found_in(seed, K, M, wide, **scene):
    samples, settings = recording(seed, K, M, wide, **scene)
    return analyse(samples, **settings)


def main(trials=20):
    print("| Array | Band | Errors | Far, and given a range | Near, and given one |")
    for array, (K, M) in ARRAYS.items():
        for wide in (False, True):
            for name, errors in ERRORS.items():
                far, near = (
                    np.mean([np.isfinite(found_in(n, K, M, wide, **errors, **scene).range[0]) for n in range(trials)])
                    for scene in (FAR, NEAR)
                )
                print(f"| {array} | {'wide' if wide else 'narrow'} | {name} | {far:.0%} | {near:.0%} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    main(*map(int, sys.argv[1:]))
