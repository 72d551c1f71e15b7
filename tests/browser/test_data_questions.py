"""/data has no dead ends: each question takes a wrong answer and then the right one, without Reset."""

import csv
import io
import re

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from scipy.io import wavfile

from benchmarks.receivers import noise
from benchmarks.recordings import npz

pytestmark = pytest.mark.pages

RATE = 16_000
LINE = np.c_[0.04 * np.arange(4), np.zeros(4)]
TURNS = np.radians(30 - 60 * np.arange(6))
RING = 0.0463 * np.c_[np.sin(TURNS), np.cos(TURNS)]  # anticlockwise from 30°


def sound(points, *bearings_deg, seconds=0.6, spare=(0, 0), seed=0):
    """A WAV of hiss from each bearing in turn. The ``spare`` channels before it are noise, and after it zeros."""
    rng = np.random.default_rng(seed)
    length = round(seconds * RATE)
    parts = []
    for bearing in np.radians(bearings_deg):
        leads = points @ [np.sin(bearing), np.cos(bearing)] / 343
        delays = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(length, 1 / RATE), leads))
        parts.append(np.fft.irfft(np.fft.rfft(rng.normal(size=(length, 1)), axis=0) * delays, axis=0))
    channels = np.pad(np.concatenate(parts), ((0, 0), (spare[0], 0)))
    channels = np.pad(channels + 0.1 * rng.normal(size=channels.shape), ((0, 0), (0, spare[1])))
    wavfile.write(buffer := io.BytesIO(), RATE, (3000 * channels).astype("i2"))
    return buffer.getvalue()


def receiver():
    """Five channels at 1.024 MS/s, with a signal at −200 kHz from 40° and one at 100 kHz from −15°."""
    rng = np.random.default_rng(0)
    frequencies = np.fft.fftfreq(8192, 1 / 1.024e6)
    signals = np.fft.ifft(noise(rng, 8192, 2) * (np.abs(frequencies[:, None] - [-2e5, 1e5]) < 2e4), axis=0)
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians([40, -15])), np.arange(5)))
    return (400 * signals @ waves + 0.1 * noise(rng, 8192, 5)).astype("c8").tobytes()


def snapshots(T=100, M=6):
    """Of a source at 20°, at half a wavelength."""
    rng = np.random.default_rng(0)
    return noise(rng, T, 1) * np.exp(1j * np.pi * np.sin(np.radians(20)) * np.arange(M)) + 0.02 * noise(rng, T, M)


