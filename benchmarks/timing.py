"""Timing that all benchmarks share. Speed is reported as a ratio measured in one run."""

import time

import numpy as np
from threadpoolctl import threadpool_limits


def seconds(work, repeats=3):
    """The least processor time of a call, on one thread."""
    best = np.inf
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            work()
            best = min(best, time.process_time() - start)
    return best


def eigh_seconds(X):
    """The yardstick: numpy.linalg.eigh on the covariances of trials X (B, M̄, K)."""
    covariances = X @ X.conj().mT / X.shape[-1]
    return seconds(lambda: np.linalg.eigh(covariances), repeats=7)
