"""Finds each subarray's delay and frequency offset, by matching it with those that are in step already.

Matching single pairs is not enough, as two equal sources can cancel in a pair's correlation. So the best match joins
first, and the others are matched with the principal components of all that have joined.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning.delaying import shifted
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_CHANCE = 12  # log-odds, beyond the number of places that were searched
_BETTER = 1.5  # times the match without it: what a delay or an offset must gain
_GOOD = 0.8  # of the best match: those that join in the same round
_CANDIDATES, _COMPONENTS, _PADDING = 4, 3, 4
_LINES, _BLUR = 20, 1.0  # in bins of a spectrum
_ALIKE, _CLOSER = 0.5, 1.05  # a correlation of two spectra, and a ratio of two such
_LONGEST = 0.4  # of the series
_WEAK = 0.001  # of the strongest component's power


class Matches(NamedTuple):
    """For each subarray, in instants and in cycles an instant. A ``share`` of 0 says that it has not joined.

    That is the share of its signal that the others explain, and ``gains`` is how many times more than at first.
    """

    delays: Array
    offsets: Array
    shares: Array
    gains: Array


def undone(beams: Array, delay: float, offset: float) -> Array:
    return shifted(beams * phasor(-2 * np.pi * offset * np.arange(len(beams)))[:, None], delay)


def matched(Y: Array, late: bool = True) -> Matches:
    """For beams (T, K, r) over noise of 1. Unless they may be ``late``, only offsets are sought."""
    (T, K, _), found = Y.shape, np.zeros((4, Y.shape[1]))
    power = (np.abs(Y) ** 2).sum(axis=(0, 2))
    if _are_tones(Y):
        return _by_spectra(Y)
    for first in np.argsort(np.abs(power - np.median(power)))[:2].tolist():  # the first could be the odd one out
        joined = {first: Y[:, first]}
        while waiting := [k for k in range(K) if k not in joined]:
            rows = np.concatenate(list(joined.values()), axis=1)
            values, vectors = (part[..., ::-1][..., :_COMPONENTS] for part in np.linalg.eigh(rows.conj().T @ rows))
            kept = values >= min(max(_WEAK * values[0], 2 * T), values[0])
            basis = rows @ (vectors[:, kept] / np.sqrt(values[kept] + 1e-300))
            each = np.array([_match(Y[:, k], basis, late) for k in waiting])
            if not each[:, 2].any():
                break
            # Two have to join one by one, so that the basis holds a pair of sources.
            for n in np.flatnonzero(each[:, 2] >= (_GOOD if len(joined) > 2 else 1) * each[:, 2].max()):
                found[:, waiting[n]], joined[waiting[n]] = each[n], undone(Y[:, waiting[n]], *each[n, :2])
        if len(joined) > 1:
            found[2:, first] = found[2].max(), 1
            break
    return Matches(*found)


def _are_tones(Y: Array) -> bool:
    """Whether the signal or its envelope is a few lines. A delay then only turns each source's phase."""
    envelope = (np.abs(Y) ** 2).sum(axis=2, keepdims=True)
    spectra = ((np.abs(fft.fft(one, axis=0)) ** 2).sum(axis=2) for one in (Y, envelope - envelope.mean(axis=0)))
    own, beat = (np.median(one.sum(axis=0) ** 2 / ((one**2).sum(axis=0) + 1e-300)) for one in spectra)
    return bool(min(own, beat * 2) < min(_LINES, len(Y) / 8) and own < len(Y) / 6)


def _by_spectra(Y: Array) -> Matches:
    """Lines stand alike in every subarray's power spectrum, whatever their phases."""
    T, K, _ = Y.shape
    spectra = (np.abs(fft.fft(Y, _PADDING * T, axis=0)) ** 2).sum(axis=2)
    blur = np.exp(-(((2 * np.pi * _BLUR * fft.fftfreq(len(spectra))) * _PADDING) ** 2) / 2)[:, None]
    spectra = fft.ifft(fft.fft(spectra, axis=0) * blur, axis=0).real
    spectra = np.sqrt(np.maximum(spectra - np.median(spectra, axis=0), 0))  # so that a weak line has a say too
    spectra /= np.linalg.norm(spectra, axis=0) + 1e-300
    match = fft.ifft(fft.fft(spectra, axis=0) * fft.fft(spectra[:, :1], axis=0).conj(), axis=0).real
    best = match.max(axis=0)
    offsets = fft.fftfreq(len(match))[match.argmax(axis=0)] * (best > _CLOSER * match[0])
    return Matches(np.zeros(K), offsets, best**2 * (best > _ALIKE), (best / np.maximum(match[0], 1e-3)) ** 2)


