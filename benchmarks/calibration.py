"""Calibration from takes: on simulated arrays, on the measured ones in ../shared, and its time.

python -m benchmarks.calibration [enough] [hard] [stale] [measured] [time] [--trials N]
"""

import argparse
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import pcdoa
from benchmarks import surveys
from benchmarks.measured import SHARED, apart_deg
from benchmarks.surveys import line, single_ring, swarm, uneven
from pcdoa.model.charts import wrapped

SCENES = 8  # that each calibration is tried on


class Case(NamedTuple):
    """An array, and takes within a ``share`` of its field. Their bearings are ``off_deg``, perhaps ``said`` so."""

    array: object
    takes: int
    share: float = 1.0
    off_deg: float = 0.0
    said: bool = False
    jump: bool = False


def rough_swarm(rng):
    return swarm(rng).with_errors_inside(rng, heading_deg=2, phase_deg=10, gain_db=1, place=0.01)


def rough_ring(rng):
    return single_ring(rng).with_errors_inside(rng, gain_db=1, place=0.02)


surveyed_swarm = partial(swarm, xi_std=0.05, phase_std=0)
ENOUGH = {
    "swarm, 8 takes": Case(swarm, 8),
    "swarm, 12 takes": Case(swarm, 12),
    "line, 8 takes": Case(line, 8),
    "line, 12 takes": Case(line, 12),
    "swarm with errors inside, 12 takes": Case(rough_swarm, 12),
    "one ring, 12 takes": Case(rough_ring, 12),
}
HARD = {
    **{f"{array.__name__}, {count} takes": Case(array, count) for array in (swarm, line) for count in (3, 4, 5)},
    "swarm, 8 takes in 40°": Case(swarm, 8, 1 / 9),
    "line, 8 takes in 20°": Case(line, 8, 1 / 6),
    "swarm, bearings off": Case(swarm, 12, off_deg=0.5),
    "swarm, bearings said to be off": Case(swarm, 12, off_deg=0.5, said=True),
    "line, bearings off": Case(line, 8, off_deg=0.5),
    "small swarm, bearings off": Case(partial(swarm, across=15, xi_std=0.3), 12, off_deg=0.5),
    "swarm, clocks jump": Case(swarm, 12, jump=True),
    "line, clocks jump": Case(line, 8, jump=True),
    "surveyed swarm, 3 takes": Case(surveyed_swarm, 3),
    "surveyed swarm, bearings off": Case(surveyed_swarm, 8, off_deg=0.5),
    "swarm with errors inside, 4 takes": Case(rough_swarm, 4),
    "one ring, 3 takes": Case(rough_ring, 3),
    "one ring, 8 takes in 40°": Case(rough_ring, 8, 1 / 9),
    "one ring, bearings off": Case(rough_ring, 8, off_deg=0.5),
}


class Trial(NamedTuple):
    """A calibration, and the errors (scenes, 2) in degrees with it, its bars, and the errors of two rivals."""

    calibration: pcdoa.Calibration
    errors: np.ndarray
    bars: np.ndarray
    without: np.ndarray
    truly: np.ndarray
    stale: int
    strained: int


