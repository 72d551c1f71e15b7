"""A mission's simulated trials: at each spread, and then at the advised one with each error halved."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pcdoa.api import estimate_many
from pcdoa.experiments.advice import MOST_TRIALS, SOME_TRIALS, Advice, Case
from pcdoa.experiments.metrics import errors_deg
from pcdoa.experiments.missions import Mission
from pcdoa.experiments.plan import BLOCK, Piece, Plan
from pcdoa.experiments.recordings import simulate_recordings
from pcdoa.experiments.streaming import Cell, Mine, Study, Table, filling
from pcdoa.model.checks import Array

_METHOD = "aided"
_PIECE = 10  # trials


@dataclass(frozen=True)
class _Recordings(Piece):
    """Trials of a recording's whole length, in ``snapshots``."""

    snapshots: int

    def tally(self) -> Array | str:
        """The count, then each trial's errors of a bearing and of the separation, in the trial's own place."""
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
        )
        errors = errors_deg(found.theta_deg, data.theta_deg)
        places = self.stream[-1] * BLOCK + np.arange(self.start, self.stop)
        in_turn = errors[np.arange(len(errors)), places % errors.shape[1]]
        sizes = np.zeros((2, MOST_TRIALS))
        sizes[:, places] = np.abs([in_turn, errors[:, -1] - errors[:, 0]])
        return np.r_[len(errors), sizes.ravel()]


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
    tally_size = 1 + 2 * MOST_TRIALS

    @classmethod
    def of(cls, mission: Mission, drawn_m: float) -> "MissionStudy":
        spreads = Advice(mission, drawn_m).spreads_m
        cases = tuple(Case(spread, halved) for halved in ("", *mission.halved) for spread in spreads)
        numbers = tuple(range(len(cases)))
        plan = _Cases(mission.scene(drawn_m), "case", numbers, (_METHOD,), MOST_TRIALS, mission=mission, cases=cases)
        return cls((plan,), mission, drawn_m, cases)

    def advice(self, table: Table) -> Advice:
        trials = {
            self.cases[cell.point]: sums[1:].reshape(2, -1)[: self.mission.emitters, : int(sums[0])]
            for cell, sums in table.cells.items()
            if not isinstance(sums, str)
        }
        return Advice(self.mission, self.drawn_m, trials)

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
