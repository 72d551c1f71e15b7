"""A recording in windows that follow each other. A file and a pipe differ only in where the samples come from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pcdoa.conditioning.applying import reach, shared_span
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.samples import FEWEST
from pcdoa.model.capture import Capture
from pcdoa.model.checks import InputError
from pcdoa.model.measurement import Measurement
from pcdoa.model.schedule import Span
from pcdoa.model.series import Series

MOST_TOGETHER = 50  # windows that are fitted as one batch
_BATCH_VALUES = 2**19  # in those
_SHARED = 0.25  # of a window: what all the receivers must have recorded

# Waits for further samples, and gives the series with them, or None at its end.
# It may forget the samples before the one that it is given.
More = Callable[[int], Series | None]


@dataclass(frozen=True)
class Window:
    """Its ``number`` from 0, its ``span`` of samples and the time at its middle. Silence has no ``measurement``.

    ``middle`` measures a share of it anew, and is good only until the next windows are asked for.
    """

    number: int
    span: Span
    time_s: float
    measurement: Measurement | None
    middle: Callable[[float], Measurement | None]


def windows_of(
    capture: Capture,
    receivers: Receivers,
    size: int,
    measure: Callable[[Capture, Span], Measurement],
    more: More | None = None,
) -> Iterator[list[Window]]:
    """The windows of ``size`` samples, in batches of those that are ready. A last part that is shorter is left out.

    So is a window that a late receiver has mostly missed. ``measure`` makes the measurement of a span of the capture.
    Without ``more`` to come, the capture is complete.
    """
    together = max(min(_BATCH_VALUES // (size * capture.series.width), MOST_TOGETHER), 1)
    number = 0
    while True:
        batch: list[Window] = []
        while len(batch) < together and _is_ready(capture, receivers, number, size, more is None):
            span = number * size, (number + 1) * size
            start, stop = shared_span(capture, receivers, span)
            if stop - start >= max(_SHARED * size, FEWEST):
                time_s = (capture.series.first + span[0] + size / 2) / float(capture.rate or 1)
                middle = partial(_middle, measure, capture, (start, stop))
                batch.append(Window(number, span, time_s, middle(1), middle))
            number += 1
        if batch:
            yield batch
        elif more is None:
            return
        elif longer := more(number * size - reach(capture, receivers, (number * size, (number + 1) * size))[0]):
            capture = replace(capture, series=longer)
        else:
            more = None


def _is_ready(capture: Capture, receivers: Receivers, number: int, size: int, complete: bool) -> bool:
    stop = (number + 1) * size
    return stop + (0 if complete else reach(capture, receivers, (stop - size, stop))[1]) <= capture.series.length


def _middle(
    measure: Callable[[Capture, Span], Measurement], capture: Capture, span: Span, share: float
) -> Measurement | None:
    start, stop = span
    cut = (stop - start - max(int(share * (stop - start)), FEWEST)) // 2
    try:
        with np.errstate(all="ignore"):  # what overflows becomes infinite, and is left out
            return measure(capture, (start + cut, stop - cut))
    except InputError:  # the recording as a whole could be measured, so this part has nothing in it
        return None
