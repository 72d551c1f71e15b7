"""What the map, its close-up and the speeds of a track draw, as the browser gets them."""

import numpy as np
import pytest

from pcdoa.diagnosis.maps import Map
from pcdoa.plots.places import ellipses_figure, map_figure
from pcdoa.plots.recording import speeds_figure
from pcdoa.plots.style import plain
from pcdoa.plots.tables import tidy

CORNERS = np.array([[0.0, 0], [4, 0], [0, 3]])
PLACE = np.array([1.0, 1])


def drawn(shift=(0, 0), scale=1):
    """One source has a place, and the other lies far to the east. The third subarray in use is outvoted."""
    towards = (PLACE - CORNERS) / np.linalg.norm(PLACE - CORNERS, axis=1, keepdims=True)
    subarrays = scale * CORNERS + shift
    return Map(
        origin=subarrays.mean(axis=0),
        aperture=5.0 * scale,
        sensors=subarrays,
        subarrays=subarrays,
        numbers=np.array([0, 1, 3]),
        outvoted=np.array([False, False, True]),
        directions=np.array([[-1.0, 0], [1, 0]]),
        places=np.array([scale * PLACE + shift, [np.nan, np.nan]]),
        covariances=np.array([np.diag([4e-6, 1e-6]), np.full((2, 2), np.nan)]),
        rays=np.array([towards, np.nan * towards]),
        paths=np.zeros((2, 0, 2)),
        on_the_earth=False,
    )


def points(figure):
    return {one["name"]: np.array([one["x"], one["y"]], float).T for one in plain(figure)["data"]}


@pytest.mark.parametrize(("shift", "scale", "metres"), [((0, 0), 1, 1), ((5e5, 5.4e6), 1, 1), ((0, 0), 1e4, 1e3)])
def test_an_ellipse_keeps_its_size_in_any_frame(shift, scale, metres):
    outline = points(map_figure(drawn(shift, scale), [1, 2]))["95% ellipse of source 1"] * metres
    offsets = outline - scale * PLACE - shift
    assert np.hypot(*(offsets / [2e-3, 1e-3]).T) == pytest.approx(np.sqrt(-2 * np.log(0.05)), rel=1e-4)


def test_the_close_up_states_the_size_that_it_draws():
    ((name, outline),) = points(ellipses_figure(drawn(), [1, 2])).items()
    assert name == "Source 1: 9.8 × 4.9 mm" and np.ptp(outline, axis=0) == pytest.approx([9.8, 4.9], abs=0.02)


def test_rays_start_at_their_subarrays_and_a_lone_bearing_at_the_origin():
    figure = plain(map_figure(drawn(), [1, 2]))
    start, end = points(figure)["Source 2, bearing only"]
    assert start == pytest.approx([4 / 3, 1]) and end[0] > 4 and end[1] == pytest.approx(1)
    header, rows = tidy(figure)
    rays = [dict(zip(header, row, strict=True)) for row in rows if "ays to source 1" in row[0]]
    assert [(ray["subarray"], ray["series"].startswith("Outvoted")) for ray in rays] == [(1, 0), (2, 0), (4, 1)]
    assert [ray["theta_deg"] for ray in rays] == pytest.approx([45, -71.57, 153.43], abs=0.01)
    assert {"S1", "S2", "S4"} < {one["text"] for one in figure["layout"]["annotations"]}


def test_a_wave_that_is_too_fast_to_time_leaves_the_axis_to_the_others():
    track = {
        "time_s": np.array([1.0, 3, 5]),
        "theta_deg": np.full((3, 1), 20.0),
        "grade": np.full((3, 1), "good", object),
        "apparent_speed": np.array([[340], [np.inf], [360]]),
        "apparent_speed_std": np.array([[5], [np.inf], [900]]),
    }
    figure = plain(speeds_figure(track, 2))
    low, high = figure["layout"]["yaxis"]["range"]
    assert figure["data"][0]["y"] == [340, None, 360] and 300 < low < 340 and 360 < high < 400
    assert speeds_figure({"time_s": track["time_s"]}, 2) is None
