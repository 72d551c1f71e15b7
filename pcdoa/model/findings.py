"""All that an estimate can warn of: each finding's key, its sentence, and what it means for belief."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.messages import Message, Remedy
from pcdoa.model.numbering import Numbering


class Severity(IntEnum):
    HARMLESS = 0  # the angles and their error bars stand
    CARE = 1
    ROUGH = 2  # the angles may serve, but have no error bars
    GRAVE = 3  # the angles should not be used


GRADES = ("good", "fair", "bad")
UNKNOWN_SPEED = "unknown"  # the value of the setting that leaves it to the data


class Whom(Enum):
    """The sources that a kind of finding concerns."""

    ALL = auto()
    NOT_FOUND = auto()
    LEAST_SURE = auto()
    CLOSEST = auto()  # a pair
    OUTERMOST = auto()
    ECHOES = auto()


class Kind(NamedTuple):
    """A kind of finding, with the setting that may answer it.

    It lowers the grades of the sources ``whom`` it concerns. They are then bad if it ``may_be_false`` that they are
    there at all, and otherwise as its severity says.
    """

    severity: Severity
    sentence: str
    remedy: Remedy | None = None
    whom: Whom = Whom.ALL
    may_be_false: bool = False

    @property
    def grade(self) -> str:
        """The best that a source can have if this concerns it."""
        if self.may_be_false or self.severity is Severity.GRAVE:
            return "bad"
        return "good" if self.severity is Severity.HARMLESS else "fair"

    @property
    def grade_of_the_rest(self) -> str:
        return "fair" if self.severity is Severity.GRAVE else "good"


# What conditioning finds. It adds a sentence that names the parts.
RECEIVERS = {
    "dead": Kind(Severity.HARMLESS, "A channel is silent, and is left out."),
    "aligned": Kind(
        Severity.HARMLESS,
        "The subarrays were out of step, so each one's delay, frequency offset and wandering phase were taken out, and "
        "their clocks count as free.",
        Remedy("align", "no"),
    ),
    "separate": Kind(
        Severity.HARMLESS, "The subarrays share no signal, as in separate takes, so the whole aperture was not used."
    ),
    "stranger": Kind(Severity.HARMLESS, "A subarray shares no signal with the others, and is left out."),
    "lagged": Kind(
        Severity.CARE,
        "A channel is out of step with its own subarray. The delay was taken out, but its phase may be off too.",
        Remedy("align", "no"),
    ),
    "skewed": Kind(
        Severity.HARMLESS,
        "The channels sample a little early or late, which would double each source. Those delays were taken out.",
        Remedy("align", "no"),
    ),
    "spikes": Kind(Severity.HARMLESS, "Samples with a spike were left out."),
    "clipped": Kind(Severity.HARMLESS, "A channel is clipped, and is left out."),
    "overloaded": Kind(Severity.CARE, "Many channels are clipped, which can make false sources."),
    "deaf_channel": Kind(Severity.HARMLESS, "A channel gives only noise, and is left out."),
    "noisy_channel": Kind(Severity.HARMLESS, "A channel has far more noise than its neighbours, and is left out."),
    "flipping_channel": Kind(Severity.HARMLESS, "A channel's sign flips in some of the snapshots, and it is left out."),
    "odd_channel": Kind(Severity.HARMLESS, "A channel does not fit the waves that the others hear, and is left out."),
    "inverted": Kind(Severity.HARMLESS, "A channel is inverted, and was turned back. Check its wiring."),
    "reversed": Kind(
        Severity.HARMLESS, "A subarray's sensors are in reversed order, and were put right. Check its wiring."
    ),
    "silent_subarray": Kind(Severity.HARMLESS, "A subarray has noise and no signal, and is left out."),
    "noisy_subarray": Kind(Severity.HARMLESS, "A subarray has far more noise than the others, and is left out."),
    "jammed": Kind(Severity.HARMLESS, "A subarray is jammed by an interferer that it alone hears, and is left out."),
    "odd_subarray": Kind(Severity.HARMLESS, "A subarray is noisy, jammed or miswired, and is left out."),
    "dropout": Kind(
        Severity.CARE,
        "A channel is silent for part of the recording, as when the channels slip out of their order. "
        "Use a part without that.",
        Remedy("time"),
        may_be_false=True,
    ),
    "weighed": Kind(Severity.HARMLESS, "The subarrays' noise levels differ, so each is weighed by its own."),
    "levelled": Kind(Severity.HARMLESS, "The channels' noise levels differ, and were made alike."),
    "diffuse": Kind(
        Severity.CARE,
        "Faint sources stand on a background that is uneven over direction, so their count means little.",
        Remedy("sources"),
    ),
    "shared_noise": Kind(Severity.HARMLESS, "Neighbouring sensors share their noise, which was allowed for."),
}
OF_THE_LOCAL_FIT = ("separate", "diffuse")  # with these, only the subarrays' own beams can answer
# The faults that can win against plain waves and are not mended: see diagnosis/rivals.py.
FAULTS = {
    "misordered": Kind(
        Severity.CARE,
        "The channels fit far better in another order than in that of the sensors. Check the order.",
        Remedy("pick"),
        may_be_false=True,
    ),
    "misread": Kind(
        Severity.CARE,
        "The samples fit far better in another layout: in a block for each channel, or with I and Q in pairs. "
        "They were read as interleaved, so rearrange them.",
        Remedy("raw"),
        may_be_false=True,
    ),
    "flipping": Kind(
        Severity.CARE,
        "Some channels flip their sign from time to time, which makes false sources. Mend the signs in the receiver.",
        may_be_false=True,
    ),
    "coincident": Kind(
        Severity.CARE,
        "The channels have no delays between them, as if all were recorded in one place, like ambisonic B-format. "
        "Give the sensors' own signals.",
        may_be_false=True,
    ),
    "common": Kind(
        Severity.CARE,
        "A signal is the same in every channel, as no wave can be on this array. It may be electrical pick-up, such as "
        "hum, and it makes false sources.",
        Remedy("band"),
        may_be_false=True,
    ),
    "too_slow": Kind(
        Severity.CARE,
        "A wave crosses the array more slowly than any direction allows. Check the size, the frequency and the speed. "
        "A rigid body among the sensors does this too.",
        Remedy("speed", UNKNOWN_SPEED),
    ),
    "too_fast": Kind(
        Severity.CARE,
        "A wave crosses the array faster than any direction allows. Check the size, the frequency and the speed. "
        "Sensors that are coupled do this too.",
        Remedy("speed"),
    ),
    "fault_unclear": Kind(
        Severity.CARE,
        "A fault of the array explains the data far better than sources do, but the data does not tell which it is.",
        may_be_false=True,
    ),
}
# What a fit finds, and what the examination of its sources does.
FITS = {
    "no_source": Kind(Severity.GRAVE, "No source stands out from the noise.", Remedy("band")),
    "missing": Kind(
        Severity.GRAVE,
        "The method found fewer sources than were asked for. The rest are reported as not found.",
        Remedy("sources", "0"),
        Whom.NOT_FOUND,
    ),
    "few_snapshots": Kind(
        Severity.GRAVE,
        "This method needs at least one snapshot for each source, so it is unreliable here.",
        Remedy("method", "ml"),
    ),
    "weak": Kind(
        Severity.GRAVE,
        "A source is under the noise as the subarrays see it, and this method needs to see it there. "
        "It may be too weak, too close to another, or absent.",
        Remedy("method", "ml"),
    ),
    "unsupported": Kind(
        Severity.GRAVE,
        "One source fewer fits the data about as well, so the weakest may be noise or an error of the array.",
        Remedy("sources"),
        Whom.LEAST_SURE,
    ),
    "faint": Kind(
        Severity.CARE,
        "One source may not be there: echoes or sensor errors could make it.",
        Remedy("sources"),
        Whom.LEAST_SURE,
        may_be_false=True,
    ),
    "left_out": Kind(
        Severity.CARE,
        "There is a trace of a further source. An error of the array could mimic it, so it is not counted.",
        Remedy("sources"),
    ),
    "tapered": Kind(
        Severity.CARE,
        "Two sources are closer than the whole array resolves, and one source that reaches the subarrays unevenly "
        "would look the same.",
        whom=Whom.CLOSEST,
    ),
    "gain_sensitive": Kind(
        Severity.CARE,
        "Two close sources show mostly in how the level varies between the subarrays, and unequal gains look much the "
        "same. Their gap may be further off than its bar says, or one may not be there.",
        Remedy("gain_std_db"),
        Whom.CLOSEST,
    ),
    "edge": Kind(
        Severity.CARE,
        "An angle is at the edge of the grid or the field. The source may lie past it, or at the other end.",
    ),
    "alias": Kind(
        Severity.CARE,
        "A source is near the end of the field, where its alias at the other end gives much the same data.",
        whom=Whom.OUTERMOST,
    ),
    "coherent": Kind(
        Severity.CARE,
        "Coherence is high: two sources' phases move together from subarray to subarray, "
        "so they are hard to tell apart.",
        whom=Whom.CLOSEST,
    ),
    "poor_fit": Kind(
        Severity.CARE,
        "The fit is poor: it leaves more than noise.",
        Remedy("sources"),
    ),
    "widened": Kind(Severity.HARMLESS, "The error bars are widened to allow for the poor fit."),
    "withheld": Kind(
        Severity.ROUGH,
        "No error bars are given, because they would not hold for this data.",
        Remedy("method", "ml"),
    ),
    "large_errors": Kind(
        Severity.CARE,
        "The fit needs errors far larger than a calibrated array has.",
        Remedy("axes"),
    ),
    "saturated": Kind(
        Severity.CARE,
        "These sources carry one signal, and use up nearly all that so few sensors can tell. One source and an error "
        "of calibration would look the same.",
        Remedy("sources", "1"),
        may_be_false=True,
    ),
    "one_emitter": Kind(
        Severity.CARE,
        "Several arrivals carry the same signal, so they are likely one emitter and its echoes.",
        whom=Whom.ECHOES,
        may_be_false=True,
    ),
    "pickup": Kind(
        Severity.CARE,
        "A signal is the same in every channel. It may be electrical pick-up, such as hum, or a source that stands "
        "exactly ahead or overhead.",
        Remedy("band"),
        may_be_false=True,
    ),
    "unstable": Kind(
        Severity.CARE,
        "A source lies elsewhere in one part of its time, or of its band, than in another. It may move, or be two.",
        Remedy("window"),
    ),
    "distorted": Kind(
        Severity.CARE,
        "The wavefronts are not quite plane, as with coupled sensors or an early echo. A bearing may then be further "
        "off than its bar says.",
    ),
    "unchecked": Kind(
        Severity.CARE,
        "The noise's level cannot be told well from these samples, so the count and the error bars are rough.",
    ),
    "runner_up": Kind(
        Severity.CARE,
        "A different solution fits almost as well: another lobe, or the weak source on the other side. "
        "The error bars allow for it by its odds.",
    ),
    "ambiguous": Kind(
        Severity.CARE,
        "A spacing over half a wavelength is ambiguous: other directions give the same data. "
        "The angles are those nearest to broadside, or inside the given grid.",
    ),
    "aliased": Kind(
        Severity.CARE,
        "The sensors stand so far apart that other directions give the same data. They are listed as alternatives.",
    ),
    "converging": Kind(
        Severity.CARE,
        "A wavefront curves the wrong way. The array may be bowed, or the sign convention may be the other one, "
        "which would mirror the angles.",
        Remedy("sign", "minus"),
    ),
    "clock_contradicted": Kind(
        Severity.CARE,
        "The data contradicts the stated positions or the shared clock, so each subarray's phase was loosened.",
        Remedy("phase_std", "180"),
    ),
    "phase_step": Kind(
        Severity.CARE,
        "The subarrays' phases point elsewhere than their sensors do, as with a moving target or separate clocks. "
        "So each phase was left free.",
        Remedy("phase_std", "180"),
    ),
    "positions_contradicted": Kind(
        Severity.CARE,
        "The data contradicts the stated positions at their stated accuracy, so they were trusted less or not at all. "
        "A source that was not asked for can have the same effect.",
        Remedy("positions", "withhold"),
    ),
    "positions_unused": Kind(
        Severity.HARMLESS, "The positions are too rough to help at these angles, so this is the blind fit."
    ),
    "xi_std_assumed": Kind(
        Severity.HARMLESS,
        "The positions' accuracy was not given, so it was judged from the data.",
        Remedy("xi_std"),
    ),
    "too_wide": Kind(
        Severity.CARE,
        "The band is too wide for this method, so a source may smear or split. Use ml, aided, music or beamforming, "
        "or narrow the band.",
        Remedy("band"),
    ),
    "too_near": Kind(
        Severity.CARE,
        "The sources stand among the subarrays, and this method takes all of those to see them in one direction.",
        Remedy("method", "aided"),
    ),
    "echoes": Kind(
        Severity.HARMLESS,
        "Much arrives from all round, so the error bars are widened to allow for it.",
    ),
    "talkers": Kind(
        Severity.HARMLESS,
        "The sources take turns in time and frequency, as talkers do, so each was fitted where it sounds alone.",
    ),
    "out_of_step": Kind(
        Severity.HARMLESS,
        "The delays between the subarrays do not follow the places, so their clocks count as free.",
    ),
    "pairing_unsure": Kind(
        Severity.CARE,
        "The subarrays' bearings could be paired in another way, which would give other places.",
        may_be_false=True,
    ),
    "outvoted": Kind(
        Severity.HARMLESS,
        "A subarray hears a source from elsewhere than the others place it, and has no say in that place. It may hear "
        "an echo, or be turned.",
    ),
    "aperture_unused": Kind(
        Severity.HARMLESS,
        "The subarrays share too little of their signals to be joined, so the whole aperture was not used. "
        "Sources within one subarray's beam may show as one.",
    ),
    "unconverged": Kind(
        Severity.CARE, "The sparse solver stopped before it closed its duality gap.", Remedy("method", "ml")
    ),
    "unresolved": Kind(
        Severity.CARE,
        "The window is too short to part sources that the whole recording shows. They share one bearing, with error "
        "bars that span them.",
        Remedy("window"),
    ),
    "turned": Kind(
        Severity.CARE,
        "After the array turns, a source is heard that was not there before. It may be new or moving, or the stated "
        "heading may be wrong.",
        Remedy("window"),
    ),
    "varying": Kind(
        Severity.CARE,
        "The snapshots disagree by more than noise explains, so the sources or the array may be moving. "
        "A window would give bearings against time.",
        Remedy("window"),
    ),
}
OF_BEACONS = {
    "beacon_missed": Kind(
        Severity.CARE,
        "A beacon is absent, or is not where it is said to be, so it was not used. Check its direction, and the "
        "array's heading.",
        Remedy("beacon"),
    ),
    "beacon_unsure": Kind(
        Severity.CARE,
        "The data leaves open which source is a beacon, and the bearings depend on that. The error bars allow for it "
        "by its odds.",
        Remedy("beacon_source"),
    ),
    "beacon_unchecked": Kind(
        Severity.CARE,
        "The array by itself is too coarse to check the beacon, whose bearing could be degrees off unnoticed. Say how "
        "well you know it.",
        Remedy("beacon_std"),
    ),
    "beacon_ignored": Kind(
        Severity.HARMLESS,
        "No beacon was used or checked. Only ml and aided use them, and not for talkers who take turns or for "
        "snapshots that disagree.",
    ),
}
# What holding a recording against its calibration finds.
CALIBRATION = {
    "stale_calibration": Kind(
        Severity.CARE,
        "The recording no longer fits its calibration, so this is the answer without it.",
    ),
    "strained_calibration": Kind(
        Severity.CARE,
        "The recording fits its calibration worse than the takes did: the array may have changed, or an echo or an "
        "uncounted source looks so. The calibration was kept, and the error bars are wider.",
    ),
    "unjoined": Kind(
        Severity.HARMLESS,
        "The calibration has not learned a subarray's place and phase. It is left out, so that the others can steer "
        "as one.",
    ),
}
FINDINGS = CALIBRATION | RECEIVERS | FAULTS | FITS | OF_BEACONS

READING = "reading"  # the key of a caveat on how the data was read, which has a sentence of its own and no flag


@dataclass(frozen=True)
class Finding:
    """One of an estimate's warnings, as data.

    Attributes
    ----------
    key : str
        As in ``Estimate.flags``, or "reading" for a caveat on how a file was read.
    text : str
        As in ``Estimate.warnings``.
    channels : tuple of int
        Those that it concerns, counting from 0 as the recording does, whatever was picked or left out.
    subarrays : tuple of int
        Those that hold these channels, counting from 0.

    Examples
    --------
    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(K=1, M=8, n_sources=1, snapshots=100))
    >>> data.X[:, 5] *= -1
    >>> (finding,) = pcdoa.estimate(data.X, data.eta, 1).findings
    >>> finding.key, finding.channels
    ('inverted', (5,))
    """

    key: str
    text: Message
    channels: tuple[int, ...] = ()
    subarrays: tuple[int, ...] = ()

    @classmethod
    def of(cls, key: str, detail: str = "", sentence: str | None = None) -> "Finding":
        """The kind of finding with this ``key``, in its usual ``sentence`` or another, followed by a ``detail``."""
        kind = FINDINGS[key]
        text = f"{sentence or kind.sentence} {detail}".strip()
        return cls(key, Message(text, offers=[kind.remedy] if kind.remedy else []))

    @classmethod
    def at(
        cls, key: str, places: Array, numbering: Numbering, detail: str = "", sentence: str | None = None
    ) -> "Finding":
        """As ``of``, for the ``places`` in a mask (M̄, K) of an array that has this ``numbering``.

        It takes the same ``key``, ``detail`` and ``sentence``.
        """
        subarrays = tuple(np.flatnonzero(places.any(axis=0)).tolist())
        return cls(key, cls.of(key, detail, sentence).text, numbering.channels_in(places), subarrays)

    @classmethod
    def of_reading(cls, text: str) -> "Finding":
        """A caveat with this ``text``."""
        return cls(READING, Message(text))

    @property
    def kind(self) -> Kind:
        """What all the findings with this key share, such as the grade that they leave a source."""
        return Kind(Severity.CARE, self.text) if self.key == READING else FINDINGS[self.key]

    @property
    def severity(self) -> Severity:
        """0 if the angles and their bars stand, 1 if they need care, 2 if they have no bars, 3 if they are useless."""
        return self.kind.severity

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """The settings that may answer it. Each has a ``setting``, and a ``value`` unless that is the user's choice."""
        return self.text.remedies


def in_order(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Caveats on the reading first, and then as the kinds are declared."""
    keys = [READING, *FINDINGS]
    return tuple(sorted(findings, key=lambda finding: keys.index(finding.key)))
