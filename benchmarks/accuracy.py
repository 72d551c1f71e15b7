"""Errors against the bounds, coverage of the error bars, counting, and measured data."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.trials import Trials, ultrasound_errors
from pcdoa import Scene, estimate, estimate_many, simulate_many
from pcdoa.estimators.registry import METHODS
from pcdoa.experiments.plan import scene_bound

SHARED = Path(__file__).resolve().parents[2] / "shared"
CONTRADICTED = "positions_contradicted", "clock_contradicted"


def row(method, kind, trials=1000, options=None, **settings):
    scene = Scene(**settings)
    found = Trials(scene, method, trials, **options or {})
    text = f"{method} {settings} {options or ''}: RMSE {found.rmse:.3g}°, median {found.median:.3g}°"
    text += f", {found.rmse / scene_bound(scene, kind):.2f} times the {kind} bound, {found.resolved:.1%} resolved"
    if found.found.std_deg is not None:
        text += f", {found.coverage:.1%} covered, {found.share(*found.found.flags, 'none'):.1%} warned"
    print(text + (f", {found.share(*CONTRADICTED):.1%} contradicted" if method == "aided" else ""), flush=True)


def paper():
    for sep, snr in ((13, 20), (13, 40), (0.2, 20), (0.2, 30), (0.2, 40), (0.2, 60)):
        for method in ("bss-mf", "bss-nls"):
            row(method, "phase", 1500, sep_deg=sep, snr_db=snr)
    for method in ("root-rare", "spectral-rare"):
        for snapshots in (1, 2, 200):
            row(method, "phase", 300, snr_db=20, snapshots=snapshots)


def blind():
    for snr in (20, 30, 40, 50, 60):
        row("ml", "phase", snr_db=snr)
    for sep in (0.115, *np.arange(12, 41, 2) / 100):
        row("ml", "phase", snr_db=20, M=30, sep_deg=float(sep))
    for seed in range(4):
        row("ml", "phase", snr_db=40, layout="random", seed=seed)
    for directions in ((1.2, 1.4, 20), (-10, 1.2, 14), (1.2, 3.2, 5.2), (1.2, 2.2, 3.2), (1.2, 1.7, 2.2)):
        row("ml", "phase", 300, snr_db=40, theta_deg=directions)


def aided():
    for snr in (0, 10, 20, 30, 40, 60):
        row("aided", "hybrid", snr_db=snr)
    for first in (1.2, 30, 45):
        row("aided", "hybrid", snr_db=20, first_deg=first, phase_std_deg=180)
    row("aided", "hybrid", snr_db=30, first_deg=30, phase_std_deg=180)
    row("aided", "phase", 300, {"xi_std": 1}, snr_db=20, xi_std=10)
    row("ml", "phase", 300, snr_db=20, xi_std=10)
    for harder in ({"layout": "random"}, {"sep_deg": 13}, {"D": 4000}):
        row("aided", "hybrid", 300, snr_db=20, **harder)
    row("aided", "hybrid", 300, n_sources=3)


def counting():
    for count in (0, 1, 2):
        data = simulate_many(Scene(snr_db=20, n_sources=count), 1000)
        counts = np.isfinite(estimate_many(data.X, data.eta, None).theta_deg).sum(axis=1)
        print(f"{count} sources at 20 dB: counted right in {np.mean(counts == count):.1%}", flush=True)


def measured():
    with np.load(SHARED / "measured/radar/ten_subarrays.npz") as radar:
        xi = np.array([0, 9, 19, 26, 37, 48, 55, 66, 72, 81]) / 2
        for method in ("bss-mf", "bss-nls", "ml", "aided"):
            print("radar", method, estimate(radar["X"], radar["eta"], 2, method, xi=xi, xi_std=0.05).theta_deg.round(2))
    for positions in (False, True):
        for M in (4, 5, 6, 8):
            rivals = [name for name, method in METHODS.items() if positions or not method.needs_positions]
            medians, flagged = ultrasound_errors(SHARED, M, positions, ["auto", *rivals])
            best = min(rivals, key=medians.get)
            print(f"ultrasound, M = {M}, positions {positions}: auto {medians['auto']:.2f}°, ", end="")
            print(f"{medians['auto'] / medians[best]:.2f} times {best}; {flagged:.0%} flagged", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    for study in (paper, blind, aided, counting, *([measured] if SHARED.is_dir() else [])):
        study()
