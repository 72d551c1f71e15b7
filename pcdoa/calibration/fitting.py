"""The posterior of the array, with the spread of each kind of error learned from the takes.

An error's variance is what the user stated, and a learned part on top. That part has a half-Cauchy prior (Gelman,
"Prior distributions for variance parameters in hierarchical models", 2006), so where the takes show no such error it
settles at about the most that they could have missed. The updates are MacKay's ("Bayesian interpolation", 1992).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcdoa.calibration import design
from pcdoa.calibration.design import Kind, Rows, departures_of, kinds_of, rows_of
from pcdoa.calibration.observations import Guess, Observations
from pcdoa.calibration.posterior import Posterior, Unknowns
from pcdoa.calibration.responses import CLEANEST
from pcdoa.estimators.common.running import between_rounds
from pcdoa.model import errors
from pcdoa.model.calibration import DELAY, PHASE
from pcdoa.model.checks import Array

FREE = 100.0  # radians: the spread of a phase that may be anything

_USUAL_BEARING = np.radians(0.5)  # how far off a direction may be that came without an accuracy
_USUAL_SENSOR_PLACE = 0.01  # wavelengths
_ROUGH_SENSOR_PLACE = 0.03
_USUAL_SCATTER = np.radians(0.5)
_USUAL_COMMON = 0.01  # radians of a turn, and the share of a scale or a warp
_USUAL_SAG = 0.003  # wavelengths, by which a far take's wavefront bends at the array's rim
_RANGE_STD = 0.03  # of a stated range
_TRUSTED = 0.01  # of its usual size: the scale of what may be learned on top of a stated spread
_ANY_PHASE = 1.0  # radians: channels that differ by this may do so by whole cycles of cable
_CABLE_CYCLES = 3.0
_ROUNDS = 3  # of linearising
_UPDATES = 12  # of the spreads, in each round
_SETTLED = 0.05  # of a spread

# An error of these kinds is taken to be absent, unless the takes show it by these log-odds.
_PRESUMED_ABSENT = (Kind.WARP, Kind.SCALE, Kind.TURN, Kind.CURVATURE, Kind.ACROSS, Kind.CLOCK)
_SHOWN = 6.0
# One of these is not corrected unless they show it by these, as that would only add noise. The bars allow for it.
_LEFT_ALONE = (
    Kind.TILT,
    Kind.SENSOR_DELAY,
    Kind.LAG,
    Kind.SENSOR_PLACE,
    Kind.HEADING,
    Kind.SENSOR_LATENESS,
    Kind.SENSOR_PHASE,
)
_WORTH_CORRECTING = 3.0


@dataclass(frozen=True)
class Solution:
    """The posterior for some takes, linearised about a ``guess``, under the learned ``spreads`` of all the kinds.

    The subarrays' mean phases count where they are ``joined`` (T, K). The clocks may be known to be ``free``.
    """

    seen: Observations
    guess: Guess
    spreads: Array
    joined: Array
    free: bool = False

    @classmethod
    def first(cls, seen: Observations, guess: Guess) -> "Solution":
        """Of the subarrays' insides alone. It has yet to be ``learned``."""
        free = seen.drawing.stated.spreads[errors.CLOCK.name] >= errors.FREE_PHASE_DEG
        return cls(seen, guess, np.zeros(len(Kind)), np.zeros(seen.heard.shape[:2], bool), free)

    @cached_property
    def rows(self) -> Rows:
        return rows_of(self.seen, self.guess, self.spreads[[Kind.SCATTER, Kind.SLOPE_SCATTER]])

    @cached_property
    def kinds(self) -> tuple[Unknowns, Array]:
        return kinds_of(self.seen)

    @property
    def phase_row(self) -> int:
        """Where a subarray's mean phase stands among its rows."""
        return self.seen.drawing.built.shape[1]

    @cached_property
    def variances(self) -> Array:
        """(T, K, R): of every row that was measured, whether it counts or not."""
        return self.rows.noise + self.spreads[self.kinds[1]] ** 2

    @cached_property
    def priors(self) -> Unknowns:
        pairs = zip(self._stated, self.kinds[0], strict=True)
        return Unknowns(*(stated**2 + self.spreads[kinds] ** 2 for stated, kinds in pairs))

    @cached_property
    def posterior(self) -> Posterior:
        between_rounds.get()()
        noise = self.variances.copy()
        noise[~self.joined, self.phase_row] = np.inf
        if self.seen.values.shape[1] > 1:
            noise[~(self.seen.in_step & self.seen.drawing.placed), :, -1] = np.inf
        return Posterior(self.rows.design, self.rows.values, noise, self.priors)

    @property
    def freedom(self) -> Array:
        """(T, K, R): the degrees of freedom that each row has left."""
        return np.maximum(1 - self.posterior.leverages - self.rows.shares, 0) * np.isfinite(self.posterior.noise)

    @property
    def found(self) -> Guess:
        mean = self.posterior.mean
        return Guess(self.seen.aims + mean.takes[:, design.AIM], departures_of(self.seen.drawing, mean))

    def with_spreads(self, spreads: Mapping[Kind, float] | Array) -> "Solution":
        """The same rows under other spreads, of some kinds or of all."""
        if isinstance(spreads, Mapping):
            spreads = np.array([spreads.get(kind, self.spreads[kind]) for kind in Kind])
        return self._on_these_rows(replace(self, spreads=spreads))

    def with_joined(self, joined: Array) -> "Solution":
        return self._on_these_rows(replace(self, joined=joined))

    def _on_these_rows(self, other: "Solution") -> "Solution":
        vars(other).update(rows=self.rows, kinds=self.kinds, _stated=self._stated)
        return other

    def take(self, takes: Array) -> "Solution":
        guess = self.guess._replace(aims=self.guess.aims[takes])
        return replace(self, seen=self.seen.take(takes), guess=guess, joined=self.joined[takes])

    def learned(self) -> "Solution":
        """With the spreads learned afresh, from above, and the phases unwrapped about what was found."""
        at = replace(self, spreads=np.maximum(self.spreads, self._generous()) * (self._scales() > 0))
        for _ in range(_ROUNDS):
            at = at._with_settled_spreads().moved_on()
        for kind in _PRESUMED_ABSENT:
            at = at.without(kind, _SHOWN)
        return at._with_settled_spreads().moved_on()

    def sparing(self) -> "Solution":
        """Without the kinds of error that are not worth correcting."""
        at = self if self._tells_places else self.with_spreads({Kind.SENSOR_PLACE: 0.0})
        for kind in _LEFT_ALONE:
            at = at.without(kind, _WORTH_CORRECTING)
        return at

    def without(self, kind: Kind, log_odds: float) -> "Solution":
        """With nothing learned of a ``kind``, unless the takes show it by these ``log_odds``."""
        if not self.spreads[kind]:
            return self
        other = self.with_spreads({kind: 0.0})
        return self if self.posterior.log_evidence - other.posterior.log_evidence > log_odds else other

    def moved_on(self) -> "Solution":
        """Linearised and unwrapped about what was found."""
        found = self.found
        signals = self.posterior.mean.takes[:, design.AIM.stop, None, None]
        return replace(self, seen=self.seen.unwrapped(found.phases(self.seen) + signals), guess=found)

    def _with_settled_spreads(self) -> "Solution":
        at = self
        for _ in range(_UPDATES):
            before = at.spreads
            at = at.with_spreads(at._updated_spreads())
            if (np.abs(at.spreads - before) <= _SETTLED * before).all():
                break
        return at

    def _updated_spreads(self) -> Array:
        posterior = self.posterior
        of_unknowns, of_rows = self.kinds
        groups = [
            *zip(of_unknowns, self.priors, posterior.mean, posterior.resolution, strict=True),
            (of_rows, posterior.noise, posterior.residuals, self.freedom),
        ]
        seen = np.zeros(len(Kind))
        expected = np.zeros(len(Kind))
        for kinds, variances, values, freedom in groups:
            kinds = np.broadcast_to(kinds, variances.shape)
            variances = np.maximum(variances, 1e-100)
            shares = self.spreads[kinds] ** 2 / variances
            seen += np.bincount(kinds.ravel(), (shares * values**2 / variances).ravel(), len(Kind))
            expected += np.bincount(kinds.ravel(), (shares * freedom).ravel(), len(Kind))
        tail = 2 * self.spreads**2 / (self.spreads**2 + self._scales() ** 2 + 1e-300)
        spreads = self.spreads * np.sqrt(np.minimum((seen + 1) / (expected + tail + 1e-300), 100))
        if not self._tells_places:
            cycles = np.hypot(spreads[Kind.SENSOR_PHASE] / (2 * np.pi), spreads[Kind.SENSOR_LATENESS])
            spreads[Kind.SENSOR_PLACE] = np.clip(cycles / 2, _USUAL_SENSOR_PLACE, _ROUGH_SENSOR_PLACE)
        return spreads

    @property
    def _tells_places(self) -> bool:
        """From one or two directions, a sensor that is out of place looks late.

        It is then taken to be late, and the bars allow for a part of that being its place.
        """
        return self.seen.directions > 2

    @cached_property
    def _stated(self) -> Unknowns:
        """The spreads that the user stated, or that leave a thing free."""
        seen = self.seen
        drawing = seen.drawing
        spreads = drawing.stated.spreads
        of_unknowns = self.kinds[0]

        def natural(kind: errors.ErrorKind) -> Array:
            return np.asarray(0.0 if spreads[kind.name] is None else spreads[kind.name]) * kind.natural

        subarrays = np.zeros((len(drawing.built), len(of_unknowns.subarrays)))
        subarrays[:, design.HEADING] = natural(errors.HEADING)
        subarrays[:, of_unknowns.subarrays == Kind.SENSOR_PHASE] = natural(errors.SENSOR)
        if drawing.placed:
            surveyed = drawing.stated.geometry.surveyed
            places = errors.place_spreads(natural(errors.ALONG), natural(errors.ACROSS), surveyed)
            for axis, spread in enumerate(places):
                subarrays[:, axis] = spread
            subarrays[:, design.CLOCK] = FREE if self.free else natural(errors.CLOCK)
        takes = np.full((len(seen.aims), len(of_unknowns.takes)), FREE)
        takes[:, design.AIM] = np.nan_to_num(seen.aim_stds)
        takes[:, design.AIM.stop - 1] = _RANGE_STD * seen.aims[:, -1]
        takes[:, design.AIM.stop + 1 :] *= 1 + self._widest_slope
        return Unknowns(subarrays, takes, np.zeros(len(of_unknowns.common)))

    @property
    def _widest_slope(self) -> float:
        """In cycles: the longest delay that any subarray shows."""
        slopes = self.rows.values[..., -1] * np.isfinite(self.rows.noise[..., -1])
        return float(np.abs(slopes).max()) / (2 * np.pi) * (self.seen.values.shape[1] > 1)

    def _scales(self) -> Array:
        """Of each kind's prior. It is 0 for one that this array cannot have."""
        seen = self.seen
        drawing = seen.drawing
        several = len(drawing.built) > 1

        def usual(kind: errors.ErrorKind) -> float:
            return kind.typical * kind.natural * (1 if drawing.stated.spreads[kind.name] is None else _TRUSTED)

        def of_cables(phase: float, cycles: float) -> float:
            """A phase may well be a delay, and then changes with the frequency."""
            return cycles if phase > _ANY_PHASE else phase / (2 * np.pi)

        stated_sensor, stated_clock = (
            self._stated.subarrays[0, at] for at in (design.SENSORS.start + PHASE, design.CLOCK)
        )
        sensor_phase = np.hypot(stated_sensor, self.spreads[Kind.SENSOR_PHASE]) + 1e-6
        clock = np.hypot(stated_clock, self.spreads[Kind.CLOCK]) + 1e-6
        bearing, elevation = _USUAL_BEARING * np.where(np.isnan(seen.aim_stds[:, :2]).any(axis=0), 1, _TRUSTED**2)
        # A single snapshot tells nothing of its noise, which then counts as scatter.
        is_noise_known = np.median(seen.noise[:, 0][seen.heard]) > 1 / CLEANEST
        scatter = _USUAL_SCATTER if is_noise_known else errors.SENSOR.typical * errors.SENSOR.natural
        scales = {
            Kind.PLACE: usual(errors.ALONG) * drawing.placed,
            Kind.ACROSS: usual(errors.ACROSS) * drawing.placed,
            Kind.TILT: usual(errors.HEADING) * several,
            Kind.HEADING: usual(errors.HEADING) * several,
            Kind.CLOCK: usual(errors.CLOCK) * (drawing.placed and not self.free),
            Kind.LAG: of_cables(clock, max(drawing.radius / 2, _CABLE_CYCLES)) * drawing.placed,
            Kind.SENSOR_PLACE: _USUAL_SENSOR_PLACE,
            Kind.SENSOR_PHASE: usual(errors.SENSOR),
            Kind.SENSOR_DELAY: of_cables(sensor_phase, _CABLE_CYCLES),
            Kind.SENSOR_LATENESS: usual(errors.SENSOR) / (2 * np.pi) * seen.spans_a_band,
            Kind.BEARING: bearing,
            Kind.ELEVATION: elevation,
            Kind.CURVATURE: 2 * _USUAL_SAG / drawing.radius**2 * (drawing.stated.near is not False),
            Kind.SIGNAL: 0.0,
            **dict.fromkeys((Kind.TURN, Kind.SCALE, Kind.WARP), _USUAL_COMMON),
            **dict.fromkeys((Kind.SCATTER, Kind.JITTER, Kind.SLOPE_SCATTER, Kind.SLOPE_JITTER), scatter),
        }
        return np.array([scales[kind] for kind in Kind])

    def _generous(self) -> Array:
        """Spreads to start from. One that starts too small may never grow, as others take its place."""
        aims = np.abs(self.guess.aims - self.seen.aims).mean(axis=0)
        departures = self.guess.departures[self.seen.drawing.built]
        is_placed = self.seen.drawing.placed
        seen = {
            Kind.PLACE: errors.ALONG.typical * is_placed,
            Kind.ACROSS: errors.ACROSS.typical * is_placed,
            Kind.CLOCK: self.joined.any() * errors.CLOCK.typical * errors.CLOCK.natural,
            Kind.LAG: self._widest_slope,
            Kind.SENSOR_PHASE: departures[:, PHASE].std(),
            Kind.SENSOR_DELAY: departures[:, DELAY].std(),
            Kind.SENSOR_LATENESS: departures[:, PHASE].std() / (2 * np.pi),
            Kind.BEARING: max(aims[0], _USUAL_BEARING),
            Kind.CURVATURE: max(aims[2], 1e-2 / self.seen.drawing.radius),
            Kind.SLOPE_JITTER: self._widest_slope,
        }
        return np.maximum(self._scales(), [seen.get(kind, 0.0) for kind in Kind])
