"""This build beside a release, over a wide grid of scenes, and what got worse. Run it before changing an estimator.

python -m benchmarks.grid [COMMIT] [--trials N] [--all]
"""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.releases import RELEASES, ROOT, checked_out, run_in
from benchmarks.trials import COUNTED, IMPERFECT, NO_ERRORS, positions_of
from pcdoa import Scene, simulate_many
from pcdoa.experiments.metrics import errors_deg, resolved

SIGMAS = 3  # a difference between two builds on the same trials counts from this many standard deviations
LEAST_RATIO = 1.1  # and one in the errors only from this size
TOLD = {"": {}, "†": NO_ERRORS, " misled": {"xi_std": 1, "phase_std_deg": 0}}
TOLD[" told of 2 dB"] = NO_ERRORS | {"gain_std_db": 2}


class Cell(NamedTuple):
    """``told`` is a key of ``TOLD``. The sources are ``counted``, or their number is given."""

    settings: dict
    method: str
    told: str = ""
    counted: bool = False

    @property
    def name(self):
        scene = " ".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{self.method}{self.told}{' counting' * self.counted}: {scene or 'the close scene'}"

    def data(self, trials):
        return simulate_many(Scene(**self.settings), trials)

    def job(self, trials):
        data = self.data(trials)
        options = (positions_of(data) if self.method in ("aided", "beamforming") else {}) | TOLD[self.told]
        return data.X, data.eta, None if self.counted else data.scene.n_sources, self.method, options


def _random_scene(seed):
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    settings = {"K": one_of(3, 6, 10, 16), "M": one_of(5, 8, 12), "D": one_of(60, 200, 800), "layout": "random"}
    settings |= {"n_sources": one_of(1, 2, 2, 3), "first_deg": one_of(-55, -20, 3, 35), "sep_deg": one_of(0.5, 2, 9)}
    settings |= {"power_ratio": one_of(1, 4, 25), "snr_db": one_of(15, 25, 40), "snapshots": one_of(1, 1, 1, 4, 30)}
    errors = one_of({}, {}, {"gain_std_db": 1}, {"heading_std_deg": 0.4}, {"sensor_std_deg": 2}, {"phase_std_deg": 180})
    return settings | errors | {"xi_std": one_of(0.05, 0.3, 1), "seed": seed}


def _small_array(seed):
    """One subarray or a few, as a receiver or a row of microphones is."""
    rng = np.random.default_rng(seed)
    K, M, L, T, snr = (int(rng.choice(one)) for one in ((1, 1, 2, 3), (5, 8, 12), (2, 2, 3), (1, 30, 200), (20, 35)))
    sep = round(rng.uniform(40, 160) / M)
    settings = {"K": K, "M": M, "D": 20 * K, "n_sources": L, "first_deg": -10, "sep_deg": sep}
    return settings | {"snapshots": T, "snr_db": snr, "power_ratio": 1, "coherent": seed % 4 == 0, "seed": seed}


def cells():
    perfect = [{"D": D, "snr_db": snr} for snr, D in product((20, 30), (30, 50, 100, 200, 450, 1000, 4000))]
    perfect += [{"n_sources": 3, "snr_db": 40, "sep_deg": sep} for sep in (0.4, 0.5, 0.6, 0.8, 1, 2)]
    others = [{"snr_db": snr, "sep_deg": sep} for snr, sep in product((0, 10, 45, 60), (0.2, 13))]
    others += [{"sep_deg": sep} for sep in (0.03, 0.08, 0.5, 2, 40)]
    others += [{"first_deg": first, "snr_db": 20} for first in (10, 30, 60)]
    others += [{"n_sources": 1, "first_deg": first, "snr_db": snr} for first, snr in ((10, -5), (40, 20), (87, 20))]
    others += [{"n_sources": 3, "sep_deg": sep} for sep in (0.2, 5, 20)]
    others += [{"n_sources": 4, "sep_deg": sep, "snr_db": 40, "first_deg": -20} for sep in (2, 15)]
    others += [{"snapshots": T, "snr_db": snr} for T, snr in ((2, 20), (3, 10), (20, 10), (200, -12))]
    others += [{"snapshots": 20, "snr_db": 20, "n_sources": 3, "sep_deg": 0.5, "coherent": c} for c in (False, True)]
    others += [{"K": K, "M": M, "D": 30 * K, "sep_deg": sep} for K, M, sep in ((1, 16, 4), (2, 4, 40), (4, 6, 1))]
    others += [{"K": 1, "M": 40, "n_sources": 1, "first_deg": 20, "range": 30}]
    others += [{"n_sources": L, "range": 900, "first_deg": 20, "sep_deg": 2, "xi_std": 0.1} for L in (1, 2, 3)]
    others += [
        {"n_sources": 3, "snr_db": 40, "sep_deg": 2} | one for one in ({"heading_std_deg": 2}, {"gain_std_db": 2})
    ]
    others += [{"n_sources": L, "range": 300, "first_deg": -30, "sep_deg": 25, "xi_std": 0.05} for L in (1, 2)]
    others += [{"n_sources": 1, "heading_std_deg": 9}, {"xi_std": 0}, {"xi_std": 5}, {"sensor_std_deg": 5}]
    others += [{"phase_std_deg": 180, "snr_db": snr, "first_deg": first} for snr, first in ((20, 1.2), (20, 45))]
    for errors in list(IMPERFECT.values())[1:]:
        first = errors.get("first_deg", 1.2)
        three = {"theta_deg": (first, first + errors.get("sep_deg", 0.2), 20)}
        others += [errors, errors | {"layout": "random", "M": 8, "seed": 1}, errors | three]
    others += [_random_scene(seed) for seed in range(40)] + [_small_array(seed) for seed in range(12)]
    yield from (Cell(one, "ml", "†") for one in perfect)
    yield from (Cell(one, method) for one in perfect + others for method in ("ml", "aided"))
    yield Cell({"snr_db": 60, "gain_std_db": 2}, "aided", " told of 2 dB")
    misstated = {"phase_std_deg": 90}, {"phase_std_deg": 180}, {"xi_std": 10}
    yield from (Cell(one | {"snr_db": snr}, "aided", " misled") for one in misstated for snr in (10, 20))
    counted = [(one, "†" * bool(told)) for one, told in COUNTED.values()]
    counted += [({"n_sources": 1, "snr_db": snr, "snapshots": T}, "") for snr, T in ((-6, 1), (-17, 100))]
    counted += [(one, "") for one in IMPERFECT.values() if "snapshots" not in one and one]
    counted += [(_random_scene(seed), "") for seed in range(40, 50)]
    counted += [(_small_array(seed), "") for seed in range(12, 28)]
    yield from (Cell(one, method, told, True) for one, told in counted for method in ("ml", "aided"))
    scenes = {"snr_db": 20, "sep_deg": 13}, {"snr_db": 40}, {"snapshots": 8, "sep_deg": 2}
    baselines = "bss-mf", "bss-nls", "music", "root-rare", "spectral-rare", "group-sparse", "beamforming"
    yield from (Cell(one, method) for one in scenes for method in baselines)


