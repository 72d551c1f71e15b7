import numpy as np
import pytest

from pcdoa.model.directions import steering
from pcdoa.theory import orthogonality as o

DU = np.linspace(0, 6, 25) / 450
ETA = np.arange(10) * 8.0  # long enough for the subarray's own factor to matter


@pytest.mark.parametrize("eta", [None, ETA])
def test_propositions_match_monte_carlo_means(eta):
    sampled = o.sampled_correlation(10, 450, DU, eta, layouts=20_000, seed=0)
    assert np.array(sampled) == pytest.approx(np.array(o.expected_correlation(10, 450, DU, eta)), abs=0.008)


def test_whole_array_correlation_is_that_of_stacked_steering_vectors():
    xi = np.array([0, 31.0, 200.0])
    g = steering(np.add.outer(xi, ETA).ravel(), np.array([0.02, 0.0231]))
    assert o.array_correlation(ETA, xi, np.array([0.0031]))[0] == pytest.approx(np.vdot(g[:, 0], g[:, 1]) / 30)


@pytest.mark.parametrize(("step", "zero", "lobe"), [(50, 0.9, 9), (45, 1, 10)])
def test_zeros_and_grating_lobe_of_both_spacings(step, zero, lobe):
    R = np.abs(o.row_correlation(np.arange(10) * step, np.array([zero, 2 * zero, lobe]) / 450))
    assert pytest.approx([0, 0, 1], abs=1e-12) == R


def test_jade_cost_of_unit_rows_has_the_papers_closed_form():
    S = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 12)))
    R, C = o.covariance(S), o.pseudo_covariance(S)
    expected = sum(abs(C[r, p] * C[r, q].conj() + R[r, q] * R[p, r]) ** 2 for r, p, q in np.ndindex(3, 3, 3))
    assert o.jade_cost(S) == pytest.approx(expected)


def test_coherence_ignores_scale():
    assert o.coherence(np.array([[1, 1, 1, 1], [5, 5, 5, -5], [2, -2, 0, 0]], complex)) == pytest.approx(0.5)
