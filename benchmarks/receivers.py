"""Receivers out of step, faulty and healthy, all simulated. [clocks|faults|shared|healthy|tracks]..."""

import sys
import time
from multiprocessing import Pool

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.grid import cells
from benchmarks.recordings import random_case
from pcdoa import InputError, Scene, analyse, estimate, simulate
from pcdoa.io import Choices, open_files
from pcdoa.io.interpreting import interpret
from pcdoa.model.capture import Capture
from pcdoa.model.charts import wrapped
from pcdoa.model.measurement import Stated
from pcdoa.model.shapes import ring
from pcdoa.pipeline import condition

SCENE = {"K": 8, "M": 6, "first_deg": 20, "sep_deg": 0.3, "snapshots": 200, "phase_std_deg": 180, "layout": "random"}


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def each(function, jobs):
    with Pool(2, threadpool_limits, (1,)) as pool:
        return pool.starmap(function, jobs)


def out_of_step(seed, snr_db, kind):
    """One trial in step, the same out of step, and its assumed positions."""
    rng, scene = np.random.default_rng(seed), Scene(**SCENE, seed=seed)
    T, K, u = scene.snapshots, scene.K, np.sin(np.radians(scene.directions_deg))
    waves = np.exp(2j * np.pi * (scene.sensor_positions[:, None, None] + scene.offsets[:, None]) * u)
    waves = waves * np.exp(2j * np.pi * rng.random(K))[:, None] * [1, 3 if kind == "unequal" else 1]
    cycles = np.arange(2 * T)[:, None] * rng.uniform(-0.5, 0.5, 2) if kind == "tones" else rng.random((2 * T, 2))
    heard = np.einsum("tl,mkl->tmk", np.exp(2j * np.pi * cycles), waves) + 10 ** (-snr_db / 20) * noise(
        rng, 2 * T, 6, K
    )
    delays = rng.integers(0, T // 10 + 1, K) * (kind == "delays")
    phases = 2 * np.pi * rng.uniform(-0.1, 0.1, K) * np.arange(T)[:, None]
    phases += np.pi * rng.standard_normal((T, K)).cumsum(axis=0) / np.sqrt(T)
    late = np.stack([heard[delay : delay + T, :, k] for k, delay in enumerate(delays)], axis=-1)
    return heard[:T], late * np.exp(1j * phases)[:, None], scene.offsets + rng.standard_normal(K)


def clock_trial(seed, snr_db, kind):
    *both, xi = out_of_step(seed, snr_db, kind)
    rows = []
    for X in both:
        ml, aided = (
            estimate(X, np.arange(6) / 2, 2, name, xi=xi, xi_std=1, phase_std_deg=180) for name in ("ml", "aided")
        )
        off, gap = np.abs(ml.theta_deg - [20, 20.3]), abs(np.diff(aided.theta_deg)[0] - 0.3)
        rows.append([np.linalg.norm(off), gap, np.mean(off < 1.96 * ml.std_deg), gap < 1.96 * aided.gap_std_deg[0]])
    return rows


def clocks(trials=100):
    print("| Sources | SNR | `ml` over in step | `aided`'s gap over in step | Covered |")
    for kind in ("unequal", "equal", "tones", "delays"):
        for snr_db in (0, 10):
            rows = np.array(each(clock_trial, [(seed, snr_db, kind) for seed in range(trials)]))
            (ml, gap), covered = np.divide(*np.median(rows[..., :2], axis=0)[::-1]), rows[:, 1, 2:].mean(axis=0)
            print(f"| {kind} | {snr_db} dB | {ml:.2f} | {gap:.2f} | {covered[0]:.0%}, {covered[1]:.0%} |", flush=True)


def _channel(change):
    def fault(rng, X, sigma):
        X[:, 2] = change(rng, X[:, 2], sigma)
        return X

    return fault


def _clip(_, x, __):
    return (x.copy().view(float).clip(-0.6 * x.real.std(), 0.6 * x.real.std())).view(complex)


# What each does to one subarray's samples (T, M̄), over noise of a given size.
FAULTS = {
    "noisy channel": _channel(lambda rng, x, sigma: x + 20 * sigma * noise(rng, len(x))),
    "dead channel": _channel(lambda rng, x, sigma: sigma * noise(rng, len(x))),
    "clipped channel": _channel(_clip),
    "inverted channel": _channel(lambda rng, x, sigma: -x),
    "reversed subarray": lambda rng, X, sigma: X[:, ::-1],
    "silent subarray": lambda rng, X, sigma: sigma * noise(rng, *X.shape),
    "subarray 8 dB noisier": lambda rng, X, sigma: X + 2.3 * sigma * noise(rng, *X.shape),
    "subarray 26 dB noisier": lambda rng, X, sigma: X + 20 * sigma * noise(rng, *X.shape),
    "jammed subarray": lambda rng, X, sigma: (
        X + rng.choice([1, 10]) * noise(rng, len(X), 1) * np.exp(-2j * np.arange(6))
    ),
    "spikes": lambda rng, X, sigma: X + 30 * noise(rng, *X.shape) * (rng.random((len(X), 1)) < 0.03),
}


def timed(X, count):
    start = time.process_time()
    return estimate(X, np.arange(6) / 2, count), time.process_time() - start


def fault_trial(seed, name):
    rng, snr_db = np.random.default_rng(seed), (10, 20)[seed % 2]
    X, k = simulate(Scene(**SCENE, seed=seed, snr_db=snr_db, power_ratio=(1, 9)[seed // 2 % 2])).X, seed % 8
    faulty = X.copy()
    faulty[..., k] = FAULTS[name](rng, X[..., k].copy(), 10 ** (-snr_db / 20))
    (found, seconds), (_, clean), seven = timed(faulty, None), timed(X, None), timed(np.delete(X, k, axis=-1), 2)[0]
    part = f"sensor 3 of subarray {k + 1}" if "channel" in name else f"subarray {k + 1}"
    off = [np.linalg.norm(one.theta_deg - [20, 20.3]) if len(one.theta_deg) == 2 else 9 for one in (found, seven)]
    return *off, part in " ".join(found.warnings), seconds / clean


def faults(trials=60):
    print("| Fault | Error over the seven good ones' | Named | Time over clean: median, most |")
    for name in FAULTS:
        found, seven, named, times = np.transpose(each(fault_trial, [(seed, name) for seed in range(trials)]))
        ratio = np.median(found) / np.median(seven)
        print(f"| {name} | {ratio:.2f} | {named.mean():.0%} | {np.median(times):.1f}, {times.max():.1f} |", flush=True)


def in_shared_noise(seed, M, K, L, snapshots=200, correlation=0.6):
    rng = np.random.default_rng(seed)
    scene = Scene(K=K, M=M, n_sources=L, first_deg=-25, sep_deg=45, snapshots=snapshots, snr_db=np.inf, seed=seed)
    X = simulate(scene).X
    root = np.linalg.cholesky(correlation ** np.abs(np.arange(M)[:, None] - np.arange(M)))
    return X + root @ noise(rng, *X.shape) * (1, 0.3, 0.1)[seed % 3]


def shared_trial(seed, M, K, L):
    return len(estimate(in_shared_noise(seed, M, K, L), np.arange(M) / 2, None).theta_deg) == L


def shared_time(seed, L, snapshots):
    """The time that 8 subarrays of 6 take in shared noise, over that in white noise."""
    white, coloured = (timed(in_shared_noise(seed, 6, 8, L, snapshots, one), None)[1] for one in (0, 0.6))
    return coloured / white


def shared(trials=30):
    for M, K in ((6, 8), (8, 1), (4, 1), (16, 2)):
        right = [np.mean(each(shared_trial, [(seed, M, K, L) for seed in range(trials)])) for L in range(3)]
        print(f"{K} × {M} in shared noise: none, one and two counted right in", *(f"{one:.0%}" for one in right))
    for snapshots in (200, 2000, 10_000):
        ratios = [np.median([shared_time(seed, L, snapshots) for seed in range(6)]) for L in range(3)]
        print(f"{snapshots} snapshots of those take", *(f"{one:.1f}" for one in ratios), "times white noise's time")


def healthy_trial(name, settings, seed):
    data = simulate(Scene(**settings | {"seed": seed}))
    X = data.X if data.X.ndim == 3 else data.X[None]
    capture, start = Capture.of(X, Stated.checked(X.shape[1:], data.eta, xi=data.xi)), time.process_time()
    found = [finding.key for finding in condition(capture).measurement.findings]
    seconds, start = time.process_time() - start, time.process_time()
    if seed < 2:
        estimate(X, data.eta, data.scene.n_sources)
    return name, found, seconds / (time.process_time() - start) if seed < 2 else np.nan


def recording_trial(seed):
    case = random_case(seed)
    try:
        choices = Choices.parse(case.told)
        measured = interpret(open_files(case.files, choices), choices).measurement
    except InputError:
        return []
    return [finding.key for finding in measured.findings if finding.key != "reading"]


def healthy(trials=20):
    scenes = {cell.name.partition(": ")[2]: cell.settings for cell in cells() if cell.settings.get("n_sources", 2)}
    rows = each(healthy_trial, [(name, one, seed) for name, one in scenes.items() for seed in range(trials)])
    for name in scenes:
        if found := [key for row in rows if row[0] == name for key in row[1]]:
            print(name, found)
    shares = np.array([row[2] for row in rows])
    print(f"{np.mean([bool(row[1]) for row in rows]):.2%} of {len(rows):,} trials have a finding. Conditioning's share")
    print(f"of the time has a median of {np.nanmedian(shares):.0%}, and is at most {np.nanmax(shares):.0%}.")
    found = each(recording_trial, [(seed,) for seed in range(500)])
    print(f"{sum(map(bool, found))} of 500 recordings have one:", {seed: one for seed, one in enumerate(found) if one})


def moving(seed, starts, speeds, seconds=2.0, snr_db=15):
    """A file's variables for sources that pass a ring, and their bearings against time."""
    rng, points, t = np.random.default_rng(seed), ring(6, 0.45), np.arange(int(seconds * 5000))[:, None] / 5000

    def truth(t):
        return np.add(starts, np.multiply(speeds, t))

    theta = np.radians(truth(t))
    waves = np.exp(2j * np.pi * np.stack([np.sin(theta), np.cos(theta)], axis=-1) @ points.T)
    X = (noise(rng, *theta.shape, 1) * waves).sum(axis=1) + 10 ** (-snr_db / 20) * noise(rng, len(t), 6)
    return {"X": X, "eta": points, "axes": "TM", "sample_rate": 5000}, truth


def track_trial(seed, starts, speeds):
    file, truth = moving(seed, np.add(starts, seed), speeds, snr_db=(5, 20)[seed % 2])
    track = analyse(file, window=0.1).track
    off = np.abs(wrapped(track["theta_deg"][:, :, None] - truth(track["time_s"][:, None])[:, None], 180))
    return (off < 3 * track["std_deg"][..., None]).mean(axis=0).max(axis=0), off.shape[1] == len(starts)


def tracks(trials=20):
    for name, starts, speeds in (("Through 180°", [150], [30]), ("Two that cross", [-20, 40], [30, -25])):
        within, count = zip(*each(track_trial, [(seed, starts, speeds) for seed in range(trials)]), strict=True)
        print(f"{name}: within three bars in {np.mean(within):.1%} of windows; as many tracks in {np.mean(count):.0%}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("clocks", "faults", "shared", "healthy", "tracks"):
        globals()[part]()
