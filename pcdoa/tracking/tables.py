"""Windows that have been tracked, gathered into one ``Estimate``."""

from array import array
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from pcdoa.diagnosis.courses import COLUMNS, OWN_AXES, with_track
from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.result import with_fields
from pcdoa.model.checks import Array, InputError
from pcdoa.model.findings import GRADES, READING, Finding, in_order
from pcdoa.model.messages import Message
from pcdoa.tracking.tracks import UNSURE, Point, Sighting

_MOST_ALIKE = 8  # findings of one kind that are kept apart, as for different channels


class TrackTable:
    """Keeps a few numbers of each window, each finding once, and one whole answer for each count of sources.

    That answer is the one nearest to the time ``middle_s``.
    """

    def __init__(self, middle_s: float):
        self._middle_s = middle_s
        self._times = array("d")
        self._values: dict[str, array[float]] = defaultdict(lambda: array("d"))  # each after its window, track and slot
        self._sizes: dict[str, int] = {}  # of the axes that count the subarrays, of which the last may be left out
        self._tracks = 0
        self._tally = Counter[int]()
        self._typical: dict[int, Sighting] = {}
        self._findings: dict[tuple[str, object], Finding] = {}
        self._raised = Counter[tuple[str, object]]()

    def __bool__(self) -> bool:
        """Whether any window has had an answer."""
        return bool(self._typical)

    def add(self, sighting: Sighting) -> None:
        for track, point in sighting.points.items():
            self._add_point(sighting, track, point)
        self._times.append(sighting.time_s)
        if sighting.answer is None:
            return
        count = len(sighting.answer.estimate.theta_deg) if sighting.points else 0
        self._tally[count] += 1
        best = self._typical.setdefault(count, sighting)
        if abs(sighting.time_s - self._middle_s) < abs(best.time_s - self._middle_s):
            self._typical[count] = sighting
        if sighting.points:
            self._add_findings(sighting.answer.estimate.findings)

    def _add_point(self, sighting: Sighting, track: int, point: Point) -> None:
        assert sighting.answer is not None
        found = sighting.answer.estimate
        values = {name: each[point.source] for name in COLUMNS if (each := getattr(found, name)) is not None}
        values |= {"std_deg": point.std_deg, "turn": point.turn, "grade": GRADES.index(point.grade)}
        self._tracks = max(self._tracks, track + 1)
        self._sizes["subarray_bearings_deg"] = len(sighting.answer.measurement.geometry.used)
        for name, each in values.items():
            for slot, value in np.ndenumerate(each):
                if np.isfinite(value) or name == "std_deg":
                    self._values[name].extend((len(self._times), track, *slot, value))

    def _add_findings(self, findings: tuple[Finding, ...]) -> None:
        for finding in findings:
            # Caveats on the reading share a key, and so have only their sentences to tell them apart.
            name = finding.key, (finding.text if finding.key == READING else finding.channels)
            if name in self._findings or sum(key == finding.key for key, _ in self._findings) < _MOST_ALIKE:
                self._findings.setdefault(name, finding)
                self._raised[name] += 1

    def answer(self) -> Answer:
        """With the ``track``, all its sources and the findings of all its windows. The rest is a typical window's."""
        if not self:
            raise InputError("No window holds a signal from all the receivers. Check the recording.")
        heard = sorted(count for count in self._tally if count)
        typical = self._typical[max(heard, key=self._tally.__getitem__, default=0)]
        assert typical.answer is not None
        found = typical.answer.in_full()
        with_a_source = sum(self._tally[count] for count in heard)
        note = f"Of {len(self._times)} windows, {with_a_source} have a source. "
        note += f"The spectrum and the array's errors are those at {typical.time_s:.6g} s."
        found = with_fields(found, notes=(note, *found.notes))
        if heard:
            findings = in_order(
                _counted(one, self._raised[name], with_a_source) for name, one in self._findings.items()
            )
            flags = {one.key: np.True_ for one in findings if one.key != READING}
            found = with_fields(found, findings=findings, warnings=tuple(one.text for one in findings), flags=flags)
        return Answer(typical.answer.measurement, with_track(found, self._table()))

    def _table(self) -> dict[str, Array]:
        table = {name: self._column(name) for name in COLUMNS if name in self._values or name in COLUMNS[:2]}
        for std, theta, turn in zip(table["std_deg"].T, table["theta_deg"].T, self._column("turn").T, strict=True):
            first, *later = np.flatnonzero(np.isfinite(theta))[:2]  # only now is it known how fast it moved at first
            std[first] = np.hypot(std[first], UNSURE * turn[later].sum())
        if "position_m" in table:
            table["position_covariance_m2"] += _doubt_of_motion(table["position_m"])
        ranks = np.nan_to_num(self._column("grade"), nan=len(GRADES)).astype(int)
        return {"time_s": np.array(self._times), **table, "grade": np.array([*GRADES, None])[ranks]}

    def _column(self, name: str) -> Array:
        """(W, L), with any axes of its own. It is NaN where a window has no value."""
        entries = np.array(self._values.get(name, ())).reshape(-1, 3 + OWN_AXES.get(name, 0))
        indices = entries[:, :-1].T.astype(int)
        sizes = np.maximum(indices[2:].max(axis=1, initial=0) + 1, self._sizes.get(name, 0))
        column = np.full((len(self._times), self._tracks, *sizes), np.nan)
        column[tuple(indices)] = entries[:, -1]
        return column


def _doubt_of_motion(places: Array) -> Array:
    """(W, L, d, d): what a step from window to window adds to the covariance of places (W, L, d)."""
    steps = np.diff(places, axis=0, prepend=np.nan, append=np.nan)
    step = UNSURE * np.nan_to_num(np.where(np.isnan(steps[:-1]), steps[1:], steps[:-1]))
    return step[..., None] * step[..., None, :]


def _counted(finding: Finding, windows: int, heard: int) -> Finding:
    """With the number of ``windows`` that raised it, unless all did that ``heard`` a source."""
    if windows >= heard:
        return finding
    return replace(finding, text=Message(finding.text, f" This holds in {windows} of {heard} windows with a source."))
