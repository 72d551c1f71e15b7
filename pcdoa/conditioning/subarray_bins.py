"""A band in the short frames that one subarray needs, with each subarray's cells weighted by its own onsets.

Frames that hold the delays across a room are longer than a syllable, and so lose the onsets that precede the echoes.
"""

from collections.abc import Iterable

import numpy as np

from pcdoa.conditioning.bins import Spectra, binned, leading
from pcdoa.model.checks import Array


def binned_singly(blocks: Iterable[Array], frame: int, bins: Array, subarrays: Array) -> Spectra:
    """As ``binned``, where each channel belongs to one of some ``subarrays`` (channels,).

    Each subarray has rows of its own, so only its own part of the covariance means anything. The weights would make
    all the subarrays equally loud, so each is given its share of the power back.
    """
    groups = [np.flatnonzero(subarrays == k) for k in np.unique(subarrays)]
    rows: list[Array] = [np.zeros((len(bins), 0, len(group))) for group in groups]
    powers = np.zeros((len(groups), len(bins)))
    counts, rest, centres = np.zeros((3, len(groups), len(bins)))
    for block in (block for block in blocks if len(block) >= frame):
        for k, group in enumerate(groups):
            own = binned([block[..., group]], frame, bins)
            rows[k] = leading(np.concatenate([rows[k], own.rows], axis=1))
            powers[k] += _power(block[..., group], frame, bins)
            counts[k] += own.counts
            rest[k] += own.rest
            centres[k] += own.counts * own.centres
    energies = np.array([(np.abs(own) ** 2).sum(axis=(1, 2)) for own in rows]) + rest
    scales = powers / (powers.sum(axis=0) * energies + 1e-300)
    together = np.zeros((len(bins), max(own.shape[1] for own in rows), len(subarrays)), complex)
    for each, group, scale in zip(rows, groups, scales, strict=True):
        together[:, : each.shape[1], group] = each * np.sqrt(scale)[:, None, None]
    return Spectra(together, centres.sum(axis=0) / counts.sum(axis=0), counts.mean(axis=0), (rest * scales).sum(axis=0))


def _power(block: Array, frame: int, bins: Array) -> Array:
    """(F,): of a block (samples, runs, channels) in these bins of a frame, without weights."""
    frames = block[: len(block) // frame * frame].reshape(-1, frame, block[0].size) * np.hanning(frame)[:, None]
    cells = np.fft.fft(frames, axis=1) if np.iscomplexobj(frames) else np.fft.rfft(frames, axis=1)
    return (np.abs(cells[:, bins % frame]) ** 2).sum(axis=(0, 2))
