"""The .npz that ``pcdoa calibrate`` writes, and how it is found among the variables that were opened."""

import json
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np

from pcdoa.calibration.result import Calibration
from pcdoa.io.choices import Choices
from pcdoa.io.contents import FILES, Contents, printable
from pcdoa.io.names import label_of
from pcdoa.io.packing import write_npz
from pcdoa.model import checks
from pcdoa.model.arrays import check_sensors
from pcdoa.model.calibration import DEPARTURES, LearnedArray
from pcdoa.model.checks import Array, InputError
from pcdoa.model.earth import Site
from pcdoa.model.errors import checked_spreads
from pcdoa.model.geometry import Geometry, Metric
from pcdoa.model.measurement import Stated
from pcdoa.model.messages import Remedy

FORMAT_VERSION = 1
SHARED_SETTINGS = ("pick", "sign", "band")  # that a later recording takes from the takes, unless it is given its own
_ABOUT = "pcdoa_calibration"  # the text that marks the file, and holds all but its arrays
_ARRAYS = ("members", "sensors", "used", "centres", "departures", "gains", "draws", "joined")
_LARGEST = 1e9  # of any value
_MOST_NEPERS = 30.0


class Stored(NamedTuple):
    """A calibration that was read under a ``name``: its ``array``, and the takes' ``SHARED_SETTINGS``."""

    name: str
    array: LearnedArray
    settings: Choices


def calibration_bytes(calibration: Calibration) -> bytes:
    """The file."""
    return write_npz(calibration_variables(calibration))


def calibration_variables(calibration: Calibration) -> dict[str, Array]:
    array = calibration.array
    geometry = array.stated.geometry
    metric = geometry.metric
    about = {
        "format_version": FORMAT_VERSION,
        "groups": array.groups,
        "surveyed": geometry.surveyed,
        "spreads": dict(array.stated.spreads),
        "metric": metric and {**metric._asdict(), "site": metric.site and astuple(metric.site)},
        "hertz": array.hertz,
        "jitter": array.jitter,
        "scatter": array.scatter,
        "settings": dict(calibration.settings),
        "simulated": calibration.simulated,
        "said": [*calibration.learned, *calibration.not_learned, *calibration.warnings, calibration.prediction],
    }
    found = {name: getattr(array if hasattr(array, name) else geometry, name) for name in _ARRAYS}
    arrays = {f"{_ABOUT}_{name}": 1 * one for name, one in found.items() if one is not None}  # no booleans
    text = json.dumps(about, default=lambda one: one.tolist())
    return arrays | {_ABOUT: np.array(text), "format_version": np.array(FORMAT_VERSION)}


def set_aside(contents: Contents, choices: Choices) -> tuple[Contents, Stored | None]:
    """The contents without the calibrations among them, and the one that is to be used.

    That is the one that the setting names; or with no setting the only one, which came along with the recording.
    """
    prefixes = [name.removesuffix(_ABOUT) for name in contents.texts if name.rpartition(".")[2] == _ABOUT]
    prefixes += [
        name.removesuffix(f"{_ABOUT}_draws") for name in contents.variables if name.endswith(f"{_ABOUT}_draws")
    ]
    labels = {prefix.removesuffix("."): prefix for prefix in prefixes}
    if not labels:
        return contents, None
    ours = tuple(prefix + _ABOUT for prefix in labels.values())
    versions = {f"{prefix}format_version" for prefix in labels.values()}
    variables = {name: one for name, one in contents.variables.items() if not name.startswith(ours)}
    variables = {name: one for name, one in variables.items() if name not in versions}
    if not variables or "" in labels:
        raise InputError("This file is a calibration, and holds no samples. Give it as ", Remedy("calibration"), ".")
    texts = {name: text for name, text in contents.texts.items() if not name.startswith(ours)}
    rest = replace(contents, variables=variables, texts=texts)
    if choices.reference in labels or label_of(choices.reference or "") in labels:
        raise InputError("That file is a calibration, and no reference. Give it as ", Remedy("calibration"), ".")
    if choices.calibration is None and not choices.reference and len(labels) > 1:
        raise InputError(f"There are {len(labels)} calibrations. Choose one with ", Remedy("calibration"), ".")
    named = next(iter(labels)) if choices.calibration is None and not choices.reference else choices.calibration or ""
    label = named if named in labels else label_of(named)
    if label not in labels:
        return rest, None
    if FILES in texts:
        texts[FILES] = "\n".join(one for one in texts[FILES].split("\n") if one not in labels)
    return rest, _read(printable(named), contents, labels[label])


