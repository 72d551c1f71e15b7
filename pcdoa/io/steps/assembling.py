"""Makes one recording of seismic traces: a component of each station, in their common time and at one rate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import AXES_SUFFIX, MAX_VALUES, TRACES, Contents, printable
from pcdoa.io.names import natural
from pcdoa.io.stations import Station, time_text
from pcdoa.io.steps.locating import MOST_NAMED, Channels, located, without_names
from pcdoa.io.steps.timelines import PASSED, Clock, faded, laid_on
from pcdoa.io.traces import SAMPLES, Trace, samples_of, traces_of
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Message, Remarks, Remedy
from pcdoa.model.numbering import listed

_EVERY = "*"
_SCALARS = ("*Z", "*DF")  # vertical motion and pressure, which do not depend on how a sensor is turned
_FEWEST_STATIONS = 3  # that must remain, for one to be given up
_BRIEF = 0.5  # of the time that most stations have: one with less would cost the others too much
_MOST_MISSING = 0.25  # the same, for a station's gaps in the time that is analysed
_RAMP_PERIODS = 5  # of the band's lowest frequency, over which the samples fade out before a gap
_RAMP_SAMPLES = 100  # the same, without one
_SAME_RATE = 1e-3
_WIDEST_RATIO = 1000  # of two rates


def assembled(contents: Contents, choices: Choices) -> tuple[tuple[Contents, Choices], Remarks]:
    """With traces as samples (time, channel), and a row of ``sensors`` for each channel. Other contents pass."""
    traces = traces_of(contents)
    if not traces:
        choices, remarks = without_names(choices)
        return (contents, choices), remarks
    pieces: dict[str, list[tuple[Trace, Array]]] = {}
    for trace, samples in zip(traces, samples_of(contents, traces), strict=True):
        pieces.setdefault(trace.name, []).append((trace, samples))
    key, names, remarks = _component(sorted(pieces, key=natural), choices.key)
    channels = {name: [trace for trace, _ in pieces[name]] for name in names}
    stations, table, more = located(channels, choices)
    channels = {one.name: channels[one.name] for one in stations}
    remarks += (f"The channels are {listed(list(channels), 3 * MOST_NAMED)}, in this order.", *more)

    clock, brief, more = _common_clock(channels, choices)
    lines = np.zeros((len(channels), clock.length), np.float32)
    for line, name in zip(lines, channels, strict=True):
        line[:] = 0 if name in brief else laid_on(clock, pieces[name])
    remarks += more + _level(lines, stations) + _close_gaps(lines, list(channels), clock, choices)

    variables = {name: one for name, one in contents.variables.items() if name != SAMPLES}
    variables |= {key: lines.T, "sample_rate": np.array(clock.rate)}
    texts = {name: text for name, text in contents.texts.items() if name != TRACES}
    contents = replace(contents, variables=variables, texts=texts | {key + AXES_SUFFIX: "time channel"})
    settled = replace(choices, key=key, sensors=table.text if table else choices.sensors, parts=choices.parts or "none")
    return (contents, settled), remarks


def component_options(names: Sequence[str]) -> dict[str, str]:
    """Each value of ``key`` that picks several of the channels with these names, and a label for it."""
    codes = sorted({_code(name) for name in names} - {""})
    found = {key: _matching(names, key) for key in (*codes, *_SCALARS, _EVERY)}
    found = {key: picked for key, picked in found.items() if _one_for_each_sensor(picked)}
    firsts = {tuple(picked): key for key, picked in reversed(found.items()) if len(picked) > 1}
    return {key: f"{key}: {len(found[key])} traces" for key in found if key in firsts.values()}


def _code(name: str) -> str:
    return name.rpartition(".")[2]


def _one_for_each_sensor(names: Sequence[str]) -> bool:
    return len({name.rpartition(".")[0] for name in names}) == len(names)


def _matching(names: Sequence[str], key: str) -> list[str]:
    """``key`` has patterns for a channel's code or for its whole name, with commas between them."""
    patterns = re.split(r"[,\s]+", key.strip().upper())
    return [
        name
        for name in names
        if any(fnmatchcase((name if "." in one else _code(name)).upper(), one) for one in patterns)
    ]


