"""Flags that several subcommands share."""

import re
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from pcdoa.experiments.presets import PAPER_TRIALS
from pcdoa.io.choices import Choices, flag
from pcdoa.model.errors import ERRORS
from pcdoa.model.parameters import SCENE_PARAMETERS, SWITCHES, Number, scene_from
from pcdoa.model.scene import Scene

_ALIASES = {"L": "--sources", "T": "--snapshots", "pos": "--xi-std", "phase": "--phase-std", "d": "--spacing"}
_ALIASES = {kind.key: flag(kind.name) for kind in ERRORS} | _ALIASES


def declare_settings(parser: ArgumentParser, unlisted: Collection[str] = ()) -> None:
    """A flag for each of a file's settings. The help leaves out the ``unlisted``, which are still parsed."""
    # Before Python 3.14, argparse takes the likes of -2e5:-1e5 and -1,0,1 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    for field in fields(Choices):
        options = f" One of {', '.join(field.metadata['options'])}." if "options" in field.metadata else ""
        listed = SUPPRESS if field.name in unlisted else field.metadata["help"] + options
        parser.add_argument(flag(field.name), metavar="VALUE", help=listed)


def declare_scene(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("scene", "The flags are the dashboard's URL keys.")
    for key, parameter in SCENE_PARAMETERS.items():
        title = parameter.title if isinstance(parameter, Number) else " or ".join(parameter.options)
        flags = [f"--{key}", *([_ALIASES[key]] if key in _ALIASES else [])]
        alone: dict[str, Any] = {"nargs": "?", "const": "1"} if key in SWITCHES else {}
        group.add_argument(*flags, **alone, metavar="VALUE", help=f"{title}; default {parameter.default}")


def scene_of(options: Namespace) -> Scene:
    return scene_from(vars(options))


def declare_monte_carlo(parser: ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, default=PAPER_TRIALS, help="at each point (default %(default)s)")
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
