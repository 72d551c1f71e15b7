"""Whether the subarrays are out of step, and by how much."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.conditioning.delaying import Shifts
from pcdoa.conditioning.matching import Matches, matched, undone
from pcdoa.conditioning.skews import skew_of
from pcdoa.conditioning.subspaces import Subspaces, descending_eigh
from pcdoa.conditioning.wander import Wander, followed_well, signatures_of
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.theory.rank import edge, noise_and_rank

STRETCH = 8192  # snapshots whose phases are followed together
_MOST_BEAMS = 3  # of one subarray
_MOST_SOURCES = 4
_PLAIN_RANK = 3  # components over all the subarrays that raise no suspicion
_WEAKEST = 1e-4  # of the strongest component
_OWN = 0.85  # one subarray's share of a component, from which the others do not hear it
_TREND = 0.25  # a component's share that is another one's trend over time
# Shares of the misfit: what following the phases must explain, and what it may leave.
_EXPLAINED = 0.75
_FAR_LESS = 0.1
_SIGMAS = 6  # standard deviations of the noise's energy
# A match that speaks for itself: so many times better than before, and explaining such a share.
_PLAIN_GAIN = 3
_PLAIN_SHARE = 0.35
_OFFSET_GAIN = 0.003  # of the strongest component: about what a tenth of a cycle costs it over a wide band
_MOVING = 0.95  # of the phases' variance: what follows the positions is a source's motion


@dataclass(frozen=True)
class Clocks:
    """How K subarrays are out of step. Time counts in samples.

    Attributes
    ----------
    delays, offsets
        (K,): each one's delay at sample 0, and its frequency offset in cycles a sample.
    joined
        (K,): whether it shares a signal with the others.
    weights
        (K, M̄, r): they make each subarray's r beams, over noise of 1.
    wander, times
        The phases that are left, where they need following, and the times at which those were learned.
    carrier
        Of real samples, in cycles a sample. Their offset is an error of the sample rate.
    """

    delays: Array
    offsets: Array
    joined: Array
    weights: Array
    wander: Wander | None = None
    times: Array | None = None
    carrier: float | None = None

    @property
    def shifts(self) -> Shifts:
        """Of each subarray."""
        if self.carrier:
            return Shifts(self.delays, -self.offsets / self.carrier, 0 * self.offsets)
        return Shifts(self.delays, 0 * self.offsets, self.offsets)

    def table(self, rate: float | None) -> dict[str, Array]:
        """Against the first subarray, as ``Estimate.clocks``. The sample ``rate`` is in Hz."""
        first = self.joined.argmax()
        delays = self.delays - self.delays[first] * self.joined
        offsets = self.offsets - self.offsets[first] * self.joined
        timed = {"delay_s": delays / rate, "offset_hz": offsets * rate} if rate else {}
        return {"delay_samples": delays, "offset_cycles": offsets} | timed

    def text(self, rate: float | None) -> str:
        late = np.ptp(self.delays) / (rate or 1)
        off = np.ptp(self.offsets) * (rate or 1)
        time, frequency = ("s", "Hz") if rate else ("samples", "cycles a sample")
        return f"Their delays span {late:.3g} {time}, and their offsets {off:.3g} {frequency}."


def clocks_of(X: Array, subspaces: Subspaces, forced: bool, wide: bool) -> Clocks | None:
    """The clocks of snapshots (T, M̄, K), with time in snapshots. It is None where they are in step.

    Unless the search is ``forced``, a quick look comes first. Over a ``wide`` band no phase is followed.
    """
    T, _, K = X.shape
    heard = subspaces.rank > 0
    if heard.sum() < 2:
        return None
    weights = _weights(subspaces)
    beams = _beams(X, weights)
    if not (forced or _is_suspect(beams[:: T // STRETCH + 1, heard])):
        return None
    found = Matches(*np.zeros((4, K)))
    for of_all, of_heard in zip(found, matched(beams[:, heard]), strict=True):
        of_all[heard] = of_heard
    joined = found.shares > 0
    idle = Clocks(np.zeros(K), np.zeros(K), joined | ~heard, weights)
    if joined.sum() < 2:
        return idle
    moved = replace(idle, delays=found.delays, offsets=found.offsets, weights=weights * joined[:, None, None])
    plain = bool(((found.gains > _PLAIN_GAIN) & (found.shares > _PLAIN_SHARE / (1 + 3 * wide))).any())
    if wide:
        # Sounds that come and go can match a little better at an offset by chance.
        shared, without = (
            _components(_moved(beams[:, joined], found.delays[joined], offsets))[0][:1].sum()
            for offsets in (found.offsets[joined], np.zeros(joined.sum()))
        )
        moved = moved if shared > (1 + _OFFSET_GAIN) * without else replace(moved, offsets=np.zeros(K))
    else:
        stretch = _loudest(beams, found.delays)
        delays, wander = _refined(beams[:, joined], found.delays[joined], found.offsets[joined], stretch, plain)
        found.delays[joined] = delays
        # Transmitters on their own channels can match each other at an offset, but that spares no component.
        before = beams[stretch][:, joined]
        if wander and len(_components(before)[0]) <= min(wander.signatures.shape[-1], before[0].size - 1):
            return None if idle.joined.all() else idle
        if wander:
            return replace(moved, delays=found.delays, wander=wander, times=np.arange(T, dtype=float)[stretch])
    if plain:
        return moved
    return None if idle.joined.all() else idle


def leaves_only_noise(beams: Array, sources: int) -> bool:
    """Whether so many ``sources`` explain beams (T, K, r) over noise of 1."""
    excess, scatter = _misfit(beams, sources, signatures_of(beams, sources)[1])
    return excess < scatter


def is_motion(clocks: Clocks, places: Array | None) -> bool:
    """Whether the phases turn in proportion to the subarrays' ``places`` (K, 3), as a moving source makes them."""
    if places is None or clocks.wander is None or clocks.times is None or np.abs(clocks.delays).max() > 1:
        return False
    followed = np.asarray(clocks.weights.any(axis=(1, 2)))
    phases = clocks.wander.phases + 2 * np.pi * clocks.offsets[followed] * clocks.times[:, None]
    phases = (phases - phases.mean(axis=0)).T
    phases -= phases.mean(axis=0)
    places = places[followed] - places[followed].mean(axis=0)
    fitted, _, rank, _ = np.linalg.lstsq(places, phases, rcond=0.02)
    return bool(len(places) > rank + 2 and ((places @ fitted) ** 2).sum() > _MOVING * (phases**2).sum())


