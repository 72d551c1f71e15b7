"""Run a Monte Carlo sweep over one parameter, and write its curves as CSV."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from pcdoa.cli.common import check_writable, declare_monte_carlo, declare_scene, progress_bar, scene_of, write
from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.experiments.plan import SWEEPABLE
from pcdoa.experiments.sweeps import sweep
from pcdoa.io.export import sweep_csv
from pcdoa.model import checks
from pcdoa.model.checks import InputError


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("--over", default="snr", metavar="KEY", help=f"one of {', '.join(SWEEPABLE)} (default snr)")
    parser.add_argument("--values", help="a list such as 50,450,4050, or FIRST:LAST:COUNT (default for snr 0:60:7)")
    parser.add_argument("--methods", default="bss-nls,ml", help=f"among {', '.join(CONTENDERS)} (default %(default)s)")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    declare_monte_carlo(parser)
    declare_scene(parser)


def run(options: Namespace) -> None:
    check_writable(options.output)
    if options.values is None and options.over != "snr":
        raise InputError(f"Give the values of {options.over} with --values, such as 1,2,4 or 1:4:7.")
    with progress_bar() as progress:
        result = sweep(
            scene_of(options),
            options.over,
            _values(options.values or "0:60:7"),
            options.methods.split(","),
            options.trials,
            workers=options.workers,
            scheduler=options.scheduler,
            progress=progress,
        )
    write(options.output, sweep_csv(result))
    for note in result.notes:
        print(f"Left empty: {note}", file=sys.stderr)
    print(f"Wrote simulated curves to {options.output}")


def _values(text: str) -> list[float]:
    if text.count(":") != 2:
        return [checks.number(item, "Each of --values") for item in text.split(",")]
    first, last, count = text.split(":")
    ends = checks.number(first, "FIRST", -1e9, 1e9), checks.number(last, "LAST", -1e9, 1e9)
    return list(np.linspace(*ends, checks.whole(count, "COUNT", 1, 10_000)).round(12))
