"""What the data page offers beside a question or an answer: a next step, and a way back from each that was taken."""

import json
import math
from typing import Any

import numpy as np
from dash import html
from dash.development.base_component import Component

from pcdoa.conditioning.spectrum import Spectrum, separate_signals
from pcdoa.conditioning.stillness import is_still
from pcdoa.io import Analysis, Choices, Question
from pcdoa.io.placing import Places, Ring, is_a_ring
from pcdoa.model.capture import Band
from pcdoa.model.messages import Remedy
from pcdoa.model.units import quantity_text
from pcdoa.web.asking import Known, answers, box
from pcdoa.web.controls import button, named
from pcdoa.web.files import KEPT, OPENED_FROM, SETTINGS, Opened, readable, told
from pcdoa.web.forms import pressed
from pcdoa.web.state import Values

_SPEECH = {"300:3500": "Speech: 300 to 3500 Hz"}
_AUDIO_RATES = (7_000, 200_000)  # Hz
_WINDOWS = 16  # at least so many make a track, where the recording has the samples for them
_FEWEST_WINDOWS = 3
_MOST_WINDOWS = 100
_FEWEST_SAMPLES = 64  # independent ones in a window
_SHORTEST_SOUND_S = 0.2  # a window should hold a syllable
_LONGEST_VALUE = 24  # letters


def band_text(band: Band) -> str:
    """As the setting takes it, in as many digits as its width calls for."""
    low, high = band
    step = 10.0 ** math.floor(math.log10(high - low) - 1)
    return ":".join(f"{round(end / step) * step:.12g}" for end in band)


def signal_bands(spectrum: Spectrum | None) -> dict[str, Band]:
    """The separate signals in a spectrum, under the letters that mark them on its plot."""
    return dict(zip("ABCDEFGH", separate_signals(spectrum), strict=False)) if spectrum and spectrum.in_hertz else {}


def band_options(spectrum: Spectrum | None) -> dict[str, str]:
    """Labels for the values of the setting: each separate signal, and speech where the file could hold it."""
    options = {
        band_text(band): f"{letter}: {_hertz(sum(band) / 2, band[1] - band[0])}"
        for letter, band in signal_bands(spectrum).items()
    }
    is_audio = spectrum and spectrum.real and _AUDIO_RATES[0] <= 2 * spectrum.frequencies[-1] <= _AUDIO_RATES[1]
    return options | (_SPEECH if is_audio else {})


def offers(file: Opened, values: Values, known: Known) -> Component | None:
    """A line for each further step that may be worth taking."""
    is_asked = isinstance(file.problem, Question) and file.problem.choice == "sample_rate"
    lines = [None if is_asked or known.mistakes else _rate(file, values, known)]
    if file.analysis and not known.mistakes:
        lines = [_way_back(file.analysis, values), *lines, _signals(file, values), _window(file.analysis)]
    shown = [html.Div(line, className="offer") for line in lines if line]
    return html.Div(shown, className="offers") if shown else None


def settings_in_force(values: Values) -> list[Any]:
    """A chip for each, which opens its control or takes it back."""
    chips = []
    choices = readable(values)[0]
    for name, text in told(values).items():
        parameter = SETTINGS[name]
        label = parameter.label.partition(" (")[0]
        shown = f"{label}: {_in_words(name, choices) or _short(getattr(parameter, 'options', {}).get(text, text))}"
        undo = button("✕", "answer", f"{parameter.key}=", title="Take it back", **named(f"Take back {label}"))
        chips.append(html.Span([button(shown, "reveal", parameter.key, title="Change it"), undo], className="chip"))
    if not chips or not values.get(KEPT):
        return chips and ["You said:", *chips]
    forgotten = {SETTINGS[name].key: "" for name in told(values)} | {KEPT: ""}
    return [
        html.B("Kept from the last file, which is like this one:"),
        *chips,
        button("Forget these", "set", json.dumps(forgotten)),
    ]


