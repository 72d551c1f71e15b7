"""Follows sources from window to window, in memory that does not grow with time.

Each track predicts its next bearing from a line through its last few, and the bearings that were found are assigned to
the tracks at the least total distance (Kuhn, "The Hungarian method for the assignment problem", 1955).
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.result import Estimate
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.findings import GRADES, Severity
from pcdoa.tracking.windows import Window

_RECENT = 5  # windows that predict
_PATIENCE = 3  # windows that a track may go unheard before its speed is forgotten
_ESTABLISHED = 3  # windows in which a track must have been heard to be expected
# How far a bearing may miss its prediction: a share of a subarray's beam, and so many standard deviations.
_GATE = 0.35
_SIGMAS = 5
UNSURE = 0.05  # of a window: how far the middle of its signal may lie from its own


class Point(NamedTuple):
    """A source in one window, in degrees, which has the index ``source`` in that window's estimate.

    Its ``turn`` since the window before is in its error bar already. Its ``range`` is in wavelengths.
    """

    theta_deg: float
    std_deg: float
    grade: str
    source: int
    turn: float = np.nan
    range: float = np.inf

    def on_the_sphere(self, radius: float) -> Array:
        """(3,): its place in the chart of ``model.places``, where the array's middle is a pole and no rift."""
        theta = np.radians(self.theta_deg)
        nearness = np.arctan2(radius, self.range)
        return np.array([np.sin(theta) * np.cos(nearness), np.cos(theta) * np.cos(nearness), np.sin(nearness)])


class Sighting(NamedTuple):
    """A window's ``answer``, unless it is silent, and its sources under the numbers of their tracks, from 0."""

    time_s: float
    points: dict[int, Point]
    answer: Answer | None


class _Track:
    def __init__(self) -> None:
        self.windows: deque[int] = deque(maxlen=_RECENT)
        self.points: deque[Point] = deque(maxlen=_RECENT)

    def line(self, window: int) -> tuple[float, float]:
        """The bearing in a window, and its turn in each."""
        if len(self.windows) < 2 or window - self.windows[-1] > _PATIENCE:
            return self.points[-1].theta_deg, 0.0
        theta, std = _bearings_and_bars(self.points)
        least = 3 * np.nanmin([*std, 1]) + 1e-9
        weights = 1 / np.maximum(np.nan_to_num(std, nan=1, posinf=90), least)
        turn, bearing = np.polyfit(np.subtract(self.windows, window), np.unwrap(theta, period=360), 1, w=weights)
        return bearing, turn

    def step(self, window: int, radius: float) -> tuple[Array, float]:
        """For a source among the subarrays: its point ``on_the_sphere`` in a window, and the degrees of each step."""
        last = self.points[-1].on_the_sphere(radius)
        if len(self.windows) < 2 or window - self.windows[-1] > _PATIENCE:
            return last, 0.0
        step = (last - self.points[-2].on_the_sphere(radius)) / (self.windows[-1] - self.windows[-2])
        return last + step * (window - self.windows[-1]), float(np.degrees(np.linalg.norm(step)))

    def is_established(self, window: int, patience: int) -> bool:
        return len(self.windows) >= _ESTABLISHED and window - self.windows[-1] <= patience

    def extended(self, window: int, point: Point) -> Point:
        """Takes the point, and gives it back with the doubt that its motion adds."""
        turn = np.nan
        if self.windows:
            turn = float(wrapped(point.theta_deg - self.points[-1].theta_deg, 180)) / (window - self.windows[-1])
        self.windows.append(window)
        self.points.append(point)
        return point._replace(std_deg=float(np.hypot(point.std_deg, UNSURE * np.nan_to_num(turn))), turn=turn)


