import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from pcdoa.model.units import quantity
from pcdoa.web.planning import PRESETS

pytestmark = pytest.mark.pages

# All that the page says and draws, at one instant.
SHOWN = """() => {
  const plot = (id) => document.querySelector(`#${id} .js-plotly-plot`);
  const named = ({ name, x, y }) => [name, [[...x], [...y]]];
  const traces = (id) => Object.fromEntries((plot(id)?._fullData ?? []).map(named));
  const text = (selector) => document.querySelector(selector)?.textContent ?? "";
  return {
    ...Object.fromEntries(["spreads", "budget", "overview", "formation"].map((id) => [id, traces(id)])),
    headline: text("#verdict strong"), detail: text("#verdict p"), placed: text("#placed"), drawn: text("#drawn"),
    budgetTitle: text("#budget .xtitle"), busy: !!document.querySelector(".cards [data-dash-is-loading]"), values,
  };
}"""
# A handle's place on the screen, and a point of the plot both on the screen and in metres.
AIM = """(plot, [index, right, down]) => {
  const { xaxis, yaxis, shapes } = plot._fullLayout;
  const { left, top } = plot.getBoundingClientRect();
  const onScreen = (x, y) => [left + xaxis._offset + xaxis.l2p(x), top + yaxis._offset + yaxis.l2p(y)];
  const { xanchor, yanchor } = shapes.at(index);
  // Plotly takes a move of under 8 pixels along an axis as none, so such a drag is made straight.
  const aimed = (axis, share, anchor) =>
    Math.abs(share * axis._length - axis.l2p(anchor)) < 9 ? anchor : axis.p2l(share * axis._length);
  const target = [aimed(xaxis, right, xanchor), aimed(yaxis, down, yanchor)];
  return { from: onScreen(xanchor, yanchor), to: onScreen(...target), target, pixel: xaxis.p2l(1) - xaxis.p2l(0) };
}"""
LENGTH = r"([\d.]+ [µmck]?m)"
REMEDIES = {
    "Noise": "Four times the recording",
    "Position": "Half the position error",
    "Clocks": "Shared clocks",
    "Heading": "Half the heading error",
    "Gain": "Half the gain error",
    "Antennas": "Half the antennas' error",
}


def metres(text):
    return quantity(text, "A length", "m")


def places(shown, plot, name):
    return np.transpose(shown[plot][name])


def check_sentences(shown):
    """Each statement against the pictures."""
    said = " ".join(shown[part] for part in ("headline", "detail", "placed", "drawn"))
    assert not re.search(r"\b(nan|inf|None)\b|fault of its own", said)
    platforms = places(shown, "overview", "Platforms")
    emitters = places(shown, "overview", "Emitters") - platforms.mean(axis=0)
    distances = np.hypot(*emitters.T)
    *away, apart = map(metres, re.findall(LENGTH, shown["placed"].partition("apart.")[0]))
    assert np.resize(away, 2) == pytest.approx(distances, rel=0.01)
    assert apart == pytest.approx(np.linalg.norm(emitters[0] - emitters[1]), rel=0.01)
    assert len(platforms) == shown["values"]["platforms"]

    if distances.min() < shown["values"]["spread"]:
        check_places(shown)
        return
    blind = shown["values"]["shape"] == "bar" and np.abs(np.degrees(np.arctan2(*emitters.T))).max() > 85
    assert ("front from back" in shown["detail"]) == ("front from back" in shown["placed"]) == blind
    if blind:
        return
    assert "free space, and platforms that hold still" in said
    check_advice(shown, f"{shown['headline']} {shown['detail']}")
    assert ("too far away to have a range" in shown["drawn"]) != ("With a range too" in shown["drawn"])


def check_places(shown):
    spread = shown["values"]["spread"]
    assert metres(re.search(f"[Aa]s drawn, over {LENGTH}:", shown["headline"])[1]) == pytest.approx(spread, rel=0.01)
    assert "°" not in shown["headline"] and "among the platforms" in shown["detail"]
    names = [name for name in shown["spreads"] if name.startswith("Emitter")]
    drawn = [y for name in names for x, y in places(shown, "spreads", name) if x == pytest.approx(spread)]
    for stated in re.findall(LENGTH, shown["headline"].partition(":")[2]):
        assert any(metres(stated) == pytest.approx(y, rel=0.05) for y in drawn)
    assert ("95% ellipse" in shown["overview"]) == ("ellipse" in shown["drawn"])


