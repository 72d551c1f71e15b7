"""The bound on sources' places in a plane, which may lie among the subarrays or far outside them.

It is taken in x and y, so the array's middle is a place like any. Lengths are in wavelengths.

There are three rungs, as for bearings. The first has only the subarrays' own bearings, which cross. The second also has
two sources' difference of phase from subarray to subarray. The third has each source's own phase, and needs shared
clocks. All come from one information matrix, in which those phases' whole cycles are unknowns: a rung is reached by
finding some of them, and they are then known.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.theory.information import Columns, Information
from pcdoa.theory.wraps import rounding_success

ELLIPSE_SIGMAS = np.sqrt(-2 * np.log(0.05))  # out to an ellipse that holds 95%
_TURN = 2j * np.pi
_NEAREST = 1 / (2 * np.pi)  # to a sensor: within it a wave is taken to grow no stronger
_SURE = 0.99  # the least chance of finding the cycles at which a rung is promised. The fit wants odds of 300 to 1.
_ANY_LEVEL = 10.0  # nepers: the prior of a level that is free
_UNSEEN = 1e3  # times a source's reach: the prior of its place, which keeps finite what the data cannot tell
_ANY_CYCLES = 1e6  # the same for the cycles
_HALVINGS = 20  # of the logarithm of a quantile's bracket
_DIRECTIONS = np.pi / 2 * (np.arange(32) + 0.5) / 32


class Case(NamedTuple):
    """K subarrays at ``centres`` (K, 2) about their middle, the standard deviations of their errors, and the noise.

    Headings and the sensors' phases are in radians, and gains in nepers. A ``gain_std`` of None leaves each source's
    level at each subarray free. ``noise`` is σ² over the number of snapshots.
    """

    centres: Array
    place_std: float
    heading_std: float
    gain_std: float | None
    sensor_std: float
    shared_clock: bool
    noise: float


def spherical_waves(sources: Array, sensors: Array) -> Array:
    """(B, L, K, M̄): from ``sources`` (L, 2) to ``sensors`` (B, K, M̄, 2), with a modulus of 1 at the median sensor."""
    distances = np.linalg.norm(sensors[:, None] - sources[:, None, None], axis=-1)
    floored = np.maximum(distances, _NEAREST)
    usual = np.median(floored, axis=(2, 3), keepdims=True)
    return usual / floored * np.exp(-_TURN * (distances - usual))


def place_covariances(sources: Array, offsets: Array, cases: Sequence[Case], coherent: bool = False) -> Array:
    """The Cramér–Rao bound (B, L, 2, 2) on each source's x and y, on the highest rung that each case is sure of.

    Parameters
    ----------
    sources : (L, 2)
        One or two, about the subarrays' middle, with signals of unit power.
    offsets : (M̄, 2)
        A subarray's sensors about its centre.
    cases
        B of them, which agree in whether levels are free.
    coherent
        Whether the sources send one signal, as they do in a single snapshot. Otherwise theirs are orthogonal.
    """
    steps = _steps(sources)
    information = _information(sources, offsets, cases, steps, coherent)
    places, differences, clocks = (information.groups[name] for name in ("places", "differences", "clocks"))

    reach = np.array([np.abs(np.r_[sources, case.centres]).max() for case in cases])
    priors = np.zeros_like(information.scale)
    priors[:, places] = 1 / (_UNSEEN * reach[:, None])
    priors[:, np.r_[differences, clocks]] = 1 / _ANY_CYCLES
    weighted = information.root * np.sqrt(2 / information.noise)[:, None, None]
    root = np.concatenate([weighted, priors[:, None] * np.eye(priors.shape[1])], axis=1)

    # With the cycles last, each rung's unknowns are a leading block of this triangle, and so of its inverse.
    scatter = np.linalg.inv(np.linalg.qr(root, mode="r"))
    of_places = scatter[:, places]
    free, shared = np.arange(len(cases)), np.flatnonzero([case.shared_clock for case in cases])
    for cycles, rows in ((differences, free), (np.r_[clocks, differences], shared)):
        if cycles.size and rows.size:
            sure = rows[rounding_success(scatter[rows][:, cycles]) >= _SURE]
            of_places[sure[:, None], :, cycles] = 0
    moves = np.einsum("pld,bpn->bldn", steps, of_places)
    return moves @ moves.mT


def _steps(sources: Array) -> Array:
    """(unknowns, L, 2): how each unknown moves the sources, across their lines of sight and then along them."""
    bearings = np.arctan2(*sources.T)
    each = np.eye(len(sources))[..., None]
    across = each * np.c_[np.cos(bearings), -np.sin(bearings)]
    along = each * np.c_[np.sin(bearings), np.cos(bearings)]
    return np.concatenate([across, along])


def _information(sources: Array, offsets: Array, cases: Sequence[Case], steps: Array, coherent: bool) -> Information:
    """On the ``steps``, and on the cycles at each subarray but the first: of all sources, and of the second alone."""
    L = len(sources)
    sensors = np.array([case.centres for case in cases])[:, :, None] + offsets
    K = sensors.shape[1]
    J = Columns(spherical_waves(sources, sensors), np.ones((1, 1, L)) if coherent else np.eye(L)[None])
    rays = sources[:, None, None] - sensors[:, None]
    towards = rays / np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), _NEAREST)

    def spread(name: str) -> Array:
        return np.array([[getattr(case, name)] for case in cases])

    turned = offsets[:, ::-1] * [1, -1]
    own = [(J.together(_TURN * towards[..., axis]), spread("place_std")) for axis in (0, 1)]
    own.append((J.together(_TURN * np.vecdot(towards, turned)), spread("heading_std")))
    own.append((J.each(1), np.array(_ANY_LEVEL)) if cases[0].gain_std is None else (J.together(1), spread("gain_std")))

    # What all sensors share belongs to the signal. Without it, a distant source's range is not lost in rounding.
    parallax = towards - towards.mean(axis=(2, 3), keepdims=True)
    at_each = np.eye(K)[1:, :, None, None]
    shared = {
        "places": np.hstack([J.together(-_TURN * np.vecdot(parallax, step[:, None, None])) for step in steps]),
        "clocks": J.together(_TURN) * at_each,
        "differences": (J.each(_TURN)[:, -1:] * at_each)[:, : (K - 1) * (L - 1)],
    }
    noise = spread("noise")[:, 0]
    return J.information(shared, own, noise, spread("sensor_std")[:, 0])


def semi_axes(covariances: Array) -> Array:
    """(..., 2): the least and the greatest standard deviation of ``covariances`` (..., 2, 2)."""
    return np.sqrt(np.maximum(np.linalg.eigvalsh(covariances), 1e-300))


def miss_within(share: float, covariances: Array) -> Array:
    """The distance (...) that a ``share`` of Gaussian errors with these ``covariances`` (..., 2, 2) stay within."""
    axes = semi_axes(covariances)
    variances = axes**2 @ [np.sin(_DIRECTIONS) ** 2, np.cos(_DIRECTIONS) ** 2]
    high = axes[..., 1] * np.sqrt(-2 * np.log(1 - share))  # that of a circle
    low = high * share / 4
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        too_small = 1 - np.exp(-(middle[..., None] ** 2) / (2 * variances)).mean(axis=-1) < share
        low = np.where(too_small, middle, low)
        high = np.where(too_small, high, middle)
    return np.sqrt(low * high)
