"""Each adjustable parameter, declared once. Sliders, URL keys, flags, sweeps and cache keys derive from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pcdoa.model import checks
from pcdoa.model.checks import InputError
from pcdoa.model.scene import Scene


@dataclass(frozen=True)
class Number:
    """A number under its URL ``key``. The range is the dashboard's; the library's is wider.

    ``step`` is None on a logarithmic scale, and an int for a whole number.
    """

    key: str
    label: str
    symbol: str
    unit: str
    low: float
    high: float
    step: float | None
    help: str
    default: float

    @property
    def title(self) -> str:
        return f"{self.label} {self.symbol}".strip() + (f" ({self.unit})" if self.unit else "")

    def parse(self, raw: Any) -> float:
        if isinstance(self.step, int):
            return checks.whole(raw, self.key, int(self.low), int(self.high))
        return checks.number(raw, self.key, self.low, self.high)


@dataclass(frozen=True)
class Choice:
    """One of ``options`` (value to label), or with ``many`` a comma-separated list of them."""

    key: str
    label: str
    options: Mapping[str, str]
    help: str
    default: str
    many: bool = False

    def parse(self, raw: Any) -> str:
        chosen = str(raw).split(",") if self.many else [str(raw)]
        if self.many and raw == "":
            return ""
        if not set(chosen) <= set(self.options):
            raise InputError(f"{self.key} must be among {', '.join(self.options)}, not {str(raw)[:40]!r}.")
        return ",".join(option for option in self.options if option in chosen)


Parameter = Number | Choice

# The scene's field behind each key.
FIELDS = {
    "K": "K",
    "M": "M",
    "D": "D",
    "snr": "snr_db",
    "sep": "sep_deg",
    "pos": "xi_std",
    "phase": "phase_std_deg",
    "theta": "first_deg",
    "ratio": "power_ratio",
    "L": "n_sources",
    "T": "snapshots",
    "d": "d",
    "layout": "layout",
    "seed": "seed",
}

_NUMBERS: tuple[tuple[str, str, str, str, float, float, float | None, str], ...] = (
    ("K", "Subarrays", "K", "", 2, 40, 1, "How many subarrays there are, one on each platform."),
    ("M", "Sensors each", "M̄", "", 2, 32, 1, "Sensors in one subarray. They set the width of its own beam."),
    ("D", "Aperture", "D", "λ", 10, 8000, None, "From the first subarray to the last. It sets the resolution λ/D."),
    ("snr", "SNR", "", "dB", -10, 80, 1.0, "Signal-to-noise ratio of the first source at one sensor."),
    ("sep", "Separation", "", "°", 0.005, 40, None, "The angle from one source to the next."),
    ("pos", "Position error", "", "λ", 0, 20, 0.1, "Standard deviation of each assumed position, along the axis."),
    (
        "phase",
        "Phase error",
        "",
        "°",
        0,
        180,
        5.0,
        "Standard deviation of each subarray's clock. 180° is no shared clock.",
    ),
    ("theta", "First angle", "θ₁", "°", -89, 89, 0.1, "Direction of the first source, from broadside."),
    ("ratio", "Power ratio", "", "", 0.1, 1000, None, "Power of every second source over that of the first."),
    ("L", "Sources", "L", "", 1, 4, 1, "How many sources there are. The methods are told this number."),
    ("T", "Snapshots", "T", "", 1, 50, 1, "Samples in time. The paper's method needs only one."),
    ("d", "Sensor spacing", "d", "λ", 0.1, 1.5, 0.05, "From one sensor to the next. Over 0.5 is ambiguous."),
    ("seed", "Seed", "", "", 0, 9999, 1, "Fixes the noise, the errors and a random layout."),
)
_DEFAULT = Scene()

SCENE_PARAMETERS: dict[str, Parameter] = {row[0]: Number(*row, getattr(_DEFAULT, FIELDS[row[0]])) for row in _NUMBERS}
SCENE_PARAMETERS["layout"] = Choice(
    "layout",
    "Layout",
    {"equidistant": "Even, step D/(K−1)", "equidistant-k": "Even, step D/K", "random": "Random"},
    "Where the subarrays stand. The paper states the first spacing, and describes results for the second.",
    _DEFAULT.layout,
)


def scene_from(values: Mapping[str, Any]) -> Scene:
    """The scene for values under their keys. Other keys are ignored, and missing ones take their defaults."""
    return Scene(**{field: values[key] for key, field in FIELDS.items() if values.get(key) is not None})


def values_of(scene: Scene) -> dict[str, Any]:
    return {key: getattr(scene, field) for key, field in FIELDS.items()}
