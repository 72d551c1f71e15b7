"""What has been learned of the receivers. It is one frozen value, which holds for every part of the recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.alignment import Clocks
from pcdoa.conditioning.focusing import Focus
from pcdoa.model.checks import Array
from pcdoa.model.findings import OF_THE_LOCAL_FIT, Finding
from pcdoa.model.numbering import Numbering, subarrays_text

# Faults whose channels are left out, and those that are mended.
LEFT_OUT = (
    "clipped",
    "stranger",
    "deaf_channel",
    "noisy_channel",
    "flipping_channel",
    "odd_channel",
    "silent_subarray",
    "noisy_subarray",
    "jammed",
    "odd_subarray",
    "unjoined",
)
MENDED = ("lagged", "inverted", "reversed")
# Faults that snapshots cannot show. All but the last need the samples' order in time.
IN_TIME = ("clipped", "overloaded", "lagged", "skewed", "aligned", "stranger", "unjoined")
_OF_SUBARRAYS = ("stranger", "reversed", "silent_subarray", "noisy_subarray", "jammed", "odd_subarray", "unjoined")


class Fault(NamedTuple):
    """The ``places`` (M̄, K) that it struck, unless it concerns the whole array, and a ``detail`` to say of it."""

    places: Array | None = None
    detail: str = ""


@dataclass(frozen=True, kw_only=True)
class Receivers:
    """All arrays have a place for each sensor that was built, so a channel keeps its number whatever is left out.

    Attributes
    ----------
    faults
        Under their keys in ``model.findings``.
    despiked
        Whether to silence samples with a spike. That is not done where what stands out is the only signal.
    means
        Each channel's DC offset, where that must go before the clocks' offsets turn it.
    delays
        (M̄, K): the samples by which single channels are late.
    turns
        (M̄, K): the factors, of modulus 1, that keep each channel's phase as its delay is taken out.
    clocks
        The subarrays' own delays, offsets and phases, where they are out of step.
    focus
        How the sources' steering drifts over the band, where that would split them.
    levels
        (M̄, K): the noise's power in each channel, where that is uneven.
    gains
        (K,), in nepers: what dividing by those levels does to each subarray's signal.
    shared_noise
        The correlation of the noise between neighbouring sensors.
    among
        Whether sources stand among the subarrays, so that it is no fault if those hear them from all sides.
    """

    faults: Mapping[str, Fault] = field(default_factory=dict)
    despiked: bool = False
    means: Array | None = None
    delays: Array | None = None
    turns: Array | None = None
    clocks: Clocks | None = None
    focus: Focus | None = None
    levels: Array | None = None
    gains: Array | None = None
    shared_noise: float = 0.0
    among: bool = False

    def with_fault(self, key: str, places: Array | None = None, detail: str = "") -> "Receivers":
        """With a further fault, or further ``places`` of one. It is the very same value if none is marked."""
        if places is not None and not places.any():
            return self
        if (known := self.places(key)) is not None and places is not None:
            places = places | known
        return replace(self, faults={**self.faults, key: Fault(places, detail)})

    def places(self, *keys: str) -> Array | None:
        """(M̄, K): where any of these faults struck, or None if none did."""
        struck = [fault.places for key, fault in self.faults.items() if key in keys and fault.places is not None]
        return np.asarray(np.any(struck, axis=0)) if struck else None

    @property
    def lost(self) -> Array | None:
        return self.places(*LEFT_OUT)

    @property
    def mends(self) -> bool:
        """Whether applying this changes anything but spikes."""
        return bool(self.faults) or self.delays is not None or self.focus is not None or self.among

    @property
    def local(self) -> bool:
        """Whether only the subarrays' own beams can answer."""
        return any(key in self.faults for key in OF_THE_LOCAL_FIT)

    @property
    def in_time(self) -> "Receivers":
        """Only the part that snapshots could no longer show."""
        faults = {key: fault for key, fault in self.faults.items() if key in IN_TIME}
        return replace(self, faults=faults, levels=None, gains=None, shared_noise=0.0)

    def findings(self, numbering: Numbering) -> list[Finding]:
        found = []
        for key, (places, detail) in self.faults.items():
            if places is None:
                found.append(Finding.of(key, detail))
                continue
            subarrays = np.flatnonzero(places.any(axis=0))
            named = subarrays_text(subarrays) if key in _OF_SUBARRAYS else numbering.text(places)
            found.append(Finding.at(key, places, numbering, f"That is {named}{', ' * bool(detail)}{detail}."))
        return found
