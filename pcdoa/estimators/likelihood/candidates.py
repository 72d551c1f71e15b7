"""The points that the search works on. Many of them, for many trials, share one set of arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, FADING, GAIN, HEADING, WAVEFRONT, ErrorKind

HEIGHT = ErrorKind(name="height", label="Height error", unit="λ", typical=0, found="")  # it shares the spread of ALONG

# Where each kind stands among a subarray's nuisance parameters. The last two repeat for every source.
COMMON = 6
COLUMNS = {kind: slice(place, place + 1) for place, kind in enumerate((ALONG, ACROSS, HEIGHT, CLOCK, GAIN, HEADING))}
COLUMNS |= {WAVEFRONT: slice(COMMON, None, 2), FADING: slice(COMMON + 1, None, 2)}
PHASES = COLUMNS[WAVEFRONT]
PLACE = slice(0, 4)  # the errors that only turn a subarray's phases: of its three coordinates and its clock
Index = Array | slice | int
EVERY_ROW = slice(None)

# Two candidates are one solution within so many standard deviations, such a share of each gap, and such log-odds.
_SAME_SIGMAS, _SAME_GAP, _SAME_ODDS = 0.3, 0.1, 2.0
_SAME_TILT = 0.3


def assigned(array: Array, index: Any, values: ArrayLike) -> Array:
    """A copy with ``values`` at ``index``. Candidates share their arrays, so nothing writes into one."""
    array = array.copy()
    array[index] = values
    return array


class Candidates(NamedTuple):
    """N explanations of the data, each of one ``trial``, with L sources, R components and K subarrays."""

    trial: Array
    u: Array  # (N, L)
    curvature: Array  # (N, L)
    s: Array  # (N, L, R), complex
    nuisance: Array  # (N, K, O): each subarray's errors, in wavelengths, radians and nepers
    variance: Array  # (N, O), of their priors. Zero is absent, and infinity is a free phase
    curvature_variance: Array
    sensor_ratio: Array  # the variance of a sensor's complex error over that of the noise
    noise: Array  # its variance, as last fitted
    dof: Array  # complex degrees of freedom that are left to measure the noise by
    cost: Array  # minus the log-evidence
    std: Array  # (N, L), of u
    tilt: Array  # (N, L)
    raised: Array  # whether the tilts are unknowns, or are held
    gained: Array  # in log-posterior, by the last descent

    def take(self, rows: Array | np.bool | slice) -> "Candidates":
        rows = np.arange(len(self.trial))[rows]  # indices are far quicker than a mask
        return Candidates(*[part.take(rows, 0) for part in self])

    def with_rows(self, rows: Array, others: "Candidates") -> "Candidates":
        """With ``others`` in the rows of a mask."""
        if np.all(rows):
            return others
        return Candidates(*(assigned(part, rows, new) for part, new in zip(self, others, strict=True)))

    def error(self, kind: ErrorKind) -> Array:
        """(N, K)."""
        return self.nuisance[..., COLUMNS[kind].start]

    def variance_of(self, kind: ErrorKind) -> Array:
        """(N,): the largest, where each source has its own."""
        variance = self.variance[:, COLUMNS[kind]]
        return variance[:, 0] if variance.shape[1] == 1 else variance.max(axis=1, initial=0)

    @property
    def free(self) -> Array:
        """(N, L): which sources' phases owe nothing to the positions."""
        return np.isinf(self.variance[:, PHASES])

    @property
    def power(self) -> Array:
        """(N, L), never quite zero."""
        return (np.abs(self.s) ** 2).sum(axis=-1) + 1e-30

    @property
    def directions(self) -> tuple[Array, Array | None]:
        return self.u, self.tilt if np.count_nonzero(self.tilt) else None

    def with_nuisance(self, columns: Index, values: ArrayLike, rows: Index = EVERY_ROW) -> "Candidates":
        return self._replace(nuisance=assigned(self.nuisance, np.s_[rows, :, columns], values))

    def with_variance(self, columns: Index, values: ArrayLike, rows: Index = EVERY_ROW) -> "Candidates":
        return self._replace(variance=assigned(self.variance, np.s_[rows, columns], values))

    def with_error(self, kind: ErrorKind, values: ArrayLike, variance: ArrayLike) -> "Candidates":
        """With each subarray's error (N, K) of one kind, and its prior's variance (N,)."""
        return self.with_nuisance(COLUMNS[kind].start, values).with_variance(COLUMNS[kind].start, variance)

    def freed(self, phases: Array) -> "Candidates":
        """With these ``phases`` (N, K, L), which are free."""
        return self.with_nuisance(PHASES, phases).with_variance(PHASES, np.inf)

    def without(self, *kinds: ErrorKind) -> "Candidates":
        columns = np.concatenate([np.arange(self.variance.shape[1])[COLUMNS[kind]] for kind in kinds])
        return self.with_nuisance(columns, 0).with_variance(columns, 0)

    def with_sources(self, sources: Array) -> "Candidates":
        """The sources with these indices (N, L′). An index may repeat, to split a source."""
        rows = np.arange(len(sources))[:, None]
        pairs = (COMMON + 2 * sources[..., None] + [0, 1]).reshape(len(sources), 2 * sources.shape[1])
        columns = np.concatenate([np.broadcast_to(np.arange(COMMON), (len(sources), COMMON)), pairs], axis=1)
        return self._replace(
            **{name: getattr(self, name)[rows, sources] for name in ("u", "curvature", "s", "std", "tilt")},
            nuisance=np.take_along_axis(self.nuisance, columns[:, None], 2),
            variance=self.variance[rows, columns],
        )

    def with_another(self, u: Array, tilt: Array | None = None) -> "Candidates":
        """A further source at u (N,), still without an amplitude, whose phases follow the positions."""

        def padded(part: Array, axis: int, count: int = 1) -> Array:
            return np.concatenate([part, np.zeros((*part.shape[:axis], count, *part.shape[axis + 1 :]))], axis)

        more = {name: padded(getattr(self, name), 1) for name in ("curvature", "s", "std")}
        nuisance, variance = padded(self.nuisance, 2, 2), padded(self.variance, 1, 2)
        u, tilt = np.column_stack([self.u, u]), np.column_stack([self.tilt, 0 * u if tilt is None else tilt])
        return self._replace(u=u, tilt=tilt, nuisance=nuisance, variance=variance, **more)


