"""A mission's simulated trials: at each spread, and then at the advised one with each error halved.

Emitters among the platforms take a search of places, which is far dearer. They are tried only as they are drawn.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdoa.api import estimate_many
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.experiments.advice import MOST_TRIALS, SOME_TRIALS, Advice, Case
from pcdoa.experiments.metrics import errors_deg
from pcdoa.experiments.missions import Mission
from pcdoa.experiments.plan import BLOCK, Piece, Plan
from pcdoa.experiments.recordings import simulate_among, simulate_recordings
from pcdoa.experiments.siting import Siting
from pcdoa.experiments.streaming import Cell, Mine, Study, Table, filling
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene

_METHOD = "aided"
_PIECE = 10  # trials
_PLACING_PIECE = 2
_PARTS = 4  # of the trials of places, which the lanes share out
_ROWS = 4  # of a tally: the errors of a bearing and of the separation, and the misses of two places
_SOUTH_DEG = 170  # a bearing beyond which a source may come out first or last
_NO_RANGE = 1e12  # wavelengths: where an emitter is taken to be put that the fit gives no range


@dataclass(frozen=True)
class _Recordings(Piece):
    """Trials of a recording's whole length, in ``snapshots``."""

    snapshots: int

    def tally(self) -> Array | str:
        """The count, then the ``_ROWS`` with each trial in its own column. Misses are in wavelengths."""
        data = simulate_recordings(self.scene, self.snapshots, self.stop - self.start, (*self.stream, self.start))
        found = estimate_many(
            data.X,
            data.eta,
            self.scene.n_sources,
            self.contender,
            xi=data.xi,
            elevation=False,
            snapshots=self.snapshots if self.snapshots > self.scene.snapshots else None,
            **self.scene.spreads,
            **_of_the_beacon(self.scene),
        )
        emitters = slice(self.scene.n_beacons, None)
        found = _without_the_beacon(found, self.scene)
        errors = errors_deg(found.theta_deg, np.sort(self.scene.directions_deg[emitters]))
        places = self.stream[-1] * BLOCK + np.arange(self.start, self.stop)
        in_turn = errors[np.arange(len(errors)), places % errors.shape[1]]
        sizes = np.zeros((_ROWS, MOST_TRIALS))
        sizes[:2, places] = np.abs([in_turn, errors[:, -1] - errors[:, 0]])
        # The fit counts from the middle of the places that it was told.
        shift = (data.xi - data.true_xi).mean(axis=1).reshape(len(errors), -1)[:, :2]
        middle = shift @ np.array([1, 1j])[: shift.shape[1]]
        truth = _points(self.scene.directions_deg, self.scene.ranges)[emitters] - middle[:, None]
        sizes[2 : 2 + truth.shape[1], places] = misses(found, truth)
        return np.r_[len(errors), sizes.ravel()]


def _of_the_beacon(scene: Scene) -> dict[str, Any]:
    """What the fit is told of any. Whoever has put it there knows on which side of the emitters it stands."""
    if not scene.n_beacons:
        return {}
    theta = scene.directions_deg
    has_a_rank = np.abs(theta).max() < _SOUTH_DEG
    return {"beacons_deg": theta[0], "beacon_sources": 1 + (theta < theta[0]).sum() if has_a_rank else None}


def _without_the_beacon(found: Estimate, scene: Scene) -> Estimate:
    """The emitters' bearings and ranges. Where the beacon was missed, the source that is nearest to it goes."""
    if not scene.n_beacons:
        return found
    apart = np.nan_to_num(np.abs(wrapped(found.theta_deg - scene.directions_deg[0], 180)), nan=360)
    kept = np.sort(apart.argsort(axis=1)[:, 1:], axis=1)
    ranges = None if found.range is None else np.take_along_axis(found.range, kept, 1)
    return with_fields(found, theta_deg=np.take_along_axis(found.theta_deg, kept, 1), range=ranges)


