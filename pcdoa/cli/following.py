"""``pcdoa estimate - --window SECONDS``, which follows a receiver down a pipe."""

import io
import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from pcdoa import pipeline
from pcdoa.cli.output import check_exportable, save, say
from pcdoa.cli.report import finding_lines
from pcdoa.diagnosis.courses import COLUMNS
from pcdoa.diagnosis.summary import sorted_out
from pcdoa.diagnosis.wording import window_line
from pcdoa.io.analysis import Analysis, request_of
from pcdoa.io.choices import Choices
from pcdoa.io.export import sighting_json
from pcdoa.io.interpreting import interpret
from pcdoa.io.opening import with_named_files
from pcdoa.io.pipes import PIPE_NAME, Pipe
from pcdoa.io.steps.series import window_size
from pcdoa.model.checks import InputError
from pcdoa.model.findings import Finding
from pcdoa.tracking.tables import TrackTable
from pcdoa.tracking.tracks import Sighting


def standard_input() -> io.BufferedIOBase:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads samples from standard input, and nothing is piped in. Put a recorder before it.")
    return sys.stdin.buffer  # type: ignore[return-value]


def follow(choices: Choices, as_json: bool, output: Path | None, verbose: bool = False) -> None:
    """Print each window when it is done. An ``output`` gets the whole track, also after Ctrl+C or a closed pipe.

    Each warning goes to standard error when it first arises, and so do the notes if it is ``verbose``.
    """
    if output and output.suffix.lower() == ".npz":
        raise InputError("A pipe's samples are not kept. Save its track as .csv or .json.")
    pipe = Pipe(standard_input(), choices)
    reading = interpret(with_named_files(pipe.contents, choices), replace(choices, time=None))
    check_exportable(reading, output)
    capture = reading.conditioned.capture
    size = window_size(capture, float(choices.window or 0), endless=True)
    request = request_of(choices, reading)
    said: set[str] = set()
    _say_once(reading.measurement.findings, said)
    for note in reading.notes if verbose else ():
        say(f"Note: {note}", sys.stderr)
    table = TrackTable(pipe.start_s)
    try:
        for sighting in pipeline.estimate_windows(
            reading.conditioned, request, size, partial(pipe.more, capture.series)
        ):
            sighting = sighting._replace(time_s=pipe.start_s + sighting.time_s)
            if output:
                table.add(sighting)
            say(json.dumps(sighting_json(sighting)) if as_json else _line(sighting))
            sys.stdout.flush()
            if sighting.answer and sighting.points and not as_json:
                _say_once(sighting.answer.estimate.findings, said)
    finally:
        if output and table:
            answer = table.answer()
            save(Analysis(pipe.contents, choices, reading, answer.measurement, answer.estimate, {}), PIPE_NAME, output)


def _say_once(findings: tuple[Finding, ...], said: set[str]) -> None:
    """Print those whose keys have not been ``said``, and add them to that."""
    for line in finding_lines(*sorted_out([finding for finding in findings if finding.key not in said])[:2]):
        say(line, sys.stderr)
    said.update(finding.key for finding in findings)


def _line(sighting: Sighting) -> str:
    sources = {}
    for track, point in sighting.points.items():
        assert sighting.answer is not None
        found = sighting.answer.estimate
        values = {name: each[point.source] for name in COLUMNS if (each := getattr(found, name)) is not None}
        sources[track] = values | point._asdict()
    return window_line(sighting.time_s, sources)
