"""Small seeded versions of benchmarks/accuracy.py, and the mathematics behind them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.trials import Trials, ultrasound_errors
from pcdoa import Scene, estimate, estimate_many, simulate, simulate_many
from pcdoa.estimators.aided_search import Posterior
from pcdoa.estimators.contract import Problem
from pcdoa.experiments.plan import scene_bound


def test_ml_near_the_bound_in_the_close_scene():
    scene = Scene(snr_db=20)
    trials = Trials(scene, "ml", 300)
    assert trials.rmse < 1.3 * scene_bound(scene, "phase") and trials.resolved >= 0.8


@pytest.mark.parametrize(
    "scene",
    [
        Scene(snr_db=30),
        Scene(snr_db=60),
        Scene(snr_db=20, M=30, sep_deg=0.17),
        Scene(snr_db=40, layout="random", seed=3),
        Scene(snr_db=40, theta_deg=[1.2, 1.4, 20]),
    ],
)
def test_ml_reaches_the_bound_with_honest_error_bars(scene):
    trials = Trials(scene, "ml", 200)
    assert trials.rmse < 1.15 * scene_bound(scene, "phase")
    assert 0.9 <= trials.coverage <= 0.98
    assert trials.share("poor_fit", "unsupported") <= 0.01


def test_a_general_optimiser_cannot_improve_on_ml():
    data = simulate(Scene(sep_deg=2, snr_db=20))
    found = estimate(data.X, data.eta, 2, "ml")

    def residual(p):
        B = np.exp(2j * np.pi * np.outer(data.eta, np.sin(np.radians(p[:2]))))
        return (data.X - B * p[2:4] @ np.exp(1j * p[4:].reshape(2, 10))).ravel().view(float)

    angles = np.radians(found.phase_offsets_deg) + np.angle(found.amplitudes)[:, None]
    start = np.r_[found.theta_deg, np.abs(found.amplitudes), angles.ravel()]
    assert least_squares(residual, start, xtol=1e-12).x[:2] == pytest.approx(
        found.theta_deg, abs=0.05 * found.std_deg.min()
    )


@pytest.mark.parametrize("phase_std", [None, 0.3])
def test_the_posteriors_slope_matches_finite_differences(phase_std):
    data, rng = simulate(Scene(K=4, D=30, snr_db=10)), np.random.default_rng(0)
    posterior = Posterior(Problem(data.X[None], data.eta, 2), data.xi[None], 0.7, phase_std)
    point = np.r_[0.02, 0.03, 1, 3, rng.standard_normal(10)]

    def at(p):
        return posterior(np.zeros(1, int), p[None, :6], p[6:].reshape(1, 4, 2))

    slope = at(point).slope[0]
    expected = [(at(point - h).cost - at(point + h).cost)[0] / 2e-7 for h in 1e-7 * np.eye(14)]
    assert np.r_[slope[:, :6].sum(axis=0), slope[:, 6:].ravel()] == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("snr", [10, 30])
def test_aided_reaches_the_hybrid_bound(snr):
    scene = Scene(snr_db=snr)
    trials = Trials(scene, "aided", 150)
    assert trials.rmse < 1.3 * scene_bound(scene, "hybrid")
    assert 0.9 <= trials.coverage <= 0.98
    assert not trials.found.warnings


@pytest.mark.parametrize("first", [1.2, 30, 45])
def test_aided_resolves_with_free_phases(first):
    assert Trials(Scene(snr_db=20, first_deg=first, phase_std_deg=180), "aided", 100).resolved >= 0.95


def test_aided_resolves_three_sources_that_no_blind_method_can():
    assert Trials(Scene(n_sources=3), "aided", 10).rmse < 0.01


def test_aided_warns_and_falls_back_when_positions_are_worse_than_stated():
    scene = Scene(snr_db=20, xi_std=10)
    trials = Trials(scene, "aided", 40, xi_std=1)
    assert trials.share("positions_contradicted", "clock_contradicted") == 1
    assert trials.rmse < 1.1 * Trials(scene, "ml", 40).rmse


def test_aided_frees_the_phases_when_the_clock_is_not_shared():
    trials = Trials(Scene(snr_db=20, phase_std_deg=90), "aided", 20, phase_std_deg=0)
    assert trials.share("clock_contradicted") == 1 and trials.resolved == 1


@pytest.mark.parametrize("count", [0, 1, 2])
def test_counting(count):
    data = simulate_many(Scene(snr_db=20, n_sources=count), 60)
    found = estimate_many(data.X, data.eta, None)
    assert np.mean(np.isfinite(found.theta_deg).sum(axis=1) == count) >= 0.95
    assert (np.nanargmax(found.count_evidence, axis=1) == np.isfinite(found.theta_deg).sum(axis=1)).all()


def test_trials_with_different_counts_share_a_batch():
    X = np.stack([simulate(Scene(n_sources=count)).X for count in (2, 0, 1)])
    found = estimate_many(X, np.arange(10) / 2, None, spectrum=True)
    assert np.isfinite(found.theta_deg).sum(axis=1).tolist() == [2, 0, 1]
    assert found.flags["no_source"].tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("scene", "L", "method", "flag"),
    [
        (Scene(snr_db=15), 2, "bss-nls", "weak"),
        (Scene(sep_deg=0.03, snr_db=80), 2, "bss-nls", "coherent"),
        (Scene(sep_deg=0.03, snr_db=70), 2, "ml", "coherent"),
        (Scene(n_sources=1), 2, "ml", "unsupported"),
        (Scene(n_sources=1), 2, "aided", "unsupported"),
        (Scene(), 1, "ml", "poor_fit"),
        (Scene(sep_deg=30), 1, "music", "poor_fit"),
        (Scene(snr_db=0), 2, "aided", "runner_up"),
        (Scene(snr_db=20), 2, "ml", "gain_sensitive"),
        (Scene(d=0.9), 2, "ml", "ambiguous"),
        (Scene(sep_deg=30, first_deg=20, xi_std=5), 2, "aided", "positions_unused"),
    ],
)
def test_warnings(scene, L, method, flag):
    data = simulate_many(scene, 10)
    found = estimate_many(data.X, data.eta, L, method, xi=data.xi, xi_std=scene.xi_std)
    assert found.flags[flag].mean() >= 0.7
    assert len(found.warnings) == len(found.flags)


def test_auto_says_what_it_chose_and_why():
    def choice(scene, positions=False, gains=1):
        data = simulate(scene)
        found = estimate(data.X * gains, data.eta, 2, xi=data.xi if positions else None, xi_std=1)
        assert found.reason
        return found.method

    assert choice(Scene()) == "ml"
    assert choice(Scene(), positions=True) == "aided"
    assert choice(Scene(snapshots=50)) == "root-rare"
    assert choice(Scene(sep_deg=20), gains=np.linspace(0.5, 2, 10)) == "music"
    assert choice(Scene(), gains=np.linspace(0.9, 1.1, 10)) == "ml"


@pytest.mark.parametrize("eta", [None, [0, 0.5, 1.1, 1.5, 2, 2.6, 3, 3.5, 4.1, 4.5]])
def test_auto_does_not_keep_a_failed_rare(eta):
    assert Trials(Scene(snapshots=20, snr_db=10, eta=eta), "auto", 10).resolved >= 0.8


def test_unequal_gains_and_a_grid_that_misses_are_named():
    data = simulate(Scene(n_sources=1, first_deg=10))
    assert "gain_sensitive" in estimate(data.X * np.linspace(0.9, 1.1, 10), data.eta, None).flags
    assert "edge" in estimate(data.X, data.eta, 1, "bss-nls", grid_deg=np.linspace(-5, 5, 41)).flags


def test_a_moving_source_is_tracked_and_flagged():
    X = np.stack([simulate(replace(Scene(sep_deg=5), first_deg=t, seed=t)).X for t in range(10)])
    found = estimate(X, np.arange(10) / 2, 2)
    assert found.series_deg[:, 0] == pytest.approx(np.arange(10), abs=0.1)
    assert "varying" in found.flags


@pytest.mark.parametrize("positions", [False, True])
def test_auto_on_ultrasound_that_fits_poorly(shared, positions):
    medians, flagged = ultrasound_errors(shared, 8, positions, ("auto", "ml", "music", "beamforming"))
    assert medians["auto"] <= 1.25 * min(medians.values())
    assert flagged > 0.75


@pytest.mark.parametrize("method", ["music", "root-rare", "spectral-rare", "ml", "aided"])
@pytest.mark.parametrize(
    "changes", [{"snr_db": 15}, {}, {"snr_db": 50}, {"sep_deg": 1}, {"snapshots": 3}, {"sep_deg": 0.03}]
)
def test_a_gross_error_never_comes_with_tight_bars_and_no_warning(method, changes):
    trials = Trials(Scene(**changes), method, 40)
    if trials.found.std_deg is None:
        assert trials.share("few_snapshots") == 1
        return
    gross = (np.abs(trials.errors) > 6 * trials.found.std_deg).any(axis=1)
    warned = np.any([np.zeros(40, bool), *trials.found.flags.values()], axis=0)
    assert (gross & ~warned).sum() <= 1
