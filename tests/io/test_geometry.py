"""Coordinates, units, unequal subarrays, calibrations and references."""

import numpy as np
import pytest

from pcdoa import InputError, estimate
from pcdoa.io import Question

ETA = np.arange(8) / 2
XI = np.cumsum(np.r_[0, np.arange(11) + 6.3])
ALONG = (XI + ETA[:, None]).T.ravel()
ACROSS = np.repeat(3 * np.sin(np.arange(12.0)), 8)
ERRORS = np.exp(1j * np.arange(96).reshape(8, 12) ** 2.0) * (1 + 0.3 * np.cos(np.arange(8)))[:, None]


def turned(along, across, degrees):
    points = (along + 1j * across) * np.exp(1j * np.radians(degrees)) + (3 - 7j)
    return np.c_[points.real, points.imag, np.full(len(points), 1.5)]


@pytest.mark.parametrize("arrange", [lambda p: p, lambda p: p.T, lambda p: p[:, :2]])
@pytest.mark.parametrize("degrees", [0, 20, -35])
def test_a_line_is_fitted_and_offsets_across_it_are_passed_on(opened, X, arrange, degrees):
    found = opened({"X": X.T.ravel(), "positions": arrange(turned(ALONG, ACROSS, degrees))})
    assert found.X[0] == pytest.approx(X) and found.eta == pytest.approx(ETA) and not found.warnings
    assert found.xi == pytest.approx(XI) and found.across == pytest.approx(ACROSS[::8], abs=1e-9)


def test_surveyed_coordinates_in_columns(opened, X):
    points = turned(ALONG, 0, 20) + 0.002 * np.random.default_rng(0).normal(size=(96, 3))
    found = opened(
        {"v": X.T.ravel(), "wavelength_m": 0.1} | {f"{a}_m": 0.1 * p for a, p in zip("xyz", points.T, strict=True)}
    )
    assert found.xi == pytest.approx(XI, abs=0.01) and np.abs(found.across).max() < 0.01


def test_coordinates_of_the_subarrays_alone(opened, X):
    found = opened({"X": X, "eta": turned(ETA, 0, 20), "xi": turned(XI, ACROSS[::8], 20)})
    assert found.xi == pytest.approx(XI) and found.across == pytest.approx(ACROSS[::8], abs=1e-9)


def test_a_slanting_line_that_runs_backwards_names_the_sign(opened, X):
    assert "--sign" in opened({"X": X, "positions": turned(ETA, 0, 200)}).warnings[0]


@pytest.mark.parametrize(
    "points",
    [
        np.exp(2j * np.pi * np.arange(8) / 8),
        6 * np.exp(1j * ETA / 6),
        ETA % 2 + 0.5j * (ETA // 2),
        ETA % 2 + 0.7j * (ETA // 2),
    ],
)
def test_circles_arcs_and_planes_keep_their_coordinates(opened, X, points):
    found = opened({"X": X, "positions": np.c_[points.real, points.imag]})
    assert found.eta[:, 0] + 1j * found.eta[:, 1] == pytest.approx(points - points[0]) and found.xi is None


def test_unequal_subarrays_use_the_sensors_that_they_share(opened, X):
    kept = [(k, m) for k in range(12) for m in range(8 - 2 * (k == 2) - (k == 5))]
    vector = {"v": [X[m, k] for k, m in kept], "positions": [XI[k] + ETA[m] for k, m in kept]}
    table = "subarray,sensor,re,im\n" + "".join(f"{k},{m},{X[m, k].real},{X[m, k].imag}\n" for k, m in kept)
    for found in (opened(vector), opened(table, spacing=0.5)):
        assert found.X[0] == pytest.approx(X[:6]) and "6 sensors that they share" in found.warnings[0]


def test_half_beside_a_frequency_is_doubted(opened, X):
    assert "--spacing 0.5" in opened({"X": X, "d": 0.5, "fc": 433e6}).warnings[0]
    assert not opened({"X": X, "d": 0.5, "fc": 300e6}).warnings
    with pytest.raises(Question, match=r"--spacing 0\.5"):
        opened({"X": X, "d": 0.5, "fc": 77e9})


@pytest.mark.parametrize(
    "file",
    [
        lambda X: {"X": X / ERRORS, "cal": ERRORS},
        lambda X: {"X": X.T / ERRORS.T, "cal": ERRORS.T.ravel()},
        lambda X: {"data": X / ERRORS[:, :1], "cal": ERRORS[:, 0]},
        lambda X: {"X": X / ERRORS[:, :1], "cal_re": ERRORS[:, 0].real, "cal_im": ERRORS[:, 0].imag},
        lambda X: {"X": X * np.exp(-1j * ETA**2)[:, None], "cal_deg": np.degrees(ETA**2)},
    ],
)
def test_a_calibration_is_named_until_it_is_applied(opened, X, file):
    assert "--calibration" in opened(file(X) | {"eta": ETA}).warnings[0]
    found = opened(file(X) | {"eta": ETA}, calibration="cal")
    assert found.X[0] == pytest.approx(X) and not found.warnings


@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_a_reference_is_divided_out(opened, X, sign):
    wave = np.exp(2j * np.pi * ETA[:, None] * np.sin(np.radians(-30)))
    file = {"X": X * ERRORS, "ref": np.array([1, 2j, -3])[:, None, None] * wave * ERRORS}
    file = {name: one.conj() if sign == "minus" else one for name, one in file.items()} | {"eta": ETA}
    assert "--reference ref" in opened(file).warnings[0]
    found = opened(file, reference="ref", reference_deg=-30, sign=sign)
    assert estimate(found.X, found.eta, 2, "bss-nls").theta_deg == pytest.approx([10, 12], abs=0.1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"calibration": "odd"}, "12 subarrays of 8"),
        ({"reference": "odd"}, "does not match"),
        ({"calibration": "nothing"}, "no single variable nothing.*--calibration"),
        ({"calibration": "X"}, "is the samples"),
        ({"calibration": "cal", "reference": "cal"}, "only one"),
    ],
)
def test_corrections_that_do_not_fit(opened, X, settings, cause):
    with pytest.raises(InputError, match=cause):
        opened({"X": X, "eta": ETA, "odd": np.ones(5) * 1j, "cal": ERRORS}, **settings)
