"""SigMF's captures, collections and spatial extension. The sigmf package writes the metadata."""

import json

import numpy as np
import pytest
import sigmf

from benchmarks.recordings import sigmf_meta, tarred
from pcdoa import InputError, load
from pcdoa.io import Choices, exported, open_files, pack, unpack

HALF = 299_792_458 / 1e9 / 2
LINE = [{"point": [0, HALF * n, 0]} for n in range(6)]
TUNED = {"core:frequency": 1e9}


def record(path, samples, captures=None, **facts):
    """``captures`` has each one's facts under its first sample, and ``facts`` those of the spatial extension."""
    samples.astype("c8").tofile(path.with_suffix(".sigmf-data"))
    about = {"core:datatype": "cf32_le", "core:num_channels": samples[0].size, "core:sample_rate": 1e6}
    about |= {key if ":" in key else f"spatial:{key}": value for key, value in facts.items()}
    recording = sigmf.SigMFFile(data_file=path.with_suffix(".sigmf-data"), global_info=about)
    for start, more in (captures or {0: {}}).items():
        recording.add_capture(start, TUNED | {f"spatial:{key}": value for key, value in more.items()})
    path.with_suffix(".sigmf-meta").write_text(recording.dumps())
    return path.with_suffix(".sigmf-meta")


def collect(folder, names, geometry=LINE):
    collection = sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names], base_path=folder)
    collection.set_collection_field("spatial:element_geometry", geometry)
    collection.tofile(folder / "all.sigmf-collection")
    return folder / "all.sigmf-collection"


def contents_of(folder):
    return [(path.name, path.read_bytes()) for path in sorted(folder.glob("*.sigmf-*"))]


def check(found, rows, eta=None):
    assert found.X.mT.reshape(len(found.X), -1) == pytest.approx(rows, abs=1e-5) and not found.warnings
    assert found.eta == pytest.approx(np.arange(6) / 2 if eta is None else eta)


@pytest.mark.parametrize("names", ["fedcba", ["license_free_433", "readme_first", "x", "b", "a", "c"]])
def test_a_collection_opens_its_recordings_in_the_order_of_their_channels(tmp_path, rows, names):
    for n, name in enumerate(names):
        record(tmp_path / name, rows[:, n], channel_index=n, num_elements=6, **{"core:collection": "all"})
    collection = collect(tmp_path, sorted(names))
    (tmp_path / "packed.sigmf").write_bytes(tarred([(f"all/{name}", data) for name, data in contents_of(tmp_path)]))
    check(load(collection), rows)
    check(load(tmp_path / "packed.sigmf"), rows)
    check(load(sorted(tmp_path.glob("*-meta"))), rows)  # each names its collection, which has the geometry
    check(load(sorted(tmp_path.glob("*-data")), key="*"), rows)


def test_without_indices_the_collections_order_holds_and_its_geometry_may_descend(tmp_path, rows):
    for n, name in enumerate("cafbed"):
        record(tmp_path / name, rows[:, n])
    check(load(collect(tmp_path, "cafbed", LINE[::-1])), rows, -np.arange(6) / 2)


def test_a_captures_geometry_outranks_the_collections_and_may_be_of_its_own_channels(tmp_path, rows):
    for name, (first, last) in {"b": (0, 2), "a": (2, 5), "c": (5, 6)}.items():
        captures = {0: {"element_geometry": LINE[first:last]}}
        record(tmp_path / name, rows[:, first:last], captures, channel_index=first, num_elements=6)
    check(load(collect(tmp_path, "abc", LINE[::-1])), rows)


def test_two_elements_are_points_and_a_missing_channel_leaves_its_gap(tmp_path, rows):
    check(load(record(tmp_path / "two", rows[:, :2], {0: {"element_geometry": LINE[:2]}})), rows[:, :2], [0, 0.5])
    for n in range(4):
        record(tmp_path / f"ch{n}", rows[:, n], channel_index=n)
    collection = collect(tmp_path, [f"ch{n}" for n in range(4)], LINE[:4])
    (tmp_path / "ch2.sigmf-meta").unlink()
    found = load(collection)
    assert found.eta == pytest.approx([0, 0.5, 1.5]) and "Only 3 of the collection's 4" in found.warnings[0]


def test_each_captures_phase_offset_is_undone_and_stays_so_when_saved(tmp_path, rows, analysed):
    for n in range(6):
        offsets = np.where(np.arange(600) < 250, 25.0 * n, -40.0 * n)
        captures = {0: {"phase_offset": offsets[0]}, 250: {"phase_offset": offsets[-1]}}
        record(tmp_path / f"ch{n}", rows[:, n] * np.exp(1j * np.radians(offsets)), captures, channel_index=n)
    check(load(collect(tmp_path, [f"ch{n}" for n in range(6)])), rows)
    cached = unpack(pack(open_files(contents_of(tmp_path), Choices()))).variables["ch5.samples"]
    assert cached.read(240, 260)[:, 0] == pytest.approx(rows[240:260, 5], abs=1e-5)
    (tmp_path / "saved.npz").write_bytes(exported(analysed(contents_of(tmp_path), sources=2), "a", "npz"))
    check(load(tmp_path / "saved.npz"), rows)


def test_calibration_and_what_precedes_the_first_capture_are_left_out_of_every_channel(tmp_path, rows):
    marked = {"calibration": {"caltype": "tone"}}
    for n in range(6):
        captures = {50: {}, 200: marked if n == 2 else {}, 300: {}}
        record(tmp_path / f"ch{n}", rows[:, n], captures, channel_index=n)
    found = load(collect(tmp_path, [f"ch{n}" for n in range(6)]))
    check(found, np.r_[rows[50:200], rows[300:]])
    assert any("calibration were left out" in note for note in found.notes)
    only = load(record(tmp_path / "known", rows, {0: marked | {"element_geometry": LINE}}))
    assert len(only.X) == 600 and "Every capture" in only.warnings[0]


def test_indices_count_from_the_offset_and_every_header_is_skipped(seen, rows):
    captures = [{"core:sample_start": start, "core:header_bytes": 4} for start in (1010, 1100)]
    data = b"head" + rows[:100].tobytes() + b"HEAD" + rows[100:].tobytes()
    files = [("a.sigmf-meta", sigmf_meta(6, "cf64_le", captures, offset=1000)), ("a.sigmf-data", data)]
    found = seen(files, spacing=0.5).reading.measurement
    assert found.X[..., 0] == pytest.approx(rows[10:]) and not found.warnings


def collection_of(*names):
    return "a.sigmf-collection", json.dumps({"collection": {"core:streams": [[name, ""] for name in names]}}).encode()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([collection_of("b")], "no recordings beside it"),
        ([collection_of("../b")], "outside its own folder"),
        ([collection_of("/b")], "outside its own folder"),
        ([("a.sigmf-collection", b"[]")], "damaged"),
        ([("a.sigmf-meta", sigmf_meta(6, captures=[{"spatial:element_geometry": LINE[:4]}]))], "4 elements"),
        ([("a.sigmf-meta", sigmf_meta(6, captures=[{"core:sample_start": 999}]))], "no samples"),
        ([("a.sigmf-meta", sigmf_meta(6, "rf32_le", [{"spatial:phase_offset": 9}]))], "real samples"),
    ],
)
def test_refusals(seen, files, cause):
    with pytest.raises(InputError, match=cause):
        seen(files + [("a.sigmf-data", bytes(4800))] * files[0][0].endswith("meta"))
