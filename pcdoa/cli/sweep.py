"""Run a Monte Carlo sweep over one parameter, and write its curves as CSV."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from pcdoa.cli.flags import declare_monte_carlo, declare_scene, scene_of
from pcdoa.cli.output import check_writable, progress_bar, say, write
from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.experiments.executors import open_workers
from pcdoa.experiments.plan import SWEEPABLE
from pcdoa.experiments.sweeps import Sweep, plan_of, run_plans
from pcdoa.io.spreadsheet import sweep_csv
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
    values, methods = _values(options.values or "0:60:7"), options.methods.split(",")
    plan = plan_of(scene_of(options), options.over, values, methods, options.trials)

    def keep(sweeps: list[Sweep]) -> None:
        if finished := np.isfinite(sweeps[0].rmse_deg).sum():
            write(options.output, sweep_csv(sweeps[0]))
            say(f"\nWrote the {finished} finished points to {options.output}, marked as partial.", sys.stderr)
        else:
            say("\nNo point was finished, so there is no partial result to write.", sys.stderr)

    with open_workers(options.workers, options.scheduler) as workers, progress_bar() as progress:
        (result,) = run_plans([plan], workers, progress, keep)
    write(options.output, sweep_csv(result))
    for note in result.notes:
        say(f"Left empty: {note}", sys.stderr)
    say(f"Wrote simulated curves to {options.output}")


def _values(text: str) -> list[float]:
    if text.count(":") != 2:
        return [checks.number(item, "Each of --values") for item in text.split(",")]
    first, last, count = text.split(":")
    ends = checks.number(first, "FIRST", -1e9, 1e9), checks.number(last, "LAST", -1e9, 1e9)
    return list(np.linspace(*ends, checks.whole(count, "COUNT", 1, 10_000)).round(12))
