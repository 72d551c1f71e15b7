"""Beacons: sources whose directions the user knows."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from pcdoa.model import checks
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array, InputError

MOST_STD_DEG = 10.0
EXACT_DEG = 1e-6  # the standard deviation that stands for none


class Beacon(NamedTuple):
    """A known direction, in degrees. Which ``source`` it is counts from 0 by ascending bearing. None is not known."""

    bearing_deg: float
    elevation_deg: float | None = None
    std_deg: float | None = None
    source: int | None = None

    @property
    def angles_deg(self) -> float | tuple[float, float]:
        """The direction, as an entry of ``beacons_deg``."""
        return self.bearing_deg if self.elevation_deg is None else (self.bearing_deg, self.elevation_deg)

    @property
    def text(self) -> str:
        """The direction, as ``directions_of`` takes it."""
        return ":".join(repr(angle).removesuffix(".0") for angle in _as_a_list(self.angles_deg))

    def stands_at(self, theta_deg: Array, elevation_deg: Array) -> Array:
        """(L,): which of these true directions is the one that is stated."""
        same_bearing = np.abs(wrapped(theta_deg - self.bearing_deg, 180)) <= EXACT_DEG
        if self.elevation_deg is None:
            return same_bearing
        return same_bearing & (np.abs(elevation_deg - self.elevation_deg) <= EXACT_DEG)


def stated_stds(beacons: tuple[Beacon, ...], theta_deg: Array, elevation_deg: Array) -> Array:
    """(2, L), in degrees: how well beacons give each true bearing and elevation. Infinity is not at all."""
    stds = np.full((2, len(theta_deg)), np.inf)
    for beacon in beacons:
        source = np.flatnonzero(beacon.stands_at(theta_deg, elevation_deg))[:1]
        angles = 1 if beacon.elevation_deg is None else 2
        stds[:angles, source] = np.hypot(beacon.std_deg or 0, EXACT_DEG)
    return stds


def directions_of(raw: Any, name: str) -> tuple[Beacon, ...]:
    """From a bearing; from a list of bearings or of pairs (bearing, elevation); or from a text such as "140,-20:15"."""
    if isinstance(raw, str):
        tight = re.sub(r"\s*:\s*", ":", raw.replace("−", "-").replace("°", ""))
        items: Any = [item.split(":") for item in re.split(r"[\s,;]+", tight.strip(" ,;[]"))]
    else:
        items = _as_a_list(raw)
    if len(items) > checks.MAX_SOURCES:
        raise InputError(f"{name} has {len(items)} beacons, and the limit is {checks.MAX_SOURCES}.")
    beacons = tuple(_direction_of(_as_a_list(item), name) for item in items)
    if len({(one.bearing_deg % 360, one.elevation_deg) for one in beacons}) < len(beacons):
        raise InputError(f"{name} has the same direction twice. Give each beacon once.")
    return beacons


def _as_a_list(raw: Any) -> list[Any]:
    values = raw.tolist() if isinstance(raw, np.ndarray) else raw
    return list(values) if isinstance(values, list | tuple) else [values]


def _direction_of(angles: list[Any], name: str) -> Beacon:
    if len(angles) not in (1, 2):
        raise InputError(f"Each entry of {name} must be a bearing, or a bearing and an elevation.")
    bearing = checks.number(angles[0], name, -360, 360)
    elevation = angles[1] if len(angles) == 2 else None
    if elevation is None or (isinstance(elevation, float) and math.isnan(elevation)):
        return Beacon(bearing)
    return Beacon(bearing, checks.number(elevation, f"An elevation in {name}", -90, 90))


def checked_beacons(
    directions: Any, std_deg: Any = None, sources: Any = None, n_sources: int | None = None
) -> tuple[Beacon, ...]:
    """From the arguments of ``estimate``.

    Args:
        directions: As ``directions_of`` takes them, or None.
        std_deg: The standard deviation of all those angles, or None.
        sources: For each beacon, its source's number from 1, or 0 to leave that to the data; or None.
        n_sources: How many sources are sought, beacons included, or None.
    """
    beacons = () if directions is None else directions_of(directions, "beacons_deg")
    if not beacons:
        return ()
    most = checks.MAX_SOURCES
    if n_sources is not None:
        most = checks.whole(n_sources, "The number of sources", 1, most)
    if len(beacons) > most:
        raise InputError(
            f"There are {len(beacons)} beacons, and the number of sources is {most}. Count the beacons among them."
        )
    std = None if std_deg is None else checks.number(std_deg, "beacon_std_deg", 0, MOST_STD_DEG)
    given = [0] * len(beacons) if sources is None else _as_a_list(sources)
    numbers = [checks.whole(number, "A beacon's source", 0, most) for number in given]
    named = [number for number in numbers if number]
    if len(numbers) != len(beacons) or len(set(named)) < len(named):
        raise InputError(
            f"The beacons' sources must be one number for each beacon, {len(beacons)} in all, and no source twice."
        )
    each = zip(beacons, numbers, strict=True)
    return tuple(beacon._replace(std_deg=std, source=number - 1 if number else None) for beacon, number in each)
