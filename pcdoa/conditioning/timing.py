"""The checks of an excerpt's order in time: clipping, spikes, late channels and the subarrays' clocks.

Each takes the excerpt and what is known so far, and gives what is known after it.
"""

from dataclasses import replace

import numpy as np

from pcdoa.conditioning import skews
from pcdoa.conditioning.alignment import Clocks, clocks_of, is_motion
from pcdoa.conditioning.excerpt import Baseband, Excerpt
from pcdoa.conditioning.focusing import focus_of, focused
from pcdoa.conditioning.plane_waves import plane_wave_share
from pcdoa.conditioning.receivers import Receivers
from pcdoa.conditioning.samples import FEWEST, clipped
from pcdoa.conditioning.subspaces import Subspaces
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_GLANCE = 4096  # samples
_WIDE = 0.2  # of the carrier: a band over which no phase is followed
_ROOM_S = 0.012  # what sound takes between recorders in one room, and what the bins of a band allow for
_LONGER = 1.2  # times a wave's crossing of the array, which a delay must pass to be a fault
_FAR_LONGER = 2  # the same for a skew, which a narrow band tells only roughly
_FEWEST_WITNESSES = 4  # subarrays
_NO_OFFSET = 0.1  # cycles, over the time in which the signal sounds
_LAG = 0.9  # samples from the rest of its subarray, from which a skewed channel lags
_SLIGHT = 0.05  # samples: a skew that is taken out without a word


