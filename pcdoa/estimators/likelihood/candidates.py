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

# Two candidates are one solution if they are within all of these.
_SAME_SIGMAS = 0.3  # standard deviations of each direction
_SAME_GAP = 0.1  # of each gap, which may be far better known than the directions
_SAME_ODDS = 2.0  # in log-evidence, past which their phases or errors differ
_SAME_TILT = 0.3  # in the chart's tilt: enough to keep a source from its mirror image


def assigned(array: Array, index: Any, values: ArrayLike) -> Array:
    """A copy with ``values`` at ``index``. Candidates share their arrays, so nothing writes into one."""
    array = array.copy()
    array[index] = values
    return array


class Candidates(NamedTuple):
    """N explanations of the data, each of one ``trial``, with L sources, R components and K subarrays."""

    trial: Array  # (N,), as are all that have no other shape
    u: Array  # (N, L): sin θ for straight subarrays, and else the bearing in radians
    curvature: Array  # (N, L): 1/range, with the range in wavelengths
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
        """Those in some rows, by their indices, a mask or a slice."""
        rows = np.arange(len(self.trial))[rows]  # indices are far quicker than a mask
        return Candidates(*[part.take(rows, 0) for part in self])

    def with_rows(self, rows: Array, others: "Candidates") -> "Candidates":
        """With ``others`` in the rows of a mask."""
        if np.all(rows):
            return others
        return Candidates(*(assigned(part, rows, new) for part, new in zip(self, others, strict=True)))

    def error(self, kind: ErrorKind) -> Array:
        """(N, K): each subarray's error of one kind."""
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
        """u and the tilts (N, L), or None for tilts that are all zero, which is quicker."""
        tilt = self.tilt if np.count_nonzero(self.tilt) else None
        return self.u, tilt

    def with_nuisance(self, columns: Index, values: ArrayLike, rows: Index = EVERY_ROW) -> "Candidates":
        """With new ``values`` (rows, K, columns) for some nuisance parameters."""
        return self._replace(nuisance=assigned(self.nuisance, np.s_[rows, :, columns], values))

    def with_variance(self, columns: Index, values: ArrayLike, rows: Index = EVERY_ROW) -> "Candidates":
        """With new ``values`` (rows, columns) for the variances of some nuisance parameters."""
        return self._replace(variance=assigned(self.variance, np.s_[rows, columns], values))

    def with_error(self, kind: ErrorKind, values: ArrayLike, variance: ArrayLike) -> "Candidates":
        """With each subarray's error (N, K) of one kind, and its prior's variance (N,)."""
        return self.with_nuisance(COLUMNS[kind].start, values).with_variance(COLUMNS[kind].start, variance)

    def freed(self, phases: Array) -> "Candidates":
        """With these ``phases`` (N, K, L), which are free."""
        return self.with_nuisance(PHASES, phases).with_variance(PHASES, np.inf)

    def without(self, *kinds: ErrorKind) -> "Candidates":
        """With these kinds of error absent."""
        columns = np.concatenate([np.arange(self.variance.shape[1])[COLUMNS[kind]] for kind in kinds])
        return self.with_nuisance(columns, 0).with_variance(columns, 0)

    def with_sources(self, sources: Array) -> "Candidates":
        """The sources with these indices (N, L′). An index may repeat, to split a source."""
        N, L = sources.shape
        rows = np.arange(N)[:, None]
        common = np.broadcast_to(np.arange(COMMON), (N, COMMON))
        own = (COMMON + 2 * sources[..., None] + [0, 1]).reshape(N, 2 * L)
        columns = np.concatenate([common, own], axis=1)
        return self._replace(
            **{name: getattr(self, name)[rows, sources] for name in ("u", "curvature", "s", "std", "tilt")},
            nuisance=np.take_along_axis(self.nuisance, columns[:, None], 2),
            variance=self.variance[rows, columns],
        )

    def with_another(self, u: Array, tilt: Array | None = None) -> "Candidates":
        """A further source at u and ``tilt`` (N,), still without an amplitude, whose phases follow the positions."""

        def padded(part: Array, axis: int, count: int = 1) -> Array:
            zeros = np.zeros((*part.shape[:axis], count, *part.shape[axis + 1 :]))
            return np.concatenate([part, zeros], axis)

        return self._replace(
            u=np.column_stack([self.u, u]),
            tilt=np.column_stack([self.tilt, 0 * u if tilt is None else tilt]),
            curvature=padded(self.curvature, axis=1),
            s=padded(self.s, axis=1),
            std=padded(self.std, axis=1),
            nuisance=padded(self.nuisance, axis=2, count=2),
            variance=padded(self.variance, axis=1, count=2),
        )


def joined(*groups: Candidates) -> Candidates:
    """All the candidates of several groups, which have the same number of sources unless they are empty."""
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
    leaders = order[np.arange(len(order)) - place]
    within = found.cost[order] <= found.cost[leaders] + margin
    order = order[within]
    place = place[within]
    if count > 1 and place.any():
        order = order[~_repeats(found.u[order], found.tilt[order], found.std[order], found.cost[order], place)]
        _, place = ranks(found.trial[order], found.cost[order])
    return found.take(order[place < count])


def _repeats(u: Array, tilt: Array, std: Array, cost: Array, place: Array) -> Array:
    """(N,): which rows are, by their directions and cost, the same solution as a cheaper row of their trial.

    The rows are by trial and cost, and ``place`` is each one's within its trial.
    """
    rows = np.arange(len(u))[:, None]
    ascending = rows, np.argsort(u, axis=1)
    u = u[ascending]
    tilt = tilt[ascending]
    reach = _SAME_SIGMAS * std[ascending]
    # For each row, all the cheaper ones of its trial. The cheapest fills up the list.
    cheaper = rows - np.minimum(np.arange(1, place.max(initial=0) + 1), place[:, None])
    shift = u[:, None] - u[cheaper]
    same_directions = (np.abs(shift) <= reach[cheaper]).all(axis=-1)
    same_gaps = (np.abs(np.diff(shift)) <= _SAME_GAP * np.diff(u)[:, None]).all(axis=-1)
    same_tilts = (np.abs(tilt[:, None] - tilt[cheaper]) < _SAME_TILT).all(axis=-1)
    same_cost = cost[:, None] - cost[cheaper] < _SAME_ODDS
    return (same_directions & same_gaps & same_tilts & same_cost).any(axis=1) & (place > 0)
