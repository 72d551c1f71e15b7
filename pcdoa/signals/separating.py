"""From a fit's responses to each source's signal, as the first sensor would have recorded that source alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning import applying
from pcdoa.conditioning.applying import Applied
from pcdoa.diagnosis.describing import Answer, answers_of
from pcdoa.estimators.common.algebra import directions_of
from pcdoa.estimators.common.fits import ascending
from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.contract import Fit
from pcdoa.estimators.requests import Request, fitted, stacked
from pcdoa.model import charts
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import Geometry
from pcdoa.model.messages import Remedy
from pcdoa.model.numbering import subarrays_text
from pcdoa.model.schedule import Span
from pcdoa.signals import aiming, linking
from pcdoa.signals.blocks import Blocks, Cells
from pcdoa.signals.filters import Solver, Waves, diffuse_level, groups_for, levels_of, whitener_for
from pcdoa.signals.linking import Links
from pcdoa.signals.remixing import mixing_of
from pcdoa.tracking.tracks import apart_deg

NO_SOURCE = "No source was found, so there is no signal to give."
_STRAY = 0.1  # of the spikes' energy: the most that the waves may leave, if those are the sources' own
_NUDGE = 1e-7  # cycles a sample: a step in frequency over which no phase wraps

# Maps the frequencies of cells (F,) to the wave's own, over the geometry's.
Ratios = Callable[[Array], Array]


class NoSignalsError(InputError):
    """The directions can be had, and the signals cannot."""


class Separated(NamedTuple):
    """``pieces`` gives the first sample of each block and its signals (T, runs, L). ``notes`` say how they are made."""

    pieces: Iterator[tuple[int, Array]]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Responses:
    """Those of a ``fit`` at the ``ratios`` of any cells' frequencies, with ``links`` between the subarrays.

    In a room they come in a ``diffuse`` field, of so many times the white noise. A ``mixing`` (L, L) corrects
    those of close sources. Only the subarrays (K,) that have ``recorded`` a stretch are filtered in it.
    ``aimed`` corrects the fit's waves, given their ratios.
    """

    fit: Fit
    ratios: Ratios
    links: Links
    diffuse: float = 0.0
    mixing: Array | None = None
    recorded: Array | bool = True
    aimed: Callable[[Array, Array], Array] | None = None

    def unlinked(self, frequencies: Array) -> Array:
        """(F, K, M̄, L)."""
        assert self.fit.responses is not None
        ratios, places = np.unique(self.ratios(frequencies), return_inverse=True)
        A = self.fit.responses(ratios)[0]
        return (self.aimed(A, ratios) if self.aimed else A)[places]

    def at(self, frequencies: Array) -> Array:
        A = self.links.applied(self.unlinked(frequencies), frequencies)
        return A if self.mixing is None else A @ self.mixing

    def longest_delay(self, frequency: float) -> float:
        """In samples, between two sensors that hear the same source."""
        here, beside = replace(self, mixing=None).at(frequency + np.array([0, _NUDGE]))
        return float(np.ptp(np.angle(beside * here.conj()), axis=(0, 1)).max() / (2 * np.pi * _NUDGE))


def check_separable(capture: Capture) -> None:
    """Refuse, before anything is fitted, a recording from which no signal can be had."""
    if capture.snapshots or capture.bins:
        raise NoSignalsError("The file holds only a covariance, which has no signals in it. Give the recording.")
    if capture.turns is not None:
        cause = "The array turns during the recording, so no one filter parts its signals. "
        raise NoSignalsError(cause, "Choose a stretch at one heading with ", Remedy("time"), ".")


def modelled(answer: Answer) -> tuple[Fit, tuple[str, ...]]:
    """A fit with responses, whose sources are in the order of the answer's, and a note if it had to be made.

    Most methods find only directions. The model is then fitted with as many sources, and each gets the nearest.
    """
    found = answer.estimate
    count = len(found.theta_deg)
    if not count:
        raise NoSignalsError(NO_SOURCE)
    if np.isnan(found.theta_deg).any():
        cause = "Not all the sources were found, so their signals cannot be parted. Ask for fewer with "
        raise NoSignalsError(cause, Remedy("sources"), ".")
    if answer.fit and answer.fit.responses:
        return answer.fit, ()
    from scipy.optimize import linear_sum_assignment  # only here, as it is slow to import

    request = Request(count)
    (own,) = answers_of(fitted(stacked([answer.measurement]), request), [answer.measurement], request)
    apart = np.nan_to_num(apart_deg(found.theta_deg, own.estimate.theta_deg), nan=360)
    sources, nearest = linear_sum_assignment(apart**2)
    beams = [answer.measurement.geometry.beam_deg(theta) / 2 for theta in found.theta_deg]
    if own.fit is None or (apart[sources, nearest] > beams).any():
        cause = f"The signals need the model's fit, which finds other directions than {found.method} does. Use "
        raise NoSignalsError(cause, Remedy("method", "auto"), ".")
    note = (
        f"{found.method} fits no responses, so the signals are those of the nearest sources of {own.estimate.method}."
    )
    return ascending(own.fit, by=np.argsort(nearest)[None]), (note,)


def separated(blocks: Blocks, whole: Applied, fit: Fit) -> Separated:
    """The signals of a fit's sources, over the span of some ``blocks``.

    Parameters
    ----------
    blocks
        The samples, with the measurement that was fitted.
    whole
        What conditioning made of the whole recording, which tells the frequency of its signal.
    fit
        Of one trial, with ``responses``.
    """
    blocks = blocks.in_the_first_subarrays_time()
    excerpt = blocks.of_excerpt()
    responses = _responses(blocks, whole, fit, excerpt)
    frequencies = excerpt.frequencies
    if any(finding.key == "spikes" for finding in blocks.measurement.findings):
        blocks = _with_the_sources_own_peaks(blocks, responses)
    delay = 0.0 if blocks.hopping else responses.longest_delay(float(frequencies.mean()))
    cells_a_sample = len(frequencies) * excerpt.X.shape[1] / (blocks.excerpt[1] - blocks.excerpt[0])

    def pieces() -> Iterator[tuple[int, Array]]:
        for stretch, recorded in blocks.stretches(delay):
            if responses.links.gains[recorded].any(axis=0).all():
                edges = groups_for(frequencies, cells_a_sample * (stretch.span[1] - stretch.span[0]))
                yield from _pieces(stretch, replace(responses, recorded=recorded), edges)

    return Separated(pieces(), _notes(blocks, responses))


def _responses(blocks: Blocks, whole: Applied, fit: Fit, excerpt: Cells) -> _Responses:
    """The fit's, as exact as the excerpt can make them."""
    plain = Links.plain(excerpt.X.shape[2], fit.u.shape[1])
    rivals = [_Responses(fit, ratios, plain) for ratios in _frequency_scales(blocks, whole)]
    responses = rivals[0]
    if len(rivals) > 1:
        responses = min(rivals, key=lambda one: linking.misfit(excerpt.X, one.unlinked(excerpt.frequencies)))
    A = responses.unlinked(excerpt.frequencies)
    joined = len(plain.gains) == 1 or (fit.phases is not None and not _raised(fit, "varying"))
    links = plain if joined else linking.found_links(excerpt, A, not blocks.hopping)
    if not blocks.hopping:
        if blocks.measurement.bins is not None:
            responses = _aimed(replace(responses, links=links), blocks.measurement.geometry, excerpt)
            A = responses.unlinked(excerpt.frequencies)
        links = linking.refined(links, excerpt, A)
    responses = replace(responses, links=links)
    if joined and blocks.measurement.bins is None and fit.same_signal is not None and min(links.gains.shape) > 1:
        X, frequencies = blocks.of_excerpt_as_it_is()
        responses = replace(responses, mixing=mixing_of(X, responses.at(frequencies), fit.same_signal[0]))
    if not _raised(fit, "echoes"):
        return responses
    A = links.applied(A, excerpt.frequencies)
    diffuse = diffuse_level(excerpt.X, A, blocks.measurement.geometry, responses.ratios(excerpt.frequencies))
    return replace(responses, diffuse=diffuse)


