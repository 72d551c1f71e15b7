"""Holds the subarrays' wandering phases still in any block of snapshots."""

import numpy as np

from pcdoa.conditioning.alignment import STRETCH, Clocks, leaves_only_noise
from pcdoa.conditioning.matching import matched
from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.wander import followed_well, jitter_of, tied_to
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor


def followed_snapshots(clocks: Clocks, members: Array, rows: Array, times: Array, smoothed: bool = True) -> Array:
    """Snapshots (T, channels) at these ``times`` in samples, stretch by stretch, each tied to the same signatures.

    Their delays and frequency offsets are out already. ``members`` is as in a ``Capture``. If they are ``smoothed``,
    what the errors of the phases have put over the noise is taken out too.
    """
    if len(rows) < FEWEST:
        return rows
    stretches = np.array_split(np.arange(len(rows)), -(-len(rows) // STRETCH))
    return np.concatenate(
        [_followed(clocks, members, rows[stretch], times[stretch], smoothed) for stretch in stretches]
    )


def _followed(clocks: Clocks, members: Array, rows: Array, times: Array, smoothed: bool) -> Array:
    assert clocks.wander is not None and clocks.times is not None
    signatures = clocks.wander.signatures
    sources = signatures.shape[-1]
    followed = np.asarray(clocks.weights.any(axis=(1, 2)))
    channels = members.T[followed]
    weights = clocks.weights[followed]
    beams = (rows[:, channels].swapaxes(0, 1) @ weights).swapaxes(0, 1)

    spare = FEWEST * (clocks.times[1] - clocks.times[0])
    if clocks.times[0] - spare <= times[0] and times[-1] <= clocks.times[-1] + spare:
        phases = np.transpose([np.interp(times, clocks.times, known) for known in clocks.wander.phases.T])
    elif leaves_only_noise(beams, sources):
        phases = np.zeros(beams.shape[:2])
    else:
        phases = 2 * np.pi * matched(beams, late=False).offsets * np.arange(len(beams))[:, None]
        phases += followed_well(beams * phasor(-phases)[..., None], sources).phases
    phases += tied_to(beams * phasor(-phases)[..., None], signatures)

    jitter = jitter_of(beams * phasor(-phases)[..., None], sources).swapaxes(0, 1) @ np.linalg.pinv(weights)
    heard = rows.any(axis=1, keepdims=True) & rows.any(axis=0)
    for own, turns, extra in zip(channels, phasor(-phases).T, jitter, strict=True):
        rows[:, own[own >= 0]] = rows[:, own[own >= 0]] * turns[:, None] - smoothed * extra[:, own >= 0]
    return rows * heard
