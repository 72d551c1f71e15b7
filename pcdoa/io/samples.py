"""Finds the complex samples among a file's variables, and joins them where they come in two parts."""

import numpy as np

from pcdoa.io.choices import PARTS, Choices, Question
from pcdoa.io.contents import printable
from pcdoa.io.names import parse_name
from pcdoa.model.checks import Array, InputError

_PARTNERS = {"real": "imag", "magnitude": "phase"}


def candidates(variables: dict[str, Array]) -> dict[str, tuple[str, ...]]:
    """Each possible set of samples under its key, with the variables that hold it. Real arrays are a last resort."""
    names = {name: parse_name(name) for name, array in variables.items() if array.size >= 3}
    found: dict[str, tuple[str, ...]] = {name: (name,) for name in names if np.iscomplexobj(variables[name])}
    real = {name: parsed for name, parsed in names.items() if name not in found}
    by_part = {(parsed.scope, parsed.stem, parsed.part): name for name, parsed in real.items()}
    for name, parsed in real.items():
        if partner := by_part.get((parsed.scope, parsed.stem, _PARTNERS.get(parsed.part or "", "none"))):
            found[name] = (name, partner)
    for name in real:  # Xr and Xi
        if name.endswith("r") and (twin := name[:-1] + "i") in real and variables[name].shape == variables[twin].shape:
            found[name] = (name, twin)
    used = {name for pair in found.values() for name in pair}
    lone = {name: (name,) for name, parsed in real.items() if name not in used and not parsed.role}
    likely = {name: one for name, one in lone.items() if real[name].stem == "x" and variables[name].squeeze().ndim > 1}
    return found | (likely if found else lone)


def find_samples(
    variables: dict[str, Array], choices: Choices, notes: list[str], warnings: list[str]
) -> tuple[tuple[str, ...], Array]:
    """The chosen variables, of which the first is the key, and its samples without axes of length one."""
    options = candidates(variables)
    key = _key(options, variables, choices, notes)
    names = options.get(key, (key,))
    arrays = [variables[name].squeeze() for name in names]
    if len(names) == 2:
        if arrays[0].shape != arrays[1].shape:
            raise InputError(f"{names[0]} is {arrays[0].shape} and {names[1]} is {arrays[1].shape}. They must match.")
        kind = "magnitude-phase" if parse_name(key).part == "magnitude" else "real-imag"
        notes.append(f"The samples are {names[0]} and {names[1]}, as {PARTS[kind].lower()}.")
        if kind == "real-imag":
            arrays = _centred(arrays, warnings)
        return names, _joined(arrays[0], arrays[1], kind, names, choices, notes)
    if np.iscomplexobj(arrays[0]):
        if arrays[0].real.any() and not arrays[0].imag.any():
            raise _no_phase(key)
        return names, arrays[0].astype(complex)
    if (part := parse_name(key).part) and choices.parts is None and 2 not in arrays[0].shape:
        raise InputError(
            f"The data has no phase: {key} looks like the {part} part, and the other part is missing. Add it."
        )
    if choices.parts == "real-imag" or arrays[0].dtype.kind == "u":
        arrays = _centred(arrays, warnings)
    return names, _paired(key, arrays[0], choices, notes).squeeze()


def _key(options: dict[str, tuple[str, ...]], variables: dict[str, Array], choices: Choices, notes: list[str]) -> str:
    listed = {key: " and ".join(names) for key, names in options.items()}
    if not options:
        found = ", ".join(list(variables)[:8]) or "no arrays of numbers"
        raise InputError(f"The file has no samples: it holds {found}. Save the complex data as X.")
    if choices.key is not None:
        wanted = choices.key.lower()
        matches = [key for key in (*options, *variables) if key == choices.key] or [
            key for key in options if wanted in (key.lower(), key.lower().rpartition(".")[2], parse_name(key).stem)
        ]
        if len(set(matches)) != 1:
            raise Question(
                f"The file has no single variable {printable(choices.key)}. Which holds the samples?", "key", listed
            )
        return next((key for key, names in options.items() if matches[0] in names), matches[0])
    named = [key for key in options if key == "X"] or [key for key in options if parse_name(key).stem == "x"]
    if len(named or options) > 1:
        raise Question(f"Which variable holds the samples: {' or '.join(list(options)[:12])}?", "key", listed)
    key = (named or list(options))[0]
    if len(options) > 1:
        notes.append(f"{key} was taken as the samples, not {', '.join([name for name in options if name != key][:8])}.")
    return key


