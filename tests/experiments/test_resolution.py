"""The resolution map, the limits by trials and by the bounds, and scenes that are drawn anew in each trial."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf
from scipy.stats import kstest

from pcdoa import (
    InputError,
    Scene,
    crb,
    estimate_many,
    resolution_limit,
    resolution_map,
    simulate,
    simulate_many,
    sweep,
)
from pcdoa.experiments.laws import law_of
from pcdoa.experiments.resolution import APERTURES, BLOCK, CURVE_APERTURES, SEPARATIONS_DEG, ResolutionStudy
from pcdoa.experiments.streaming import Cell, Table
from pcdoa.plots.resolution import map_figure

TYPICAL = Scene(layout="random", redraw=True)


def test_a_redrawn_scene_has_uniform_layouts_and_phases_and_keeps_its_first_trial():
    scene = replace(TYPICAL, n_sources=1, snr_db=np.inf, xi_std=0.5)
    data = simulate_many(scene, 400)
    assert (data.true_xi[:, [0, -1]] == [0, 450]).all() and (np.diff(data.true_xi) >= 0).all()
    assert kstest(data.true_xi[:, 1:-1].ravel() / 450, "uniform").pvalue > 1e-3
    assert np.std(data.xi - data.true_xi) == pytest.approx(0.5, rel=0.05)
    amplitudes = data.X[:, 0, 0]
    assert kstest(np.angle(amplitudes) / (2 * np.pi) % 1, "uniform").pvalue > 1e-3
    positions = data.true_xi[:, None] + data.eta[:, None]
    assert np.allclose(data.X, amplitudes[:, None, None] * np.exp(2j * np.pi * positions * np.sin(np.radians(1.2))))
    assert np.allclose(simulate(TYPICAL).X, simulate(replace(TYPICAL, redraw=False)).X)


def test_a_redrawn_sweep_tells_the_true_positions_of_each_trial_and_bounds_them_all():
    curves = sweep(replace(TYPICAL, power_ratio=1, sep_deg=0.5), "snr", [40], ["beamforming-true", "ml"], 40)
    assert curves.resolved[0, 0] > 0.8
    assert curves.rmse_deg[1, 0] == pytest.approx(curves.bounds_deg["phase"][0], rel=0.3)


@pytest.mark.parametrize("kind", ["phase", "hybrid"])
def test_the_bounds_limit_solves_its_equation(kind):
    def chance(separation, D):
        scene = Scene(D=D, sep_deg=separation)
        std = crb(scene.directions_deg, scene.amplitudes, scene.sensor_positions, scene.offsets, 30, kind, xi_std=1)
        return erf(separation / (2 * np.sqrt(2) * std.max())) - 0.5

    apertures = [14, 56, 225]
    exact = [brentq(chance, 0.005, 0.3, args=(D,)) for D in apertures]
    assert resolution_limit(Scene(), apertures, kind) == pytest.approx(exact, rel=0.03)


def test_the_blind_floor_falls_with_the_noise_and_no_separation_beats_a_storm_of_it():
    apertures = np.geomspace(2e4, 1e6, 12)
    noisy, quiet = (resolution_limit(replace(TYPICAL, snr_db=snr), apertures) for snr in (20, 40))
    assert noisy.mean() == pytest.approx(10 * quiet.mean(), rel=0.1)
    assert quiet[:6].mean() == pytest.approx(quiet[6:].mean(), rel=0.15)
    assert np.isinf(resolution_limit(replace(TYPICAL, snr_db=-60), [100])).all()


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"n_sources": 1}, "2 or more"),
        ({"M": 2}, "more sensors"),
        ({"theta_deg": [1, 2]}, "outright"),
        ({"K": 1}, "two sub"),
    ],
)
def test_a_scene_without_a_map_says_why(scene, cause):
    for call in (lambda one: resolution_limit(one, [100]), resolution_map):
        with pytest.raises(InputError, match=cause):
            call(Scene(**scene))


def test_a_cell_of_a_batch_is_the_same_trials_fitted_alone_and_a_search_finds_the_maps_limit():
    scene = replace(TYPICAL, K=5, M=4, snr_db=45)
    found = resolution_map(scene, ["bss-mf", "bss-nls"], BLOCK)
    for column, row in [(3, 14), (8, 9), (16, 7)]:
        separation = found.separations_deg[row]
        data = simulate_many(replace(scene, D=found.apertures[column], sep_deg=separation), BLOCK, stream=(0,))
        errors = estimate_many(data.X, data.eta, 2, "bss-mf").theta_deg - data.theta_deg
        assert found.resolved[column, row] == pytest.approx((abs(errors) < separation / 2).all(axis=1).mean())
    passing = [found.separations_deg[shares >= 0.5][0] for shares in found.resolved]
    assert found.limits["bss-mf"].high_deg.tolist() == passing
    assert found.limits["bss-nls"].apertures.tolist() == list(CURVE_APERTURES)


def pretended(chance):
    """Runs a batch in no time, with this ``chance`` of resolving at each separation and aperture."""

    def run(batch):
        luck = np.random.default_rng(batch.stream).random(BLOCK)[batch.start : batch.stop]
        hits = [(luck < chance(separation, D)).sum() for D, separation in batch.cells]
        return np.ravel([(len(luck), count) for count in hits]).astype(float)

    return run


def test_a_running_map_draws_only_what_was_computed_and_spends_its_trials_where_they_disagree():
    study, table = ResolutionStudy.of(Scene(), ("bss-nls", "music"), 40), Table()
    shares = []
    for _ in study.advance(table, lambda _: True, pretended(lambda sep, D: np.log(sep * D / 30) + 0.5)):
        cells = map_figure(Scene(), study.found(table))["data"][0]
        assert np.array_equal(np.isfinite(cells["z"]), cells["customdata"][..., 3] > 0)
        assert np.isfinite(cells["z"]).all() or not any(cell.method for cell in table.cells)
        shares.append(study.share(table, lambda _: True))
    found = study.found(table)
    assert found.trials[0, 0] == 20 and (found.trials[(found.resolved > 0) & (found.resolved < 1)] == 40).all()
    assert shares[0] < 0.1 and shares[-1] == pytest.approx(1)
    for limits in found.limits.values():
        assert limits.deg == pytest.approx(30 / limits.apertures, rel=0.25)


def test_a_maps_trials_do_not_depend_on_its_pauses_or_lanes():
    study = ResolutionStudy.of(Scene(gain_std_db=1), ("ml", "aided"), 60)
    run = pretended(lambda sep, D: sep * D / 60)
    whole, paused = Table(), Table()
    list(study.advance(whole, lambda _: True, run))
    for lane in (0, 1):
        while list(islice(study.advance(paused, lambda number, lane=lane: number % 2 == lane, run), 23)):
            pass
    assert {cell: sums.tolist() for cell, sums in whole.cells.items()} == {
        cell: sums.tolist() for cell, sums in paused.cells.items()
    }
    assert list(study.found(whole).perfect_limits) == ["ml", "aided"]


@pytest.mark.parametrize("method", ["ml", "aided", "beamforming"])
def test_a_search_that_shares_its_batches_with_other_apertures_counts_the_hits_of_each_alone(method):
    scene = replace(TYPICAL, K=4, M=4, snr_db=40, xi_std=0.02)
    study = ResolutionStudy.of(scene, ("music", method), 4)
    batches = []

    def run(batch):
        if batch.contender == method:
            batches.append(batch)
        return pretended(lambda sep, D: sep * D / 30)(batch)

    list(study.advance(Table(), lambda _: True, run))
    widest = max(batches, key=lambda batch: len(batch.cells))
    assert len({D for D, _ in widest.cells}) == (1 if method == "beamforming" else 5)
    for (D, separation), (trials, hits) in zip(widest.cells, widest.tally().reshape(-1, 2), strict=True):
        data = simulate_many(replace(scene, D=D, sep_deg=separation), 4, stream=(0,))
        errors = estimate_many(data.X, data.eta, 2, method, xi=data.xi, **scene.spreads).theta_deg - data.theta_deg
        assert (trials, hits) == (4, (abs(errors) < separation / 2).all(axis=1).sum())


def test_the_end_of_a_bracket_that_is_nearer_to_the_limit_gets_more_of_the_trials():
    study = ResolutionStudy.of(Scene(), ("music", "ml"), 100)
    table = Table()

    def run(batch):
        shares = [0.45 if separation == 0.2 else 0.05 if separation < 0.2 else 0.9 for _, separation in batch.cells]
        return np.ravel([(BLOCK, round(BLOCK * share)) for share in shares]).astype(float)

    list(study.advance(table, lambda _: True, run))
    near = SEPARATIONS_DEG.index(0.2)
    for plan in range(0, len(APERTURES), 2):
        assert [table.count(Cell(plan, 1, point)) for point in (near, near + 1)] == [100, BLOCK]
    assert study.found(table).limits["ml"].deg == pytest.approx(0.2 * 2 ** (0.05 / 0.45 / 2), rel=1e-3)


def test_a_law_names_only_the_parts_that_a_limit_has():
    D = np.array(APERTURES)
    assert law_of(D, np.maximum(45 / D, 0.1)) == pytest.approx((D[0], 450, 1, 0.1))
    assert law_of(D, D**-0.5) == pytest.approx((D[0], D[-1], 0.5, None))
    assert law_of(D, 2 + 0 * D)[2:] == pytest.approx((None, 2))
    assert law_of(D, 10.0 ** (np.arange(17) % 2))[2:] == (None, None) and law_of(D, np.nan * D) is None
