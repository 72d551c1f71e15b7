"""Undoes what the receivers did, in the whole of a recording or in any part of it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from pcdoa.conditioning import hopping, levels
from pcdoa.conditioning.bands import snapshots_of
from pcdoa.conditioning.delaying import END, MARGIN, Shifts, undone
from pcdoa.conditioning.focusing import focused, without_residue
from pcdoa.conditioning.following import followed_snapshots
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.samples import Despiker
from pcdoa.conditioning.screening import silenced
from pcdoa.conditioning.spectrum import Signal
from pcdoa.conditioning.splitting import UNKNOWN_CARRIER, split, unscaled_caveats
from pcdoa.model import checks
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG
from pcdoa.model.findings import Finding
from pcdoa.model.measurement import Measurement, checked_samples, measure
from pcdoa.model.messages import Caveat, Remarks
from pcdoa.model.series import BLOCK_VALUES, Progress, Series

_SAME_FREQUENCY = 2e-4  # of the frequency: a change that leaves the geometry as it is
_DRAWN_SNAPSHOTS = 32


class Tuning(NamedTuple):
    """What the whole recording settled of its band, for its parts.

    ``wide`` is None where each part's own signal is to say. The signal's frequency is ``ratio`` times the stated one.
    """

    wide: bool | None
    ratio: float


class Applied(NamedTuple):
    """A ``measurement`` and the ``notes`` on how it was made.

    Its ``signal`` lies at ``ratio`` times the stated frequency. ``some`` has a few snapshots of all the channels.
    """

    measurement: Measurement
    notes: Remarks
    signal: Signal | None
    ratio: float
    some: Array


def applied(
    capture: Capture, receivers: Receivers, span: tuple[int, int] | None = None, tuning: Tuning | None = None
) -> Applied:
    """The measurement of a capture, or of a ``span`` of its samples, with the receivers' faults undone.

    Without a ``tuning``, its band is also split for subarrays at unknown distances.
    Silence raises an ``InputError``.
    """
    made = measured(capture, receivers, span, tuning)
    return made._replace(measurement=mended(made.measurement, capture, receivers))


def measured(
    capture: Capture,
    receivers: Receivers,
    span: tuple[int, int] | None = None,
    tuning: Tuning | None = None,
    progress: Progress | None = None,
) -> Applied:
    """The first half of ``applied``: the channels that are kept, in step and rightly wired, as snapshots and bins.

    ``progress`` hears of the values that have been read.
    """
    despiker = Despiker(capture.members)
    series = despiker.of(capture.series) if receivers.despiked else capture.series
    series = in_step(replace(capture, series=series), receivers).part(*shared_span(capture, receivers, span))
    if receivers.clocks and series.length * series.width <= BLOCK_VALUES:  # it is read more than once, at some cost
        series = series.in_memory()
    if receivers.turns is not None:
        capture = replace(capture, factors=capture.factors * capture.signed(capture.by_channel(receivers.turns, 1)))
    capture = replace(capture, series=series)
    rows, count, signal, remarks = snapshots_of(capture, partial(_steadied, capture, receivers), progress)
    rows = capture.signed(rows[rows.any(axis=1)] if despiker.struck else rows) * capture.factors

    carriers = hopping.by_carrier(capture, rows)
    ratio = _frequency_ratio(capture, signal, carriers, tuning)
    hertz = capture.hertz and ratio * capture.hertz
    stated = capture.stated
    if ratio != 1:
        lengths = {name: _times(ratio, stated.spreads[name]) for name in capture.spreads_in_metres}
        stated = stated._replace(geometry=stated.geometry.retuned(ratio), spreads={**stated.spreads, **lengths})
        remarks += (f"The signal lies at {hertz:.6g} Hz, which sets the wavelength.",) if hertz else ()
    checks.check_size(len(rows), *capture.members.shape)
    X = capture.cut(rows)
    if capture.screened:
        built = capture.members >= 0
        X, more = silenced(X, built if receivers.lost is None else built & ~receivers.lost)
        X, remarks = checked_samples(X, many=False), remarks + more
    measurement = measure(X, stated, capture.numbering, receivers.lost)

    bins = capture.bins and capture.bins.changed(lambda X: measurement.in_use(X) * measurement.mask)
    if (signal or carriers) and not (tuning and tuning.wide is False):
        unplaced = measurement.X.shape[2] > 1 and measurement.geometry.centres is None
        wide = tuning and tuning.wide
        apart = unplaced and (tuning is None or bool(wide))
        if carriers:
            bins = hopping.bins_of(carriers, measurement, capture.members, ratio, wide, apart)
            remarks += hopping.caveats(bins)
            signal = None  # about a carrier that changes, it says nothing of the band's width
        elif signal:
            bins, signal, more = split(capture, measurement, signal, hertz, wide or None, apart, progress)
            remarks += more
    remarks += unscaled_caveats(capture, signal)
    caveats = [Finding.of_reading(remark) for remark in remarks if isinstance(remark, Caveat)]
    findings = (*capture.findings, *caveats, *measurement.findings, *despiker.findings(capture.numbering))
    measurement = replace(measurement, findings=findings, snapshots=capture.snapshots or count, bins=bins)
    notes = tuple(remark for remark in remarks if not isinstance(remark, Caveat))
    return Applied(
        _rewired(measurement, receivers), notes, signal, ratio, rows[:: len(rows) // _DRAWN_SNAPSHOTS + 1].copy()
    )


def mended(measurement: Measurement, capture: Capture, receivers: Receivers) -> Measurement:
    """The second half of ``applied``: with the noise made even, and the faults named."""
    if receivers.levels is not None:
        roots = noise_roots(receivers, measurement)
        measurement = measurement.changed(lambda X: X / roots)
    if receivers.gains is not None:
        measurement = replace(measurement, gains=receivers.gains[measurement.geometry.used.any(axis=1)])
    if receivers.shared_noise and measurement.mask.all():
        measurement = replace(measurement, X=levels.with_white_noise(measurement, receivers.shared_noise))
    if receivers.among:
        measurement = replace(measurement, among=True)
    if receivers.clocks:
        spreads = {**measurement.spreads, CLOCK.name: FREE_PHASE_DEG}
        measurement = replace(measurement, spreads=spreads, clocks=receivers.clocks.table(capture.rate))
    return measurement.with_findings(receivers.findings(capture.numbering))


def spectra(capture: Capture, receivers: Receivers, whole: Applied, span: tuple[int, int]) -> tuple[Array, Array]:
    """One transform (n, M̄, K) of the band of a ``span``, shaped and wired like the measurement of the ``whole``.

    The second result (n,) has its frequencies over the geometry's, which for a narrow band are all 1.
    """
    series = in_step(capture, receivers).part(*shared_span(capture, receivers, span))
    samples = np.nan_to_num(series.padded(0, series.length)[:, 0], posinf=0, neginf=0)
    samples = samples / (np.abs(samples).max() + 1e-300)
    size = fft.next_fast_len(len(samples), real=True)
    step = 1 / float(capture.rate or 1)
    if series.real:
        transform, hertz = fft.rfft(samples, size, axis=0), fft.rfftfreq(size, step)
    else:
        transform, hertz = fft.fftshift(fft.fft(samples, size, axis=0), axes=0), fft.fftshift(fft.fftfreq(size, step))
    low, high = capture.band or (-np.inf, np.inf)
    inside = (low <= hertz) & (hertz <= high)
    measurement, signal = whole.measurement, whole.signal
    ratios = np.ones(inside.sum())
    if measurement.bins and signal and signal.carrier:
        ratios = (signal.carrier + hertz[inside] - signal.middle) / (whole.ratio * (capture.hertz or signal.carrier))
    rows = capture.cut(capture.signed(transform[inside]) * capture.factors)
    return _rewired(replace(measurement, X=measurement.in_use(rows), bins=None), receivers).X, ratios


def ratios_of(hertz: Array, capture: Capture, whole: Applied) -> Array:
    """Frequencies of the recording as the wave has them, over the geometry's. It is the scale of a wide band's bins."""
    assert whole.signal is not None
    carrier = whole.signal.carrier or UNKNOWN_CARRIER * float(capture.rate or 1)
    of_geometry = whole.ratio * capture.hertz if whole.signal.carrier and capture.hertz else carrier
    return (carrier + hertz - whole.signal.middle) / of_geometry


class Repaired(NamedTuple):
    """A ``series`` whose channels must still be advanced by ``fractions`` of a sample, and multiplied by ``turns``.

    Its sample t is the one that was learned from as t − ``late``.
    """

    series: Series
    fractions: Array
    turns: Array
    late: float


def repaired(capture: Capture, receivers: Receivers) -> Repaired:
    """The capture's series at its full length, without its spikes, and in step with its first subarray.

    Only whole samples of a steady delay are taken out. Interpolating would fade the rim of the spectrum, which a
    direction can spare and a signal cannot.
    """
    series = Despiker(capture.members).of(capture.series) if receivers.despiked else capture.series
    fractions = np.zeros(series.channels)
    turns = np.ones(series.channels, complex)
    late = 0.0
    if capture.delays is not None:
        fractions += capture.delays - capture.delays.round()
        capture = replace(capture, delays=capture.delays.round())
    if receivers.delays is not None:
        fractions += capture.by_channel(receivers.delays - receivers.delays.round())
        receivers = replace(receivers, delays=receivers.delays.round())
    if clocks := receivers.clocks:

        def by_channel(values: Array) -> Array:
            return capture.by_channel(np.broadcast_to(values, capture.members.shape))

        first = clocks.joined.argmax()
        late = float(clocks.delays[first])
        delays = clocks.delays - late * clocks.joined
        offsets = clocks.offsets - clocks.offsets[first] * clocks.joined
        # Both changes move the moment at which a frequency offset is taken out, and so a channel's phase.
        mixed = clocks.shifts.offsets
        cycles = by_channel(mixed - mixed[first] * clocks.joined) * fractions - by_channel(mixed[first] * delays)
        turns = phasor(2 * np.pi * cycles)
        fractions += by_channel(delays - delays.round())
        receivers = replace(receivers, clocks=replace(clocks, delays=delays.round(), offsets=offsets))
    return Repaired(in_step(replace(capture, series=series), receivers), fractions, turns, late)


def followed(rows: Array, times: Array, capture: Capture, receivers: Receivers) -> Array:
    """Snapshots (T, channels) at these times, with each subarray's wandering phase tied to the first subarray's."""
    assert receivers.clocks is not None
    still = followed_snapshots(receivers.clocks, None, capture.members, rows, times, smoothed=False)
    first = next((channels for channels in capture.members.T if rows[:, channels[channels >= 0]].any()), None)
    if first is None:
        return still
    # A direction needs no phase in common, so the following leaves that to chance. A signal does need it.
    first = first[first >= 0]
    return still * phasor(np.angle(np.vecdot(still[:, first], rows[:, first])))[:, None]


def as_measured(rows: Array, capture: Capture, receivers: Receivers, measurement: Measurement) -> Array:
    """Complex values (..., channels) of the repaired series as (..., M̄, K): signed, calibrated, wired and levelled."""
    factors = capture.factors
    if receivers.turns is not None:
        factors = factors * capture.signed(capture.by_channel(receivers.turns, 1))
    X = measurement.in_use(capture.cut(capture.signed(rows) * factors))
    X = _rewired(replace(measurement, X=X, bins=None), receivers).X
    return X * (measurement.mask / noise_roots(receivers, measurement))


def noise_roots(receivers: Receivers, measurement: Measurement) -> Array:
    """(M̄, K): what each of a measurement's channels was divided by, to make the noise even."""
    if receivers.levels is None:
        return np.ones(measurement.mask.shape)
    return np.sqrt(measurement.in_use(receivers.levels))


