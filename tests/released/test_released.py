"""What the first release offered still works. The files beside this one were taken from it, and never change."""

import inspect
import json
import re
import shlex
import shutil
from operator import attrgetter
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

import pcdoa
from benchmarks.harness import Browser
from pcdoa.cli import main
from pcdoa.estimators.contract import Fit, Method
from pcdoa.estimators.registry import METHODS
from pcdoa.web.files import UNSET
from pcdoa.web.lessons import place_in_lessons
from pcdoa.web.state import from_query, scene_of

HERE = Path(__file__).parent
NAMES = json.loads((HERE / "names.json").read_text("utf-8"))
PAGES = dict(part.split("\n", 1) for part in (HERE / "examples.md").read_text("utf-8").split("\n## ")[1:])


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.long
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "realData_demo.mat" in PAGES[page]:
        shutil.copy(request.getfixturevalue("shared") / "measured/radar/realData_demo.mat", tmp_path)
    scope, blocks = {}, re.findall(r"```(\w+)\n(.*?)```", PAGES[page], re.S)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, scope)
        else:
            assert [line for line in code.splitlines() if main(shlex.split(line)[1:])] == []


@pytest.mark.parametrize("name", NAMES["arguments"])
def test_arguments_keep_their_names_and_places(name):
    placed, named = (part.split() for part in NAMES["arguments"][name])
    now = list(inspect.signature(attrgetter(name)(pcdoa)).parameters)
    assert now[: len(placed)] == placed and set(named) <= set(now)


@pytest.mark.parametrize("command", NAMES["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(NAMES["flags"][command].split()) <= set(re.findall(r"--?[\w-]+", capsys.readouterr().out))


def test_an_added_estimator_can_read_the_stated_errors(monkeypatch):
    told = []

    def run(problem):
        told.append((problem.xi_std, problem.phase_std_deg))
        return Fit(np.zeros((1, 1)))

    monkeypatch.setitem(METHODS, "mine", Method("mine", "Mine", "", "baseline", run, lambda *_: 1))
    data = pcdoa.simulate(pcdoa.Scene())
    pcdoa.estimate(data.X, data.eta, 1, "mine", xi=data.xi, xi_std=2, phase_std_deg=30)
    assert told == [(2, 30)]


def test_links_show_the_scene_that_they_did(server):
    defaults = NAMES["url_defaults"]
    values, notices = from_query({"K": "10"})
    assert {key: values[key] for key in defaults} == defaults and scene_of(values) == pcdoa.Scene()
    assert from_query({key: str(value) for key, value in defaults.items()}) == (values, notices)
    assert set(NAMES["file_keys"].split()) <= set(UNSET)
    for link in map(urlsplit, NAMES["lessons"]):
        assert place_in_lessons(link.path, parse_qs(link.query)), link
    for route in NAMES["routes"]:
        page = json.dumps(Browser(server).call("_pages_content", route, "?D=123"))
        assert '"D": 123.0' in page and '"pos": 1.0' in page and '"ratio": 9.0' in page, route
