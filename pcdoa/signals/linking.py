"""The gain, phase and delay with which each source reaches each subarray, as one long transform shows them.

A fit works on short frames, and may not have joined the subarrays at all. A null is only as deep as these are exact.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from pcdoa.estimators.common.running import between_rounds
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.signals.blocks import Cells
from pcdoa.signals.filters import NEIGHBOURS, Solver, Waves, smoothed

_FALSE_ALARM = 1e-6  # that noise passes for a shared signal, or for a better fit
_BEAM_RIDGE = 1e-3  # of a response's squared norm
_LAGS_A_LOBE = 8
_LONGEST_LAG = 1 / 4  # of the transform
_STEP_RIDGE = 1e-9
_ROUNDS = 12
_SETTLED = 0.1  # of the gain in likelihood that chance gives: a round that gains less is the last


class Links(NamedTuple):
    """Complex ``gains`` (K, L) at the frequency ``middle``, and ``leads`` (K, L) in samples. A gain of 0 is no link.

    The ``sensors`` (K, M̄) have complex gains of their own, which are the same for all the sources.
    """

    gains: Array
    leads: Array
    middle: float
    sensors: Array | float = 1.0

    @classmethod
    def plain(cls, K: int, L: int) -> "Links":
        """Those that change nothing."""
        return cls(np.ones((K, L), complex), np.zeros((K, L)), 0.0)

    def applied(self, A: Array, frequencies: Array) -> Array:
        """To responses (F, K, M̄, L), at frequencies (F,) in cycles a sample."""
        turns = phasor(2 * np.pi * (frequencies - self.middle)[:, None, None] * self.leads)
        return A * (self.gains * turns)[:, :, None] * np.asarray(self.sensors)[..., None]


# From links, the cells, the responses with those links, the signals and each frequency's weight, to better links.
Step = Callable[[Links, Cells, Array, Array, Array], Links]


def found_links(cells: Cells, A: Array, evenly_spaced: bool) -> Links:
    """For responses (F, K, M̄, L) that say nothing of how the subarrays stand to each other.

    Each subarray nulls the other sources by itself. Its beam on a source is then matched to that of the clearest
    subarray, by their whitened cross-correlation (Knapp and Carter, "The generalized correlation method for estimation
    of time delay", 1976). One that shares nothing with it is left out. So are all but the clearest, unless the
    frequencies are ``evenly_spaced``.
    """
    F, K, _, L = A.shape
    beams, shares = _beams(cells.X, A)
    anchor = int(np.log(shares.mean(axis=0) + 1e-9).sum(axis=1).argmax())
    links = Links(np.zeros((K, L), complex), np.zeros((K, L)), float(cells.frequencies[0]))
    if evenly_spaced and F > 1:
        size = fft.next_fast_len(_LAGS_A_LOBE * F)
        lags = fft.fftfreq(size)
        near = np.flatnonzero(np.abs(lags) <= _LONGEST_LAG)
        for k in range(K):
            cross = np.vecdot(beams[:, anchor], beams[:, k]) * np.sqrt(shares[:, anchor] * shares[:, k])
            correlation = fft.fft(cross, size, axis=0)[near]
            best = np.abs(correlation).argmax(axis=0)
            peaks = correlation[best, np.arange(L)]
            by_chance = (np.abs(cross) ** 2).sum(axis=0) * np.log(F / _FALSE_ALARM)
            links.gains[k] = phasor(np.angle(peaks)) * (np.abs(peaks) ** 2 > by_chance)
            links.leads[k] = lags[near[best]] / (cells.frequencies[1] - cells.frequencies[0])
    links.gains[anchor] = 1
    links.leads[(links.gains == 0) | (np.arange(K) == anchor)[:, None]] = 0
    return links


def _beams(X: Array, A: Array) -> tuple[Array, Array]:
    """Each subarray's own signals (F, K, L, R) at a power of about 1, and the shares (F, K, L) that are no noise."""
    L = A.shape[-1]
    columns = np.moveaxis(X, 1, -1)
    gram = A.conj().mT @ A
    ridge = _BEAM_RIDGE * np.einsum("fkll->fkl", gram).real + 1e-30
    inverse = np.linalg.inv(gram + ridge[..., None] * np.eye(L))
    beams = inverse @ (A.conj().mT @ columns)
    spare = np.maximum(A.any(axis=(0, 3)).sum(axis=1) - L, 1)
    noise = smoothed((np.abs(columns - A @ beams) ** 2).mean(axis=3).sum(axis=2)) / spare
    powers = smoothed((np.abs(beams) ** 2).mean(axis=3)) + 1e-30
    raised = np.einsum("fkll->fkl", inverse).real
    # Where the subarray cannot part two sources, the ridge shares their beam between them.
    parted = np.maximum(1 - 2 * ridge * raised, 0)
    return beams / np.sqrt(powers)[..., None], np.maximum(1 - noise[..., None] * raised / powers, 0) * parted


def refined(links: Links, cells: Cells, A: Array) -> Links:
    """Links that fit the cells better beyond chance, or else the same ones. ``A`` (F, K, M̄, L) is without them.

    First come the subarrays' links alone, and then those with a gain for each sensor.
    """
    if len(cells.frequencies) < NEIGHBOURS:
        return links
    linked = links.gains != 0
    sensors = int((A.any(axis=(0, 3)) & linked.any(axis=1)[:, None]).sum())
    if linked.any(axis=1).sum() < 2:
        return _descended(links, cells, A, [_with_sensors], 2 * sensors)
    links = _descended(links, cells, A, [_with_subarrays], 3 * int(linked.sum()))
    return _descended(links, cells, A, [_with_sensors, _with_subarrays], 2 * sensors)


def _descended(links: Links, cells: Cells, A: Array, steps: Sequence[Step], unknowns: int) -> Links:
    """Solve for the signals and take the ``steps`` in turn. The result must pay for so many real ``unknowns``."""
    by_chance = special.chdtri(unknowns, _FALSE_ALARM) / 2
    signals, cost, weights = _fitted(cells.X, links.applied(A, cells.frequencies))
    best, first_cost = links, cost
    for _ in range(_ROUNDS):
        between_rounds.get()()
        trial = best
        for step in steps:
            trial = step(trial, cells, trial.applied(A, cells.frequencies), signals, weights)
        signals, trial_cost, weights = _fitted(cells.X, trial.applied(A, cells.frequencies))
        gained = cost - trial_cost
        if gained > 0:
            best, cost = trial, trial_cost
        if not gained > _SETTLED * by_chance or first_cost - cost < by_chance / 2:
            break
    return best if first_cost - cost > by_chance else links


def misfit(X: Array, A: Array) -> float:
    """Minus the log-likelihood of cells (F, R, K, M̄) under responses (F, K, M̄, L), but for a constant."""
    return _fitted(X, A)[1]


def _fitted(X: Array, A: Array) -> tuple[Array, float, Array]:
    """The signals (F, L, R), minus the log-likelihood, and one over the noise's level (F,)."""
    solver = Solver(Waves(A))
    signals, energy, left = solver.solved(X)
    level = smoothed(left) + 1e-12 * energy.mean() + 1e-300
    spare = max(solver.used.sum() - A.shape[-1], 1) * X.shape[1]
    # Where the nulls raise the noise over the signal, a frequency counts for less. It would draw the gains to zero.
    raised = np.einsum("fll->fl", solver.inverse).real * (level / spare)[:, None]
    ceiling = smoothed(energy)[:, None] / X.shape[1] / solver.norms
    return signals, float(spare * np.log(level).sum()), 1 / level / (1 + (raised / (ceiling + 1e-300)).max(axis=1))


def _with_sensors(links: Links, cells: Cells, waves: Array, signals: Array, weights: Array) -> Links:
    """With each sensor's gain by least squares."""
    expected = waves @ signals[:, None]
    matches = np.tensordot(weights, np.vecdot(expected, np.moveaxis(cells.X, 1, -1)), 1)
    energies = np.tensordot(weights, np.vecdot(expected, expected).real, 1)
    return links._replace(sensors=links.sensors * np.where(energies > 0, matches / (energies + 1e-300), 1))


def _with_subarrays(links: Links, cells: Cells, waves: Array, signals: Array, weights: Array) -> Links:
    """With each subarray's factor on each source, and that factor's slope over frequency, by least squares."""
    L = signals.shape[1]
    products = signals.conj() @ signals.mT * weights[:, None, None]
    strength = np.einsum("fll->f", products).real + 1e-300
    middle = float(np.average(cells.frequencies, weights=strength))
    spread = np.sqrt(np.average((cells.frequencies - middle) ** 2, weights=strength)) + 1e-30
    offsets = (cells.frequencies - middle) / spread
    residual = np.moveaxis(cells.X, 1, -1) - waves @ signals[:, None]
    scores = (waves.conj().mT @ residual * signals.conj()[:, None]).sum(axis=-1) * weights[:, None, None]
    powers = offsets ** np.arange(3)[:, None]
    level, slope, curve = np.tensordot(powers, waves.conj().mT @ waves * products[:, None], 1)
    normal = np.block([[level, slope], [slope, curve]])
    sides = np.concatenate(list(np.tensordot(powers[:2], scores, 1)), axis=-1)
    # The ridge holds still a source that a subarray does not hear.
    ridge = _STEP_RIDGE * np.einsum("kll->kl", normal).real.max(axis=0) + 1e-300
    steps = np.linalg.solve(normal + np.diag(ridge), sides[..., None])[..., 0]
    factors = 1 + steps[:, :L]
    gains = links.gains * phasor(2 * np.pi * (middle - links.middle) * links.leads) * factors
    leads = links.leads + (steps[:, L:] * factors.conj()).imag / np.maximum(np.abs(factors) ** 2, _STEP_RIDGE) / (
        2 * np.pi * spread
    )
    return links._replace(gains=gains, leads=leads, middle=middle)
