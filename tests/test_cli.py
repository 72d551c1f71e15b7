import csv
import functools
import json
import re
from pathlib import Path

import numpy as np
import pytest

from pcdoa import Scene, load, simulate
from pcdoa.cli import main
from pcdoa.io.readers import formats

CUT = ["--spacing", "0.5", "--subarray-size", "5", "--starts", "0,9,19,26,37,48,55,66,72,81"]
# What the message or warning for each troubled sample file must say.
SAYS = {
    "no_spacing.npz": "half a wavelength was assumed",
    "square_transposed.npz": "other orientation.*fits far better",
    "wide_spacing.npz": "spacing over half a wavelength is ambiguous",
    "dead_subarray.npz": "Subarray 4 of 12 is silent and is left out",
    "dead_sensor.npz": "Sensor 3 of 8 is silent and is left out",
    "has_nan.npz": "sensor 3, subarray 6.*NaN",
    "all_zero.npz": "no signal",
    "magnitudes_only.npz": "data has no phase",
    "eta_wrong_length.npz": "8 sensors.*5 sensor positions",
    "too_few_sensors.npz": "Two sources need three sensors",
    "two_candidates.npz": "run1 or run2.*--key",
    "cut_short.npz": "incomplete",
    "empty.npz": "file is empty",
}


@pytest.fixture
def pcdoa(capsys):
    """Run the command. It gives the JSON object or text that it printed, or the one line of a refusal."""

    def run(*arguments):
        status, (out, err) = main([str(argument) for argument in arguments]), capsys.readouterr()
        if status:
            assert status == 2 and not out and err.count("\n") == 1
            return err
        return json.loads(out) if "--json" in arguments else out

    return run


def test_every_sample_upload(pcdoa, shared):
    files = json.loads((shared / "uploads/expected.json").read_text())["files"]
    common = "--sources", 2, "--method", "bss-nls", "--json"
    clean = np.array(pcdoa("estimate", shared / "uploads/clean.npz", *common)["theta_deg"])
    assert clean == pytest.approx([10, 12], abs=0.1)
    for name, entry in files.items():
        result, expect = pcdoa("estimate", shared / "uploads" / name, *common, *entry["args"]), entry["expect"]
        assert expect == "warning_or_refusal" or isinstance(result, str) == (expect == "refusal"), name
        if expect.startswith(("same", "mirrored")):
            assert result["theta_deg"] == pytest.approx(-clean[::-1] if expect == "mirrored" else clean, abs=0.002), (
                name
            )
        if "about" in entry:
            assert re.search(SAYS[name], result if isinstance(result, str) else " ".join(result["warnings"])), name


@pytest.mark.long
def test_every_sample_recording(pcdoa, shared, monkeypatch):
    once = functools.cache(formats.read_isolated)  # a process for each file, not for each set of flags
    monkeypatch.setattr(formats, "read_isolated", lambda files: once(tuple(files)))
    for name, entry in json.loads((shared / "recordings/expected.json").read_text()).items():
        for flags in {tuple(entry["bare"]), tuple(entry["told"])}:
            result = pcdoa("estimate", shared / "recordings" / name, *flags, "--json")
            bare = flags != tuple(entry["told"])
            if "refusal" in entry:
                assert entry["refusal"] in result, name
            elif isinstance(result, str):
                assert bare and "Answer with --" in result, (name, result)
            elif not (bare and entry.get("may_warn", "\0") in " ".join(result["warnings"])):
                assert result["theta_deg"] == pytest.approx(entry["theta_deg"], abs=0.6), (name, flags)


@pytest.mark.parametrize("cut", [[], ["--subarray-size", 4]])
def test_measured_microphones(pcdoa, shared, cut):
    flags = "--spacing", 0.03, "--frequency", 4000, "--speed", 343, *cut, "--json"
    result = pcdoa("estimate", shared / "measured/microphones/source_9.wav", *flags)
    assert result["theta_deg"][np.argmax(result["power_db"])] == pytest.approx(19.7, abs=2)


def test_a_long_recording_shows_its_progress_and_saves_what_it_came_to(tmp_path, capsys):
    rng = np.random.default_rng(0)
    signal = np.exp(2j * np.pi * rng.random((110_000, 1)) + 1j * np.pi * np.sin(np.radians(20)) * np.arange(4))
    block = (signal + 0.1 * rng.normal(size=(110_000, 8)).view(complex)).astype("c8").tobytes()
    (tmp_path / "long").write_bytes(block * 10)
    flags = ["--raw", "cf32_le", "--channels", "4", "--spacing", "0.5", "--json"]
    assert main(["estimate", str(tmp_path / "long"), *flags, "-o", str(tmp_path / "saved.npz")]) == 0
    assert main(["estimate", str(tmp_path / "saved.npz"), "--json"]) == 0
    out, err = capsys.readouterr()
    first, again = map(json.loads, out.splitlines())
    assert "100%" in err and first["theta_deg"] == pytest.approx([20], abs=0.05)
    assert [again[key] for key in ("theta_deg", "std_deg")] == [
        pytest.approx(first[key]) for key in ("theta_deg", "std_deg")
    ]


