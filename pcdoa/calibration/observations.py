"""What the takes measured, side by side, and a first idea of the array that is good enough to count cycles from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pcdoa.calibration.responses import Response, lines_of, slopes_between
from pcdoa.calibration.waves import BEARING, CURVATURE, leads_of
from pcdoa.model.calibration import DELAY, DEPARTURES, PHASE, phases_of, places_of, subarray_means
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.measurement import Stated

_SOUGHT = np.radians(12)  # to each side of a stated bearing
_NEAREST = 0.35  # apertures
_STEPS_A_BEAM = 5
_MOST_STEPS = 60  # of the bearing to each side, and of the curvature
_BINS_SOUGHT = 8
_SAME_DIRECTION = np.radians(1)
_TAKES_TRIED = 16
_EXPLAINED = 0.2  # of the misfit: the most that a mistake may leave of it
_AS_GOOD = 0.02  # of the energy


class Drawing(NamedTuple):
    """The array as it was ``stated``. Its sensors are those that are ``built`` (K, M̄).

    The ``points`` (K, M̄, 3) stand about the array's middle, or about their subarrays' where those are not ``placed``.
    """

    stated: Stated
    built: Array
    points: Array
    placed: bool

    @classmethod
    def of(cls, stated: Stated, members: Array) -> "Drawing":
        built = members.T >= 0
        points = places_of(stated.geometry, len(built))
        middles = subarray_means(points, built)[:, None]
        placed = stated.geometry.centres is not None and len(built) > 1
        return cls(stated, built, (points - (middles.mean(axis=0) if placed else middles)) * built[..., None], placed)

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.points, axis=-1).max())


@dataclass(frozen=True)
class Observations:
    """T takes of a ``drawing``.

    Attributes
    ----------
    aims, aim_stds
        (T, 3), as they were stated. A spread that nobody gave is NaN.
    ratios
        (T,): each take's middle frequency over the drawing's.
    values, noise
        (T, 1 or 2, K, M̄): the phases, then their slopes if any take has a band, as in ``Lines``.
    levels
        (T, K, M̄), in nepers.
    in_step
        (T,): whether the subarrays shared a clock while the take lasted.
    """

    drawing: Drawing
    aims: Array
    aim_stds: Array
    ratios: Array
    values: Array
    noise: Array
    levels: Array
    in_step: Array

    @property
    def heard(self) -> Array:
        """(T, K, M̄)."""
        return np.isfinite(self.noise[:, 0])

    @property
    def spans_a_band(self) -> bool:
        """Whether the takes tell a delay from a phase."""
        return self.values.shape[1] > 1 or len(np.unique(self.ratios.round(2))) > 1

    @property
    def directions(self) -> int:
        """How many different ones the takes have."""
        return len(np.unique(np.round(wrapped(self.aims[:, :2]) / _SAME_DIRECTION), axis=0))

    def take(self, takes: Array) -> "Observations":
        return replace(self, **{name: one[takes] for name, one in vars(self).items() if name != "drawing"})

    def unwrapped(self, expected: Array) -> "Observations":
        """With the whole cycles that bring the phases nearest to the ``expected`` ones (T, K, M̄).

        Each subarray moves as one, so that its sensors keep together however little is known of its own phase.
        """
        left = self.values[:, 0] - expected
        shared = np.angle((phasor(left) * self.heard).sum(axis=-1, keepdims=True))
        return self.with_phases(expected + shared + wrapped(left - shared))

    def with_phases(self, phases: Array) -> "Observations":
        return replace(self, values=np.concatenate([phases[:, None], self.values[:, 1:]], axis=1))


class Guess(NamedTuple):
    """The takes' ``aims`` (T, 3), and the sensors' ``departures`` (K, M̄, 5)."""

    aims: Array
    departures: Array

    def phases(self, seen: Observations) -> Array:
        """(T, K, M̄), that the takes would have."""
        ratios = seen.ratios[:, None, None]
        leads = leads_of(seen.drawing.points + self.departures[..., :3], self.aims)
        return 2 * np.pi * ratios * leads + phases_of(self.departures, np.zeros(3), ratios)

    def misfits(self, seen: Observations) -> Array:
        """(T,): the share of each take's energy that this leaves, with every subarray's own phase free."""
        left = phasor(seen.values[:, 0] - self.phases(seen)) * seen.heard
        return 1 - (np.abs(left.sum(axis=-1)) ** 2).sum(axis=1) / (seen.heard.sum(axis=-1) ** 2).sum(axis=1)


def observed(
    drawing: Drawing, responses: Sequence[Response], aims: Array, aim_stds: Array
) -> tuple[Observations, Guess]:
    """The takes' lines, unwrapped about a first guess.

    Two guesses compete. One trusts the channels and seeks each source, which may be near. The other trusts the stated
    directions, as it must where every cable has a phase of its own.
    """
    found = []
    for response, aim in zip(responses, aims, strict=True):
        some = slice(None, None, len(response.ratios) // _BINS_SOUGHT + 1)
        found.append(sought(drawing, response.waves[some], response.ratios[some], aim))
    lines = [lines_of(one, leads_of(drawing.points, aim)) for one, aim in zip(responses, found, strict=True)]
    values, noise, levels = map(np.array, zip(*lines, strict=True))
    kept = slice(1 + int(np.isfinite(noise[:, 1]).any()))
    ratios = np.array([one.middle for one in responses])
    in_step = np.array([one.in_step for one in responses])
    seen = Observations(drawing, aims, aim_stds, ratios, values[:, kept], noise[:, kept], levels, in_step)
    by_channels, by_directions = (_refined(seen, start) for start in (np.array(found), aims))
    is_as_good = np.median(by_channels.misfits(seen)) < np.median(by_directions.misfits(seen)) + _AS_GOOD
    guess = by_channels if is_as_good else by_directions
    return seen.unwrapped(guess.phases(seen)), guess


def sought(drawing: Drawing, waves: Array, ratios: Array, aim: Array, width: float = _SOUGHT) -> Array:
    """The aim (3,), within a ``width`` of this one, at which the subarrays' own beams hear most of some waves.

    The ``waves`` (F, K, M̄) lie at these ``ratios`` (F,).
    """
    steps = _STEPS_A_BEAM * max(drawing.stated.geometry.length * ratios.max(), 2)
    bearings = np.linspace(-width, width, 2 * int(min(np.ceil(width * steps), _MOST_STEPS * width / _SOUGHT)) + 1)
    curvatures = [aim[CURVATURE]]
    if not aim[CURVATURE] and drawing.stated.near is not False and (drawing.placed or len(drawing.built) == 1):
        curvatures = np.linspace(0, 1 / (_NEAREST * 2 * drawing.radius), int(min(steps, _MOST_STEPS))).tolist()
    tried = np.tile(aim, (len(bearings), len(curvatures), 1))
    tried[..., BEARING] += bearings[np.argsort(np.abs(bearings)), None]
    tried[..., CURVATURE] = curvatures
    leads = leads_of(drawing.points, tried.reshape(-1, 3))
    power = np.zeros(len(leads))
    for wave, ratio in zip(phasor(np.angle(waves)) * (waves != 0), ratios, strict=True):
        power += (np.abs(np.vecdot(phasor(2 * np.pi * ratio * leads), wave)) ** 2).sum(axis=1)
    return tried.reshape(-1, 3)[power.round(9).argmax()]


def aimed_anew(seen: Observations, departures: Array, width: float = _SOUGHT) -> Array:
    """(T, 3): where the subarrays' own beams hear the takes, with these ``departures`` undone."""
    drawing = seen.drawing._replace(points=seen.drawing.points + departures[..., :3])
    waves = phasor(seen.values[:, 0] - phases_of(departures, np.zeros(3), seen.ratios[:, None, None])) * seen.heard
    each = zip(waves[:, None], seen.ratios[:, None], seen.aims, strict=True)
    return np.array([sought(drawing, *one, width) for one in each])