def _weights(subspaces: Subspaces) -> Array:
    heard = subspaces.rank > 0
    count = int(np.clip(np.median(subspaces.rank[heard]), 1, _MOST_BEAMS))
    # No subarray may outshine the others, as a jammed one would.
    snr = subspaces.power / subspaces.noise
    loud = np.maximum(snr / (2 * np.median(snr[heard])), 1)
    return subspaces.vectors[..., :count].conj() * (heard / np.sqrt(subspaces.noise * loud))[:, None, None]


def _beams(X: Array, weights: Array) -> Array:
    """(T, K, r)."""
    return (X.transpose(2, 0, 1) @ weights).swapaxes(0, 1)


def _components(beams: Array) -> tuple[Array, Array]:
    """The powers (R,) and the vectors (K·r, R) of the components that stand over noise of 1 in beams (T, K, r)."""
    rows = beams.reshape(len(beams), -1)
    values, vectors = descending_eigh(rows.T @ rows.conj() / len(rows))
    standing = values > np.maximum(edge(len(values), len(rows)), _WEAKEST * values[0])
    return values[standing], vectors[:, standing]


def _is_suspect(beams: Array) -> bool:
    """A quick look. In step, a few components serve all the subarrays alike, and hold still."""
    T, K, r = beams.shape
    values, vectors = _components(beams)
    rank = len(values)
    if rank <= 1:
        return False
    shares = (np.abs(vectors) ** 2).reshape(K, r, rank).sum(axis=2)
    if rank > max(r, _PLAIN_RANK) or shares.max() > _OWN:
        return True
    signals = beams.reshape(T, -1) @ vectors.conj() / np.sqrt(T * values)
    trends = signals.conj().T @ (signals * np.linspace(-np.sqrt(3), np.sqrt(3), T)[:, None])
    return bool((np.abs(np.triu(trends, 1)) ** 2).max() > _TREND + 6 / T)


