"""Follows each subarray's wandering phase.

Each is predicted from all the others, and the product of its data and that prediction is smoothed over time. How much
is chosen by leaving out each snapshot in turn (Stone, "Cross-validatory choice and assessment of statistical
predictions", 1974). No smoothing at all is among the choices, so a steady clock loses nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_ROUNDS = 40
_CHOOSING = (0, 2, 6, 15)  # the rounds in which the smoothing is chosen
_SETTLED = 0.002  # of the residual
# Jitter is under so many times the noise's largest singular value, or under a share of the signal's.
_JITTER = 2.5
_SLIGHT = 0.04
_FITTED = 0.75  # what each phase that is fitted freely takes off the energy, and half as much again
_WORTH = 4.0  # in log-likelihood, for following a phase at all
_SHORTEST = 0.5  # snapshots: the narrowest smoother
_STEP = 2.2  # from one smoother's width to the next


class Wander(NamedTuple):
    """The ``phases`` (T, K) to take out, the sources' ``signatures`` (K, r, R), and the energy ``left``, less luck."""

    phases: Array
    signatures: Array
    left: float


def signatures_of(beams: Array, sources: int) -> tuple[Array, float]:
    """Orthonormal (K, r, R) for R ``sources``, and the energy that they leave of beams (T, K, r)."""
    rows = beams.reshape(len(beams), -1)
    values, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return vectors[:, -sources:].reshape(*beams.shape[1:], sources), float(values[:-sources].sum())


def followed_well(beams: Array, sources: int, fewer: Wander | None = None) -> Wander:
    """The phases of beams (T, K, r) over noise of 1, whose offsets are roughly out.

    A weak source is best added to the phases of ``fewer``, and equal ones are best fitted together.
    """
    if sources == 1:
        return _followed(beams, sources)
    start = (fewer or followed_well(beams, sources - 1)).phases
    return min(_followed(beams, sources, start), _followed(beams, sources), key=lambda wander: wander.left)


def jitter_of(beams: Array, sources: int) -> Array:
    """What the phases' errors have put over the noise in followed beams. It would pass for a further source."""
    left, values, right = np.linalg.svd(beams.reshape(len(beams), -1), full_matrices=False)
    noise = np.sqrt(len(beams)) + np.sqrt(len(values))
    slight = (np.arange(len(values)) >= sources) & (values < max(_JITTER * noise, _SLIGHT * values[0]))
    return (left * np.maximum(values - noise, 0) * slight @ right).reshape(beams.shape)


def tied_to(beams: Array, signatures: Array) -> Array:
    """The constant phases (K,) to take out of beams, so that they have the ``signatures`` of another stretch."""
    overlaps = (signatures.conj().mT @ signatures_of(beams, signatures.shape[-1])[0]).reshape(len(signatures), -1)
    overlaps /= np.linalg.norm(signatures, axis=(1, 2))[:, None] + 1e-300
    return np.angle(np.linalg.eigh(overlaps @ overlaps.conj().T)[1][:, -1])


def _predicted(beams: Array, signatures: Array) -> Array:
    """Each subarray's beams (T, K, r) from the others'."""
    own = beams.swapaxes(0, 1) @ signatures.conj()
    others = (1 + 1e-3) * np.eye(signatures.shape[-1]) - signatures.conj().mT @ signatures
    return ((own.sum(axis=0) - own) @ (signatures @ np.linalg.inv(others)).mT).swapaxes(0, 1)


def _followed(beams: Array, sources: int, start: Array | None = None) -> Wander:
    """As ``followed_well``, from the phases (T, K) at one ``start``."""
    T, K, _ = beams.shape
    times = np.arange(T)[:, None] - (T - 1) / 2
    kernels = _smoothers(T)
    phases = np.zeros((T, K)) if start is None else start
    chosen = np.full(K, -1)  # each subarray's smoother, or −1 for a steady phase
    before = np.inf
    for turn in range(_ROUNDS):
        current = beams * phasor(-phases)[..., None]
        signatures, left = signatures_of(current, sources)
        if turn > _CHOOSING[-2] and before - left < _SETTLED * left:
            break
        before = left
        prediction = _predicted(current, signatures)
        products = np.vecdot(prediction, current)
        # What is left of a frequency offset is a line, which needs no smoother.
        slopes = (times * products.imag).sum(axis=0) / ((times**2 * np.abs(products)).sum(axis=0) + 1e-300)
        line = (slopes + (phases * times).sum(axis=0) / (times**2).sum()) * times
        products *= phasor(phases - line)
        spectra = fft.fft(products, kernels.shape[1], axis=0)
        if turn in _CHOOSING:
            noise = np.maximum((np.abs(current - prediction) ** 2).mean(axis=(0, 2)), 1) if turn else np.ones(K)
            chosen = _best_smoothers(products, spectra, kernels, noise)
        smooth = np.where(chosen < 0, products.sum(axis=0), fft.ifft(spectra * kernels[chosen].T, axis=0)[:T])
        step = np.angle(smooth * phasor(line - phases))
        phases = np.unwrap(phases + step * (1 - 1 / K), axis=0)  # as the others move too
    free_phases = T * (1 / kernels[chosen[chosen >= 0], 0]).sum()
    return Wander(phases, signatures, left + _FITTED * free_phases)


def _smoothers(T: int) -> Array:
    """(widths, frequencies): the transforms of those that suit a random walk, which fall off exponentially."""
    size = fft.next_fast_len(2 * T)
    lags = np.abs(fft.fftfreq(size, 1 / size))
    widths = _SHORTEST * _STEP ** np.arange(np.log(T) / np.log(_STEP))
    return fft.fft(np.exp(-lags / widths[:, None])).real


def _best_smoothers(products: Array, spectra: Array, kernels: Array, noise: Array) -> Array:
    """(K,): the kernel by which each of the ``products`` (T, K) is best foretold from the others, or −1 for none."""
    left_out = (fft.ifft(spectra * kernel[:, None], axis=0)[: len(products)] - products for kernel in kernels)
    scores = np.array([(products * guess.conj() / (np.abs(guess) + 1e-300)).real.sum(axis=0) for guess in left_out])
    worth = 2 * (scores.max(axis=0) - np.abs(products.sum(axis=0))) > _WORTH * np.sqrt(noise)
    return np.where(worth, scores.argmax(axis=0), -1)
