"""Resolution against aperture: one method's chance of resolving over a map, and every method's limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Literal

import numpy as np

from pcdoa.experiments.plan import BLOCK, Plan, scene_bound, varied
from pcdoa.experiments.streaming import Cell, Mine, Study, Table, filling
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import resolution_deg
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import without_errors

# Both double in two steps and pass through the paper's scene, so a 1/D law runs along a diagonal.
APERTURES = tuple(float(f"{450 * 2 ** (k / 2):.6g}") for k in range(-10, 7))
SEPARATIONS_DEG = tuple(float(f"{0.2 * 2 ** (k / 2):.4g}") for k in range(-10, 13))
CURVE_APERTURES = APERTURES[::2]
THRESHOLD = 0.5
_PLAIN = 2  # standard deviations from that threshold: a share further off is plainly on one side
_START = 0.35  # of λ/D. Far above it a grating lobe could fail a cell and send the search the wrong way.
_HITS = 3  # the place in a tally


@dataclass(frozen=True)
class Limit:
    """The smallest separation that half of the trials resolve, which lies between two that were tried.

    At the grid's ``edge`` it is only known to be "under" or "over" ``deg``.
    """

    deg: float
    low_deg: float
    high_deg: float
    edge: Literal["", "under", "over"] = ""


class ResolutionStudy(Study):
    """A plan over separation for each of ``APERTURES``, and the first method on the map.

    If the array has errors, plans for ``CURVE_APERTURES`` without them follow.
    """

    @classmethod
    @lru_cache(maxsize=32)  # a page asks again for each chunk and each drawing
    def of(cls, scene: Scene, methods: tuple[str, ...], trials: int) -> "ResolutionStudy":
        if scene.n_sources < 2:
            raise InputError("Resolution is about telling sources apart. Set the number of sources to 2 or more.")
        separations = _visible(scene, SEPARATIONS_DEG)
        actual = replace(scene, sep_deg=separations[0])
        perfect = replace(without_errors(actual), xi_std=scene.xi_std)
        scenes = [varied(actual, "D", D) for D in APERTURES]
        scenes += [varied(perfect, "D", D) for D in CURVE_APERTURES if perfect != actual]
        return cls(tuple(Plan(one, "sep", separations, methods, trials) for one in scenes))

    @property
    def separations_deg(self) -> Array:
        return np.array(self.plans[0].values)

    @property
    def curves(self) -> list[range]:
        """The plans along a curve: of the array as it is, and perhaps of the perfect one."""
        return [plans for plans in (range(0, len(APERTURES), 2), range(len(APERTURES), len(self.plans))) if plans]

    def wanted(self, table: Table, mine: Mine) -> Iterator[Cell]:
        """The map comes first, coarse to fine. Only a cell at a boundary gets more than its first few trials."""

        def searching(methods: range, every: int, finely: bool) -> Iterator[Cell]:
            for plan, method in self._searches(every, mine):
                while method in methods and (cell := self._probe(table, plan, method, finely)):
                    yield from filling(table, cell, min((int(table.count(cell)) // BLOCK + 1) * BLOCK, self.trials))

        for stride in (4, 2, 1):
            yield from (cell for cell in self._map(stride, mine) if not table.count(cell))
        # One piece at a time, so that where the trials go depends on the table alone, and not on any pause.
        while cells := [cell for cell in self._boundary(table, mine) if table.count(cell) < self.trials]:
            yield min(cells, key=table.count)
        rivals = range(1, len(self.methods))
        for methods, every, finely in ((range(1), 1, True), (rivals, 4, False), (rivals, 1, False), (rivals, 1, True)):
            yield from searching(methods, every, finely)

    def _boundary(self, table: Table, mine: Mine) -> list[Cell]:
        """The map's cells that may lie on either side of the threshold, or beside one on its other side."""
        share, trials = self.chances(table)
        step = np.abs(np.diff(np.sign(share - THRESHOLD), axis=1)) > 0
        doubtful = np.abs(share - THRESHOLD) * np.sqrt(trials / THRESHOLD / (1 - THRESHOLD)) < _PLAIN
        doubtful |= np.pad(step, ((0, 0), (1, 0))) | np.pad(step, ((0, 0), (0, 1)))
        return [cell for cell in self._map(1, mine) if doubtful[cell.plan, cell.point]]

    def share(self, table: Table, mine: Mine) -> float:
        work, typical = self.work, 3 * self.trials  # trials in a search, and about as many at the map's boundary
        counts, columns = [table.count(cell) for cell in self._map(1, mine)], len(APERTURES)
        rough = columns * len(self.plans[0].values) * BLOCK / 2
        settled = [min(table.count(cell) / self.trials, 1) for cell in self._boundary(table, mine)] or [1]
        done = work[0] * np.count_nonzero(counts) * BLOCK / 2
        done += work[0] * all(counts) * np.mean(settled) * typical * len(counts) / len(self.plans[0].values)
        for plan, method in self._searches(1, mine):
            stages = sum(self._probe(table, plan, method, finely) is None for finely in (False, True))
            done += work[method] * typical * stages / 2 * all(counts)
        return done / (work[0] * (rough + columns * typical) + sum(work) * sum(map(len, self.curves)) * typical)

    def chances(self, table: Table) -> tuple[Array, Array]:
        """The map's share resolved, NaN where there are no trials, and its trials: (apertures, separations)."""
        sums = np.stack([table.tallies(plan, self.plans[plan])[0] for plan in range(len(APERTURES))])
        return sums[..., _HITS] / np.where(sums[..., 0] > 0, sums[..., 0], np.nan), sums[..., 0]

    def limit(self, table: Table, plan: int, method: int) -> Limit | None:
        """Interpolated in log separation. None until it is bracketed, and where the method cannot run."""
        shares, separations = self._shares(table, plan, method), self.plans[0].values
        low, high = _bracket(shares)
        if high == 0:
            return Limit(separations[0], np.nan, separations[0], "under")
        if low == len(separations) - 1:
            return Limit(separations[-1], separations[-1], np.nan, "over")
        if low is None or high is None:
            return None
        ends = separations[low], separations[high]
        return Limit(float(np.exp(np.interp(THRESHOLD, (shares[low], shares[high]), np.log(ends)))), *ends)

    def _map(self, stride: int, mine: Mine) -> list[Cell]:
        places = product(range(0, len(APERTURES), stride), range(0, len(self.plans[0].values), stride))
        return [Cell(plan, 0, point) for plan, point in places if mine(self._number(plan, 0))]

    def _searches(self, every: int, mine: Mine) -> list[tuple[int, int]]:
        quickest = np.argsort(self.work, kind="stable").tolist()
        searches = [(plan, method) for plans in self.curves for method in quickest for plan in plans[::every]]
        return [search for search in searches if mine(self._number(*search))]

    @staticmethod
    def _number(plan: int, method: int) -> int:
        """Scatters the work, so that every stride finds some in each lane."""
        return plan.bit_count() + method

    def _shares(self, table: Table, plan: int, method: int) -> dict[int, float]:
        found = {point: table.cells.get(Cell(plan, method, point)) for point in range(len(self.plans[0].values))}
        return {point: sums[_HITS] / sums[0] for point, sums in found.items() if isinstance(sums, np.ndarray)}

    def _probe(self, table: Table, plan: int, method: int, finely: bool) -> Cell | None:
        """The next cell to try: out from the start in growing steps until the limit is bracketed, then by halves."""
        values, scene = self.plans[0].values, self.plans[plan].scene
        start = int(np.abs(np.log(np.array(values) / _START / scene.resolutions_deg[0])).argmin())
        shares = self._shares(table, plan, method)
        low, high = _bracket(shares)
        if high is None:
            point = start if low is None else min(low + max(low - start, 2), len(values) - 1)
        elif low is None:
            point = max(high - max(start - high, 2), 0)
        else:
            point = (low + high) // 2 if finely else low
        if not table.count(cell := Cell(plan, method, point)):
            return cell
        ends = [Cell(plan, method, end) for end in (low, high) if end is not None and finely]
        return next((end for end in ends if table.count(end) < self.trials), None)


def _bracket(shares: dict[int, float]) -> tuple[int | None, int | None]:
    """The highest point that fails below the lowest that passes, and that one."""
    high = min((point for point, share in shares.items() if share >= THRESHOLD), default=None)
    return max((point for point in shares if high is None or point < high), default=None), high


def _visible(scene: Scene, separations_deg: tuple[float, ...]) -> tuple[float, ...]:
    """The separations that keep every source under 90°."""
    kept = tuple(sep for sep in separations_deg if scene.first_deg + sep * (scene.n_sources - 1) < 90)
    if not kept:
        raise InputError("Every separation in the sweep would put a source past 90°. Reduce the first angle.")
    return kept


def noise_floor_deg(scene: Scene) -> float:
    """Twice the free-phase bound of a close pair with orthogonal rows. No aperture lowers it."""
    sep = resolution_deg(APERTURES[-1], scene.first_deg) * (scene.K - 1) / scene.K
    if scene.K < 2 or scene.first_deg + sep >= 90:
        return np.inf
    pair = replace(scene, D=APERTURES[-1], sep_deg=sep, n_sources=2, layout="equidistant", xi=None)
    return 2 * scene_bound(pair, "phase")