class Tracker:
    """Takes windows one at a time. ``beam_deg`` is the width of a subarray's beam.

    Where sources stand among the subarrays, the array's ``radius`` in wavelengths lets it follow their places.
    """

    def __init__(self, beam_deg: float, radius: float = 0.0):
        self.beam_deg = beam_deg
        self._radius = radius
        self._tracks: list[_Track] = []

    def expected(self, window: int) -> Array:
        """The bearings in this window of the sources that have been heard for a while."""
        return np.array([track.line(window)[0] for track in self._tracks if track.is_established(window, _PATIENCE)])

    def take(self, window: Window, answer: Answer | None) -> Sighting:
        if answer is None or not is_heard(answer.estimate):
            return Sighting(window.time_s, {}, answer)
        assigned = self._assigned(window.number, _points_of(answer.estimate))
        self._tracks += [_Track() for number in assigned if number >= len(self._tracks)]
        points = {number: self._tracks[number].extended(window.number, point) for number, point in assigned.items()}
        return Sighting(window.time_s, dict(sorted(points.items())), answer)

    def _misses_and_turns(self, window: int, points: list[Point]) -> tuple[Array, Array]:
        """In degrees: how far each track's prediction lies from each point, and how far it moves in a window."""
        if not (self._radius and self._tracks):
            bearings, turns = np.reshape([track.line(window) for track in self._tracks], (-1, 2)).T
            return apart_deg(bearings, _bearings_and_bars(points)[0]), turns
        ahead, turns = map(np.array, zip(*(track.step(window, self._radius) for track in self._tracks), strict=True))
        heard = np.array([point.on_the_sphere(self._radius) for point in points])
        return np.degrees(np.linalg.norm(ahead[:, None] - heard, axis=-1)), turns

    def _assigned(self, window: int, points: list[Point]) -> dict[int, Point]:
        """The points under their tracks' numbers, with new numbers for those that fit none."""
        from scipy.optimize import linear_sum_assignment  # only here, as it is slow to import

        std = _bearings_and_bars(points)[1] * [np.cos(np.arctan2(self._radius, point.range)) for point in points]
        apart, turns = self._misses_and_turns(window, points)
        reach = _GATE * self.beam_deg + np.abs(turns)[:, None] + _SIGMAS * np.nan_to_num(std, posinf=0)
        ages = np.array([min(window - track.windows[-1], _PATIENCE + 1) for track in self._tracks])[:, None]
        costs = np.minimum((apart / reach) ** 2, 1) + 0.01 * ages
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        track_of = {int(source): int(number) for number, source in pairs if costs[number, source] < 1}
        fresh = [source for source in range(len(points)) if source not in track_of]
        track_of |= {source: len(self._tracks) + n for n, source in enumerate(fresh)}
        assigned = {number: points[source] for source, number in track_of.items()}

        # Where two that cross have merged into one bearing, it is neither's. Both keep it, with a bar that spans them.
        for number, track in enumerate(self._tracks):
            if (
                number not in assigned
                and track.is_established(window, 1)
                and apart[number].min() < 2 * abs(turns[number])
            ):
                source = int(apart[number].argmin())
                doubt = apart[number, source] + abs(turns[number]) / 2
                shared = points[source]._replace(std_deg=float(np.hypot(std[source], doubt)))
                shared = shared._replace(grade=max(shared.grade, "fair", key=GRADES.index))
                assigned[number] = assigned[track_of[source]] = shared
        return assigned


def is_heard(found: Estimate) -> bool:
    """Whether it has a source, and no finding that makes its count or its angles useless."""
    return bool(np.isfinite(found.theta_deg).any()) and all(one.severity < Severity.GRAVE for one in found.findings)


def apart_deg(some: Array, others: Array) -> Array:
    """(some, others): the angles between bearings, the shorter way round."""
    return np.abs(wrapped(some[:, None] - others, 180))


def _points_of(found: Estimate) -> list[Point]:
    assert found.grade is not None
    std = np.full(len(found.theta_deg), np.nan) if found.std_deg is None else found.std_deg
    ranges = np.full(len(found.theta_deg), np.inf) if found.range is None else found.range
    return [
        Point(float(found.theta_deg[l]), float(std[l]), str(found.grade[l]), l, range=float(ranges[l]))
        for l in np.flatnonzero(np.isfinite(found.theta_deg)).tolist()
    ]


def _bearings_and_bars(points: Iterable[Point]) -> Array:
    return np.transpose([(point.theta_deg, point.std_deg) for point in points])
