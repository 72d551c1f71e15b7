"""The .npz that we write: a file's own variables, with the settings and the results beside them."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np

from pcdoa.diagnosis.courses import COLUMNS, OWN_AXES
from pcdoa.io.choices import Choices
from pcdoa.io.contents import MAX_FILE_BYTES, SCENE, SENSORS, Contents, Variable, damaged
from pcdoa.io.packing import write_npz
from pcdoa.io.streams import Stream
from pcdoa.model import checks
from pcdoa.model.arrays import arguments_of
from pcdoa.model.bins import Bins
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array, InputError
from pcdoa.model.earth import Site
from pcdoa.model.errors import ACROSS
from pcdoa.model.findings import FINDINGS, GRADES, READING, Finding
from pcdoa.model.geometry import Geometry, Metric
from pcdoa.model.measurement import Measurement
from pcdoa.model.messages import Message
from pcdoa.model.simulation import Simulation

FORMAT_VERSION = 1
_SETTINGS, _RESULTS, _REMARKS = "pcdoa_settings", "pcdoa_results", "pcdoa_remarks"
_FINDINGS = "pcdoa_findings"
_METRIC = "pcdoa_metric"
_FRAME = "pcdoa_frame"
_SNAPSHOTS, _BINS, _OWN_BINS = "pcdoa_snapshots", "pcdoa_bins_", "pcdoa_own_bins_"
_OF_BINS = ("X", "ratios", "counts", "rest", "step", "wide", "cells", "rises")
KEPT = (_SNAPSHOTS, *(prefix + name for prefix in (_BINS, _OWN_BINS) for name in _OF_BINS))


def save(contents: Contents, choices: Choices, results: Mapping[str, Any] | None = None) -> bytes:
    remarks = [contents.notes, contents.warnings] if contents.notes or contents.warnings else None
    ours = {_SETTINGS: choices.plain(), _RESULTS: results, _REMARKS: remarks}
    texts = {name: text for name, text in contents.texts.items() if name not in (*ours, SENSORS)}
    texts |= {name: json.dumps(value) for name, value in ours.items() if value is not None}
    arrays = {name: _stored(variable) for name, variable in contents.variables.items()}
    arrays |= {name: np.array(text) for name, text in texts.items() if name not in arrays}
    return write_npz(arrays | {"format_version": np.array(FORMAT_VERSION)})


def _stored(variable: Variable) -> Array:
    """A stream's complex counts stay pairs of small integers, which take the least room."""
    if not isinstance(variable, Stream):
        return variable
    if variable.is_complex and variable.verbatim and "f" not in variable.number:
        pairs = np.dtype([("re", variable.number), ("im", variable.number)])
        return np.frombuffer(variable.source.read(), pairs, variable.size).reshape(variable.shape)
    return variable.read(0, variable.shape[0])


def fits_a_file(contents: Contents) -> bool:
    """Whether the streams are short enough to be saved whole and opened again."""
    streams = [one for one in contents.variables.values() if isinstance(one, Stream)]
    return (
        sum(one.source.size if one.verbatim else one.size * one.dtype.itemsize for one in streams)
        <= 0.7 * MAX_FILE_BYTES
    )  # 24 bits are saved as 32


def measured_contents(contents: Contents, measurement: Measurement, notes: tuple[str, ...]) -> Contents:
    """What a long recording came to, in the documented format, to be saved in its place."""
    arrays: dict[str, Any] = {"X": measurement.X} | arguments_of(measurement.geometry) | dict(measurement.spreads)
    if measurement.geometry.surveyed > 1:  # xi_std holds for every coordinate, which this would gainsay
        del arrays[ACROSS.name]
    own_bins = measurement.bins.own if measurement.bins and measurement.among else None
    of_bins = (bins and getattr(bins, name) for bins in (measurement.bins, own_bins) for name in _OF_BINS)
    arrays |= dict(zip(KEPT, (measurement.snapshots, *of_bins), strict=True))
    variables = {name: 1 * np.asarray(value) for name, value in arrays.items() if value is not None}  # no booleans
    if sum(one.nbytes for one in variables.values()) > 0.9 * MAX_FILE_BYTES:
        variables |= {name: one.astype(np.complex64) for name, one in variables.items() if one.dtype.kind == "c"}
    texts = {name: text for name, text in contents.texts.items() if name == SCENE}
    texts[_FINDINGS] = json.dumps([vars(one) | {"text": one.text.as_json()} for one in measurement.findings])
    if metric := measurement.geometry.metric:
        step = metric.origin - measurement.geometry.middle
        origin_m = None if metric.origin_m is None else metric.origin_m.tolist()
        texts[_METRIC] = json.dumps([metric.wavelength_m, step.tolist(), origin_m])
        texts[_FRAME] = json.dumps([metric.axes.tolist(), metric.site and astuple(metric.site), metric.speed])
    note = "The recording was too long to save, so this file holds the snapshots that were made of it."
    return Contents(contents.format, variables, texts, (*notes, note))


