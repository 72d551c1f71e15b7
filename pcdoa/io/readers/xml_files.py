"""XML without a document type, and so without entities or links to anything outside it."""

import re
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from pcdoa.io.placing import Places
from pcdoa.model import checks
from pcdoa.model.checks import InputError

_OPENING = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|[A-Za-z][\w:.-]*(\s+[\w:]+\s*=|\s*>\s*<))")
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_DEEPEST = 50  # elements within each other


class Document(NamedTuple):
    """The ``data`` is UTF-8 and declares no other encoding, so that any parser reads what was checked.

    ``root`` is the outermost element's name, and ``points`` has the attributes of each ``pos`` element.
    """

    data: bytes
    root: str
    points: list[dict[str, str]]


def is_xml(text: str) -> bool:
    return bool(_OPENING.match(text[:1000]))


def checked(text: str) -> Document:
    declared = _DECLARATION.match(text)
    data = (("\n" * declared[0].count("\n") + text[declared.end() :]) if declared else text).encode()
    roots, within, points = list[str](), list[str](), list[dict[str, str]]()

    def enter(name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        roots.extend([name] * (not within))
        within.append(name)
        if len(within) > _DEEPEST:
            raise InputError(f"The XML is nested deeper than the limit of {_DEEPEST}.")
        if name.lower() == "pos" and len(points) <= checks.MAX_CHANNELS:
            points.append({key.lower(): value for key, value in attributes.items()})

    def refuse(*_: object) -> None:
        raise InputError("XML with a DOCTYPE is not read, as that can define entities and links. Take it out.")

    parser = expat.ParserCreate("UTF-8")
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: within.pop()
    try:
        parser.Parse(b" " + data, True)  # after a space, no further declaration is well-formed
    except expat.ExpatError as error:
        raise InputError(f"The XML is damaged on line {error.lineno}: {expat.ErrorString(error.code)}.") from None
    return Document(data, roots[0], points)


def microphones_of(document: Document) -> Places:
    """acoular's geometry: a ``pos`` element for each channel in turn, with x, y and z in metres."""
    if not document.points:
        raise InputError("This XML is neither StationXML nor acoular's, which has a pos element for each sensor.")
    axes = "xyz" if any("z" in point for point in document.points) else "xy"
    columns = [np.array([point.get(axis, "").replace(",", ".")[:80] for point in document.points]) for axis in axes]
    return Places.of_columns(list(axes), columns)
