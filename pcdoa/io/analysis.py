"""A file's analysis: how it was read, and what each chosen method finds in it."""

from dataclasses import dataclass, replace

import numpy as np

from pcdoa.api import auto_choice, estimate_measurement
from pcdoa.diagnosis.result import Estimate
from pcdoa.estimators.registry import METHODS
from pcdoa.io.choices import METHOD_LABELS, Choices
from pcdoa.io.contents import Contents
from pcdoa.io.interpreting import Reading
from pcdoa.io.windows import track_of, window_count
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import to_deg
from pcdoa.model.geometry import Geometry
from pcdoa.model.series import Progress

_SHORT_SERIES, _VARYING_SERIES = 64, 500
_WINDOW_WORK = 30  # milliseconds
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


def analyse(
    contents: Contents, choices: Choices, reading: Reading, budget: float = np.inf, progress: Progress | None = None
) -> Analysis:
    """``budget`` caps the work, in rough milliseconds. A method that would pass it is refused.

    ``progress`` hears of the windows that are done.
    """
    measurement = reading.measurement

    def run(name: str, L: int | None) -> Estimate:
        nonlocal budget
        T, M, K = measurement.X.shape
        assumed = auto_choice(measurement) if name == "auto" else name
        work = METHODS[assumed].work(T, M, K, L or 2) + (0 if L else METHODS[assumed].work(T, M, K, 3))
        if choices.window:
            count, size = window_count(reading, choices)
            work = count * (_WINDOW_WORK + METHODS[assumed].work(min(size, T), M, K, L or 3))
        if work > budget:
            raise InputError(
                f"{METHOD_LABELS[name]} on {reading.size_text} is more work than this server takes on at once. "
                "Choose a quicker method, a number of sources or a longer window, or use the pcdoa estimate command."
            )
        budget -= work
        if choices.window:
            return track_of(reading, choices, name, progress)
        found = estimate_measurement(measurement, L, name)
        # A fit for each snapshot is far more work than the one for all, and seldom of interest while they agree.
        series = T * METHODS[assumed].work(1, M, K, max(len(found.theta_deg), 1)) * METHODS[assumed].models_errors
        wanted = name != "auto" or (_VARYING_SERIES if "varying" in found.flags else _SHORT_SERIES) >= T
        return found if wanted and series <= budget / 10 else replace(found, series_deg=None)

    main = run(choices.method or "auto", reading.n_sources)
    others: dict[str, Estimate | str] = {}
    for name in (choices.compare or "").split(","):
        if name and name != main.method and len(main.theta_deg) and not choices.window:
            try:
                others[name] = run(name, len(main.theta_deg))
            except InputError as error:
                others[name] = str(error)
    return Analysis(contents, choices, reading, main, others)


def whole_beam(reading: Reading) -> tuple[Array, Array] | None:
    """Directions and power, with a peak of 1, of the beam of all the sensors of an array that was cut."""
    if reading.whole is None:
        return None
    samples, positions = reading.whole
    line = Geometry.line(positions)
    points = max(int(16 * line.length), 1441)
    if points > _BEAM_POINTS or len(positions) > _BEAM_SENSORS:
        return None
    samples, u = np.nan_to_num(samples, posinf=0, neginf=0), np.linspace(-1, 1, points)
    samples = samples / max(np.abs(samples).max(), 1e-300)
    power = np.concatenate(
        [(np.abs(samples @ line.response(part).conj()) ** 2).sum(0) for part in np.array_split(u, 16)]
    )
    return to_deg(u), power / max(power.max(), 1e-300)
