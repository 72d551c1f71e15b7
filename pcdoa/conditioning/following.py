"""Holds the subarrays' wandering phases still in any block of snapshots."""

import numpy as np

from pcdoa.conditioning.alignment import STRETCH, Clocks, leaves_only_noise
from pcdoa.conditioning.focusing import Focus, focused
from pcdoa.conditioning.matching import matched
from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.wander import followed_well, jitter_of, tied_to
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor


def followed_snapshots(
    clocks: Clocks, focus: Focus | None, members: Array, rows: Array, times: Array, smoothed: bool = True
) -> Array:
    """Snapshots with their phases followed stretch by stretch, each tied to the same signatures.

    Parameters
    ----------
    clocks
        With a wander. Their delays and frequency offsets are out of the snapshots already.
    focus
        What is left to focus once the phases hold still.
    members
        As in a ``Capture``.
    rows, times
        The snapshots (T, channels), and their times in samples of the recording.
    smoothed
        Whether to take out what the errors of the phases have put over the noise.
    """
    assert clocks.wander is not None
    if len(rows) < FEWEST:
        return rows
    followed = np.asarray(clocks.weights.any(axis=(1, 2)))
    channels = members.T[followed]
    built = channels >= 0
    weights = clocks.weights[followed]
    heard = rows.any(axis=1, keepdims=True) & rows.any(axis=0)
    sources = focus.sources if focus else clocks.wander.signatures.shape[-1]

    def beams_of(block: Array) -> Array:
        return (block[:, channels].swapaxes(0, 1) @ weights).swapaxes(0, 1)

    stretches = []
    for stretch in np.array_split(np.arange(len(rows)), -(-len(rows) // STRETCH)):
        block = rows[stretch]
        turns = phasor(-_phases(clocks, beams_of(block), times[stretch]))
        block[:, channels[built]] *= turns[:, built.nonzero()[0]]
        block = focused(block, focus) if focus else block
        if smoothed:
            jitter = jitter_of(beams_of(block), sources).swapaxes(0, 1) @ np.linalg.pinv(weights)
            block[:, channels[built]] -= jitter.swapaxes(0, 1)[:, built]
        stretches.append(block)
    return np.concatenate(stretches) * heard


def _phases(clocks: Clocks, beams: Array, times: Array) -> Array:
    """(T, K), for beams (T, K, r): those that were learned, where these times are among them, or else found anew."""
    assert clocks.wander is not None and clocks.times is not None
    signatures = clocks.wander.signatures
    sources = signatures.shape[-1]
    spare = FEWEST * (clocks.times[1] - clocks.times[0])
    if clocks.times[0] - spare <= times[0] and times[-1] <= clocks.times[-1] + spare:
        phases = np.transpose([np.interp(times, clocks.times, known) for known in clocks.wander.phases.T])
    elif leaves_only_noise(beams, sources):
        phases = np.zeros(beams.shape[:2])
    else:
        phases = 2 * np.pi * matched(beams, late=False).offsets * np.arange(len(beams))[:, None]
        phases += followed_well(beams * phasor(-phases)[..., None], sources).phases
    return phases + tied_to(beams * phasor(-phases)[..., None], signatures)
