"""Learn an array from takes of one source at known directions, for estimate's --calibration."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pcdoa.calibration.result import Calibration
from pcdoa.cli.flags import declare_settings
from pcdoa.cli.output import line_width, progress_bar, say
from pcdoa.cli.report import aligned, finding_lines, wrapped
from pcdoa.io.calibrating import REFUSED, UNUSED, calibrate_listed
from pcdoa.io.calibration_files import FORMAT_VERSION
from pcdoa.io.choices import Choices


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "takes",
        type=Path,
        metavar="TAKES",
        help="a table with the columns file and bearing, and perhaps elevation, start, end, bearing_std and range",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the .npz to write the calibration to")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("-v", "--verbose", action="store_true", help="also print what was learned of each channel")
    declare_settings(parser, unlisted=REFUSED + UNUSED)


def run(options: Namespace) -> None:
    settings = {field.name: getattr(options, field.name) for field in fields(Choices)}
    with progress_bar("take") as advance:
        found = calibrate_listed(options.takes, options.output, settings, advance if sys.stderr.isatty() else None)
    if options.json:
        say(json.dumps(_as_json(found)))
        return
    say("\n".join(_report(found, options.verbose, line_width())))
    if options.output:
        say(f"Saved. Use it with pcdoa estimate FILE --calibration {options.output}")
    else:
        say("Nothing was saved. To keep it, give -o FILE.npz.")


def _report(found: Calibration, verbose: bool, width: int | None) -> Iterator[str]:
    K = len(found.joined)
    used = sum(take.used for take in found.takes)
    yield (
        f"{'Simulated data: ' * found.simulated}{len(found.channels)} sensors in {K} subarray{'s' * (K > 1)}, "
        f"from {used} of {len(found.takes)} take{'s' * (len(found.takes) > 1)}"
    )
    yield from _takes_table(found)
    sentences = [
        found.prediction,
        *(f"Learned: {one}" for one in found.learned),
        *(f"Not learned: {one}" for one in found.not_learned),
        *finding_lines(found.warnings, ()),
    ]
    yield from (wrapped(sentence, width) for sentence in sentences)
    if verbose:
        yield from _channels_table(found)


def _takes_table(found: Calibration) -> list[str]:
    def error(degrees: float) -> str:
        return "" if np.isnan(degrees) else f"{np.format_float_positional(degrees, 2, fractional=False, trim='-')}°"

    raised = any(take.elevation_deg for take in found.takes)
    rows = [("Take", "Bearing", *["Elevation"] * raised, "Error before", "When left out", "Used")]
    for take in found.takes:
        direction = [f"{take.bearing_deg:g}°", *[f"{take.elevation_deg:g}°"] * raised]
        errors = error(take.error_before_deg), error(take.error_left_out_deg)
        rows.append((take.name, *direction, *errors, "yes" if take.used else "no"))
    return aligned(rows)


def _channels_table(found: Calibration) -> list[str]:
    columns = {f"{axis} ({found.unit})": (found.places[:, n], found.place_std[:, n]) for n, axis in enumerate("xyz")}
    columns |= {"Gain (dB)": (found.gain_db, found.gain_std_db), "Phase (°)": (found.phase_deg, found.phase_std_deg)}
    if found.delay_s is not None and found.delay_std_s is not None:
        columns["Delay (s)"] = found.delay_s, found.delay_std_s
    rows = [("Channel", *columns)]
    for n, channel in enumerate(found.channels):
        rows.append((str(channel), *(f"{values[n]:z.6g} ± {stds[n]:.2g}" for values, stds in columns.values())))
    return aligned(rows)


def _as_json(found: Calibration) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | list | tuple):
            return [plain(one) for one in (value.tolist() if isinstance(value, np.ndarray) else value)]
        return None if isinstance(value, float) and not np.isfinite(value) else value

    public = {name: plain(value) for name, value in vars(found).items() if name not in ("array", "settings", "takes")}
    takes = [{name: plain(value) for name, value in take._asdict().items()} for take in found.takes]
    return {"takes": takes, **public, "format_version": FORMAT_VERSION}
