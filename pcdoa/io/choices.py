"""What a user can tell us about a file. Flags, page controls and saved settings derive from these fields."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from pcdoa.estimators.registry import METHODS
from pcdoa.io.placing import parse_sensors
from pcdoa.model import checks
from pcdoa.model.beacons import MOST_STD_DEG, directions_of
from pcdoa.model.checks import InputError
from pcdoa.model.errors import GAIN, HEADING, SENSOR, ErrorKind
from pcdoa.model.findings import UNKNOWN_SPEED
from pcdoa.model.messages import Message, Remedy
from pcdoa.model.parameters import Choice
from pcdoa.model.units import Length, quantity, split_unit, unit_of

AXIS_NAMES = {"T": "snapshots", "M": "sensors", "K": "subarrays"}
_NUMBERS = {"f": "float", "i": "integer", "u": "unsigned"}
RAW_TYPES = {
    f"{kind[0]}{number}{order}": f"{kind.capitalize()} {number[1:]}-bit {_NUMBERS[number[0]]}{ending}"
    for kind in ("complex", "real")
    for order, ending in (("_le", ""), ("", ""), ("_be", ", big-endian"))
    for number in (("f32", "i16", "f64", "i32", "u16", "u32") if order else ("u8", "i8"))
}
PARTS = {
    "real-imag": "Real and imaginary",
    "magnitude-phase": "Magnitude and phase",
    "halves": "All real parts, then all imaginary",
    "none": "They do not: real samples over time",
}
ROLES = {
    "eta": "Sensor positions",
    "spacing": "Sensor spacing",
    "xi": "Subarray positions",
    "sample_rate": "Sample rate",
    "frequency": "Frequency",
    "wavelength": "Wavelength",
    "speed": "Wave speed",
}
LENGTHS = ("spacing", "xi", "xi_std", "across", "across_std")
READ_SETTINGS = ("raw", "channels", "decimal")  # all that the readers see; the rest act on what they found
METHOD_LABELS = {"auto": "Auto"} | {name: method.label for name, method in METHODS.items()}
_LISTED_ANSWERS = 8  # in a question's sentence


class Question(InputError):
    """The file allows several readings, or lacks a fact. Setting the field ``choice`` settles it.

    ``text`` is the question alone, and ``options`` has a label for each value that could answer it.
    """

    def __init__(self, text: str, choice: str, options: Mapping[str, str] | None = None):
        self.text = Message(text)
        self.choice = choice
        self.options = dict(options or {})
        values = list(self.options)[:_LISTED_ANSWERS]
        if len(values) < len(self.options):
            values.append("another")
        listed = f" {' or '.join(values)}" if values else ""
        super().__init__(self.text, " Answer with ", Remedy(choice), f"{listed}.")

    def __reduce__(self) -> tuple[Any, ...]:
        # An exception is unpickled from its message alone, which is not what this one is made from.
        return type(self), (self.text, self.choice, self.options), vars(self)


def flag(name: str) -> str:
    return Remedy(name).flag


def axes_text(letters: str) -> str:
    return " × ".join(AXIS_NAMES[letter] for letter in letters)


def sample_type(raw: Any, name: str) -> str:
    """One of the ``RAW_TYPES``. A single byte may be given an order, and without one the others are little-endian."""
    typed = str(raw).strip().lower()
    for spelling in (typed, f"{typed}_le", re.sub(r"(?<=[iu]8)_[lb]e$", "", typed)):
        if spelling in RAW_TYPES:
            return spelling
    raise InputError(f"{name} must be a SigMF sample type, such as cf32_le, ci16_le or cu8, not {str(raw)[:20]!r}.")


def _axes(raw: Any, name: str) -> str:
    letters = re.sub(r"[\s,x×]", "", str(raw)).upper()
    if not re.fullmatch("[TK]{0,15}M[TK]{0,15}", letters):
        raise InputError(
            f"{name} must have a letter for each axis, such as MK, TM or TTMK: one M for the sensors, K for subarrays "
            f"and T for snapshots. It is {str(raw)[:40]!r}."
        )
    return letters


def _span(form: str, unit: str, raw: Any, name: str) -> tuple[float, float]:
    """A unit at the end holds for both."""
    ends = _ends(raw) if isinstance(raw, str) else raw
    if not hasattr(ends, "__len__") or len(ends) != 2:
        raise InputError(f"{name} must be {form}.")
    low, high = (quantity(end, name, unit, -1e18, 1e18) for end in _with_last_unit(ends))
    if low >= high:
        raise InputError(f"{name} must go from low to high, not from {low:g} to {high:g}.")
    return low, high


def _ends(text: str) -> list[str]:
    """A hyphen parts two ends where it follows a number or its unit. After a space alone, it is a sign."""
    text = text.strip(" []()").replace("−", "-")
    hyphen = r"(?<![\d.][eE])(?<=[\w.])-"
    return re.split(rf"\s*(?:[:,;–—…]|\.{{2,3}}|\s-\s|\sto\s|{hyphen})\s*|\s+(?=[-+.\d])", text)


def _rate(raw: Any, name: str) -> float:
    """Samples a second are hertz."""
    in_hertz = re.sub(r"(?i)(s|sa|samples?)/s(ec)?\s*$|sps\s*$", "Hz", raw) if isinstance(raw, str) else raw
    return quantity(in_hertz, name, "Hz", 1e-6, 1e15)


def _speed(raw: Any, name: str) -> float | str:
    if isinstance(raw, str) and raw.strip().lower() == UNKNOWN_SPEED:
        return UNKNOWN_SPEED
    return quantity(raw, name, "m/s", 1e-3, 3e8)


def _with_last_unit(items: Sequence[Any]) -> list[Any]:
    unit = split_unit(items[-1])[1]
    return [f"{item} {unit}" if unit and not split_unit(item)[1] else item for item in items]


def _roles(raw: Any, name: str) -> str:
    text = ",".join(f"{role}={one}" for role, one in raw.items()) if isinstance(raw, Mapping) else str(raw)[:1000]
    if not all(part.partition("=")[0].strip() in ROLES and part.partition("=")[2] for part in text.split(",")):
        raise InputError(f"{name} must be like eta=mics,sample_rate=sps. The roles are {', '.join(ROLES)}.")
    return text


def _beacons(raw: Any, name: str) -> str | None:
    return ",".join(beacon.text for beacon in directions_of(raw, name)) or None


def _beacon_sources(raw: Any, name: str) -> tuple[int, ...]:
    listed = raw if hasattr(raw, "__len__") else [raw]
    return _list(_count(0, checks.MAX_SOURCES), listed, name)


def _name(raw: Any, _: str) -> str:
    return str(raw)[:1000]


def _list(parse: Callable[[Any, str], Any], raw: Any, name: str) -> tuple[Any, ...]:
    items = re.split(r"\s*[,;][\s,;]*|\s+(?=[-+.\d])", raw.strip(" ,;[]")) if isinstance(raw, str) else raw
    if not hasattr(items, "__len__") or not 0 < len(items) <= checks.MAX_SUBARRAYS:
        raise InputError(f"{name} must be a list of 1 to {checks.MAX_SUBARRAYS} numbers, separated by commas.")
    return tuple(parse(item, name) for item in _with_last_unit(items))


def _typed(label: str, help: str, parse: Callable[[Any, str], Any], options: Mapping[str, str] | None = None) -> Any:
    declared = {"label": label, "help": help, "parse": parse}
    return field(default=None, metadata=declared | ({"options": options} if options else {}))


def _one_of(label: str, help: str, options: Mapping[str, str], many: bool = False) -> Any:
    def parse(raw: Any, name: str) -> str:
        joined = ",".join(map(str, raw)) if many and isinstance(raw, Sequence) and not isinstance(raw, str) else raw
        return Choice(key=name, label=label, options=options, help=help, many=many).parse(joined)

    return _typed(label, help, parse, options)


def _real(low: float, high: float) -> Callable[[Any, str], float]:
    return partial(checks.number, low=low, high=high)


def _in(unit: str, low: float, high: float) -> Callable[[Any, str], float]:
    return partial(quantity, unit=unit, low=low, high=high)


def _length(low: float, high: float) -> Callable[[Any, str], float]:
    return partial(Length.parse, low=low, high=high)


def _count(low: int, high: int) -> Callable[[Any, str], int]:
    return partial(checks.whole, low=low, high=high)


def _spread(kind: ErrorKind) -> Any:
    help = f"{kind.help} 0 says that there is none. The default is to learn it."
    return _typed(f"{kind.label} ({kind.unit})", help, _real(0, kind.limit))


@dataclass(frozen=True, kw_only=True)
class Choices:
    """None leaves a matter to the file, or to a stated assumption."""

    key: str | None = _typed("Variable", "The variable that holds the samples. A pattern, rx*, stacks several.", _name)
    roles: str | None = _typed("Roles", "Variables that pcdoa does not know by name, such as eta=mics.", _roles)
    axes: str | None = _typed(
        "Axis order", "A letter for each axis: M sensors, K subarrays, T snapshots. Such as MK, TM or TTMK.", _axes
    )
    raw: str | None = _typed("Sample type", "Of a file without a header, as SigMF names it.", sample_type, RAW_TYPES)
    channels: int | None = _typed(
        "Channels", "How many are interleaved in a file without a header.", _count(1, checks.MAX_CHANNELS)
    )
    sample_rate: float | None = _typed("Sample rate (Hz)", "Of a time series, such as 48 kHz or 1.024 MS/s.", _rate)
    band: tuple[float, float] | None = _typed(
        "Band (Hz)",
        "The part of the spectrum to use, LOW:HIGH, of any width. Real samples default to one round the frequency.",
        partial(_span, "LOW:HIGH in Hz, such as 1900:2100 or 0.3-3.5 kHz", "Hz"),
    )
    time: tuple[float, float] | None = _typed(
        "Time (s)",
        "The part of the recording to use, START:END.",
        partial(_span, "START:END in seconds, such as 2:3.5", "s"),
    )
    window: float | None = _typed(
        "Window (s)", "Gives bearings against time, in windows this long.", _in("s", 1e-12, 1e9)
    )
    pick: tuple[int, ...] | None = _typed(
        "Channels to use",
        "In the array's order, counting from 0, such as 6,7,0,1.",
        partial(_list, _count(0, checks.MAX_SAMPLES)),
    )
    align: bool | None = _typed("Put in step", "yes or no. The default is to do so where the data asks.", checks.truth)
    snapshots: int | None = _typed("Snapshots", "How many went into a covariance.", _count(1, 10**15))
    dc: str | None = _one_of("DC offset", "Each channel's mean over time.", {"remove": "Remove it", "keep": "Keep it"})
    calibration: str | None = _typed(
        "Calibration",
        "What pcdoa calibrate wrote, which gives the array too; or a variable or a file with a factor for each sensor.",
        _name,
    )
    reference: str | None = _typed(
        "Reference", "A variable that holds a known source's recording, to divide out.", _name
    )
    reference_deg: float | None = _typed(
        "Reference at (°)", "That source's direction. The default is 0.", _real(-180, 180)
    )
    sign: str | None = _one_of(
        "Sign convention",
        "The sign in exp(±j 2π position sin θ). The other one mirrors every angle.",
        {"plus": "exp(+j…)", "minus": "exp(−j…)"},
    )
    spacing: float | None = _typed(
        "Sensor spacing",
        "From sensor to sensor, such as 4 cm or 0.5 λ. A bare number is in metres beside a frequency, and else in λ.",
        _length(1e-9, 1e6),
    )
    sensors: str | None = _typed(
        "Sensors (m)",
        "ring:COUNT:RADIUS, from +y and clockwise; or a table with the columns x, y, and perhaps z, channel and "
        "subarray; or with latitude, longitude and a height; or acoular's XML or StationXML. A ring's first bearing "
        "may follow its radius, and a negative count runs anticlockwise.",
        parse_sensors,
    )
    frequency: float | None = _typed("Frequency (Hz)", "The carrier, such as 77e9 or 2.4 GHz.", _in("Hz", 1e-3, 1e18))
    speed: float | str | None = _typed(
        "Wave speed (m/s)", "In metres a second, or unknown to fit each wave's own. The default is light's.", _speed
    )
    subarray_size: int | None = _typed(
        "Subarray size", "Cut one long array into subarrays of this many sensors.", _count(2, checks.MAX_SENSORS)
    )
    starts: tuple[int, ...] | None = _typed(
        "Start indices",
        "The first sensor of each subarray, counting from 0, such as 0,9,19.",
        partial(_list, _count(0, checks.MAX_SAMPLES)),
    )
    positions: str | None = _one_of(
        "Rough positions",
        "Withhold the subarrays' positions to try the blind methods.",
        {"use": "Use them", "withhold": "Withhold them"},
    )
    xi: tuple[float, ...] | None = _typed(
        "Subarray positions",
        "One for each subarray, with a unit as for the spacing.",
        partial(_list, _length(-1e9, 1e9)),
    )
    xi_std: float | None = _typed(
        "Position error", "The positions' standard deviation, with a unit as for the spacing.", _length(0, 1e9)
    )
    phase_std: float | None = _typed(
        "Phase error (°)", "Each subarray's phase error in degrees. 180 means no shared clock.", _real(0, 1e6)
    )
    gain_std_db: float | None = _spread(GAIN)
    heading_std_deg: float | None = _spread(HEADING)
    sensor_std_deg: float | None = _spread(SENSOR)
    across: tuple[float, ...] | None = _typed(
        "Positions across",
        "Towards broadside: one for each subarray, with a unit as for the spacing.",
        partial(_list, _length(-1e9, 1e9)),
    )
    across_std: float | None = _typed(
        "Error across", "Their standard deviation, with a unit as for the spacing.", _length(0, 1e9)
    )
    near: bool | None = _typed("Curved wavefronts", "yes or no. The default is to judge by the data.", checks.truth)
    elevation: bool | None = _typed("Elevations", "yes or no. The default is to judge by the data.", checks.truth)
    parts: str | None = _one_of("Pairs of values", "How real numbers pair up into complex samples.", PARTS)
    magnitude_unit: str | None = _one_of("Magnitude unit", "Of a magnitude.", {"linear": "Linear", "db": "dB"})
    phase_unit: str | None = _one_of("Phase unit", "Of a phase.", {"deg": "Degrees", "rad": "Radians"})
    decimal: str | None = _one_of("Decimal mark", "Of a text file.", {"point": "Point: 1.5", "comma": "Comma: 1,5"})
    sources: int | None = _typed(
        "Sources",
        "How many to find; 0 counts them. The default is the file's n_sources, or else a count.",
        _count(0, checks.MAX_SOURCES),
    )
    beacon: str | None = _typed(
        "Beacons (°)",
        "The bearings of sources that are known, such as 140 or 140,-20. An elevation may follow a colon, as in "
        "140:12. They sharpen the other bearings, and count among the sources.",
        _beacons,
    )
    beacon_std: float | None = _typed(
        "Beacon error (°)",
        "The standard deviation of the beacons' angles. The default is to take them as exact.",
        _real(0, MOST_STD_DEG),
    )
    beacon_source: tuple[int, ...] | None = _typed(
        "Beacons' sources",
        "Which source each beacon is, counting from 1 by ascending bearing. The default, or 0, leaves it to the data.",
        _beacon_sources,
    )
    method: str | None = _one_of("Method", "The method whose answer is reported. The default is auto.", METHOD_LABELS)
    compare: str | None = _one_of("Compare with", "Further methods to show beside it.", METHOD_LABELS, many=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Choices":
        """Check raw values from flags, a page or a saved file. Empty ones are left open."""
        known = {one.name: one.metadata for one in fields(cls)}
        if unknown := set(values) - set(known):
            raise InputError(f"There is no setting {min(unknown)[:40]!r}. The settings are {', '.join(known)}.")
        blank = {name for name, raw in values.items() if isinstance(raw, str) and not raw} - {"compare"}
        given = {name: raw for name, raw in values.items() if raw is not None and name not in blank}
        return cls(**{name: known[name]["parse"](raw, name.replace("_", "-")) for name, raw in given.items()})

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def plain(self) -> dict[str, Any]:
        """``given``, as JSON and Python's literals can hold it."""
        return {name: _text(one, ",") if unit_of(one) else one for name, one in self.given().items()}

    def as_text(self) -> dict[str, str]:
        """The given settings as a flag or a text box takes them. ``parse`` turns them back."""
        return {name: _text(value, ":" if name in ("band", "time") else ",") for name, value in self.given().items()}


def _text(value: Any, separator: str) -> str:
    if isinstance(value, tuple):
        return separator.join(_text(one, separator) for one in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{repr(float(value)).removesuffix('.0')} {unit_of(value)}".strip()
    return str(value)
