"""What the diagnosis adds to a recording's time: the contest of the rivals, and the examination of the sources."""

import time
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.flaws import CAUSES, flawed
from benchmarks.mixtures import mixture
from pcdoa import Scene, analyse, estimate, pipeline, simulate


@contextmanager
def clocked(name, seconds):
    """Adds the time of each call of the pipeline's function with this ``name`` to a list of ``seconds``."""
    original = getattr(pipeline, name)

    def timed(*arguments):
        start = time.process_time()
        result = original(*arguments)
        seconds.append(time.process_time() - start)
        return result

    with patch.object(pipeline, name, timed):
        yield


def added(run):
    """The diagnosis's time over that of the rest."""
    run()
    seconds = []
    with clocked("check_array", seconds), clocked("examined", seconds):
        start = time.process_time()
        run()
        whole = time.process_time() - start
    return sum(seconds) / (whole - sum(seconds))


def analyses(cases):
    return [partial(analyse, case.variables, **case.settings) for case in cases]


if __name__ == "__main__":
    data = simulate(Scene())
    faults = [flaw for flaw in CAUSES if flaw not in ("healthy", "noise alone")]
    sets = {
        "The paper's snapshot": [partial(estimate, data.X, data.eta, 2, xi=data.xi, xi_std=1)],
        "`combinations`": analyses(map(mixture, range(40))),
        "Healthy small arrays": analyses(flawed(seed, "healthy") for seed in range(40)),
        "Faulty small arrays": analyses(flawed(seed, flaw) for flaw in faults for seed in range(3)),
    }
    print("| Recordings | Median | Nine in ten | Most |\n|---|---|---|---|")
    for name, runs in sets.items():
        shares = np.quantile([added(run) for run in runs], [0.5, 0.9, 1])
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)
