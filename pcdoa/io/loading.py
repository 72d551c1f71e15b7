"""``pcdoa.load``: files as the arguments of ``estimate``."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pcdoa.io.choices import Choices
from pcdoa.io.interpreting import interpret
from pcdoa.io.opening import open_paths
from pcdoa.io.saving import with_saved
from pcdoa.model.checks import Array, instance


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


def load(path: str | PathLike[str] | Sequence[str | PathLike[str]], **settings: Any) -> Recording:
    """Read a file, or a list of them. The keywords are the flags of ``pcdoa estimate``, with underscores."""
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    for one in paths:
        instance(one, str | PathLike, "path", "a file's path")
    choices = Choices.parse(settings)
    contents = open_paths([Path(one) for one in paths], choices)
    reading = interpret(contents, with_saved(contents, choices))
    measured, geometry = reading.measurement, reading.measurement.geometry
    return Recording(
        X=measured.X,
        eta=geometry.eta,
        xi=geometry.xi,
        across=geometry.across,
        **measured.spreads,
        near=measured.near,
        warnings=measured.warnings,
        n_sources=reading.n_sources,
        theta_deg=reading.truth_deg,
        notes=reading.notes,
    )
