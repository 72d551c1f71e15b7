"""The sentence for each flag that an estimate can raise, and what the flags mean for belief."""

import numpy as np

from pcdoa.estimators.aided import DEFAULT_XI_STD
from pcdoa.estimators.result import Estimate

WARNINGS = {
    "no_source": "No source stands out from the noise.",
    "missing": "The method found fewer sources than were asked for. The rest are reported as not found.",
    "few_snapshots": "This method needs at least one snapshot for each source, so it is unreliable here.",
    "weak": (
        "A source is under the noise as the subarrays see it, and this method needs to see it there. "
        "It may be too weak, too close to another, or absent."
    ),
    "unsupported": "One source fewer fits the data about as well, so the weakest may be noise.",
    "gain_sensitive": (
        "A source is under the noise as the subarrays see it, and shows only in how the level varies between them. "
        "Unequal subarray gains would look the same, so check that they are equal."
    ),
    "edge": "An angle is at the edge of the grid or the field. The source may lie past it, or at the other end.",
    "coherent": (
        "Coherence is high: two sources' phases move together from subarray to subarray, "
        "so they are hard to tell apart."
    ),
    "poor_fit": (
        "The fit is poor: it leaves more than noise. There may be a missed source, a calibration error, "
        "a curved wavefront or swapped axes."
    ),
    "widened": "The error bars are widened to allow for the poor fit.",
    "withheld": "No error bars are given, because they would not hold for this data.",
    "runner_up": "A different solution fits almost as well, so the angles could be off by a lobe.",
    "ambiguous": (
        "A spacing over half a wavelength is ambiguous: other directions give the same data. "
        "The angles are those nearest to broadside, or inside the given grid."
    ),
    "clock_contradicted": (
        "The data contradicts the stated positions or the shared clock, so each subarray's phase was freed."
    ),
    "positions_contradicted": (
        "The data contradicts the stated positions at their stated accuracy, so they were not used. "
        "A source that was not asked for can have the same effect."
    ),
    "positions_unused": "The positions are too rough to help at these angles, so this is the blind fit.",
    "xi_std_assumed": f"The positions' accuracy was not given, so {DEFAULT_XI_STD:g} wavelengths was assumed.",
    "unconverged": "The sparse solver stopped before it closed its duality gap.",
    "varying": "The snapshots disagree by more than noise explains, so the sources or the array may be moving.",
}

# Flags that leave the angles and their error bars sound, and flags after which they should not be used.
_HARMLESS = frozenset({"widened", "positions_unused", "xi_std_assumed"})
_GRAVE = frozenset({"no_source", "missing", "few_snapshots", "weak", "unsupported"})


def verdict(found: Estimate) -> tuple[str, str]:
    """Whether to believe one estimate: "good", "fair" or "bad", and a sentence."""
    if _GRAVE & set(found.flags):
        return "bad", "Do not rely on these angles." if len(found.theta_deg) else "No source was found."
    if "withheld" in found.flags:
        return "fair", "Take these angles as rough: the data does not fit well enough for error bars."
    if len(found.warnings) > len(_HARMLESS & set(found.flags)):
        return "fair", "Use these angles with care, and read the warnings."
    if found.std_deg is None:
        return "fair", "No check failed, but this method gives no error bars."
    if not (2 * found.std_deg < np.diff(found.theta_deg).min(initial=90)).all():
        return "fair", "The error bars overlap, so the sources are not told apart with confidence."
    return "good", "Believe these angles to within twice their ±: the model fits, and no check failed."


def angles_text(found: Estimate) -> str:
    """The angles with their error bars, to the digits that those support."""
    parts = []
    for l, theta in enumerate(found.theta_deg):
        std = np.nan if found.std_deg is None else found.std_deg[l]
        digits = int(np.clip(1 - np.floor(np.log10(std)), 1, 6)) if 0 < std < np.inf else 3
        bar = "" if np.isnan(std) else f" ± {std:.{digits}f}°" if std < 180 else " ± ∞"
        parts.append("not found" if np.isnan(theta) else f"{theta:.{digits}f}°{bar}".replace("-", "−"))
    return ", ".join(parts) or "no source"
