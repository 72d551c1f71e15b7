"""Turns the forms in which a caller may give an array, ``eta``, ``xi`` and ``across``, into the one ``Geometry``."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks, shapes
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import Geometry

_ROUNDING = 1e-4  # wavelengths


def geometry_of(
    eta: Any,
    xi: ArrayLike | None = None,
    across: ArrayLike | None = None,
    size: tuple[int, int] | None = None,
    trials: int | None = None,
) -> Geometry:
    """``size`` is the data's M̄ and K, and the positions may have an axis of ``trials``.

    Subarrays that are all straight and parallel are turned onto the x axis, so that angles count from broadside.
    """
    sensors = sensor_points(eta, size)
    used = np.isfinite(sensors[..., 0])
    K = size[1] if size else len(sensors) if len(sensors) > 1 else None
    centres, surveyed = _centres(xi, across, K, trials, bool(np.nan_to_num(sensors[..., 1:]).any()))
    sensors, centres = _shared(sensors, used, centres)
    geometry = Geometry(
        np.nan_to_num(sensors), used[:1] if used.all() and len(sensors) == 1 else used, centres, surveyed
    )
    return _onto_the_axis(geometry)


def sensor_points(eta: Any, size: tuple[int, int] | None = None) -> Array:
    """(K or 1, M̄, 3), with NaN where a smaller subarray has no sensor."""
    if _is_ragged(eta):
        each = [sensor_points(one)[0] for one in eta]
        eta = [np.pad(one, ((0, max(map(len, each)) - len(one)), (0, 0)), constant_values=np.nan) for one in each]
    given = _with_gaps(eta)
    if given.squeeze().ndim < 2:
        given = given.reshape(1, -1, 1)
    elif given.ndim == 2:
        each_own = size == given.shape[::-1] and not (given.shape[1] <= 3 and len(given) == size[0])
        given = given[..., None] if each_own else given[None]
    if given.ndim != 3 or given.shape[-1] > 3:
        raise InputError(
            f"eta has shape {np.shape(eta)}. Give one number for each sensor, or a row of 2 or 3 coordinates."
        )
    if size and given.shape[1] != size[0]:
        hint = "Transpose X." if given.shape[1] == size[1] else "Give one position for each row of X."
        raise InputError(f"eta has {given.shape[1]} positions, but X has {size[0]} sensors in a subarray. {hint}")
    if size and len(given) not in (1, size[1]):
        raise InputError(f"eta describes {len(given)} subarrays, but X has {size[1]}. Give one for all, or each.")
    return np.concatenate([given, 0 * given[..., :1].repeat(3 - given.shape[-1], axis=-1)], axis=-1)


def check_sensors(geometry: Geometry) -> None:
    """Refuse an array that no search can take."""
    for points, used in zip(geometry.points[: len(geometry.sensors)], geometry.mask, strict=False):
        apart = np.linalg.norm(points[used, None] - points[used], axis=-1) + np.eye(used.sum())
        if apart.min() < 1e-6:
            first, second = np.flatnonzero(used)[np.argwhere(apart < 1e-6)[0]] + 1
            raise InputError(
                f"Two sensors in eta share a position: {first} and {second} of a subarray, counting from 1. "
                "Check the positions and their unit."
            )
    if geometry.length > checks.MAX_SUBARRAY_LENGTH:
        raise InputError(
            f"A subarray would be {geometry.length:g} wavelengths long, and the limit is "
            f"{checks.MAX_SUBARRAY_LENGTH:g}. Check the unit of eta or of the spacing."
        )


def arguments_of(geometry: Geometry) -> dict[str, Array | None]:
    """The ``eta``, ``xi`` and ``across`` that give the sensors in use again, in their plainest form."""
    points, places = geometry.points, geometry.places
    if not geometry.alike:
        eta = np.where(geometry.mask[..., None], points, np.nan)
    else:
        eta = points[0].copy() if points[..., 1:].any() else geometry.eta
    if places is None or geometry.surveyed == 1:
        return {"eta": eta, "xi": geometry.xi, "across": geometry.across}
    return {"eta": eta, "xi": places[..., : geometry.surveyed], "across": None}


def side_by_side(X: Any, eta: Any) -> Any:
    """A list with each subarray's samples (..., its sensors) as one array (..., M̄, K). Any other ``X`` stays."""
    if not (isinstance(X, list | tuple) and isinstance(eta, list | tuple) and len(X) == len(eta) and X):
        return X
    try:
        parts, places = [np.asarray(one) for one in X], [np.asarray(one) for one in eta]
    except ValueError:
        return X
    if not (_is_ragged(eta) or places[0].ndim == 2 or places[0].size > 3) or not all(one.ndim for one in parts):
        return X
    for k, (part, place) in enumerate(zip(parts, places, strict=True)):
        if part.shape[-1] != np.shape(np.atleast_1d(place))[0] or part.shape[:-1] != parts[0].shape[:-1]:
            raise InputError(
                f"X[{k}] has shape {part.shape}, and eta[{k}] has {len(np.atleast_1d(place))} sensors. Each subarray's "
                "samples must be (sensors,) or (snapshots, sensors), with the same snapshots."
            )
    M = max(part.shape[-1] for part in parts)
    return np.stack([np.pad(one, [(0, 0)] * (one.ndim - 1) + [(0, M - one.shape[-1])]) for one in parts], axis=-1)


