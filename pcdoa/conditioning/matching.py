"""Finds each subarray's delay and frequency offset, by matching it with those that are in step already.

Matching single pairs is not enough, as two equal sources can cancel in a pair's correlation. So the best match joins
first, and the others are matched with the principal components of all that have joined. Time counts in snapshots.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning.delaying import shifted
from pcdoa.conditioning.subspaces import descending_eigh
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_CHANCE = 12  # log-odds, beyond the number of places that were searched
_MOST_BY_CHANCE = 0.4  # of a subarray's energy
_BETTER = 1.5  # times the match without it: what a delay or an offset must gain
_GOOD = 0.8  # of the best match: those that join in the same round
_CANDIDATES = 4  # delays that are tried with every offset
_LONGEST = 0.4  # of the series: the longest delay
_COMPONENTS = 3
_WEAK = 0.001  # of the strongest component's power. A close pair may show that faintly in the first to join
_PADDING = 4  # times the series' length, for a spectrum
_LINES = 20  # bins of a spectrum that tones fill at most
_BLUR = 1.0  # bins
_ALIKE = 0.5  # the correlation of two subarrays' spectra, from which they hear the same tones
_CLOSER = 1.05  # times that correlation without an offset


class Matches(NamedTuple):
    """Each subarray's (K,) delay in snapshots and offset in cycles a snapshot.

    ``shares`` is the part of its signal that the others then explain, or 0 if it has not joined. ``gains`` is how many
    times more that is than at first.
    """

    delays: Array
    offsets: Array
    shares: Array
    gains: Array


class _Joined(NamedTuple):
    """The leading signals of the subarrays that are in step: an orthonormal ``basis`` (T, R), and their ``sizes``."""

    basis: Array
    sizes: Array

    @classmethod
    def of(cls, beams: list[Array]) -> "_Joined":
        rows = np.concatenate(beams, axis=1)
        energies, modes = (part[..., :_COMPONENTS] for part in descending_eigh(rows.conj().T @ rows))
        least = max(_WEAK * energies[0], 2 * len(rows))  # twice the noise
        kept = energies >= min(least, energies[0])
        sizes = np.sqrt(energies[kept] + 1e-300)
        return cls(rows @ (modes[:, kept] / sizes), sizes)


def undone(beams: Array, delay: float, offset: float) -> Array:
    """One subarray's beams (T, r) without a frequency offset, and then without a delay."""
    return shifted(beams * phasor(-2 * np.pi * offset * np.arange(len(beams)))[:, None], delay)


def matched(beams: Array, late: bool = True) -> Matches:
    """For beams (T, K, r) over noise of 1. Unless they may be ``late``, only offsets are sought."""
    if _are_tones(beams):
        return _by_spectra(beams)
    K = beams.shape[1]
    power = (np.abs(beams) ** 2).sum(axis=(0, 2))
    found = Matches(*np.zeros((4, K)))
    for first in np.argsort(np.abs(power - np.median(power)))[:2].tolist():  # the first could be the odd one out
        in_step = {first: beams[:, first]}
        while waiting := [k for k in range(K) if k not in in_step]:
            joined = _Joined.of(list(in_step.values()))
            each = Matches(*np.transpose([_match(beams[:, k], joined, late) for k in waiting]))
            if not each.shares.any():
                break
            # Two have to join one by one, so that the basis holds a pair of sources.
            least = (_GOOD if len(in_step) > 2 else 1) * each.shares.max()
            for n in np.flatnonzero(each.shares >= least):
                for of_all, of_waiting in zip(found, each, strict=True):
                    of_all[waiting[n]] = of_waiting[n]
                in_step[waiting[n]] = undone(beams[:, waiting[n]], each.delays[n], each.offsets[n])
        if len(in_step) > 1:
            found.shares[first] = found.shares.max()
            found.gains[first] = 1
            break
    return found


def _are_tones(beams: Array) -> bool:
    """Whether the signal or its envelope is a few lines. A delay then only turns each source's phase."""

    def bins_filled(series: Array) -> float:
        spectra = (np.abs(fft.fft(series, axis=0)) ** 2).sum(axis=2)
        return float(np.median(spectra.sum(axis=0) ** 2 / ((spectra**2).sum(axis=0) + 1e-300)))

    envelope = (np.abs(beams) ** 2).sum(axis=2, keepdims=True)
    own = bins_filled(beams)
    beats = bins_filled(envelope - envelope.mean(axis=0))
    return min(own, 2 * beats) < min(_LINES, len(beams) / 8) and own < len(beams) / 6


def _by_spectra(beams: Array) -> Matches:
    """Lines stand alike in every subarray's power spectrum, whatever their phases."""
    T, K, _ = beams.shape
    spectra = (np.abs(fft.fft(beams, _PADDING * T, axis=0)) ** 2).sum(axis=2)
    blur = np.exp(-((2 * np.pi * _BLUR * _PADDING * fft.fftfreq(len(spectra))) ** 2) / 2)[:, None]
    spectra = fft.ifft(fft.fft(spectra, axis=0) * blur, axis=0).real
    spectra = np.sqrt(np.maximum(spectra - np.median(spectra, axis=0), 0))  # so that a weak line has a say too
    spectra /= np.linalg.norm(spectra, axis=0) + 1e-300
    correlations = fft.ifft(fft.fft(spectra, axis=0) * fft.fft(spectra[:, :1], axis=0).conj(), axis=0).real
    best = correlations.max(axis=0)
    at_rest = correlations[0]
    offsets = fft.fftfreq(len(correlations))[correlations.argmax(axis=0)] * (best > _CLOSER * at_rest)
    return Matches(np.zeros(K), offsets, best**2 * (best > _ALIKE), (best / np.maximum(at_rest, 1e-3)) ** 2)


