"""The data page's values: which file is open, and the settings under which it is read."""

from dataclasses import dataclass, fields
from typing import Any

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
from pcdoa.io.choices import LENGTHS
from pcdoa.io.interpreting import Reading
from pcdoa.io.readers.isolated import BusyError
from pcdoa.model.checks import MAX_SOURCES, InputError
from pcdoa.model.parameters import Choice
from pcdoa.plots.style import label_of
from pcdoa.web.state import PARAMETERS, Parameter, Text, Values, checked, scene_of
from pcdoa.web.uploads import Upload

_BUDGET = 25_000  # rough milliseconds of work for one request
_DECLARED = {field.name: field.metadata for field in fields(Choices)}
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
    "speed": "343 in air",
    "sample_rate": "such as 48 kHz",
    "subarray_size": "to cut a long array",
    "band": "such as 1900:2100",
    "time": "such as 2:3.5",
    "window": "such as 200 ms",
    "pick": "such as 6,7,0,1",
    "sensors": "such as ring:5:0.25",
    "xi": "such as 0, 2, 7 m",
    "xi_std": "such as 2 cm",
}
_WHERE = Question(
    "Where do the sensors stand? Give a line's spacing, or the sensors.",
    "spacing",
    {"0.5 λ": "Half a wavelength apart"},
)
_ABOUT_THE_ANSWER = ("sources", "method", "compare")  # these carry over to the next file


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
UNSET = {one.key: one.default for one in SETTINGS.values()}
NO_FILE = {"file": "", "name": "", "example": ""}


def choices_of(values: Values) -> Choices:
    return Choices.parse({name: values.get(one.key, one.default) for name, one in SETTINGS.items()})


def as_values(choices: Choices) -> Values:
    return with_units({key_of(name): text for name, text in choices.as_text().items()})


def with_units(values: Values) -> Values:
    """A bare length depends on the other settings. With its unit written out, it keeps its meaning when they change."""
    if values.get("speed") and values.get("band") and not values.get("frequency"):  # the samples decide
        return values
    unit = "m" if values.get("frequency") or values.get("sensors") else "λ"
    bare = [key for key in map(key_of, LENGTHS) if str(values.get(key, ""))[-1:].isdigit()]
    return values | {key: f"{values[key]} {unit}" for key in bare}


def switch_to(upload: Upload, values: Values) -> Values:
    """The changes that open an upload. Raises ``InputError`` for one that no setting could make readable."""
    meant = not values.get("example") and not values.get("file")  # settings that were typed for no file yet
    kept = {key: values.get(key, default) for key, default in UNSET.items() if meant or key in _ABOUT_THE_ANSWER}
    try:
        choices = choices_of(kept)
    except InputError:
        choices = Choices()  # the analysis will name the setting
    try:
        saved = as_values(with_saved(upload.contents(choices), Choices()))
    except Question:
        saved = {}
    settings = ({"compare": kept["compare"]} if set(saved) - {"sensors"} else kept) | saved
    return UNSET | NO_FILE | settings | {"file": upload.id, "name": upload.name}


@dataclass(frozen=True)
class Opened:
    """A file as far as it could be taken. Without an ``analysis``, ``problem`` says why."""

    name: str
    contents: Contents | None
    seen: Survey
    analysis: Analysis | None = None
    problem: InputError | None = None


def source_of(values: Values, carried: Any) -> Upload | Example:
    """``carried`` holds the open files again, where the server has lost them."""
    if not values.get("file"):
        return EXAMPLES.get(str(values.get("example"))) or scene_example(scene_of(checked(values)))
    return Upload.received(carried) if carried else Upload.named(str(values["file"]), str(values.get("name")))


def _lacks_geometry(reading: Reading, choices: Choices) -> bool:
    """Half a wavelength is a fair guess for a matrix, but not for a recording."""
    return not reading.has_geometry and bool(reading.conditioned.capture.rate or choices.raw)


def opened(source: Upload | Example, values: Values) -> Opened:
    """Raises ``GoneError`` or ``BusyError``, which say nothing of the file."""
    contents, seen = None, Survey()
    try:
        choices = choices_of(values)
        if isinstance(source, Upload):
            contents = source.contents(choices)
        else:
            contents = open_files([(source.name, source.make())], choices)
            choices = with_saved(contents, choices)
        seen = survey(contents, choices)
        if seen.reading and _lacks_geometry(seen.reading, choices):
            return Opened(source.name, contents, seen, problem=_WHERE)
        analysis = analyse(contents, choices, seen.reading, _BUDGET) if seen.reading else None
    except BusyError:
        raise
    except InputError as error:
        return Opened(source.name, contents, seen, problem=error)
    return Opened(source.name, contents, seen, analysis, seen.problem)
