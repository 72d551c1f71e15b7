"""Sensors anywhere: tables, rings, coordinates in a file, covariances, and what is refused."""

import json

import numpy as np
import pytest

from benchmarks.recordings import npz, wav
from benchmarks.speech import RATE
from benchmarks.wide import RING, heard
from pcdoa import InputError, Scene, analyse, estimate, simulate
from pcdoa.io import Question, exported, saving
from pcdoa.model.shapes import ring

HERTZ = 299_792_458.0  # so that a metre is a wavelength
FIVE = ring(5, 0.4)


def received(points, theta_deg=-130, T=200, seed=0):
    rng, unit = np.random.default_rng(seed), [np.sin(np.radians(theta_deg)), np.cos(np.radians(theta_deg))]
    wave, noise = (rng.normal(size=(T, n, 2)) @ [1, 1j] for n in (1, len(points)))
    return wave * np.exp(2j * np.pi * points[:, :2] @ unit) + 0.05 * noise


def rows(form):
    return "".join(form.format(n=n, x=x, y=y, X=1000 * x, Y=1000 * y) for n, (x, y) in enumerate(FIVE))


@pytest.mark.parametrize(
    "table",
    [
        "x,y\n" + rows("{x:.5f},{y:.5f}\n"),
        "\ufeffName;Y (mm);X (mm)\r\n" + rows("ant{n};{Y:.2f};{X:.2f}\r\n").replace(".", ","),
        "# surveyed in May\nchannel\tx_m\ty_m\tz_m\n" + rows("{n}\t{x:.5f}\t{y:.5f}\t1.5\n"),
        rows("{x:.5f} {y:.5f}\n"),
        "x_mm,y_mm\n" + rows("{X:.0f},{Y:.0f}\n"),
    ],
)
def test_a_table_as_people_write_it(tmp_path, table):
    (path := tmp_path / "sensors.csv").write_bytes(table.encode())
    found = analyse(received(FIVE), sensors=path, frequency=HERTZ)
    assert found.theta_deg == pytest.approx([-130], abs=0.2) and not found.warnings


def test_a_ring_an_array_and_a_table_among_the_files_agree(analysed):
    X, table = received(FIVE), ("x,y\n" + rows("{x},{y}\n")).encode()
    found = [analyse(X, sensors=one, frequency=HERTZ) for one in ("ring:5:0.4", FIVE)]
    found += [
        analysed([("a.npz", npz(X=X)), ("b.csv", table)], frequency=HERTZ).main,
        estimate(X[..., None], FIVE, None),
    ]
    assert np.ptp([one.theta_deg for one in found]) < 1e-6


def test_unlike_receivers_in_a_file_each(analysed):
    each = [ring(3, 0.3), np.add(ring(5, 0.4), [20, 3]), np.add(ring(4, 0.35), [-8, 15])]
    X, groups = received(np.concatenate(each)), np.repeat([0, 1, 2], [3, 5, 4])
    files = [(f"rx{k}.npz", npz(X=X[:, groups == k], axes="TM")) for k in range(3)]
    found = analysed(files, sensors=np.c_[np.concatenate(each), 0 * groups, groups], frequency=HERTZ)
    assert found.reading.size_text.startswith("3 subarrays of up to 5") and not found.main.warnings
    assert found.main.theta_deg == pytest.approx([-130], abs=0.2) and found.main.method == "aided"
    clustered = analysed(npz(X=X, positions=np.concatenate(each), axes="TM"))
    assert clustered.main.theta_deg == pytest.approx(found.main.theta_deg, abs=1e-3)