def check_advice(shown, verdict):
    spread = metres(re.search(f"over {LENGTH}:", verdict)[1])
    assert metres(re.search(LENGTH, shown["budgetTitle"])[1]) == spread
    if "Advised" in shown["spreads"]:
        assert shown["spreads"]["Advised"][0][0] == spread
    elif "No spread is advised" in verdict:
        assert spread == pytest.approx(shown["values"]["spread"], rel=0.01)
    else:
        assert re.search("apart reliably|a bearing", shown["headline"])
    for name in ("Bearing", "Separation"):
        sources = [name, f"{name}, trials"] if "differ from the bounds" in verdict else [name]
        drawn = [y for one in sources for x, y in places(shown, "spreads", one) if x == pytest.approx(spread, rel=0.01)]
        if stated := re.search(rf"{name.lower()}s? to ([\d.]+)°", verdict):
            assert any(float(stated[1]) == pytest.approx(y, rel=0.05) for y in drawn)
        else:
            assert f"no {name.lower()}" in verdict and max(drawn) >= 45
        gain, error = max(bar for bar in zip(*shown["budget"][name], strict=True) if bar[1] in REMEDIES)
        if named := re.search(rf"([A-Z][^.]*) would take [^.]*?(\d+)% off the {name.lower()}'s", verdict):
            assert named[1] == REMEDIES[error] and abs(int(named[2]) - gain) < 0.6
        else:
            assert gain <= 10


def once_true(tab, check):
    """The plots and the sentences come from several callbacks, so they agree only once all have answered."""
    for _ in range(200):
        try:
            shown = tab.page.evaluate(SHOWN)
            assert not shown["busy"]
            check(shown)
            return shown
        except (AssertionError, KeyError, TypeError, ValueError):
            tab.page.wait_for_timeout(200)
    check(shown)
    return shown


def drag(tab, plot, handle, right, down):
    """Take a handle by its rim to a point, in shares of the plot. Gives that point and a pixel, in metres."""
    tab.page.locator(f"#card-{plot}").evaluate("(card) => card.scrollIntoView({ block: 'center' })")
    aim = tab.page.locator(f"#{plot} .js-plotly-plot").evaluate(AIM, [handle, right, down])
    rim = np.array([8, 0])
    tab.page.mouse.move(*(aim["from"] + rim).tolist())
    tab.page.mouse.down()
    tab.page.mouse.move(*(aim["to"] + rim).tolist(), steps=3)
    tab.page.mouse.up()
    return np.array(aim["target"]), aim["pixel"]


def studied(tab):
    """A plan's trials take longer than a tab's usual patience."""
    expect(tab.page.locator(".stale")).to_have_count(0)
    expect(tab.page.locator("#verdict")).to_contain_text(
        re.compile("120 trials(?!.*More trials)|among the platforms.*40 trials"), timeout=240_000
    )


def start_from(tab, preset):
    tab.page.get_by_role("button", name=preset, exact=True).click()

    def check(shown):
        distances = np.hypot(*places(shown, "overview", "Emitters").T)
        assert distances.mean() == pytest.approx(PRESETS[preset]["distance"])
        check_sentences(shown)

    return once_true(tab, check)


def test_the_engineers_question_and_its_link(new_tab):
    tab, other = new_tab(), new_tab()
    page = tab.open("/plan")
    page.get_by_role("button", name="Microphones in a room").click()
    expect(tab.box("carrier")).to_have_value("2 kHz")
    for key, value in (("wave", "Radio"), ("shape", "A bar")):
        tab.choose(key, value)
    asked = {
        "platforms": 6,
        "antennas": 4,
        "carrier": "2.4 GHz",
        "distance": "3 km",
        "apart": "20 m",
        "position_error": "2cm",
    }
    for key, value in asked.items():
        tab.type(key, value)
    expect(page).to_have_url(re.compile("position_error=0.02"))
    expect(tab.box("position_error")).to_have_value("2 cm")
    studied(tab)
    expect(page.locator("#verdict")).to_contain_text("120 trials")
    expect(page.locator("#verdict strong")).to_have_text(
        re.compile(r"Spread them over \d+ m: bearings to .*° \(.* m\), sep")
    )
    other.open(page.url)
    expect(other.page.locator("#verdict")).to_have_text(page.locator("#verdict").text_content())
    tab.type("carrier", "2 cm")
    expect(page.locator("#notice")).to_contain_text("from 10 Hz to 300 GHz")


