"""The mathematics behind ``ml`` and ``aided``, each part against something independent."""

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.trials import DRONES, NO_ERRORS, positions_of
from pcdoa import Scene, estimate, simulate
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON
from pcdoa.estimators.likelihood.jacobian import Unknowns, linearise
from pcdoa.estimators.likelihood.learning import without_prior
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.posterior import Posterior
from pcdoa.model.arrays import geometry_of
from pcdoa.model.errors import GAIN, checked_spreads


def random_point(free, K=4, M=5, R=2):
    """A model of random data, and a candidate with two sources in which every unknown is in play."""
    rng = np.random.default_rng(0)
    geometry = geometry_of(rng.random((K, M, 3)), rng.random((1, K, 3)) * [30, 3, 3], size=(M, K), trials=1)
    spreads = checked_spreads(K, {"xi_std": rng.random(K)})
    problem = Problem(np.zeros((1, 1, M, K)), geometry, 2, spreads)
    model = Model(problem, rng.standard_normal((1, K, R, M, 2)).view(complex)[..., 0], np.zeros(1), np.zeros(1))
    at = model.empty.with_another(np.array([0.3])).with_another(np.array([-0.5]))
    at = at._replace(
        curvature=np.array([[0.01, 0.02]]),
        curvature_variance=np.ones(1),
        tilt=np.array([[0.2, 0.4]]),
        raised=np.ones(1, bool),
        s=rng.standard_normal((1, 2, R, 2)).view(complex)[..., 0],
        nuisance=0.1 * rng.standard_normal((1, K, 10)),
        variance=np.full((1, 10), 0.02),
    )
    return model, at.with_variance(COMMON, np.inf if free else 0.02)


def jacobian(model, at):
    """By central differences: the shared unknowns in the order of ``Linearised``, then every subarray's own."""

    def signal(p):
        changed = {
            "u": at.u + p[:2],
            "curvature": at.curvature + p[2:4],
            "tilt": at.tilt + p[4:6],
            "nuisance": at.nuisance + p[14:].reshape(at.nuisance.shape),
        }
        return model.signal(at._replace(**changed, s=at.s + p[6:14].view(complex).reshape(at.s.shape))).ravel()

    return np.array([(signal(h) - signal(-h)).view(float) / 2e-7 for h in 1e-7 * np.eye(14 + at.nuisance.size)]).T


@pytest.mark.parametrize("free", [False, True])
def test_the_step_and_the_covariance_are_those_of_a_dense_solve(free):
    model, at = random_point(free)
    J, rest, noise = jacobian(model, at), model.residual(at).ravel().view(float), np.array([0.1])
    unknowns = Unknowns.of(at)._replace(second_order=False)
    posterior = Posterior(model, at, unknowns, linearise(model, at, unknowns, None), noise)
    prior = np.r_[posterior.shared_precision[0], np.tile(1 / at.variance[0], 4)]
    pull = prior * np.r_[0, 0, at.curvature[0], np.zeros(10), at.nuisance.ravel()]
    information = 2 / noise * J.T @ J + np.diag(prior)
    step = np.linalg.solve(information, 2 / noise * J.T @ rest - pull)
    assert np.r_[posterior.step[0][0], posterior.step[1].ravel()] == pytest.approx(step, rel=1e-3, abs=1e-5)
    assert posterior.covariance[0] == pytest.approx(np.linalg.inv(information)[:14, :14], rel=1e-3, abs=1e-8)


def test_the_evidence_for_a_spread_is_the_marginal_likelihood():
    model, at = random_point(free=False)
    at = at._replace(nuisance=0 * at.nuisance, curvature=1e-9 * at.curvature)
    J, rest, unknowns = jacobian(model, at), model.residual(at).ravel().view(float), Unknowns.of(at)
    posterior = Posterior(model, at, unknowns, linearise(model, at, unknowns, None), np.array([1.0]))
    s, q = without_prior(*posterior.errors(COLUMNS[GAIN]), np.ones((1, 1), bool))

    def marginal(variance):
        own = np.where(np.arange(10) == COLUMNS[GAIN].start, variance, at.variance[0])
        prior = np.r_[1 / posterior.shared_precision[0], np.tile(own, 4)]
        return stats.multivariate_normal(cov=J * prior @ J.T + np.eye(len(J)) / 2).logpdf(rest)

    for variance in (0.003, 0.3):
        gain = (q**2 * variance / (1 + s * variance) - np.log1p(s * variance)).sum() / 2
        assert gain == pytest.approx(marginal(variance) - marginal(0), rel=1e-3)


def test_a_general_optimiser_cannot_improve_on_ml():
    data = simulate(Scene(sep_deg=2, snr_db=30))
    found = estimate(data.X, data.eta, 2, "ml", **NO_ERRORS)

    def residual(p):
        B = np.exp(2j * np.pi * np.outer(data.eta, np.sin(np.radians(p[:2]))))
        return (data.X - B * p[2:4] @ np.exp(1j * p[4:].reshape(2, 10))).ravel().view(float)

    angles = np.radians(found.phase_offsets_deg) + np.angle(found.amplitudes)[:, None]
    best = optimize.least_squares(
        residual, np.r_[found.theta_deg, np.abs(found.amplitudes), angles.ravel()], xtol=1e-12
    )
    assert best.x[:2] == pytest.approx(found.theta_deg, abs=0.05 * found.std_deg.min())


def in_two_orders(method, settings):
    data, order = simulate(Scene(**settings, xi_std=np.linspace(0.5, 1, 10))), np.random.default_rng(1).permutation(10)
    known = positions_of(data)
    shuffled = known | {"xi": data.xi[order], "xi_std": np.array(known["xi_std"])[order]}
    return estimate(data.X, data.eta, 2, method, **known), estimate(data.X[..., order], data.eta, 2, method, **shuffled)


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("method", ["ml", "aided"])
def test_rounding_leaves_the_bars_of_a_nearly_singular_fit_seven_digits(method, seed):
    """With free clocks and learned errors, the normal equations span some twenty orders of magnitude."""
    first, second = in_two_orders(method, DRONES | {"seed": seed})
    for name in ("std_deg", "gap_std_deg", "errors"):
        assert getattr(second, name) == pytest.approx(getattr(first, name), rel=1e-7)


@pytest.mark.parametrize("settings", [DRONES, {"range": 13500, "gain_std_db": 2}, {"snapshots": 20, "snr_db": 10}])
@pytest.mark.parametrize("method", ["ml", "aided"])
def test_reordering_the_subarrays_changes_no_estimate_or_error_bar(method, settings):
    first, second = in_two_orders(method, settings)
    assert second.theta_deg == pytest.approx(first.theta_deg, abs=1e-3 * first.std_deg.min())
    for name in ("std_deg", "gap_std_deg", "power_db", "range", "range_std", "errors"):
        assert getattr(second, name) == pytest.approx(getattr(first, name), rel=1e-4)
    assert second.warnings == first.warnings


def test_the_series_is_computed_only_when_it_is_read(monkeypatch):
    data, calls = simulate(Scene(snapshots=3)), []
    singly = Problem.singly
    monkeypatch.setattr(Problem, "singly", lambda *arguments: calls.append(1) or singly(*arguments))
    found, third = estimate(data.X, data.eta, 2), estimate(data.X[2], data.eta, 2)
    assert "theta_deg" in repr(found) and not calls
    data.X[:] = 1j  # the caller's array is its own again
    assert found.series_deg[2] == pytest.approx(third.theta_deg, abs=1e-5) and found.series_deg is found.series_deg
    assert len(calls) == 1 and third.series_deg is None
