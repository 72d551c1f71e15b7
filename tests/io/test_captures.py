"""SigMF's count of the original stream, its aperture's heading, and its azimuth."""

import json
import re

import numpy as np
import pytest

from benchmarks.receivers import noise
from benchmarks.recordings import sigmf_meta
from pcdoa.io import exported, saving

WAVELENGTH = 0.299792458
BEARINGS = 2 * np.pi * np.arange(6) / 6
SHAPES = {
    "along y": np.outer(np.arange(6) / 2, [0, 1, 0]),
    "along x": np.outer(np.arange(6) / 2, [1, 0, 0]),
    "slanting": np.outer(np.arange(6) / 2, [0.6, 0.8, 0]),
    "ring": 0.45 * np.c_[np.cos(BEARINGS), np.sin(BEARINGS), 0 * BEARINGS],
    "panel": np.array([(0, y, z) for y in range(3) for z in range(2)]) / 2,
}


def recording(name, samples, captures, datatype="cf32_le", **facts):
    channels = samples[0].size
    meta = json.loads(sigmf_meta(channels, datatype, captures, sample_rate=1000))
    meta["global"] |= facts
    data = samples if samples.dtype.kind == "i" else samples.astype("c8")
    return [(f"{name}.sigmf-meta", json.dumps(meta).encode()), (f"{name}.sigmf-data", data.tobytes())]


def turning(shape, headings, north_deg, key="aperture_azimuth", each=200):
    """A source at an azimuth from true north. In the extension, azimuth runs clockwise from +x, and z is up."""
    rng = np.random.default_rng(0)
    azimuths = np.radians(np.subtract(north_deg, headings)).repeat(each)
    waves = np.exp(2j * np.pi * np.c_[np.cos(azimuths), -np.sin(azimuths), 0 * azimuths] @ SHAPES[shape].T)
    geometry = [{"point": point} for point in (WAVELENGTH * SHAPES[shape]).tolist()]
    captures = [
        {
            "core:sample_start": each * n,
            "core:frequency": 1e9,
            "spatial:element_geometry": geometry,
            f"spatial:{key}": one if key == "aperture_azimuth" else {"azimuth": one},
        }
        for n, one in enumerate(headings)
    ]
    return recording("a", noise(rng, len(waves), 1) * waves + 0.05 * noise(rng, len(waves), 6), captures)


def from_north(analysis):
    """By the formula in the notes."""
    (formula,) = re.findall(r"From true north it is (.*?θ.*?)\.(?: |$)", " ".join(analysis.reading.notes))
    offset = re.sub(r"[−+]? ?θ|[ °]", "", formula).replace("−", "-")
    return (float(offset or 0) + (-1 if re.search("− ?θ", formula) else 1) * analysis.main.theta_deg) % 360


@pytest.mark.parametrize(
    ("shape", "north_deg"), [("along y", 300), ("along x", 200), ("slanting", 300), ("ring", 100), ("panel", 250)]
)
def test_the_notes_formula_gives_the_azimuth_however_the_aperture_turns(analysed, shape, north_deg):
    found = analysed(turning(shape, [270, 295, 255], north_deg))
    assert from_north(found) == pytest.approx([north_deg], abs=0.2) and found.main.verdict.level == "good"


def test_a_source_behind_a_line_is_one_source_too(analysed):
    found = analysed(turning("along y", [0, 30], 150, key="aperture_bearing")).main
    assert found.theta_deg == pytest.approx([-30], abs=0.2) and not found.warnings


@pytest.mark.parametrize("settings", [{}, {"pick": "0,1,2,4,5"}])
def test_windows_keep_the_first_heading_and_so_does_a_saved_file(analysed, monkeypatch, settings):
    found = analysed(turning("ring", [350, 80, 200], 100), window=0.15, **settings)
    assert found.main.track["theta_deg"] == pytest.approx(np.full((4, 1), -160), abs=0.3)
    assert analysed(exported(found, "a", "npz")).main.theta_deg == pytest.approx(found.main.theta_deg)
    monkeypatch.setattr(saving, "MAX_FILE_BYTES", 1000)  # so that it is saved as a long one is
    assert analysed(exported(found, "a", "npz")).main.theta_deg == pytest.approx([-160], abs=0.3)


