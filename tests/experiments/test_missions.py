"""Plans in metres, and the error budget."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import stats

from pcdoa import InputError, Scene, budget, crb, simulate_many
from pcdoa.experiments.advice import MOST_TRIALS, SOME_TRIALS, Advice, Basis, Case
from pcdoa.experiments.forecasts import MEDIAN, over_spreads
from pcdoa.experiments.recordings import simulate_recordings
from pcdoa.experiments.rehearsals import MissionStudy
from pcdoa.experiments.streaming import Cell, Table, filling
from pcdoa.model.shapes import ring
from pcdoa.model.units import quantity, quantity_text
from pcdoa.plots import missions
from pcdoa.plots.style import plain
from pcdoa.plots.tables import tidy
from pcdoa.theory.budgets import stretched_bounds
from pcdoa.theory.rank import edge
from pcdoa.theory.wraps import error_within, rounding_success
from pcdoa.web.advising import advice_text, drawn_text
from pcdoa.web.planning import (
    PLAN,
    PRESETS,
    START,
    adding_a_beacon,
    checked_mission,
    middle_of,
    mission_of,
    placing_emitters,
    placing_platforms,
)
from pcdoa.web.state import checked

ROOM = PRESETS["Microphones in a room"]


def values_of(**changes):
    return checked(START | changes, PLAN)


def untried(**changes):
    values = values_of(**changes)
    return Advice(checked_mission(values), values["spread"])


def gaussian_sizes(medians, count=MOST_TRIALS):
    """Errors (quantities, count) that follow the half-normal distribution, in an order that is always the same."""
    sizes = stats.halfnorm.ppf((np.arange(count) * 0.618034 + 0.5) % 1) / stats.halfnorm.median()
    return np.multiply.outer(medians, sizes)


def test_a_budget_agrees_with_closed_forms():
    perfect = Scene(n_sources=1, first_deg=0, xi_std=0, snapshots=9, snr_db=10)
    places = np.add.outer(perfect.offsets, perfect.sensor_positions)
    exact = np.degrees((2 * 9 * 10 * (2 * np.pi) ** 2 * places.size * places.var()) ** -0.5)
    assert budget(perfect).std_deg == pytest.approx(exact) and budget(perfect).halved["noise"][0] == pytest.approx(
        exact / 2
    )
    turned = budget(replace(perfect, snr_db=60, heading_std_deg=1, phase_std_deg=180))
    assert turned.std_deg == pytest.approx(10**-0.5, rel=1e-3) and turned.limit() == "phase_std_deg"
    assert turned.halved["heading_std_deg"][0] == pytest.approx(turned.std_deg / 2, rel=1e-3)


@pytest.mark.parametrize(
    "array",
    [{"xi_std": (0.1, 1, 0, 2), "across_std": 0.2}, {"eta": ring(5, 0.4), "xi": [[0, 0], [9, 4], [20, -7], [31, 2]]}],
)
@pytest.mark.parametrize("more", [{}, {"range": 800, "phase_std_deg": 180}, {"n_sources": 3, "phase_std_deg": 20}])
def test_bounds_in_a_batch_are_those_of_each_case_alone(array, more):
    scene = Scene(K=4, M=5, D=40, first_deg=20, sep_deg=3, gain_std_db=1, sensor_std_deg=2, **array, **more)

    def alone(xi=scene.offsets, **changes):
        given = {"snr_db": scene.snr_db, "kind": "hybrid", "range": scene.range} | scene.spreads | changes
        each = (
            crb(scene.directions_deg, scene.amplitudes, scene.sensor_positions, xi, gaps=g, **given) for g in (0, 1)
        )
        return pytest.approx([np.sqrt(np.mean(one**2)) for one in each])

    costs = budget(scene)
    assert [costs.std_deg, costs.gap_std_deg] == alone() and costs.halved["noise"] == alone(
        snr_db=30 + 20 * np.log10(2)
    )
    for name in ("xi_std", "gain_std_db", "sensor_std_deg"):
        assert costs.halved[name] == alone(**{name: np.divide(getattr(scene, name), 2)})
    factors = np.array([0.5, 1, 3])
    for factor, row in zip(factors, stretched_bounds(scene, factors, [scene.spreads] * 3, [30] * 3), strict=True):
        assert row == alone(factor * scene.offsets)


@pytest.mark.parametrize("snapshots", [3, 12, 200])
def test_a_drawn_recording_has_the_covariance_of_a_real_one(snapshots):
    scene = Scene(K=2, M=3, D=5, theta_deg=(-20, 30), snr_db=-6, gain_std_db=1)

    def eigenvalues(X):
        rows = X.reshape(*X.shape[:2], -1)
        return np.linalg.eigvalsh(rows.conj().mT @ rows)[:, -min(snapshots, 6) :]

    drawn = eigenvalues(simulate_recordings(scene, snapshots, 1500, (1,)).X)
    real = eigenvalues(simulate_many(replace(scene, snapshots=snapshots), 1500, stream=(2,)).X)
    assert drawn.mean(axis=0) == pytest.approx(real.mean(axis=0), rel=0.06)
    assert drawn.std(axis=0) == pytest.approx(real.std(axis=0), rel=0.15)


def test_a_recording_of_ten_billion_snapshots_has_a_noise_edge():
    assert edge(24, 10**10) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("own_std", [0.05, 0.1])
def test_the_chance_of_resolving_cycles_is_that_of_a_search(own_std):
    root = np.c_[[0.4, 0.9, 1.3], own_std * np.eye(3)]
    estimates = np.random.default_rng(0).standard_normal((1500, 4)) @ root.T
    integers = np.array(list(np.ndindex(5, 9, 11))) - [2, 4, 5]
    misfits = (((estimates[:, None] - integers) @ np.linalg.cholesky(np.linalg.inv(root @ root.T))) ** 2).sum(axis=2)
    found = (integers[misfits.argmin(axis=1)] == 0).all(axis=1).mean()
    assert found - 0.08 < rounding_success(root[None])[0] < found + 0.03


def test_a_mixtures_quantile_is_that_of_its_draws():
    rng = np.random.default_rng(0)
    sizes = np.abs(rng.standard_normal(200_000) * rng.choice([0.01, 2], 200_000, p=[0.7, 0.3]))
    for share in (0.5, 0.9):
        found = error_within(share, np.array([0.01, 2]), np.array([0.7, 0.3]))
        assert found == pytest.approx(np.quantile(sizes, share), rel=0.03)


def test_a_plan_does_not_depend_on_the_unit_of_length():
    model = untried(carrier="24 GHz", distance="300 m", apart="2 m", position_error="2 mm")
    assert over_spreads(model.mission, (5,)) == pytest.approx(over_spreads(untried().mission, (50,)), rel=1e-3)


def test_a_weak_signal_costs_more_than_its_energy_says():
    perfect = {"emitters": 1, "heading_error": 0, "antenna_error": 0, "gain_error": 0}
    strong, weak = (untried(**perfect, signal=snr, duration=seconds) for snr, seconds in ((20, 1e-5), (-20, 0.1)))
    assert weak.forecast_deg / strong.forecast_deg == pytest.approx(np.sqrt(1 + 1 / (24 * 0.01)), rel=0.01)


def test_shared_clocks_promise_only_what_the_wraps_allow():
    free = untried()
    assert untried(clocks="shared").advised.medians_deg == pytest.approx(free.advised.medians_deg, rel=0.01)
    assert free.budget["clocks"].shares.max() < 0.01 and free.limit(0) == "heading"
    assert untried(position_error="2 mm").limit(0) == "clocks"


@pytest.mark.parametrize(
    "changes", [START, PRESETS["A car's radars"], ROOM, {"clocks": "shared"}, ROOM | {"clocks": "shared"}]
)
@pytest.mark.long
def test_trials_bear_out_the_first_headline(changes):
    advice, table = untried(**changes), Table()
    study = MissionStudy.of(advice.mission, advice.drawn_m)
    case = Case(advice.advised.spread_m)
    for cell in filling(table, Cell(0, 0, study.cases.index(case)), SOME_TRIALS):
        block, start = divmod(int(table.count(cell)), 20)
        piece = next(one for one in study.plans[0].pieces(block, 0, cell.point) if one.start == start)
        table.cells[cell] = table.cells.get(cell, 0) + piece.tally()
    medians = np.median(study.advice(table).trials[case], axis=1)
    three_standard_errors = 3 * 1.17 / np.sqrt(SOME_TRIALS)
    assert np.abs(np.log(medians / advice.advised.medians_deg)).max() < three_standard_errors


def test_the_headline_the_limit_and_the_budget_follow_the_trials_to_another_spread():
    first = untried()
    rejected = first.advised.spread_m
    trials = {
        Case(spread): gaussian_sizes(forecast[:, MEDIAN] * (30 if spread <= rejected else 1))
        for spread, forecast in zip(first.spreads_m, first.forecast_deg, strict=True)
    }
    spread = replace(first, trials=trials).advised.spread_m
    assert spread > rejected
    # Against the bounds, the trials there gain from the gains alone.
    trials |= {Case(spread, name): trials[Case(spread)] * (0.3 if name == "gain" else 1) for name in first.budget}
    advice = replace(first, trials=trials)
    level, headline, detail = advice_text(advice, values_of())
    assert level == "good" and f"over {spread:g} m" in headline and advice.advised.basis is Basis.CONFIRMED
    assert "Half the gain error would take 70% off the bearing's error" in detail
    assert f"alone would advise {rejected:g} m" in detail
    assert f"at {spread:g} m (%)" in missions.budget_figure(advice)["layout"]["xaxis"]["title"]["text"]


def test_lanes_and_chunks_change_no_advice():
    first = untried(**ROOM)
    study = MissionStudy.of(first.mission, first.drawn_m)

    def made_up(piece):
        places = piece.stream[-1] * 20 + np.arange(piece.start, piece.stop)
        sizes = np.zeros((4, MOST_TRIALS))
        sizes[:2, places] = gaussian_sizes(np.array([2, 1]) / piece.scene.span)[:, places]
        return np.r_[len(places), sizes.ravel()]

    whole, lanes = Table(), [Table(), Table()]
    list(study.advance(whole, lambda _: True, made_up))
    for lane, table in enumerate(lanes):
        while list(islice(study.advance(table, lambda number, lane=lane: number % 2 == lane, made_up), 7)):
            pass
        assert {cell: sums[0] for cell, sums in table.cells.items()} == {
            cell: sums[0] for cell, sums in whole.cells.items()
        }
    assert not study.advice(whole).wanted() and study.advice(whole).advised.trials == MOST_TRIALS


@pytest.mark.parametrize(
    "changes",
    [
        {"distance": 4},
        {"carrier": 1000},
        {"platforms": 6},
        {"own": "0,0; 0.2,0; 2,0; 3,0"},
        {"own": "0,0; 0,0; 1,0; 3,0"},
    ],
)
def test_a_crowded_room_gets_an_answer_that_says_what_it_assumes(changes):
    advice = untried(**ROOM | changes)
    _, headline, detail = advice_text(advice, values_of(**ROOM | changes))
    assert re.match(r"Without echoes, (spread them|as drawn,) over [\d.]+ m: bearings to [\d.]+°", headline)
    assert "free space, and platforms that hold still" in detail
    assert ("as drawn" in headline) == ("No spread is advised" in detail) == (not advice.mission.spreads_m)
    assert ("nearer than the 26 cm" in drawn_text(advice)) == ("own" in changes)


def test_bearings_that_are_guesses_are_no_advice():
    first = untried(emitters=1)
    cases = [Case(spread, name) for spread in first.spreads_m for name in ("", *first.budget)]
    advice = replace(first, trials=dict.fromkeys(cases, gaussian_sizes(np.array([50]))))
    assert advice_text(advice, values_of())[:2] == ("bad", "No spread that was tried finds a bearing.")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"antennas": 2}, "more antennas"),
        ({"bearing": 120}, "front from back"),
        ({"carrier": "50 kHz"}, "100 kHz is wider than its frequency of 50 kHz"),
    ],
)
def test_an_impossible_plan_says_why_and_is_still_drawn(changes, cause):
    with pytest.raises(InputError, match=cause):
        advice_text(untried(**changes), values_of(**changes))
    assert missions.overview_figure(mission_of(values_of(**changes)), 3, np.zeros(2))["layout"]["shapes"]


@pytest.mark.parametrize("places", [[[1, 7], [4, 2]], [[4, 2], [1, 7]], [[-1, -5], [2, -9]], [[-6, 0.5], [6, 0.5]]])
def test_each_emitter_stays_where_it_is_put(places):
    placed = mission_of(values_of(**ROOM | placing_emitters(np.array(places, float)))).emitters_m
    assert placed[placed[:, 0].argsort()] == pytest.approx(np.array(sorted(places)), abs=0.003)


def test_each_platform_stays_where_it_is_put():
    places = np.array([[500_000, 20], [500_030, 25.5], [500_100, 20]])
    values = values_of(**placing_platforms(places))
    assert values["platforms"] == 3
    drawn = missions.platform_handles(mission_of(values), values["spread"], middle_of(values))
    assert drawn == pytest.approx(places, abs=0.01)


def test_the_curves_are_saved_with_their_trials():
    first = untried()
    advice = replace(first, trials={Case(20): gaussian_sizes(np.array([0.2, 0.001]), SOME_TRIALS + 10)})
    header, rows = tidy(plain(missions.spread_figure(advice)))
    assert header == ["series", "spread_m", "median_deg", "median_m", "trials"]
    (row,) = (row for row in rows if row[0] == "Bearing, trials")
    assert row[1:] == pytest.approx([20, 0.2, np.radians(0.2) * 3000, SOME_TRIALS], rel=0.05)


def test_units_are_read_and_written():
    assert [
        quantity(text, "It", unit) for text, unit in (("2 cm", "m"), ("2.4ghz", "Hz"), ("1e-3", "s"), ("5 ms", "s"))
    ] == [0.02, 2.4e9, 1e-3, 5e-3]
    assert [quantity_text(*one) for one in ((0.02, "m"), (999.9, "m"), (2.4e9, "Hz"))] == ["2 cm", "1 km", "2.4 GHz"]
    with pytest.raises(InputError, match="must be in m, not in 'kg'"):
        quantity("2 kg", "It", "m")


def test_a_plan_offers_a_beacon_and_keeps_the_offer():
    advice = untried()
    offer = advice.offer
    assert offer.shares[0] > 0.9 and "A beacon would give" in advice_text(advice, values_of())[1]
    assert missions.budget_figure(advice)["data"][0]["y"][0] == missions.OFFERED
    taken = untried(**adding_a_beacon(offer.mission.beacon))
    assert taken.offer is None and taken.accuracy(advice.advised.spread_m).medians_deg == pytest.approx(
        offer.medians_deg
    )
    assert taken.without_the_beacon_deg((advice.advised.spread_m,)) == pytest.approx(advice.advised.medians_deg[0])
    assert untried(antennas=3).offer is None


def test_a_beacon_between_the_emitters_leaves_their_own_gap():
    scene = mission_of(values_of(beacon="1", beacon_bearing=20, apart=300)).scene(100)
    ((bearing, gap),) = stretched_bounds(scene, np.ones(1), [Scene().spreads], [scene.snr_db], "calibrated")
    signals = np.sqrt(scene.snapshots) * np.eye(3)
    each = crb(scene.directions_deg, signals, scene.eta, scene.xi, 10, "calibrated", range=scene.range, beacons_deg=20)
    assert bearing == pytest.approx(each[1:].mean(), rel=0.05) and gap == pytest.approx(np.hypot(*each[1:]), rel=0.05)


def test_trials_with_a_beacon_measure_the_emitter():
    mission = mission_of(values_of(beacon="1", emitters=1, beacon_bearing=23))
    study = MissionStudy.of(mission, 100)
    piece = next(study.plans[0].pieces(0, 0, study.cases.index(Case(100))))
    errors = piece.tally()[1:11]
    assert 1 / 3 < np.median(errors) / over_spreads(mission, (100,))[0, 0, MEDIAN] < 3 and errors.max() < 0.01


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"antennas": 3}, "two antennas more"),
        ({"beacon_bearing": 120}, "Keep the beacon within"),
        ({"beacon_distance": 50}, "nearer than"),
        ({"emitters": 1, "beacon_bearing": 20}, "hides an emitter"),
    ],
)
def test_a_beacon_that_cannot_serve_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        mission_of(values_of(beacon="1", **changes)).check(100)
