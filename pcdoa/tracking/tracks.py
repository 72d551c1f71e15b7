"""Follows sources from window to window.

Each track predicts its next bearing from a line through its last few, and the bearings that were found are assigned to
the tracks at the least total distance (Kuhn, "The Hungarian method for the assignment problem", 1955).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pcdoa.api import estimate_measurement
from pcdoa.diagnosis.result import Estimate
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array, InputError
from pcdoa.model.measurement import Measurement

_RECENT, _PATIENCE = 5, 3  # windows that predict, and that a track may go unheard before its speed is forgotten
_GATE, _SIGMAS = 0.35, 5  # of a subarray's beam, and standard deviations: how far a bearing may miss its prediction
_CLOSE = 0.4  # of that beam: sources within it may be one that moves
_UNSURE = 0.05  # of a window's turn: how far the middle of its signal may lie from its own
_GLIMPSE = 8  # times shorter than a window

# Maps a window's number, and the share of it about its middle, to a measurement. Silence raises an ``InputError``.
Windows = Callable[[int, float], Measurement]


class Point(NamedTuple):
    window: int
    theta_deg: float
    std_deg: float
    elevation_deg: float


@dataclass
class Track:
    points: list[Point] = field(default_factory=list)

    def line(self, window: int) -> tuple[float, float]:
        """The bearing in a window, and its turn in each."""
        at, theta, std, _ = np.transpose(self.points[-_RECENT:])
        if len(at) < 2 or window - at[-1] > _PATIENCE:
            return theta[-1], 0.0
        weights = 1 / np.maximum(np.nan_to_num(std, nan=1, posinf=90), np.nanmin([*std, 1]) * 3 + 1e-9)
        turn, bearing = np.polyfit(at - window, np.unwrap(theta, period=360), 1, w=weights)
        return bearing, turn


def tracked(windows: Windows, times_s: Array, count: int | None, method: str, order: Iterable[int]) -> Estimate:
    """The estimate of a typical window, with the ``track``. ``order`` runs through the windows' numbers."""
    tracks: list[Track] = []
    typical, failure = dict[int, tuple[int, Estimate]](), None
    tally = np.zeros(len(times_s), int)
    for n in order:
        try:
            measured = replace(windows(n, 1), moving=True)
        except InputError as error:
            failure = error
            continue
        found = _in_one(windows, n, measured, count, method, tracks)
        tally[n] = _assign(tracks, n, found, measured.geometry.beam_deg()) if _is_heard(found) else 0
        if tally[n] not in typical or abs(2 * n - len(tally)) < abs(2 * typical[tally[n]][0] - len(tally)):
            typical[tally[n]] = n, found
    if not typical:
        raise failure or InputError("There is no window.")
    n, found = typical[int(np.bincount(tally[tally > 0]).argmax()) if tally.any() else 0]
    note = f"The angles are those at {times_s[n]:.6g} s. Of {len(tally)} windows, {(tally > 0).sum()} have a source."
    return replace(found, track=_table(tracks, times_s), notes=(note, *found.notes), series_deg=None)


def _is_heard(found: Estimate) -> bool:
    return bool(np.isfinite(found.theta_deg).any()) and found.verdict.level != "bad"


def _in_one(
    windows: Windows, n: int, measured: Measurement, count: int | None, method: str, tracks: list[Track]
) -> Estimate:
    """Motion spreads one source into a close chain, and two that cross merge. So a count is checked both ways."""
    found = estimate_measurement(measured, count, method)
    if count or not len(found.theta_deg):
        return found
    beam, L = measured.geometry.beam_deg(), len(found.theta_deg)
    if L > 1 and (_apart(found.theta_deg, found.theta_deg) + np.eye(L) * 360).min() < _CLOSE * beam:
        try:
            glimpse = estimate_measurement(replace(windows(n, 1 / _GLIMPSE), moving=True), None, method)
        except InputError:
            glimpse = found
        L = min(L, max(len(glimpse.theta_deg), _chains(found.theta_deg, _CLOSE * beam)))
    expected = np.array(
        [one.line(n)[0] for one in tracks if len(one.points) > 2 and n - one.points[-1].window <= _PATIENCE]
    )
    if len(expected) > L and (_apart(expected, found.theta_deg).min(axis=1) < _CLOSE * beam).all():
        more = estimate_measurement(measured, min(len(expected), measured.X.shape[1] - 1), method)
        if _is_heard(more):
            return more
    return found if len(found.theta_deg) == L else estimate_measurement(measured, L, method)


def _apart(some: Array, others: Array) -> Array:
    return np.abs(wrapped(some[:, None] - others, 180))


def _chains(theta: Array, reach: float) -> int:
    return max(int((np.diff(theta, append=theta[0] + 360) > reach).sum()), 1)


def _assign(tracks: list[Track], n: int, found: Estimate, beam: float) -> int:
    from scipy.optimize import linear_sum_assignment  # only here, as it is slow to import

    unknown = np.full(len(found.theta_deg), np.nan)
    columns = (unknown if one is None else one for one in (found.theta_deg, found.std_deg, found.elevation_deg))
    points = [Point(n, *values) for values in zip(*columns, strict=True) if np.isfinite(values[0])]
    _, theta, std, _ = np.transpose(points)
    bearings, turns = np.reshape([one.line(n) for one in tracks], (-1, 2)).T
    reach = _GATE * beam + np.abs(turns)[:, None] + _SIGMAS * np.nan_to_num(std, posinf=0)
    ages = np.array([min(n - one.points[-1].window, _PATIENCE + 1) for one in tracks])[:, None]
    costs = np.minimum((_apart(bearings, theta) / reach) ** 2, 1) + 0.01 * ages
    pairs = {l: k for k, l in zip(*linear_sum_assignment(costs), strict=True) if costs[k, l] < 1}
    for l, point in enumerate(points):
        if l in pairs:
            tracks[pairs[l]].points.append(point)
        else:
            tracks.append(Track([point]))
    # Where two have merged into one bearing, it is neither's, and both keep it with a bar that spans them.
    for k, one in enumerate(tracks):
        if (
            len(one.points) > 2
            and one.points[-1].window == n - 1
            and (off := _apart(bearings[[k]], theta)[0]).min() < 2 * abs(turns[k])
        ):
            l = int(off.argmin())
            shared = points[l]._replace(std_deg=float(np.hypot(std[l], off[l] + abs(turns[k]) / 2)))
            tracks[pairs.get(l, -1)].points[-1] = shared
            one.points.append(shared)
    return len(points)


def _table(tracks: list[Track], times_s: Array) -> dict[str, Array]:
    values = np.full((3, len(times_s), len(tracks)), np.nan)
    for k, track in enumerate(tracks):
        at, theta, std, elevation = np.transpose(track.points)
        turns = np.gradient(np.unwrap(theta, period=360), at) if len(at) > 1 else 0
        values[:, at.astype(int), k] = theta, np.hypot(std, _UNSURE * turns), elevation
    table = {"time_s": times_s, "theta_deg": values[0], "std_deg": values[1]}
    return table | ({"elevation_deg": values[2]} if np.isfinite(values[2]).any() else {})
