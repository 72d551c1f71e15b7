"""Flags, progress and output that several subcommands share."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pcdoa.experiments.presets import PAPER_TRIALS
from pcdoa.experiments.sweeps import Progress
from pcdoa.io.choices import flag
from pcdoa.model.checks import InputError
from pcdoa.model.errors import ERRORS
from pcdoa.model.parameters import SCENE_PARAMETERS, Number, scene_from
from pcdoa.model.scene import Scene

_ALIASES = {"L": "--sources", "T": "--snapshots", "pos": "--xi-std", "phase": "--phase-std", "d": "--spacing"}
_ALIASES = {kind.key: flag(kind.name) for kind in ERRORS} | _ALIASES


def declare_scene(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("scene", "The flags are the dashboard's URL keys.")
    for key, parameter in SCENE_PARAMETERS.items():
        title = parameter.title if isinstance(parameter, Number) else " or ".join(parameter.options)
        flags = [f"--{key}", *([_ALIASES[key]] if key in _ALIASES else [])]
        alone: dict[str, Any] = {"nargs": "?", "const": "1"} if key == "coherent" else {}
        group.add_argument(*flags, **alone, metavar="VALUE", help=f"{title}; default {parameter.default}")


def scene_of(options: Namespace) -> Scene:
    return scene_from(vars(options))


def declare_monte_carlo(parser: ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, default=PAPER_TRIALS, help="at each point (default %(default)s)")
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    bars: list[tqdm] = []  # made on first use, so that a refusal is the only output

    def advance(done: int, total: int) -> None:
        if not bars:
            bars.append(tqdm(total=total, unit="task", mininterval=0.5))
        bars[0].update(done - bars[0].n)

    try:
        yield advance
    finally:
        for bar in bars:
            bar.close()


def check_writable(path: Path) -> None:
    """Refuse before a long run, not after it."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}. Give a file in a folder that exists and that you may write to.")


def write(path: Path, content: str | bytes) -> None:
    try:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
