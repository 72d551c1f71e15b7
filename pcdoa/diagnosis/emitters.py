"""Which arrivals are one emitter's: those that carry the same signal, at once or after a delay."""

from itertools import combinations

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_GROUPS = 48  # of frequencies, in each of which the waves are taken as the same
_LEAST_GROUP = 16
_RIDGE = 1e-3
_PARTED = 0.85  # the coherence of two waves over a subarray, under which it can null one and keep the other
_NO_LAG = 0.75  # over the bandwidth
_OVER_THE_LEAK = 1.2
_COPY = 0.5  # the correlation from which a signal is mostly another's
_FALSE_COPY = 1e-6  # the chance that two independent signals match as well at some delay


def numbered(same_signal: Array, power_db: Array | None) -> Array:
    """(L,): each arrival's emitter, from 0 for the strongest, given the pairs (L, L) that carry the ``same_signal``."""
    L = len(same_signal)
    groups = connected_components(same_signal, directed=False)[1] if same_signal.any() else np.arange(L)
    strongest_first = np.arange(L) if power_db is None else np.argsort(-power_db, kind="stable")
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups[strongest_first].tolist()))}
    return np.array([numbers[group] for group in groups.tolist()], int)


def delayed_copies(spectra: Array, ratios: Array, points: Array, directions: Array) -> Array:
    """(L, L): the pairs of sources of which one is the other after a delay, too long for the fit to have seen it.

    Each source's signal is taken from one subarray, with the others nulled. Two are copies if their whitened
    cross-correlation has a peak away from 0 that holds much of both (Knapp and Carter, "The generalized correlation
    method for estimation of time delay", 1976).

    Parameters
    ----------
    spectra : (n, M̄), complex
        One long transform of the subarray's channels, over the band.
    ratios : (n,)
        Its frequencies over the geometry's.
    points : (M̄, 3)
        The sensors about their middle, in wavelengths.
    directions : (L, 3)
        Unit vectors towards the sources.
    """
    M, L = len(points), len(directions)
    copies = np.zeros((L, L), bool)
    size = len(spectra) // min(_GROUPS, max(len(spectra) // _LEAST_GROUP, 1))
    if L >= M or size < _LEAST_GROUP:
        return copies
    G = len(spectra) // size
    groups = spectra[: G * size].reshape(G, size, M).mT
    middles = ratios[: G * size].reshape(G, size).mean(axis=1)
    waves = phasor(2 * np.pi * middles[:, None, None] * (points @ directions.T))
    gram = waves.conj().mT @ waves
    inverse = np.linalg.inv(gram + _RIDGE * M * np.eye(L))
    signals = inverse @ waves.conj().mT @ groups
    noise = np.mean(np.abs(groups - waves @ signals) ** 2, axis=(1, 2)) * M / (M - L)
    powers = np.mean(np.abs(signals) ** 2, axis=2) + 1e-300
    clean = np.maximum(1 - noise[:, None] * np.einsum("gll->gl", inverse).real / powers, 0)  # the share that is signal

    for first, second in combinations(range(L), 2):
        shares = np.sqrt(clean[:, first] * clean[:, second])
        parted = np.abs(gram[:, first, second]) < _PARTED * M
        weights = shares * parted / np.sqrt(powers[:, first] * powers[:, second])
        cross = (signals[:, first] * signals[:, second].conj() * weights[:, None]).ravel()
        correlation = np.abs(fft.ifft(cross, fft.next_fast_len(2 * len(cross)), norm="forward"))
        # What leaks from one signal into the other is not delayed, though a pitch repeats it more weakly.
        lags = np.abs(fft.fftfreq(len(correlation))) * size * max(parted.sum(), 1)
        leak = correlation[lags < _NO_LAG].max()
        perfect = size * np.sum(shares**2 * parted)
        by_chance = np.sqrt(np.sum(np.abs(cross) ** 2) * np.log(len(cross) / _FALSE_COPY))
        copies[first, second] = correlation.max() > max(_COPY * perfect, by_chance, _OVER_THE_LEAK * leak)
    return copies | copies.T
