"""Plans in metres, and the error budget."""

from dataclasses import replace

import numpy as np
import pytest

from pcdoa import InputError, Scene, budget, crb
from pcdoa.experiments.missions import MissionStudy, Tried, advice_for
from pcdoa.experiments.streaming import Table
from pcdoa.model.shapes import ring
from pcdoa.model.units import quantity, quantity_text
from pcdoa.theory.budgets import stretched_bounds
from pcdoa.web.planning import PLAN, PRESETS, START, advice_text, mission_of
from pcdoa.web.state import checked


def planned(**changes):
    return mission_of(checked(START | changes, PLAN))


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
    for factor, row in zip((0.5, 1, 3), stretched_bounds(scene, np.array([0.5, 1, 3])), strict=True):
        assert row == alone(factor * scene.offsets)


def test_a_plan_does_not_depend_on_the_unit_of_length():
    drones, model = planned(), planned(carrier="24 GHz", distance="300 m", apart="2 m", position_error="2 mm")
    assert model.typical_deg(5) == pytest.approx(drones.typical_deg(50))


@pytest.mark.parametrize("name", PRESETS)
def test_a_presets_trials_bear_out_its_advice(name):
    study, table = MissionStudy.of(mission := planned(**PRESETS[name])), Table()
    place = advice_for(mission).place
    list(study.advance(table, lambda number: number == place, lambda piece: piece.tally()))
    assert np.abs(np.log(study.tried(table).medians[place] / mission.curve_deg[place])).max() < np.log(1.5)


def test_the_advice_heeds_trials_that_go_astray():
    mission = planned()
    first, count = advice_for(mission).place, len(mission.spreads_m)
    failing = np.arange(count) <= first
    tried = Tried(np.full(count, 40), mission.curve_deg * np.where(failing, 30, 1)[:, None], 0.6 * failing)
    advice = advice_for(mission, tried)
    assert advice.place > first and "do not bear that out" in advice_text(mission, advice)[2]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"antennas": 2}, "more antennas"), ({"bearing": 120}, "front from back"), ({"distance": 1}, "too near")],
)
def test_an_impossible_plan_says_why(changes, cause):
    with pytest.raises(InputError, match=cause):
        advice_for(planned(**changes))


def test_units_are_read_and_written():
    assert [
        quantity(text, "It", unit) for text, unit in (("2 cm", "m"), ("2.4ghz", "Hz"), ("1e-3", "s"), ("5 ms", "s"))
    ] == [0.02, 2.4e9, 1e-3, 5e-3]
    assert [quantity_text(*one) for one in ((0.02, "m"), (999.9, "m"), (2.4e9, "Hz"))] == ["2 cm", "1 km", "2.4 GHz"]
    with pytest.raises(InputError, match="must be in m, not in 'kg'"):
        quantity("2 kg", "It", "m")