def frame_that_fits(seen: Observations) -> tuple[bool, float] | None:
    """For takes that disagree: whether their bearings agree when mirrored, and when turned by how many radians.

    It is None if no such mistake explains them.
    """
    some = seen.take(np.arange(len(seen.aims))[:: len(seen.aims) // _TAKES_TRIED + 1])
    widest = 90 if seen.drawing.stated.geometry.straight else 180

    def misfit(frame: tuple[bool, float]) -> float:
        aims = some.aims.copy()
        aims[:, BEARING] = frame[1] + (-1 if frame[0] else 1) * aims[:, BEARING]
        return float(np.median(Guess(aims, _in_common(some, aims)).misfits(some)))

    best = min(product((False, True), np.radians(np.arange(-widest, widest)).tolist()), key=misfit)
    return best if misfit(best) < _EXPLAINED * misfit((False, 0.0)) else None


def _refined(seen: Observations, aims: Array) -> Guess:
    aims = aimed_anew(seen, _in_common(seen, aims))
    return Guess(aims, _in_common(seen, aims))


def _in_common(seen: Observations, aims: Array) -> Array:
    """Departures (K, M̄, 5) with the phase and the delay that most takes give each channel, within its subarray."""
    built = seen.drawing.built
    leads = leads_of(seen.drawing.points, aims)
    left = phasor(seen.values[:, 0] - 2 * np.pi * seen.ratios[:, None, None] * leads) * seen.heard
    first = seen.heard.sum(axis=0).argmax(axis=1)[None, :, None]  # in each subarray, the channel that is heard most
    left = left * np.take_along_axis(left, first, axis=2).conj()
    if seen.values.shape[1] > 1:
        each = np.ma.masked_array(seen.values[:, 1] - 2 * np.pi * leads, np.isinf(seen.noise[:, 1]))
        slopes = np.ma.median(each - np.ma.median(each, axis=2, keepdims=True), axis=0).filled(0)
    else:
        slopes = slopes_between(left.reshape(len(left), -1), seen.ratios).reshape(built.shape)
    level = left * phasor(-(seen.ratios - 1)[:, None, None] * slopes)
    shared = level.sum(axis=0)
    shared = (level * phasor(-np.angle(np.vecdot(shared, level)))[..., None]).sum(axis=0)
    departures = np.zeros((*built.shape, DEPARTURES))
    departures[..., PHASE] = np.angle(shared * shared.sum(axis=1, keepdims=True).conj())
    departures[..., DELAY] = -slopes / (2 * np.pi)
    return departures * built[..., None]
