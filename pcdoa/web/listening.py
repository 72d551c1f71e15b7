"""The data page's card of separated signals: a player for each sound, a picture, and the downloads.

A sound travels inside the answer, as data. So it has no address that another browser could ask for.
"""

import base64
from typing import Any, NamedTuple

import numpy as np
from dash import html
from dash.development.base_component import Component

from pcdoa.diagnosis.courses import source_numbers
from pcdoa.diagnosis.wording import where_text
from pcdoa.io import MAX_FILE_BYTES, Analysis, Choices, Contents, analyse
from pcdoa.io.interpreting import Reading
from pcdoa.io.remedies import for_the_page
from pcdoa.io.signal_files import endings_for, pcm_wav, signal_file
from pcdoa.model.checks import InputError
from pcdoa.plots.signals import MIXTURE, signals_figure
from pcdoa.plots.style import GREY, source_colour
from pcdoa.signals.previews import Preview, Sounds, preview_of
from pcdoa.signals.spool import Spool
from pcdoa.web.controls import button, named

DOWNLOADS = {"pcdoa-signals.wav": "WAV", "pcdoa-signals.sigmf": "SigMF", "pcdoa-signals.npy": "NPY"}
_FEWEST_SAMPLES = 32  # that make a signal
_LOUDEST = 0.9 * 2**15
_TOO_LARGE = f"The signals would take over {MAX_FILE_BYTES // 10**6} MB. The pcdoa estimate command writes any length."


class Heard(NamedTuple):
    """A ``preview`` of the signals with the ``notes`` on them, or else the ``file`` that was asked for.

    With neither, the notes say why.
    """

    notes: tuple[str, ...] = ()
    preview: Preview | None = None
    file: bytes | None = None


def analysed_and_heard(
    contents: Contents, choices: Choices, reading: Reading, budget: float, download: str | None
) -> tuple[Analysis, Heard]:
    """``analyse``, with the signals of a time series. Those come as a file if ``download`` names one of ``DOWNLOADS``.

    Nothing that keeps the signals from being had costs the answer.
    """
    capture = reading.conditioned.capture
    if capture.series.length < _FEWEST_SAMPLES or capture.snapshots:
        return analyse(contents, choices, reading, budget), Heard()
    with Spool(capture.series, in_memory=MAX_FILE_BYTES) as spool:
        analysis = analyse(contents, choices, reading, budget, signals=spool)
        if spool.refusal:
            return analysis, Heard((spool.refusal.message,) * bool(len(analysis.main.theta_deg)))
        if download:
            return analysis, _as_a_file(spool, analysis, download)
        preview = preview_of(spool, capture, analysis.measurement, reading.conditioned.excerpt[0])
        return analysis, Heard(spool.notes, preview)


def _as_a_file(spool: Spool, analysis: Analysis, name: str) -> Heard:
    data = bytearray()
    try:
        for piece in signal_file(spool, analysis, name):
            data += piece
            if len(data) > MAX_FILE_BYTES:
                return Heard((_TOO_LARGE,))
    except InputError as error:
        return Heard((error.message,))
    return Heard(file=bytes(data))


def signal_parts(analysis: Analysis, heard: Heard) -> dict[str, Any]:
    """The figure ``signals`` with the ``players`` over it, or the reason why they are ``unheard``."""
    notes = [for_the_page(note) for note in heard.notes]
    if (preview := heard.preview) is None:
        return {"unheard": [html.P(note) for note in notes] or None}
    numbers = source_numbers(analysis.main)
    sounds = preview.sounds()
    endings = endings_for(analysis.reading.conditioned.capture)
    saves = [
        button(label, "saveResults", name, title=f"Save each source's signal as {label}")
        for name, label in DOWNLOADS.items()
        if name.endswith(endings) and (label != "WAV" or preview.is_sound)
    ]
    said = html.P(" ".join([*_remarks(preview, sounds), *notes]), className="caption")
    players = [
        sounds and _players(sounds, numbers, where_text(analysis.main)),
        html.Div([said, html.Div(["Save the signals: ", *saves], className="downloads")], className="card-head"),
    ]
    return {"signals": signals_figure(preview, numbers), "players": players}


def _players(sounds: Sounds, numbers: list[int], wheres: list[str]) -> Component:
    names = [f"Source {number}, at {where}" for number, where in zip(numbers, wheres, strict=True)]
    lanes = zip([MIXTURE, *names], [GREY, *map(source_colour, numbers)], sounds.samples.T, strict=True)
    return html.Div(
        [_player(name, colour, samples, sounds.rate) for name, colour, samples in lanes], className="players"
    )


def _player(name: str, colour: str, samples: np.ndarray, rate: int) -> Component:
    data = base64.b64encode(pcm_wav(_LOUDEST * samples[:, None], rate)).decode()
    audio = html.Audio(src=f"data:audio/wav;base64,{data}", controls=True, **named(name))
    return html.Div([html.P([html.Span(className="swatch", style={"background": colour}), name]), audio])


def _remarks(preview: Preview, sounds: Sounds | None) -> list[str]:
    remarks = [f"The mixture is the first sensor{', within the band' * bool(preview.band)}."]
    if sounds and sounds.speed != 1:
        pace = f"{sounds.speed:,.0f} times faster" if sounds.speed > 1 else f"{1 / sounds.speed:,.0f} times slower"
        remarks.append(f"It is all played {pace}, so that it can be heard.")
    if not preview.whole:
        first, last = preview.times_s[[0, -1]]
        stretch = f"{first:.4g} to {last:.4g} s" if preview.rate else f"samples {first:,.0f} to {last:,.0f}"
        remarks.append(f"This is {stretch}, and a saved file has it all.")
    return remarks
