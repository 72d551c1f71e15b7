"""The checked form of the data that every estimate starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks
from pcdoa.model.arrays import check_sensors, geometry_of, side_by_side
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import Spreads, checked_spreads
from pcdoa.model.geometry import Geometry

_SILENT = 1e-6  # of the median peak magnitude: 120 dB down


@dataclass(frozen=True)
class Measurement:
    """Finite data without silent sensors or subarrays. Build it with ``measure``.

    ``X`` is (T, M̄, K), after a leading axis where it holds many trials. It has the sensors that the
    ``geometry`` uses, of which the first stands at zero, and zeros for a single channel that is out of use.
    ``warnings`` says what was left out. ``X`` may stand for more ``snapshots``, with their covariance.
    Where they are of a band that may be too wide to take as one, ``bins`` has that band too.

    Conditioning adds its ``findings``, each with the parts that it concerns, and the ``clocks`` that it took out. Rows
    that are ``steady`` need no look over time. A subarray that was weighed down has a known ``gains`` in nepers.
    Where the sources are known to be ``moving``, their mean direction is wanted.
    """

    X: Array
    geometry: Geometry
    spreads: Spreads
    near: bool | None
    warnings: tuple[str, ...]
    elevation: bool | None = None
    snapshots: int | None = None
    bins: Bins | None = None
    align: bool | None = None
    findings: Mapping[str, str] = field(default_factory=dict)
    clocks: Mapping[str, Array] | None = None
    steady: bool = False
    gains: Array | None = None
    moving: bool = False

    @property
    def mask(self) -> Array:
        """(M̄, K): the channels in use."""
        return np.broadcast_to(self.geometry.mask.T, self.X.shape[-2:])

    def finding(self, **details: str) -> "Measurement":
        return replace(self, findings={**self.findings, **details})

    def changed(self, change: Callable[[Array], Array]) -> "Measurement":
        """With a ``change`` of its channels (..., M̄, K)."""
        return replace(self, X=change(self.X), bins=self.bins and self.bins._replace(X=change(self.bins.X)))

    def without(self, lost: Array) -> "Measurement":
        """Without some channels (M̄, K), unless too few would be left."""
        kept = self.mask & ~lost
        kept &= kept.sum(axis=0) > 1
        if not lost.any() or not kept.any():
            return self
        used, rows, columns = np.array(self.geometry.used), kept.any(axis=1), np.asarray(kept.any(axis=0))
        used[np.ix_(used.any(axis=1), used.any(axis=0))] = kept.T
        return replace(
            self.changed(lambda X: (X * kept)[..., rows, :][..., columns]),
            geometry=replace(self.geometry, used=used),
            spreads=_of_subarrays(self.spreads, columns),
            gains=None if self.gains is None else self.gains[columns],
        )


def _of_subarrays(spreads: Spreads, kept: Array) -> Spreads:
    return {name: tuple(compress(one, kept)) if isinstance(one, tuple) else one for name, one in spreads.items()}


def measure(
    X: ArrayLike,
    eta: ArrayLike,
    *,
    xi: ArrayLike | None = None,
    across: ArrayLike | None = None,
    near: bool | None = None,
    elevation: bool | None = None,
    align: bool | None = None,
    many: bool = False,
    **stated: Any,
) -> Measurement:
    """Check one measurement, or with ``many`` a stack of trials. ``stated`` holds the errors' spreads."""
    data = _samples(side_by_side(X, eta), many)
    M, K = data.shape[-2:]
    geometry = geometry_of(eta, xi, across, (M, K), len(data) if many else None)
    check_sensors(geometry)
    spreads, built = checked_spreads(K, stated, geometry.surveyed), np.broadcast_to(geometry.used.T, (M, K))
    data = data if built.all() else data * built

    heard = np.asarray(data.any(axis=(-2, -1)))
    if not (heard.all() if many else heard.any()):
        where = f" in a snapshot of trial {heard.all(axis=1).argmin()}" if many else ""
        raise InputError(f"There is no signal: every sample{where} is zero. Check the recording.")
    peak = np.abs(data).max(axis=0) if many else np.abs(data)
    snapshots, warnings = _live(peak.max(axis=(1, 2)), "Snapshot")
    used, more = _in_use(peak.max(axis=0), built)
    if used.sum(axis=0).max() < 2:
        raise InputError("Only one sensor has a signal, and a direction needs two. Check the recording.")
    rows, columns = used.any(axis=1), np.asarray(used.any(axis=0))
    if warnings or not used.all():
        data = (data * used)[..., snapshots, :, :][..., rows, :][..., columns]
    geometry = replace(geometry, used=used.T).from_first()
    told = {"near": near, "elevation": elevation, "align": align}
    near, elevation, align = (None if one is None else checks.truth(one, name) for name, one in told.items())
    return Measurement(data, geometry, _of_subarrays(spreads, columns), near, warnings + more, elevation, align=align)


def _in_use(level: Array, built: Array) -> tuple[Array, tuple[str, ...]]:
    """Which of the channels (M̄, K) that were ``built`` are heard."""
    rows, row_warnings = _live(np.where(built.any(axis=1), level.max(axis=1), level.max()), "Sensor")
    columns, column_warnings = _live(level.max(axis=0), "Subarray")
    used = built & np.outer(rows, columns)
    dead = [f"sensor {m + 1} of subarray {k + 1}" for k, m in np.argwhere((used & (level == 0)).T)]
    said = f"There is no signal from {listed(dead, 6)}, which {'are' if dead[1:] else 'is'} left out."
    return used & (level > 0), (*row_warnings, *column_warnings, *[said] * bool(dead))


def listed(items: list[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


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


def _live(level: Array, what: str) -> tuple[Array, tuple[str, ...]]:
    heard = level > _SILENT * np.median(level[level > 0])
    silent = np.flatnonzero(~heard) + 1
    if len(silent) > 1:
        return heard, (f"{what}s {listed(list(map(str, silent)), 12)} of {len(heard)} are silent and are left out.",)
    return heard, tuple(f"{what} {i} of {len(heard)} is silent and is left out." for i in silent)
