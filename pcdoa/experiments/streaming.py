"""Advances several sweeps a little at a time, for a caller that keeps the state between calls.

The state is a cursor and running sums, so any process can take the next step.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pcdoa.experiments.contenders import CONTENDERS, TOO_SLOW
from pcdoa.experiments.metrics import tally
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

    ``sums`` is (points, methods·4 + kinds): each method's tally, then the bounds where they are wanted.
    Work is ordered so that a rough curve comes first: by block of trials, then the quickest method first.
    """

    plans: Sequence[Plan]
    with_bounds: bool
    unit: int = 0
    part: int = 0

    def __post_init__(self) -> None:
        first = self.plans[0]
        self.points = [(plan, point) for plan in self.plans for point in range(len(plan.values))]
        self.methods = sorted(range(len(first.methods)), key=lambda m: CONTENDERS[first.methods[m]].work(first.scene))
        self.shape = first.blocks, len(self.methods), len(self.points)
        self.units = int(np.prod(self.shape))
        self.sums = np.zeros((len(self.points), 4 * len(self.methods) + len(KINDS) * self.with_bounds))

    def advance(self, memo: Memo) -> Iterator[tuple[str, str] | None]:
        """Take one piece at each step, through ``memo``. It yields a method's name and reason where one refuses."""
        while self.unit < self.units:
            block, rank, row = map(int, np.unravel_index(self.unit, self.shape))
            (plan, point), method = self.points[row], self.methods[rank]
            scene, name = plan.scenes[point], plan.methods[method]
            if self.with_bounds and block == rank == self.part == 0:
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
                self.sums[row, 4 * method : 4 * method + 4] += result
                yield None

    def results(self) -> list[tuple[Array, dict[str, Array]]]:
        """For each plan, its tallies (methods, values, 4) and its bounds; a bound still to come is NaN."""
        split = np.split(self.sums, np.cumsum([len(plan.values) for plan in self.plans])[:-1])
        width = 4 * len(self.methods)
        return [
            (
                rows[:, :width].reshape(len(rows), -1, 4).swapaxes(0, 1),
                {
                    kind: np.where(bound > 0, bound, np.nan)
                    for kind, bound in zip(KINDS, rows[:, width:].T, strict=False)
                },
            )
            for rows in split
        ]


def _bounds(scene: Scene) -> Array:
    return np.array([scene_bound(scene, kind) for kind in KINDS])


def _tally(piece: Piece) -> Array | str:
    result = piece.run()
    return result if isinstance(result, str) else tally(result)