def with_kept(capture: Capture, contents: Contents) -> Capture:
    """With the count of snapshots, the bins, the metres and the findings that ``measured_contents`` saved."""
    capture = replace(capture, findings=_kept_findings(contents))
    if _METRIC in contents.texts:
        geometry = _with_kept_metric(capture.stated.geometry, contents.texts[_METRIC])
        if _FRAME in contents.texts:
            geometry = _with_kept_frame(geometry, contents.texts[_FRAME])
        stated = capture.stated._replace(
            geometry=geometry, elevation=True if geometry.paced else capture.stated.elevation
        )
        capture = replace(capture, stated=stated)
    if (count := contents.variables.get(_SNAPSHOTS)) is not None:
        capture = replace(capture, snapshots=checks.whole(count, _SNAPSHOTS, 1, 10**15))
    bins, own = (_kept_bins(contents, prefix, capture.members.shape) for prefix in (_BINS, _OWN_BINS))
    return replace(capture, bins=bins and bins._replace(own=own))


def _kept_bins(contents: Contents, prefix: str, shape: tuple[int, ...]) -> Bins | None:
    """Those whose variables' names have this ``prefix``, for an array of this ``shape`` (M̄, K)."""
    names = [prefix + name for name in _OF_BINS]
    *parts, cells, rises = map(contents.variables.get, names)
    if parts[0] is None:
        return None
    X, ratios, counts, rest, step, wide = map(checks.numbers, parts, names, (complex, *[float] * 5))
    sizes = {one.shape for one in (ratios, counts, rest)}
    if X.ndim != 4 or not X.size or sizes != {X.shape[:1]} or step.ndim or wide.ndim or min(ratios.min(), step) <= 0:
        raise damaged(".npz")
    if X.shape[2:] != shape:
        raise InputError("The file holds a wide band as it was cut, and it cannot be cut anew. Open the recording.")
    bins = Bins(X, ratios, np.abs(counts), np.abs(rest), float(step), bool(wide))
    if cells is None:
        return bins
    cells, rises = map(checks.numbers, (cells, rises), names[-2:], (complex, float))
    if rises.ndim != 2 or len(rises) != len(X) or cells.shape != (*rises.shape, *X.shape[2:]):
        raise damaged(".npz")
    return bins._replace(cells=cells, rises=rises)


def _with_kept_frame(geometry: Geometry, text: str) -> Geometry:
    """With the axes and the site of the user's frame, and the reference speed of waves whose own was left open."""
    assert geometry.metric is not None
    try:
        axes, site, speed = json.loads(text)
        axes = np.array(axes, float).reshape(3, 3)
        site = None if site is None else Site(*map(float, site))
        speed = None if speed is None else float(speed)
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise damaged(".npz") from None
    numbers = [*axes.ravel(), *(astuple(site) if site else ()), speed or 0]
    if not np.isfinite(numbers).all() or (speed is not None and (speed <= 0 or geometry.straight)):
        raise damaged(".npz")
    return replace(geometry, metric=geometry.metric._replace(axes=axes, site=site, speed=speed), paced=bool(speed))


def _with_kept_metric(geometry: Geometry, text: str) -> Geometry:
    """The origin was saved as a step from the middle of the sensors that were kept."""
    try:
        wavelength_m, step, origin_m = json.loads(text)
        step, origin_m = (None if one is None else np.array(one, float).reshape(3) for one in (step, origin_m))
        metric = Metric(float(wavelength_m), geometry.middle + step, origin_m)
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise damaged(".npz") from None
    if not (0 < metric.wavelength_m < np.inf and np.isfinite(metric.origin).all()):
        raise damaged(".npz")
    return replace(geometry, metric=metric)


def _kept_findings(contents: Contents) -> tuple[Finding, ...]:
    try:
        return tuple(
            Finding(
                one["key"] if one["key"] in FINDINGS else READING,  # a later release may know more kinds
                _kept_message(one["text"]),
                tuple(map(int, one["channels"])),
                tuple(map(int, one["subarrays"])),
            )
            for one in json.loads(contents.texts.get(_FINDINGS, "[]"))
        )
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise damaged(".npz") from None


