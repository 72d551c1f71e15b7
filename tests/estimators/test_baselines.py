import numpy as np
import pytest

from benchmarks.convex import objective, reference_objective
from benchmarks.trials import Trials
from pcdoa import Scene, estimate, simulate
from pcdoa.estimators.baselines.sparse_solver import solve
from pcdoa.model.directions import steering, to_u


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # Clarabel aims at 1e-8, and 1e-5 is asked
@pytest.mark.parametrize(
    ("scene", "grid", "blocks"),
    [
        (Scene(sep_deg=13, snr_db=20), np.linspace(1, 15, 141), False),
        (Scene(snr_db=40), np.linspace(1, 2, 41), False),
        (Scene(snr_db=-5), np.linspace(-60, 60, 41), False),
        (Scene(K=3, M=5, sep_deg=9, snr_db=20, snapshots=3), np.linspace(-5, 15, 21), True),
        (Scene(K=4, M=4, snr_db=30, snapshots=2), np.linspace(1, 2, 11), True),
    ],
)
def test_sparse_objective_matches_a_convex_solver(scene, grid, blocks):
    data = simulate(scene)
    A, Y = steering(data.eta, to_u(grid)), np.moveaxis(data.X, 0, -1) if blocks else data.X[:, None]
    penalty = 10 ** (-scene.snr_db / 20) * np.sqrt(scene.M) * (np.sqrt(scene.K * scene.M) + np.sqrt(scene.snapshots))
    solution = solve(A, Y, penalty)
    assert solution.relative_gap < 1e-6
    assert objective(A, Y, penalty, solution) == pytest.approx(reference_objective(A, Y, penalty), rel=1e-5)


@pytest.mark.parametrize("method", ["root-rare", "spectral-rare"])
def test_rare_needs_snapshots_and_then_uses_the_whole_aperture(method):
    one, many = Trials(Scene(snr_db=20), method, 20), Trials(Scene(snr_db=20, snapshots=200), method, 40)
    assert one.resolved == 0 and one.share("few_snapshots") == 1
    assert many.rmse < 0.01
    assert many.coverage >= 0.85


def test_rare_spectrum_is_the_full_determinant():
    data = simulate(Scene(K=3, M=4, sep_deg=20, snr_db=10, snapshots=9))
    found = estimate(data.X, data.eta, 2, "spectral-rare")
    noise = np.linalg.svd(data.X.transpose(2, 1, 0).reshape(12, 9))[0][:, 2:]
    V = [np.kron(np.eye(3), b[:, None]) for b in steering(data.eta, to_u(found.spectrum_deg)).T]
    expected = 1 / np.array([np.linalg.det(v.conj().T @ noise @ noise.conj().T @ v).real for v in V])
    assert found.spectrum[0] == pytest.approx(expected / expected.max(), rel=1e-6)


def test_music_is_exact_without_noise_and_near_its_bound_when_sources_are_wide():
    assert Trials(Scene(snr_db=np.inf), "music", 1).rmse < 1e-5
    assert Trials(Scene(snr_db=20, sep_deg=13), "music", 300).rmse == pytest.approx(0.052323, rel=0.12)


def test_cobras_resolves_the_close_pair_only_with_snapshots():
    grid = np.linspace(1, 2, 11)
    assert Trials(Scene(snr_db=20), "cobras", 10, grid_deg=grid).resolved == 0
    assert Trials(Scene(snr_db=20, snapshots=20), "cobras", 2, grid_deg=grid).rmse < 1e-9


def test_beamforming_needs_the_true_positions():
    scene = Scene(snr_db=20)
    rough = scene.offsets + 5 * np.random.default_rng(0).standard_normal((30, 10))
    assert Trials(scene, "beamforming", 30, xi=scene.offsets).rmse < 1.3 * 0.00051089
    spoiled = Trials(scene, "beamforming", 30, xi=rough)
    assert spoiled.resolved < 0.2 and spoiled.share("poor_fit") == 1
    assert Trials(scene, "beamforming", 30).resolved == 0
