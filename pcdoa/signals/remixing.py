"""Parts close sources by their independence, where the array alone leaves a little of each in the other.

To a subarray, two sources in one beam have the same wave. Any mixture of their responses then fits the data as well,
and only the subarrays' gains look different. So a blind fit is unsure of that mixture if the aperture is short, or if
the gains are unequal. The signals themselves can tell: a leak makes them correlate, and unless they are Gaussian it
also shows which one leaked (Pham and Garat, "Blind separation of mixture of independent sources through a
quasi-maximum likelihood approach", 1997).
"""

from itertools import combinations

import numpy as np
from scipy import fft, special

from pcdoa.model.checks import Array
from pcdoa.signals.filters import Solver, Waves

_ONE_BEAM = 0.9  # the coherence of two waves over a subarray, from which it hardly tells them apart
_FALSE_ALARM = 1e-4  # that independent signals seem to leak
_IMPLAUSIBLE = 1e-3  # the chance under which gains are too uneven to be the true ones
_SIGMAS = 4  # standard deviations from which a signal is not Gaussian
_USUAL_LEAK = 0.3  # in amplitude, as a prior's spread
_FEWEST = 32  # snapshots
_ROUNDS = 20
_DAMPING = 0.5  # signals that are not circular, such as BPSK, overshoot a full step
_SETTLED = 1e-4


def mixing_of(X: Array, A: Array, same_signal: Array) -> Array | None:
    """(L, L): the mixture of the responses that makes the signals independent, or None if they are to stay.

    Parameters
    ----------
    X : (F, R, K, M̄)
        One transform of a narrow band, with no taper.
    A : (F, K, M̄, L)
        The responses.
    same_signal : (L, L)
        The pairs that are known to be one emitter's.
    """
    F, R, K, _ = X.shape
    L = A.shape[-1]
    gram = A[F // 2].conj().mT @ A[F // 2]
    norms = np.sqrt(np.einsum("kll->kl", gram).real)
    coherence = np.abs(gram).sum(axis=0) / (norms.T @ norms)
    pairs = [pair for pair in combinations(range(L), 2) if coherence[pair] > _ONE_BEAM and not same_signal[pair]]
    if not pairs or K < 2 or F * R < _FEWEST:
        return None
    solver = Solver(Waves(A))
    spectra, _, left = solver.solved(X)
    signals = fft.ifft(spectra, axis=0, norm="ortho").transpose(1, 2, 0).reshape(L, -1)
    noise = left.mean() / R / max(solver.used.sum() - L, 1) * solver.inverse.mean(axis=0)

    leaks, misfit = _leaks(signals, noise, pairs)
    if misfit < special.chdtri(6 * len(pairs), _FALSE_ALARM) / 2:
        return None
    unmixing = np.eye(L, dtype=complex)
    for _ in range(_ROUNDS):
        unmixing = (np.eye(L) - _DAMPING * leaks) @ unmixing
        leaks, _ = _leaks(unmixing @ signals, unmixing @ noise @ unmixing.conj().T, pairs)
        if np.abs(leaks).max() < _SETTLED:
            break
    mixing = np.linalg.pinv(unmixing)
    return mixing if _is_plausible(X, A, spectra, mixing, sorted(set(np.ravel(pairs)))) else None


def _leaks(signals: Array, noise: Array, pairs: list[tuple[int, int]]) -> tuple[Array, float]:
    """How much (L, L) of each column's source is in each row's signal, and the log-likelihood that speaks for it.

    ``signals`` is (L, T), with noise of the covariance ``noise`` (L, L).
    """
    sizes = np.sqrt((np.abs(signals) ** 2).mean(axis=1)) + 1e-300
    signals = signals / sizes[:, None]
    noise = noise / np.outer(sizes, sizes)
    clean = np.maximum(1 - noise.diagonal().real, 0)
    fourth = (np.abs(signals) ** 4).mean(axis=1)
    scores = signals * (np.abs(signals) ** 2 - fourth[:, None])  # each is uncorrelated with its own signal
    slopes = 2 - fourth  # how a score follows what is added to its signal: 0 if that is Gaussian
    leaks = np.zeros(noise.shape, complex)
    misfit = 0.0
    for i, j in pairs:
        # Three correlations, each linear in the leak of j into i and in the conjugate of the other.
        found = np.array(
            [_matched(*two) for two in ((signals[i], signals[j]), (scores[i], signals[j]), (signals[i], scores[j]))]
        )
        spreads = found[:, 1].real + 1e-12
        excess = (found[:, 0] - noise[i, j] * np.array([1, slopes[i], slopes[j]])) / spreads
        own = slopes[[i, j]]
        own = np.where(np.abs(own) > _SIGMAS * 2 * spreads[0], own, 0)  # twice a correlation's is a Gaussian's spread
        design = np.r_[[[1, 1]], np.diag(own)] * clean[[j, i]] / spreads[:, None]
        step = np.linalg.solve(design.T @ design + np.eye(2) / _USUAL_LEAK**2, design.T @ excess)
        leaks[i, j], leaks[j, i] = step[0], step[1].conjugate()
        misfit += float((np.abs(excess) ** 2).sum())
    return leaks * sizes[:, None] / sizes, misfit


def _matched(one: Array, other: Array) -> tuple[complex, float]:
    """The correlation of two signals, and its spread if they are independent, however they bunch in time or band."""
    products = one * other.conj()
    in_frequency = fft.fft(one, norm="ortho") * fft.fft(other, norm="ortho").conj()
    return products.mean(), float(max(np.linalg.norm(products), np.linalg.norm(in_frequency))) / len(products)


def _is_plausible(X: Array, A: Array, spectra: Array, mixing: Array, sources: list[int]) -> bool:
    """Whether the subarrays' gains stay about as even. They would not if it is the sources themselves that correlate.

    The fit has spent two degrees of freedom on making them even, so this is an F-test.
    """
    K = X.shape[2]
    signals = spectra.swapaxes(0, 1).reshape(spectra.shape[1], -1)
    measured = np.linalg.lstsq(signals.T, X.reshape(signals.shape[1], -1))[0].T.reshape(*X.shape[2:], -1)
    used = np.asarray(A.any(axis=(0, 3)))

    def unevenness(responses: Array) -> float:
        powers = (np.abs(responses[..., sources]) ** 2).sum(axis=1) / used.sum(axis=1)[:, None]
        return float(np.log(powers + 1e-300).var(axis=0).sum())

    return unevenness(measured @ mixing) < unevenness(measured) * _IMPLAUSIBLE ** (-2 / max(K - 3, 1))
