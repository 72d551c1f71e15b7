"""``pcdoa.load`` and ``pcdoa.analyse``: a recording as the arguments of ``estimate``, and as its answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.io import analysis
from pcdoa.io.choices import Choices
from pcdoa.io.contents import Contents
from pcdoa.io.interpreting import interpret
from pcdoa.io.opening import local_choices, open_paths, open_variables
from pcdoa.io.saving import with_saved
from pcdoa.model.arrays import arguments_of
from pcdoa.model.checks import Array, InputError, instance
from pcdoa.model.findings import FINDINGS

Source = str | PathLike[str] | Sequence[str | PathLike[str]] | Mapping[str, Any] | Array

_TOO_WIDE = "The band is too wide for these snapshots, so a source may smear or split. pcdoa.analyse splits it."


@dataclass(frozen=True)
class Recording:
    """A file's data as ``estimate`` takes it: ``X`` is (T, M̄, K), and lengths are in wavelengths.

    ``notes`` lists what was assumed, and ``warnings`` what needs attention. ``theta_deg`` holds the true
    directions, where the file gives them.
    """

    X: Array
    eta: Array
    xi: Array | None
    xi_std: float | None
    phase_std_deg: float
    n_sources: int | None
    theta_deg: Array | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    gain_std_db: float | None = None
    heading_std_deg: float | None = None
    sensor_std_deg: float | None = None
    across: Array | None = None
    across_std: float = 0.0
    near: bool | None = None
    elevation: bool | None = None
    align: bool | None = None


def load(path: Source, **settings: Any) -> Recording:
    """Read a file, or a list of them. The keywords are the flags of ``pcdoa estimate``, with underscores."""
    reading = interpret(*_opened(path, settings))
    measured = reading.measurement
    found = tuple(f"{FINDINGS[key].sentence} {text}".strip() for key, text in measured.findings.items())
    return Recording(
        X=measured.X,
        **arguments_of(measured.geometry),  # type: ignore[arg-type]
        **measured.spreads,
        near=measured.near,
        elevation=measured.elevation,
        align=measured.align,
        warnings=measured.warnings + found + (_TOO_WIDE,) * bool(measured.bins and measured.bins.wide),
        n_sources=reading.n_sources,
        theta_deg=reading.truth_deg,
        notes=reading.notes,
    )


def analyse(source: Source, **settings: Any) -> Estimate:
    """What ``pcdoa estimate`` answers, with its flags as keywords. ``notes`` lists what was assumed.

    The ``source`` is a file, a list of files, an array of samples, or a dictionary of what a file would hold.
    """
    if settings.get("compare"):
        raise InputError("analyse gives one method's answer. To compare, call it with each method.")
    contents, choices = _opened(source, settings)
    reading = interpret(contents, choices)
    found = analysis.analyse(contents, replace(choices, compare=None), reading).main
    return replace(found, notes=reading.notes + found.notes)


def _opened(source: Source, settings: Mapping[str, Any]) -> tuple[Contents, Choices]:
    choices = local_choices(settings)
    if isinstance(source, Mapping | np.ndarray):
        return open_variables(source if isinstance(source, Mapping) else {"X": source}), choices
    paths: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    for one in paths:
        instance(one, str | PathLike, "path", "a file's path")
    contents = open_paths([Path(one) for one in paths], choices)
    return contents, with_saved(contents, choices)
