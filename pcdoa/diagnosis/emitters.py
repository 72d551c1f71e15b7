"""Which arrivals are one emitter's: those that carry the same signal, at once or after a delay."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from pcdoa.model.checks import Array


def numbered(same_signal: Array, power_db: Array | None) -> Array:
    """(L,): each arrival's emitter, from 0 for the strongest, given the pairs (L, L) that carry the ``same_signal``."""
    L = len(same_signal)
    groups = connected_components(same_signal, directed=False)[1] if same_signal.any() else np.arange(L)
    strongest_first = np.arange(L) if power_db is None else np.argsort(-power_db, kind="stable")
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups[strongest_first].tolist()))}
    return np.array([numbers[group] for group in groups.tolist()], int)
