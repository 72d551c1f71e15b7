"""Computes the pages' opening views, the lessons and the presets ahead of their readers.

As a script it is the process that an idle server starts: see idling.py.
"""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import as_completed
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import dash

from pcdoa.estimators.common.running import between_rounds
from pcdoa.experiments.executors import open_workers
from pcdoa.experiments.presets import PRESETS
from pcdoa.experiments.streaming import Table
from pcdoa.model.checks import InputError
from pcdoa.web.controls import stops
from pcdoa.web.factory import create_app
from pcdoa.web.idling import readers
from pcdoa.web.lessons import PLACES
from pcdoa.web.presets import preset_view
from pcdoa.web.settings import Settings
from pcdoa.web.state import DEFAULTS, Values, page_name
from pcdoa.web.studies import STUDIES, cached_tally
from pcdoa.web.views import VIEWS

_OPENINGS = ("/", "/geometry", "/orthogonality", "/resolution", "/estimation", "/plan", "/calibrate")


class Task(NamedTuple):
    """A page's ``path``, its ``values`` (None for a bare address), and whether its study is wanted too."""

    path: str
    values: Values | None
    studied: bool


def tasks(presets: bool = True) -> list[Task]:
    """What a first visit meets soonest comes first. The ``presets`` take most of the time."""
    found = [Task(path, None, True) for path in _OPENINGS]
    steps = [place.step for place in PLACES]
    for step in steps:
        found += [Task(step.page, step.values | {step.move: end}, step.studied) for end in (step.start, step.to)]
    for step in steps:
        found += [Task(step.page, step.values | {step.move: stop}, False) for stop in stops(step.slider)[1:-1]]
    return found + [Task(*preset_view(preset), True) for preset in PRESETS.values() if presets]


def warm(settings: Settings, wanted: list[Task], progress: Callable[[int, int], None]) -> None:
    """On all the workers' cores, before the server starts."""
    with open_workers(max(settings.workers, 2)) as workers:  # never this process: Dash builds one app in each
        running = [workers.submit(_compute, settings, Task(*task)) for task in wanted]
        for done, future in enumerate(as_completed(running), start=1):
            future.result()
            progress(done, len(running))


_app = cache(create_app)  # one in each process


def _compute(settings: Settings, task: Task) -> None:
    give_way = between_rounds.get()
    with _app(settings).server.app_context(), suppress(InputError):
        page = next(page for page in dash.page_registry.values() if page["path"] == task.path)
        opening = page.get("scene", {}) | page.get("options", {})
        values = DEFAULTS | (opening if task.values is None else task.values)
        name = page_name(page["module"])
        for view in VIEWS.get(name, ()):
            give_way()
            view(values)
        if task.studied and name in STUDIES:
            for _ in STUDIES[name](values).advance(Table(), lambda _: True, cached_tally):
                give_way()


def _beside_a_server() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C ends the server, and so this
    if hasattr(os, "nice"):
        os.nice(19)
    given = json.loads(sys.stdin.readline())
    settings = Settings(**given | {"cache_dir": Path(given["cache_dir"])})

    def end_with_the_server() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_the_server, daemon=True).start()
    between_rounds.set(readers.wait_until_gone)
    for task in tasks(presets=False):
        _compute(settings, task)


if __name__ == "__main__":
    _beside_a_server()
