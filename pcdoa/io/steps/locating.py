"""Gives each seismic channel its row in the table of sensors, by name, or else the place in its own header."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.placing import Places
from pcdoa.io.stations import Station
from pcdoa.io.traces import Trace, station_of
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.numbering import listed

MOST_NAMED = 8  # stations in one sentence
_SAME_PLACE_M = 0.5
_COARSE = 0.01  # of the array's size: an error of position that can turn a bearing by half a degree
_METRES_A_DEGREE = 111_200

Channels = Mapping[str, Sequence[Trace]]  # under each name, its pieces


def located(channels: Channels, choices: Choices) -> tuple[list[Station], Places | None, Remarks]:
    """The channels that have a place, in the order that they are to have, and a table with a row for each.

    There is no such table where the settings place the sensors in the channels' order, or where nothing does.
    """
    own = [station_of(pieces) for pieces in channels.values()]
    table = Places.of(choices.sensors) if choices.sensors else None
    if table and table.stations:
        return _one_at_each_place(*_by_name(own, table))
    if table or choices.spacing:
        return own, None, (Caveat("The sensors have no names, so they were taken in the order of the traces' names."),)
    return _one_at_each_place(*_by_header(own, channels))


def _one_at_each_place(found: list[Station], table: Places, remarks: Remarks) -> tuple[list[Station], Places, Remarks]:
    """A vault often holds two instruments."""
    firsts = np.sort(np.unique(table.points, axis=0, return_index=True)[1])
    if len(firsts) < 2:
        raise InputError("All the traces are from one place. Add other stations', or see ", Remedy("sensors"), ".")
    if twins := [one.name for row, one in enumerate(found) if row not in firsts]:
        said = f"Left out, as another channel stands at the same place: {listed(twins, MOST_NAMED)}. See "
        remarks += (Message(said, Remedy("key"), "."),)
    return [found[row] for row in firsts], table.plain(firsts), remarks


def _by_header(own: list[Station], channels: Channels) -> tuple[list[Station], Places, Remarks]:
    headers = {name: next((one for one in pieces if one.degrees), None) for name, pieces in channels.items()}
    placed = {name: trace for name, trace in headers.items() if trace}
    if len(placed) < 2:
        raise Question(
            "Where do the stations stand? The traces do not say. Give their StationXML, or a table of station, "
            "latitude and longitude, along with the files or as the sensors.",
            "sensors",
        )
    degrees = np.array([trace.degrees for trace in placed.values()], float)
    heights = degrees[:, 2]
    heights[np.isnan(heights)] = np.nanmean(heights) if np.isfinite(heights).any() else 0
    table = Places.of_columns(["latitude", "longitude", "height"], list(degrees.T))
    remarks: Remarks = ("The stations' places are from the SAC headers.",)
    if lacking := [name for name in headers if name not in placed]:
        remarks += (Caveat(f"Left out, as their headers have no place: {listed(lacking, MOST_NAMED)}."),)
    steps = np.spacing(np.abs(degrees[0, :2]).astype(np.float32)) * [1, np.cos(np.radians(degrees[0, 0]))]
    error, size = steps.max() / 2 * _METRES_A_DEGREE, np.ptp(table.points, axis=0).max()
    if any(trace.rounded for trace in placed.values()) and error > _COARSE * size > 0:
        coarse = (
            f"SAC headers round the places by up to {error:.2g} m, in an array of {size:.3g} m. Give exact ones as "
        )
        remarks += (Caveat(coarse, Remedy("sensors"), "."),)
    return [one for one in own if one.name in placed], table, remarks


def _by_name(own: list[Station], table: Places) -> tuple[list[Station], Places, Remarks]:
    stations = table.stations or ()
    by_code: dict[str, list[int]] = {}
    for row, station in enumerate(stations):
        by_code.setdefault(station.codes[1], []).append(row)
    rows = {one.name: _row_of(one, table, by_code.get(one.codes[1], [])) for one in own}
    pairs = [(rows[one.name], one) for one in own]
    found = sorted(((row, one) for row, one in pairs if row is not None), key=lambda pair: pair[0])
    if len(found) < 2:
        names = list(dict.fromkeys(one.name for one in stations))
        raise InputError(
            f"The traces are {listed(list(rows), 4)}, and the table of sensors has {listed(names, 4)}. "
            "At least two must have the same names. See ",
            Remedy("sensors"),
            ".",
        )
    remarks: Remarks = ("The traces were matched to the sensors by name.",)
    if unlisted := [name for name, row in rows.items() if row is None]:
        remarks += (Caveat(f"Left out, as the table of sensors lacks them: {listed(unlisted, MOST_NAMED)}."),)
    if silent := sorted(set(by_code) - {one.codes[1] for _, one in found}):
        remarks += (f"These stations have no trace: {listed(silent, MOST_NAMED)}.",)
    if stale := [one.name for row, one in found if not stations[row].overlaps(one)]:
        doubt = f"No epoch of {listed(stale, MOST_NAMED)} covers the recording, so another epoch's place was used."
        remarks += (Caveat(doubt),)
    matched = [one._replace(sensitivity=_sensitivity(stations[row], one)) for row, one in found]
    return matched, table.plain(np.array([row for row, _ in found])), remarks


def _row_of(channel: Station, table: Places, rows: list[int]) -> int | None:
    """The one among its station's ``rows`` that is most like it, and holds at its time."""
    stations = table.stations or ()
    ranks = {
        row: (likeness[0], stations[row].overlaps(channel), *likeness[1:])
        for row in rows
        if (likeness := stations[row].likeness(channel))
    }
    if not ranks:
        return None
    highest = max(ranks.values())
    best = [row for row, rank in ranks.items() if rank == highest]
    if _spread(table.points[best]) > _SAME_PLACE_M:
        raise InputError(
            f"The table of sensors has {channel.name} at several places, and neither the names nor the recording's "
            "time tell which holds. Keep one, in ",
            Remedy("sensors"),
            ".",
        )
    return best[-1]


def _sensitivity(row: Station, channel: Station) -> float | None:
    """That of another component or epoch says nothing of this one."""
    is_its_own = row.codes[3] in ("", channel.codes[3]) and row.overlaps(channel)
    return (row.sensitivity if is_its_own else None) or channel.sensitivity


def _spread(points: Array) -> float:
    return float(np.ptp(points, axis=0).max())


def without_names(choices: Choices) -> tuple[Choices, Remarks]:
    """For a recording whose channels have no names: an inventory gives one row for each of its sensors, in turn."""
    table = Places.of(choices.sensors) if choices.sensors and "latitude" in choices.sensors else None
    if not (table and table.stations and table.numbers is None and all("." in one.name for one in table.stations)):
        return choices, ()
    sites: dict[str, list[int]] = {}
    for row, station in enumerate(table.stations):
        sites.setdefault(".".join(station.name.split(".")[:3]).rstrip("."), []).append(row)
    for name, rows in sites.items():
        if _spread(table.points[rows]) > _SAME_PLACE_M:
            cause = f"The table of sensors has {name} at several places, and the recording has no date. Keep one, in "
            raise InputError(cause, Remedy("sensors"), ".")
    said = Message(f"The channels have no names, and were taken as {listed(list(sites), 3 * MOST_NAMED)}, in turn.")
    plain = table.plain(np.array([rows[0] for rows in sites.values()]))
    return replace(choices, sensors=plain.text), (Caveat(said),)
