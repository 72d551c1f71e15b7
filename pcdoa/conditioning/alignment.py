"""Whether the subarrays are out of step, and the series with them put in step."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pcdoa.conditioning.beams import Beams, edge, noise_and_rank
from pcdoa.conditioning.matching import Matches, matched, shifted, undone
from pcdoa.conditioning.wander import Wander, followed_well, jitter_of, signatures_of, tied_to
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.series import Series

STRETCH = 8192  # instants whose phases are followed together
_MOST_BEAMS, _MOST_SOURCES, _PLAIN_RANK = 3, 4, 3
_OWN, _TREND = 0.85, 0.25  # a subarray's share of a component; and a component's share that is another one's trend
_EXPLAINED, _FAR_LESS, _SIGMAS = 0.75, 0.1, 6  # shares of the misfit that go, and that may stay; standard deviations
_PLAIN_GAIN, _PLAIN_SHARE = 3, 0.35  # a match that speaks for itself
_MARGIN, _SLIP = 256, 0.02  # instants


@dataclass(frozen=True)
class Clocks:
    """Each subarray's ``delays`` in instants and ``offsets`` in cycles an instant, and whether it has ``joined``.

    ``weights`` (K, M̄, r) make the subarrays' beams. A ``wander`` is there if their phases need following.
    """

    delays: Array
    offsets: Array
    joined: Array
    weights: Array
    wander: Wander | None = None


def clocks_of(X: Array, beams: Beams, forced: bool, wide: bool) -> Clocks | None:
    """For snapshots (T, M̄, K). It is None where they are in step. Over a ``wide`` band no phase is followed."""
    heard, (T, _, K) = beams.rank > 0, X.shape
    if heard.sum() < 2:
        return None
    r = int(np.clip(np.median(beams.rank[heard]), 1, _MOST_BEAMS))
    # No subarray may outshine the others, as a jammed one would.
    loud = np.maximum(beams.power / beams.noise / (2 * np.median((beams.power / beams.noise)[heard])), 1)
    weights = beams.vectors[..., :r].conj() * (heard / np.sqrt(beams.noise * loud))[:, None, None]
    Y = (X.transpose(2, 0, 1) @ weights).swapaxes(0, 1)
    if not (forced or _suspect(Y[:: T // STRETCH + 1, heard])):
        return None
    found = Matches(*np.zeros((4, K)))
    for whole, part in zip(found, matched(Y[:, heard]), strict=True):
        whole[heard] = part
    joined = found.shares > 0
    idle = Clocks(np.zeros(K), np.zeros(K), joined | ~heard, weights)
    if joined.sum() < 2:
        return idle
    moved = replace(idle, delays=found.delays, offsets=found.offsets, weights=weights * joined[:, None, None])
    plain = bool(((found.gains > _PLAIN_GAIN) & (found.shares > _PLAIN_SHARE / (1 + 3 * wide))).any())
    start, stop = _loudest(Y, found.delays)
    after = np.stack([undone(Y[:, k], found.delays[k], found.offsets[k]) for k in np.flatnonzero(joined)], axis=1)
    wander = None if wide else _accepted(Y[start:stop, joined], after[start:stop], plain)
    return replace(moved, wander=wander) if wander or plain else None if idle.joined.all() else idle


def _suspect(Y: Array) -> bool:
    """A quick look. In step, a few components serve all the subarrays alike, and hold still."""
    (T, K, r), rows = Y.shape, Y.reshape(len(Y), -1)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(rows.T @ rows.conj() / T))
    R = int((values > np.maximum(edge(K * r, T), 1e-4 * values[0])).sum())
    if R <= 1:
        return False
    if max(r, _PLAIN_RANK) < R or (np.abs(vectors[:, :R]) ** 2).reshape(K, r, R).sum(axis=2).max() > _OWN:
        return True
    signals = rows @ vectors[:, :R].conj() / np.sqrt(T * values[:R])
    trends = signals.conj().T @ (signals * np.linspace(-np.sqrt(3), np.sqrt(3), T)[:, None])
    return bool((np.abs(np.triu(trends, 1)) ** 2).max() > _TREND + 6 / T)


def _loudest(Y: Array, delays: Array) -> tuple[int, int]:
    """A stretch in which all the subarrays have samples."""
    start, stop = int(np.ceil(max(-delays.min(), 0))), len(Y) - int(np.ceil(max(delays.max(), 0)))
    if stop - start <= STRETCH:
        return start, stop
    energy = np.cumsum((np.abs(Y[start:stop]) ** 2).sum(axis=(1, 2)))
    start += int((energy[STRETCH:] - energy[:-STRETCH]).argmax())
    return start, start + STRETCH


def _accepted(before: Array, after: Array, plain: bool) -> Wander | None:
    """The phases for the fewest sources that leave only noise, unless as few do so in the beams as they came."""
    (T, K, r), fallback, wander = before.shape, None, None
    for R in range(r, max(min((K - 1) * r, _MOST_SOURCES), r) + 1):
        dof = (T - R) * (K * r - R)
        excess, scatter = signatures_of(before, R)[1] - dof, _SIGMAS * np.sqrt(dof) + 0.1 * dof
        if excess < scatter and not plain:
            break
        wander = followed_well(after, R, wander)
        rows = (after * phasor(-wander.phases)[..., None]).reshape(T, -1)
        rank = noise_and_rank(np.linalg.eigvalsh(rows.T @ rows.conj())[::-1][R:] / T, np.array(K * r - R), T)[1]
        left = (wander.left - dof) / max(excess, 1)
        if left < 1 - _EXPLAINED or plain:
            if wander.left - dof < scatter:
                return wander
            if fallback is not None and wander.left > fallback.left / 2:
                break  # a further source only soaks up the phases' errors
            if left < _FAR_LESS or plain:
                fallback = wander
                if rank == 0 and K * r - R > 2 and left < _FAR_LESS:
                    break
    return fallback


def in_step(series: Series, members: Array, clocks: Clocks, follow: bool, carrier: float | None) -> tuple[Series, int]:
    """The instants that all the subarrays have, and the first of them.

    Real samples have a ``carrier``, in cycles an instant, and their offset is one of the sample rate.
    """
    rates = -clocks.offsets / carrier if carrier else 0 * clocks.offsets
    delays = np.c_[clocks.delays, clocks.delays + rates * series.length]
    first, last = int(np.ceil(max(-delays.min(), 0))), series.length - int(np.ceil(max(delays.max(), 0)))
    channels, chunk = [one[one >= 0] for one in members.T], int(min(_SLIP / (np.abs(rates).max() + 1e-12), 2**20)) + 16

    def moved(start: int, stop: int) -> Array:
        stop = max(min(stop, last), start)
        each = [(at, min(at + chunk, stop)) for at in range(start, stop, chunk)]
        low, high = start + int(delays.min()) - _MARGIN - 2, stop + int(delays.max()) + _MARGIN + 2
        source = series.padded(low, high)
        block = source[start - low : stop - low].copy()
        for k, own in enumerate(channels):
            if not carrier:
                source[..., own] *= phasor(-2 * np.pi * clocks.offsets[k] * np.arange(low, high))[:, None, None]
            for a, b in each:
                whole = round(delay := clocks.delays[k] + rates[k] * (a + b) / 2)
                part = source[a + whole - low - _MARGIN : b + whole - low + _MARGIN][..., own]
                block[a - start : b - start, :, own] = shifted(part, delay - whole)[_MARGIN:-_MARGIN]
        return block

    steady = replace(series, read=moved).part(first, last)
    return _followed(steady, members, clocks) if follow and clocks.wander else steady, first


def _followed(series: Series, members: Array, clocks: Clocks) -> Series:
    """Stretch by stretch, each tied to the same signatures."""
    assert clocks.wander is not None
    signatures, joined = clocks.wander.signatures, np.asarray(clocks.weights.any(axis=(1, 2)))
    edges = np.linspace(0, series.length, -(-series.length // STRETCH) + 1).astype(int)

    @lru_cache(maxsize=2)
    def stretch(n: int) -> Array:
        block = series.read(edges[n], edges[n + 1])
        Y = (block[:, 0, members.T[joined]].swapaxes(0, 1) @ clocks.weights[joined]).swapaxes(0, 1)
        phases = np.asarray(clocks.wander and clocks.wander.phases)
        if len(edges) > 2 or len(phases) != len(Y):
            phases = 2 * np.pi * matched(Y, late=False).offsets * np.arange(len(Y))[:, None]
            phases += followed_well(Y * phasor(-phases)[..., None], signatures.shape[-1]).phases
            phases += tied_to(Y * phasor(-phases)[..., None], signatures)
        jitter = jitter_of(Y * phasor(-phases)[..., None], signatures.shape[-1]).swapaxes(0, 1)
        jitter = jitter @ np.linalg.pinv(clocks.weights[joined])
        for own, turns, extra in zip(members.T[joined], phasor(-phases).T, jitter, strict=True):
            block[:, 0, own[own >= 0]] = block[:, 0, own[own >= 0]] * turns[:, None] - extra[:, own >= 0]
        return block

    def read(start: int, stop: int) -> Array:
        met = np.flatnonzero((edges[1:] > start) & (edges[:-1] < stop))
        parts = [stretch(n)[max(start - edges[n], 0) : stop - edges[n]] for n in met.tolist()]
        return np.concatenate(parts) if parts else series.read(0, 0)

    return replace(series, read=read)
