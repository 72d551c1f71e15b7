"""Results for a batch in users' units, and how results for different trials are put together."""

from dataclasses import dataclass

import numpy as np

from pcdoa.model.checks import Array


@dataclass(frozen=True)
class Outcome:
    """``arrays`` holds fields of ``Estimate``. They, ``flags`` and ``method`` have a leading trial axis."""

    method: Array
    arrays: dict[str, Array]
    flags: dict[str, Array]
    spectrum_deg: Array | None = None

    def take(self, trials: Array) -> "Outcome":
        return Outcome(
            self.method[trials],
            {name: values[trials] for name, values in self.arrays.items()},
            {key: raised[trials] for key, raised in self.flags.items()},
            self.spectrum_deg,
        )


def overlaid(parts: list[tuple[Array, Outcome]]) -> Outcome:
    """Join outcomes, each for the trials that its mask selects. Later ones win, and gaps are NaN."""
    owner = np.full(len(parts[0][0]), -1)
    for index, (mask, _) in enumerate(parts):
        owner[mask] = index
    kept = [(owner == i, part.take(owner[mask] == i)) for i, (mask, part) in enumerate(parts) if i in owner]
    if len(kept) == 1:
        return kept[0][1]

    grid = next((part.spectrum_deg for _, part in kept if part.spectrum_deg is not None), None)
    method = np.empty(len(owner), object)
    flags: dict[str, Array] = {}
    pieces: dict[str, list[tuple[Array, Array]]] = {}
    for mask, part in kept:
        method[mask] = part.method
        for key, raised in part.flags.items():
            flags.setdefault(key, np.zeros(len(owner), bool))[mask] = raised
        for name, values in part.arrays.items():
            if name == "spectrum" and grid is not None and part.spectrum_deg is not None:
                values = np.array([[np.interp(grid, part.spectrum_deg, curve) for curve in one] for one in values])
            pieces.setdefault(name, []).append((mask, values))
    return Outcome(method, {name: _padded(each) for name, each in pieces.items()}, flags, grid)


def _padded(pieces: list[tuple[Array, Array]]) -> Array:
    shape = np.max([values.shape[1:] for _, values in pieces], axis=0)
    result = np.full((len(pieces[0][0]), *shape), np.nan, pieces[0][1].dtype)
    for mask, values in pieces:
        result[np.ix_(mask, *map(np.arange, values.shape[1:]))] = values
    return result
