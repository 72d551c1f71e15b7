"""A file's answer on the page: the verdict beside the table of sources, then what matters, and the rest in a fold."""

import re
from collections.abc import Sequence
from typing import Any

from dash import html
from dash.development.base_component import Component

from pcdoa.diagnosis.summary import Row, Summary
from pcdoa.io.remedies import for_the_page
from pcdoa.plots.style import label_of, source_colour, to_json
from pcdoa.web.asking import remedied
from pcdoa.web.controls import button
from pcdoa.web.forms import beacon_form
from pcdoa.web.page import fold
from pcdoa.web.verdicts import banner, table

_COORDINATE = re.compile(r"[xy] = \S+ k?m")
_NO_BEACONS = dict.fromkeys(("beacon", "beacon_std", "beacon_source"), "")
_MEANINGS = {
    "good": "It is there, within three error bars.",
    "fair": "It is there, within a subarray's beam. Its error bar may be too narrow.",
    "bad": "It may be an echo or a fault.",
}


def answer(summary: Summary, method: str, is_a_track: bool = False) -> list[Any]:
    """For the summary of what a ``method`` found, in a whole recording or in windows."""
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
        html.Div([_notes(summary.notes), _marking(summary.rows, is_a_track)], className="folds"),
    ]


def _table(summary: Summary) -> Component | None:
    if not summary.rows:
        return None
    return html.Div(table(["Source", *summary.headings, "Grade"], list(map(_row, summary.rows))), className="sources")


def _row(row: Row) -> Component:
    swatch = html.Span(className="swatch", style={"background": source_colour(row.number)})
    name = html.Th([swatch, row.name], scope="row")
    grade = html.Span(row.grade, className=f"grade {row.grade}", title=_MEANINGS[row.grade])
    return html.Tr([name, *map(_cell, row.cells), html.Td(grade)], className="echo" * row.is_echo)


def _marking(rows: Sequence[Row], is_a_track: bool) -> Component | None:
    """A form for each source that is no beacon yet. In a track, its rank in bearing may change between windows."""
    if not rows:
        return None
    forms = [beacon_form(row.number, 0 if is_a_track else row.number) for row in rows if not row.is_beacon]
    why = html.P("One known bearing makes the others as good as their gaps. An elevation may follow, as in 140:12.")
    forget = button("Forget the beacons", "set", to_json(_NO_BEACONS)) if len(forms) < len(rows) else None
    return fold("Mark a source as known", why, *forms, forget, className="marking")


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
