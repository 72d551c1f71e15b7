"""All that an estimate can warn of: each finding's key, its sentence, and what it means for belief."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import to_deg
from pcdoa.model.geometry import Geometry
from pcdoa.model.messages import Message, Remedy


class Severity(IntEnum):
    HARMLESS = 0  # the angles and their error bars stand
    CARE = 1
    ROUGH = 2  # the angles may serve, but have no error bars
    GRAVE = 3  # the angles should not be used


class Finding(NamedTuple):
    severity: Severity
    sentence: str
    remedy: Remedy | None = None


# What conditioning finds. It adds a sentence that names the parts.
RECEIVERS = {
    "aligned": Finding(
        Severity.HARMLESS,
        "The subarrays were out of step, so each one's delay, frequency offset and wandering phase were taken out, and "
        "their clocks count as free.",
        Remedy("align", "no"),
    ),
    "separate": Finding(
        Severity.HARMLESS, "The subarrays share no signal, as in separate takes, so the whole aperture was not used."
    ),
    "stranger": Finding(Severity.CARE, "A subarray shares no signal with the others, and is left out."),
    "lagged": Finding(
        Severity.CARE,
        "A channel is out of step with its own subarray. The delay was taken out, but its phase may be off too.",
    ),
    "spikes": Finding(Severity.HARMLESS, "Instants with a spike were left out."),
    "clipped": Finding(Severity.HARMLESS, "A channel is clipped, and is left out."),
    "overloaded": Finding(Severity.CARE, "Many channels are clipped, which can make false sources."),
    "deaf_channel": Finding(Severity.HARMLESS, "A channel gives only noise, and is left out."),
    "noisy_channel": Finding(Severity.HARMLESS, "A channel has far more noise than its neighbours, and is left out."),
    "inverted": Finding(Severity.CARE, "A channel is inverted, and was turned back. Check its wiring."),
    "reversed": Finding(
        Severity.CARE, "A subarray's sensors are in reversed order, and were put right. Check its wiring."
    ),
    "silent_subarray": Finding(Severity.HARMLESS, "A subarray has noise and no signal, and is left out."),
    "noisy_subarray": Finding(Severity.HARMLESS, "A subarray has far more noise than the others, and is left out."),
    "jammed": Finding(Severity.HARMLESS, "A subarray is jammed by an interferer that it alone hears, and is left out."),
    "odd_subarray": Finding(Severity.CARE, "A subarray is noisy, jammed or miswired, and is left out."),
    "weighed": Finding(Severity.HARMLESS, "The subarrays' noise levels differ, so each is weighed by its own."),
    "levelled": Finding(Severity.HARMLESS, "The channels' noise levels differ, and were made alike."),
    "diffuse": Finding(
        Severity.CARE,
        "Faint sources stand on a background that is uneven over direction, so their count means little.",
        Remedy("sources"),
    ),
    "shared_noise": Finding(Severity.HARMLESS, "Neighbouring sensors share their noise, which was allowed for."),
}
FINDINGS = RECEIVERS | {
    "no_source": Finding(Severity.GRAVE, "No source stands out from the noise.", Remedy("band")),
    "missing": Finding(
        Severity.GRAVE,
        "The method found fewer sources than were asked for. The rest are reported as not found.",
        Remedy("sources", "0"),
    ),
    "few_snapshots": Finding(
        Severity.GRAVE,
        "This method needs at least one snapshot for each source, so it is unreliable here.",
        Remedy("method", "ml"),
    ),
    "weak": Finding(
        Severity.GRAVE,
        "A source is under the noise as the subarrays see it, and this method needs to see it there. "
        "It may be too weak, too close to another, or absent.",
        Remedy("method", "ml"),
    ),
    "unsupported": Finding(
        Severity.GRAVE,
        "One source fewer fits the data about as well, so the weakest may be noise or an error of the array.",
        Remedy("sources"),
    ),
    "faint": Finding(
        Severity.CARE,
        "One source is so faint that errors of the sensors could mimic it. It may not be there.",
        Remedy("sources"),
    ),
    "left_out": Finding(
        Severity.CARE,
        "There is a trace of a further source. An error of the array could mimic it, so it is not counted.",
        Remedy("sources"),
    ),
    "tapered": Finding(
        Severity.CARE,
        "Two sources are closer than the whole array resolves, and one source that reaches the subarrays unevenly "
        "would look the same.",
    ),
    "gain_sensitive": Finding(
        Severity.CARE,
        "Two close sources show mostly in how the level varies between the subarrays, and unequal gains look much the "
        "same. Their gap may be further off than its bar says, or one may not be there.",
        Remedy("gain_std_db"),
    ),
    "edge": Finding(
        Severity.CARE,
        "An angle is at the edge of the grid or the field. The source may lie past it, or at the other end.",
    ),
    "alias": Finding(
        Severity.CARE,
        "A source is near the end of the field, where its alias at the other end gives much the same data.",
    ),
    "coherent": Finding(
        Severity.CARE,
        "Coherence is high: two sources' phases move together from subarray to subarray, "
        "so they are hard to tell apart.",
    ),
    "poor_fit": Finding(
        Severity.CARE,
        "The fit is poor: it leaves more than noise. There may be a missed source, a calibration error, "
        "a curved wavefront or swapped axes.",
        Remedy("sources"),
    ),
    "widened": Finding(Severity.HARMLESS, "The error bars are widened to allow for the poor fit."),
    "withheld": Finding(
        Severity.ROUGH, "No error bars are given, because they would not hold for this data.", Remedy("method", "ml")
    ),
    "large_errors": Finding(
        Severity.CARE,
        "The fit needs errors far larger than a calibrated array has. There may be a missed source, echoes, "
        "a near source or swapped axes.",
        Remedy("axes"),
    ),
    "saturated": Finding(
        Severity.CARE,
        "These sources carry one signal, and use up nearly all that so few sensors can tell. One source and an error "
        "of calibration would look the same.",
        Remedy("sources", "1"),
    ),
    "one_emitter": Finding(
        Severity.HARMLESS, "Several arrivals carry the same signal, so they are likely one emitter and its echoes."
    ),
    "unchecked": Finding(
        Severity.CARE,
        "There are too few samples to tell the noise's level well, so the count and the error bars are rough.",
    ),
    "runner_up": Finding(
        Severity.CARE,
        "A different solution fits almost as well: another lobe, or the weak source on the other side. "
        "The error bars allow for it by its odds.",
    ),
    "ambiguous": Finding(
        Severity.CARE,
        "A spacing over half a wavelength is ambiguous: other directions give the same data. "
        "The angles are those nearest to broadside, or inside the given grid.",
    ),
    "aliased": Finding(
        Severity.CARE,
        "The sensors stand so far apart that other directions give the same data. They are listed as alternatives.",
    ),
    "too_slow": Finding(
        Severity.CARE,
        "A wave crosses the array more slowly than any direction allows. Check the size, the frequency and the speed.",
        Remedy("speed"),
    ),
    "converging": Finding(
        Severity.CARE,
        "A wavefront curves the wrong way. The array may be bowed, or the sign convention may be the other one, "
        "which would mirror the angles.",
        Remedy("sign", "minus"),
    ),
    "clock_contradicted": Finding(
        Severity.CARE,
        "The data contradicts the stated positions or the shared clock, so each subarray's phase was loosened.",
        Remedy("phase_std", "180"),
    ),
    "phase_step": Finding(
        Severity.CARE,
        "The subarrays' phases point elsewhere than their sensors do, as with a moving target or separate clocks. "
        "So each phase was left free.",
        Remedy("phase_std", "180"),
    ),
    "positions_contradicted": Finding(
        Severity.CARE,
        "The data contradicts the stated positions at their stated accuracy, so they were trusted less or not at all. "
        "A source that was not asked for can have the same effect.",
        Remedy("positions", "withhold"),
    ),
    "positions_unused": Finding(
        Severity.HARMLESS, "The positions are too rough to help at these angles, so this is the blind fit."
    ),
    "xi_std_assumed": Finding(
        Severity.HARMLESS, "The positions' accuracy was not given, so it was judged from the data.", Remedy("xi_std")
    ),
    "too_wide": Finding(
        Severity.CARE,
        "The band is too wide for this method, so a source may smear or split. Use ml, aided, music or beamforming, "
        "or narrow the band.",
        Remedy("band"),
    ),
    "echoes": Finding(
        Severity.HARMLESS,
        "Much arrives from all round, as in a room, so the error bars are widened to allow for echoes.",
    ),
    "aperture_unused": Finding(
        Severity.HARMLESS,
        "The subarrays share too little of their signals to be joined, so the whole aperture was not used. "
        "Sources within one subarray's beam may show as one.",
    ),
    "unconverged": Finding(
        Severity.CARE, "The sparse solver stopped before it closed its duality gap.", Remedy("method", "ml")
    ),
    "varying": Finding(
        Severity.CARE,
        "The snapshots disagree by more than noise explains, so the sources or the array may be moving. "
        "A window would give bearings against time.",
        Remedy("window"),
    ),
}


def warnings_of(
    flags: Mapping[str, Array], u: Array, geometry: Geometry, details: Mapping[str, str]
) -> tuple[str, ...]:
    """The sentences for flags (B,) that were raised on directions u (B, L). One trial's have their ``details``."""
    sentences = {key: FINDINGS[key].sentence for key in flags}
    if len(u) > 1:
        return tuple(f"{text} ({flags[key].sum()} of {len(u)} trials)" for key, text in sentences.items())
    sentences = {key: f"{text} {details.get(key, '')}".strip() for key, text in sentences.items()}
    if "alias" in flags:
        outermost = u[0, np.nanargmax(np.abs(u[0]))]
        named = f" The one at {to_deg(outermost):.1f}° could be near {to_deg(geometry.alias(outermost)):.0f}°."
        sentences["alias"] += named.replace("-", "−")
    return tuple(Message(text, offers=filter(None, [FINDINGS[key].remedy])) for key, text in sentences.items())
