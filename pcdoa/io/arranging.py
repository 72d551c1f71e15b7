"""Arranges samples as (T, M̄, K): works out a matrix's axes, or cuts one long array into subarrays."""

from dataclasses import dataclass

import numpy as np

from pcdoa.estimators.baselines.subspace import music
from pcdoa.estimators.common.algebra import as_columns
from pcdoa.estimators.common.misfit import Eigenvalues, free_energy
from pcdoa.estimators.contract import Problem
from pcdoa.io.choices import AXES, Choices, Question
from pcdoa.io.metadata import Metadata
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

_LIKELY_ORDERS = {2: ("MK", "KM"), 3: ("TMK", "MKT", "TKM")}
_FAR_BETTER = 10
_SAME_PLACE = 0.04  # wavelengths: room for positions that were rounded when saved


@dataclass(frozen=True)
class Arranged:
    """``whole`` holds the samples (T, N) and the positions of an array that was cut."""

    X: Array
    eta: Array
    xi: Array | None = None
    whole: tuple[Array, Array] | None = None


class Arranger:
    """Adds each assumption to ``notes``, or to ``warnings`` where the angles depend on it."""

    def __init__(self, meta: Metadata, choices: Choices, notes: list[str], warnings: list[str]):
        self.meta, self.choices, self.notes, self.warnings = meta, choices, notes, warnings
        self.stated = meta.eta if meta.eta is not None else meta.positions
        if self.stated is not None and self.stated.ndim == 2 and min(self.stated.shape) <= 3:
            rows = self.stated if len(self.stated) <= 3 else self.stated.T
            if (varying := np.ptp(rows, axis=1) > 0).sum() == 1:  # coordinates of points on one axis
                self.stated = rows[varying.argmax()]

    def arrange(self, samples: Array) -> Arranged:
        if not 1 <= samples.ndim <= 3:
            raise InputError(f"The samples have shape {samples.shape}. Save sensors, subarrays and snapshots only.")
        stated, cut = self.stated, self.choices.subarray_size or self.choices.starts
        if stated is not None and stated.ndim > 1 and stated.shape == samples.shape and not cut:
            return self._with_every_position(samples, stated)
        if samples.ndim == 1:
            return self._cut(samples[None])
        if samples.ndim == 2:
            along = [axis for axis in (1, 0) if stated is not None and stated.shape == samples.shape[axis : axis + 1]]
            clustered = along and stated is not None and self.meta.eta is None and _size_by_gaps(stated)
            # A size that one axis already has describes a matrix, and asks for no cut.
            if clustered or self.choices.starts or (cut and cut not in samples.shape):
                axis = (
                    self.choices.axes.index("M")
                    if self.choices.axes in ("MK", "KM")
                    else (*along, int(np.argmax(samples.shape)))[0]
                )
                self.notes.append(f"Taken as {samples.shape[1 - axis]} snapshots of {samples.shape[axis]} sensors.")
                return self._cut(samples if axis else samples.T)
        return self._matrix(samples)

    def _warn_of_assumed_spacing(self) -> None:
        if self.meta.spacing is None:
            self.warnings.append("The file gives no sensor spacing, so half a wavelength was assumed.")

    def _evenly(self, count: int) -> Array:
        return np.arange(count) * (0.5 if self.meta.spacing is None else self.meta.spacing)

    def _eta_for(self, M: int) -> Array | None:
        """Sensor positions for subarrays of M, or None where the file's have another size."""
        if self.stated is None:
            return self._evenly(M)
        if self.stated.shape == (M - 1,) and self.stated.all():
            return np.r_[0, self.stated]
        return self.stated if self.stated.shape == (M,) else None

    def _matrix(self, samples: Array) -> Arranged:
        axes = self.choices.axes
        if axes and len(axes) != samples.ndim:
            options = {order: label for order, label in AXES.items() if len(order) == samples.ndim}
            raise Question(
                f"The samples have {samples.ndim} axes, not {len(axes)}. Which order are they in?", "axes", options
            )
        views = {order: _as_tmk(samples, order) for order in ([axes] if axes else _LIKELY_ORDERS[samples.ndim])}
        if self.stated is not None and self.stated.size == samples.size:
            return self._cut(next(iter(views.values())).mT.reshape(1, -1))
        size = self.choices.subarray_size
        fitting = {
            order: Arranged(X, eta)
            for order, X in views.items()
            if (eta := self._eta_for(X.shape[1])) is not None and size in (None, X.shape[1])
        }
        if not fitting:
            shape, M = " × ".join(map(str, samples.shape)), next(iter(views.values())).shape[1]
            given = size if self.stated is None else self.stated.size
            raise InputError(
                f"The samples are {shape}, which is {M} sensors in a subarray, but {given} sensor positions are "
                "given. Give one for each sensor, or the spacing, or the subarray size to cut rows of a long array."
            )
        order, chosen = next(iter(fitting.items()))
        checks.check_size(*chosen.X.shape)
        misfits = {one: _misfit(option.X, option.eta) for one, option in fitting.items()} if len(fitting) > 1 else {}
        if better := [one for one, misfit in misfits.items() if _FAR_BETTER * misfit < misfits[order] < np.inf]:
            raise Question(
                f"The other orientation, {AXES[better[0]]}, fits far better than {AXES[order]}. Which is it?",
                "axes",
                {one: AXES[one] for one in (better[0], order)},
            )
        if not axes:
            # Evenly spaced subarrays look like sensors, and nothing tells subarrays from snapshots.
            alike = any(misfit < 2 * misfits[order] for one, misfit in misfits.items() if one != order)
            taken = f"The axes were taken as {AXES[order]}."
            taken += " Another order fits as well and gives other angles, so confirm the axis order." * alike
            unsure = order in ("MKT", "TKM") or (alike and self.meta.eta is None)
            (self.warnings if unsure else self.notes).append(taken)
        if self.stated is None:
            self._warn_of_assumed_spacing()
        elif len(self.stated) < len(chosen.eta):
            self.notes.append("The sensor positions lack the first sensor's, so a zero was put in front.")
        rest = self.meta.positions if self.meta.eta is not None else None
        return Arranged(chosen.X, chosen.eta, rest if rest is not None and rest.shape == chosen.X.shape[2:] else None)

    def _with_every_position(self, samples: Array, positions: Array) -> Arranged:
        """A position beside every sample. Sensors run along the axis on which the positions stay closest."""
        spans = [np.ptp(positions, axis=axis).max() or np.inf for axis in range(samples.ndim)]
        order = self.choices.axes or next(one for one in _LIKELY_ORDERS[samples.ndim] if one[np.argmin(spans)] == "M")
        if len(order) != samples.ndim:
            raise InputError(f"The samples have {samples.ndim} axes, not {len(order)}. Choose another axis order.")
        X, places = _as_tmk(samples, order), _as_tmk(positions, order)[0]
        self.notes.append(f"By the positions, the axes are {AXES[order]}.")
        return Arranged(X, _common_pattern(places), places[0] if np.ptp(places[0]) else None)

    def _cut(self, samples: Array) -> Arranged:
        N, stated, size = samples.shape[1], self.stated, self.choices.subarray_size
        if stated is not None and stated.shape != (N,):  # one subarray's positions, and no more
            size = size or next((n for n in (stated.size, stated.size + 1) if N % n == 0), None)
            if size is None or (eta := self._eta_for(size)) is None:
                raise InputError(f"The file has {N} samples and {stated.size} positions, which do not divide them.")
            return Arranged(samples[:, self._members(N, size)], eta)
        if stated is None:
            self._warn_of_assumed_spacing()
        positions = self._evenly(N) if stated is None else stated
        if size is None and not self.choices.starts:
            order = np.argsort(positions, kind="stable")
            samples, positions = samples[:, order], positions[order]
            size = _size_by_gaps(positions)
        if size is None:
            raise Question(f"This is one long array of {N} sensors. How many make up a subarray?", "subarray_size")
        members = self._members(N, size)
        eta = _common_pattern(positions[members])
        where = "from the file" if stated is not None else "from the cut, which takes the sensors to be one even line"
        self.notes.append(f"The subarrays' positions come {where}.")
        return Arranged(samples[:, members], eta, positions[members[0]], (samples, positions))

    def _members(self, N: int, size: int) -> Array:
        """The index (M̄, K) of each subarray's sensors."""
        starts = np.array(self.choices.starts or range(0, N - size + 1, size), int)
        if not len(starts) or starts.max() + size > N:
            raise InputError(
                f"A subarray of {size} from index {starts.max(initial=0)} runs past the {N} sensors. "
                "Use a smaller size or start; indices count from 0."
            )
        checks.check_size(1, size, len(starts))
        gaps = np.diff(np.sort(starts))
        if (gaps == 0).any():
            raise InputError("A start index is given twice. Give each subarray's once.")
        if (gaps < size).any():
            self.warnings.append("Subarrays overlap and share noise, so the error bars are too small.")
        members = np.arange(size)[:, None] + starts
        self.notes.append(
            f"{len(starts)} subarrays of {size} were cut, using {len(np.unique(members))} of {N} sensors."
        )
        return members


