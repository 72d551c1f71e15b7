"""Follows each subarray's wandering phase.

Each is predicted from all the others, and the product of its data and that prediction is smoothed over time. How much
is chosen by leaving out each instant in turn (Stone, "Cross-validatory choice and assessment of statistical
predictions", 1974). No smoothing at all is among the choices, so a steady clock loses nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_ROUNDS, _CHOOSING = 40, (0, 2, 6, 15)
_SETTLED = 0.002  # of the residual
_JITTER, _SLIGHT = 2.5, 0.04  # times the noise's largest singular value, and the signal's
_FITTED = 0.75  # what each phase that is fitted freely takes off the energy, and half as much again
_WORTH = 4.0  # in log-likelihood, for following a phase at all
_SHORTEST, _STEP = 0.5, 2.2  # instants, and the ratio from one width to the next


class Wander(NamedTuple):
    """The ``phases`` (T, K) to take out, the sources' ``signatures`` (K, r, R), and the energy ``left``, less luck."""

    phases: Array
    signatures: Array
    left: float


def signatures_of(Y: Array, R: int) -> tuple[Array, float]:
    """Orthonormal (K, r, R), and the energy that they leave of beams (T, K, r)."""
    rows = Y.reshape(len(Y), -1)
    values, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return vectors[:, -R:].reshape(*Y.shape[1:], R), float(values[:-R].sum())


def predicted(Y: Array, signatures: Array) -> Array:
    """Each subarray's beams (T, K, r) from the others'."""
    own = Y.swapaxes(0, 1) @ signatures.conj()
    others = (1 + 1e-3) * np.eye(signatures.shape[-1]) - signatures.conj().mT @ signatures
    return ((own.sum(axis=0) - own) @ (signatures @ np.linalg.inv(others)).mT).swapaxes(0, 1)


def followed(Y: Array, R: int, start: Array | None = None) -> Wander:
    """For R sources in beams (T, K, r) over noise of 1, whose offsets are roughly out, from phases at the ``start``."""
    T, K, _ = Y.shape
    lags, times = np.abs(fft.fftfreq(n := fft.next_fast_len(2 * T), 1 / n)), np.arange(T)[:, None] - (T - 1) / 2
    # The smoother that suits a random walk falls off exponentially to both sides.
    kernels = fft.fft(np.exp(-lags / (_SHORTEST * _STEP ** np.arange(np.log(T) / np.log(_STEP)))[:, None])).real
    phases, chosen, before = np.zeros((T, K)) if start is None else start, np.full(K, -1), np.inf
    for turn in range(_ROUNDS):
        signatures, left = signatures_of(current := Y * phasor(-phases)[..., None], R)
        if turn > _CHOOSING[-2] and before - left < _SETTLED * left:
            break
        before, prediction = left, predicted(current, signatures)
        products = np.vecdot(prediction, current)
        slopes = (times * products.imag).sum(axis=0) / ((times**2 * np.abs(products)).sum(axis=0) + 1e-300)
        line = slopes * times + (phases * times).sum(axis=0) / (times**2).sum() * times
        products *= phasor(phases - line)
        spectra = fft.fft(products, n, axis=0)
        if turn in _CHOOSING:
            smooth = (fft.ifft(spectra * kernel[:, None], axis=0)[:T] - products for kernel in kernels)
            scores = np.array([(products * one.conj() / (np.abs(one) + 1e-300)).real.sum(axis=0) for one in smooth])
            noise = np.maximum((np.abs(current - prediction) ** 2).mean(axis=(0, 2)), 1) if turn else 1
            worth = 2 * (scores.max(axis=0) - np.abs(products.sum(axis=0))) > _WORTH * np.sqrt(noise)
            chosen = np.where(worth, scores.argmax(axis=0), -1)
        smooth = np.where(chosen < 0, products.sum(axis=0), fft.ifft(spectra * kernels[chosen].T, axis=0)[:T])
        step = np.angle(smooth * phasor(line - phases))
        phases = np.unwrap(phases + step * (1 - 1 / K), axis=0)  # as the others move too
    return Wander(phases, signatures, left + _FITTED * T * (1 / kernels[chosen[chosen >= 0], 0]).sum())


def followed_well(Y: Array, R: int, fewer: Wander | None = None) -> Wander:
    """A weak source is best added to the phases of ``fewer``, and equal ones are best fitted together."""
    if R == 1:
        return followed(Y, R)
    start = (fewer or followed_well(Y, R - 1)).phases
    return min(followed(Y, R, start), followed(Y, R), key=lambda one: one.left)


def jitter_of(Y: Array, R: int) -> Array:
    """What the phases' errors have put over the noise in followed beams. It would pass for a further source."""
    left, values, right = np.linalg.svd(Y.reshape(len(Y), -1), full_matrices=False)
    noise = np.sqrt(len(Y)) + np.sqrt(len(values))
    slight = (np.arange(len(values)) >= R) & (values < max(_JITTER * noise, _SLIGHT * values[0]))
    return (left * np.maximum(values - noise, 0) * slight @ right).reshape(Y.shape)


def tied_to(Y: Array, signatures: Array) -> Array:
    """The constant phases (K,) to take out of beams, so that they have the ``signatures`` of another stretch."""
    overlaps = (signatures.conj().mT @ signatures_of(Y, signatures.shape[-1])[0]).reshape(len(signatures), -1)
    overlaps /= np.linalg.norm(signatures, axis=(1, 2))[:, None] + 1e-300
    return np.angle(np.linalg.eigh(overlaps @ overlaps.conj().T)[1][:, -1])
