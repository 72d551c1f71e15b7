"""How many sources a window holds. Motion spreads one into a close chain, and close ones merge in a short window.

So a window's own count is checked both ways: against its middle, and against the sources that are expected in it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from pcdoa.conditioning.stillness import is_still, moving_sources, rank_of
from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.grading import with_finding
from pcdoa.diagnosis.result import OF_EACH_SOURCE, Estimate, with_fields
from pcdoa.estimators.common.fits import of_sources
from pcdoa.model.checks import Array
from pcdoa.model.errors import FADING, GAIN, SENSOR
from pcdoa.model.findings import Finding, Severity
from pcdoa.model.measurement import Measurement
from pcdoa.model.schedule import Span
from pcdoa.tracking.tracks import Tracker, apart_deg, is_heard
from pcdoa.tracking.windows import Window

_CLOSE = 0.4  # of a subarray's beam: sources within it may be one that moves
_MIDDLE = 1 / 8  # of a window: the part in which a source hardly moves
_OF_THE_COUNT = {"unsupported", "faint", "poor_fit", "missing", "weak"}
_MISFITS = {"varying", "poor_fit", "large_errors"}


@dataclass
class Counter:
    """Answers windows, in their order.

    Attributes
    ----------
    answer
        Fits alike measurements as one batch, for a number of sources or for None.
    given
        The number of sources, if the user has said it.
    tracker
        It must have taken each window before the next is answered.
    still_scene, span
        Gives the estimate of that span of the recording as a whole, if its scene holds still.
    """

    answer: Callable[[Sequence[Measurement], int | None], list[Answer]]
    given: int | None
    tracker: Tracker
    still_scene: Callable[[], Estimate | None]
    span: Span
    _counted: dict[int, Estimate] = field(default_factory=dict)  # the first window with each number of components

    def answers(self, windows: Sequence[Window]) -> Iterator[tuple[Window, Answer | None]]:
        for _, group in groupby(windows, _batch_of):
            alike = list(group)
            measurements = [window.measurement for window in alike if window.measurement]
            if not measurements:
                yield from ((window, None) for window in alike)
                continue
            for window, first in zip(alike, self._first_answers(measurements), strict=True):
                counted = not self.given and len(first.estimate.theta_deg)
                yield window, self._checked(window, first) if counted else first

    def _first_answers(self, measurements: list[Measurement]) -> list[Answer]:
        """Most of a count's work is to rule out one source more. Windows like a counted one are spared that."""
        if self.given or measurements[0].bins is not None:
            return self.answer(measurements, self.given)
        ranks = np.array([rank_of(measurement.X) for measurement in measurements])
        answers: dict[int, Answer] = {}

        def fit(indices: Sequence[int], count: int | None) -> dict[int, Answer]:
            if not indices:
                return {}
            return dict(zip(indices, self.answer([measurements[n] for n in indices], count), strict=True))

        for rank in np.unique(ranks[ranks > 0]).tolist():
            indices = np.flatnonzero(ranks == rank).tolist()
            if rank not in self._counted:
                first = indices.pop(0)
                answers |= fit([first], None)
                self._counted[rank] = answers[first].estimate
            counted = self._counted[rank]
            if len(counted.theta_deg) == rank:
                answers |= {n: one for n, one in fit(indices, rank).items() if _is_as_sound(one.estimate, counted)}
        answers |= fit([n for n in range(len(measurements)) if n not in answers], None)
        return [answers[n] for n in range(len(measurements))]

    def _checked(self, window: Window, first: Answer) -> Answer:
        theta = first.estimate.theta_deg
        reach = _CLOSE * self.tracker.beam_deg
        still = self._still_scene_around(window)
        expected = self.tracker.expected(window.number) if still is None else still.theta_deg[still.grade != "bad"]
        count = len(theta)
        may_be_smeared = "talkers" not in first.estimate.flags  # their votes tell one who moves from two
        if may_be_smeared and (count > max(len(expected), 1) or (still is None and count > 1)):
            count = self._without_motion(window, theta, reach)
        if len(expected) > count and (apart_deg(expected, theta).min(axis=1) < reach).all():
            most = min(len(expected), first.measurement.X.shape[1] - 1)
            (more,) = [first] if most == len(theta) else self.answer([first.measurement], most)
            if is_heard(more.estimate):
                return more
            if still is not None:
                return _shared(first, expected)
        return first if count == len(theta) else self.answer([first.measurement], count)[0]

    def _still_scene_around(self, window: Window) -> Estimate | None:
        """The estimate of the whole span, if the window lies in it, its scene holds still and its model fits."""
        if window.span[0] < self.span[0] or window.span[1] > self.span[1]:
            return None
        still = self.still_scene()
        if still is None or not is_heard(still) or _MISFITS & set(still.flags):
            return None
        return still

    def _without_motion(self, window: Window, theta: Array, reach: float) -> int:
        """The count, with a chain of close bearings as one source unless more move or the middle shows more."""
        chains = max(int((np.diff(theta, append=theta[0] + 360) > reach).sum()), 1)
        if chains == len(theta) or window.measurement is None or is_still(window.measurement.X):
            return len(theta)
        if window.measurement.bins is None and (moving := moving_sources(window.measurement.X)):
            return min(len(theta), max(moving, chains))
        if (middle := window.middle(_MIDDLE)) is None:
            return len(theta)
        return min(len(theta), max(len(self.answer([middle], None)[0].estimate.theta_deg), chains))


def _is_as_sound(found: Estimate, counted: Estimate) -> bool:
    """Whether a fit shows no sign of a source more or fewer: a doubt, or errors of the array that the count lacked."""
    doubts = {finding.key for finding in found.findings if finding.severity > Severity.HARMLESS}
    if doubts - {finding.key for finding in counted.findings} or doubts & _OF_THE_COUNT:
        return False
    spreads = (
        (found.errors.get(kind.name, 0), counted.errors.get(kind.name, 0), kind) for kind in (SENSOR, GAIN, FADING)
    )
    return all(spread <= 2 * usual + kind.typical for spread, usual, kind in spreads)


def _batch_of(window: Window) -> object:
    """Windows can be fitted together while this is the same."""
    if (one := window.measurement) is None or one.bins is not None:
        return window.number
    return one.X.shape, one.snapshots, one.geometry.used.tobytes(), one.geometry.sensors.tobytes(), one.turn_deg


def _shared(answer: Answer, expected: Array) -> Answer:
    """With each of the ``expected`` sources at the nearest bearing that was found, and a bar that reaches it."""
    found = answer.estimate
    apart = apart_deg(expected, found.theta_deg)
    nearest = np.sort(apart.argmin(axis=1))
    misses = np.array([apart[apart.argmin(axis=1) == source, source].max() for source in nearest])
    each = {name: values[nearest] for name in OF_EACH_SOURCE if (values := getattr(found, name)) is not None}
    shared = with_fields(
        found,
        **each,
        std_deg=None if found.std_deg is None else np.hypot(found.std_deg[nearest], misses),
        gap_std_deg=None,
    )
    fit = answer.fit and of_sources(answer.fit, nearest[None])
    return Answer(answer.measurement, with_finding(shared, Finding.of("unresolved")), fit=fit)
