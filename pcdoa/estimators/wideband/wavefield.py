"""The unknowns of a fit over a wide band: where the sources are, and what each subarray does to their waves.

Lengths and delays are in the geometry's wavelengths, angles in radians and gains in nepers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.places import Coordinates


class Nuisance(NamedTuple):
    """A kind of unknown that every subarray has of its own.

    A subarray has one value of it ``per`` source, per sensor, or for itself as a whole.
    """

    name: str
    per: Literal["source", "sensor", "subarray"]


# How each source reaches each subarray, where the subarrays share their signals.
PHASE = Nuisance("phase", "source")  # in the middle of the band
DELAY = Nuisance("delay", "source")  # turns that phase across the band; a positive one is a lead
FADING = Nuisance("fading", "source")
GAIN = Nuisance("gain", "subarray")
BETWEEN_SUBARRAYS = (PHASE, DELAY, FADING, GAIN)

# The errors within a subarray. They are the same in every bin, and for every source.
HEADING = Nuisance("heading", "subarray")
SENSOR_GAIN = Nuisance("sensor gain", "sensor")
SENSOR_PHASE = Nuisance("sensor phase", "sensor")
SENSOR_DELAY = Nuisance("sensor delay", "sensor")  # a phase in proportion to the frequency
OF_SENSORS = (SENSOR_GAIN, SENSOR_PHASE, SENSOR_DELAY)

# How a subarray hears a source otherwise than its place says. Crossing bearings would magnify these.
ASIDE = Nuisance("aside", "source")  # an angle: the subarray is misplaced, or hears an echo
FLATTENING = Nuisance("flattening", "source")  # the share by which echoes shorten its delays, as a rise would
NEARER = Nuisance("nearer", "source")  # a length: a misplaced subarray beside a source feels that in the wave's bend
OF_PLACES = (ASIDE, FLATTENING, NEARER)
# Radians: the least spread of that angle, and its spread where a subarray has no say in a source's place.
LEAST_ASIDE = 1e-4
OUTVOTED = 1.0


@dataclass(frozen=True, eq=False)
class Wavefield:
    """L sources as K subarrays of M̄ sensors receive them.

    Attributes:
        u, tilt: (L,), the directions in the geometry's chart.
        curvature: (L,), one over each range.
        raised, curved: Whether the tilts and the curvatures are unknowns. Otherwise they are held.
        nuisances: The values (K, L), (K, M̄) or (K, 1) of each kind that is an unknown. The others are zero.
        spreads: The standard deviation of the Gaussian prior of each of those kinds. One without it is free. ``ASIDE``
            has one for each value.
    """

    u: Array = field(default_factory=lambda: np.zeros(0))
    tilt: Array = field(default_factory=lambda: np.zeros(0))
    curvature: Array = field(default_factory=lambda: np.zeros(0))
    raised: bool = False
    curved: bool = False
    nuisances: Mapping[Nuisance, Array] = field(default_factory=dict)
    spreads: Mapping[Nuisance, Any] = field(default_factory=dict)

    @classmethod
    def far(cls, u: Array, tilt: Array | None = None) -> "Wavefield":
        """Plane waves from these directions (L,), at a perfect array."""
        zeros = np.zeros(len(u))
        return cls(u, zeros if tilt is None else tilt, zeros)

    @property
    def count(self) -> int:
        """Of the sources."""
        return len(self.u)

    @property
    def joint(self) -> bool:
        """Whether the subarrays share their signals."""
        return PHASE in self.nuisances

    @property
    def has_sensor_errors(self) -> bool:
        return any(kind in self.nuisances for kind in OF_SENSORS)

    @property
    def is_turned(self) -> bool:
        """Whether a subarray may hear the sources from other bearings than theirs."""
        return HEADING in self.nuisances or ASIDE in self.nuisances

    @property
    def runs(self) -> list[Nuisance]:
        """The nuisances that change each source's wave within a subarray. ``ASIDE`` does so as the heading does."""
        return [*[HEADING] * self.is_turned, *(kind for kind in (FLATTENING, NEARER) if kind in self.nuisances)]

    @property
    def outvoted(self) -> Array:
        """(K or 1, L): the subarrays that hear an echo of a source, and have no say in its place."""
        return np.asarray(self.spreads.get(ASIDE, np.zeros((1, self.count))) >= OUTVOTED)

    @property
    def at(self) -> Coordinates:
        return self.u, self.tilt, self.curvature

    @property
    def coordinates(self) -> list[str]:
        """The names of each source's unknown coordinates."""
        return ["u", *["tilt"] * self.raised, *["curvature"] * self.curved]

    @property
    def shared(self) -> int:
        """How many unknowns the subarrays share.

        A vector of unknowns starts with these, each of the ``coordinates`` for all the sources. Then come the
        ``nuisances`` of one subarray after another.
        """
        return self.count * len(self.coordinates)

    def places_of(self, kind: Nuisance) -> Array:
        """Where the values (K, n) of a kind stand in the vector of unknowns."""
        widths = [values.shape[1] for values in self.nuisances.values()]
        first = self.shared + sum(widths[: list(self.nuisances).index(kind)])
        K, width = self.nuisances[kind].shape
        return first + sum(widths) * np.arange(K)[:, None] + np.arange(width)

    def take(self, sources: Array | list[int] | slice) -> "Wavefield":
        """Only these sources."""
        nuisances = {
            kind: values[:, sources] if kind.per == "source" else values for kind, values in self.nuisances.items()
        }
        spreads = {kind: spread[:, sources] if kind is ASIDE else spread for kind, spread in self.spreads.items()}
        u, tilt, curvature = (values[sources] for values in self.at)
        return replace(self, u=u, tilt=tilt, curvature=curvature, nuisances=nuisances, spreads=spreads)

    def without_last(self) -> "Wavefield":
        return self.take(slice(-1))

    def joined(self, other: "Wavefield") -> "Wavefield":
        """With the sources of another after its own. The array's errors stay its own."""
        nuisances = dict(self.nuisances)
        for kind, values in self.nuisances.items():
            if kind.per == "source":
                added = other.nuisances.get(kind, np.zeros((len(values), other.count)))
                nuisances[kind] = np.concatenate([values, added], axis=1)
        spreads = dict(self.spreads)
        if ASIDE in spreads:
            usual = np.full((len(spreads[ASIDE]), other.count), spreads[ASIDE].min(initial=OUTVOTED / 100))
            spreads[ASIDE] = np.concatenate([spreads[ASIDE], other.spreads.get(ASIDE, usual)], axis=1)
        return Wavefield(
            np.concatenate([self.u, other.u]),
            np.concatenate([self.tilt, other.tilt]),
            np.concatenate([self.curvature, other.curvature]),
            other.raised,
            other.curved,
            nuisances,
            spreads,
        )

    def with_values(self, values: Mapping[Nuisance, Array]) -> "Wavefield":
        """With these values of some nuisances, which become unknowns if they were not."""
        return replace(self, nuisances={**self.nuisances, **values})

    def without(self, *kinds: Nuisance) -> "Wavefield":
        """With these nuisances held at zero."""
        return replace(
            self,
            nuisances={kind: values for kind, values in self.nuisances.items() if kind not in kinds},
            spreads={kind: spread for kind, spread in self.spreads.items() if kind not in kinds},
        )

    def local(self) -> "Wavefield":
        """The same sources, where each subarray has signals of its own."""
        return self.without(*BETWEEN_SUBARRAYS)

    def receiving(self, other: "Wavefield") -> "Wavefield":
        """The sources of another in place of its own, for the local model."""
        return self.local().take(slice(0)).joined(other)
