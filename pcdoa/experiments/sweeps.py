"""Runs whole sweeps and summarises them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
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
    """What ``sweep`` returns: Monte Carlo curves over one parameter, with a row for each method.

    A trial's error is ‖θ̂ − θ‖ over all the sources, in degrees. No trial is dropped: a source that was not found takes
    the nearest estimate that was. A method that cannot take a scene has NaN there.

    Attributes
    ----------
    scene : Scene
        The scene that was varied.
    parameter : str
        The URL key of the parameter, such as ``"snr"``.
    values : (V,) ndarray
        Its values, in its own unit.
    methods : tuple of str
        The methods, in the order of the rows.
    trials : int
        At each value.
    rmse_deg : (methods, V) ndarray
        The root mean square of the error.
    rmse_low_deg, rmse_high_deg : (methods, V) ndarray
        A 95% band about it. It cannot know of outliers that are rarer than one in ``trials``.
    median_deg : (methods, V) ndarray
        The median of the error.
    resolved : (methods, V) ndarray
        The share of trials in which every estimate is nearer to its source than half the smallest separation.
    bounds_deg : mapping of str to (V,) ndarray
        Under each ``kind`` of ``crb``, the bound to set beside ``rmse_deg``.
    notes : tuple of str
        Why a method could not take a scene.
    gap_rmse_deg, gap_rmse_low_deg, gap_rmse_high_deg, gap_median_deg : (methods, V) ndarray
        The same for the gaps between neighbours, which an error common to all the sources spares.
    gap_bounds_deg : mapping of str to (V,) ndarray
        The bounds to set beside ``gap_rmse_deg``.
    partial : bool
        Whether the run was stopped. The points that it did not finish are then NaN.
    resolved_low, resolved_high : (methods, V) ndarray
        A 95% band about ``resolved``.

    Examples
    --------
    >>> import pcdoa
    >>> curves = pcdoa.sweep(pcdoa.Scene(sep_deg=13), "snr_db", [20, 30, 40], ["bss-nls", "music"], trials=20)
    >>> curves.parameter, curves.rmse_deg.shape
    ('snr', (2, 3))
    >>> list(curves.bounds_deg)
    ['calibrated', 'hybrid', 'position', 'phase', 'noncoherent']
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
    partial: bool = False
    resolved_low: Array = field(default_factory=lambda: np.empty(0))
    resolved_high: Array = field(default_factory=lambda: np.empty(0))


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
    """Measure the methods' errors over simulated trials, as one parameter of a scene varies.

    Every method sees the same trials, and is told the number of sources, the spreads of the array's errors and any
    beacons. The numbers do not depend on ``workers`` or ``scheduler``.

    Parameters
    ----------
    scene : Scene
        With one source or more. Its ``seed`` fixes the trials.
    parameter : str
        A numeric field of the scene other than ``seed`` and ``elevation_deg``, such as ``"snr_db"``, ``"sep_deg"`` or
        ``"D"``, or its URL key, such as ``"snr"``. ``"D"`` stretches positions that are given outright.
    values : (V,) array_like
        The parameter's values, in the unit that ``Scene`` has for it.
    methods : sequence of str, optional
        Any that ``estimate`` takes. There are also ``"ml-untold"``, which must learn the errors' spreads,
        ``"ml-unaligned"``, which leaves drift in the data, ``"beamforming-true"``, with the exact positions, and
        ``"beamforming-noncoherent"``, with none.
    trials : int, optional
        At each value.
    grid_deg : (G,) array_like, optional
        Confines every method's search to these directions, in degrees.
    workers : int or None, optional
        How many local processes to use. None is one for each core. With several, a script must call this under
        ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    progress : callable, optional
        Called as ``progress(done, total)`` after each task.

    Returns
    -------
    Sweep
        ``rmse_deg``, ``median_deg``, ``resolved`` and others, each (methods, V), and the Cramér–Rao ``bounds_deg``.

    Raises
    ------
    InputError
        If the parameter or a method is unknown, a value makes no scene, or no method can take any of the scenes.

    Examples
    --------
    The paper's method parts its close pair at 50 dB, and MUSIC does not.

    >>> import pcdoa
    >>> curves = pcdoa.sweep(pcdoa.Scene(), "snr_db", [50], ["bss-nls", "music"], trials=20)
    >>> print(curves.resolved[:, 0] > 0.5)
    [ True False]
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
    key = {name: key for key, name in FIELDS.items()}.get(parameter, parameter)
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
