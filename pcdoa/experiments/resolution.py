"""Resolution against aperture, by trials: one method's chance of resolving over a map, and every method's limit.

All the cells share their draws of the layout, the errors and the noise, so neighbours differ only by their aperture and
separation. The cells of one aperture and one method are a column. A search for a limit tries only a cell or two at a
time, which is too small a batch for a fit, so several columns advance together as a group. What a group tries next
depends on that group alone, so no pause and no spread over workers changes a number.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from threadpoolctl import threadpool_limits

from pcdoa.estimators.common.running import between_rounds
from pcdoa.experiments.contenders import CONTENDERS, TOO_SLOW
from pcdoa.experiments.plan import BLOCK, Piece, Plan, trials_at_once, varied
from pcdoa.experiments.streaming import MOST_TRIAL_WORK, Cell, Mine, Study, Table
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import draws_of, simulated, trials_of, without_errors
from pcdoa.theory.limits import THRESHOLD, check_resolvable, resolution_limit

# Both double in two steps and pass through the paper's scene, so a 1/D law runs along a diagonal.
APERTURES = tuple(float(f"{450 * 2 ** (k / 2):.6g}") for k in range(-10, 7))
SEPARATIONS_DEG = tuple(float(f"{0.2 * 2 ** (k / 2):.4g}") for k in range(-16, 13))
CURVE_APERTURES = APERTURES[::2]
_UNDER_THE_MAP = 6  # of the separations. Only the search for a limit goes there.
_BATCH_WORK = 1000  # rough milliseconds: room for a block of aided's trials at each aperture of a group
_PARTS = 2  # groups in a curve, so that two lanes can share a slow method
_HITS = 2  # the place in a trial's scores
_NEAR = 0.15  # a share that is further from 0 and from 1 has the limit within a step or so


class Limits(NamedTuple):
    """The least separation that half of the trials resolve, at each aperture where it is known. All are (A,).

    It is interpolated between two separations that were tried. Where it is under the lowest of all, ``deg`` is that one
    and ``low_deg`` is NaN. Where it is over the highest, ``high_deg`` is NaN.
    """

    apertures: Array
    deg: Array
    low_deg: Array
    high_deg: Array

    @property
    def bracketed(self) -> Array:
        return np.isfinite(self.low_deg + self.high_deg)


@dataclass(frozen=True)
class ResolutionMap:
    """What ``resolution_map`` returns.

    Attributes
    ----------
    methods : tuple of str
        The first is the one on the map.
    apertures : (A,) ndarray
        The map's columns, in wavelengths.
    separations_deg : (S,) ndarray
        Its rows, in degrees.
    resolved : (A, S) ndarray
        The share of trials that the first method resolves. It is NaN where that cannot run.
    trials : (A, S) ndarray
        How many trials each share rests on.
    limits : mapping of str to named tuple
        Under each method, the least separation that half of the trials resolve: ``deg`` at each of its ``apertures``.
        It lies between ``low_deg`` and ``high_deg``, which were tried. One of those is NaN where it is off the grid.
    perfect_limits : mapping of str to named tuple
        The same with no error but that of the positions. It is empty if the scene has no other.
    notes : mapping of str to str
        Why a method could not take a scene.

    Examples
    --------
    >>> import pcdoa
    >>> found = pcdoa.resolution_map(pcdoa.Scene(K=4, M=4), ["bss-mf"], trials=5)
    >>> found.resolved.shape, list(found.limits)
    ((17, 23), ['bss-mf'])
    """

    methods: tuple[str, ...]
    apertures: Array
    separations_deg: Array
    resolved: Array
    trials: Array
    limits: Mapping[str, Limits]
    perfect_limits: Mapping[str, Limits]
    notes: Mapping[str, str]


def resolution_map(scene: Scene, methods: Sequence[str] = ("bss-nls",), trials: int = 40) -> ResolutionMap:
    """Measure the chance of resolving over apertures from 14 λ to 3600 λ and separations from 0.006° to 13°.

    A trial is resolved when every estimate is nearer to its source than half the separation. The first method is run in
    every cell of the map. The others are run only around their limits, at every second aperture.

    Parameters
    ----------
    scene : Scene
        With two sources or more. Its own ``D`` and ``sep_deg`` play no part. Give it ``layout="random"`` and
        ``redraw=True`` to see the law, free of one layout's grating lobes.
    methods : sequence of str, optional
        As for ``sweep``.
    trials : int, optional
        In each cell of the map, except that where the first twenty all agree, in it and beside it, there are no more.
        Of the two cells that bracket another method's limit, the one that is further from it gets fewer.

    Returns
    -------
    ResolutionMap
        The shares ``resolved`` (A, S), and each method's ``limits`` in degrees.

    Raises
    ------
    InputError
        If the scene has under two sources, a method is unknown, or no method can take the scene.

    See Also
    --------
    resolution_limit : The limit by the bounds, which needs no trials.

    Examples
    --------
    Sixteen times the aperture gives the paper's method a far finer limit.

    >>> import pcdoa
    >>> found = pcdoa.resolution_map(pcdoa.Scene(layout="random", redraw=True), ["bss-nls"], trials=10)
    >>> limits = found.limits["bss-nls"]
    >>> print(limits.apertures[[0, 8]].round(), limits.deg[0] / limits.deg[8] > 8)
    [ 14. 225.] True
    """
    check_resolvable(scene)
    checks.instance(methods, Iterable, "methods", "a list of names")
    names = (methods,) if isinstance(methods, str) else tuple(dict.fromkeys(methods))
    study = ResolutionStudy.of(scene, names, checks.whole(trials, "trials", 1, 10**6))
    table = Table()
    with threadpool_limits(1):  # as on the server, so that the rounding is the same
        for _ in study.advance(table, lambda _: True, lambda batch: batch.tally(), most_work=np.inf):
            pass
    found = study.found(table)
    if all(isinstance(cell, str) for cell in table.cells.values()):
        raise InputError(found.notes[names[0]])
    return found


@dataclass(frozen=True)
class _Batch(Piece):
    """The same trials in several ``cells``, each an aperture and a separation in degrees, fitted at once."""

    cells: tuple[tuple[float, float], ...]

    def tally(self) -> Array | str:
        """For each cell in turn, the count of trials and of those that were resolved."""
        parts = []
        for aperture, cells in groupby(self.cells, key=itemgetter(0)):
            stretched = varied(self.scene, "D", aperture)
            draws = draws_of(stretched, self.stop, self.stream)
            for _, separation in cells:
                between_rounds.get()()
                parts.append(simulated(replace(stretched, sep_deg=separation), draws))
        scores = self.scores([trials_of(part, slice(self.start, self.stop)) for part in parts])
        if isinstance(scores, str):
            return scores
        return np.array([(len(each), each[:, _HITS].sum()) for each in scores], float).ravel()


class _Column(NamedTuple):
    plan: int
    method: int

    @property
    def mapped(self) -> bool:
        return self.method == 0 and self.plan < len(APERTURES)


class _Group(NamedTuple):
    """The ``columns`` of one method that advance together, in the lane that has this ``number``."""

    number: int
    columns: list[_Column]


class ResolutionStudy(Study):
    """A plan over separation for each of ``APERTURES``, and the first method on the map.

    If the array has errors, plans for ``CURVE_APERTURES`` without them follow. A cell's tally is its count of trials
    and of those that were resolved.
    """

    tally_size = 2

    @classmethod
    @lru_cache(maxsize=32)  # a page asks again for each chunk and each drawing
    def of(cls, scene: Scene, methods: tuple[str, ...], trials: int) -> "ResolutionStudy":
        check_resolvable(scene)
        separations = tuple(sep for sep in SEPARATIONS_DEG if scene.first_deg + sep * (scene.n_sources - 1) < 90)
        if len(separations) <= _UNDER_THE_MAP:
            raise InputError("Every separation on the map would put a source past 90°. Reduce the first angle.")
        actual = replace(scene, sep_deg=separations[0])
        perfect = replace(without_errors(actual), xi_std=scene.xi_std)
        scenes = [varied(actual, "D", D) for D in APERTURES]
        scenes += [varied(perfect, "D", D) for D in CURVE_APERTURES if perfect != actual]
        return cls(tuple(Plan(one, "sep", separations, methods, trials) for one in scenes))

    def advance(
        self, table: Table, mine: Mine, run: Callable[[Piece], Array | str], most_work: float = MOST_TRIAL_WORK
    ) -> Iterator[None]:
        """Add one batch at each step. The map comes first, and its columns take turns, as do the groups after it."""
        for mapped in (True, False):
            waiting = [columns for number, columns in self._groups if mine(number) and columns[0].mapped == mapped]
            # After a pause, the laggards first.
            waiting.sort(key=lambda columns: sum(self._trials(table, column).sum() for column in columns))
            while waiting:
                columns = waiting.pop(0)
                if cells := self._next_cells(table, columns):
                    self._add(table, cells, run, most_work)
                    waiting.append(columns)
                    yield

    def share(self, table: Table, mine: Mine) -> float:
        work = self.work
        done = whole = 0.0
        for number, columns in self._groups:
            for column in columns:
                # About this many cells get all their trials, beside a map's first ones.
                expected = 6 * self.trials + BLOCK * len(self._separations) if column.mapped else 2 * self.trials
                whole += work[column.method] * expected
                if mine(number) and (trials := self._trials(table, column).sum()):
                    finished = not len(self._next_points(table, column))
                    done += work[column.method] * (expected if finished else min(trials, 0.9 * expected))
        return done / whole

    def found(self, table: Table) -> ResolutionMap:
        """What the table holds so far."""
        sums = np.stack([self._sums(table, _Column(plan, 0)) for plan in range(len(APERTURES))])[:, _UNDER_THE_MAP:]
        trials = np.where(np.isfinite(sums[..., 0]), sums[..., 0], 0)
        columns = [column for group in self._groups for column in group.columns]

        def limits(perfect: bool) -> dict[str, Limits]:
            among = sorted(column for column in columns if (column.plan >= len(APERTURES)) == perfect)
            each = {name: [one for one in among if one.method == method] for method, name in enumerate(self.methods)}
            return {name: self._limits(table, own) for name, own in each.items() if own}

        return ResolutionMap(
            methods=self.methods,
            apertures=np.array(APERTURES),
            separations_deg=self._separations[_UNDER_THE_MAP:],
            resolved=sums[..., 1] / np.where(trials > 0, trials, np.nan),
            trials=trials,
            limits=limits(perfect=False),
            perfect_limits=limits(perfect=True),
            notes=self.refusals(table),
        )

    @cached_property
    def _separations(self) -> Array:
        return np.array(self.plans[0].values)

    @cached_property
    def _groups(self) -> list[_Group]:
        """The map's columns singly, from coarse to fine. Then the parts of each curve, the quickest method first.

        A method that scans has one aperture in a group, as a longer one beside it would change its grid.
        """
        mapped = sorted(range(len(APERTURES)), key=lambda plan: (plan % 2, plan % 4))
        groups = [_Group(plan // 2, [_Column(plan, 0)]) for plan in mapped]
        quickest = np.argsort(self.work, kind="stable").tolist()
        curves = [(method, range(0, len(APERTURES), 2)) for method in quickest if method]
        curves += [(method, range(len(APERTURES), len(self.plans))) for method in quickest]
        for turn, (method, plans) in enumerate(curves):
            parts = len(plans) if CONTENDERS[self.methods[method]].scans else min(len(plans), _PARTS)
            for part in range(parts):
                # The lanes take turns at the first part, which is the largest.
                number = _PARTS * turn + (part + turn) % parts
                groups.append(_Group(number, [_Column(plan, method) for plan in plans[part::parts]]))
        return groups

    def _sums(self, table: Table, column: _Column) -> Array:
        """(separations, 2): the trials and those resolved. A cell that was refused has no end of trials."""
        sums = np.zeros((len(self._separations), 2))
        for point in range(len(sums)):
            if (found := table.cells.get(Cell(*column, point))) is not None:
                sums[point] = (np.inf, 0) if isinstance(found, str) else found
        return sums

    def _trials(self, table: Table, column: _Column) -> Array:
        return self._sums(table, column)[:, 0]

    def _next_cells(self, table: Table, columns: Sequence[_Column]) -> list[Cell]:
        """Of the cells that the columns want to try next, those that have had the fewest trials."""
        cells = [Cell(*column, point) for column in columns for point in self._next_points(table, column).tolist()]
        fewest = min(map(table.count, cells), default=0)
        return [cell for cell in cells if table.count(cell) == fewest]

    def _next_points(self, table: Table, column: _Column) -> Array:
        """The cells that get the column's next trials. They have had equally many. None once it is finished."""
        trials, hits = self._sums(table, column).T
        if np.isinf(trials).any():
            return np.empty(0, int)
        first = min(BLOCK, self.trials)
        wanted = (trials > 0) & (trials < first)
        if column.mapped:
            wanted[_UNDER_THE_MAP:] |= trials[_UNDER_THE_MAP:] == 0
        if not wanted.any():
            shares = hits / np.where(trials > 0, trials, np.nan)
            wanted[self._probes(column, shares)] = True
        if not wanted.any():
            mixed = (hits > 0) & (hits < trials)
            wanted = mixed & (trials < self.trials * _sway(shares))
            if column.mapped:  # a lucky cell among mixed ones would stand out
                on_the_map = np.arange(len(trials)) >= _UNDER_THE_MAP
                wanted |= binary_dilation(mixed) & on_the_map & (trials < self.trials)
        return np.flatnonzero(wanted & (trials == trials[wanted].min(initial=np.inf)))

    def _probes(self, column: _Column, shares: Array) -> list[int]:
        """New cells to try, until two neighbours bracket the limit or it is off the grid.

        The search starts just over the limit by the bounds. It goes out in growing steps, and then by halves.
        """
        last = len(shares) - 1
        low, high = _bracket(shares)
        tried = np.flatnonzero(np.isfinite(shares))
        if low is None and high is None:
            return [min(int(np.searchsorted(self._separations, self._bounded_deg(column))), last)]
        if low is not None and high is not None:
            return [(low + high) // 2] if high - low > 1 else []
        edge, direction = (tried[-1], 1) if high is None else (tried[0], -1)
        step = 1 if _NEAR < shares[edge] < 1 - _NEAR or column.mapped else max(int(np.ptp(tried)), 1)
        point = int(np.clip(edge + direction * step, 0, last))
        return [] if point == edge else [point]

    def _bounded_deg(self, column: _Column) -> float:
        kind = "hybrid" if self.methods[column.method] == "aided" else "phase"
        perfect = column.plan >= len(APERTURES)
        limits = bounded_limits(self.plans[len(APERTURES) * perfect].scene, kind)
        return float(limits[column.plan - len(APERTURES) if perfect else column.plan // 2])

    def _add(self, table: Table, cells: list[Cell], run: Callable[[Piece], Array | str], most_work: float) -> None:
        """Give further trials to as many of these cells as make a batch. They have had equally many."""
        name = self.methods[cells[0].method]
        scene = self.plans[cells[0].plan].scene
        work = CONTENDERS[name].work(scene)
        size = trials_at_once(work)
        cells = cells[: max(int(_BATCH_WORK / (size * work)), 1)]
        block, start = divmod(int(table.count(cells[0])), BLOCK)
        stop = min(start + size, BLOCK, self.trials - block * BLOCK)
        places = tuple((self.plans[cell.plan].scene.D, self.plans[cell.plan].values[cell.point]) for cell in cells)
        batch = _Batch(scene, name, None, (block,), start, stop, places)
        found = TOO_SLOW if work > most_work else run(batch)
        for place, cell in enumerate(cells):
            table.add(cell, found if isinstance(found, str) else found[2 * place : 2 * place + 2])

    def _limits(self, table: Table, columns: Sequence[_Column]) -> Limits:
        rows: list[tuple[float, ...]] = []
        separations = self._separations
        for column in columns:
            trials, hits = self._sums(table, column).T
            shares = hits / np.where((trials > 0) & np.isfinite(trials), trials, np.nan)
            low, high = _bracket(shares)
            D = self.plans[column.plan].scene.D
            if high == 0:
                rows.append((D, separations[0], np.nan, separations[0]))
            elif low == len(separations) - 1:
                rows.append((D, separations[-1], separations[-1], np.nan))
            elif low is not None and high == low + 1:
                ends = separations[[low, high]]
                between = np.exp(np.interp(THRESHOLD, shares[[low, high]], np.log(ends)))
                rows.append((D, np.clip(between, *ends), *ends))  # rounding can put it just outside
        return Limits(*np.reshape(rows, (-1, 4)).T)


def _bracket(shares: Array) -> tuple[int | None, int | None]:
    """The highest point that fails below the lowest that passes, and that one. NaN is a point that was not tried."""
    passing = np.flatnonzero(shares >= THRESHOLD)
    high = int(passing[0]) if len(passing) else None
    failing = np.flatnonzero(np.isfinite(shares[:high]))
    return int(failing[-1]) if len(failing) else None, high


def _sway(shares: Array) -> Array:
    """Each cell's weight in the limit, over the greatest. Trials in that proportion give the least scatter."""
    sway = np.zeros(len(shares))
    low, high = _bracket(shares)
    if low is None or high is None:
        sway[high if low is None else low] = 1
    else:  # the end that is nearer to the threshold weighs more
        sway[[low, high]] = shares[high] - THRESHOLD, THRESHOLD - shares[low]
    return sway / sway.max()


def bounded_limits(scene: Scene, kind: str) -> Array:
    """``resolution_limit`` at the ``CURVE_APERTURES``, remembered."""
    return _remembered_limits(replace(varied(scene, "D", APERTURES[0]), sep_deg=SEPARATIONS_DEG[0]), kind)


@lru_cache(maxsize=128)
def _remembered_limits(scene: Scene, kind: str) -> Array:
    return resolution_limit(scene, CURVE_APERTURES, kind)
