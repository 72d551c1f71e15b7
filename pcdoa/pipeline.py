"""The one road, which the library, the command, the sweeps and the page all take.

    samples and geometry → learn the receivers → apply that to the whole, or to each window
                         → choose the band's model → fit → diagnose → ``Estimate`` → each source's signal

Each stage runs once, and hands on a frozen value.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from pcdoa.calibration import bars
from pcdoa.calibration.checking import STALE, misfit_of
from pcdoa.conditioning import applying, health
from pcdoa.conditioning.applying import Applied, Tuning
from pcdoa.conditioning.excerpt import Excerpt
from pcdoa.conditioning.learning import learn
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.splitting import in_one_bin
from pcdoa.conditioning.stillness import is_still
from pcdoa.diagnosis.contest import check_array
from pcdoa.diagnosis.describing import Answer, answers_of, described_trials
from pcdoa.diagnosis.examining import PARTS, Recorded, examined
from pcdoa.diagnosis.nearness import doubt_the_clocks
from pcdoa.diagnosis.result import Estimate
from pcdoa.estimators.band_model import is_wide, needs_places
from pcdoa.estimators.contract import Fit
from pcdoa.estimators.requests import Request, fitted, problem_of, stacked
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.findings import Finding
from pcdoa.model.measurement import Measurement, Stated, measure
from pcdoa.model.numbering import Numbering
from pcdoa.model.schedule import Span
from pcdoa.model.series import Progress
from pcdoa.signals.blocks import Blocks
from pcdoa.signals.separating import Separated, modelled, separated
from pcdoa.tracking import turning
from pcdoa.tracking.counting import Counter
from pcdoa.tracking.tracks import Sighting, Tracker
from pcdoa.tracking.windows import More, windows_of


@dataclass(frozen=True)
class Conditioned:
    """A ``capture``, what its ``receivers`` did, and the ``whole`` of it, or of its excerpt, with that undone.

    ``span`` has the first sample of that and the one after its last. Of an array that turns, the whole ends there.
    ``excerpt`` has those of the part from which the receivers were learned.
    """

    capture: Capture
    receivers: Receivers
    whole: Applied
    span: tuple[int, int]
    excerpt: tuple[int, int]

    @property
    def measurement(self) -> Measurement:
        return self.whole.measurement

    def with_measurement(self, measurement: Measurement) -> "Conditioned":
        return replace(self, whole=self.whole._replace(measurement=measurement))


def condition(
    capture: Capture, only_excerpt: bool = False, progress: Progress | None = None, n_sources: int | None = None
) -> Conditioned:
    """Learn the receivers and apply that to all the capture. Windows need ``only_excerpt``, however long that is.

    A calibration from takes is held against the recording, with ``n_sources`` or as many as are counted. It stays if
    it fits, with its errors at those sources' directions.
    """
    conditioned = _conditioned(capture, only_excerpt, progress)
    if (calibrated := capture.calibrated) is None:
        return conditioned
    request = Request(n_sources)
    ratio = conditioned.whole.ratio
    without = cache(partial(_conditioned, capture.uncalibrated(), only_excerpt, progress))
    try:
        found = _first_answer(conditioned, request)
        if (tighter := bars.restated(conditioned.measurement, found, calibrated, ratio)) is not None:
            conditioned = conditioned.with_measurement(tighter)
            found = _first_answer(conditioned, request)
        misfit = misfit_of(found, calibrated, ratio, lambda: _first_answer(without(), request))
    except InputError:  # the method that is asked for may yet be able to run
        return conditioned
    if misfit is None:
        return conditioned
    return _with_finding(without() if misfit.key == STALE else conditioned, misfit)


def _with_finding(conditioned: Conditioned, finding: Finding) -> Conditioned:
    """In the whole, and in any part that is measured later."""
    capture = replace(conditioned.capture, findings=(*conditioned.capture.findings, finding))
    return replace(conditioned, capture=capture).with_measurement(conditioned.measurement.with_findings([finding]))


def _conditioned(capture: Capture, only_excerpt: bool, progress: Progress | None) -> Conditioned:
    steady = turning.at_first_heading(capture)
    excerpt = Excerpt(steady)
    receivers = learn(excerpt, check_array, doubt_the_clocks)
    learned_from = excerpt.span
    if excerpt.is_whole or only_excerpt:
        whole, span = excerpt.measured(receivers), excerpt.span
    else:
        del excerpt  # its memory serves the blocks
        whole, span = applying.measured(steady, receivers, progress=progress), (0, steady.series.length)
    measurement = applying.mended(whole.measurement, capture, receivers)
    return Conditioned(capture, receivers, whole._replace(measurement=measurement), span, learned_from)


def in_step(conditioned: Conditioned) -> Applied:
    """All the capture, with only that undone which snapshots could no longer show. ``estimate`` finds the rest."""
    return applying.applied(turning.at_first_heading(conditioned.capture), conditioned.receivers.in_time)


def estimate_whole(conditioned: Conditioned, request: Request) -> Estimate:
    """One estimate for all of a recording."""
    return answer_whole(conditioned, request).in_full()


def answer_whole(conditioned: Conditioned, request: Request) -> Answer:
    """The same, with the measurement and the fit behind it."""
    answer = _first_answer(conditioned, request)
    measurement = answer.measurement
    answer = examined(answer, _recorded(conditioned, measurement))
    if conditioned.capture.turns is None:
        return answer
    later: list[Answer] = []
    for span in turning.later_spans(conditioned.capture):
        with suppress(InputError):  # it is silent
            part = _part_of(conditioned, measurement, conditioned.capture, span)
            later += _answers(conditioned, [part], request)
    return Answer(measurement, turning.over_all_headings(answer.in_full(), later))


def estimate_windows(
    conditioned: Conditioned, request: Request, size: int, more: More | None = None
) -> Iterator[Sighting]:
    """An answer for each window of ``size`` samples, as soon as it is done. A pipe brings ``more`` samples."""
    whole, fit = _in_its_model(conditioned, request)

    @cache
    def whole_estimate() -> Estimate:
        return _answers(conditioned, [whole], request, fit)[0].estimate

    def answer(measurements: Sequence[Measurement], count: int | None) -> list[Answer]:
        answers = _answers(conditioned, measurements, request._replace(n_sources=count))
        return [turning.turned_back(one, whole_estimate()) if one.measurement.turn_deg else one for one in answers]

    @cache
    def still_scene() -> Estimate | None:
        return whole_estimate() if is_still(whole.X) else None

    tracker = Tracker(whole.geometry.beam_deg(), whole.among * float(whole.geometry.aperture) / 2)
    counter = Counter(answer, request.n_sources, tracker, still_scene, conditioned.span)
    measure_span = partial(_part_of, conditioned, whole)
    for windows in windows_of(conditioned.capture, conditioned.receivers, size, measure_span, more):
        for window, found in counter.answers(windows):
            yield tracker.take(window, found and examined(found, Recorded(conditioned.capture.series.real)))


def separate(conditioned: Conditioned, answer: Answer, span: Span | None = None) -> Separated:
    """The signals of an answer's sources, over all of a recording or over the ``span`` of a window."""
    fit, notes = modelled(answer)
    capture = conditioned.capture
    everything = 0, capture.series.length
    excerpt = applying.shared_span(capture, conditioned.receivers, span or conditioned.excerpt)
    blocks = Blocks(capture, conditioned.receivers, answer.measurement, span or everything, excerpt)
    found = separated(blocks, conditioned.whole, fit)
    return found._replace(notes=notes + found.notes)


