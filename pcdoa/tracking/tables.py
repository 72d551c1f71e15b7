"""Windows that have been tracked, gathered into one ``Estimate``."""

from array import array
from collections import Counter

import numpy as np

from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.result import with_fields
from pcdoa.model.checks import Array, InputError
from pcdoa.tracking.tracks import UNSURE, Sighting


class TrackTable:
    """Keeps a few numbers of each window, and one whole answer for each count of sources.

    That answer is the one nearest to the time ``middle_s``.
    """

    def __init__(self, middle_s: float):
        self._middle_s = middle_s
        self._times = array("d")
        self._points = array("d")  # of each: its row, its track and its fields
        self._tally = Counter[int]()
        self._typical: dict[int, Sighting] = {}

    def __bool__(self) -> bool:
        """Whether any window has had an answer."""
        return bool(self._typical)

    def add(self, sighting: Sighting) -> None:
        for track, point in sighting.points.items():
            self._points.extend((len(self._times), track, *point))
        self._times.append(sighting.time_s)
        if sighting.answer is None:
            return
        count = len(sighting.answer.estimate.theta_deg) if sighting.points else 0
        self._tally[count] += 1
        best = self._typical.setdefault(count, sighting)
        if abs(sighting.time_s - self._middle_s) < abs(best.time_s - self._middle_s):
            self._typical[count] = sighting

    def answer(self) -> Answer:
        """That of a typical window, with the ``track``."""
        if not self:
            raise InputError("No window holds a signal from all the receivers. Check the recording.")
        heard = sorted(count for count in self._tally if count)
        typical = self._typical[max(heard, key=self._tally.__getitem__, default=0)]
        assert typical.answer is not None
        found = typical.answer.in_full()
        with_a_source = sum(self._tally[count] for count in heard)
        note = f"The angles are those at {typical.time_s:.6g} s. "
        note += f"Of {len(self._times)} windows, {with_a_source} have a source."
        found = with_fields(found, track=self._table(), notes=(note, *found.notes), series_deg=None)
        return Answer(typical.answer.measurement, found)

    def _table(self) -> dict[str, Array]:
        rows, tracks, theta, std, elevation, turn = np.array(self._points).reshape(-1, 6).T
        for track in np.unique(tracks):  # only now is it known how fast each source moved at first
            first, *later = np.flatnonzero(tracks == track)[:2]
            std[first] = np.hypot(std[first], UNSURE * turn[later].sum())
        values = np.full((3, len(self._times), int(tracks.max(initial=-1)) + 1), np.nan)
        values[:, rows.astype(int), tracks.astype(int)] = theta, std, elevation
        table = {"time_s": np.array(self._times), "theta_deg": values[0], "std_deg": values[1]}
        return table | ({"elevation_deg": values[2]} if np.isfinite(elevation).any() else {})
