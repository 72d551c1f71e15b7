"""Sources of known direction: in the fit, in the bounds, in scenes, and through files."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.beacons import LINE, SWARM, TABLE, bound, on_the_line, over_a_band
from pcdoa import InputError, Scene, analyse, budget, crb, estimate, estimate_many, simulate, simulate_many, sweep
from pcdoa.cli import main
from pcdoa.estimators.common.beacons import Solutions, referred
from pcdoa.estimators.contract import Problem
from pcdoa.model.beacons import Beacon, directions_of

DATA = simulate(replace(LINE, seed=2))  # its errors are of the stated sizes


def fit(data=DATA, count=2, method="auto", **told):
    return estimate(data.X, data.eta, count, method, xi=data.xi, **data.scene.spreads | told)


@pytest.fixture(scope="module")
def alone():
    return fit()


@pytest.fixture(scope="module")
def found():
    return fit(beacons_deg=20)


def test_a_beacon_makes_a_bearing_as_good_as_its_gap(alone, found):
    assert alone.beacon is None and found.beacon.tolist() == [True, False] and found.verdict.level == "good"
    assert found.theta_deg[0] == pytest.approx(20, abs=1e-5)
    assert abs(found.theta_deg[1] - 23) < 3 * found.std_deg[1] < alone.std_deg[1] / 20
    assert found.std_deg[1] == pytest.approx(bound(LINE), rel=0.2)
    assert "rest on the beacon at 20°" in found.notes[0]


def test_it_counts_among_sources_that_are_counted(found):
    assert fit(count=None, beacons_deg=[20]).theta_deg == pytest.approx(found.theta_deg, abs=1e-3)


def test_the_answer_follows_scale_order_and_conjugation(found):
    order = [3, 0, 5, 1, 4, 2]
    changed = replace(DATA, X=1e6j * DATA.X[..., order].conj(), xi=DATA.xi[order])
    assert -fit(changed, beacons_deg=-20).theta_deg[::-1] == pytest.approx(found.theta_deg, abs=3e-4)


def test_a_line_takes_a_beacon_that_is_behind_it_or_above_it(found):
    raised = np.degrees(np.arcsin(np.sin(np.radians(20)) / np.cos(np.radians(40))))
    for beacon in (160, (raised, 40)):
        assert fit(beacons_deg=[beacon]).theta_deg == pytest.approx(found.theta_deg, abs=1e-5)


@pytest.mark.parametrize("stated", [15, -40])
def test_a_beacon_that_is_elsewhere_is_named_and_changes_no_angle(alone, stated):
    missed = fit(beacons_deg=stated)
    assert missed.theta_deg == pytest.approx(alone.theta_deg) and missed.std_deg == pytest.approx(alone.std_deg)
    assert not missed.beacon.any() and "good" not in missed.grade
    assert f"the one at {stated}°, and the nearest source is at".replace("-", "−") in missed.warnings[0]


def test_an_absent_beacon_leaves_the_other_in_use():
    three = simulate(replace(LINE, theta_deg=[20, 23, 27]))
    found = fit(three, 3, beacons_deg=[-30, 27])
    assert found.beacon.tolist() == [False, False, True] and found.std_deg.max() < 0.01
    assert "−30°" in found.warnings[0] and "one at 27°" not in found.warnings[0]


def test_noise_holds_no_beacon():
    found = fit(simulate(replace(LINE, theta_deg=[])), None, beacons_deg=20)
    assert {"no_source", "beacon_missed"} <= set(found.flags) and not found.beacon.size


def test_a_needless_source_is_not_taken_for_the_beacon():
    lone = simulate(replace(LINE, theta_deg=[23]))
    ghost = max(fit(lone).theta_deg, key=lambda theta: abs(theta - 23))
    found = fit(lone, beacons_deg=ghost)
    assert {"unsupported", "beacon_missed"} <= set(found.flags) and not found.beacon.any()


def test_a_loose_beacon_passes_its_error_on(alone):
    loose = fit(beacons_deg=20, beacon_std_deg=0.1)
    assert loose.std_deg[0] == pytest.approx((0.1**-2 + alone.std_deg[0] ** -2) ** -0.5, rel=0.01)


def test_bars_span_both_ways_to_pair_a_beacon_until_its_source_is_named():
    close = simulate(on_the_line(0.2, 0.16))
    middle = fit(close).theta_deg.mean()
    unsure, first, second = (fit(close, beacons_deg=middle, beacon_sources=number) for number in (None, 1, 2))
    assert unsure.std_deg == pytest.approx([0.2 / np.sqrt(2)] * 2, rel=0.05) and unsure.verdict.level == "fair"
    assert first.theta_deg - second.theta_deg == pytest.approx([0.2, 0.2], abs=0.003) and first.std_deg.max() < 0.002


def test_another_method_says_that_it_has_no_use_for_one():
    wide_apart = simulate(replace(LINE, theta_deg=[-20, 23]))
    plain, told = (fit(wide_apart, method="music", beacons_deg=beacon) for beacon in (None, -20))
    assert told.theta_deg.tolist() == plain.theta_deg.tolist() and set(told.flags) - set(plain.flags) == {
        "beacon_ignored"
    }


def test_a_batch_agrees_with_its_trials():
    data = simulate_many(LINE, 3)
    batch = estimate_many(data.X, data.eta, 2, xi=data.xi, **LINE.spreads, beacons_deg=[23])
    last = estimate(data.X[2], data.eta, 2, xi=data.xi[2], **LINE.spreads, beacons_deg=[23])
    assert batch.beacon.tolist() == [[False, True]] * 3 and batch.theta_deg[2] == pytest.approx(last.theta_deg)


def test_a_stated_elevation_sharpens_the_others():
    scene = replace(SWARM, elevation_deg=(30, 32))
    found = fit(simulate(scene), elevation=True, beacons_deg=[(140, 30)])
    assert found.elevation_deg[0] == pytest.approx(30, abs=1e-4) and found.elevation_std_deg[1] < 0.02
    assert abs(found.elevation_deg[1] - 32) < 4 * found.elevation_std_deg[1]
    assert abs(found.theta_deg[1] - 143) < 4 * found.std_deg[1] < 0.02


def test_a_wide_band_takes_one():
    found = over_a_band(0, "4 lines, good to 1 cm", [20, 35], beacon=20)
    assert found.beacon.tolist() == [True, False] and found.theta_deg[0] == pytest.approx(20, abs=1e-4)
    assert abs(found.theta_deg[1] - 35) < 4 * found.std_deg[1] and found.std_deg[1] == pytest.approx(
        found.gap_std_deg[0]
    )


def test_the_step_is_a_gaussians_conditional_and_chooses_between_lobes():
    problem = Problem(np.ones((1, 1, 6, 8)), SWARM.geometry.for_trials(1), 2, beacons=(Beacon(np.degrees(1.001)),))
    covariance = np.zeros((2, 4, 4))
    covariance[:, :2, :2] = 1e-6 * np.array([[4, 3], [3, 4]])
    point = np.array([[1.1, 2.1, 0, 0, 0, 0], [1, 2, 0, 0, 0, 0]])
    given = referred(problem, Solutions(np.zeros(2, int), point, covariance, np.zeros(2, bool)), None)
    assert np.isinf(given.cost).tolist() == [True, False]
    assert given.point[1, :2] == pytest.approx([1.001, 2 + 0.001 * 3 / 4], abs=1e-9)
    assert given.covariance[1, 1, 1] == pytest.approx(1e-6 * (4 - 9 / 4))


@pytest.mark.parametrize(("apart_deg", "xi_std", "without", "with_it"), TABLE)
def test_the_bounds_of_a_line(apart_deg, xi_std, without, with_it):
    scene = on_the_line(apart_deg, xi_std)
    assert bound(replace(scene, beacons_deg=[])) == pytest.approx(without, rel=0.05)
    assert bound(scene) == pytest.approx(with_it, rel=0.05) or float(f"{bound(scene):.1g}") == with_it


@pytest.mark.parametrize("kind", ["hybrid", "phase", "calibrated"])
@pytest.mark.parametrize("beacon_std", [None, 0.05])
def test_the_bound_is_the_conditional_of_that_without_a_beacon(kind, beacon_std):
    given = [23, 20], 7 * np.eye(2), LINE.sensor_positions, LINE.offsets, 10, kind
    other, own = crb(*given, **LINE.spreads) ** 2
    shared = (other + own - crb(*given, **LINE.spreads, gaps=True)[0] ** 2) / 2
    told = {"beacons_deg": 20, "beacon_std_deg": beacon_std} | LINE.spreads
    total = own + (beacon_std or 0) ** 2
    assert crb(*given, **told)[0] ** 2 == pytest.approx(other - shared**2 / total, rel=1e-4)
    gap = other + own - 2 * shared - (shared - own) ** 2 / total
    assert crb(*given, **told, gaps=True)[0] ** 2 == pytest.approx(gap, rel=1e-4)


def test_a_scene_tells_its_beacons_to_sweeps_and_budgets():
    curves = sweep(LINE, "n_beacons", [0, 1], ["aided"], trials=4)
    assert curves.rmse_deg[0, 1] < 0.01 < curves.rmse_deg[0, 0]
    assert curves.bounds_deg["hybrid"][1] == pytest.approx(bound(LINE), rel=0.05)
    assert budget(LINE).std_deg == pytest.approx(bound(LINE))
    assert budget(replace(LINE, beacons_deg=[15])).std_deg == pytest.approx(0.22, rel=0.05)
    assert np.array_equal(simulate(replace(DATA.scene, n_beacons=0)).X, DATA.X)


@pytest.mark.parametrize("typed", ["140, −20 : 15°", "[140 -20:15]", [140, (-20, 15)], [[140, np.nan], [-20, 15]]])
def test_directions_are_read_in_any_spelling(typed):
    assert directions_of(typed, "beacon") == (Beacon(140), Beacon(-20, 15))


@pytest.mark.parametrize(
    ("told", "cause"),
    [
        ({"beacons_deg": "north"}, "must be a number"),
        ({"beacons_deg": [np.nan]}, "must be a number"),
        ({"beacons_deg": [20, 20]}, "twice"),
        ({"beacons_deg": [(20, 95)]}, "elevation"),
        ({"beacons_deg": [(20, 5, 1)]}, "a bearing and an elevation"),
        ({"beacons_deg": [1, 2, 3]}, "Count the beacons"),
        ({"beacons_deg": 20, "beacon_std_deg": -1}, "beacon_std_deg"),
        ({"beacons_deg": 20, "beacon_sources": 3}, "from 0 to 2"),
        ({"beacons_deg": [20, 23], "beacon_sources": [1]}, "one number for each"),
    ],
)
def test_bad_beacons_are_refused(told, cause):
    with pytest.raises(InputError, match=cause):
        fit(**told)


def test_a_bound_refuses_a_beacon_that_is_no_source():
    with pytest.raises(InputError, match="none of the sources"):
        crb([1, 2], [1, 1], Scene().sensor_positions, Scene().offsets, 10, "phase", beacons_deg=3)


def test_the_command_saves_and_exports_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scene = ["--K", "5", "--layout", "random", "--theta=-20", "--sep", "3", "--phase", "180", "--heading", "0.5"]
    assert main(["simulate", *scene, "-o", "scene.npz"]) == 0
    for output in ("saved.npz", "table.csv"):
        assert main(["estimate", "scene.npz", "--beacon", "-20", "-o", output]) == 0
    assert re.search(r"(?m)^1, beacon +-20° ", capsys.readouterr().out)
    assert main(["estimate", "saved.npz", "--json", "--compare", "ml"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert again["beacon"] == again["others"]["ml"]["beacon"] == [True, False] and again["settings"]["beacon"] == "-20"
    with open("table.csv", encoding="utf-8-sig") as file:
        assert [row[-1] for row in csv.reader(file)] == ["beacon", "1", "0"]
    assert main(["simulate", *scene, "--beacons", "1", "-o", "told.npz"]) == 0
    assert analyse("told.npz").theta_deg == pytest.approx(again["theta_deg"])


def test_each_window_uses_it_while_it_sounds():
    both, lone = (simulate(replace(LINE, snapshots=200, s=s)).X for s in ((1, 1), (0, 1)))
    variables = {"X": np.concatenate([both, lone[:100]]), "eta": DATA.eta, "xi": DATA.xi, **LINE.spreads}
    found = analyse(variables, axes="TMK", sample_rate=100, window=1, beacon=20)
    assert np.array_equal(found.track["beacon"], [[1, 0], [1, 0], [np.nan, 0]], equal_nan=True)
    assert (found.track["std_deg"][:, 1] < 0.01).tolist() == [True, True, False]
    assert found.beacon.tolist() == [True, False] and "1 of 3 windows" in found.warnings[0]
