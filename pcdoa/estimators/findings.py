"""All that an estimate can warn of: each finding's key, its sentence, and what it means for belief."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.geometry import alias_u, to_deg


class Gravity(IntEnum):
    HARMLESS = 0  # the angles and their error bars stand
    CARE = 1
    ROUGH = 2  # the angles may serve, but have no error bars
    GRAVE = 3  # the angles should not be used


class Finding(NamedTuple):
    gravity: Gravity
    sentence: str


FINDINGS = {
    "no_source": Finding(Gravity.GRAVE, "No source stands out from the noise."),
    "missing": Finding(
        Gravity.GRAVE, "The method found fewer sources than were asked for. The rest are reported as not found."
    ),
    "few_snapshots": Finding(
        Gravity.GRAVE, "This method needs at least one snapshot for each source, so it is unreliable here."
    ),
    "weak": Finding(
        Gravity.GRAVE,
        "A source is under the noise as the subarrays see it, and this method needs to see it there. "
        "It may be too weak, too close to another, or absent.",
    ),
    "unsupported": Finding(
        Gravity.GRAVE,
        "One source fewer fits the data about as well, so the weakest may be noise or an error of the array.",
    ),
    "faint": Finding(
        Gravity.CARE, "One source is so faint that errors of the sensors could mimic it. It may not be there."
    ),
    "left_out": Finding(
        Gravity.CARE,
        "There is a trace of a further source. An error of the array could mimic it, so it is not counted.",
    ),
    "tapered": Finding(
        Gravity.CARE,
        "Two sources are closer than the whole array resolves, and one source that reaches the subarrays unevenly "
        "would look the same.",
    ),
    "gain_sensitive": Finding(
        Gravity.CARE,
        "Two close sources show mostly in how the level varies between the subarrays, and unequal gains look much the "
        "same. Their gap may be further off than its bar says, or one may not be there.",
    ),
    "edge": Finding(
        Gravity.CARE,
        "An angle is at the edge of the grid or the field. The source may lie past it, or at the other end.",
    ),
    "alias": Finding(
        Gravity.CARE,
        "A source is near the end of the field, where its alias at the other end gives much the same data.",
    ),
    "coherent": Finding(
        Gravity.CARE,
        "Coherence is high: two sources' phases move together from subarray to subarray, "
        "so they are hard to tell apart.",
    ),
    "poor_fit": Finding(
        Gravity.CARE,
        "The fit is poor: it leaves more than noise. There may be a missed source, a calibration error, "
        "a curved wavefront or swapped axes.",
    ),
    "widened": Finding(Gravity.HARMLESS, "The error bars are widened to allow for the poor fit."),
    "withheld": Finding(Gravity.ROUGH, "No error bars are given, because they would not hold for this data."),
    "large_errors": Finding(
        Gravity.CARE,
        "The fit needs errors far larger than a calibrated array has. There may be a missed source, echoes, "
        "a near source or swapped axes.",
    ),
    "unchecked": Finding(
        Gravity.CARE,
        "There are too few samples to tell the noise's level well, so the count and the error bars are rough.",
    ),
    "runner_up": Finding(
        Gravity.CARE,
        "A different solution fits almost as well: another lobe, or the weak source on the other side. "
        "The error bars allow for it by its odds.",
    ),
    "ambiguous": Finding(
        Gravity.CARE,
        "A spacing over half a wavelength is ambiguous: other directions give the same data. "
        "The angles are those nearest to broadside, or inside the given grid.",
    ),
    "converging": Finding(
        Gravity.CARE,
        "A wavefront curves the wrong way. The array may be bowed, or the sign convention may be the other one, "
        "which would mirror the angles.",
    ),
    "clock_contradicted": Finding(
        Gravity.CARE,
        "The data contradicts the stated positions or the shared clock, so each subarray's phase was loosened.",
    ),
    "positions_contradicted": Finding(
        Gravity.CARE,
        "The data contradicts the stated positions at their stated accuracy, so they were trusted less or not at all. "
        "A source that was not asked for can have the same effect.",
    ),
    "positions_unused": Finding(
        Gravity.HARMLESS, "The positions are too rough to help at these angles, so this is the blind fit."
    ),
    "xi_std_assumed": Finding(
        Gravity.HARMLESS, "The positions' accuracy was not given, so it was judged from the data."
    ),
    "unconverged": Finding(Gravity.CARE, "The sparse solver stopped before it closed its duality gap."),
    "varying": Finding(
        Gravity.CARE, "The snapshots disagree by more than noise explains, so the sources or the array may be moving."
    ),
}


def warnings_of(flags: Mapping[str, Array], u: Array, eta: Array) -> tuple[str, ...]:
    """The sentences for flags (B,) that were raised on directions u (B, L)."""
    sentences = {key: FINDINGS[key].sentence for key in flags}
    if len(u) > 1:
        return tuple(f"{text} ({flags[key].sum()} of {len(u)} trials)" for key, text in sentences.items())
    if "alias" in flags:
        outermost = u[0, np.nanargmax(np.abs(u[0]))]
        named = f" The one at {to_deg(outermost):.1f}° could be near {to_deg(alias_u(eta, outermost)):.0f}°."
        sentences["alias"] += named.replace("-", "−")
    return tuple(sentences.values())
