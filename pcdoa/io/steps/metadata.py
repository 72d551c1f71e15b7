"""What a file and the user say about the array, with every length turned into wavelengths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.names import HERTZ, METRES, parse_name
from pcdoa.io.steps.values import Doubt, Remarks
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

LIGHT = 299_792_458.0
_SPREADS = ("gain_std_db", "heading_std_deg", "sensor_std_deg")
_SINGLE = ("spacing", "wavelength", "frequency", "sample_rate", "speed", "phase_std", "n_sources", *_SPREADS)
_LENGTHS = ("eta", "positions", "x", "y", "z", "spacing", "wavelength", "xi", "xi_std", "across", "across_std")
_HIGHEST_SOUND = 2e7  # Hz


class Timing(NamedTuple):
    """The sample rate and the carrier in Hz, where they are known."""

    rate: float | None = None
    frequency: float | None = None


@dataclass(frozen=True)
class Metadata:
    """``eta`` is one subarray's sensors. ``positions`` may be those, or every sensor's, or the subarrays'.

    ``lateral`` has an offset across the axis for each of ``positions``, as ``across`` has for ``xi``. Where the
    lengths were ``in_metres``, they change with the frequency.
    """

    eta: Array | None
    positions: Array | None
    spacing: float | None
    xi: Array | None
    across: Array | None
    spreads: dict[str, Any]
    n_sources: int | None
    truth_deg: Array | None
    in_metres: bool
    may_be_sound: bool
    lateral: Array | None = None

    @property
    def stated(self) -> Array | None:
        return self.positions if self.eta is None else self.eta

    def eta_for(self, M: int) -> Array | None:
        """Sensor positions for subarrays of M, or None where the file's have another size."""
        if self.stated is None:
            return np.arange(M) * (0.5 if self.spacing is None else self.spacing)
        if self.stated.shape == (M - 1,) and self.stated.all():
            return np.r_[0, self.stated]
        return self.stated if self.stated.shape == (M,) else None


@dataclass(frozen=True)
class Facts:
    """The variables beside the samples, and under each role the name of the one that plays it."""

    variables: Mapping[str, Array]
    names: Mapping[str, str]

    @classmethod
    def of(cls, variables: Mapping[str, Array], key: str) -> "Facts":
        """One in the samples' own struct, or among their attributes, and in the documented case, is preferred."""

        def nearness(name: str) -> tuple[bool, int, bool, bool]:
            scope, stem, _, role, *_ = parse_name(name)
            return not scope or f"{key}.".startswith(f"{scope}."), len(scope), name.islower(), stem == role

        names = {}
        for name in sorted(variables, key=nearness):
            role, array = parse_name(name).role, variables[name]
            if role in _LENGTHS and parse_name(name).unit not in (None, "wavelengths", *METRES):
                continue  # such as position_deg
            single = array.size and (array == array.flat[0]).all()
            if role and not np.iscomplexobj(array) and (single if role in _SINGLE else array.size):
                names[role] = name
            elif role == "sample_rate" and array.size:
                raise InputError(f"The sample rates in {name} differ. Resample the recordings to one rate.")
        return cls(variables, names)

    def unit(self, role: str) -> str | None:
        return parse_name(self.names.get(role, "")).unit

    def values(self, role: str) -> Array:
        return checks.numbers(self.variables[self.names[role]], self.names[role]).squeeze()

    def single(self, role: str) -> float | None:
        return float(self.values(role).flat[0]) if role in self.names else None

    def positive(self, role: str) -> float | None:
        return checks.number(self.single(role), self.names[role], 1e-15, 1e18) if role in self.names else None

    def hertz(self, role: str) -> float | None:
        value = self.positive(role)
        return value and value * HERTZ.get(self.unit(role) or "hz", 1)

    def timing(self, choices: Choices) -> Timing:
        """A fact that is no positive number is passed over here, and refused only if a length needs it."""
        rate, frequency = (
            self.hertz(role) if role in self.names and 1e-15 < self.variables[self.names[role]].flat[0] < 1e18 else None
            for role in ("sample_rate", "frequency")
        )
        return Timing(choices.sample_rate or rate, choices.frequency or frequency)


