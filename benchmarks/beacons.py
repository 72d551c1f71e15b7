"""Beacons: the errors against the bound on a line, on other shapes and over a wide band; and beacons that are wrong.

    python -m benchmarks.beacons [table] [shapes] [wide] [wrong] [close]

All data is simulated.
"""

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.wide import ARRAYS, heard
from pcdoa import Scene, analyse, crb, estimate, estimate_many, simulate, simulate_many
from pcdoa.model.charts import wrapped
from pcdoa.model.shapes import ring

# Six bars of four on an uneven line of 400 wavelengths, with free clocks. The first source is the beacon.
LINE = Scene(
    eta=np.arange(4) / 2,
    xi=[0, 47, 141, 206, 317, 400],
    theta_deg=[20, 23],
    power_ratio=1,
    snr_db=10,
    snapshots=50,
    xi_std=0.16,
    across_std=0.16,
    phase_std_deg=180,
    heading_std_deg=0.5,
    n_beacons=1,
)
# The degrees from the beacon, the positions' error in wavelengths, and the bounds to expect without it and with it.
TABLE = ((0.4, 0.16, 0.22, 0.0007), (3, 0.16, 0.22, 0.0017), (15, 0.16, 0.24, 0.0085), (3, 1, 0.22, 0.009))


def turned(points, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return points[:, :2] @ [[cosine, -sine], [sine, cosine]]


_STEPS = np.arange(8)
_SPIRAL = 200 * np.sqrt((_STEPS + 0.5) / 8) * np.exp(1j * np.radians(137.5 * _STEPS))
SWARM = replace(
    LINE,
    eta=[turned(ring(6, 0.5), 25 * k) for k in _STEPS],
    xi=np.c_[_SPIRAL.imag, _SPIRAL.real],
    theta_deg=[140, 143],
    across_std=0,
)
_BAR = np.c_[np.arange(4) / 2, np.zeros(4)]
SHAPES = {
    "8 rings": SWARM,
    "8 bars, each turned": replace(SWARM, eta=[turned(_BAR, 40 * k) for k in _STEPS]),
    "8 rings, sources 30° and 32° up": replace(SWARM, elevation_deg=(30, 32)),
    "The same, the beacon's elevation not told": replace(SWARM, elevation_deg=(30, 32), beacons_deg=[140]),
    "8 rings, across south": replace(SWARM, theta_deg=[179, -178]),
    "8 rings, two beacons": replace(SWARM, theta_deg=[136, 146, 141], n_beacons=2),
    "The line, a shared clock": replace(LINE, phase_std_deg=0, xi_std=0.05, across_std=0.05),
    "The same, evenly spaced": replace(LINE, xi=np.arange(6) * 80, phase_std_deg=0, xi_std=0.05, across_std=0.05),
    "The line, sources at 20,000 λ": replace(LINE, range=20_000),
    "The line, a beacon 15 dB weaker": replace(LINE, s=(10 ** (-15 / 20), 1)),
    "The line, one snapshot at 30 dB": replace(LINE, snapshots=1, snr_db=30),
}


class Outcome(NamedTuple):
    """For a scene's last source, in degrees. ``covered`` is the share of the trials within two error bars."""

    bound_without: float
    bound: float
    median_without: float
    median: float
    median_bar: float
    covered: float
    missed: float


def on_the_line(apart_deg, xi_std):
    return replace(LINE, theta_deg=[20, 20 + apart_deg], xi_std=xi_std, across_std=xi_std)


def told(scene):
    return [beacon.angles_deg for beacon in scene.beacons]


def bound(scene):
    """For the last source, with orthogonal signals."""
    L = scene.n_sources
    signals = np.sqrt(scene.snapshots) * (np.eye(L) if scene.snapshots >= L else np.ones(L)) * scene.amplitudes
    raised = scene.elevation_deg if np.any(scene.elevation_deg) else None
    given = scene.directions_deg, signals, scene.sensor_positions, scene.offsets, scene.snr_db, "hybrid"
    return crb(*given, **scene.spreads, range=scene.range, elevation_deg=raised, beacons_deg=told(scene))[-1]


def errors_of_the_last(found, scene):
    """The errors and the bars (trials,) of the source that has the last one's rank in bearing."""
    rank = np.argsort(np.argsort(scene.directions_deg))[-1]
    return np.abs(wrapped(found.theta_deg[:, rank] - scene.directions_deg[-1], 180)), found.std_deg[:, rank]


def outcome(scene, trials, **more):
    data = simulate_many(scene, trials)
    known = {"xi": data.xi, "elevation": bool(np.any(scene.elevation_deg)), **scene.spreads}
    alone = estimate_many(data.X, data.eta, scene.n_sources, **known)
    found = estimate_many(data.X, data.eta, scene.n_sources, **known, beacons_deg=told(scene), **more)
    errors, bars = errors_of_the_last(found, scene)
    return Outcome(
        bound_without=bound(replace(scene, beacons_deg=[])),
        bound=bound(scene),
        median_without=np.median(errors_of_the_last(alone, scene)[0]),
        median=np.median(errors),
        median_bar=np.median(bars),
        covered=np.mean(errors <= 2 * bars),
        missed=np.mean(found.flags.get("beacon_missed", False)),
    )


def show(name, one):
    print(
        f"| {name} | {one.bound_without:.2g} | {one.bound:.3g} | {one.median_without:.2g} | {one.median:.2g} "
        f"| {one.median_bar:.2g} | {one.covered:.1%} | {one.missed:.1%} |",
        flush=True,
    )


HEADINGS = "| Bound without | Bound | Median without | Median | Median bar | Covered | Beacon missed |"


def table(trials=400):
    print(f"| From the beacon, places {HEADINGS}")
    for apart_deg, xi_std, _, _ in TABLE:
        show(f"{apart_deg}°, {xi_std} λ", outcome(on_the_line(apart_deg, xi_std), trials))
    show("0.4°, 0.16 λ, its source named", outcome(on_the_line(0.4, 0.16), trials, beacon_sources=1))


def shapes(trials=100):
    print(f"| Scene {HEADINGS}")
    for name, scene in SHAPES.items():
        show(name, outcome(scene, trials))


def over_a_band(seed, array, theta_deg, **settings):
    """Two hisses at 0 dB, on subarrays that are each turned by 2° or so."""
    rng = np.random.default_rng(seed)
    sensors, K, known = ARRAYS[array]
    X, described = heard(rng, (sensors, K, known), theta_deg, snr_db=0, seconds=0.5, heading_std_deg=2)
    return analyse(X, **described, heading_std_deg=2, sources=2, elevation=False, near=False, **settings)


def wide(trials=30):
    print("| Array | Median without | Median | Median bar | Covered | Beacon missed |")
    for array in ("4 rings, places unknown", "4 rings, 5 cm, free clocks", "4 lines, good to 1 cm"):
        alone, found = (
            [over_a_band(seed, array, [20, 35], **told) for seed in range(trials)] for told in ({}, {"beacon": 20})
        )
        errors, before = (np.array([abs(one.theta_deg[1] - 35) for one in each]) for each in (found, alone))
        bars = np.array([one.std_deg[1] for one in found])
        missed = np.mean(["beacon_missed" in one.flags for one in found])
        print(
            f"| {array} | {np.median(before):.2g} | {np.median(errors):.2g} | {np.median(bars):.2g} "
            f"| {np.mean(errors <= 2 * bars):.0%} | {missed:.0%} |",
            flush=True,
        )


def misstated(scene, error_deg, trials):
    """With the beacon stated that far off, away from the other source.

    It counts the trials in which it was named as missed, and those with a good source beyond three of its bars.
    """
    named = wrong = 0
    for seed in range(trials):
        data = simulate(replace(scene, seed=seed))
        stated = scene.directions_deg[0] - error_deg
        found = estimate(data.X, data.eta, 2, xi=data.xi, elevation=False, **scene.spreads, beacons_deg=stated)
        named += "beacon_missed" in found.flags
        wrong += ((found.grade == "good") & (np.abs(found.theta_deg - data.theta_deg) > 3 * found.std_deg)).any()
    return named, wrong


def wrong(trials=60):
    errors_deg = (0, 0.2, 0.5, 1, 2, 5)
    scenes = {"The line": LINE, "The line, headings good to 3°": replace(LINE, heading_std_deg=3), "8 rings": SWARM}
    print(f"| Named, and good but wrong, of {trials} | {' | '.join(f'{error}°' for error in errors_deg)} |")
    for name, scene in scenes.items():
        cells = ("{}, {}".format(*misstated(scene, error, trials)) for error in errors_deg)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def close(trials=100):
    """A source within the whole array's lobe of 0.15° from the beacon, which is named as the first."""
    print(f"| From the beacon {HEADINGS}")
    for apart_deg in (0.1, 0.03, 0.01):
        show(f"{apart_deg}°", outcome(on_the_line(apart_deg, 0.16), trials, beacon_sources=1))


if __name__ == "__main__":
    threadpool_limits(1)
    for part in (table, shapes, wide, wrong, close):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
