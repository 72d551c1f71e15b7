"""Find the directions in a file: NumPy, MATLAB, Octave, HDF5, WAV, FLAC, SigMF, SAC, miniSEED, raw, JSON or text."""

import json
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from pcdoa.cli.flags import declare_settings
from pcdoa.cli.following import follow, standard_input
from pcdoa.cli.output import check_exportable, check_writable, line_width, progress_bar, save, say
from pcdoa.cli.report import report
from pcdoa.io.analysis import analyse
from pcdoa.io.choices import Choices
from pcdoa.io.contents import MAX_FILE_BYTES
from pcdoa.io.export import EXPORTS, ON_THE_EARTH, analysis_json
from pcdoa.io.interpreting import interpret
from pcdoa.io.loading import files_read
from pcdoa.io.opening import companions, local_choices, open_files, open_paths, with_named_files
from pcdoa.io.pipes import PIPE_NAME, read_all
from pcdoa.io.saving import with_saved
from pcdoa.io.signal_files import analyse_and_write, signal_paths
from pcdoa.model.checks import InputError

_STANDARD_INPUT = Path("-")


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="one file, one for each receiver, or - for standard input"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object; from a pipe, one for each window")
    parser.add_argument("-v", "--verbose", action="store_true", help="also print the notes on all that was assumed")
    parser.add_argument("-o", "--output", type=Path, help="also save the results as .csv, .json, .npz or .geojson")
    parser.add_argument(
        "--signals",
        type=Path,
        metavar="FILE",
        help="write each source's own signal: a column of a .npy, or a channel of a .wav, .sigmf or .sigmf-meta",
    )
    declare_settings(parser)


def run(options: Namespace) -> None:
    piped = options.files == [_STANDARD_INPUT]
    inputs = [] if piped else companions(options.files)
    protected = files_read(inputs, vars(options)) + [Path("/dev/stdin")] * piped  # which may be a redirected file
    if options.signals:
        signal_paths(options.signals, protected)
    if options.output:
        check_writable(options.output, protected)
        if options.output.suffix[1:].lower() not in (*EXPORTS, ON_THE_EARTH):
            raise InputError("The output's name must end in .csv, .json or .npz; or for a map in .geojson.")
    given = local_choices({field.name: getattr(options, field.name) for field in fields(Choices)})
    if piped and given.window:
        if options.signals:
            raise InputError("Signals cannot be written while a pipe is followed. Save it to a file, or drop --window.")
        follow(given, options.json, options.output, options.verbose)
        return
    if piped:
        contents = with_named_files(open_files([(PIPE_NAME, read_all(standard_input()))], given), given)
    else:
        contents = open_paths(options.files, given)
    choices = with_saved(contents, given)
    name = PIPE_NAME if piped else ", ".join(path.name for path in options.files)
    size = sum(path.stat().st_size for path in set(inputs))
    with progress_bar("B") as advance:
        shown = (lambda done, total: advance(done * size // total, size)) if size > MAX_FILE_BYTES else None
        reading = interpret(contents, choices, shown)
    check_exportable(reading, options.output)
    with progress_bar("window") as advance:
        shown = advance if size > MAX_FILE_BYTES or sys.stderr.isatty() else None
        if options.signals:
            analysis, notes = analyse_and_write(contents, choices, reading, options.signals, shown)
        else:
            analysis, notes = analyse(contents, choices, reading, progress=shown), ()
    for note in notes:
        say(f"Note: {note}", sys.stderr)
    if options.output:
        save(analysis, name, options.output)
    say(json.dumps(analysis_json(analysis, name)) if options.json else report(analysis, options.verbose, line_width()))
