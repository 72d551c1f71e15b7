"""The points that the search works on. Many of them, for many trials, share one set of arrays."""

from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG, CLOCK, FADING, GAIN, HEADING, WAVEFRONT, ErrorKind

# Where each kind stands among a subarray's own unknowns. The last two repeat for every source.
COLUMNS: dict[ErrorKind, slice] = {
    ALONG: slice(0, 1),
    ACROSS: slice(1, 2),
    CLOCK: slice(2, 3),
    GAIN: slice(3, 4),
    HEADING: slice(4, 5),
    WAVEFRONT: slice(5, None, 2),
    FADING: slice(6, None, 2),
}
COMMON = 5
PHASES = COLUMNS[WAVEFRONT]
PLACE = slice(0, 3)  # the errors that only turn a subarray's phases: along, across and clock


class Candidates(NamedTuple):
    """N explanations of the data, each of one ``trial``, with L sources, R components and K subarrays."""

    trial: Array
    u: Array  # (N, L)
    curvature: Array  # (N, L)
    s: Array  # (N, L, R), complex
    own: Array  # (N, K, O): each subarray's errors, in wavelengths, radians and nepers
    variance: Array  # (N, O), of their priors. Zero is absent, and infinity is a free phase
    curvature_variance: Array
    sensor_ratio: Array  # the variance of a sensor's complex error over that of the noise
    noise: Array  # its variance, as last fitted
    freedom: Array  # complex degrees of freedom that are left to measure the noise by
    cost: Array  # minus the log-evidence
    std: Array  # (N, L), of u

    def take(self, rows: Array | np.bool | slice) -> "Candidates":
        return Candidates(*(part[rows] for part in self))

    def error(self, kind: ErrorKind) -> Array:
        """(N, K)."""
        return self.own[..., COLUMNS[kind].start]

    def variance_of(self, kind: ErrorKind) -> Array:
        """(N,): the largest, where each source has its own."""
        return self.variance[:, COLUMNS[kind]].max(axis=1, initial=0)

    @property
    def free(self) -> Array:
        """(N, L): which sources' phases owe nothing to the positions."""
        return np.isinf(self.variance[:, PHASES])

    @property
    def power(self) -> Array:
        """(N, L), never quite zero."""
        return (np.abs(self.s) ** 2).sum(axis=-1) + 1e-30

    def freed(self, u: Array, phases: Array) -> "Candidates":
        """With sources at u, whose ``phases`` (N, K, L) are free."""
        own, variance = self.own.copy(), self.variance.copy()
        own[..., PHASES], variance[:, PHASES] = phases, np.inf
        return self._replace(u=u, own=own, variance=variance)

    def without(self, *kinds: ErrorKind) -> "Candidates":
        own, variance = self.own.copy(), self.variance.copy()
        for kind in kinds:
            own[..., COLUMNS[kind]] = variance[:, COLUMNS[kind]] = 0
        return self._replace(own=own, variance=variance)

    def with_sources(self, sources: Array) -> "Candidates":
        """The sources with these indices (N, L′). An index may repeat, to split a source."""
        rows = np.arange(len(sources))[:, None]
        pairs = (COMMON + 2 * sources[..., None] + [0, 1]).reshape(len(sources), 2 * sources.shape[1])
        columns = np.concatenate([np.broadcast_to(np.arange(COMMON), (len(sources), COMMON)), pairs], axis=1)
        return self._replace(
            **{name: getattr(self, name)[rows, sources] for name in ("u", "curvature", "s", "std")},
            own=np.take_along_axis(self.own, columns[:, None], 2),
            variance=self.variance[rows, columns],
        )

    def with_another(self, u: Array) -> "Candidates":
        """A further source at u (N,), still without an amplitude, and tied to the positions."""

        def padded(part: Array, axis: int, count: int = 1) -> Array:
            return np.concatenate([part, np.zeros((*part.shape[:axis], count, *part.shape[axis + 1 :]))], axis)

        return self._replace(
            u=np.c_[self.u, u],
            curvature=padded(self.curvature, 1),
            s=padded(self.s, 1),
            std=padded(self.std, 1),
            own=padded(self.own, 2, 2),
            variance=padded(self.variance, 1, 2),
        )


def joined(*groups: Candidates) -> Candidates:
    return Candidates(*(np.concatenate(parts) for parts in zip(*groups, strict=True)))


def ranks(trial: Array, cost: Array) -> tuple[Array, Array]:
    """The order by trial and then by cost, and in that order each row's place within its trial."""
    order = np.lexsort((cost, trial))
    return order, np.arange(len(order)) - np.searchsorted(trial[order], trial[order])


def best(found: Candidates, count: int = 1, margin: float = np.inf) -> Candidates:
    """Each trial's ``count`` cheapest distinct candidates within ``margin`` of its best, by trial and by cost."""
    order, place = ranks(found.trial, found.cost)
    kept = found.cost[order] <= found.cost[order[np.arange(len(order)) - place]] + margin
    order, place = order[kept], place[kept]
    if count > 1:
        order = order[~_repeats(found.u[order], found.std[order], found.cost[order], place)]
        place = ranks(found.trial[order], found.cost[order])[1]
    return found.take(order[place < count])


def _repeats(u: Array, std: Array, cost: Array, place: Array) -> Array:
    """Which rows are, by their directions and cost, the same solution as a cheaper row of their trial."""
    reach = 0.3 * np.take_along_axis(std, np.argsort(u, axis=1), 1)
    u = np.sort(u, axis=1)
    earlier = np.arange(len(u))[:, None] - np.minimum(np.arange(1, place.max(initial=0) + 1), place[:, None])
    shift = u[:, None] - u[earlier]
    same = (np.abs(shift) <= reach[earlier]).all(axis=-1) & (cost[:, None] - cost[earlier] < 2)
    same &= (np.abs(np.diff(shift)) <= 0.1 * np.diff(u)[:, None]).all(axis=-1)
    return same.any(axis=1) & (place > 0)
