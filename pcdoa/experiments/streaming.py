"""Monte Carlo studies that advance a little at a time, for a caller that keeps the state between calls.

The state is a table of running sums, whose count of trials is also the cursor. So any process can take the next
step, and several can work side by side, each in its own lane of the table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pcdoa.experiments.contenders import CONTENDERS, TOO_SLOW
from pcdoa.experiments.metrics import TALLY
from pcdoa.experiments.plan import BLOCK, Piece, Plan
from pcdoa.model.checks import Array, InputError

MOST_TRIAL_WORK = 600  # rough milliseconds


class Cell(NamedTuple):
    plan: int
    method: int
    point: int


@dataclass
class Table:
    """Each cell's tally, or the reason why its method cannot take its scene."""

    cells: dict[Cell, Array | str] = field(default_factory=dict)

    def count(self, cell: Cell) -> float:
        """The trials so far. A refused cell wants no more."""
        found = self.cells.get(cell)
        return 0 if found is None else np.inf if isinstance(found, str) else found[0]

    def add(self, cell: Cell, found: Array | str) -> None:
        """A further piece's tally. A refusal replaces the sums."""
        before = self.cells.get(cell)
        self.cells[cell] = found if before is None or isinstance(found, str) else before + found

    def tallies(self, index: int, plan: Plan) -> Array:
        """(methods, values, TALLY), zero where there are no trials."""
        sums = np.zeros((len(plan.methods), len(plan.values), TALLY))
        for cell, found in self.cells.items():
            if cell.plan == index and not isinstance(found, str):
                sums[cell.method, cell.point] = found
        return sums


Mine = Callable[[int], bool]  # whether the work with this number is in the caller's lane


@dataclass(frozen=True)
class Study(ABC):
    """Plans that share their methods and trials, and the order in which to fill their cells."""

    plans: tuple[Plan, ...]
    tally_size = TALLY

    @property
    def methods(self) -> tuple[str, ...]:
        return self.plans[0].methods

    @property
    def trials(self) -> int:
        return self.plans[0].trials

    @property
    def work(self) -> list[float]:
        """Each method's rough cost for a trial, its simulation included."""
        return [CONTENDERS[name].work(self.plans[0].scene) + 0.3 for name in self.methods]

    def wanted(self, table: Table, mine: Mine) -> Iterator[Cell]:
        """The cells that want another piece, most urgent first. The caller adds it before taking the next.

        A study that fills several cells at once has an ``advance`` of its own instead.
        """
        raise NotImplementedError

    @abstractmethod
    def share(self, table: Table, mine: Mine) -> float:
        """Roughly how much of the whole study this lane has done."""

    def advance(self, table: Table, mine: Mine, run: Callable[[Piece], Array | str]) -> Iterator[None]:
        """Add one piece to the table at each step. ``run`` is ``Piece.tally``, perhaps behind a cache."""
        for cell in self.wanted(table, mine):
            done = int(table.count(cell))
            try:
                pieces = self.plans[cell.plan].pieces(done // BLOCK, cell.method, cell.point)
                piece = next(one for one in pieces if one.stop > done % BLOCK)
                found = TOO_SLOW if CONTENDERS[piece.contender].work(piece.scene) > MOST_TRIAL_WORK else run(piece)
            except InputError as error:
                found = str(error)
            table.add(cell, found)
            yield

    def refusals(self, table: Table) -> dict[str, str]:
        """A reason for each method that is missing somewhere."""
        return {self.methods[cell.method]: found for cell, found in table.cells.items() if isinstance(found, str)}


class SweepStudy(Study):
    """Every cell of one plan. Each pass adds a block of trials to one curve, and rough curves come first."""

    def wanted(self, table: Table, mine: Mine) -> Iterator[Cell]:
        plan, work = self.plans[0], self.work
        for block, method in sorted(np.ndindex(plan.blocks, len(work)), key=lambda one: (one[0] + 0.1) * work[one[1]]):
            for cell in self._cells(method, mine):
                yield from filling(table, cell, min((block + 1) * BLOCK, self.trials))

    def share(self, table: Table, mine: Mine) -> float:
        done = [
            sum(min(table.count(cell), self.trials) for cell in self._cells(method, mine))
            for method in range(len(self.methods))
        ]
        return float(np.average(done, weights=self.work)) / self.trials / len(self.plans[0].values)

    def _cells(self, method: int, mine: Mine) -> list[Cell]:
        """Every third point first, from the last, so that a curve takes its shape early."""
        last = len(self.plans[0].values) - 1
        points = sorted(range(last, -1, -1), key=lambda point: (last - point) % 3)
        return [Cell(0, method, point) for point in points if mine(method + point)]


def filling(table: Table, cell: Cell, trials: int) -> Iterator[Cell]:
    while table.count(cell) < trials:
        yield cell