def in_step(capture: Capture, receivers: Receivers) -> Series:
    """The capture's series without the channels that are left out, and without their delays and frequency offsets."""
    series = capture.series
    if receivers.lost is not None:
        # A channel that two subarrays share stays while one of them uses it.
        unused = np.setdiff1d(capture.members[receivers.lost], capture.members[~receivers.lost])
        silent = np.isin(np.arange(series.channels), unused)
        series = series.mapped(lambda block: np.where(silent, 0, block))
    if capture.cycles is not None:
        series = _without_delays_on_carriers(series, capture)
    stages = _shifts(capture, receivers)
    if stages and receivers.means is not None:
        series = series.mapped(lambda block: block - receivers.means * (block != 0))
    for shifts in stages:
        series = undone(series, shifts)
    return series


def _without_delays_on_carriers(series: Series, capture: Capture) -> Series:
    """A delay is a phase for a snapshot with a carrier of its own."""

    def read(start: int, stop: int) -> Array:
        assert capture.carriers is not None
        block = series.read(start, stop)
        ratios = capture.carriers.at(series.first + start + np.arange(len(block)))
        return block * capture.signed(phasor(2 * np.pi * (ratios.reshape(len(block), -1, 1) - 1) * capture.cycles))

    return replace(series, read=read)


