"""Results as JSON and CSV, with units in the names."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.summary import sorted_out
from pcdoa.diagnosis.verdict import level_of
from pcdoa.io.analysis import Analysis
from pcdoa.io.choices import Choices
from pcdoa.io.geojson import geojson_of
from pcdoa.io.remedies import for_the_page
from pcdoa.io.saving import FORMAT_VERSION, fits_a_file, is_simulated, measured_contents, save, scene_of
from pcdoa.io.spreadsheet import as_csv
from pcdoa.model.beacons import directions_of
from pcdoa.model.checks import Array, InputError
from pcdoa.tracking.tracks import Sighting

EXPORTS = ("csv", "json", "npz")
ON_THE_EARTH = "geojson"  # a further one, where the sensors came in degrees
_FIRST_COLUMNS = ("theta_deg", "std_deg", "power_db", "range", "range_std")
_LAST_COLUMNS = ("elevation_deg", "elevation_std_deg", "alternatives_deg", "time_s")
_ADDED_COLUMNS = ("grade", "emitter", "range_m", "range_std_m")
# The settings that the snapshots of a long recording do not yet hold.
_STILL_TO_BE_SET = ("method", "compare", "near", "elevation", "beacon", "beacon_std", "beacon_source")
_OF_PLACES = ("position_m", "position_covariance_m2", "latitude_deg", "longitude_deg", "subarray_bearings_deg")
_OF_SPEEDS = ("apparent_speed", "apparent_speed_std")
_PLACE_COLUMNS = (
    "x_m",
    "y_m",
    "z_m",
    "x_std_m",
    "y_std_m",
    "z_std_m",
    "xy_correlation",
    "latitude_deg",
    "longitude_deg",
)


def _listed(values: Array | None) -> Any:
    return None if values is None else np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _each_listed(rows: Array | None) -> list[list[float]] | None:
    return None if rows is None else [row[np.isfinite(row)].tolist() for row in rows]


def _of_each_source(values: Array | None) -> list[Any] | None:
    """A source that has none of its values has null in their place."""
    return (
        None
        if values is None
        else [_listed(one) if np.isfinite(one).any() else None for one in map(np.asarray, values)]
    )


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
    points = list(sighting.points.values())

    def each(name: str) -> Any:
        values = getattr(found, name, None)
        return None if values is None else _of_each_source(values[[point.source for point in points]])

    return {
        "time_s": sighting.time_s,
        "theta_deg": [point.theta_deg for point in points],
        "std_deg": _listed(np.array([point.std_deg for point in points])),
        "elevation_deg": each("elevation_deg"),
        "source": [track + 1 for track in sighting.points],
        "grade": [point.grade for point in points],
        "emitter": each("emitter") or [],
        "range_m": each("range_m"),
        "range_std_m": each("range_std_m"),
        **{name: each(name) for name in (*_OF_PLACES, *_OF_SPEEDS)},
        "beacon": each("beacon"),
        "verdict_level": level_of([point.grade for point in points]) if points else None,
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
        "range_m": _listed(found.range_m),
        "range_std_m": _listed(found.range_std_m),
        "origin_m": _listed(found.origin_m),
        **{name: _of_each_source(getattr(found, name)) for name in (*_OF_PLACES, *_OF_SPEEDS)},
        "beacon": None if found.beacon is None else found.beacon.tolist(),
        "track": found.track and {name: _track_column(name, values) for name, values in found.track.items()},
    }


def _track_column(name: str, values: Array) -> Any:
    if kind := {"emitter": int, "beacon": bool}.get(name):
        return [[None if one is None else kind(one) for one in window] for window in _listed(values)]
    return values.tolist() if name == "grade" else _listed(values)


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
    """Each source's number and values; with a track, those in each window. Silence has one row of blanks.

    A window has a verdict of its own, and a silent one has neither that nor warnings.
    """
    warnings = {"warnings": _warnings_text(found)}
    if (track := found.track) is not None:
        for n, time in enumerate(track["time_s"]):
            heard = np.flatnonzero(np.isfinite(track["theta_deg"][n])).tolist()
            window = warnings | {"time_s": time, "verdict_level": level_of(track["grade"][n, heard].tolist())}
            for l in heard:
                yield l + 1, {name: one[n, l] for name, one in track.items() if one.ndim > 1} | window
            if not heard:
                yield 1, {"time_s": time} | (warnings if not np.isfinite(track["theta_deg"]).any() else {})
        return
    whole = warnings | {"verdict_level": found.verdict.level}
    names = (*_FIRST_COLUMNS, *_LAST_COLUMNS[:-1], *_ADDED_COLUMNS, *_OF_PLACES, *_OF_SPEEDS, "beacon")
    arrays = {name: one for name in names if (one := getattr(found, name)) is not None}
    for l in range(len(found.theta_deg)):
        yield l + 1, {name: one[l] for name, one in arrays.items()} | whole
    if not len(found.theta_deg):
        yield 1, whole


def _warnings_text(found: Estimate) -> str:
    """The worst first, and with each setting in words. Whoever reads a spreadsheet may never have seen a flag."""
    return " ".join(for_the_page(text) for texts in sorted_out(found.findings) for text in texts)


def _analysis_csv(analysis: Analysis, name: str) -> str:
    """The columns that were released keep their places. Simulated data adds one for each part of its scene."""
    scene = {f"scene_{key}": value for key, value in scene_of(analysis.contents).items() if value is not None}
    cells = [value if isinstance(value, float | str) else json.dumps(value) for value in scene.values()]
    origin = name, analysis.reading.key, "simulated" if is_simulated(analysis.contents) else "from file"
    first = (*_FIRST_COLUMNS[:2], "warnings", *_FIRST_COLUMNS[2:], "verdict_level")
    added = (*_ADDED_COLUMNS, *_PLACE_COLUMNS, *_OF_SPEEDS, "beacon")
    last = (*_LAST_COLUMNS, *added)
    rows = []
    for found in (analysis.main, *analysis.others.values()):
        if isinstance(found, Estimate):
            for source, values in _sources(found):
                others = values.get("alternatives_deg", ())
                values["alternatives_deg"] = " ".join(f"{one:.4f}" for one in others if np.isfinite(one))
                values |= _place_cells(values)
                rows.append([*origin, found.method, source, *map(values.get, first), *cells, *map(values.get, last)])
    header = ["file", "variable", "data", "method", "source", "theta_deg", "std_deg", "warnings"]
    header += ["power_db", "range_wavelengths", "range_std_wavelengths", "verdict_level", *scene]
    return as_csv([*header, *(f"{name}_m_s" if name in _OF_SPEEDS else name for name in last)], rows, len(added))


def _place_cells(values: Mapping[str, Any]) -> dict[str, float]:
    """A source's coordinates and their bars, each under its column's name."""
    if "position_m" not in values:
        return {}
    covariance = values["position_covariance_m2"]
    stds = np.sqrt(np.abs(np.diag(covariance)))
    cells = {f"{axis}_m": value for axis, value in zip("xyz", values["position_m"], strict=False)}
    cells |= {f"{axis}_std_m": std for axis, std in zip("xyz", stds, strict=False)}
    return cells | {"xy_correlation": covariance[0, 1] / max(stds[0] * stds[1], 1e-300)}


def _analysis_npz(analysis: Analysis, name: str) -> bytes:
    contents, choices = analysis.contents, analysis.choices
    if not fits_a_file(contents):
        # The snapshots of a window after a turn would give other bearings than the track has.
        is_turned = bool(analysis.measurement.turn_deg)
        measurement = analysis.reading.measurement if is_turned else analysis.measurement
        contents = measured_contents(contents, measurement, analysis.reading.notes)
        kept = {name: getattr(choices, name) for name in _STILL_TO_BE_SET}
        # A window's count may have come from its neighbours.
        track = analysis.main.track
        sources = _usual_count(track) if track and not is_turned else analysis.reading.n_sources
        if sources and choices.beacon and sources < len(directions_of(choices.beacon, "beacon")):
            sources = 0  # some of the beacons are absent
        size = measurement.X.shape[1]
        choices = Choices(axes="TMK", subarray_size=size, sign="plus", dc="keep", sources=sources, **kept)
    return save(contents, choices, analysis_json(analysis, name))


def _usual_count(track: Mapping[str, Array]) -> int:
    """Of the sources in a window that is not silent, or 0 if all are."""
    counts = np.isfinite(track["theta_deg"]).sum(axis=1)
    return int(np.bincount(counts[counts > 0], minlength=1).argmax())


def left_unsaved(analysis: Analysis, kind: str) -> str:
    """What to tell someone who saves this ``kind`` of export, or nothing."""
    if kind != "npz" or fits_a_file(analysis.contents):
        return ""
    kept = "the track, and the snapshots of one window" if analysis.main.track else "the snapshots that were made of it"
    return f"The recording is too long to save, so the file holds {kept}. Keep the recording to analyse it anew."


def exported(analysis: Analysis, name: str, kind: str) -> bytes:
    """The analysis of the file with this name, as one of ``EXPORTS`` or ``ON_THE_EARTH``."""
    if kind == ON_THE_EARTH:
        geometry = analysis.reading.measurement.geometry
        return json.dumps(geojson_of(analysis.main, geometry, name, is_simulated(analysis.contents))).encode()
    if kind not in EXPORTS:
        raise InputError(f"An export must be one of {', '.join(EXPORTS)}.")
    if kind == "csv":
        return _analysis_csv(analysis, name).encode("utf-8-sig", "replace")  # the mark tells a spreadsheet the encoding
    if kind == "json":
        return json.dumps(analysis_json(analysis, name), indent=1).encode()
    return _analysis_npz(analysis, name)
