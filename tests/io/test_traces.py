"""From seismic traces to channels on one clock. The wave is a known function of time, so any instant can be checked."""

from dataclasses import replace

import numpy as np
import pytest

from pcdoa import InputError
from pcdoa.io import Choices, Question
from pcdoa.io.contents import TRACES
from pcdoa.io.placing import Places
from pcdoa.io.steps.assembling import assembled
from pcdoa.io.steps.choosing import key_options
from pcdoa.io.traces import Trace, contents_of, joined
from pcdoa.model.messages import Caveat

START_NS = 1_709_294_400 * 10**9  # 2024-03-01T12:00


def wave(times):
    return np.sin(2 * np.pi * 1.3 * times) + np.cos(2 * np.pi * 7.7 * times)  # up to 0.385 of 20 Hz


def piece(station, start=0.0, end=100.0, rate=20.0, code="BHZ", location="", signal=wave, **more):
    times = start + np.arange(round((end - start) * rate)) / rate
    more = {"degrees": (60 + station / 1000, 10 + station**2 / 1000, None)} | more
    trace = Trace(f"XX.A{station}.{location}.{code}", START_NS + round(start * 1e9), rate, len(times), **more)
    return trace, signal(times) + 500 * station


def contents(*pieces):
    return contents_of("SAC", *zip(*pieces, strict=True))


class Made:
    def __init__(self, *pieces, **settings):
        (found, self.choices), remarks = assembled(contents(*pieces), Choices.parse(settings))
        self.samples, self.rate = found.variables[self.choices.key], found.variables["sample_rate"]
        self.notes = " ".join(one for one in remarks if not isinstance(one, Caveat))
        self.warnings = " ".join(one for one in remarks if isinstance(one, Caveat))

    def error(self, start=0.0, rows=np.s_[40:-40]):
        """The most by which each channel misses the wave, apart from a constant."""
        errors = (self.samples - wave(start + np.arange(len(self.samples)) / self.rate)[:, None])[rows]
        return np.abs(errors - errors.mean(axis=0)).max(axis=0)


OTHERS = [piece(1), piece(2), piece(3)]


def test_traces_are_cut_to_their_common_time():
    made = Made(piece(0, 10, 120), piece(1, -5, 90), piece(2))
    assert made.samples.shape == (1600, 3) and made.error(10, np.s_[:]).max() < 1e-3 and not made.warnings
    assert "Times count from 2024-03-01T12:00:10 UTC" in made.notes
    assert "15 s after" in Made(piece(0, 10, 120), piece(1, -5, 90), piece(2), time="20:30").warnings


@pytest.mark.parametrize("seed", range(5))
def test_other_rates_and_instants_are_interpolated(seed):
    starts = -np.random.default_rng(seed).uniform(3, 4, 4)
    pieces = [piece(n + 1, starts[n], rate=rate) for n, rate in enumerate((20, 20.002, 31.25, 100))]
    made = Made(piece(0), *pieces)
    assert made.rate == 20 and made.error().max() < 3e-3 and "lowest" in made.notes


def test_a_faster_trace_does_not_fold_down():
    made = Made(piece(0, rate=100, signal=lambda times: wave(times) + 10 * np.sin(2 * np.pi * 17 * times)), *OTHERS)
    assert made.error().max() < 5e-3


def test_a_slow_trace_that_costs_the_band_is_named():
    assert "at XX.A0..BHZ" in Made(piece(0, rate=10), *OTHERS, band="1:8").warnings
    with pytest.raises(InputError, match=r"nothing over 0\.4 Hz"):
        Made(piece(0, rate=1), *OTHERS, band="1:8")


def test_pieces_that_follow_or_repeat_each_other_leave_no_mark():
    made = Made(piece(0, 50, 100), piece(0, 0, 50), piece(0, 40, 60), *OTHERS)
    assert made.error().max() < 1e-3 and "Gaps" not in made.notes + made.warnings


@pytest.mark.parametrize("second", [piece(0, 50, 100), None])
def test_a_gap_or_a_dispute_silences_every_channel_there(second):
    pieces = [piece(0, 0, 45), second] if second else [piece(0), piece(0, 45, 50, signal=np.cos)]
    made = Made(*pieces, *OTHERS, band="1:8")
    assert not made.samples[900:1000].any() and made.error(rows=np.r_[:800, 1100:2000]).max() < 1e-3
    assert "XX.A0..BHZ take 5 s, first at 45 s" in made.notes
    assert np.abs(made.samples[890:900]).max() < 0.06  # no click


def test_a_gap_matters_only_in_the_time_and_channels_that_are_used():
    pieces = piece(0, 0, 45), piece(0, 50, 100), *OTHERS
    assert "Gaps" not in Made(*pieces, time="60:90").notes
    assert Made(*pieces, pick="1,2,3").error()[1:].max() < 1e-3
    made = Made(*pieces, time="44:52")
    assert not made.samples[:, 0].any() and made.error()[1:].max() < 1e-3 and "XX.A0..BHZ" in made.warnings
    with pytest.raises(InputError, match="leave nothing of this time"):
        Made(*pieces[:-1], time="46:49")


@pytest.mark.parametrize("span", [(0, 20), (500, 600)])
def test_a_station_that_misses_the_others_time_does_not_cut_them(span):
    made = Made(piece(0, *span), *OTHERS)
    assert made.samples.shape == (2000, 4) and not made.samples[:, 0].any() and "XX.A0..BHZ" in made.warnings