class _Scale(NamedTuple):
    """The wavelength in metres, if it is known, and the wavelengths in a length that has no unit."""

    wavelength_m: float | None = None
    plain: float = 1.0
    by_frequency: bool = False


def read_metadata(facts: Facts, choices: Choices, shape: tuple[int, ...]) -> tuple[Metadata, Remarks]:
    scale, remarks = _scale(facts, choices)
    typed = scale.wavelength_m if choices.frequency and scale.wavelength_m else 1.0  # the unit of the user's lengths
    eta = positions = spacing = None
    if choices.spacing is not None:
        spacing = choices.spacing / typed
        if replaced := [facts.names[role] for role in ("eta", "positions", "x", "spacing") if role in facts.names]:
            remarks += (f"The spacing that you gave, {spacing:.4g} λ, replaces the file's {' and '.join(replaced)}.",)
        remarks += _unit_doubt("The spacing", choices.spacing, spacing) if spacing > 1 else ()
    else:
        eta, positions = _length(facts, scale, "eta"), _positions(facts, scale)
        steps = _length(facts, scale, "spacing") if eta is None else None
        spacing = None if steps is None else float(steps.flat[0])
        if spacing is not None and spacing > 2 and facts.names["spacing"].rpartition(".")[2] == "D":
            remarks += (f"{facts.names['spacing']} was taken as the whole aperture, not as the sensor spacing.",)
            spacing = None
        remarks += _file_unit_doubt(facts, scale, "eta" if eta is not None else "spacing" if spacing else "positions")
    xi = _length(facts, scale, "xi")
    if xi is None and positions is not None and _far_apart(positions):
        name = facts.names.get("positions") or facts.names["x"]
        remarks += (f"{name} steps by over 2 wavelengths, so it was taken as subarray positions.",)
        xi, positions = positions, None

    phase_std = facts.single("phase_std") or 0.0
    phase_std = float(np.degrees(phase_std)) if facts.unit("phase_std") == "rad" else phase_std
    spreads: dict[str, Any] = {"phase_std_deg": phase_std if choices.phase_std is None else choices.phase_std}
    for name in ("xi_std", "across_std"):
        spreads[name] = _length(facts, scale, name) if (given := getattr(choices, name)) is None else given / typed
    for name in _SPREADS:
        spreads[name] = facts.single(name) if (given := getattr(choices, name)) is None else given
    count, more = _count(facts, shape)
    own = [facts.unit(role) for role in ("eta", "positions", "x", "spacing") if role in facts.names]
    in_metres = typed != 1 if choices.spacing is not None else bool(own) and "wavelengths" not in own
    meta = Metadata(
        eta,
        positions,
        spacing,
        xi if choices.xi is None else np.array(choices.xi) / typed,
        _length(facts, scale, "across") if choices.across is None else np.array(choices.across) / typed,
        {name: spread for name, spread in spreads.items() if spread is not None},
        count,
        np.sort(facts.values("truth").ravel())[: checks.MAX_SOURCES] if facts.unit("truth") == "deg" else None,
        in_metres and scale.by_frequency,
        scale.by_frequency and not (choices.speed or "speed" in facts.names) and scale.plain * LIGHT < _HIGHEST_SOUND,
    )
    return meta, remarks + more


def _scale(facts: Facts, choices: Choices) -> tuple[_Scale, Remarks]:
    if not choices.frequency and (wavelength := facts.positive("wavelength")):
        unit = facts.unit("wavelength")
        note = f"The wavelength is {wavelength:g} {unit or ''}".strip() + ", and lengths without a unit share its unit."
        return _Scale(wavelength * METRES.get(unit or "m", 1), 1 / wavelength), (note,)
    if hertz := choices.frequency or facts.hertz("frequency"):
        speed = choices.speed or facts.positive("speed") or LIGHT
        note = (
            f"{hertz:g} Hz at {'the speed of light' if speed == LIGHT else f'{speed:g} m/s'} is a wavelength of "
            f"{speed / hertz:.4g} m. Lengths in the file without a unit are in metres."
        )
        if choices.spacing is not None and not choices.frequency:
            note += " The spacing that you gave is in wavelengths; with --frequency it would be in metres."
        small = choices.spacing is not None and not choices.frequency and choices.spacing < 0.2
        return _Scale(speed / hertz, hertz / speed, True), (Doubt(note) if small else note,)
    idle = Doubt("A speed was given without --frequency, so lengths were taken to be in wavelengths.")
    return _Scale(), (idle,) if choices.speed else ()


