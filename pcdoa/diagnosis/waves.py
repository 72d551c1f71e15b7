"""How well a few plane waves explain what is heard, as one cost by which all explanations are compared.

The cost is minus the logarithm of the evidence. The waves' amplitudes are Gaussian, and what they leave is taken as
white errors of an unknown size, so that neither noise nor a long recording can make a small misfit decisive. Each
direction pays its Occam factor (MacKay, "Bayesian interpolation", 1992). White noise costs 0, and a good fit less.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.diagnosis.hearing import Heard
from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.estimators.common.local import Projected, projected
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

FLOOR = 1e-3  # of the energy: no real array is known better, so a closer fit earns nothing more
SLOWEST = 2.5  # times the stated slowness, where that is free
_MOST_WAVES = 5
_MOST_SENSORS = 8  # of a subarray that count as independent, since the errors of many go together
_PER_BEAM = 3  # points of a grid
_STEPS = 6
_LONGEST_STEP = 0.3  # of a beam
_SETTLED = 0.05  # of the cost
_MOST_VALUES = 4e6  # in a grid's waves


class Waves(NamedTuple):
    """The best plane waves for each of H versions of the data.

    Attributes
    ----------
    cost : (H,)
    slowness : list of H arrays (L, d)
        Each wave's direction along the array's axes. It is a part of a unit vector, unless the speed was left free.
    left : (H, K)
        The share of each subarray's energy that they leave.
    """

    cost: Array
    slowness: list[Array]
    left: Array


class _Trial(NamedTuple):
    cost: Array
    slowness: Array
    fit: Projected


def grid_of(heard: Heard, free_speed: bool = False) -> Array | None:
    """Slownesses (G, d) at a few to a beam: those of real directions, or of any speed. None if they are too many."""
    extents = np.maximum(np.ptp(heard.points, axis=1).max(axis=0) * heard.ratios.max(), 1) * _PER_BEAM
    reach = SLOWEST if free_speed else 1.0
    most = _MOST_VALUES / (len(heard.ratios) * heard.points[..., 0].size)
    if len(extents) == 3:
        radii = np.geomspace(0.25, reach, 8) if free_speed else np.ones(1)
        counts = (4 * np.pi * np.maximum(radii * extents.max(), 2) ** 2).astype(int)
        shells = (radius * sphere(count) for radius, count in zip(radii, counts, strict=True))
        return np.concatenate(list(shells)) if counts.sum() < most else None
    if np.prod(2 * reach * extents) > most:
        return None
    lines = [np.linspace(-reach, reach, 2 * int(np.ceil(reach * extent)) + 1) for extent in extents]
    square = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(extents))
    sizes = np.linalg.norm(square, axis=1)
    near = sizes < reach + 1 / extents.min()  # those just outside stand for the rim
    return square[near] / np.maximum(sizes[near, None] / reach, 1)


def sphere(count: int) -> Array:
    """Unit vectors (count, 3) on a spiral that covers the sphere evenly."""
    heights = np.linspace(-1, 1, count)
    turns = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.sin(turns), np.cos(turns)], heights]


def responses(heard: Heard, slowness: Array, dtype: type = float) -> Array:
    """(..., F, K or 1, M̄, L), for slownesses (..., L, d)."""
    paths: Array = (2 * np.pi * heard.points @ slowness.mT[..., None, :, :]).astype(dtype)
    waves = phasor(heard.ratios.astype(dtype)[:, None, None, None] * paths[..., None, :, :, :])
    return waves if heard.mask.all() else waves * heard.mask[..., None]


def best_waves(
    heard: Heard, Y: Array, grid: Array, known: Array | None = None, free_speed: bool = False, most: int = _MOST_WAVES
) -> Waves:
    """Add a wave at the peak of what is left and refine them all, for as long as that pays.

    Parameters
    ----------
    Y : (H, F, K, M̄, R)
        Versions of ``heard.Y``.
    grid : (G, d)
        Where to look.
    known : (L, d), optional
        Waves that other subarrays vouch for. They are held, and cost nothing.
    most
        How many waves may be added.
    """
    H = len(Y)
    held = 0 if known is None else len(known)
    slowness = np.zeros((H, 0, grid.shape[1])) if known is None else np.tile(known, (H, 1, 1))
    best = Waves(np.zeros(H), list(slowness[:, :0]), np.ones((H, Y.shape[2])))
    rows = np.arange(H)
    on_the_grid = responses(heard, grid, np.float32) if most else np.empty(0)
    last = min(held + most, int(heard.mask.sum(axis=1).min()) - 1)
    for L in range(max(held, 1), last + 1):
        if held < L:
            peaks = _peaks(heard, Y[rows], slowness, on_the_grid)
            slowness = np.concatenate([slowness, grid[peaks, None]], axis=1)
        cost, slowness, fit = _refined(heard, Y[rows], slowness, held, free_speed)
        left = heard.mean(fit.energy)
        better = cost < best.cost[rows]
        for place in np.flatnonzero(better):
            best.cost[rows[place]] = cost[place]
            best.left[rows[place]] = left[place]
            best.slowness[rows[place]] = slowness[place]
        # Among several equal sources the first few explain little.
        going = (better | (heard.rank > L) | (L == 1)) & ~is_all_explained(heard, np.median(left, axis=1))
        rows, slowness = rows[going], slowness[going]
        if not len(rows):
            break
    return best


def is_all_explained(heard: Heard, left: Array) -> Array:
    """Whether no more is ``left`` than noise and the floor account for."""
    return left < 2 * FLOOR + 3 * np.median(heard.mean(heard.chance))


def cost_of(heard: Heard, left: Array, L: int) -> Array:
    """(H,), for L responses that leave these shares (H, F, K), before their own freedom is paid for."""
    M = heard.mask.sum(axis=1)
    outside = M * np.clip(left, 0, 1) / (M - L) + FLOOR
    inside = M * np.clip(1 - left, 0, 1) / L + FLOOR
    each = ((M - L) * np.log(outside) + L * np.log(inside)) * np.minimum(_MOST_SENSORS / M, 1)
    return (each * heard.weights).sum(axis=(1, 2))


def occam(heard: Heard, left: Array, L: int, free_speed: bool = False) -> Array:
    """(H,): what one wave's direction costs, as the logarithm of its range over its precision along each axis."""
    M = heard.mask.sum(axis=1)
    looks = (heard.weights * heard.ratios[:, None] ** 2 / (np.clip(left, 0, 1) / (M - L) + FLOOR / M)).sum(axis=1)
    spreads = (heard.points**2).sum(axis=1) / M[:, None]
    reach = SLOWEST if free_speed else 1
    each = np.log1p(16 * np.pi * reach**2 / L * looks @ spreads) / 2
    return each.sum(axis=1) if free_speed else each[:, :2].sum(axis=1)


