"""SAC, miniSEED and StationXML, through ObsPy. Only the isolated child imports this.

ObsPy is handed bytes and told their format. Given a name it would expand patterns and fetch addresses, and left to
guess a format it would unpack archives and might unpickle.
"""

import io
import json
import math
import struct
import warnings
from typing import Any

import numpy as np
import obspy
from obspy.io.mseed import InternalMSEEDWarning
from obspy.io.sac import SACTrace
from obspy.io.sac.util import SacError

from pcdoa.io.contents import SENSORS, Allowance, Contents, damaged
from pcdoa.io.readers.marks import SAC_HEADER_BYTES, sac_byte_order
from pcdoa.io.stations import Station, tidy
from pcdoa.io.traces import SAMPLES, Trace, check_count, contents_of
from pcdoa.model.checks import InputError

# Where version 7 of SAC repeats a header's value in 64 bits, among those that follow the samples.
_FOOTER = {"delta": 0, "b": 1, "stlo": 18, "stla": 19}
_FOOTER_VALUES = 22
_ROUNDING = 2 * float(np.finfo(np.float32).eps)  # some writers miss the nearest 32-bit number by one
_STEEP = 45  # degrees of dip, from which a sensor points down
_SKIPPED = ("skip", "not be read", "integrity")  # in ObsPy's warnings of records that are lost or wrong


def read_sac(data: bytes, allowance: Allowance) -> Contents:
    order = sac_byte_order(data)
    sac = SACTrace.read(io.BytesIO(data), headonly=True)
    if sac.leven is False or sac.iftype not in ("itime", None):
        raise InputError("This SAC file holds a spectrum or uneven samples. Save an evenly sampled time series.")
    end = SAC_HEADER_BYTES + 4 * sac.npts
    if sac.npts < 1 or end > len(data):
        raise damaged("SAC")
    allowance.claim(SAMPLES, (sac.npts,), 4)
    sac = SACTrace.read(io.BytesIO(data))
    has_footer = sac.nvhdr == 7 and len(data) >= end + 8 * _FOOTER_VALUES
    footer = struct.unpack_from(f"{order}{_FOOTER_VALUES}d", data, end) if has_footer else None

    def value(name: str) -> Any:
        short = getattr(sac, name)
        if short is None or not math.isfinite(short):
            return None
        if footer and name in _FOOTER and math.isclose(footer[_FOOTER[name]], short, rel_tol=_ROUNDING):
            return footer[_FOOTER[name]]
        return float(str(np.float32(short)))  # the shortest decimal that rounds to it, as someone will have typed it

    try:
        reference_ns = sac.reftime.ns
    except SacError:  # as in synthetic traces, which then count from one zero
        reference_ns = 0
    degrees = None
    if None not in (place := (value("stla"), value("stlo"))):
        elevation, depth = value("stel"), value("stdp")
        degrees = *place, None if elevation is None and not depth else (elevation or 0) - (depth or 0)
    down = (value("cmpinc") or 0) > 90 + _STEEP
    trace = Trace(
        name=_name(sac.knetwk, sac.kstnm, sac.khole, sac.kcmpnm),
        start_ns=reference_ns + round((value("b") or 0) * 1e9),
        rate=_rate(value("delta")),
        length=sac.npts,
        degrees=degrees,
        rounded=not footer,
        sensitivity=_signed(value("scale"), down),
    )
    return contents_of("SAC", [trace], [sac.data])


def _rate(step: float) -> float:
    """The plainest rate or step that 32 bits cannot tell from this one.

    ObsPy rounds the step to microseconds, which makes 47,619 Hz of 48 kHz.
    """
    for digits in range(1, 7):
        for rate in (float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}")):
            if math.isclose(rate * step, 1, rel_tol=_ROUNDING):
                return rate
    return 1 / step


def read_miniseed(data: bytes, allowance: Allowance) -> Contents:
    def read(headonly: bool) -> Any:
        return obspy.read(io.BytesIO(data), format="MSEED", headonly=headonly, check_compression=False)

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", InternalMSEEDWarning)
        headers = read(headonly=True)
        check_count(len(headers))
        allowance.claim(SAMPLES, (sum(one.stats.npts for one in headers),), 4)
        stream = read(headonly=False)
    # A logger's diary comes as text without a rate.
    waves = [one for one in stream if one.data.dtype.kind in "if" and one.stats.npts and one.stats.sampling_rate > 0]
    traces = [
        Trace(_name(stats.network, stats.station, stats.location, stats.channel), stats.starttime.ns, rate, stats.npts)
        for stats, rate in ((one.stats, float(one.stats.sampling_rate)) for one in waves)
    ]
    faulty = any(word in str(one.message).lower() for one in heard for word in _SKIPPED)
    said = ["Some miniSEED records are cut short or damaged. What could be read was used."] * faulty
    return contents_of("miniSEED", traces, [one.data for one in waves], said)


def read_stationxml(data: bytes) -> Contents:
    """Its text ``SENSORS`` is JSON: for each epoch of each channel, a ``Station`` and its three coordinates.

    The XML must have passed ``xml_files.checked``. A station without channels stands for all of them.
    """
    rows = []
    for network in obspy.read_inventory(io.BytesIO(data), format="STATIONXML"):
        for station in network:
            for channel in station.channels:
                name = _name(network.code, station.code, channel.location_code, channel.code)
                stated = channel.response and channel.response.instrument_sensitivity
                sensitivity = _signed(stated.value if stated else None, (channel.dip or 0) > _STEEP)
                rows.append(_row(name, channel, sensitivity))
            if not station.channels:
                rows.append(_row(_name(network.code, station.code), station, None))
    return Contents("StationXML", texts={SENSORS: json.dumps(rows)})


def _row(name: str, node: Any, sensitivity: float | None) -> tuple[Station, list[float]]:
    """A channel's elevation is its sensor's, with the depth already taken off."""
    start = -math.inf if node.start_date is None else node.start_date.timestamp
    end = math.inf if node.end_date is None else node.end_date.timestamp
    return Station(name, start, end, sensitivity), [float(node.latitude), float(node.longitude), float(node.elevation)]


def _name(*codes: str | None) -> str:
    return ".".join(tidy((code or "").strip("\0 -")[:16]).replace(".", "_") for code in codes)


def _signed(sensitivity: float | None, down: bool) -> float | None:
    return -float(sensitivity or 1) if down else float(sensitivity) if sensitivity else None
