"""One estimate in words: its angles, its sources, and the errors that were learned."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.verdict import gaps_deg, in_a_list
from pcdoa.model.beacons import EXACT_DEG
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, ERRORS, FADING, FREE_PHASE_DEG, WAVEFRONT, ErrorKind

NOT_FOUND = "not found"
_AS_STATED_DEG = 100 * EXACT_DEG  # a beacon with a bar under this has the angle that was stated
_KILOMETRES_FROM = 10_000  # metres
_SIGMAS_FROM_ENDLESS = 2  # by which a slowness must differ from 0 to give a speed


def learned_text(found: Estimate, wavelength_m: float | None = None) -> str:
    """The errors that the data shows, or nothing. Given a wavelength, lengths are in metres."""
    free = {CLOCK: "the subarrays share no clock", WAVEFRONT: "a source's phases do not follow the positions"}
    parts = [
        free[kind] if kind in free and spread >= FREE_PHASE_DEG else _found_text(kind, spread, wavelength_m)
        for kind in (*ERRORS, FADING, WAVEFRONT)
        if kind.name in found.learned and (spread := found.errors[kind.name]) > 0
        if kind is not ALONG or "positions_unused" not in found.flags
    ]
    return f"By the data, {in_a_list(parts)}." if parts else ""


def _found_text(kind: ErrorKind, spread: float, wavelength_m: float | None) -> str:
    value, unit = in_the_users_unit(spread, kind.unit, wavelength_m)
    return kind.found.replace(kind.unit, unit).format(float(f"{value:.2g}"))


def in_the_users_unit(value: float, unit: str, wavelength_m: float | None) -> tuple[float, str]:
    """A value and its unit, with a length in metres if there is a wavelength."""
    return (value * wavelength_m, "m") if unit == "λ" and wavelength_m else (value, unit)


def strength_text(level_db: float) -> str:
    return signed(f"{level_db:z.1f} dB")


def gaps_text(found: Estimate) -> str:
    if np.isfinite(found.theta_deg).sum() < 2 or found.gap_std_deg is None:
        return ""
    gaps = zip(gaps_deg(found), found.gap_std_deg, strict=True)
    return f"Gap: {', '.join(with_bar(gap, std, '°') for gap, std in gaps)}."


def ranges_text(found: Estimate) -> list[str]:
    """Each source's range, in metres where the geometry came in metres."""
    unit, ranges, stds = " λ", found.range, found.range_std
    if found.range_m is not None and found.range_std_m is not None:
        unit, ranges, stds = " m", found.range_m, found.range_std_m
        if np.nanmin(ranges) >= _KILOMETRES_FROM:
            unit, ranges, stds = " km", ranges / 1000, stds / 1000
    assert ranges is not None and stds is not None
    each = zip(found.theta_deg, ranges, stds, strict=True)
    return [
        "" if np.isnan(theta) else with_bar(distance, std, unit) if np.isfinite(distance) else "far"
        for theta, distance, std in each
    ]


def places_text(found: Estimate) -> dict[str, list[str]]:
    """Each source's coordinates with their bars, under their headings; or nothing."""
    if found.position_m is None or found.position_covariance_m2 is None:
        return {}
    stds = np.sqrt(np.abs(np.einsum("lii->li", found.position_covariance_m2)))
    unit, scale = (" km", 1e-3) if np.nanmax(np.abs(found.position_m), initial=0) >= _KILOMETRES_FROM else (" m", 1)
    columns = {
        axis: [
            "" if np.isnan(value) else with_bar(value * scale, std * scale, unit)
            for value, std in zip(*each, strict=True)
        ]
        for axis, *each in zip("xyz", found.position_m.T, stds.T, strict=False)
    }
    if found.latitude_deg is not None and found.longitude_deg is not None:
        each = zip(found.latitude_deg, found.longitude_deg, strict=True)
        columns["Latitude, longitude"] = [
            "" if np.isnan(north) else signed(f"{north:.6f}°, {east:.6f}°") for north, east in each
        ]
    return columns


def where_text(found: Estimate) -> list[str]:
    """Each source's place without its bars, or its bearing if it has none."""
    bearings = [signed(f"{theta:z.1f}°") for theta in found.theta_deg]
    if not (places := places_text(found)):
        return bearings
    each = zip(places["x"], places["y"], bearings, strict=True)
    return [f"x = {x.partition(' ±')[0]}, y = {y.partition(' ±')[0]}" if x else bearing for x, y, bearing in each]


def origin_text(found: Estimate) -> str:
    """Where bearings and ranges start, if any source is so near that it matters."""
    if found.origin_m is None or found.range_m is None or not np.isfinite(found.range_m).any():
        return ""
    # To the digits of the ranges, so that the rounding of a frame does not show as an offset.
    x, y, _ = np.round(found.origin_m, 3 - int(np.log10(max(np.min(found.range_m[np.isfinite(found.range_m)]), 1))))
    return signed(f"Bearings and ranges are from the middle of the array, at x = {x:z.10g} m and y = {y:z.10g} m.")


