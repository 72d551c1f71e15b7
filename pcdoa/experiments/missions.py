"""An array that is yet to be built, in metres, hertz and seconds, and how far apart its platforms should be."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdoa.api import estimate_many
from pcdoa.experiments.metrics import errors_deg
from pcdoa.experiments.plan import BLOCK, Piece, Plan
from pcdoa.experiments.streaming import Cell, Mine, Study, Table, filling
from pcdoa.model import shapes
from pcdoa.model.checks import MAX_LENGTH, Array, InputError
from pcdoa.model.errors import FREE_PHASE_DEG
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import simulate_many, trials_of
from pcdoa.theory.budgets import stretched_bounds

TYPICAL = 0.6745  # the median of a Gaussian error's size, over its standard deviation
SIMULATED_SNAPSHOTS = 32
_SPREADS = 8
_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
_FARTHEST = 0.5  # of the emitters' distance
_WIDEST = 4000  # wavelengths
_ENOUGH = 1.25  # times the best accuracy that any spread gives
_SHARP_GAP = 0.002  # of the separation: a typical error that no wider spread need improve
_AS_BOUND, _ASTRAY, _FEW_ASTRAY = 1.5, 5, 0.1  # times the typical error; standard deviations; of the trials


@dataclass(frozen=True, kw_only=True)
class Mission:
    """The platforms' ``places`` (K, 2) span 1. Their antennas stand half a wavelength apart, and bars lie along x.

    The emitters are equally strong, ``apart_m`` from each other across the line of sight.
    """

    places: tuple[tuple[float, float], ...]
    antennas: int
    ring: bool
    wavelength_m: float
    place_error_m: float
    heading_std_deg: float
    gain_std_db: float
    sensor_std_deg: float
    shared_clock: bool
    emitters: int
    distance_m: float
    apart_m: float
    bearing_deg: float
    snr_db: float
    snapshots: float

    @property
    def separation_deg(self) -> float:
        return float(np.degrees(2 * np.arctan(self.apart_m / 2 / self.distance_m)))

    @property
    def bearings_deg(self) -> Array:
        return self.bearing_deg + self.separation_deg * (np.arange(self.emitters) - (self.emitters - 1) / 2)

    @cached_property
    def sensors(self) -> Array:
        M = self.antennas
        return shapes.ring(M, 0.25 / np.sin(np.pi / M)) if self.ring else np.arange(M) / 2

    @cached_property
    def spreads_m(self) -> tuple[float, ...]:
        """Round ones, from platforms that all but touch to a good part of the way to the emitters."""
        places = np.array(self.places)
        nearest = np.sort(np.linalg.norm(places[:, None] - places, axis=-1), axis=1)[:, 1].min()
        least = max((np.ptp(self.sensors) + 0.5) * self.wavelength_m / max(nearest, 0.01), 4 * self.place_error_m)
        most = min(_FARTHEST * self.distance_m, max(_WIDEST * self.wavelength_m, 10 * least))
        if most < 2 * least:
            raise InputError(
                "The emitters are too near for these platforms. Move them away, or use a higher frequency."
            )
        exact = np.geomspace(least, most, _SPREADS)
        decades = 10 ** np.floor(np.log10(exact))
        steps = _ROUND[np.abs(np.log(exact[:, None] / decades[:, None] / _ROUND)).argmin(axis=1)]
        return tuple(dict.fromkeys(float(f"{one:.2g}") for one in steps * decades))

    def scene(self, spread_m: float) -> Scene:
        """A long recording is stood for by fewer snapshots with the same energy."""
        if self.emitters >= self.antennas or (self.ring and self.antennas < 3):
            raise InputError("Each platform needs more antennas than there are emitters, and a ring needs three.")
        if not self.ring and np.abs(self.bearings_deg).max() > 85:
            raise InputError(
                "A bar is blind along itself and cannot tell front from back. Use a bearing within 85°, or rings."
            )
        if max(spread_m, self.place_error_m) > MAX_LENGTH * self.wavelength_m / 10:
            raise InputError(
                "That is over a million wavelengths. Check the spread, the position error and the frequency."
            )
        places, T = np.array(self.places) * spread_m / self.wavelength_m, int(min(self.snapshots, SIMULATED_SNAPSHOTS))
        in_line, error = not self.ring and not places[:, 1].any(), self.place_error_m / self.wavelength_m
        return Scene(
            eta=self.sensors,  # type: ignore[arg-type]
            xi=places[:, 0] if in_line else places,
            theta_deg=tuple(self.bearings_deg),
            power_ratio=1,
            range=max(self.distance_m / self.wavelength_m, 1),
            snapshots=max(T, 1),
            snr_db=self.snr_db + 10 * np.log10(self.snapshots / max(T, 1)),
            xi_std=error,
            across_std=error * in_line,
            phase_std_deg=0 if self.shared_clock else FREE_PHASE_DEG,
            gain_std_db=self.gain_std_db,
            heading_std_deg=self.heading_std_deg,
            sensor_std_deg=self.sensor_std_deg,
        )

    def typical_deg(self, spread_m: float) -> Array:
        """The median errors of a bearing and of the separation, if they are on their bounds."""
        return TYPICAL * stretched_bounds(self.scene(spread_m), np.ones(1))[0]

    @cached_property
    def curve_deg(self) -> Array:
        """(spreads, 2): ``typical_deg`` at each of the ``spreads_m``."""
        widest = self.spreads_m[-1]
        return TYPICAL * stretched_bounds(self.scene(widest), np.array(self.spreads_m) / widest)

    def enough(self, errors_deg: Array) -> int:
        """The first of some spreads, with these errors (spreads, 2), that does nearly as well as any."""
        bearing, gap = np.nan_to_num(errors_deg, nan=0, posinf=1e9).T
        sharp = gap <= max(_ENOUGH * gap.min(), _SHARP_GAP * self.separation_deg)
        return int((sharp & (bearing <= _ENOUGH * bearing[sharp].min())).argmax())


def formation(name: str, K: int) -> tuple[tuple[float, float], ...]:
    """Places that span 1. Uneven steps keep the grating lobes down."""
    steps = 1 + 1.6 * (np.arange(K - 1) * (np.sqrt(5) - 1) / 2 % 1) * (name != "even")
    along = np.r_[0, steps.cumsum()]
    if name == "circle" and K > 2:
        turns = 2 * np.pi * along / (along[-1] + steps.mean())
        return spanning(np.c_[np.sin(turns), np.cos(turns)])
    return spanning(np.c_[along, 0 * along])


def spanning(places: Array) -> tuple[tuple[float, float], ...]:
    """About their middle, with a greatest distance of 1."""
    if not (span := np.linalg.norm(places[:, None] - places, axis=-1).max()) > 0:
        raise InputError("The platforms all stand in one place.")
    return tuple((x, y) for x, y in ((places - places.mean(axis=0)) / span).round(9).tolist())


@dataclass(frozen=True)
class _Trials(Piece):
    def tally(self) -> Array | str:
        """The count, then each trial's errors of a bearing and of the gap, in the trial's own place."""
        data = trials_of(simulate_many(self.scene, self.stop, stream=self.stream), slice(self.start, self.stop))
        found = estimate_many(data.X, data.eta, self.scene.n_sources, xi=data.xi, elevation=False, **self.scene.spreads)
        errors, sums = errors_deg(found.theta_deg, data.theta_deg), np.zeros((2, MissionStudy.TRIALS))
        places = self.stream[-1] * BLOCK + np.arange(self.start, self.stop)
        sums[:, places] = np.abs(
            [errors[np.arange(len(errors)), places % errors.shape[1]], errors[:, -1] - errors[:, 0]]
        )
        return np.r_[len(errors), sums.ravel()]


class _Spread(Plan):
    def pieces(self, block: int, method: int, point: int) -> Iterator[Piece]:
        return (_Trials(**vars(one)) for one in super().pieces(block, method, point))


class Tried(NamedTuple):
    """At each spread: the ``trials`` so far, their ``medians`` (spreads, 2), and the share that went ``astray``."""

    trials: Array
    medians: Array
    astray: Array


class Advice(NamedTuple):
    """A place among the spreads, and the typical errors to state for it. The ``basis`` is what those rest on."""

    place: int
    errors_deg: Array
    basis: str


@dataclass(frozen=True)
class MissionStudy(Study):
    """A plan for each spread. The trials start at the one that the bounds advise."""

    mission: Mission
    TRIALS = 2 * BLOCK
    tally_size = 1 + 2 * TRIALS

    @classmethod
    def of(cls, mission: Mission) -> "MissionStudy":
        scenes = [mission.scene(spread) for spread in mission.spreads_m]
        return cls(tuple(_Spread(one, "snr", (one.snr_db,), ("aided",), cls.TRIALS) for one in scenes), mission)

    def wanted(self, table: Table, mine: Mine) -> Iterator[Cell]:
        first = self.mission.enough(self.mission.curve_deg)
        order = sorted(filter(mine, range(len(self.plans))), key=lambda place: abs(place - first - 0.1))
        for trials in (BLOCK // 2, self.trials):
            for place in order:
                yield from filling(table, Cell(place, 0, 0), trials)

    def share(self, table: Table, mine: Mine) -> float:
        done = sum(min(table.count(Cell(place, 0, 0)), self.trials) for place in range(len(self.plans)) if mine(place))
        return done / self.trials / len(self.plans)

    def tried(self, table: Table) -> Tried:
        trials, medians, astray = (
            np.zeros(len(self.plans)),
            np.full((len(self.plans), 2), np.nan),
            np.zeros(len(self.plans)),
        )
        for cell, sums in table.cells.items():
            if not isinstance(sums, str):
                errors = sums[1:].reshape(2, -1)[: self.mission.emitters, : int(sums[0])]
                bounds = self.mission.curve_deg[cell.plan, : len(errors), None] / TYPICAL
                trials[cell.plan], astray[cell.plan] = sums[0], (errors > _ASTRAY * bounds).any(axis=0).mean()
                medians[cell.plan, : len(errors)] = np.median(errors, axis=1)
        return Tried(trials, medians, astray)


def advice_for(mission: Mission, tried: Tried | None = None) -> Advice:
    """By the bounds until all the trials are in. Then only spreads that reach their bound count, if any does well."""
    curve = mission.curve_deg
    first = mission.enough(curve)
    if tried is None or not tried.trials.all():
        return Advice(first, curve[first], "bounds")
    reached = ~(np.abs(np.log(tried.medians / curve)) > np.log(_AS_BOUND)).any(axis=1) & (tried.astray <= _FEW_ASTRAY)
    if reached[first]:
        return Advice(first, curve[first], "confirmed")
    # The medians scatter by a fifth, so the bound stands for them where they agree.
    expected = np.where(reached[:, None], curve, tried.medians)
    place = mission.enough(expected * (1 + 10 * np.maximum(tried.astray - _FEW_ASTRAY, 0))[:, None])
    return Advice(place, expected[place], "moved" if reached[place] else "trials")
