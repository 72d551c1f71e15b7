"""What the data page makes of separated signals, without a browser."""

import base64
import io

import numpy as np
import pytest
from scipy import fft
from scipy.io import wavfile

from pcdoa.io import Choices, analysis
from pcdoa.io.interpreting import interpret
from pcdoa.io.opening import open_variables
from pcdoa.plots.style import plain
from pcdoa.signals import previews
from pcdoa.web import listening


def on_the_page(hertz, rate, download=None, **settings):
    """A tone from 30° at a line of four, half a wavelength apart. Gives the analysis, what is heard, and the parts."""
    times = np.arange(4000)[:, None] / rate
    X = np.cos(2 * np.pi * (hertz * times + np.arange(4) / 4)) + 0.1 * np.random.default_rng(0).normal(size=(4000, 4))
    contents = open_variables({"X": X})
    choices = Choices.parse({"axes": "TM", "sample_rate": rate, "frequency": hertz, "spacing": "0.5 λ"} | settings)
    done, heard = listening.analysed_and_heard(contents, choices, interpret(contents, choices), 25_000, download)
    return done, heard, plain(listening.signal_parts(done, heard))


def sounds_in(part):
    if isinstance(part, dict) and part.get("type") == "Audio":
        return [wavfile.read(io.BytesIO(base64.b64decode(part["props"]["src"].partition(",")[2])))]
    inner = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return [sound for one in inner for sound in sounds_in(one)]


@pytest.mark.parametrize(
    ("hertz", "rate", "heard_at", "said"),
    [(1000, 8000, 1000, "first sensor"), (2, 20, 2000, "1,000 times faster"), (40e3, 200e3, 2000, "20 times slower")],
)
def test_any_sound_is_played_where_it_can_be_heard(hertz, rate, heard_at, said):
    parts = on_the_page(hertz, rate)[2]
    sounds = sounds_in(parts["players"])
    assert len(sounds) == 2 and said in str(parts["players"])
    for played_at, samples in sounds:
        peak = np.abs(fft.rfft(samples)).argmax() * played_at / len(samples)
        assert played_at >= 8000 and peak == pytest.approx(heard_at, rel=0.01)


def test_real_samples_of_a_radio_get_a_spectrum():
    parts = on_the_page(10e6, 50e6)[2]
    assert not sounds_in(parts["players"]) and "Frequency" in parts["signals"]["layout"]["xaxis"]["title"]["text"]


def test_a_long_sound_is_cut_for_the_players_and_whole_in_its_file(monkeypatch):
    monkeypatch.setattr(previews, "_MOST_PLAYED", 2000)
    parts = on_the_page(1000, 8000)[2]
    assert [len(samples) for _, samples in sounds_in(parts["players"])] == [1000, 1000]
    assert "a saved file has it all" in str(parts["players"])
    assert np.load(io.BytesIO(on_the_page(1000, 8000, "pcdoa-signals.npy")[1].file)).shape == (4000, 1)
    monkeypatch.setattr(listening, "MAX_FILE_BYTES", 10_000)
    heard = on_the_page(1000, 8000, "pcdoa-signals.npy")[1]
    assert heard.file is None and "pcdoa estimate" in heard.notes[0]


@pytest.mark.parametrize("settings", [{}, {"window": 0.125}])
def test_signals_that_are_too_much_work_cost_no_answer(monkeypatch, settings):
    monkeypatch.setattr(analysis, "_SIGNALS_SHARE", -1)
    done, _, parts = on_the_page(1000, 8000, **settings)
    assert done.main.theta_deg == pytest.approx([30], abs=1)
    assert "signals" not in parts and "more work" in str(parts["unheard"])
