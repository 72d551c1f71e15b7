"""Whether each grade holds to its meaning, and whether arrivals go to the right emitters. [DRAWS] [SET ...]

A good source must lie within three of its bars of a true one that no other good source has. A fair one must lie within
its subarray's beam of a true one. An echo is no true source.
"""

import sys
from typing import NamedTuple

import numpy as np

from benchmarks import measured
from benchmarks.flaws import flawed
from benchmarks.mixtures import mixture
from benchmarks.receivers import each
from benchmarks.speech import RATE, SPEED, in_a_room
from pcdoa import analyse, estimate
from pcdoa.model.shapes import ring

GRADES = ("good", "fair", "bad")
TALKERS = {"one": [-90], "two": [-90, -135], "three": [-90, -135, 180]}


class Judged(NamedTuple):
    """One source's ``grade``, whether that ``holds``, and how far it is ``off`` the nearest true one, in degrees."""

    grade: str
    holds: bool
    off: float


def apart_deg(some, others):
    return np.abs((np.asarray(some)[:, None] - others + 180) % 360 - 180)


def judged(theta_deg, std_deg, grades, truth_deg, beam_deg, doubt_deg=0.0):
    """Each source that was found. The truth itself may be off by ``doubt_deg``, as a standard deviation."""
    apart, taken, sources = apart_deg(theta_deg, truth_deg), set(), []
    for source in np.flatnonzero(np.isfinite(theta_deg)):
        off = apart[source].min()
        holds = off < beam_deg
        if grades[source] == "good":
            near = set(np.flatnonzero(apart[source] <= 3 * np.hypot(std_deg[source], doubt_deg))) - taken
            holds = bool(near)
            taken |= {min(near, key=apart[source].__getitem__)} if near else set()
        sources.append(Judged(str(grades[source]), bool(holds), off))
    return sources


def of_an_estimate(found, truth_deg, beam_deg, doubt_deg=0.0):
    if found.track is None:
        return judged(found.theta_deg, found.std_deg, found.grade, truth_deg, beam_deg, doubt_deg)
    windows = zip(*(found.track[name] for name in ("theta_deg", "std_deg", "grade")), strict=True)
    return [source for window in windows for source in judged(*window, truth_deg, beam_deg, doubt_deg)]


def combination(seed):
    case = mixture(seed)
    beam_deg = 45 if case.factors["sound"] else 20  # about the narrowest of its subarrays
    return of_an_estimate(analyse(case.variables, **case.settings), case.theta_deg, beam_deg)


