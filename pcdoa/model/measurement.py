"""The checked form of the data that every fit starts from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model import checks
from pcdoa.model.arrays import check_sensors, geometry_of
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import Spreads, checked_spreads
from pcdoa.model.findings import READING, Finding, in_order
from pcdoa.model.geometry import Geometry
from pcdoa.model.numbering import Numbering, listed

_SILENT = 1e-6  # of the median peak magnitude: 120 dB down
_MOST_LISTED = 12


class Stated(NamedTuple):
    """What the user says of an array: its geometry, its errors' spreads, and whether sources are near or raised."""

    geometry: Geometry
    spreads: Spreads
    near: bool | None = None
    elevation: bool | None = None

    @classmethod
    def checked(
        cls,
        size: tuple[int, int],
        eta: ArrayLike,
        *,
        xi: ArrayLike | None = None,
        across: ArrayLike | None = None,
        near: bool | None = None,
        elevation: bool | None = None,
        trials: int | None = None,
        **spreads: Any,
    ) -> "Stated":
        """From the arguments of ``estimate``, for data of ``size`` (M̄, K), perhaps in several ``trials``."""
        geometry = geometry_of(eta, xi, across, size, trials)
        check_sensors(geometry)
        return cls(
            geometry,
            checked_spreads(size[1], spreads, geometry.surveyed),
            None if near is None else checks.truth(near, "near"),
            None if elevation is None else checks.truth(elevation, "elevation"),
        )


@dataclass(frozen=True)
class Measurement:
    """Finite snapshots without silent sensors or subarrays. Build it with ``measure``.

    Attributes
    ----------
    X
        (T, M̄, K), after a leading axis where it holds many trials. It has the sensors and the subarrays that the
        geometry uses, and zeros for a single channel that is out of use.
    geometry
        With the first sensor in use at zero. Its ``used`` has a place for every sensor that was built.
    spreads, near, elevation
        As stated.
    findings
        What was left out or mended on the way here.
    snapshots
        How many snapshots ``X`` stands for, if it only has their covariance.
    bins
        The same samples in frequency bins, where their band may be too wide to take as one.
    clocks
        What was taken out to put the subarrays in step, as in ``Estimate``.
    gains
        (K,), in nepers: the known gains of subarrays that were weighed down.
    moving
        Whether the sources are known to move, so that their mean direction is wanted.
    turn_deg
        What to add to its bearings for those at the recording's first heading.
    among
        Whether sources stand among the subarrays, where only a search of places finds them.
    """

    X: Array
    geometry: Geometry
    spreads: Spreads
    near: bool | None = None
    elevation: bool | None = None
    findings: tuple[Finding, ...] = ()
    snapshots: int | None = None
    bins: Bins | None = None
    clocks: Mapping[str, Array] | None = None
    gains: Array | None = None
    moving: bool = False
    turn_deg: float = 0.0
    among: bool = False

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings)

    @property
    def mask(self) -> Array:
        """(M̄, K), shaped like ``X``: the channels in use."""
        return np.broadcast_to(self.geometry.mask.T, self.X.shape[-2:])

    def as_built(self, values: Array, blank: complex = 0) -> Array:
        """Values that are shaped like ``X``'s sensors and subarrays, at their places in the array as it was built."""
        used = self.geometry.used.T
        placed = np.full(used.shape, blank, values.dtype)
        placed[np.ix_(used.any(axis=1), used.any(axis=0))] = values
        return placed

    def in_use(self, values: Array) -> Array:
        """The inverse of ``as_built``, for the last two axes."""
        used = self.geometry.used.T
        return values[..., used.any(axis=1), :][..., used.any(axis=0)]

    def with_findings(self, findings: Iterable[Finding]) -> "Measurement":
        return replace(self, findings=in_order((*self.findings, *findings)))

    def as_part_of(self, whole: "Measurement") -> "Measurement":
        """As a window, in which sources may move. The caveats on how the ``whole`` was read replace its own."""
        caveats = [finding for finding in whole.findings if finding.key == READING]
        own = [finding for finding in self.findings if finding.key != READING]
        return replace(self, findings=(*caveats, *own), moving=True)

    def changed(self, change: Callable[[Array], Array]) -> "Measurement":
        """With a ``change`` of its channels (..., M̄, K)."""
        return replace(self, X=change(self.X), bins=self.bins and self.bins.changed(change))


