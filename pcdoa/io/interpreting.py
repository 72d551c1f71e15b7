"""The row of steps from a file's variables to a capture. Nothing is assumed without saying so.

choose → pair up → name the axes → cut → capture, and from there the one road
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcdoa import pipeline
from pcdoa.conditioning.screening import LONG_SERIES, REMOVE_DC, dc_caveats
from pcdoa.conditioning.spectrum import Spectrum, channel_levels, spectrum_of
from pcdoa.io.calibration_files import set_aside
from pcdoa.io.choices import Choices
from pcdoa.io.contents import Contents, Variable
from pcdoa.io.names import Rank, parse_name
from pcdoa.io.precedence import Facts, MisfitError, is_positive
from pcdoa.io.saving import saved_results, saved_texts, with_kept
from pcdoa.io.steps.assembling import assembled
from pcdoa.io.steps.axes import Axes, Clues, name_axes
from pcdoa.io.steps.bands import band_of
from pcdoa.io.steps.calibrated import AppliedNote, Fitting, with_the_takes_settings
from pcdoa.io.steps.calibrating import unused_caveats
from pcdoa.io.steps.captures import Captures, retuned, turns_of, with_tuning
from pcdoa.io.steps.capturing import capture_of, numbering_of
from pcdoa.io.steps.carriers import carriers_of, with_carrier_list, without_gaps
from pcdoa.io.steps.choosing import Chosen, beside, choose_correction, choose_samples, key_options
from pcdoa.io.steps.coordinates import with_points
from pcdoa.io.steps.correcting import Setup, by_calibration, by_reference
from pcdoa.io.steps.covariances import counted_by, from_covariance
from pcdoa.io.steps.cutting import lay_out
from pcdoa.io.steps.layouts import Layout
from pcdoa.io.steps.matching import by_their_numbers
from pcdoa.io.steps.metadata import Metadata, read_metadata
from pcdoa.io.steps.pairing import pair_up
from pcdoa.io.steps.sensors import Sensors, sensors_of
from pcdoa.io.steps.series import during, picked, series_of
from pcdoa.io.steps.speeds import FIRST_GUESS, speed_to_read_in, with_free_speed
from pcdoa.io.steps.units import IN_METRES, WavelengthNote, wavelength_note, with_the_bands_frequency
from pcdoa.io.steps.values import Samples
from pcdoa.model.capture import Band
from pcdoa.model.checks import Array, InputError
from pcdoa.model.findings import UNKNOWN_SPEED, Finding
from pcdoa.model.measurement import Measurement
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.series import Progress

_UNUSED = "Not used: "


@dataclass(frozen=True)
class Reading:
    """A file's samples as they were ``conditioned``, and how they were found in it.

    ``assumed`` has the notes on that. The ``layout`` is at the signal's frequency. Unless the file or the user
    ``has_geometry``, its spacing is a guess.
    """

    conditioned: pipeline.Conditioned
    key: str
    assumed: tuple[str, ...]
    n_sources: int | None
    truth_deg: Array | None
    axes: Axes
    layout: Layout
    has_geometry: bool

    @property
    def measurement(self) -> Measurement:
        return self.conditioned.measurement

    @property
    def notes(self) -> tuple[str, ...]:
        return self.assumed + self.conditioned.whole.notes

    @property
    def band(self) -> Band | None:
        return self.conditioned.capture.band

    @property
    def wavelength_m(self) -> float | None:
        """At the signal's frequency, if the geometry came in metres."""
        metric = self.measurement.geometry.metric
        return metric.wavelength_m if metric else None

    @property
    def sensors(self) -> Sensors:
        return sensors_of(self.layout, self.measurement.geometry.used)

    @property
    def whole(self) -> tuple[Array, Array] | None:
        """Some snapshots (T, N) and the positions (N,) of a line that was cut, over a narrow band."""
        layout, bins = self.layout, self.measurement.bins
        if layout.points is None or not self.measurement.geometry.collinear or (bins and bins.wide):
            return None
        was_cut = layout.members.shape != (len(layout.points), 1)
        return (self.conditioned.whole.some, layout.points[:, 0]) if was_cut else None

    @property
    def snapshots(self) -> int:
        return self.measurement.snapshots or len(self.measurement.X)

    @property
    def size_text(self) -> str:
        (_, M, K), T = self.measurement.X.shape, self.snapshots
        most = "up to " * (len(set(self.measurement.geometry.counts)) > 1)
        return f"{K} subarray{'s' * (K > 1)} of {most}{M} sensors, {T} snapshot{'s' * (T > 1)}"


