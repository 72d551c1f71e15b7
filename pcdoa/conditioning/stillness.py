"""Whether a scene holds still, as far as its principal components tell."""

import numpy as np

from pcdoa.conditioning.focusing import drifting_sources
from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.model.checks import Array
from pcdoa.theory.rank import noise_and_rank, noise_and_rank_of

_PARTS = 4  # two sources that cross are alike in both halves
_CHANGE = 0.45  # how far the components' correlations may stray in a part of a still scene
_SIGMAS = 4  # and by how many standard deviations of chance
_MOST_CHANNELS = 512


def is_still(X: Array) -> bool:
    """Whether the components of snapshots (T, M̄, K) are mixed alike in each quarter of the time in which they sound.

    A source that moves makes a further component, which follows it with one sign at first and with the other at last.
    """
    rows = _rows(X)
    T, N = rows.shape
    powers, modes = descending_eigh(rows.conj().T @ rows / T)
    noise, rank = noise_and_rank(powers, N, T)
    if rank < 2:
        return True
    signals = rows @ modes[:, :rank] / np.sqrt(powers[:rank])
    energy = np.cumsum(np.abs(signals[:, 0]) ** 2 - noise / powers[0])
    edges = np.searchsorted(np.maximum.accumulate(energy), energy[-1] * np.arange(1, _PARTS) / _PARTS)
    floor = np.diag(noise / powers[:rank])
    parts = np.array([part.conj().T @ part - len(part) * floor for part in np.split(signals, edges)]) * _PARTS / T
    levels = (np.abs(signals) ** 2).sum(axis=1)
    chance = np.sqrt((_PARTS - 1) * (levels**2).sum()) / levels.sum()
    shares = np.sqrt(1 - noise / powers[:rank])  # of signal in each component
    allowed = np.maximum(_CHANGE * np.outer(shares, shares), _SIGMAS * chance)
    return bool((np.abs(parts - parts.mean(axis=0)) < allowed).all())


def moving_sources(X: Array) -> int | None:
    """How many sources there are in snapshots (T, M̄, K), if their steady motion makes the further components."""
    found = drifting_sources(_rows(X), np.linspace(-1, 1, len(X)))
    return found and found[0]


def rank_of(X: Array) -> int:
    """How many components of snapshots (T, M̄, K) stand out from the noise."""
    return noise_and_rank_of(_rows(X))[1]


def _rows(X: Array) -> Array:
    """(T, channels in use), with a peak of 1."""
    rows = X.reshape(len(X), -1)
    return rows[:, rows.any(axis=0)][:, :_MOST_CHANNELS] / np.abs(rows).max()
