from dataclasses import replace

import numpy as np
import pytest

from pcdoa import InputError, Scene, simulate, simulate_many
from pcdoa.model.directions import scan_steering, steering
from pcdoa.model.geometry import Geometry
from pcdoa.model.parameters import SCENE_PARAMETERS, scene_from, values_of


def test_noiseless_data_follows_the_model_sensor_by_sensor():
    scene = Scene(theta_deg=[-20, 3, 41], s=[1, 2j, -0.5], eta=[0, 0.4, 1.1, 1.5], xi=[0, 17.3, 60], snr_db=np.inf)
    data = simulate(replace(scene, phase_std_deg=30))
    for m, k in np.ndindex(4, 3):
        waves = np.exp(2j * np.pi * (scene.eta[m] + scene.xi[k]) * np.sin(np.radians(scene.theta_deg)))
        assert data.X[m, k] == pytest.approx(waves @ scene.s * np.exp(1j * np.radians(data.phase_errors_deg[k])))


def test_an_imperfect_array_follows_plain_geometry():
    errors = {"gain_std_db": 2, "heading_std_deg": 5, "sensor_std_deg": 3, "across_std": 2, "phase_std_deg": 40}
    scene = Scene(K=3, M=4, D=20, theta_deg=[-20, 35], range=[30, 200], snr_db=np.inf, **errors)
    data = simulate(scene)
    gain, heading, sensor, across, clock = (data.errors[name] for name in errors)
    centre, theta = scene.offsets.mean() + data.eta.mean(), np.radians(scene.directions_deg)
    sources = centre + scene.ranges * (np.sin(theta) + 1j * np.cos(theta))
    for m, k in np.ndindex(4, 3):
        middle = scene.offsets[k] + data.eta.mean() + 1j * across[k]
        distance = abs(sources - middle - (data.eta[m] - data.eta.mean()) * np.exp(1j * np.radians(heading[k])))
        waves = scene.ranges / distance * np.exp(2j * np.pi * (scene.ranges - distance + centre * np.sin(theta)))
        factor = 10 ** (gain[k] / 20) * np.exp(1j * np.radians(clock[k])) * (1 + sensor[k, m] * np.pi / 180)
        assert data.X[m, k] == pytest.approx(factor * waves @ scene.amplitudes)


def test_coherent_sources_change_together():
    assert np.linalg.matrix_rank(simulate(Scene(snapshots=6, snr_db=np.inf, coherent=True)).X.reshape(6, -1), 1e-9) == 1


def test_default_is_the_papers_close_scene():
    scene = Scene()
    assert scene.offsets == pytest.approx(np.arange(10) * 50)
    assert scene.directions_deg == pytest.approx([1.2, 1.4])
    assert scene.amplitudes == pytest.approx([np.exp(1j * np.pi / 5), 3 * np.exp(3j * np.pi / 5)])
    assert Scene(layout="equidistant-k").offsets == pytest.approx(np.arange(10) * 45)


def test_noise_and_errors_have_their_stated_sizes():
    data = simulate_many(Scene(n_sources=0, snr_db=10, xi_std=2, phase_std_deg=20), 2000)
    assert np.mean(np.abs(data.X) ** 2) == pytest.approx(0.1, rel=0.01)
    assert abs(np.mean(data.X**2)) < 1e-3
    errors = data.xi - data.scene.offsets
    assert errors.std(axis=0) == pytest.approx(2, rel=0.06)
    assert data.phase_errors_deg.std() == pytest.approx(20, rel=0.02)


def test_noise_holds_still_until_the_seed_changes():
    def noise(**changes):
        scene = Scene(**changes)
        return (simulate(scene).X - simulate(replace(scene, snr_db=np.inf)).X) * 10 ** (scene.snr_db / 20)

    assert noise(D=90, sep_deg=3, snr_db=5, xi_std=4) == pytest.approx(noise())
    assert noise(K=12)[:, :10] == pytest.approx(noise())
    assert not np.allclose(noise(seed=1), noise())


def test_snapshots_draw_new_source_phases():
    X = simulate(Scene(snapshots=6, snr_db=np.inf)).X
    assert X.shape == (6, 10, 10)
    assert np.linalg.matrix_rank(X.reshape(6, -1), tol=1e-9) == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sep_deg": 0}, "equal angles"),
        ({"first_deg": 89, "sep_deg": 2}, "90°"),
        ({"K": 2.5}, "whole number"),
        ({"snr_db": np.nan}, "must be a number"),
        ({"layout": "ring"}, "layout"),
        ({"theta_deg": [1, 2], "s": [1]}, "amplitudes"),
        ({"range": [1e3] * 3}, "each of 2 sources"),
        ({"xi_std": [1, 1]}, "each of 10 subarrays"),
        ({"D": np.inf}, "D must be"),
    ],
)
def test_impossible_scenes_name_their_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scene(**changes)


@pytest.mark.parametrize(
    ("eta", "limit"), [([0, 0.5, 1], 1), ([0, 1, 2], 0.5), ([0, 2, 5], 0.5), ([0, 1, 2.5], 1), ([0, 0.77, 1.9], 1)]
)
def test_unambiguous_sector(eta, limit):
    assert Geometry.line(eta).field == pytest.approx((-limit, limit))


def test_scan_steering_equals_plain_steering():
    positions, grid = np.random.default_rng(0).random((3, 5)) * 400, np.linspace(-1, 1, 1001)
    assert np.abs(scan_steering(positions, grid) - steering(positions, grid)).max() < 1e-9


def test_parameters_round_trip_and_accept_their_own_defaults():
    values = {key: parameter.parse(parameter.default) for key, parameter in SCENE_PARAMETERS.items()}
    assert scene_from(values) == Scene()
    assert values_of(Scene()) == values
