"""What a reader found in a file, and the limits that it checks before it allocates."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pcdoa.model.checks import MAX_SAMPLES, Array, InputError

MAX_FILE_BYTES = 32_000_000
MAX_TEXT_BYTES = 12_000_000
MAX_UNPACKED_BYTES = 128_000_000
MAX_VARIABLES = 1000
MAX_VALUES = 2 * MAX_SAMPLES  # in one variable, where I and Q may count separately


@dataclass
class Contents:
    """Numeric variables and text variables by name, and notes on how the file was read."""

    format: str
    variables: dict[str, Array] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, array: Array) -> None:
        """Keep an array under a printable, unique name, or note why it cannot be used."""
        name = printable(name)
        while name in self.variables:
            name += "'"
        fields = [part.lower() for part in array.dtype.names or ()]
        if fields in (["real", "imag"], ["re", "im"], ["r", "i"], ["i", "q"]):
            first, second = (array[part] for part in array.dtype.names or ())
            array = first + 1j * second
        if array.dtype.kind in "iufc":
            self.variables[name] = array
        elif array.dtype.kind == "U" and array.size == 1:
            self.texts[name] = str(array.item())
        elif array.dtype.kind not in "USb":
            self.skip(name, "is not an array of numbers")

    def join_series(self) -> None:
        """Set like vectors named X(1), X(2)... side by side: a cell or a struct for each subarray."""
        series: dict[str, list[str]] = {}
        for name in self.variables:
            series.setdefault(re.sub(r"\(\d+\)", "", name), []).append(name)
        for joined, names in series.items():
            parts = [self.variables[name].squeeze() for name in names]
            if len(parts) > 2 and parts[0].ndim < 2 and len({part.shape for part in parts}) == 1:
                for name in names:
                    del self.variables[name]
                self.add(joined, np.stack(parts, axis=-1))
                self.notes.append(f"The {len(parts)} entries of {joined} were set side by side, one for each subarray.")

    def skip(self, name: str, reason: str) -> None:
        self.notes.append(f"{printable(name)} {reason}, and was skipped.")


class Budget:
    """Adds up what a file's headers claim, and refuses the file once that passes a limit."""

    def __init__(self) -> None:
        self.bytes = self.variables = 0

    def claim(self, name: str, shape: Sequence[int], item_bytes: int) -> None:
        size = math.prod(max(int(length), 1) for length in shape)
        self.bytes += size * item_bytes
        self.variables += 1
        if size > MAX_VALUES:
            raise InputError(
                f"The variable {printable(name)} claims {size:,} values, and the limit is {MAX_VALUES:,}. "
                "Save a part of the recording."
            )
        check_bytes(self.bytes, MAX_UNPACKED_BYTES, "Unpacked, the file")
        if self.variables > MAX_VARIABLES:
            raise InputError(f"The file has more variables than the limit of {MAX_VARIABLES:,}. Save the data alone.")


def check_bytes(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{what} is {size / 1e6:,.1f} MB, and the limit is {limit / 1e6:g} MB. Save a part of the recording."
        )


def printable(text: str, length: int = 80) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text[:length]) or "unnamed"


def damaged(kind: str) -> InputError:
    return InputError(f"This {kind} file is incomplete or damaged. Save it or copy it again.")