@dataclass(frozen=True)
class Survey:
    """All that could be learned of a file. It has either a ``reading``, or the ``problem`` that stopped it.

    ``keys`` has the values that the setting ``key`` could take, with labels. ``key`` and ``axes`` are there once
    a variable was chosen, and ``spectrum`` and each channel's ``levels_db`` once an axis is believed or guessed to be
    time.
    """

    keys: Mapping[str, str] = field(default_factory=dict)
    key: str | None = None
    axes: Axes | None = None
    spectrum: Spectrum | None = None
    reading: Reading | None = None
    problem: InputError | None = None
    levels_db: Array | None = None


def interpret(
    contents: Contents, choices: Choices, progress: Progress | None = None, only_excerpt: bool = False
) -> Reading:
    """Raises ``InputError``, or its kind ``Question``. ``progress`` hears of the samples read, and of their total.

    With windows, or for ``only_excerpt``, no more of a long recording is measured than its receivers are learned from.
    """
    with np.errstate(all="ignore"):  # what overflows becomes infinite, and is named
        *_, last = _steps(contents, choices, progress, only_excerpt)
    return last["reading"]


def survey(contents: Contents, choices: Choices) -> Survey:
    """``interpret`` for a page: it raises nothing for bad input, and tells what it saw on the way."""
    seen: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        try:
            for found in _steps(contents, choices, None, False):
                seen |= found
        except InputError as error:
            seen["problem"] = error
        spectrum = levels_db = None
        if "samples" in seen and "T" in seen["axes"].short and not seen["samples"].snapshots:
            with suppress(InputError):  # the problem says the same
                series = series_of(seen["samples"].values, seen["axes"].letters)
                series = during(series, choices.time, seen.get("rate"))
                spectrum = spectrum_of(series, seen.get("rate"), seen.get("band", choices.band))
                levels_db = channel_levels(series) if spectrum else None
    return Survey(
        seen.get("keys") or key_options(contents),
        seen.get("key"),
        seen.get("axes"),
        spectrum,
        seen.get("reading"),
        seen.get("problem"),
        levels_db,
    )


