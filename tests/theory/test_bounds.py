import numpy as np
import pytest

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
    assert scene_bound(Scene(snr_db=20, sep_deg=sep), kind) == pytest.approx(expected, rel=3e-4)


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
    assert crb(theta, s, eta, xi, 20, kind, xi_std=0.3, phase_std_deg=phase_std) == pytest.approx(expected, rel=1e-5)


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
