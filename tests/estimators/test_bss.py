import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.trials import Trials
from pcdoa import Scene, estimate, simulate
from pcdoa.estimators.paper.jade import jade, joint_diagonaliser, whiten
from pcdoa.theory.orthogonality import jade_cost


@pytest.mark.parametrize(
    ("sep", "snr", "measure", "mf", "nls", "resolved"),
    [
        (13, 20, "rmse", 0.207, 0.076, 1),
        (13, 40, "rmse", 0.199, 0.0558, 1),
        (0.2, 20, "median", 0.148, 0.135, 0.38),
        (0.2, 30, "median", 0.082, 0.034, 0.98),
        (0.2, 40, "rmse", 0.092, 0.0299, 1),
        (0.2, 60, "rmse", 0.0867, 0.0278, 1),
    ],
)
def test_reference_table(sep, snr, measure, mf, nls, resolved):
    first, second = (Trials(Scene(sep_deg=sep, snr_db=snr), method, 1500) for method in ("bss-mf", "bss-nls"))
    assert [getattr(first, measure), getattr(second, measure)] == pytest.approx([mf, nls], rel=0.05)
    assert second.resolved == pytest.approx(resolved, abs=0.03)


@pytest.mark.parametrize("L", [2, 3, 4])
def test_jade_separates_rows_of_constant_modulus(L):
    rng = np.random.default_rng(L)
    S = np.exp(2j * np.pi * rng.random((L, 400)))
    X = (rng.standard_normal((7, L)) + 1j * rng.standard_normal((7, L))) @ S
    match = np.abs(jade(X[None], L)[0] @ S.conj().T) / 400
    assert (match.max(axis=0) > 0.99).all() and len(set(match.argmax(axis=0))) == L


@pytest.mark.parametrize("L", [3, 4])
def test_three_and_four_sources_closer_than_a_subarray_beam(L):
    zeros = np.array([0, 33, 67, 103][:L]) * 15 / 16 / 450  # orthogonal rows, 4° apart, with no two gaps alike
    scene = Scene(K=16, theta_deg=np.degrees(np.arcsin(0.021 + zeros)), power_ratio=1, snr_db=60)
    assert Trials(scene, "bss-nls", 20).rmse < 0.05


def test_evenly_spaced_sources_defeat_jade_even_when_orthogonal_but_not_ml():
    zeros = np.array([0, 33, 66]) * 15 / 16 / 450  # the middle row squared is the product of the other two
    scene = Scene(K=16, theta_deg=np.degrees(np.arcsin(0.021 + zeros)), power_ratio=1, snr_db=60)
    assert Trials(scene, "bss-nls", 5).rmse > 1
    assert Trials(scene, "ml", 5).rmse < 0.01


def test_joint_diagonaliser_finds_a_common_basis():
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4)))[0]
    matrices = U * rng.standard_normal((5, 1, 4)) @ U.conj().T
    V = joint_diagonaliser(matrices[None])[0]
    assert pytest.approx(np.eye(4)) == V.conj().T @ V
    assert np.abs(V.conj().T @ matrices @ V * (1 - np.eye(4))).max() < 1e-8


def test_jade_beats_other_rotations_on_its_cost():
    X, rng = simulate(Scene(sep_deg=13)).X[None], np.random.default_rng(0)
    turns = [expm(A - A.conj().T) for A in rng.standard_normal((100, 2, 2, 2)).view(complex)[..., 0]]
    assert jade_cost(jade(X, 2))[0] > 0.995 * jade_cost(np.array(turns) @ whiten(X, 2)).max()


@pytest.mark.parametrize("scene", [Scene(), Scene(sep_deg=13, snr_db=10), Scene(n_sources=3, sep_deg=9)])
def test_the_gradient_of_the_papers_cost_vanishes_at_the_result(scene):
    data, L = simulate(scene), scene.n_sources
    found = estimate(data.X, data.eta, L, "bss-nls")
    phases = np.exp(1j * np.radians(found.phase_offsets_deg))

    def cost(p):
        B = np.exp(2j * np.pi * np.outer(data.eta, np.sin(np.radians(found.theta_deg + p[:L]))))
        return np.linalg.norm(data.X - B @ ((found.amplitudes + p[L:].view(complex))[:, None] * phases)) ** 2

    assert max(abs(cost(h) - cost(-h)) / 2e-5 for h in 1e-5 * np.eye(3 * L)) < 1e-4


@pytest.mark.parametrize(
    ("method", "known", "tolerance"), [("bss-nls", False, 0.6), ("ml", False, 0.6), ("aided", True, 0.3)]
)
def test_measured_radar(shared, method, known, tolerance):
    with np.load(shared / "measured/radar/ten_subarrays.npz") as radar:
        xi = np.array([0, 9, 19, 26, 37, 48, 55, 66, 72, 81]) / 2 if known else None
        found = estimate(radar["X"], radar["eta"], None, method, xi=xi)
    assert found.theta_deg == pytest.approx([-0.05, 7.03], abs=tolerance)