def _as_tmk(samples: Array, order: str) -> Array:
    if "T" not in order:
        samples, order = samples[None], "T" + order
    return samples.transpose([order.index(axis) for axis in "TMK"])


def _common_pattern(places: Array) -> Array:
    patterns = places - places[0]
    if (unlike := np.abs(patterns - patterns[:, :1]).max(axis=0) > _SAME_PLACE).any():
        raise InputError(
            f"The sensors of subarray {unlike.argmax() + 1} are not spaced like the first one's. "
            "All subarrays must be alike: check the cut and the positions."
        )
    return patterns.mean(axis=1)


def _size_by_gaps(positions: Array) -> int | None:
    """The smallest size that cuts sorted positions into like groups, with wider gaps between them."""
    positions = np.sort(positions)
    for size in range(2, min(len(positions) // 2, checks.MAX_SENSORS) + 1):
        if len(positions) % size == 0:
            groups = positions.reshape(-1, size)
            steps, between = np.diff(groups), groups[1:, 0] - groups[:-1, -1]
            if np.ptp(steps, axis=0).max() < _SAME_PLACE and between.min() > 1.2 * steps.max():
                return size
    return None


def _misfit(X: Array, eta: Array) -> float:
    """The share of the power that a few plane waves leave; infinite where this reading cannot be judged."""
    columns = np.nan_to_num(as_columns(X[None, :4, :, :64]), posinf=0, neginf=0)
    level = np.abs(columns[0]).max(axis=1)
    live = level > 0.1 * np.median(level)
    if not 3 <= live.sum() <= checks.MAX_SENSORS or not np.ptp(eta[live]) <= checks.MAX_SUBARRAY_LENGTH:
        return np.inf
    columns, eta = columns[:, live] / level.max(), eta[live]
    eigen = Eigenvalues.of(columns)
    rank = max([r for r in range(1, min(len(eta) - 1, 5)) if eigen.stands_out(r)[0]], default=1)
    u = np.nan_to_num(music(Problem(columns[:, None], eta, rank)).u)
    return float(free_energy(columns, eta, u)[0] / (np.abs(columns) ** 2).sum()) + 2e-3
