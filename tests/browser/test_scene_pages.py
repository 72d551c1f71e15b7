import csv
import json
import re

import pytest
from playwright.sync_api import expect

from benchmarks.lessons import walked
from pcdoa import Scene, estimate, load, simulate, sweep
from pcdoa.web.lessons import LESSONS, PLACES

pytestmark = pytest.mark.pages

QUICK = "methods=bss-nls&rivals=&trials=20&cells=20"
CALLBACK = re.compile("_dash-update-component")


def rows_of(table):
    return list(csv.DictReader(table.decode("utf-8-sig").splitlines()))


@pytest.mark.parametrize(
    ("path", "plots"),
    [
        ("/geometry", ["beam"]),
        ("/orthogonality", ["correlation", "phases"]),
        ("/estimation", ["spectrum"]),
        ("/resolution", ["map"]),
    ],
)
def test_each_slider_changes_the_plotted_numbers(tab, path, plots):
    page = tab.open(f"{path}?{QUICK}")
    tab.until(lambda: all(tab.plotted(plot) not in (None, "[]") for plot in plots), "the plots")
    for key, value in {"K": 11, "M": 11, "D": 480, "snr": 31, "sep": 0.22}.items():
        before = [tab.plotted(plot) for plot in plots]
        tab.slider(key).press("ArrowRight")
        tab.until(lambda k=key, v=value: all(tab.figure(p, f"layout.meta.origin.scene_{k}") == v for p in plots), key)
        tab.until(lambda old=before: all(tab.plotted(p) != one for p, one in zip(plots, old, strict=True)), key)
    expect(page).to_have_url(re.compile(r"\?K=11&M=11&D=480&snr=31&sep=0.22"))


