"""Results as JSON and CSV, with units in the names."""

import json
from typing import Any

import numpy as np

from pcdoa.estimators.result import Estimate
from pcdoa.estimators.verdict import verdict
from pcdoa.io.analysis import Analysis
from pcdoa.io.choices import Choices
from pcdoa.io.saving import FORMAT_VERSION, fits_a_file, is_simulated, measured_contents, save, scene_of
from pcdoa.io.spreadsheet import as_csv
from pcdoa.model.checks import Array, InputError

EXPORTS = ("csv", "json", "npz")


def _listed(values: Array | None) -> Any:
    return None if values is None else np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _each_listed(rows: Array | None) -> list[list[float]] | None:
    return None if rows is None else [row[np.isfinite(row)].tolist() for row in rows]


def _estimate_json(found: Estimate) -> dict[str, Any]:
    return {
        "method": found.method,
        "theta_deg": _listed(found.theta_deg),
        "std_deg": _listed(found.std_deg),
        "elevation_deg": _listed(found.elevation_deg),
        "elevation_std_deg": _listed(found.elevation_std_deg),
        "alternatives_deg": _each_listed(found.alternatives_deg),
        "alternative_elevations_deg": _each_listed(found.alternative_elevations_deg),
        "power_db": _listed(found.power_db),
        "gap_std_deg": _listed(found.gap_std_deg),
        "range": _listed(found.range),
        "range_std": _listed(found.range_std),
        "errors": {name: _listed(np.asarray(spread)) for name, spread in found.errors.items()},
        "learned": list(found.learned),
        "verdict": verdict(found).text,
        "verdict_level": verdict(found).level,
        "warnings": list(found.warnings),
        "reason": found.reason,
        "magnitude": None if found.amplitudes is None else _listed(np.abs(found.amplitudes)),
        "phase_offsets_deg": _listed(found.phase_offsets_deg),
        "series_deg": _listed(found.series_deg),
        "count_evidence": _listed(found.count_evidence),
    }


def analysis_json(analysis: Analysis, name: str) -> dict[str, Any]:
    _, sensors, subarrays = analysis.reading.measurement.X.shape
    return _estimate_json(analysis.main) | {
        "format_version": FORMAT_VERSION,
        "file": name,
        "variable": analysis.reading.key,
        "simulated": is_simulated(analysis.contents),
        "snapshots": analysis.reading.snapshots,
        "sensors": sensors,
        "subarrays": subarrays,
        "shape": list(analysis.reading.axes.shape),
        "axes": analysis.reading.axes.letters,
        "band_hz": analysis.reading.band and list(analysis.reading.band),
        "notes": [*analysis.reading.notes, *analysis.main.notes],
        "settings": json.loads(json.dumps(analysis.choices.given())),
        "others": {
            method: {"refused": found} if isinstance(found, str) else _estimate_json(found)
            for method, found in analysis.others.items()
        },
    }


def _analysis_csv(analysis: Analysis, name: str) -> str:
    """The columns that were released keep their places. Simulated data adds one for each part of its scene."""
    scene = {f"scene_{key}": value for key, value in scene_of(analysis.contents).items() if value is not None}
    cells = [value if isinstance(value, float | str) else json.dumps(value) for value in scene.values()]
    origin = name, analysis.reading.key, "simulated" if is_simulated(analysis.contents) else "from file"
    rows = []
    for found in (analysis.main, *analysis.others.values()):
        if isinstance(found, Estimate):
            for l in range(max(len(found.theta_deg), 1)):
                theta, std, *more = (
                    None if values is None or not len(values) else values[l]
                    for values in (found.theta_deg, found.std_deg, found.power_db, found.range, found.range_std)
                )
                raised = [None if one is None else one[l] for one in (found.elevation_deg, found.elevation_std_deg)]
                others = " ".join(f"{one:.4f}" for one in (_each_listed(found.alternatives_deg) or [[]] * (l + 1))[l])
                first = [
                    *origin,
                    found.method,
                    l + 1,
                    theta,
                    std,
                    " ".join(found.warnings),
                    *more,
                    verdict(found).level,
                ]
                rows.append([*first, *cells, *raised, others])
    header = ["file", "variable", "data", "method", "source", "theta_deg", "std_deg", "warnings"]
    header += ["power_db", "range_wavelengths", "range_std_wavelengths", "verdict_level", *scene]
    return as_csv([*header, "elevation_deg", "elevation_std_deg", "alternatives_deg"], rows)


def _analysis_npz(analysis: Analysis, name: str) -> bytes:
    contents, choices, reading = analysis.contents, analysis.choices, analysis.reading
    if not fits_a_file(contents):
        contents = measured_contents(contents, reading.measurement, reading.notes)
        kept = {name: getattr(choices, name) for name in ("method", "compare", "near", "elevation")}
        size = reading.measurement.X.shape[1]
        choices = Choices(axes="TMK", subarray_size=size, sign="plus", dc="keep", sources=reading.n_sources, **kept)
    return save(contents, choices, analysis_json(analysis, name))


def exported(analysis: Analysis, name: str, kind: str) -> bytes:
    """The analysis of the file with this name, as one of ``EXPORTS``."""
    if kind not in EXPORTS:
        raise InputError(f"An export must be one of {', '.join(EXPORTS)}.")
    if kind == "csv":
        return _analysis_csv(analysis, name).encode("utf-8-sig", "replace")  # the mark tells a spreadsheet the encoding
    if kind == "json":
        return json.dumps(analysis_json(analysis, name), indent=1).encode()
    return _analysis_npz(analysis, name)
