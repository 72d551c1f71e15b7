"""The planning page's values, and the mission that they describe."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from pcdoa.experiments.missions import Landmark, Mission, formation, spanning, width_of
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array, InputError, number
from pcdoa.model.parameters import Choice, Number
from pcdoa.model.units import quantity_text
from pcdoa.web.state import Parameter, Text, Values

MOST_PLATFORMS = 16
_SPEEDS = {"radio": speed_of_light, "air": 343.0, "water": 1480.0}
SURVEYS = {
    "Plain GNSS": {"position_error": 2.0, "heading_error": 2.0},
    "RTK": {"position_error": 0.02, "heading_error": 0.5},
    "Surveyed": {"position_error": 0.001, "heading_error": 0.1},
}


def _own(text: str) -> Array:
    values = [
        number(one, "A platform's coordinate", -1e7, 1e7) for one in text.replace(";", " ").replace(",", " ").split()
    ]
    if len(values) % 2 or not 4 <= len(values) <= 2 * MOST_PLATFORMS:
        raise InputError(f"Give x,y for each of 2 to {MOST_PLATFORMS} platforms, such as 0,0; 30,5; 100,0.")
    return np.reshape(values, (-1, 2))


def _sized(key: str, label: str, unit: str, low: float, high: float, default: float, help: str) -> Number:
    return Number(key=key, label=label, unit=unit, low=low, high=high, default=default, help=help, prefixed=True)


OWN = Text(
    key="own",
    label="Your formation",
    example="x,y; x,y; …",
    read=_own,
    help="Drag a platform, or type their places in metres. The spread drawn scales them.",
)
_DECLARED: tuple[Parameter, ...] = (
    Number(key="platforms", label="Platforms", low=2, high=MOST_PLATFORMS, step=1, default=6,
           help="Each carries one subarray."),
    Number(key="antennas", label="Antennas each", low=2, high=12, step=1, default=4, help="Half a wavelength apart."),
    Choice(key="shape", label="They form", options={"bar": "A bar", "ring": "A ring"}, default="bar",
           help="Bars point one way."),
    Choice(key="formation", label="Formation", default="uneven", help="Even steps make grating lobes.",
           options={"uneven": "An uneven line", "even": "An even line", "circle": "A circle"}),
    OWN,
    _sized("spread", "Spread drawn", "m", 0.01, 1e4, 100, "From the first platform to the last."),
    _sized("carrier", "Frequency", "Hz", 10, 3e11, 2.4e9, "Of the emitters."),
    Choice(key="wave", label="Wave", default="radio", help="It sets the wavelength.",
           options={"radio": "Radio", "air": "Sound in air", "water": "Sound in water"}),
    _sized("position_error", "Positions good to", "m", 1e-5, 20, 0.02, "A standard deviation, in each coordinate."),
    Number(key="heading_error", label="Headings good to", unit="°", low=0, high=5, step=0.05, default=0.5,
           help="A standard deviation."),
    Number(key="gain_error", label="Gains good to", unit="dB", low=0, high=3, step=0.1, default=0.5,
           help="From platform to platform."),
    Number(key="antenna_error", label="Antennas good to", unit="°", low=0, high=10, step=0.1, default=0.5,
           help="Each antenna's phase, after calibration."),
    Choice(key="clocks", label="Clocks", options={"free": "Free", "shared": "Shared"}, default="free",
           help="Free clocks are put in step from the signal itself, but for their phases."),
    Number(key="emitters", label="Emitters", low=1, high=2, step=1, default=2, help="They are equally strong."),
    _sized("distance", "Distance", "m", 0.001, 1e6, 3000, "From the platforms' middle. They may stand among them."),
    _sized("apart", "Emitters apart", "m", 0.01, 1e5, 20, "Across the line of sight. Close by, their gap is less."),
    Number(key="distance_ratio", label="Right over left distance", low=0.001, high=1000, default=1,
           help="How many times as far away the right emitter is as the left one."),
    Number(key="bearing", label="Bearing", unit="°", low=-180, high=180, step=1.0, default=20,
           help="From straight ahead, to the right."),
    Choice(key="beacon", label="Beacon", options={"0": "None", "1": "One"}, default="0",
           help="A further source, as strong as an emitter, whose bearing is known. It sharpens theirs."),
    Number(key="beacon_bearing", label="Beacon's bearing", unit="°", low=-180, high=180, step=0.1, default=10,
           help="From straight ahead, to the right. The nearer it is to the emitters', the more it gains."),
    _sized("beacon_distance", "Beacon's distance", "m", 0.001, 1e6, 3000, "From the platforms' middle."),
    Number(key="signal", label="SNR", unit="dB", low=-20, high=50, step=1.0, default=10,
           help="Of one emitter at one antenna, in its band."),
    _sized("duration", "Recording", "s", 1e-6, 100, 0.01, "With the bandwidth, it sets the number of snapshots."),
    _sized("bandwidth", "Bandwidth", "Hz", 1, 1e8, 1e5, "Of the emitters' signals. It is at most their frequency."),
)  # fmt: skip
PLAN = {one.key: one for one in _DECLARED}
START = {key: one.default for key, one in PLAN.items()}
PRESETS: dict[str, dict[str, Any]] = {
    "Drones": START,
    "A car's radars": START | {
        "platforms": 3, "antennas": 8, "carrier": 77e9, "position_error": 5e-4, "heading_error": 0.2, "distance": 100,
        "apart": 1.5, "bearing": 5, "signal": 15, "duration": 1e-3, "bandwidth": 6e4, "spread": 1.5,
        "beacon_bearing": -5, "beacon_distance": 100,
    },
    "Microphones in a room": START | {
        "platforms": 4, "antennas": 6, "shape": "ring", "wave": "air", "carrier": 2000, "position_error": 0.01,
        "heading_error": 2, "antenna_error": 2, "distance": 8, "apart": 0.5, "duration": 1, "bandwidth": 100,
        "spread": 3, "beacon_distance": 8,
    },
    "Among the drones": START | {
        "shape": "ring", "antennas": 5, "formation": "circle", "distance": 25, "apart": 60, "distance_ratio": 1.5,
    },
}  # fmt: skip


def mission_of(values: Values) -> Mission:
    """For checked values. It can be drawn even where no advice can be given."""
    own = OWN.meaning(values)
    return _remembered(
        Mission(
            places=formation(values["formation"], values["platforms"]) if own is None else spanning(own),
            antennas=values["antennas"],
            ring=values["shape"] == "ring",
            wavelength_m=_SPEEDS[values["wave"]] / values["carrier"],
            place_error_m=values["position_error"],
            heading_std_deg=values["heading_error"],
            gain_std_db=values["gain_error"],
            sensor_std_deg=values["antenna_error"],
            shared_clock=values["clocks"] == "shared",
            emitters=values["emitters"],
            distance_m=values["distance"],
            apart_m=values["apart"],
            distance_ratio=values["distance_ratio"],
            bearing_deg=values["bearing"],
            snr_db=values["signal"],
            snapshots=max(round(values["duration"] * values["bandwidth"]), 1),
            beacon=Landmark(values["beacon_bearing"], values["beacon_distance"]) if values["beacon"] == "1" else None,
        )
    )


@lru_cache(maxsize=64)
def _remembered(mission: Mission) -> Mission:
    """An equal one, which may have its spreads and its halved errors already."""
    return mission


def checked_mission(values: Values) -> Mission:
    """The same, to give advice on."""
    if values["bandwidth"] > values["carrier"]:
        band, carrier = (quantity_text(values[key], "Hz") for key in ("bandwidth", "carrier"))
        raise InputError(f"A band of {band} is wider than its frequency of {carrier}. Lower the bandwidth.")
    return mission_of(values)


def middle_of(values: Values) -> Array:
    """The platforms' middle (2,), in metres. The reader's own formation keeps its coordinates."""
    own = OWN.meaning(values)
    return np.zeros(2) if own is None else own.mean(axis=0) * values["spread"] / width_of(own)


def placing_platforms(places_m: Array) -> Values:
    """The changes that put the platforms at these places (K, 2)."""
    decimals = 3 - int(np.floor(np.log10(width_of(places_m))))
    rounded = places_m.round(decimals) + 0.0  # which turns −0 into 0
    own = "; ".join(f"{x:.12g},{y:.12g}" for x, y in rounded)
    return _within(own=own, platforms=len(rounded), spread=width_of(rounded))


def placing_emitters(places_m: Array) -> Values:
    """The changes that put one emitter or two at these places (emitters, 2), about the platforms' middle.

    One place for two emitters moves them as a pair.
    """
    distances = np.maximum(np.hypot(*places_m.T), 1e-9)
    bearings = np.degrees(np.arctan2(*places_m.T))
    if len(places_m) == 1:
        return _within(distance=float(f"{distances[0]:.3g}"), bearing=round(bearings[0]))
    turn = wrapped(bearings[1] - bearings[0], 180)
    left, right = distances if turn >= 0 else distances[::-1]
    return _within(
        distance=distances.mean(),
        bearing=round(float(wrapped(bearings[0] + turn / 2, 180)), 2),
        apart=2 * distances.mean() * np.tan(np.radians(abs(turn)) / 2),
        distance_ratio=right / left,
    )


def adding_a_beacon(beacon: Landmark) -> Values:
    """The changes that put one there."""
    return _within(beacon="1", beacon_bearing=beacon.bearing_deg, beacon_distance=beacon.distance_m)


def placing_the_beacon(place_m: Array) -> Values:
    """The changes that take it to a place (2,) about the platforms' middle."""
    bearing = round(float(np.degrees(np.arctan2(*place_m))), 1)
    return adding_a_beacon(Landmark(bearing, float(f"{np.hypot(*place_m):.3g}")))


def moving_the_pair(mission: Mission, place_m: Array, spread_m: float) -> Values:
    """The changes that take emitters with one handle to a place (2,) about the platforms' middle.

    Among the platforms a pair keeps its gap. An angle seen from the middle would close it.
    """
    if mission.emitters == 1 or not (np.hypot(*place_m) < spread_m or mission.stands_among(spread_m)):
        return placing_emitters(place_m[None])
    return placing_emitters(mission.emitters_m - mission.emitters_m.mean(axis=0) + place_m)


def _within(**changes: Any) -> Values:
    """Numbers get as many digits as a box shows well, and stay in their controls' ranges."""

    def fitted(one: Parameter, value: Any) -> Any:
        return min(max(float(f"{value:.5g}"), one.low), one.high) if isinstance(one, Number) else value

    return {key: fitted(PLAN[key], value) for key, value in changes.items()}
