"""A carrier for each snapshot. The samples are made from each one's own wavelength."""

import io

import numpy as np
import pytest

from benchmarks.receivers import noise
from benchmarks.recordings import sigmf_meta
from pcdoa import InputError, analyse
from pcdoa.io import exported, saving

LIGHT = 299_792_458.0
LINE = 0.05 * np.arange(6)
HOPS = np.random.default_rng(1).choice(np.arange(2000e6, 2900e6, 50e6), 300)


def heard(carriers, theta_deg=(40,), places=LINE, level=0.03):
    """Snapshots (T, sensors) of independent sources."""
    rng = np.random.default_rng(0)
    paths = np.outer(np.sin(np.radians(theta_deg)), places)
    waves = np.exp(2j * np.pi * np.reshape(carriers, (-1, 1, 1)) / LIGHT * paths)
    return (noise(rng, len(waves), 1, len(paths)) @ waves)[:, 0] + level * noise(rng, len(waves), len(places))


def check(found, theta_deg=(40,)):
    assert found.theta_deg == pytest.approx(theta_deg, abs=0.2) and found.verdict.level == "good", found
    assert not any(note.startswith("Not used") for note in found.notes)


def npz(**variables):
    np.savez(buffer := io.BytesIO(), **variables)
    return buffer.getvalue()


FORMS = {
    "plain": lambda X: {"X": X, "frequency": HOPS, "d": 0.05, "axes": "TM"},
    "unlabelled, in MHz": lambda X: {"iq": X.T, "freqs_MHz": HOPS[:, None] / 1e6, "spacing_mm": 50},
    "beside a centre": lambda X: {"X": X, "fc": 2.45e9, "carriers": HOPS, "d": 0.05},
    "repeated for each sensor": lambda X: {"X": X, "f": np.tile(HOPS, (6, 1)).T, "eta": LINE},
    "wavelengths": lambda X: {"X": X, "wavelength": LIGHT / HOPS, "d": 0.05},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_snapshot_has_its_own_wavelength(form):
    check(analyse(FORMS[form](heard(HOPS))))


def test_two_sources_on_two_carriers_far_apart():
    carriers = np.tile([1.5e9, 2.8e9], 100)
    check(analyse({"X": heard(carriers, (-20, 35)), "frequency": carriers, "d": 0.05}), (-20, 35))


def test_a_strong_source_is_not_split_by_carriers_that_are_close():
    carriers = np.resize(np.arange(2402e6, 2481e6, 2e6), 400)
    check(analyse({"X": heard(carriers, level=0.003), "frequency": carriers, "d": 0.05}))


def test_a_carrier_for_each_packet_of_several_samples():
    X = heard(HOPS[:20].repeat(30)).reshape(20, 30, 6)
    check(analyse({"X": X, "frequency": HOPS[:20], "d": 0.05, "axes": "TTM"}))


def test_subarrays_far_apart():
    xi = np.array([0, 1.3, 3.1])
    X = heard(HOPS, places=(xi[:, None] + LINE).ravel()).reshape(-1, 3, 6).mT
    file = {"X": X, "frequency": HOPS, "d": 0.05}
    check(analyse(file))
    check(analyse(file | {"xi": xi, "xi_std": 0.001}))


def test_a_column_of_a_table(analysed):
    rows = [f"{t},{m},{HOPS[t] / 1e6},{x.real},{x.imag}" for (t, m), x in np.ndenumerate(heard(HOPS))]
    table = "\n".join(["packet,antenna,frequency (MHz),I,Q", *rows]).encode()
    check(analysed(table, spacing="5 cm").main)


def test_true_statements_do_not_hurt():
    X = heard(HOPS)
    check(analyse({"X": X, "frequency": HOPS}, spacing=0.05, frequency=2.4e9, axes="TM"))
    check(analyse({"X": X, "hz": HOPS, "d": 0.05}, roles="frequency=hz"))
    check(analyse({"X": X[:, ::-1], "frequency": HOPS, "d": 0.05}, pick="5,4,3,2"))
    check(analyse({"X": X, "frequency": HOPS, "d": 0.05, "sample_rate": 100}, time="1:3"))


@pytest.mark.parametrize("carriers", [HOPS[:240], HOPS[:4].repeat(60)], ids=["quick hops", "one for each window"])
def test_windows(carriers):
    file = {"X": heard(carriers), "frequency": carriers, "d": 0.05, "sample_rate": 60}
    assert analyse(file, window=1).track["theta_deg"] == pytest.approx(np.full((4, 1), 40), abs=0.3)


def test_saving_and_reopening(analysed):
    first = analysed(npz(X=heard(HOPS), frequency=HOPS, d=0.05))
    again = analysed(exported(first, "a", "npz"))
    assert again.main.theta_deg == pytest.approx(first.main.theta_deg)
    check(again.main)


def test_a_list_that_cannot_be_followed_is_asked_about():
    file = {"X": heard(HOPS), "frequency": HOPS[:7], "d": 0.05, "axes": "TM"}
    with pytest.raises(InputError, match=r"no value for each snapshot.*--frequency"):
        analyse(file)
    found = analyse(file | {"X": heard(np.full(300, 2.4e9))}, frequency=2.4e9)
    check(found)


def test_offsets_from_a_carrier_are_used_when_they_are_named():
    file = {"X": heard(HOPS), "fc": 2.45e9, "freq": HOPS - 2.45e9, "d": 0.05, "axes": "TM"}
    assert "--roles frequency=freq" in " ".join(analyse(file, sources=1).warnings)
    check(analyse(file, roles="frequency=freq"))


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_list_with_a_gap(blank):
    found = analyse({"X": heard(HOPS), "frequency": np.r_[HOPS[:-1], blank], "d": 0.05, "axes": "TM"})
    assert found.theta_deg == pytest.approx([40], abs=0.2) and "Snapshot 300 of 300 is silent" in found.warnings[0]


@pytest.mark.parametrize("more", [{"f": np.linspace(1, 50, 77)}, {"lam": np.arange(1.0, 7)}, {"f": np.arange(600)}])
def test_other_lists_stay_bystanders(rows, more):
    found = analyse({"X": rows, "d": 0.5, "axes": "TM"} | more)
    assert found.theta_deg == pytest.approx([-12, 20], abs=0.1) and not found.warnings


def retuning():
    tunings = [2e9, 2.9e9, 2.4e9]
    captures = [{"core:sample_start": 400 * n, "core:frequency": one} for n, one in enumerate(tunings)]
    meta = sigmf_meta(6, "cf64_le", captures, sample_rate=1e6)
    return [("a.sigmf-meta", meta), ("a.sigmf-data", heard(np.repeat(tunings, 400)).tobytes())]


def test_every_capture_of_a_recording_that_retunes(analysed, monkeypatch):
    first = analysed(retuning(), spacing="5 cm")
    assert first.reading.snapshots == 1200
    check(first.main)
    check(analysed(exported(first, "a", "npz")).main)
    monkeypatch.setattr(saving, "MAX_FILE_BYTES", 1000)  # so that it is saved as a long one is
    check(analysed(exported(first, "a", "npz")).main)


def test_one_capture_of_it_by_its_time_or_its_band(analysed):
    check(analysed(retuning(), spacing="5 cm", time="400:800 us").main)
    found = analysed(retuning(), spacing="5 cm", band="2399.7-2400.3 MHz").main
    assert found.theta_deg == pytest.approx([40], abs=0.2) and "samples 800 to 1,200" in found.warnings[0]