def _peaks(heard: Heard, Y: Array, slowness: Array, on_the_grid: Array) -> Array:
    """(H,): the place in the grid of the wave that adds most to those at ``slowness`` (H, L, d).

    It is the median subarray that counts, so that a faulty one earns no waves of its own.
    """
    rest = Y
    norms: Array = heard.mask.sum(axis=1)[:, None] * 1.0
    if slowness.shape[1]:
        basis = np.linalg.qr(responses(heard, slowness))[0]
        rest = Y - basis @ (basis.conj().mT @ Y)
        norms = 1.001 * norms - _powers(basis, on_the_grid)
    gains = np.einsum("fk,hfkg->hkg", heard.weights, _powers(rest, on_the_grid) / norms)
    return np.median(gains[:, heard.weights.any(axis=0)], axis=1).argmax(axis=1)


def _powers(columns: Array, waves: Array) -> Array:
    """(..., G): the energy of columns (..., M̄, R) along waves (..., M̄, G)."""
    beams = columns.conj().mT.astype(np.complex64) @ waves
    return (beams.real**2 + beams.imag**2).sum(axis=-2)


def beam_peaks(heard: Heard, Y: Array, grid: Array) -> Array:
    """(H,): the most that any one wave of a grid explains of versions Y (H, F, 1, M̄, R) of a single subarray.

    With many versions, only the strongest bins and components are looked at, and only where the first has its peaks.
    """
    H, _, _, M, _ = Y.shape
    bins = np.argsort(-heard.weights[:, 0] * heard.ratios)[:8]
    waves = responses(heard, grid, np.float32)[bins, 0]
    weights = heard.weights[bins, 0].astype(np.float32)
    Y = Y[:, bins, 0, :, :2]
    affordable = int(_MOST_VALUES * 4 / Y.size) + 16
    if affordable < len(grid):
        waves = waves[..., np.argsort(-weights @ _powers(Y[0], waves))[:affordable]]
    columns = Y.transpose(1, 2, 0, 3).reshape(len(bins), M, -1)
    beams = columns.conj().mT.astype(np.complex64) @ waves
    powers = np.tensordot(weights, beams.real**2 + beams.imag**2, 1)
    return powers.reshape(H, -1, waves.shape[-1]).sum(axis=1).max(axis=1)