class Reader:
    """Someone at /data who uses only what stands in and under the verdict."""

    def __init__(self, tab):
        self.tab, self.page = tab, tab.open("/data?compare=")
        self.verdict = self.page.locator("#verdict")

    def drop(self, name, data):
        self.page.locator("#upload input").set_input_files({"name": name, "mimeType": "text/plain", "buffer": data})
        expect(self.page.locator("#origin")).to_contain_text(name)

    def reads(self, text):
        expect(self.verdict).to_contain_text(text)

    def box(self, label):
        return self.verdict.get_by_role("textbox", name=label)

    def type(self, label, text):
        self.box(label).fill(text)
        self.box(label).press("Enter")

    def mistype(self, label, text, says):
        """The box keeps the text, and has the error beside it."""
        self.type(label, text)
        holder = self.verdict.locator(":is(.control, .form):has(.mistake)").filter(has=self.page.get_by_label(label))
        expect(holder.first).to_contain_text(says)
        expect(self.box(label)).to_have_value(re.compile(re.escape(text)))
        expect(holder.first.locator("input:focus")).to_have_attribute("aria-invalid", "true")

    def press(self, name):
        self.verdict.get_by_role("button", name=name).first.click()

    def take_back(self, label):
        self.page.get_by_role("button", name=f"Take back {label}", exact=True).click()

    def finds(self, expected, within=1):
        def found():
            table = self.page.locator("#bearings .js-plotly-plot").evaluate(
                "(plot) => plot.data.filter((one) => /^Source/.test(one.name)).map((one) => one.customdata[0][0])"
            )
            return self.page.locator(".data[data-step='3']").count() and table == pytest.approx(expected, abs=within)

        self.tab.until(found, f"the angles {expected}")

    def sees_no_fault(self):
        found = Axe().run(self.page, options={"resultTypes": ["violations"]}).response["violations"]
        assert [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")] == []
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.fixture
def reader(tab):
    return Reader(tab)


def test_a_ring_of_microphones_among_other_channels(reader):
    reader.drop("room.wav", sound(RING, 130, spare=(1, 1)))
    expect(reader.box("Band")).to_be_focused()
    reader.mistype("Band", "speech", "Band must be LOW:HIGH")
    reader.reads("Which band is wanted?")
    reader.type("Band", "9-12 kHz")
    reader.reads("outside the spectrum")
    reader.type("Band", "300-3500")

    reader.reads("Where do the sensors stand?")
    expect(reader.box("Spacing")).to_be_focused()
    expect(reader.verdict.get_by_role("button", name="Half a wavelength")).to_have_count(0)
    reader.box("Sensors").fill("9")
    reader.press("Anticlockwise")
    reader.box("First at").fill("30")
    expect(reader.verdict.get_by_role("img", name="A ring of 9 sensors, anticlockwise from 30°")).to_be_visible()
    reader.mistype("Radius", "4.63 kg", "radius must be in m")
    reader.sees_no_fault()
    reader.type("Radius", "4.63 cm")
    reader.reads("8 channels, but 9 sensor positions")
    reader.type("Sensors", "6")

    reader.reads("Which channels are those sensors")
    expect(reader.verdict.get_by_role("button", name="7 silent")).to_be_visible()
    expect(reader.verdict.get_by_role("button", name="Channels 2 to 7")).to_have_count(0)
    reader.mistype("Channels to use", "one to six", "must be a number")
    reader.sees_no_fault()
    reader.type("Channels to use", "1,2,3,4,5,8")
    reader.reads("from 0 to 7")
    reader.take_back("Channels to use")
    reader.reads("Which channels are those sensors")
    for channel in range(1, 7):
        reader.press(re.compile(rf"^{channel} "))
    reader.press("Use these channels")

    reader.reads("How fast is the wave?")
    reader.mistype("Wave speed", "fast", "Wave speed must be a number")
    reader.press("Sound in water")
    expect(reader.page.locator(".data")).to_have_attribute("data-step", "3")
    reader.take_back("Wave speed")
    reader.press("Sound in air")
    reader.finds([130])
    expect(reader.verdict.locator(".banner")).to_be_focused()


def test_a_raw_file_with_two_signals(reader):
    reader.drop("capture.bin", receiver())
    reader.press("Real 16-bit integer")
    reader.reads("How many channels")
    reader.take_back("Sample type")
    reader.press("Complex 32-bit float")
    reader.mistype("Channels", "five", "Channels must be a number")
    reader.type("Channels", "1")
    reader.reads("only one channel")
    reader.type("Channels", "5")

    reader.reads("Where do the sensors stand?")
    reader.mistype("Spacing", "half", "Sensor spacing must be a number")
    reader.type("Spacing", "17 cm")
    reader.reads("What is the frequency?")
    reader.mistype("Frequency", "868 MB", "Frequency must be in Hz")
    reader.type("Frequency", "868")
    reader.reads("How fast is the wave?")
    reader.take_back("Frequency")
    reader.type("Frequency", "881.7 MHz")
    reader.finds([-15, 40])

    reader.reads("What is the sample rate?")
    reader.mistype("Sample rate", "1.024 Mbit", "Sample rate must be in Hz")
    reader.type("Sample rate", "1.024 MS/s")
    reader.reads("2 separate signals")
    reader.sees_no_fault()
    reader.press("A: −200 kHz")
    reader.finds([40])
    reader.press("B: 100 kHz")
    reader.finds([-15])
    reader.press("All together")
    reader.finds([-15, 40])
    spectrum = reader.page.locator("#band .nsewdrag")
    spectrum.scroll_into_view_if_needed()
    width = spectrum.bounding_box()["width"]
    ends = {"source_position": {"x": 0.25 * width, "y": 50}, "target_position": {"x": 0.35 * width, "y": 55}}
    spectrum.drag_to(spectrum, **ends, force=True, steps=5)
    reader.finds([40])


def test_a_ring_that_would_fit_the_channels_twice(reader):
    reader.drop("room.wav", sound(RING[::2], -70, spare=(3, 0)))
    reader.press("Speech")
    reader.reads("Where do the sensors stand?")
    reader.tab.type("speed", 343)
    reader.tab.type("sensors", "ring:-3:4.63 cm:30")
    expect(reader.verdict.get_by_role("button", name="All: 2 such arrays")).to_be_visible()
    reader.press("Channels 3 to 5")
    reader.finds([-70])


POLAR = {"magnitude": 20 * np.log10(np.abs(snapshots())) + 60, "phase_deg": np.angle(snapshots(), deg=True)}
SLOW = np.exp(0.3j * np.arange(4))[None] * np.linspace(1, 2, 50)[:, None]
PLAIN = {"d": 0.5, "axes": "TM"}
CHOSEN = {
    "Variable": (npz(a=snapshots().conj(), b=snapshots(), **PLAIN), "a", "b", 20),
    "Axis order": (npz(cube=snapshots(60).reshape(3, 4, 5, 6), d=0.5), "5 sensors", "6 sensors", 20),
    "Pairs of values": (npz(Y=snapshots(12).T.copy().view(float), d=0.5), "All real parts", "Real and imaginary", 20),
    "Magnitude unit": (npz(**POLAR, **PLAIN), "Linear", "dB", 20),
    "Phase unit": (npz(mag=np.abs(SLOW), phase=np.angle(SLOW), **PLAIN), "Degrees", "Radians", 5.48),
}


@pytest.mark.parametrize("label", CHOSEN)
def test_a_wrong_choice_can_be_taken_back(reader, label):
    data, wrong, right, theta = CHOSEN[label]
    reader.drop("run.npz", data)
    question = reader.verdict.locator(".question strong").inner_text()
    reader.press(re.compile(rf"(^|× ){wrong}"))
    expect(reader.verdict).not_to_contain_text(question)
    reader.take_back(label)
    reader.reads(question)
    reader.press(re.compile(rf"(^|× ){right}"))
    reader.finds([theta])


def test_a_wrong_decimal_mark_can_be_taken_back(reader):
    reader.drop("run.txt", b"1000,0\n476,879\n-546,838")
    reader.press("Comma")
    reader.reads("no phase")
    reader.take_back("Decimal mark")
    reader.press("Point")
    reader.type("Subarray size", "3")
    reader.finds([20])


COVARIANCE = snapshots().T @ snapshots().conj() / 100
TYPED = {
    "Snapshots": (npz(covariance=COVARIANCE + 0.1 * np.eye(6), d=0.5), "2", "Check that count", "100"),
    "Subarray size": (npz(X=snapshots(1, 40)[0], d=0.5), "50", "runs past the 40 sensors", "8"),
}


@pytest.mark.parametrize("label", TYPED)
def test_a_number_that_is_refused_keeps_its_box(reader, label):
    data, wrong, says, right = TYPED[label]
    reader.drop("run.npz", data)
    reader.mistype(label, "some", "must be a number")
    reader.type(label, wrong)
    reader.reads(says)
    reader.type(label, right)
    reader.finds([20])


def described(reader, name, data):
    reader.drop(name, data)
    reader.press("Speech")
    reader.type("Spacing", "4 cm")
    reader.press("Sound in air")


def test_a_moving_talker_is_offered_windows_and_a_window_leads_back_to_the_track(reader):
    page = reader.page
    described(reader, "walk.wav", sound(LINE, -50, -25, 0, 25, 50, seconds=0.4))
    reader.press("Follow in windows of 200 ms")
    expect(page.locator("#card-track")).to_be_visible()
    for label, text, question in (("Window", "9", "How long should it be?"), ("Time", "5-6", "Which part of it")):
        reader.tab.type(label.lower(), text)
        reader.reads(question)
        reader.mistype(label, "soon", "must be")
        reader.type(label, "0.2" if label == "Window" else "")
        expect(page.locator(".data")).to_have_attribute("data-step", "3")
    page.locator("#track .trace").first.wait_for(state="attached")
    page.locator("#track .js-plotly-plot").evaluate("(plot) => plot.emit('plotly_click', {points: [], xvals: [1.7]})")
    reader.reads("This is 1.6 to 1.8 s")
    reader.finds([50], within=2)
    reader.press("Whole recording")
    expect(page.locator("#card-track")).to_be_visible()
    expect(reader.tab.box("window")).to_have_value("0.2")


def test_the_array_carries_over_to_a_like_file_and_the_count_does_not(reader):
    page = reader.page
    described(reader, "first.wav", sound(LINE, 25))
    reader.finds([25])
    reader.tab.choose("sources", "1")
    expect(page.locator("#told")).to_contain_text("Sources: 1")
    reader.drop("second.wav", sound(LINE, -40, 30, seconds=0.5))
    reader.finds([-40, 30], within=2)
    expect(page.locator("#told")).to_contain_text("Kept from the last file")
    reader.drop("third.wav", sound(RING, 10))
    reader.reads("Which band is wanted?")
    expect(page.locator("#told")).to_be_hidden()


def test_a_mistake_in_the_panel_stands_beside_its_box_and_keeps_the_picture(reader):
    page = reader.page
    reader.drop("run.npz", npz(X=snapshots().conj(), **PLAIN))
    reader.finds([-20])
    reader.tab.type("spacing", "wide")
    expect(page.locator("#control-spacing .mistake")).to_contain_text("must be a number")
    expect(reader.tab.box("spacing")).to_be_focused()
    expect(page.locator("#card-bearings")).to_be_visible()
    reader.type("Sensor spacing", "0.5")
    expect(page.locator(".mistake")).to_have_count(0)
    table = reader.tab.download(page.locator(".lead").get_by_role("button", name="CSV")).decode("utf-8-sig")
    assert float(next(csv.DictReader(table.splitlines()))["alternatives_deg"]) == pytest.approx(-160, abs=0.1)
