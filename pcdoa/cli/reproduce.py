"""Rerun the paper's figures as one offline HTML report, with their data as CSV."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pcdoa.cli.common import check_writable, declare_monte_carlo, progress_bar, write
from pcdoa.experiments.executors import open_executor
from pcdoa.experiments.presets import PRESETS
from pcdoa.experiments.sweeps import run_plans
from pcdoa.io.export import as_csv, sweep_csv
from pcdoa.io.saving import FORMAT_VERSION
from pcdoa.model.checks import InputError


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    declare_monte_carlo(parser)


def run(options: Namespace) -> None:
    # Imported here so that the other commands start without Plotly.
    from pcdoa.plots.presets import preset_figures
    from pcdoa.plots.report import POINT_COLUMNS, plotted_points, report_page

    plans = {name: preset.plan(options.trials) for name, preset in PRESETS.items() if preset.kind == "sweep"}
    page = options.output / "index.html"
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {options.output}: {error.strerror}.") from None
    check_writable(page)
    with open_executor(options.workers, options.scheduler) as executor, progress_bar() as progress:
        sweeps = dict(zip(plans, run_plans(list(plans.values()), executor, progress), strict=True))

    figures = {name: preset_figures(preset, sweeps.get(name)) for name, preset in PRESETS.items()}
    for name, drawn in figures.items():
        table = sweep_csv(sweeps[name]) if name in sweeps else as_csv(POINT_COLUMNS, plotted_points(drawn))
        write(options.output / f"{name}.csv", table)
    write(page, report_page(figures, options.trials, FORMAT_VERSION))
    print(f"Wrote {page}")
