"""Runs whole sweeps and summarises them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.experiments.executors import Workers, open_workers
from pcdoa.experiments.metrics import TALLY, statistics, tally
from pcdoa.experiments.plan import Plan, scene_bound
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.parameters import FIELDS
from pcdoa.model.scene import Scene
from pcdoa.theory.bounds import KINDS

Progress = Callable[[int, int], None]

_TASK_BLOCKS = 5
_WATCH_SECONDS = 1


@dataclass(frozen=True)
class Sweep:
    """Monte Carlo curves over one parameter. Each array is (methods, values).

    Errors are ‖θ̂ − θ‖ over all sources, in degrees. ``rmse_low_deg`` and ``rmse_high_deg`` are a 95% band.
    The ``gap_`` fields are the same for the gaps between neighbours, which an error common to all sources spares.
    A method that cannot take a scene has NaN there, and ``notes`` says why.
    """

    scene: Scene
    parameter: str
    values: Array
    methods: tuple[str, ...]
    trials: int
    rmse_deg: Array
    rmse_low_deg: Array
    rmse_high_deg: Array
    median_deg: Array
    resolved: Array
    bounds_deg: Mapping[str, Array]
    notes: tuple[str, ...]
    gap_rmse_deg: Array
    gap_rmse_low_deg: Array
    gap_rmse_high_deg: Array
    gap_median_deg: Array
    gap_bounds_deg: Mapping[str, Array]
    partial: bool = False  # the run was stopped, and the points that it did not finish are NaN


def sweep(
    scene: Scene,
    parameter: str,
    values: ArrayLike,
    methods: Sequence[str] = ("bss-nls", "ml"),
    trials: int = 300,
    *,
    grid_deg: ArrayLike | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Vary one parameter of a scene, named by its URL key (``snr``) or its field (``snr_db``).

    Every method sees the same trials. ``workers`` local processes (None: all cores) or the Dask cluster at
    ``scheduler`` give the same numbers. ``progress`` is called with the tasks done and their total.
    """
    plan = plan_of(scene, parameter, values, methods, trials, grid_deg)
    with open_workers(workers, scheduler) as opened:
        return run_plans([plan], opened, progress)[0]


def plan_of(
    scene: Scene,
    parameter: str,
    values: ArrayLike,
    methods: Sequence[str],
    trials: int,
    grid_deg: ArrayLike | None = None,
) -> Plan:
    checks.instance(scene, Scene, "scene", "a pcdoa.Scene")
    checks.instance(methods, Iterable, "methods", "a list of names")
    key = {field: key for key, field in FIELDS.items()}.get(parameter, parameter)
    names = (methods,) if isinstance(methods, str) else tuple(dict.fromkeys(methods))
    grid = None if grid_deg is None else tuple(checks.numbers(grid_deg, "grid_deg").ravel())
    points = tuple(checks.number(value, f"A value of {key}") for value in np.ravel(np.array(values, object)))
    return Plan(scene, key, points, names, trials, dict.fromkeys(names, grid) if grid else {})


def run_plans(
    plans: Sequence[Plan],
    workers: Workers,
    progress: Progress | None = None,
    keep: Callable[[list[Sweep]], None] | None = None,
) -> list[Sweep]:
    """Should the run be interrupted or its workers fail, ``keep`` gets what was finished before the error passes on."""
    tasks = [
        (index, method, point, first)
        for index, plan in enumerate(plans)
        for method, point in product(range(len(plan.methods)), range(len(plan.scenes)))
        for first in range(0, plan.blocks, _TASK_BLOCKS)
    ]
    results: list[dict[tuple[int, ...], Array | str]] = [{} for _ in plans]
    try:
        for done, ((index, *cell), result) in enumerate(_completed(plans, tasks, workers), start=1):
            results[index][tuple(cell)] = result
            if progress:
                progress(done, len(tasks))
    except BaseException as error:
        if keep and (any(results) or isinstance(error, KeyboardInterrupt)):
            keep([_summary(plan, found) for plan, found in zip(plans, results, strict=True)])
        raise
    return [_summary(plan, found) for plan, found in zip(plans, results, strict=True)]


def _completed(
    plans: Sequence[Plan], tasks: Sequence[tuple[int, ...]], workers: Workers
) -> Iterator[tuple[tuple[int, ...], Array | str]]:
    waiting, running = iter(tasks), dict[Future[Array | str], tuple[int, ...]]()
    while True:
        for task in islice(waiting, workers.in_flight - len(running)):
            running[workers.submit(_run_task, plans[task[0]], *task[1:])] = task
        if not running:
            return
        if not (finished := wait(running, _WATCH_SECONDS, FIRST_COMPLETED).done):
            workers.watch()
        for future in finished:
            yield running.pop(future), future.result()


def _run_task(plan: Plan, method: int, point: int, first: int) -> Array | str:
    blocks = range(first, min(first + _TASK_BLOCKS, plan.blocks))
    with threadpool_limits(1):  # the matrices are small, and one thread keeps the rounding the same everywhere
        results = [piece.run() for block in blocks for piece in plan.pieces(block, method, point)]
    return next((result for result in results if isinstance(result, str)), None) or np.concatenate(results)


def _summary(plan: Plan, results: dict[tuple[int, ...], Array | str]) -> Sweep:
    shape = len(plan.methods), len(plan.values)
    tallies, medians, notes = np.zeros((*shape, TALLY)), np.full((*shape, 2), np.nan), []
    partial = False
    for method, point in np.ndindex(shape):
        cells = [(method, point, first) for first in range(0, plan.blocks, _TASK_BLOCKS)]
        parts = [results[cell] for cell in cells if cell in results]
        if len(parts) < len(cells):
            partial = True
            continue
        if refusal := next((part for part in parts if isinstance(part, str)), None):
            notes.append(f"{CONTENDERS[plan.methods[method]].label} at {plan.key} = {plan.values[point]:g}: {refusal}")
            continue
        trial_scores = np.concatenate(parts)
        tallies[method, point], medians[method, point] = (
            tally(trial_scores),
            np.median(np.sqrt(trial_scores[:, :2]), axis=0),
        )
    if not tallies.any() and not partial:
        raise InputError(notes[0])
    return Sweep(
        plan.scene,
        plan.key,
        np.array(plan.values),
        plan.methods,
        plan.trials,
        median_deg=medians[..., 0],
        gap_median_deg=medians[..., 1],
        bounds_deg=_bounds(plan, gaps=False),
        gap_bounds_deg=_bounds(plan, gaps=True),
        notes=tuple(notes),
        partial=partial,
        **statistics(tallies),
    )


def _bounds(plan: Plan, gaps: bool) -> dict[str, Array]:
    return {kind: np.array([scene_bound(scene, kind, gaps) for scene in plan.scenes]) for kind in KINDS}
