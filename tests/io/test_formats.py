"""WAV, SigMF, raw samples, Octave, JSON, archives and several files."""

import contextlib
import gzip
import json
import lzma
import struct

import numpy as np
import pytest
import sigmf

from benchmarks.recordings import npy, npz, octave, sigmf_meta, tarred, wav, zipped
from pcdoa import InputError, load
from pcdoa.io import Choices, Question, open_files, pack, survey, unpack
from pcdoa.io.choices import RAW_TYPES


def samples(files, **settings):
    stream = unpack(pack(open_files(files, Choices.parse(settings)))).variables["samples"]
    return stream.read(0, stream.shape[0])


@pytest.mark.parametrize("datatype", RAW_TYPES)
def test_every_raw_type(datatype):
    number, _, order = datatype[1:].partition("_")
    values = np.arange(24).astype(f"{'>' if order == 'be' else '<'}{number[0]}{int(number[1:]) // 8}")
    expected = values[::2] + 1j * values[1::2] if datatype[0] == "c" else values
    assert (samples([("a", values.tobytes())], raw=datatype, channels=3) == expected.reshape(-1, 3)).all()


def test_a_headerless_file_asks_for_its_type_and_then_its_channels(seen, rows):
    counts = (128 + 12 * rows.view(float)).round().astype("u1").tobytes()
    for data, settings, wanted in (
        (rows.tobytes(), {}, "raw"),
        (counts, {}, "raw"),
        (counts, {"raw": "cu8"}, "channels"),
    ):
        with pytest.raises(Question) as asked:
            seen(data, **settings)
        assert asked.value.choice == wanted
    warnings = seen(rows.tobytes(), raw="cf64_le", channels=7, spacing=0.5).reading.measurement.warnings
    assert "no whole instant of 7 channels" in warnings[0]


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(kind):
    values = np.arange(60).reshape(20, 3).astype(kind)
    assert (samples([("a", wav(8000, values))]) == values).all()


def test_wav_of_24_bits_with_an_extensible_header_and_no_length():
    values = np.arange(-6, 6).reshape(4, 3) * 1_000_001
    layout = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 3, 48_000, 432_000, 9, 24, 22, 24, 0, 1)
    data = b"".join(int(value).to_bytes(3, "little", signed=True) for value in values.flat)
    file = b"RIFF\0\0\0\0WAVEjunk\1\0\0\0.\0fmt \x28\0\0\0" + layout + b"data\xff\xff\xff\xff" + data
    assert (samples([("a", file)]) == values).all()
    with pytest.raises(InputError, match="compressed"):
        samples([("a", file.replace(b"\xfe\xff", b"\x55\0"))])


def test_wav_channels_may_be_pairs_of_i_and_q(seen, rows):
    reading = seen(wav(8000, rows.view(float)), parts="real-imag", spacing=0.5).reading
    assert reading.measurement.X[..., 0] == pytest.approx(rows)


def test_sigmf_as_its_package_writes_it(tmp_path, rows):
    rows.astype("c8").tofile(tmp_path / "a.sigmf-data")
    facts = {"core:datatype": "cf32_le", "core:num_channels": 6, "core:sample_rate": 1e6}
    recording = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=facts)
    recording.add_capture(0, {"core:frequency": 9e8})
    recording.tofile(tmp_path / "a.sigmf-meta")
    names = ["b.sigmf", "c.sigmf.gz", "d.sigmf.xz", "e.sigmf.zip"]
    for name in names:
        recording.tofile(tmp_path / name)
    for name in ("a.sigmf-meta", "a.sigmf-data", *names):
        found = load(tmp_path / name, spacing=0.5)
        assert found.X[..., 0] == pytest.approx(rows, abs=1e-5) and not found.warnings


@pytest.mark.parametrize("path", ["../secret", "/secret", "inner/../../secret", "C:secret", "..\\secret", ".."])
def test_sigmf_follows_no_path_out(tmp_path, rows, path):
    (tmp_path / "secret").write_bytes(rows.astype("c8").tobytes())
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/a.sigmf-meta").write_bytes(sigmf_meta(6, dataset=path))
    with pytest.raises(InputError, match="outside its own folder"):
        load(tmp_path / "inner/a.sigmf-meta")


