"""SRP-PHAT over a grid of places, as a baseline (DiBiase, Silverman and Brandstein, "Robust localization in
reverberant rooms", 2001). It is told the number of talkers, and where in the room they may be.
"""

from itertools import combinations

import numpy as np
from scipy import fft, signal

from benchmarks import speech

FRAME = 2048
FINER = 8  # the correlations' samples in one of the recording's
COARSE_M, FINE_M = 0.05, 0.01
APART_M = 0.5  # between talkers


def correlations(heard, pairs, band):
    """(pairs, lags): the mean of the frames' whitened cross-correlations."""
    hertz, _, cells = signal.stft(heard.T, speech.RATE, nperseg=FRAME)
    cells = cells / (np.abs(cells) + 1e-30) * ((band[0] <= hertz) & (hertz <= band[1]))[:, None]
    cross = np.array([(cells[first] * cells[second].conj()).sum(axis=-1) for first, second in pairs])
    return fft.irfft(cross, FRAME * FINER).astype(np.float32)


def srp_phat(heard, sensors_m, talkers, low, high, band=(300, 3800), in_step=True, groups=None):
    """Places (talkers, 3) within a box. Unless the recorders are ``in_step``, only pairs in one group count."""
    pairs = [(a, b) for a, b in combinations(range(len(sensors_m)), 2) if in_step or groups[a] == groups[b]]
    each = correlations(heard, pairs, band)

    def power(points):
        lags = np.linalg.norm(sensors_m[:, None] - points, axis=-1) * (speech.RATE * FINER / speech.SPEED)
        lags = np.round(lags).astype(np.int32)
        return sum(one[lags[first] - lags[second]] for one, (first, second) in zip(each, pairs, strict=True))

    def box(low, high, step):
        lines = [np.arange(start, stop + step / 2, step) for start, stop in zip(low, high, strict=True)]
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)

    points = box(low, high, COARSE_M)
    powers = power(points)
    found = []
    for _ in range(talkers):
        # The grid is coarse for the peaks, so the best few are all refined.
        near = np.concatenate([box(at - COARSE_M, at + COARSE_M, FINE_M) for at in points[np.argsort(-powers)[:8]]])
        found.append(near[power(near).argmax()])
        powers[np.linalg.norm(points[:, :2] - found[-1][:2], axis=1) < APART_M] = -np.inf
    return np.array(found)