def check_samples(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    capture = excerpt.capture
    samples = capture.series.padded(0, capture.series.length)[:, 0]
    piled = capture.cut(clipped(samples[:: len(samples) // _GLANCE + 1])).astype(bool)
    few = 3 * piled.sum() < (capture.members >= 0).sum()
    receivers = receivers.with_fault("clipped" if few else "overloaded", piled)
    means = samples.mean(axis=0) if capture.centred else None
    # Where nothing is heard without the spikes, they are the signal.
    return replace(receivers, despiked=bool(excerpt.baseband(receivers).subspaces.rank.any()), means=means)


def check_lags(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    band = excerpt.baseband(receivers)
    if len(band.X) < skews.FEWEST:
        return receivers
    crossing = _crossing(excerpt.capture, excerpt.capture.stated.geometry.length)
    lags = skews.lags_of(band.X, band.subspaces, band.mask, crossing / band.step) * band.step
    return _with_delays(receivers, lags.round()) if lags.round().any() else receivers


def check_skews(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    """Each subarray by itself, which no clock can disturb."""
    band = excerpt.baseband(receivers)
    if len(band.X) < skews.FEWEST or not (band.heard.rank > 1).any() or excerpt.is_smeared(receivers, whole=False):
        return receivers
    crossing = _crossing(excerpt.capture, excerpt.capture.stated.geometry.length)
    delays = np.zeros(band.mask.shape)
    centres = np.zeros(band.mask.shape[1])
    for k in np.flatnonzero(band.heard.rank > 1):
        skew = skews.skew_of(band.X[:, band.mask[:, k], k], components=band.heard.rank[k])
        if skew and np.ptp(skew.delays) * band.step > _FAR_LONGER * crossing:  # or else focusing will do
            delays[band.mask[:, k], k] = skew.delays
            centres[k] = skew.centre
    return _deskewed(excerpt, receivers, band, delays, centres) if delays.any() else receivers


def check_clocks(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    capture = excerpt.capture
    band = excerpt.baseband(receivers)
    real = capture.series.real
    if len(band.X) < FEWEST or _overlap(capture):
        return receivers
    wide = real and 1 / band.step > _WIDE * band.middle
    clocks = clocks_of(band.X, band.heard, bool(capture.align), wide)
    if clocks is None or (not capture.align and _needs_only_focus(band, wide)):
        return receivers
    if not clocks.joined.all():
        subarrays = band.mask.any(axis=0).sum()
        if 2 * (~clocks.joined).sum() >= subarrays:
            return receivers.with_fault("separate")
        if subarrays < _FEWEST_WITNESSES:  # two may well miss what a close pair makes at the third
            return receivers
        # One that hears more than the others do has the shared signal under a stronger one.
        jammed = band.heard.rank > np.median(band.heard.rank[clocks.joined])
        receivers = receivers.with_fault("jammed", band.mask & ~clocks.joined & jammed)
        receivers = receivers.with_fault("stranger", band.mask & ~clocks.joined & ~jammed)
    if not capture.align and is_motion(clocks, capture.stated.geometry.centres):
        return receivers
    clocks = _in_samples(clocks, band, real)
    geometry = capture.stated.geometry
    if geometry.centres is None:
        path = _ROOM_S * real * (capture.rate or 0)
    else:
        path = _LONGER * _crossing(capture, float(geometry.aperture))
    steady = not clocks.offsets.any() and (clocks.wander is None or real)
    if steady and np.ptp(clocks.delays) <= path:
        return receivers
    return replace(receivers, clocks=clocks).with_fault("aligned", detail=clocks.text(capture.rate))


def check_focus(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    """All the channels together, which shows the waves' own small delays, and what alignment has left."""
    band = excerpt.baseband(receivers)
    if "separate" in receivers.faults or excerpt.is_smeared(receivers, whole=True):
        return receivers
    return replace(receivers, focus=focus_of(band.X[:, band.mask]))


def with_delays_named(excerpt: Excerpt, receivers: Receivers) -> Receivers:
    """A few channels that are far out lag, and otherwise the channels are skewed."""
    if receivers.delays is None:
        return receivers
    used = excerpt.measured(receivers).measurement.geometry.used.T
    delays = np.ma.masked_array(receivers.delays, ~used)
    usual = np.ma.median(delays, axis=0) if len(used) > 2 else delays[0]
    own = np.abs(delays - usual).filled(0)
    lagging = own > _LAG
    receivers = receivers.with_fault("lagged", lagging, f"by up to {own.max():.0f} samples")
    spread = np.ma.ptp(np.ma.masked_array(delays - usual, lagging))
    if spread <= _SLIGHT:
        return receivers
    return receivers.with_fault("skewed", detail=f"They span {spread:.2g} of a sample.")


def _needs_only_focus(band: Baseband, wide: bool) -> bool:
    """Whether the subarrays are in step but for a fraction of a snapshot. Their clock can then stay shared."""
    if wide or not (focus := focus_of(band.X[:, band.mask])):
        return False
    X = band.X.copy()
    X[:, band.mask] = focused(X[:, band.mask], focus)
    return clocks_of(X, Subspaces.of(X, band.mask), False, wide) is None


def _in_samples(clocks: Clocks, band: Baseband, real: bool) -> Clocks:
    """From the baseband's own time and scale to the recording's."""
    offsets = clocks.offsets / band.step
    if real and np.ptp(clocks.offsets) * _duration(band.X) <= _NO_OFFSET:
        offsets = 0 * offsets
    clocks = replace(
        clocks,
        delays=clocks.delays * band.step,
        offsets=offsets,
        weights=clocks.weights / band.scale,
        times=None if clocks.times is None else band.times[0] + clocks.times * band.step,
        carrier=band.middle if real else None,
    )
    # A delay that grows was found as it is in the middle of the excerpt.
    return replace(clocks, delays=clocks.delays - clocks.shifts.drifts * band.times.mean())


def _duration(X: Array) -> float:
    """Of a steady signal that is as spread over time as the snapshots' power is."""
    power = (np.abs(X) ** 2).sum(axis=(1, 2))
    return float(np.sqrt(12 * np.cov(np.arange(len(X)), aweights=power, bias=True)))


def _with_delays(receivers: Receivers, delays: Array) -> Receivers:
    return replace(receivers, delays=delays if receivers.delays is None else receivers.delays + delays)


def _deskewed(excerpt: Excerpt, receivers: Receivers, band: Baseband, delays: Array, centres: Array) -> Receivers:
    """With further ``delays`` (M̄, K), in the band's snapshots, of signals about these ``centres`` (K,).

    A converter that samples late turns the phase of a signal that lies off its zero frequency, unless a calibration has
    made up for that. The phases are kept where that leaves the better plane waves.
    """
    capture = excerpt.capture
    delays = delays * band.step
    kept = phasor(-2 * np.pi * (band.zero + centres / band.step) * delays)
    receivers = _with_delays(receivers, delays)
    turns = np.ones(delays.shape, complex) if receivers.turns is None else receivers.turns
    after = excerpt.baseband(receivers).subspaces
    factors = capture.cut(np.broadcast_to(capture.factors, capture.series.channels))

    def share(turns: Array) -> float:
        vectors = capture.signed(after.vectors * turns.T[..., None]) * phasor(np.angle(factors)).T[..., None]
        return plane_wave_share(vectors, after.rank, band.mask, capture.stated.geometry)

    return replace(receivers, turns=max(turns * kept, turns, key=share))


def _crossing(capture: Capture, wavelengths: float) -> float:
    """The samples in which a wave travels so far, or 0 if that is unknown."""
    return wavelengths * capture.rate / capture.hertz if capture.rate and capture.hertz else 0.0


def _overlap(capture: Capture) -> bool:
    """Whether subarrays share channels, and so are surely in step."""
    channels = capture.members[capture.members >= 0]
    return len(np.unique(channels)) < len(channels)
