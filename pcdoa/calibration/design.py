"""The takes' phases as linear functions of all that may be wrong with the array and with the takes.

Each subarray's phases in a take are parted into their mean, and each sensor's step from it. The steps always count.
The means count only once their whole cycles are known, and the clocks have held. Slopes are parted likewise.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from pcdoa.calibration.observations import Drawing, Guess, Observations
from pcdoa.calibration.posterior import Unknowns
from pcdoa.calibration.waves import wave_of
from pcdoa.model.calibration import DELAY, DEPARTURES, PHASE, PLACE, subarray_means
from pcdoa.model.checks import Array


class Kind(IntEnum):
    """The kinds of error. Each has one spread, which is learned."""

    # Of a subarray: along the coordinates that were surveyed, and along the others.
    PLACE = 0
    ACROSS = auto()
    TILT = auto()
    HEADING = auto()
    CLOCK = auto()
    LAG = auto()
    # Of a sensor.
    SENSOR_PLACE = auto()
    SENSOR_PHASE = auto()
    SENSOR_DELAY = auto()  # which leaves the phase at the drawing's frequency, as a delay after a mixer does
    SENSOR_LATENESS = auto()  # a delay that turns that phase too
    # Of a take. Its signal has any phase and any delay.
    BEARING = auto()
    ELEVATION = auto()
    CURVATURE = auto()
    SIGNAL = auto()
    # Of the whole array against the takes' frame. A wrong speed is a scale. A set-up that leans is a warp.
    TURN = auto()
    SCALE = auto()
    WARP = auto()
    # What changes from take to take, beyond noise: in a sensor's phase, a subarray's, and the slopes of those.
    SCATTER = auto()
    JITTER = auto()
    SLOPE_SCATTER = auto()
    SLOPE_JITTER = auto()


# A subarray's unknowns. Each of its sensors' follow them: the five departures, and a lateness.
SHIFT = slice(0, 3)
ROTATION = slice(3, 6)
HEADING, CLOCK, LAG = 5, 6, 7
SENSORS = slice(8, None)
_BY_SENSOR = np.r_[np.eye(DEPARTURES), [[0, 0, 0, -2 * np.pi, 1]]]
# A take's unknowns are its aim, and then its signal's phase and slope.
AIM = slice(0, 3)
# The common unknowns. The rest are a warp.
TURN, SCALE = 0, 1


def kinds_of(seen: Observations) -> tuple[Unknowns, Array]:
    """The kind of each unknown, (P,), (Q,) and (G,), and that of the scatter in each row (R,)."""
    M = seen.drawing.built.shape[1]
    lines = seen.values.shape[1]
    surveyed = seen.drawing.stated.geometry.surveyed
    shifts = [Kind.PLACE] * surveyed + [Kind.ACROSS] * (3 - surveyed)
    sensor = [Kind.SENSOR_PLACE] * 3 + [Kind.SENSOR_PHASE, Kind.SENSOR_DELAY, Kind.SENSOR_LATENESS]
    subarray = [*shifts, Kind.TILT, Kind.TILT, Kind.HEADING, Kind.CLOCK, Kind.LAG, *sensor * M]
    take = [Kind.BEARING, Kind.ELEVATION, Kind.CURVATURE, *[Kind.SIGNAL] * lines]
    common = [Kind.TURN, Kind.SCALE, *[Kind.WARP] * 12]
    rows = [Kind.SCATTER] * M + [Kind.JITTER] + [Kind.SLOPE_SCATTER] * M + [Kind.SLOPE_JITTER]
    return Unknowns(np.array(subarray), np.array(take), np.array(common)), np.array(rows[: lines * (M + 1)])


def departures_of(drawing: Drawing, values: Unknowns) -> Array:
    """(..., K, M̄, 5), for values of the unknowns with any leading axes."""
    own = values.subarrays
    departures = own_departures(values)
    departures[..., PLACE] += own[..., None, SHIFT] + np.cross(own[..., None, ROTATION], _offsets(drawing))
    departures[..., PHASE] += own[..., None, CLOCK]
    departures[..., DELAY] += own[..., None, LAG]
    departures += np.tensordot(values.common, _by_common(drawing), (-1, -1))
    return departures * drawing.built[..., None]


def own_departures(values: Unknowns) -> Array:
    """The same, without what a sensor shares with its subarray or with the whole array."""
    own = values.subarrays
    return own[..., SENSORS].reshape(*own.shape[:-1], -1, len(_BY_SENSOR)) @ _BY_SENSOR


def _offsets(drawing: Drawing) -> Array:
    return drawing.points - subarray_means(drawing.points, drawing.built)[:, None]


def _by_common(drawing: Drawing) -> Array:
    """(K, M̄, 5, G): the departures that each common unknown makes.

    A warp is any linear map of the places, and a true delay that grows along any axis.
    """
    points = drawing.points
    departures = np.zeros((*points.shape[:2], DEPARTURES, 14))
    departures[..., PLACE, TURN] = np.cross([0, 0, 1], points)
    departures[..., PLACE, SCALE] = points
    for axis in range(3):
        departures[..., axis, 2 + 3 * axis : 5 + 3 * axis] = points
    departures[..., DELAY, -3:] = points
    departures[..., PHASE, -3:] = -2 * np.pi * points
    return departures


class Rows(NamedTuple):
    """The linear model about a guess: its ``design``, and the ``values`` (T, K, R) with their ``noise``.

    A subarray's rows are its M̄ steps and then its mean, for the phases and then for any slopes. ``shares`` (T, K, R)
    is what each step gave to its mean, and so lacks of a degree of freedom.
    """

    design: Unknowns
    values: Array
    noise: Array
    shares: Array


def rows_of(seen: Observations, guess: Guess, scatter: Array) -> Rows:
    """``scatter`` (2,) has the sensors' spreads beyond noise, in phase and in slope, which weigh in the means."""
    drawing = seen.drawing
    T, lines, K, M = seen.values.shape
    steps = guess.departures[..., PLACE]
    wave = wave_of(drawing.points + steps, guess.aims)
    ratios = seen.ratios[:, None, None, None]
    ones = np.ones(ratios.shape)

    def by_line(of_phase: Array, of_slope: Array) -> Array:
        return np.concatenate([of_phase, of_slope][:lines], axis=1)

    per_lead = 2 * np.pi * by_line(ratios, ones)
    by_departures = np.zeros((T, lines, K, M, DEPARTURES))
    by_departures[..., PLACE] = per_lead[..., None] * wave.towards[:, None]
    by_departures[..., PHASE] = by_line(ones, 0 * ones)
    by_departures[..., DELAY] = -2 * np.pi * by_line(ratios - 1, ones)
    by_place = by_departures[..., PLACE]
    by_sensors = ((by_departures @ _BY_SENSOR.T)[..., None, :] * np.eye(M)[..., None]).reshape(T, lines, K, M, -1)
    by_rotation = np.cross(_offsets(drawing), by_place)
    by_subarray = np.concatenate([by_place, by_rotation, by_departures[..., PHASE:], by_sensors], axis=-1)
    by_signal = np.broadcast_to(np.eye(lines)[:, None, None], (T, lines, K, M, lines))
    by_take = np.concatenate([per_lead[..., None] * wave.by_aim[:, None], by_signal], axis=-1)
    by_common = (by_departures[..., None, :] @ _by_common(drawing))[..., 0, :]
    # What the drawing and the stated aims would give, along the tangent at the guess.
    aim_steps = (guess.aims - seen.aims)[:, None, None]
    leads = wave.leads - np.vecdot(wave.towards, steps) - np.vecdot(wave.by_aim, aim_steps)
    left = seen.values - per_lead * leads[:, None]

    weights = 1 / (seen.noise + scatter[:lines, None, None] ** 2)
    shares = weights / (weights.sum(axis=-1, keepdims=True) + 1e-300)
    with np.errstate(divide="ignore"):
        noise_of_means = 1 / (1 / seen.noise).sum(axis=-1, keepdims=True)

    def in_rows(of_steps: Array, of_means: Array) -> Array:
        both = np.concatenate([of_steps, of_means], axis=3)
        return both.swapaxes(1, 2).reshape(T, K, lines * (M + 1), *both.shape[4:])

    def parted(values: Array) -> Array:
        means = shares[..., None, :] @ values
        return in_rows(values - means, means)

    design = Unknowns(parted(by_subarray), parted(by_take), parted(by_common))
    values = parted(left[..., None])[..., 0]
    return Rows(design, values, in_rows(seen.noise, noise_of_means), in_rows(shares, 0 * shares[..., :1]))
