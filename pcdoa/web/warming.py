"""Computes the lessons, the presets and the pages' opening views ahead of a class."""

from collections.abc import Callable
from concurrent.futures import as_completed
from contextlib import suppress
from functools import cache

import dash

from pcdoa.experiments.executors import open_workers
from pcdoa.experiments.presets import PRESETS
from pcdoa.experiments.streaming import Table
from pcdoa.model.checks import InputError
from pcdoa.model.parameters import Number
from pcdoa.web.controls import stops
from pcdoa.web.factory import create_app
from pcdoa.web.lessons import PLACES
from pcdoa.web.presets import preset_view
from pcdoa.web.settings import Settings
from pcdoa.web.state import DEFAULTS, PARAMETERS, Values, checked, page_name
from pcdoa.web.studies import STUDIES, cached_tally
from pcdoa.web.views import VIEWS

# A page's path, its values (None for a bare address), and whether its study is wanted too.
Task = tuple[str, Values | None, bool]


def tasks() -> list[Task]:
    found: list[Task] = []
    for step in (place.step for place in PLACES):
        slider, ends = PARAMETERS[step.move], sorted((step.start, step.to))
        assert isinstance(slider, Number)
        passed = {*ends, *(stop for stop in stops(slider) if ends[0] < stop < ends[1])}
        found += [(step.page, step.values | {step.move: value}, value in ends) for value in sorted(passed)]
    found += [(path, None, True) for path in ("/", *dict.fromkeys(path for path, *_ in found))]
    return found + [(*preset_view(preset), True) for preset in PRESETS.values()]


def warm(settings: Settings, wanted: list[Task], progress: Callable[[int, int], None]) -> None:
    with open_workers(max(settings.workers, 2)) as workers:  # never this process: Dash builds one app in each
        running = [workers.submit(_compute, settings, *task) for task in wanted]
        for done, future in enumerate(as_completed(running), start=1):
            future.result()
            progress(done, len(running))


_app = cache(create_app)  # one in each process


def _compute(settings: Settings, path: str, values: Values | None, with_study: bool) -> None:
    with _app(settings).server.app_context(), suppress(InputError):
        page = next(page for page in dash.page_registry.values() if page["path"] == path)
        values = DEFAULTS | (page.get("scene", {}) | page.get("options", {}) if values is None else values)
        name = page_name(page["module"])
        for view in VIEWS.get(name, ()):
            view(values)
        if with_study and name in STUDIES:
            for _ in STUDIES[name](checked(values)).advance(Table(), lambda _: True, cached_tally):
                pass
