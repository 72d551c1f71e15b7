"""Each adjustable parameter, declared once. Sliders, URL keys, flags, sweeps and cache keys derive from here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pcdoa.model import checks
from pcdoa.model.checks import InputError
from pcdoa.model.errors import ERRORS
from pcdoa.model.scene import Scene
from pcdoa.model.units import quantity


@dataclass(frozen=True, kw_only=True)
class Number:
    """A number under its URL ``key``, which may set a ``field`` of the scene.

    The range is the dashboard's; the library's is wider. ``step`` is None on a logarithmic scale, and an int
    for a whole number. One that is ``endless`` may also be infinite, and one that is ``prefixed`` is typed and shown
    as 2 cm or 2.4 GHz are.
    """

    key: str
    label: str
    help: str
    low: float
    high: float
    step: float | None = None
    default: float = 0
    field: str = ""
    symbol: str = ""
    unit: str = ""
    endless: bool = False
    prefixed: bool = False

    @property
    def title(self) -> str:
        return f"{self.label} {self.symbol}".strip() + (f" ({self.unit})" if self.unit else "")

    def parse(self, raw: Any) -> float:
        if isinstance(self.step, int):
            return checks.whole(raw, self.key, int(self.low), int(self.high))
        if self.endless and (raw is None or str(raw).lower() in ("inf", "infinity", "∞")):
            return math.inf
        if self.prefixed:
            return quantity(raw, self.key, self.unit, self.low, self.high)
        return checks.number(raw, self.key, self.low, self.high)


@dataclass(frozen=True, kw_only=True)
class Choice:
    """One of ``options`` (value to label), or with ``many`` a comma-separated list of them."""

    key: str
    label: str
    help: str
    options: Mapping[str, str]
    default: str = ""
    field: str = ""
    many: bool = False

    def parse(self, raw: Any) -> str:
        chosen = str(raw).split(",") if self.many else [str(raw)]
        if self.many and raw == "":
            return ""
        if set(self.options) == {"0", "1"}:
            return str(int(checks.truth(raw, self.key)))
        if not set(chosen) <= set(self.options):
            raise InputError(f"{self.key} must be among {', '.join(self.options)}, not {str(raw)[:40]!r}.")
        return ",".join(option for option in self.options if option in chosen)


Parameter = Number | Choice

_DECLARED: tuple[Parameter, ...] = (
    Number(key="K", field="K", label="Subarrays", symbol="K", low=2, high=40, step=1,
           help="How many subarrays there are, one on each platform."),
    Number(key="M", field="M", label="Sensors each", symbol="M̄", low=2, high=32, step=1,
           help="Sensors in one subarray. They set the width of its own beam."),
    Number(key="D", field="D", label="Aperture", symbol="D", unit="λ", low=10, high=8000,
           help="From the first subarray to the last. It sets the resolution λ/D."),
    Number(key="snr", field="snr_db", label="SNR", unit="dB", low=-10, high=80, step=1.0,
           help="Signal-to-noise ratio of the first source at one sensor."),
    Number(key="sep", field="sep_deg", label="Separation", unit="°", low=0.005, high=40,
           help="The angle from one source to the next."),
    *(
        Number(key=kind.key, field=kind.name, label=kind.label, unit=kind.unit, low=0, high=kind.slider_end,
               step=kind.slider_step, help=f"{kind.help} A standard deviation.")
        for kind in ERRORS
    ),
    Number(key="range", field="range", label="Range", unit="λ", low=10, high=1e8, endless=True,
           help="From the array's centre to the sources. Nearer than 2D², their wavefronts are curved."),
    Number(key="theta", field="first_deg", label="First angle", symbol="θ₁", unit="°", low=-89, high=89, step=0.1,
           help="Direction of the first source, from broadside."),
    Number(key="ratio", field="power_ratio", label="Power ratio", low=0.1, high=1000,
           help="Power of every second source over that of the first."),
    Number(key="L", field="n_sources", label="Sources", symbol="L", low=1, high=4, step=1,
           help="How many sources there are. The methods are told this number."),
    Number(key="beacons", field="n_beacons", label="Beacons", low=0, high=3, step=1,
           help="The first so many sources have known directions. Blind ML and Position-aided use them."),
    Number(key="T", field="snapshots", label="Snapshots", symbol="T", low=1, high=200, step=1,
           help="Samples in time. The paper's method needs only one."),
    Number(key="d", field="d", label="Sensor spacing", symbol="d", unit="λ", low=0.1, high=1.5, step=0.05,
           help="From one sensor to the next. Over 0.5 is ambiguous."),
    Number(key="seed", field="seed", label="Seed", low=0, high=9999, step=1,
           help="Fixes the noise, the errors and a random layout."),
    Choice(key="layout", field="layout", label="Layout",
           options={"equidistant": "Even, step D/(K−1)", "equidistant-k": "Even, step D/K", "random": "Random"},
           help="Where the subarrays stand. The paper states the first spacing, and describes results for the second."),
    Number(key="drift", field="drift", label="Drift a snapshot", unit="cyc", low=0, high=0.1, step=0.002,
           help="How far each subarray's oscillator is off, in cycles a snapshot. It needs several snapshots."),
    Choice(key="coherent", field="coherent", label="Sources over time", options={"0": "Independent", "1": "Coherent"},
           help="Coherent sources, such as a signal and its echo, change phase together from snapshot to snapshot."),
    Choice(key="redraw", field="redraw", label="In each trial",
           options={"0": "The same layout and phases", "1": "New phases, and a new random layout"},
           help="Drawn anew, they show what a typical array does. Kept, they show what this one does."),
)  # fmt: skip

FIELDS = {parameter.key: parameter.field for parameter in _DECLARED}
SWITCHES = ("coherent", "redraw")


def scene_from(values: Mapping[str, Any]) -> Scene:
    """The scene for values under their keys. Other keys are ignored, and missing ones take their defaults."""
    return Scene(**{field: values[key] for key, field in FIELDS.items() if values.get(key) is not None})


def values_of(scene: Scene) -> dict[str, Any]:
    """The scene under its keys. A switch is "0" or "1", as in an address."""
    values = {key: getattr(scene, field) for key, field in FIELDS.items()}
    return values | {key: str(int(values[key])) for key in SWITCHES}


SCENE_PARAMETERS = {one.key: replace(one, default=values_of(Scene())[one.key]) for one in _DECLARED}
