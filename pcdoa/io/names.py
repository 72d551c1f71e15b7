"""What the names of variables and columns mean, in any letter case, with or without a unit."""

import re
from enum import IntEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pcdoa.io.contents import printable


class Rank(IntEnum):
    """The order of precedence among all that says what a file holds."""

    TOLD = 1  # by the user
    STATED = 2  # by the file, under its format's rules or under the plain format's own names
    USUAL = 3  # under another name that seldom means anything else, such as fc or positions
    LOOSE = 4  # under a name that only resembles one, such as loc or center_freq
    GUESSED = 5  # from the values


METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254, "ft": 0.3048}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_UNIT_WORDS = {
    "m": "meter meters metre metres",
    "um": "µm μm",
    "in": "inch inches",
    "wavelengths": "wavelength lambda λ wl",
    "deg": "degree degrees grad °",
    "rad": "radian radians",
    "db": "dbm dbfs dbv",
    "linear": "lin",
    "s": "sec second seconds",
    "us": "µs μs",
} | dict.fromkeys(("cm", "mm", "km", "ft", "ms", "ns", *HERTZ), "")
_SENSOR_WORDS = " element elem antenna ant mic mics microphone hydrophone channel sensor array"


def _each(firsts: str, seconds: str) -> str:
    return " ".join(first + second for first in firsts.split(" ") for second in seconds.split())


# For each role: the plain format's own names, the usual other ones, and those that only resemble them.
_ROLE_WORDS = {
    "positions": (
        "",
        "positions position pos elementpositions elementposition elempos antennapositions locations",
        _each(_SENSOR_WORDS, "positions position pos locations location locs loc coordinates coords xyz")
        + " geometry arraygeometry",
    ),
    **{x: ("", "", _each(_SENSOR_WORDS, f"pos{x} position{x} {x}pos {x}position")) for x in "xyz"},
    "spacing": (
        "d",
        "spacing pitch dx elementspacing sensorspacing antennaspacing",
        _each(_SENSOR_WORDS, "spacing pitch") + " micdistance",
    ),
    "eta": ("eta η", "sensorpositions sensorposition sensorpos", ""),
    "sample_rate": ("samplerate", "", "fs sr srate " + _each("sample sampling samp", "rate freq frequency")),
    "wavelength": ("wavelength", "lambda lam lamda wl λ", "wavelengths"),
    "frequency": (
        "frequency",
        "freq fc f0 f carrier carrierfrequency centerfrequency centrefrequency frequenz",
        "carrierfreq centerfreq centrefreq frequencies freqs carriers "
        + _each("carrier center centre channel hop", "frequencies freqs")
        + " channelfrequency channelfreq hopfrequency hopfreq",
    ),
    "speed": ("speed", "c c0 velocity soundspeed speedofsound wavespeed", ""),
    "xi": ("xi ξ", "subarraypositions subarrayposition subarraypos offsets", ""),
    "xi_std": ("xistd", "positionstd", ""),
    "phase_std": ("phasestd", "", ""),
    "gain_std_db": ("", "", "gainstd"),
    "heading_std_deg": ("", "", "headingstd"),
    "sensor_std_deg": ("", "", "sensorstd"),
    "across": ("", "", "across"),
    "across_std": ("", "", "acrossstd"),
    "n_sources": ("nsources", "numsources sources", "l"),
    "truth": ("", "theta truth thetatrue truetheta doa", ""),
}
_LENGTHS = ("eta", "positions", "x", "y", "z", "spacing", "wavelength", "xi", "xi_std", "across", "across_std")
# A name with another unit, such as position_deg, means something else.
_ROLE_UNITS = dict.fromkeys(_LENGTHS, (None, "wavelengths", *METRES)) | {
    "frequency": (None, *HERTZ),
    "sample_rate": (None, *HERTZ),
    "n_sources": (None,),
}
_INDEX_WORDS = {
    "subarray": "sub subarrays subarrayindex subarrayid array k platform node drone teilarray",
    "sensor": "sensors sensorindex sensorid element antenna channel ch m elem mic "
    "elements antennas channels chan ant mics microphone microphones",
    "snapshot": "snapshots snapshotindex t time frame pulse timestamp frames pulses chirp chirps packet packets",
    "row": "index idx n no nr id unnamed sample",
}
_PART_WORDS = {
    "real": "re i inphase realpart realteil",
    "imag": "im q quadrature imaginary imagpart imaginärteil",
    "magnitude": "mag abs amp amplitude modulus betrag level",
    "phase": "angle arg phi ph",
}
_CORRECTIONS = {
    "calibration": re.compile(r"cal(ib(?!rated).*|s|vec.*|coef.*|data)?|corr(ection)s?|gains?"),
    "reference": re.compile(r"ref(erence.*|sig.*|data)?|boresight"),
}


