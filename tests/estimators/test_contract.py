"""What every registered method must do."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from pcdoa import InputError, Scene, estimate, estimate_many, simulate, simulate_many
from pcdoa.estimators.registry import METHODS
from pcdoa.model.directions import resolution_deg

every_method = pytest.mark.parametrize("method", [*METHODS, "auto"])
NEAR_THE_TRUTH = pytest.approx([-12, 19], abs=resolution_deg(3.5) / 20)  # of a subarray's beam


def easy(method, **changes):
    snapshots = 8 if "rare" in method else 1
    settings = {"K": 7, "M": 8, "D": 60, "layout": "random", "first_deg": -12, "sep_deg": 31, "power_ratio": 2}
    return Scene(**{**settings, "snapshots": snapshots, "xi_std": 0.02, **changes})


def run(method, data, X=None, order=slice(None), eta=None, **options):
    X, eta = data.X if X is None else X, data.eta if eta is None else eta
    return estimate(X[..., order], eta, data.scene.n_sources, method, xi=data.xi[order], xi_std=0.02, **options)


@every_method
def test_finds_well_separated_sources(method):
    data = simulate(easy(method))
    found = run(method, data)
    assert found.theta_deg == NEAR_THE_TRUTH
    assert found.spectrum.shape[-1] == len(found.spectrum_deg)
    assert found.spectrum.max(axis=-1) == pytest.approx(1)


@every_method
def test_scale_subarray_order_sensor_origin_and_conjugation(method):
    data = simulate(easy(method))
    expected = pytest.approx(run(method, data).theta_deg, abs=1e-3)
    assert run(method, data, data.X * 1e-170j).theta_deg == expected
    assert run(method, data, data.X * 1e170).theta_deg == expected
    assert run(method, data, order=[0, 4, 2, 6, 1, 5, 3]).theta_deg == expected
    assert run(method, data, data.X[..., ::-1, :], eta=data.eta[::-1] + 3).theta_deg == expected
    assert -run(method, data, data.X.conj()).theta_deg[::-1] == expected


@every_method
def test_a_batch_equals_its_trials(method):
    data = simulate_many(easy(method), 3)
    batch = estimate_many(data.X, data.eta, 2, method, xi=data.xi, xi_std=0.02, spectrum=True)
    assert len(batch.spectrum) == 3
    for b in range(3):
        single = estimate(data.X[b], data.eta, 2, method, xi=data.xi[b], xi_std=0.02)
        assert single.theta_deg == pytest.approx(batch.theta_deg[b], abs=1e-5)


@every_method
def test_irregular_sensors_work_or_are_refused(method):
    data = simulate(easy(method, eta=[0, 0.43, 0.9, 1.5, 1.87, 2.4, 3.1, 3.5]))
    if method in METHODS and METHODS[method].needs_uniform:
        with pytest.raises(InputError, match="evenly spaced"):
            run(method, data)
    else:
        assert run(method, data).theta_deg == NEAR_THE_TRUTH


@every_method
def test_a_grid_confines_the_search(method):
    found = run(method, simulate(easy(method)), grid_deg=np.arange(-30, 10.1, 0.5)).theta_deg
    assert np.nanmin(found) >= -30.001 and np.nanmax(found) <= 10.001


@every_method
@pytest.mark.parametrize("seed", range(12))
def test_awkward_data_gives_a_result_or_a_sentence(method, seed):
    rng = np.random.default_rng(seed)
    M, K, L, T = rng.integers(2, 6), rng.integers(1, 5), rng.integers(1, 4), rng.choice([1, 1, 3])
    lone = np.zeros((T, M, K), complex)
    lone[0, :, 0] = 1
    noise = rng.standard_normal((T, M, K)) + 1j * rng.standard_normal((T, M, K))
    endfire = np.exp(1j * np.pi * np.arange(M))[:, None] * np.ones((T, 1, K))
    for X in (np.ones((T, M, K), complex), noise, lone, endfire):
        ask = partial(estimate, X, np.arange(M) / 2, L, method, xi=rng.random(K) * 20 * (seed % 3), xi_std=seed % 2)
        if L >= M or (X.any(axis=(0, 1)).sum() < L and method.startswith("bss")):
            with pytest.raises(InputError, match="sensors or more in a subarray" if L >= M else "subarrays for"):
                ask()
            continue
        found = ask()
        assert found.theta_deg.shape == (L,)
        assert np.isfinite(found.theta_deg).all() or "missing" in found.flags
        assert found.std_deg is None or not np.isnan(found.std_deg).any() or "withheld" in found.flags


@pytest.mark.parametrize("method", ["bss-mf", "bss-nls", "ml", "aided", "beamforming"])
def test_amplitudes_phases_and_residual_rebuild_the_data(method):
    data = simulate(easy(method, snr_db=40))
    found = run(method, data, data.X * 7)
    B = np.exp(2j * np.pi * np.outer(data.eta, np.sin(np.radians(found.theta_deg))))
    fitted = B @ (found.amplitudes[:, None] * np.exp(1j * np.radians(found.phase_offsets_deg)))
    assert fitted + found.residual == pytest.approx(data.X * 7)
    assert np.abs(found.amplitudes) == pytest.approx(7 * np.abs(data.scene.amplitudes), rel=0.15)


def test_snapshots_give_the_median_and_keep_the_series():
    data = simulate(Scene(snapshots=5))
    found = estimate(data.X, data.eta, 2, "bss-nls")
    assert found.series_deg[3] == pytest.approx(estimate(data.X[3], data.eta, 2, "bss-nls").theta_deg, abs=1e-5)
    assert found.theta_deg == pytest.approx(np.median(found.series_deg, axis=0))


def test_repeating_a_snapshot_does_not_shrink_the_error_bars():
    data = simulate(Scene())
    once, often = (estimate(np.stack([data.X] * T), data.eta, 2) for T in (1, 9))
    assert often.std_deg == pytest.approx(once.std_deg)


def test_silent_sensors_and_subarrays_are_left_out():
    data = simulate(Scene(sep_deg=9))
    X = data.X.copy()
    X[2], X[:, 3] = 0, 0
    found = estimate(X, data.eta, 2, xi=data.xi, xi_std=1)
    assert found.warnings[:2] == (
        "Sensor 3 of 10 is silent and is left out.",
        "Subarray 4 of 10 is silent and is left out.",
    )
    assert found.theta_deg == pytest.approx(data.theta_deg, abs=0.05)


GOOD = simulate(Scene(M=4, K=6)).X


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"n_sources": 4}, "Four sources need five sensors"),
        ({"X": GOOD[:, :1], "method": "bss-nls"}, "at least 2 subarrays"),
        ({"X": np.where(np.eye(4, 6, 2), np.nan, GOOD)}, "sensor 1, subarray 3"),
        ({"X": GOOD[0]}, "shape"),
        ({"X": GOOD.T}, "Transpose"),
        ({"X": GOOD * 0}, "no signal"),
        ({"X": np.abs(GOOD)}, "no phase"),
        ({"X": [["a", "b"]] * 4}, "numbers"),
        ({"X": [[1j], [1, 2]]}, "rectangular"),
        ({"eta": [0, 1, 1, 2]}, "share a position"),
        ({"eta": [0, 1e3, 2e3, 3e3]}, "unit"),
        ({"xi": [0, 1]}, "6 subarrays"),
        ({"xi_std": -1}, "xi_std"),
        ({"xi_std": [1, 2]}, "6 subarrays"),
        ({"gain_std_db": -1}, "gain_std_db"),
        ({"across": np.ones(6)}, "Give xi"),
        ({"near": "maybe"}, "true or false"),
        ({"n_sources": 0}, "from 1"),
        ({"n_sources": 1.5}, "whole"),
        ({"method": "magic"}, "no method"),
        ({"method": "aided"}, "positions"),
        ({"grid_deg": [1]}, "grid_deg"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        estimate(**{"X": GOOD, "eta": np.arange(4) / 2, "n_sources": 2} | changes)


def test_importing_the_library_loads_no_web_stack():
    code = "import sys, pcdoa; print([m for m in ('dash', 'plotly', 'flask') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@every_method
@pytest.mark.parametrize("size", [{"K": 1024, "M": 4, "D": 300}, {"K": 3, "M": 128}])
@pytest.mark.long
def test_sizes_near_the_limits(method, size):
    assert run(method, simulate(easy(method, **size))).theta_deg == pytest.approx(
        [-12, 19], abs=resolution_deg(1.5) / 20
    )
