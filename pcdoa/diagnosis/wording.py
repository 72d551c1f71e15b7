"""One estimate in words: its angles, its sources, and the errors that were learned."""

from collections.abc import Mapping

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.verdict import gaps_deg, in_a_list
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, ERRORS, FADING, FREE_PHASE_DEG, WAVEFRONT, ErrorKind

NOT_FOUND = "not found"
_KILOMETRES_FROM = 10_000  # metres


def learned_text(found: Estimate, wavelength_m: float | None = None) -> str:
    """The errors that the data shows, or nothing. Given a wavelength, lengths are in metres."""
    free = {CLOCK: "the subarrays share no clock", WAVEFRONT: "a source's phases do not follow the positions"}
    parts = [
        free[kind] if kind in free and spread >= FREE_PHASE_DEG else _found_text(kind, spread, wavelength_m)
        for kind in (*ERRORS, FADING, WAVEFRONT)
        if kind.name in found.learned and (spread := found.errors[kind.name]) > 0
        if kind is not ALONG or "positions_unused" not in found.flags
    ]
    return f"By the data, {in_a_list(parts)}." if parts else ""


def _found_text(kind: ErrorKind, spread: float, wavelength_m: float | None) -> str:
    value, unit = in_the_users_unit(spread, kind.unit, wavelength_m)
    return kind.found.replace(kind.unit, unit).format(float(f"{value:.2g}"))


def in_the_users_unit(value: float, unit: str, wavelength_m: float | None) -> tuple[float, str]:
    """A value and its unit, with a length in metres if there is a wavelength."""
    return (value * wavelength_m, "m") if unit == "λ" and wavelength_m else (value, unit)


def strength_text(level_db: float) -> str:
    return f"{level_db:z.1f} dB".replace("-", "−")


def gaps_text(found: Estimate) -> str:
    if np.isfinite(found.theta_deg).sum() < 2 or found.gap_std_deg is None:
        return ""
    gaps = zip(gaps_deg(found), found.gap_std_deg, strict=True)
    return f"Gap: {', '.join(with_bar(gap, std, '°') for gap, std in gaps)}."


def ranges_text(found: Estimate) -> list[str]:
    """Each source's range, in metres where the geometry came in metres."""
    unit, ranges, stds = " λ", found.range, found.range_std
    if found.range_m is not None and found.range_std_m is not None:
        unit, ranges, stds = " m", found.range_m, found.range_std_m
        if np.nanmin(ranges) >= _KILOMETRES_FROM:
            unit, ranges, stds = " km", ranges / 1000, stds / 1000
    assert ranges is not None and stds is not None
    each = zip(found.theta_deg, ranges, stds, strict=True)
    return [
        "" if np.isnan(theta) else with_bar(distance, std, unit) if np.isfinite(distance) else "far"
        for theta, distance, std in each
    ]


def with_bar(value: float, std: float, unit: str) -> str:
    """A value with its error bar, to the digits that the bar supports."""
    digits = int(np.clip(1 - np.floor(np.log10(std)), unit == "°", 6)) if 0 < std < np.inf else 3
    bar = "" if np.isnan(std) else f" ± {std:.{digits}f}{unit}" if std < 180 or unit != "°" else " ± ∞"
    return f"{value:.{digits}f}{unit}{bar}".replace("-", "−")


def angles_text(found: Estimate) -> str:
    return ", ".join(each_with_its_bar(found.theta_deg, found.std_deg)) or "no source"


def alternatives_text(found: Estimate) -> str:
    """What each source cannot be told from, if anything."""
    each = zip(found.theta_deg, () if found.alternatives_deg is None else found.alternatives_deg, strict=False)
    parts = [
        f"{theta:.1f}° from {in_a_list([f'{one:.1f}°' for one in others[np.isfinite(others)]])}"
        for theta, others in each
        if np.isfinite(others).any()
    ]
    return f"The array cannot tell {'; nor '.join(parts)}.".replace("-", "−") if parts else ""


def each_with_its_bar(angles: Array, stds: Array | None) -> list[str]:
    each = zip(angles, np.full(len(angles), np.nan) if stds is None else stds, strict=True)
    return [NOT_FOUND if np.isnan(angle) else with_bar(angle, std, "°") for angle, std in each]


def track_lines(found: Estimate) -> list[str]:
    """A line for each window."""
    if found.track is None:
        return []
    windows = zip(*(found.track[name] for name in ("time_s", "theta_deg", "std_deg", "grade")), strict=True)
    return [
        window_line(time_s, {l: (theta[l], std[l], grades[l]) for l in np.flatnonzero(np.isfinite(theta)).tolist()})
        for time_s, theta, std, grades in windows
    ]


def window_line(time_s: float, sources: Mapping[int, tuple[float, float, str]]) -> str:
    """For each source's bearing, error bar and grade, under its number from 0."""
    heard = [f"{number + 1}: {with_bar(theta, std, '°')} {grade}" for number, (theta, std, grade) in sources.items()]
    return f"{time_s:10.6g} s  {'   '.join(heard) or 'silent'}"
