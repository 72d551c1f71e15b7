"""One estimate in words: its angles, its sources, and the errors that were learned."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.verdict import gaps_deg, in_a_list
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, ERRORS, FADING, FREE_PHASE_DEG, WAVEFRONT


def learned_text(found: Estimate) -> str:
    """The errors that the data shows, or nothing."""
    free = {CLOCK: "the subarrays share no clock", WAVEFRONT: "a source's phases do not follow the positions"}
    parts = [
        free[kind] if kind in free and spread >= FREE_PHASE_DEG else kind.found.format(float(f"{spread:.2g}"))
        for kind in (*ERRORS, FADING, WAVEFRONT)
        if kind.name in found.learned and (spread := found.errors[kind.name]) > 0
        if kind is not ALONG or "positions_unused" not in found.flags
    ]
    return f"By the data, {in_a_list(parts)}." if parts else ""


def sources_text(found: Estimate) -> str:
    """The elevations, strengths, gaps and ranges, where there is something to say of them."""
    parts, several = [], np.isfinite(found.theta_deg).sum() > 1
    if found.elevation_deg is not None:
        parts.append(f"Elevation: {_with_bars(found.elevation_deg, found.elevation_std_deg)}.")
    if several and found.power_db is not None:
        parts.append(f"Strength: {', '.join(map(strength_text, found.power_db))}.")
    parts.append(gaps_text(found))
    if found.range is not None and found.range_std is not None and np.isfinite(found.range).any():
        parts.append(f"Range: {', '.join(map(range_text, found.range, found.range_std))}.")
    return " ".join(filter(None, parts))


def strength_text(level_db: float) -> str:
    return f"{level_db:z.1f} dB".replace("-", "−")


def gaps_text(found: Estimate) -> str:
    if np.isfinite(found.theta_deg).sum() < 2 or found.gap_std_deg is None:
        return ""
    gaps = zip(gaps_deg(found), found.gap_std_deg, strict=True)
    return f"Gap: {', '.join(with_bar(gap, std, '°') for gap, std in gaps)}."


def range_text(wavelengths: float, std: float) -> str:
    return with_bar(wavelengths, std, " λ") if np.isfinite(wavelengths) else "far"


def with_bar(value: float, std: float, unit: str) -> str:
    """A value with its error bar, to the digits that the bar supports."""
    digits = int(np.clip(1 - np.floor(np.log10(std)), unit == "°", 6)) if 0 < std < np.inf else 3
    bar = "" if np.isnan(std) else f" ± {std:.{digits}f}{unit}" if std < 180 or unit != "°" else " ± ∞"
    return f"{value:.{digits}f}{unit}{bar}".replace("-", "−")


def angles_text(found: Estimate) -> str:
    return _with_bars(found.theta_deg, found.std_deg) or "no source"


def elevations_text(found: Estimate) -> str:
    """To follow the bearings, where elevations were fitted."""
    if found.elevation_deg is None or not (angles := _with_bars(found.elevation_deg, found.elevation_std_deg)):
        return ""
    return f", at elevation{'s' * (len(found.elevation_deg) > 1)} {angles}"


def alternatives_text(found: Estimate) -> str:
    """What each source cannot be told from, if anything."""
    each = zip(found.theta_deg, () if found.alternatives_deg is None else found.alternatives_deg, strict=False)
    parts = [
        f"{theta:.1f}° from {in_a_list([f'{one:.1f}°' for one in others[np.isfinite(others)]])}"
        for theta, others in each
        if np.isfinite(others).any()
    ]
    return f"The array cannot tell {'; nor '.join(parts)}.".replace("-", "−") if parts else ""


def _with_bars(angles: Array, stds: Array | None) -> str:
    each = zip(angles, np.full(len(angles), np.nan) if stds is None else stds, strict=True)
    return ", ".join("not found" if np.isnan(angle) else with_bar(angle, std, "°") for angle, std in each)


def track_lines(found: Estimate) -> list[str]:
    """A line for each window."""
    if found.track is None:
        return []
    windows = zip(*(found.track[name] for name in ("time_s", "theta_deg", "std_deg")), strict=True)
    return [
        window_line(time_s, {source: (theta[source], std[source]) for source in np.flatnonzero(np.isfinite(theta))})
        for time_s, theta, std in windows
    ]


def window_line(time_s: float, sources: Mapping[Any, Sequence[float]]) -> str:
    """For each source's bearing and error bar, under its number from 0."""
    heard = [f"{number + 1}: {with_bar(theta, std, '°')}" for number, (theta, std, *_) in sources.items()]
    return f"{time_s:10.6g} s  {'   '.join(heard) or 'silent'}"
