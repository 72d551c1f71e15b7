"""Twenty plans: what /plan states, against fresh time series of each recording's real length.

The recordings are made here, from the plan's own values in metres, and share no code with the page's trials. For each
plan it prints the stated median errors over the measured ones, also for the headline that precedes the trials. Then
comes the gain that is stated for each error that the page names, beside the gain that halving it brings. Name some
plans to run only those.
"""

import sys

import numpy as np

from pcdoa import estimate_many
from pcdoa.experiments.rehearsals import MissionStudy
from pcdoa.experiments.streaming import Table
from pcdoa.model.checks import MAX_SNAPSHOTS
from pcdoa.web.planning import PLAN, PRESETS, START, SURVEYS, mission_of
from pcdoa.web.state import checked

TRIALS, BATCH = 150, 10
CAR, ROOM = PRESETS["A car's radars"], PRESETS["Microphones in a room"]
SHARED = {"clocks": "shared"}
PLANS = PRESETS | {
    "Drones, shared clocks": SHARED,
    "Surveyed, shared clocks": SURVEYS["Surveyed"] | SHARED,
    "Plain GNSS": SURVEYS["Plain GNSS"] | {"carrier": 433e6, "apart": 100},
    "Plain GNSS, shared clocks": SURVEYS["Plain GNSS"] | SHARED | {"carrier": 433e6, "apart": 100},
    "One emitter, shared clocks": SHARED | {"emitters": 1, "position_error": 0.005},
    "The car, shared clocks": CAR | SHARED,
    "The room, shared clocks": ROOM | SHARED,
    "−20 dB": {"signal": -20, "duration": 0.1},
    "−15 dB, shared clocks": SHARED | {"signal": -15, "duration": 0.02, "position_error": 0.005},
    "−10 dB, one emitter": {"signal": -10, "duration": 0.002, "emitters": 1},
    "An even line at −5 dB": {"formation": "even", "signal": -5, "duration": 1e-3},
    "One snapshot": {"duration": 1e-5, "signal": 25},
    "Rings in a circle": {"shape": "ring", "antennas": 5, "formation": "circle", "bearing": 150, "duration": 2e-3},
    "Three platforms": {"platforms": 3, "duration": 2e-3},
    "Under water": {"wave": "water", "carrier": 1e4, "distance": 500, "apart": 10, "bandwidth": 200, "duration": 1},
    "Talkers at 4 m": ROOM | {"distance": 4, "distance_ratio": 1.3},
    "The room at 1 kHz, six platforms": ROOM | {"carrier": 1000, "platforms": 6},
}
SPEEDS = {"radio": 299_792_458, "air": 343, "water": 1480}
CONTROLS = {
    "position": "position_error",
    "heading": "heading_error",
    "gain": "gain_error",
    "antennas": "antenna_error",
}


def halving(values, error):
    """What a reader would set on the page."""
    if error == "noise":
        return values | {"duration": 4 * values["duration"]}
    return values | (SHARED if error == "clocks" else {CONTROLS[error]: values[CONTROLS[error]] / 2})