def _in_words(name: str, choices: Choices) -> str | None:
    """For the settings whose own text is hard to read."""
    if name == "band" and choices.band:
        return " to ".join(quantity_text(end, "Hz", 9) for end in choices.band).replace("-", "−")
    if name == "frequency" and choices.frequency:
        return quantity_text(choices.frequency, "Hz", 9)
    if name != "sensors" or not choices.sensors:
        return None
    if not is_a_ring(choices.sensors):
        table = Places.of(choices.sensors)
        count = len({tuple(one.codes[:3]) for one in table.stations or ()} if table.site else ()) or len(table.points)
        return f"a table of {count}" + ", in degrees" * bool(table.site)
    ring = Ring.of(choices.sensors)
    first = f" from {ring.first_deg:g}°" * bool(ring.first_deg)
    sense = ", anticlockwise" * (ring.sensors < 0)
    return f"ring of {abs(ring.sensors)}, radius {quantity_text(ring.radius, 'm', 6)}{sense}{first}"


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


def _hertz(middle: float, width: float) -> str:
    digits = max(math.ceil(math.log10(max(abs(middle) / width, 1))) + 1, 2)
    return f"{quantity_text(middle, 'Hz', digits)}, {quantity_text(width, 'Hz', 2)} wide".replace("-", "−")


def _rate(file: Opened, values: Values, known: Known) -> list[Any] | None:
    """A raw file has an answer without it, so this question does not stand in the way."""
    spectrum = file.seen.spectrum
    if not (values.get("raw") and spectrum) or spectrum.in_hertz:
        return None
    return [
        html.Span("What is the sample rate? With it you can pick a band or a window."),
        box("sample_rate", values, known),
    ]


def _signals(file: Opened, values: Values) -> list[Any] | None:
    spectrum = file.seen.spectrum
    if spectrum is None or len(bands := signal_bands(spectrum)) < 2:
        return None
    options = dict(list(band_options(spectrum).items())[: len(bands)])
    options |= {} if spectrum.real else {"": "All together"}
    buttons = [
        button(text, "answer", f"band={band}", **pressed(band == values.get("band", "")))
        for band, text in options.items()
    ]
    return [html.Span(f"The spectrum has {len(bands)} separate signals:"), *buttons]


def _window(analysis: Analysis) -> list[Any] | None:
    """Over a wide band the snapshots cannot show that a scene holds still, so any doubtful answer gets the offer."""
    found, measurement = analysis.main, analysis.measurement
    if found.track is not None or not (seconds := _suitable_window(analysis)):
        return None
    is_wide = bool(measurement.bins and measurement.bins.wide)
    is_doubtful = len(found.theta_deg) > 1 or found.verdict.level != "good"
    is_advised = any(Remedy("window") in finding.remedies for finding in found.findings)
    if not (is_advised or (is_doubtful and (is_wide or not is_still(measurement.X)))):
        return None
    length = quantity_text(seconds, "s")
    follow = answers("window", {length: f"Follow in windows of {length}"})
    return [html.Span("A source that moves can show as several, or as none."), *follow]


def _suitable_window(analysis: Analysis) -> float | None:
    """A round number of seconds, if the recording is long enough for a track."""
    capture = analysis.reading.conditioned.capture
    if not capture.rate:
        return None
    duration = capture.series.length / capture.rate
    width = capture.band[1] - capture.band[0] if capture.band else capture.rate
    is_audio = capture.series.real and _AUDIO_RATES[0] <= capture.rate <= _AUDIO_RATES[1]
    shortest = max(_FEWEST_SAMPLES / width, _SHORTEST_SOUND_S * is_audio, duration / _MOST_WINDOWS)
    rounds = np.outer(10.0 ** np.arange(-9, 9), [1, 2, 5]).ravel()
    wanted = rounds[rounds <= duration / _WINDOWS].max(initial=0)
    seconds = max(wanted, rounds[rounds >= 0.999 * shortest].min(initial=np.inf))
    return float(seconds) if _FEWEST_WINDOWS * seconds <= duration else None


def _way_back(analysis: Analysis, values: Values) -> list[Any] | None:
    """From a part of the recording to the whole. A window that was opened from a track leads back to that track."""
    if not (time := analysis.choices.time):
        return None
    window, _, earlier = str(values.get(OPENED_FROM, "")).partition("|")
    changes = {"time": earlier, OPENED_FROM: ""} | ({"window": window} if window else {})
    back = button("Back to the track" if earlier else "Whole recording", "set", json.dumps(changes))
    return [html.Span(f"This is {time[0]:g} to {time[1]:g} s."), back]