def _steps(
    contents: Contents, choices: Choices, progress: Progress | None, only_excerpt: bool
) -> Iterator[dict[str, Any]]:
    """Yields what is known after each step that a reader would want to see, and the reading last."""
    said: list[str] = [*contents.notes, *map(Caveat, contents.warnings)]

    def noted(step: tuple[Any, Remarks]) -> Any:
        said.extend(step[1])
        return step[0]

    contents, stored = set_aside(contents, choices)
    yield {"keys": key_options(contents)}
    choices = with_the_takes_settings(choices, stored) if stored else choices
    contents, choices = noted(assembled(contents, choices))
    speed_is_free = speed_is_a_guess = choices.speed == UNKNOWN_SPEED
    if speed_is_free:
        choices = replace(choices, speed=FIRST_GUESS)
    chosen: Chosen = noted(choose_samples(contents, choices))
    others, saved = beside(contents, chosen), saved_results(contents)
    facts = Facts.of(others, chosen.members[0][0]).without(_unused_when_saved(saved)).told(choices.roles, others)
    timing = facts.timing(choices)
    if stored and chosen.parts[0].dtype.kind != "c" and not (choices.band or timing.frequency):
        choices = replace(choices, band=stored.settings.band)
    if "T" in chosen.letters and not timing.rate:
        _check_one_rate(others)
    clues = Clues(Samples(chosen.key, chosen.parts[0], chosen.letters, chosen.stack), choices, timing, None, saved)
    clues = replace(clues, groups=stored and stored.array.groups)
    yield {"key": chosen.key, "rate": timing.rate} | _first_sight(clues)
    placed = bool(stored or choices.sensors or facts.chosen("eta") or facts.chosen("positions"))
    is_matrix = len(chosen.parts) == 1 and (choices.snapshots or parse_name(chosen.key).stem == "covariance")
    samples: Samples = clues.samples if is_matrix else noted(pair_up(chosen, choices, timing, placed))
    samples = noted(from_covariance(samples, others, choices))
    if samples.snapshots:
        choices, timing = replace(choices, axes="TM", dc="keep", band=None, time=None), timing._replace(rate=None)
    shape = samples.values.shape
    captures = Captures.of(contents, chosen.members[0][0])
    facts = with_tuning(facts, captures, choices) if captures else facts
    facts, listed = (facts, None) if samples.real else with_carrier_list(facts, choices, shape)
    timing = timing._replace(frequency=facts.timing(choices).frequency)
    clues = replace(
        clues, samples=samples, choices=choices, timing=timing, carriers=None if listed and listed.doubtful else listed
    )
    yield _first_sight(clues)
    if samples.real:
        choices = with_the_bands_frequency(facts, choices)
        timing = facts.timing(choices)

    before = len(said)
    in_metres = any(IN_METRES in note for note in saved_texts(saved, "notes"))
    while True:
        meta: Metadata = with_points(noted(read_metadata(facts, choices, shape, in_metres)), shape)
        axes, remarks = name_axes(replace(clues, meta=meta))
        said += () if samples.snapshots else remarks
        yield {"axes": axes, "samples": samples}
        if axes.question:
            raise axes.question
        series, told = series_of(samples.values, axes.letters), axes.rank is Rank.TOLD
        groups = series.M, series.K
        if numbered := by_their_numbers(choices, *groups):
            del said[before:]
            choices = noted(numbered)
            clues = replace(clues, choices=choices)
            before = len(said)
            continue
        meta = meta.picked(choices.pick, *groups)
        series, channels = picked(series, choices.pick)
        if stored:
            fitting = Fitting(stored, series, meta, timing, choices)
            layout, meta, timing = fitting.layout, fitting.meta, fitting.timing
            break
        if speed_is_a_guess:
            speed_is_a_guess = False
            choices = replace(choices, speed=speed_to_read_in(series, meta, timing, choices))
            del said[before:]
            continue
        try:
            layout = noted(lay_out(series.M, series.K, "T" in axes.short or told, meta, choices))
            break
        except MisfitError as error:
            facts = facts.without(_bystander(error, meta))
            del said[before:]
    series = during(series, choices.time, timing.rate)
    carriers = turns = None
    if listed:
        carriers = noted(carriers_of(listed, shape, axes.letters, meta, choices))
        series = without_gaps(series, carriers and listed.along(shape, axes.letters))
    elif captures:
        series, carriers = noted(retuned(series, captures, timing, meta, choices))
        turns = noted(turns_of(series, captures, layout, meta))
    band = band_of(series, choices, timing, float(layout.geometry.aperture))
    yield {"axes": axes, "band": band}

    numbering = numbering_of(layout, channels, *groups)
    capture = with_kept(capture_of(series, samples, layout, numbering, meta, timing, band, choices), contents)
    capture = replace(capture, carriers=carriers, turns=turns)
    if stored:
        capture = noted(fitting.applied(capture))
    if speed_is_free:
        capture = noted(with_free_speed(capture))
    timed = [facts.fitting(role, is_positive) for role in ("sample_rate", "frequency") if "T" in axes.short or band]
    used = {name for fact in (*meta.used.values(), *timed) if fact for name in fact.name.split(", ")}
    used |= {"format_version", *chosen.names, *[str(counted_by(others))] * bool(samples.snapshots)}
    used |= {listed.name} if listed and not listed.doubtful else set()
    if correction := choose_correction(contents, choices, chosen):
        step = by_calibration if choices.calibration else by_reference
        capture = noted(step(correction, Setup(capture, axes, layout, choices)))
        used |= correction.names
    if choices.sign is None:
        said.append("Steering was taken as exp(+j 2π position sin θ). The other sign would mirror the angles.")
    said += _unused(contents, others, used, layout, series.channels, choices)
    may_be_snapshots = series.length * series.runs == 1 and series.K >= LONG_SERIES and layout.centres is None
    if may_be_snapshots and not (told or choices.dc):
        cure = Message(Remedy("axes"), " with a T, and ", REMOVE_DC)
        said += dc_caveats(series.read(0, 1).reshape(series.K, series.M), cure)
    caveats = [Finding.of_reading(remark) for remark in said if isinstance(remark, Caveat)]
    capture = replace(capture, findings=(*caveats, *capture.findings))

    conditioned = pipeline.condition(capture, only_excerpt or bool(choices.window), progress, meta.n_sources)
    if speed_is_free:  # the wavelength at the reference speed is no wave's
        said = [remark for remark in said if not isinstance(remark, WavelengthNote)]
    elif (metric := conditioned.measurement.geometry.metric) and capture.frequency:
        retuned_note = wavelength_note(capture.frequency * conditioned.whole.ratio, metric.wavelength_m)
        said = [retuned_note if isinstance(remark, WavelengthNote) else remark for remark in said]
    if capture.calibrated and not conditioned.capture.calibrated:
        said = [remark for remark in said if not isinstance(remark, AppliedNote)]
    reading = Reading(
        conditioned=conditioned,
        key=chosen.key,
        assumed=tuple(remark for remark in said if not isinstance(remark, Caveat)),
        n_sources=meta.n_sources,
        truth_deg=meta.truth_deg,
        axes=axes,
        layout=layout if conditioned.whole.ratio == 1 else layout.mapped(conditioned.whole.ratio * np.eye(3)),
        has_geometry=stored is not None or meta.stated is not None or meta.spacing is not None,
    )
    yield {"reading": reading}


