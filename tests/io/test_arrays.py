"""The interpretation step, through .npz files."""

import numpy as np
import pytest

from pcdoa import InputError, Scene, simulate
from pcdoa.io.choices import Question

ETA = np.arange(8) / 2
XI = np.cumsum(np.r_[0, np.arange(11) + 6.3])
PLACES = XI + ETA[:, None]

SAME = {
    "documented": lambda X: {"X": X, "eta": ETA},
    "other case": lambda X: {"x": X, "ETA": ETA[:, None], "D": 450},
    "other names": lambda X: {"measured data": X, "elementSpacing": 0.5, "noise": np.ones(5)},
    "transposed": lambda X: {"X": X.T, "eta": ETA},
    "axes of one": lambda X: {"X": X[None, :, None, :], "d": [[0.5]]},
    "real and imaginary": lambda X: {"dataRe": X.real, "dataIm": X.imag, "d": 0.5},
    "r and i": lambda X: {"Xr": X.real, "Xi": X.imag, "d": 0.5},
    "power": lambda X: {"power_db": 20 * np.log10(abs(X)), "phase_rad": np.angle(X), "d": 0.5},
    "glued unit": lambda X: {"X": X, "d_mm": 299.792458 / 154, "fcGHz": 77},
    "I and Q": lambda X: {"I": X.real, "Q": X.imag, "d": 0.5},
    "pairs last": lambda X: {"X": np.stack([X.real, X.imag], -1), "d": 0.5},
    "pairs first": lambda X: {"X": np.stack([X.real, X.imag]), "d": 0.5},
    "record": lambda X: {"X": np.ascontiguousarray(X).view([("re", float), ("im", float)]), "d": 0.5},
    "magnitude and radians": lambda X: {"mag": abs(X), "phase": np.angle(X), "d": 0.5},
    "dB and degrees": lambda X: {"amp_dB": 20 * np.log10(abs(X)), "phase_deg": np.angle(X, True), "d": 0.5},
    "metres": lambda X: {"X": X, "eta": ETA * 0.02, "wavelength": 0.02},
    "millimetres and gigahertz": lambda X: {"X": X, "eta_mm": ETA * 299.792458 / 77, "fc_GHz": 77},
    "sound": lambda X: {"X": X, "pitch": 0.1715, "frequency": 1000, "c": 343},
    "angles that sound like positions": lambda X: {"X": X, "positions": ETA, "position_deg": np.arange(12)},
    "offset": lambda X: {"X": X, "eta": ETA - 1.75},
    "no leading zero": lambda X: {"X": X, "eta": ETA[1:]},
    "subarray positions": lambda X: {"X": X, "pos": XI, "d": 0.5},
    "coordinates": lambda X: {"X": X, "positions": np.c_[0 * ETA, ETA, 0 * ETA]},
    "vector with eta": lambda X: {"X": X.T.ravel(), "eta": ETA},
    "vector with positions": lambda X: {"X": X.T.ravel(), "positions": PLACES.T.ravel()},
    "vector in any order": lambda X: {"X": X.ravel(), "positions": PLACES.ravel()},
    "position of each sample": lambda X: {"X": X.T, "pos": PLACES.T},
    "python object": lambda X: {"X": X, "d": 0.5, "meta": np.array([{"a": 1}])},
}


@pytest.mark.parametrize("kind", SAME)
def test_kinds_of_the_same_data(opened, X, kind):
    found = opened(SAME[kind](X))
    assert pytest.approx(X[None]) == found.X
    assert found.eta == pytest.approx(ETA)
    assert not found.warnings


def test_reversed_positions_keep_their_sensors(opened, X):
    found = opened({"X": X[::-1], "eta": ETA[::-1]})
    assert found.X[0] == pytest.approx(X[::-1]) and found.eta == pytest.approx(-ETA)


def test_a_long_axis_that_could_be_time_is_a_warning_and_a_longer_one_a_question(opened):
    short, long = (simulate(Scene(M=M, K=6, n_sources=1, first_deg=20)).X for M in (48, 100))
    found = opened({"data": short, "d": 0.5})
    assert pytest.approx(short[None]) == found.X and "--axes" in found.warnings[0]
    with pytest.raises(Question, match="sensors or time"):
        opened({"data": long[:, :4]}, spacing=0.5)
    described = opened({"data": long, "d": 0.5})  # the first release read this one, so it raises no question
    assert pytest.approx(long[None]) == described.X and "--axes" in described.warnings[0]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (0, 2, 1)])
def test_stacks_of_snapshots(opened, X, order):
    stack = np.stack([X, 1j * X, -X])
    found = opened({"X": stack.transpose(order), "eta": ETA})
    assert pytest.approx(stack) == found.X
    assert bool(found.warnings) == (order != (0, 1, 2))


