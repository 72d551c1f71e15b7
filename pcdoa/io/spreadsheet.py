"""Tidy CSV tables, with units in the names. Those of simulated data record their scene."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pcdoa.experiments.sweeps import Sweep
from pcdoa.io.saving import FORMAT_VERSION
from pcdoa.model.parameters import FIELDS, values_of
from pcdoa.model.scene import Scene

_NUMBERS = re.compile(r"(-?\d+(\.\d+)?(e[-+]?\d+)?( |\Z))+")
_SUFFIXES = dict.fromkeys(("D", "d", "pos", "across", "range"), "_wavelengths")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]], added: int = 0) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, but numbers do not. NaN is blank.

    The format's version is the last column but for so many that were ``added`` since, which leaves it in its place.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, str) and _NUMBERS.fullmatch(value):
            # A spreadsheet would add up -150 -30, but takes it as text after a space.
            return f" {value}" if value.startswith("-") and " " in value else value
        if isinstance(value, str):
            return (
                "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r") else value
            )
        return "" if value is None or np.isnan(value) else f"{value:.10g}"

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    place = len(header) - added
    writer.writerow([*map(cell, header[:place]), "format_version", *map(cell, header[place:])])
    writer.writerows([*map(cell, row[:place]), FORMAT_VERSION, *map(cell, row[place:])] for row in rows)
    return text.getvalue()


def scene_columns(scene: Scene) -> dict[str, Any]:
    """The scene under its URL keys, for the right-hand columns of a table."""
    values = values_of(scene) | ({} if scene.xi is None else {"places": scene.xi})
    if beacons := values.pop("beacons"):  # the other columns keep their places
        values["beacons"] = beacons
    return {f"scene_{key}": " ".join(map(str, one)) if isinstance(one, tuple) else one for key, one in values.items()}


def sweep_csv(sweep: Sweep) -> str:
    scene = scene_columns(sweep.scene)
    scene.pop(f"scene_{sweep.parameter}", None)
    measures = ("rmse_deg", "rmse_low_deg", "rmse_high_deg", "median_deg", "resolved")
    gaps = [f"gap_{measure}" for measure in measures[:-1]]
    header = ["data", FIELDS[sweep.parameter] + _SUFFIXES.get(sweep.parameter, ""), "method", "trials", *measures]
    return as_csv(
        header
        + [f"crb_{kind}_deg" for kind in sweep.bounds_deg]
        + [*gaps, *(f"crb_{kind}_gap_deg" for kind in sweep.bounds_deg), "status", *scene],
        (
            ["simulated", value, method, sweep.trials]
            + [getattr(sweep, measure)[row, point] for measure in measures]
            + [bound[point] for bound in sweep.bounds_deg.values()]
            + [getattr(sweep, measure)[row, point] for measure in gaps]
            + [bound[point] for bound in sweep.gap_bounds_deg.values()]
            + ["partial" if sweep.partial else "complete", *scene.values()]
            for row, method in enumerate(sweep.methods)
            for point, value in enumerate(sweep.values)
            if not sweep.partial or np.isfinite(sweep.rmse_deg[row, point])
        ),
    )