def _aimed(responses: _Responses, geometry: Geometry, excerpt: Cells) -> _Responses:
    """With the waves that fit the excerpt best, unless they leave a diffuse field: echoes would have drawn them."""
    X, frequencies = excerpt
    ratios = responses.ratios(frequencies)

    def turned(start: _Responses) -> _Responses:
        turns = aiming.turns_of(X, start.at(frequencies), geometry.offsets, ratios)
        if turns is None:
            return start
        return replace(start, aimed=lambda A, ratios: aiming.turned(A, geometry.offsets, ratios, turns))

    best = turned(responses)
    if X.shape[2] == 1:  # where a direction was off, the fit may have blamed the sensors
        perfect = turned(replace(responses, fit=_with_plane_waves(responses.fit, geometry)))
        best = min(best, perfect, key=lambda one: linking.misfit(X, one.at(frequencies)))
    return responses if best is responses or diffuse_level(X, best.at(frequencies), geometry, ratios) else best


def _with_plane_waves(fit: Fit, geometry: Geometry) -> Fit:
    """For one subarray, as it is drawn."""
    units = charts.stacked(geometry.chart.unit(*directions_of(fit, geometry)))[0]
    level = geometry.mask[None, ..., None]
    return replace(fit, responses=lambda ratios: aiming.turned(level, geometry.offsets, ratios, units)[None])