def test_sigmf_headers_and_retuning(seen, rows):
    captures = [{"core:sample_start": 0, "core:header_bytes": 5, "core:frequency": 9e8}]
    captures.append({"core:sample_start": 100, "core:frequency": 8e8})
    meta = sigmf_meta(6, "cf64_le", captures, dataset="a.bin", trailing_bytes=3)
    found = seen(
        [("a.sigmf-meta", meta), ("a.bin", b"head " + rows.tobytes() + b"end")], spacing=0.5
    ).reading.measurement
    assert found.X[..., 0] == pytest.approx(rows[:100]) and "retunes" in found.warnings[0]
    with pytest.raises(InputError, match=r"Give a\.bin along"):
        seen([("a.sigmf-meta", meta)])


def test_octave_matrices_structs_cells_and_ranges(opened, X):
    def matrix(name, values):
        body = "".join("".join(f" ({value.real},{value.imag})" for value in row) + "\n" for row in values)
        return f"# name: {name}\n# type: complex matrix\n# rows: {len(values)}\n# columns: {len(values.T)}\n{body}\n\n"

    eta = "# name: eta\n# type: double_range\n# base, limit, increment\n0 3.1 0.4\n\n\n"
    rest = "# name: s\n# type: sq_string\n# elements: 1\n# length: 2\nhi\n\n\n# name: w\n# type: sparse matrix\n1 1 1\n"
    struct = "# name: run\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n" + matrix("X", X) + eta
    cells = "# name: X\n# type: cell\n# rows: 1\n# columns: 12\n"
    cells += "".join(matrix("<cell-element>", column[:, None]) for column in X.T)
    for text in (matrix("X", X) + eta + rest, struct + rest, cells + eta):
        found = opened("# Created by Octave\n" + text)
        assert found.X[0] == pytest.approx(X) and found.eta[1] == pytest.approx(0.4)


JSON = {
    "parts": lambda X: {"X": {"real": X.real.tolist(), "imag": X.imag.tolist()}},
    "pairs": lambda X: {"X": np.stack([X.real, X.imag], -1).tolist()},
    "objects": lambda X: {"X": [[{"re": value.real, "im": value.imag} for value in row] for row in X]},
    "text": lambda X: {"X": [[f"{value.real}{value.imag:+}i" for value in row] for row in X]},
    "receivers": lambda X: {"rx": [{"id": "a", "i": one.real.tolist(), "q": one.imag.tolist()} for one in X.T]},
    "named axes": lambda X: {"re": X.real.T.tolist(), "im": X.imag.T.tolist(), "axes": ["subarray", "sensor"]},
}


@pytest.mark.parametrize("kind", JSON)
def test_json(opened, X, kind):
    found = opened(json.dumps(JSON[kind](X) | {"meta": {"d": 0.4, "who": None}}, indent=1).encode("utf-8-sig"))
    assert found.X[0] == pytest.approx(X) and found.eta[1] == pytest.approx(0.4)


def test_files_stack_in_natural_order_with_what_each_says_of_itself(seen, X):
    files = [(f"rx{k}.npz", npz(iq=X[:, k], xi=20.0 * k, d=0.4)) for k in range(12)]
    for given in (
        sorted(files),
        [("all.zip", zipped([*files[::-1], ("README.md", b"Hello"), ("__MACOSX/._a", b"\0")]))],
    ):
        found = seen(given).reading.measurement
        assert found.X[0] == pytest.approx(X) and found.geometry.xi == pytest.approx(20 * np.arange(12))
        assert found.geometry.eta[1] == pytest.approx(0.4)


