"""Write one simulated trial as an .npz."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pcdoa.cli.flags import declare_scene, scene_of
from pcdoa.cli.output import check_writable, say, write
from pcdoa.io.saving import save, simulated_choices, simulated_contents
from pcdoa.model.simulation import simulate


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    declare_scene(parser)


def run(options: Namespace) -> None:
    check_writable(options.output)
    data = simulate(scene_of(options))
    write(options.output, save(simulated_contents(data), simulated_choices(data)))
    say(f"Wrote simulated data to {options.output}")
