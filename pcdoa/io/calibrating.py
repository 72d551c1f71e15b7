"""``pcdoa.calibrate``: takes are read as any recording is, and the array learns itself from them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcdoa import pipeline
from pcdoa.calibration.describing import described
from pcdoa.calibration.learning import learn
from pcdoa.calibration.observations import Drawing
from pcdoa.calibration.responses import Response, response_of
from pcdoa.calibration.result import Calibration, TakeResult
from pcdoa.estimators.requests import Request
from pcdoa.io.calibration_files import SHARED_SETTINGS, calibration_bytes
from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import MAX_FILE_BYTES, Contents, printable
from pcdoa.io.interpreting import Reading, interpret
from pcdoa.io.loading import files_read, paths_in
from pcdoa.io.opening import local_choices, open_paths, open_variables
from pcdoa.io.readers.isolated import BusyError
from pcdoa.io.saving import is_simulated, with_saved
from pcdoa.io.streams import Source
from pcdoa.io.takes import MAX_TAKES, Take, column_of, paths_of, rows_of
from pcdoa.io.writing import check_writable, write
from pcdoa.model.capture import Capture
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array, InputError, instance
from pcdoa.model.findings import READING, UNKNOWN_SPEED
from pcdoa.model.messages import Message, Remedy
from pcdoa.model.series import Progress
from pcdoa.model.shapes import SAME_PLACE

# Settings of a recording that would change what a take means, and those that have no bearing on one.
REFUSED = ("window", "calibration", "reference", "beacon")
UNUSED = ("reference_deg", "beacon_std", "beacon_source", "sources", "method", "compare")


def calibrate(
    takes: str | PathLike[str] | Iterable[Mapping[str, Any]],
    output: str | PathLike[str] | None = None,
    **settings: Any,
) -> Calibration:
    """Learn an array from takes of one source at known directions, as ``pcdoa calibrate`` does.

    As far as the takes tell, it learns each channel's gain, phase and delay, the sensors' places, and each subarray's
    place, heading and phase. A take that disagrees with the rest is left out. Eight to twelve takes at uneven
    bearings from all round are usually enough.

    Parameters
    ----------
    takes : path, or list of dict
        A table with a row for each take, or those rows. Each has these columns, of which the first two are needed.

        file
            The recording: a path, from the table's folder. In a list, anything that ``analyse`` takes.
        bearing, elevation : float
            The source's direction in degrees, as ``analyse`` would give it.
        start, end : float
            The part of the recording, in seconds.
        bearing_std : float
            How far off the direction may be, in degrees. The default is to learn that from the takes.
        range : float
            The distance of a near source, in the unit of the geometry. The default is to fit it.
        name : str
            What sentences call the take.
    output : path, optional
        A .npz to write the calibration to.
    **settings
        As for ``analyse``: how to read the takes, the array as it was drawn, and how far off that may be.

    Returns
    -------
    Calibration
        What was learned and what was not. Give it, or the file, to ``analyse`` as ``calibration``.

    Raises
    ------
    InputError
        If a take cannot be read, or no array near the stated one fits the takes.

    Examples
    --------
    A ring of six whose cables each turn the phase, and eight simulated takes:

    >>> import numpy as np
    >>> import pcdoa
    >>> rng = np.random.default_rng(0)
    >>> cables = np.exp(2j * np.pi * rng.random(6))
    >>> def recorded(bearing):
    ...     wave = np.exp(2j * np.pi * 0.4 * np.cos(np.radians(bearing - 60 * np.arange(6))))
    ...     signal, *noise = rng.normal(size=(7, 100)) + 1j * rng.normal(size=(7, 100))
    ...     return np.outer(signal, wave * cables) + 0.1 * np.transpose(noise)
    >>> takes = [{"file": recorded(bearing), "bearing": bearing} for bearing in range(0, 360, 47)]
    >>> calibration = pcdoa.calibrate(takes, sensors="ring:6:0.4", frequency="299.8 MHz")
    >>> pcdoa.analyse(recorded(110), calibration=calibration).theta_deg.round().tolist()
    [110.0]
    """
    return calibrate_listed(takes, output, settings)


def calibrate_listed(
    takes: Any, output: Any, settings: Mapping[str, Any], progress: Progress | None = None
) -> Calibration:
    """``calibrate``, with a ``progress`` that hears of the takes that have been read."""
    choices = local_choices(settings)
    rows, inputs = _rows(takes)
    opened = lru_cache(1)(lambda paths: open_paths(paths, choices))  # intervals of one file open it once
    listed = []
    for number, row in enumerate(rows, start=1):
        source = row["file"]
        if paths := paths_in(source):
            inputs += paths
            listed.append(Take.of(row.get("called", paths[0].name), partial(opened, tuple(paths)), row))
        else:
            variables = source if isinstance(source, Mapping) else {"X": source}
            listed.append(Take.of(f"Take {number}", partial(open_variables, variables), row))
    if output is not None:
        instance(output, str | PathLike, "output", "a file's path")
        if Path(output).suffix.lower() != ".npz":
            raise InputError("A calibration's name must end in .npz.")
        check_writable(Path(output), files_read(inputs, settings))
    calibration = calibrate_takes(listed, choices, progress)
    if output is not None:
        write(Path(output), calibration_bytes(calibration))
    return calibration


def _rows(takes: Any) -> tuple[list[dict[str, Any]], list[Path]]:
    """With their files as ``analyse`` takes them. The second result has the table's own path, if there is one."""
    if isinstance(takes, str | PathLike):
        table = Path(takes)
        rows = rows_of(table.name, Source.at(table, MAX_FILE_BYTES).read())
        if not all(row.get("file") for row in rows):
            raise InputError(f"A row of {printable(table.name)} names no file. Give each take's.")
        return [{**row, "file": paths_of(row["file"], table.parent), "called": row["file"]} for row in rows], [table]
    instance(takes, Iterable, "takes", "a table's path, or a list of dictionaries")
    listed = []
    for row in takes:
        instance(row, Mapping, "Each take", "a dictionary with a file and a bearing")
        cells = {column_of(key) or "": cell for key, cell in row.items()}
        if "" in cells or cells.get("file") is None:
            raise InputError(
                "A take has a file and a bearing, and perhaps an elevation, start, end, bearing_std, range and name. "
                f"One has {printable(', '.join(map(str, row)))}."
            )
        listed.append(cells)
    return listed, []


