"""Seismic traces as the readers leave them: end to end in one variable, with a text that says which is which.

They become channels only once the settings are known, in ``steps.assembling``.
"""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.io.contents import TRACES, Collector, Contents, damaged
from pcdoa.io.names import label_of
from pcdoa.io.stations import Station, tidy
from pcdoa.io.streams import Source, Stream
from pcdoa.model.checks import Array, InputError

SAMPLES = "traces"
MAX_TRACES = 20_000
_RATES = 1e-6, 1e9  # Hz
_LATEST_NS = 5e18  # either side of 1970


class Trace(NamedTuple):
    """An unbroken run of samples, whose ``name`` is NETWORK.STATION.LOCATION.CHANNEL.

    It starts at ``start_ns`` after 1970 in UTC, and has ``length`` samples at a ``rate`` in Hz. A SAC header may give
    ``degrees``: the latitude, the longitude and a height or None. They are ``rounded`` if it had them in 32 bits.
    ``sensitivity`` is as a ``Station``'s.
    """

    name: str
    start_ns: int
    rate: float
    length: int
    degrees: Sequence[float | None] | None = None
    rounded: bool = False
    sensitivity: float | None = None

    @property
    def end_ns(self) -> int:
        """Of the last sample."""
        return self.start_ns + round((self.length - 1) / self.rate * 1e9)


def station_of(pieces: Sequence[Trace]) -> Station:
    """Under the first one's name, for the time that they all span."""
    start, end = min(one.start_ns for one in pieces) / 1e9, max(one.end_ns for one in pieces) / 1e9
    return Station(pieces[0].name, start, end, pieces[0].sensitivity)


def contents_of(kind: str, traces: Sequence[Trace], samples: Sequence[Array], warnings: Sequence[str] = ()) -> Contents:
    """Counts past 2²⁴ lose their lowest bits, which lie 140 dB under them."""
    check_count(len(traces))
    found = Collector(kind)
    data = b"".join(one.astype("<f4").tobytes() for one in samples)
    found.add(SAMPLES, Stream(Source.of(SAMPLES, data), "<f4", False, 1))
    found.texts[TRACES] = json.dumps(traces)
    found.warnings += warnings
    return found.contents()


def check_count(traces: int) -> None:
    if traces > MAX_TRACES:
        raise InputError(f"The traces come in more pieces than the limit of {MAX_TRACES:,}. Save a part of them.")


def traces_of(contents: Contents) -> list[Trace]:
    """Other recordings have none. A saved analysis has the text too, so it is checked."""
    if TRACES not in contents.texts:
        return []
    try:
        traces = [_checked(Trace(*one)) for one in json.loads(contents.texts[TRACES])]
        variable = contents.variables[SAMPLES]
        if variable.shape != (sum(one.length for one in traces), 1) or variable.dtype.kind != "f":
            raise ValueError
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise damaged("seismic") from None
    check_count(len(traces))
    return traces


def _checked(trace: Trace) -> Trace:
    name, start_ns, rate, length, degrees, rounded, sensitivity = trace
    if name.count(".") != 3 or not _RATES[0] <= rate <= _RATES[1] or length < 1 or not abs(start_ns) < _LATEST_NS:
        raise ValueError
    if not trace.end_ns < _LATEST_NS:
        raise ValueError
    if degrees is not None:
        latitude, longitude, height = degrees
        degrees = float(str(latitude)), float(str(longitude)), None if height is None else float(height)
    sensitivity = float(sensitivity) if sensitivity and np.isfinite(sensitivity) else None
    return Trace(tidy(name), int(start_ns), float(rate), int(length), degrees, bool(rounded), sensitivity)


def samples_of(contents: Contents, traces: Sequence[Trace]) -> list[Array]:
    """Of each of the ``traces_of`` the contents."""
    variable = contents.variables[SAMPLES]
    samples = variable.read(0, variable.shape[0]) if isinstance(variable, Stream) else variable
    return np.split(samples[:, 0], np.cumsum([one.length for one in traces], dtype=int))[:-1]


def joined(files: Mapping[str, Contents]) -> Contents:
    """The traces of several files as one recording.

    A trace takes its file's name if it names no station, or if its name stands for several places.
    """
    each = {file: traces_of(contents) for file, contents in files.items()}
    placed = {(trace.name, *trace.degrees[:2]) for own in each.values() for trace in own if trace.degrees}
    places = Counter(name for name, *_ in placed)
    traces, samples, warnings = list[Trace](), list[Array](), list[str]()
    for file, contents in files.items():
        for trace in each[file]:
            network, station, *rest = trace.name.split(".")
            station = station if station and places[trace.name] < 2 else tidy(label_of(file))
            traces.append(trace._replace(name=".".join([network, station, *rest])))
        samples += samples_of(contents, each[file])
        warnings += [f"{label_of(file)}: {warning}" for warning in contents.warnings]
    if not traces:
        raise InputError("The miniSEED records hold no samples, only text such as a logger's. Add the waveforms.")
    return contents_of(" and ".join(dict.fromkeys(one.format for one in files.values())), traces, samples, warnings)
