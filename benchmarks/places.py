"""Places: their errors against the bound in the open, against SRP-PHAT in rooms, and their time. [PART] [DRAWS]

The parts are open, rooms and speed. The number of sources is left to the product, except beside SRP-PHAT.
"""

import sys
from itertools import product

import numpy as np
from scipy import optimize, special

import pcdoa
from benchmarks import speech, spread
from benchmarks.releases import RELEASES, ROOT, checked_out, run_in
from benchmarks.steered import srp_phat

ELLIPSE = special.chdtri(2, 0.05)
THREE_BARS = special.chdtri(2, 2 * special.ndtr(-3))


def matched(places, truth):
    """For each true source, the index of its place among some (n, 2 or 3), or −1."""
    distances = np.nan_to_num(np.linalg.norm(truth[:, None, :2] - places[:, :2], axis=-1), nan=1e12)
    indices = np.full(len(truth), -1)
    rows, columns = optimize.linear_sum_assignment(np.log1p(distances))
    indices[rows] = columns
    return indices


def scores(found, truth):
    """A row for each true source: the error in metres, its square in the ellipse's bars, and whether it is good."""
    rows = np.tile([np.inf, np.inf, 0], (len(truth), 1))
    if found.position_m is None:
        return rows
    for row, place, l in zip(rows, truth, matched(found.position_m, truth), strict=True):
        if l >= 0 and np.isfinite(found.position_m[l, 0]):
            miss = found.position_m[l, :2] - place[:2]
            square = miss @ np.linalg.solve(found.position_covariance_m2[l, :2, :2], miss)
            row[:] = np.linalg.norm(miss), square, found.grade[l] == "good"
    return rows


def in_the_open(seed, kind, where, in_step):
    """``scores`` with the bound beside them, then that for free phases; and whether the count is right."""
    scene = spread.drawn(seed, kind, where, in_step)
    found = pcdoa.analyse(spread.recorded(scene, seed), **scene.settings)
    bounds = [np.sqrt(np.trace(spread.bound(scene, free), axis1=1, axis2=2)) for free in (False, True)]
    return np.c_[scores(found, scene.sources), np.transpose(bounds)], len(found.theta_deg) == len(scene.sources)


def room_settings(scene):
    return {"sensors": scene.table, "speed": 343, "sample_rate": speech.RATE, "band": (300, 3800), "axes": "TM"}


def in_a_room(seed, rt60, talkers, in_step):
    """``scores`` with SRP-PHAT's errors beside them. It searches the room at the heights of the rings and mouths."""
    scene, heard = spread.in_a_room(seed, rt60, in_step, talkers=talkers)
    found = pcdoa.analyse(heard, sources=talkers, **room_settings(scene))
    far_corner = np.r_[scene.centres, scene.sources].max(axis=0)[:2] + 0.6
    sensors, groups = scene.table[:, :3], scene.table[:, 3]
    theirs = srp_phat(heard, sensors, talkers, [0, 0, 1.1], [*far_corner, 1.6], in_step=in_step, groups=groups)
    errors = np.linalg.norm(theirs[matched(theirs, scene.sources), :2] - scene.sources[:, :2], axis=1)
    return np.c_[scores(found, scene.sources), errors]


def _held(rows):
    good = rows[rows[:, 2] > 0]
    return f"{len(good)} of {len(rows)} good, of which {(good[:, 1] > THREE_BARS).sum()} out"


def print_the_open(draws):
    for kind, where, in_step in product(("sound", "radio"), ("inside", "outside"), (True, False)):
        parts, counted = zip(*(in_the_open(seed, kind, where, in_step) for seed in range(draws)), strict=True)
        rows = np.concatenate(parts)
        placed = rows[np.isfinite(rows[:, 0])]
        print(
            f"{kind}, {where}, {'in' if in_step else 'out of'} step: counted {np.mean(counted):.0%}, "
            f"placed {len(placed) / len(rows):.0%}, median {np.median(rows[:, 0]):.3g} m, "
            f"{np.median(rows[:, 0] / rows[:, 3]):.2f} of the bound ({np.median(rows[:, 0] / rows[:, 4]):.2f}), "
            f"coverage {np.mean(placed[:, 1] < ELLIPSE):.0%}, {_held(rows)}",
            flush=True,
        )


def print_rooms(draws):
    for in_step, talkers, rt60 in product((True, False), (1, 2), (0.3, 0.6)):
        rows = np.concatenate([in_a_room(seed, rt60, talkers, in_step) for seed in range(draws)])
        ours, theirs = (f"{100 * np.median(one):.1f} cm, {np.mean(one < 0.3):.0%} within 30" for one in rows.T[[0, 3]])
        print(
            f"{'in' if in_step else 'out of'} step, {talkers} talking, {rt60} s: {ours}; SRP-PHAT {theirs}; "
            f"coverage {np.mean(rows[:, 1] < ELLIPSE):.0%}, {_held(rows)}",
            flush=True,
        )


def print_speed(draws):
    """Eight rings of six, for 1.5 s, beside the last release."""
    with checked_out(RELEASES[-1]) as old:
        for rt60, talkers, in_step in [(0.4, 1, True), (0.4, 2, True), (0, 2, True), (0.4, 1, False)][:draws]:
            scene, heard = spread.in_a_room(0, rt60, in_step, 8, talkers, sensors=6)
            job = [(heard, room_settings(scene))]
            now, before = (run_in(tree, "analysed", job, workers=1)[0][1] for tree in (ROOT, old))
            scene = f"{talkers} talking, {rt60} s, {'in' if in_step else 'out of'} step"
            print(f"{scene}: {now:.1f} s, or {now / before:.2f} of the release's {before:.0f} s", flush=True)


if __name__ == "__main__":
    parts = {"open": (print_the_open, 40), "rooms": (print_rooms, 20), "speed": (print_speed, 4)}
    for name in sys.argv[1:2] or parts:
        run, usual = parts[name]
        run(int(sys.argv[2]) if len(sys.argv) > 2 else usual)
