"""Lists of sensors in degrees and in XML, and SAC files, dropped on the data page as they are."""

import json

import pytest

pytestmark = pytest.mark.pages

INFRASOUND = {"sample_rate": "20", "speed": "340", "band": "0.5:5"}


@pytest.fixture
def dropped(shared, user, upload):
    def drop(folder, *patterns, **settings):
        paths = [path for pattern in patterns for path in (shared / folder).glob(pattern)]
        return upload(user, *((path.name, path.read_bytes()) for path in paths), compare="", **settings)[:2]

    return drop


def bearings(page):
    return page["side-by-side"]["data"][0]["x"]


def test_a_table_in_degrees_stays_so_in_the_link(dropped):
    values, page = dropped("cases/places", "infrasound.npy", "lat_lon.csv", **INFRASOUND)
    assert bearings(page) == pytest.approx([-135], abs=1.5) and values["sensors"].startswith("latitude,longitude")


def test_degrees_under_x_and_y_get_a_button(dropped):
    page = dropped("cases/places", "infrasound.npy", "lon_lat_as_xy.csv", **INFRASOUND)[1]
    assert "x is the longitude" in json.dumps(page["data-verdict"])


def test_acoulars_xml_is_taken_unasked(dropped):
    page = dropped("cases/places", "panel.*", speed="343", band="300:3800")[1]
    assert bearings(page) == pytest.approx([40], abs=1.5)


def test_sac_files_need_no_table(dropped):
    page = dropped("measured/detections", "*.SAC", speed="368", band="1:5", time="805:850", sources="1")[1]
    assert bearings(page) == pytest.approx([-38.8], abs=3)
