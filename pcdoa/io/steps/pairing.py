"""Makes complex samples of values that come in two parts, and tells such pairs from real samples over time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.io.choices import PARTS, Choices, Question
from pcdoa.io.contents import as_complex
from pcdoa.io.names import parse_name
from pcdoa.io.precedence import Timing
from pcdoa.io.steps.choosing import Chosen
from pcdoa.io.steps.values import Samples, Values, head, mapped
from pcdoa.model.checks import MAX_SENSORS, MAX_SUBARRAYS, Array, InputError
from pcdoa.model.messages import Caveat, Remarks, Remedy

_SHORTEST_SERIES = 32
_LONGEST_LINE = 2048  # sensors, in one snapshot of I and Q that is not cut by a setting
_JUDGED_VALUES = 1_000_000


def pair_up(chosen: Chosen, choices: Choices, timing: Timing, placed: bool = False) -> tuple[Samples, Remarks]:
    """Complex samples, or real ones where the values are a time series. A file may have ``placed`` its sensors."""
    first, names = chosen.parts[0], chosen.members[0]
    samples = Samples(chosen.key, first, chosen.letters, chosen.stack)
    if len(chosen.parts) == 2:
        second = chosen.parts[1]
        if [size for size in first.shape if size != 1] != [size for size in second.shape if size != 1]:
            raise InputError(f"{names[0]} is {first.shape} and {names[1]} is {second.shape}. They must match.")
        kind = "magnitude-phase" if parse_name(names[0]).part == "magnitude" else "real-imag"
        join, remarks = _joiner(kind, head(first), head(second), names, choices)
        samples = replace(samples, values=mapped(lambda a, b: join(a, b.reshape(a.shape)), chosen.parts))
        remarks = (f"The samples are {names[0]} and {names[1]}, as {PARTS[kind].lower()}.", *remarks)
    elif not samples.real:
        if isinstance(first, np.ndarray) and first.real.any() and not first.imag.any():
            if not _is_series(replace(samples, values=first.real), choices, timing):
                raise _no_phase(chosen.key)
            return replace(samples, values=first.real), ()
        remarks = ()
    elif _is_series(samples, choices, timing):
        return samples, ()
    else:
        samples, remarks = _paired(samples, choices, timing, placed)
    samples, more = _centred(samples)
    return samples, remarks + more


def _pair_axis(samples: Samples) -> int | None:
    """The axis of two that could hold I and Q: the last if it can."""
    shape = samples.values.shape
    axes = [axis for axis, size in enumerate(shape) if size == 2 and samples.letters[axis] == "?"]
    axes = [axis for axis in axes if axis or not samples.stack]
    return None if not axes else axes[-1] if np.prod(shape[axes[-1] + 1 :]) == 1 else axes[0]


def _is_series(samples: Samples, choices: Choices, timing: Timing) -> bool:
    """Whether real values are samples over time. The first clue that speaks decides, in the order of precedence."""
    shape, pairs, axes = samples.values.shape, _pair_axis(samples) is not None, choices.axes or ""
    sizes, longest = [size for size in shape if size > 1], max(shape, default=0)
    if choices.parts or longest < _SHORTEST_SERIES:
        return choices.parts == "none"
    if "T" in axes and len(axes) in (len(shape), len(sizes)):
        return True
    if pairs and (axes or (len(sizes) == 2 and (choices.subarray_size or choices.starts))):
        return False
    if "T" in samples.letters and "M" in samples.letters:
        return not pairs
    # What the plain format could hold as I and Q is taken so, whatever rate and carrier stand beside it.
    if pairs and not choices.band and (len(sizes) > 3 or longest <= (MAX_SUBARRAYS if len(sizes) > 2 else MAX_SENSORS)):
        return False
    if timing.rate and timing.frequency:  # a carrier that real samples at this rate can hold
        return timing.frequency < timing.rate / 2 or (choices.band is not None and not pairs)
    return len(sizes) > 1 and not (pairs and len(sizes) > 2) and bool(choices.band or choices.speed)


def _no_phase(key: str) -> InputError:
    return InputError(
        f"The data has no phase: {key} holds real numbers only. Save complex samples, or both I and Q. "
        "If they are samples over time, give ",
        Remedy("parts", "none"),
        " and ",
        Remedy("sample_rate"),
        ".",
    )


def _paired(samples: Samples, choices: Choices, timing: Timing, placed: bool) -> tuple[Samples, Remarks]:
    """Complex samples from one real array: along an axis of two, or from an even number of columns."""
    key, shape, seen = samples.key, samples.values.shape, head(samples.values)
    sizes, two = [size for size in shape if size > 1], _pair_axis(samples)
    if (part := parse_name(key).part) and choices.parts is None and two is None:
        raise InputError(
            f"The data has no phase: {key} looks like the {part} part, and the other part is missing. Add it."
        )
    if not seen.any() and choices.parts is None:
        return replace(samples, values=mapped(lambda zeros: zeros.astype(np.complex64), [samples.values])), ()
    axis = max((axis for axis, size in enumerate(shape) if size > 1), default=0) if two is None else two
    signed = (seen < 0).any() or seen.dtype.kind == "u"
    if not sizes or shape[axis] % 2 or (choices.parts is None and not signed):
        raise _no_phase(key)
    kind, remarks = choices.parts, Remarks()
    if kind is None:
        long = len(sizes) == 2 and max(sizes) > (MAX_SENSORS if timing.rate else _LONGEST_LINE) and not placed
        if two is None or (long and not choices.subarray_size) or not _alike(*_halves(seen, axis, "real-imag")):
            raise Question(
                f"{key} holds real numbers, so it has no phase unless they pair up. How do they?", "parts", PARTS
            )
        kind, taken = "real-imag", f"The pairs of values in {key} were taken as real and imaginary parts (I and Q)."
        audible = max(sizes) > MAX_SENSORS and 2 * (timing.frequency or np.inf) < (timing.rate or 0)
        doubted = Caveat(taken, " If they are two channels, give ", Remedy("parts", "none"), ".")
        remarks = (doubted if audible else taken,)
    values: Values = samples.values
    if not isinstance(values, np.ndarray) and axis == values.axis:
        raise InputError(
            "One real channel does not pair up here. Give a complex sample type, such as ",
            Remedy("raw", "ci16_le"),
            ".",
        )
    join, more = _joiner(kind, *_halves(seen, axis, kind), ("", ""), choices)
    letters = samples.letters
    values = mapped(lambda array: join(*_halves(array, axis, kind)), [values])
    if two is not None and isinstance(values, np.ndarray):
        values, letters = values.squeeze(axis), letters[:axis] + letters[axis + 1 :]
    return replace(samples, values=values, letters=letters), remarks + more


def _halves(array: Array, axis: int, kind: str) -> tuple[Array, Array]:
    middle = array.shape[axis] // 2
    first, second = (slice(middle), slice(middle, None)) if kind == "halves" else (np.s_[::2], np.s_[1::2])
    return array[(slice(None),) * axis + (first,)], array[(slice(None),) * axis + (second,)]


def _some(array: Array) -> Array:
    return np.nan_to_num(array.flat[:: array.size // _JUDGED_VALUES + 1])


def _alike(first: Array, second: Array) -> bool:
    """Signed values in both halves of the pairs could still be dB and degrees, whose ranges differ widely."""
    unsigned, first, second = first.dtype.kind == "u", _some(first).astype(float), _some(second).astype(float)
    about_zero = _mid_scale(first + 1j * second) if unsigned else (first < 0).any() and (first > 0).any()
    return bool(about_zero and first.std() / 3 < second.std() < 3 * first.std())


def _mid_scale(values: Array) -> float | None:
    """The power of two about which unsigned counts lie, if they do."""
    means = np.array([values.real.mean(dtype=float), values.imag.mean(dtype=float)])
    middle = 2.0 ** np.round(np.log2(max(means.mean(), 1)))
    return float(middle) if (np.abs(means / middle - 1) < 0.15).all() else None


def _centred(samples: Samples) -> tuple[Samples, Remarks]:
    """Take the mid-scale offset from a converter's unsigned counts. It would pass for a source at broadside."""
    seen = _some(head(samples.values))
    parts = np.r_[seen.real, seen.imag]
    if not (parts.size and parts.min() >= 0 and parts.max() > 16 and (parts == parts.round()).all()):
        return samples, ()
    if (middle := _mid_scale(seen)) is None:
        caveat = "No I or Q value is negative. If they carry an offset, it will show as a source at 0°"
        return samples, (Caveat(caveat, "; see ", Remedy("dc"), "."),)
    remark = f"The values look like unsigned counts, so the mid-scale offset of {middle:g} was taken off."
    values = mapped(lambda array: array - complex(middle, middle), [samples.values])
    return replace(samples, values=values, counts=True), (remark if "T" in samples.letters else Caveat(remark),)


