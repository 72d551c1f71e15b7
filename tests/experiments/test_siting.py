"""The accuracy of a plan's places."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import spread
from pcdoa.experiments.advice import Basis
from pcdoa.experiments.rehearsals import study_of
from pcdoa.experiments.siting import Siting
from pcdoa.plots import missions
from pcdoa.plots.style import plain
from pcdoa.plots.tables import tidy
from pcdoa.theory.places import Case, miss_within, place_covariances
from pcdoa.web.locating import places_text, siting_text
from pcdoa.web.planning import PLAN, PRESETS, START, SURVEYS, checked_mission, moving_the_pair
from pcdoa.web.state import checked

AMONG = PRESETS["Among the drones"]
ONE = AMONG | {"emitters": 1}


def sited(changes):
    values = checked(START | changes, PLAN)
    return Siting(checked_mission(values), values["spread"])


def verdict(changes, misses_m=None):
    return siting_text(replace(sited(changes), misses_m=misses_m), checked(START | changes, PLAN))


@pytest.mark.parametrize("in_step", [False, True])
@pytest.mark.parametrize("source", [[0, 0], [7, -4], [60, 90]])
def test_the_bound_is_that_by_finite_differences(source, in_step, monkeypatch):
    monkeypatch.setitem(spread.SURVEY_M, "radio", 0.002)  # so that shared clocks are sure of their cycles
    scene = spread.drawn(3, "radio", "inside", in_step, 8, 1, snr_db=40)
    centres = scene.centres - scene.centres.mean(axis=0)
    scene = replace(scene, offsets=scene.offsets[[0] * 8], centres=centres, sources=np.array([[*source, 0.0]]))
    wavelength = spread.SPEED["radio"] / spread.CARRIER
    case = Case(centres[:, :2] / wavelength, 0.002 / wavelength, 0, None, 0, in_step, 1e-4 / spread.SAMPLES["radio"])
    ours = place_covariances(scene.sources[:, :2] / wavelength, scene.offsets[0, :, :2] / wavelength, [case])[0]
    ratios = np.linalg.eigvals(np.linalg.solve(spread.bound(scene), ours * wavelength**2))
    assert ratios == pytest.approx(1, rel=0.03)


def test_with_the_cycles_unresolved_a_place_comes_from_crossed_bearings_alone():
    loose = ONE | {"signal": 30, "antenna_error": 0, "position_error": 0.3, "clocks": "shared"}
    siting = sited(loose)
    rays = siting.mission.emitters_m[0] - np.array(siting.mission.places) * 100
    distances = np.hypot(*rays.T)
    across = rays[:, ::-1] * [1, -1] / distances[:, None]
    information = across.T / ((np.radians(0.5) * distances) ** 2 + 0.3**2) @ across
    assert siting.covariances_m2[0] == pytest.approx(np.linalg.inv(information), abs=0.001)

    surveyed = loose | SURVEYS["Surveyed"]
    assert sited(surveyed).medians_m < 0.002 < 0.02 < sited(surveyed | {"clocks": "free"}).medians_m


@pytest.mark.parametrize("stds", [(1, 1), (1, 3), (1e-4, 2)])
def test_a_miss_has_the_quantiles_of_its_draws(stds):
    sizes = np.hypot(*(np.random.default_rng(0).standard_normal((100_000, 2)) * stds).T)
    for share in (0.5, 0.9):
        assert miss_within(share, np.diag(np.square(stds))) == pytest.approx(np.quantile(sizes, share), rel=0.02)


@pytest.mark.parametrize("changes", [ONE | {"distance": 0.001}, ONE | {"platforms": 3, "antennas": 4}])
def test_trials_place_an_emitter_about_as_the_bound_says(changes):
    siting = sited(changes)
    pieces = study_of(siting.mission, siting.spread_m).plans[0].pieces(0, 0, 0)
    count, *misses = sum(piece.tally() for piece in pieces)
    assert 1 / 3 < np.median(misses[: int(count)]) / siting.medians_m[0] < 3


def test_the_trials_stand_where_they_differ():
    like_the_bounds = sited(AMONG).medians_m[:, None] * np.linspace(0.2, 1.8, 40)
    assert replace(sited(AMONG), misses_m=like_the_bounds).basis is Basis.CONFIRMED
    assert verdict(AMONG, like_the_bounds)[:2] == ("good", verdict(AMONG)[1])
    assert verdict(AMONG, np.full((2, 40), 2.0))[1] == "As drawn, over 100 m: places to 2 m."
    assert verdict(AMONG, np.full((2, 40), 1e9))[:2] == ("bad", "As drawn, over 100 m: no place.")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (ONE | {"distance": 0.001}, "place to 31 cm"),
        (AMONG | {"distance": 0.001}, "does not tell apart|no place"),
        (AMONG | {"distance": 1e4, "apart": 1e4, "distance_ratio": 1000}, "only a bearing for emitter 2"),
        (AMONG | {"duration": 1e-4}, "only trials can say.*16 snapshots"),
        (ONE | {"formation": "even", "platforms": 3, "distance": 0.001}, "only trials can say.*stands at a platform"),
        ({"emitters": 1, "distance": 20, "bearing": 90}, "no place"),
        ({"emitters": 1, "distance": 20, "bearing": 160}, "mirror image"),
        (PRESETS["Microphones in a room"] | {"carrier": 200, "distance": 1}, "Without echoes, as drawn"),
    ],
)
def test_every_place_among_the_platforms_gets_an_answer_and_its_pictures(changes, said):
    siting = sited(changes)
    text = " ".join([*verdict(changes), places_text(siting)])
    assert re.search(said, text) and not re.search(r"\b(nan|inf)\b", text)
    drawn = siting.mission, siting.spread_m, np.zeros(2), siting
    figures = [missions.siting_figure(siting), missions.siting_budget_figure(siting)]
    for figure in [*figures, missions.overview_figure(*drawn), missions.formation_figure(*drawn)]:
        assert tidy(plain(figure))[1]


def test_a_distant_emitter_has_only_a_bearing():
    assert "a bearing is all that can be said" in places_text(sited({}))
    assert "With a range too" in places_text(sited({"distance": 500}))


def test_the_saved_ellipse_is_the_bounds():
    siting = sited(ONE | {"distance": 300, "bearing": 60})
    header, rows = tidy(plain(missions.overview_figure(siting.mission, 100, np.zeros(2), siting)))
    rows = [dict(zip(header, row, strict=True)) for row in rows]
    (emitter,) = (row for row in rows if row["series"] == "Emitters")
    rim = np.array([[row["x_m"], row["y_m"]] for row in rows if row["series"] == "95% ellipse"])
    radii = np.linalg.norm(rim - siting.mission.emitters_m, axis=1)
    assert [emitter["ellipse_semi_minor_m"], emitter["ellipse_semi_major_m"]] == pytest.approx(
        [radii.min(), radii.max()], rel=1e-3
    )
    assert emitter["ellipse_bearing_deg"] == pytest.approx(60, abs=5)


@pytest.mark.parametrize("place", [[0, 0], [12, -30]])
def test_a_pair_keeps_its_gap_as_it_is_dragged_in_among_the_platforms(place):
    moved = sited(moving_the_pair(sited({}).mission, np.array(place, float), 100))
    assert moved.gap_m == pytest.approx(20, rel=0.01)
    assert moved.mission.emitters_m.mean(axis=0) == pytest.approx(place, abs=0.1)
