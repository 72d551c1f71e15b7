"""The checked form of the data that every estimate starts from."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import Spreads, checked_spreads
from pcdoa.model.geometry import Geometry

_SILENT = 1e-6  # of the median peak magnitude: 120 dB down


@dataclass(frozen=True)
class Measurement:
    """Finite data without silent sensors or subarrays. Build it with ``measure``.

    ``X`` is (T, M̄, K), after a leading axis where it holds many trials. It has the sensors that the
    ``geometry`` uses, of which the first stands at zero. ``warnings`` says what was left out.
    """

    X: Array
    geometry: Geometry
    spreads: Spreads
    near: bool | None
    warnings: tuple[str, ...]


def measure(
    X: ArrayLike,
    eta: ArrayLike,
    *,
    xi: ArrayLike | None = None,
    across: ArrayLike | None = None,
    near: bool | None = None,
    many: bool = False,
    **stated: Any,
) -> Measurement:
    """Check one measurement, or with ``many`` a stack of trials. ``stated`` holds the errors' spreads."""
    data = _samples(X, many)
    M, K = data.shape[-2:]
    sensors = _sensor_positions(eta, M, K)
    if across is not None and xi is None:
        raise InputError("Positions across the axis need those along it too. Give xi, or leave across out.")
    places = [
        None if given is None else _subarray_positions(given, name, K, len(data) if many else None)
        for name, given in (("xi", xi), ("across", across))
    ]
    spreads = checked_spreads(K, stated)

    heard = np.asarray(data.any(axis=(-2, -1)))
    if not (heard.all() if many else heard.any()):
        where = f" in a snapshot of trial {heard.all(axis=1).argmin()}" if many else ""
        raise InputError(f"There is no signal: every sample{where} is zero. Check the recording.")
    peak = np.abs(data).max(axis=0) if many else np.abs(data)
    snapshots, warnings = _live(peak.max(axis=(1, 2)), "Snapshot")
    rows, row_warnings = _live(peak.max(axis=(0, 2)), "Sensor")
    columns, column_warnings = _live(peak.max(axis=(0, 1)), "Subarray")
    if rows.sum() < 2:
        raise InputError("Only one sensor has a signal, and a direction needs two. Check the recording.")
    warnings += row_warnings + column_warnings
    if warnings:
        data = data[..., snapshots, :, :][..., rows, :][..., columns]
    geometry = replace(Geometry.line(sensors, *places), used=np.outer(columns, rows)).from_first()
    spreads |= {name: tuple(compress(each, columns)) for name, each in spreads.items() if isinstance(each, tuple)}
    near = None if near is None else checks.truth(near, "near")
    return Measurement(data, geometry, spreads, near, warnings)


def _samples(X: ArrayLike, many: bool) -> Array:
    try:
        data = np.asarray(X)
    except (TypeError, ValueError):
        raise InputError("X must be a rectangular array of complex samples.") from None
    if data.ndim - many not in (2, 3) or data.size == 0:
        lead = "trials, " if many else ""
        raise InputError(
            f"X has shape {data.shape}. It must be ({lead}sensors, subarrays) or ({lead}snapshots, sensors, subarrays)."
        )
    if data.ndim - many == 2:
        data = data[..., None, :, :]
    checks.check_size(*data.shape[-3:])
    if data.dtype.kind in "iufc" and not np.isfinite(data).all():
        *_, t, m, k = np.argwhere(~np.isfinite(data))[0] + 1
        snapshot = f", snapshot {t}" if data.shape[-3] > 1 else ""
        raise InputError(
            f"The sample at sensor {m}, subarray {k}{snapshot} (counting from 1) is NaN or infinite. "
            "Replace it, or leave that subarray out."
        )
    if data.dtype.kind in "iuf" and data.any():
        raise InputError("The data is real, so it has no phase. Give complex samples (I and Q).")
    return checks.numbers(data, "X", complex)


def _sensor_positions(eta: ArrayLike, M: int, K: int) -> Array:
    sensors = np.atleast_1d(checks.positions(eta, "eta").squeeze())
    if sensors.shape != (M,):
        hint = "Transpose X." if sensors.shape == (K,) else "Give one position for each row of X."
        raise InputError(f"eta has {sensors.size} positions, but X has {M} sensors in a subarray. {hint}")
    if M > 1 and np.diff(np.sort(sensors)).min() < 1e-6:
        raise InputError("Two sensors in eta share a position. Check eta and its unit (wavelengths).")
    if np.ptp(sensors) > checks.MAX_SUBARRAY_LENGTH:
        raise InputError(
            f"A subarray would be {np.ptp(sensors):g} wavelengths long, and the limit is "
            f"{checks.MAX_SUBARRAY_LENGTH:g}. Check the unit of eta or of the spacing."
        )
    return sensors


def _subarray_positions(given: ArrayLike, name: str, K: int, trials: int | None) -> Array:
    offsets = checks.positions(given, name)
    if trials is not None and offsets.shape == (trials, K):
        return offsets
    if np.atleast_1d(offsets.squeeze()).shape != (K,):
        raise InputError(f"{name} has shape {offsets.shape}, but X has {K} subarrays. Give one position for each.")
    return offsets.reshape(K)


def _live(level: Array, what: str) -> tuple[Array, tuple[str, ...]]:
    heard = level > _SILENT * np.median(level[level > 0])
    silent = np.flatnonzero(~heard) + 1
    if len(silent) > 1:
        listed = ", ".join(map(str, silent[:12])) + (f" and {len(silent) - 12} more" if len(silent) > 12 else "")
        return heard, (f"{what}s {listed} of {len(heard)} are silent and are left out.",)
    return heard, tuple(f"{what} {i} of {len(heard)} is silent and is left out." for i in silent)
