"""Channels that sample early or late, by whole samples or by a fraction of one.

A source that reaches the channels with unequal delays fills a second component, which is its derivative, and is
counted as two. The delays are those that let the fewest components explain the data. Two transmitters at different
frequencies look much like such a delay too, but only in the step between them. So a repair must also pay within
separate parts of the signal's spectrum.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning.subspaces import Subspaces, descending_eigh
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.theory.rank import noise_and_rank, noise_and_rank_of

FEWEST = 64  # snapshots
MOST_CHANNELS = 512
_LONGEST = 4096  # snapshots that are looked at
_FADE = 16  # snapshots at either end, or what is shifted past one would come in at the other
_MOST_SOURCES = 4
_STEPS = 15
_LONGEST_STEP = 0.5  # radians, at the signal's spread in frequency
_PROMISING = 0.05  # of the energy that the sources leave over the noise: what a first step must expect to gain
_CURED = 0.25  # of that energy: what a repair may leave
_PARTS = 4  # of the spectrum, each with as much signal
_FEWEST_BINS = 6  # in each
_DECIDED = 4.0  # log-odds, in the half of them that gain least
_EVEN = 0.02  # of the gain in all the parts: what that half must have
_LAGGING = 2.0  # times the squared coherence without a lag
_BY_CHANCE = 25  # times the squared coherence of noise
_FINER = 16  # lags to a snapshot


class Skew(NamedTuple):
    """Each channel's delay (N,) in snapshots, the ``sources`` left, and their ``centre`` in cycles a snapshot."""

    delays: Array
    sources: int
    centre: float