@pytest.mark.parametrize("settings", [{}, {"window": 0.15}])
def test_a_beacon_is_given_at_the_first_heading_and_is_saved(analysed, monkeypatch, settings):
    found = analysed(turning("ring", [350, 80, 200], 100), beacon=-160, **settings)
    bearings = found.main.track["theta_deg"] if settings else found.main.theta_deg
    assert np.ravel(bearings) == pytest.approx(-160, abs=1e-4) and not found.main.warnings
    monkeypatch.setattr(saving, "MAX_FILE_BYTES", 1000)
    assert analysed(exported(found, "a", "npz")).choices.beacon == "-160"


def test_a_wavering_compass_is_no_turn(analysed):
    files = turning("ring", [0, 0, 0], 40)
    meta = json.loads(files[0][1])
    for capture, heading in zip(meta["captures"], (359.9, 0.1, 0), strict=True):
        capture["spatial:aperture_azimuth"] = heading
    assert analysed([(files[0][0], json.dumps(meta).encode()), files[1]]).reading.snapshots == 600


def test_a_source_that_appears_after_a_turn_is_not_passed_over(analysed):
    found = analysed(turning("ring", [0, 90], [40, 200])).main
    assert found.theta_deg == pytest.approx([130], abs=0.2) and "One is at −70.0°" in found.warnings[0]


def channels(rows, kept, origin=0):
    """A recording for each channel, which has ``kept`` some spans of the rows."""
    files = []
    for n, spans in enumerate(kept):
        starts = np.cumsum([0, *(stop - start for start, stop in spans)]).tolist()
        captures = [
            {"core:sample_start": first, "core:global_index": origin * (n if origin < 1e6 else 1) + start}
            for first, (start, _) in zip(starts, spans, strict=False)
        ]
        samples = np.concatenate([rows[start:stop, n] for start, stop in spans])
        files += recording(f"ch{n}", samples, captures, **{"spatial:channel_index": n})
    return files


@pytest.mark.parametrize("origin", [0, 17 * 10**17 + 1])
def test_recordings_are_aligned_on_the_global_index_and_its_gaps_are_skipped(seen, analysed, rows, origin):
    kept = [[(0, 600)], [(7, 600)], [(0, 200), (233, 600)], [(3, 400), (401, 590)], [(0, 600)], [(0, 600)]]
    shared = np.r_[rows[7:200], rows[233:400], rows[401:590]]
    files = channels(rows, kept, origin)
    reading = seen(files, spacing=0.5).reading
    assert reading.measurement.X[..., 0] == pytest.approx(shared, abs=1e-5) and not reading.measurement.warnings
    assert "33 samples were lost" in " ".join(reading.notes)
    saved = exported(analysed(files, spacing=0.5, sources=2), "a", "npz")
    assert seen(saved).reading.measurement.X[..., 0] == pytest.approx(shared, abs=1e-5)


def test_counters_that_have_nothing_to_do_with_each_other(seen, rows):
    reading = seen(channels(rows, [[(0, 600)]] * 6, origin=5000), spacing=0.5).reading
    assert reading.measurement.X[..., 0] == pytest.approx(rows, abs=1e-5)
    assert "taken to start together" in " ".join(reading.notes)


def test_a_count_that_starts_anew_loses_nothing(seen, rows):
    captures = [{"core:sample_start": start, "core:global_index": 0} for start in (0, 250)]
    found = seen(recording("a", rows, captures), spacing=0.5).reading.measurement
    assert found.X[..., 0] == pytest.approx(rows, abs=1e-5)


@pytest.mark.parametrize("datatype", ["ci8_le", "ci8_be", "cf32", "CF32_LE", "ci16"])
def test_sample_types_as_writers_spell_them(seen, rows, datatype):
    counts = np.round(20 * np.stack([rows.real, rows.imag], -1))
    data = counts.astype({"i8": "i1", "f3": "<f4", "i1": "<i2"}[datatype[1:3].lower()]).tobytes()
    described = [("a.sigmf-meta", sigmf_meta(6, datatype)), ("a.sigmf-data", data)]
    for found in (seen(described, spacing=0.5), seen(data, raw=datatype, channels=6, spacing=0.5)):
        assert found.reading.measurement.X[..., 0] == pytest.approx(counts @ [1, 1j])
