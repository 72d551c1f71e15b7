"""The values of a page that opens files: which are open, and the settings under which they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from pcdoa.conditioning.splitting import NARROW_BAND
from pcdoa.io import (
    EXAMPLES,
    Analysis,
    Choices,
    Contents,
    Example,
    Question,
    Survey,
    analyse,
    open_files,
    scene_example,
    survey,
    with_saved,
)
from pcdoa.io.calibration_files import damaged_calibration
from pcdoa.io.choices import LENGTHS
from pcdoa.io.interpreting import Reading
from pcdoa.io.names import parse_name
from pcdoa.io.opening import with_file
from pcdoa.io.packing import File
from pcdoa.io.placing import is_a_ring
from pcdoa.io.readers.isolated import BusyError
from pcdoa.io.saving import saved_results
from pcdoa.io.steps.matching import which_channels
from pcdoa.model.checks import MAX_SOURCES, InputError
from pcdoa.model.findings import UNKNOWN_SPEED
from pcdoa.model.parameters import Choice
from pcdoa.plots.style import label_of
from pcdoa.web.listening import DOWNLOADS, Heard, analysed_and_heard
from pcdoa.web.state import PARAMETERS, Parameter, Text, Values, checked, scene_of
from pcdoa.web.uploads import GoneError, Upload, files_of

BUDGET = 25_000  # rough milliseconds of work for one request
_DECLARED = {one.name: one.metadata for one in fields(Choices)}
_METHODS = {name: label_of(name) for name in _DECLARED["method"]["options"] if name != "auto"}
_MENUS = {
    "sources": {"": "As in the file, or count", "0": "Count them"}
    | {str(n): str(n) for n in range(1, MAX_SOURCES + 1)},
    "method": {"": "Auto"} | _METHODS,
    "positions": {"": "Use any that are known", "withhold": "Withhold them"},
    "near": {"": "Work it out", "yes": "Yes", "no": "No"},
    "align": {"": "Where needed", "yes": "Always", "no": "Never"},
    "elevation": {"": "Work it out", "yes": "Fit them", "no": "The sources are level"},
}
_HINTS = {
    "spacing": "4 cm, or 0.5 λ",
    "starts": "such as 0,9,19",
    "frequency": "such as 2.4 GHz",
    "speed": "343 in air, or unknown",
    "sample_rate": "48 kHz, or 2.4 MS/s",
    "subarray_size": "to cut a long array",
    "band": "such as 300-3500",
    "time": "such as 2:3.5",
    "window": "such as 200 ms",
    "pick": "such as 6,7,0,1",
    "sensors": "such as ring:5:25 cm",
    "xi": "such as 0, 2, 7 m",
    "xi_std": "such as 2 cm",
    "beacon": "known bearings, such as 140",
    "beacon_std": "such as 0.01",
    "beacon_source": "such as 2",
}
OPENED_FROM = "track"  # the key of the window and the time of a track, as "WINDOW|TIME", while one window of it is open
KEPT = "kept"  # the key that says that the settings came from the last file
CALIBRATED, CALIBRATED_BY = "calibrated", "calibrated_by"  # the keys of a calibration file's upload, and of its name
NO_CALIBRATION = {CALIBRATED: "", CALIBRATED_BY: ""}
_CALIBRATIONS_MARK = b"pcdoa_calibration"
_FIRST_MEMBER = 30  # where a zip has its first member's name
_OF_THE_METHOD = ("method", "compare")
_OF_ONE_RECORDING = ("sources", "time", "beacon", "beacon_std", "beacon_source", OPENED_FROM)


def key_of(name: str) -> str:
    """A setting's URL key. The scene already has an ``across``."""
    return f"file_{name}" if name in PARAMETERS else name


def _parameter(name: str) -> Parameter:
    declared = _DECLARED[name]
    about = {
        "key": key_of(name),
        "label": declared["label"] + " (λ or m)" * (name in LENGTHS),
        "help": declared["help"],
    }
    if name == "compare":
        return Choice(**about, options=_METHODS, many=True, default="bss-nls,ml,music")
    if name in _MENUS or "options" in declared:
        return Choice(**about, options=_MENUS.get(name) or {"": "Work it out"} | declared["options"])
    suggestions = "variable-names" if name in ("key", "calibration", "reference") else None
    return Text(
        **about, example=_HINTS.get(name, ""), suggestions=suggestions, kind="length" if name in LENGTHS else "text"
    )


SETTINGS = {name: _parameter(name) for name in _DECLARED}
UNSET = {one.key: one.default for one in SETTINGS.values()} | {OPENED_FROM: "", KEPT: ""} | NO_CALIBRATION
NO_FILE = {"file": "", "name": "", "example": ""}