def shared_span(capture: Capture, receivers: Receivers, span: tuple[int, int] | None = None) -> tuple[int, int]:
    """The samples of a ``span``, or of all the capture, that every channel has once the channels are in step."""
    start, stop = span or (0, capture.series.length)
    before, after = reach(capture, receivers, (start, stop), margin=END)
    start = max(start, before)
    return start, max(min(stop, capture.series.length - after), start)


def reach(capture: Capture, receivers: Receivers, span: tuple[int, int], margin: int = MARGIN) -> tuple[int, int]:
    """How many samples before a ``span`` and after it are read to put it in step, with a ``margin`` for each delay."""
    before = after = 0
    for shifts in _shifts(capture, receivers):
        least, most = shifts.span(capture.series.first + span[0], capture.series.first + span[1])
        before += int(np.ceil(max(-least, 0))) + margin
        after += int(np.ceil(max(most, 0))) + margin
    return before, after


def _rewired(measurement: Measurement, receivers: Receivers) -> Measurement:
    if (inverted := receivers.places("inverted")) is not None:
        signs = np.where(measurement.in_use(inverted), -1, 1)
        measurement = measurement.changed(lambda X: X * signs)
    if (backwards := receivers.places("reversed")) is not None:
        backwards = measurement.in_use(backwards) & measurement.mask.all(axis=0)
        measurement = measurement.changed(lambda X: np.where(backwards, X[..., ::-1, :], X))
    return measurement


