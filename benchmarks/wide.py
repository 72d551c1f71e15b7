"""Wide bands in the open: accuracy over many arrays, a pair that takes several rings, and how time and memory grow."""

import sys
import tempfile
import time
import tracemalloc
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile
from threadpoolctl import threadpool_limits

from benchmarks.rooms import BAND, RING, errors
from benchmarks.speech import RATE, SPEED, in_the_open, talker, towards
from pcdoa import analyse
from pcdoa.model.charts import wrapped
from pcdoa.model.shapes import ring

LINE = np.c_[np.arange(6) * 0.04, np.zeros(6)]
CUBE = 0.04 * np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
# A subarray, how many there are, and what is known of their places: nothing, or so many metres and a clock's degrees.
ARRAYS = {
    "A ring of 6": (RING, 1, None),
    "A line of 6": (LINE, 1, None),
    "A line of 6 at 12 cm": (3 * LINE, 1, None),
    "A ring of 5, 1 m wide": (ring(5, 0.5), 1, None),
    "A cube, raised sources": (CUBE, 1, None),
    "4 rings, places unknown": (RING, 4, None),
    "4 rings, good to 1 cm": (RING, 4, (0.01, 0)),
    "4 rings, 5 cm, free clocks": (RING, 4, (0.05, 180)),
    "4 lines, good to 1 cm": (LINE, 4, (0.01, 0)),
}


def hiss(rng, seconds):
    return signal.lfilter([1], [1, -0.5], rng.standard_normal(int(seconds * RATE)))


def heard(rng, array, theta_deg, snr_db=10, sound=hiss, seconds=1.0, elevation_deg=0.0, heading_std_deg=0.0):
    """A recording (instants, channels) by subarrays a few metres apart, and the settings that describe it."""
    sensors, K, known = array
    straight = not sensors[:, 1].any()
    centres = np.zeros((K, sensors.shape[1]))
    centres[:, : 2 - straight] = rng.uniform(-1.5, 1.5, (K, 2 - straight)) * (K > 1)
    centres[:, 0] += np.arange(K) * straight
    sounds = [sound(rng, seconds) for _ in theta_deg] or [np.zeros(int(seconds * RATE))]
    points = (centres[:, None] + sensors).reshape(-1, sensors.shape[1])
    true = points.copy()
    if heading_std_deg:
        turns = np.exp(1j * np.radians(heading_std_deg) * rng.standard_normal((K, 1)))
        level = (centres[:, :2] @ [1, 1j])[:, None] + sensors.mean(axis=0)[:2] @ [1, 1j]
        level = level + (sensors - sensors.mean(axis=0))[:, :2] @ [1, 1j] * turns
        true[:, :2] = np.c_[level.real.ravel(), level.imag.ravel()]
    X = in_the_open(sounds, towards(np.r_[theta_deg, [0] * (not len(theta_deg))], elevation_deg), true, snr_db, rng)
    settings = {"axes": "TKM", "sample_rate": RATE, "speed": SPEED, "band": BAND, "sensors": sensors}
    if known:
        told = centres + known[0] * rng.standard_normal(centres.shape) * centres.any(axis=0)
        table = np.pad((told[:, None] + sensors).reshape(points.shape), ((0, 0), (0, 3 - points.shape[1])))
        settings |= {
            "sensors": np.c_[table, np.arange(K).repeat(len(sensors))],
            "xi_std": known[0],
            "phase_std": known[1],
        }
    X = X.reshape(len(X), K, -1)
    if known and known[1]:
        X = np.stack([np.roll(X[:, k], rng.integers(-20, 20), axis=0) for k in range(K)], axis=1)
    return X, settings


def trial(seed, name, count, snr_db, sound, gap=None):
    threadpool_limits(1)
    rng, array = np.random.default_rng([seed, count]), ARRAYS[name]
    straight, steps = not array[0][:, 1].any(), np.arange(count)
    theta = rng.uniform(-60, -20) + steps * (gap or 35) if straight else rng.uniform(0, 360) + steps * (gap or 100)
    X, settings = heard(rng, array, theta, snr_db, sound, elevation_deg=rng.uniform(-40, 40) * ("raised" in name))
    found, theta = analyse(X, **settings), wrapped(theta, 180)
    right = len(found.theta_deg) == count
    z = errors(theta, found.theta_deg) / found.std_deg if right and count else np.zeros(count) + np.inf
    wrong = found.verdict.level == "good" and (not right or z.max() > 4)
    return right, errors(found.theta_deg, theta) if count else [], z < 1.96, wrong


def accuracy(trials=30):
    print("| Array | Count right: 0, 1, 2, 3 | Median error | Covered | Wrong in green |")
    for name in ARRAYS:
        jobs = [
            (seed, name, L, (0, 20)[seed % 2], (hiss, talker)[seed // 2 % 2])
            for L in range(4)
            for seed in range(trials)
        ]
        with Pool(2) as pool:
            right, off, covered, wrong = zip(*pool.starmap(trial, jobs), strict=True)
        counts = ", ".join(f"{share:.0%}" for share in np.reshape(right, (4, -1)).mean(axis=1))
        covered = np.concatenate([one for one, kept in zip(covered, right, strict=True) if kept]).mean()
        print(
            f"| {name} | {counts} | {np.median(np.concatenate(off)):.3f}° | {covered:.0%} | {np.mean(wrong):.1%} |",
            flush=True,
        )


def pair(trials=30):
    print("| Two talkers 2° apart at 10 dB | Both found within 1° | Median error |")
    for name in ("A ring of 6", "4 rings, places unknown", "4 rings, good to 1 cm"):
        with Pool(2) as pool:
            right, off, *_ = zip(
                *pool.starmap(trial, [(seed, name, 2, 10, talker, 2) for seed in range(trials)]), strict=True
            )
        print(f"| {name} | {np.mean(right & (np.max(off, axis=1) < 1)):.0%} | {np.median(off):.2f}° |", flush=True)


def cost(K=2, seconds=4, top=3800):
    """Seconds and peak bytes for two sources in a WAV file."""
    X, settings = heard(np.random.default_rng(0), (RING, K, None), [-50, 70], seconds=4)
    with tempfile.TemporaryDirectory() as folder:
        sound = np.tile((2000 * X.reshape(len(X), -1)).astype("i2"), (seconds // 4, 1))
        wavfile.write(path := Path(folder, "sound.wav"), RATE, sound)
        settings |= {"axes": "TM", "sources": 2, "band": (300, top)}
        start = time.process_time()
        analyse(path, **settings)
        spent = time.process_time() - start
        tracemalloc.start()
        analyse(path, **settings)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return spent, peak


def growth():
    threadpool_limits(1)
    for name, values in (("K", (4, 8, 16, 32)), ("seconds", (60, 600))):
        costs = [cost(**{name: value}) for value in values]
        print(
            name,
            *(f"{n}: {t / costs[0][0]:.1f} times, {m / 1e6:.0f} MB;" for n, (t, m) in zip(values, costs, strict=True)),
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("accuracy", "pair", "growth"):
        globals()[part]()
