"""Each channel's gain, from its level in the takes."""

import numpy as np
from scipy import special

from pcdoa.calibration.observations import Observations
from pcdoa.calibration.waves import distances_of, leads_of
from pcdoa.model.checks import Array

_FALSE_ALARM = 0.01


def gains_of(seen: Observations, aims: Array) -> tuple[Array, Array]:
    """The gains (K, M̄) in nepers, about their mean, and their standard deviations. The takes have these ``aims``.

    A gain is its subarray's and its own within that. Each part is shrunk by the share of it that is noise.
    """
    heard = seen.heard
    levels = seen.levels + np.log(distances_of(leads_of(seen.drawing.points, aims), aims))
    noise = np.where(heard, seen.noise[:, 0], 0)
    own, own_variance = _steady_part(levels, noise, heard)
    counts = np.maximum(heard.sum(axis=2), 1)
    means = ((levels - own) * heard).sum(axis=2) / counts
    shared, shared_variance = _steady_part(means, noise.sum(axis=2) / counts**2, heard.sum(axis=2) > 0)
    return (own + shared[:, None]) * seen.drawing.built, np.sqrt(own_variance + shared_variance[:, None])


def _steady_part(levels: Array, noise: Array, heard: Array) -> tuple[Array, Array]:
    """What ``levels`` (T, ..., n) keep from take to take, against the others on the last axis; and its variance."""
    takes = np.maximum(heard.sum(axis=0), 1)
    peers = np.maximum(heard.sum(axis=-1, keepdims=True), 1)
    steady = np.zeros(levels.shape[1:])
    for _ in range(5):  # a channel that is missing moves its take's mean
        relative = (levels - ((levels - steady) * heard).sum(axis=-1, keepdims=True) / peers) * heard
        steady = relative.sum(axis=0) / takes
    count = int(heard.any(axis=0).sum() - heard.any(axis=(0, -1)).sum())
    freedom = int(heard.sum() - heard.any(axis=-1).sum()) - count
    if count < 1:
        return 0 * steady, 0 * steady
    scatter = (((relative - steady) * heard) ** 2).sum() / max(freedom, 1)
    variances = np.maximum(noise.sum(axis=0) / takes, scatter) / takes + 1e-12
    excess = (steady**2 / variances).sum() / count
    is_shown = excess > special.chdtri(count, _FALSE_ALARM) / count
    return steady * (1 - 1 / excess if is_shown else 0), variances
