"""The ``pcdoa`` command. Each subcommand's module has ``declare`` for its flags and ``run``."""

import argparse
import os
import sys
from collections.abc import Sequence

from pcdoa import __version__
from pcdoa.cli import calibrate, estimate, reproduce, serve, simulate, sweep
from pcdoa.cli.output import allow_any_encoding, say
from pcdoa.model.checks import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pcdoa", description="Direction finding with partly calibrated arrays.")
    parser.add_argument("--version", action="version", version=f"pcdoa {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (serve, estimate, calibrate, simulate, sweep, reproduce):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.declare(command)
        command.set_defaults(run=module.run)
    allow_any_encoding()
    try:
        try:
            options = parser.parse_args(arguments)
            options.run(options)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has had enough. Python would try the pipe again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        say(f"pcdoa: {error}", sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
