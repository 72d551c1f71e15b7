"""Errors against the bounds, coverage of the error bars, and counting. Name studies to run only those."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.trials import COUNTED, IMPERFECT, NO_ERRORS, Trials, centred, counted_right
from pcdoa import Scene


def row(name, method, scene, trials, **options):
    found = Trials(scene, method, trials, **options)
    bound, gap = found.bound(), found.bound(gaps=True)
    text = f"{name}, {method}: RMSE {found.rmse:.3g}° ({found.rmse / bound:.2f} × the bound of {bound:.2g}°), "
    text += f"median {found.median:.2g}° ({found.median / bound:.2f} ×), gap {found.gap_median:.2g}° "
    text += f"({found.gap_median / gap:.2f} × {gap:.2g}°), {found.resolved:.1%} resolved"
    if found.found.std_deg is not None:
        text += (
            f", {found.coverage:.1%} covered, {found.silently_out:.1%} silently out, {found.warned.mean():.0%} warned"
        )
    return text


def paper():
    for sep, snr in ((13, 20), (13, 40), (0.2, 20), (0.2, 30), (0.2, 40), (0.2, 60)):
        for method in ("bss-mf", "bss-nls"):
            yield partial(row, f"{sep}° apart, {snr} dB", method, Scene(sep_deg=sep, snr_db=snr), 1500)
    for method in ("root-rare", "spectral-rare"):
        yield partial(row, "200 snapshots", method, Scene(snr_db=20, snapshots=200), 300)


def imperfect():
    for method in ("ml", "aided"):
        for name, errors in IMPERFECT.items():
            if (name, method) != ("range 30 D", "ml"):  # without positions, a curvature cannot be told from headings
                first = errors.get("first_deg", 1.2)
                three = first, first + errors.get("sep_deg", 0.2), 20
                yield partial(row, name, method, centred(**errors), 1000)
                yield partial(row, f"{name}, random", method, centred(**errors, layout="random", M=8, seed=1), 400)
                yield partial(row, f"{name}, three", method, centred(**errors, theta_deg=three), 300)


def perfect():
    for snr in (20, 30, 40, 60):
        yield partial(row, f"{snr} dB", "ml", Scene(snr_db=snr), 1000)
    for sep in np.arange(12, 41, 4) / 100:
        yield partial(row, f"M̄ = 30, {sep}° apart", "ml", Scene(snr_db=20, M=30, sep_deg=sep), 500, **NO_ERRORS)
    for gap in (2, 1, 0.5):
        yield partial(row, f"three {gap}° apart", "ml", Scene(snr_db=40, n_sources=3, sep_deg=gap), 300, **NO_ERRORS)
    for snr in (0, 10, 20, 40, 60):
        yield partial(row, f"{snr} dB", "aided", Scene(snr_db=snr), 500)
    for harder in ({"phase_std_deg": 180}, {"first_deg": 30}, {"sep_deg": 13}, {"D": 4000}):
        yield partial(row, f"20 dB, {harder}", "aided", Scene(snr_db=20, **harder), 500)
    yield partial(row, "three 0.2° apart", "aided", Scene(n_sources=3), 200)
    yield partial(row, "positions ten times worse than stated", "aided", Scene(snr_db=20, xi_std=10), 300, xi_std=1)
    yield wrong_lobes


def wrong_lobes():
    found = Trials(Scene(snr_db=20, D=4000), "aided", 1000)
    wrong = np.abs(found.errors).max(axis=1) > np.degrees(0.5 / 4000)
    return f"D = 4000: {wrong.mean():.1%} on a wrong lobe, {(wrong & ~found.warned).mean():.1%} with no warning"


def count(name):
    return (
        f"{name}: right in {counted_right(name, 500, False):.1%}, with positions {counted_right(name, 500, True):.1%}"
    )


def counting():
    return (partial(count, name) for name in COUNTED)


def run(task):
    with threadpool_limits(1):
        return task()


if __name__ == "__main__":
    studies = {study.__name__: study for study in (paper, perfect, imperfect, counting)}
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[1:] or studies:
            for line in pool.map(run, studies[name]()):
                print(line, flush=True)