def estimate_trials(
    X: Array, stated: Stated, align: bool | None, snapshots: int | None, request: Request, spectrum: bool
) -> Estimate:
    """Independent trials X (B, T, M̄, K). Those with sound receivers are fitted together, and the others singly."""
    B, T, M, K = X.shape
    stated = stated._replace(geometry=stated.geometry.for_trials(B))
    batch = replace(measure(X, stated, Numbering.plain(M, K)), snapshots=snapshots)
    suspect = np.full(B, T >= FEWEST)
    if T < FEWEST and batch.geometry.alike:  # a few snapshots show little, and that is sought in all trials at once
        suspect = np.any(health.odd_subarrays(batch.X), axis=(0, 2))
    sound = np.ones(B, bool)
    parts = []
    for trial in np.flatnonzero(suspect).tolist():
        own = stated._replace(geometry=stated.geometry.take(trial))
        conditioned = condition(Capture.of(X[trial], own, align, snapshots))
        if conditioned.receivers.mends or conditioned.measurement.X.shape != batch.X.shape[1:]:
            sound[trial] = False
            parts.append((np.array([trial]), stacked([_in_its_model(conditioned, request)[0]])))
    if sound.any():
        rest = replace(batch, X=batch.X[sound], geometry=batch.geometry.take(sound)) if parts else batch
        parts.insert(0, (np.flatnonzero(sound), rest))
    return described_trials([(trials, part, fitted(part, request)) for trials, part in parts], batch, request, spectrum)


