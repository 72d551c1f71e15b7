"""Speed as ratios on one thread, how it scales, and a sweep's memory."""

import io
import subprocess
import sys
import warnings

import numpy as np

from benchmarks.convex import objective, reference_objective
from benchmarks.timing import eigh_seconds, seconds
from pcdoa import Scene, estimate, estimate_many, simulate_many
from pcdoa.estimators.sparse_solver import solve
from pcdoa.io.analysis import analyse
from pcdoa.io.choices import Choices
from pcdoa.io.interpreting import interpret
from pcdoa.io.loading import read
from pcdoa.model.geometry import steering, to_u

MEMORY = """
import resource, pcdoa
pcdoa.sweep(pcdoa.Scene(K=100, snr_db=20), "snr", [20], ["bss-nls", "ml"], 3000)
pcdoa.sweep(pcdoa.Scene(K=100, snr_db=20), "snr", [20], ["aided", "beamforming", "cobras"], 100)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000)
"""


def batch_seconds(method, trials, repeats=3, **scene):
    data = simulate_many(Scene(snr_db=20, **scene), trials)
    return seconds(lambda: estimate_many(data.X, data.eta, 2, method, xi=data.xi, xi_std=1), repeats), data


def against_eigh():
    for method, trials, limit in (("bss-nls", 3000, 8), ("ml", 600, 200), ("aided", 600, 600)):
        time, data = batch_seconds(method, trials)
        single = seconds(lambda m=method, d=data: estimate(d.X[0], d.eta, 2, m, xi=d.xi[0], xi_std=1))
        ratio = time / eigh_seconds(data.X)
        print(f"{method}: {ratio:.1f} times eigh (limit {limit}); a single estimate takes {single * 1e3:.1f} ms")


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
    def whole_file(T):
        buffer, choices = io.BytesIO(), Choices(sources=2, method="ml")
        np.savez(buffer, X=simulate_many(Scene(snapshots=T), 1).X[0], d=0.5)

        def work():
            contents = read(buffer.getvalue())
            analyse(contents, choices, interpret(contents, choices))

        return seconds(work)

    print(f"a file of 1,000 snapshots takes {whole_file(1000) / whole_file(100):.1f} times as long as one of 100")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    peak = subprocess.check_output([sys.executable, "-c", MEMORY], text=True).strip()
    print(f"a sweep with 100 subarrays peaks at {peak} MB (limit 500)")
    for study in (against_eigh, against_cvxpy, scaling, snapshots):
        study()