def trial(case, seed, scenes=SCENES):
    """Each scene has two sources, anywhere in the field: 3° apart, or 40° for a single ring."""
    rng = np.random.default_rng(seed)
    built = replace(case.array(rng), jump=case.jump)
    widest = 60 if built.is_a_line else 180
    middle = (1 - case.share) * widest * rng.uniform(-1, 1)
    bearings = middle + uneven(rng, case.takes, -case.share * widest, case.share * widest)
    said = {"bearing_std": case.off_deg} if case.said else {}
    calibration = built.calibrated(built.takes(rng, bearings, case.off_deg, **said))
    gap = 3 if len(built.centres) > 1 else 40
    rows = []
    recordings = []
    stale = strained = 0
    for first in uneven(rng, scenes, 5 - widest, widest - gap - 5):
        truth = first + np.array([0, gap])
        X = built.recorded(rng, truth)
        found = built.found(X, 2, calibration)
        stale += "stale_calibration" in found.flags
        strained += "strained_calibration" in found.flags
        rows.append([truth, found.theta_deg, found.std_deg])
        recordings.append(X)
    truth, found_deg, bars = np.swapaxes(rows, 0, 1)
    without, truly = built.found_together(np.array(recordings), 2)
    return Trial(calibration, found_deg - truth, bars, without - truth, truly - truth, stale, strained)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def table(cases, trials, scenes=SCENES):
    print("case | median error: without, with, true | rms over true: median, share ≤ 1.5 | rms over without | covered")
    for name, case in cases.items():
        done = [trial(case, seed, scenes) for seed in range(trials)]
        errors, bars, without, truly = (np.array([getattr(one, field) for one in done]) for field in Trial._fields[1:5])
        ratios = np.array([rms(one.errors) / rms(one.truly) for one in done])
        medians = ", ".join(f"{np.median(np.abs(one)):.2g}°" for one in (without, errors, truly))
        held = [one.calibration.clocks_held for one in done]
        print(
            f"{name} | {medians} | {np.median(ratios):.2f}, {np.mean(ratios <= 1.5):.0%} | "
            f"{rms(errors) / rms(without):.2f} | {np.mean(np.abs(errors) < 1.96 * bars):.0%} | "
            f"joined {np.mean([one.calibration.joined.mean() for one in done]):.0%}, "
            f"clocks held {held.count(True)} and not {held.count(False)} of {trials}, "
            f"takes left out {sum(not take.used for one in done for take in one.calibration.takes)}, "
            f"called stale {sum(one.stale for one in done)} and strained {sum(one.strained for one in done)}",
            flush=True,
        )


def _restarted(rng, built):
    return replace(built, jump=True)


def _moved(rng, built):
    return replace(built, centres=built.centres + 0.3 * rng.normal(size=built.centres.shape) * [1, 1, 0])


def _retuned(rng, built):
    return replace(built, factors=np.exp(2j * np.pi * rng.random(built.factors.shape)))


def _mended(rng, built):
    return replace(built, factors=np.ones(built.factors.shape))


STALE = {
    "swarm, clocks restarted": (swarm, _restarted),
    "swarm, moved by 0.3 λ": (swarm, _moved),
    "line, clocks restarted": (line, _restarted),
    "one ring, retuned": (rough_ring, _retuned),
    "one ring, cables made alike": (rough_ring, _mended),
}


def noticed(array, change, seed):
    """Whether a recording after the ``change`` is called stale, and whether it is called strained."""
    rng = np.random.default_rng(seed)
    built = array(rng)
    widest = 60 if built.is_a_line else 180
    calibration = built.calibrated(built.takes(rng, uneven(rng, 10, -widest, widest)))
    X = change(rng, built).recorded(rng, rng.uniform(-widest, widest))
    flags = built.found(X, 0, calibration).flags
    return "stale_calibration" in flags, "strained_calibration" in flags


