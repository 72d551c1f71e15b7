"""Wherever a release read a file rightly and unasked, so must this build: from the file and from its analysis.

python -m benchmarks.promises [FILES]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.files import random_file
from benchmarks.releases import RELEASES, ROOT, checked_out, run_in

WITHIN_DEG = 0.6


def outcome(result, theta_deg):
    """ "right", "asked" for any message, "warned" of a wrong answer, or "wrong" with no warning."""
    if isinstance(result, str):
        return "asked"
    found = np.array(result["theta_deg"], float)
    if found.shape == theta_deg.shape and (np.abs(found - theta_deg) < WITHIN_DEG).all():
        return "right"
    return "wrong" if result.get("verdict_level", "fair" if result["warnings"] else "good") == "good" else "warned"


def _arguments(file, folder):
    folder.mkdir()
    for name, data in file.files:
        (folder / name).write_bytes(data)
    flags = [part for name, value in file.settings.items() for part in (f"--{name.replace('_', '-')}", value)]
    return [*(folder / name for name, _ in file.files), *flags]


def compared(seeds, workers=None):
    """For each seed, the outcome under each release, "now", and "saved by" each release that was right."""
    files, found = {seed: random_file(seed) for seed in seeds}, {seed: {} for seed in seeds}
    with tempfile.TemporaryDirectory() as folder:
        given = {seed: _arguments(file, Path(folder, str(seed))) for seed, file in files.items()}

        def run(tree, jobs):
            results = run_in(tree, "commanded", list(jobs.values()), workers)
            for (seed, build), result in zip(jobs, results, strict=True):
                found[seed][build] = outcome(result, files[seed].theta_deg)

        jobs = {(seed, "now"): arguments for seed, arguments in given.items()}
        for release in RELEASES:
            saved = {seed: Path(folder, f"{seed}-{release}.npz") for seed in seeds}
            with checked_out(release) as tree:
                run(tree, {(seed, release): [*given[seed], "-o", saved[seed]] for seed in seeds})
            jobs |= {(seed, f"saved by {release}"): [saved[seed]] for seed in seeds if found[seed][release] == "right"}
        run(ROOT, jobs)
    return found


def broken(outcomes):
    """The readings by this build that are not right, though a release's was."""
    kept = any(outcomes[release] == "right" for release in RELEASES)
    return [build for build, result in outcomes.items() if kept and build not in RELEASES and result != "right"]


if __name__ == "__main__":
    found = compared(range(int(sys.argv[1]) if len(sys.argv) > 1 else 1500))
    for seed, outcomes in found.items():
        if broken(outcomes) or outcomes["now"] == "wrong":
            print(seed, outcomes, random_file(seed).about)
    for build in (*RELEASES, "now", *(f"saved by {release}" for release in RELEASES)):
        print(build, dict(Counter(outcomes[build] for outcomes in found.values() if build in outcomes)))
    last = [seed for seed, one in found.items() if one[RELEASES[-1]] == "right" and one["now"] != "right"]
    print(f"Lost since {RELEASES[-1]}: {last}")
    promised = [one for one in found.values() if "right" in map(one.get, RELEASES)]
    print(
        f"A release read {len(promised)} files rightly, and {sum(map(bool, map(broken, promised)))} of them are lost."
    )
