"""Splits one source of a fit into a close pair, by how the subarrays' levels and their slopes vary."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.candidates import PHASES, Candidates
from pcdoa.estimators.likelihood.learning import FEW_SUBARRAYS
from pcdoa.estimators.likelihood.model import CLOSE, Model
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import FADING, GAIN

_USUAL_RATIO = 0.35  # of a pair's moduli, where unequal gains hide it
_DEEPEST_NULL = 0.05  # of a beat's power: a start believes none deeper
# A beat's ends against the levels that were seen, since a few subarrays miss both.
_OVER = 1.02
_UNDER = 0.95
_MOST_GAIN = 1  # nepers: a start believes no larger error


class Isolated(NamedTuple):
    """Each source of some fits in turn, as if it were a close pair. The arrays are (N·L, K).

    ``pair`` is the fit with that source doubled, and its two halves last. ``value`` is what a subarray
    receives from the source, and ``beat`` is |value|² times how far the source seems to be from its u there.
    The real part of that is a shift in phase slope, and the imaginary part is the amplitude's slope. A slope
    is measured with the ``leverage`` Σ(position)² over a subarray's sensors, across the source's direction.
    """

    pair: Candidates
    value: Array
    beat: Array
    noise: Array
    leverage: Array

    @classmethod
    def of(cls, model: Model, parent: Candidates) -> "Isolated":
        """With a row for each source of each ``parent``."""
        N, L = parent.u.shape
        geometry = model.geometry
        levers = np.moveaxis(geometry.levers(*parent.directions), -1, -3)
        leverage = (levers**2).sum(axis=-1).mean(axis=-1)[..., None] + np.full((N, L, 1), 1e-12)
        # With the source's own wave taken out, a subarray is left with a value and a slope.
        turn = parent.nuisance[..., PHASES].mT[..., None] - np.angle(model.response(parent))
        alone = model.alone(parent) * phasor(turn)
        value = alone.sum(axis=-1) / geometry.counts
        slope = np.vecdot(levers, alone) / leverage
        beat = slope * value.conj() / (2j * np.pi)
        left = np.abs(alone - value[..., None] * geometry.mask - slope[..., None] * levers) ** 2
        noise = left.sum(axis=3).mean(axis=2) / max(geometry.counts.mean() - 2, 1)

        doubled_last = [[*range(l), *range(l + 1, L), l, l] for l in range(L)]
        pair = parent.take(np.repeat(np.arange(N), L)).with_sources(np.tile(doubled_last, (N, 1)))
        return cls(pair, *(part.reshape(N * L, -1) for part in (value, beat, noise, leverage)))

    def take(self, rows: Array) -> "Isolated":
        """Those with these indices."""
        return Isolated(self.pair.take(rows), *(part[rows] for part in self[1:]))

    def on_both_sides(self, model: Model, gap: Array, ratio: Array, unequal: bool) -> list[Candidates]:
        """The starts of ``_split``, and those with the second source on the other side."""
        return [self._split(model, gap, ratio, unequal), self._split(model, -gap, ratio.conj(), unequal)]

    def _split(self, model: Model, gap: Array, ratio: Array, unequal: bool) -> Candidates:
        """The second source ``gap`` (N, 1) from the first, with ``ratio`` (N, K) times its complex amplitude.

        The fit with one source fewer took the pair's beat for gains. With ``unequal``, they keep what it leaves.
        """
        power = np.abs(1 + ratio) ** 2 + 1e-30
        # The pair as a whole stays where the one source was.
        share = (ratio * (1 + ratio).conj()).real.sum(axis=1, keepdims=True) / power.sum(axis=1, keepdims=True)
        u = self.pair.u.copy()
        u[:, -2:] += gap * ([0, 1] - share)
        phases = self.pair.nuisance[..., PHASES].copy()
        phases[..., -2] = np.angle(self.value * (1 + ratio).conj())
        phases[..., -1] = phases[..., -2] + np.angle(ratio)

        stated = model.stated[GAIN]
        gain = np.log((np.abs(self.value) ** 2 + 1e-30) / (power + _DEEPEST_NULL)) / 2
        gain = np.clip(gain - gain.mean(axis=1, keepdims=True), -_MOST_GAIN, _MOST_GAIN) * (unequal and stated != 0)
        at = self.pair.without(FADING).with_error(GAIN, gain, gain.var(axis=1) if stated is None else stated)
        return model.moved(at, u).freed(phases)


def by_splitting(model: Model, parent: Candidates) -> list[Candidates]:
    """Each source in turn as a close pair, with the weak one on either side.

    A pair's magnitude beats across the subarrays between the sum and the difference of the two moduli, which
    gives their relative phase up to a sign. The amplitude's slope gives that sign, and the gap. Where gains
    may differ, the magnitudes may mislead, and a second pair of starts goes by the slopes alone.
    """
    isolated = Isolated.of(model, parent)
    widest = CLOSE / model.length
    gap, ratio = _by_magnitudes(isolated)
    starts = isolated.on_both_sides(model, np.minimum(gap, widest), ratio, unequal=False)
    if model.stated[GAIN] != 0 or model.Y.shape[1] < FEW_SUBARRAYS:
        gap, ratio = _by_slopes(isolated)
        starts += isolated.on_both_sides(model, np.minimum(gap, widest), ratio, unequal=True)
    return starts


def _by_magnitudes(isolated: Isolated) -> tuple[Array, Array]:
    """A pair's gap (N, 1) in u and the ratio (N, K) of its complex amplitudes, if the gains are equal."""
    size = np.abs(isolated.value)
    slope = isolated.beat.imag
    top = _OVER * size.max(axis=1, keepdims=True) + 1e-9
    bottom = _UNDER * size.min(axis=1, keepdims=True)
    strong = (top + bottom) / 2
    weak = (top - bottom) / 2
    angle = np.arccos(np.clip((size**2 - strong**2 - weak**2) / (2 * strong * weak), -1, 1))
    swing = strong * weak * np.sin(angle)  # the slope that a gap of 1 would give
    gap = (np.abs(slope) * swing).sum(axis=1, keepdims=True) / ((swing**2).sum(axis=1, keepdims=True) + 1e-30)
    return gap, weak / strong * phasor(np.copysign(angle, slope))


def _by_slopes(isolated: Isolated) -> tuple[Array, Array]:
    """The same for a pair whose moduli have the usual ratio."""
    size = np.abs(isolated.value)
    slope = isolated.beat.imag
    power = (size**2).mean(axis=1, keepdims=True) + 1e-30
    gap = np.sqrt(2 * (slope**2).mean(axis=1, keepdims=True)) / power / _USUAL_RATIO
    cosine = np.clip((size**2 / power - 1) / (2 * _USUAL_RATIO), -1, 1)
    angle = np.angle(cosine * gap * _USUAL_RATIO + 1j * slope / power)
    return gap, _USUAL_RATIO * phasor(angle)