def tetrahedron(shared, seed=0, every=1, hertz=3000.0):
    """Calibrated on 18 takes.

    Returns the calibration, whether the others are covered, their errors in degrees, and how many are said not to fit.
    """
    with np.load(shared / "measured/tetrahedron/delays.npz") as file:
        X = np.exp(-2j * np.pi * hertz * file["delays_s"].reshape(-1, 48))
        truth = np.c_[file["theta_deg"].ravel(), file["elevation_deg"].ravel()]
        sensors = np.c_[file["sensors_m"], np.arange(48) // 8]
        told = {"sensors": sensors, "speed": float(file["speed"]), "frequency": hertz}
    chosen = np.random.default_rng(seed).choice(len(X), 18, replace=False)
    takes = [{"file": X[n], "bearing": truth[n, 0], "elevation": truth[n, 1]} for n in chosen]
    calibration = pcdoa.calibrate(takes, **told)
    others = np.setdiff1d(np.arange(len(X)), chosen)[::every]
    found = [pcdoa.analyse(X[n], sources=1, calibration=calibration) for n in others]
    directions = np.array([(one.theta_deg[0], one.elevation_deg[0]) for one in found])
    bars = np.array([one.std_deg[0] for one in found])
    doubted = sum(bool({"stale_calibration", "strained_calibration"} & set(one.flags)) for one in found)
    covered = np.abs(wrapped(directions[:, 0] - truth[others, 0], 180)) < 1.96 * bars
    return calibration, covered, apart_deg(*directions.T, *truth[others].T), doubted


def lead_in_samples(calibration):
    """Of the microphones that are odd, counting from 0, over their neighbours: its mean, and its standard deviation."""
    late = 48_000 * calibration.delay_s
    leads = ((late[:-2] + late[2:]) / 2 - late[1:-1]) * (-1) ** np.arange(len(late) - 2)
    return leads.mean(), leads.std()


def microphones(shared, first=0):
    """Calibrated on the direct sound of the loudspeakers from the ``first`` on, at three frequencies."""
    with np.load(shared / "measured/microphones/responses.npz") as file:
        takes = [
            {"file": {"X": row, "frequency": hertz}, "bearing": bearing}
            for rows, bearing in zip(file["H_raw"][first:], file["theta_deg"][first:], strict=True)
            for row, hertz in zip(rows, file["frequency_hz"], strict=True)
        ]
    return pcdoa.calibrate(takes, spacing="3 cm", speed=343, subarray_size=32)


def impulse(shared):
    """Calibrated on the one impulse response, over a wide band."""
    take = {"file": shared / "measured/microphones/source_9.wav", "bearing": 19.7}
    return pcdoa.calibrate([take], spacing=0.03, speed=343, band="1000:5000")


def steps_between_neighbours_deg(shared, **settings):
    """(bins,): in the impulse response as the fit gets it, the phase by which every other microphone is ahead."""
    from pcdoa.io.interpreting import interpret
    from pcdoa.io.loading import _opened

    path = shared / "measured/microphones/source_9.wav"
    bins = interpret(*_opened(path, {"band": "1000:5000", **settings})).measurement.bins
    waves = np.linalg.svd(bins.X[..., 0], full_matrices=False)[2][:, 0]
    bends = waves[:, 1:-1] ** 2 * (waves[:, :-2] * waves[:, 2:]).conj()
    return np.degrees(np.angle(np.where(np.arange(30) % 2, bends.conj(), bends).sum(axis=1))) / 2


def measured(shared):
    for seed in range(3):
        calibration, covered, errors, doubted = tetrahedron(shared, seed, every=1 if seed == 0 else 10)
        print(f"tetrahedron, draw {seed}: {np.median(errors):.2f}° on {len(errors)}, {covered.mean():.0%} covered")
        print(f"   {doubted} were said not to fit.", calibration.prediction, *calibration.warnings)
    plain = steps_between_neighbours_deg(shared, spacing=0.03, speed=343)
    print(f"microphones: every other one is {np.abs(plain).min():.0f}° to {np.abs(plain).max():.0f}° ahead, by bin")
    for name, calibration in (("27 narrow takes", microphones(shared)), ("one impulse response", impulse(shared))):
        left = np.abs(steps_between_neighbours_deg(shared, calibration=calibration))
        print(f"  from {name}: a lead of %.2f ± %.2f samples," % lead_in_samples(calibration), end=" ")
        print(f"which leaves {np.median(left):.1f}° in the median bin and {left.max():.1f}° at most")


def seconds(takes, K):
    rng = np.random.default_rng(0)
    built = surveys.swarm(rng, K)
    listed = built.takes(rng, uneven(rng, takes))
    start = time.process_time()
    joined = built.calibrated(listed).joined
    return time.process_time() - start, joined.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["enough", "hard", "stale", "measured", "time"])
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--scenes", type=int, default=SCENES)
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    options = parser.parse_args()
    for part, cases in (("enough", ENOUGH), ("hard", HARD)):
        if part in options.parts:
            table({name: case for name, case in cases.items() if options.only in name}, options.trials, options.scenes)
    if "stale" in options.parts:
        for name, (array, change) in STALE.items():
            stale, strained = np.sum([noticed(array, change, seed) for seed in range(options.trials)], axis=0)
            print(f"{name}: stale in {stale} and strained in {strained} of {options.trials}", flush=True)
    if "measured" in options.parts:
        measured(SHARED)
    if "time" in options.parts:
        for takes, K in ((12, 8), (48, 8), (192, 8), (12, 32), (12, 128)):
            print(f"{takes} takes of {K} subarrays: %.1f s, joined %.2f" % seconds(takes, K), flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    main()
