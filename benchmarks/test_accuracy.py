"""Small seeded versions of accuracy.py and measured.py, with their limits. ``make test-studies`` runs them."""

import numpy as np
import pytest

from benchmarks import measured
from benchmarks.trials import COUNTED, IMPERFECT, NO_ERRORS, Trials, centred, counted_right
from pcdoa import Scene, estimate_many


@pytest.mark.parametrize(("snr", "limit"), [(20, 1.3), (30, 1.15), (60, 1.15)])
def test_learning_costs_a_perfect_array_little(snr, limit):
    trials = Trials(Scene(snr_db=snr), "ml", 150)
    assert trials.rmse < limit * trials.bound() and trials.resolved >= 0.8
    assert 0.9 <= trials.coverage <= 0.99


@pytest.mark.parametrize(
    "scene",
    [
        Scene(snr_db=20, M=30, sep_deg=0.17),
        Scene(snr_db=40, layout="random", seed=3),
        Scene(snr_db=40, theta_deg=[1.2, 1.4, 20]),
    ],
)
def test_ml_reaches_the_bound_with_honest_error_bars(scene):
    trials = Trials(scene, "ml", 100, **NO_ERRORS)
    assert trials.rmse < 1.15 * trials.bound()
    assert 0.9 <= trials.coverage <= 0.98
    assert trials.share("poor_fit", "unsupported") <= 0.01


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in IMPERFECT for method in ("ml", "aided") if (name, method) != ("range 30 D", "ml")],
)
def test_unstated_errors_are_learned(name, method):
    trials = Trials(centred(**IMPERFECT[name]), method, 60)
    assert trials.median < (1.7 if name == "drones" else 1.2) * trials.bound()
    assert trials.gap_median < 1.6 * trials.bound(gaps=True)
    assert trials.coverage >= 0.88 and trials.silently_out <= 0.02
    assert np.median(trials.found.std_deg) < 2 * trials.bound()


def test_an_exact_first_position_can_still_be_stated():
    exact_first = Trials(Scene(xi_std=[0] + [1] * 9), "aided", 40, **NO_ERRORS)
    assert exact_first.bound() < 0.7 * Trials(Scene(), "aided", 1).bound()
    assert exact_first.rmse < 1.3 * exact_first.bound() and exact_first.coverage >= 0.88


@pytest.mark.parametrize("snr", [10, 30])
def test_aided_reaches_the_hybrid_bound(snr):
    trials = Trials(Scene(snr_db=snr), "aided", 100, **NO_ERRORS)
    assert trials.rmse < 1.3 * trials.bound()
    assert 0.9 <= trials.coverage <= 0.98
    assert not trials.found.warnings


@pytest.mark.parametrize("first", [1.2, 30, 45])
def test_aided_resolves_with_free_phases(first):
    assert Trials(Scene(snr_db=20, first_deg=first, phase_std_deg=180), "aided", 60, **NO_ERRORS).resolved >= 0.95


def test_a_wrong_lobe_comes_with_a_warning():
    trials = Trials(Scene(snr_db=20, D=4000), "aided", 50)
    wrong = np.abs(trials.errors).max(axis=1) > np.degrees(0.5 / 4000)
    assert wrong.any() and (wrong & ~trials.warned).mean() <= 0.02


def test_aided_warns_and_copes_when_positions_are_worse_than_stated():
    scene = Scene(snr_db=20, xi_std=10)
    trials = Trials(scene, "aided", 20, xi_std=1)
    assert trials.share("positions_contradicted", "clock_contradicted") == 1
    assert trials.rmse < 1.1 * Trials(scene, "ml", 20).rmse


@pytest.mark.parametrize("name", COUNTED)
def test_counting(name):
    assert counted_right(name, 20, positions=False) >= 0.95
    assert counted_right(name, 4, positions=True) == 1


def test_sensor_errors_do_not_average_out():
    few, many = (Trials(Scene(n_sources=1, sensor_std_deg=3, snapshots=T), "ml", 30) for T in (10, 1000))
    assert many.coverage >= 0.88 and np.median(many.found.std_deg) > 0.7 * np.median(few.found.std_deg)


@pytest.mark.parametrize("method", ["music", "root-rare", "spectral-rare", "ml", "aided"])
@pytest.mark.parametrize(
    "changes", [{"snr_db": 15}, {}, {"snr_db": 50}, {"sep_deg": 1}, {"snapshots": 3}, {"sep_deg": 0.03}]
)
def test_a_gross_error_never_comes_with_tight_bars_and_no_warning(method, changes):
    trials = Trials(Scene(**changes), method, 25)
    if trials.found.std_deg is None:
        assert trials.share("few_snapshots") == 1
        return
    gross = (np.abs(trials.errors) > 6 * trials.found.std_deg).any(axis=1)
    assert (gross & ~trials.warned).sum() <= 1


@pytest.mark.parametrize(("positions", "released"), [(False, 1.64), (True, 0.77)])
def test_ultrasound_pairs(shared, positions, released):
    found, beam, _ = measured.ultrasound(shared, 8, positions, 2)
    assert np.median(np.linalg.norm(found.theta_deg - beam, axis=1)) <= released
    assert measured.covered(found.theta_deg - beam, found.std_deg) >= 0.8


@pytest.mark.parametrize(
    ("snr", "D", "released"), [(20, 30, 0.42), (20, 50, 0.67), (20, 100, 0.80), (20, 450, 0.93), (30, 30, 0.90)]
)
def test_ml_resolves_as_the_first_release_did_and_without_bias(snr, D, released):
    trials = Trials(Scene(snr_db=snr, D=D), "ml", 1000, **NO_ERRORS)
    assert trials.resolved > released - 0.05
    assert np.linalg.norm(trials.errors.mean(axis=0)) < np.linalg.norm(trials.errors.std(axis=0)) / 3


@pytest.mark.parametrize("stated", [NO_ERRORS, {}])
def test_ml_resolves_three_close_sources(stated):
    assert Trials(Scene(n_sources=3, sep_deg=0.6, snr_db=40), "ml", 100, **stated).resolved >= 0.93


@pytest.mark.parametrize(("M", "d", "theta_deg"), [(8, 0.25, [30, 50]), (5, 0.5, [10, 18]), (8, 0.5, [0, 5, 12])])
def test_noise_like_sources_at_one_array_are_counted(M, d, theta_deg):
    rng, eta = np.random.default_rng(0), d * np.arange(M)
    signals, noise = (rng.normal(size=(20, 300, n, 2)) @ [1, 1j] for n in (len(theta_deg), M))
    X = signals @ np.exp(2j * np.pi * np.outer(np.sin(np.radians(theta_deg)), eta)) + 0.05 * noise
    assert estimate_many(X[..., None], eta, None).theta_deg == pytest.approx(np.tile(theta_deg, (20, 1)), abs=0.6)