def _with_the_sources_own_peaks(blocks: Blocks, responses: _Responses) -> Blocks:
    """With no sample silenced, if what passed for spikes came by the sources' waves.

    Two signals that often cancel, as BPSK does, stand far over their usual level when they add.
    """
    untouched = replace(blocks, receivers=replace(blocks.receivers, despiked=False))
    calm, spiky = blocks.of_excerpt(), untouched.of_excerpt()
    silenced = spiky.X - calm.X * (blocks.peak / untouched.peak)
    _, energy, left = Solver(Waves(responses.at(calm.frequencies))).solved(silenced)
    return untouched if left.sum() < _STRAY * energy.sum() else blocks


def _frequency_scales(blocks: Blocks, whole: Applied) -> list[Ratios]:
    """How the responses may change over the band. A narrow band's fit cannot say whether they do, so both are tried."""
    capture, measurement = blocks.capture, blocks.measurement
    # A window has the geometry of its own signal's frequency.
    retuned = measurement.geometry.length / whole.measurement.geometry.length
    if blocks.hopping:
        return [lambda carriers: carriers / whole.ratio / retuned]
    signal = whole.signal
    rate = float(capture.rate or 1)
    if signal and measurement.bins and len(measurement.bins.ratios) > 1:
        return [lambda frequencies: applying.ratios_of(frequencies * rate, capture, whole) / retuned]
    if signal and (carrier := signal.carrier):
        return [np.ones_like, lambda frequencies: 1 + (frequencies * rate - signal.middle) / carrier]
    return [np.ones_like]


def _raised(fit: Fit, key: str) -> bool:
    return bool(np.any(fit.flags.get(key, False)))


class _Filter:
    """The solver for cells at some ``frequencies``, and each source's response (F, L) at the first sensor."""

    def __init__(self, blocks: Blocks, responses: _Responses, frequencies: Array):
        measurement = blocks.measurement
        A = responses.at(frequencies)
        whitener = whitener_for(responses.diffuse, measurement.geometry, responses.ratios(frequencies))
        self.frequencies = frequencies
        self.solver = Solver(Waves(A * np.reshape(responses.recorded, (-1, 1, 1)), whitener))
        subarray = int(responses.links.gains.all(axis=1).argmax())
        sensor = int(measurement.mask[:, subarray].argmax())
        level = applying.noise_roots(blocks.receivers, measurement)[sensor, subarray]
        self.at_first_sensor = A[:, subarray, sensor] * level


def _pieces(blocks: Blocks, responses: _Responses, edges: Array) -> Iterator[tuple[int, Array]]:
    """The samples are read twice: for the sources' levels all through the recording, and then to be filtered."""
    latest: _Filter | None = None

    def filter_for(cells: Cells) -> _Filter:
        nonlocal latest
        between_rounds.get()()
        if latest is None or not np.array_equal(latest.frequencies, cells.frequencies):
            latest = _Filter(blocks, responses, cells.frequencies)
        return latest

    levels = levels_of(((filter_for(cells).solver, *cells) for cells in blocks.tapered()), edges)
    part: Span
    used = weights = None
    for part, cells in blocks.plain():
        if (own := filter_for(cells)) is not used:
            used = own
            weights = (own.solver.weights(levels.at(own.frequencies)) * own.at_first_sensor[..., None]).mT
        yield part[0], blocks.in_time(part, cells.X.reshape(*cells.X.shape[:2], -1) @ weights)


def _notes(blocks: Blocks, responses: _Responses) -> tuple[str, ...]:
    notes = []
    numbers = np.flatnonzero(blocks.measurement.geometry.used.any(axis=1))
    heard = responses.links.gains.any(axis=1)
    if not heard.all():
        notes.append(f"Not all the subarrays are in step, so the signals come from {subarrays_text(numbers[heard])}.")
    if _raised(responses.fit, "varying"):
        notes.append("The scene changes and the filter does not, so the signals may be mixed. Windows would follow it.")
    return tuple(notes)
