"""The numbers behind the picture of the fleet, and the home page's answer to scenes that it cannot take."""

import json

import numpy as np
import pytest

from pcdoa import Scene, simulate
from pcdoa.plots.scene import scene_figure
from pcdoa.plots.style import plain
from pcdoa.plots.tables import tidy
from pcdoa.plots.waves import leads, waves_figure


@pytest.mark.parametrize("distance", [700, 1e8])
def test_the_second_waves_lead_is_the_difference_of_the_distances(distance):
    scene = Scene(first_deg=25, sep_deg=3, range=distance, layout="random")
    theta = np.radians([[25], [28]])
    away = np.hypot(scene.offsets.mean() + distance * np.sin(theta) - scene.offsets, distance * np.cos(theta))
    ahead = away[0] - away[1]
    assert leads(scene, scene.offsets)[1] == pytest.approx(ahead - ahead[0], abs=1e-6)


def test_each_dot_lies_on_a_crest_of_its_wave():
    traces = {trace["name"]: trace for trace in waves_figure(simulate(Scene()))["data"]}
    dots = np.stack([traces["Crests"]["x"], traces["Crests"]["y"]], axis=-1).reshape(2, 10, 2)
    for name, own in zip(("Wave 1", "Wave 2"), dots, strict=True):
        x, y = (traces[name][side].reshape(10, -1)[:, :-1] for side in "xy")
        for (across, height), ripple, heights in zip(own, x, y, strict=True):
            assert np.interp(height, heights, ripple) == pytest.approx(across, abs=0.02 * np.ptp(ripple))
            assert across == pytest.approx(ripple.max(), abs=0.02 * np.ptp(ripple))


@pytest.mark.parametrize("draw", [waves_figure, scene_figure])
def test_either_picture_saves_the_subarrays(draw):
    data = simulate(Scene(K=30, D=60))
    header, rows = tidy(plain(draw(data)))
    assert header == ["series", "subarray", "position_wavelengths", "assumed_wavelengths", "phase_error_deg"]
    assert [row[3] for row in rows] == pytest.approx(data.xi)


@pytest.mark.parametrize(
    ("values", "drawn"),
    [({"M": 2}, True), ({"K": 2, "L": 3}, True), ({"M": 2, "K": 2, "L": 4}, True), ({"theta": 80, "sep": 20}, False)],
)
def test_home_draws_what_it_can_and_each_button_mends_the_rest(user, values, drawn):
    answer = user.call("home-scene", values)
    assert bool(answer["home-scene"]["data"]) == bool(answer["home-idea"]["data"]) == drawn
    buttons = answer["home-verdict"][-1]["props"]["children"]
    assert buttons
    for button in (one["props"] for one in buttons):
        mended = {} if button["data-action"] == "reset" else values | json.loads(button["data-argument"])
        assert "in this snapshot" in json.dumps(user.call("home-scene", mended)["home-verdict"])


def test_home_doubts_a_pair_that_it_resolves_while_the_waves_are_nearly_in_step(user):
    said = {sep: json.dumps(user.call("home-scene", {"sep": sep})["home-verdict"]) for sep in (0.02, 0.2)}
    assert "may be luck" in said[0.02] and "luck" not in said[0.2]
