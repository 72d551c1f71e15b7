"""What the subarrays hear over their own noise, in the small form in which explanations are compared."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.subspaces import Subspaces, descending_eigh
from pcdoa.model import shapes
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry
from pcdoa.theory.rank import noise_and_rank

_MOST_BINS = 24
_MOST_COMPONENTS = 5
# An error of the array is much the same in neighbouring bins, so a band counts as this many looks at the most.
MOST_LOOKS = 4


@dataclass(frozen=True)
class Heard:
    """The components of each subarray's covariance that stand out, in F bins. A narrow band has one.

    Attributes
    ----------
    Y : (F, K, M̄, R), complex
        With an energy of 1 in each bin and subarray.
    weights : (F, K)
        How many independent looks each is worth. One that holds only noise has none.
    chance : (F, K)
        The share of the energy that noise has put where no wave can follow.
    ratios : (F,)
        The bins' frequencies over the geometry's.
    points : (K or 1, M̄, d)
        The sensors about their subarray's middle in wavelengths, along as many ``axes`` (d, 3) as they span.
    mask : (K, M̄)
        The sensors in use.
    rank : int
        How many signals a subarray usually hears.
    lasting : bool
        Whether there were snapshots enough to tell signals from noise.
    """

    Y: Array
    weights: Array
    chance: Array
    ratios: Array
    points: Array
    axes: Array
    mask: Array
    rank: int
    lasting: bool

    @classmethod
    def of_snapshots(cls, subspaces: Subspaces, count: float, geometry: Geometry) -> "Heard":
        """For a narrow band, from the ``subspaces`` of a ``count`` of snapshots. Of a few, all is taken as signal."""
        lasting = count >= FEWEST
        values, vectors, noise, rank = (one[None] for one in subspaces[1:])
        if not lasting:
            noise, rank = 0 * noise, np.full_like(rank, min(count, values.shape[-1]))
        heard = _heard(values, vectors, noise, rank, np.full(1, count), rank > 0, np.ones(1), geometry, lasting)
        # Each signal is a look of its own, or a part of one if it is far weaker than the strongest.
        looks = np.linalg.norm(heard.Y, axis=-2).sum(axis=-1) ** 2 if lasting else 1.0
        return replace(heard, weights=heard.weights * np.minimum(looks, MOST_LOOKS))

    @classmethod
    def of_bins(cls, bins: Bins, geometry: Geometry, most: int = _MOST_BINS) -> "Heard":
        """For a wide band, from the ``most`` bins that have much of its signal, spread over it."""
        energy = (np.abs(bins.X) ** 2).sum(axis=(1, 2, 3))
        stronger = np.sort(np.argsort(-energy)[: max(len(energy) // 2, most)])
        chosen = stronger[np.unique(np.linspace(0, len(stronger) - 1, most).round().astype(int))]
        columns = bins.X[chosen].transpose(0, 3, 2, 1)
        columns = columns / (np.abs(columns).max(axis=(1, 2, 3), keepdims=True) + 1e-300)
        values, vectors = descending_eigh(columns @ columns.conj().mT)
        counts = np.maximum(bins.counts[chosen], 1)
        sizes = np.minimum(geometry.counts, columns.shape[-1])
        noise, rank = noise_and_rank(values, sizes, np.maximum(counts, 3)[:, None, None])
        # A pulse has too few cells for a test, but one component holds nearly all of it.
        noise = np.where(rank > 0, noise, values[..., 1:].sum(axis=-1) / np.maximum(sizes - 1, 1))
        clarity = np.maximum(1 - sizes * noise / (values.sum(axis=-1) + 1e-300), 0) ** 2
        weights = np.sqrt(counts)[:, None] * clarity + 1e-300
        looks = np.minimum(weights.sum(axis=0) ** 2 / (weights**2 + 1e-300).sum(axis=0), MOST_LOOKS)
        weights *= looks / weights.sum(axis=0)
        rank = np.maximum(rank, 1)
        return _heard(values, vectors, noise, rank, counts, weights, bins.ratios[chosen], geometry, True)

    @property
    def is_wide(self) -> bool:
        return len(self.ratios) > 1

    def mean(self, values: Array) -> Array:
        """(..., K): values (..., F, K) over the bins, by their weights."""
        return (values * self.weights).sum(axis=-2) / np.maximum(self.weights.sum(axis=0), 1e-300)

    def of_subarray(self, k: int, own_axes: bool, without: int | None = None) -> "Heard":
        """One subarray's sensors in use, perhaps ``without`` one, and if asked along the axes that they span alone."""
        used = self.mask[k] & (np.arange(self.mask.shape[1]) != without)
        points = self.points[min(k, len(self.points) - 1), used] @ self.axes
        points -= points.mean(axis=0)
        Y = self.Y[:, [k]][:, :, used]
        axes = _axes_of(points) if own_axes else self.axes
        return replace(
            self,
            Y=Y / (np.linalg.norm(Y, axis=(-2, -1), keepdims=True) + 1e-300),
            weights=self.weights[:, [k]],
            chance=self.chance[:, [k]],
            points=(points @ axes.T)[None],
            axes=axes,
            mask=used[None, used],
        )


def _heard(
    values: Array,
    vectors: Array,
    noise: Array,
    rank: Array,
    counts: Array,
    weights: Array,
    ratios: Array,
    geometry: Geometry,
    lasting: bool,
) -> Heard:
    """From descending eigenvalues (F, K, M̄) and their vectors, with a ``noise`` and a ``rank`` (F, K) for each."""
    _, K, M = values.shape
    R = int(np.clip(rank.max(), 1, _MOST_COMPONENTS))
    standing = np.arange(R) < np.maximum(rank, 1)[..., None]
    powers = np.maximum(values[..., :R] - noise[..., None], 1e-300) * standing
    total = powers.sum(axis=-1)
    # How far noise turns an eigenvector (Anderson, "Asymptotic theory for principal component analysis", 1963).
    strayed = (M - 1) * noise[..., None] * values[..., :R] / np.maximum(powers, 1e-150) / counts[:, None, None]
    chance = np.minimum(strayed, powers).sum(axis=-1) / total
    mask = np.broadcast_to(geometry.mask, (K, M))
    axes = _axes_of(geometry.offsets[geometry.mask])
    Y = vectors[..., :R] * np.sqrt(powers / total[..., None])[..., None, :]
    usual_rank = int(np.ceil(np.median(np.maximum(rank, 1))))
    return Heard(Y, weights, chance, ratios, geometry.offsets @ axes.T, axes, mask, usual_rank, lasting)


def _axes_of(points: Array) -> Array:
    """(d, 3): the fewest axes that hold points (N, 3) about their middle."""
    axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
    return next(axes[:d] for d in (1, 2, 3) if d == 3 or shapes.thin(points, axes[d:]))
