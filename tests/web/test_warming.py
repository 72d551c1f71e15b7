"""An idle server fills its own cache, and gives way to readers."""

import time

import psutil
import pytest

from benchmarks.harness import Browser, dashboard
from pcdoa.web.lessons import PLACES
from pcdoa.web.settings import Settings
from pcdoa.web.warming import tasks


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def warmers(server):
    return [one for one in psutil.Process(server.pid).children(recursive=True) if "pcdoa.web.warming" in one.cmdline()]


def test_the_opening_views_come_first_and_every_lesson_has_both_its_ends():
    wanted = tasks(presets=False)
    assert {task.path for task in wanted[:7]} == {
        "/",
        "/geometry",
        "/orthogonality",
        "/estimation",
        "/resolution",
        "/plan",
        "/calibrate",
    }
    for step in (place.step for place in PLACES):
        assert all((step.page, step.values | {step.move: end}, step.studied) in wanted for end in (step.start, step.to))
    assert Settings.read({}).warm and not Settings.read({"PCDOA_WARM": "0"}).warm


@pytest.mark.deployed
def test_one_process_warms_the_cache_waits_for_readers_and_ends_with_its_worker(tmp_path):
    def entries():
        return {path.name for path in (tmp_path / "entries").iterdir() if not path.suffix}

    with dashboard(tmp_path, WARM=1) as idle:
        until(lambda: (tmp_path / "entries").is_dir() and len(entries()) > 12)
        (warmer,) = warmers(idle)
        reader = Browser(idle.url)

        def read_for(seconds):
            """The opening view, which is in the cache by now."""
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                reader.call("home-scene", {})
                time.sleep(0.1)
            return entries()

        read_for(2)
        until(lambda: read_for(0.1) == read_for(3), 30)
        before = entries()
        until(lambda: len(entries() - before) > 3)
        warmer.parent().kill()
        until(lambda: not warmer.is_running() or warmer.status() == psutil.STATUS_ZOMBIE)
    with dashboard(tmp_path / "off", 1) as cold:
        Browser(cold.url)
        time.sleep(2)
        assert not warmers(cold)