def _first_answer(conditioned: Conditioned, request: Request) -> Answer:
    """For the whole, before its sources are examined."""
    measurement, fit = _in_its_model(conditioned, request)
    return _answers(conditioned, [measurement], request, fit)[0]


def _answers(
    conditioned: Conditioned, measurements: Sequence[Measurement], request: Request, fit: Fit | None = None
) -> list[Answer]:
    """Of their ``fit``, which is made unless it is given, with bars that allow for any calibration's errors."""
    fit = fit or fitted(stacked(measurements), request)
    if calibrated := conditioned.capture.calibrated:
        fit = bars.widened(fit, measurements[0], calibrated, conditioned.whole.ratio)
    return answers_of(fit, measurements, request)


def _recorded(conditioned: Conditioned, whole: Measurement) -> Recorded:
    """The samples behind the ``whole`` measurement, as far as they are the excerpt's."""
    capture = conditioned.capture
    start, stop = conditioned.excerpt
    if capture.snapshots or capture.carriers or capture.series.runs > 1:
        return Recorded(capture.series.real)

    def parts() -> Iterator[Measurement]:
        for span in pairwise(np.linspace(start, stop, PARTS + 1).astype(int).tolist()):
            with suppress(InputError):  # it is silent
                yield _part_of(conditioned, whole, capture, span)

    as_fitted = conditioned.whole._replace(measurement=whole)
    spectra = partial(applying.spectra, capture, conditioned.receivers, as_fitted, (start, stop))
    return Recorded(capture.series.real, lambda: list(parts()), spectra)


def _in_its_model(conditioned: Conditioned, request: Request) -> tuple[Measurement, Fit | None]:
    """The measurement with bins if its band is wide, and without if it is narrow. This is decided nowhere else.

    The narrow fit comes with it, if that had to be made and stands.
    """
    measurement = conditioned.measurement
    if conditioned.receivers.local:
        return _locally(measurement), None
    if measurement.among and request.method_for(measurement).name == "aided":
        return _for_near_sources(measurement, request)
    if measurement.bins is None:
        return measurement, None
    narrow = replace(measurement, bins=None)
    narrow_fit = cache(partial(fitted, stacked([narrow]), request))
    method = request.method_for(measurement)
    if is_wide(problem_of(stacked([measurement]), request), narrow_fit if method.models_errors else None):
        return replace(measurement, bins=measurement.bins._replace(wide=True)), None
    already_fitted = narrow_fit.cache_info().currsize > 0
    return narrow, (narrow_fit() if already_fitted else None)


def _for_near_sources(measurement: Measurement, request: Request) -> tuple[Measurement, Fit | None]:
    """The same where the subarrays see the sources from several sides."""
    in_bins = _locally(measurement)
    if in_bins is measurement:  # the band is wide
        return measurement, None
    narrow = replace(measurement, bins=None, among=False)
    narrow_fit = cache(partial(fitted, stacked([narrow]), request))
    placed = fitted(stacked([in_bins]), request)
    if needs_places(problem_of(stacked([in_bins]), request), placed, narrow_fit):
        return in_bins, placed
    return narrow, narrow_fit()


def _part_of(conditioned: Conditioned, whole: Measurement, capture: Capture, span: Span) -> Measurement:
    """A span of the capture, in the model of the ``whole``. Where the array turns in it, its longest steady part."""
    receivers = conditioned.receivers
    decided = conditioned.measurement.bins is not None and not receivers.local
    tuning = Tuning(whole.bins is not None if decided else None, conditioned.whole.ratio)
    span, turn_deg = turning.steady_part(capture, span)
    measurement = applying.applied(capture, receivers, span, tuning).measurement.as_part_of(whole)
    measurement = replace(measurement, turn_deg=turn_deg, among=whole.among)
    return _locally(measurement) if receivers.local or (whole.among and whole.bins) else measurement


def _locally(measurement: Measurement) -> Measurement:
    """For the local fit and for places, which are the wide band's."""
    if measurement.bins and measurement.bins.wide:
        return measurement
    return replace(measurement, bins=in_one_bin(measurement))