def _match(beams: Array, basis: Array, late: bool) -> tuple[float, float, float, float]:
    T, energy = len(beams), (np.abs(beams) ** 2).sum() + 1e-300
    at_rest = (np.abs(basis.conj().T @ beams) ** 2).sum()
    if _BETTER * at_rest > energy and not late:
        return 0, 0, at_rest / energy, 1
    best, offset, delay = *_best_offset(beams, basis), 0.0
    for candidate in _likely_delays(beams, basis) if late and _BETTER * best < energy else ():
        score, turn = _best_offset(shifted(beams, candidate), basis)
        if score > (_BETTER if delay == 0 else 1) * best:
            best, offset, delay = score, turn, candidate
    if late:
        cross = (
            fft.fft(undone(beams, 0, offset), 2 * T, axis=0)[..., None] * fft.fft(basis, 2 * T, axis=0).conj()[:, None]
        )
        score, place = peak_of(fft.fftshift(cross, axes=0).conj(), _LONGEST / 2)
        score, place = score / (2 * T) ** 2, place * 2 * T
        # A fraction of an instant must halve what is left beside the noise.
        if score > _BETTER * best or score - best > max((energy - best - beams.size) / 2, _CHANCE * 2):
            best, delay = score, place
    if best < _BETTER * at_rest and abs(offset) * T > 1:
        best, offset, delay = at_rest, 0, 0
    return delay, offset, best / energy * (best > _by_chance(beams, basis)), best / (at_rest + 1e-300)


def _by_chance(beams: Array, basis: Array) -> float:
    """The most that an unrelated signal would match. One that is narrow or comes in bursts has fewer freedoms."""
    level, other = (np.abs(beams) ** 2).sum(axis=1), (np.abs(basis) ** 2).sum(axis=1)
    spectra = [(np.abs(fft.fft(one, axis=0)) ** 2).sum(axis=1) for one in (beams, basis)]
    narrow, bursts = (
        np.sqrt(np.prod([(one**2).mean() / one.mean() ** 2 for one in pair])) for pair in (spectra, (level, other))
    )
    share = max(narrow / 2, 1) * max(bursts / 2, 1) * (np.log(len(beams)) + _CHANCE + 2 * basis.shape[1]) / len(beams)
    return float(min(share, 0.4) * level.sum())


def peak_of(products: Array, reach: float = 0.5) -> tuple[float, float]:
    """The height and the frequency, within a ``reach``, of the peak of the columns' summed power spectra."""
    columns, size = products.reshape(len(products), -1), fft.next_fast_len(_PADDING * len(products) // 2)
    spectra, frequencies = fft.fft(columns.astype(np.complex64), size, axis=0), fft.fftfreq(size)
    place = frequencies[((spectra.real**2 + spectra.imag**2).sum(axis=1) * (np.abs(frequencies) <= reach)).argmax()]
    turns = 2 * np.pi * (np.arange(len(columns)) - len(columns) / 2)
    for _ in range(3):  # Newton's method
        value, slope, bend = (phasor(-place * turns) * [turns**0, -1j * turns, -(turns**2)]) @ columns
        curvature = (np.abs(slope) ** 2 + (value.conj() * bend).real).sum()
        rise = (value.conj() * slope).real.sum()
        place += rise / max(-curvature, abs(rise) * size, 1e-300)  # by a bin at most
    return float((np.abs(value) ** 2).sum()), float(place)


def _best_offset(beams: Array, basis: Array) -> tuple[float, float]:
    return peak_of(beams[..., None] * basis.conj()[:, None])


def _likely_delays(beams: Array, basis: Array) -> list[int]:
    """From the products of neighbouring samples, in which an offset is a constant phase."""
    T, total = len(beams), 0.0
    for lag in range(3):
        own, other = (np.vecdot(one[: T - lag], one[lag:]) for one in (beams, basis))
        own, other = (fft.fft(one - one.mean(), fft.next_fast_len(2 * T)) for one in (own, other))
        total = total + np.abs(fft.ifft(own * other.conj())) ** 2
    delays = np.arange(-int(_LONGEST * T), int(_LONGEST * T) + 1)
    heights = np.asarray(total)[delays]
    heights *= (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    return delays[np.argsort(-heights)[:_CANDIDATES]].tolist()