def _length(facts: Facts, scale: _Scale, role: str) -> Array | None:
    if role not in facts.names:
        return None
    values, unit = np.atleast_1d(facts.values(role)), facts.unit(role)
    if role == "xi_std" and unit is None and facts.unit("xi") in METRES and scale.wavelength_m:
        unit = facts.unit("xi")
    if unit in METRES:
        if scale.wavelength_m is None:
            raise Question(
                f"{facts.names[role]} is in {unit}, and the file gives no wavelength. What is the frequency?",
                "frequency",
            )
        return values * METRES[unit] / scale.wavelength_m
    return values if unit == "wavelengths" else values * scale.plain


def _positions(facts: Facts, scale: _Scale) -> Array | None:
    """From one variable, or from one for each coordinate."""
    each = [one for role in "xyz" if (one := _length(facts, scale, role)) is not None]
    if "positions" in facts.names or "x" not in facts.names:
        return _length(facts, scale, "positions")
    each = [np.broadcast_to(one, each[0].shape) for one in each if one.shape in (each[0].shape, (1,))]
    return np.stack(each, axis=-1) if len(each) > 1 and each[0].ndim == 1 else each[0]


def _far_apart(positions: Array) -> bool:
    if positions.ndim == 2 and 2 <= positions.shape[1] <= 3 < len(positions):
        return bool((np.linalg.norm(np.diff(positions, axis=0), axis=1) > 2).all() and _far_apart(_longest(positions)))
    return positions.ndim == 1 and bool((np.diff(np.sort(positions)) > 2).all())


def _longest(coordinates: Array) -> Array:
    return coordinates[:, np.ptp(coordinates, axis=0).argmax()]


def _file_unit_doubt(facts: Facts, scale: _Scale, role: str) -> Remarks:
    if role not in facts.names or facts.unit(role) or scale.wavelength_m is None:
        return ()
    values = np.atleast_1d(facts.values(role))
    if values.ndim > 1 or (role != "spacing" and len(values) < 2):
        return ()
    step = float(values[0] if role == "spacing" else np.diff(np.sort(values)).min())
    return _unit_doubt(facts.names[role], step, step * scale.plain)


def _unit_doubt(name: str, step: float, wavelengths: float) -> Remarks:
    """A step such as 0.5 is often in wavelengths, whatever frequency stands beside it."""
    usual = abs(step - 0.5) < 1e-6 and abs(wavelengths - step) > 0.005
    if not (usual or (0.2 <= step <= 1 < wavelengths)):
        return ()
    text = (
        f"{name} steps by {step:g}, which was taken as a length of {wavelengths:.3g} wavelengths. If it is in "
        f"wavelengths already, give --spacing {step:g} without --frequency."
    )
    if wavelengths > 4:
        raise Question(f"{text} What is the spacing?", "spacing")
    return (Doubt(text),)


def _count(facts: Facts, shape: tuple[int, ...]) -> tuple[int | None, Remarks]:
    """In a script's workspace, L is as often a number of snapshots as one of sources."""
    if not (count := facts.single("n_sources")):
        return None, ()
    name = facts.names["n_sources"]
    if parse_name(name).stem != "l":
        return checks.whole(count, name, 0, checks.MAX_SOURCES), ()
    if count in shape or count not in range(checks.MAX_SOURCES + 1):
        return None, (f"{name} = {count:g} was not taken as the number of sources.",)
    return int(count), (f"{name} = {count:g} was taken as the number of sources. --sources 0 counts them instead.",)
