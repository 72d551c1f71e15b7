"""Sensors by latitude and longitude, and in XML."""

import io
import pickle

import numpy as np
import pytest

from pcdoa import InputError, analyse
from pcdoa.io import Choices, Question, exported, open_files, with_saved
from pcdoa.io.placing import Places
from pcdoa.io.readers.sensor_tables import read_sensors
from pcdoa.io.streams import Source

# A thousandth of a degree at 60° is 111.41 m to the north and 55.80 m to the east, by the ellipsoid's radii.
DEGREES = np.array([[60, -150], [60.001, -150], [60, -149.998], [59.9995, -150.001]])
METRES = (DEGREES - DEGREES.mean(axis=0))[:, ::-1] * [55_800, 111_412]
WAVE = {"frequency": 1.5, "speed": 340, "sources": 1}


def rows(form, degrees=DEGREES):
    return "".join(form.format(*row, n=n, west=-row[1]) + "\n" for n, row in enumerate(degrees))


def places(text, encoding="utf-8"):
    return Places.of(read_sensors(Source.of("table", text.encode(encoding))))


@pytest.fixture(scope="module")
def snapshots():
    """Of a wave from a bearing of -135°."""
    rng = np.random.default_rng(0)
    signal, noise = (rng.normal(size=(200, n, 2)) @ [1, 1j] for n in (1, 4))
    return signal * np.exp(2j * np.pi * 1.5 / 340 * METRES @ [-(0.5**0.5), -(0.5**0.5)]) + 0.01 * noise


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "latitude,longitude\n" + rows("{},{}"),
        "My array\n\nLon (deg);Lat (deg);Name;Remark\n" + rows("{1};{0};A{n};in a field").replace(".", ","),
        "# sta lat lon elev\n" + rows("  1E{n}\t{}  {} 0"),
        "Latitude (°N),Longitude (°W),\n" + rows("{0},{west},") + ",,\nEnd of list\n",
        "lat,lng\n" + rows("{0}° N,W {west}"),
        "lat,lon\n" + rows("{},{}", DEGREES + np.array([0, 360])),
        """lat;lon\n60°;150°00'W\n60°00'03.6"N;-150\nN60 0 0;-149:59:52.8\n59°59.97';150°0′3.6″ W\n""",
        "#Network | Station | Latitude | Longitude | Elevation | SiteName | StartTime | EndTime\n"
        + rows("XX|A{n}|{}|{}|0|Hill, north|2020-01-01T00:00:00.0000|"),
    ],
)
def test_degrees_become_metres_however_they_are_written(text):
    assert places(text).points[:, :2] == pytest.approx(METRES, abs=0.01)


def test_heights_take_units_and_depths():
    table = places("lat,lon,altitude_ft,depth\n" + rows("{},{},1000,{n}"))
    assert table.points[:, 2] + table.site.height_m == pytest.approx(304.8 - np.arange(4))


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,elevation,remark\n" + rows('{},{},"1,510","on two\nlines"'),
        "lat;lon;elevation\n" + rows("{};{};1_510").replace(".", ",").replace("_", "."),
        "lat,lon,elevation\ndeg,deg,km\n" + rows("{},{},1.510"),
    ],
)
def test_a_spreadsheets_thousands_and_units_are_understood(text):
    assert places(text).site.height_m == 1510


def test_the_setting_keeps_degrees_names_and_numbers():
    table = places("name,lat,lon,channel,subarray\n" + rows("a b{n},{},{},{n},1"))
    again = Places.of(Choices.parse({"sensors": table.text}).sensors)
    assert again.degrees[:, :2] == pytest.approx(DEGREES, abs=1e-10) and again.site == table.site
    assert again.stations[1].name == "a_b1" and again.numbers.tolist() == [0, 1, 2, 3]


def test_metres_beside_degrees_still_decide():
    table = places("x,y,lat,lon\n" + rows("{n},1,{},{}"))
    assert table.site is None and table.points[:, 0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lon\n" + rows("{1},{0}"), "latitude in row 1 .* from -90 to 90"),
        ("lat,lon\n60,-150 W\n61,150\n", "longitude in row 1 .* must be a number"),
        ("lat,lon\n60 E,150\n61,150\n", "latitude in row 1 .* must be a number"),
        ("lat,lon\n60°75',150\n61,150\n", "must be a number"),
        ("lat,lon,height\n60,150,3\n61,150,\n", "height in row 2"),
        ("lat,lon\n60,1,150,2\n61,1,150,3\n", "Line 2 has 4 values"),
        ("lat,lon,height,elevation\n" + rows("{},{},1,2"), "two heights"),
        ("lat,lon\n", "needs 2 to"),
        ("station,lat,lon,starttime\n" + rows("A{n},{},{},01/02/2024"), "is no time"),
        ('<MicArray><pos x="0" y="0"/><pos x="1"/></MicArray>', "y in row 2"),
        ('<?xml version="1.0"?>\n<MicArray>\n<pos x="0" y="0">\n</MicArray>', "damaged on line 4"),
        ("<html><body/></html>", "neither StationXML nor"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><MicArray><pos x="&b;" y="0"/><pos x="0" y="0"/></MicArray>', "DOCTYPE"),
        ('<?xml version="1.0"?><!DOCTYPE a SYSTEM "local.dtd"><FDSNStationXML/>', "DOCTYPE"),
        ('<?xml version="1.0"?><?xml version="1.0" encoding="UTF-7"?><FDSNStationXML/>', "damaged"),
    ],
)
def test_a_bad_list_gets_one_message(text, cause):
    with pytest.raises(InputError, match=f"table: .*{cause}"):
        places(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_acoulars_xml_is_taken_among_the_files(snapshots, encoding):
    points = rows('<pos Name="Pünktchen {n}" x="\t{}\t" y="{}" z="0"/>', METRES)
    text = f'<?xml version="1.0" encoding="{encoding}"?>\n<MicArray name="four">\n{points}</MicArray>'
    contents = open_files([("a", text.encode(encoding)), ("b", npy(snapshots))], Choices())
    assert Places.of(with_saved(contents, Choices()).sensors).points[:, :2] == pytest.approx(METRES)


def test_a_table_among_the_files_gives_the_bearing_and_is_saved_in_degrees(snapshots, analysed):
    found = analysed([("list", ("lat,lon\n" + rows("{},{}")).encode()), ("data", npy(snapshots))], **WAVE)
    assert found.main.theta_deg == pytest.approx([-135], abs=0.1)
    saved = with_saved(open_files([("saved", exported(found, "data", "npz"))], Choices()), Choices())
    assert Places.of(saved.sensors).degrees[:, :2] == pytest.approx(DEGREES, abs=1e-10)


def test_degrees_under_x_and_y_get_a_question_whose_answer_works(snapshots):
    with pytest.raises(Question, match=r"Are they degrees\? If so, head their columns longitude") as asked:
        analyse(snapshots, sensors=DEGREES[:, ::-1], **WAVE)
    (answer,) = pickle.loads(pickle.dumps(asked.value)).options  # -150 is no latitude
    assert analyse(snapshots, sensors=answer, **WAVE).theta_deg == pytest.approx([-135], abs=0.1)
    with pytest.raises(Question) as asked:
        analyse(snapshots, sensors=DEGREES + np.array([0, 160]), **WAVE)
    assert len(asked.value.options) == 2


def test_a_small_array_in_a_corner_of_a_room_is_in_metres(snapshots):
    found = analyse(snapshots, sensors=METRES / 2000 + [3, 2], frequency=3000, speed=340, sources=1)
    assert found.theta_deg == pytest.approx([-135], abs=0.1)
