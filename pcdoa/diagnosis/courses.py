"""A track as a whole: which of its columns are sources, and where each stands in a typical window."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pcdoa.diagnosis.emitters import numbered
from pcdoa.diagnosis.grading import with_finding
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.model.checks import Array
from pcdoa.model.findings import GRADES, Finding

# The fields of an ``Estimate`` that a track has for each window and source, as far as any window gives them.
COLUMNS = (
    "theta_deg",
    "std_deg",
    "elevation_deg",
    "elevation_std_deg",
    "power_db",
    "range",
    "range_std",
    "range_m",
    "range_std_m",
    "emitter",
    "alternatives_deg",
    "alternative_elevations_deg",
    "position_m",
    "position_covariance_m2",
    "latitude_deg",
    "longitude_deg",
    "subarray_bearings_deg",
    "apparent_speed",
    "apparent_speed_std",
    "beacon",
)
# The further axes of those that have several values for a point.
OWN_AXES = {
    "alternatives_deg": 1,
    "alternative_elevations_deg": 1,
    "position_m": 1,
    "position_covariance_m2": 2,
    "subarray_bearings_deg": 1,
}
_RANGES = ("range", "range_std", "range_m", "range_std_m")
_LASTING = 3  # windows that make a source however far apart they lie. Two must follow each other.
# Error bars by which a bearing must lie outside both its neighbours to be a jump. Noise makes one in 120 windows so.
_JUMP = 2
_FEWEST_JUMPS = 2
_JUMPING = 1 / 4  # of a source's windows. One that moves does not turn round so often.
_JUMPS = "A bearing jumps to and fro between windows by more than its error bars, as when sources take turns or merge."

Track = Mapping[str, Array]


class Course(NamedTuple):
    """One ``column`` of a track, which is heard in these ``windows``.

    Half of them or more reach its ``grade``. The ``typical`` one does, and is of those the nearest to the middle.
    """

    column: int
    windows: Array
    grade: str
    typical: int


def courses_of(track: Track) -> tuple[list[Course], list[Course]]:
    """The sources, by ascending bearing; and the stray points, which come and go beside sources that last."""
    heard = np.isfinite(track["theta_deg"])
    courses = [_course(track, column) for column in np.flatnonzero(heard.any(axis=0)).tolist()]
    courses.sort(key=lambda course: track["theta_deg"][course.typical, course.column])
    lasting = [course for course in courses if _lasts(course)]
    return (lasting, [course for course in courses if not _lasts(course)]) if lasting else (courses, [])


def source_numbers(found: Estimate) -> list[int]:
    """What a reader calls each source of an estimate, from 1. With a track, that is its column there."""
    sources = [] if found.track is None else courses_of(found.track)[0]
    return [source.column + 1 for source in sources] or list(range(1, len(found.theta_deg) + 1))


def _course(track: Track, column: int) -> Course:
    windows = np.flatnonzero(np.isfinite(track["theta_deg"][:, column]))
    ranks = np.array([GRADES.index(grade) for grade in track["grade"][windows, column]])
    usual = np.sort(ranks)[len(ranks) // 2]
    alike = windows[ranks == usual]
    return Course(column, windows, GRADES[usual], int(alike[np.abs(alike - len(track["time_s"]) // 2).argmin()]))


def _lasts(course: Course) -> bool:
    return len(course.windows) >= _LASTING or bool((np.diff(course.windows) == 1).any())


def _jumps(track: Track, course: Course) -> bool:
    """Whether a source's bearings scatter in a way that neither their bars nor a motion explain."""
    path = np.unwrap(track["theta_deg"][course.windows, course.column], period=360)
    std = track["std_deg"][course.windows, course.column]
    steps = np.diff(path) / np.maximum(np.hypot(std[1:], std[:-1]), 1e-300)
    there_and_back = (steps[1:] * steps[:-1] < 0) & (np.minimum(np.abs(steps[1:]), np.abs(steps[:-1])) > _JUMP)
    return bool(there_and_back.sum() >= max(_FEWEST_JUMPS, _JUMPING * len(there_and_back)))


def with_track(window: Estimate, track: Track) -> Estimate:
    """The estimate of a typical ``window``, with a ``track`` and with all its sources, each in its own typical window.

    A stray point is not among them. It is at best fair, and so is a source that jumps to and fro.
    """
    sources, strays = courses_of(track)
    jumping = [source for source in sources if _jumps(track, source)]
    grades = track["grade"].copy()
    for course in (*strays, *jumping):
        grades[grades[:, course.column] == "good", course.column] = "fair"
    track = {**track, "grade": grades}
    found = with_fields(window, track=track, series_deg=None)
    if not sources:  # whatever the window was fitted with, it did not count as heard
        return with_fields(found, grade=np.full(len(found.theta_deg), "bad"))
    if jumping:
        found = with_finding(found, Finding.of("unstable", sentence=_JUMPS))
    sources = courses_of(track)[0]
    places = [source.typical for source in sources], [source.column for source in sources]
    each: dict[str, Array | None] = {name: track[name][places] if name in track else None for name in COLUMNS}
    for name in _RANGES:
        if name in track or getattr(window, name) is not None:
            given = track[name][places] if name in track else np.full(len(sources), np.nan)
            each[name] = np.where(np.isnan(given), np.inf, given)
    if window.std_deg is None:
        each["std_deg"] = None
    if "elevation_deg" in track:  # a window without them took its sources as level
        each["elevation_deg"] = np.nan_to_num(track["elevation_deg"][places])
    if "power_db" in track:
        each["power_db"] = track["power_db"][places] - np.nan_to_num(track["power_db"][places], nan=-np.inf).max()
    if "beacon" in track:
        each["beacon"] = track["beacon"][places] == 1
    each["emitter"] = numbered(_share_an_emitter(track, places[1]), each["power_db"])
    each["grade"] = np.array([source.grade for source in sources])
    if not np.array_equal(each["theta_deg"], window.theta_deg):  # type: ignore[arg-type]
        each["gap_std_deg"] = None
    if not _has_just(window, track["theta_deg"][places]):
        each |= dict.fromkeys(("amplitudes", "phase_offsets_deg", "count_evidence"))
        if window.spectrum is not None:
            each["spectrum"] = window.spectrum.max(axis=0, keepdims=True)
    return with_fields(found, **each)


def _share_an_emitter(track: Track, columns: list[int]) -> Array:
    """(L, L): the sources that carry one signal in most of the windows that hear both."""
    if "emitter" not in track:
        return np.zeros((len(columns), len(columns)), bool)
    emitters = track["emitter"][:, columns]
    heard = np.isfinite(emitters).astype(int)
    same = np.array([(emitters == own[:, None]).sum(axis=0) for own in emitters.T])
    return (2 * same > heard.T @ heard) & ~np.eye(len(columns), dtype=bool)


def _has_just(window: Estimate, theta: Array) -> bool:
    """Whether a window has the sources at these bearings (L,) and no other, in the same order."""
    nearest = np.abs(theta[:, None] - window.theta_deg).argmin(axis=1) if len(window.theta_deg) == len(theta) else []
    return np.array_equal(nearest, np.arange(len(theta)))