def damaged_calibration(name: str) -> InputError:
    return InputError(f"The calibration {printable(name)} is incomplete or damaged. Copy it again, or calibrate anew.")


def _read(name: str, contents: Contents, prefix: str) -> Stored:
    try:
        about = dict(json.loads(contents.texts[prefix + _ABOUT]))
        versions = about["format_version"], contents.variables[f"{prefix}format_version"]
        version = max(checks.whole(one, "format_version", 1, 10**9) for one in versions)
        if version <= FORMAT_VERSION:
            arrays = {one: contents.variables.get(f"{prefix}{_ABOUT}_{one}") for one in _ARRAYS}
            settings = Choices.parse({one: about["settings"].get(one) for one in SHARED_SETTINGS})
            return Stored(name, _array_of(about, arrays), settings)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise damaged_calibration(name) from None
    raise InputError(
        f"The calibration {name} has format version {version}, and this pcdoa reads up to {FORMAT_VERSION}. Upgrade it."
    )


def _array_of(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> LearnedArray:
    """Raises a ``ValueError`` for anything that ``calibration_variables`` would not have written."""
    M, K = np.shape(arrays["members"])
    checks.check_size(1, M, K)
    size, count = (checks.whole(one, "groups", 1, checks.MAX_SAMPLES) for one in about["groups"])
    members = _numbers(arrays["members"], (M, K)).astype(int)
    channels = members[members >= 0]
    if len(np.unique(channels)) < max(len(channels), 2) or channels.max() >= size * count:
        raise ValueError("channels")
    used = _numbers(arrays["used"], (K, M), (1, M)) > 0
    joined = _numbers(arrays["joined"], (K,)) > 0
    draws = _numbers(arrays["draws"], (max(len(arrays["draws"]), 2), K, M, DEPARTURES))
    gains = _numbers(arrays["gains"], (K, M))
    if (used != (members.T >= 0)).any() or not used.any(axis=1).all() or joined.sum() == 1:
        raise ValueError("sensors")
    if np.abs(gains).max() > _MOST_NEPERS:
        raise ValueError("gains")
    surveyed = checks.whole(about["surveyed"], "surveyed", 1, 3)
    centres = None if arrays["centres"] is None and not joined.any() else _numbers(arrays["centres"], (K, 3))
    sensors = _numbers(arrays["sensors"], (len(used), M, 3), (1, M, 3))
    geometry = Geometry(sensors, used, centres, surveyed, about["metric"] and _metric_of(about["metric"]))
    check_sensors(geometry)
    return LearnedArray(
        members=members,
        groups=(size, count),
        stated=Stated(geometry, checked_spreads(K, dict(about["spreads"]), surveyed)),
        hertz=None if about["hertz"] is None else checks.number(about["hertz"], "hertz", 1e-15, 1e18),
        departures=_numbers(arrays["departures"], (K, M, DEPARTURES)),
        gains=gains,
        draws=draws,
        joined=joined,
        jitter=checks.number(about["jitter"], "jitter", 0, _LARGEST),
        scatter=checks.number(about["scatter"], "scatter", 0, _LARGEST),
    )


def _metric_of(stored: Mapping[str, Any]) -> Metric:
    return Metric(
        checks.number(stored["wavelength_m"], "wavelength", 1e-15, 1e18),
        _numbers(stored["origin"], (3,)),
        None if stored["origin_m"] is None else _numbers(stored["origin_m"], (3,)),
        _numbers(stored["axes"], (3, 3)),
        None if stored["site"] is None else Site(*_numbers(stored["site"], (3,)).tolist()),
    )


def _numbers(values: Any, *shapes: tuple[int, ...]) -> Array:
    numbers = checks.numbers(values, "A calibration's array")
    if numbers.shape not in shapes or np.abs(numbers).max() > _LARGEST:
        raise ValueError("shape or size")
    return numbers
