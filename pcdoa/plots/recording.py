"""Pictures of a measured file: its samples, and what an estimate makes of them."""

from collections.abc import Mapping

import numpy as np

from pcdoa.conditioning.spectrum import Spectrum
from pcdoa.diagnosis.courses import courses_of
from pcdoa.diagnosis.result import Estimate
from pcdoa.model.capture import Band
from pcdoa.model.checks import Array
from pcdoa.plots.style import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    ORANGE,
    SOURCE_COLOURS,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    label,
    line,
    method_line,
    source_colour,
    tabled,
    tint,
)

_MOST_POINTS = 1000
_SPECK = 0.15  # of the array's span: the room that its subarrays may take together
_CYCLIC = [[0, "#33304d"], [0.25, BLUE], [0.5, "#f2f2ee"], [0.75, ORANGE], [1, "#33304d"]]
_WIDEST_BAR_DEG = 30
_LOGARITHMIC_FROM = 10  # the ratio of the highest speed to the lowest
_GRADE_MARKS = {"good": "circle", "fair": "circle-open", "bad": "x"}


def _counting(title: str, count: int) -> dict[str, object]:
    return axis(title, dtick=max(count // 8, 1), showgrid=False)


def _cells(values: Array, title: str, scale: object, low: float, high: float) -> Figure:
    M, K = values.shape
    every = max(M * K // 20_000, 1)
    cells = {
        "type": "heatmap",
        "name": title,
        "x": np.arange(1, K + 1)[::every],
        "y": np.arange(1, M + 1),
        "z": values[:, ::every].round(2),
        "zmin": low,
        "zmax": high,
        "colorscale": scale,
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12},
    }
    return figure([cells], _counting("Subarray k", K), _counting("Sensor m", M), right=84)


def magnitude_figure(X: Array, reference: Array) -> Figure:
    """Magnitudes (M̄, K) against the largest of ``reference``."""
    level = 20 * np.log10(np.maximum(np.abs(X) / np.abs(reference).max(), 1e-9))
    return _cells(level, "dB from the largest sample", "Viridis", max(level.min(), level.max() - 40), level.max())


def phase_figure(X: Array) -> Figure:
    return _cells(np.angle(X, deg=True), "Phase (°)", _CYCLIC, -180, 180)


def band_figure(spectrum: Spectrum, signals: Mapping[str, Band]) -> Figure:
    """Each of the ``signals`` has its name over its peak."""
    frequencies, power_db, band, in_hertz = spectrum.frequencies, spectrum.power_db, spectrum.band, spectrum.in_hertz
    peaks = {
        name: power_db[(low <= frequencies) & (frequencies <= high)].max() for name, (low, high) in signals.items()
    }
    names = [label(name, sum(signals[name]) / 2, peak, yanchor="bottom") for name, peak in peaks.items()]
    floor = max(power_db.min(), -100) - 3
    top = max(-0.15 * floor * bool(names), 3)
    # Plotly reports a drag only over a trace with markers.
    unseen: Figure = {"mode": "lines+markers", "marker": {"opacity": 0}, "unselected": {"marker": {"opacity": 0}}}
    traces = [line("All channels", frequencies, power_db, BLUE, width=1.4, **unseen)]
    if band:
        shade = {"fill": "toself", "fillcolor": tint(ORANGE, 0.3)} | GUIDE
        traces.append(line("Band in use", np.repeat(band, 2), [floor, top, top, floor], ORANGE, width=1) | shade)
    x = axis("Frequency (Hz)" if in_hertz else "Frequency (cycles a sample)", frequencies[[0, -1]])
    note, drag = ("", "select") if in_hertz else ("Give the sample rate to pick a band.", False)
    more: Figure = {"dragmode": drag, "selectdirection": "h", "selections": [], "selectionrevision": str(band)}
    more |= {"annotations": names} if names else {}
    return figure(traces, x, axis("Power (dB)", (floor, top)), note, showlegend=True, **more)


def sensors_figure(
    points: Array, subarray: Array, placed: bool, wavelength_m: float | None = None, paced: bool = False
) -> Figure:
    """The array from above and to scale, or from the front if it stands upright.

    Where the subarrays are specks at that scale, each is enlarged about its middle. Given a wavelength, it is drawn in
    metres. That of a ``paced`` array is no wave's, so its numbers are exported in metres too.
    """
    every = len(points) // (4 * _MOST_POINTS) + 1
    points, subarray = points[::every], subarray[::every]
    up = 2 if np.ptp(points[:, 2]) > 3 * np.ptp(points[:, 1]) + 1e-6 else 1
    middles = np.array(
        [points[subarray == k].mean(axis=0) if k >= 0 else one for k, one in zip(subarray, points, strict=True)]
    )
    size, span = np.abs(points - middles).max(), np.ptp(points, axis=0).max()
    times = max(int(float(f"{_SPECK * span / max(size, 1e-9) / np.sqrt(subarray.max() + 1):.1g}")), 1)
    times = times if times > 2 and not (subarray < 0).any() and np.ptp(points[:, up]) > 4 * size else 1
    x, y = (middles + times * (points - middles))[:, [0, up]].T * (wavelength_m or 1)
    unit = "m" if wavelength_m else "λ"
    ending, listed = ("m", points * wavelength_m) if paced and wavelength_m else ("wavelengths", points)
    traces = [
        dots(name, x[kept], y[kept], colour, symbol, 8)
        | tabled(**{f"{axis}_{ending}": listed[kept, n] for n, axis in enumerate("xyz")}, subarray=subarray[kept] + 1)
        | {"text": [f"Subarray {k + 1}" * (k >= 0) for k in subarray[kept].tolist()], "hoverinfo": "text"}
        for name, kept, colour, symbol in (
            (
                "Odd subarrays" if subarray.max() > 0 else "In use",
                (subarray >= 0) & (subarray % 2 == 0),
                BLUE,
                "circle",
            ),
            ("Even subarrays", (subarray >= 0) & (subarray % 2 == 1), ORANGE, "diamond"),
            ("Unused", subarray < 0, GREY, "x"),
        )
        if kept.any()
    ]
    title = f"x ({unit}){f', each subarray {times} times its size' * (times > 1)}"
    across = axis(title if placed else "Set out in a row: their positions are unknown")
    return figure(traces, across, axis(f"{'xyz'[up]} ({unit})", scaleanchor="x"), showlegend=True)


def offsets_figure(offsets_deg: Array) -> Figure:
    k = np.arange(1, offsets_deg.shape[1] + 1)
    traces = [dots(f"Source {l + 1}", k, row, SOURCE_COLOURS[l], size=9) for l, row in enumerate(offsets_deg)]
    return figure(traces, _counting("Subarray k", len(k)), axis("Phase (°)", (-190, 190), dtick=90), showlegend=True)


def count_figure(evidence: Array) -> Figure:
    counts = np.flatnonzero(np.isfinite(evidence))
    bars = {
        "type": "bar",
        "name": "Shortfall",
        "x": counts,
        "y": -evidence[counts],
        "text": ["best" if value == 0 else f"{-value:.0f}" for value in evidence[counts]],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": [GREEN if value == 0 else GREY for value in evidence[counts]]},
    }
    return figure(
        [bars], axis("Number of sources", dtick=1), axis("Log-likelihood behind the best", rangemode="tozero")
    )


def series_figure(series_deg: Mapping[str, Array]) -> Figure:
    traces = []
    for name, series in series_deg.items():
        t = np.arange(len(series))[:: len(series) // _MOST_POINTS + 1]
        for l, angles in enumerate(series[t].T):
            traces.append(method_line(name, t + 1, angles, len(t) <= 60) | {"showlegend": l == 0})
    return figure(traces, axis("Snapshot"), axis("Direction θ (°)"), showlegend=True)


def track_figure(track: Mapping[str, Array], window_s: float) -> Figure:
    """A line is broken where its source is silent, and where it passes ±180°. Each mark shows its grade."""
    traces, strays = [], _strays(track)
    for l, (theta, std) in enumerate(zip(track["theta_deg"].T, track["std_deg"].T, strict=True)):
        jumps = np.flatnonzero(np.abs(np.diff(theta)) > 180) + 1
        x, y, bar = (np.insert(one, jumps, np.nan) for one in (track["time_s"], theta, std))
        grades = np.insert(track["grade"][:, l], jumps, "")
        course = _course(l, strays, x, y, np.minimum(1.96 * bar, _WIDEST_BAR_DEG), grades)
        traces.append(course | tabled(time_s=x, theta_deg=y, std_deg=bar))
    return _against_time(traces, track["time_s"], window_s, axis("Bearing (°)"))


def speeds_figure(track: Mapping[str, Array], window_s: float) -> Figure | None:
    """The same for apparent speeds, if the track has any. The axis spans the speeds, whatever their bars."""
    speeds, times = track.get("apparent_speed", np.zeros(0)), track["time_s"]
    if not (timed := speeds[np.isfinite(speeds)]).size:
        return None
    strays = _strays(track)
    traces = [
        _course(l, strays, times, speed, np.minimum(1.96 * std, 0.99 * speed), track["grade"][:, l])
        | tabled(time_s=times, apparent_speed_m_s=speed, apparent_speed_std_m_s=std)
        for l, (speed, std) in enumerate(zip(speeds.T, track["apparent_speed_std"].T, strict=True))
    ]
    low, high = timed.min(), timed.max()
    y = axis("Apparent speed (m/s)", (low / 1.1, high * 1.1), high > _LOGARITHMIC_FROM * low, exponentformat="none")
    return _against_time(traces, times, window_s, y)


def _strays(track: Mapping[str, Array]) -> set[int]:
    return {stray.column for stray in courses_of(track)[1]}


def _course(l: int, strays: set[int], x: Array, y: Array, reach: Array, graded: Array) -> Trace:
    """Column ``l`` of a track, with bars of this ``reach``. The columns of the ``strays`` share a name."""
    colour = GREY if l in strays else source_colour(l + 1)
    grades = [grade or "" for grade in graded]
    bars = {"array": reach, "color": tint(colour, 0.5), "width": 0}
    listed = l == min(strays) if l in strays else l < len(SOURCE_COLOURS)
    name = "Stray points" if l in strays else f"Source {l + 1}"
    trace = line(name, x, y, colour, mode="lines+markers", error_y=bars, showlegend=listed, hovertext=grades)
    marks = {"color": colour, "size": 8, "symbol": [_GRADE_MARKS.get(grade, "circle") for grade in grades]}
    return trace | {"marker": marks}


def _against_time(traces: list[Trace], times: Array, window_s: float, y: dict[str, object]) -> Figure:
    x = axis("Time (s)", (times[0] - window_s / 2, times[-1] + window_s / 2))
    return figure(traces, x, y, "" if traces else "No window has a source.", showlegend=True, clickanywhere=True)


def first_with(field: str, results: Mapping[str, Estimate | str]) -> Array | None:
    """A field from the first estimate that has it."""
    return next((value for found in results.values() if (value := getattr(found, field, None)) is not None), None)