def fitted_at(heard: Heard, Y: Array, slowness: Array, changes: Sequence[Array] = ()) -> Projected:
    """Versions Y (H, F, K, M̄, R) with waves at ``slowness`` (H, L, d) projected out, and the slopes of what is left.

    The slopes are by each axis of the slownesses, and then by each of the linear ``changes`` (K or 1, M̄, M̄) of a wave.
    """
    waves = np.broadcast_to(responses(heard, slowness), (*Y.shape[:-1], slowness.shape[1]))
    levers = 2j * np.pi * heard.ratios[:, None, None, None] * heard.points
    slopes = (levers[..., None] * waves[..., None, :]).reshape(*waves.shape[:-1], -1)
    return projected(Y, waves, np.concatenate([slopes, *(change @ waves for change in changes)], axis=-1))


def _refined(heard: Heard, Y: Array, slowness: Array, held: int, free_speed: bool) -> _Trial:
    """By Gauss–Newton steps, of which one that fails is halved. The first ``held`` waves stay."""
    H, L, d = slowness.shape

    def tried(at: Array) -> _Trial:
        fit = fitted_at(heard, Y, at)
        return _Trial(cost_of(heard, fit.energy, L) + (L - held) * occam(heard, fit.energy, L, free_speed), at, fit)

    best = tried(slowness)
    moving = np.tile(np.arange(L) >= held, d)
    longest = _LONGEST_STEP / max(np.ptp(heard.points, axis=1).max() * heard.ratios.max(), 1)
    shares = np.ones(H)
    for _ in range(_STEPS * (held < L)):
        weights = heard.weights / (best.fit.energy + FLOOR)
        information = np.einsum("hfk,hfkij->hij", weights, best.fit.information) * np.outer(moving, moving)
        pull = np.einsum("hfk,hfki->hi", weights, best.fit.pull) * moving
        if not free_speed:
            information = _kept_on_the_rim(information, pull, best.slowness)
        step = solve_ridged(information, pull[..., None]).reshape(H, d, L).mT
        step *= (shares * longest / np.maximum(np.abs(step).max(axis=(1, 2)), longest))[:, None, None]
        ahead = tried(_allowed(best.slowness + step, free_speed))
        gains = best.cost - ahead.cost
        best = _better(best, ahead, gains > 0)
        shares = np.where(gains > 0, 1, shares / 2)
        if np.abs(gains).max() < _SETTLED:
            break
    return best


def _kept_on_the_rim(information: Array, pull: Array, slowness: Array) -> Array:
    """The ``information`` (H, d·L, d·L), made stiff along each unit vector that the ``pull`` would stretch."""
    H, L, d = slowness.shape
    outward = np.vecdot(pull.reshape(H, d, L).mT, slowness) > 0
    stiff = (np.linalg.norm(slowness, axis=-1) > 1 - 1e-9) & (outward | (d == 3))
    radial = np.einsum("hla,hlb,hl,lm->halbm", slowness, slowness, stiff, np.eye(L)).reshape(information.shape)
    return information + 1e3 * np.trace(information, axis1=1, axis2=2)[:, None, None] * radial


def _allowed(slowness: Array, free_speed: bool) -> Array:
    """A real direction has a slowness of 1, of which a line or a plane may see less."""
    sizes = np.linalg.norm(slowness, axis=-1, keepdims=True)
    if free_speed:
        return slowness / np.maximum(sizes / SLOWEST, 1)
    return slowness / (sizes if slowness.shape[-1] == 3 else np.maximum(sizes, 1))


def _better(old: _Trial, new: _Trial, improved: Array) -> _Trial:
    def chosen(before: Array, after: Array) -> Array:
        return np.where(improved.reshape(-1, *[1] * (before.ndim - 1)), after, before)

    fit = Projected(*map(chosen, old.fit, new.fit))
    return _Trial(chosen(old.cost, new.cost), chosen(old.slowness, new.slowness), fit)
