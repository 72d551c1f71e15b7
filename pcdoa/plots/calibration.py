"""A calibration's pictures: the array before and after, each channel's errors, and how well the takes are predicted."""

from collections.abc import Mapping

import numpy as np

from pcdoa.calibration.result import Calibration
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.plots.style import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    ORANGE,
    RED,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    label,
    line,
    tabled,
)

_BARS = 1.96  # standard deviations, for 95%
_LONGEST_MOVE = 0.3  # of the array's span, as it is drawn
_MOST_ENLARGED = 1000
_MOST_NUMBERED = 16  # channels
_LEAST_ERROR_DEG = 1e-6  # a logarithmic axis has no zero
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_AXES = (("x", BLUE, "circle"), ("y", ORANGE, "diamond"), ("z", GREEN, "square"))


def array_figure(found: Calibration) -> Figure:
    """From above and to scale, or from the front if it stands upright. Small moves are also drawn enlarged."""
    is_placed = len(found.joined) == 1 or found.array.stated.geometry.centres is not None
    shifts = np.zeros_like(found.places)
    if not is_placed:
        shifts[:, 0] = 1.5 * np.ptp(found.stated_places, axis=0).max() * found.subarrays
    extent = np.ptp(found.stated_places + shifts, axis=0)
    up = 2 if extent[2] > 3 * extent[1] + 1e-9 else 1
    unit, size = _length_unit(found, extent.max() / 3)
    before, after = ((places + shifts)[:, [0, up]] / size for places in (found.stated_places, found.places))
    stds = found.place_std[:, [0, up]] / size

    ending = _ending(found)
    names = {"text": _channel_names(found), "hoverinfo": "text"}

    def columns(**arrays: Array) -> Trace:
        named = {
            f"{letter}{part.removeprefix('place')}_{ending}": values[:, n]
            for part, values in arrays.items()
            for n, letter in enumerate("xyz")
        }
        return tabled(channel=found.channels, subarray=found.subarrays + 1, **named)

    traces = [
        dots("Stated", before[:, 0], before[:, 1], GREY, "circle-open", 12)
        | names
        | columns(place=found.stated_places),
        dots("Learned", after[:, 0], after[:, 1], BLUE, size=7)
        | names
        | columns(place=found.places, place_std=found.place_std),
        *_moves(before, after, stds, extent.max() / size),
    ]
    numbers = []
    if len(before) <= _MOST_NUMBERED and len(found.joined) == 1:
        # Each number stands on the side away from its sensor's move.
        sides = np.where(after[:, 1] > before[:, 1], -1, 1)
        places = zip(found.channels.tolist(), before.tolist(), sides.tolist(), strict=True)
        numbers = [label(str(channel), *place, yshift=15 * side, font={"size": 11}) for channel, place, side in places]
    across = axis(f"x ({unit})" if is_placed else "Set out in a row: their positions are unknown")
    upwards = axis(f"{'xyz'[up]} ({unit})", scaleanchor="x")
    return figure(traces, across, upwards, left=48, right=4, showlegend=True, annotations=numbers)


def _moves(before: Array, after: Array, stds: Array, span: float) -> list[Trace]:
    """A line from each place (N, 2) along its move, with bars at its end. All are enlarged alike."""
    steps = after - before
    if not steps.any():
        return []
    longest = (np.linalg.norm(steps, axis=1) + _BARS * stds.max(axis=1)).max()
    rounds = np.outer(10 ** np.arange(4), [1, 2, 5]).ravel()
    times = int(rounds[rounds <= min(_LONGEST_MOVE * span / longest, _MOST_ENLARGED)].max(initial=1))
    ends = before + times * steps
    path = np.stack([before, ends, np.full_like(ends, np.nan)], axis=1).reshape(-1, 2)
    name = f"Move × {times}" if times > 1 else "Move"
    bars = {f"error_{letter}": _bars(times * stds[:, n], ORANGE) for n, letter in enumerate("xy")}
    return [
        line(name, path[:, 0], path[:, 1], ORANGE, width=1.6, legendgroup="moves", **GUIDE),
        dots(name, ends[:, 0], ends[:, 1], ORANGE, size=3, legendgroup="moves", showlegend=False, **GUIDE) | bars,
    ]


def moves_figure(found: Calibration) -> Figure:
    """Each sensor's move along each axis. Heights are left out where no sensor was found to be higher or lower."""
    steps = found.places - found.stated_places
    shown = [0, 1, 2] if np.abs(steps[:, 2]).max() > 1e-9 * np.abs(steps).max() else [0, 1]
    unit, size = _length_unit(found, (np.abs(steps) + found.place_std)[:, shown].max())
    ending = _ending(found)
    traces = []
    for n in shown:
        letter, colour, symbol = _AXES[n]
        step, std = steps[:, n], found.place_std[:, n]
        beside = found.channels + 0.2 * (n - np.mean(shown))
        traces.append(
            dots(f"Along {letter}", beside, step / size, colour, symbol, 7, error_y=_bars(std / size, colour))
            | _hovered(found, unit)
            | tabled(
                channel=found.channels, subarray=found.subarrays + 1, **{f"move_{ending}": step, f"std_{ending}": std}
            )
        )
    return figure(traces, _channel_axis(found), axis(f"Move ({unit})", zeroline=True), showlegend=True)


