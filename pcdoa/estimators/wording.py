"""The sentence for each flag that an estimate can raise, and what the flags mean for belief."""

from pcdoa.estimators.aided import DEFAULT_XI_STD

WARNINGS = {
    "no_source": "No source stands out from the noise.",
    "missing": "The method found fewer sources than were asked for. The rest are reported as not found.",
    "few_snapshots": "This method needs at least one snapshot for each source, so it is unreliable here.",
    "weak": (
        "A source is under the noise as the subarrays see it, and this method needs to see it there. "
        "It may be too weak, too close to another, or absent."
    ),
    "unsupported": "One source fewer fits the data about as well, so the weakest may be noise.",
    "coherent": (
        "Coherence is high: two sources' phases move together from subarray to subarray, "
        "so they are hard to tell apart."
    ),
    "poor_fit": (
        "The fit is poor: it leaves more than noise. There may be another source, a calibration error, "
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
        "The data contradicts the stated positions at their stated accuracy, so they were not used."
    ),
    "positions_unused": "The positions are too rough to help at these angles, so this is the blind fit.",
    "xi_std_assumed": f"The positions' accuracy was not given, so {DEFAULT_XI_STD:g} wavelengths was assumed.",
    "unconverged": "The sparse solver stopped before it closed its duality gap.",
    "varying": "The snapshots disagree by more than noise explains, so the sources or the array may be moving.",
}

# Flags that leave the angles and their error bars sound, and flags after which they should not be used.
HARMLESS = frozenset({"widened", "positions_unused", "xi_std_assumed"})
GRAVE = frozenset({"no_source", "missing", "few_snapshots", "weak", "unsupported", "withheld"})