class _Heard(NamedTuple):
    """A take after the road: its ``response``, where it is ``found`` (2,) in degrees, and ``caveats``."""

    response: Response
    found: Array
    caveats: tuple[str, ...]
    simulated: bool


def calibrate_takes(takes: Sequence[Take], choices: Choices, progress: Progress | None = None) -> Calibration:
    """Raises ``InputError``, or its kind ``Question``. ``progress`` hears of the takes that have been read."""
    _check(takes, choices)
    heard = []
    first: tuple[Capture, Drawing, Choices] | None = None
    for take in takes:
        contents, own, reading = _read(take, choices)
        capture = reading.conditioned.capture
        drawing = Drawing.of(capture.stated, capture.members)
        first = first or (capture, drawing, own)
        response = response_of(capture, reading.conditioned.receivers, reading.conditioned.whole.ratio)
        scale = _scale_between(first[0], first[1], capture, drawing, (takes[0].name, take.name))
        caveats = tuple[str, ...](one.text for one in capture.findings if one.key == READING)
        response = response._replace(ratios=scale * response.ratios)
        heard.append(_Heard(response, _found(reading, take), caveats, is_simulated(contents)))
        if progress:
            progress(len(heard), len(takes))
    assert first is not None
    capture, drawing, own = first
    results = [_before(take, one.found, drawing) for take, one in zip(takes, heard, strict=True)]
    with np.errstate(divide="ignore"):  # a row that does not count has an infinite variance
        learned = learn(drawing, [one.response for one in heard], *_aims(takes, drawing))
    calibration = described(learned, capture, results)
    caveats = tuple(dict.fromkeys(caveat for one in heard for caveat in one.caveats))
    shared = replace(own, band=capture.band if capture.series.real else None).plain()
    return replace(
        calibration,
        warnings=caveats + calibration.warnings,
        level="fair" if caveats else calibration.level,
        simulated=any(one.simulated for one in heard),
        settings={name: shared[name] for name in SHARED_SETTINGS if name in shared},
    )


def _check(takes: Sequence[Take], choices: Choices) -> None:
    if not 0 < len(takes) <= MAX_TAKES:
        raise InputError(f"A calibration needs 1 to {MAX_TAKES:,} takes, and there are {len(takes):,}.")
    for name in REFUSED:
        if getattr(choices, name):
            raise InputError(
                "A take is one source at its bearing in the table, as it was recorded. Leave out ", Remedy(name), "."
            )
    if (choices.sources or 1) > 1:
        raise InputError("A take holds one source. Leave out ", Remedy("sources"), ".")
    if choices.speed == UNKNOWN_SPEED:
        raise Question("A calibration needs a rough speed, and then finds the true one. How fast is the wave?", "speed")


