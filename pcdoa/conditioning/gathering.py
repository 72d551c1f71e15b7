"""Any number of snapshots, as no more than a fit can take."""

from collections.abc import Iterable

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Remarks

_KEPT_SAMPLES = 1_500_000  # so that what stands for a long recording can be saved within the limit of a file


def gathered(blocks: Iterable[Array], T: int, N: int) -> tuple[Array, Remarks]:
    """T snapshots of N channels, from blocks of them. Past the limits, fewer stand for them, with the mean and the
    covariance of all.
    """
    kept = max(min(checks.MAX_SNAPSHOTS, _KEPT_SAMPLES // N), 1)
    if kept >= T:
        return np.concatenate(list(blocks)), ()
    # One from each stretch, at random, since an even stride could fall in step with the signal.
    edges = np.linspace(0, T, kept + 1).astype(int)
    picks = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    coloured = kept > N
    parts = []
    start = 0
    total = np.zeros(N, complex)
    gram = np.zeros((N, N) if coloured else (), complex)
    for block in blocks:
        parts.append(block[picks[(start <= picks) & (picks < start + len(block))] - start])
        start += len(block)
        if coloured:
            total += block.sum(axis=0)
            gram += block.conj().T @ block
    rows = np.concatenate(parts)
    if not coloured:
        return rows, (Caveat(f"Of {T:,} snapshots, only {kept:,} were used. A short signal may have been missed."),)
    mean = total / T
    covariance = gram / T - np.outer(mean.conj(), mean)
    if not np.isfinite(covariance).all():
        raise InputError("The samples are too large to square. Check the recording, and its sample type.")
    powers, modes = np.linalg.eigh(covariance)
    left, _, right = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    rows = left @ (right @ (modes * np.sqrt(kept * np.maximum(powers, 0))) @ modes.conj().T) + mean
    return rows * (gram.diagonal() != 0), (f"{kept:,} snapshots with the covariance of all {T:,} stand for them.",)


def standing_for(rows: Array, T: int) -> int | None:
    """The number of snapshots whose covariance some ``gathered`` rows have, if it is not their own."""
    return T if T > len(rows) > rows.shape[1] else None
