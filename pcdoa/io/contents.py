"""What the readers found in a file, and the limits that they check before they allocate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pcdoa.io.streams import Stream
from pcdoa.model.checks import Array, InputError

MAX_FILE_BYTES = 32_000_000  # of all the files together, but for those that are read from disk in blocks
MAX_TEXT_BYTES = 12_000_000
MAX_UNPACKED_BYTES = 128_000_000
MAX_FILES = 256
MAX_VARIABLES = 1000
MAX_VALUES = 32_000_000  # in all the variables, where I and Q count separately
_MOST_WORDS = 32  # in a list of texts that is kept, as one for each axis would be

AXES_SUFFIX = ".axes"  # of the text that names a variable's axes: a word for each, or "?"
CAPTURES = "pcdoa_captures"  # the text that has the first sample, the tuning and the heading of SigMF's captures
FILES = "pcdoa_files"  # the text that lists several files' names, one a line
PLACE = "pcdoa_place"  # the text by which a file sorts among the others, if not by its name
SENSORS = "pcdoa_sensors"  # the text of a table of sensors that came with the files
TRACES = "pcdoa_traces"  # the text that says which seismic traces stand end to end in the samples
SCENE = "pcdoa_simulated_scene"  # the text that marks a file as simulated, and says from what

Variable = Array | Stream


@dataclass(frozen=True)
class Contents:
    """Numeric variables and text variables by name, and remarks on how the file was read.

    ``skipped`` has the note on each variable that could not be read, under its name. ``notes`` lists these too.
    """

    format: str
    variables: Mapping[str, Variable] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    skipped: Mapping[str, str] = field(default_factory=dict)


class Allowance:
    """Adds up what headers claim, and refuses the files once that passes a limit."""

    def __init__(self) -> None:
        self.bytes = self.values = self.variables = 0

    def claim(self, name: str, shape: Sequence[int], item_bytes: int) -> None:
        size = math.prod(max(int(length), 1) for length in shape)
        self.bytes += size * item_bytes
        self.values += size
        self.variables += 1
        if self.values > MAX_VALUES:
            raise InputError(
                f"With the variable {printable(name)} the file claims {self.values:,} values, and the limit is "
                f"{MAX_VALUES:,}. Save a part of the recording."
            )
        check_bytes(self.bytes, MAX_UNPACKED_BYTES, "Unpacked, the file")
        if self.variables > MAX_VARIABLES:
            raise InputError(f"The file has more variables than the limit of {MAX_VARIABLES:,}. Save the data alone.")


class Collector:
    """A reader's own scratch list, which it turns into ``Contents`` when it is done."""

    def __init__(self, format: str):
        self.format = format
        self.variables: dict[str, Variable] = {}
        self.texts: dict[str, str] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.skipped: dict[str, str] = {}

    def add(self, name: str, array: Variable, axes: Sequence[str] = ()) -> None:
        """Keep an array under a printable, unique name, or note why it cannot be used."""
        name = printable(name)
        while name in self.variables:
            name += "'"
        fields = array.dtype.names or ()
        pairs = (["real", "imag"], ["re", "im"], ["r", "i"], ["i", "q"])
        if isinstance(array, np.ndarray) and [part.lower() for part in fields] in pairs:
            first, second = (array[part] for part in fields)
            if {first.dtype.kind, second.dtype.kind} <= set("iuf") and first.shape == second.shape:
                array = as_complex(first, second)
        if isinstance(array, Stream) or array.dtype.kind in "iufc":
            self.variables[name] = array
            if len(axes) == len(array.shape) and set(axes) - {"?"}:
                self.texts[name + AXES_SUFFIX] = " ".join(axes)
        elif array.dtype.kind in "US" and 0 < array.size <= _MOST_WORDS:
            words = (
                word.decode(errors="replace") if isinstance(word, bytes) else word for word in array.ravel().tolist()
            )
            self.texts[name] = " ".join(words)
        elif array.dtype.kind not in "USb":
            self.skip(name, "is not an array of numbers")

    def skip(self, name: str, reason: str) -> None:
        name = printable(name)
        self.skipped[name] = f"{name} {reason}, and was skipped."
        self.notes.append(self.skipped[name])

    def contents(self) -> Contents:
        return Contents(self.format, self.variables, self.texts, tuple(self.notes), tuple(self.warnings), self.skipped)


def as_complex(real: Array, imag: Array) -> Array:
    """In the narrowest type that holds both parts exactly."""
    joined = np.empty(real.shape, np.result_type(real.dtype, imag.dtype, np.complex64))
    joined.real, joined.imag = real, imag
    return joined


def check_bytes(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{what} is {size / 1e6:,.1f} MB, and the limit is {limit / 1e6:g} MB. Save a part of the recording."
        )


def printable(text: str, length: int = 80) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text[:length]) or "unnamed"


def damaged(kind: str) -> InputError:
    return InputError(f"This {kind} file is incomplete or damaged. Save it or copy it again.")


def only_results() -> InputError:
    return InputError("This file holds results that pcdoa wrote, and no samples. Open the recording, or a saved .npz.")
