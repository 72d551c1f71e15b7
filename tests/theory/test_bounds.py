from functools import partial

import numpy as np
import pytest

from benchmarks.trials import IMPERFECT, centred
from pcdoa import InputError, Scene, crb
from pcdoa.experiments.plan import scene_bound


@pytest.mark.parametrize(
    ("kind", "sep", "expected"),
    [
        ("calibrated", 0.2, 0.00051089),
        ("calibrated", 13, 0.00047503),
        ("hybrid", 0.2, 0.0022581),
        ("position", 0.2, 0.01970),
        ("position", 13, 0.01550),
        ("phase", 0.2, 0.05966),
        ("phase", 13, 0.04989),
        ("noncoherent", 0.2, 3.44626),
        ("noncoherent", 13, 0.052323),
    ],
)
def test_reference_values(kind, sep, expected):
    assert scene_bound(Scene(snr_db=20, sep_deg=sep, xi_std=[0] + [1] * 9), kind) == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("T", [1, 4])
@pytest.mark.parametrize(
    ("kind", "phase_std"),
    [("calibrated", 0), ("hybrid", 0), ("hybrid", 25), ("position", 0), ("phase", 0), ("noncoherent", 0)],
)
def test_against_a_finite_difference_jacobian(kind, phase_std, T):
    rng = np.random.default_rng(1)
    theta, eta, xi = np.array([-8.0, 11.0, 30.0]), np.array([0, 0.4, 1.0, 1.6, 2.1]), np.array([0, 7.0, 19.0, 31.0])
    s = rng.standard_normal((T, 3)) + 1j * rng.standard_normal((T, 3))
    own = {"calibrated": 0, "hybrid": 7 if phase_std else 3, "position": 3, "phase": 9, "noncoherent": 18 * T}[kind]

    def data(p):
        u, amplitudes, rest = (
            np.sin(np.radians(theta + p[:3])),
            s + p[3 : 3 + 6 * T].view(complex).reshape(T, 3),
            p[3 + 6 * T :],
        )
        offsets = xi + np.r_[0, rest[:3]] if kind in ("hybrid", "position") else xi
        S = amplitudes[:, :, None] * np.exp(2j * np.pi * np.outer(u, offsets))
        if phase_std:
            S = S * np.exp(1j * np.radians(rest[3:]))
        if kind == "phase":
            S[..., 1:] *= np.exp(1j * rest.reshape(3, 3))
        if kind == "noncoherent":
            S[..., 1:] += rest.view(complex).reshape(T, 3, 3)
        return (np.exp(2j * np.pi * np.outer(eta, u)) @ S).ravel()

    J = np.array([(data(h) - data(-h)) / 2e-6 for h in 1e-6 * np.eye(3 + 6 * T + own)]).T
    information = 2 / 0.01 * (J.conj().T @ J).real
    if kind == "hybrid":
        information += np.diag(np.r_[np.zeros(3 + 6 * T), np.full(3, 1 / 0.3**2), np.full(own - 3, 1 / 25**2)])
    expected = np.sqrt(np.diag(np.linalg.inv(information))[:3])
    assert crb(theta, s, eta, xi, 20, kind, xi_std=[0, 0.3, 0.3, 0.3], phase_std_deg=phase_std) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "blind", "aided"), [("none", 0.016, 0.0034), ("gain 2 dB", 0.062, 0.005), ("heading 0.5°", 0.225, 0.0041)]
)
def test_reference_values_of_imperfect_arrays(name, blind, aided):
    scene = centred(**IMPERFECT[name])
    assert [scene_bound(scene, "phase"), scene_bound(scene, "hybrid")] == pytest.approx([blind, aided], rel=0.03)


@pytest.mark.parametrize(("name", "gap"), [("none", 0.0004), ("heading 0.5°", 0.0005)])
def test_reference_values_of_the_gap(name, gap):
    assert scene_bound(centred(**IMPERFECT[name]), "hybrid", gaps=True) == pytest.approx(gap, abs=1e-4)


def test_the_gap_is_bounded_at_the_nominal_gains_and_the_reference_is_a_mean_over_draws():
    scene, rng = centred(gain_std_db=2), np.random.default_rng(0)
    theta, own = np.radians(scene.directions_deg), np.eye(10)[:, None]
    x, prior = (scene.offsets[:, None] + scene.sensor_positions)[..., None], [0] * 6 + [(np.log(10) / 10) ** -2] * 10

    def variance(gain_db):
        waves = 10 ** (gain_db[:, None, None] / 20) * np.exp(2j * np.pi * x * np.sin(theta))
        parts = waves * scene.amplitudes
        by_gain, by_place = (own * (parts @ slope)[..., None] for slope in (np.ones(2), 2j * np.pi * np.sin(theta)))
        J = np.dstack([parts * 2j * np.pi * x * np.radians(np.cos(theta)), waves, 1j * waves, by_gain, by_place])
        information = 2e3 * np.tensordot(J.conj(), J, [(0, 1), (0, 1)]).real + np.diag(prior + [1] * 10)
        return [1, -1] @ np.linalg.inv(information)[:2, :2] @ [1, -1]

    assert scene_bound(scene, "hybrid", gaps=True) == pytest.approx(variance(np.zeros(10)) ** 0.5, rel=1e-6)
    assert np.mean([variance(one) for one in rng.normal(0, 2, (1000, 10))]) ** 0.5 == pytest.approx(0.0038, abs=1e-4)


