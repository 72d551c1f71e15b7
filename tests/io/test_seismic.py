"""SAC, miniSEED and StationXML as files. What becomes of their traces is in test_traces."""

import io
import struct
import warnings

import numpy as np
import pytest

from pcdoa import InputError
from pcdoa.io import Choices, exported, open_files
from pcdoa.io.contents import Allowance
from pcdoa.io.placing import Places
from pcdoa.io.readers import isolated
from pcdoa.io.readers.marks import seismic_kind
from pcdoa.io.readers.sensor_tables import read_sensors
from pcdoa.io.streams import Source
from pcdoa.io.traces import joined, samples_of, traces_of

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of ObsPy's own imports
    import obspy
    from obspy.core import inventory
    from obspy.io.sac import SACTrace

    from pcdoa.io.readers import seismic_files

pytestmark = pytest.mark.filterwarnings("ignore:SelectableGroups:DeprecationWarning")

START = obspy.UTCDateTime(2024, 3, 1, 12)
DEGREES = np.array([[60, 10], [60.001, 10], [60, 10.002], [59.9995, 9.999]])
METRES = (DEGREES - DEGREES[0])[:, ::-1] * [55_800, 111_412]
WAVE = {"band": "0.5:3", "speed": 340, "sources": 1}


def heard(station, rate=20.0, late=0.0, seconds=60):
    """Counts of a wave from a bearing of 70°, from so many seconds ``late``."""
    rng = np.random.default_rng(0)
    frequencies, phases = rng.uniform(0.5, 3, 150), rng.uniform(0, 2 * np.pi, 150)
    times = late + np.arange(seconds * rate) / rate + METRES[station] @ np.sin(np.radians([70, 160])) / 340
    noise = np.random.default_rng(station + 1).normal(0, 30, len(times))
    return (100 * np.cos(2 * np.pi * frequencies * times[:, None] + phases).sum(axis=1) + noise + 5000).astype("i4")


def written(thing, *arguments, **settings):
    buffer = io.BytesIO()
    thing.write(buffer, *arguments, **settings)
    return buffer.getvalue()


def sac(station=0, order="little", **header):
    latitude, longitude = DEGREES[station]
    header = {"kstnm": f"A{station}", "stla": latitude, "stlo": longitude, "delta": 0.05} | header
    return written(SACTrace(data=heard(station).astype("f4"), **header), byteorder=order)


def miniseed(traces, **settings):
    stream = obspy.Stream()
    for name, samples, rate, late in traces:
        codes = dict(zip(("network", "station", "location", "channel"), name.split("."), strict=True))
        stream += obspy.Trace(samples, codes | {"sampling_rate": rate, "starttime": START + late})
    return written(stream, "MSEED", reclen=512, **settings)


def stationxml(numbers):
    """A1 stood elsewhere until 2020, and A2 is upside down. A3's sensor is thirty times as sensitive."""
    stations = []
    for n in numbers:
        sensitivity = inventory.InstrumentSensitivity(3e9 if n == 3 else 1e8, 1, "M/S", "COUNTS")
        about = {"dip": 90 if n == 2 else -90, "response": inventory.Response(instrument_sensitivity=sensitivity)}
        moved = obspy.UTCDateTime(2020, 1, 1)
        channels = [inventory.Channel("BHZ", "", *DEGREES[n], 100, 5, start_date=moved, **about)]
        channels += [inventory.Channel("BHZ", "", 60.003, 10.003, 100, 5, end_date=moved, **about)] * (n == 1)
        stations.append(inventory.Station(f"A{n}", 60, 10, 105, channels))
    return written(inventory.Inventory([inventory.Network("XX", stations)]), "STATIONXML")


def test_sac_files_in_both_byte_orders_give_a_bearing_and_reopen_without_obspy(analysed, monkeypatch):
    found = analysed([(f"{9 - n}.dat", sac(n, ("little", "big")[n % 2])) for n in range(4)], **WAVE)
    assert found.main.theta_deg == pytest.approx([70], abs=0.3)
    saved = exported(found, "sac", "npz")
    monkeypatch.setattr(isolated, "find_spec", lambda _: None)
    assert analysed(saved).main.theta_deg == pytest.approx(found.main.theta_deg)
    with pytest.raises(InputError, match=r'SAC needs ObsPy.*pip install "\.\[seismic\]"'):
        open_files([("one", sac())], Choices())