def misses(found: Estimate, truth: Array) -> Array:
    """The distances (L, trials) of one or two places from the ``truth`` (trials or 1, L), which is x + jy.

    Lengths are in wavelengths. A pair is matched in the better of its two ways.
    """
    ranges = _NO_RANGE if found.range is None else np.fmin(found.range, _NO_RANGE)
    points = np.nan_to_num(_points(found.theta_deg, ranges), nan=_NO_RANGE)
    straight, crossed = np.abs(points - truth), np.abs(points[:, ::-1] - truth)
    return np.where((straight.sum(axis=1) <= crossed.sum(axis=1))[:, None], straight, crossed).T


def _points(bearings_deg: Array, ranges: Array | float) -> Array:
    return ranges * 1j * np.exp(-1j * np.radians(bearings_deg))


@dataclass(frozen=True, kw_only=True)
class _Cases(Plan):
    """A sweep over the ``cases`` of a mission, whose numbers are its ``values``. All have the same random draws."""

    mission: Mission
    cases: tuple[Case, ...]

    def __post_init__(self) -> None:
        """No parameter of the scene is swept, so there is none to check."""

    def pieces(self, block: int, method: int, point: int) -> Iterator[Piece]:
        spread_m, halved = self.cases[point]
        mission = self.mission.halved[halved] if halved else self.mission
        scene = mission.scene(spread_m)
        for start in range(0, BLOCK, _PIECE):
            yield _Recordings(scene, _METHOD, None, (block,), start, start + _PIECE, snapshots=mission.snapshots)


@dataclass(frozen=True)
class MissionStudy(Study):
    """Runs the trials that the advice wants, stage by stage."""

    mission: Mission
    drawn_m: float
    cases: tuple[Case, ...]
    tally_size = 1 + _ROWS * MOST_TRIALS

    @classmethod
    def of(cls, mission: Mission, drawn_m: float) -> "MissionStudy":
        spreads = Advice(mission, drawn_m).spreads_m
        cases = tuple(Case(spread, halved) for halved in ("", *mission.halved) for spread in spreads)
        numbers = tuple(range(len(cases)))
        plan = _Cases(mission.scene(drawn_m), "case", numbers, (_METHOD,), MOST_TRIALS, mission=mission, cases=cases)
        return cls((plan,), mission, drawn_m, cases)

    def advice(self, table: Table) -> Advice:
        trials = {
            self.cases[cell.point]: sums[1:].reshape(_ROWS, -1)[: self.mission.emitters, : int(sums[0])]
            for cell, sums in table.cells.items()
            if not isinstance(sums, str)
        }
        return Advice(self.mission, self.drawn_m, trials)

    def siting(self, table: Table) -> Siting:
        """The places as drawn, with the whole stages of their trials."""
        case = Case(self.drawn_m)
        if not (count := self.advice(table).count(case)):
            return Siting(self.mission, self.drawn_m)
        sums = np.asarray(table.cells[Cell(0, 0, self.cases.index(case))])
        missed = sums[1:].reshape(_ROWS, -1)[2 : 2 + self.mission.emitters, :count]
        return Siting(self.mission, self.drawn_m, missed * self.mission.wavelength_m)

    def wanted(self, table: Table, mine: Mine) -> Iterator[Cell]:
        """The next stage depends on all of this one. So a lane does its own share, and then takes up the others'.

        By then most of that is in the cache.
        """
        while stage := self._stage(table):
            own = [cell for cell in stage if mine(self._number(cell))]
            others = [cell for cell in stage if cell not in own]
            for cell in own:  # a first dot for each, so that the picture fills evenly
                yield from filling(table, cell, _PIECE)
            for cell in own + others:
                yield from filling(table, cell, stage[cell])

    def share(self, table: Table, mine: Mine) -> float:
        """Each lane goes through all the stages, so the one with the first work speaks for them all."""
        advice = self.advice(table)
        done = sum(errors.shape[1] for errors in advice.trials.values())
        rough = SOME_TRIALS * (len(advice.spreads_m) + len(self.mission.halved))
        further = (MOST_TRIALS - SOME_TRIALS) * 5  # the advice and its budget seldom rest on more cases
        return done / max(rough + further, done + SOME_TRIALS) if mine(0) else 0.0

    def _stage(self, table: Table) -> dict[Cell, int]:
        """Without the cases that the method refuses, which want no more."""
        cells = {Cell(0, 0, self.cases.index(case)): trials for case, trials in self.advice(table).wanted().items()}
        return {cell: trials for cell, trials in cells.items() if table.count(cell) < trials}

    def _number(self, cell: Cell) -> int:
        """Neighbouring spreads get consecutive numbers, and so do the errors at one spread."""
        spreads = len(self.cases) // (1 + len(self.mission.halved))
        return sum(divmod(cell.point, spreads))