def _lookup(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in (meaning, *words.split())}


_UNITS, _INDICES, _PARTS = map(_lookup, (_UNIT_WORDS, _INDEX_WORDS, _PART_WORDS))
_ROLES = {
    word: (role, rank)
    for place, rank in ((2, Rank.LOOSE), (1, Rank.USUAL), (0, Rank.STATED))
    for role, words in _ROLE_WORDS.items()
    for word in words[place].split()
}


class Name(NamedTuple):
    """A parsed name, and the ``rank`` with which it claims its ``role``.

    ``part`` is which half of a complex value it holds, and ``stem`` what is left without it.
    """

    scope: str
    stem: str
    unit: str | None
    role: str | None
    index_of: str | None
    part: str | None
    rank: Rank = Rank.LOOSE

    @property
    def known(self) -> bool:
        return bool(self.role or self.index_of or self.part)


@lru_cache(maxsize=4096)
def parse_name(text: str) -> Name:
    scope, _, leaf = text.rpartition(".") if re.search(r"\.\w", text) else ("", "", text)
    aperture = leaf == "D"  # in the paper's notation, and so seldom the spacing
    leaf = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", leaf).lower()
    leaf = re.sub(r"^f[_ ]s(?![a-z])", "fs", leaf)
    leaf = re.sub(r"in.phase|(real|imag)(?:inary)?.part", lambda match: match[1] or "real", leaf)
    leaf = re.sub(r"^(f|fc|f0|fs|freq|frequency) ?([kmg]?) ?hz$", r"\1 \2hz", leaf)
    words = re.findall(r"[^\W\d_]+|\d+|°", leaf)
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else None
    if unit and words[-1] == "in" and len(words) > 1:
        words.pop()
    if unit == "db":
        words = ["magnitude" if word in ("power", "pwr") else word for word in words]
    whole = "".join(words)
    if whole in ("x", "y", "z"):  # a coordinate where it has a unit of length, and otherwise most likely samples
        return Name(scope, whole, unit, whole if unit in (*METRES, "wavelengths") else None, None, None, Rank.USUAL)
    if glued := re.fullmatch(r"(.+)(real|imag)|(x|y)(re|im)", whole):
        words = [word for word in glued.groups() if word]
    parts = [word for word in words if word in _PARTS]
    if not parts or whole in _ROLES:
        role, rank = _ROLES.get(whole, ("", Rank.LOOSE))
        suits = role and unit in _ROLE_UNITS.get(role, (unit,))
        return Name(
            scope, whole, unit, role if suits else None, _INDICES.get(whole), None, Rank.LOOSE if aperture else rank
        )
    words.remove(parts[-1])
    return Name(scope, "".join(words), unit, None, None, _PARTS[parts[-1]])


def correction_of(text: str) -> str | None:
    """Which of calibration and reference a word of the name says that it is."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-zX])(?=[A-Z][a-z])", " ", text).lower())
    return next((kind for kind, pattern in _CORRECTIONS.items() if any(map(pattern.fullmatch, words))), None)


def natural(text: str) -> str:
    """A key that sorts rx2 before rx10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text)


def label_of(file_name: str) -> str:
    """The name under which a file's variables stand among those of other files."""
    return printable(Path(file_name).stem.replace(".", "_"), 50)
