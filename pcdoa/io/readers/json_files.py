"""JSON. Objects are flattened, and a list that is no array becomes name(1), name(2) and so on."""

import json
from typing import Any

import numpy as np

from pcdoa.io.contents import Allowance, Collector, Contents, only_results
from pcdoa.io.readers.guard import as_damage
from pcdoa.model.checks import Array, InputError

_PAIRS = (("re", "im"), ("real", "imag"), ("i", "q"))


def read_json(text: str, allowance: Allowance) -> Contents | None:
    """None where more follows the JSON, which is then a table's title or its first row."""
    found = Collector("JSON")
    with as_damage("JSON"):
        try:
            document = json.loads(text, object_hook=_as_complex)
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":
                return None
            raise InputError(f"This JSON breaks off or is damaged at line {error.lineno}. Save it again.") from None
        if isinstance(document, dict) and {"format_version", "theta_deg", "verdict"} <= set(document):
            raise only_results()
        if isinstance(document, dict) and isinstance(document.get("global"), dict) and "captures" in document:
            raise InputError("This is SigMF metadata. Name it .sigmf-meta, and give its .sigmf-data along with it.")
        _flatten("", document, found, allowance)
    return found.contents()


def _as_complex(members: dict[str, Any]) -> Any:
    if len(members) == 2 and all(isinstance(value, int | float) for value in members.values()):
        parts = {key.lower(): value for key, value in members.items()}
        return next((complex(parts[a], parts[b]) for a, b in _PAIRS if {a, b} == set(parts)), members)
    return members


def _flatten(name: str, value: Any, found: Collector, allowance: Allowance) -> None:
    array = None if isinstance(value, dict) else _as_array(value)
    allowance.claim(name, () if array is None else array.shape, 8)
    if array is not None:
        found.add(name or "array", array)
    elif isinstance(value, dict):
        for key, member in value.items():
            _flatten(f"{name}.{key}" if name else key, member, found, allowance)
    elif isinstance(value, str):
        found.add(name, np.array(value[:1000]))
    elif isinstance(value, list) and all(isinstance(item, str) for item in value):
        found.add(name, np.array(" ".join(value)[:1000]))
    elif isinstance(value, list):
        for index, item in enumerate(value, start=1):
            _flatten(f"{name or 'array'}({index})", item, found, allowance)


def _as_array(value: Any) -> Array | None:
    """Numbers, nulls among them as NaN, or complex numbers written as text."""
    if value is None or isinstance(value, bool | str):
        return None
    try:
        cells = np.array(value, object)  # as text, one long word would set the width of every cell
        kinds = set(map(type, cells.flat))
        if not kinds <= {int, float, complex, str, type(None)}:
            return None
        if str in kinds:
            cells.flat[:] = [
                one.replace(" ", "").replace("i", "j") if isinstance(one, str) else one for one in cells.flat
            ]
        array = cells.astype(complex if kinds & {complex, str} else float)
    except (TypeError, ValueError, OverflowError):
        return None
    return array.real if complex not in kinds and not array.imag.any() else array