@dataclass(frozen=True)
class _Placings(Piece):
    """Trials of emitters among the platforms. The ``scene`` is the ``mission``'s array at this spread."""

    mission: Mission
    spread_m: float

    def tally(self) -> Array | str:
        """The count, then a row of misses for each of two emitters, in metres, with each trial in its own column."""
        mission, scene = self.mission, self.scene
        X = simulate_among(mission, self.spread_m, self.stop - self.start, (*self.stream, self.start))
        found = estimate_many(
            X,
            scene.sensor_positions,
            mission.emitters,
            self.contender,
            xi=scene.offsets,
            elevation=False,
            snapshots=mission.snapshots if mission.snapshots > X.shape[1] else None,
            **scene.spreads,
        )
        x, y = mission.emitters_m.T / mission.wavelength_m
        sizes = np.zeros((2, SOME_TRIALS // _PARTS))
        truth = x + 1j * (np.abs(y) if mission.mirrored else y)  # such platforms take every emitter to be ahead
        sizes[: mission.emitters, self.start : self.stop] = misses(found, truth[None]) * mission.wavelength_m
        return np.r_[len(X), sizes.ravel()]


@dataclass(frozen=True, kw_only=True)
class _Parts(Plan):
    """The trials of one layout, in parts whose numbers are its ``values``."""

    mission: Mission
    spread_m: float

    def __post_init__(self) -> None:
        """No parameter of the scene is swept, so there is none to check."""

    def pieces(self, block: int, method: int, point: int) -> Iterator[Piece]:
        for start in range(0, self.trials // _PARTS, _PLACING_PIECE):
            yield _Placings(
                self.scene, _METHOD, None, (point,), start, start + _PLACING_PIECE, self.mission, self.spread_m
            )


@dataclass(frozen=True)
class PlaceStudy(Study):
    """Tries emitters that stand among the platforms."""

    mission: Mission
    drawn_m: float
    tally_size = 1 + 2 * SOME_TRIALS // _PARTS

    @classmethod
    def of(cls, mission: Mission, drawn_m: float) -> "PlaceStudy":
        array, parts = mission.array(drawn_m), tuple(range(_PARTS))
        plan = _Parts(array, "part", parts, (_METHOD,), SOME_TRIALS, mission=mission, spread_m=drawn_m)
        return cls((plan,), mission, drawn_m)

    def siting(self, table: Table) -> Siting:
        """The trials count once all are done."""
        if any(table.count(cell) != SOME_TRIALS // _PARTS for cell in self._cells):
            return Siting(self.mission, self.drawn_m)
        missed = np.hstack([np.asarray(table.cells[cell])[1:].reshape(2, -1) for cell in self._cells])
        return Siting(self.mission, self.drawn_m, missed[: self.mission.emitters])

    def wanted(self, table: Table, mine: Mine) -> Iterator[Cell]:
        for cell in self._cells:
            if mine(cell.point):
                yield from filling(table, cell, SOME_TRIALS // _PARTS)

    def share(self, table: Table, mine: Mine) -> float:
        done = (min(table.count(cell), SOME_TRIALS // _PARTS) for cell in self._cells if mine(cell.point))
        return sum(done) / SOME_TRIALS

    @property
    def _cells(self) -> list[Cell]:
        return [Cell(0, 0, part) for part in range(_PARTS)]


def study_of(mission: Mission, drawn_m: float) -> MissionStudy | PlaceStudy:
    return (PlaceStudy if mission.stands_among(drawn_m) else MissionStudy).of(mission, drawn_m)
