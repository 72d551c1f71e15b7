"""What theory expects of a mission: the bounds, each weighed by the chance that its phases can be unwrapped.

There are three rungs. A blind fit has each platform's own beam. With rough positions it also has the two emitters'
difference of phase from platform to platform, which sharpens their separation. With shared clocks it has each emitter's
own phase too, which sharpens its bearing. A rung is reached only if the one below resolves the whole cycles.
A beacon gives the bearing a second rung too: the difference of phase between an emitter and the beacon.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pcdoa.estimators.likelihood.prediction import WRAPS
from pcdoa.experiments.missions import Mission
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG
from pcdoa.model.scene import Scene
from pcdoa.theory.budgets import stretched_bounds
from pcdoa.theory.wraps import chance_resolved, chance_unbent, error_within

SHARES = (0.5, 0.9)  # of the recordings, whose errors stay within a forecast's two sizes
MEDIAN, USUAL = 0, 1  # their places
_SURE = 0.95  # the least chance at which shared clocks are promised: below it the fit takes wrong lobes far more often
_GUESS_DEG = 180.0  # a standard deviation that says nothing


@lru_cache(maxsize=128)
def over_spreads(mission: Mission, spreads_m: tuple[float, ...]) -> Array:
    """The errors (spreads, quantities, ``SHARES``) in degrees, of a bearing and of a pair's separation."""
    return _forecast([mission] * len(spreads_m), np.array(spreads_m))


@lru_cache(maxsize=128)
def with_halved(mission: Mission, spread_m: float) -> Array:
    """The same (errors, quantities, ``SHARES``) at one spread, for each of ``mission.halved``."""
    halved = list(mission.halved.values())
    return _forecast(halved, np.full(len(halved), spread_m))


def _forecast(cases: Sequence[Mission], spreads_m: Array) -> Array:
    """The ``cases`` differ only in their errors and in their recordings' length."""
    mission = min(cases, key=lambda case: case.snapshots)
    scene = mission.scene(spreads_m.max())
    snr_db = [effective_snr_db(case) + 10 * np.log10(case.snapshots / scene.snapshots) for case in cases]
    # The fit gives a close pair one range unless the data tell them apart. A beacon has its own.
    one_range = mission.distance_ratio == 1 and mission.beacon is None

    def bounds(kind: str, clocks_deg: float, rows: Array, told: Scene = scene) -> Array:
        errors = [cases[row].errors | {CLOCK.name: clocks_deg} for row in rows]
        factors = spreads_m[rows] / spreads_m.max()
        found = stretched_bounds(told, factors, errors, [snr_db[row] for row in rows], kind, one_range)
        return np.minimum(found[:, : mission.emitters], _GUESS_DEG)

    bearing = np.radians(mission.bearing_deg)
    across = np.array(mission.places) @ [np.cos(bearing), -np.sin(bearing)]
    levers = spreads_m[:, None] * across / mission.wavelength_m
    distance = mission.distance_m / mission.wavelength_m

    every = np.arange(len(cases))
    free = bounds("hybrid", FREE_PHASE_DEG, every)
    blind = bounds("phase", FREE_PHASE_DEG, every) if scene.n_sources > 1 else free

    def chance_of_the_difference(quantity: int) -> Array:
        resolved = chance_resolved(free[:, quantity], blind[:, quantity], levers, distance, WRAPS)
        # In trials the fit loses a pair whose difference of range is uncertain by more than a cycle.
        return resolved * chance_unbent(blind[:, quantity], levers, distance)

    reaches_free = np.ones(free.shape)
    if mission.emitters > 1:
        reaches_free[:] = chance_of_the_difference(1)[:, None]
    if mission.beacon:
        reaches_free[:, 0] = chance_of_the_difference(0)

    shared = free.copy()
    reaches_shared = np.zeros((len(cases), 1))
    if (rows := np.flatnonzero([case.shared_clock for case in cases])).size:
        shared[rows] = bounds("hybrid", 0, rows)
        fine, coarse = shared[rows], free[rows]
        if mission.beacon:  # the fit seeks whole cycles before it uses that
            untold = replace(scene, n_beacons=0)
            fine, coarse = (bounds("hybrid", clocks_deg, rows, untold) for clocks_deg in (0, FREE_PHASE_DEG))
        chance = chance_resolved(fine[:, 0], coarse[:, 0], levers[rows], distance, WRAPS)
        reaches_shared[rows, 0] = np.where(chance >= _SURE, chance, 0)

    stds = np.stack([blind, free, shared], axis=-1)
    chances = np.stack([1 - reaches_free, reaches_free * (1 - reaches_shared), reaches_free * reaches_shared], axis=-1)
    return np.stack([error_within(share, stds, chances) for share in SHARES], axis=-1)


def effective_snr_db(mission: Mission) -> float:
    """Each snapshot's signal must be estimated too, which multiplies the variance by 1 + 1/(channels × SNR)."""
    snr = 10 ** (mission.snr_db / 10)
    return float(10 * np.log10(snr / (1 + 1 / (mission.channels * snr))))