def _match(beams: Array, joined: _Joined, late: bool) -> tuple[float, float, float, float]:
    """One subarray's entry in ``Matches``, for its beams (T, r)."""
    basis = joined.basis
    energy = (np.abs(beams) ** 2).sum() + 1e-300
    at_rest = (np.abs(basis.conj().T @ beams) ** 2).sum()
    if _BETTER * at_rest > energy and not late:
        return 0, 0, at_rest / energy, 1
    best, offset = _best_offset(beams, basis)
    delay = 0.0
    if late and _BETTER * best < energy:
        for candidate in _likely_delays(beams, basis * joined.sizes):
            explained, its_offset = _best_offset(shifted(beams, candidate), basis)
            if explained > (_BETTER if delay == 0 else 1) * best:
                best, offset, delay = explained, its_offset, candidate
    if late:
        explained, exact = _best_delay(undone(beams, 0, offset), basis)
        # A fraction of a snapshot must halve what is left beside the noise.
        halves = explained - best > max((energy - best - beams.size) / 2, 2 * _CHANCE)
        if explained > _BETTER * best or halves:
            best, delay = explained, exact
    if best < _BETTER * at_rest and abs(offset) * len(beams) > 1:
        best, offset, delay = at_rest, 0, 0
    return delay, offset, best / energy * (best > _by_chance(beams, basis)), best / (at_rest + 1e-300)


def _by_chance(beams: Array, basis: Array) -> float:
    """The most that an unrelated signal would match. One that is narrow or comes in bursts has fewer freedoms."""

    def crowding(*pair: Array) -> float:
        """How many times fewer freedoms than white noise two series have, by how unevenly their power is spread."""
        powers = [(np.abs(series) ** 2).sum(axis=1) for series in pair]
        return max(np.sqrt(np.prod([(power**2).mean() / power.mean() ** 2 for power in powers])) / 2, 1)

    narrow = crowding(fft.fft(beams, axis=0), fft.fft(basis, axis=0))
    share = narrow * crowding(beams, basis) * (np.log(len(beams)) + _CHANCE + 2 * basis.shape[1]) / len(beams)
    return float(min(share, _MOST_BY_CHANCE) * (np.abs(beams) ** 2).sum())


def _best_offset(beams: Array, basis: Array) -> tuple[float, float]:
    """The energy of the beams that the basis explains at the best frequency offset, and that offset."""
    return _peak_of(beams[..., None] * basis.conj()[:, None])


def _best_delay(beams: Array, basis: Array) -> tuple[float, float]:
    """The same for a delay."""
    size = 2 * len(beams)
    cross = fft.fft(beams, size, axis=0)[..., None] * fft.fft(basis, size, axis=0).conj()[:, None]
    height, place = _peak_of(fft.fftshift(cross, axes=0).conj(), _LONGEST / 2)
    return height / size**2, place * size


def _peak_of(products: Array, reach: float = 0.5) -> tuple[float, float]:
    """The height and the frequency, within a ``reach``, of the peak of the columns' summed power spectra."""
    columns = products.reshape(len(products), -1)
    size = fft.next_fast_len(_PADDING * len(products) // 2)
    spectra = fft.fft(columns.astype(np.complex64), size, axis=0)
    frequencies = fft.fftfreq(size)
    place = frequencies[((spectra.real**2 + spectra.imag**2).sum(axis=1) * (np.abs(frequencies) <= reach)).argmax()]
    turns = 2 * np.pi * (np.arange(len(columns)) - len(columns) / 2)
    for _ in range(3):  # Newton's method
        value, slope, bend = (phasor(-place * turns) * [turns**0, -1j * turns, -(turns**2)]) @ columns
        curvature = (np.abs(slope) ** 2 + (value.conj() * bend).real).sum()
        rise = (value.conj() * slope).real.sum()
        place += rise / max(-curvature, abs(rise) * size, 1e-300)  # by a bin at most
    return float((np.abs(value) ** 2).sum()), float(place)


def _likely_delays(beams: Array, signals: Array) -> list[int]:
    """From the products of neighbouring snapshots, in which an offset is a constant phase."""
    T = len(beams)
    size = fft.next_fast_len(2 * T)
    total = np.zeros(size)
    for lag in range(3):
        products = (np.vecdot(series[: T - lag], series[lag:]) for series in (beams, signals))
        own, other = (fft.fft(product - product.mean(), size) for product in products)
        total += np.abs(fft.ifft(own * other.conj())) ** 2
    delays = np.arange(-int(_LONGEST * T), int(_LONGEST * T) + 1)
    heights = total[delays]
    heights *= (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    return delays[np.argsort(-heights)[:_CANDIDATES]].tolist()