def test_a_file_for_each_channel(seen, rows):
    files = [(f"ch{m}.iq", rows[: 600 - m, m].tobytes()) for m in range(6)]
    found = seen([*files, ("geometry.json", b'{"d": 0.4}')], raw="cf64_le", channels=1).reading.measurement
    assert found.X[..., 0] == pytest.approx(rows[:595]) and found.geometry.eta[1] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (lambda: [("a.wav", wav(8000, np.ones(99))), ("b.wav", wav(9000, np.ones(99)))], "sample rates .* differ"),
        (lambda: [("a", b"1"), ("a", b"2")], "same name"),
        (lambda: [("a.npy", npy(np.ones(9))), ("b.npy", npy(np.ones(9))[:-9])], "b.npy: .* damaged"),
        (lambda: [("a.zip", zipped([(f"{n}.csv", b"1") for n in range(300)]))], "limit of 256"),
        (lambda: [("a.zip", zipped([("a.zip", zipped([("a.zip", zipped([("a.zip", zipped([]))]))]))]))], "nested"),
        (lambda: [("a.gz", gzip.compress(bytes(10**6)) * 129)], "limit of 128 MB"),
        (lambda: [("a.gz", gzip.compress(b"") * 6000)], "limit of 5,000"),
        (lambda: [("a.xlsx", zipped([("[Content_Types].xml", b"<")]))], "spreadsheet"),
        (lambda: [("a.json", b'{"X": [[1, 2], ')], "JSON breaks off"),
        (lambda: [("a.mat", b"Octave-1-L\0")], "save -v7"),
        (lambda: [("a.wav", wav(8000, np.ones(99)))], "only one channel"),
        (list, "No file"),
    ],
)
def test_refusals(analysed, files, cause):
    with pytest.raises(InputError, match=cause):
        analysed(files())


def test_the_limit_is_on_the_files_together():
    with pytest.raises(InputError, match="limit is 32 MB"):
        open_files([("a", bytes(17_000_000)), ("b", bytes(17_000_000))], Choices())


def pair(rows):
    captures = [{"core:sample_start": 0, "core:frequency": 9e8}]
    return [("a.sigmf-meta", sigmf_meta(6, "cf64_le", captures, sample_rate=1e6)), ("a.sigmf-data", rows.tobytes())]


MUTATED = {
    "wav": (lambda rows: [("a", wav(8000, (999 * rows.real).astype("i2")))], {"band": "900:1900"}),
    "raw": (lambda rows: [("a", rows.astype("c8").tobytes())], {"raw": "cf32_le", "channels": 6}),
    "sigmf pair": (pair, {}),
    "sigmf archive": (lambda rows: [("a", tarred(pair(rows)))], {"band": "0:3e5"}),
    "xz": (lambda rows: [("a", lzma.compress(tarred(pair(rows))))], {}),
    "zip": (lambda rows: [("a.zip", zipped([(f"{k}.npy", npy(rows * 1j**k)) for k in range(3)]))], {"axes": "KTM"}),
    "octave": (lambda rows: [("a", octave(d=0.5, X=rows[:4].T.round(2), positions=np.eye(3)[0] * np.c_[:6] / 2))], {}),
    "json": (lambda rows: [("a", json.dumps({"d": 0.5, "fs": 9} | JSON["parts"](rows[:4].T.round(2))).encode())], {}),
}


@pytest.mark.parametrize("kind", MUTATED)
def test_truncated_and_mutated_files_give_a_result_or_an_input_error(seen, rows, kind):
    (make, settings), rng = MUTATED[kind], np.random.default_rng(0)
    (name, valid), *rest = make(rows[:64])
    assert seen([(name, valid), *rest], **settings).reading.measurement.X.shape[1] == 6
    for turn in range(150):
        data = bytearray(valid[: rng.integers(len(valid))] if turn % 3 == 0 else valid)
        for _ in range(rng.integers(1, 5) if turn % 3 else 0):
            place = int(len(data) * rng.random() ** 3)  # mostly in the headers
            data[place] = rng.integers(256) if turn % 3 == 1 else rng.choice(list(b'0123456789e-.,"[]\n '))
        choices, contents = Choices.parse(settings), None
        with contextlib.suppress(InputError):
            contents = open_files([(name, bytes(data)), *rest], choices)
        if contents:
            found = survey(contents, choices)
            assert found.problem or np.isfinite(found.reading.measurement.X).all()
