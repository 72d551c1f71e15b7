"""Numbers as people type and read them, such as 4 cm or 2.4 GHz."""

import math
import re
from typing import Any

from pcdoa.model import checks
from pcdoa.model.checks import InputError

PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_SHOWN = {"m": ("µ", "m", "c", "", "k"), "s": ("n", "µ", "m", ""), "Hz": ("", "k", "M", "G")}
_TYPED = re.compile(r"(.*[\d.])\s*([^\d\s.,:;]+)\s*", re.S)


def split_unit(raw: Any) -> tuple[Any, str]:
    """What stands before a unit at the end of a text, and that unit or nothing."""
    match = _TYPED.fullmatch(raw) if isinstance(raw, str) else None
    return (match[1], match[2]) if match else (raw, "")


def size_of(typed: str, unit: str, name: str) -> float:
    """Of a ``typed`` unit, in the plain one. Nobody means millihertz by mhz."""
    if unit == "Hz" and typed.lower() in ("hz", "khz", "mhz", "ghz"):
        typed = {"m": "M", "g": "G", "k": "k", "h": ""}[typed.lower()[0]] + unit
    if typed and not (typed.endswith(unit) and typed.removesuffix(unit) in PREFIXES):
        raise InputError(f"{name} must be in {unit}, not in {typed[:20]!r}.")
    return PREFIXES[typed.removesuffix(unit)]


def quantity(raw: Any, name: str, unit: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A number in that ``unit``, or a text with a multiple of it."""
    value, typed = split_unit(raw)
    scaled = float(f"{checks.number(value, name) * size_of(typed, unit, name):.15g}") if typed else value
    return checks.number(scaled, name, low, high)


def quantity_text(value: float, unit: str, digits: int = 3) -> str:
    value = float(f"{value:.{digits}g}")
    prefix = max(
        (one for one in _SHOWN[unit] if PREFIXES[one] <= abs(value)),
        key=PREFIXES.__getitem__,
        default=_SHOWN[unit][0] * bool(value),
    )
    return f"{value / PREFIXES[prefix]:,.{max(digits, 6)}g} {prefix}{unit}".replace(",", "")


class Length(float):
    """With the ``unit`` that was typed: "m", "λ", or nothing."""

    unit = ""

    @classmethod
    def parse(cls, raw: Any, name: str, low: float, high: float) -> "Length":
        value, typed = (float(raw), raw.unit) if isinstance(raw, Length) else split_unit(raw)
        unit = "λ" if typed.lower() in ("λ", "lambda", "wl", "wavelength", "wavelengths") else "m" * bool(typed)
        length = cls(quantity(f"{value} {typed}" if unit == "m" else value, name, "m", low, high))
        length.unit = unit
        return length


def unit_of(value: Any) -> str:
    """Of a ``Length``, or of a tuple of them."""
    return getattr(value[0] if isinstance(value, tuple) else value, "unit", "")
