"""One estimate in words: its angles, the errors that were learned, and whether to believe it."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.findings import FINDINGS, Severity
from pcdoa.estimators.result import Estimate
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, ERRORS, FADING, FREE_PHASE_DEG, WAVEFRONT

UNSEEN = (
    "No data can show an error that all the subarrays share, such as in the whole array's heading, "
    "its spacing or the frequency."
)


class Verdict(NamedTuple):
    """``level`` is "good", "fair" or "bad". ``scope`` says what the error bars allow for, where there are any."""

    level: str
    sentence: str
    scope: str = ""

    @property
    def text(self) -> str:
        return f"{self.sentence} {self.scope} {UNSEEN * bool(self.scope)}".strip()


def verdict(found: Estimate) -> Verdict:
    severities = [FINDINGS[key].severity for key in found.flags]
    # A warning without a flag comes from how the data was read.
    worst = max([*severities, Severity.CARE if len(found.warnings) > len(severities) else Severity.HARMLESS])
    if worst is Severity.GRAVE:
        return Verdict("bad", "Do not rely on these angles." if len(found.theta_deg) else "No source was found.")
    if worst is Severity.ROUGH:
        return Verdict("fair", "Take these angles as rough: the data does not fit well enough for error bars.")
    if worst is Severity.CARE:
        return Verdict("fair", "Use these angles with care, and read the warnings.", _scope(found))
    if found.std_deg is None:
        return Verdict("fair", "No check failed, but this method gives no error bars.")
    if not _told_apart(found, found.std_deg) or not np.isfinite(found.std_deg).all():
        return Verdict("fair", "The error bars are too wide to place or tell apart the sources.", _scope(found))
    if not found.errors:
        return Verdict("fair", "No check failed, but this method takes the subarrays to be perfect.", _scope(found))
    return Verdict(
        "good", "Believe these angles to within twice their ±: the model fits, and no check failed.", _scope(found)
    )


def _told_apart(found: Estimate, std: Array) -> bool:
    """Whether all neighbours differ by two error bars, in bearing or else in elevation."""
    apart = 2 * (std[1:] + std[:-1] if found.gap_std_deg is None else found.gap_std_deg) < _gaps(found)
    if found.elevation_deg is not None and (bars := found.elevation_std_deg) is not None:
        apart |= 2 * (bars[1:] + bars[:-1]) < np.abs(np.diff(found.elevation_deg))
    return bool(apart.all())


def _gaps(found: Estimate) -> Array:
    """The shorter way round."""
    return np.abs(wrapped(np.diff(found.theta_deg), 180))


def _scope(found: Estimate) -> str:
    if found.std_deg is None:
        return ""
    allowed = [
        kind.noun
        for kind in ERRORS
        if kind.name in found.errors and (kind.name in found.learned or found.errors[kind.name] > 0)
    ]
    listed = f" and for errors of {_listed(allowed)}" if allowed else " alone"
    return f"The bars allow for noise{listed}."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def learned_text(found: Estimate) -> str:
    """The errors that the data shows, or nothing."""
    free = {CLOCK: "the subarrays share no clock", WAVEFRONT: "a source's phases do not follow the positions"}
    parts = [
        free[kind] if kind in free and spread >= FREE_PHASE_DEG else kind.found.format(float(f"{spread:.2g}"))
        for kind in (*ERRORS, FADING, WAVEFRONT)
        if kind.name in found.learned and (spread := found.errors[kind.name]) > 0
        if kind is not ALONG or "positions_unused" not in found.flags
    ]
    return f"By the data, {_listed(parts)}." if parts else ""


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
    gaps = zip(_gaps(found), found.gap_std_deg, strict=True)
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
        f"{theta:.1f}° from {_listed([f'{one:.1f}°' for one in others[np.isfinite(others)]])}"
        for theta, others in each
        if np.isfinite(others).any()
    ]
    return f"The array cannot tell {'; nor '.join(parts)}.".replace("-", "−") if parts else ""


def _with_bars(angles: Array, stds: Array | None) -> str:
    each = zip(angles, np.full(len(angles), np.nan) if stds is None else stds, strict=True)
    return ", ".join("not found" if np.isnan(angle) else with_bar(angle, std, "°") for angle, std in each)


def track_lines(found: Estimate) -> list[str]:
    """A line for each window, with each source that it has under its number."""
    if found.track is None:
        return []
    lines = []
    for time, angles, stds in zip(*(found.track[name] for name in ("time_s", "theta_deg", "std_deg")), strict=True):
        heard = [f"{l + 1}: {with_bar(angles[l], stds[l], '°')}" for l in np.flatnonzero(np.isfinite(angles))]
        lines.append(f"{time:10.6g} s  {'   '.join(heard) or 'silent'}")
    return lines
