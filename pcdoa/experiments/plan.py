"""A sweep as a list of small pieces, each a pure function of its own fields.

Noise is seeded by (seed, swept value, block of trials), and a piece is always computed as the same batch.
So every method sees the same data, and no chunking or spread over workers changes a number.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcdoa.api import estimate_many
from pcdoa.experiments.contenders import find_contender
from pcdoa.experiments.metrics import scores, tally
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.parameters import FIELDS, SWITCHES
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, joined, simulate_many, snapshot_amplitudes, trials_of
from pcdoa.theory.bounds import crb
from pcdoa.theory.limits import bounds_over_trials

BLOCK = 20
SWEEPABLE = [key for key in FIELDS if key not in ("layout", "seed", *SWITCHES)]
_PIECE_WORK = 200  # rough milliseconds. A smaller batch costs the likelihood fits twice as much for each trial.
_OVERRIDDEN_BY = {
    "theta_deg": ("sep", "theta", "L"),
    "s": ("ratio", "L"),
    "eta": ("M", "d"),
    "xi": ("K",),
    "beacons_deg": ("beacons",),
}


@dataclass(frozen=True)
class Piece:
    """Trials ``start`` to ``stop`` of the block that ``stream`` names, for one contender."""

    scene: Scene
    contender: str
    grid_deg: tuple[float, ...] | None
    stream: tuple[int, ...]
    start: int
    stop: int

    def run(self) -> Array | str:
        """The trials' scores, or the reason why the method cannot take this scene."""
        try:
            data = trials_of(simulate_many(self.scene, self.stop, stream=self.stream), slice(self.start, self.stop))
        except InputError as error:
            return str(error)
        found = self.scores([data])
        return found if isinstance(found, str) else found[0]

    def scores(self, parts: Sequence[Simulation]) -> list[Array] | str:
        """The scores of each part's trials, which are all fitted at once. The parts have the same subarrays."""
        contender = find_contender(self.contender)
        data = joined(parts)
        try:
            known = contender.knowledge(data)
            found = estimate_many(
                data.X, data.eta, self.scene.n_sources, contender.method, grid_deg=self.grid_deg, **known
            )
        except InputError as error:
            return str(error)
        each = np.split(found.theta_deg, len(parts))
        return [scores(theta, part.theta_deg, self.scene.geometry) for theta, part in zip(each, parts, strict=True)]

    def tally(self) -> Array | str:
        """Numbers that add up over pieces, the count of trials first."""
        result = self.run()
        return result if isinstance(result, str) else tally(result)


@dataclass(frozen=True)
class Plan:
    """Sweep the parameter with this key over ``values``. ``grids_deg`` confines the named methods' searches."""

    scene: Scene
    key: str
    values: tuple[float, ...]
    methods: tuple[str, ...]
    trials: int
    grids_deg: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.key not in SWEEPABLE:
            raise InputError(
                f"There is no parameter {str(self.key)[:40]!r} to sweep. Choose from {', '.join(SWEEPABLE)}."
            )
        for name, keys in _OVERRIDDEN_BY.items():
            if self.key in keys and getattr(self.scene, name) is not None:
                raise InputError(f"The scene gives {name} outright, so sweeping {self.key} would change nothing.")
        if not self.values or not self.methods or not self.scene.n_sources:
            raise InputError("A sweep needs at least one value, one method and one source.")
        for name in self.methods:
            find_contender(name)
        object.__setattr__(self, "trials", checks.whole(self.trials, "trials", 1, 10**6))

    @cached_property
    def scenes(self) -> list[Scene]:
        return [varied(self.scene, self.key, value) for value in self.values]

    @property
    def blocks(self) -> int:
        return -(-self.trials // BLOCK)

    def pieces(self, block: int, method: int, point: int) -> Iterator[Piece]:
        scene, name = varied(self.scene, self.key, self.values[point]), self.methods[method]
        stream = (*np.array([self.values[point] + 0.0]).view("<u4").tolist(), block)
        trials = min(BLOCK, self.trials - block * BLOCK)
        size = trials_at_once(find_contender(name).work(scene))
        for start in range(0, trials, size):
            yield Piece(scene, name, self.grids_deg.get(name), stream, start, min(start + size, trials))


def trials_at_once(work: float) -> int:
    """A whole part of a block, for trials that each cost this many milliseconds."""
    return next((size for size in (BLOCK, 10, 5, 2) if size * work <= _PIECE_WORK), 1)


def varied(scene: Scene, key: str, value: float) -> Scene:
    """The scene with one parameter changed. A new aperture stretches positions that are given outright."""
    changes: dict[str, Any] = {FIELDS[key]: value}
    if key == "D" and scene.xi is not None and scene.span > 0:
        changes["xi"] = (scene.offsets / scene.span * value).round(9)
    return replace(scene, **changes)


def scene_bound(scene: Scene, kind: str, gaps: bool = False) -> float:
    """sqrt(trace) of a bound on the angles or on their ``gaps``, in degrees, to set beside an RMSE.

    With several snapshots it is taken at one seeded draw of the sources' phases.
    """
    if scene.redraw:
        return float(np.linalg.norm(bounds_over_trials(scene, kind, gaps)))
    s = snapshot_amplitudes(scene, 1, np.random.default_rng(scene.seed))[0]
    array = scene.sensor_positions, scene.offsets
    raised = scene.elevation_deg if np.any(scene.elevation_deg) else None
    true = [one.angles_deg for one in scene.beacons if one.stands_at(scene.directions_deg, scene.elevations_deg).any()]
    std = crb(
        scene.directions_deg,
        s,
        *array,
        scene.snr_db,
        kind,
        **scene.spreads,
        range=scene.range,
        elevation_deg=raised,
        gaps=gaps,
        beacons_deg=true,
    )
    return float(np.linalg.norm(std))
