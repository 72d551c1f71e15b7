"""Features together: simulated ``mixtures``, with the count left to pcdoa."""

import argparse
from collections import Counter
from contextlib import nullcontext

import numpy as np

from benchmarks.mixtures import SOUND, mixture, with_places_or_speeds
from benchmarks.releases import ROOT, checked_out, run_in

WINDOWS_RIGHT = 0.9  # the share of a track's windows that must be right
THREE_BARS = 11.8  # the square of as rare a miss, in two dimensions


def are_right(theta_deg, std_deg, truth_deg):
    """Whether the count is right, and each true bearing has an estimate of its own within three bars or 1°."""
    heard = np.isfinite(theta_deg)
    if heard.sum() != len(truth_deg):
        return False
    reach = np.maximum(3 * np.nan_to_num(std_deg[heard], posinf=0), 1)
    turns = (np.roll(truth_deg, turn) for turn in range(len(truth_deg)))
    order = np.argsort(theta_deg[heard])
    return any((np.abs((theta_deg[heard][order] - truth + 180) % 360 - 180) <= reach[order]).all() for truth in turns)


def have_their_places(found, truth_m):
    """Whether the count is right, and each true place has one within three bars, or within 2% of its distance."""
    heard = np.isfinite(found["theta_deg"])
    if heard.sum() != len(truth_m) or found.get("position_m") is None:
        return False
    misses = found["position_m"][heard, None, :2] - truth_m
    covariances = np.nan_to_num(found["position_covariance_m2"][heard, None, :2, :2]) + 1e-12 * np.eye(2)
    squares = np.vecdot(misses, np.linalg.solve(covariances, misses[..., None])[..., 0])
    near = (squares < THREE_BARS) | (np.linalg.norm(misses, axis=-1) < 0.02 * np.linalg.norm(truth_m, axis=1))
    return bool(near.any(axis=0).all() and near.any(axis=1).all())


def has_its_sources(case, found):
    """For the headline or a window, as a mapping of an estimate's fields. A speed must be within three bars or 5%."""
    if case.factors.get("unknown_speed"):
        heard = np.isfinite(found["theta_deg"])
        reach = np.maximum(3 * found["apparent_speed_std"][heard], 0.05 * SOUND)
        if not (np.abs(found["apparent_speed"][heard] - SOUND) <= reach).all():
            return False
    if case.places_m is not None:
        return have_their_places(found, case.places_m)
    return are_right(found["theta_deg"], found["std_deg"], case.theta_deg)


def is_right(case, answer):
    """The headline must be right. So must the windows that the signal fills, and those without it must be empty."""
    if isinstance(answer, str) or not has_its_sources(case, answer):
        return False
    if (track := answer["track"]) is None:
        return True
    half, (start, stop), judged = case.settings["window"] / 2, case.sounding, []
    for window, (time, theta) in enumerate(zip(track["time_s"], track["theta_deg"], strict=True)):
        if start <= time - half + 1e-9 and time + half <= stop:
            judged.append(has_its_sources(case, {name: values[window] for name, values in track.items()}))
        elif time + 2 * half < start or stop < time - 2 * half:
            judged.append(not np.isfinite(theta).any())
    return not judged or np.mean(judged) >= WINDOWS_RIGHT


def levels_of(case):
    """The factors of a draw, each as a row's heading."""
    factors = case.factors
    return [
        factors["shape"],
        "sound" if factors["sound"] else "I/Q",
        "positions" if factors["placed"] else "no positions",
        factors["scene"],
        "5 to 15 dB" if factors["snr_db"] < 15 else "15 to 25 dB",
        *(name.replace("_", " ") for name in ("among", "unknown_speed") if factors.get(name)),
        *(factors["twists"] or ["no twist"]),
    ]


def report(seeds, draw, tree, workers):
    drawn, wrong, outcomes = Counter(), Counter(), Counter()
    seconds = 0.0
    for start in range(0, len(seeds), 40):  # a few at a time, to bound the memory
        cases = [draw(seed) for seed in seeds[start : start + 40]]
        answers = run_in(tree, "analysed", [(case.variables, case.settings) for case in cases], workers)
        for seed, case, (answer, spent) in zip(seeds[start:], cases, answers, strict=False):
            drawn.update(levels_of(case))
            seconds += spent
            right = is_right(case, answer)
            outcomes[right, not isinstance(answer, str) and answer["level"] == "good"] += 1
            if not right:
                wrong.update(levels_of(case))
                said = answer if isinstance(answer, str) else f"{answer['theta_deg'].round(2)} {answer['flags']}"
                print(seed, ", ".join(levels_of(case)), case.theta_deg.round(2), "→", said, flush=True)
    print(f"\n{(outcomes[True, True] + outcomes[True, False]) / len(seeds):.1%} of {len(seeds)} are right,", end=" ")
    print(f"{outcomes[True, True] / len(seeds):.1%} right and green, {outcomes[False, True]} wrong in green;", end=" ")
    print(f"{seconds:.0f} s")
    print("\n| Factor | Wrong | Of |\n|---|---|---|")
    for level, count in sorted(drawn.items()):
        print(f"| {level} | {wrong[level]} | {count} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--places", action="store_true", help="draw sources among the subarrays, and unknown speeds")
    parser.add_argument("--commit", help="run this commit in place of the working tree")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with checked_out(options.commit) if options.commit else nullcontext(ROOT) as tree:
        draw = with_places_or_speeds if options.places else mixture
        report(range(options.first, options.first + options.draws), draw, tree, options.workers)


if __name__ == "__main__":
    main()