def test_the_vertical_is_taken_and_another_component_can_be_chosen():
    pieces = [piece(n, code="BH" + end, signal=wave if end == "Z" else np.cos) for n in range(3) for end in "ENZ"]
    assert Made(*pieces).error().max() < 1e-3 and "not BHE, BHN" in Made(*pieces).notes
    assert Made(*pieces, key="bhn").error().min() > 1
    assert Made(*pieces, key="*.A0.*Z,*.A2.*Z").samples.shape == (2000, 2)
    assert list(key_options(contents(*pieces))) == ["BHE", "BHN", "BHZ"]


@pytest.mark.parametrize("codes", [("BHZ", "HHZ"), ("BHZ", "BDF"), ("BHE", "BHN")])
def test_rival_channels_get_a_question(codes):
    with pytest.raises(Question) as asked:
        Made(*(piece(n, code=code) for n in range(3) for code in codes))
    assert asked.value.choice == "key" and set(codes) <= set(asked.value.options)


def test_unlike_instruments_get_a_warning_and_twins_a_note():
    assert "different channels, BHZ, SHZ" in Made(piece(0, code="SHZ"), *OTHERS).warnings
    assert "Rotate" in Made(*(piece(n, code="BH1") for n in range(3))).warnings
    made = Made(piece(1, location="10"), *OTHERS)
    assert made.samples.shape[1] == 3 and "same place: XX.A1.10.BHZ" in made.notes


def test_a_table_orders_the_traces_and_outranks_their_headers():
    pieces = [piece(n, signal=lambda times, n=n: n * wave(times)) for n in (1, 2, 3, 4)]
    made = Made(*pieces, sensors="x,y,station;0,0,a3;5,0,B7;0,9,XX.A1;7,7,A2;1,1,YY.A4")
    assert made.samples.std(axis=0) == pytest.approx([3, 1, 2], abs=0.01)
    assert Places.of(made.choices.sensors).points.tolist() == [[0, 0], [0, 9], [7, 7]]
    assert "lacks them: XX.A4..BHZ" in made.warnings and "no trace: A4, B7" in made.notes


def test_elements_of_one_station_are_told_apart_by_their_locations():
    pieces = [piece(0, code="BDF", location=f"0{n}") for n in (1, 2, 3)]
    made = Made(*pieces, sensors="x,y,station,location;3,0,A0,3;1,0,A0,1;2,1,A0,2")
    assert "XX.A0.03.BDF, XX.A0.01.BDF, XX.A0.02.BDF" in made.notes


def test_the_epoch_of_the_recording_decides():
    table = "lat,lon,station,start_time,end_time;60,10,A2,,;60.1,10,A3,,2020-01-01;60,10.1,A1,,{0};60,10.2,A1,{0},"
    made = Made(*OTHERS, sensors=table.format("2024-01-01"))
    assert Places.of(made.choices.sensors).degrees[2, 1] == 10.2 and "No epoch of XX.A3..BHZ" in made.warnings
    assert Places.of(Made(*OTHERS, sensors=table.format("2025-01-01")).choices.sensors).degrees[2, 1] == 10.1
    with pytest.raises(InputError, match="at several places"):
        Made(*OTHERS, sensors=table.format("2024-03-01T12:00:30"))


@pytest.mark.parametrize("recorded", [-30, -1])
def test_sensitivities_are_divided_out_unless_that_was_done(recorded):
    others = [piece(n, sensitivity=2) for n in (1, 2)]
    assert Made(piece(0, signal=lambda times: recorded * wave(times), sensitivity=-60), *others).error().max() < 1e-3


def test_coarse_places_in_sac_headers_get_a_warning():
    pieces = [piece(n, degrees=(60 + n * 5e-5, 150 + n**2 * 5e-5, 0), rounded=True) for n in range(3)]
    assert "round the places" in Made(*pieces).warnings


def test_files_name_the_traces_that_their_headers_do_not_tell_apart():
    files = {f"geo{n}.sac": contents(piece(0, degrees=(60, n, 0))) for n in range(3)}
    assert "XX.geo0..BHZ, XX.geo1..BHZ" in assembled(joined(files), Choices())[1][0]


def test_an_inventory_gives_channels_without_names_its_sensors_in_turn():
    table = "lat,lon,station;" + ";".join(f"60,{n},XX.A{n}..BH{end}" for n in (2, 1) for end in "ENZ")
    (_, choices), (said,) = assembled(replace(contents(*OTHERS), texts={}), Choices.parse({"sensors": table}))
    assert Places.of(choices.sensors).degrees[:, 1].tolist() == [2, 1] and "XX.A2, XX.A1" in said


@pytest.mark.parametrize(
    ("pieces", "settings", "cause"),
    [
        ([piece(0)], {}, "only the trace XX.A0..BHZ"),
        ([piece(0, code=code) for code in ("BHZ", "BHN")], {}, "of one station"),
        ([piece(0), piece(1, 200, 300)], {}, "share no time"),
        ([piece(n, degrees=None) for n in range(3)], {}, "StationXML"),
        (OTHERS, {"sensors": "x,y,name;0,0,north;1,1,south"}, "same names"),
        (OTHERS, {"key": "HHZ"}, "Fewer than two traces match"),
        ([piece(n, start, start + 1) for n in range(2) for start in (0, 1e7)], {}, "the limit is 32,000,000"),
    ],
)
def test_bad_traces_get_one_message(pieces, settings, cause):
    with pytest.raises(InputError, match=cause):
        Made(*pieces, **settings)


@pytest.mark.parametrize(
    "text", ["{", "[[1]]", '[["a.b.c.d", 0, 0, 6000]]', '[["a.b.c.d", 0, 20, 5]]', "[[3, 0, 1, 1]]"]
)
def test_a_saved_list_of_traces_is_checked(text):
    with pytest.raises(InputError, match="damaged"):
        assembled(replace(contents(*OTHERS), texts={TRACES: text}), Choices())
