"""What the comparisons ask of a build. Only the released interface is used, so that any release can answer."""

import contextlib
import importlib
import inspect
import io
import json
import pickle
import sys
import time

import numpy as np

import pcdoa
from pcdoa.cli import main

_HARMLESS = {"widened", "positions_unused", "xi_std_assumed"}


def estimated(X, eta, n_sources, method, options):
    """Angles, error bars, which trials were warned of, and the seconds. Keywords that a release lacks are left out."""
    known = inspect.signature(pcdoa.estimate_many).parameters
    start = time.process_time()
    try:
        found = pcdoa.estimate_many(X, eta, n_sources, method, **{k: v for k, v in options.items() if k in known})
    except pcdoa.InputError:
        return None
    warned = np.any([np.zeros(len(X)), *(flag for key, flag in found.flags.items() if key not in _HARMLESS)], axis=0)
    return found.theta_deg, found.std_deg, warned, time.process_time() - start


def timed(X, eta, n_sources, method, options):
    """The least seconds of a single estimate."""
    times = []
    for _ in range(4):
        start = time.process_time()
        pcdoa.estimate(X, eta, n_sources, method, **options)
        times.append(time.process_time() - start)
    return min(times)


def analysed(source, settings):
    """What ``analyse`` answers, as plain values, or the message with which it stops; and the seconds that it took."""
    start = time.process_time()
    try:
        found = pcdoa.analyse(source, **settings)
    except pcdoa.InputError as error:
        return str(error), time.process_time() - start
    seconds = time.process_time() - start
    # Release b9c3bd0 has no public verdict.
    judged = getattr(found, "verdict", None) or importlib.import_module("pcdoa.estimators.verdict").verdict(found)
    std_deg = np.full(len(found.theta_deg), np.nan) if found.std_deg is None else found.std_deg
    answer = {"theta_deg": found.theta_deg, "std_deg": std_deg, "track": found.track}
    names = "position_m", "position_covariance_m2", "apparent_speed", "apparent_speed_std"
    answer |= {name: getattr(found, name, None) for name in names}
    return answer | {"flags": list(found.flags), "level": judged.level}, seconds


def commanded(*arguments):
    """What ``pcdoa estimate --json`` prints, or the message with which it stops."""
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            failed = main(["estimate", *map(str, arguments), "--json"])
        except SystemExit:  # a flag that this release does not have
            failed = True
    return errors.getvalue().strip() if failed else json.loads(out.getvalue())


if __name__ == "__main__":
    function = globals()[sys.argv[1]]
    sys.stdout.buffer.write(pickle.dumps([function(*job) for job in pickle.load(sys.stdin.buffer)]))
