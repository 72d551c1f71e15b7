"""Features together at their corners: the fewest sensors, silence, short recordings, and every option with the others.

No answer is judged. Each recording must get an answer whose fields agree in their number of sources, or a message.

python -m benchmarks.corners [DRAWS [FIRST]]
"""

import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pcdoa
from pcdoa.diagnosis.result import OF_EACH_SOURCE

RATE = 8000.0
SPEED = 343.0
CARRIER = 2000.0  # of I and Q, so that one array serves both kinds of signal
STEP_M = 0.045


def _array(rng):
    """The sensors (K, M, 3) in metres: bars, rings or clusters."""
    K, M = rng.choice([1, 1, 2, 3]), rng.choice([2, 2, 3, 4, 6])
    around = 2 * np.pi * np.arange(M) / M
    shapes = [
        np.outer(np.arange(M), [1, 0, 0]),
        np.c_[np.sin(around), np.cos(around), 0 * around],
        rng.normal(size=(M, 3)),
    ]
    spans = [[1, 0, 0], [1, 1, 0], [1, 1, 1]]
    return STEP_M * shapes[rng.choice(3, p=[0.45, 0.45, 0.1])] + rng.normal(size=(K, 1, 3)) * spans[rng.integers(3)]


def _samples(rng, points, bearings_deg, real):
    """(T, N) of sources that are far or near, with noise."""
    length = rng.choice([300, 1000, 4000] if real else [1, 3, 40, 600])
    hertz = np.abs(np.fft.fftfreq(length, 1 / RATE)) if real else np.full(length, CARRIER)
    spectra = rng.normal(size=(length, len(points), 2)) @ [1, 1j] * rng.choice([1e-4, 0.1, 1])
    for bearing in np.radians(bearings_deg):
        place = rng.choice([1, 1e4]) * np.array([np.sin(bearing), np.cos(bearing), 0])
        late_s = (np.linalg.norm(points - place, axis=1) - np.linalg.norm(place)) / SPEED
        spectra += (rng.normal(size=(length, 1, 2)) @ [1, 1j]) * np.exp(-2j * np.pi * np.outer(hertz, late_s))
    X = np.fft.irfft(spectra[: length // 2 + 1], axis=0) if real else spectra
    if rng.random() < 0.15:
        X[:, rng.integers(len(points))] *= rng.choice([0, -1, 30])
    if rng.random() < 0.1:
        X[: len(X) // 2] = 0
    return X


def corner(seed):
    """The samples, the settings of ``analyse``, and takes to calibrate on first or None."""
    rng = np.random.default_rng([27, seed])
    sensors = _array(rng)
    K, M, _ = sensors.shape
    points = sensors.reshape(-1, 3)
    real = rng.random() < 0.55
    bearings = rng.uniform(-80, 80, rng.choice(4, p=[0.1, 0.45, 0.35, 0.1]))
    X = _samples(rng, points, bearings, real)
    told = {"sensors": np.c_[points, np.repeat(np.arange(K), M)], "speed": SPEED, "sample_rate": RATE, "axes": "TM"}
    told |= {"band": [(300, 3500), (1900, 2100)][rng.random() < 0.25]} if real else {"frequency": CARRIER}
    options = {
        "window": len(X) / RATE / 3,
        "sources": int(rng.integers(1, 3)),
        "speed": "unknown",
        "beacon": float(np.r_[bearings, 0][0]),
        "phase_std": 180,
        "xi_std": 0.02,
        "positions": "withhold",
        "near": bool(rng.integers(2)),
        "elevation": bool(rng.integers(2)),
        "method": str(rng.choice(["ml", "aided", "music", "bss-nls", "beamforming"])),
        "signals": "signals.npy",
    }
    settings = told | {name: value for name, value in options.items() if rng.random() < 0.2}
    if rng.random() > 0.15:
        return X, settings, None
    known = rng.uniform(-80, 80, rng.choice([1, 2, 5]))
    return X, settings, ([{"file": _samples(rng, points, [one], real), "bearing": one} for one in known], told)


def outcome(seed, folder):
    """ "answer" or "message". Anything else is raised."""
    X, settings, takes = corner(seed)
    if "signals" in settings:
        settings["signals"] = Path(folder, settings["signals"])
    try:
        if takes:
            settings["calibration"] = pcdoa.calibrate(takes[0], **takes[1])
        found = pcdoa.analyse(X, **settings)
    except pcdoa.InputError:
        return "message"
    counts = {len(values) for name in (*OF_EACH_SOURCE, "std_deg") if (values := getattr(found, name)) is not None}
    assert len(counts) == 1 and found.verdict.level
    return "answer"


def main(draws=2000, first=0):
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + draws):
            try:
                outcomes[outcome(seed, folder)] += 1
            except Exception as error:
                outcomes["fault"] += 1
                places = [
                    one for one in traceback.extract_tb(error.__traceback__) if "site-packages" not in one.filename
                ]
                print(f"{seed}: {Path(places[-1].filename).name}:{places[-1].lineno} {error!r}", flush=True)
    print(dict(outcomes))


if __name__ == "__main__":
    threadpool_limits(1)
    warnings.simplefilter("error")
    main(*map(int, sys.argv[1:]))
