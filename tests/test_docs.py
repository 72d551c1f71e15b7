"""The manual's examples run, and its tables name all that the code declares."""

import re
import shlex
import shutil
from dataclasses import fields

import pytest

from benchmarks.harness import ROOT
from pcdoa import Estimate, Scene, estimate, simulate
from pcdoa.cli import main
from pcdoa.estimators.registry import METHODS
from pcdoa.io.choices import Choices, flag
from pcdoa.model.findings import FINDINGS
from pcdoa.web.state import PARAMETERS

PAGES = {path.stem: path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
SLOW_AND_RUN_ELSEWHERE = re.findall(
    "(?m)^pcdoa (?:sweep|reproduce) .*", (ROOT / "tests/released/examples.md").read_text("utf-8")
)


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^ *```", PAGES[page].read_text("utf-8"), re.M | re.S)
    return [re.sub(f"(?m)^{indent}", "", code) for indent, code in found]


@pytest.mark.parametrize("page", [page for page in sorted(PAGES) if blocks(page, "python")])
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


@pytest.mark.parametrize("page", [page for page in sorted(PAGES) if blocks(page, "sh")])
def test_command_examples(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if page == "data":
        shutil.copy(request.getfixturevalue("shared") / "measured/radar/realData_demo.mat", tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        assert line in SLOW_AND_RUN_ELSEWHERE or main(shlex.split(line)[1:]) == 0, line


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


def test_links_lead_somewhere():
    for path in PAGES.values():
        for target in re.findall(r"\]\(([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path.name, target)