def _is_ragged(eta: Any) -> bool:
    try:
        return isinstance(eta, list | tuple) and all(map(np.ndim, eta)) and len(set(map(np.shape, eta))) > 1
    except ValueError:
        return False


def _with_gaps(eta: Any) -> Array:
    """Checked positions, among which a whole row of NaN in one subarray stands for no sensor."""
    try:
        given = np.asarray(eta)
    except (TypeError, ValueError):
        return checks.positions(eta, "eta")
    if given.ndim != 3 or given.dtype.kind != "f" or (absent := np.isnan(given).all(axis=-1)).all(axis=-1).any():
        return checks.positions(given, "eta")
    return np.where(absent[..., None], np.nan, checks.positions(np.where(absent[..., None], 0, given), "eta"))


def _centres(
    xi: ArrayLike | None, across: ArrayLike | None, K: int | None, trials: int | None, shaped: bool
) -> tuple[Array | None, int]:
    """(..., K, 3), and how many coordinates were given. Beside ``shaped`` subarrays, one row is one place."""
    if xi is None:
        if across is not None:
            raise InputError("Positions across the axis need those along it too. Give xi, or leave across out.")
        return None, 1
    given = checks.positions(xi, "xi")
    if K is None:
        K = len(given) if given.ndim == 2 and (given.squeeze().ndim == 2 or shaped) else given.size
    rows = [(*lead, K, n) for lead in ((), (trials,)) for n in (2, 3)]
    if given.shape == (trials, K) or given.shape not in rows:
        along, off = (
            0.0 if one is None else _one_each(one, name, K, trials) for name, one in (("xi", xi), ("across", across))
        )
        return np.stack(np.broadcast_arrays(along, off, 0.0), axis=-1), 1
    if across is not None:
        raise InputError("xi has coordinates, which hold the positions across the axis too. Leave across out.")
    return np.pad(given, [(0, 0)] * (given.ndim - 1) + [(0, 3 - given.shape[-1])]), given.shape[-1]


def _one_each(given: ArrayLike, name: str, K: int, trials: int | None) -> Array:
    offsets = checks.positions(given, name)
    if offsets.shape == (trials, K):
        return offsets
    if np.atleast_1d(offsets.squeeze()).shape != (K,):
        raise InputError(f"{name} has shape {offsets.shape}, but X has {K} subarrays. Give one position for each.")
    return offsets.reshape(K)


def _shared(sensors: Array, used: Array, centres: Array | None) -> tuple[Array, Array | None]:
    """One pattern for subarrays that are shifted copies of the largest, or of a part of it."""
    pattern = sensors[used.sum(axis=1).argmax()]
    if len(sensors) == 1 or np.isnan(pattern).any():
        return sensors, centres
    shifts = np.nanmean(sensors - pattern, axis=1)
    if np.nanmax(np.abs(sensors - pattern - shifts[:, None])) > _ROUNDING:
        return sensors, centres
    return pattern[None], None if centres is None else centres + shifts


def _onto_the_axis(geometry: Geometry) -> Geometry:
    offsets = geometry.offsets[geometry.mask]
    if not offsets[:, 1:].any():
        return geometry
    frame = shapes.frame_of(shapes.principal(offsets))
    if not shapes.thin(offsets, frame[1:]):
        return geometry

    def turned(points: Array) -> Array:
        """Less the rounding that would make a line look bent."""
        points = points @ frame.T
        level = np.ptp(points, axis=-2, keepdims=True) < _ROUNDING * np.arange(3).astype(bool)
        return np.where(level, points.mean(axis=-2, keepdims=True).round(9), points)

    centres = None if geometry.centres is None else turned(geometry.centres)
    upright = centres is not None and np.ptp(centres[..., 2]) > 0
    surveyed = geometry.surveyed if frame[0, 0] > shapes.ALIGNED else max(geometry.surveyed, 2 + upright)
    return Geometry(turned(geometry.sensors), geometry.used, centres, surveyed)
