"""The command, the table of takes and the calibration's file."""

import io
import json
import sys

import numpy as np
import pytest
from scipy.io import wavfile

import pcdoa
from benchmarks.jobs import commanded
from benchmarks.surveys import RATE, ring, sound
from pcdoa.cli import main
from pcdoa.io import Choices, open_files, rows_of, survey

BEARINGS = (-140, -35, 50, 120)
LATE_S = np.array([0, 1.0, 0, 1.6, -0.7]) / RATE
ARRAY = ["--sensors", "ring:5:6 cm", "--speed", "343", "--band", "500:4000"]


def write_sound(path, bearings_deg):
    rng = np.random.default_rng(0)
    samples = np.concatenate([sound(rng, ring(5, 0.06), one, LATE_S, seconds=0.2)[0] for one in bearings_deg])
    wavfile.write(path, RATE, samples.astype(np.float32))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a walk round a ring in one file, its calibration, and a later recording."""
    folder = tmp_path_factory.mktemp("walk")
    write_sound(folder / "walk.wav", BEARINGS)
    write_sound(folder / "later.wav", [10, 10])
    rows = [f"walk.wav,{bearing},{0.2 * n:.1f},{0.2 * n + 0.2:.1f}" for n, bearing in enumerate(BEARINGS)]
    (folder / "takes.csv").write_text("\n".join(["file,bearing,start,end", *rows]))
    assert main(["calibrate", str(folder / "takes.csv"), *ARRAY, "-o", str(folder / "array.npz")]) == 0
    return folder


def test_the_command_prints_its_takes_and_what_it_learned(folder, capsys):
    assert main(["calibrate", str(folder / "takes.csv"), *ARRAY, "-v"]) == 0
    said = capsys.readouterr().out
    assert "from 4 of 4 takes" in said and "walk.wav from 0.2 s" in said and "Nothing was saved" in said
    assert "Learned: The channels' delays differ" in said and "Delay (s)" in said


def test_the_file_needs_no_pickle_and_gives_all_that_a_recording_needs(folder, tmp_path):
    with np.load(folder / "array.npz", allow_pickle=False) as file:
        assert file["format_version"] == 1 and all(file[name].size for name in file)
    found = commanded(folder / "later.wav", "--calibration", folder / "array.npz", "-o", tmp_path / "saved.npz")
    assert found["theta_deg"] == pytest.approx([10], abs=0.5) and found["verdict_level"] == "good"
    repeated = commanded(folder / "later.wav", "--calibration", folder / "array.npz", *ARRAY)
    for other in (repeated, commanded(tmp_path / "saved.npz"), commanded(folder / "later.wav", folder / "array.npz")):
        assert other["theta_deg"] + other["std_deg"] == pytest.approx(found["theta_deg"] + found["std_deg"])


def test_it_is_used_when_it_is_uploaded_with_a_recording(folder):
    files = [(name, (folder / name).read_bytes()) for name in ("later.wav", "array.npz")]
    seen = survey(open_files(files, Choices()), Choices())
    assert seen.reading.conditioned.capture.calibrated and seen.reading.has_geometry and len(seen.keys) == 1


def test_a_pipe_is_corrected(folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((folder / "later.wav").read_bytes())))
    assert main(["estimate", "-", "--window", "0.2", "--json", "--calibration", str(folder / "array.npz")]) == 0
    windows = [json.loads(line)["theta_deg"] for line in capsys.readouterr().out.splitlines()]
    assert np.array(windows) == pytest.approx(np.full((2, 1), 10), abs=0.5)


def changed(variables, name, change):
    return {**variables, name: change(variables[name])}


DAMAGES = {
    "no draws": lambda found: {name: one for name, one in found.items() if not name.endswith("draws")},
    "no text": lambda found: {name: one for name, one in found.items() if name != "pcdoa_calibration"},
    "half a text": lambda found: changed(found, "pcdoa_calibration", lambda text: str(text)[:40]),
    "a short array": lambda found: changed(found, "pcdoa_calibration_gains", lambda one: one[:, 1:]),
    "NaN": lambda found: changed(found, "pcdoa_calibration_departures", lambda one: one * np.nan),
    "one channel twice": lambda found: changed(found, "pcdoa_calibration_members", lambda one: one // 2),
    "an object": lambda found: changed(found, "pcdoa_calibration_sensors", lambda one: one.astype(object)),
}


@pytest.mark.parametrize("damage", [*DAMAGES, "cut short"])
def test_a_damaged_calibration_gets_one_message(folder, tmp_path, damage):
    path = tmp_path / "bad.npz"
    if damage in DAMAGES:
        with np.load(folder / "array.npz") as file:
            np.savez(path, **DAMAGES[damage](dict(file)))
    else:
        path.write_bytes((folder / "array.npz").read_bytes()[:-200])
    with pytest.raises(pcdoa.InputError, match=r"^The calibration \S*bad.npz is incomplete or damaged"):
        pcdoa.analyse(folder / "later.wav", calibration=path)


def test_a_later_format_asks_for_an_upgrade(folder, tmp_path):
    with np.load(folder / "array.npz") as file:
        np.savez(tmp_path / "new.npz", **{**file, "format_version": 2})
    assert "format version 2" in commanded(folder / "later.wav", "--calibration", tmp_path / "new.npz")


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--pick", "0,1,2,3"], "another array: it has 5 channels, and this recording has 4"),
        (["--sensors", "ring:5:9 cm", *ARRAY[2:]], "another array: this recording's sensors stand"),
        (["--sensors", "ring:-5:6 cm", *ARRAY[2:]], "another array: this recording's sensors stand"),
        (["--sign", "minus"], "other sign convention"),
    ],
)
def test_a_calibration_for_another_array_is_refused(folder, flags, says):
    assert says in commanded(folder / "later.wav", "--calibration", folder / "array.npz", *flags)


def test_a_calibration_is_no_recording(folder):
    assert "is a calibration" in commanded(folder / "array.npz")


def test_a_table_may_come_from_a_spreadsheet():
    table = "\ufeffFile;Bearing (°);bearing_std;Remark\r\n\r\na, b.wav;-12,5;;windy\r\n"
    assert rows_of("takes.csv", table.encode()) == [{"file": "a, b.wav", "bearing": "-12.5", "bearing_std": ""}]


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ("file,angle_rad\nwalk.wav,1", "has the columns file and bearing"),
        ("file,bearing", "lists no takes"),
        ("file,bearing\nwalk.wav,north", "The bearing of walk.wav"),
        ("file,bearing\nwalk.wav,", "walk.wav has no bearing"),
        ("file,bearing,start,end\nwalk.wav,1,3,2", "must end after it starts"),
        ("file,bearing,elevation_rad\nwalk.wav,1,1", "elevation_rad, which is not known"),
        ("file,bearing\nabsent.wav,1", "absent.wav: "),
    ],
)
def test_a_bad_table_gets_one_message_and_costs_no_file(folder, capsys, table, says):
    (folder / "bad.csv").write_text(table)
    before = (folder / "array.npz").read_bytes()
    assert main(["calibrate", str(folder / "bad.csv"), *ARRAY, "-o", str(folder / "array.npz")]) == 2
    assert says in capsys.readouterr().err and (folder / "array.npz").read_bytes() == before


def test_no_take_is_overwritten(tmp_path):
    np.savez(tmp_path / "take.npz", X=np.ones(4, complex))
    with pytest.raises(pcdoa.InputError, match="overwrite"):
        pcdoa.calibrate([{"file": tmp_path / "take.npz", "bearing": 0}], tmp_path / "take.npz")


def test_the_report_gives_the_doubt_that_the_places_have():
    rng = np.random.default_rng(0)
    points = ring(8, 0.06) + rng.normal(0, 0.004, (8, 3)) * [1, 1, 0]
    takes = [{"file": sound(rng, points, one, 0, seconds=0.1)[0], "bearing": one} for one in range(0, 360, 53)]
    found = pcdoa.calibrate(takes, sensors="ring:8:0.06", speed=343, band=(500, 4000), sample_rate=RATE)
    said = next(one for one in found.learned if "stated places" in one)
    assert float(said.split()[-2]) == pytest.approx(1000 * found.place_std[:, :2].mean(), rel=0.2) and "mm." in said


def test_the_help_lists_only_flags_that_a_take_can_use(capsys):
    with pytest.raises(SystemExit):
        main(["calibrate", "--help"])
    flags = {word for word in capsys.readouterr().out.split() if word.startswith("--")}
    assert {"--sensors", "--band"} <= flags and not flags & {"--window", "--beacon", "--method"}


def test_load_says_what_a_recording_cannot_hold(folder):
    told = {"calibration": folder / "array.npz", "band": "1990:2010", "beacon": 10}
    said = " ".join(pcdoa.load(folder / "later.wav", **told).warnings)
    assert "bars may be too narrow" in said and "holds no beacons" in said
    assert not pcdoa.load(folder / "later.wav", sensors="ring:5:6 cm", speed=343, band="1990:2010").warnings