class Spectra(NamedTuple):
    """The transforms (T, N) of some channels, and each row's frequency from the signal's ``centre``, in radians."""

    values: Array
    omegas: Array
    centre: float

    @classmethod
    def of(cls, rows: Array) -> "Spectra":
        rows = loudest(rows).copy()
        fade = np.sin(np.linspace(0, np.pi / 2, min(_FADE, len(rows) // _FADE) + 2)[1:-1, None]) ** 2
        rows[: len(fade)] *= fade
        rows[-len(fade) :] *= fade[::-1]
        values = fft.fftshift(fft.fft(rows, axis=0, norm="ortho"), axes=0)
        frequencies = fft.fftshift(fft.fftfreq(len(rows)))
        centre = float(np.average(frequencies, weights=_signal_power(values)))
        return cls(values, 2 * np.pi * (frequencies - centre), centre)

    def advanced(self, delays: Array) -> Array:
        return self.values * phasor(np.outer(self.omegas, delays))


def loudest(rows: Array) -> Array:
    """As many snapshots (T, ...) as are looked at, from where they are strongest."""
    if len(rows) <= _LONGEST:
        return rows
    energy = np.cumsum((np.abs(rows) ** 2).reshape(len(rows), -1).sum(axis=1))
    start = int((energy[_LONGEST:] - energy[:-_LONGEST]).argmax())
    return rows[start : start + _LONGEST]


def skew_of(rows: Array, together: int = 1, components: int = MOST_CHANNELS) -> Skew | None:
    """The small delays that lower the rank of snapshots (T, N), or None. Their mean is zero.

    So many channels in a row may have one delay ``together``. At most so many ``components`` are signal.
    """
    T, N = rows.shape
    if T < FEWEST or not 2 <= N <= MOST_CHANNELS or noise_and_rank_of(loudest(rows))[1] < 2:
        return None
    spectra = Spectra.of(rows)
    noise, rank = noise_and_rank_of(spectra.values)
    found = None
    delays = np.zeros(N)
    for sources in range(1, min(rank - 1, components - 1, _MOST_SOURCES) + 1):
        before = _left(spectra.values, sources)
        floor = noise * (len(spectra.values) - sources) * (N - sources)
        if not delays.any() and _step(spectra.values, spectra.omegas, sources, together)[1] < _PROMISING * (
            before - floor
        ):
            continue
        delays = _descended(spectra, delays, sources, together)
        repaired = spectra.advanced(delays)
        noise_after, rank_after = noise_and_rank_of(repaired)
        floor = min(floor, floor * noise_after / noise)
        if _left(repaired, sources) - floor < _CURED * (before - floor):
            found = Skew(delays, sources, spectra.centre)
        if rank_after <= sources:
            break
    return found if found and pays_throughout(spectra.values, spectra.advanced(found.delays), found.sources) else None


def lags_of(X: Array, subspaces: Subspaces, mask: Array, crossing: float) -> Array:
    """(M̄, K), in snapshots: where a channel matches its subarray's others far better at a lag that no wave explains.

    ``X`` is (T, M̄, K), with the channels of the ``mask`` in use.
    A wave is ``crossing`` a subarray for so many snapshots.
    """
    M = len(mask)
    power = np.einsum("kmm->km", subspaces.covariances).real + 1e-300
    coherences = np.abs(subspaces.covariances) ** 2 / power[:, :, None] / power[:, None] * (1 - np.eye(M))
    best = coherences.max(axis=2)
    typical = np.median(best, axis=1, keepdims=True) if M > 2 else 1
    lags = np.zeros(mask.shape)
    for k, m in np.argwhere((_LAGGING * best < typical) & mask.T):
        others = np.flatnonzero(mask[:, k] & (np.arange(M) != m))
        if not len(others) or (M == 2 and m == 0):  # of two, the second is the late one
            continue
        lag, match, chance = _best_lag(loudest(X[:, [m, others[best[k, others].argmax()]], k]))
        if match > max(_LAGGING * best[k, m], _BY_CHANCE * chance) and abs(lag) > 1.5 * crossing + 0.5:
            lags[m, k] = lag
    for k in np.flatnonzero(lags.any(axis=0)):
        spectra = Spectra.of(X[:, mask[:, k], k])
        own = lags[mask[:, k], k]
        # What is shifted round the ends of a short recording is a component too, so the others count the sources.
        sources = noise_and_rank_of(spectra.values[:, own == 0])[1] if (own == 0).sum() > 2 else _MOST_SOURCES
        lags[:, k] *= pays_throughout(spectra.values, spectra.advanced(own), max(sources, 1))
    return lags


def _best_lag(pair: Array) -> tuple[float, float, float]:
    """How late the first of two channels (T, 2) is, their squared coherence at that lag, and its mean over the lags."""
    T = len(pair)
    own, partner = fft.fft(pair, 2 * T, axis=0).T
    cross = np.pad(fft.fftshift(own * partner.conj()), (_FINER - 1) * T)
    match = np.abs(_FINER * fft.ifft(fft.ifftshift(cross))) ** 2 / ((np.abs(pair) ** 2).sum(axis=0).prod() + 1e-300)
    return float(fft.fftfreq(len(match), 1 / (2 * T))[match.argmax()]), float(match.max()), 2 * float(match.mean())


def _left(rows: Array, sources: int) -> float:
    """The energy past the leading components."""
    return float(np.linalg.eigvalsh(rows.conj().T @ rows)[::-1][sources:].sum())


def _signal_power(values: Array) -> Array:
    """(T,): what each frequency holds over the noise."""
    powers, modes = descending_eigh(values.conj().T @ values / len(values))
    noise, standing = noise_and_rank(powers, len(powers), len(values))
    rank = max(int(standing), 1)
    return np.maximum((np.abs(values @ modes[:, :rank]) ** 2).sum(axis=1) - (rank + 1) * noise, 0) + 1e-300


def _step(values: Array, omegas: Array, sources: int, together: int) -> tuple[Array, float]:
    """A Gauss–Newton step in the delays, with the sources' signals projected out, and the energy it should gain."""
    N = values.shape[1]
    modes = descending_eigh(values.conj().T @ values)[1][:, :sources]
    signals = values @ modes
    rest = values - signals @ modes.conj().T
    slopes = 1j * omegas[:, None] * signals
    slopes -= signals @ np.linalg.lstsq(signals, slopes)[0]  # the signatures may move too
    slopes = slopes @ modes.conj().T
    gradient = np.vecdot(slopes.T, rest.T).real
    hessian = ((slopes.conj().T @ slopes) * (np.eye(N) - modes @ modes.conj().T).T).real
    groups = np.repeat(np.eye(N // together), together, axis=0)
    hessian = groups.T @ hessian @ groups
    ridge = (1e-4 * hessian.diagonal().mean() + 1e-300) * np.eye(len(hessian))
    step = -groups @ np.linalg.solve(hessian + ridge, gradient @ groups)
    return step - step.mean(), float(-step @ gradient)


def _descended(spectra: Spectra, delays: Array, sources: int, together: int) -> Array:
    """The delays that leave the least beside so many ``sources``, from a start."""
    spread = np.sqrt(np.average(spectra.omegas**2, weights=_signal_power(spectra.values))) + 1e-9
    values = spectra.advanced(delays)
    left = _left(values, sources)
    for _ in range(_STEPS):
        step, gain = _step(values, spectra.omegas, sources, together)
        if gain < 0.1 * left / values.size:  # a tenth of the noise's power
            break
        step *= min(_LONGEST_STEP / (spread * np.abs(step).max()), 1)
        values = spectra.advanced(delays + step)
        if (after := _left(values, sources)) >= left:
            break
        delays, left = delays + step, after
    return delays


def pays_throughout(values: Array, repaired: Array, most: int = _MOST_SOURCES) -> bool:
    """Whether a repair of transforms (T, N) lowers what the sources, at ``most`` so many, leave within even the least
    helped parts of the signal's spectrum. Tones have no such parts.
    """
    noise, rank = noise_and_rank_of(repaired)
    share = np.cumsum(_signal_power(repaired))
    edges = np.searchsorted(share, share[-1] * np.arange(1, _PARTS) / _PARTS)
    if np.diff([0, *edges, len(values)]).min() < _FEWEST_BINS:
        return False
    gains = []
    for before, after in zip(np.split(values, edges), np.split(repaired, edges), strict=True):
        sources = int(np.clip(noise_and_rank_of(after)[1], 1, max(min(rank, most), 1)))
        gains.append((_left(before, sources) - _left(after, sources)) / noise)
    return bool(sum(sorted(gains)[: _PARTS // 2]) > max(_DECIDED, _EVEN * sum(gains)))
