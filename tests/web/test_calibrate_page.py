"""The calibration page's table, its drops and its limits, and a calibration's way to the data page."""

import base64
import csv
import io
import json
import zipfile
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

import pcdoa
from benchmarks.harness import Browser
from benchmarks.recordings import npz
from pcdoa import InputError
from pcdoa.io import calibration_bytes, rows_of
from pcdoa.plots import calibration as plots
from pcdoa.plots.style import plain
from pcdoa.plots.tables import tidy
from pcdoa.web.calibrating import own_values, run
from pcdoa.web.takes import MOST_ROWS, Drop, files_named, mistakes_in, rows_csv, rows_in, rows_text
from pcdoa.web.walk import EXAMPLE

BEARINGS = (0, 50, 115, 170, 235, 300)
DRAWN = 0.4 * np.c_[np.sin(np.arange(5) * 2 * np.pi / 5), np.cos(np.arange(5) * 2 * np.pi / 5)]
BUILT = DRAWN + np.random.default_rng(0).normal(0, 0.02, DRAWN.shape)
GAINS = np.exp(np.random.default_rng(1).normal(0, 0.15, (5, 2)) @ [1, 1j])
SENSORS = "ring.csv", ("x,y\n" + "".join(f"{x},{y}\n" for x, y in DRAWN)).encode()
TABLE = "takes.csv", ("file,bearing\n" + "".join(f"day1/t{one}.npz,{one}\n" for one in BEARINGS)).encode()