def _kept_message(stored: Any) -> Message:
    """With its remedies, if they are settings that there are."""
    message = Message.from_json(stored)
    known = all(remedy.setting in vars(Choices()) and isinstance(remedy.value, str) for remedy in message.remedies)
    return message if known else Message(str(message))


def saved_track(contents: Contents) -> dict[str, Array] | None:
    """The track in a file that holds it in place of its recording, which was too long."""
    track = saved_results(contents).get("track")
    if not track or saved_choices(contents).window:
        return None
    try:
        times = np.array(track["time_s"], float)
        table = {name: np.array(track[name], float) for name in COLUMNS if name in track or name in COLUMNS[:2]}
        heard = np.isfinite(table["theta_deg"])
        # An earlier release judged no window, so none can be called good.
        grades = np.array(track["grade"], object) if "grade" in track else np.full(heard.shape, "fair", object)
        graded = grades.shape == heard.shape and set(grades[heard]) <= set(GRADES)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise damaged(".npz") from None
    alike = all(one.shape[:2] == heard.shape and one.ndim == 2 + OWN_AXES.get(name, 0) for name, one in table.items())
    if not (graded and alike and times.shape == heard.shape[:1]):
        raise damaged(".npz")
    grades[~heard] = None
    return {"time_s": times, **table, "grade": grades}


def restored(contents: Contents) -> Contents:
    """With the remarks that the reader of the original file made."""
    if _REMARKS not in contents.texts:
        return contents
    try:
        notes, warnings = (tuple(map(str, part)) for part in json.loads(contents.texts[_REMARKS]))
    except (TypeError, ValueError, RecursionError):
        raise damaged(".npz") from None
    return replace(contents, notes=notes + contents.notes, warnings=warnings + contents.warnings)


def saved_choices(contents: Contents) -> Choices:
    """The settings in a file that we wrote, or none."""
    if _SETTINGS not in contents.texts:
        return Choices()
    try:
        version = int(contents.variables["format_version"])  # type: ignore[arg-type]
        settings = dict(json.loads(contents.texts[_SETTINGS]))
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise damaged(".npz") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"The file has format version {version}, and this pcdoa reads up to {FORMAT_VERSION}. Upgrade it."
        )
    return Choices.parse(settings)


def with_saved(contents: Contents, choices: Choices) -> Choices:
    """``choices`` laid over any that were saved in the file, and over a table of sensors that came with it."""
    table = Choices.parse({"sensors": contents.texts.get(SENSORS)})
    return Choices(**saved_choices(contents).given() | table.given() | choices.given())


def saved_results(contents: Contents) -> dict[str, Any]:
    return _mapping(contents, _RESULTS)


def saved_texts(results: Mapping[str, Any], kind: str) -> list[str]:
    """The "notes" or the "warnings" of saved results."""
    return list(map(str, results[kind])) if isinstance(results.get(kind), list) else []


def scene_of(contents: Contents) -> dict[str, Any]:
    """What a simulated file was made from."""
    return _mapping(contents, SCENE)


def _mapping(contents: Contents, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(contents.texts.get(name, "{}")))
    except (TypeError, ValueError, RecursionError):
        return {}


def is_simulated(contents: Contents) -> bool:
    return any(name.rpartition(".")[2] == SCENE for name in contents.texts)


def simulated_contents(data: Simulation) -> Contents:
    """A simulated trial in the documented format, marked as simulated."""
    scene = data.scene
    variables = {
        "X": data.X,
        "eta": data.eta,
        "xi": data.xi,
        "xi_std": scene.xi_std,
        "phase_std_deg": scene.phase_std_deg,
        "n_sources": scene.n_sources,
        "theta_deg": data.theta_deg,
    }
    variables |= {name: spread for name, spread in scene.spreads.items() if np.any(spread)}
    # Each field is a column of the file's CSV, where a scene without beacons has none for them.
    fields = {name: value for name, value in asdict(scene).items() if name != "n_beacons" or value}
    texts = {SCENE: json.dumps(fields, default=str)}
    return Contents("NumPy .npz", {name: np.asarray(value) for name, value in variables.items()}, texts)


def simulated_choices(data: Simulation) -> Choices:
    beacons = ",".join(beacon.text for beacon in data.scene.beacons)
    return Choices(axes="MK" if data.X.ndim == 2 else "TMK", sign="plus", beacon=beacons or None)
