"""The ways in which a real array departs from its drawing.

Each kind is declared once. The simulator, the fit, the bounds, the flags and the sliders all derive from here.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdoa.model import checks
from pcdoa.model.checks import InputError

FREE_PHASE_DEG = 180.0  # a phase error from here up means that the subarrays share no clock

# A standard deviation under each kind's name, in its own unit. None leaves it to be learned from the data.
Spreads = Mapping[str, Any]

_NATURAL = {"λ": 1.0, "°": math.pi / 180, "dB": math.log(10) / 20}


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorKind:
    """A zero-mean Gaussian error, independent from one subarray (or sensor, or source) to the next.

    ``name`` is its keyword and ``key`` its URL key. ``unstated`` is what an estimator is told by default.
    Learning starts from the belief that it is absent or about ``typical``, and ``found`` reports the result.
    """

    name: str
    label: str
    unit: str
    typical: float
    found: str
    key: str = ""
    noun: str = ""
    help: str = ""
    unstated: float | None = None
    limit: float = 0.0
    slider_end: float = 0.0
    slider_step: float = 0.0
    each_subarray: bool = False  # whether every subarray may have a spread of its own

    @property
    def natural(self) -> float:
        """One unit in wavelengths, radians or nepers."""
        return _NATURAL[self.unit]

    def checked(self, value: Any, K: int) -> float | tuple[float, ...]:
        if not (self.each_subarray and isinstance(value, list | tuple | np.ndarray) and np.size(value) > 1):
            single = (
                np.ravel(value)[0] if isinstance(value, list | tuple | np.ndarray) and np.size(value) == 1 else value
            )
            return checks.number(single, self.name, 0, self.limit)
        if np.size(value) != K:
            raise InputError(f"{self.name} has {np.size(value)} values. Give one, or one for each of {K} subarrays.")
        return tuple(checks.number(one, self.name, 0, self.limit) for one in np.ravel(value))


ALONG = ErrorKind(
    name="xi_std",
    key="pos",
    noun="position",
    label="Position error",
    unit="λ",
    help="How far each assumed position is off, along the axis.",
    found="positions are off by about {:g} λ",
    typical=0.25,
    limit=checks.MAX_LENGTH,
    slider_end=20,
    slider_step=0.1,
    each_subarray=True,
)
ACROSS = ErrorKind(
    name="across_std",
    key="across",
    noun="offset across the axis",
    label="Offset across",
    unit="λ",
    help="How far each subarray stands off the axis, towards broadside.",
    found="subarrays stand off the axis by about {:g} λ",
    typical=0.05,
    unstated=0.0,
    limit=checks.MAX_LENGTH,
    slider_end=5,
    slider_step=0.01,
    each_subarray=True,
)
CLOCK = ErrorKind(
    name="phase_std_deg",
    key="phase",
    noun="clock",
    label="Phase error",
    unit="°",
    help="How far each subarray's clock is off. 180° is no shared clock.",
    found="subarray clocks differ by about {:g}°",
    typical=15,
    unstated=0.0,
    limit=math.inf,
    slider_end=FREE_PHASE_DEG,
    slider_step=5.0,
)
GAIN = ErrorKind(
    name="gain_std_db",
    key="gain",
    noun="gain",
    label="Gain error",
    unit="dB",
    help="How much the subarrays' gains differ.",
    found="subarray gains differ by about {:g} dB",
    typical=0.7,
    limit=20,
    slider_end=4,
    slider_step=0.1,
)
HEADING = ErrorKind(
    name="heading_std_deg",
    key="heading",
    noun="heading",
    label="Heading error",
    unit="°",
    help="How far each subarray is turned about its own centre.",
    found="subarray headings differ by about {:g}°",
    typical=0.7,
    limit=45,
    slider_end=5,
    slider_step=0.1,
)
SENSOR = ErrorKind(
    name="sensor_std_deg",
    key="sensor",
    noun="single sensors",
    label="Sensor error",
    unit="°",
    help="Each sensor's own phase error, with a gain error of as many radians.",
    found="single sensors are off by about {:g}°",
    typical=2,
    limit=45,
    slider_end=15,
    slider_step=0.5,
)
ERRORS = (ALONG, CLOCK, GAIN, HEADING, SENSOR, ACROSS)

# What echoes and antenna patterns do to one source at one subarray. Nobody can state these, so they are only learned.
FADING = ErrorKind(
    name="fading_std_db",
    label="Fading",
    unit="dB",
    found="each source's level varies by about {:g} dB between subarrays",
    typical=1.5,
)
WAVEFRONT = ErrorKind(
    name="wavefront_std_deg",
    label="Wavefront error",
    unit="°",
    found="each source's phase departs from the positions by about {:g}°",
    typical=15,
)


def checked_spreads(K: int, given: Spreads, surveyed: int = 1) -> dict[str, Any]:
    """A spread for every kind in ``ERRORS``: a number, one for each subarray, or None."""
    spreads = {kind.name: given.get(kind.name, kind.unstated) for kind in ERRORS}
    spreads |= {kind.name: kind.checked(spreads[kind.name], K) for kind in ERRORS if spreads[kind.name] is not None}
    if surveyed > 1 and np.any(spreads[ACROSS.name]):
        raise InputError("xi has coordinates, and xi_std holds for each of them. Leave across_std out.")
    return spreads


def place_spreads(along: Any, across: Any, surveyed: int) -> tuple[Any, Any, Any]:
    """For x, y and z. That ``along`` the axis holds for all the coordinates that were ``surveyed``."""
    return along, along if surveyed > 1 else across, along if surveyed > 2 else 0.0


def natural_spread(kind: ErrorKind, value: Any) -> Any:
    """A spread in wavelengths, radians or nepers. A clock that is not shared has an infinite one."""
    return math.inf if kind is CLOCK and value >= FREE_PHASE_DEG else np.asarray(value, float) * kind.natural
