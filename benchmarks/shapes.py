"""Swarms and rings: accuracy against the bounds, and counting.

python -m benchmarks.shapes [TRIALS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from pcdoa import Scene, crb, estimate_many, simulate_many
from pcdoa.experiments.metrics import errors_deg
from pcdoa.model.findings import FINDINGS, Severity
from pcdoa.model.shapes import ring

LINE = np.c_[np.arange(4) / 2 - 0.75, np.zeros(4)]
ROUGH = {"gain_std_db": 1, "heading_std_deg": 0.5}


def turned(points, degrees):
    """Clockwise, as a bearing grows."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.c_[points[:, :2] @ [[cos, -sin], [sin, cos]], points[:, 2:]]


def swarm(subarray=None, turn_deg=25, **settings):
    """Eight subarrays on a spiral of radius 200 λ, and two equal sources 0.3° apart."""
    k, subarray = np.arange(8), ring(6, 0.5) if subarray is None else subarray
    bearings = np.radians(137.5 * k)
    places = 200 * np.sqrt((k + 0.5) / 8)[:, None] * np.c_[np.sin(bearings), np.cos(bearings)]
    usual = {"theta_deg": (140, 140.3), "power_ratio": 1, "snapshots": 50, "snr_db": 10, "phase_std_deg": 180}
    return Scene(eta=[turned(subarray, turn_deg * one) for one in k], xi=places, **usual | settings)


ROWS = {
    "rings": swarm(),
    "lines": swarm(LINE, 40),
    "raised": swarm(elevation_deg=(30, 30.2)),
    "one clock": swarm(phase_std_deg=0, xi_std=0.05),
}


def bound(scene, kind, **options):
    """sqrt(trace), for signals that are orthogonal over the snapshots."""
    s = scene.amplitudes * np.exp(
        2j * np.pi * np.outer(range(scene.snapshots), range(scene.n_sources)) / scene.snapshots
    )
    known = scene.spreads | {"elevation_deg": scene.elevation_deg if np.any(scene.elevation_deg) else None}
    return np.linalg.norm(crb(scene.directions_deg, s, scene.eta, scene.xi, scene.snr_db, kind, **known, **options))


def warned(found):
    raised = [flag for key, flag in found.flags.items() if FINDINGS[key].severity > Severity.HARMLESS]
    return np.any([np.zeros(len(found.theta_deg), bool), *raised], axis=0)


def figures(scene, method, trials):
    """For bearings, their gap and any elevations: the bound, the median over it, coverage, and silent outliers."""
    data, kind = simulate_many(scene, trials), "phase" if method == "ml" else "hybrid"
    with threadpool_limits(1):
        found = estimate_many(
            data.X, data.eta, 2, method, xi=data.xi, xi_std=scene.xi_std, phase_std_deg=scene.phase_std_deg
        )
    errors = errors_deg(found.theta_deg, data.theta_deg)
    parts = {"bearing": (errors, found.std_deg, {}), "gap": (np.diff(errors), found.gap_std_deg, {"gaps": True})}
    if np.any(scene.elevation_deg):
        parts["elevation"] = found.elevation_deg - data.elevation_deg, found.elevation_std_deg, {"elevations": True}
    result = {}
    for name, (error, std, options) in parts.items():
        least, out = bound(scene, kind, **options), ~(np.abs(error) < 4 * std).all(axis=1) & ~warned(found)
        median = np.median(np.linalg.norm(error, axis=1))
        result[name] = least, median / least, (np.abs(error) < 1.96 * std).mean(), out.mean()
    return result


def counted(count, trials, snapshots=50, snr_db=10):
    """The share of right counts on one ring of 8, over sources at random bearings at least 30° apart."""
    rng, right = np.random.default_rng(count), []
    for seed in range(trials // 5):
        gaps = 30 + rng.dirichlet(np.ones(max(count, 1))) * (360 - 30 * count)
        theta = (gaps.cumsum() + rng.uniform(0, 360))[:count]
        scene = Scene(
            eta=ring(8, 0.6), K=1, theta_deg=theta, power_ratio=1, snapshots=snapshots, snr_db=snr_db, seed=seed
        )
        with threadpool_limits(1):
            found = estimate_many(simulate_many(scene, 5).X, scene.eta, None)
        right += list(np.isfinite(found.theta_deg).sum(axis=1) == count)
    return np.mean(right)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    variants = {"": {}, ", rough": ROUGH, ", one snapshot at 27 dB": {"snapshots": 1, "snr_db": 27}}
    with ProcessPoolExecutor() as pool:
        jobs = {
            f"{name}{variant}, {method}": pool.submit(figures, replace(ROWS[name], **variants[variant]), method, trials)
            for variant, name, method in product(variants, ROWS, ("ml", "aided"))
        }
        for name, job in jobs.items():
            parts = (f"{part} {b:.3g}°, {r:.2f}, {c:.0%}, {o:.1%}" for part, (b, r, c, o) in job.result().items())
            print(f"| {name} | {' | '.join(parts)} |", flush=True)
        for snapshots, snr_db in ((50, 10), (200, 0), (1, 30)):
            shares = pool.map(counted, range(4), [trials] * 4, [snapshots] * 4, [snr_db] * 4)
            print(f"{snapshots} snapshots at {snr_db} dB, none to three:", *(f"{share:.0%}" for share in shares))
