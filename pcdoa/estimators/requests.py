"""What a user asks of a measurement, and the fit that answers it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.common.running import run_method
from pcdoa.estimators.contract import Fit, Method, Problem
from pcdoa.estimators.registry import find_method
from pcdoa.model import checks
from pcdoa.model.beacons import Beacon
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import to_u
from pcdoa.model.findings import OF_THE_LOCAL_FIT
from pcdoa.model.measurement import Measurement

_MAX_GRID = 20_001
_OF_THE_COUNT = ("faint", "left_out", "tapered", "gain_sensitive")  # flags that hold whichever method then fits


class Request(NamedTuple):
    """How many sources to find, or None to count them; by which method; and perhaps only in these directions.

    The ``beacons`` are those of the sources whose directions are known, at the array's first heading.
    """

    n_sources: int | None
    method: str = "auto"
    grid_deg: ArrayLike | None = None
    beacons: tuple[Beacon, ...] = ()

    @property
    def is_auto(self) -> bool:
        return isinstance(self.method, str) and self.method == "auto"

    def method_for(self, measurement: Measurement) -> Method:
        return _model_for(measurement) if self.is_auto else find_method(self.method)


def stacked(measurements: Sequence[Measurement]) -> Measurement:
    """Measurements that differ only in their snapshots, as one with a leading axis of trials."""
    return replace(measurements[0], X=np.stack([measurement.X for measurement in measurements]))


def problem_of(trials: Measurement, request: Request) -> Problem:
    """For a measurement with a leading axis of trials."""
    count = request.n_sources
    # Waves of an unknown speed come from afar, through a medium that bends them as a range would.
    is_far = trials.geometry.paced and trials.near is None and not trials.among
    return Problem(
        trials.X,
        trials.geometry.for_trials(len(trials.X)),
        0 if count is None else checks.whole(count, "The number of sources", 1, checks.MAX_SOURCES),
        trials.spreads,
        near=False if is_far else trials.near,
        grid_u=None if request.grid_deg is None else _grid(request.grid_deg, trials.geometry.straight),
        elevation=trials.elevation,
        snapshots=trials.snapshots,
        bins=trials.bins,
        gains=trials.gains,
        moving=trials.moving,
        aligned=trials.clocks is not None,
        among=trials.among,
        separate=any(finding.key in OF_THE_LOCAL_FIT for finding in trials.findings),
        beacons=tuple(one._replace(bearing_deg=one.bearing_deg - trials.turn_deg) for one in request.beacons),
    )


def fitted(trials: Measurement, request: Request) -> Fit:
    """The requested method's fit of each trial. One that cannot count is told the count of ``ml`` or ``aided``."""
    method = request.method_for(trials)
    problem = problem_of(trials, request)
    if problem.n_sources or method.models_errors:
        fit = run_method(method, problem)
    else:
        fit = _with_the_count_of(_model_for(trials), method, problem)
    return _with_the_beacons_accounted_for(fit, method, problem) if problem.beacons else fit


def _with_the_beacons_accounted_for(fit: Fit, method: Method, problem: Problem) -> Fit:
    """With a flag for each trial that has not used them all. A source that the data does not need is no beacon."""
    nowhere = np.zeros(len(fit.u), bool)
    missed = fit.flags.get("beacon_missed", nowhere) | fit.flags.get("no_source", nowhere)
    if fit.beacon is not None and fit.power is not None:
        weakest = np.nan_to_num(fit.power, nan=np.inf).argmin(axis=1)
        doubted = fit.flags.get("unsupported", nowhere) & np.isfinite(fit.beacon[np.arange(len(weakest)), weakest])
        if doubted.any():
            rows = np.flatnonzero(doubted)
            without = run_method(method, replace(problem.take(rows), beacons=()))
            fit = merged([(np.arange(len(doubted)), fit), (rows, without)])
            missed |= doubted
    beacon = np.full(fit.u.shape, np.nan) if fit.beacon is None else fit.beacon
    ignored = np.isnan(beacon).all(axis=1) & ~missed
    return replace(fit, beacon=beacon, flags={**fit.flags, "beacon_missed": missed, "beacon_ignored": ignored})


def _with_the_count_of(counter: Method, method: Method, problem: Problem) -> Fit:
    counted = run_method(counter, replace(problem, beacons=()))
    counts = np.isfinite(counted.u).sum(axis=1)
    parts = [(np.arange(len(counts)), Fit(np.zeros((len(counts), 0)), flags={"no_source": counts == 0}))]
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        parts.append((rows, run_method(method, replace(problem.take(rows), n_sources=int(count)))))
    fit = merged(parts)
    caveats = {key: counted.flags[key] for key in _OF_THE_COUNT if key in counted.flags}
    return replace(fit, count_evidence=counted.count_evidence, flags={**fit.flags, **caveats})


def _model_for(measurement: Measurement) -> Method:
    return find_method("ml" if measurement.geometry.centres is None else "aided")


def _grid(grid_deg: ArrayLike, straight: bool) -> Array:
    theta = checks.numbers(grid_deg, "grid_deg")
    limit = 90 if straight else 360
    grid = np.unique(to_u(theta) if straight else np.radians(theta))
    if not 3 <= len(grid) <= _MAX_GRID or np.abs(theta).max() > limit or np.ptp(theta) > 360:
        raise InputError(f"grid_deg must hold 3 to {_MAX_GRID:,} different directions from −{limit}° to {limit}°.")
    return grid
