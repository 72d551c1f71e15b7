"""The sample situations and the measured recordings beside the checkout."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks import measured
from benchmarks.jobs import commanded
from pcdoa.cli import main

FOLDERS = [f"situations/{name}" for name in ("reading", "arrays", "receivers")]
FOLDERS += [f"cases/{name}" for name in ("seams", "trust", "places", "survey")]
# Without the samples, one case for each folder skips, or fails in CI.
CASES = [
    pytest.param(folder, case, id=name)
    for folder in FOLDERS
    for listing in [Path(measured.SHARED, folder, "expected.json")]
    for name, case in (json.loads(listing.read_text("utf-8")) if listing.exists() else {folder: None}).items()
]


@pytest.mark.parametrize(("folder", "case"), CASES)
@pytest.mark.long
def test_a_situation_has_its_outcome(shared, monkeypatch, tmp_path, folder, case):
    monkeypatch.chdir(shared / folder)
    heard = tmp_path / "heard.npy"
    written = {heard.name: heard, "array.npz": tmp_path / "array.npz"}
    if "before" in case:
        assert main([str(written.get(word, word)) for word in case["before"]]) == 0
    result = commanded(*case["files"], *(written.get(flag, flag) for flag in case["flags"]))
    if "position_m" in case:
        places = sorted(place[:2] for place in result["position_m"])
        assert np.linalg.norm(np.subtract(places, sorted(case["position_m"])), axis=1).max() < case["within_m"]
        assert result["verdict_level"] == "good"
        return
    if "apparent_speed" in case:
        assert result["apparent_speed"] == pytest.approx(case["apparent_speed"], rel=0.05)
    if "sent" in case:
        sent, got = (one / np.linalg.norm(one, axis=0) for one in map(np.load, (case["sent"], heard)))
        alike = np.abs(np.vecdot(sent, got, axis=0)) ** 2
        assert (10 * np.log10(alike / (1 - alike))).min() > case["sinr_db"]
    asked = isinstance(result, str)
    said = result if asked else " ".join(result["warnings"])
    found = None if asked else np.ravel(result["track"]["theta_deg"] if case.get("track") else result["theta_deg"])
    if asked or found != pytest.approx(case["theta_deg"], abs=case["within"]):
        assert re.search(case.get("or_says", r"\0"), said), result
        assert asked or result["verdict_level"] != "good"
    elif "elevation_deg" in case:
        assert result["elevation_deg"] == pytest.approx(case["elevation_deg"], abs=case["within"])
    assert re.search(case.get("says", ""), said) and not re.search(case.get("never_says", r"\0"), said)
    for window in result["track"]["theta_deg"] if case.get("every_window") else ():
        assert sorted(window) == pytest.approx(case["theta_deg"], abs=case["within"])


def test_a_tetrahedron_as_six_subarrays_with_free_phases(shared):
    assert np.median(measured.tetrahedron(shared, every=13)[1]) < 3


def test_an_impulse_response_over_a_wide_band(shared):
    assert measured.impulse(shared).theta_deg == pytest.approx([19.7], abs=1.5)


def test_the_volcano_and_its_inverted_channel(shared):
    found = measured.infrasound(shared, time="400:720")
    assert found.theta_deg[found.power_db.argmax()] == pytest.approx(65, abs=3) and found.verdict.level != "bad"
    assert "inverted" in found.warnings[0] and "channel 1," in found.warnings[0]


def test_the_bearing_swings_to_the_volcano(shared):
    track = measured.infrasound(shared, window=30, time="240:600").track
    off = np.nanmin(np.abs(np.nan_to_num(track["theta_deg"], nan=-90) - 65), axis=1)
    early = np.nanmean(track["theta_deg"][track["time_s"] < 390], axis=1)  # some windows hear two sources
    assert np.median(off[track["time_s"] > 390]) < 3 and np.median(np.abs(early - 65)) > 20


def test_the_sky_and_its_dead_antenna(shared):
    found, apart = measured.sky(shared)
    assert apart.max() < 1.5 and "47 of 48" in found.warnings[0] and found.verdict.level != "good"


@pytest.mark.parametrize(("time", "theta_deg", "speed"), measured.DETECTIONS)
def test_infrasound_detections_from_their_sac_files(shared, time, theta_deg, speed):
    found = measured.detection(shared, time)
    assert found.theta_deg == pytest.approx(theta_deg, abs=3) and found.apparent_speed == pytest.approx(speed, rel=0.05)
    assert "bad" not in found.grade and {"coincident", "large_errors"}.isdisjoint(found.flags)
