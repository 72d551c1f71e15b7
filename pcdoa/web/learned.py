"""What the calibration page shows of a run. Users' text only ever becomes the text of a component."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dash import html
from dash.development.base_component import Component

from pcdoa.calibration.result import Calibration, TakeResult
from pcdoa.io import Question, printable
from pcdoa.io.precedence import MisfitError
from pcdoa.io.remedies import for_the_page
from pcdoa.model.messages import Message
from pcdoa.model.units import quantity_text
from pcdoa.plots import calibration as plots
from pcdoa.plots.recording import band_figure
from pcdoa.web.asking import asked, remedied
from pcdoa.web.calibrating import NO_SETTINGS, Run
from pcdoa.web.files import key_of
from pcdoa.web.offers import settings_in_force, signal_bands
from pcdoa.web.state import Values
from pcdoa.web.takes import TAKES, cells_of, files_named, recordings_among
from pcdoa.web.verdicts import banner
from pcdoa.web.workbench import known_of

FILE_NAME = "calibration.npz"
RESULTS = {
    "before-and-after": plots.array_figure,
    "take-errors": plots.takes_figure,
    "moves": plots.moves_figure,
    "gains": plots.gains_figure,
    "channel-phases": plots.phases_figure,
    "delays": plots.delays_figure,
}
PLOTS = (*RESULTS, "takes-band")
TEXTS = ("calibrate-verdict", "takes-origin", "takes-told", "learned", "calibrate-snippet")
_TO_BEGIN = (
    "A take is a recording of one source at a bearing that you know. Eight to twelve, at uneven bearings from all "
    "round, are usually enough. Drop a file for each, or one long file, and any table of takes or of sensors."
)


def shown(run: Run, values: Values) -> dict[str, Any]:
    """Each of ``PLOTS`` and ``TEXTS`` that has something to show, under its id, and the ``reply`` for the browser."""
    found = run.calibration
    spectrum = run.first.seen.spectrum
    simulated = found.simulated if found else run.simulated or bool(values.get("example"))
    parts: dict[str, Any] = {
        "calibrate-verdict": _verdict(found) if found else _obstacle(run, values),
        "takes-origin": _origin(run, simulated),
        "takes-told": settings_in_force(values),
        "takes-band": band_figure(spectrum, signal_bands(spectrum)) if spectrum and spectrum.in_hertz else None,
        "reply": {
            "step": 3 if found else 1 if run.mistakes or not run.rows else 2,
            "mistakes": {key_of(name): text for name, text in run.first.mistakes.items()},
            "table": {
                "text": values.get(TAKES, ""),
                "recordings": recordings_among(run.names),
                "mistakes": [mistake._asdict() for mistake in run.mistakes],
                "errors": [_errors(take) for take in found.takes] if found else [],
            },
        },
    }
    if found:
        parts |= {id: draw(found) for id, draw in RESULTS.items()}
        parts |= {"learned": _sentences(found), "calibrate-snippet": _snippet(run)}
    origin = {"data": "simulated" if simulated else "from file", "file": values.get("name") or values.get("example")}
    for figure in filter(None, map(parts.get, PLOTS)):
        meta = figure["layout"].get("meta", {}) | {"origin": origin}
        figure["layout"] |= {"meta": meta, "uirevision": values.get("file") or "example"}
    return parts


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _origin(run: Run, simulated: bool) -> list[Any]:
    recordings = recordings_among(run.names)
    if not recordings:
        return []
    name = printable(recordings[0], 120) + f" and {len(recordings) - 1} more" * (len(recordings) > 1)
    size = ""
    if found := run.calibration:
        size = f": {len(found.channels)} sensors" + f" in {len(found.joined)} subarrays" * (len(found.joined) > 1)
    return [html.B(name), size, " ", html.Span("Simulated data", className="tag") if simulated else None]


def _verdict(found: Calibration) -> list[Component | None]:
    used = sum(take.used for take in found.takes)
    takes = _counted(used, "take") if used == len(found.takes) else f"{used} of {len(found.takes)} takes"
    is_whole = len(found.joined) == 1 or found.joined.all()
    headline = f"{'Calibrated' if is_whole else 'Calibrated in part,'} on {takes}."
    warnings = html.Ul([html.Li(_worded(one)) for one in found.warnings], className="warnings")
    return [banner(found.level, headline, found.prediction), warnings if found.warnings else None]


def _worded(sentence: str) -> list[Any]:
    """With buttons for its remedies, unless one is a setting that this page lacks."""
    has_controls = all(key_of(remedy.setting) in NO_SETTINGS for remedy in Message(sentence).remedies)
    return remedied(sentence) if has_controls else [for_the_page(sentence)]


def _obstacle(run: Run, values: Values) -> Component:
    """What stands between these takes and a calibration."""
    problem = run.first.problem
    if run.first.mistakes or isinstance(problem, Question | MisfitError):
        return asked(problem, values, known_of(run.first, values))
    if problem:
        return banner("bad", "These takes give no calibration yet.", _worded(problem.message))
    if not run.names:
        wanted = "Drop the recordings that the table names." if run.rows else "Drop the takes."
        return banner("plain", wanted, _TO_BEGIN)
    if not run.rows:
        return banner("plain", "Add a take to the table.", "Each row names a file, and the bearing of its source.")
    if wrong := [mistake.row + 1 for mistake in run.mistakes if mistake.text]:
        which = f"Take {wrong[0]} needs" if len(wrong) == 1 else f"Take {wrong[0]} and {len(wrong) - 1} more need"
        return banner("bad", f"{which} mending.", "The table says why, under its row.")
    detail = "Bearings run from +y towards +x, which is clockwise from north."
    if len(recordings_among(run.names)) == 1:
        detail += " For several takes in one file, add a row for each, with its start and end."
    return banner("fair", f"Fill in the bearing of {_counted(len(run.mistakes), 'take')}.", detail)


def _errors(take: TakeResult) -> dict[str, Any]:
    """For the last cells of its row."""

    def text(degrees: float) -> str:
        return "" if np.isnan(degrees) else f"{np.format_float_positional(degrees, 2, fractional=False, trim='-')}°"

    return {"before": text(take.error_before_deg), "after": text(take.error_left_out_deg), "used": bool(take.used)}


def _sentences(found: Calibration) -> list[Component]:
    def listed(title: str, sentences: Sequence[str]) -> list[Component]:
        return [html.H3(title), html.Ul([html.Li(_worded(one)) for one in sentences])] if sentences else []

    notes = []
    if found.frequency_hz:
        notes = [html.P(f"Phases are at {quantity_text(found.frequency_hz, 'Hz', 6)}.", className="caption")]
    return [*listed("Learned", found.learned), *listed("Not learned", found.not_learned), *notes]


def _snippet(run: Run) -> str:
    lines = []
    for row in run.rows:
        files = recordings_among(files_named(row["file"], run.names))
        take = cells_of(row) | {"file": files[0] if len(files) == 1 else files}
        lines.append(f"    {take!r},\n")
    settings = "".join(f", {key}={value!r}" for key, value in replace(run.choices, compare=None).plain().items())
    return (
        f"import pcdoa\n\ntakes = [\n{''.join(lines)}]\n"
        f"calibration = pcdoa.calibrate(takes, {FILE_NAME!r}{settings})\n"
        "print(calibration.prediction, *calibration.learned, *calibration.not_learned, *calibration.warnings)\n"
    )