def test_miniseed_and_stationxml_are_matched_by_name_and_epoch(analysed):
    data = miniseed(
        [
            ("XX.A3..BHZ", 30 * heard(3), 20, 0),
            ("XX.A2..BHZ", -heard(2, 50, 1.013), 50, 1.013),
            ("XX.A1..BHZ", heard(1, late=0.02), 20, 0.02),
            ("XX.A1..BHN", heard(3), 20, 0),
            ("XX.A0..BHZ", heard(0), 20, 0),
        ]
    )
    found = analysed([("b.xml", stationxml([1, 0])), ("waves", data), ("a.xml", stationxml([2, 3]))], **WAVE)
    assert found.main.theta_deg == pytest.approx([70], abs=0.3) and found.main.verdict.level == "good"
    assert not found.main.warnings and len(Places.of(found.choices.sensors).points) == 4


def test_stationxml_as_the_setting_keeps_every_epoch():
    table = Places.of(read_sensors(Source.of("inventory", stationxml(range(4)))))
    assert [one.sensitivity for one in table.stations] == [1e8, 1e8, 1e8, -1e8, 3e9]
    assert table.stations[2].end == table.stations[1].start == obspy.UTCDateTime(2020, 1, 1).timestamp
    assert table.degrees[[0, 1, 3, 4]] == pytest.approx(np.c_[DEGREES, [100] * 4])


@pytest.mark.parametrize("rate", [0.1, 1 / 3, 30, 31.25, 100, 3000, 44_100, 48_000])
def test_a_sac_step_gives_its_rate_exactly(rate):
    (trace,) = traces_of(seismic_files.read_sac(sac(delta=1 / rate), Allowance()))
    assert trace.rate == pytest.approx(rate, rel=1e-12)


def test_sac_7_has_exact_places_in_its_footer():
    footer = struct.pack("<22d", 0.05, 0, *[-12345] * 16, 10.0000001, 60.0000002, -12345, -12345)
    data = sac(stel=100, stdp=30, b=2.5)
    (trace,) = traces_of(seismic_files.read_sac(data[:304] + struct.pack("<i", 7) + data[308:] + footer, Allowance()))
    assert trace.degrees == (60.0000002, 10.0000001, 70) and not trace.rounded
    assert trace.start_ns == 2.5e9  # the footer's 0 is not the header's, and so is stale


@pytest.mark.parametrize("settings", [{"encoding": "STEIM1", "byteorder": "<"}, {"encoding": "INT32"}, {}])
def test_miniseed_is_known_by_content_and_keeps_its_counts(settings):
    data = miniseed([("XX.A0.00.BHZ", heard(0), 20, 0)], **settings)
    contents = seismic_files.read_miniseed(data, Allowance())
    assert seismic_kind(data[:4096]) == "miniSEED" and not contents.warnings
    assert np.array_equal(samples_of(contents, traces_of(contents))[0], heard(0))
    assert "cut short" in seismic_files.read_miniseed(data[:-400], Allowance()).warnings[0]


def test_a_loggers_diary_is_passed_over():
    diary = seismic_files.read_miniseed(
        miniseed([("XX.A0..LOG", np.frombuffer(b"all is well", "S1"), 0, 0)]), Allowance()
    )
    waves = seismic_files.read_sac(sac(), Allowance())
    assert [one.name for one in traces_of(joined({"a": diary, "b": waves}))] == [".A0.."]
    with pytest.raises(InputError, match="only text"):
        joined({"a": diary})


def test_text_and_samples_do_not_pass_for_seismic_files():
    rng = np.random.default_rng(0)
    heads = [b"000001D 1.5 2.5\n" * 200, bytes(4096), *(rng.bytes(4096) for _ in range(200))]
    assert not any(map(seismic_kind, heads))


def test_the_limit_holds_before_miniseed_is_unpacked():
    record = bytearray(miniseed([("XX.A0..BHZ", heard(0)[:50], 20, 0)]))
    record[30:32] = b"\xff\xff"  # the samples that it claims
    with pytest.raises(InputError, match="claims 32,767,500 values"):
        seismic_files.read_miniseed(bytes(record) * 500, Allowance())


def test_a_damaged_file_is_named():
    with pytest.raises(InputError, match="second: This SAC file is incomplete"):
        open_files([("first", sac()), ("second", sac(1)[:-8])], Choices())
    with pytest.raises(InputError, match="spectrum or uneven"):
        seismic_files.read_sac(sac(iftype="iamph"), Allowance())


def test_the_measured_sac_files_have_their_places(shared, seen):
    files = [(path.name, path.read_bytes()) for path in (shared / "measured/detections").glob("*.SAC")]
    reading = seen(files, band="1:5", time="670:710", speed=340).reading
    assert reading.conditioned.capture.rate == 100 and reading.measurement.X.shape[1:] == (4, 1)
    assert reading.measurement.geometry.length * reading.wavelength_m == pytest.approx(157, abs=5)