def _steadied(capture: Capture, receivers: Receivers, rows: Array, times: Array) -> Array:
    """Snapshots (T, channels) at these times, with the subarrays' phases followed and the sources focused."""
    clocks, focus = receivers.clocks, receivers.focus
    if clocks and clocks.wander:
        rows = followed_snapshots(clocks, focus, capture.members, rows, times)
    elif focus:
        rows = focused(rows, focus)
    return without_residue(rows) if clocks or focus or receivers.delays is not None else rows


def _shifts(capture: Capture, receivers: Receivers) -> list[Shifts]:
    """A channel's own delay arose after its subarray's mixer, and so is undone first."""
    stages = []
    if receivers.delays is not None or capture.delays is not None:
        delays = np.zeros(capture.series.channels) if capture.delays is None else capture.delays
        delays = delays if receivers.delays is None else delays + capture.by_channel(receivers.delays)
        stages.append(Shifts(delays, 0 * delays, 0 * delays))
    if receivers.clocks:
        each = (np.broadcast_to(values, capture.members.shape) for values in receivers.clocks.shifts)
        stages.append(Shifts(*map(capture.by_channel, each)))
    return stages


def _times(ratio: float, spread: float | tuple[float, ...]) -> float | tuple[float, ...]:
    return tuple(ratio * one for one in spread) if isinstance(spread, tuple) else ratio * spread


def _frequency_ratio(
    capture: Capture, signal: Signal | None, carriers: hopping.Carriers | None, tuning: Tuning | None
) -> float:
    """The signal's frequency over the stated one, where the lengths are converted at the signal's."""
    if carriers and (capture.in_metres or tuning):
        ratio = carriers.middle
    elif capture.band and capture.in_metres and capture.frequency and signal and (signal.carrier or 0) > 0:
        ratio = float(signal.carrier or 0) / capture.frequency
    else:
        return 1.0
    usual = tuning.ratio if tuning else 1.0
    return ratio if abs(ratio - usual) > _SAME_FREQUENCY else usual
