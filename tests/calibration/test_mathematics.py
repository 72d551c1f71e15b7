"""The calibration's parts against dense algebra, finite differences and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from pcdoa.calibration.posterior import Posterior, Unknowns
from pcdoa.calibration.responses import Response, lines_of
from pcdoa.calibration.waves import leads_of, wave_of
from pcdoa.estimators.common.cycles import likely_cycles


@pytest.mark.parametrize(("T", "K"), [(3, 5), (9, 2)], ids=["by subarrays", "by takes"])
def test_the_posterior_is_that_of_dense_algebra(T, K):
    rng = np.random.default_rng(0)
    R, P, Q, G = 4, 3, 2, 2
    design = Unknowns(*(rng.normal(size=(T, K, R, n)) for n in (P, Q, G)))
    priors = Unknowns(rng.random((K, P)), rng.random((T, Q)), np.array([0.0, 2.0]))
    values, noise = rng.normal(size=(T, K, R)), 0.1 + rng.random((T, K, R))
    noise[0, 1] = np.inf
    found = Posterior(design, values, noise, priors)

    by_subarrays = np.einsum("tkrp,kj->tkrjp", design.subarrays, np.eye(K)).reshape(T, K, R, -1)
    by_takes = np.einsum("tkrq,ts->tkrsq", design.takes, np.eye(T)).reshape(T, K, R, -1)
    counted = np.isfinite(noise)
    A = np.concatenate([by_subarrays, by_takes, design.common], axis=-1)[counted]
    prior = np.diag(np.concatenate([one.ravel() for one in priors]))
    spread = A @ prior @ A.T + np.diag(noise[counted])
    gain = prior @ A.T @ np.linalg.inv(spread)
    covariance = prior - gain @ A @ prior
    assert np.concatenate([one.ravel() for one in found.mean]) == pytest.approx(gain @ values[counted])
    assert found.covariance.subarrays[1] == pytest.approx(covariance[P : 2 * P, P : 2 * P])
    assert found.covariance.takes[0] == pytest.approx(covariance[K * P :, K * P :][:Q, :Q])
    assert found.leverages[counted] == pytest.approx(np.diag(A @ gain))
    density = stats.multivariate_normal(cov=spread).logpdf(values[counted])
    assert found.log_evidence == pytest.approx(density + counted.sum() * np.log(2 * np.pi) / 2)
    draws = np.hstack([one.reshape(20_000, -1) for one in found.draws(20_000, rng)])
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.05 * covariance.max())


def test_a_wave_is_a_sphere_and_has_its_derivatives():
    rng = np.random.default_rng(0)
    points, aim = rng.normal(size=(2, 3, 3)), np.array([0.7, 0.3, 0.1])
    source = 10 * np.array([np.sin(0.7) * np.cos(0.3), np.cos(0.7) * np.cos(0.3), np.sin(0.3)])
    wave = wave_of(points, aim)
    assert wave.leads == pytest.approx(10 - np.linalg.norm(source - points, axis=-1))
    for axis, step in enumerate(1e-6 * np.eye(3)):
        by_aim = leads_of(points, aim + step) - leads_of(points, aim - step)
        by_place = leads_of(points + step, aim) - leads_of(points - step, aim)
        assert wave.by_aim[..., axis] == pytest.approx(by_aim / 2e-6, abs=1e-6)
        assert wave.towards[..., axis] == pytest.approx(by_place / 2e-6, abs=1e-6)


def test_the_odds_of_whole_cycles_are_those_of_a_wrapped_gaussian():
    rng = np.random.default_rng(1)
    root = 3 * rng.normal(size=(3, 2))
    covariance, phases = root @ root.T + 0.3 * np.eye(3), rng.uniform(-3, 3, 3)
    every = 2 * np.pi * np.array(list(product(range(-6, 7), repeat=3)))
    densities = stats.multivariate_normal(cov=covariance).pdf(phases - every) * (2 * np.pi) ** 3
    found = likely_cycles(phases, covariance, np.zeros(3, bool))
    assert found.choices[0] == pytest.approx(every[densities.argmax()])
    assert np.exp(found.log_odds).sum() == pytest.approx(densities.sum(), rel=1e-3)


def test_lines_find_delays_of_many_cycles_with_the_noise_that_they_state():
    rng = np.random.default_rng(0)
    ratios, phases, slopes = np.linspace(0.5, 1.5, 60), rng.uniform(-3, 3, 200), rng.uniform(-40, 40, 200)
    waves = 5 * np.exp(1j * (phases + np.outer(ratios - 1, slopes) + 7 * rng.random((60, 1))))
    waves += (rng.normal(size=waves.shape) + 1j * rng.normal(size=waves.shape)) / np.sqrt(2)
    lines = lines_of(Response(waves[:, None], ratios, True, 1.0), np.zeros((1, 200)))
    errors = lines.values[1, 0] - slopes
    assert errors.std() == pytest.approx(np.sqrt(lines.noise[1].mean()), rel=0.2)