def measure(X: Array, stated: Stated, numbering: Numbering, lost: Array | None = None) -> Measurement:
    """Leave out what is silent in checked samples.

    Parameters
    ----------
    X
        (T, M̄, K), or (trials, T, M̄, K).
    stated, numbering
        The array as it was built, and what its user calls its parts.
    lost
        (M̄, K): channels to leave out without a word, as their fault has been named already.
    """
    built = np.broadcast_to(stated.geometry.used.T, X.shape[-2:])
    built = built if lost is None else built & ~lost
    X = X if built.all() else X * built
    many = X.ndim == 4

    heard = np.asarray(X.any(axis=(-2, -1)))
    if not (heard.all() if many else heard.any()):
        where = f" in a snapshot of trial {heard.all(axis=1).argmin()}" if many else ""
        raise InputError(f"There is no signal: every sample{where} is zero. Check the recording.")
    peak = np.abs(X).max(axis=0) if many else np.abs(X)
    snapshots = _are_heard(peak.max(axis=(1, 2)))
    used, findings = _channels_in_use(peak.max(axis=0), built, numbering)
    if used.sum(axis=0).max() < 2:
        raise InputError("Only one sensor has a signal, and a direction needs two. Check the recording.")
    if not snapshots.all():
        findings.insert(0, Finding.of_reading(_silent_text("Snapshot", np.flatnonzero(~snapshots), len(snapshots))))

    rows = used.any(axis=1)
    columns = np.asarray(used.any(axis=0))
    if not (snapshots.all() and used.all()):
        X = (X * used)[..., snapshots, :, :][..., rows, :][..., columns]
    geometry = replace(stated.geometry, used=used.T).from_first()
    spreads = {
        name: tuple(compress(spread, columns)) if isinstance(spread, tuple) else spread
        for name, spread in stated.spreads.items()
    }
    return Measurement(X, geometry, spreads, stated.near, stated.elevation, tuple(findings))


def _channels_in_use(level: Array, built: Array, numbering: Numbering) -> tuple[Array, list[Finding]]:
    """Which of the channels (M̄, K) that were ``built`` are heard at their peak ``level``, and the others' findings."""
    M, K = built.shape
    rows = _are_heard(level.max(axis=1)) | ~built.any(axis=1)
    columns = _are_heard(level.max(axis=0)) | ~built.any(axis=0)
    used = built & np.outer(rows, columns)
    said = []
    if not rows.all():
        places = built & ~rows[:, None]
        sensors = numbering.sensors.max(axis=1)
        text = _silent_text("Sensor", sensors[~rows], max(M, sensors.max() + 1))
        said.append((places, f"{text} That is {numbering.channels_text(places)}." if K == 1 else text))
    if not columns.all():
        said.append((built & ~columns, _silent_text("Subarray", np.flatnonzero(~columns), K)))
    if (dead := used & (level == 0)).any():
        text = f"There is no signal from {numbering.sensors_text(dead)}, which {'are' if dead.sum() > 1 else 'is'}"
        said.append((dead, f"{text} left out. That is {numbering.channels_text(dead)}."))
    return used & ~dead, [Finding.at("dead", places, numbering, sentence=text) for places, text in said]


def _are_heard(level: Array) -> Array:
    return level > _SILENT * np.median(level[level > 0])


def _silent_text(what: str, silent: Array, count: int) -> str:
    if len(silent) == 1:
        return f"{what} {silent[0] + 1} of {count} is silent and is left out."
    return f"{what}s {listed([str(n + 1) for n in silent], _MOST_LISTED)} of {count} are silent and are left out."


def checked_samples(X: ArrayLike, many: bool) -> Array:
    """Finite complex snapshots (T, M̄, K), after a leading axis of trials if there are ``many``."""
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
