"""Turns coordinates in two or three dimensions into positions along a line and offsets across it."""

from dataclasses import replace

import numpy as np

from pcdoa.io.steps.metadata import Metadata
from pcdoa.io.steps.values import Caveat, Remarks
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

SAME_PLACE = 0.04  # wavelengths: room for positions that were rounded when saved
_MOST_POINTS = 300_000
_ALIGNED = np.cos(np.radians(5))


def on_a_line(meta: Metadata, shape: tuple[int, ...]) -> tuple[Metadata, Remarks]:
    """``shape`` is that of the samples, beside each of which there may be a position."""
    remarks, direction = Remarks(), None
    for name in ("eta", "positions"):
        if (points := _points(getattr(meta, name), shape)) is not None:
            direction = _direction(points) if direction is None else direction
            along, across, remarks = _projected(points, direction)
            sideways = {"lateral": across} if name == ("positions" if meta.eta is None else "eta") else {}
            meta = replace(meta, **{name: along}, **sideways)  # type: ignore[arg-type]
    if (points := _points(meta.xi, ())) is not None:
        direction = _principal(points - points.mean(axis=0)) if direction is None else direction
        along, across, remarks = _projected(points, direction)
        meta = replace(meta, xi=along, across=across if meta.across is None else meta.across)
    return meta, remarks


def not_a_line() -> InputError:
    return InputError(
        "The sensors do not lie on a line: they form a circle, an arc or a plane. The methods here need straight "
        "subarrays that point one way. Save the sensors of one line."
    )


def _points(given: Array | None, shape: tuple[int, ...]) -> Array | None:
    """As (N, 3), or None where the values are no coordinates."""
    if given is None or given.ndim < 2 or not {2, 3} & {given.shape[0], given.shape[-1]}:
        return None
    if set(given.shape) <= set(shape) and (given.ndim > 2 or _repeats(given) or _repeats(given.T)):
        return None
    either = given.ndim == 2 and len(given) <= 3 and (given.shape[1] in shape or len(given) not in shape)
    rows = given.shape[-1] > 3 or (either and (np.ptp(given, axis=1) > 0).sum() == 1)
    points = np.moveaxis(given, 0, -1) if rows else given
    points = checks.positions(points.reshape(-1, points.shape[-1]), "A coordinate")
    if len(points) > _MOST_POINTS:
        raise InputError(f"There are {len(points):,} positions, and the limit is {_MOST_POINTS:,}. Use a part.")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _repeats(places: Array) -> bool:
    """Whether the columns are like subarrays, each with its sensors' positions."""
    patterns = places - places[0]
    return bool(np.ptp(patterns, axis=1).max() < SAME_PLACE < np.ptp(patterns[:, 0]))


def _principal(vectors: Array) -> Array:
    direction = np.linalg.eigh(vectors.T @ vectors)[1][:, -1]
    return direction * np.sign(direction[(np.abs(direction) - 1e-6 * np.arange(3)).argmax()])


def _off(vectors: Array, direction: Array) -> float:
    return float(np.sqrt((np.cross(vectors, direction) ** 2).sum(axis=1).mean()))


def _direction(points: Array) -> Array:
    """That of the line through all the sensors. Where subarrays stand off it, that in which they point."""
    from scipy.spatial import KDTree  # only here, as it is slow to import

    points = np.unique(points, axis=0)
    if len(points) < 2:
        raise InputError("All the sensors share one position. Check the coordinates and their unit.")
    steps = points[KDTree(points).query(points, 2)[1][:, 1]] - points
    centred = points - points.mean(axis=0)
    local, overall = _principal(steps), _principal(centred)
    scatter = _off(steps, local)
    if scatter > min(2 * SAME_PLACE, 0.2 * np.linalg.norm(steps, axis=1).mean()):
        raise not_a_line()
    return overall if _off(centred, overall) <= 2 * scatter + 1e-9 else local


def _projected(points: Array, direction: Array) -> tuple[Array, Array, Remarks]:
    level = np.cross([0, 0, 1], direction) if abs(direction[2]) < _ALIGNED else np.cross(direction, [0, 1, 0])
    broadside = _principal(level[None])
    along, across, heights = (points @ axis for axis in (direction, broadside, np.cross(direction, broadside)))
    remarks: Remarks = ()
    if (np.ptp(points, axis=0) > 0).sum() > 1:
        ahead, side = (", ".join(f"{value:.3g}" for value in one.round(3) + 0.0) for one in (direction, broadside))
        remarks += (f"The coordinates lie along ({ahead}), towards which angles are positive. Broadside is ({side}).",)
    if along[-1] < along[0] and np.abs(direction).max() < _ALIGNED:
        text = "That direction is from the last sensor to the first. For the other, --sign minus mirrors the angles."
        remarks += (Caveat(text),)
    if np.ptp(heights) > 5 * SAME_PLACE:
        text = (
            f"The sensors' heights differ by {np.ptp(heights):.2g} λ, which is harmless only if the sources are level."
        )
        remarks += (Caveat(text),)
    return along, across, remarks
