"""A file's analysis: how it was read, and what each chosen method finds in it."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pcdoa import pipeline
from pcdoa.diagnosis.courses import courses_of, with_track
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.contract import Method
from pcdoa.estimators.requests import Request
from pcdoa.io.choices import METHOD_LABELS, Choices
from pcdoa.io.contents import Contents
from pcdoa.io.interpreting import Reading
from pcdoa.io.saving import saved_track
from pcdoa.io.steps.series import window_size
from pcdoa.model.beacons import checked_beacons
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import to_deg
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Measurement
from pcdoa.model.series import Progress
from pcdoa.signals.separating import NO_SOURCE, NoSignalsError, Separated, check_separable
from pcdoa.signals.spool import Spool
from pcdoa.tracking.tables import TrackTable
from pcdoa.tracking.tracks import Sighting
from pcdoa.tracking.windows import MOST_TOGETHER

# The most snapshots that are each fitted unasked: where they agree, and where they vary.
_SHORT_SERIES = 64
_VARYING_SERIES = 500
_WINDOW_WORK = 5  # milliseconds, beside the fit
_FORESIGHT = 0.15  # of the budget: the work after which windows that would take too long are given up
_SIGNALS_SHARE = 0.2  # of the budget
_TOO_MANY_SIGNALS = (
    "Separating these signals is more work than this server takes on at once. "
    "Choose a shorter time, or use the pcdoa estimate command."
)
_BEAM_POINTS = 8001
_BEAM_SENSORS = 2048
_SAVED_TRACK = "The track is the one that was saved. The snapshots are those of its typical window."


@dataclass(frozen=True)
class Analysis:
    """``main`` is the estimate of the ``measurement``, which for a track is a typical window.

    ``others`` holds each further method's estimate, or the reason why it cannot run.
    """

    contents: Contents
    choices: Choices
    reading: Reading
    measurement: Measurement
    main: Estimate
    others: dict[str, Estimate | str]


class _Allowance:
    """The milliseconds of work that are left. A guess refuses work before it starts, and the clock while it runs."""

    def __init__(self, milliseconds: float, reading: Reading):
        self.left = milliseconds
        self._reading = reading
        self._total = milliseconds / 1000
        self._start = time.thread_time()
        self._left_aside = _SIGNALS_SHARE * self._total
        self._outer = between_rounds.get()

    def refusal(self, method: str) -> InputError:
        return InputError(
            f"{METHOD_LABELS[method]} on {self._reading.size_text} is more work than this server takes on at once. "
            "Choose a quicker method, a number of sources or a longer window, or use the pcdoa estimate command."
        )

    @contextmanager
    def spending(self, method: str, guess: float) -> Iterator[Callable[[float], None]]:
        """Gives a check for the share of the work that is done. A fit is also checked between its rounds."""
        if guess > self.left:
            raise self.refusal(method)
        self.left -= guess
        outer = between_rounds.get()

        def check(done: float = 1.0) -> None:
            outer()
            spent = time.thread_time() - self._start
            if spent > max(_FORESIGHT, done) * self._total:
                raise self.refusal(method)

        token = between_rounds.set(check)
        try:
            yield check
        finally:
            between_rounds.reset(token)

    @contextmanager
    def aside(self, signals: Spool) -> Iterator[None]:
        """For work on the ``signals``. It has a clock of its own, and whatever stops it becomes their refusal."""
        start = time.thread_time()

        def check() -> None:
            self._outer()
            if time.thread_time() - start > self._left_aside:
                raise InputError(_TOO_MANY_SIGNALS)

        token = between_rounds.set(check)
        try:
            yield
        except InputError as error:
            signals.refusal = error
        finally:
            between_rounds.reset(token)
            spent = time.thread_time() - start
            self._left_aside -= spent
            self._start += spent


def analyse(
    contents: Contents,
    choices: Choices,
    reading: Reading,
    budget: float = np.inf,
    progress: Progress | None = None,
    signals: Spool | None = None,
) -> Analysis:
    """``budget`` caps the work, in milliseconds. A method that would pass it is refused.

    ``progress`` hears of the windows that are done. A spool for the ``signals`` gets the main estimate's, or
    else their refusal. They have a share of the budget more, so they never cost the answer.
    """
    allowance = _Allowance(budget, reading)
    if signals:
        with allowance.aside(signals):
            check_separable(reading.conditioned.capture)
            if saved_track(contents):
                raise InputError("The file keeps only one window of its track, and no signals. Give the recording.")
    request = request_of(choices, reading)
    if choices.window:
        measurement, main = _tracked(reading, request, choices.window, allowance, progress, signals)
        return Analysis(contents, choices, reading, measurement, main, {})
    main = _whole(reading, request, allowance, signals)
    if track := saved_track(contents):
        main = with_track(with_fields(main, notes=(_SAVED_TRACK, *main.notes)), track)
    others: dict[str, Estimate | str] = {}
    for name in (choices.compare or "").split(","):
        if name and name != main.method and len(main.theta_deg) and not track:
            try:
                others[name] = _whole(reading, request._replace(n_sources=len(main.theta_deg), method=name), allowance)
            except InputError as error:
                others[name] = error.message
    return Analysis(contents, choices, reading, reading.measurement, main, others)


def request_of(choices: Choices, reading: Reading) -> Request:
    """What the settings ask of a recording."""
    beacons = checked_beacons(choices.beacon, choices.beacon_std, choices.beacon_source, reading.n_sources)
    return Request(reading.n_sources, choices.method or "auto", beacons=beacons)


def _whole(reading: Reading, request: Request, allowance: _Allowance, signals: Spool | None = None) -> Estimate:
    method = request.method_for(reading.measurement)
    T, M, K = reading.measurement.X.shape
    with allowance.spending(request.method, _work(method, T, M, K, request.n_sources)):
        answer = pipeline.answer_whole(reading.conditioned, request)
        found = answer.in_full()
    if signals and not signals.refusal:
        with allowance.aside(signals):
            signals.order = range(len(found.theta_deg))
            _spool(signals, pipeline.separate(reading.conditioned, answer), {n: n for n in signals.order})
    # A fit for each snapshot is far more work than the one for all, and seldom of interest while they agree.
    series = T * method.work(1, M, K, max(len(found.theta_deg), 1)) * method.models_errors
    wanted = not request.is_auto or (_VARYING_SERIES if "varying" in found.flags else _SHORT_SERIES) >= T
    return found if wanted and series <= allowance.left / 10 else with_fields(found, series_deg=None)


def _tracked(
    reading: Reading,
    request: Request,
    seconds: float,
    allowance: _Allowance,
    progress: Progress | None,
    signals: Spool | None,
) -> tuple[Measurement, Estimate]:
    capture = reading.conditioned.capture
    size = window_size(capture, seconds)
    count = capture.series.length // size
    T, M, K = reading.measurement.X.shape
    each = _WINDOW_WORK + request.method_for(reading.measurement).work(min(size, T), M, K, request.n_sources or 2)
    table = TrackTable((capture.series.first + (count // 2 + 0.5) * size) / float(capture.rate or 1))
    with allowance.spending(request.method, count * each) as check:
        for done, sighting in enumerate(pipeline.estimate_windows(reading.conditioned, request, size), start=1):
            table.add(sighting)
            if signals and not signals.refusal and sighting.points:
                with allowance.aside(signals):
                    _spool_window(signals, reading, sighting, size)
            check(min((done + MOST_TOGETHER) / count, 1))  # a batch is paid for before its first window is done
            if progress:
                progress(done, count)
        answer = table.answer()
    if signals and not signals.refusal:
        assert answer.estimate.track is not None
        signals.order = [course.column for course in courses_of(answer.estimate.track)[0]]
        if not signals.order:
            signals.refusal = InputError(NO_SOURCE)
        signals.note("Each window has a filter of its own, and a source is silent in those where it was not found.")
    return answer.measurement, answer.estimate


def _spool_window(signals: Spool, reading: Reading, sighting: Sighting, size: int) -> None:
    """The last window's filter also serves the samples that are too few for another."""
    assert sighting.answer is not None
    capture = reading.conditioned.capture
    start = int((sighting.time_s * float(capture.rate or 1) - capture.series.first) // size) * size
    stop = start + size if start + 2 * size <= capture.series.length else capture.series.length
    try:
        found = pipeline.separate(reading.conditioned, sighting.answer, (start, stop))
    except NoSignalsError:
        signals.note("Some windows are silent, as the model's fit does not find the directions that the method does.")
    else:
        _spool(signals, found, {track: point.source for track, point in sighting.points.items()})


def _spool(signals: Spool, found: Separated, sources: Mapping[int, int]) -> None:
    """``sources`` has the index of each source that is wanted, under the number that it gets in the spool."""
    signals.note(*found.notes)
    for start, samples in found.pieces:
        signals.add(start, samples[..., list(sources.values())], list(sources))


def _work(method: Method, T: int, M: int, K: int, sources: int | None) -> float:
    return method.work(T, M, K, sources) if sources else method.work(T, M, K, 2) + method.work(T, M, K, 3)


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
