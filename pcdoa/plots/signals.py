"""Pictures of separated signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.plots.style import BLUE, GREY, ORANGE, Figure, axis, figure, line, source_colour, tabled
from pcdoa.signals.previews import Preview

MIXTURE = "Mixture"
_STROKES = 600  # of a lane
_LANE = 0.47  # its half height, with lanes 1 apart
_DEPTH_DB = 60
_SHOWN_SNAPSHOTS = 24


def signals_figure(preview: Preview, numbers: Sequence[int]) -> Figure:
    """Sounds against time, and anything else against frequency. The sources have these ``numbers``, from 1."""
    lanes = {MIXTURE: GREY} | {f"Source {number}": source_colour(number) for number in numbers}
    return _waveforms(preview, lanes) if preview.is_sound else _spectra(preview, lanes)


def _waveforms(preview: Preview, lanes: Mapping[str, str]) -> Figure:
    """A long lane is drawn as its least and its greatest value in each short stretch."""
    times, values = preview.times_s, preview.lanes
    if len(times) > 2 * _STROKES:
        starts = np.linspace(0, len(times), _STROKES, endpoint=False).astype(int)
        ends = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        times, values = np.repeat(times[starts], 2), np.stack(ends, axis=1).reshape(-1, len(lanes))
    traces = [
        line(name, times, _LANE * lane - place, colour, width=1.2, hoverinfo="x+name")
        | tabled(time_s=times.round(7), amplitude=lane.round(4))
        for place, ((name, colour), lane) in enumerate(zip(lanes.items(), values.T, strict=True))
    ]
    names = axis("", (0.5 - len(lanes), 0.5), tickvals=-np.arange(len(lanes)), ticktext=list(lanes), fixedrange=True)
    return figure(traces, axis("Time (s)", preview.times_s[[0, -1]]), names, left=72, showlegend=False)


def _spectra(preview: Preview, lanes: Mapping[str, str]) -> Figure:
    frequencies, power_db = preview.spectra()
    traces = [
        line(name, frequencies, lane, colour, "dot" if name == MIXTURE else "solid", 1.6)
        for (name, colour), lane in zip(lanes.items(), power_db.T, strict=True)
    ]
    x = axis("Frequency (Hz)" if preview.rate else "Frequency (cycles a sample)", frequencies[[0, -1]])
    span = np.clip(power_db.min(), -_DEPTH_DB, -20) - 3, max(power_db.max(), 0) + 3
    return figure(traces, x, axis("Power (dB)", span), showlegend=True)


def recovered_figure(sent: Array, by_one: Array, by_all: Array) -> Figure:
    """The first snapshots (T,) of one source as it was sent, and as one subarray and all of them recover it."""
    snapshots = np.arange(1, min(len(sent), _SHOWN_SNAPSHOTS) + 1)
    sent, by_one, by_all = (values[: len(snapshots)].real / np.abs(sent).mean() for values in (sent, by_one, by_all))
    traces = [
        line("One subarray", snapshots, by_one, ORANGE, width=1.6),
        line("Whole fleet", snapshots, by_all, BLUE, width=3),
        line("As sent", snapshots, sent, GREY, "dash", mode="lines+markers", marker={"size": 7}),
    ]
    return figure(traces, axis("Snapshot", (0.5, len(snapshots) + 0.5)), axis("Real part", (-3, 3)), showlegend=True)
