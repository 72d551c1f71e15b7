"""A file's analysis: how it was read, and what each chosen method finds in it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pcdoa.estimators.api import auto_choice, estimate_measurement
from pcdoa.estimators.registry import METHODS
from pcdoa.estimators.result import Estimate
from pcdoa.estimators.verdict import verdict
from pcdoa.io.choices import METHOD_LABELS, Choices
from pcdoa.io.contents import Contents
from pcdoa.io.interpreting import Reading
from pcdoa.model.checks import Array, InputError
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG, HEADING
from pcdoa.model.geometry import steering, to_deg
from pcdoa.model.measurement import Measurement

_SHORT_SERIES = 64
_DISAGREEMENT = 4  # standard deviations
_BEAM_POINTS = 8001
_BEAM_SENSORS = 2048


@dataclass(frozen=True)
class Analysis:
    """``others`` holds each further method's estimate, or the reason why it cannot run."""

    contents: Contents
    choices: Choices
    reading: Reading
    main: Estimate
    others: dict[str, Estimate | str]


def analyse(contents: Contents, choices: Choices, reading: Reading, budget: float = np.inf) -> Analysis:
    """``budget`` caps the work, in rough milliseconds. A method that would pass it is refused."""

    def run(name: str, L: int | None, measurement: Measurement = reading.measurement) -> Estimate:
        nonlocal budget
        T, M, K = measurement.X.shape
        assumed = auto_choice(measurement) if name == "auto" else name
        work = METHODS[assumed].work(T, M, K, L or 2) + (0 if L else METHODS[assumed].work(T, M, K, 3))
        if work > budget:
            raise InputError(
                f"{METHOD_LABELS[name]} on {reading.size_text} is more work than this server takes on at once. "
                "Choose a quicker method and a number of sources, or use the pcdoa estimate command."
            )
        budget -= work
        found = estimate_measurement(measurement, L, name)
        # A fit for each snapshot is far more work than the one for all, and seldom of interest while they agree.
        series = T * METHODS[assumed].work(1, M, K, max(len(found.theta_deg), 1)) * METHODS[assumed].models_errors
        wanted = name != "auto" or T <= _SHORT_SERIES or "varying" in found.flags
        return found if wanted and series <= budget / 10 else replace(found, series_deg=None)

    main = run(choices.method or "auto", reading.n_sources)
    if reading.clock_assumed and main.method == "aided" and _strained(main):
        spreads = {**reading.measurement.spreads, CLOCK.name: FREE_PHASE_DEG}
        with suppress(InputError):  # the first answer stands where there is no budget for a second
            main = _better(main, run("aided", len(main.theta_deg), replace(reading.measurement, spreads=spreads)))
    others: dict[str, Estimate | str] = {}
    for name in (choices.compare or "").split(","):
        if name and name != main.method and len(main.theta_deg):
            try:
                others[name] = run(name, len(main.theta_deg))
            except InputError as error:
                others[name] = str(error)
    return Analysis(contents, choices, reading, main, others)


def _strained(found: Estimate) -> bool:
    """Whether the subarrays had to be turned, or a rival was close, for one clock to fit."""
    turned = found.errors.get(HEADING.name, 0) > 0 or "runner_up" in found.flags
    return turned and "clock_contradicted" not in found.flags and bool(np.isfinite(found.theta_deg).all())


def _better(tied: Estimate, free: Estimate) -> Estimate:
    """A like step of phase from each subarray to the next, as Doppler gives a MIMO radar, passes for a direction.

    The subarrays then look turned, all by one angle. Where nobody said that they share a clock, it is that which
    gives way.
    """
    if free.std_deg is None or verdict(free).level != "good":
        return tied
    if not (np.abs(free.theta_deg - tied.theta_deg) > _DISAGREEMENT * free.std_deg).any():
        return tied
    warning = (
        "The subarrays' phases point elsewhere than their sensors do, as with a moving target or separate clocks. "
        "So each phase was left free. --phase-std 0 insists on one clock."
    )
    return replace(free, warnings=(*free.warnings, warning), reason=tied.reason, count_evidence=tied.count_evidence)


def whole_beam(reading: Reading) -> tuple[Array, Array] | None:
    """Directions and power, with a peak of 1, of the beam of all the sensors of an array that was cut."""
    if reading.whole is None:
        return None
    samples, positions = reading.whole
    points = max(int(16 * np.ptp(positions)), 1441)
    if points > _BEAM_POINTS or len(positions) > _BEAM_SENSORS:
        return None
    samples, u = np.nan_to_num(samples, posinf=0, neginf=0), np.linspace(-1, 1, points)
    samples = samples / max(np.abs(samples).max(), 1e-300)
    power = np.concatenate(
        [(np.abs(samples @ steering(positions, -part)) ** 2).sum(0) for part in np.array_split(u, 16)]
    )
    return to_deg(u), power / max(power.max(), 1e-300)