def _centred(parts: list[Array], warnings: list[str]) -> list[Array]:
    """Take the mid-scale offset from a converter's unsigned counts. It would pass for a source at broadside."""
    values = np.concatenate([part.ravel() for part in parts]).astype(float)
    if not (values.min() >= 0 and values.max() > 16 and (values == values.round()).all()):
        return parts
    middle = 2.0 ** np.round(np.log2(values.mean()))
    if abs(values.mean() / middle - 1) > 0.15:
        warnings.append("No I or Q value is negative. If they carry an offset, it will show as a source at 0°.")
        return parts
    warnings.append(f"The values look like unsigned counts, so the mid-scale offset of {middle:g} was taken off.")
    return [part - middle for part in parts]


def _no_phase(key: str) -> InputError:
    return InputError(f"The data has no phase: {key} holds real numbers only. Save complex samples, or both I and Q.")


def _paired(key: str, array: Array, choices: Choices, notes: list[str]) -> Array:
    """Complex samples from one real array: along an axis of two, or from an even number of columns."""
    if array.ndim > 1 and array.shape[-1] != 2 and 2 in array.shape:
        array = np.moveaxis(array, array.shape.index(2), -1)
    if not array.any():
        return array.astype(complex)
    if array.ndim == 0 or array.shape[-1] % 2 or (choices.parts is None and not (array < 0).any()):
        raise _no_phase(key)
    kind = choices.parts
    if kind is None:
        # Signed values in both halves of the pairs could still be dB and degrees, whose ranges differ widely.
        first, second = (np.nan_to_num(array[..., i::2].astype(float)) for i in (0, 1))
        alike = (first < 0).any() and (first > 0).any() and first.std() / 3 < second.std() < 3 * first.std()
        if array.shape[-1] != 2 or not alike:
            raise Question(
                f"{key} holds real numbers, so it has no phase unless they pair up. How do they?", "parts", PARTS
            )
        kind = "real-imag"
        notes.append(f"The pairs of values in {key} were taken as real and imaginary parts (I and Q).")
    halves = np.split(array, 2, axis=-1) if kind == "halves" else [array[..., ::2], array[..., 1::2]]
    return _joined(halves[0], halves[1], kind, ("", ""), choices, notes)


def _joined(
    first: Array, second: Array, kind: str, names: tuple[str, ...], choices: Choices, notes: list[str]
) -> Array:
    first, second = first.astype(float), second.astype(float)
    if kind != "magnitude-phase":
        return first + 1j * second
    magnitude_unit = choices.magnitude_unit or parse_name(names[0]).unit
    if magnitude_unit not in ("db", "linear"):
        if first.min() > 0 and 10 < first.max() < min(200, 20 * first.min()):
            raise Question("Is the magnitude linear or in dB?", "magnitude_unit", {"linear": "Linear", "db": "dB"})
        magnitude_unit = "db" if (first < 0).any() else "linear"
        taken = "dB, as it goes below zero" if magnitude_unit == "db" else "linear"
        notes.append(f"The magnitude has no unit, and was taken as {taken}.")
    phase_unit = choices.phase_unit or parse_name(names[1]).unit
    if phase_unit not in ("deg", "rad"):
        largest = np.abs(np.nan_to_num(second)).max()
        if not (2.5 < largest < 6.3 or 140 < largest < 361):
            raise Question("Is the phase in degrees or in radians?", "phase_unit", {"deg": "Degrees", "rad": "Radians"})
        phase_unit = "deg" if largest > 6.3 else "rad"
        notes.append(f"The phase has no unit, and was taken as {phase_unit}, as it reaches {largest:.3g}.")
    size = 10 ** (first / 20) if magnitude_unit == "db" else first
    return size * np.exp(1j * (np.radians(second) if phase_unit == "deg" else second))
