"""From the takes' responses to a calibration.

    a first guess → the subarrays' insides → the clocks and the lobes → all together → what is worth correcting

After each fit, the takes that disagree are left out and it is made again.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.calibration.design import Kind, departures_of
from pcdoa.calibration.fitting import Solution
from pcdoa.calibration.gains import gains_of
from pcdoa.calibration.lobes import Joining, joining_of
from pcdoa.calibration.observations import Drawing, Guess, Observations, aimed_anew, frame_that_fits, observed
from pcdoa.calibration.outliers import Cause, disagreeing, errors_when_left_out, gross
from pcdoa.calibration.posterior import Unknowns
from pcdoa.calibration.responses import Response
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Message, Remedy

_DRAWS = 256  # which tell a standard deviation to 4%
_MOST_ROUNDS = 4  # of leaving takes out
_HOPELESS_SCATTER = 0.7  # radians
_HOPELESS_BEARING = np.radians(10)


class Learned(NamedTuple):
    """What the takes came to.

    Attributes
    ----------
    solution
        The posterior, with room for every error that the takes could have missed.
    sparing
        The same with only the errors that are worth correcting. Its mean is the calibration.
    draws
        Errors that this mean may have.
    gains, gain_stds
        (K, M̄), in nepers.
    left_out
        The takes that were not used, each under its number among all that were given.
    errors
        (all the takes, 2), in radians: how far from its bearing and elevation the others place each one.
    """

    solution: Solution
    sparing: Solution
    joining: Joining
    draws: Unknowns
    gains: Array
    gain_stds: Array
    left_out: Mapping[int, Cause]
    errors: Array

    @property
    def departures(self) -> Array:
        return self.sparing.found.departures

    @property
    def departure_draws(self) -> Array:
        return departures_of(self.solution.seen.drawing, self.draws)


class _Roll:
    """The takes that are still in use, by their numbers among all that were given, and why the others are not."""

    def __init__(self, heard: Array):
        self.used = np.flatnonzero(heard)
        self.left_out = dict.fromkeys(np.flatnonzero(~heard).tolist(), Cause.SILENT)

    def without(self, solution: Solution, odd: Mapping[int, Cause]) -> Solution:
        """``odd`` counts the takes as the ``solution`` does."""
        self.left_out |= {int(self.used[t]): cause for t, cause in odd.items()}
        kept = np.setdiff1d(np.arange(len(self.used)), list(odd))
        self.used = self.used[kept]
        return solution.take(kept)

    def agreed(self, solution: Solution) -> Solution:
        """Learned from the takes that agree."""
        solution = solution.learned()
        for _ in range(_MOST_ROUNDS):
            if not (odd := disagreeing(solution)):
                break
            solution = self.without(solution, odd).learned()
        return solution


def learn(drawing: Drawing, responses: Sequence[Response], aims: Array, aim_stds: Array) -> Learned:
    """Calibrate an array.

    Parameters
    ----------
    drawing
        The array as it was stated.
    responses
        Of T takes, with their ratios over the drawing's frequency.
    aims, aim_stds
        (T, 3), as in ``Observations``.
    """
    heard = np.array([len(response.ratios) > 0 for response in responses])
    if not heard.any():
        raise InputError("No source stands out from the noise in any take. Check the recordings, and the band.")
    roll = _Roll(heard)
    every, guess = observed(drawing, [responses[t] for t in roll.used.tolist()], aims[heard], aim_stds[heard])
    inside = roll.agreed(roll.without(Solution.first(every, guess), gross(every, guess)))
    _check_agreement(inside, every)
    joining = joining_of(inside)
    solution = joining.solution
    if solution.joined.any():
        solution = roll.agreed(roll.without(solution, dict.fromkeys(joining.odd_takes, Cause.CLOCKS)))
    elif solution.free != inside.free:
        solution = solution.learned()

    sparing = solution.sparing()
    offsets = map(np.subtract, solution.posterior.mean, sparing.posterior.mean)
    draws = Unknowns(*map(np.add, solution.posterior.draws(_DRAWS, np.random.default_rng(0)), offsets))
    errors = np.full((len(aims), 2), np.nan)
    errors[roll.used] = errors_when_left_out(sparing)
    unused = np.setdiff1d(np.flatnonzero(heard), roll.used)
    errors[unused] = _errors_of(every.take(np.isin(np.flatnonzero(heard), unused)), sparing)
    gains = gains_of(solution.seen, solution.found.aims)
    return Learned(solution, sparing, joining, draws, *gains, roll.left_out, errors)


def _check_agreement(inside: Solution, every: Observations) -> None:
    is_scattered = inside.spreads[Kind.SCATTER] > _HOPELESS_SCATTER or inside.spreads[Kind.BEARING] > _HOPELESS_BEARING
    if is_scattered or 2 * len(inside.joined) <= len(every.aims):
        raise InputError(
            "No array near the stated one hears the takes at their stated bearings. ", _likely_cause(every)
        )


def _likely_cause(seen: Observations) -> Message:
    convention = "Bearings run from +y towards +x, which is clockwise from north."
    frame = frame_that_fits(seen)
    if frame is None:
        return Message(
            "Check the bearings, the order of the channels and the geometry. Receivers that take new phases at each "
            "start must run through all the takes."
        )
    is_mirrored, turn = frame
    if not is_mirrored:
        more = "more" if turn > 0 else "less"
        return Message(f"They fit if every bearing is about {abs(np.degrees(turn)):.0f}° {more}. {convention}")
    if seen.drawing.stated.geometry.straight:
        return Message(
            f"They fit if they turn the other way. {convention} Or the samples have the other ", Remedy("sign"), "."
        )
    return Message(f"They fit if they turn the other way, or if the channels run the other way round. {convention}")


def _errors_of(unused: Observations, solution: Solution) -> Array:
    """(T, 2): for takes that had no part in the ``solution``, by the subarrays' own beams. They may lie anywhere."""
    if not len(unused.aims):
        return np.zeros((0, 2))
    departures = solution.found.departures
    rough = aimed_anew(unused, departures, np.pi)
    if unused.drawing.stated.geometry.straight:  # of a direction and its mirror image, the nearer
        images = np.stack([rough[:, 0], np.pi - rough[:, 0]])
        rough[:, 0] = np.choose(np.abs(wrapped(images - unused.aims[:, 0])).argmin(axis=0), images)
    found = np.array([_refined(unused.take(np.array([t])), departures, aim) for t, aim in enumerate(rough)])
    return wrapped(found - unused.aims)[:, :2]


def _refined(take: Observations, departures: Array, aim: Array) -> Array:
    """The aim (3,) near this one whose bearing fits the one take best."""
    from scipy.optimize import minimize_scalar  # only here, as it is slow to import

    def misfit(step: float) -> float:
        return float(Guess((aim + np.array([step, 0, 0]))[None], departures).misfits(take)[0])

    width = 0.2 / max(take.drawing.stated.geometry.length, 2)
    return aim + np.array([minimize_scalar(misfit, bounds=(-width, width), method="bounded").x, 0, 0])
