"""Opens one file or several, from memory or from disk, as one set of named variables."""

import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pcdoa.io.calibration_files import damaged_calibration
from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import (
    FILES,
    MAX_FILE_BYTES,
    PLACE,
    SENSORS,
    Allowance,
    Collector,
    Contents,
    check_bytes,
    printable,
)
from pcdoa.io.names import label_of, natural
from pcdoa.io.packing import File
from pcdoa.io.readers.archives import check_count, unpacked
from pcdoa.io.readers.formats import read_each
from pcdoa.io.readers.isolated import BusyError
from pcdoa.io.readers.numpy_files import NPY_NAME
from pcdoa.io.readers.sensor_tables import MAX_TABLE_BYTES, read_sensors, tables_among
from pcdoa.io.readers.sigmf_files import COLLECTION, DATA, META, members
from pcdoa.io.saving import restored
from pcdoa.io.streams import Source
from pcdoa.io.traces import traces_of
from pcdoa.model.checks import InputError
from pcdoa.model.messages import Message


def open_files(files: Sequence[File], choices: Choices) -> Contents:
    """Read (name, bytes) files. Of ``choices``, only the ``READ_SETTINGS`` matter."""
    check_bytes(
        sum(len(data) for _, data in files), MAX_FILE_BYTES, "The file" if len(files) == 1 else "The files' sum"
    )
    return _opened([Source.of(name, data) for name, data in files], choices)


def open_paths(paths: Sequence[Path], choices: Choices) -> Contents:
    """Read files on disk. Raw, SigMF and sound samples stay there, and may have any length.

    A calibration or a reference that names a file, and no variable, is read too.
    """
    return with_named_files(_opened(_sources(paths), choices), choices)


def with_named_files(contents: Contents, choices: Choices) -> Contents:
    """With the calibration or the reference, if that names a file on disk and no variable."""
    for setting in ("calibration", "reference"):
        name = getattr(choices, setting)
        if name and name not in contents.variables and _is_file(Path(name)):
            try:
                more = _opened(_sources([Path(name)]), choices)
            except BusyError:
                raise
            except InputError as error:
                if setting == "calibration" and name.lower().endswith(".npz"):
                    raise damaged_calibration(name) from None
                if isinstance(error, Question):
                    raise
                raise InputError(f"The {setting} {printable(name)}: ", error.message) from None
            contents = with_file(contents, name, more)
    return contents


def with_file(contents: Contents, name: str, more: Contents) -> Contents:
    """With the variables of a further file, under its ``name``."""
    return _merged({"": contents, label_of(name): more}, contents.format)


def open_variables(variables: Mapping[str, Any]) -> Contents:
    """Arrays and texts under their names, as a file would hold them."""
    found = Collector("In-memory")
    for name, value in variables.items():
        try:
            found.add(str(name), np.asarray(value))
        except ValueError:
            raise InputError(f"{printable(str(name))} must be a rectangular array of numbers.") from None
    return found.contents()


def local_choices(values: Mapping[str, Any]) -> Choices:
    """``Choices.parse`` for someone whose disk this is, so that ``sensors`` may name a file."""
    table = values.get("sensors")
    if isinstance(table, PathLike) or (isinstance(table, str) and _exists(Path(table))):
        values = {**values, "sensors": read_sensors(Source.at(Path(table), MAX_TABLE_BYTES))}
    return Choices.parse(values)


def _exists(path: Path) -> bool:
    """Pipes count too."""
    try:
        return path.exists() and not path.is_dir()
    except (OSError, ValueError):
        return False


def companions(paths: Sequence[Path]) -> list[Path]:
    """Some files, and those beside them that SigMF makes a part of them."""
    found = dict.fromkeys(paths)

    def add(ending: str) -> None:
        for path in [one for one in found if one.name.endswith(ending)]:
            names = [path.with_suffix(META).name] if ending == DATA else members(Source.at(path, MAX_FILE_BYTES))
            found.update(dict.fromkeys(filter(_is_file, (path.parent / name for name in names))))
            check_count(len(found) // 2)

    for ending in (COLLECTION, DATA, META):  # a recording brings its collection, but not that one's other recordings
        add(ending)
    return list(found)


def _is_file(path: Path) -> bool:
    return _exists(path) and path.is_file()


def _sources(paths: Sequence[Path]) -> list[Source]:
    paths = companions(paths)
    alike = len({path.name for path in paths}) < len(paths)
    return [replace(Source.at(path, MAX_FILE_BYTES), name=path.as_posix() if alike else path.name) for path in paths]


def _opened(sources: Sequence[Source], choices: Choices) -> Contents:
    if not sources:
        raise InputError("No file was given. Choose one.")
    allowance, files = Allowance(), list[Source]()
    for source in sources:
        inner = unpacked(source, allowance)
        folder = f"{label_of(source.name)}/" if len(sources) > 1 and inner[0] is not source else ""
        files += [replace(one, name=folder + one.name) for one in inner]
        check_count(len(files))
    if len({file.name for file in files}) < len(files):
        raise InputError("Two of the files have the same name, so their order is unknown. Rename or leave out one.")
    if tables := tables_among(files):
        contents = _read([one for one in files if one not in tables], choices)
        sensors = read_sensors(*tables, traces=traces_of(contents))
        return replace(contents, texts={**contents.texts, SENSORS: sensors})
    return _read(files, choices)


def _read(files: Sequence[Source], choices: Choices) -> Contents:
    found = read_each(files, choices, Allowance())
    if "" in found:  # seismic traces, beside which there may be a calibration
        return _merged({name and label_of(name): one for name, one in found.items()}, found[""].format)
    if len(found) == 1:
        return restored(next(iter(found.values())))
    names = sorted(found, key=lambda name: natural(found[name].texts.get(PLACE, name)))
    labels = [label_of(name) for name in names]
    if len(set(labels)) < len(labels):  # told apart only by their folders or their endings
        shared = len(posixpath.dirname(posixpath.commonprefix(names)))
        labels = [printable(re.sub(r"\W+", "_", name[shared:]).strip("_")[-50:]) for name in names]
        labels = labels if len(set(labels)) == len(labels) else [f"file{n + 1}" for n in range(len(names))]
    formats = " and ".join(dict.fromkeys(one.format for one in found.values()))
    merged = _merged({label: found[name] for label, name in zip(labels, names, strict=True)}, formats)
    return replace(merged, texts={**merged.texts, FILES: "\n".join(labels)})


def _merged(parts: Mapping[str, Contents], format: str) -> Contents:
    """Each file's variables as ``label.name``. The one array of an .npy is ``label`` itself."""
    merged = Collector(format)
    for label, part in parts.items():
        for name, variable in part.variables.items():
            merged.add(_within(label, name), variable)
        merged.texts |= {_within(label, name): text for name, text in part.texts.items()}
        merged.notes += [note for note in part.notes if note not in merged.notes]
        merged.warnings += [Message(f"{label}: ", warning) if label else warning for warning in part.warnings]
        merged.skipped |= part.skipped
    return merged.contents()


def _within(label: str, name: str) -> str:
    return name if not label else label if name == NPY_NAME else f"{label}.{name}"
