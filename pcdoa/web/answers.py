"""A file's answer on the page: the verdict beside the table of sources, then what matters, and the rest in a fold."""

import re
from collections.abc import Sequence
from typing import Any

from dash import html
from dash.development.base_component import Component

from pcdoa.diagnosis.summary import Row, Summary
from pcdoa.io.remedies import for_the_page
from pcdoa.plots.style import label_of, source_colour
from pcdoa.web.asking import remedied
from pcdoa.web.page import fold
from pcdoa.web.verdicts import banner, table

_COORDINATE = re.compile(r"[xy] = \S+ k?m")
_MEANINGS = {
    "good": "It is there, within three error bars.",
    "fair": "It is there, within a subarray's beam. Its error bar may be too narrow.",
    "bad": "It may be an echo or a fault.",
}


def answer(summary: Summary, method: str) -> list[Any]:
    """For the summary of what a ``method`` found."""
    verdict = summary.verdict
    said = [html.B(verdict.sentence), *(f" {remark}" for remark in summary.remarks), f" Found by {label_of(method)}."]
    return [
        html.Div(
            [
                banner(verdict.level, _COORDINATE.sub(lambda match: _unbroken(match[0]), summary.headline), said),
                _table(summary),
            ],
            className="answer",
        ),
        _list([remedied(warning) for warning in summary.warnings], "warnings"),
        _list([[html.B("Mended: "), for_the_page(fault)] for fault in summary.mended], "warnings mended-faults"),
        _notes(summary.notes),
    ]


def _table(summary: Summary) -> Component | None:
    if not summary.rows:
        return None
    return html.Div(table(["Source", *summary.headings, "Grade"], list(map(_row, summary.rows))), className="sources")


def _row(row: Row) -> Component:
    swatch = html.Span(className="swatch", style={"background": source_colour(row.number)})
    name = html.Th([swatch, f"{row.number}, echo" if row.is_echo else row.number], scope="row")
    grade = html.Span(row.grade, className=f"grade {row.grade}", title=_MEANINGS[row.grade])
    return html.Tr([name, *map(_cell, row.cells), html.Td(grade)], className="echo" * row.is_echo)


def _cell(text: str) -> Component:
    """On a phone it may break before its error bar. Without one, it may break anywhere but before its last word."""
    if " ± " in text:
        return html.Td(" ".join(map(_unbroken, re.split(" (?=±)", text))))
    return html.Td("\N{NO-BREAK SPACE}".join(text.rsplit(" ", 1)))


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _list(items: Sequence[Any], className: str) -> Component | None:
    return html.Ul([html.Li(item) for item in items], className=className) if items else None


def _notes(notes: Sequence[str]) -> Component:
    meanings = [[html.B(f"{grade.capitalize()}: "), meaning] for grade, meaning in _MEANINGS.items()]
    items = ["The ± is one standard deviation.", *map(remedied, notes)]
    return fold("Notes, and what the grades mean", _list(items, ""), _list(meanings, ""), className="notes")
