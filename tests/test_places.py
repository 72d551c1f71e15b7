"""Sources among the subarrays and about them: their places, ellipses, pairing and paths, in the user's frame."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import wavfile

from benchmarks import mixtures, speech, spread
from benchmarks.places import THREE_BARS, matched, scores
from pcdoa import analyse
from pcdoa.cli import main
from pcdoa.diagnosis.maps import ellipse
from pcdoa.model.earth import Site

SQUARE = np.array([[0.0, 0, 0], [30, 0, 0], [30, 30, 0], [0, 30, 0]])


def radios(sources, centres=SQUARE, in_step=False):
    scene = spread.drawn(0, "radio", "inside", in_step, len(centres), len(sources))
    return replace(scene, centres=centres, stated=centres, sources=np.pad(sources, ((0, 0), (0, 3 - len(sources[0])))))


def placed(scene, X=None, **settings):
    return analyse(spread.recorded(scene, 0) if X is None else X, **scene.settings | settings)


def holds(found, scene, within_m):
    errors, squares, good = scores(found, scene.sources).T
    return len(found.theta_deg) == len(errors) and errors.max() < within_m and squares.max() < THREE_BARS and good.all()


@pytest.mark.parametrize("in_step", [True, False])
@pytest.mark.parametrize("where", ["inside", "outside"])
@pytest.mark.long
def test_radios_are_placed_about_as_well_as_the_bound_allows(where, in_step):
    ratios = []
    for seed in range(8, 13):
        scene = spread.drawn(seed, "radio", where, in_step)
        found = placed(scene, spread.recorded(scene, seed))
        # Without a clock, the bound that knows the phases' whole cycles is out of reach: see docs/benchmarks.md.
        bounds = np.sqrt(np.trace(spread.bound(scene, free_phases=not in_step), axis1=1, axis2=2))
        assert len(found.theta_deg) == len(scene.sources)
        ratios += list(scores(found, scene.sources)[:, 0] / bounds)
    assert np.median(ratios) < 1.3


def test_the_ellipse_is_the_bounds_and_a_clock_shrinks_it():
    sizes = []
    for in_step in (False, True):
        scene = radios([[8.0, 19]], in_step=in_step)
        sizes.append(np.trace(placed(scene).position_covariance_m2[0, :2, :2]))
        assert 0.8 < np.sqrt(sizes[-1] / np.trace(spread.bound(scene)[0])) < 1.6
    assert sizes[1] < sizes[0] / 4


@pytest.mark.parametrize("source", [[15.0, 15], [15.0, 15.001], [1.5, 1], [15.0, 0], [15.0, 15, 9], [9.0, 20, 4]])
def test_the_middle_the_edge_and_a_height_are_places_like_any(source):
    scene = radios([source])
    found = placed(scene)
    assert holds(found, scene, 0.3)
    assert found.position_m[0, 2:] == pytest.approx(source[2:], abs=0.5)


@pytest.mark.parametrize("seed", [78, 96], ids=["apart", "in one line from the middle"])
def test_no_place_is_surer_than_the_survey_of_the_subarrays(seed):
    case = mixtures.with_places_or_speeds(seed)
    found = analyse(case.variables, **case.settings)
    of_the_mean = case.settings["xi_std"] ** 2 / len(np.unique(case.settings["sensors"][:, 3]))
    assert np.linalg.eigvalsh(found.position_covariance_m2[:, :2, :2]).min() > 0.9 * of_the_mean


def test_moving_and_turning_the_frame_moves_the_places_with_it():
    scene = radios([[8.0, 19], [22, 6]])
    X = spread.recorded(scene, 0)
    found = placed(scene, X)
    turn = np.array([[np.cos(2), -np.sin(2)], [np.sin(2), np.cos(2)]])
    table = scene.table
    table[:, :2] = table[:, :2] @ turn.T + [1000, -70]
    moved = placed(scene, X, sensors=table)
    expected = found.position_m @ turn.T + [1000, -70]
    order = matched(moved.position_m, expected)
    assert moved.position_m[order] == pytest.approx(expected, abs=0.01)
    assert moved.position_covariance_m2[order] == pytest.approx(turn @ found.position_covariance_m2 @ turn.T, abs=3e-4)


def test_scale_order_and_conjugation_leave_the_places():
    scene = radios([[8.0, 19], [22, 6]])
    X = spread.recorded(scene, 0)
    order = np.arange(24).reshape(4, 6)[[2, 0, 3, 1]].ravel()
    table = np.c_[scene.table[order, :3], scene.table[:, 3]]
    other = placed(scene, 1e-9 * X[:, order].conj(), sensors=table, sign="minus")
    assert other.position_m == pytest.approx(placed(scene, X).position_m, abs=0.01)


def test_a_subarray_that_is_left_out_moves_neither_the_origin_nor_the_place():
    scene = radios([[8.0, 19], [22, 6]])
    X = spread.recorded(scene, 0)
    X[:, 6:12] = 0
    found = placed(scene, X)
    assert holds(found, scene, 0.3) and found.origin_m[:2] == pytest.approx([15, 15])
    x, y = (found.position_m - 15).T
    assert found.range_m == pytest.approx(np.hypot(x, y)) and found.theta_deg == pytest.approx(
        np.degrees(np.arctan2(x, y))
    )
    assert np.isnan(found.subarray_bearings_deg[:, 1]).all()
    assert found.subarray_bearings_deg[:, 0] == pytest.approx(np.degrees(np.arctan2(*found.position_m.T)), abs=1)


def test_a_ray_is_its_own_sources_where_two_stand_in_line_with_a_subarray():
    scene = radios([[10.0, 10], [20, 20], [24, 7]], np.r_[SQUARE, [[15, -5, 0]]])
    found = placed(scene)
    x, y = np.moveaxis(found.position_m[:, None, :2] - scene.centres[:, :2], -1, 0)
    misses = (found.subarray_bearings_deg - np.degrees(np.arctan2(x, y)) + 180) % 360 - 180
    assert np.isfinite(misses).mean() > 0.7 and np.nanmax(np.abs(misses)) < 20


@pytest.mark.parametrize("turns_deg", [[0, 0, 0, 0], [90, 90, 90, 90], [30, 120, 75, 160]])
def test_straight_subarrays_place_a_source_behind_them(turns_deg):
    along = speech.towards(90 + np.array(turns_deg, float))
    scene = replace(radios([[9.0, 7], [20, 21]]), offsets=0.15 * (np.arange(6) - 2.5)[:, None] * along[:, None])
    assert holds(placed(scene), scene, 0.5)


def test_a_source_among_many_subarrays_is_noticed_by_a_few_of_them():
    centres = np.array([[x, y, 0.0] for x in range(0, 31, 10) for y in range(0, 41, 10)])
    four = radios([[8.0, 19]])
    scene = replace(four, centres=centres, stated=centres, offsets=np.tile(four.offsets, (5, 1, 1)))
    assert holds(placed(scene), scene, 0.3)


def test_two_subarrays_pair_their_bearings_by_the_signals():
    scene = radios([[15.0, 8], [15, 25]], SQUARE[:2])
    assert holds(placed(scene), scene, 0.5)


def test_a_subarray_that_hears_an_echo_is_outvoted():
    scene = spread.drawn(1, "sound", "inside", True, 5, 1)
    image = replace(scene, sources=scene.sources * [-1, 1, 1] - [2, 0, 0])
    blocked = int(np.argmax(np.abs(scene.centres[:, 1] - scene.sources[0, 1]) + scene.centres[:, 0]))
    X = np.where(scene.table[:, 3] == blocked, spread.recorded(image, 0), spread.recorded(scene, 0))
    found = placed(scene, X)
    assert holds(found, scene, 0.05)
    assert [one.subarrays for one in found.findings if one.key == "outvoted"] == [(blocked,)]


@pytest.mark.parametrize("channel", [1, 9, 14, 23])
def test_an_inverted_channel_is_mended_among_the_subarrays_or_its_ring_left_out(channel):
    scene = radios([[8.0, 19]])
    X = spread.recorded(scene, 0)
    X[:, channel] *= -1
    found = placed(scene, X)
    (finding,) = found.findings
    assert holds(found, scene, 0.3) and finding.key in ("inverted", "odd_subarray") and channel in finding.channels


def in_a_box(scene, sounds, in_step):
    """With the echoes of six walls to the fourth order, by their images."""
    rng = np.random.default_rng(0)
    size = np.array([7.0, 7, 3])
    corner = np.array([-1.0, -1, -1.2])
    steps = np.array([step for step in np.ndindex(9, 9, 9) if np.abs(np.subtract(step, 4)).sum() <= 4]) - 4
    hertz = np.fft.rfftfreq(8192, 1 / spread.RATE)
    sensors = (scene.centres[:, None] + scene.offsets).reshape(-1, 3)
    spectra = np.zeros((len(hertz), len(sensors)), complex)
    for source, sound in zip(scene.sources - corner, sounds, strict=True):
        images = corner + steps * size + np.where(steps % 2, size - source, source)
        distances = np.linalg.norm(sensors[:, None] - images, axis=-1)
        turns = (-2 * np.pi / 343 * hertz[:, None, None] * distances).astype(np.float32)
        gains = 0.8 ** np.abs(steps).sum(axis=1) / distances
        spectra += np.fft.rfft(sound, 8192)[:, None] * ((np.cos(turns) + 1j * np.sin(turns)) * gains).sum(axis=-1)
    starts = np.repeat(rng.uniform(0, 0.02, len(scene.centres)) * (not in_step), scene.offsets.shape[1])
    heard = np.fft.irfft(spectra * np.exp(-2j * np.pi * np.outer(hertz, starts)), axis=0)
    return heard / heard.std() + 0.05 * rng.standard_normal(heard.shape)


@pytest.mark.parametrize(("in_step", "within_m"), [(True, 0.05), (False, 0.3)])
def test_a_room_has_its_sources_placed_and_its_echoes_not_counted(in_step, within_m):
    scene = spread.drawn(2, "sound", "inside", True, 5, 2)
    scene = replace(scene, offsets=spread.rings(np.random.default_rng(0), 5, 4, 0.04))
    found = placed(scene, in_a_box(scene, np.random.default_rng(1).standard_normal((2, 8192)), in_step))
    assert holds(found, scene, within_m) and ("out_of_step" in found.flags) != in_step


def walking():
    """One source walks through the middle of the square in five windows, while another stands."""
    path = np.linspace([7.0, 11], [23, 19], 5)
    scenes = [radios([at, [26.0, 5]]) for at in path]
    X = np.concatenate([spread.recorded(replace(scene, in_step=True), n) for n, scene in enumerate(scenes)])
    return path, X, scenes[0].settings | {"sample_rate": 200, "window": 1, "align": False}


def test_windows_give_a_path_that_may_cross_the_middle():
    path, X, settings = walking()
    found = analyse(X, **settings)
    places = found.track["position_m"][..., :2]
    assert places.shape == (5, 2, 2) and len(found.position_m) == 2
    walker = int(np.ptp(places[..., 1], axis=0).argmax())
    assert places[:, walker] == pytest.approx(path, abs=0.4)
    assert places[:, 1 - walker] == pytest.approx(np.tile([26, 5], (5, 1)), abs=0.4)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(*arguments, status=0):
        assert main(["estimate", *map(str, arguments)]) == status
        out, errors = capsys.readouterr()
        return errors if status else json.loads(out) if "--json" in arguments else out

    return printed


def test_places_in_degrees_reach_the_table_json_csv_and_geojson(run, tmp_path):
    scene, site = radios([[8.0, 19]]), Site(-41.3, 174.8)
    np.save("a.npy", spread.recorded(scene, 0))
    rows = np.c_[(*site.to_degrees(scene.table[:, :2]), scene.table[:, 3])]
    np.savetxt("sensors.csv", rows, "%.12f", ",", header="latitude,longitude,subarray", comments="")
    flags = "a.npy", "--sensors", "sensors.csv", "--frequency", spread.CARRIER, "--phase-std", 180, "--axes", "TM"
    found = run(*flags, "--json", "-o", "a.geojson")
    degrees = [found["latitude_deg"][0], found["longitude_deg"][0]]
    assert site.to_metres(*degrees)[:2] == pytest.approx([8, 19], abs=0.3)
    features = {
        one["properties"]["kind"]: one["geometry"]
        for one in json.loads((tmp_path / "a.geojson").read_text())["features"]
    }
    assert features["source"]["coordinates"] == pytest.approx(degrees[::-1], abs=1e-7)
    (ring,) = features["ellipse"]["coordinates"]
    assert ring[0] == ring[-1] and len(features["sensors"]["coordinates"]) == 24
    assert f"{degrees[1]:.6f}°" in run(*flags, "-o", "a.csv")
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert [float(row[name]) for name in ("x_m", "y_m")] == pytest.approx(found["position_m"][0])


def test_geojson_needs_degrees_and_says_so_before_the_work(run, tmp_path):
    np.save("a.npy", spread.recorded(radios([[8.0, 19]]), 0)[:, :6])
    said = run("a.npy", "--sensors", "ring:6:0.15", "--frequency", 1e9, "--axes", "TM", "-o", "a.geojson", status=2)
    assert "latitude and longitude" in said and not (tmp_path / "a.geojson").exists()


def test_a_recording_that_is_too_long_to_save_reopens_at_its_place(run, monkeypatch):
    scene = spread.drawn(1, "sound", "inside", True, 4, 1)
    wavfile.write("a.wav", spread.RATE, spread.recorded(scene, 0).astype("f4"))
    np.savetxt("sensors.csv", scene.table, "%.9f", ",", header="x,y,z,subarray", comments="")
    monkeypatch.setattr("pcdoa.io.export.fits_a_file", lambda _: False)
    first = run("a.wav", "--sensors", "sensors.csv", "--speed", 343, "--band", "300:3800", "--json", "-o", "a.npz")
    assert run("a.npz", "--json")["position_m"][0] == pytest.approx(first["position_m"][0], abs=0.002)


def test_the_ellipse_holds_95_of_a_hundred():
    covariance = np.array([[4.0, -1.5], [-1.5, 1]])
    x, y = ellipse(np.zeros(2), covariance).T
    points = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 20_000)
    to_the_left = np.diff(x) * (points[:, 1:] - y[:-1]) - np.diff(y) * (points[:, :1] - x[:-1]) > 0
    assert to_the_left.all(axis=1).mean() == pytest.approx(0.95, abs=0.007)
