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
_OVER, _UNDER = 1.02, 0.95  # the beat's ends against the levels that were seen, since few subarrays miss both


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
        (N, L), geometry = parent.u.shape, model.geometry
        levers = np.moveaxis(geometry.levers(*parent.directions), -1, -3)
        leverage = (levers**2).sum(axis=-1).mean(axis=-1)[..., None] + np.full((N, L, 1), 1e-12)
        turn = parent.nuisance[..., PHASES].mT[..., None] - np.angle(model.response(parent))
        alone = model.alone(parent) * phasor(turn)
        value, slope = alone.sum(axis=-1) / geometry.counts, np.vecdot(levers, alone) / leverage
        left = np.abs(alone - value[..., None] * geometry.mask - slope[..., None] * levers) ** 2
        sources = [[*range(l), *range(l + 1, L), l, l] for l in range(L)]
        pair = parent.take(np.repeat(np.arange(N), L)).with_sources(np.tile(sources, (N, 1)))
        beat, noise = (
            slope * value.conj() / (2j * np.pi),
            left.sum(axis=3).mean(axis=2) / max(geometry.counts.mean() - 2, 1),
        )
        return cls(
            pair, value.reshape(N * L, -1), beat.reshape(N * L, -1), noise.reshape(-1, 1), leverage.reshape(-1, 1)
        )

    def on_both_sides(self, model: Model, gap: Array, ratio: Array, unequal: bool) -> list[Candidates]:
        return [self._split(model, gap, ratio, unequal), self._split(model, -gap, ratio.conj(), unequal)]

    def _split(self, model: Model, gap: Array, ratio: Array, unequal: bool) -> Candidates:
        """The second source ``gap`` (N, 1) from the first, with ``ratio`` (N, K) times its complex amplitude.

        The fit with one source fewer took the pair's beat for gains. With ``unequal``, they keep what it leaves.
        """
        u, phases, power = self.pair.u.copy(), self.pair.nuisance[..., PHASES].copy(), np.abs(1 + ratio) ** 2 + 1e-30
        share = (ratio * (1 + ratio).conj()).real.sum(axis=1, keepdims=True) / power.sum(axis=1, keepdims=True)
        u[:, -2:] += gap * ([0, 1] - share)
        phases[..., -2] = np.angle(self.value * (1 + ratio).conj())
        phases[..., -1] = phases[..., -2] + np.angle(ratio)
        gain, stated = np.log((np.abs(self.value) ** 2 + 1e-30) / (power + _DEEPEST_NULL)) / 2, model.stated[GAIN]
        gain = np.clip(gain - gain.mean(axis=1, keepdims=True), -1, 1) * (unequal and stated != 0)
        at = self.pair.without(FADING).with_error(GAIN, gain, gain.var(axis=1) if stated is None else stated)
        return model.moved(at, u).freed(phases)


def by_splitting(model: Model, parent: Candidates) -> list[Candidates]:
    """Each source in turn as a close pair, with the weak one on either side.

    A pair's magnitude beats across the subarrays between the sum and the difference of the two moduli, which
    gives their relative phase up to a sign. The amplitude's slope gives that sign, and the gap. Where gains
    may differ, the magnitudes may mislead, and a second pair of starts goes by the slopes alone.
    """
    one, widest = Isolated.of(model, parent), CLOSE / model.length
    size = np.abs(one.value)
    top, bottom = _OVER * size.max(axis=1, keepdims=True) + 1e-9, _UNDER * size.min(axis=1, keepdims=True)
    strong, weak = (top + bottom) / 2, (top - bottom) / 2
    angle = np.arccos(np.clip((size**2 - strong**2 - weak**2) / (2 * strong * weak), -1, 1))
    swing = strong * weak * np.sin(angle)
    gap = (np.abs(one.beat.imag) * swing).sum(axis=1, keepdims=True) / ((swing**2).sum(axis=1, keepdims=True) + 1e-30)
    ratio = weak / strong * phasor(np.copysign(angle, one.beat.imag))
    starts = one.on_both_sides(model, np.minimum(gap, widest), ratio, False)
    if model.stated[GAIN] != 0 or model.Y.shape[1] < FEW_SUBARRAYS:
        power = (size**2).mean(axis=1, keepdims=True) + 1e-30
        gap = np.sqrt(2 * (one.beat.imag**2).mean(axis=1, keepdims=True)) / power / _USUAL_RATIO
        level = np.clip((size**2 / power - 1) / (2 * _USUAL_RATIO), -1, 1)
        ratio = _USUAL_RATIO * phasor(np.angle(level * gap * _USUAL_RATIO + 1j * one.beat.imag / power))
        starts += one.on_both_sides(model, np.minimum(gap, widest), ratio, True)
    return starts
