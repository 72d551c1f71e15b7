"""Single cells of time and frequency: how well a wave explains each, and which source each belongs to.

Talkers rarely share a cell (Yilmaz and Rickard, "Blind separation of speech mixtures via time-frequency masking",
2004). So each has bins of its own, made of its cells, in which it is the only source.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcdoa.estimators.contract import Fit
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array

# Times its background: a cell is an onset from the first, and from the second on it counts fully.
_RISES = (2.0, 100.0)
# The power of its match by which a cell counts for its owner. An echo or another talker spoils the match.
_PURITY = 3
# Cells from which a bin counts half. An echo's bias is the same in all of a bin's cells, and only bins average it.
_HALF_A_BIN = 2.0
_INDEPENDENT = 0.5  # of the cells, under Hann windows that overlap by half


def sources_of(fit: Fit, model: WideModel) -> Wavefield:
    """Plane waves from the directions of a ``fit`` of one trial."""
    return Wavefield.far(fit.u[0], None if fit.tilt is None else model.geometry.chart.coordinate(fit.tilt[0]))


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that the F bins of a ``model`` of one subarray keep, in T frames."""

    model: WideModel

    @classmethod
    def of(cls, model: WideModel) -> "Cells":
        """In a room's noise, which spreads a small array's directions further apart."""
        return cls(replace(model, room=True))

    @cached_property
    def _plain(self) -> Array:
        """(F, M̄, T), scaled to a norm of 1 once they are whitened."""
        assert self.model.bins.cells is not None
        columns = self.model.bins.cells.transpose(0, 3, 2, 1)
        columns = columns / (np.abs(columns).max(axis=2, keepdims=True) + 1e-300)
        return (columns / (np.linalg.norm(self.model.whitened(columns), axis=2, keepdims=True) + 1e-300))[:, 0]

    @cached_property
    def units(self) -> Array:
        """(F, M̄, T): whitened, and of norm 1."""
        return self.model.whitened(self._plain[:, None])[:, 0]

    @cached_property
    def onsets(self) -> Array:
        """(F, T): how much each cell counts as an onset, which the direct path brings before any echo."""
        assert self.model.bins.rises is not None
        return np.log(np.clip(self.model.bins.rises, *_RISES) / _RISES[0], dtype=float)

    @cached_property
    def background(self) -> Array:
        """(F, T): 1 for the cells that are no onsets."""
        return 1.0 * (self.onsets == 0)

    def waves(self, field: Wavefield, precision: type = float) -> Array:
        """(F, M̄, L): whitened, and of norm 1."""
        waves = self.model.whitened(self.model.waves(field, precision))[:, 0]
        return waves / np.linalg.norm(waves, axis=1, keepdims=True)

    def matches(self, field: Wavefield) -> Array:
        """(F, T, L): the share of each cell that each source's wave explains."""
        return np.abs(self.units.conj().mT @ self.waves(field)) ** 2

    def shares(self, field: Wavefield, weights: Array) -> Array:
        """(L, F, T): cells of these ``weights`` (F, T), each given to the source that suits it and its frame best."""
        matches = self.matches(field)
        of_frames = np.einsum("ft,ftl->tl", weights, matches) / (weights.sum(axis=0)[:, None] + 1e-300)
        suits = np.moveaxis(matches + of_frames, -1, 0) / 2
        return weights * suits**_PURITY * (suits.argmax(axis=0) == np.arange(field.count)[:, None, None])

    def bins_of(self, weights: Array) -> Bins | None:
        """The bins that cells of these ``weights`` (F, T) make, or None if they are fewer than two."""
        bins = self.model.bins
        heard = weights.any(axis=1)
        if heard.sum() < 2:
            return None
        weights = weights[heard]
        rows = np.asarray(np.linalg.qr(self._plain[heard].mT * np.sqrt(weights)[..., None], mode="r"))
        cells = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
        worth = cells / (cells + _HALF_A_BIN)
        counts = _INDEPENDENT * cells.sum() * worth / worth.sum()
        return Bins(rows[..., None], bins.ratios[heard], counts, np.zeros(len(counts)), bins.step, bins.wide)