def heard(bearing, channels=5, gains=GAINS, places=BUILT):
    """The variables of a recording by a ring of five, at a wavelength of 1 m."""
    rng = np.random.default_rng(bearing)
    response = gains * np.exp(2j * np.pi * places @ [np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    noise = rng.normal(size=(60, 6, 2)) @ [1, 1j]
    return {"X": (noise[:, :1] * response + 0.02 * noise[:, 1:])[:, :channels], "frequency": 299_792_458, "axes": "TM"}


def take(bearing, **more):
    return f"t{bearing}.npz", npz(**heard(bearing, **more))


def sent(*files):
    contents = [f"data:,{base64.b64encode(data).decode()}" for _, data in files]
    return {"filename": [name for name, _ in files], "contents": contents}


def drop(user, values, *files, again=None):
    """The page's values afterwards, and the reply."""
    reply = user.call("upload-takes", sent(*files) | {"values": values}, again)["upload-reply"]
    return values | reply.get("changes", {}), reply


def show(user, values, export=None, again=None):
    attempt = {"export": export, "values": values}
    return user.call("calibrate-verdict", values, attempt, again, changed=int(bool(export)))


def words(part):
    return json.dumps(part, ensure_ascii=False)


@pytest.fixture(scope="module")
def values(server):
    return drop(Browser(server), {}, TABLE, SENSORS, *map(take, BEARINGS))[0]


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    table = tmp_path_factory.mktemp("ring") / SENSORS[0]
    table.write_bytes(SENSORS[1])
    return pcdoa.calibrate([{"file": heard(one), "bearing": one} for one in BEARINGS], sensors=table)


def test_the_page_gives_the_librarys_calibration_in_its_pictures_and_its_file(user, values, calibration, tmp_path):
    page = show(user, values, "calibration")
    assert "Calibrated on 6 takes." in words(page["calibrate-verdict"])
    assert all(sentence in words(page["learned"]) for sentence in calibration.learned + calibration.not_learned)
    header, rows = tidy(page["before-and-after"])
    learned = np.array([[row[header.index(name)] for name in ("x_m", "y_m")] for row in rows if row[0] == "Learned"])
    assert learned == pytest.approx(calibration.places[:, :2], abs=1e-6)
    assert learned - learned.mean(axis=0) == pytest.approx(BUILT - BUILT.mean(axis=0), abs=0.003)
    (gains,) = page["gains"]["data"]
    assert gains["y"] == pytest.approx(calibration.gain_db, abs=1e-6)
    assert gains["error_y"]["array"] == pytest.approx(1.96 * calibration.gain_std_db, rel=1e-3)
    assert page["card-delays"] and not page["card-moves"]  # hidden, as the takes have one frequency
    saved = tmp_path / page["download"]["filename"]
    saved.write_bytes(base64.b64decode(page["download"]["content"]))
    assert pcdoa.analyse(heard(80), calibration=saved).theta_deg == pytest.approx([80], abs=0.3)


def test_the_pages_python_gives_the_same(user, values, calibration, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in map(take, BEARINGS):
        (tmp_path / name).write_bytes(data)
    scope = {}
    exec(show(user, values)["calibrate-snippet"], scope)
    assert scope["calibration"].places == pytest.approx(calibration.places, abs=1e-6)


def test_it_goes_to_the_data_page_stays_for_the_next_file_and_can_be_taken_off(user, values, upload):
    address = show(user, values, "use")["file-reply"]["calibration"]["address"]
    arrived = dict(parse_qsl(urlsplit(address).query))
    assert "Drop a recording" in words(user.call("data-verdict", arrived, None, None)["data-verdict"])
    for bearing in (80, 140):
        arrived, page, _ = upload(user, take(bearing), **arrived | {"compare": ""})
        assert "A calibration is in use" in words(page["calibrated"])
        assert tidy(page["side-by-side"])[1][0][1:].count(pytest.approx(bearing, abs=0.3))
    assert "calibration.npz" in page["data-snippet"]
    assert user.call("data-verdict", arrived | {"calibrated": ""}, None, None)["calibrated"] is None
    page = upload(user, take(80, gains=1, places=DRAWN), **arrived)[1]  # the ring has been rebuilt
    assert "This answer is without the calibration" in words(page["calibrated"])
    page = upload(user, take(80, channels=4), **arrived)[1]
    assert "for another array" in words(page["data-verdict"]) and "Take it off" in words(page["calibrated"])


def test_a_calibration_that_is_dropped_with_a_recording_is_its_uploaders_and_can_be_sent_again(
    server, user, upload, calibration
):
    file = "ring.npz", calibration_bytes(calibration)
    values, page, again = upload(user, take(80), file, compare="")
    assert values["name"] == "t80.npz" and "ring.npz gives the array" in words(page["calibrated"])
    other = Browser(server, "b" * 32)
    lost = other.call("data-verdict", values, None, None)
    assert lost["file-reply"]["gone"] and "Take it off" in words(lost["calibrated"])
    assert other.call("data-verdict", values, None, again)["data-verdict"] == page["data-verdict"]
    refusal = upload(user, take(80), ("ring.npz", file[1][:300]))[1]["refused"]
    assert refusal.startswith("The calibration ring.npz is incomplete or damaged")


def test_takes_are_their_uploaders_and_can_be_sent_again(server, values):
    other = Browser(server, "c" * 32)
    assert show(other, values)["file-reply"]["gone"] == values["file"]
    assert drop(other, values, take(80))[1] == {"gone": values["file"], "export": "upload"}
    reply = drop(other, values, take(80), again=sent(*map(take, BEARINGS)))[1]
    assert len(reply["receipts"]["file"]["names"]) == 7


def test_drops_add_up_and_leave_the_example(user):
    values, _ = drop(user, EXAMPLE | {"xi_std": "1 m"}, take(115), take(50))
    assert (values["example"], values["sensors"], values["band"], values["xi_std"]) == ("", "", "", "1 m")
    assert rows_in(values) == [{"file": "t50.npz"}, {"file": "t115.npz"}]
    assert "Fill in the bearing of 2 takes" in words(show(user, values)["calibrate-verdict"])
    values, _ = drop(user, values, TABLE)
    missing = show(user, values)["file-reply"]["table"]["mistakes"]
    assert [one["row"] for one in missing] == [0, 3, 4, 5] and "day1/t0.npz is not among" in missing[0]["text"]
    values, _ = drop(user, values, take(0), take(80))
    assert [row["file"] for row in rows_in(values)][5:] == ["day1/t300.npz", "t80.npz"]
    assert drop(user, values, TABLE, take(0))[1]["receipts"]["file"]["names"] == ["t0.npz"]


@pytest.mark.parametrize(
    ("file", "said"),
    [(("t115.npz", take(115)[1][:200]), "incomplete or damaged"), (take(115, channels=4), "4 channels")],
    ids=["damaged", "another array"],
)
def test_a_take_that_cannot_be_used_is_named_once(user, values, file, said):
    page = show(user, drop(user, values, file)[0])
    beside = [one["text"] for one in page["file-reply"]["table"]["mistakes"] if one["row"] == 2]
    assert sum(said in text for text in (*beside, words(page["calibrate-verdict"]))) == 1
    assert "before-and-after" not in page and "card-before-and-after" not in page  # the last picture stays


def test_a_setting_that_cannot_be_read_gets_its_box_and_no_calibration(user, values):
    page = show(user, values | {"phase_std": "much"}, "calibration")
    assert "A setting could not be read" in words(page["calibrate-verdict"]) and "download" not in page
    assert list(page["file-reply"]["mistakes"]) == ["phase_std"]


@pytest.mark.parametrize("takes", ["[", "[1]", "{}", json.dumps([["a"]] * (MOST_ROWS + 1))])
def test_a_table_that_is_none_gets_a_sentence(user, takes):
    said = words(show(user, {"rows": takes}))
    assert "takes" in said and "fault of its own" not in said


def test_work_beyond_the_budget_is_refused_and_blames_no_take():
    done = run(None, own_values(EXAMPLE), budget=0)
    assert done.calibration is None and not done.mistakes
    assert "more work than this server takes on" in str(done.first.problem)


@pytest.mark.parametrize(
    ("cells", "column", "said"),
    [
        ({"bearing": "north"}, "bearing", "The bearing of take 2"),
        ({"elevation": "95"}, "elevation", "The elevation of take 2"),
        ({"start": "3", "end": "2 s"}, "end", "Take 2 must end after it starts"),
        ({"bearing_std": "-1"}, "bearing_std", "The bearing_std of take 2"),
        ({"file": "c.wav"}, "file", "c.wav is not among the files"),
        ({"file": "other/a.wav"}, "start", "Take 1 has the same samples"),
    ],
)
def test_a_mistake_belongs_to_its_cell(cells, column, said):
    rows = [{"file": "a.wav", "bearing": "−12,5°"}, {"file": "b.wav", "bearing": "20"} | cells]
    ((row, found, text),) = mistakes_in(rows, ["a.wav", "b.wav"])
    assert (row, found) == (1, column) and text.startswith(said)


def test_a_cell_names_a_file_a_pattern_or_a_pair():
    names = ["a[1].wav", "rx1.wav", "rx2.wav", "s.sigmf-data", "s.sigmf-meta"]
    assert files_named("C:\\takes\\a[1].wav", names) == ("a[1].wav",)
    assert files_named("rx*.wav", names) == ("rx1.wav", "rx2.wav")
    assert files_named("s.sigmf-data", names) == files_named("s.sigmf-meta", names) == tuple(names[3:])
    assert Drop.of([(name, b"\0") for name in names[2:]]).added_to([]) == [{"file": "rx2.wav"}, {"file": names[4]}]


def test_a_table_survives_the_address_and_a_download():
    rows = [{"file": 'a, "b".wav', "bearing": "-20", "end": "2"}, {"file": "=é.wav", "bearing": "5"}]
    assert rows_in({"rows": rows_text(rows)}) == rows
    assert rows_of("takes.csv", rows_csv(rows))[0] == rows[0]
    assert list(csv.reader(rows_csv(rows).decode().splitlines()))[2][0] == "'=é.wav"


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ([TABLE, ("more.csv", TABLE[1])], "both list takes"),
        ([SENSORS, ("more.csv", SENSORS[1])], "both list sensors"),
        ([("a.wav", b"1"), ("a.wav", b"2")], "the same name"),
        ([("takes.csv", b"file,degrees\na.wav,1\n")], "has the columns file and bearing"),
    ],
)
def test_a_drop_that_is_unclear_is_refused(files, said):
    with pytest.raises(InputError, match=said):
        Drop.of(files)


def test_a_zip_is_opened_only_if_it_has_a_table_of_takes():
    def zipped(*files):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, data in files:
                archive.writestr(f"day1/{name}", data)
        return "day1.zip", buffer.getvalue()

    assert Drop.of([zipped(TABLE, SENSORS, take(0))]) == Drop.of([TABLE, SENSORS, take(0)])
    assert Drop.of([zipped(take(0), take(50))]).added_to([]) == [{"file": "day1.zip"}]


def test_takes_that_do_not_fit_the_assumed_line_are_asked_for_their_sensors(user, values):
    assert "Where do the sensors stand?" in words(show(user, values | {"sensors": ""})["calibrate-verdict"])


def test_a_calibration_is_no_take(calibration):
    with pytest.raises(InputError, match="is a calibration, and no take"):
        Drop.of([("ring.npz", calibration_bytes(calibration))])


def test_the_moves_are_enlarged_as_the_legend_says(calibration):
    stated, learned, moves, _ = plain(plots.array_figure(calibration))["data"]
    times = int(moves["name"].removeprefix("Move × "))
    for axis in "xy":
        starts, ends = moves[axis][0::3], moves[axis][1::3]
        assert starts == stated[axis]
        assert np.subtract(ends, starts) == pytest.approx(times * np.subtract(learned[axis], stated[axis]))