def speeds_text(found: Estimate) -> list[str]:
    assert found.apparent_speed is not None
    stds = np.full(len(found.theta_deg), np.nan) if found.apparent_speed_std is None else found.apparent_speed_std
    return [speed_text(*each) for each in zip(found.apparent_speed, stds, strict=True)]


def speed_text(speed: float, std: float) -> str:
    """A wave that crosses the array too fast to time has only a least speed."""
    if np.isnan(speed):
        return ""
    if _SIGMAS_FROM_ENDLESS * std > speed:
        return f"over {speed / (1 + _SIGMAS_FROM_ENDLESS * std / speed):,.0f} m/s"
    return with_bar(speed, std, " m/s")


def signed(text: str) -> str:
    """With the minus sign of print, for a text that has only numbers' hyphens."""
    return text.replace("-", "−")


def with_bar(value: float, std: float, unit: str) -> str:
    """A value with its error bar, to the digits that the bar supports."""
    digits = int(np.clip(1 - np.floor(np.log10(std)), unit == "°", 6)) if 0 < std < np.inf else 3
    bar = "" if np.isnan(std) else f" ± {std:.{digits}f}{unit}" if std < 180 or unit != "°" else " ± ∞"
    return signed(f"{value:.{digits}f}{unit}{bar}")


def angles_text(found: Estimate) -> str:
    return ", ".join(each_with_its_bar(found.theta_deg, found.std_deg, found.beacon)) or "no source"


def alternatives_text(found: Estimate) -> str:
    """What each source cannot be told from, if anything."""
    each = zip(found.theta_deg, () if found.alternatives_deg is None else found.alternatives_deg, strict=False)
    parts = [
        f"{theta:.1f}° from {in_a_list([f'{one:.1f}°' for one in others[np.isfinite(others)]])}"
        for theta, others in each
        if np.isfinite(others).any()
    ]
    return signed(f"The array cannot tell {'; nor '.join(parts)}.") if parts else ""


def each_with_its_bar(angles: Array, stds: Array | None, beacon: Array | None = None) -> list[str]:
    """For angles (L,) in degrees. ``beacon`` (L,) marks those that may have been stated."""
    stds = np.full(len(angles), np.nan) if stds is None else stds
    beacon = np.zeros(len(angles), bool) if beacon is None else beacon
    return [_angle_text(*each) for each in zip(angles, stds, beacon, strict=True)]


def _angle_text(angle: float, std: float, is_beacon: bool) -> str:
    if np.isnan(angle):
        return NOT_FOUND
    if is_beacon and std < _AS_STATED_DEG:
        return signed(f"{round(angle, 4):z.10g}°")
    return with_bar(angle, std, "°")


def beacons_text(found: Estimate) -> str:
    """What rests on the beacons, if any was used."""
    if found.beacon is None or not found.beacon.any() or found.beacon.all():
        return ""
    if found.beacon.sum() == 1:
        return "The other bearings rest on the beacon's, and would share any error in it."
    return "The other bearings rest on the beacons', and would share any error in those."


def track_lines(found: Estimate) -> list[str]:
    """A line for each window."""
    if (track := found.track) is None:
        return []
    lines = []
    for window, time_s in enumerate(track["time_s"]):
        heard = np.flatnonzero(np.isfinite(track["theta_deg"][window])).tolist()
        points = {l: {name: one[window, l] for name, one in track.items() if one.ndim > 1} for l in heard}
        lines.append(window_line(time_s, points))
    return lines


def window_line(time_s: float, sources: Mapping[int, Mapping[str, Any]]) -> str:
    """For each source's values, by the names of an ``Estimate``'s fields, under its number from 0."""
    heard = [f"{number + 1}: {_point_text(values)} {values['grade']}" for number, values in sources.items()]
    return f"{time_s:10.6g} s  {'   '.join(heard) or 'silent'}"


def _point_text(values: Mapping[str, Any]) -> str:
    is_beacon = values.get("beacon") == 1
    parts = [_angle_text(values["theta_deg"], values["std_deg"], is_beacon), *["beacon"] * bool(is_beacon)]
    if "position_m" in values and np.isfinite(values["position_m"][0]):
        std = np.sqrt(np.trace(values["position_covariance_m2"][:2, :2]))
        x, y = (with_bar(value, std, " m") for value in values["position_m"][:2])
        parts.append(f"at x = {x.partition(' ±')[0]}, y = {y}")
    if "apparent_speed" in values:
        parts.append(speed_text(values["apparent_speed"], values.get("apparent_speed_std", np.nan)))
    return ", ".join(parts)
