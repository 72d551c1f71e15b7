"""How often ``ml`` resolves, and its bias over its spread, against aperture and beside the first release."""

from itertools import product

import numpy as np

from benchmarks.grid import Cell
from benchmarks.releases import RELEASES, ROOT, checked_out, run_in

TRIALS = 1000


def summary(cell, result):
    errors = result[0] - cell.data(1).theta_deg
    bias = np.linalg.norm(errors.mean(axis=0)) / np.linalg.norm(errors.std(axis=0))
    return f"{(np.abs(errors).max(axis=1) < cell.data(1).scene.sep_deg / 2).mean():.0%}, {bias:.2f}"


if __name__ == "__main__":
    scenes = [{"snr_db": snr, "D": D} for snr, D in product((20, 30), (30, 50, 100, 200, 450, 1000, 4000))]
    scenes += [{"snr_db": 40, "n_sources": 3, "sep_deg": sep} for sep in (0.5, 0.6)]
    columns = []
    with checked_out(RELEASES[0]) as release:
        for tree, told in ((release, ""), (ROOT, "†"), (ROOT, "")):
            chosen = [Cell(scene, "ml", told) for scene in scenes]
            columns.append(list(map(summary, chosen, run_in(tree, "estimated", [one.job(TRIALS) for one in chosen]))))
    print(f"| Scene | {RELEASES[0]} | Errors stated as zero | Nothing stated |")
    for row in zip(scenes, *columns, strict=True):
        print("|", " | ".join(map(str, row)), "|")
