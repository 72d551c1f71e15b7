"""MATLAB and HDF5 files, limits, and damage to every format."""

import contextlib
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from benchmarks.harness import ROOT
from benchmarks.recordings import written
from pcdoa import InputError, estimate
from pcdoa.io.contents import MAX_FILE_BYTES
from pcdoa.io.readers import isolated


def mat5(variables, **options):
    return written(lambda buffer: savemat(buffer, variables, **options))


def mat73(fill):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            fill(file)

    return b"MATLAB 7.3 MAT-file".ljust(512) + written(write)[512:]


def as_matlab(X):
    return np.ascontiguousarray(X.T).view([("real", float), ("imag", float)])


def test_structs_keep_their_own_geometry(opened, X):
    runs = {"a": {"X": X, "d": 0.01, "lambda": 0.02, "note": "text"}, "b": {"X": 2 * X, "d": 0.004, "lambda": 0.01}}
    data = mat5({"exp": runs}, do_compression=True)
    found = opened(data, key="exp.a.X")
    assert found.X[0] == pytest.approx(X) and found.eta[1] == pytest.approx(0.5)
    with pytest.raises(InputError, match=r"exp\.a\.X or exp\.b\.X"):
        opened(data)


def test_a_struct_for_each_subarray(opened, X):
    drones = np.array(
        [(X[:, k], 20.0 * k, 0.5) for k in range(12)], [("samples", object), ("xi", object), ("d", object)]
    )
    found = opened(mat5({"drone": drones}))
    assert found.X[0] == pytest.approx(X) and found.xi == pytest.approx(20 * np.arange(12))


def test_v73_is_transposed_and_links_are_not_followed(opened, X, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["d"] = 0.3
    (tmp_path / "raw").write_bytes(np.arange(8.0).tobytes())

    def fill(file):
        file["run/X"] = as_matlab(X)
        file["d"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "d")
        file.create_dataset("eta", (8,), float, external=[(str(tmp_path / "raw"), 0, 64)])

    found = opened(mat73(fill))
    assert found.X[0] == pytest.approx(X) and found.eta[1] == 0.5
    assert found.notes[:2] == ("d is a link, and was skipped.", "eta is stored outside the file, and was skipped.")


def test_cells_stack_and_unequal_ones_keep_the_sensors_that_they_share(opened, X):
    cells = np.empty(12, object)
    cells[:] = [X[: 6 if k == 2 else 8, k] for k in range(12)]
    web = sparse.csc_array(([1j], ([5], [7])), shape=(10**5, 10**4))
    found = opened(mat5({"X": cells, "d": 0.5, "L": 200, "web": web}), axes="MK")
    assert found.X[0] == pytest.approx(X[:6]) and found.n_sources is None
    assert "first 6 values" in found.warnings[0] and "web is not a plain array" in found.notes[0]


def test_hdf5_attributes_and_labels_are_believed_and_unreadable_neighbours_skipped(opened, rows):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            data = file.create_dataset("run/iq_data", data=rows[:5].T)
            data.dims[0].label, data.dims[1].label = "channel", "time"
            data.attrs["spacing_mm"], file.attrs["center_freq"] = 100, "1.2e9"
            odd = file.create_dataset("odd", (4,), complex, chunks=(4,), compression=32008, allow_unknown_filter=True)
            odd.id.write_direct_chunk((0,), bytes(64))
            file.create_dataset("d", data=np.ones(6, "u4")).attrs["MATLAB_class"] = np.bytes_("string")

    found = opened(written(write))
    assert found.X[..., 0] == pytest.approx(rows[:5]) and found.eta[1] == pytest.approx(0.4003, abs=1e-4)
    assert not found.warnings and "odd is compressed with a filter" in " ".join(found.notes)


def test_a_slow_machine_does_not_make_a_good_file_damaged(opened, X, monkeypatch):
    monkeypatch.setattr(isolated, "_WAIT_SECONDS", 0.001)
    with pytest.raises(isolated.BusyError, match="too busy"):
        opened(mat5({"X": X}))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on processor time")
@pytest.mark.parametrize(
    ("fate", "cause"), [("while True: pass", "damaged"), ("import os; os.kill(os.getpid(), 9)", "was stopped")]
)
def test_a_reader_that_spins_is_told_from_one_that_is_killed(opened, X, monkeypatch, fate, cause):
    fake = f"from pcdoa.io.readers import hdf5_files\ndef read(*_):\n    {fate}\nhdf5_files.read_hdf5 = read\n_serve("
    monkeypatch.setattr(isolated, "_CHILD", isolated._CHILD.replace("_serve(", fake))
    monkeypatch.setattr(isolated, "_WORK_SECONDS", 1)
    with pytest.raises(InputError, match=cause):
        opened(mat73(lambda file: file.update({"X": as_matlab(X)})))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_objects_are_never_unpickled(opened, X, tmp_path):
    opened({"X": X, "meta": np.array([Trap(tmp_path / "sprung")])})
    assert not (tmp_path / "sprung").exists()


def huge_npy():
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**5, 10**4)}
    return written(lambda buffer: np.lib.format.write_array_header_1_0(buffer, header))


