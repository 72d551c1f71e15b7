"""An analysis as the command prints it: the answer, then what matters, and the rest on request."""

import textwrap
from collections.abc import Iterable, Sequence

from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.summary import Summary, summary_of
from pcdoa.diagnosis.wording import angles_text, track_lines
from pcdoa.io.analysis import Analysis
from pcdoa.io.saving import is_simulated
from pcdoa.model.messages import Message, Remedy

# How to give a setting whose value is the user's to choose.
_FORMS = {"sources": "N", "band": "LOW:HIGH", "time": "START:END", "window": "SECONDS", "pick": "A,B,C,..."}
_FORMS |= {"beacon": "DEG", "beacon_std": "DEG", "beacon_source": "N"}


def report(analysis: Analysis, verbose: bool = False, width: int | None = None) -> str:
    """With the notes if it is ``verbose``. Sentences are wrapped at any ``width``."""
    main = analysis.main
    summary = summary_of(main, analysis.reading.wavelength_m)
    notes = (*summary.notes, *analysis.reading.notes)
    bars = "The ± is one standard deviation." * bool(summary.rows and main.std_deg is not None)
    more = f"--verbose adds {len(notes)} note{'s' * (len(notes) > 1)} on what was assumed." * bool(
        notes and not verbose
    )
    simulated = "Simulated data: " * is_simulated(analysis.contents)
    others = [
        f"{name}: {angles_text(found) if isinstance(found, Estimate) else found}"
        for name, found in analysis.others.items()
    ]
    sentences = [
        *summary.remarks,
        summary.verdict.sentence,
        *finding_lines(summary.warnings, summary.mended),
        *others,
        f"{bars} {more}".strip(),
        *(f"Note: {note}" for note in notes if verbose),
    ]
    lines = [
        f"{simulated}{analysis.reading.size_text}, by the method {main.method}",
        *_table(summary),
        *(wrapped(sentence, width) for sentence in sentences if sentence),
    ]
    windows = track_lines(main)
    return "\n".join([*lines, "", *windows] if windows else lines)


def finding_lines(warnings: Iterable[str], mended: Iterable[str]) -> list[str]:
    return [*(f"Warning: {_with_its_remedies(one)}" for one in warnings), *(f"Mended: {one}" for one in mended)]


def _with_its_remedies(warning: str) -> str:
    """Followed by the flags that may answer it, unless it names them itself."""
    message = Message(warning)
    flags = [_flag(remedy) for remedy in message.remedies if remedy not in message.parts]
    return f"{message} Try {' or '.join(flags)}." if flags else message


def _flag(remedy: Remedy) -> str:
    return remedy.flag if remedy.value else f"{remedy.flag} {_FORMS.get(remedy.setting, 'VALUE')}"


def _table(summary: Summary) -> Iterable[str]:
    if not summary.rows:
        return []
    rows = [("Source", *summary.headings, "Grade")]
    rows += [("  " * row.is_echo + row.name, *row.cells, row.grade) for row in summary.rows]
    return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(sentence: str, width: int | None) -> str:
    if width is None:
        return sentence
    return textwrap.fill(sentence, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)