def test_plots_repaint_during_a_drag_and_end_on_the_last_value(new_tab):
    tab, other = new_tab(), new_tab()
    page = tab.open(f"/estimation?{QUICK}")
    box, seen = page.locator("#control-snr .dash-slider-track").bounding_box(), {tab.plotted("spectrum")}
    page.mouse.move(box["x"] + box["width"] * 0.45, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    for share in (0.55, 0.65, 0.75):
        page.mouse.move(box["x"] + box["width"] * share, y, steps=5)
        tab.until(lambda: tab.plotted("spectrum") not in seen, "a repaint while the button is held")
        seen.add(tab.plotted("spectrum"))
    page.mouse.move(box["x"] + box["width"], y, steps=20)
    page.mouse.up()
    expect(page).to_have_url(re.compile("snr=80"))
    other.open(page.url)
    tab.until(lambda: tab.plotted("spectrum") == other.plotted("spectrum"), "the picture of the last value")


def test_a_failed_request_is_repeated(tab):
    page = tab.open("/geometry")
    page.locator("#beam-field .trace").first.wait_for(state="attached")
    page.route(CALLBACK, lambda route: route.abort(), times=2)
    tab.type("D", 900)
    expect(page.locator("#verdict")).to_contain_text("λ/D is 0.0637°")
    expect(page.locator("#notice")).to_be_hidden()
    assert ["ERR_FAILED" in problem for problem in tab.problems] == [True, True]
    tab.problems.clear()


def test_impossible_settings_get_a_sentence_in_place(tab):
    for query, where, says in [
        ("K=<img src=x>&snr=inf&sep=0&self=1&%00", "#notice", "K must be a number"),
        ("L=3&M=3", "#verdict", "Three sources need"),
        ("L=3&K=2&methods=bss-nls", "#verdict", "needs at least 3 subarrays"),
        ("theta=80&sep=20", "#verdict", "between −90° and 90°"),
        ("methods=", "#verdict", "No method is chosen"),
    ]:
        page = (tab.open if tab.page.url == "about:blank" else tab.visit)(f"/estimation?{query}")
        expect(page.locator(where)).to_contain_text(re.compile(says.replace(" ", " ?")))  # a plot breaks its lines
        page.get_by_role("button", name="Reset").click()
        expect(page.locator("#verdict")).to_contain_text("Resolved by BSS-NLS and Position-aided")


@pytest.mark.parametrize(("path", "plot"), [("/resolution", "limits"), ("/orthogonality", "correlation")])
def test_a_setting_that_fails_keeps_the_last_picture_and_can_be_undone(tab, path, plot):
    page = tab.open(f"{path}?{QUICK}&M=7")
    expect(page.locator("#verdict .banner")).to_be_visible()
    tab.type("M", 2)
    expect(page.locator("#verdict")).to_contain_text("Use more sensors")
    expect(page.locator(f"#card-{plot} .sheet")).to_have_css("opacity", "0.45")
    assert tab.figure(plot, "layout.meta.origin.scene_M") == 7
    page.get_by_role("button", name="Go back to settings that work").click()
    expect(tab.box("M")).to_have_value("7")
    expect(page.locator(f"#card-{plot} .sheet")).to_have_css("opacity", "1")


def test_a_sweep_streams_stops_resumes_and_never_paints_a_stale_run(tab):
    page, asked = tab.open("/estimation?methods=bss-nls,ml&trials=100&seed=5"), []

    def is_chunk(request):
        return '"study":"ask"' in (request.post_data or "")

    page.on("request", lambda one: is_chunk(one) and asked.append(one))
    tab.until(lambda: tab.plotted("curve") not in (None, "[]"), "a rough curve")
    rough = tab.plotted("curve")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#progress-text")).to_contain_text("Stopped")
    page.wait_for_timeout(700)
    asked.clear()
    page.wait_for_timeout(700)
    assert not asked
    page.get_by_role("button", name="Resume").click()
    tab.studied()
    tab.until(lambda: tab.plotted("curve") != rough, "a sharper curve")
    page.wait_for_timeout(1200)
    final = tab.plotted("curve")

    # Hold back another scene's answers, return to this scene, and only then let them through.
    held = []
    page.route(
        CALLBACK,
        lambda route: (
            held.append(route) if '"K":20' in route.request.post_data and is_chunk(route.request) else route.continue_()
        ),
    )
    page.locator("#curve .js-plotly-plot").evaluate(
        "(plot) => plot.on('plotly_afterplot', () => (window.stale ||= plot.layout.meta?.origin.scene_K !== 10))"
    )
    tab.type("K", 20)
    tab.until(lambda: held, "the other scene's request")
    tab.type("K", 10)
    for route in held:
        route.continue_()
    tab.until(lambda: page.evaluate("window.stale") is not None, "the new run")
    tab.studied()
    tab.until(lambda: tab.plotted("curve") == final, "the first curve again")
    assert page.evaluate("window.stale") is False


def test_a_sweep_over_the_aperture_gives_the_librarys_numbers_in_a_tidy_table(tab):
    page = tab.open(f"/estimation?{QUICK}&seed=3")
    tab.choose("over", "Aperture")
    tab.type("from", 100)
    tab.type("to", 1000)
    expect(page).to_have_url(re.compile("over=D&from=100&to=1000"))
    tab.until(
        lambda: tab.figure("curve", "data?.[1]?.y.filter(Boolean).length === 10 && plot.data[1].x[9]") == 1000, "it"
    )
    assert tab.figure("curve", "data.at(-1).x[0]") == 450  # the present setting
    rows = rows_of(tab.download(page.locator("#card-curve").get_by_role("button", name="CSV")))
    assert {row["series"] for row in rows} == {"BSS-NLS", "Bound: free phases"}
    assert [rows[0][name] for name in ("data", "scene_seed", "scene_snr", "trials")] == ["simulated", "3", "30", "20"]
    table = {name: [float(row[name]) for row in rows[:10]] for name in list(rows[0])[1:5]}
    expected = sweep(Scene(seed=3), "D", table["aperture_d_wavelengths"], ["bss-nls"], 20)
    for name in ("rmse_deg", "rmse_low_deg", "rmse_high_deg"):
        assert table[name] == pytest.approx(getattr(expected, name)[0], rel=1e-8)


def test_a_pin_keeps_the_curves_and_a_zoom_outlasts_a_slider(tab):
    page = tab.open(f"/estimation?{QUICK}")
    tab.studied()
    tab.until(lambda: tab.figure("curve", "data?.[1]?.y.every(Boolean)"), "the curve")
    tab.until(lambda: tab.plotted("spectrum"), "the spectrum")
    before = {plot: json.loads(tab.plotted(plot))[place] for plot, place in (("spectrum", 0), ("curve", 1))}
    area = page.locator("#spectrum .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 100, area["y"] + 30)
    page.mouse.down()
    page.mouse.move(area["x"] + 300, area["y"] + 200, steps=4)
    page.mouse.up()
    tab.until(lambda: tab.figure("spectrum", "_fullLayout.xaxis.range[0]") > 0.9, "the zoom")
    zoom = tab.figure("spectrum", "_fullLayout.xaxis.range")
    page.get_by_role("button", name="Pin").click()
    tab.type("K", 14)
    for plot, old in before.items():
        expect(page.locator(f"#{plot} .legend")).to_contain_text("Pinned: K = 10")
        assert old in json.loads(tab.plotted(plot))[2:]
    assert tab.figure("spectrum", "_fullLayout.xaxis.range") == zoom
    page.get_by_role("button", name="Pin").click()
    expect(page.locator("#card-curve")).not_to_contain_text("Pinned")


def test_a_double_click_returns_to_the_present_scenes_axis_and_does_not_stick(tab):
    page = tab.open(f"/estimation?{QUICK}")

    def showing(theta):
        low, high = tab.figure("spectrum", "_fullLayout.xaxis.range")
        return low < theta < high

    tab.until(lambda: tab.plotted("spectrum"), "the spectrum")
    tab.type("theta", 30)
    tab.until(lambda: showing(30), "the new axis")
    whole, area = tab.figure("spectrum", "_fullLayout.xaxis.range"), page.locator("#spectrum .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 10, area["y"] + 30)
    page.mouse.down()
    page.mouse.move(area["x"] + 90, area["y"] + 200, steps=4)
    page.mouse.up()
    tab.until(lambda: not showing(30), "the zoom")
    page.wait_for_timeout(500)
    page.mouse.dblclick(area["x"] + 50, area["y"] + 100)
    tab.until(lambda: tab.figure("spectrum", "_fullLayout.xaxis.range") == pytest.approx(whole), "the whole axis")
    tab.type("theta", -40)
    tab.until(lambda: showing(-40), "an axis that follows again")


def test_the_bounds_follow_a_slider_while_the_trials_are_stopped_and_one_click_shows_the_lobes(tab):
    page = tab.open("/resolution")
    expect(page.get_by_role("button", name="Random layouts")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#map .annotation")).to_have_text([re.compile("Slope.*1/D"), re.compile("Floor")])
    before = tab.figure("limits", "data[0].y")
    page.route(
        CALLBACK, lambda route: '"study":"ask"' in route.request.post_data or route.continue_()
    )  # no trial comes
    tab.type("snr", 50)
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#verdict strong")).to_contain_text("By the bounds")
    tab.until(lambda: tab.figure("limits", "data[0].y[8]") < before[8] / 3, "the bounds of the new scene")
    expect(page.locator("#limits .legend")).not_to_contain_text("BSS-NLS")
    expect(page.locator("#card-map .sheet")).to_have_css("opacity", "0.45")
    page.unroute(CALLBACK)
    page.get_by_role("button", name="Evenly spaced").click()
    expect(page.locator("#map .legend")).to_contain_text("Grating lobe")


def test_a_cell_of_the_map_opens_its_scene(tab):
    page = tab.open(f"/resolution?{QUICK}&snr=41")
    page.locator("#map .hm").wait_for()
    area = page.locator("#map .nsewdrag").bounding_box()
    cell = area["x"] + area["width"] * 4.5 / 17, area["y"] + area["height"] * 6.5 / 23
    page.mouse.dblclick(*cell)
    page.wait_for_timeout(2000)
    expect(page).to_have_url(re.compile("/resolution"))
    page.mouse.click(*cell, delay=100)
    expect(page).to_have_url(re.compile(r"/estimation\?K=10&M=10&D=56.25&snr=41&sep=1.6"))
    expect(page.locator("#verdict")).to_contain_text("Resolved")


def test_the_scene_follows_the_reader_and_the_tools_work(new_tab, tmp_path):
    tab = new_tab(permissions=["clipboard-read", "clipboard-write"])
    page = tab.open(f"/geometry?{QUICK}")
    tab.type("K", "many")
    expect(page.locator("#notice")).to_contain_text("whole number from 2 to 40")
    tab.type("K", 7)
    tab.choose("layout", "Random")
    tab.type("ghz", 6)
    expect(page.locator("#verdict")).to_contain_text("The aperture is 22.5 m, and the far field starts at 20.2 km")
    page.get_by_role("button", name="New noise").click()
    expect(page).to_have_url(re.compile("seed=1"))
    page.get_by_text("The theory behind this page").click()
    expect(page.locator("#theory mjx-container").first).to_be_visible()
    tab.follow("Estimation")
    expect(tab.box("K")).to_have_value("7")
    page.get_by_role("button", name="Copy link").click()
    tab.until(lambda: page.evaluate("navigator.clipboard.readText()") == page.url, "the link on the clipboard")

    data, card = simulate(Scene(K=7, layout="random", seed=1)), page.locator("#card-estimates")
    card.locator(".trace").first.wait_for(state="attached")
    rows = rows_of(tab.download(card.get_by_role("button", name="CSV")))
    assert [float(row["theta_deg"]) for row in rows] == pytest.approx(
        estimate(data.X, data.eta, 2, "bss-nls").theta_deg
    )
    picture = tab.download(card.get_by_role("button", name="SVG"))
    assert b"(simulated)" in picture and b"K=7" in picture and b"seed=1" in picture
    assert tab.download(card.get_by_role("button", name="PNG")).startswith(b"\x89PNG")
    (tmp_path / "scene").write_bytes(tab.download(page.get_by_role("button", name="Save scene")))
    assert load(tmp_path / "scene").X[0] == pytest.approx(data.X)

    tab.choose("methods", "MUSIC")
    page.locator("#spectrum .traces", has_text="MUSIC").locator(".legendtoggle").click()
    hidden = "_fullData.find((trace) => trace.name === 'MUSIC').visible"
    tab.until(lambda: tab.figure("spectrum", hidden) == "legendonly", "a hidden curve")
    page.get_by_role("button", name="Play Subarrays").click()
    tab.until(lambda: int(tab.box("K").input_value()) >= 10, "the slider playing")
    assert tab.figure("spectrum", hidden) == "legendonly"


def test_a_lesson_by_keyboard(tab):
    page = tab.open("/")
    page.get_by_role("link", name=LESSONS[0].title).press("Enter")
    step = LESSONS[0].steps[0]
    expect(tab.box("D")).to_have_value("50")
    expect(page.locator("#lesson .outcome")).to_be_hidden()
    page.get_by_role("button", name=step.options[step.answer]).press("Enter")
    expect(tab.slider("D")).to_be_focused()
    page.get_by_role("button", name="Move it for me").press("Enter")
    for text in ("As you predicted", step.question, f"Your prediction: {step.options[step.answer]}"):
        expect(page.get_by_text(text)).to_be_visible()
    expect(page.get_by_role("link", name="Next step")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_text(LESSONS[0].steps[1].question)).to_be_focused()
    page.get_by_role("button", name=LESSONS[0].steps[1].options[0]).press("Enter")
    expect(tab.slider("M")).to_be_focused()
    page.keyboard.press("End")
    expect(page.get_by_text("Not what you predicted")).to_be_visible()
    expect(page.locator("#beam-field .legend")).to_contain_text("Pinned: M = 10")
    page.get_by_role("link", name="Back").press("Enter")
    expect(page.get_by_role("button", name=step.options[0])).to_be_visible()


@pytest.mark.parametrize("place", PLACES, ids=lambda place: f"{place.lesson.name}-{place.index + 1}")
def test_a_lessons_slider_stops_at_its_target_and_no_outcome_runs_ahead_of_its_plot(tab, place):
    step = place.step
    _, outcome, early = walked(tab.page, tab.url, place)
    assert outcome.startswith(f" At {step.words(step.to)}: ") and not early and not re.search(r"[{}]|nan", outcome)
    assert tab.figure(step.plot, f"layout.meta.origin.scene_{step.move}") == pytest.approx(step.to)


def test_a_curve_that_is_pinned_half_done_is_finished_and_a_reload_starts_the_step_again(tab):
    place = next(place for place in PLACES if "does not move at all" in place.step.outcome)
    page, held = tab.page, []

    def hold_the_first_scene(route):
        asked = route.request.post_data
        held.append(
            route
        ) if '"study":"ask"' in asked and '"pinned":false' in asked and '"pos":0' in asked else route.continue_()

    page.route(CALLBACK, hold_the_first_scene)
    walked(page, tab.url, place)
    assert held
    names = tab.figure("curve", "data.map((trace) => trace.name)")
    # A ghost is drawn only where it differs.
    assert "Pinned: Beam, assumed positions" in names and "Pinned: BSS-NLS" not in names
    page.unroute(CALLBACK)
    page.reload()
    expect(page.locator("#lesson .predict")).to_be_visible()
    tab.until(lambda: tab.plotted("curve") not in (None, "[]"), "the curve")
    assert tab.figure("curve", "layout.meta.origin.scene_pos") == 0


def test_a_fold_that_opens_late_shows_the_present_values_and_changes_none(tab):
    page = tab.open(f"/estimation?{QUICK}&seed=4&ratio=2")
    expect(page.locator("#control-seed")).to_have_count(0)
    page.get_by_role("button", name="New noise").click()
    expect(page).to_have_url(re.compile("seed=5"))
    page.get_by_text("More settings").click()
    expect(tab.box("seed")).to_have_value("5")
    expect(tab.box("ratio")).to_have_value("2")
    tab.type("ratio", 3)
    expect(page).to_have_url(re.compile("seed=5.*ratio=3|ratio=3.*seed=5"))
    page.get_by_text("The paper's figures").click()
    expect(page.locator(".presets a").first).to_be_visible()
    tab.follow("Orthogonality")
    expect(tab.box("seed")).to_have_value("5")