def joined(*groups: Candidates) -> Candidates:
    filled = [one for one in groups if len(one.trial)] or groups[:1]
    return filled[0] if len(filled) == 1 else Candidates(*map(np.concatenate, zip(*filled, strict=True)))


def ranks(trial: Array, cost: Array) -> tuple[Array, Array]:
    """The order by trial and then by cost, and in that order each row's place within its trial."""
    order = np.lexsort((cost, trial))
    return order, np.arange(len(order)) - np.searchsorted(trial[order], trial[order])


def best(found: Candidates, count: int = 1, margin: float = np.inf) -> Candidates:
    """Each trial's ``count`` cheapest distinct candidates within log-odds ``margin`` of its best, by trial and cost."""
    if len(found.trial) < 2:
        return found
    order, place = ranks(found.trial, found.cost)
    kept = found.cost[order] <= found.cost[order[np.arange(len(order)) - place]] + margin
    order, place = order[kept], place[kept]
    if count > 1 and place.any():
        order = order[~_repeats(found.u[order], found.tilt[order], found.std[order], found.cost[order], place)]
        place = ranks(found.trial[order], found.cost[order])[1]
    return found.take(order[place < count])


def _repeats(u: Array, tilt: Array, std: Array, cost: Array, place: Array) -> Array:
    """Which rows are, by their directions and cost, the same solution as a cheaper row of their trial."""
    order = np.arange(len(u))[:, None], np.argsort(u, axis=1)
    u, tilt, reach = u[order], tilt[order], _SAME_SIGMAS * std[order]
    earlier = np.arange(len(u))[:, None] - np.minimum(np.arange(1, place.max(initial=0) + 1), place[:, None])
    shift = u[:, None] - u[earlier]
    same = (np.abs(shift) <= reach[earlier]).all(axis=-1) & (cost[:, None] - cost[earlier] < _SAME_ODDS)
    same &= (np.abs(np.diff(shift)) <= _SAME_GAP * np.diff(u)[:, None]).all(axis=-1)
    same &= (np.abs(tilt[:, None] - tilt[earlier]) < _SAME_TILT).all(axis=-1)
    return same.any(axis=1) & (place > 0)