def _first_sight(clues: Clues) -> dict[str, Any]:
    """The axes by their sizes alone, to show if a later step stops."""
    try:
        axes = name_axes(clues)[0]
    except InputError:
        axes = Axes(clues.shape, ("T" * len(clues.shape) + "M")[1:])
    return {"axes": axes} | ({"samples": clues.samples} if all(axes.shape) else {})


def _bystander(error: MisfitError, meta: Metadata) -> list[str]:
    """The variable that did not fit, if the array is settled without it or its name was only loosely matched."""
    for role in error.roles:
        if fact := meta.used.get(role):
            needless = role in ("xi", "across") or "spacing" in meta.used
            if fact.rank is Rank.LOOSE or (fact.rank is Rank.USUAL and needless):
                return fact.name.split(", ")
            break
    raise error.question or error


def _unused_when_saved(saved: Mapping[str, Any]) -> list[str]:
    """The first release, whose results name no axes, knew few loose names. What it left aside stays a bystander."""
    notes = [] if "axes" in saved else saved_texts(saved, "notes")
    lists = [note.removeprefix(_UNUSED).removesuffix(".") for note in notes if note.startswith(_UNUSED)]
    return [name for listed in lists for name in listed.split(", ") if parse_name(name).rank is Rank.LOOSE]


def _check_one_rate(variables: Mapping[str, Array]) -> None:
    for name, rates in variables.items():
        if parse_name(name).role == "sample_rate" and len(np.unique(rates)) > 1:
            raise InputError(f"The sample rates in {name} differ. Resample the recordings to one rate.")


def _unused(
    contents: Contents, others: Mapping[str, Array], used: set[str], layout: Layout, N: int, choices: Choices
) -> Remarks:
    streams: list[tuple[str, Variable]] = [
        (name, one) for name, one in contents.variables.items() if not isinstance(one, np.ndarray)
    ]
    unused: dict[str, Variable] = {name: one for name, one in [*others.items(), *streams] if name not in used}
    shapes = {name: one.shape if one.dtype.kind == "c" else None for name, one in unused.items() if one.size > 1}
    listed = f"{_UNUSED}{', '.join(list(unused)[:12])}{' and more' * (len(unused) > 12)}."
    return (listed,) * bool(unused) + unused_caveats(shapes, layout, N, choices)