def test_boxes_read_numbers_as_people_mean_them(tab):
    page = tab.open("/plan?distance=500")
    typed = [
        ("distance", "3,000 m", "3 km"),
        ("distance", "2", "2 km"),
        ("distance", "12 500 m", "12.5 km"),
        ("position_error", "0,125 m", "12.5 cm"),
        ("carrier", "5,8", "5.8 GHz"),
    ]
    for key, text, meant in typed:
        tab.type(key, text)
        expect(tab.box(key)).to_have_value(meant)
    tab.type("carrier", "915")
    expect(page.locator("#notice")).to_contain_text("A bare 915 is in the unit shown, GHz")
    expect(tab.box("carrier")).to_have_value("5.8 GHz")
    tab.type("carrier", "50 kHz")
    expect(page.locator("#verdict")).to_contain_text("100 kHz is wider than its frequency")
    expect(tab.box("bandwidth")).to_be_in_viewport()


def test_a_typed_formation_sets_the_platforms(tab):
    tab.open("/plan?own=0,0;1,0;3,0;7,0")
    expect(tab.box("platforms")).to_have_value("4")
    tab.type("own", "0,0; 30,5; 80,0")
    expect(tab.box("platforms")).to_have_value("3")

    def check(shown):
        assert places(shown, "formation", "Platforms") == pytest.approx(np.array([[0, 0], [30, 5], [80, 0]]), abs=1e-3)

    once_true(tab, check)
    tab.type("platforms", 5)
    expect(tab.box("own")).to_have_value("")


@pytest.mark.parametrize("preset", PRESETS)
def test_emitters_are_dragged_all_over_the_picture(tab, preset):
    tab.open("/plan")
    start_from(tab, preset)
    spots = [(0.15, 0.1), (0.9, 0.5), (0.1, 0.97), (0.55, 0.3), (0.52, 0.8), (0.51, 0.52), (0.95, 0.05), (0.4, 0.2)]
    for spot in spots:
        target, pixel = drag(tab, "overview", 0, *spot)

        def check(shown, target=target, pixel=pixel):
            # A pair's bearing is rounded to a degree.
            off = np.linalg.norm(places(shown, "overview", "Emitters") - target, axis=1).min()
            assert off < 3 * pixel + 0.01 * np.linalg.norm(target) + shown["values"]["apart"] / 2
            check_sentences(shown)

        once_true(tab, check)
    start_from(tab, preset)


def test_emitters_among_the_platforms_get_places_even_in_the_very_middle(tab):
    page = tab.open("/plan")
    start_from(tab, "Among the drones")
    _, pixel = drag(tab, "overview", 0, 0.5, 0.5)

    def check(shown):
        assert np.linalg.norm(places(shown, "overview", "Emitters"), axis=1).min() < 3 * pixel
        assert "places to" in shown["headline"] and "40 trials" in shown["detail"]
        check_sentences(shown)

    expect(page).to_have_url(re.compile("distance_ratio=(?!1.5(&|$))"))
    studied(tab)
    shown = once_true(tab, check)
    text = tab.download(page.locator("#card-overview").get_by_role("button", name="CSV")).decode("utf-8-sig")
    rows = list(csv.DictReader(text.splitlines()))
    assert sum(row["series"] == "95% ellipse" for row in rows) > 100
    lengths = [2 * float(row["ellipse_semi_major_m"]) for row in rows if row["series"] == "Emitters"]
    assert lengths == pytest.approx([metres(one) for one in re.findall(f"{LENGTH} by", shown["drawn"])], rel=0.05)


