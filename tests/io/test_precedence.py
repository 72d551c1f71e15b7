"""Who decides what a file holds: the user, the plain names, loosely matched ones, and only then the values."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from benchmarks.recordings import npz, written
from pcdoa import Scene, simulate
from pcdoa.io import exported

ETA = np.arange(8) / 2
METRES = 299_792_458 / 2.4e9
BYSTANDERS = {
    "a rate that reads like a frequency in seconds": {"f_s": 1e9},
    "rates that differ": {"fs": [1e6, 2e6], "sample_rate": [3, 4]},
    "a carrier": {"center_freq": 2.4e9},
    "a carrier of zero": {"fc": 0},
    "a site": {"loc": [52.1, 4.3], "location": [52.1, 4.3, 11]},
    "a site in metres": {"loc_m": [10, 250, 3]},
    "the sensors' numbers": {"ant_pos": np.arange(8)},
    "the subarrays' numbers": {"channel_pos": np.arange(1, 13)},
    "positions in millimetres": {"mic_positions": 125 * ETA},
    "positions of another size": {"element_locs": np.arange(5) / 2},
    "points that form no line": {"geometry": np.arange(15).reshape(5, 3) ** 2},
    "values that are missing": {"coords": [np.nan] * 8, "theta_deg": np.nan},
    "a spacing in hertz": {"channel_spacing": 25e3},
    "the aperture": {"D": 450},
    "spreads that mean something else": {"sensor_std": 120, "across": np.ones(5)},
}


@pytest.mark.parametrize("stated", [{"d": 0.5}, {"eta": ETA}])
@pytest.mark.parametrize("kind", BYSTANDERS)
def test_a_bystander_is_only_listed(opened, X, stated, kind):
    for file in ({"X": X} | stated | BYSTANDERS[kind], BYSTANDERS[kind] | stated | {"X": X}):
        found = opened(file)
        assert found.X[0] == pytest.approx(X) and found.eta == pytest.approx(ETA)
        assert found.xi is None and not found.warnings
        unused = next(note for note in found.notes if note.startswith("Not used"))
        assert all(name in unused for name in BYSTANDERS[kind])


@pytest.mark.parametrize("axes", [np.eye(3), [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]])
def test_the_axes_of_a_frame_are_not_three_sensors(opened, X, axes):
    found = opened({"X": X[:3], "coords": axes})
    assert found.eta == pytest.approx(ETA[:3]) and "Not used: coords." in found.notes


@pytest.mark.parametrize(
    "facts",
    [
        {"d": METRES / 2, "center_freq": 2.4e9},
        {"d": METRES / 2, "f_s": 1e9, "fc": 2.4e9},
        {"d": METRES / 2, "frequency": 2.4e9, "carrier_freq": 1e3},
        {"mic_positions": ETA, "loc": [52.1, 4.3]},
        {"element_locs": np.arange(5) / 4, "mic_positions": ETA},
        {"mic_spacing": 0.5, "channel_spacing": 25e3},
    ],
)
def test_a_loose_name_serves_where_nothing_settles_the_matter(opened, X, facts):
    for file in (facts, dict(reversed(facts.items()))):
        found = opened({"X": X} | file)
        assert found.eta == pytest.approx(ETA) and not found.warnings


def test_a_list_refines_the_spacing_that_it_agrees_with(opened, X):
    sparse = np.array([0, 1, 2, 4, 7, 8, 10, 11]) / 2
    assert opened({"X": X, "d": 0.5, "ant_pos": sparse}).eta == pytest.approx(sparse)
    ring = 0.65 * np.exp(2j * np.pi * np.arange(8) / 8)
    points = np.c_[ring.real, ring.imag]
    assert opened({"X": X, "d": 0.5, "ant_pos": points}).eta[:, :2] == pytest.approx(points - points[0])


def test_a_length_that_makes_sense_in_either_unit_is_a_warning(opened, X):
    found = opened({"X": X, "d": 0.5, "center_freq": 433e6})
    assert found.eta == pytest.approx(ETA) and "--frequency 4.33e+08" in found.warnings[0]


def test_the_user_outranks_the_file_whose_values_then_go_unchecked(opened, X):
    file = {"X": X.T, "axes": "MK", "eta": [np.nan, 1], "xi": [1], "n_sources": 99, "wavelength": 0}
    found = opened(file, axes="KM", spacing=METRES / 2, frequency=2.4e9, xi=np.arange(12), sources=2)
    assert found.X[0] == pytest.approx(X) and found.eta == pytest.approx(ETA) and found.n_sources == 2


@pytest.mark.parametrize(
    ("scene", "more", "doubted"),
    [
        ({"M": 192, "K": 16, "layout": "random", "D": 4000}, {"fs": 1e6}, False),
        ({"M": 192, "K": 16, "D": 4000}, {"fs": 1e6}, True),
        ({"M": 80, "K": 10, "D": 4000}, {}, True),
        ({"M": 8, "K": 6, "snapshots": 20}, {}, False),
        ({"M": 8, "K": 6, "snapshots": 20}, {"sample_rate": 1e6}, False),
    ],
)
def test_the_plain_format_keeps_its_order(opened, scene, more, doubted):
    X = simulate(Scene(n_sources=1, first_deg=20, **scene)).X
    found = opened({"X": X, "d": 0.5} | more)
    assert found.X.squeeze() == pytest.approx(X) and bool(found.warnings) == doubted


def test_a_last_axis_of_i_and_q_outranks_a_rate(opened, X):
    wide = np.tile(X, 4)
    sound = {"d": 0.08575, "fs": 48e3, "frequency": 2000, "speed": 343}
    assert opened({"X": np.stack([wide.real, wide.imag], -1)} | sound).X[0] == pytest.approx(wide)


def hdf5(X, axes, matlab=False, user_block=0):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512 if matlab else user_block) as file:
            file["X"], file["d"] = X.T if matlab else X, 0.5
            file["axes"] = np.array([[ord(letter)] for letter in axes], "u2") if matlab else axes
            if matlab:
                file["axes"].attrs["MATLAB_class"] = np.bytes_("char")
        if matlab:
            buffer.getbuffer()[:10] = b"MATLAB 7.3"

    return written(write)


AXES = {
    "HDF5": lambda X: hdf5(X, "KM"),
    "HDF5 of fixed length": lambda X: hdf5(X, np.bytes_("subarray sensor")),
    "HDF5 list": lambda X: hdf5(X, ["subarray", "sensor"]),
    "HDF5 after a user block": lambda X: hdf5(X, "KM", user_block=4096),
    "MATLAB v7.3": lambda X: hdf5(X, "KM", matlab=True),
    "MATLAB cells": lambda X: written(
        lambda to: savemat(to, {"run": {"X": X, "d": 0.5, "axes": np.array(["subarray", "sensor"], object)}})
    ),
    "NumPy list": lambda X: npz(X=X, d=0.5, axes=["subarray", "sensor"]),
    "NumPy bytes": lambda X: npz(X=X[None], d=0.5, axes=b"k x m"),
    "I and Q": lambda X: npz(X=np.stack([X.real, X.imag], -1), d=0.5, axes="KM"),
}


@pytest.mark.parametrize("kind", AXES)
def test_an_axes_text_is_read_in_every_format(opened, kind):
    X = simulate(Scene(first_deg=20)).X  # square and even, so nothing else tells the order
    found = opened(AXES[kind](X.T))
    assert found.X[0] == pytest.approx(X) and not found.warnings


def test_an_axes_text_that_does_not_fit_is_named(opened, X):
    assert "names the axes “TTMK”" in opened({"X": X, "d": 0.5, "axes": "TTMK"}).warnings[0]


def test_a_saved_analysis_keeps_the_reading_that_it_had(analysed, opened, X):
    """Two files that look alike, and that the releases read in different ways."""
    ours = {"format_version": 1, "pcdoa_settings": "{}"}
    notes = {"notes": ["Lengths in the file without a unit are in metres."]}
    file = {"X": X, "d": 0.5, "center_freq": 150e6}
    assert opened(file | ours | {"pcdoa_results": json.dumps(notes)}).eta[1] == pytest.approx(0.25, abs=1e-3)
    assert opened(exported(analysed(npz(**file), method="music", sources=2), "a", "npz")).eta[1] == 0.5
    tall = np.exp(1j * (0.6 * np.arange(200)[:, None] + np.arange(4)))
    shapes = [
        opened({"X": tall, "d": 0.5, "fs": 1e6} | ours | {"pcdoa_results": json.dumps(saved)}).X.shape
        for saved in ({"snapshots": T, "sensors": M, "subarrays": K} for T, M, K in ((1, 200, 4), (200, 4, 1)))
    ]
    assert shapes == [(1, 200, 4), (200, 4, 1)]


@pytest.mark.parametrize("more", [{}, {"center_freq": 433e6}, {"fs": 1e6, "loc": [52.1, 4.3]}])
def test_saving_a_guess_does_not_make_it_a_fact(analysed, more):
    first = analysed(npz(X=simulate(Scene(n_sources=1, M=8)).X, d=0.5, **more), sources=1)
    again = analysed(exported(first, "a", "npz"))
    assert first.main.warnings and exported(again, "a", "json") == exported(first, "a", "json")