def test_the_plain_format_takes_the_librarys_shapes():
    eta = np.array([ring(5, 0.4) @ [[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in (0, 1, 2)])
    xi = np.array([[0, 0], [30, 4], [-9, 22.0]])
    X = simulate(Scene(eta=eta, xi=xi, theta_deg=[100, 103], snapshots=30)).X
    eta[1, 4], X[:, 4, 1] = np.nan, 0
    read, called = analyse({"X": X, "eta": eta, "xi": xi, "xi_std": 0.1}), estimate(X, eta, None, xi=xi, xi_std=0.1)
    assert read.theta_deg == pytest.approx(called.theta_deg, abs=1e-6) and read.std_deg == pytest.approx(called.std_deg)


@pytest.mark.parametrize("T", [3, 500])
def test_a_covariance_gives_the_answer_of_its_samples(T):
    X = received(FIVE, T=T)
    found, direct = (
        analyse({"covariance": X.T @ X.conj() / T, "snapshots": T, "eta": FIVE}),
        estimate(X[..., None], FIVE, None),
    )
    assert found.theta_deg == pytest.approx(direct.theta_deg, abs=1e-4)
    assert found.std_deg == pytest.approx(direct.std_deg, rel=0.02)


def test_error_bars_keep_shrinking_past_ten_thousand_snapshots():
    X = received(FIVE, T=160_000)
    for T in (10_000, 160_000):
        bound = np.degrees((T * 400 * 5 * (2 * np.pi * 0.4) ** 2) ** -0.5)  # of a ring, at 26 dB
        assert 0.8 < analyse({"X": X[:T], "eta": FIVE}, sensor_std_deg=0).std_deg[0] / bound < 2


@pytest.mark.parametrize(
    ("file", "settings", "cause"),
    [
        ({}, {"sensors": "ring:4:0.4"}, "5 channels, but 4 sensor"),
        ({}, {"sensors": "ring:5"}, "ring:COUNT:RADIUS"),
        ({}, {"sensors": "absent.csv"}, "nor a file"),
        ({}, {"sensors": "a,b;1,2;3,4"}, "columns x, y"),
        ({}, {"sensors": "x,y;0,0;1,two"}, "y in row 2"),
        ({}, {"sensors": FIVE[[0, 1, 2, 3, 1]]}, "share a position: 2 and 5"),
        ({}, {"sensors": 100 * FIVE}, "metres"),
        ({}, {"sensors": 1e-5 * FIVE + [8.5, 47.4]}, "Are they degrees"),
        ({}, {"sensors": FIVE, "frequency": None}, "What is the frequency"),
        ({}, {"sensors": FIVE, "time": "1:2"}, "sample rate"),
        ({"sample_rate": 1e3}, {"sensors": FIVE, "time": "1:2"}, "lasts 0.2 s"),
        ({"covariance": np.eye(5) + 0j}, {"sensors": FIVE, "key": "covariance"}, "How many snapshots"),
        ({"covariance": np.triu(np.ones((5, 5)))}, {"sensors": FIVE, "key": "covariance"}, "conjugate transpose"),
    ],
)
def test_bad_geometry_gets_one_message(file, settings, cause):
    with pytest.raises(InputError, match=cause):
        analyse({"X": received(FIVE)} | file, **{"frequency": HERTZ} | settings)


def test_sound_on_a_ring_is_asked_for_its_band_and_speed_and_is_saved_whole(analysed, monkeypatch):
    X, settings = heard(np.random.default_rng(0), (RING, 1, None), [-120, 30], seconds=0.4)
    file = wav(RATE, X[:, 0] / 20)
    for given, asked in (({}, "band"), ({"band": "300:3800"}, "speed")):
        with pytest.raises(Question) as question:
            analysed(file, sensors="ring:6:0.046", **given)
        assert question.value.choice == asked
    first = analysed(file, sensors="ring:6:0.046", band=settings["band"], speed=343)
    assert json.loads(exported(first, "a", "json"))["alternatives_deg"] == [[], []]
    assert analysed(exported(first, "a", "npz")).main.theta_deg == pytest.approx(first.main.theta_deg)
    monkeypatch.setattr(saving, "MAX_FILE_BYTES", 1)  # as for a recording that is too long to keep
    assert analysed(exported(first, "a", "npz")).main.theta_deg == pytest.approx(first.main.theta_deg, abs=0.01)