def gains_figure(found: Calibration) -> Figure:
    return _by_channel(found, "Gain", "dB", found.gain_db, found.gain_std_db, "db")


def phases_figure(found: Calibration) -> Figure:
    return _by_channel(found, "Phase", "°", found.phase_deg, found.phase_std_deg, "deg")


def delays_figure(found: Calibration) -> Figure | None:
    """None unless the takes span a band."""
    if found.delay_s is None or found.delay_std_s is None:
        return None
    unit, size = _unit_for((np.abs(found.delay_s) + found.delay_std_s).max(), _SECONDS)
    return _by_channel(found, "Delay", unit, found.delay_s, found.delay_std_s, "s", size)


def _by_channel(
    found: Calibration, name: str, unit: str, values: Array, stds: Array, ending: str, size: float = 1.0
) -> Figure:
    """``values`` and ``stds`` (N,) are exported in the unit of the ``ending``, and drawn in one of this ``size``."""
    columns = {
        "channel": found.channels,
        "subarray": found.subarrays + 1,
        f"{name.lower()}_{ending}": values,
        f"std_{ending}": stds,
    }
    trace = dots(name, found.channels, values / size, BLUE, size=7, error_y=_bars(stds / size, BLUE))
    trace |= _hovered(found, unit) | tabled(**columns)
    return figure([trace], _channel_axis(found), axis(f"{name} ({unit})", zeroline=True), showlegend=False)


def takes_figure(found: Calibration) -> Figure | None:
    """Each take's error against its bearing, or None if none could be had."""
    takes = found.takes
    numbers = np.arange(1, len(takes) + 1)
    bearings = np.array([take.bearing_deg for take in takes])
    bearings = wrapped(bearings, 180) if bearings.min() < 0 else bearings
    before = np.array([take.error_before_deg for take in takes])
    after = np.array([take.error_left_out_deg for take in takes])
    used = np.array([take.used for take in takes])
    if not np.isfinite([before, after]).any():
        return None
    heights = np.maximum([before, after], _LEAST_ERROR_DEG)
    gaps = np.full(len(takes), np.nan)
    traces = [
        line("", np.repeat(bearings, 3), np.c_[heights.T, gaps].ravel(), GREY, "dot", 1, showlegend=False, **GUIDE)
    ]
    for name, errors, kept, colour, symbol in (
        ("With no calibration", before, np.isfinite(before), GREY, "circle-open"),
        ("When left out", after, np.isfinite(after) & used, BLUE, "circle"),
        ("Not used", after, np.isfinite(after) & ~used, RED, "x"),
    ):
        if kept.any():
            traces.append(
                dots(name, bearings[kept], np.maximum(errors[kept], _LEAST_ERROR_DEG), colour, symbol, 9)
                | tabled(take=numbers[kept], bearing_deg=bearings[kept], error_deg=errors[kept])
                | {"hovertemplate": "Take %{customdata[0]}: %{y:.2r}°"}
            )
    low, high = np.nanmin(heights) / 2, np.nanmax(heights) * 2
    errors_axis = axis("Error (°)", (low, high), log=True, dtick=1 if high > 100 * low else "D2", tickformat="~g")
    across = axis("The take's bearing (°)", dtick=90 if np.ptp(bearings) > 180 else None)
    return figure(traces, across, errors_axis, left=68, showlegend=True)


def _bars(stds: Array, colour: str) -> Trace:
    return {"type": "data", "array": _BARS * stds, "color": colour, "thickness": 1.2, "width": 3}


def _channel_names(found: Calibration) -> list[str]:
    several = len(found.joined) > 1
    pairs = zip(found.channels.tolist(), found.subarrays.tolist(), strict=True)
    return [f"Channel {channel}" + f", subarray {k + 1}" * several for channel, k in pairs]


def _hovered(found: Calibration, unit: str) -> Trace:
    return {"text": _channel_names(found), "hovertemplate": f"%{{text}}: %{{y:.3r}} {unit}".replace(" °", "°")}


def _channel_axis(found: Calibration) -> dict[str, object]:
    first, last = found.channels.min(), found.channels.max()
    return axis(
        "Channel, counting from 0", (first - 0.6, last + 0.6), dtick=max((last - first + 1) // 8, 1), showgrid=False
    )


def _ending(found: Calibration) -> str:
    """Of the name of an exported length."""
    return "m" if found.unit == "m" else "wavelengths"


def _length_unit(found: Calibration, length: float) -> tuple[str, float]:
    return _unit_for(length, _METRES) if found.unit == "m" else (found.unit, 1.0)


def _unit_for(value: float, units: Mapping[str, float]) -> tuple[str, float]:
    """The name and the size of the largest of some ``units`` that the value fills, or else of the last."""
    return next((unit for unit in units.items() if value >= unit[1]), list(units.items())[-1])
