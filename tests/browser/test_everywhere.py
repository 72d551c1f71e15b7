"""What holds on every page: accessibility, small screens, and a real installation."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks.harness import ROOT, dashboard
from pcdoa.web.lessons import LESSONS
from pcdoa.web.page import ROUTES

QUICK = "?methods=bss-nls&rivals=&trials=20&cells=20"


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_axe_finds_nothing_serious(new_tab, theme):
    tab = new_tab(color_scheme=theme)
    for path in [*(route + QUICK for route in ROUTES), LESSONS[0].link()]:
        page = tab.open(path)
        expect(page.locator(".plot.waiting, .plot.stale")).to_have_count(0)
        page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
        assert page.evaluate("document.documentElement.classList.contains('dark')") == (theme == "dark")
        faults = [
            (one["id"], one["nodes"][0]["html"][:200])
            for one in Axe().run(page).response["violations"]
            if one["impact"] in ("serious", "critical")
        ]
        assert faults == [], path


@pytest.mark.parametrize(("width", "height", "projector"), [(1366, 768, False), (1366, 768, True), (390, 844, False)])
def test_a_slider_and_its_plot_are_in_view_together(new_tab, width, height, projector):
    tab = new_tab(viewport={"width": width, "height": height})
    if projector:
        tab.open("/").get_by_role("button", name="Projector").click()
    for path in ROUTES:
        page = tab.open(path + QUICK)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path
        assert page.evaluate("getComputedStyle(document.documentElement).fontSize") == ("20px" if projector else "15px")
        if path not in ("/", "/data"):
            expect(page.locator("#control-sep [type=range]" if width > 400 else "#control-K")).to_be_in_viewport()
            expect(page.locator(".graph").first).to_be_in_viewport(ratio=0.6)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_outside_the_checkout_shows_every_page(new_tab, tmp_path, source, monkeypatch):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, copy], check=True)
        (target,) = tmp_path.glob("*.whl")
        with zipfile.ZipFile(target) as wheel:
            packed = {name for name in wheel.namelist() if ".dist-info" not in name}
        ours = [path.relative_to(copy) for top in ("pcdoa", "pages", "assets") for path in (copy / top).rglob("*.*")]
        assert packed == {"pcdoa/" + path.as_posix().removeprefix("pcdoa/") for path in ours}
    else:
        for command in ("init -q", "add .", "-c user.name=test -c user.email=test@example.invalid commit -qm test"):
            subprocess.run(["git", *command.split()], cwd=copy, check=True)
        target = f"git+{copy.as_uri()}"
    subprocess.run([*pip, "install", *offline, "--target", site, target], check=True)
    shutil.rmtree(copy)
    monkeypatch.setenv("PYTHONPATH", os.fspath(site))
    where = subprocess.check_output(
        [sys.executable, "-c", "import pcdoa; print(pcdoa.__file__)"], cwd=tmp_path, text=True
    )
    assert where.startswith(str(site))
    with dashboard(tmp_path / "cache", 1, [sys.executable, site / "bin/pcdoa"], tmp_path) as installed:
        tab = new_tab(installed.url)
        for path in ROUTES:
            expect(tab.open(path + QUICK).locator(".graph .main-svg").first).to_be_visible()
        tab.page.goto("about:blank")
