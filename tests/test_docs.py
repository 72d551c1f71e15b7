"""The manual's examples run, and its tables name all that the code declares."""

import re
import shlex
import shutil
import sys
from dataclasses import fields

import pytest

from benchmarks.harness import ROOT, Browser, free_port, running
from benchmarks.pictures import PICTURES
from pcdoa import Estimate, Scene, estimate, simulate
from pcdoa.cli import main
from pcdoa.estimators.registry import METHODS
from pcdoa.io.choices import Choices, flag
from pcdoa.model.findings import FINDINGS
from pcdoa.web.lessons import LESSONS
from pcdoa.web.state import PARAMETERS

PAGES = {path.stem: path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
TUTORIALS = sorted(page for page in PAGES if page.startswith("tutorial-"))
REFERENCE = sorted(set(PAGES) - set(TUTORIALS))
NUMBER = re.compile(r"\d+\.\d+")
SLOW_AND_RUN_ELSEWHERE = re.findall(
    "(?m)^pcdoa (?:sweep|reproduce) .*", (ROOT / "tests/released/examples.md").read_text("utf-8")
)


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^ *```", PAGES[page].read_text("utf-8"), re.M | re.S)
    return [re.sub(f"(?m)^{indent}", "", code) for indent, code in found]


@pytest.mark.parametrize("page", [page for page in REFERENCE if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code in blocks(page, "python"):
        exec(code, scope)
    if page == "data":
        assert main(["estimate", "mine.npz"]) == 0
    if page == "architecture":
        monkeypatch.setitem(METHODS, "slope", scope["entry"])
        data = simulate(Scene(n_sources=1, first_deg=20))
        assert estimate(data.X, data.eta, 1, "slope").theta_deg == pytest.approx([20], abs=0.1)


@pytest.mark.parametrize("page", [page for page in REFERENCE if blocks(page, "sh")])
def test_command_examples(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if page == "data":
        shutil.copy(request.getfixturevalue("shared") / "measured/radar/realData_demo.mat", tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        assert line in SLOW_AND_RUN_ELSEWHERE or main(shlex.split(line)[1:]) == 0, line


def is_printed(shown, lines):
    """Whether a line of a transcript is among ``lines``. It may end in "…", and its last digits may differ."""
    start = shown.removesuffix("…").rstrip()
    pattern = f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(start)))
    expected = pytest.approx([float(number) for number in NUMBER.findall(start)], abs=0.025)
    matches = (re.match(pattern, line) for line in lines)
    return any(match and [float(number) for number in match.groups()] == expected for match in matches)


@pytest.mark.parametrize("page", TUTORIALS)
def test_a_tutorial_runs_from_top_to_bottom_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)
    assert found and {language for language, _ in found} <= {"python", "sh", "console"}
    scope, printed = {}, []
    for language, code in found:
        if language == "python":
            exec(code, scope)
            continue
        for line in code.splitlines():
            if language == "console" and not line.startswith("$ "):
                assert is_printed(line, printed), (line, printed)
            elif not line.startswith("pcdoa serve"):  # the next test runs those
                program, *arguments = shlex.split(line.removeprefix("$ "))
                assert program == "pcdoa" and main(arguments) == 0, line
                printed = capsys.readouterr().out.splitlines()


@pytest.mark.deployed
@pytest.mark.parametrize(
    "line",
    sorted({line for page in TUTORIALS for line in re.findall("(?m)^pcdoa serve.*", "".join(blocks(page, "sh")))}),
)
def test_a_tutorials_server_starts(line, tmp_path, monkeypatch):
    monkeypatch.setenv("PCDOA_CACHE_DIR", str(tmp_path))
    port = free_port()
    local = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]  # the last flag wins
    with running([sys.executable, "-m", *shlex.split(line), *local], port) as server:
        assert Browser(server.url).call("home-scene", {})["home-scene"]["data"]


def test_the_teachers_table_has_every_lesson():
    rows = re.findall(r"lesson=(\w+)&step=1\) \| (\d+)", PAGES["tutorial-teach"].read_text("utf-8"))
    assert rows == [(lesson.name, str(len(lesson.steps))) for lesson in LESSONS]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("guide", list(PARAMETERS)),
        ("library", [*METHODS, *FINDINGS, *(field.name for field in fields(Estimate))]),
        ("data", [flag(field.name) for field in fields(Choices)]),
    ],
)
def test_nothing_is_left_out(page, names):
    assert [name for name in names if f"`{name}`" not in PAGES[page].read_text("utf-8")] == []


def anchors(path):
    headings = re.findall("(?m)^#+ (.*)", path.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for path in PAGES.values():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            target = path.parent / file if file else path
            assert target.exists() and (not anchor or anchor in anchors(target)), (path.name, file, anchor)


def test_the_manual_shows_the_pictures_that_the_script_makes():
    shown = {name for path in PAGES.values() for name in re.findall(r"(\w+)\.png\)", path.read_text("utf-8"))}
    assert shown == set(PICTURES) == {path.stem for path in ROOT.glob("docs/pictures/*")}