def _read(take: Take, choices: Choices) -> tuple[Contents, Choices, Reading]:
    """A take's contents, the settings in force for it, and what the road makes of it."""
    try:
        contents = take.contents() if callable(take.contents) else take.contents
        own = with_saved(contents, choices)
        own = replace(own, time=take.time or own.time, window=None)
        reading = interpret(contents, own)
        capture = reading.conditioned.capture
        channels = capture.members[capture.members >= 0]
        if len(np.unique(channels)) < len(channels):
            raise InputError("Subarrays that overlap cannot be calibrated. Leave out ", Remedy("starts"), ".")
        if capture.turns is not None:
            raise InputError("The array turns in it. Give a start and an end between which it holds still.")
        if capture.calibrated or np.any(capture.factors != 1):
            raise InputError("It is calibrated already. Give the recording alone.")
    except BusyError:
        raise
    except Question as question:
        raise Question(Message(f"{take.name}: ", question.text), question.choice, question.options) from None
    except InputError as error:
        raise InputError(f"{take.name}: ", error.message) from None
    return contents, own, reading


def _found(reading: Reading, take: Take) -> Array:
    """The bearing and the elevation that the stated array gives one source, in degrees. Either may be NaN."""
    conditioned = reading.conditioned
    if not take.elevation_deg:  # as for the take when it is left out
        conditioned = conditioned.with_measurement(replace(conditioned.measurement, elevation=False))
    with suppress(InputError):
        found = pipeline.answer_whole(conditioned, Request(1)).estimate
        return np.r_[found.theta_deg, np.nan if found.elevation_deg is None else found.elevation_deg]
    return np.full(2, np.nan)


def _before(take: Take, found: Array, drawing: Drawing) -> TakeResult:
    """With the angle from its stated direction to where it is ``found``, or to the nearer mirror image of that."""
    geometry = drawing.stated.geometry
    stated = stacked(COMPASS.unit(*np.radians([[take.bearing_deg], [take.elevation_deg]])))[0]
    elevation = take.elevation_deg if np.isnan(found[1]) and not geometry.collinear else np.nan_to_num(found[1])
    towards = stacked(COMPASS.unit(*np.radians([[found[0]], [elevation]])))[0]
    if geometry.collinear:
        error = abs(np.arcsin(towards[0]) - np.arcsin(stated[0]))
    else:
        normal = np.zeros(3) if geometry.face is None else geometry.face
        images = np.array([towards, towards - 2 * (towards @ normal) * normal])
        error = 2 * np.arcsin(np.linalg.norm(images - stated, axis=1).min().clip(0, 2) / 2)
    return TakeResult(take.name, take.bearing_deg, take.elevation_deg, float(np.degrees(error)), np.nan, True)


def _scale_between(first: Capture, drawn: Drawing, capture: Capture, drawing: Drawing, names: tuple[str, str]) -> float:
    """How much larger a take's array is in wavelengths than the ``first`` one's, which it must otherwise match."""
    other = f"{names[1]} is of another array than {names[0]}: "
    if not np.array_equal(first.members, capture.members) or first.series.channels != capture.series.channels:
        sizes = ["{} × {}".format(*one.members.shape) for one in (capture, first)]
        raise InputError(other, f"its sensors and subarrays are {sizes[0]}, and not {sizes[1]}. Leave one of them out.")
    scale = drawing.radius / drawn.radius
    if drawing.placed != drawn.placed or np.abs(drawing.points / scale - drawn.points).max() > SAME_PLACE:
        raise InputError(other, "its sensors stand elsewhere. Give one geometry for all with ", Remedy("sensors"), ".")
    return scale


def _aims(takes: Sequence[Take], drawing: Drawing) -> tuple[Array, Array]:
    """The stated aims (T, 3) and their spreads, as ``learn`` takes them."""
    metric = drawing.stated.geometry.metric
    wavelength = metric.wavelength_m if metric else 1.0
    angles = np.radians([(take.bearing_deg, take.elevation_deg) for take in takes])
    curvatures = [wavelength / take.range if take.range else 0.0 for take in takes]
    stds = np.radians([np.nan if take.bearing_std_deg is None else take.bearing_std_deg for take in takes])
    return np.c_[angles, curvatures], np.c_[stds, stds, np.full(len(takes), np.nan)]