class Outcome(NamedTuple):
    """For each trial. It is ``right`` if it has the sources' number and resolves them."""

    right: np.ndarray
    error: np.ndarray
    uncovered: np.ndarray  # the share of the sources that lie outside their 95% intervals
    silently_out: np.ndarray  # by over four standard deviations, or miscounted, with no warning
    seconds: float

    @classmethod
    def of(cls, cell, result):
        theta, std, warned, seconds = result
        data, (B, found) = cell.data(1), theta.shape
        L, std = data.scene.n_sources, np.full(theta.shape, np.nan) if std is None else std
        miscounted = np.isfinite(theta).sum(axis=1) != L
        if not L or found < L:
            return cls(~miscounted, np.ones(B), np.zeros(B), miscounted & ~warned, seconds)
        errors, std = np.abs(errors_deg(theta[:, :L], data.theta_deg)), std[:, :L]
        right = resolved(theta[:, :L], data.theta_deg, data.scene.geometry) & ~miscounted
        out = (miscounted | (errors > 4 * std).any(axis=1)) & ~warned
        return cls(right, np.linalg.norm(errors, axis=1), (errors > 1.96 * std).mean(axis=1), out, seconds)


def outcomes(chosen, results):
    return [result and Outcome.of(cell, result) for cell, result in zip(chosen, results, strict=True)]


def _sigmas(rise):
    """By how many standard deviations some paired differences are over zero."""
    return rise.sum() / np.sqrt((rise**2).sum() + 1e-300)


def losses(old, new):
    """What is worse beyond the noise in one cell. Intervals may cover less while they still cover 92%."""
    found, ratio = [], np.log((new.error + 1e-9) / (old.error + 1e-9))
    if _sigmas(1.0 * old.right - new.right) >= SIGMAS:
        found.append(f"right {old.right.mean():.0%} → {new.right.mean():.0%}")
    if _sigmas(ratio) >= SIGMAS and np.median(new.error) > LEAST_RATIO * np.median(old.error):
        found.append(f"median error {np.median(old.error):.2g}° → {np.median(new.error):.2g}°")
    if _sigmas(new.uncovered - old.uncovered) >= SIGMAS and new.uncovered.mean() > 0.08:
        found.append(f"covered {1 - old.uncovered.mean():.0%} → {1 - new.uncovered.mean():.0%}")
    if _sigmas(1.0 * new.silently_out - old.silently_out) >= SIGMAS:
        found.append(f"silently out {old.silently_out.mean():.0%} → {new.silently_out.mean():.0%}")
    return found


def compare(chosen, before, after, everything=False):
    """Prints the cells that got worse, or ``everything`` that changed, and a summary."""
    pairs = [(cell, old, new) for cell, old, new in zip(chosen, before, after, strict=True) if old and new]
    for cell, old, new in zip(chosen, before, after, strict=True):
        if old and not new:
            print(f"now refused  {cell.name}")
    worse = [(cell, found) for cell, old, new in pairs if (found := losses(old, new))]
    better = [(cell, found) for cell, old, new in pairs if (found := losses(new, old))]
    for cell, found in worse:
        print(f"worse  {cell.name}: {', '.join(found)}")
    for cell, found in better if everything else ():
        print(f"better {cell.name}; from now to before: {', '.join(found)}")
    old, new = (Outcome(*map(np.hstack, zip(*(pair[side] for pair in pairs), strict=True))) for side in (1, 2))
    print(
        f"{len(pairs)} cells, {len(worse)} worse and {len(better)} better. Of {len(old.right):,} trials, "
        f"{(old.right & ~new.right).sum()} were lost and {(new.right & ~old.right).sum()} won; silently out "
        f"{old.silently_out.sum()} → {new.silently_out.sum()}; uncovered {old.uncovered.mean():.1%} → "
        f"{new.uncovered.mean():.1%}; {new.seconds.sum() / old.seconds.sum():.2f} times the time",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASES[-1])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--all", action="store_true", help="also list what got better")
    options, chosen = parser.parse_args(), list(cells())
    jobs = [cell.job(options.trials) for cell in chosen]
    with checked_out(options.commit) as release:
        compare(chosen, *(outcomes(chosen, run_in(tree, "estimated", jobs)) for tree in (release, ROOT)), options.all)