def _component(names: list[str], key: str | None) -> tuple[str, list[str], Remarks]:
    """The key that is in force, and the names that it picks."""
    if len(names) < 2:
        raise InputError(f"There is only the trace {names[0]}. Give the files of all the array's stations together.")
    options, remarks = component_options(names), Remarks()
    if key is None:
        plain = [_EVERY] if _one_for_each_sensor(names) else [one for one in _SCALARS if _matching(names, one)]
        picked = _matching(names, plain[0]) if len(plain) == 1 else []
        if len(picked) < 2 or not _one_for_each_sensor(picked):
            if not options and len({name.split(".")[1] for name in names}) == 1:
                raise InputError(f"All the traces are of one station: {listed(names, 3)}. Add the other stations'.")
            raise Question("The stations have several channels each. Which is wanted?", "key", options)
        key = next(one for one in options if _matching(names, one) == picked)
        if others := sorted({_code(name) for name in names if name not in picked}):
            remarks = (Message(f"{key} was used, and not {listed(others, MOST_NAMED)}. See ", Remedy("key"), "."),)
    elif len(picked := _matching(names, key)) < 2:
        raise Question(f"Fewer than two traces match {printable(key)}. Which channel is wanted?", "key", options)
    checks.whole(len(picked), "The number of traces", 2, checks.MAX_CHANNELS)
    codes = sorted({_code(name) for name in picked})
    if len(codes) > 1:
        mixed = f"The traces are of different channels, {listed(codes, MOST_NAMED)}. "
        remarks += (Caveat(mixed, "If their responses differ in phase, the angles are off. See ", Remedy("key"), "."),)
    elif re.fullmatch(r".[HLNP][123]", codes[0]):
        remarks += (Caveat(f"{codes[0]} may point another way at each station. Rotate the traces to north and east."),)
    return printable(key), picked, remarks


def _common_clock(channels: Channels, choices: Choices) -> tuple[Clock, list[str], Remarks]:
    """The instants that the channels share, and the names of those that are too brief to have a say."""
    starts = {name: min(one.start_ns for one in pieces) for name, pieces in channels.items()}
    ends = {name: max(one.end_ns for one in pieces) for name, pieces in channels.items()}
    usual = np.median(list(starts.values())), np.median(list(ends.values()))
    shares = {name: min(ends[name], usual[1]) - max(starts[name], usual[0]) for name in channels}
    brief = [name for name, share in shares.items() if share < _BRIEF * (usual[1] - usual[0])]
    brief = brief if len(channels) - len(brief) >= _FEWEST_STATIONS else []
    kept = {name: pieces for name, pieces in channels.items() if name not in brief}
    last, first = max(kept, key=starts.__getitem__), min(kept, key=ends.__getitem__)
    if ends[first] <= starts[last]:
        raise InputError(
            f"The traces share no time: {first} ends at {_utc(ends[first])}, and {last} starts at "
            f"{_utc(starts[last])}. Give traces of one time."
        )
    rate, remarks = _common_rate(kept, choices)
    seconds = (ends[first] - starts[last]) / 1e9
    clock = Clock(starts[last], rate, int(seconds * rate + 0.5) + 1)
    if clock.length * len(channels) > MAX_VALUES:
        raise InputError(
            f"With their gaps the traces last {seconds:,.0f} s, which is {clock.length * len(channels):,} values, and "
            f"the limit is {MAX_VALUES:,}. Give those of one stretch of time."
        )
    remarks += (f"The traces share {clock.length / rate:.6g} s. Times count from {_utc(clock.start_ns)}.",)
    if choices.time and (late := (clock.start_ns - min(starts.values())) / 1e9) * rate > 1:
        moved = f"Times count from the start of {last}, which is {late:.6g} s after that of the earliest trace. See "
        is_felt = late > _MOST_MISSING * (choices.time[1] - choices.time[0])
        remarks += ((Caveat if is_felt else Message)(moved, Remedy("time"), "."),)
    if shifted := [name for name, pieces in kept.items() if not all(map(clock.fits, pieces))]:
        remarks += (f"{listed(shifted, MOST_NAMED)} sampled at other instants, and were interpolated.",)
    if brief:
        remarks += (Caveat(f"Silenced, as they miss most of the others' time: {listed(brief, MOST_NAMED)}."),)
    return clock, brief, remarks


def _utc(nanoseconds: int) -> str:
    return time_text(nanoseconds / 1e9, "microseconds").rstrip("0").rstrip(".") + " UTC"