def told(values: Values) -> dict[str, str]:
    """The text of each setting that bears on the answer, under its name."""
    texts = {name: str(values.get(one.key) or "").strip() for name, one in SETTINGS.items() if name != "compare"}
    return {name: text for name, text in texts.items() if text}


def readable(values: Values) -> tuple[Choices, dict[str, str]]:
    """The settings that can be read, and under the name of each other one what is wrong with it."""
    given, mistakes = {}, {}
    for name, parameter in SETTINGS.items():
        raw = values.get(parameter.key, parameter.default)
        try:
            if raw is not None and (name == "compare" or str(raw).strip()):
                given[name] = _DECLARED[name]["parse"](raw, parameter.label.partition(" (")[0])
        except InputError as error:
            mistakes[name] = str(error)
    return Choices(**given), mistakes


def as_values(choices: Choices) -> Values:
    return with_units({key_of(name): text for name, text in choices.as_text().items()})


def with_units(values: Values) -> Values:
    """A bare length depends on the other settings. With its unit written out, it keeps its meaning when they change."""
    if values.get("speed") and values.get("band") and not values.get("frequency"):  # the samples decide
        return values
    unit = "m" if values.get("frequency") or values.get("sensors") else "λ"
    bare = [key for key in map(key_of, LENGTHS) if str(values.get(key, ""))[-1:].isdigit()]
    return values | {key: f"{values[key]} {unit}" for key in bare}


def is_a_calibration(data: bytes) -> bool:
    """By the start of the file alone, so that one that was cut short is still named for what it is."""
    return data.startswith(b"PK") and data.startswith(_CALIBRATIONS_MARK, _FIRST_MEMBER)


def uploads_of(files: list[File]) -> tuple[Upload | None, Upload | None]:
    """The recording among some files, and the calibration. That is kept apart, as it outlasts the recording."""
    calibrations = [file for file in files if is_a_calibration(file[1])]
    if len(calibrations) > 1:
        raise InputError(f"There are {len(calibrations)} calibrations among these files. Choose one.")
    rest = [file for file in files if file not in calibrations]
    return Upload.of(rest) if rest else None, Upload.of(calibrations) if calibrations else None


def _calibrations_contents(calibration: Upload) -> Contents:
    try:
        return calibration.contents(Choices())
    except InputError:
        raise damaged_calibration(calibration.name) from None


def calibrated_by(calibration: Upload) -> Values:
    """The changes that put a calibration file in use, in place of any other correction."""
    _calibrations_contents(calibration)
    others = dict.fromkeys(("calibration", "reference", "reference_deg"), "")
    return others | {CALIBRATED: calibration.id, CALIBRATED_BY: calibration.name}


def switch_to(upload: Upload, values: Values) -> Values:
    """The changes that open an upload. Raises ``InputError`` for one that no setting could make readable.

    Settings that were typed for no file yet are meant for this one. Those of the last file carry over if they describe
    the equipment, and this file is like that one. A calibration file stays in use until it is taken off.
    """
    is_next = bool(values.get("file"))
    if is_next and _is_like_the_last(upload, values):
        keys = set(UNSET) - set(_OF_ONE_RECORDING)
    elif is_next or values.get("example"):
        keys = set(_OF_THE_METHOD) | (set() if is_next else {"sources"})
    else:
        keys = set(UNSET)
    kept = {key: values.get(key, UNSET[key]) for key in keys}
    try:
        saved = as_values(with_saved(upload.contents(readable(kept)[0]), Choices()))
    except Question:
        saved = {}
    if set(saved) - {"sensors"}:
        kept = {"compare": kept["compare"]}
    carried = is_next and set(told(kept)) - {*_OF_THE_METHOD, *saved}
    kept |= {key: values.get(key, "") for key in NO_CALIBRATION}
    return UNSET | NO_FILE | kept | saved | {KEPT: "1" if carried else "", "file": upload.id, "name": upload.name}


def _is_like_the_last(upload: Upload, values: Values) -> bool:
    """Whether both have one format and the same variables, but for the samples themselves and their length."""
    last = Upload.named(str(values["file"]), str(values.get("name")))
    choices = readable(values)[0]
    try:
        return last.ending == upload.ending and _outline(last.contents(choices)) == _outline(upload.contents(choices))
    except BusyError:
        raise
    except (GoneError, InputError):
        return False