def test_a_refused_drag_is_undone_beside_its_picture(tab):
    page = tab.open("/plan")
    before = once_true(tab, check_sentences)
    drag(tab, "overview", 0, 0.1, 0.97)
    way_back = page.locator("#placed").get_by_role("button", name="Go back")
    expect(way_back).to_be_in_viewport()
    expect(page.locator("#card-overview .sheet")).to_have_css("opacity", "1")
    way_back.click()

    def check(shown):
        assert shown["overview"]["Emitters"] == before["overview"]["Emitters"]
        check_sentences(shown)

    once_true(tab, check)


def test_an_emitter_is_dragged_without_the_other(tab):
    tab.open("/plan?shape=ring&apart=2000")
    other = places(once_true(tab, check_sentences), "overview", "Emitters")[1]
    for spot in [(0.3, 0.4), (0.7, 0.6), (0.45, 0.9)]:
        handles = np.array(tab.figure("overview", "layout.shapes.map((one) => [one.xanchor, one.yanchor])"))
        target, pixel = drag(tab, "overview", int(np.linalg.norm(handles - other, axis=1).argmax()), *spot)

        def check(shown, target=target, pixel=pixel):
            emitters = places(shown, "overview", "Emitters")
            assert np.linalg.norm(emitters - target, axis=1).min() < 3 * pixel
            assert np.linalg.norm(emitters - other, axis=1).min() < 0.2 * pixel
            check_sentences(shown)

        once_true(tab, check)


@pytest.mark.parametrize("preset", PRESETS)
def test_platforms_are_dragged_all_over_the_picture(tab, preset):
    tab.open("/plan")
    shown = start_from(tab, preset)
    for handle, *spot in [
        (0, 0.5, 0.3),
        (-1, 0.5, 0.5),
        (0, 0.05, 0.05),
        (-1, 0.95, 0.95),
        (0, 0.1, 0.9),
        (-1, 0.9, 0.1),
    ]:
        expected = places(shown, "formation", "Platforms")
        expected[handle], pixel = drag(tab, "formation", handle, *spot)

        def check(shown, expected=expected, pixel=pixel):
            assert places(shown, "formation", "Platforms") == pytest.approx(expected, abs=2 * pixel)
            assert shown["drawn"].startswith("As drawn")
            check_sentences(shown)

        shown = once_true(tab, check)
    studied(tab)
    once_true(tab, check_sentences)


def test_every_plot_saves_its_numbers(tab):
    page = tab.open("/plan")
    studied(tab)
    shown = once_true(tab, check_sentences)

    def saved(plot, series):
        text = tab.download(page.locator(f"#card-{plot}").get_by_role("button", name="CSV")).decode("utf-8-sig")
        rows = [row for row in csv.DictReader(text.splitlines()) if row["series"] == series]
        assert {row["data"] for row in rows} == {"simulated"}
        return rows

    for plot, series, columns in [
        ("spreads", "Separation, trials", ("spread_m", "median_deg")),
        ("overview", "Emitters", ("x_m", "y_m")),
        ("formation", "Platforms", ("x_m", "y_m")),
    ]:
        numbers = [[float(row[name]) for name in columns] for row in saved(plot, series)]
        assert numbers == pytest.approx(places(shown, plot, series))
    for row, gain, error in zip(saved("budget", "Bearing"), *shown["budget"]["Bearing"], strict=True):
        assert error in row.values() and any(cell == f"{gain:g}" or cell == f"{gain:.1f}" for cell in row.values())


@pytest.mark.parametrize(("size", "projector"), [((1366, 768), False), ((1366, 768), True), ((390, 844), False)])
def test_a_legend_takes_two_rows_at_most(new_tab, size, projector):
    tab = new_tab(viewport={"width": size[0], "height": size[1]})
    page = tab.open("/plan")
    if projector:
        page.get_by_role("button", name="Projector").click()
    once_true(tab, lambda shown: shown["spreads"]["Bearing, trials"] and check_sentences(shown))
    for plot in ("spreads", "budget", "overview", "formation"):
        entries = page.locator(f"#{plot} .legendtext")
        tops = entries.evaluate_all("(all) => all.map((one) => Math.round(one.getBoundingClientRect().top / 4))")
        assert 1 <= len(set(tops)) <= 2
