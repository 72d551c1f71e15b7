"""What ``pcdoa.io`` offers a page: the survey, the examples, the cache's bytes and the exports."""

import csv
import json
from dataclasses import fields

import numpy as np
import pytest

from benchmarks.recordings import npy, npz
from pcdoa import InputError, Scene
from pcdoa.io import EXAMPLES, Choices, analyse, exported, is_simulated, pack_files, scene_example, unpack_files
from pcdoa.io.names import Rank
from pcdoa.io.spreadsheet import as_csv


@pytest.mark.parametrize("example", [*EXAMPLES.values(), scene_example(Scene())], ids=lambda one: one.name)
def test_an_example_is_simulated_raises_no_doubt_and_reopens_to_the_same_view(analysed, seen, example):
    files = unpack_files(pack_files([(example.name, example.make())]))
    first = analysed(files, **example.choices.as_text())
    assert first.main.theta_deg == pytest.approx(example.theta_deg, abs=0.5) and first.main.verdict.level == "good"
    assert is_simulated(first.contents) and first.reading.axes.rank < Rank.GUESSED and not first.main.warnings
    saved = exported(first, example.name, "npz")
    again = analysed(saved)
    assert json.loads(exported(again, "a", "json")) == json.loads(exported(first, "a", "json"))
    drawn, redrawn = seen(files, **example.choices.given()).spectrum, seen(saved).spectrum
    assert drawn is redrawn is None or (drawn.power_db == redrawn.power_db).all()


def test_the_imperfect_example_has_errors_to_learn(analysed):
    found = analysed(EXAMPLES["simulated-imperfect.npz"].make()).main
    assert {"gain_std_db", "sensor_std_deg"} <= {name for name in found.learned if found.errors[name] > 0}


def test_axes_and_spectrum_are_there_when_a_question_is_asked(seen):
    example = EXAMPLES["simulated-microphones.wav"]
    found = seen(example.make(), spacing=0.25)
    assert found.problem.choice == "band" and (found.axes.shape, found.axes.letters) == ((8000, 8), "TM")
    assert found.spectrum.band is None and found.spectrum.in_hertz and found.spectrum.frequencies[0] == 0
    assert set(found.spectrum.frequencies[found.spectrum.power_db > -3].round(-2)) == {2000, 3200}
    low, high = seen(example.make(), **example.choices.given()).spectrum.band
    assert 1900 < low < 2000 < high < 2100


def test_a_guess_can_be_handed_back_as_the_answer(seen):
    tone = np.exp(1j * (0.6 * np.arange(200)[:, None] + np.arange(4)))[None]
    found = seen(npy(tone), spacing=0.5)
    assert found.problem.choice == "axes" and found.axes.shape == (1, 200, 4) and not found.spectrum.in_hertz
    assert found.spectrum.frequencies[found.spectrum.power_db.argmax()] == pytest.approx(0.6 / 2 / np.pi, abs=0.005)
    assert seen(npy(tone), spacing=0.5, axes=found.axes.letters).reading.measurement.X.shape == (200, 4, 1)


def test_axes_and_keys_are_there_after_a_refusal(seen, X):
    found = seen(npz(X=X, eta=np.arange(5)))
    assert found.reading is None and (found.key, found.axes.shape, found.axes.letters) == ("X", (8, 12), "MK")
    assert list(seen(npz(rx1=X, rx2=X)).keys) == ["rx*", "rx1", "rx2"]


def test_the_sensors_as_they_were_cut(seen, X):
    line = X.T.ravel()[:12] * (np.arange(12) // 3 != 3)
    sensors = seen(npy(line), spacing=0.5, subarray_size=3, starts="0,4,9").reading.sensors
    assert sensors.subarray[np.argsort(sensors.points[:, 0])].tolist() == [0, 0, 0, -1, 1, 1, 1, -1, -1, -1, -1, -1]
    assert sensors.placed and np.sort(sensors.points[:, 0]) == pytest.approx(np.arange(12) / 2)
    assert not seen(npy(X)).reading.sensors.placed


def test_the_csv_has_strength_range_and_scene_and_results_are_known_for_what_they_are(analysed):
    analysis = analysed(scene_example(Scene(first_deg=-9, sep_deg=20, range=2000, xi_std=0.05)).make())
    weak, strong = csv.DictReader(exported(analysis, "a", "csv").decode("utf-8-sig").splitlines())
    assert (float(weak["power_db"]), float(strong["power_db"])) == pytest.approx((-9.54, 0), abs=0.3)
    assert float(strong["range_wavelengths"]) == pytest.approx(2000, rel=0.1)
    assert (weak["scene_K"], weak["scene_first_deg"], weak["format_version"]) == ("10", "-9", "1")
    for kind in ("csv", "json"):
        with pytest.raises(InputError, match="results that pcdoa wrote"):
            analysed(exported(analysis, "a", kind))
    with pytest.raises(InputError, match="more work"):
        analyse(analysis.contents, analysis.choices, analysis.reading, budget=0.01)


def test_an_analysis_that_was_saved_unasked_reopens_unasked(seen):
    X = np.exp(1j * (0.6 * np.arange(100)[:, None] + np.arange(4)))
    results = '{"snapshots": 1, "sensors": 100, "subarrays": 4}'
    ours = {"format_version": 1, "pcdoa_settings": "{}", "pcdoa_results": results}
    assert seen(npz(v=X, d=0.5, **ours)).reading.measurement.X.shape == (1, 100, 4)


def test_settings_survive_as_text():
    choices = Choices(band=(-2e5, 1.5), starts=(0, 9), near=False, frequency=77e9, axes="TTMK", key="rx*", compare="")
    assert Choices.parse(choices.as_text()) == choices
    assert all({"label", "help", "parse"} <= set(field.metadata) for field in fields(Choices))


def test_negative_numbers_in_a_table_stay_numbers():
    cells = ["-150.0200", "-150.02 -30.5", "20 -3", "-1+cmd", "-2 -"]
    assert as_csv(list("abcde"), [cells]).split("\n")[1] == "-150.0200, -150.02 -30.5,20 -3,'-1+cmd,'-2 -,1"
