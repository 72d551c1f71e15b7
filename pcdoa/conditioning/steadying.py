"""What must be mended while a recording is still a series in time: spikes, clipping, lags and clocks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from pcdoa.conditioning.alignment import Clocks, clocks_of, in_step
from pcdoa.conditioning.beams import Beams
from pcdoa.conditioning.naming import channels_text, subarrays_text
from pcdoa.conditioning.samples import clipped, spikes_in
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG
from pcdoa.model.measurement import Measurement
from pcdoa.model.series import Series

FEWEST = 16  # instants
_EXCERPT, _GLANCE, _FOR_LAGS = 2**20, 4096, 64  # values; instants; instants
_WIDE = 0.2  # of the carrier
_ROOM_S = 0.012  # what sound takes between recorders in one room, and what the bins of a band allow for
_LAGGING, _BY_CHANCE = 2.0, 25  # times the squared coherence without a lag; and times that of noise
_FEWEST_WITNESSES = 4  # subarrays
_MOVING = 0.95  # of the phases' variance: what follows the positions is a source's motion
_NO_OFFSET = 0.1  # cycles over the excerpt


@dataclass(frozen=True)
class Setting:
    """What is known of a series. ``members`` (M̄, K) has the subarrays' channels, or −1.

    The ``band`` is in cycles an instant, and the ``crossing`` is the instants in which a wave crosses a subarray and
    the whole array, if those are known. ``places`` (K, 3) are the subarrays'.
    """

    members: Array
    places: Array | None = None
    align: bool | None = None
    rate: float | None = None
    band: tuple[float, float] | None = None
    crossing: tuple[float, float | None] = (0, 0)


@dataclass(frozen=True)
class Steadied:
    """The mended ``series``. ``spikes`` gains each instant and subarray that has one, as that is read."""

    series: Series
    setting: Setting
    findings: dict[str, str] = field(default_factory=dict)
    spikes: set[tuple[int, int]] = field(default_factory=set)
    clocks: Clocks | None = None
    lost: Array = field(default_factory=lambda: np.zeros(0, int))  # channels

    def told(self, measurement: Measurement) -> Measurement:
        """A measurement that was made of the series, with all that was found in it."""
        findings, clocks, rate = dict(self.findings), self.clocks, self.setting.rate
        if self.spikes:
            struck, K = sorted({k for _, k in self.spikes}), self.setting.members.shape[1]
            where = f" They struck {subarrays_text(struck)}." * (K > 1)
            findings["spikes"] = f"There were {len({t for t, _ in self.spikes}):,}.{where}"
        measurement = replace(measurement, findings={**measurement.findings, **findings}, steady=True)
        if clocks is None or "aligned" not in findings:
            return measurement
        delays, offsets = (one - one[clocks.joined.argmax()] * clocks.joined for one in (clocks.delays, clocks.offsets))
        values = {"delay_samples": delays, "offset_cycles": offsets}
        values |= {"delay_s": delays / rate, "offset_hz": offsets * rate} if rate else {}
        late, off = np.ptp(delays) / (rate or 1), np.ptp(offsets) * (rate or 1)
        units = ("s", "Hz") if rate else ("samples", "cycles a sample")
        findings["aligned"] = f"Their delays span {late:.3g} {units[0]}, and their offsets {off:.3g} {units[1]}."
        return replace(
            measurement,
            findings={**measurement.findings, **findings},
            clocks=measurement.clocks or values,
            spreads={**measurement.spreads, CLOCK.name: FREE_PHASE_DEG},
            steady=self.setting.band is None
            or clocks.wander is None,  # a band's phases are followed once it is cut out
        )


def steadied(series: Series, setting: Setting) -> Steadied:
    members, result = setting.members, Steadied(series, setting)
    if series.length < FEWEST or series.runs > 1:
        return result
    raw = series.padded(0, min(series.length, max(_EXCERPT // series.width, FEWEST)))[:, 0]
    if not 0 < (scale := np.abs(raw[:: len(raw) // _GLANCE + 1]).max()) < 1e150:
        return result
    if len(piled := np.intersect1d(np.flatnonzero(clipped(raw[:: len(raw) // _GLANCE + 1])), members)):
        few = 3 * len(piled) < (members >= 0).sum()
        findings = {"clipped" if few else "overloaded": f"That is {channels_text(np.isin(members, piled))}."}
        result = replace(result, findings=findings, lost=piled[: len(piled) * few])
    mask = (members >= 0) & ~np.isin(members, result.lost)
    calm = raw * ~spikes_in(raw, members).any(axis=1, keepdims=True) / scale
    X, step, centre = _in_band(calm[:, members] * mask, setting.band)
    beams = Beams.of(X, mask)
    if beams.rank.any():  # or else what stands out is the only signal
        result = replace(result, series=_mapped(series, _despiker(members, result.spikes)))
    if len(X) >= _FOR_LAGS and (lags := _lags(X, beams, mask, setting.crossing[0] / step) * step).any():
        late = {"lagged": f"That is {channels_text(lags != 0)}, by up to {np.abs(lags).max():.0f} samples."}
        moves = Clocks(lags[mask].round(), 0 * lags[mask], mask[mask], lags[mask])
        moved = in_step(result.series, members[mask][None], moves, False, None if not series.real else 1.0)[0]
        return replace(result, series=moved, findings=result.findings | late)
    if setting.align is False or len(X) < FEWEST or len(np.unique(members[mask])) < mask.sum():
        return result
    wide = setting.band is not None and series.real and np.ptp(setting.band) > _WIDE * centre
    clocks = clocks_of(X, beams, bool(setting.align), wide)
    if clocks is None:
        return result
    offsets = clocks.offsets * (np.ptp(clocks.offsets) * len(X) > _NO_OFFSET or not series.real)
    clocks = replace(clocks, weights=clocks.weights / scale)
    return _aligned(result, replace(clocks, delays=clocks.delays * step, offsets=offsets / step), centre)


def _aligned(result: Steadied, clocks: Clocks, centre: float) -> Steadied:
    series, setting = result.series, result.setting
    if not clocks.joined.all():
        if 2 * clocks.joined.sum() <= len(clocks.joined):
            return replace(result, findings=result.findings | {"separate": ""})
        if len(clocks.joined) < _FEWEST_WITNESSES:  # two may well miss what a close pair makes at the third
            return result
        strangers = {"stranger": f"That is {subarrays_text(np.flatnonzero(~clocks.joined))}."}
        lost = np.union1d(result.lost, setting.members[:, ~clocks.joined])
        result = replace(result, findings=result.findings | strangers, lost=lost[lost >= 0])
    path = _ROOM_S * series.real * (setting.rate or 0) if setting.crossing[1] is None else 1.2 * setting.crossing[1]
    still = not clocks.offsets.any() and (clocks.wander is None or series.real)
    if (still and np.ptp(clocks.delays) <= path) or (not setting.align and _is_motion(clocks, setting.places)):
        return result
    follow = setting.band is None and not series.real
    moved = in_step(series, setting.members, clocks, follow, centre if series.real else None)[0]
    return replace(result, series=moved, clocks=clocks, findings=result.findings | {"aligned": ""})


def _is_motion(clocks: Clocks, places: Array | None) -> bool:
    """Whether the phases turn in proportion to the positions."""
    if places is None or clocks.wander is None or np.abs(clocks.delays).max() > 1:
        return False
    joined = np.asarray(clocks.weights.any(axis=(1, 2)))
    phases = clocks.wander.phases + 2 * np.pi * clocks.offsets[joined] * np.arange(len(clocks.wander.phases))[:, None]
    phases, places = (phases - phases.mean(axis=0)).T, places[joined] - places[joined].mean(axis=0)
    phases -= phases.mean(axis=0)
    fitted, _, rank, _ = np.linalg.lstsq(places, phases, rcond=0.02)
    return bool(len(places) > rank + 2 and ((places @ fitted) ** 2).sum() > _MOVING * (phases**2).sum())


def _mapped(series: Series, change: Callable[[Array, int], Array]) -> Series:
    return replace(series, read=lambda start, stop: change(series.read(start, stop), start))


def _despiker(members: Array, struck: set[tuple[int, int]]) -> Callable[[Array, int], Array]:
    """An instant with a spike is silenced in all the subarrays, so that what remains still fits together."""

    def change(block: Array, start: int) -> Array:
        if len(block) >= FEWEST and (found := spikes_in(block[:, 0], members)).any():
            struck.update((start + t, k) for t, k in np.argwhere(found).tolist())
            block[found.any(axis=1)] = 0
        return block

    return change


def _in_band(X: Array, band: tuple[float, float] | None) -> tuple[Array, float, float]:
    """Complex snapshots of the band, the instants from one to the next, and its middle in cycles an instant."""
    if band is None:
        return X, 1.0, 0.0
    first, last = int(np.ceil(band[0] * len(X))), int(band[1] * len(X))
    bins = np.arange(first, max(last, first) + 1)
    spectra = (
        fft.fft(X, axis=0)[bins % len(X)] if np.iscomplexobj(X) else fft.rfft(X, axis=0)[bins.clip(0, len(X) // 2)]
    )
    middle = np.average(bins, weights=(np.abs(spectra) ** 2).sum(axis=(1, 2)) + 1e-300) / len(X)
    return fft.ifft(fft.ifftshift(spectra, axes=0), axis=0), len(X) / len(bins), float(middle)


def _lags(X: Array, beams: Beams, mask: Array, crossing: float) -> Array:
    """(M̄, K), in snapshots: where a channel matches its subarray's others far better at a lag that no wave explains."""
    size, lags = np.einsum("kmm->km", beams.covariances).real + 1e-300, np.zeros(mask.shape)
    coherences = np.abs(beams.covariances) ** 2 / size[:, :, None] / size[:, None] * (1 - np.eye(len(mask)))
    best, T = coherences.max(axis=2), min(len(X), _GLANCE)
    typical = np.median(best, axis=1, keepdims=True) if len(mask) > 2 else 1
    for k, m in np.argwhere((_LAGGING * best < typical) & mask.T):
        other = max(np.flatnonzero(mask[:, k] & (np.arange(len(mask)) != m)), key=best[k].__getitem__, default=m)
        own, partner = fft.fft(X[:T, [m, other], k], 8 * T // 4, axis=0).T
        match = np.abs(fft.ifft(fft.ifftshift(np.pad(fft.fftshift(own * partner.conj()), 15 * T)))) ** 2 * 256
        match /= (np.abs(X[:T, [m, other], k]) ** 2).sum(axis=0).prod() + 1e-300
        lag = fft.fftfreq(len(match), 1 / (2 * T))[match.argmax()]
        if match.max() > max(_LAGGING * best[k, m], _BY_CHANCE * 2 * match.mean()) and abs(lag) > 1.5 * crossing + 0.5:
            lags[m, k] = lag * (len(mask) > 2 or m > 0)
    return lags
