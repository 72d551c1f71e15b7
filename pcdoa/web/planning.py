"""The planning page's values, and its advice in words."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from pcdoa.experiments.missions import TYPICAL, Advice, Mission, formation, spanning
from pcdoa.model.checks import Array, InputError, number
from pcdoa.model.parameters import Choice, Number
from pcdoa.model.units import quantity_text
from pcdoa.theory.budgets import NOISE, Budget, budget
from pcdoa.web.state import Parameter, Text, Values

MOST_PLATFORMS = 16
_SPEEDS = {"radio": speed_of_light, "air": 343.0, "water": 1480.0}
SURVEYS = {
    "Plain GNSS": {"position_error": 2.0, "heading_error": 2.0},
    "RTK": {"position_error": 0.02, "heading_error": 0.5},
    "Surveyed": {"position_error": 0.001, "heading_error": 0.1},
}
ERROR_NAMES = {
    NOISE: "the noise",
    "xi_std": "the position error",
    "across_std": "the position error in depth",
    "phase_std_deg": "the free clocks",
    "gain_std_db": "the gain error",
    "heading_std_deg": "the heading error",
    "sensor_std_deg": "the antennas' calibration",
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
    help="Drag a platform, or type them. The spread scales them.",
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
    _sized("distance", "Distance", "m", 0.5, 1e6, 3000, "From the middle of the platforms to the emitters."),
    _sized("apart", "Emitters apart", "m", 0.01, 1e5, 20, "Across the line of sight."),
    Number(key="bearing", label="Bearing", unit="°", low=-180, high=180, step=1.0, default=20,
           help="From straight ahead, to the right."),
    Number(key="signal", label="SNR", unit="dB", low=-20, high=50, step=1.0, default=10,
           help="Of one emitter at one antenna, in its band."),
    _sized("duration", "Recording", "s", 1e-6, 100, 0.01, "With the bandwidth, it sets the number of snapshots."),
    _sized("bandwidth", "Bandwidth", "Hz", 1, 1e8, 1e5, "Of the emitters' signals."),
)  # fmt: skip
PLAN = {one.key: one for one in _DECLARED}
START = {key: one.default for key, one in PLAN.items()}
PRESETS: dict[str, dict[str, Any]] = {
    "Drones": START,
    "A car's radars": START | {
        "platforms": 3, "antennas": 8, "carrier": 77e9, "position_error": 5e-4, "heading_error": 0.2, "distance": 100,
        "apart": 1.5, "bearing": 5, "signal": 15, "duration": 1e-3, "bandwidth": 6e4, "spread": 1.5,
    },
    "Microphones in a room": START | {
        "platforms": 4, "antennas": 6, "shape": "ring", "wave": "air", "carrier": 2000, "position_error": 0.01,
        "heading_error": 2, "antenna_error": 2, "distance": 8, "apart": 0.5, "duration": 1, "bandwidth": 100,
        "spread": 3,
    },
}  # fmt: skip


def mission_of(values: Values) -> Mission:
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
            bearing_deg=values["bearing"],
            snr_db=values["signal"],
            snapshots=max(values["duration"] * values["bandwidth"], 1),
        )
    )


@lru_cache(maxsize=64)
def _remembered(mission: Mission) -> Mission:
    """An equal one, which may have its curve already."""
    return mission


@lru_cache(maxsize=64)
def budget_at(mission: Mission, spread_m: float) -> Budget:
    return budget(mission.scene(spread_m))


def accuracy_text(mission: Mission, errors_deg: Array) -> str:
    def both(degrees: float) -> str:
        metres = np.radians(degrees) * mission.distance_m
        return (
            f"{float(f'{degrees:.2g}'):f}".rstrip("0").rstrip(".") + f"° ({quantity_text(metres, 'm', 2)})"
            if degrees < 90
            else "nothing"
        )

    gap = f", separation to {both(errors_deg[1])}" if mission.emitters > 1 else ""
    return f"bearing{'s' * (mission.emitters > 1)} to {both(errors_deg[0])}{gap}"


def advice_text(mission: Mission, advice: Advice, astray: float = 0) -> tuple[str, str, str]:
    """The level, the headline and the detail."""
    spread = mission.spreads_m[advice.place]
    costs, pair = budget_at(mission, spread), mission.emitters > 1
    headline = f"Spread them over {quantity_text(spread, 'm')}: {accuracy_text(mission, advice.errors_deg)}."
    limits = f"The bearing is limited by {ERROR_NAMES[costs.limit()]}"
    limits += f", and the separation by {ERROR_NAMES[costs.limit(gap=True)]}." if pair else "."
    limits += f" There are {mission.snapshots:,.0f} snapshots, and more would help." * (
        NOISE in (costs.limit(), costs.limit(pair))
    )
    first = quantity_text(mission.spreads_m[mission.enough(mission.curve_deg)], "m")
    basis = {
        "bounds": "These are median errors by the bounds, which ignore wrong lobes. The trials are to check them.",
        "confirmed": "These are median errors by the bounds, and the simulated trials agree.",
        "moved": f"The bounds alone would advise {first}, but the trials do not bear that out. Here they agree.",
        "trials": f"These are the trials' median errors, as they differ from the bounds: {astray:.0%} went far astray.",
    }[advice.basis]
    merged = pair and advice.errors_deg[1] > TYPICAL * mission.separation_deg / 3
    if merged:
        return "bad", "No spread tells the emitters apart reliably.", f"At best: {headline} {limits} {basis}"
    return {"bounds": "plain", "trials": "fair"}.get(advice.basis, "good"), headline, f"{limits} {basis}"
