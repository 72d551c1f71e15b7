"""What a file and the user say about the array, with every length turned into wavelengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.names import HERTZ, METRES, parse_name
from pcdoa.model import checks
from pcdoa.model.checks import Array

LIGHT = 299_792_458.0
_SINGLE = (
    "spacing",
    "wavelength",
    "frequency",
    "speed",
    "phase_std",
    "n_sources",
    "gain_std_db",
    "heading_std_deg",
    "sensor_std_deg",
)


@dataclass(frozen=True)
class Metadata:
    """``eta`` is one subarray's sensors. ``positions`` may be those, or every sensor's, or the subarrays'."""

    eta: Array | None
    positions: Array | None
    spacing: float | None
    xi: Array | None
    across: Array | None
    spreads: dict[str, Any]
    n_sources: int | None
    truth_deg: Array | None


def read_metadata(variables: dict[str, Array], key: str, choices: Choices, notes: list[str]) -> Metadata:
    file = _Roles(variables, key, choices, notes)
    typed = file.wavelength_m if choices.frequency and file.wavelength_m else 1.0  # the unit of the user's lengths
    eta = positions = spacing = None
    if choices.spacing is not None:
        spacing = choices.spacing / typed
        if replaced := [file.names[role] for role in ("eta", "positions", "spacing") if role in file.names]:
            notes.append(f"The spacing that you gave, {spacing:.4g} λ, replaces the file's {' and '.join(replaced)}.")
    else:
        eta, positions = file.length("eta"), file.length("positions")
        spacing = file.single_length("spacing") if eta is None else None
        if spacing is not None and spacing > 2 and file.names["spacing"].rpartition(".")[2] == "D":
            notes.append(f"{file.names['spacing']} was taken as the whole aperture, not as the sensor spacing.")
            spacing = None
    xi = file.length("xi")
    if xi is None and positions is not None and positions.ndim == 1 and (np.diff(np.sort(positions)) > 2).all():
        notes.append(f"{file.names['positions']} steps by over 2 wavelengths, so it was taken as subarray positions.")
        xi, positions = positions, None
    if unused := [name for name in variables if name not in (*file.names.values(), "format_version")]:
        notes.append(f"Not used: {', '.join(unused[:12])}{' and more' * (len(unused) > 12)}.")
    phase_std = file.single("phase_std") or 0.0
    if parse_name(file.names.get("phase_std", "")).unit == "rad":
        phase_std = float(np.degrees(phase_std))
    count = file.single("n_sources")
    has_truth = "truth" in file.names and parse_name(file.names["truth"]).unit == "deg"
    spreads: dict[str, Any] = {"phase_std_deg": phase_std if choices.phase_std is None else choices.phase_std}
    for name in ("xi_std", "across_std"):
        spreads[name] = file.length(name) if (given := getattr(choices, name)) is None else given / typed
    for name in ("gain_std_db", "heading_std_deg", "sensor_std_deg"):
        spreads[name] = file.single(name) if (given := getattr(choices, name)) is None else given
    return Metadata(
        eta,
        positions,
        spacing,
        xi if choices.xi is None else np.array(choices.xi) / typed,
        file.length("across") if choices.across is None else np.array(choices.across) / typed,
        {name: spread for name, spread in spreads.items() if spread is not None},
        checks.whole(count, file.names["n_sources"], 0, checks.MAX_SOURCES) if count else None,
        np.sort(file.values("truth").ravel())[: checks.MAX_SOURCES] if has_truth else None,
    )


class _Roles:
    """The variable that plays each role, preferring one in the samples' own struct and in the documented case."""

    def __init__(self, variables: dict[str, Array], key: str, choices: Choices, notes: list[str]):
        self.variables, self.notes = variables, notes
        self.names: dict[str, str] = {}
        scope = parse_name(key).scope
        for name in sorted(
            variables,
            key=lambda name: (scope.startswith(parse_name(name).scope), len(parse_name(name).scope), name.islower()),
        ):
            role, array = parse_name(name).role, variables[name]
            single = array.size and (array == array.flat[0]).all()
            if role and not np.iscomplexobj(array) and (single if role in _SINGLE else array.size):
                self.names[role] = name

        # Of a length without a unit: the unit in metres (None: unknown), and in wavelengths.
        self.wavelength_m: float | None = None
        self.plain = 1.0
        if "wavelength" in self.names and not choices.frequency:
            wavelength, unit = self.positive("wavelength"), parse_name(self.names["wavelength"]).unit
            self.plain, self.wavelength_m = 1 / wavelength, wavelength * METRES.get(unit or "m", 1)
            notes.append(
                f"The wavelength is {wavelength:g} {unit or ''}".strip()
                + ", and lengths without a unit share its unit."
            )
        elif choices.frequency or "frequency" in self.names:
            unit = parse_name(self.names.get("frequency", "")).unit
            hertz = choices.frequency or self.positive("frequency") * HERTZ.get(unit or "hz", 1)
            speed = choices.speed or (self.positive("speed") if "speed" in self.names else LIGHT)
            self.plain, self.wavelength_m = hertz / speed, speed / hertz
            notes.append(
                f"{hertz:g} Hz at {'the speed of light' if speed == LIGHT else f'{speed:g} m/s'} is a wavelength of "
                f"{self.wavelength_m:.4g} m. Lengths in the file without a unit are in metres."
            )

    def values(self, role: str) -> Array:
        return checks.numbers(self.variables[self.names[role]], self.names[role]).squeeze()

    def single(self, role: str) -> float | None:
        return float(self.values(role).flat[0]) if role in self.names else None

    def positive(self, role: str) -> float:
        return checks.number(self.single(role), self.names[role], 1e-15, 1e18)

    def single_length(self, role: str) -> float | None:
        length = self.length(role)
        return None if length is None else float(length.flat[0])

    def length(self, role: str) -> Array | None:
        if role not in self.names:
            return None
        name, values = self.names[role], np.atleast_1d(self.values(role))
        unit = parse_name(name).unit
        if unit in METRES:
            if self.wavelength_m is None:
                raise Question(
                    f"{name} is in {unit}, and the file gives no wavelength. What is the frequency?", "frequency"
                )
            return values * METRES[unit] / self.wavelength_m
        if role == "xi_std" and unit is None and "xi" in self.names:
            unit = parse_name(self.names["xi"]).unit
            if unit in METRES and self.wavelength_m:
                return values * METRES[unit] / self.wavelength_m
        return values if unit == "wavelengths" else values * self.plain