def huge_npz():
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("X.npy", huge_npy())

    return written(write)


def huge_field():
    return mat5({"s": {"X": np.ones((3, 7))}}).replace(struct.pack("<ii", 3, 7), struct.pack("<ii", 10**5, 10**4))


def huge_compressed():
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(10**6))
    return mat5({})[:128] + struct.pack("<II", 15, len(packed)) + packed


def huge_hdf5():
    return mat73(lambda file: file.create_dataset("X", (10**5, 10**4), complex, chunks=(10, 10)))


OVERSIZED = [huge_npy, huge_npz, huge_field, huge_compressed, huge_hdf5, lambda: bytes(MAX_FILE_BYTES + 1)]


def test_claims_of_gigabytes_are_refused_under_a_memory_cap(tmp_path):
    resource = pytest.importorskip("resource")
    paths = [tmp_path / str(index) for index in range(len(OVERSIZED))]
    for path, make in zip(paths, OVERSIZED, strict=True):
        path.write_bytes(make())
    each = "import sys; from pcdoa.cli import main; print(*(main(['estimate', path]) for path in sys.argv[1:]))"
    done = subprocess.run(
        [sys.executable, "-c", each, *paths],
        capture_output=True,
        text=True,
        cwd=ROOT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)),
    )
    assert done.stdout.split() == ["2"] * len(paths)
    assert ["limit" in line for line in done.stderr.splitlines()] == [True] * len(paths)


FORMATS = {
    "npz": (150, lambda X: written(lambda buffer: np.savez(buffer, X=X, eta=np.arange(8) / 2))),
    "compressed npz": (150, lambda X: written(lambda buffer: np.savez_compressed(buffer, X=X, d=0.5))),
    "npy": (150, lambda X: written(lambda buffer: np.save(buffer, X))),
    "matrix text": (150, lambda X: written(lambda buffer: np.savetxt(buffer, X, "%.4f%+.4fj," * 12))),
    "long text": (
        150,
        lambda X: (
            (
                "k;m;dB;phase\n"
                + "".join(f"{k};{m};{abs(X[m, k]):.3f};{np.angle(X[m, k]):.3f}\n" for m, k in np.ndindex(8, 12))
            )
            .replace("dB", "mag")
            .encode()
        ),
    ),
    "mat": (5, lambda X: mat5({"s": {"X": X, "d": 0.5}})),
    "mat v7.3": (5, lambda X: mat73(lambda file: file.update({"X": as_matlab(X), "d": 0.5}))),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_truncated_and_mutated_files_give_a_result_or_an_input_error(opened, X, kind):
    rounds, make = FORMATS[kind]
    valid, rng = make(X), np.random.default_rng(0)
    assert opened(valid).X.shape == (1, 8, 12)
    for turn in range(rounds):
        data = bytearray(valid[: rng.integers(len(valid))] if turn % 3 == 0 else valid)
        for _ in range(rng.integers(1, 5) if turn % 3 else 0):
            place = int(len(data) * rng.random() ** 2)  # mostly in the headers
            data[place] = rng.integers(256) if turn % 3 == 1 else rng.choice(list(b"0123456789e-.,;\n "))
        with contextlib.suppress(InputError):
            found = opened(bytes(data))
            assert np.isfinite(estimate(found.X, found.eta, 2, "bss-nls").theta_deg).all()
