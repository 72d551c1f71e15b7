"""Whether a source holds in both halves of the time in which it sounds, and of its band.

Each half moves the sources by one Gauss–Newton step of the subarrays' own fit, which needs no clock and no positions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.diagnosis.hearing import MOST_LOOKS, Heard
from pcdoa.diagnosis.waves import FLOOR, fitted_at
from pcdoa.estimators.common.algebra import solve_ridged
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array

SIGMAS = 3  # by which a half may stray: of the source's bar, and of what noise does to a half
_LEAST_HALF = 0.15  # of what is known of a source. One that sounds in a single part cannot be halved.
WELL_POSED = 1e-6  # of the information: what a line knows of an elevation is rounding


class Stability(NamedTuple):
    """How L sources hold, in degrees.

    Attributes
    ----------
    strays_deg : (L,)
        How far a source's halves lie from their middle; or 0 where its bar and noise allow that.
    spreads_deg : (L,)
        The standard deviation of the bearings that its bins give singly. Where two sources take turns in the bins and
        are fitted as one, the fit lies at most this far from the nearer.
    """

    strays_deg: Array
    spreads_deg: Array


def stability_of(parts: Sequence[Heard], theta_deg: Array, elevation_deg: Array, std_deg: Array) -> Stability:
    """How the sources of a whole recording hold in its parts.

    Parameters
    ----------
    parts
        What is heard in stretches of time that follow each other, on the same array.
    theta_deg, elevation_deg, std_deg : (L,)
        The sources of the whole, and their bars.
    """
    slowness, views = bearing_views(parts[0].axes, theta_deg, elevation_deg)
    cells = [_normal_equations(part, slowness) for part in parts]
    information, pull = (np.concatenate(each) for each in zip(*cells, strict=True))
    times = np.concatenate([np.full(len(part.ratios), number) for number, part in enumerate(parts)])
    ratios = np.concatenate([part.ratios for part in parts])

    strays = np.zeros(len(views))
    spreads = np.zeros(len(views))
    for source, view in enumerate(views):
        known = np.einsum("i,nij,j->n", view, information, view)
        steps = pull @ view * (view @ view) / (known + 1e-300)
        spreads[source] = np.degrees(np.sqrt(np.cov(steps, aweights=known.clip(1e-300), ddof=0)))
        # An error of the array is the same at all times. It differs over the band, but hardly from bin to bin.
        cells_a_look = max(known.sum() ** 2 / (known @ known + 1e-300) / MOST_LOOKS, 1)
        for places, alike in ((times, 1), (ratios, cells_a_look)):
            if (first := _first_half(places, known)) is not None:
                stray, noise = np.degrees(_between_halves(information, pull, first, view))
                if stray > SIGMAS * np.hypot(noise * np.sqrt(alike), std_deg[source]):
                    strays[source] = max(strays[source], stray)
    return Stability(strays, spreads)


def bearing_views(axes: Array, theta_deg: Array, elevation_deg: Array) -> tuple[Array, Array]:
    """The slownesses (L, d) along an array's ``axes`` (d, 3); and rows (L, d·L) that read a step of them as bearings.

    Row l, times a step of all the slownesses, is the change of source l's bearing in radians.
    """
    theta = np.radians(theta_deg)
    elevation = np.radians(elevation_deg)
    along = stacked(COMPASS.by_u(theta, elevation)) @ axes.T  # how each moves with its bearing
    along /= np.maximum(np.vecdot(along, along), 1e-12)[:, None]
    views = along[:, :, None] * np.eye(len(theta))[:, None]
    return stacked(COMPASS.unit(theta, elevation)) @ axes.T, views.reshape(len(theta), -1)


def residual_weights(heard: Heard, energy: Array, L: int) -> Array:
    """(F, K): what each bin and subarray counts for, if the ``energy`` (F, K) that L waves leave is its noise."""
    spare = np.maximum(heard.mask.sum(axis=1) - L, 1)
    return 2 * spare / (energy + heard.chance + FLOOR)


def _normal_equations(heard: Heard, slowness: Array) -> tuple[Array, Array]:
    """The information (F, P, P) and the pull (F, P) of each bin."""
    fit = fitted_at(heard, heard.Y[None], slowness[None])
    weights = residual_weights(heard, fit.energy[0], len(slowness))
    return np.einsum("fk,fkij->fij", weights, fit.information[0]), np.einsum("fk,fki->fi", weights, fit.pull[0])


def _first_half(places: Array, known: Array) -> Array | None:
    """The cells whose ``places`` come first and that hold about half of what is ``known``; None if none do."""
    edges = np.unique(places)
    shares = np.array([known[places <= edge].sum() for edge in edges]) / (known.sum() + 1e-300)
    best = np.abs(shares - 0.5).argmin()
    return places <= edges[best] if _LEAST_HALF < shares[best] < 1 - _LEAST_HALF else None


def _between_halves(information: Array, pull: Array, first: Array, view: Array) -> tuple[float, float]:
    """Half the difference between what the two halves make of a ``view`` of the step, and its standard deviation."""
    shifts, variances = [], []
    for half in (first, ~first):
        total = information[half].sum(axis=0)
        total = total + WELL_POSED * np.trace(total) * np.eye(len(total))
        step, spread = solve_ridged(total, np.c_[pull[half].sum(axis=0), view]).T
        shifts.append(view @ step)
        variances.append(view @ spread)
    return abs(shifts[1] - shifts[0]) / 2, np.sqrt(sum(variances)) / 2