def _common_rate(channels: Channels, choices: Choices) -> tuple[float, Remarks]:
    """The lowest. Of rates that differ only by a clock's drift, it is the middle one."""
    rates: Mapping[str, float] = {name: min(one.rate for one in pieces) for name, pieces in channels.items()}
    highest = max(one.rate for pieces in channels.values() for one in pieces)
    slow = sorted(
        (name for name in rates if rates[name] < min(rates.values()) * (1 + _SAME_RATE)), key=rates.__getitem__
    )
    rate = rates[slow[len(slow) // 2]]
    if highest < rate * (1 + _SAME_RATE):
        return rate, ()
    said = f"The rates run from {rate:g} Hz, at {listed(slow, MOST_NAMED)}, to {highest:g} Hz."
    cure = Message(" Leave out the slow traces, or choose others with ", Remedy("key"), ".")
    low, high = choices.band or (0, 0)
    if highest > _WIDEST_RATIO * rate or low >= PASSED * rate:
        raise InputError(f"{said} Together they hold nothing over {PASSED * rate:g} Hz.", cure)
    if high > PASSED * rate:
        return rate, (Caveat(f"{said} So the band holds only up to {PASSED * rate:g} Hz.", cure),)
    return rate, (f"{said} All were brought to the lowest.",)


def _level(lines: Array, stations: Sequence[Station]) -> Remarks:
    """Divides the channels (N, T) by their sensitivities, in place, unless the samples show that this was done."""
    stated = np.array([one.sensitivity or np.nan for one in stations])
    remarks = Remarks()
    if (down := stated < 0).any() and not down.all():
        lines[down] *= -1
        names = [one.name for one, turned in zip(stations, down, strict=True) if turned]
        remarks = (f"Inverted, as they are listed as upside down: {listed(names, MOST_NAMED)}.",)
    sizes = np.abs(stated)
    if np.isnan(sizes).any() or sizes.min() == sizes.max():
        return remarks
    # Steps from sample to sample, so that drift does not count.
    levels = np.array([np.nan_to_num(np.abs(np.diff(line))).sum(dtype=float) for line in lines])
    heard = levels > 0
    if heard.sum() < 2 or np.log(levels[heard] / sizes[heard]).std() > np.log(levels[heard]).std():
        return (*remarks, "The stated sensitivities differ, but would make the levels less even, and were not used.")
    lines /= (sizes / np.median(sizes))[:, None]
    return (*remarks, f"The sensitivities differ by up to {sizes.max() / sizes.min():.3g} times, and were divided out.")


def _close_gaps(lines: Array, names: list[str], clock: Clock, choices: Choices) -> Remarks:
    """Silences all the channels (N, T) where one has a gap, in place. One that is mostly gaps is silenced alone.

    To fill a gap with anything would give a confident bearing from the other stations' ambiguous pattern.
    """
    missing = np.isnan(lines)
    lines[missing] = 0
    start, stop = np.clip(np.round(np.array(choices.time or (0, np.inf)) * clock.rate), 0, clock.length).astype(int)
    used = np.isin(np.arange(len(lines)), choices.pick) if choices.pick else np.ones(len(lines), bool)
    if start == stop or not missing[used].any():
        return ()
    alive = used & lines.any(axis=1)
    own_gaps = missing[:, start:stop] & ~missing[alive, start:stop].all(axis=0)
    lost = used & ((own_gaps.mean(axis=1) > _MOST_MISSING) | missing.all(axis=1))
    lost &= (alive & ~lost).sum() >= _FEWEST_STATIONS
    lines[lost] = 0
    kept = used & ~lost
    gaps = missing[kept].any(axis=0)
    broken = listed([names[n] for n in np.flatnonzero(kept & missing[:, start:stop].any(axis=1))], MOST_NAMED)
    if gaps[start:stop].all():
        cause = f"Gaps, or overlaps that disagree, in {broken} leave nothing of this time. Leave those out, or see "
        raise InputError(cause, Remedy("time"), ".")
    lowest = choices.band[0] if choices.band else choices.frequency or 0
    ramp = _RAMP_PERIODS * clock.rate / lowest if lowest > 0 else _RAMP_SAMPLES
    lines *= faded(gaps, min(ramp, (stop - start) / 4))
    remarks = Remarks()
    if lost.any():
        given_up = listed([names[n] for n in np.flatnonzero(lost)], MOST_NAMED)
        remarks += (Caveat(f"Silenced, as gaps take over {_MOST_MISSING:.0%} of their time: {given_up}."),)
    if broken:
        share, first = gaps[start:stop].mean(), (start + gaps[start:stop].argmax()) / clock.rate
        said = (
            f"Gaps, or overlaps that disagree, in {broken} take {gaps[start:stop].sum() / clock.rate:.4g} s, first at "
            f"{first:.6g} s. All channels are silent there."
        )
        remarks += (Caveat(said) if share > _MOST_MISSING else said,)
    return remarks
