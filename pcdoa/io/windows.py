"""A recording in windows that follow each other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcdoa.conditioning.receivers import repairs_of
from pcdoa.diagnosis.result import Estimate
from pcdoa.io.choices import Choices, Question
from pcdoa.io.interpreting import Reading
from pcdoa.model.measurement import Measurement
from pcdoa.model.series import Progress
from pcdoa.tracking.tracks import tracked

_SHORTEST = 16  # instants
_MOST = 100_000


def window_count(reading: Reading, choices: Choices) -> tuple[int, int]:
    """How many there are, and the instants in each. A last part that is shorter is left out."""
    series, rate = reading.recorder.setup.series, reading.recorder.setup.timing.rate
    if not rate:
        raise Question("A window in seconds needs the sample rate. What is it in Hz?", "sample_rate")
    size = round(float(choices.window or 0) * rate)
    shortest = max(_SHORTEST, series.length // _MOST)
    if not shortest <= size <= series.length:
        reach = f"{shortest / rate:.3g} to {series.length / rate:.6g} s"
        raise Question(f"A window of this recording can last from {reach}. How long should it be?", "window")
    return series.length // size, size


def track_of(reading: Reading, choices: Choices, method: str, progress: Progress | None) -> Estimate:
    """Faults of the wiring show best in the whole recording, and are mended in every window."""
    (count, size), recorder = window_count(reading, choices), reading.recorder
    repairs = repairs_of(reading.measurement)

    def window(n: int, share: float) -> Measurement:
        cut = (size - max(int(share * size), _SHORTEST)) // 2
        measured = recorder.during(n * size + cut, (n + 1) * size - cut).measured()[0].measurement
        return replace(repairs.made(measured), warnings=reading.measurement.warnings)

    def order() -> Iterator[int]:
        for n in range(count):
            yield n
            if progress:
                progress(n + 1, count)

    times_s = max((choices.time or (0,))[0], 0) + (np.arange(count) + 0.5) * size / float(
        recorder.setup.timing.rate or 1
    )
    return tracked(window, times_s, reading.n_sources, method, order())
