"""Results as JSON and CSV, with units in the names."""

import json
from typing import Any

import numpy as np

from pcdoa.estimators.result import Estimate
from pcdoa.estimators.verdict import verdict
from pcdoa.io.analysis import Analysis
from pcdoa.io.saving import FORMAT_VERSION, is_simulated, save
from pcdoa.io.spreadsheet import as_csv
from pcdoa.model.checks import Array

EXPORTS = ("csv", "json", "npz")


def _listed(values: Array | None) -> Any:
    return None if values is None else np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _estimate_json(found: Estimate) -> dict[str, Any]:
    return {
        "method": found.method,
        "theta_deg": _listed(found.theta_deg),
        "std_deg": _listed(found.std_deg),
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
    snapshots, sensors, subarrays = analysis.reading.measurement.X.shape
    return _estimate_json(analysis.main) | {
        "format_version": FORMAT_VERSION,
        "file": name,
        "variable": analysis.reading.key,
        "simulated": is_simulated(analysis.contents),
        "snapshots": snapshots,
        "sensors": sensors,
        "subarrays": subarrays,
        "notes": list(analysis.reading.notes),
        "settings": analysis.choices.given(),
        "others": {
            method: {"refused": found} if isinstance(found, str) else _estimate_json(found)
            for method, found in analysis.others.items()
        },
    }


def _analysis_csv(analysis: Analysis, name: str) -> str:
    rows = []
    for found in (analysis.main, *analysis.others.values()):
        if isinstance(found, Estimate):
            for l, theta in enumerate(found.theta_deg if len(found.theta_deg) else [np.nan]):
                std = None if found.std_deg is None else found.std_deg[l]
                origin = name, analysis.reading.key, "simulated" if is_simulated(analysis.contents) else "from file"
                rows.append([*origin, found.method, l + 1, theta, std, " ".join(found.warnings)])
    return as_csv(["file", "variable", "data", "method", "source", "theta_deg", "std_deg", "warnings"], rows)


def exported(analysis: Analysis, name: str, kind: str) -> bytes:
    """The analysis of the file with this name, as one of ``EXPORTS``."""
    if kind == "csv":
        return _analysis_csv(analysis, name).encode("utf-8-sig", "replace")  # the mark tells a spreadsheet the encoding
    results = analysis_json(analysis, name)
    return (
        json.dumps(results, indent=1).encode() if kind == "json" else save(analysis.contents, analysis.choices, results)
    )
