import json
import re

import pytest
from playwright.sync_api import expect

from pcdoa import Scene, estimate, load, simulate
from pcdoa.web.lessons import LESSONS

QUICK = "methods=bss-nls&rivals=&trials=20&cells=20"


@pytest.mark.parametrize(
    ("path", "plots"),
    [
        ("/geometry", ["zoom"]),
        ("/orthogonality", ["equidistant", "phases"]),
        ("/estimation", ["zoom"]),
        ("/resolution", ["map"]),
    ],
)
def test_each_slider_changes_the_plotted_numbers(tab, path, plots):
    page = tab.open(f"{path}?{QUICK}")
    for key in ("K", "M", "D", "snr", "sep"):
        if path == "/resolution":
            expect(page.locator("#progress-text")).to_contain_text("Done")
        before = [tab.plotted(plot) for plot in plots]
        page.locator(f"#control-{key}").get_by_role("slider").press("ArrowRight")
        tab.until(lambda old=before: all(tab.plotted(p) != one for p, one in zip(plots, old, strict=True)), key)
    expect(page).to_have_url(re.compile(r"\?K=11&M=11&D=480&snr=31&sep=0.22"))


def test_plots_repaint_during_a_drag_and_end_on_the_last_value(new_tab):
    tab, other = new_tab(), new_tab()
    page = tab.open(f"/estimation?{QUICK}")
    box, seen = page.locator("#control-snr [type=range]").bounding_box(), {tab.plotted("zoom")}
    page.mouse.move(box["x"] + box["width"] * 0.45, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    for share in (0.55, 0.65, 0.75):
        page.mouse.move(box["x"] + box["width"] * share, y, steps=5)
        tab.until(lambda: tab.plotted("zoom") not in seen, "a repaint while the button is held")
        seen.add(tab.plotted("zoom"))
    page.mouse.move(box["x"] + box["width"], y, steps=20)
    page.mouse.up()
    expect(page).to_have_url(re.compile("snr=80"))
    other.open(page.url)
    tab.until(lambda: tab.plotted("zoom") == other.plotted("zoom"), "the picture of the last value")


def test_a_failed_request_is_repeated(tab):
    page = tab.open("/geometry")
    page.route("**/_lane/view", lambda route: route.abort(), times=2)
    tab.type("D", 900)
    expect(page.locator("#verdict")).to_contain_text("λ/D is 0.0637°")
    expect(page.locator("#notice")).to_be_hidden()
    tab.problems[:] = [problem for problem in tab.problems if "ERR_FAILED" not in problem]


@pytest.mark.parametrize(
    ("query", "where", "says"),
    [
        ("K=<img src=x>&snr=inf&sep=0&self=1&%00", "#notice", "K must be a number"),
        ("L=3&M=3", "#card-zoom .instead", "Three sources need four sensors"),
        ("L=3&K=2&methods=bss-nls", "#verdict", "needs at least 3 subarrays"),
        ("theta=80&sep=20", "#card-snr .instead", "between −90° and 90°"),
        ("methods=", "#verdict", "No method is chosen"),
    ],
)
def test_impossible_settings_get_a_sentence_in_place(tab, query, where, says):
    page = tab.open(f"/estimation?{query}")
    expect(page.locator(where)).to_contain_text(says)
    page.get_by_role("button", name="Reset").click()
    expect(page.locator("#verdict")).to_contain_text("Resolved by BSS-NLS and Position-aided")


def test_a_sweep_streams_stops_resumes_and_never_paints_a_stale_run(tab):
    page, answers = tab.open("/estimation?methods=bss-nls,ml&trials=60&seed=5"), []
    page.on("response", lambda one: one.url.endswith("study") and answers.append(one))
    page.locator("#card-snr").scroll_into_view_if_needed()
    expect(page.locator("#card-snr")).not_to_have_class(re.compile("waiting"))
    rough = tab.plotted("snr")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#progress-text")).to_contain_text("Stopped")
    page.wait_for_timeout(700)
    answers.clear()
    page.wait_for_timeout(700)
    assert not answers
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#progress-text")).to_contain_text("Done")
    tab.until(lambda: tab.plotted("snr") != rough, "a sharper curve")
    page.wait_for_timeout(400)
    final = tab.plotted("snr")

    # Hold back another scene's answer, return to this scene, and only then let it through.
    held = []
    page.route("**/_lane/study", lambda route: held.append(route), times=1)
    tab.type("K", 20)
    tab.until(lambda: held, "the other scene's request")
    tab.type("K", 10)
    answers.clear()
    stale = {"state": None, "done": True, "paint": json.dumps({"sep": "stale"}), "computed": 0}
    page.locator("#card-sep .instead").evaluate(
        "(text) => new MutationObserver(() => (window.stale = true)).observe(text, {childList: true})"
    )
    held[0].fulfill(json=stale)
    tab.until(lambda: len(answers) > 1, "the new run")
    expect(page.locator("#progress-text")).to_contain_text("Done: 60")
    tab.until(lambda: tab.plotted("snr") == final, "the first curve again")
    assert not page.evaluate("window.stale") and not any(one.json().get("computed") for one in answers)


def test_a_cell_of_the_map_opens_its_scene(tab):
    page = tab.open(f"/resolution?{QUICK}&snr=41")
    expect(page.locator("#progress-text")).to_contain_text("Done")
    area = page.locator("#map .nsewdrag").bounding_box()
    page.mouse.click(area["x"] + area["width"] * 2.5 / 9, area["y"] + area["height"] * 3.5 / 12, delay=100)
    expect(page).to_have_url(re.compile(r"/estimation\?K=10&M=10&D=56.25&snr=41&sep=1.6"))
    expect(page.locator("#verdict")).to_contain_text("Resolved")


def test_the_scene_follows_the_reader_and_the_tools_work(new_tab, tmp_path):
    tab = new_tab(permissions=["clipboard-read", "clipboard-write"])
    page = tab.open(f"/geometry?{QUICK}")
    tab.type("K", "many")
    expect(page.locator("#notice")).to_contain_text("whole number from 2 to 40")
    tab.type("K", 7)
    page.get_by_text("More settings").click()
    page.get_by_label("Layout").select_option("random")
    page.get_by_role("button", name="New noise").click()
    expect(page).to_have_url(re.compile("seed=1"))
    page.get_by_role("link", name="Estimation").click()
    expect(page.locator("#control-K [type=text]")).to_have_value("7")
    page.get_by_role("button", name="Copy link").click()
    tab.until(lambda: page.evaluate("navigator.clipboard.readText()") == page.url, "the link on the clipboard")

    data, card = simulate(Scene(K=7, layout="random", seed=1)), page.locator("#card-estimates")
    rows = tab.download(card.get_by_role("button", name="CSV")).decode("utf-8-sig").splitlines()
    assert float(rows[1].split(",")[2]) == pytest.approx(estimate(data.X, data.eta, 2, "bss-nls").theta_deg[0])
    assert b"(simulated)" in tab.download(card.get_by_role("button", name="SVG"))
    assert tab.download(card.get_by_role("button", name="PNG")).startswith(b"\x89PNG")
    (tmp_path / "scene").write_bytes(tab.download(page.get_by_role("button", name="Save scene")))
    assert load(tmp_path / "scene").X[0] == pytest.approx(data.X)

    page.locator("#control-methods").get_by_text("MUSIC").click()
    key = page.locator("#card-zoom").get_by_role("button", name="MUSIC")
    key.click()
    expect(key).to_have_attribute("aria-pressed", "false")
    page.get_by_role("button", name="Play Subarrays").click()
    tab.until(lambda: int(page.locator("#control-K [type=text]").input_value()) >= 10, "the slider playing")


def test_a_lesson_by_keyboard(tab):
    page = tab.open("/")
    page.get_by_role("link", name=LESSONS[0].title).press("Enter")
    step = LESSONS[0].steps[0]
    expect(page.locator("#control-D [type=text]")).to_have_value("50")
    expect(page.get_by_text(step.outcome)).to_be_hidden()
    page.get_by_role("button", name=step.options[step.answer]).press("Enter")
    expect(page.locator("#control-D [type=range]")).to_be_focused()
    page.get_by_role("button", name="Move it for me").press("Enter")
    expect(page.get_by_text("As you predicted")).to_be_visible()
    expect(page.get_by_role("link", name="Next step")).to_be_focused()
    page.keyboard.press("Enter")
    page.locator("#control-M [type=range]").wait_for()
    page.get_by_role("button", name=LESSONS[0].steps[1].options[0]).press("Enter")
    page.keyboard.press("End")
    expect(page.get_by_text("Not what you predicted")).to_be_visible()