def _joiner(
    kind: str, first: Array, second: Array, names: tuple[str, ...], choices: Choices
) -> tuple[Callable[[Array, Array], Array], Remarks]:
    """The function that makes complex values of two such parts."""
    if kind != "magnitude-phase":
        return as_complex, ()
    if first.size > 8 * _JUDGED_VALUES:
        raise InputError(f"Magnitudes and phases have a limit of {8 * _JUDGED_VALUES:,} samples. Save I and Q.")
    remarks, first = [], _some(first).astype(float)
    magnitude_unit = choices.magnitude_unit or parse_name(names[0]).unit
    if magnitude_unit not in ("db", "linear"):
        if first.min() > 0 and 10 < first.max() < min(200, 20 * first.min()):
            raise Question("Is the magnitude linear or in dB?", "magnitude_unit", {"linear": "Linear", "db": "dB"})
        magnitude_unit = "db" if (first < 0).any() else "linear"
        taken = "dB, as it goes below zero" if magnitude_unit == "db" else "linear"
        remarks.append(f"The magnitude has no unit, and was taken as {taken}.")
    phase_unit = choices.phase_unit or parse_name(names[1]).unit
    if phase_unit not in ("deg", "rad"):
        largest = np.abs(_some(second).astype(float)).max()
        if not (2.5 < largest < 6.3 or 140 < largest < 361):
            raise Question("Is the phase in degrees or in radians?", "phase_unit", {"deg": "Degrees", "rad": "Radians"})
        phase_unit = "deg" if largest > 6.3 else "rad"
        remarks.append(f"The phase has no unit, and was taken as {phase_unit}, as it reaches {largest:.3g}.")

    def join(size: Array, phase: Array) -> Array:
        size, phase = size.astype(float), phase.astype(float)
        size = 10 ** (size / 20) if magnitude_unit == "db" else size
        return size * np.exp(1j * (np.radians(phase) if phase_unit == "deg" else phase))

    return join, tuple(remarks)
