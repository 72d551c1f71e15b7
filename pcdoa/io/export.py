"""Results as JSON and CSV, with units in the names."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.io.analysis import Analysis
from pcdoa.io.choices import Choices
from pcdoa.io.saving import FORMAT_VERSION, fits_a_file, is_simulated, measured_contents, save, scene_of
from pcdoa.io.spreadsheet import as_csv
from pcdoa.model.checks import Array, InputError
from pcdoa.tracking.tracks import Sighting

EXPORTS = ("csv", "json", "npz")
_FIRST_COLUMNS = ("theta_deg", "std_deg", "power_db", "range", "range_std")
_LAST_COLUMNS = ("elevation_deg", "elevation_std_deg", "alternatives_deg", "time_s")


def _listed(values: Array | None) -> Any:
    return None if values is None else np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _each_listed(rows: Array | None) -> list[list[float]] | None:
    return None if rows is None else [row[np.isfinite(row)].tolist() for row in rows]


def findings_json(found: Estimate) -> list[dict[str, Any]]:
    """One for each warning, in their order."""
    return [
        {
            "key": finding.key,
            "channels": list(finding.channels),
            "subarrays": list(finding.subarrays),
            "remedies": [remedy._asdict() for remedy in finding.remedies],
        }
        for finding in found.findings
    ]


def sighting_json(sighting: Sighting) -> dict[str, Any]:
    """One window of a stream, with its sources in the order of their numbers."""
    found = sighting.answer.estimate if sighting.answer and sighting.points else None
    theta, std, elevation, _ = np.reshape(list(sighting.points.values()), (-1, 4)).T
    return {
        "time_s": sighting.time_s,
        "theta_deg": _listed(theta),
        "std_deg": _listed(std),
        "elevation_deg": _listed(elevation) if np.isfinite(elevation).any() else None,
        "source": [track + 1 for track in sighting.points],
        "verdict_level": found and found.verdict.level,
        "warnings": list(found.warnings) if found else [],
        "findings": findings_json(found) if found else [],
        "format_version": FORMAT_VERSION,
    }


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
        "verdict": found.verdict.text,
        "verdict_level": found.verdict.level,
        "warnings": list(found.warnings),
        "findings": findings_json(found),
        "reason": found.reason,
        "magnitude": None if found.amplitudes is None else _listed(np.abs(found.amplitudes)),
        "phase_offsets_deg": _listed(found.phase_offsets_deg),
        "series_deg": _listed(found.series_deg),
        "count_evidence": _listed(found.count_evidence),
        "clocks": found.clocks and {name: _listed(values) for name, values in found.clocks.items()},
        "grade": None if found.grade is None else found.grade.tolist(),
        "emitter": None if found.emitter is None else found.emitter.tolist(),
        "track": found.track and {name: _listed(values) for name, values in found.track.items()},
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
        "settings": json.loads(json.dumps(analysis.choices.plain())),
        "others": {
            method: {"refused": found} if isinstance(found, str) else _estimate_json(found)
            for method, found in analysis.others.items()
        },
    }


def _sources(found: Estimate) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each source's number and values; with a track, those in each window. Silence has one row of blanks."""
    if (track := found.track) is not None:
        for n, time in enumerate(track["time_s"]):
            for l in np.flatnonzero(np.isfinite(track["theta_deg"][n])).tolist() or [-1]:
                yield (
                    max(l, 0) + 1,
                    {name: one[n, l] for name, one in track.items() if l >= 0 and one.ndim > 1} | {"time_s": time},
                )
        return
    arrays = {name: one for name in (*_FIRST_COLUMNS, *_LAST_COLUMNS[:2]) if (one := getattr(found, name)) is not None}
    for l, others in enumerate(_each_listed(found.alternatives_deg) or [[]] * len(found.theta_deg)):
        yield (
            l + 1,
            {name: one[l] for name, one in arrays.items()}
            | {"alternatives_deg": " ".join(f"{one:.4f}" for one in others)},
        )
    yield from [(1, {})] * (not len(found.theta_deg))


def _analysis_csv(analysis: Analysis, name: str) -> str:
    """The columns that were released keep their places. Simulated data adds one for each part of its scene."""
    scene = {f"scene_{key}": value for key, value in scene_of(analysis.contents).items() if value is not None}
    cells = [value if isinstance(value, float | str) else json.dumps(value) for value in scene.values()]
    origin = name, analysis.reading.key, "simulated" if is_simulated(analysis.contents) else "from file"
    rows = []
    for found in (analysis.main, *analysis.others.values()):
        if isinstance(found, Estimate):
            for source, values in _sources(found):
                theta, std, *more = (values.get(name) for name in _FIRST_COLUMNS)
                first = [
                    *origin,
                    found.method,
                    source,
                    theta,
                    std,
                    " ".join(found.warnings),
                    *more,
                    found.verdict.level,
                ]
                rows.append([*first, *cells, *map(values.get, _LAST_COLUMNS)])
    header = ["file", "variable", "data", "method", "source", "theta_deg", "std_deg", "warnings"]
    header += ["power_db", "range_wavelengths", "range_std_wavelengths", "verdict_level", *scene]
    return as_csv([*header, *_LAST_COLUMNS], rows)


def _analysis_npz(analysis: Analysis, name: str) -> bytes:
    contents, choices = analysis.contents, analysis.choices
    if not fits_a_file(contents):
        # The snapshots of a window after a turn would give other bearings than the track has.
        is_turned = bool(analysis.measurement.turn_deg)
        measurement = analysis.reading.measurement if is_turned else analysis.measurement
        contents = measured_contents(contents, measurement, analysis.reading.notes)
        kept = {name: getattr(choices, name) for name in ("method", "compare", "near", "elevation")}
        # A window's count may have come from its neighbours.
        sources = len(analysis.main.theta_deg) if analysis.main.track and not is_turned else analysis.reading.n_sources
        size = measurement.X.shape[1]
        choices = Choices(axes="TMK", subarray_size=size, sign="plus", dc="keep", sources=sources, **kept)
    return save(contents, choices, analysis_json(analysis, name))


def left_unsaved(analysis: Analysis, kind: str) -> str:
    """What to tell someone who saves this ``kind`` of export, or nothing."""
    if kind != "npz" or fits_a_file(analysis.contents):
        return ""
    kept = "the track, and the snapshots of one window" if analysis.main.track else "the snapshots that were made of it"
    return f"The recording is too long to save, so the file holds {kept}. Keep the recording to analyse it anew."


def exported(analysis: Analysis, name: str, kind: str) -> bytes:
    """The analysis of the file with this name, as one of ``EXPORTS``."""
    if kind not in EXPORTS:
        raise InputError(f"An export must be one of {', '.join(EXPORTS)}.")
    if kind == "csv":
        return _analysis_csv(analysis, name).encode("utf-8-sig", "replace")  # the mark tells a spreadsheet the encoding
    if kind == "json":
        return json.dumps(analysis_json(analysis, name), indent=1).encode()
    return _analysis_npz(analysis, name)
