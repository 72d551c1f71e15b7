"""Plans of bearings: what /plan states, against fresh time series of each recording's real length.

The recordings are made here, from the plan's own values in metres, and share no code with the page's trials. For each
plan it prints the stated median errors over the measured ones, also for the headline that precedes the trials. Then
comes the gain that is stated for each error that the page names, beside the gain that halving it brings. Name some
plans to run only those.

Ten more have emitters among or near the platforms, and ``places`` names them all. For each it prints the stated
median miss of each place over the measured one, and the share of the places that the 95% ellipses hold.
"""

import sys

import numpy as np

from pcdoa import estimate_many
from pcdoa.experiments.rehearsals import MissionStudy, study_of
from pcdoa.experiments.streaming import Table
from pcdoa.model.checks import MAX_SNAPSHOTS
from pcdoa.web.planning import PLAN, PRESETS, START, SURVEYS, mission_of
from pcdoa.web.state import checked

TRIALS, PLACE_TRIALS, BATCH = 150, 60, 10
CAR, ROOM = PRESETS["A car's radars"], PRESETS["Microphones in a room"]
SHARED = {"clocks": "shared"}
BEACON = {"beacon": "1"}
AMONG = PRESETS["Among the drones"]
PLANS = {name: one for name, one in PRESETS.items() if one is not AMONG} | {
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
    "Drones, a beacon 10° aside": BEACON,
    "One emitter and a beacon": BEACON | {"emitters": 1},
    "A beacon too far aside": BEACON | {"emitters": 1, "beacon_bearing": -50},
}
ONE = {"emitters": 1}
PLACES = {
    "Among the drones": AMONG,
    "One in the very middle": AMONG | ONE | {"distance": 0.001},
    "Among, surveyed, shared clocks": AMONG | SURVEYS["Surveyed"] | SHARED,
    "Among, plain GNSS": AMONG | SURVEYS["Plain GNSS"] | {"carrier": 433e6},
    "Among, at −10 dB": AMONG | ONE | {"signal": -10},
    "Three rings of four": AMONG | ONE | {"platforms": 3, "antennas": 4},
    "Bars in a circle": AMONG | ONE | {"shape": "bar", "bearing": 140},
    "Before a line of bars": ONE | {"distance": 40},
    "Talkers among the microphones": ROOM | {"formation": "circle", "distance": 0.7, "apart": 2},
    "Two spreads away": AMONG | ONE | {"distance": 200},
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


def time_series(values, spread_m, seed, about_the_middle=True):
    """One recording (T, M̄, K), from an array that is built with fresh errors.

    Bearings are ``about_the_middle`` of the platforms as built, and places are in the frame of the drawing.
    """
    mission, rng = mission_of(values), np.random.default_rng([7, seed])
    wavelength = SPEEDS[values["wave"]] / values["carrier"]
    K, M, L = len(mission.places), values["antennas"], values["emitters"]

    def normal(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    # Places are complex numbers x + jy, in wavelengths.
    drawn = np.array(mission.places) @ [1, 1j] * spread_m / wavelength
    antennas = mission.sensors[:, :2] @ [1, 1j] if mission.ring else mission.sensors + 0j
    true = drawn + normal(K) * values["position_error"] / wavelength
    true -= true.mean() * about_the_middle
    turns = np.exp(1j * np.radians(values["heading_error"]) * rng.standard_normal(K))
    sensors = true + (antennas - antennas.mean())[:, None] * turns
    emitters = mission.emitters_m @ [1, 1j] / wavelength
    if mission.beacon:
        emitters, L = np.r_[emitters, mission.beacon.place_m @ [1, 1j] / wavelength], L + 1
    paths = np.abs(emitters[:, None, None] - sensors)

    clocks = np.exp(2j * np.pi * rng.random(K) * (values["clocks"] == "free"))
    gains = 10 ** (values["gain_error"] * rng.standard_normal(K) / 20)
    own = 1 + np.radians(values["antenna_error"]) * normal(M, K)
    usual = np.median(paths, axis=(1, 2)) if mission.stands_among(spread_m) else np.abs(emitters)
    waves = usual[:, None, None] / paths * np.exp(-2j * np.pi * paths) * clocks * gains * own
    T = max(round(values["duration"] * values["bandwidth"]), 1)
    signals = np.exp(2j * np.pi * rng.random((T, L)))
    return np.tensordot(signals, waves, 1) + 10 ** (-values["signal"] / 20) * normal(T, M, K) / np.sqrt(2)


def with_same_covariance(X):
    """A few rows for each time series (trials, T, M̄, K) that is longer than the library takes whole."""
    rows = X.reshape(*X.shape[:2], -1)
    root = np.linalg.cholesky(rows.conj().mT @ rows, upper=True)
    return np.fft.fft(root, axis=1, norm="ortho").reshape(len(X), -1, *X.shape[2:])


def estimates(values, spread_m, trials, about_the_middle=True):
    """One for each batch of fresh recordings."""
    mission = mission_of(values)
    xi = np.array(mission.places) * spread_m / mission.wavelength_m
    known = {"xi": xi if mission.ring or xi[:, 1].any() else xi[:, 0], "elevation": False, **mission.errors}
    if mission.beacon:
        known["beacons_deg"] = mission.beacon.bearing_deg
    for first in range(0, trials, BATCH):
        X = np.array([time_series(values, spread_m, seed, about_the_middle) for seed in range(first, first + BATCH)])
        if X.shape[1] > MAX_SNAPSHOTS:
            X, known["snapshots"] = with_same_covariance(X), X.shape[1]
        yield estimate_many(X, mission.sensors, mission.emitters + bool(mission.beacon), **known)


def medians(values, spread_m):
    """Of the bearings' errors and, with two emitters, of the separation's, in degrees."""
    mission = mission_of(values)
    found = np.concatenate([one.theta_deg for one in estimates(values, spread_m, TRIALS)])
    if mission.beacon:
        found = np.delete(found, (mission.bearings_deg < mission.beacon.bearing_deg).sum(), axis=1)
    errors = np.nan_to_num((found - mission.bearings_deg + 180) % 360 - 180, nan=180)
    return np.array([np.median(np.abs(one)) for one in (errors, np.diff(errors))[: mission.emitters]])


def final_advice(values):
    study, table = MissionStudy.of(mission_of(values), values["spread"]), Table()
    list(study.advance(table, lambda _: True, lambda piece: piece.tally()))
    return study.advice(table)


def place_errors(values):
    """(trials, emitters, 2), in metres."""
    mission = mission_of(values)
    errors = []
    for found in estimates(values, values["spread"], PLACE_TRIALS, about_the_middle=False):
        bearings = np.radians(found.theta_deg)
        ranges = np.fmin(np.inf if found.range is None else found.range, 1e12) * mission.wavelength_m
        for places in np.stack([ranges * np.sin(bearings), ranges * np.cos(bearings)], axis=-1):
            ways = places - mission.emitters_m, places[::-1] - mission.emitters_m
            errors.append(min(ways, key=lambda way: np.linalg.norm(way, axis=1).sum()))
    return np.array(errors)


def final_siting(values):
    study, table = study_of(mission_of(values), values["spread"]), Table()
    for _ in study.advance(table, lambda _: True, lambda piece: piece.tally()):
        if study.siting(table).trials:
            break
    return study.siting(table)


def check_places(names):
    for name in names:
        values = checked(START | PLACES[name], PLAN)
        siting, errors = final_siting(values), place_errors(values)
        measured = np.median(np.linalg.norm(errors, axis=2), axis=0)
        squares = np.einsum("tli,lij,tlj->tl", errors, np.linalg.inv(siting.covariances_m2), errors)
        print(
            f"{name}: {', '.join(f'{one:.2g}' for one in siting.medians_m)} m by the {siting.basis.value};",
            f"stated over measured {', '.join(f'{one:.2f}' for one in siting.medians_m / measured)};",
            f"before the trials {', '.join(f'{one:.2f}' for one in siting.forecast_m[:, 0] / measured)};",
            f"the ellipses hold {np.mean(squares < -2 * np.log(0.05)):.0%}",
            flush=True,
        )


def check_bearings(names):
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
    asked = list(PLACES) if sys.argv[1:] == ["places"] else sys.argv[1:] or [*PLANS, *PLACES]
    if of_bearings := [name for name in asked if name not in PLACES]:
        check_bearings(of_bearings)
    check_places([name for name in asked if name in PLACES])
