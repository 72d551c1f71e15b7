"""Advances several sweeps a little at a time, for a caller that keeps the state between calls.

The state is a cursor and running sums, so any process can take the next step.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pcdoa.experiments.contenders import CONTENDERS, TOO_SLOW
from pcdoa.experiments.metrics import TALLY, tally
from pcdoa.experiments.plan import Piece, Plan, scene_bound
from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene
from pcdoa.theory.bounds import KINDS

_MOST_TRIAL_WORK = 600  # rough milliseconds

Work = Callable[[], Array | str]
Memo = Callable[[str, Work], Array | str]


@dataclass
class Stream:
    """Plans that share their methods and trials. Their points are numbered through, plan after plan.

    ``sums`` is (points, methods·TALLY + kinds): each method's tally, then the bounds where they are wanted.
    A pass takes one method's block of trials over all points. Passes are ordered so that rough curves come first.
    """

    plans: Sequence[Plan]
    with_bounds: bool
    unit: int = 0
    part: int = 0

    def __post_init__(self) -> None:
        first = self.plans[0]
        self.points = [(plan, point) for plan in self.plans for point in range(len(plan.values))]
        work = [CONTENDERS[name].work(first.scene) for name in first.methods]
        self.passes = sorted(np.ndindex(first.blocks, len(work)), key=lambda one: (one[0] + 0.1) * work[one[1]])
        self.units = len(self.passes) * len(self.points)
        self.width = TALLY * len(work)
        self.sums = np.zeros((len(self.points), self.width + len(KINDS) * self.with_bounds))
        self._spent = np.cumsum([0, *(work[method] + 0.5 for _, method in self.passes)])

    @property
    def share(self) -> float:
        """Roughly how much of the work is done."""
        return float(np.interp(self.unit / len(self.points), range(len(self._spent)), self._spent / self._spent[-1]))

    def advance(self, memo: Memo) -> Iterator[tuple[str, str] | None]:
        """Take one piece at each step, through ``memo``. It yields a method's name and reason where one refuses."""
        while self.unit < self.units:
            turn, row = divmod(self.unit, len(self.points))
            (block, method), (plan, point) = self.passes[turn], self.points[row]
            scene, name = plan.scenes[point], plan.methods[method]
            if self.with_bounds and turn == self.part == 0:
                self.sums[row, -len(KINDS) :] = memo(f"bounds {scene}", partial(_bounds, scene))
            pieces = list(plan.pieces(block, method, point))
            piece = pieces[min(self.part, len(pieces) - 1)]
            slow = CONTENDERS[name].work(scene) > _MOST_TRIAL_WORK
            result = TOO_SLOW if slow else memo(repr(piece), partial(_tally, piece))
            self.part += 1
            if isinstance(result, str) or self.part >= len(pieces):
                self.unit, self.part = self.unit + 1, 0
            if isinstance(result, str):
                yield name, result
            else:
                self.sums[row, TALLY * method : TALLY * (method + 1)] += result
                yield None

    def results(self) -> list[tuple[Array, dict[str, Array]]]:
        """For each plan, its tallies (methods, values, TALLY) and its bounds; a bound still to come is NaN."""
        split = np.split(self.sums, np.cumsum([len(plan.values) for plan in self.plans])[:-1])
        return [
            (
                rows[:, : self.width].reshape(len(rows), -1, TALLY).swapaxes(0, 1),
                {
                    kind: np.where(bound > 0, bound, np.nan)
                    for kind, bound in zip(KINDS, rows[:, self.width :].T, strict=False)
                },
            )
            for rows in split
        ]


def _bounds(scene: Scene) -> Array:
    return np.array([scene_bound(scene, kind) for kind in KINDS])


def _tally(piece: Piece) -> Array | str:
    result = piece.run()
    return result if isinstance(result, str) else tally(result)