def _outline(contents: Contents) -> tuple[str, list[object]]:
    """The format, each fact about the array, and the other variables' shapes without their longest axis."""
    variables: list[object] = []
    for name, one in contents.variables.items():
        parsed = parse_name(name)
        is_a_fact = parsed.role not in (None, "truth", "n_sources") and isinstance(one, np.ndarray)
        about = np.asarray(one).tobytes() if is_a_fact else (sorted(one.shape)[:-1], one.dtype.kind)
        variables.append((name.rpartition(".")[2], about))
    return contents.format, variables


@dataclass(frozen=True)
class Opened:
    """A file as far as it could be taken. Without an ``analysis``, ``problem`` says why.

    ``mistakes`` has a sentence for each setting that could not be read, and so was left out. Where the problem is a
    question about the wave's speed, the file ``tells_speed`` if that can be left to its data. An upload of
    several files has one ``name``, and each file's own among its ``file_names``.
    """

    name: str
    contents: Contents | None
    seen: Survey
    analysis: Analysis | None = None
    problem: InputError | None = None
    mistakes: Mapping[str, str] = field(default_factory=dict)
    heard: Heard = field(default_factory=Heard)
    tells_speed: bool = False
    file_names: tuple[str, ...] = ()


def source_of(values: Values, carried: Any) -> tuple[Upload | Example, Upload | None]:
    """The recording and any calibration file. ``carried`` holds their files again, where the server has lost them."""
    recording, calibration = uploads_of(files_of(carried)) if carried else (None, None)
    if values.get(CALIBRATED):
        calibration = calibration or Upload.named(str(values[CALIBRATED]), str(values.get(CALIBRATED_BY)))
    else:
        calibration = None
    if not values.get("file"):
        return EXAMPLES.get(str(values.get("example"))) or scene_example(scene_of(checked(values))), calibration
    return recording or Upload.named(str(values["file"]), str(values.get("name"))), calibration


def doubt_of(reading: Reading, choices: Choices, contents: Contents) -> Question | None:
    """What the command would assume with a remark, and the page can ask."""
    capture = reading.conditioned.capture
    # Half a wavelength is a fair guess for a matrix, but not for a recording.
    if not reading.has_geometry and (capture.rate or choices.raw):
        band = capture.band if capture.series.real else None
        is_wide = band and band[1] - band[0] > NARROW_BAND * sum(band) / 2
        return Question(
            "Where do the sensors stand?", "spacing", {} if is_wide else {"0.5 λ": "Half a wavelength apart"}
        )
    sensors, rings = capture.members.shape
    is_settled = choices.subarray_size or choices.starts or choices.pick or choices.xi or saved_results(contents)
    if is_a_ring(choices.sensors or "") and capture.series.K == 1 < rings and not is_settled:
        channels = capture.series.channels
        return which_channels(
            channels, sensors, f"The samples are {channels} channels, and the ring has {sensors} sensors."
        )
    return None


def _asks_for_the_speed(problem: InputError | None) -> bool:
    return isinstance(problem, Question) and problem.choice == "speed"


def _tells_speed(contents: Contents, choices: Choices) -> bool:
    """Whether the reading gets past the question of the speed without one. A line of sensors, for one, does not."""
    if choices.speed == UNKNOWN_SPEED:
        return False
    return not _asks_for_the_speed(survey(contents, replace(choices, speed=UNKNOWN_SPEED)).problem)


def opened(
    source: Upload | Example, values: Values, export: str | None = None, calibration: Upload | None = None
) -> Opened:
    """To be shown, or for an ``export``. Raises ``GoneError`` or ``BusyError``, which say nothing of the file."""
    choices, mistakes = readable(values)
    contents, seen = None, Survey()
    analysis, heard = None, Heard()
    try:
        if isinstance(source, Upload):
            contents = source.contents(choices)
        else:
            contents = open_files([(source.name, source.make())], choices)
            choices = with_saved(contents, choices)
        together = (
            with_file(contents, calibration.name, _calibrations_contents(calibration)) if calibration else contents
        )
        seen = survey(together, choices)
        if seen.reading and (doubt := doubt_of(seen.reading, choices, contents)):
            raise doubt
        if seen.reading and export in (None, *DOWNLOADS):
            analysis, heard = analysed_and_heard(together, choices, seen.reading, BUDGET, export)
        elif seen.reading:
            analysis = analyse(together, choices, seen.reading, BUDGET)
    except BusyError:
        raise
    except InputError as error:
        return Opened(source.name, contents, seen, None, error, mistakes)
    tells_speed = _asks_for_the_speed(seen.problem) and _tells_speed(together, choices)
    names = source.file_names() if isinstance(source, Upload) else (source.name,)
    names += (calibration.name,) if calibration else ()
    return Opened(source.name, contents, seen, analysis, seen.problem, mistakes, heard, tells_speed, names)
