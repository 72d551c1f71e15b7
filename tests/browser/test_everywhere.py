"""What holds on every page: accessibility, small screens, sub-paths, and a real installation."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import threading

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from werkzeug.exceptions import NotFound
from werkzeug.middleware.http_proxy import ProxyMiddleware
from werkzeug.serving import make_server

from benchmarks.harness import ROOT, dashboard
from pcdoa.web.lessons import PLACES

PAGES = ["Geometry", "Orthogonality", "Estimation", "Resolution", "Plan", "Your data", "Calibrate", "Home"]
QUICK = "?methods=bss-nls&rivals=&trials=20&cells=20"
COLOUR_RULES = {"runOnly": ["color-contrast", "link-in-text-block"]}  # all that a theme can change


def faults(page, **options):
    found = Axe().run(page, options={"resultTypes": ["violations"], **options}).response["violations"]
    return [(one["id"], one["nodes"][0]["html"][:200]) for one in found if one["impact"] in ("serious", "critical")]


@pytest.mark.pages
def test_axe_finds_nothing_serious_in_either_theme(tab):
    page = tab.open("/" + QUICK)
    for path in [*PAGES, PLACES[0].step.page + PLACES[0].query]:
        tab.visit(path) if path.startswith("/") else tab.follow(path)
        if path in ("Estimation", "Resolution"):
            tab.studied()
        expect(page.locator("[data-dash-is-loading]")).to_have_count(0)
        page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
        expect(page.locator("[data-late] > div:empty, [data-late] .slider:not(:has([role=slider]))")).to_have_count(0)
        for dark in (False, True):
            assert page.evaluate("document.documentElement.classList.contains('dark')") == dark
            assert faults(page, **COLOUR_RULES if dark else {}) == [], (path, dark)
            page.get_by_role("button", name="Dark").click()
            page.evaluate("document.getAnimations().forEach((one) => one instanceof CSSTransition && one.finish())")


@pytest.mark.pages
def test_a_slider_and_its_plot_are_in_view_together_on_a_laptop_a_projector_and_a_phone(tab):
    page = tab.open("/" + QUICK)
    for name in PAGES:
        tab.follow(name)
        for width, height, projector in [(1366, 768, True), (1366, 768, False), (390, 844, False)]:
            page.set_viewport_size({"width": width, "height": height})
            if width > 400:
                page.get_by_role("button", name="Projector").click()
            tab.until(lambda most=width: page.evaluate("document.documentElement.scrollWidth") <= most, name)
            expect(page.locator("html")).to_have_css("font-size", "20px" if projector else "15px")
            if width > 400:
                assert page.locator("header").bounding_box()["height"] < (70 if projector else 55), "one row"
            if name not in ("Home", "Your data", "Calibrate"):
                wide, narrow = ("apart", "carrier") if name == "Plan" else ("sep", "K")
                expect(tab.slider(wide if width > 400 else narrow)).to_be_in_viewport()
                for place in range(2 if width > 400 else 1):
                    expect(page.locator(".dash-graph").nth(place)).to_be_in_viewport(ratio=0.6)


@pytest.mark.parametrize(
    "hosting", ["root", *(pytest.param(one, marks=pytest.mark.deployed) for one in ("base path", "proxy"))]
)
def test_every_page_twice_by_its_links_with_an_upload_and_a_download(new_tab, server, tmp_path, hosting):
    with contextlib.ExitStack() as stack:
        url = server
        if hosting == "base path":
            url = (
                stack.enter_context(dashboard(tmp_path, 1, more={"DASH_URL_BASE_PATHNAME": "/lab/doa/"})).url
                + "/lab/doa"
            )
        if hosting == "proxy":
            behind = stack.enter_context(dashboard(tmp_path, 1, more={"DASH_REQUESTS_PATHNAME_PREFIX": "/user/doa/"}))
            url = stack.enter_context(stripping_proxy("/user/doa", behind.url))
        tab = new_tab(url)  # a request outside this address is a problem
        page = tab.open(f"/{QUICK}&K=8")
        for name in PAGES * 2:
            tab.follow(name)
            expect(page.locator("#verdict")).not_to_be_empty()
        tab.follow("Geometry")
        scene = tab.download(page.get_by_role("button", name="Save scene"))
        tab.follow("Your data").locator("#upload input").set_input_files(
            {"name": "a.npz", "mimeType": "", "buffer": scene}
        )
        expect(page.locator("#origin")).to_contain_text("a.npz: 8 subarrays")
        assert b"theta_deg" in tab.download(page.get_by_role("button", name="JSON"))
        tab.follow("Home").get_by_role("link", name=PLACES[0].lesson.title).click()
        expect(page.locator("#lesson")).to_be_visible()
        page.go_back()
        expect(page.locator("h1")).to_contain_text("Scattered arrays")
        assert page.request.get(f"{url}/healthz").json()["status"] == "ok"
        page.goto("about:blank")


@contextlib.contextmanager
def stripping_proxy(prefix, target):
    """What JupyterHub does: it takes its prefix off before it passes a request on."""
    passing = ProxyMiddleware(NotFound(), {f"{prefix}/": {"target": target, "remove_prefix": True}})
    proxy = make_server("127.0.0.1", 0, passing, threaded=True)
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{proxy.port}{prefix}"
    proxy.shutdown()
    proxy.server_close()


@pytest.mark.pages
def test_the_manuals_new_page_joins_in(new_tab, tmp_path):
    for folder in ("pcdoa", "pages", "assets"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (code,) = re.findall(
        r"```python title=pages/beamwidth.py\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S
    )
    (tmp_path / "pages/beamwidth.py").write_text(code, "utf-8")
    with dashboard(tmp_path / "cache", 1, cwd=tmp_path, more={"PYTHONPATH": str(tmp_path)}) as extended:
        tab = new_tab(extended.url, color_scheme="dark")
        tab.open("/geometry?D=900")
        page = tab.follow("Beamwidth")
        expect(page.locator("#verdict")).to_contain_text("0.064°")
        before = tab.plotted("widths")
        page.get_by_role("slider", name="Widest angle").press("ArrowLeft")
        tab.until(lambda: tab.plotted("widths") != before, "the page's own slider at work")
        tab.type("D", 450)
        expect(page.locator("#verdict")).to_contain_text("0.13°")
        expect(page.locator("#widths .xtick text").first).to_have_css("fill", "rgb(230, 234, 240)")
        expect(page.locator("#widths .main-svg").first).to_have_css("background-color", "rgba(0, 0, 0, 0)")
        expect(page.locator("#widths .bglayer .bg")).to_have_css("fill", "rgba(0, 0, 0, 0)")
        assert faults(page) == []
        page.goto("about:blank")


@pytest.mark.deployed
def test_an_installation_from_a_wheel_or_from_git_shows_every_page(new_tab, tmp_path, monkeypatch):
    copy, site, from_git = tmp_path / "copy", tmp_path / "site", tmp_path / "from-git"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    for command in ("init -q", "add .", "-c user.name=test -c user.email=test@example.invalid commit -qm test"):
        subprocess.run(["git", *command.split()], cwd=copy, check=True)
    subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, copy], check=True)
    ours = [path.relative_to(copy) for top in ("pcdoa", "pages", "assets") for path in (copy / top).rglob("*.*")]
    for source, target in ((*tmp_path.glob("*.whl"), site), (f"git+{copy.as_uri()}", from_git)):
        subprocess.run([*pip, "install", *offline, "--no-compile", "--target", target, source], check=True)
        installed = {path.relative_to(target).as_posix(): path.read_bytes() for path in target.glob("pcdoa/**/*.*")}
        assert installed == {
            "pcdoa/" + one.as_posix().removeprefix("pcdoa/"): (copy / one).read_bytes() for one in ours
        }
    shutil.rmtree(copy)
    monkeypatch.setenv("PYTHONPATH", os.fspath(site))
    where = subprocess.check_output(
        [sys.executable, "-c", "import pcdoa; print(pcdoa.__file__)"], cwd=tmp_path, text=True
    )
    assert where.startswith(str(site))
    with dashboard(tmp_path / "cache", 1, [sys.executable, site / "bin/pcdoa"], tmp_path) as installed:
        tab = new_tab(installed.url)
        tab.open("/" + QUICK)
        for name in PAGES:
            expect(tab.follow(name).locator(".dash-graph .main-svg:visible").first).to_be_visible()
        tab.page.goto("about:blank")