def time_series(values, spread_m, seed):
    """One recording (T, M̄, K), from an array that is built with fresh errors."""
    mission, rng = mission_of(values), np.random.default_rng([7, seed])
    wavelength = SPEEDS[values["wave"]] / values["carrier"]
    K, M, L = len(mission.places), values["antennas"], values["emitters"]

    def normal(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    # Places are complex numbers x + jy, in wavelengths.
    drawn = np.array(mission.places) @ [1, 1j] * spread_m / wavelength
    antennas = mission.sensors[:, :2] @ [1, 1j] if mission.ring else mission.sensors + 0j
    true = drawn + normal(K) * values["position_error"] / wavelength
    true -= true.mean()  # bearings are from the platforms' middle
    turns = np.exp(1j * np.radians(values["heading_error"]) * rng.standard_normal(K))
    sensors = true + (antennas - antennas.mean())[:, None] * turns
    emitters = mission.emitters_m @ [1, 1j] / wavelength
    paths = np.abs(emitters[:, None, None] - sensors)

    clocks = np.exp(2j * np.pi * rng.random(K) * (values["clocks"] == "free"))
    gains = 10 ** (values["gain_error"] * rng.standard_normal(K) / 20)
    own = 1 + np.radians(values["antenna_error"]) * normal(M, K)
    waves = np.abs(emitters)[:, None, None] / paths * np.exp(-2j * np.pi * paths) * clocks * gains * own
    T = max(round(values["duration"] * values["bandwidth"]), 1)
    signals = np.exp(2j * np.pi * rng.random((T, L)))
    return np.tensordot(signals, waves, 1) + 10 ** (-values["signal"] / 20) * normal(T, M, K) / np.sqrt(2)


def with_same_covariance(X):
    """A few rows for each time series (trials, T, M̄, K) that is longer than the library takes whole."""
    rows = X.reshape(*X.shape[:2], -1)
    root = np.linalg.cholesky(rows.conj().mT @ rows, upper=True)
    return np.fft.fft(root, axis=1, norm="ortho").reshape(len(X), -1, *X.shape[2:])


def medians(values, spread_m):
    """Of the bearings' errors and, with two emitters, of the separation's, in degrees."""
    mission = mission_of(values)
    xi = np.array(mission.places) * spread_m / mission.wavelength_m
    known = {"xi": xi if mission.ring or xi[:, 1].any() else xi[:, 0], "elevation": False, **mission.errors}
    found = []
    for first in range(0, TRIALS, BATCH):
        X = np.array([time_series(values, spread_m, seed) for seed in range(first, first + BATCH)])
        if X.shape[1] > MAX_SNAPSHOTS:
            X, known["snapshots"] = with_same_covariance(X), X.shape[1]
        found += list(estimate_many(X, mission.sensors, mission.emitters, **known).theta_deg)
    errors = np.nan_to_num((found - mission.bearings_deg + 180) % 360 - 180, nan=180)
    return np.array([np.median(np.abs(one)) for one in (errors, np.diff(errors))[: mission.emitters]])


def final_advice(values):
    study, table = MissionStudy.of(mission_of(values), values["spread"]), Table()
    list(study.advance(table, lambda _: True, lambda piece: piece.tally()))
    return study.advice(table)


def main(names):
    ratios, misses = [], []
    for name in names:
        values = checked(START | PLANS[name], PLAN)
        advice = final_advice(values)
        spread, stated = advice.advised.spread_m, advice.advised.medians_deg
        measured = medians(values, spread)
        ratios += list(stated / measured)
        first = advice.untried.advised
        at_once = first.medians_deg / (measured if first.spread_m == spread else medians(values, first.spread_m))
        limits = {n: error for n in range(len(stated)) if (error := advice.limit(n))}
        gains = {error: 1 - medians(halving(values, error), spread) / measured for error in set(limits.values())}
        misses += [abs(advice.budget[error].shares[n] - gains[error][n]) for n, error in limits.items()]
        said = [f"{error} {advice.budget[error].shares[n]:.0%} ({gains[error][n]:.0%})" for n, error in limits.items()]
        print(
            f"{name}: {spread:g} m by the {advice.advised.basis.value};",
            f"stated over measured {', '.join(f'{one:.2f}' for one in stated / measured)};",
            f"before the trials {', '.join(f'{one:.2f}' for one in at_once)} at {first.spread_m:g} m;",
            f"gains stated (measured): {', '.join(said) or 'none named'}",
            flush=True,
        )
    print(f"Stated over measured: {min(ratios):.2f} to {max(ratios):.2f}.")
    print(f"{len(misses)} gains are off by {100 * np.median(misses):.0f} points, and at most {100 * max(misses):.0f}.")


if __name__ == "__main__":
    main(sys.argv[1:] or PLANS)