def test_a_cut_supplies_positions_that_can_be_withheld(opened, X):
    file = {"v": X.T.ravel()}
    found = opened(file, spacing=0.5, subarray_size=4, starts="0,9,40")
    assert found.X[0, :, 1] == pytest.approx(X.T.ravel()[9:13])
    assert found.xi == pytest.approx([0, 4.5, 20])
    assert opened(file, spacing=0.5, subarray_size=8, positions="withhold").xi is None
    assert opened({"v": np.stack([file["v"]] * 3)}, spacing=0.5, subarray_size=8).X.shape == (3, 8, 12)


def test_the_users_settings_replace_the_files(opened, X):
    found = opened(
        {"X": X, "d": 0.3}, spacing=0.1715, frequency=1000, speed=343, sign="minus", xi=XI * 0.343, xi_std=0.343
    )
    assert found.eta == pytest.approx(ETA) and found.xi == pytest.approx(XI) and found.xi_std == pytest.approx(1)
    assert found.X[0] == pytest.approx(X.conj())


@pytest.mark.parametrize(
    ("file", "choice", "answer"),
    [
        (lambda X: {"run1": X, "run2": 2 * X, "d": 0.5}, "key", "run1"),
        (lambda X: {"X": X.T, "d": 0.5}, "axes", "KM"),
        (lambda X: {"X": X.T.ravel(), "d": 0.5}, "subarray_size", 8),
        (lambda X: {"X": np.ascontiguousarray(X).view(float), "d": 0.5}, "parts", "real-imag"),
        (lambda X: {"X": np.hstack([X.real, X.imag]), "d": 0.5}, "parts", "halves"),
        (lambda X: {"X": X, "d_mm": 149.896229}, "frequency", 1e9),
        (lambda X: {"X": X, "d": 0.5 * 343 / 4e4, "frequency": 4e4}, "spacing", 0.5),
        (lambda X: {"X": X, "d": 0.002}, "spacing", 0.5),
    ],
)
def test_what_is_ambiguous_is_asked(opened, X, file, choice, answer):
    with pytest.raises(Question, match="--" + choice.replace("_", "-")):
        opened(file(X))
    found = opened(file(X), **{choice: answer})
    assert found.X[0] == pytest.approx(X) and found.eta == pytest.approx(ETA)


def test_what_would_mislead_is_asked_or_warned_of(opened, X):
    with pytest.raises(Question, match="--magnitude-unit"):
        opened({"mag": 20 * np.log10(abs(X)) + 70, "phase_deg": np.angle(X, True)})
    counts = opened({"I": (2048.5 + 200 * X.real).astype("u2"), "Q": (2048.5 + 200 * X.imag).astype("u2"), "d": 0.5})
    assert counts.X[0] == pytest.approx(200 * X, abs=1) and "2048" in counts.warnings[0]
    even = simulate(Scene(K=12, M=8, first_deg=10, sep_deg=15)).X
    assert "confirm the axis order" in opened({"X": even.T, "d": 0.5}).warnings[0]
    found = opened({"X": X, "D": 30, "phase_std_rad": 1})
    assert found.eta == pytest.approx(ETA) and found.phase_std_deg == pytest.approx(57.3, abs=0.01)


def test_broken_parts_are_left_out_and_named(opened, X):
    broken = X.copy()
    broken[2] *= 1e-3
    broken[5, 7] = np.nan
    found = opened({"X": broken, "eta": ETA, "xi": XI})
    assert found.X.shape == (1, 7, 12) and np.argwhere(found.X[0] == 0).tolist() == [[4, 7]]
    assert "sensor 6, subarray 8" in found.warnings[0] and "Sensor 3 of 8" in found.warnings[1]


@pytest.mark.parametrize(
    ("file", "settings", "cause"),
    [
        (lambda X: {"X": abs(X)}, {}, "no phase"),
        (lambda X: {"X": X.real + 0j}, {}, "no phase"),
        (lambda X: {"X": X * np.nan}, {}, "NaN"),
        (lambda X: {"X": 0 * X}, {}, "no signal"),
        (lambda X: {"X": X, "eta": ETA[:5]}, {}, "8 sensors.* 5 sensor positions"),
        (lambda X: {"X": X, "wavelength": 0, "d": 1}, {}, "wavelength"),
        (lambda X: {"X": X.reshape(2, 4, 3, 4)}, {}, "shape"),
        (lambda X: {"d": 0.5}, {}, "no samples"),
        (lambda X: {"X": np.array([X, None], object)}, {}, "never unpickled"),
        (lambda X: {"X": X.ravel()}, {"subarray_size": 5, "starts": "0,94"}, "runs past"),
        (lambda X: {"X": X}, {"key": "Y"}, "no single variable Y"),
        (lambda X: {"X": X}, {"colour": "red"}, "no setting"),
        (lambda X: {"X": np.ones((300, 400), complex) * 1j}, {}, "limit is 256"),
    ],
)
def test_refusals(opened, X, file, settings, cause):
    with pytest.raises(InputError, match=cause):
        opened(file(X), **settings)