def _loudest(beams: Array, delays: Array) -> slice:
    """A stretch in which all the subarrays have samples."""
    start = int(np.ceil(max(-delays.min(), 0)))
    stop = len(beams) - int(np.ceil(max(delays.max(), 0)))
    if stop - start <= STRETCH:
        return slice(start, stop)
    energy = np.cumsum((np.abs(beams[start:stop]) ** 2).sum(axis=(1, 2)))
    start += int((energy[STRETCH:] - energy[:-STRETCH]).argmax())
    return slice(start, start + STRETCH)


def _misfit(beams: Array, sources: int, left: float) -> tuple[float, float]:
    """By how much the energy that some sources have ``left`` passes the noise's, and by how much it may by chance."""
    dof = (len(beams) - sources) * (beams[0].size - sources)
    return left - dof, _SIGMAS * np.sqrt(dof) + 0.1 * dof


def _moved(beams: Array, delays: Array, offsets: Array) -> Array:
    """Beams (T, K, r) without each subarray's delay and offset."""
    return np.stack([undone(*each) for each in zip(beams.swapaxes(0, 1), delays, offsets, strict=True)], axis=1)


def _refined(beams: Array, delays: Array, offsets: Array, stretch: slice, plain: bool) -> tuple[Array, Wander | None]:
    """The delays (K,) of beams (T, K, r) made exact, and the phases that are then left in a ``stretch``, if accepted.

    A match with a close pair is often a snapshot out, which would pass for a further source.
    """

    def lateness(steady: Array) -> Array | None:
        skew = skew_of(steady.reshape(len(steady), -1), together=steady.shape[-1])
        return None if skew is None else skew.delays[:: steady.shape[-1]]

    # Phases that are followed for a source too many are rough, so they are used only if the offsets alone will not do.
    after = _moved(beams, delays, offsets)[stretch]
    if (left := lateness(after)) is None:
        wander = _accepted(beams[stretch], after, plain)
        if wander is None or (left := lateness(after * phasor(-wander.phases)[..., None])) is None:
            return delays, wander
    return delays + left, _accepted(beams[stretch], _moved(beams, delays + left, offsets)[stretch], plain)


def _accepted(before: Array, after: Array, plain: bool) -> Wander | None:
    """The phases for the fewest sources that leave only noise, unless as few do so in the beams as they came.

    The beams (T, K, r) are those ``before`` and ``after`` their shifts were taken out.
    A ``plain`` match needs no proof.
    """
    T, K, r = before.shape
    fallback = wander = None
    for sources in range(r, max(min((K - 1) * r, _MOST_SOURCES), r) + 1):
        excess, scatter = _misfit(before, sources, signatures_of(before, sources)[1])
        if excess < scatter and not plain:
            break
        wander = followed_well(after, sources, wander)
        remaining = _misfit(after, sources, wander.left)[0]
        share = remaining / max(excess, 1)
        if share >= 1 - _EXPLAINED and not plain:
            continue
        if remaining < scatter:
            return wander
        if fallback is not None and wander.left > fallback.left / 2:
            break  # a further source only soaks up the phases' errors
        if share < _FAR_LESS or plain:
            fallback = wander
            rows = (after * phasor(-wander.phases)[..., None]).reshape(T, -1)
            rest = np.linalg.eigvalsh(rows.T @ rows.conj())[::-1][sources:] / T
            if share < _FAR_LESS and len(rest) > 2 and not noise_and_rank(rest, len(rest), T)[1]:
                break
    return fallback