def room(seed):
    """One or two talkers, at a ring of four or six, in rooms up to 0.6 s; a quarter of them in windows."""
    sensors = ring(6, 0.046) if seed % 2 else ring(4, 0.032)
    sound, truth = in_a_room(seed, 1 + seed // 2 % 2, (0.2, 0.4, 0.6)[seed % 3], sensors)
    settings = {"axes": "TM", "sample_rate": RATE, "sensors": sensors, "speed": SPEED, "band": (300, 3800)}
    return of_an_estimate(analyse(sound, **settings, **{"window": 0.75} if seed % 16 > 11 else {}), truth, 45)


def broken(flaw):
    def draw(seed):
        case = flawed(seed, flaw)
        return of_an_estimate(analyse(case.variables, **case.settings), case.theta_deg, case.beam_deg)

    return draw


def talkers(windows=(None, 0.25, 0.5, 1.0)):
    folder = measured.SHARED / "measured/talkers"
    settings = {"sensors": folder / "sensors.csv", "speed": 343, "band": "300:3800"}
    found = [
        (analyse(folder / f"{name}.wav", **settings, window=w), truth)
        for name, truth in TALKERS.items()
        for w in windows
    ]
    return [source for one, truth in found for source in of_an_estimate(one, truth, 45, 1.5)]


def measured_sets():
    """Each with the doubt of its truth, as its authors or the differences between two references give it."""
    shared = measured.SHARED
    radars = (measured.radar(shared, M, positions) for M in range(5, 21) for positions in (True, False))
    yield "radar", [source for one in radars for source in of_an_estimate(one, measured.RADAR_DEG, 6, 0.05)]
    sources = []
    with np.load(shared / "measured/ultrasound/recordings.npz") as file:
        for row, truth in zip(file["Y"], file["beam_deg"], strict=True):
            found = estimate(measured.cut(row, 8), file["positions"][:8], None, xi=file["positions"][::8])
            sources += of_an_estimate(found, [truth], 34, 0.2)
    yield "ultrasound", sources
    sources = of_an_estimate(measured.impulse(shared), [19.7], 6, 0.3)
    with np.load(shared / "measured/microphones/responses.npz") as file:
        for (source, band), _ in np.ndenumerate(file["H"][3:, :, 0]):
            places = file["positions"][band]
            found = estimate(measured.cut(file["H"][3 + source, band], 4), places[:4], None, xi=places[::4])
            sources += of_an_estimate(found, file["theta_deg"][[3 + source]], 44, 0.3)
    yield "microphones", sources
    volcano = (measured.infrasound(shared, time="400:720", window=window) for window in (None, 40))
    yield "infrasound", [source for one in volcano for source in of_an_estimate(one, [65], 45, 2)]
    yield "sky", of_an_estimate(measured.sky(shared)[0], [-60.02, -64.0, 97.63], 5, 0.3)
    sources = []
    with np.load(shared / "measured/tetrahedron/delays.npz") as file:
        eta = file["sensors_m"].reshape(6, 8, 3) * 3000 / file["speed"]
        for delays, truth in list(zip(file["delays_s"].reshape(-1, 6, 8), file["theta_deg"].ravel(), strict=True))[::7]:
            sources += of_an_estimate(estimate(np.exp(-2j * np.pi * 3000 * delays).T, eta, None), [truth], 30, 1.5)
    yield "tetrahedron", sources
    yield "talkers", talkers()


def row(name, sources):
    cells = []
    for grade in GRADES:
        own = [source for source in sources if source.grade == grade]
        held = f", {np.mean([one.holds for one in own]):.1%} hold" if own and grade != "bad" else ""
        cells.append(f"{len(own)}{held}")
    worst = max((source.off for source in sources if source.grade == "good"), default=np.nan)
    print(f"| {name} | {' | '.join(cells)} | {worst:.2g}° |".replace("nan°", "none"), flush=True)


def emitters_of(seed, echoed):
    """Whether an emitter with echoes is counted as one; or else whether two independent ones share a number."""
    case = flawed(seed, "echoes") if echoed else flawed(seed, "healthy", emitters=2)
    found = analyse(case.variables, **case.settings)
    if echoed:
        return set(found.emitter.tolist()) == {0}
    nearest = apart_deg(case.theta_deg, found.theta_deg).argmin(axis=1)
    return nearest[0] != nearest[1] and found.emitter[nearest[0]] == found.emitter[nearest[1]]


SIMULATED = {"combinations": combination, "rooms": room}
SIMULATED |= {flaw: broken(flaw) for flaw in ("coupling", "rigid ball", "echoes")}


def drawn(name, seed):
    return SIMULATED[name](seed)


def main(draws=100, *chosen):
    seeds = range(int(draws))
    print("| Set | Good | Fair | Bad | Worst good |\n|---|---|---|---|---|")
    for name in (name for name in SIMULATED if name in chosen or not chosen):
        row(name, [source for sources in each(drawn, [(name, seed) for seed in seeds]) for source in sources])
    for name, sources in measured_sets() if "measured" in chosen or not chosen else ():
        row(f"{name} (measured)", sources)
    if "emitters" in chosen or not chosen:
        one, shared = (sum(each(emitters_of, [(seed, echoed) for seed in seeds])) for echoed in (True, False))
        print(
            f"\nAn emitter with echoes is one emitter in {one} of {draws}. Two share a number in {shared} of {draws}."
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
