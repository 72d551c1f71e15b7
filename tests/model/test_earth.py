import numpy as np
import pytest

from pcdoa.model.earth import Site

SITES = [Site(61.2, -150.4, 310), Site(-17, 179.9999, 0), Site(0, 0, 4000), Site(-89.999, 30, 2800)]


def cartesian(latitude, longitude, height):
    """From the earth's centre, by the textbook's formula for WGS 84."""
    north, east, squared = np.radians(latitude), np.radians(longitude), 6.69437999014e-3
    radius = 6378137 / np.sqrt(1 - squared * np.sin(north) ** 2)
    out = (radius + height) * np.cos(north)
    return np.stack([out * np.cos(east), out * np.sin(east), (radius * (1 - squared) + height) * np.sin(north)], -1)


@pytest.mark.parametrize("site", SITES)
def test_nearby_the_frame_is_the_tangent_plane(site):
    points = np.random.default_rng(0).uniform(-300, 300, (20, 3)) * [1, 1, 0.01]
    latitude, longitude = site.to_degrees(points)
    chords = cartesian(latitude, longitude, site.height_m + points[:, 2]) - cartesian(*vars(site).values())
    north, east = np.radians([site.latitude_deg, site.longitude_deg])
    to_east = [-np.sin(east), np.cos(east), 0]
    to_north = [-np.sin(north) * np.cos(east), -np.sin(north) * np.sin(east), np.cos(north)]
    assert chords @ np.transpose([to_east, to_north]) == pytest.approx(points[:, :2], abs=3e-3)


@pytest.mark.parametrize("site", SITES)
def test_far_places_come_back_and_keep_their_height(site):
    points = np.random.default_rng(1).uniform(-4e5, 4e5, (2, 5, 3)) * [1, 1, 1e-3]
    latitude, longitude = site.to_degrees(points)
    assert np.abs(longitude).max() <= 180
    assert site.to_metres(latitude, longitude, site.height_m + points[..., 2]) == pytest.approx(points, abs=1e-5)


def test_the_middle_of_places_about_the_date_line_lies_between_them():
    site = Site.amid([10, 10], [179.99, -179.97], [0, 10])
    assert (site.latitude_deg, site.longitude_deg, site.height_m) == pytest.approx((10, -179.99, 5), abs=1e-5)


def test_one_point_gives_numbers_and_an_unknown_one_gives_none():
    assert SITES[0].to_degrees([0, 0, 0]) == pytest.approx((61.2, -150.4))
    assert np.isnan(SITES[0].to_degrees([[np.inf, 0], [np.nan, 1]])).all()