def test_several_files_and_a_reference_in_a_file_of_its_own(pcdoa, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = simulate(Scene(K=3, M=5, snapshots=40, first_deg=-12, sep_deg=32)).X
    errors = np.exp(1j * np.arange(15).reshape(5, 3) ** 2)
    for k in range(3):
        np.save(f"rx{k}.npy", (X * errors)[..., k])
    np.save("known.npy", errors.T)
    flags = "rx0.npy", "rx1.npy", "rx2.npy", "--spacing", 0.5, "--axes", "KTM", "--reference", "known.npy"
    result = pcdoa("estimate", *flags, "--json", "-o", "saved.npz")
    assert result["theta_deg"] == pytest.approx([-12, 20], abs=0.1) and result["verdict_level"] == "good"
    assert pcdoa("estimate", "saved.npz", "--json") == result | {"file": "saved.npz"}


def test_measured_radar(pcdoa, shared):
    cut = pcdoa(
        "estimate", shared / "measured/radar/ten_subarrays.npz", "--sources", 2, "--method", "bss-nls", "--json"
    )
    whole = pcdoa("estimate", shared / "measured/radar/realData_demo.mat", *CUT, "--json")
    assert cut["theta_deg"] == pytest.approx([-0.05, 7.03], abs=0.6)
    assert whole["theta_deg"] == pytest.approx([-0.05, 7.03], abs=0.3)


def test_simulate_then_estimate(pcdoa, tmp_path):
    pcdoa("simulate", "--K", 8, "--sep", 0.5, "--theta", -3, "--sources", 2, "-o", tmp_path / "scene")
    assert load(tmp_path / "scene").X[0] == pytest.approx(simulate(Scene(K=8, sep_deg=0.5, first_deg=-3)).X)
    result = pcdoa("estimate", tmp_path / "scene", "--json")
    assert result["theta_deg"] == pytest.approx([-3, -2.5], abs=0.02)
    assert result["method"] == "aided" and result["simulated"]
    assert pcdoa("estimate", tmp_path / "scene").startswith("Simulated data")
    assert pcdoa("estimate", tmp_path / "scene", "--method", "cobras", "--json")["theta_deg"].count(None) <= 1


def test_saved_results_reopen_with_their_settings(pcdoa, tmp_path):
    np.savez(tmp_path / "raw.npz", a=simulate(Scene(sep_deg=5)).X.T.ravel().conj(), b=np.ones(9) * 1j)
    settings = "--key", "a", "--subarray-size", 10, "--sign", "minus", "--positions", "withhold", "--compare", "music"
    first = pcdoa("estimate", tmp_path / "raw.npz", *settings, "--json", "-o", tmp_path / "saved.npz")
    assert pcdoa("estimate", tmp_path / "saved.npz", "--json") == first | {"file": "saved.npz"}
    with np.load(tmp_path / "saved.npz") as saved:
        assert saved["format_version"] == 1 and json.loads(str(saved["pcdoa_results"])) == first
        np.savez(tmp_path / "later.npz", **dict(saved) | {"format_version": 2})
    assert "format version 2" in pcdoa("estimate", tmp_path / "later.npz")


def test_names_stay_text_in_csv(pcdoa, tmp_path):
    np.savez(tmp_path / "=1+1.npz", **{"@SUM(A1),x": simulate(Scene(first_deg=-9)).X})
    pcdoa("estimate", tmp_path / "=1+1.npz", "-o", tmp_path / "out.csv")
    row = next(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert (row["file"], row["variable"]) == ("'=1+1.npz", "'@SUM(A1),x")
    assert float(row["theta_deg"]) == pytest.approx(-9, abs=0.1)


def test_sweep_writes_curves_and_bounds(pcdoa, tmp_path):
    pcdoa(
        "sweep", "--values", "40:60:2", "--methods", "bss-nls", "--trials", 40, "--workers", 1, "-o", tmp_path / "c.csv"
    )
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert [row["snr_db"] for row in rows] == ["40", "60"] and rows[0]["data"] == "simulated"
    assert float(rows[1]["rmse_deg"]) == pytest.approx(0.0278, rel=0.03)
    assert float(rows[1]["crb_phase_deg"]) == pytest.approx(0.0005966, rel=1e-3)


@pytest.mark.long
def test_reproduce_writes_one_offline_report_with_its_data(pcdoa, tmp_path):
    pcdoa("reproduce", "--trials", 2, "--workers", 1, "-o", tmp_path / "report")
    page = (tmp_path / "report/index.html").read_text("utf-8")
    assert len(list((tmp_path / "report").glob("*.csv"))) == page.count("<section") == 10
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=.http", page[:2000]) and "simulated" in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("estimate nowhere.npz", "Cannot read"),
        ("estimate . --sources two", "sources must be a number"),
        ("estimate . --axes TK", "one M for the sensors"),
        ("estimate . --band -1e3:-2e3", "from low to high"),
        ("estimate . --method magic", "method must be among"),
        ("simulate --sep 0 -o x.npz", "equal angles"),
        ("simulate -o no/such/folder.npz", "Cannot write"),
        ("sweep --over K -o x.csv", "--values"),
        ("sweep --over colour --values 1 -o x.csv", "no parameter"),
        ("sweep --methods magic -o x.csv", "no method"),
        ("serve --port 99999", "port"),
    ],
)
def test_bad_input_exits_with_one_line(pcdoa, arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in pcdoa(*arguments.split())


def test_a_file_of_format_version_1_opens_whole(pcdoa):
    path = Path(__file__).parent / "io/format-1.npz"
    with np.load(path) as file:
        saved = json.loads(str(file["pcdoa_results"]))
    result = pcdoa("estimate", path, "--json")
    assert result["settings"] == saved["settings"] and result["simulated"] and list(result["others"]) == ["music"]
    assert result["theta_deg"] == pytest.approx(saved["theta_deg"], abs=min(saved["std_deg"]) / 10)
