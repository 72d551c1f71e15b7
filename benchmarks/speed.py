"""Speed as ratios on one thread, how it scales, and a sweep's memory."""

import subprocess
import sys
import warnings
from functools import partial
from itertools import product

import numpy as np

from benchmarks.convex import objective, reference_objective
from benchmarks.releases import RELEASES, ROOT, checked_out, run_in
from benchmarks.timing import eigh_seconds, seconds
from benchmarks.trials import DRONES, NO_ERRORS, positions_of
from pcdoa import Scene, estimate, estimate_many, simulate, simulate_many
from pcdoa.estimators.baselines.sparse_solver import solve
from pcdoa.model.directions import steering, to_u
from pcdoa.model.simulation import trials_of

MEMORY = """
import resource, pcdoa
pcdoa.sweep(pcdoa.Scene(K=100, snr_db=20), "snr", [20], ["bss-nls", "ml"], 3000)
pcdoa.sweep(pcdoa.Scene(K=100, snr_db=20), "snr", [20], ["aided", "beamforming", "cobras"], 100)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000)
"""


def batch_seconds(method, trials, repeats=3, stated=NO_ERRORS, **scene):
    data = simulate_many(Scene(**{"snr_db": 20} | scene), trials)
    return seconds(lambda: estimate_many(data.X, data.eta, 2, method, **positions_of(data), **stated), repeats), data


def against_eigh():
    for name, method, trials, limit, settings in (
        ("bss-nls", "bss-nls", 3000, 8, {}),
        ("ml, errors stated as zero", "ml", 600, 200, {}),
        ("aided, errors stated as zero", "aided", 600, 600, {}),
        ("aided, the drones, everything learned", "aided", 240, 2500, {"stated": {}, "snr_db": 30, **DRONES}),
    ):
        time, data = batch_seconds(method, trials, **settings)
        one = trials_of(data, 0)
        single = seconds(
            partial(estimate, one.X, one.eta, 2, method, **positions_of(one), **settings.get("stated", NO_ERRORS))
        )
        ratio = time / eigh_seconds(data.X)
        print(f"{name}: {ratio:.1f} times eigh (limit {limit}); a single estimate takes {single * 1e3:.1f} ms")


def against_the_release():
    """The two builds take turns, so that the machine's moods fall on both."""
    with checked_out(RELEASES[-1]) as release:
        for snr, (told, stated) in product((30, 20), {"errors not told": {}, "errors stated": NO_ERRORS}.items()):
            scenes = [simulate(Scene(snr_db=snr, seed=seed)) for seed in range(10)]
            jobs = [(one.X, one.eta, 2, "aided", positions_of(one) | stated) for one in scenes]
            turns = [[run_in(tree, "timed", jobs, 1) for tree in (ROOT, release)] for _ in range(2)]
            now, before = np.min(turns, axis=0).mean(axis=1)
            print(f"one aided estimate at {snr} dB, {told}: {now * 1e3:.0f} ms, {now / before:.2f} of the release's")


def against_cvxpy():
    data, grid = simulate_many(Scene(snr_db=20, sep_deg=13), 50), np.linspace(1, 15, 141)
    ours = seconds(lambda: estimate_many(data.X, data.eta, 2, "cobras", grid_deg=grid)) / 50
    A, penalty = steering(data.eta, to_u(grid)), 0.1 * np.sqrt(10) * 11
    problems, references = [X[:, None] for X in data.X[:5]], []
    theirs = seconds(lambda: references.extend(reference_objective(A, Y, penalty) for Y in problems), 1) / 5
    gap = max(
        abs(objective(A, Y, penalty, solve(A, Y, penalty)) / one - 1)
        for Y, one in zip(problems, references, strict=True)
    )
    print(
        f"cobras: {theirs / ours:.0f} times faster than cvxpy with Clarabel (at least 50); objectives within {gap:.0e}"
    )


def scaling():
    for method, trials in (("bss-nls", 1000), ("ml", 120), ("aided", 60), ("cobras", 30)):
        base = batch_seconds(method, trials)[0]
        more, wider = batch_seconds(method, 10 * trials, 2)[0], batch_seconds(method, trials, 2, K=100)[0]
        print(f"{method}: ten times the trials takes {more / base:.1f} times as long, the subarrays {wider / base:.1f}")


def snapshots():
    data = simulate(Scene(snapshots=3000, snr_db=10))
    rows = data.X.reshape(3000, -1)
    ratio = seconds(lambda: estimate(data.X, data.eta, 2, "ml"), 7) / seconds(
        lambda: np.linalg.eigh(rows.T @ rows.conj()), 7
    )
    print(f"ml on 3,000 snapshots: {ratio:.1f} times forming and diagonalising their covariance (limit 10)")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    peak = subprocess.check_output([sys.executable, "-c", MEMORY], text=True).strip()
    print(f"a sweep with 100 subarrays peaks at {peak} MB (limit 500)")
    for study in (against_the_release, against_eigh, against_cvxpy, scaling, snapshots):
        study()
