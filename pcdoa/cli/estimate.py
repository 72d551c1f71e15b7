"""Find the directions in a .npz, .npy, .mat or text file."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from pcdoa.cli.output import check_writable, say, write
from pcdoa.estimators.result import Estimate
from pcdoa.estimators.verdict import angles_text, learned_text, sources_text, verdict
from pcdoa.io.analysis import Analysis, analyse
from pcdoa.io.choices import Choices, flag
from pcdoa.io.export import EXPORTS, analysis_json, exported
from pcdoa.io.interpreting import interpret
from pcdoa.io.loading import open_file
from pcdoa.io.saving import is_simulated
from pcdoa.model.checks import InputError


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("-o", "--output", type=Path, help="also save the results as .csv, .json or .npz")
    for field in fields(Choices):
        options = f" One of {', '.join(field.metadata['options'])}." if "options" in field.metadata else ""
        parser.add_argument(flag(field.name), metavar="VALUE", help=field.metadata["help"] + options)


def run(options: Namespace) -> None:
    if options.output:
        check_writable(options.output, [options.file])
        if options.output.suffix[1:].lower() not in EXPORTS:
            raise InputError("The output's name must end in .csv, .json or .npz.")
    given = Choices.parse({field.name: getattr(options, field.name) for field in fields(Choices)})
    contents, choices = open_file(options.file, given)
    analysis = analyse(contents, choices, interpret(contents, choices))
    if options.output:
        write(options.output, exported(analysis, options.file.name, options.output.suffix[1:].lower()))
    say(json.dumps(analysis_json(analysis, options.file.name)) if options.json else _report(analysis))


def _report(analysis: Analysis) -> str:
    main = analysis.main
    lines = [
        "Simulated data: " * is_simulated(analysis.contents) + analysis.reading.size_text,
        *(
            f"{name}: {angles_text(found) if isinstance(found, Estimate) else found}"
            for name, found in [(main.method, main), *analysis.others.items()]
        ),
        *filter(None, [sources_text(main), learned_text(main)]),
        verdict(main).text + " The ± is one standard deviation." * (main.std_deg is not None),
        *(f"Warning: {warning}" for warning in main.warnings),
        *(f"Note: {note}" for note in (main.reason, *analysis.reading.notes) if note),
    ]
    return "\n".join(lines)