EVERY_ERROR = {
    "xi_std": 0.3,
    "across_std": 0.05,
    "phase_std_deg": 20,
    "gain_std_db": 1,
    "heading_std_deg": 2,
    "sensor_std_deg": 3,
}


@pytest.mark.parametrize("distance", [np.inf, 70])
@pytest.mark.parametrize("names", [*([name] for name in EVERY_ERROR), list(EVERY_ERROR)])
def test_every_kind_of_error_against_finite_differences(names, distance):
    theta, eta, xi = np.array([30.0, -8.0, 11.0]), np.array([0, 0.4, 1.0, 1.6, 2.1]), np.array([0, 7.0, 19.0, 31.0])
    s, centre = np.array([[1, 2j, -0.7], [0.5j, 1, 1]]), xi.mean() + eta.mean()
    spreads = {name: EVERY_ERROR[name] * (name in names) for name in EVERY_ERROR}
    sizes = np.r_[np.repeat(list(spreads.values())[:5], 4), np.full(40, spreads["sensor_std_deg"])]

    def data(p):
        angles, curvature, amplitudes = np.radians(theta + p[:3]), 1 / distance + p[3:6], p[6:18].view(complex)
        along, across, clock, gain, heading = (p[18:38] * sizes[:20]).reshape(5, 4, 1)
        places = xi[:, None] - xi.mean() + along + 1j * across + (eta - eta.mean()) * np.exp(1j * np.radians(heading))
        towards = np.sin(angles) + 1j * np.cos(angles)
        waves = np.exp(2j * np.pi * (places[..., None] * towards.conj()).real)
        if distance < np.inf:
            ratio = abs(towards - curvature * places[..., None])
            waves = np.exp(2j * np.pi * (1 - ratio) / curvature) / ratio
        sensors = 1 + (p[38:] * sizes[20:]).view(complex).reshape(4, 5) * np.pi / 180
        factor = 10 ** (gain / 20) * np.exp(1j * np.radians(clock)) * sensors
        at_centre = s * np.exp(2j * np.pi * centre * np.sin(np.radians(theta))) + amplitudes.reshape(2, 3)
        return (factor[..., None] * waves @ at_centre.T).ravel()

    J = np.array([(data(h) - data(-h)) / 2e-6 for h in 1e-6 * np.eye(78)]).T
    prior = np.r_[np.zeros(3), np.full(3, distance == np.inf), np.zeros(12), np.ones(60)]
    covariance = np.linalg.inv(2 / 0.01 * (J.conj().T @ J).real + np.diag(prior))[:3, :3]
    gaps = np.diff(np.eye(3)[np.argsort(theta)], axis=0)
    bound = partial(crb, theta, s, eta, snr_db=20, kind="hybrid", range=distance, **spreads)
    assert bound(xi=xi) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert bound(xi=xi, gaps=True) == pytest.approx(np.sqrt(np.diag(gaps @ covariance @ gaps.T)), rel=1e-4)


@pytest.mark.parametrize("kind", ["calibrated", "hybrid", "position", "phase", "noncoherent"])
def test_reordering_the_subarrays_changes_no_bound(kind):
    xi, eta = np.array([0, 7.0, 19.0, 31.0]), np.arange(5) / 2
    first, second = (
        crb([3, 20], [1, 2j], eta, one, 20, kind, range=90, **EVERY_ERROR) for one in (xi, xi[[2, 0, 3, 1]])
    )
    assert np.isfinite(first).all() and second == pytest.approx(first, rel=1e-8)


def test_one_source_matches_the_closed_form():
    eta, xi = np.arange(6) / 2, np.array([0, 40.0, 95.0])
    expected = np.degrees(np.sqrt(0.1 / (2 * 4 * 18 * (2 * np.pi) ** 2 * np.add.outer(eta, xi).var()))) / np.cos(0.5)
    assert crb([np.degrees(0.5)], [2], eta, xi, 10, "calibrated") == pytest.approx([expected])


def test_free_phase_bound_does_not_fall_with_aperture():
    bounds = [scene_bound(Scene(snr_db=20, D=D, sep_deg=np.degrees(1.8 / D)), "phase") for D in (50, 450, 4050)]
    assert bounds == pytest.approx([0.055] * 3, rel=0.05)


@pytest.mark.parametrize("kind", ["calibrated", "hybrid", "position", "phase", "noncoherent"])
def test_singular_problems_give_infinity(kind):
    eta, xi = np.arange(5) / 2, [0, 20, 50]
    assert np.isinf(crb([3, 3], [1, 2], eta, xi, 20, kind, xi_std=1)).all()
    silent = crb([3, 25], [1, 0], eta, xi, 20, kind, xi_std=1)
    assert np.isfinite(silent[0]) and np.isinf(silent[1])


def test_bad_arguments():
    with pytest.raises(InputError, match="xi_std"):
        crb([1], [1], [0, 0.5], [0, 9], 20, "hybrid")
    with pytest.raises(InputError, match="kind"):
        crb([1], [1], [0, 0.5], [0, 9], 20, "tight")
