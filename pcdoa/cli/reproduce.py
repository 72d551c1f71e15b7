"""Rerun the paper's figures as one offline HTML report, with their data as CSV."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pcdoa.cli.flags import declare_monte_carlo
from pcdoa.cli.output import check_writable, progress_bar, say, write
from pcdoa.experiments.executors import open_workers
from pcdoa.experiments.presets import PRESETS
from pcdoa.experiments.sweeps import Sweep, run_plans
from pcdoa.io.saving import FORMAT_VERSION
from pcdoa.io.spreadsheet import as_csv, scene_columns, sweep_csv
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
    # The quick figures come first, so that an interrupted run has only to write.
    quick = {name: preset_figures(preset, None) for name, preset in PRESETS.items() if name not in plans}

    def save(results: list[Sweep]) -> None:
        sweeps, partial = dict(zip(plans, results, strict=True)), any(result.partial for result in results)
        figures = {name: quick.get(name) or preset_figures(preset, sweeps[name]) for name, preset in PRESETS.items()}
        for name, drawn in figures.items():
            scene = scene_columns(PRESETS[name].scene)
            points = ([*point, *scene.values()] for point in plotted_points(drawn))
            table = sweep_csv(sweeps[name]) if name in sweeps else as_csv([*POINT_COLUMNS, *scene], points)
            write(options.output / f"{name}.csv", table)
        write(page, report_page(figures, options.trials, FORMAT_VERSION, partial))
        say(f"Wrote {page}" + ", with the finished points and marked as partial" * partial)

    with open_workers(options.workers, options.scheduler) as workers, progress_bar() as progress:
        results = run_plans(list(plans.values()), workers, progress, save)
    save(results)
