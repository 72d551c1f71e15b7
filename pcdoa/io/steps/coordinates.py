"""Tells coordinates from plain positions, and finds the line on which they lie, if there is one."""

from dataclasses import replace

import numpy as np

from pcdoa.io.names import Rank
from pcdoa.io.steps.metadata import Metadata
from pcdoa.model import checks, shapes
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Remarks, Remedy
from pcdoa.model.shapes import SAME_PLACE

_MOST_POINTS = 300_000


def with_points(meta: Metadata, shape: tuple[int, ...]) -> Metadata:
    """``shape`` is that of the samples, beside each of which there may be a position."""
    points, groups = {}, meta.groups
    for role in ("eta", "positions", "xi"):
        given, told = getattr(meta, role), role in meta.used and meta.used[role].rank is Rank.TOLD
        if (found := given if told else _points(given, shape, role)) is not None:
            points[role] = found
            if role == "eta" and given.ndim == 3 and given.shape[-1] <= 3:
                groups = np.repeat(np.arange(len(given)), given.shape[1])
    if not points:
        return meta
    meta = replace(meta, points=points, groups=groups)
    full = {role: meta.placed(role, one[:, 0]) for role, one in points.items()}
    direction = _direction(full[meta.role]) if meta.role in full else _direction_of_centres(meta, full)
    frame = np.eye(3) if direction is None else shapes.frame_of(direction)
    return replace(meta, frame=frame, **{role: np.nan_to_num(one @ frame[0]) for role, one in full.items()})


def frame_remarks(points: Array, frame: Array) -> Remarks:
    """How the angles of straight subarrays relate to coordinates (N, 3) that were given."""
    ahead, side = (", ".join(f"{value:.3g}" for value in one.round(3) + 0.0) for one in frame[:2])
    said = f"The coordinates lie along ({ahead}), towards which angles are positive. Broadside is ({side})."
    backwards = (points[-1] - points[0]) @ frame[0] < 0 and np.abs(frame[0]).max() < shapes.ALIGNED
    caveat = Caveat(
        "That direction is from the last sensor to the first. For the other, ",
        Remedy("sign", "minus"),
        " mirrors the angles.",
    )
    return (said,) * bool((np.ptp(points, axis=0) > 0).sum() > 1) + (caveat,) * bool(backwards)


def _points(given: Array | None, shape: tuple[int, ...], role: str) -> Array | None:
    """As (N, 2 or 3), or None where the values are no coordinates."""
    if given is None or given.ndim < 2 or not {2, 3} & {given.shape[0], given.shape[-1]}:
        return None
    if role != "xi" and given.ndim == 2 and set(given.shape) <= set(shape) and (_repeats(given) or _repeats(given.T)):
        return None
    if given.ndim > 2 and sorted(given.shape) == sorted(size for size in shape if size > 1):
        return None
    either = given.ndim == 2 and len(given) <= 3 and (given.shape[1] in shape or len(given) not in shape)
    varying = np.ptp(given, axis=1) > 0
    rows = given.shape[-1] > 3 or (either and varying.sum() == 1 and (given.shape != (2, 2) or varying[0]))
    points = np.moveaxis(given, 0, -1) if rows else given
    points = points.reshape(-1, points.shape[-1])
    checks.positions(np.nan_to_num(points), "A coordinate")
    if len(points) > _MOST_POINTS:
        raise InputError(f"There are {len(points):,} positions, and the limit is {_MOST_POINTS:,}. Use a part.")
    return points


def _repeats(places: Array) -> bool:
    """Whether the columns are like subarrays, each with its sensors' positions."""
    patterns = places - places[0]
    return bool(np.ptp(patterns, axis=1).max() < SAME_PLACE < np.ptp(patterns[:, 0]))


def _off(vectors: Array, direction: Array) -> float:
    return float(np.sqrt((np.cross(vectors, direction) ** 2).sum(axis=1).mean()))


def _direction(points: Array) -> Array | None:
    """That of the line through all the sensors. Where subarrays stand off it, that in which they point."""
    from scipy.spatial import KDTree  # only here, as it is slow to import

    points = np.unique(points[np.isfinite(points[:, 0])], axis=0)
    if len(points) < 2:
        raise InputError("All the sensors share one position. Check the coordinates and their unit.")
    steps = points[KDTree(points).query(points, 2)[1][:, 1]] - points
    centred = points - points.mean(axis=0)
    local, overall = shapes.principal(steps), shapes.principal(centred)
    scatter = _off(steps, local)
    if scatter > min(2 * SAME_PLACE, 0.2 * np.linalg.norm(steps, axis=1).mean()):
        return None
    return overall if _off(centred, overall) <= 2 * scatter + 1e-9 else local


def _direction_of_centres(meta: Metadata, points: dict[str, Array]) -> Array | None:
    """Plain positions lie along x, unless the centres mark a level line on which the subarrays fit end to end."""
    centres = points.get("xi", points.get("positions"))
    assert centres is not None
    centred, length = centres - centres.mean(axis=0), np.ptp(meta.stated) if meta.stated is not None else 1
    frame = shapes.frame_of(shapes.principal(centred))
    fits = np.diff(np.sort(centres @ frame[0])).min(initial=np.inf) > length
    return frame[0] if fits and shapes.thin(centred, frame[1:]) and abs(frame[0, 2]) < 1 - shapes.ALIGNED else None
