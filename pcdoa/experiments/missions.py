"""An array that is yet to be built, in metres, hertz and seconds, and the spreads that are open to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pcdoa.model import shapes
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import MAX_LENGTH, Array, InputError
from pcdoa.model.errors import FREE_PHASE_DEG
from pcdoa.model.scene import Scene

_SPREADS = 8
_ROUND = (1, 1.5, 2, 3, 4, 5, 6, 8)
_FARTHEST = 0.5  # of the nearer emitter's distance
_WIDEST = 4000  # wavelengths
_SURVEY_MARGIN = 4  # position errors, which the spread must exceed
_END_OF_A_BAR_DEG = 85
_NEAREST_BEACON_DEG = 1e-3  # from an emitter


class Landmark(NamedTuple):
    """Where a beacon stands, from the platforms' middle."""

    bearing_deg: float
    distance_m: float

    @property
    def place_m(self) -> Array:
        """(2,): its x and y."""
        bearing = np.radians(self.bearing_deg)
        return self.distance_m * np.array([np.sin(bearing), np.cos(bearing)])


@dataclass(frozen=True, kw_only=True)
class Mission:
    """Platforms that hold still in free space, and one or two equally strong emitters in their plane.

    Attributes
    ----------
    places : K pairs
        The platforms' x and y about their middle, with a greatest distance of 1. A spread scales them.
    antennas, ring
        Each platform's antennas stand half a wavelength apart, in a ring or else in a bar along x.
    place_error_m, heading_std_deg, gain_std_db, sensor_std_deg
        The standard deviations of the array's errors.
    distance_m, bearing_deg
        The means over the emitters, from the platforms' middle.
    apart_m
        From one emitter's line of sight to the other's, across the mean one and at the mean distance.
    distance_ratio
        The right emitter's distance over the left one's.
    snr_db
        Of one emitter at one antenna, in one of the recording's ``snapshots``. Among the platforms, that antenna is the
        one at the median distance from it.
    beacon
        A further source, as strong as an emitter, whose bearing is known exactly. It plays no part in places.
    """

    places: tuple[tuple[float, float], ...]
    antennas: int
    ring: bool
    wavelength_m: float
    place_error_m: float
    heading_std_deg: float
    gain_std_db: float
    sensor_std_deg: float
    shared_clock: bool
    emitters: int
    distance_m: float
    apart_m: float
    distance_ratio: float
    bearing_deg: float
    snr_db: float
    snapshots: int
    beacon: Landmark | None = None

    @property
    def separation_deg(self) -> float:
        return float(np.degrees(2 * np.arctan(self.apart_m / 2 / self.distance_m)))

    @property
    def bearings_deg(self) -> Array:
        """(emitters,), from left to right."""
        return self.bearing_deg + self.separation_deg * (np.arange(self.emitters) - (self.emitters - 1) / 2)

    @property
    def distances_m(self) -> Array:
        """(emitters,), in the same order."""
        shares = self.distance_ratio ** np.arange(self.emitters)
        return self.distance_m * shares / shares.mean()

    @property
    def emitters_m(self) -> Array:
        """(emitters, 2): their x and y about the platforms' middle."""
        bearings = np.radians(self.bearings_deg)
        return self.distances_m[:, None] * np.c_[np.sin(bearings), np.cos(bearings)]

    @property
    def channels(self) -> int:
        return self.antennas * len(self.places)

    @cached_property
    def sensors(self) -> Array:
        """A platform's antennas, in wavelengths."""
        M = self.antennas
        return shapes.ring(M, 0.25 / np.sin(np.pi / M)) if self.ring else np.arange(M) / 2

    @property
    def offsets(self) -> Array:
        """(antennas, 2): their x and y about the platform's centre, in wavelengths."""
        points = self.sensors[:, :2] if self.ring else np.c_[self.sensors, 0 * self.sensors]
        return points - points.mean(axis=0)

    def stands_among(self, spread_m: float) -> bool:
        """Whether an emitter is so near the platforms' middle that its place counts, and not its bearing from there."""
        return bool(self.distances_m.min() < max(spread_m, self.wavelength_m))

    @property
    def mirrored(self) -> bool:
        """Whether a place and its mirror image in the platforms' line give the same data, as for bars along it."""
        return not self.ring and not any(y for _, y in self.places)

    @property
    def clearance_m(self) -> float:
        """The room that a platform needs: its own width, and half a wavelength."""
        return float((np.ptp(self.sensors) + 0.5) * self.wavelength_m)

    @cached_property
    def touching_m(self) -> float:
        """The spread at which the nearest two platforms have just their clearance."""
        places = np.array(self.places)
        nearest = np.sort(np.linalg.norm(places[:, None] - places, axis=-1), axis=1)[:, 1].min()
        return float(self.clearance_m / max(nearest, 1e-9))

    @property
    def least_spread_m(self) -> float:
        return max(self.touching_m, _SURVEY_MARGIN * self.place_error_m)

    @property
    def most_spread_m(self) -> float:
        """Beyond it the emitters, or the beacon, are no longer well outside the platforms."""
        return float(_FARTHEST * min(self.distances_m.min(), self.beacon.distance_m if self.beacon else np.inf))

    @cached_property
    def spreads_m(self) -> tuple[float, ...]:
        """Round spreads to choose from, between the least and the most. There are none if the emitters are too near."""
        least = self.least_spread_m
        most = min(self.most_spread_m, max(_WIDEST * self.wavelength_m, 10 * least), self._longest_m)
        every = np.array([float(f"{mantissa}e{power}") for power in range(-4, 7) for mantissa in _ROUND])
        within = every[(every >= least) & (every <= most)]
        if not within.size:
            return (float(f"{np.sqrt(least * most):.2g}"),) if least <= most else ()
        even = np.geomspace(within[0], within[-1], _SPREADS)
        nearest = np.abs(np.log(even[:, None] / within)).argmin(axis=1)
        return tuple(within[np.unique(nearest)].tolist())

    @property
    def _longest_m(self) -> float:
        return MAX_LENGTH * self.wavelength_m / 10

    @property
    def errors(self) -> dict[str, Any]:
        """The array's errors as a scene has them. Positions are equally far off in x and in y."""
        place_error = self.place_error_m / self.wavelength_m
        return {
            "xi_std": place_error,
            "across_std": place_error if self.mirrored else 0.0,
            "phase_std_deg": 0.0 if self.shared_clock else FREE_PHASE_DEG,
            "gain_std_db": self.gain_std_db,
            "heading_std_deg": self.heading_std_deg,
            "sensor_std_deg": self.sensor_std_deg,
        }

    @cached_property
    def halved(self) -> dict[str, "Mission"]:
        """The same with each error that it has halved in turn.

        Four times the recording halves the noise, and free clocks are not halved but shared.
        """
        changed = {
            "noise": replace(self, snapshots=4 * self.snapshots),
            "position": replace(self, place_error_m=self.place_error_m / 2),
            "clocks": replace(self, shared_clock=True),
            "heading": replace(self, heading_std_deg=self.heading_std_deg / 2),
            "gain": replace(self, gain_std_db=self.gain_std_db / 2),
            "antennas": replace(self, sensor_std_deg=self.sensor_std_deg / 2),
        }
        return {name: mission for name, mission in changed.items() if mission != self}

    def with_a_beacon(self, aside_deg: float) -> "Mission":
        """With one about so far beside the emitters, towards straight ahead, and as far away as they are."""
        side = -1 if self.bearing_deg > 0 else 1
        bearing = wrapped(self.bearing_deg + side * (self.separation_deg * (self.emitters - 1) / 2 + aside_deg), 180)
        return replace(self, beacon=Landmark(round(float(bearing)), self.distance_m))

    @property
    def beacon_aside_deg(self) -> float:
        """From the beacon to the nearer emitter."""
        assert self.beacon is not None
        return float(np.abs(wrapped(self.bearings_deg - self.beacon.bearing_deg, 180)).min())

    def check(self, spread_m: float) -> None:
        """Raise an ``InputError`` if the plan gets no answer at this spread."""
        (self.array if self.stands_among(spread_m) else self.scene)(spread_m)

    def scene(self, spread_m: float) -> Scene:
        """The scene at a spread. Its snapshots are the rows that ``simulate_recordings`` needs for the recording.

        Any beacon is its first source.

        Raises
        ------
        InputError
            If these platforms cannot find these emitters at any spread.
        """
        array = self.array(spread_m)
        if not self.ring and np.abs(self.bearings_deg).max() > _END_OF_A_BAR_DEG:
            raise InputError(
                "A bar is blind along itself and cannot tell front from back. "
                f"Keep the emitters within {_END_OF_A_BAR_DEG}° of straight ahead, or use rings."
            )
        if self.distances_m.min() < self.wavelength_m:
            raise InputError("An emitter within a wavelength of the platforms' middle has no bearing from there.")
        scene = replace(array, theta_deg=tuple(self.bearings_deg), range=tuple(self.distances_m / self.wavelength_m))
        if self.beacon is None:
            return scene
        self._check_the_beacon(self.beacon, spread_m)
        return replace(
            scene,
            theta_deg=(self.beacon.bearing_deg, *self.bearings_deg),
            range=(self.beacon.distance_m / self.wavelength_m, *scene.ranges),
            snapshots=min(self.snapshots, self.emitters + 1 + self.channels),
            n_beacons=1,
        )

    def _check_the_beacon(self, beacon: Landmark, spread_m: float) -> None:
        if self.emitters + 1 >= self.antennas:
            raise InputError("A beacon is one more source, so each platform needs two antennas more than the emitters.")
        if not self.ring and abs(beacon.bearing_deg) > _END_OF_A_BAR_DEG:
            raise InputError(f"Keep the beacon within {_END_OF_A_BAR_DEG}° of straight ahead, or use rings.")
        if beacon.distance_m < max(spread_m, self.wavelength_m):
            raise InputError("The beacon is nearer than the platforms' spread, where a bearing means little.")
        if self.beacon_aside_deg < _NEAREST_BEACON_DEG:
            raise InputError("The beacon hides an emitter. Move it to one side.")

    def array(self, spread_m: float) -> Scene:
        """The same with the emitters left at a scene's usual directions, so they may stand anywhere.

        Raises
        ------
        InputError
            If these platforms cannot find so many emitters.
        """
        if self.emitters >= self.antennas or (self.ring and self.antennas < 3):
            raise InputError("Each platform needs more antennas than there are emitters, and a ring needs three.")
        if max(spread_m, self.place_error_m) > self._longest_m:
            raise InputError(
                "That is over a million wavelengths. Check the spread, the position error and the frequency."
            )
        places = np.array(self.places) * spread_m / self.wavelength_m
        return Scene(
            eta=self.sensors,  # type: ignore[arg-type]
            xi=places[:, 0] if self.mirrored else places,
            n_sources=self.emitters,
            power_ratio=1,
            snapshots=min(self.snapshots, self.emitters + self.channels),
            snr_db=self.snr_db,
            **self.errors,
        )


def formation(name: str, K: int) -> tuple[tuple[float, float], ...]:
    """Places that span 1. Uneven steps keep the grating lobes down."""
    steps = 1 + 1.6 * (np.arange(K - 1) * (np.sqrt(5) - 1) / 2 % 1) * (name != "even")
    along = np.r_[0, steps.cumsum()]
    if name == "circle" and K > 2:
        turns = 2 * np.pi * along / (along[-1] + steps.mean())
        return spanning(np.c_[np.sin(turns), np.cos(turns)])
    return spanning(np.c_[along, 0 * along])


def spanning(places: Array) -> tuple[tuple[float, float], ...]:
    """About their middle, with a greatest distance of 1."""
    return tuple((x, y) for x, y in ((places - places.mean(axis=0)) / width_of(places)).round(9).tolist())


def width_of(places: Array) -> float:
    """The greatest distance between places (K, 2)."""
    width = float(np.linalg.norm(places[:, None] - places, axis=-1).max())
    if not width > 0:
        raise InputError("The platforms all stand in one place.")
    return width
