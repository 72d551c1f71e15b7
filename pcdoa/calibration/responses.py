"""How the channels responded to the one source of a take, once the road has looked at its receivers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning import applying
from pcdoa.conditioning.applying import Applied, Tuning
from pcdoa.conditioning.bins import leading
from pcdoa.conditioning.receivers import Receivers
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

CLEANEST = 5e5  # the most signal-to-noise ratio that counts: a phase that is good to a milliradian

# Faults that spoil a channel's samples. What the road holds against its wiring is the calibration's to learn.
_SPOILING = (
    "clipped",
    "stranger",
    "deaf_channel",
    "noisy_channel",
    "flipping_channel",
    "silent_subarray",
    "noisy_subarray",
    "jammed",
)
_FEWEST_TO_SPLIT = 512  # samples
_LONGEST_LAG = 8  # samples. A frame may not hold a longer one, so the road mends that, here and in later recordings
_OVER_THE_EDGE = 1.5  # times the largest eigenvalue that noise reaches
_SURE = 0.85  # of the power: one component that holds this is no noise, however few the snapshots
_DELAYS_A_BEAM = 4  # that are tried, within what the band resolves
_MOST_DELAYS = 2048  # to each side
_FEWEST_TO_JUDGE = 8  # bins, from which their own scatter tells the noise


class Response(NamedTuple):
    """A take's ``waves`` (F, K, M̄) in F bins, at ``ratios`` (F,) of the frequency of the take's stated geometry.

    A wave's squared modulus is its signal-to-noise ratio over all the snapshots, and 0 in a channel that is left
    out. A take without a source has no bins. The subarrays were ``in_step`` unless the road had to align them.
    The waves hold a ``share`` of the power in their bins.
    """

    waves: Array
    ratios: Array
    in_step: bool
    share: float

    @property
    def middle(self) -> float:
        """The ratio about which the signal lies."""
        return float(np.average(self.ratios, weights=(np.abs(self.waves) ** 2).sum(axis=(1, 2))))


def response_of(capture: Capture, receivers: Receivers, ratio: float = 1.0) -> Response:
    """Of a capture whose ``receivers`` have been learned, and whose signal lies at ``ratio`` times its frequency."""
    is_timed = bool(capture.rate and capture.hertz) and capture.series.length >= _FEWEST_TO_SPLIT
    separate = "separate" in receivers.faults
    in_step = receivers.clocks is None and not separate
    faults = {key: fault for key, fault in receivers.faults.items() if key in _SPOILING}
    kept = Receivers(faults=faults, despiked=receivers.despiked, means=receivers.means, clocks=receivers.clocks)
    if receivers.delays is not None and not (is_timed and np.ptp(receivers.delays) <= _LONGEST_LAG):
        kept = replace(kept, delays=receivers.delays, turns=receivers.turns)
    applied = applying.measured(capture, kept, tuning=Tuning(True if is_timed or capture.carriers else None, ratio))
    measurement = applied.measurement

    def as_built(waves: Array) -> Array:
        return np.array([measurement.as_built(wave).T for wave in waves]).reshape(-1, *capture.members.T.shape)

    if (bins := measurement.bins) is not None and bins.wide:
        waves, share = _strongest(bins.X, bins.counts, bins.rest, measurement.mask, separate)
        heard = waves.any(axis=(1, 2))
        if heard.sum() > 1 and _spread(waves[heard], bins.ratios[heard]) > _least_spread(applied, bins.step):
            return Response(as_built(waves[heard]), applied.ratio * bins.ratios[heard], in_step, share)
    count = np.full(1, measurement.snapshots or len(measurement.X))
    waves, share = _strongest(measurement.X[None], count, np.zeros(1), measurement.mask, separate)
    heard = waves.any(axis=(1, 2))
    return Response(as_built(waves[heard]), np.full(heard.sum(), applied.ratio), in_step, share)


def _spread(waves: Array, ratios: Array) -> float:
    return float(np.sqrt(np.cov(ratios, aweights=(np.abs(waves) ** 2).sum(axis=(1, 2)), bias=True)))


def _least_spread(applied: Applied, step: float) -> float:
    """A tone leaks into the bins beside it, and is narrow all the same. Carriers do not leak."""
    return 0.0 if applied.signal is None else step / 2


def _strongest(X: Array, counts: Array, rest: Array, mask: Array, separate: bool) -> tuple[Array, float]:
    """(F, M̄, K): the first component of each bin's rows X (F, R, M̄, K), over its noise; or 0 where it is noise.

    The rows stand for ``counts`` (F,) snapshots, and lack the energy ``rest`` (F,). Subarrays that are ``separate``
    share no signal, so each has a first component of its own. The second result is the components' share of the power.
    """
    waves = np.zeros((len(X), *mask.shape), complex)
    subarrays = np.arange(mask.shape[1])
    peak = np.abs(X).max()
    held = total = 1e-300
    for group in [mask & (subarrays == k) for k in subarrays] if separate else [mask]:
        rows = X[..., group] / peak
        N = rows.shape[-1]
        energy = (np.abs(rows) ** 2).sum(axis=(1, 2)) + rest / peak / peak * N / mask.sum() + 1e-300
        _, strengths, modes = np.linalg.svd(leading(rows), full_matrices=False)
        first = strengths[:, 0] ** 2
        noise = (energy - first) / np.maximum((counts - 1) * (N - 1), 1)
        by_chance = np.minimum(_OVER_THE_EDGE * (N**-0.5 + counts**-0.5) ** 2, _SURE)
        over_noise = first / np.maximum(noise, energy / N / CLEANEST) * (first > by_chance * energy)
        waves[:, group] = modes[:, 0] * np.sqrt(over_noise)[:, None]
        held += first[over_noise > 0].sum()
        total += energy[over_noise > 0].sum()
    return waves, float(held / total)


class Lines(NamedTuple):
    """Each channel's phase as a straight line over frequency.

    ``values`` (2, K, M̄) has the phase at the response's middle and its slope by the ratio, in radians, and ``noise``
    their variances. These are infinite for what was not measured. ``levels`` (K, M̄) are in nepers.
    """

    values: Array
    noise: Array
    levels: Array


def lines_of(response: Response, leads: Array) -> Lines:
    """For a wave that is expected to reach the sensors with about these ``leads`` (K, M̄), in wavelengths."""
    middle = response.middle
    offsets = response.ratios - middle
    left = response.waves * phasor(-2 * np.pi * response.ratios[:, None, None] * leads)
    left = left.reshape(len(left), -1)
    power = np.abs(left) ** 2
    total = power.sum(axis=0)
    # A bin's phase in common means nothing. The loudest channel fixes it at first, and then all of them together.
    left = left * phasor(-np.angle(left[:, [total.argmax()]]))
    slopes = np.zeros(left.shape[1])
    excess = 1.0
    if len(offsets) > 1:
        slopes = _likeliest_slopes(left * np.abs(left), offsets)
        for _ in range(3):
            level = left * phasor(-offsets[:, None] * slopes)
            level = level * phasor(-np.angle((level * np.abs(level)).sum(axis=0)))
            common = phasor(-np.angle((level * np.abs(level)).sum(axis=1, keepdims=True)))
            left = left * common
            strays = np.angle(level * common)
            slopes = slopes + (offsets @ (power * strays)) / (offsets**2 @ power + 1e-300)
        if len(offsets) >= _FEWEST_TO_JUDGE:
            excess = max(2 * (power * strays**2).sum() / ((len(offsets) - 2) * np.count_nonzero(total)), 1.0)
    phases = np.angle((left * np.abs(left) * phasor(-offsets[:, None] * slopes)).sum(axis=0))
    values = np.stack([phases + 2 * np.pi * middle * leads.ravel(), slopes + 2 * np.pi * leads.ravel()])
    information = 2 * np.stack([total, offsets**2 @ power * (len(offsets) > 1)]) / excess
    information *= min(2 * CLEANEST / np.median(information[0, total > 0]), 1)
    noise = np.divide(1, information, out=np.full(information.shape, np.inf), where=information > 0)
    levels = np.log(np.where(total > 0, total, 1)) / 2
    return Lines(values.reshape(2, *leads.shape), noise.reshape(2, *leads.shape), levels.reshape(leads.shape))


def _likeliest_slopes(values: Array, offsets: Array) -> Array:
    """(N,): the slopes that best level the phases of ``values`` (F, N), at ``offsets`` (F,) in frequency."""
    step = 2 * np.pi / np.ptp(offsets) / _DELAYS_A_BEAM
    reach = int(min(np.pi / np.median(np.diff(np.unique(offsets))) / step, _MOST_DELAYS))
    tried = step * np.arange(-reach, reach + 1)
    match = np.abs(phasor(-np.outer(tried, offsets)) @ values)
    # A few frequencies cannot tell a delay from its aliases, and the shortest is then the likeliest.
    return tried[(match * (1 - 0.05 * np.abs(tried) / tried[-1])[:, None]).argmax(axis=0)]


def slopes_between(values: Array, ratios: Array) -> Array:
    """(N,): the same for narrow takes (T, N) at these ``ratios`` (T,), or zeros if they hardly differ in frequency."""
    rounded = ratios.round(2)
    if len(np.unique(rounded)) < 2:
        return np.zeros(values.shape[1])
    return _likeliest_slopes(values, rounded - 1)
