"""What each heuristic of ``ml`` and ``aided`` is worth: the grid with it switched off, beside the grid with it on.

python -m benchmarks.heuristics [NAME ...]
"""

import contextlib
import pkgutil
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.grid import cells, compare, outcomes
from benchmarks.jobs import estimated

TRIALS = 40
CROWDS = "(n_sources=[34]|theta_deg)"


def no_starts(original):
    return lambda *arguments: original(*arguments).take(slice(0))


def nothing(original):
    return lambda *arguments: 0 * original(*arguments)


def argument(place):
    return lambda _: lambda *arguments, **__: arguments[place]


def value(constant):
    return lambda _: constant


# For each: the cells that it can touch, its place in the likelihood package, and what stands in for it.
HEURISTICS = {
    "splitting": ("^ml", "blind_starts.by_splitting", value(lambda *_: [])),
    "JADE start": ("^ml", "blind_starts._from_separation", no_starts),
    "subspace start": ("^ml.*snapshots=(?!1 )", "blind_starts._from_subspace", no_starts),
    "subarrays' own bearings": ("range|heading_std_deg=9", "blind_starts._by_subarray", value(lambda *_: [])),
    "focusing": ("K=1 ", "blind_starts._by_focusing", value(lambda *_: [])),
    "over the edge": ("first_deg=87", "search.over_the_edge", no_starts),
    "restarts": ("^ml.*" + CROWDS, "search._RESTARTS", value(0)),
    "mirrors": ("^ml.*" + CROWDS, "mirrors._best_turns", nothing),
    "mirrors as drawn": ("^ml.*" + CROWDS, "descent.repick_phases", lambda f: lambda *a, **_: f(*a, as_drawn=False)),
    "second-order term": ("^ml", "jacobian.Unknowns.of", lambda f: lambda *a: f(*a)._replace(second_order=False)),
    "uphill steps": ("^ml", "descent._UPHILL", value(0)),
    "phase volume": ("^ml", "descent._volume_weights", nothing),
    "plain likelihood last": ("^ml", "reporting._unbiased", argument(1)),
    "skewed gaps": ("^ml", "reporting._past_the_linear", argument(2)),
    "beam test": ("counting", "counting._FALSE_ALARM", value(0)),
    "prior on gaps": ("^aided", "descent._gap_cost", nothing),
    "beats": ("^aided", "search.by_beats", no_starts),
    "scans": ("^aided", "search._scanned", no_starts),
    "plain parents": ("^aided.*" + CROWDS, "search._plain", no_starts),
    "scans as drawn": ("^aided.*" + CROWDS, "search.as_drawn", argument(1)),
    "other lobes": ("^aided", "search.on_other_lobes", no_starts),
    "lattice allowance": ("^aided.*heading", "posterior.Posterior._lattice_allowance", nothing),
    "patience with gains": (
        "^aided",
        "search._FIXED_PATIENTLY",
        lambda two: (two[0]._replace(steps=2), two[1]),
    ),
    "free clocks": ("misled", "search.resolve_ambiguities", lambda f: lambda *a, keep, clock=True: f(*a, keep)),
    "lost clocks": ("^aided.*range|misled", "search._LOST_CLOCK", value(np.inf)),
    "same bend": ("^aided.*range", "lobes.as_bent", argument(0)),
}


def run(name, cell):
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if name:
            _, place, stand_in = HEURISTICS[name]
            place = f"pcdoa.estimators.likelihood.{place}"
            stack.enter_context(mock.patch(place, stand_in(pkgutil.resolve_name(place))))
        return estimated(*cell.job(TRIALS))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        with_all = {}
        for name in sys.argv[1:] or HEURISTICS:
            chosen = [cell for cell in cells() if re.search(HEURISTICS[name][0], cell.name)]
            new = [cell for cell in chosen if cell.name not in with_all]
            with_all |= zip((cell.name for cell in new), pool.map(partial(run, None), new), strict=True)
            print(f"Without {name}:")
            results = [with_all[cell.name] for cell in chosen], pool.map(partial(run, name), chosen)
            compare(chosen, *(outcomes(chosen, one) for one in results))
