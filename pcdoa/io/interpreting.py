"""The row of steps from a file's variables to a measurement. Nothing is assumed without saying so.

choose → pair up → name the axes → cut → gather snapshots → calibrate → screen → Measurement
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcdoa.io.choices import Choices
from pcdoa.io.contents import Contents, Variable
from pcdoa.io.saving import saved_results
from pcdoa.io.steps.axes import Axes, name_axes
from pcdoa.io.steps.bands import Band, Spectrum, band_of, spectrum_of
from pcdoa.io.steps.calibrating import unused_doubts
from pcdoa.io.steps.choosing import Chosen, beside, choose_correction, choose_samples, key_options
from pcdoa.io.steps.conditioning import Setup, by_calibration, by_reference, gather
from pcdoa.io.steps.coordinates import on_a_line
from pcdoa.io.steps.cutting import Layout, lay_out
from pcdoa.io.steps.metadata import Facts, Metadata, Timing, read_metadata
from pcdoa.io.steps.pairing import pair_up
from pcdoa.io.steps.screening import LONG_SERIES, dc_doubts, silenced
from pcdoa.io.steps.sensors import Sensors, sensors_of
from pcdoa.io.steps.series import Progress, Series
from pcdoa.io.steps.values import Doubt, Remarks, Samples
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.measurement import Measurement, measure

_DRAWN_SNAPSHOTS = 32


@dataclass(frozen=True)
class Reading:
    """``whole`` holds some snapshots (T, N) and the positions of an array that was cut.

    A shared clock is ``clock_assumed`` where neither it nor the subarrays' positions were stated.
    """

    measurement: Measurement
    key: str
    notes: tuple[str, ...]
    n_sources: int | None
    truth_deg: Array | None
    whole: tuple[Array, Array] | None
    axes: Axes
    band: Band | None
    sensors: Sensors
    clock_assumed: bool

    @property
    def size_text(self) -> str:
        T, M, K = self.measurement.X.shape
        return f"{K} subarray{'s' * (K > 1)} of {M} sensors, {T} snapshot{'s' * (T > 1)}"


@dataclass(frozen=True)
class Survey:
    """All that could be learned of a file. It has either a ``reading``, or the ``problem`` that stopped it.

    ``keys`` has the values that the setting ``key`` could take, with labels. ``key`` and ``axes`` are there once
    a variable was chosen, and ``spectrum`` once an axis is believed or guessed to be time.
    """

    keys: Mapping[str, str] = field(default_factory=dict)
    key: str | None = None
    axes: Axes | None = None
    spectrum: Spectrum | None = None
    reading: Reading | None = None
    problem: InputError | None = None


def interpret(contents: Contents, choices: Choices, progress: Progress | None = None) -> Reading:
    """Raises ``InputError``, or its kind ``Question``. ``progress`` hears of the samples read, and of their total."""
    with np.errstate(all="ignore"):  # what overflows becomes infinite, and is named
        *_, last = _steps(contents, choices, progress)
    return last["reading"]


def survey(contents: Contents, choices: Choices) -> Survey:
    """``interpret`` for a page: it raises nothing for bad input, and tells what it saw on the way."""
    seen: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        try:
            for found in _steps(contents, choices, None):
                seen |= found
        except InputError as error:
            seen["problem"] = error
        spectrum = None
        if "samples" in seen and "T" in seen["axes"].short:
            with suppress(InputError):  # the problem says the same
                series = Series.of(seen["samples"].values, seen["axes"].letters)
                spectrum = spectrum_of(series, seen.get("rate"), seen.get("band", choices.band))
    return Survey(
        key_options(contents), seen.get("key"), seen.get("axes"), spectrum, seen.get("reading"), seen.get("problem")
    )


def _steps(contents: Contents, choices: Choices, progress: Progress | None) -> Iterator[dict[str, Any]]:
    """Yields what is known after each step that a reader would want to see, and the reading last."""
    said: list[str] = [*contents.notes, *map(Doubt, contents.warnings)]

    def noted(step: tuple[Any, Remarks]) -> Any:
        said.extend(step[1])
        return step[0]

    chosen: Chosen = noted(choose_samples(contents, choices))
    facts = Facts.of(beside(contents, chosen), chosen.members[0][0])
    timing = facts.timing(choices)
    unpaired = Samples(chosen.key, chosen.parts[0], chosen.letters, chosen.stack)
    yield {"key": chosen.key, "rate": timing.rate} | _first_sight(unpaired, choices, timing)
    samples: Samples = noted(pair_up(chosen, choices, timing))
    yield _first_sight(samples, choices, timing)

    shape = samples.values.shape
    meta = noted(on_a_line(noted(read_metadata(facts, choices, shape)), shape))
    axes: Axes = noted(name_axes(samples, choices, timing, meta))
    yield {"axes": axes, "samples": samples}
    if axes.doubt:
        axes = noted(_as_saved(contents, axes, samples, choices, timing, meta))
    series = Series.of(samples.values, axes.letters)
    layout: Layout = noted(lay_out(series.M, series.K, "T" in axes.short or axes.basis == "told", meta, choices))
    band = band_of(series, choices, timing, layout.aperture)
    yield {"axes": axes, "band": band}

    setup = Setup(series, samples.counts, axes, layout, band, timing, choices)
    rows, retuned = noted(gather(setup, progress))
    if retuned != 1 and meta.in_metres:
        layout = layout.scaled(retuned)
        said.append(f"The signal lies at {retuned * (timing.frequency or 0):.6g} Hz, which sets the wavelength.")
    if len(rows) == 1 and series.K >= LONG_SERIES and axes.basis != "told" and layout.xi is None and not choices.dc:
        said += dc_doubts(rows.reshape(series.K, series.M), "--axes with a T, and --dc remove")
    used = chosen.names | {"format_version", *facts.names.values()}
    if correction := choose_correction(contents, choices, chosen):
        step = by_calibration if choices.calibration else by_reference
        rows, used = rows * noted(step(correction, replace(setup, layout=layout))), used | correction.names
    if choices.sign is None:
        said.append("Steering was taken as exp(+j 2π position sin θ). The other sign would mirror the angles.")
    said += _unused(contents, facts, used, layout, rows.shape[1], choices)

    checks.check_size(len(rows), *layout.members.shape)
    X = noted(silenced(rows[:, layout.members]))
    spreads = meta.spreads | {"xi_std": layout.xi_std}
    measurement = measure(X, layout.eta, xi=layout.xi, across=layout.across, near=choices.near, **spreads)
    warnings = [str(remark) for remark in said if isinstance(remark, Doubt)]
    was_cut = layout.line is not None and layout.members.shape != (len(layout.line), 1)
    reading = Reading(
        replace(measurement, warnings=(*warnings, *measurement.warnings)),
        chosen.key,
        tuple(remark for remark in said if not isinstance(remark, Doubt)),
        meta.n_sources if choices.sources is None else choices.sources or None,
        meta.truth_deg,
        (rows[:: len(rows) // _DRAWN_SNAPSHOTS + 1], layout.line) if was_cut and layout.line is not None else None,
        axes,
        band,
        sensors_of(layout, X),
        meta.xi is None and choices.phase_std is None and "phase_std" not in facts.names,
    )
    yield {"reading": reading}


def _first_sight(samples: Samples, choices: Choices, timing: Timing) -> dict[str, Any]:
    """The axes by their sizes alone, to show if a later step stops."""
    try:
        axes = name_axes(samples, choices, timing, None)[0]
    except InputError:
        shape = samples.values.shape
        axes = Axes(shape, ("T" * len(shape) + "M")[1:], "guessed")
    return {"axes": axes} | ({"samples": samples} if all(axes.shape) else {})


def _as_saved(
    contents: Contents, axes: Axes, samples: Samples, choices: Choices, timing: Timing, meta: Metadata
) -> tuple[Axes, Remarks]:
    """An analysis that was saved without a question reopens without one, on the sensors that it had."""
    assert axes.doubt is not None
    saved = saved_results(contents) if choices.axes is None else None
    for letters in axes.doubt.options if saved else ():
        option = name_axes(samples, replace(choices, axes=letters), timing, meta)[0]
        series = Series.of(samples.values, option.letters)
        if saved and saved.get("snapshots") == series.length * series.runs:
            return option, (Doubt(f"The axes were taken as {option.text}, as when saved. Confirm that with --axes."),)
    raise axes.doubt


def _unused(contents: Contents, facts: Facts, used: set[str], layout: Layout, N: int, choices: Choices) -> Remarks:
    streams: list[tuple[str, Variable]] = [
        (name, one) for name, one in contents.variables.items() if not isinstance(one, np.ndarray)
    ]
    unused: dict[str, Variable] = {name: one for name, one in [*facts.variables.items(), *streams] if name not in used}
    shapes = {name: one.shape if one.dtype.kind == "c" else None for name, one in unused.items() if one.size > 1}
    listed = f"Not used: {', '.join(list(unused)[:12])}{' and more' * (len(unused) > 12)}."
    return (listed,) * bool(unused) + unused_doubts(shapes, layout, N, choices)
