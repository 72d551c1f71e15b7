"""The answer as the command gives it: the table, the warnings, metres, and tracks with their grades."""

import csv
import io
import json

import numpy as np
import pytest
from scipy.io import wavfile

from benchmarks.receivers import moving, noise
from benchmarks.windows import MICROPHONES, sound
from pcdoa import Estimate, Scene, analyse, simulate
from pcdoa.cli import main
from pcdoa.cli.report import finding_lines
from pcdoa.diagnosis.courses import with_track
from pcdoa.diagnosis.summary import summary_of
from pcdoa.io import saving
from pcdoa.model.findings import Finding
from pcdoa.model.messages import Message, Remedy
from pcdoa.plots.recording import sensors_figure

RING = MICROPHONES[:-2]
NAN = np.nan


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(*arguments):
        assert main(["estimate", *map(str, arguments)]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in arguments else out.splitlines()

    return printed


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def near_line(dead=False):
    """Four subarrays of 6 microphones from x = 10 m on, and a source of 4 kHz at (11, 4.5)."""
    rng = np.random.default_rng(0)
    x = 10 + (0.5 * np.arange(4)[:, None] + 0.04 * np.arange(6)).ravel()
    distances = np.hypot(x - 11, 2.5)
    X = noise(rng, 100, 1) * np.exp(-2j * np.pi * distances * 4000 / 343) / distances + 0.01 * noise(rng, 100, 24)
    X[:, :6] *= not dead
    sensors = np.c_[x, np.full(24, 2.0), 0 * x, np.repeat(np.arange(4), 6)]
    return X, {"sensors": sensors, "frequency": 4000, "speed": 343, "axes": "TM"}


def with_a_pause():
    """A file's variables for a source at 20° that stops for the third and fourth of 8 windows of 0.1 s."""
    file = moving(0, [20], [0], 0.8)[0]
    file["X"][1000:2000] = 0.18 * noise(np.random.default_rng(1), 1000, 6)
    return file


@pytest.mark.parametrize("kind", ["sound", "four sources", "one snapshot", "near"])
def test_a_healthy_file_takes_eight_lines_of_100_columns(run, tmp_path, kind):
    flags = []
    if kind == "sound":
        (tmp_path / "a").write_bytes(sound(0.3, [40]))
        flags = RING
    elif kind == "near":
        X, settings = near_line()
        np.savez("a.npz", X=X, positions_m=settings["sensors"][:, 0], frequency=4000, speed=343)
    else:
        four = Scene(n_sources=4, first_deg=-30, sep_deg=20, snapshots=50, xi_std=0.05)
        data = simulate(four if "four" in kind else Scene())
        np.savez("a.npz", X=data.X, eta=data.eta, xi=data.xi, xi_std=data.scene.xi_std)
    lines = run(next(tmp_path.iterdir()), *flags)
    assert len(lines) <= 8 and max(map(len, lines)) <= 100
    rows = lines[2 : -3 if kind == "near" else -2]
    assert lines[1].startswith("Source  x" if kind == "near" else "Source  Bearing")
    assert rows and all(line.endswith("good") for line in rows)
    assert ("from the middle of the array" in lines[-3]) == (kind == "near")


def test_the_notes_wait_behind_verbose_and_name_one_wavelength(run, tmp_path):
    rate, samples = wavfile.read(io.BytesIO(sound(0.3, [40])))
    wavfile.write("a.wav", rate, np.cumsum(samples, axis=0).astype("f4"))  # far more power low in the band
    short, long, everything = (run("a.wav", *RING, *more) for more in ([], ["--verbose"], ["--json"]))
    notes = [line.removeprefix("Note: ") for line in long if line.startswith("Note: ")]
    assert f"--verbose adds {len(notes)} notes" in short[-1] and not any("Note" in line for line in short)
    assert {note.replace("−", "-") for note in everything["notes"]} <= set(notes)
    (stated,) = [note.split()[0] for note in notes if "is a wavelength of" in note]
    assert [note for note in notes if "The signal lies" in note] == [
        f"The signal lies at {stated} Hz, which sets the wavelength."
    ]


def test_a_mended_fault_shows_and_lowers_no_grade(run):
    data = simulate(Scene(K=1, M=8, n_sources=1, snapshots=100))
    data.X[:, 5] *= -1
    np.savez("a.npz", X=data.X, eta=data.eta)
    lines = run("a.npz")
    assert lines[2].endswith("good") and [line for line in lines if line.startswith("Mended: A channel is inverted")]


def test_echoes_follow_their_emitter_and_the_worst_warning_leads():
    found = Estimate(
        np.array([-40.0, -10, 30]),
        "ml",
        power_db=np.array([-6.0, -2, 0]),
        emitter=np.array([0, 1, 0]),
        grade=np.array(["bad", "fair", "fair"]),
        findings=tuple(map(Finding.of, ("widened", "poor_fit", "one_emitter"))),
    )
    summary = summary_of(found)
    assert [(row.number, row.is_echo) for row in summary.rows] == [(2, False), (3, False), (1, True)]
    assert summary.headline == "−10.000°, 30.000°, and 1 echo"
    assert summary.warnings == (found.findings[2].text, found.findings[1].text)
    assert found.findings[0].text in summary.notes


def test_a_warning_ends_in_its_flag_unless_it_names_that():
    named = Message("Give ", Remedy("dc", "remove"), ".")
    offered = Message("It is poor.", offers=[Remedy("sources"), Remedy("sign", "minus")])
    assert finding_lines([named, offered], []) == [
        "Warning: Give --dc remove.",
        "Warning: It is poor. Try --sources N or --sign minus.",
    ]


@pytest.mark.parametrize("dead", [False, True])
def test_a_range_is_in_metres_from_an_origin_that_stays(dead):
    X, settings = near_line(dead)
    found = analyse(X, **settings)
    assert found.origin_m == pytest.approx([10.85, 2, 0])
    assert found.range_m == pytest.approx([np.hypot(0.15, 2.5)], abs=0.01)
    assert found.theta_deg == pytest.approx([np.degrees(np.arctan2(0.15, 2.5))], abs=0.1)
    assert found.range == pytest.approx(found.range_m * 4000 / 343)
    assert summary_of(found).rows[0].cells[-1].endswith(" m")


def test_a_geometry_in_wavelengths_gives_no_metres():
    data = simulate(Scene(n_sources=1, range=2000, xi_std=0.05))
    found = analyse({"X": data.X, "eta": data.eta, "xi": data.xi, "xi_std": 0.05})
    assert found.range_m is found.origin_m is None and summary_of(found).rows[0].cells[-1].endswith(" λ")


def test_the_csv_adds_its_columns_last_and_names_no_flag(run, tmp_path):
    np.savez("a.npz", X=simulate(Scene(sep_deg=20)).X)
    run("a.npz", "-o", "a.csv")
    first, _ = rows_of(tmp_path / "a.csv")
    later = list(first)[list(first).index("time_s") :]
    assert later[:7] == ["time_s", "format_version", "grade", "emitter", "range_m", "range_std_m", "x_m"]
    assert first["grade"] == "fair" and "half a wavelength" in first["warnings"] and "--" not in first["warnings"]


def test_a_silent_window_has_no_grade_in_any_export(run, tmp_path):
    np.savez("a.npz", **with_a_pause())
    grades = ["good", "good", None, None, "good", "good", "good", "good"]
    assert run("a.npz", "--window", 0.1, "--json", "-o", "a.csv")["track"]["grade"] == [[one] for one in grades]
    rows = rows_of(tmp_path / "a.csv")
    assert [row["grade"] or None for row in rows] == [row["verdict_level"] or None for row in rows] == grades
    assert [line.split()[-1] for line in run("a.npz", "--window", 0.1)[-8:]] == [one or "silent" for one in grades]


def test_sources_that_take_turns_are_all_in_the_answer():
    parts = [moving(n, [theta], [0], 0.3)[0] for n, theta in enumerate((100, -120, 10))]
    found = analyse(parts[0] | {"X": np.concatenate([part["X"] for part in parts])}, window=0.1)
    assert found.theta_deg == pytest.approx([-120, 10, 100], abs=0.5) and found.verdict.level == "good"
    summary = summary_of(found)
    assert summary.headline.startswith("3 sources against time")
    assert [(row.number, row.cells[-1]) for row in summary.rows] == [(n, "3 good") for n in (1, 2, 3)]
    assert sorted(found.emitter) == [0, 1, 2]


def test_a_stray_point_is_no_source_and_one_doubtful_window_is_not_green():
    file = moving(0, [20], [0], 0.8)[0]
    file["X"][500:1000] += moving(1, [-90], [0], 0.1)[0]["X"]
    found = analyse(file, window=0.1)
    summary = summary_of(found)
    assert found.theta_deg == pytest.approx([20], abs=0.5) and summary.headline.startswith("1 source against")
    assert found.track["theta_deg"][1, 1] == pytest.approx(-90, abs=1) and found.track["grade"][1, 1] == "fair"
    assert "at 0.15 s" in summary.remarks[0] and found.verdict.level == "fair" and "8 of 9" in found.verdict.text


def test_a_source_has_its_usual_grade_and_a_bearing_that_earned_it():
    track = {
        "time_s": np.arange(5.0),
        "theta_deg": np.array([[10, 11, 50, 13, NAN]]).T,
        "std_deg": np.ones((5, 1)),
        "grade": np.array([["good", "good", "bad", "good", None]]).T,
    }
    found = with_track(Estimate(np.array([50.0]), "ml", std_deg=np.ones(1)), track)
    assert (found.theta_deg.tolist(), found.grade.tolist(), found.verdict.level) == ([11], ["good"], "fair")


@pytest.mark.parametrize(
    ("theta", "grade"),
    [
        ([10, 30, 12, 28, 15, 11, 29, 10], "fair"),
        (40 * np.sin(np.arange(24) / 2), "good"),  # it swings to and fro twice
        (10 + np.random.default_rng(0).normal(size=500), "good"),
    ],
)
def test_a_source_that_jumps_is_not_good_but_one_that_moves_is(theta, grade):
    theta = np.array(theta, float)[:, None]
    track = {"time_s": np.arange(len(theta)), "theta_deg": theta, "std_deg": np.ones(theta.shape)}
    found = with_track(Estimate(theta[0], "ml"), track | {"grade": np.full(theta.shape, "good", object)})
    assert {*found.grade, *found.track["grade"].flat} == {grade} and ("unstable" in found.flags) == (grade == "fair")


def test_a_track_of_noise_has_no_source_even_if_one_is_asked_for():
    file = moving(0, [20], [0], 0.3)[0] | {"X": noise(np.random.default_rng(0), 1500, 6)}
    assert analyse(file, window=0.1, sources=2).verdict.level == "bad"


def test_a_warning_of_any_window_is_the_tracks():
    file = moving(0, [20], [0], 0.8)[0]
    file["X"][:500, 2] = 0
    (finding,) = [one for one in analyse(file, window=0.1).findings if one.key == "dead"]
    assert finding.channels == (2,) and "1 of 8 windows" in finding.text


@pytest.mark.parametrize("older", [False, True])
def test_a_track_that_was_saved_without_its_recording_reopens(run, tmp_path, monkeypatch, older):
    with_a_pause()["X"].astype("c8").tofile("a.cfile")
    told = "--raw", "cf32_le", "--channels", 6, "--sample-rate", 5000, "--frequency", 299_792_458
    with monkeypatch.context() as patch:
        patch.setattr(saving, "MAX_FILE_BYTES", 100_000)
        first = run("a.cfile", *told, "--sensors", "ring:6:0.45", "--window", 0.1, "--json", "-o", "a.npz")
    if older:
        with np.load("a.npz") as file:
            saved = dict(file)
        results = first | {"track": {name: first["track"][name] for name in ("time_s", "theta_deg", "std_deg")}}
        del saved["pcdoa_metric"]
        np.savez("a.npz", **saved | {"pcdoa_results": json.dumps(results)})
    again = run("a.npz", "--json")
    assert "too long to save" in " ".join(again["notes"]) and again["theta_deg"] == first["theta_deg"]
    if older:
        assert again["track"]["grade"] == [[one and "fair"] for (one,) in first["track"]["grade"]]
    else:
        assert [again[key] for key in ("track", "grade", "origin_m")] == [first["track"], ["good"], [0, 0, 0]]


def test_an_array_that_came_in_metres_is_drawn_in_them():
    drawn = sensors_figure(np.array([[0.0, 0, 0], [2, 0, 0]]), np.zeros(2, int), True, wavelength_m=0.25)
    assert drawn["data"][0]["x"].tolist() == [0, 0.5] and drawn["layout"]["xaxis"]["title"]["text"] == "x (m)"
