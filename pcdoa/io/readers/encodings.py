"""Finds the encoding of a text file."""

import codecs
import re


def decoded(data: bytes) -> tuple[str, str] | None:
    """The text, with plain line ends, and its encoding's name. None where the bytes are no text."""
    marks = {"UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
    encodings = [name for name, bom in marks.items() if data.startswith(bom)][:1] or [
        "UTF-8",
        "Windows-1252",
        "Latin-1",
    ]
    for start, name in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
        if len(encodings) > 1 and data[start:4000:2].count(0) > min(len(data), 4000) / 3:
            encodings = [name]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\x00-\x08\x0e-\x19]", text):
            return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding
    return None
