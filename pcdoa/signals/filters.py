"""The filter of least variance that passes one source unchanged (Capon, "High-resolution frequency-wavenumber spectrum
analysis", 1969).

At each frequency the sensors have the covariance R = A·P·Aᴴ + σ²·Q, for responses A, the sources' powers P and noise of
the coherence Q. Source l gets the weights R⁻¹a / (aᴴR⁻¹a), with a its own column of A. Where the others are strong,
that is the pseudo-inverse of A. Where the array can hardly part them, it gives up some of a null to spare the noise.

R is the model's covariance and not the samples'. With that, a slight error of a response would cancel its own source.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_MOST_GROUPS = 256  # of neighbouring frequencies, in each of which the powers are measured
_GROUP_CELLS = 64
_RIDGE = 1e-9  # of a response's squared norm, for sources that coincide
_SNRS = 1e-6, 1e9  # the least and the most that a source is taken to have
_DIFFUSE = 0.0, 1.0, 10.0, 100.0  # the diffuse fields that are tried, over the white noise
_JUDGED = 2048  # frequencies at which they are
NEIGHBOURS = 64  # frequencies over which a power is averaged


class Waves(NamedTuple):
    """The sources' responses ``A`` (F, K, M̄, L), and a ``whitener`` (F, K or 1, M̄, M̄) unless the noise is white."""

    A: Array
    whitener: Array | None = None

    def whitened(self, columns: Array) -> Array:
        """Columns (F, K, M̄, C) as (F, K·M̄, C), in white noise."""
        columns = columns if self.whitener is None else self.whitener @ columns
        return columns.reshape(len(columns), -1, columns.shape[-1])


class Levels(NamedTuple):
    """Each source's power over the noise, ``snr`` (G, L), about some ascending ``frequencies`` (G,)."""

    frequencies: Array
    snr: Array

    def at(self, frequencies: Array) -> Array:
        """(F, L)."""
        return np.transpose([np.interp(frequencies, self.frequencies, snr) for snr in self.snr.T])


class Solver:
    """Least squares on some ``waves``, for cells at their frequencies."""

    def __init__(self, waves: Waves):
        self._waves = waves
        self._A = waves.whitened(waves.A)
        self.gram = self._A.conj().mT @ self._A
        self.norms = np.einsum("fll->fl", self.gram).real + 1e-300
        self.inverse = np.linalg.inv(self.gram + _RIDGE * self.norms[:, None] * np.eye(self.gram.shape[-1]))
        self.used = np.asarray(waves.A.any(axis=(0, 3)))  # (K, M̄)

    def solved(self, X: Array) -> tuple[Array, Array, Array]:
        """For cells (F, R, K, M̄): the signals (F, L, R), and the energy (F,) of the cells and of what those leave."""
        columns = self._waves.whitened(np.moveaxis(X * self.used, 1, -1))
        signals = self.inverse @ (self._A.conj().mT @ columns)
        energy = (np.abs(columns) ** 2).sum(axis=(1, 2))
        return signals, energy, (np.abs(columns - self._A @ signals) ** 2).sum(axis=(1, 2))

    def weights(self, snr: Array) -> Array:
        """(F, L, K·M̄): each source's filter, for the sources' powers over the noise (F, L)."""
        loaded = self.gram + np.eye(snr.shape[1]) * (1 / snr + _RIDGE * self.norms)[:, None]
        mixing = np.linalg.inv(loaded)
        mixing /= np.einsum("flj,fjl->fl", mixing, self.gram)[..., None] + 1e-300
        A, whitener = self._waves
        if whitener is not None:
            A = whitener.mT @ (whitener @ A)
        return mixing @ A.reshape(self._A.shape).conj().mT


def smoothed(values: Array) -> Array:
    """Along the frequencies. A running sum would leave its rounding in the quiet parts of a spectrum."""
    return ndimage.convolve1d(values, np.full(NEIGHBOURS, 1 / NEIGHBOURS), axis=0)


def diffuse_level(X: Array, A: Array, geometry: Geometry, ratios: Array) -> float:
    """The strength of the sound from all round, over the white noise, that best explains what the sources leave.

    It is judged by the likelihood of that residual alone, in cells X (F, R, K, M̄) with responses A (F, K, M̄, L).
    """
    some = slice(None, None, len(X) // _JUDGED + 1)
    X, A, ratios = X[some], A[some], ratios[some]

    def cost(diffuse: float) -> float:
        whitener = whitener_for(diffuse, geometry, ratios)
        solver = Solver(Waves(A, whitener))
        _, energy, left = solver.solved(X)
        volume = -np.linalg.slogdet(solver.inverse)[1].sum()
        if whitener is not None:
            volume -= 2 * (np.log(np.einsum("fkmm->fkm", whitener)) * solver.used).sum()
        return volume + (solver.used.sum() - A.shape[-1]) * np.log(left + 1e-12 * energy + 1e-300).sum()

    return min(_DIFFUSE, key=cost)


def whitener_for(diffuse: float, geometry: Geometry, ratios: Array) -> Array | None:
    """(F, K or 1, M̄, M̄), for a ``diffuse`` field in each subarray, at these frequencies over the geometry's."""
    if not diffuse:
        return None
    distances = np.linalg.norm(geometry.offsets[:, :, None] - geometry.offsets[:, None], axis=-1)
    pairs = geometry.mask[..., None] * geometry.mask[:, None]
    coherence = np.sinc(2 * ratios[:, None, None, None] * distances) * pairs
    return np.linalg.inv(np.linalg.cholesky(np.eye(pairs.shape[-1]) + diffuse * coherence))


def groups_for(frequencies: Array, cells: float) -> Array:
    """The ascending edges between groups of these frequencies, which share so many ``cells`` evenly."""
    count = int(np.clip(cells // _GROUP_CELLS, 1, min(_MOST_GROUPS, len(frequencies))))
    return np.unique(np.quantile(frequencies, np.arange(1, count) / count))


def levels_of(blocks: Iterable[tuple[Solver, Array, Array]], edges: Array) -> Levels:
    """The sources' levels in the groups between some ``edges``.

    Parameters
    ----------
    blocks
        For each block of a recording: a solver, its cells (F, R, K, M̄) and their frequencies (F,).
    edges
        From ``groups_for``.
    """
    sums: Array | None = None
    for solver, X, frequencies in blocks:
        signals, energy, left = solver.solved(X)
        F, L, R = signals.shape
        # A frequency counts by how little the nulls raise its noise.
        precision = 1 / np.einsum("fll->fl", solver.inverse).real
        spare = max(solver.used.sum() - L, 1)
        each = np.c_[np.ones(F), frequencies, left / spare / R, energy / R]
        each = np.c_[each, precision * (np.abs(signals) ** 2).mean(axis=2), precision, solver.norms]
        sums = np.zeros((len(edges) + 1, each.shape[1])) if sums is None else sums
        np.add.at(sums, np.searchsorted(edges, frequencies), each)
    assert sums is not None
    sums = sums[sums[:, 0] > 0]
    count, middles, noise, energy = sums[:, :4].T[..., None]
    power, precision, norms = np.split(sums[:, 4:], 3, axis=1)
    noise = noise + 1e-300
    # A level that is too low costs a null, and one that is too high costs little. So it gets a standard error more.
    excess = np.maximum(power / noise - 1, 0) + 1 / np.sqrt(count * R)
    snr = np.minimum(excess * count / precision, energy / noise * count / norms)
    return Levels((middles / count)[:, 0], np.clip(snr, *_SNRS))
