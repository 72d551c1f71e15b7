"""Looks at the receivers before any source is sought: a measurement in, and a mended one with its findings out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning import health, levels
from pcdoa.conditioning.beams import Beams
from pcdoa.conditioning.naming import channels_text, subarrays_text
from pcdoa.conditioning.steadying import FEWEST, Setting, steadied
from pcdoa.conditioning.wiring import Wiring, wiring_of
from pcdoa.model.bins import Bins
from pcdoa.model.checks import Array
from pcdoa.model.measurement import Measurement
from pcdoa.model.series import Series

_TOO_NOISY = 10.0  # times the usual noise, from which a subarray adds too little to be weighed in
_FEW_BINS = 24


class Repairs(NamedTuple):
    """What holds for every part of a recording: its ``wiring``, the channels (M̄, K) that are ``lost``, and why."""

    wiring: Wiring
    lost: Array
    findings: dict[str, str]

    def made(self, measured: Measurement) -> Measurement:
        def mend(X: Array) -> Array:
            return np.where(self.wiring.reversed, X[..., ::-1, :], X) * np.where(self.wiring.inverted, -1, 1)

        if not self.findings or self.lost.shape != measured.X.shape[1:]:
            return measured
        return measured.changed(mend).without(self.lost).finding(**self.findings)


def each_conditioned(trials: Measurement) -> list[tuple[Array, Measurement]]:
    """A batch in parts, with the trials of each: one for those that are sound, and one for each of the others."""
    (B, T, _, _), geometry, parts = trials.X.shape, trials.geometry.for_trials(len(trials.X)), []
    sound, looked_at = np.ones(B, bool), np.full(B, T >= FEWEST or trials.bins is not None)
    if not looked_at.all() and geometry.alike:
        looked_at = np.any(health.odd_subarrays(trials.X), axis=(0, 2))
    for trial in np.flatnonzero(looked_at).tolist():
        one = replace(trials, X=trials.X[trial], geometry=geometry.take(trial))
        if (mended := conditioned(one)) is not one:
            parts.append((np.array([trial]), replace(mended, X=mended.X[None])))
            sound[trial] = False
    rest = replace(trials, X=trials.X[sound], geometry=geometry.take(sound)) if parts else trials
    return [(np.flatnonzero(sound), rest)] * bool(sound.any()) + parts


def conditioned(measured: Measurement) -> Measurement:
    """For one trial. It is the very same measurement if nothing is amiss."""
    if len(measured.X) >= FEWEST and not measured.steady:
        measured = _in_step(measured)
    beams = Beams.of(*_rows(measured)) if len(measured.X) >= FEWEST else None
    mended = repairs_of(measured, beams).made(measured)
    if beams is None or (mended.bins and mended.bins.wide):
        return mended
    mended = _levelled(mended, beams if mended is measured else Beams.of(*_rows(mended)))
    if "shared_noise" not in mended.findings and levels.is_diffuse(beams):
        mended = mended.finding(diffuse="")
    return _in_one_bin(mended) if {"separate", "diffuse"} & set(mended.findings) else mended


def _rows(measured: Measurement) -> tuple[Array, Array, float]:
    """At a usable scale, with their mask and the snapshots that they are worth."""
    return (
        measured.X / np.abs(measured.X.real).max(initial=np.abs(measured.X[0]).max() + 1e-300),
        measured.mask,
        measured.snapshots or len(measured.X),
    )


def _in_step(measured: Measurement) -> Measurement:
    (_, M, K), places = measured.X.shape, measured.geometry.places
    members, series = np.where(measured.mask, np.arange(M * K).reshape(K, M).T, -1), Series.of(measured.X)
    found = steadied(series, Setting(members, places, measured.align))
    rows = found.series.read(0, found.series.length)[:, 0]
    if not (found.findings or found.spikes):
        return measured
    X = rows[rows.any(axis=1)].reshape(-1, K, M).mT
    return found.told(replace(measured, X=X).without(np.isin(members, found.lost)))


def repairs_of(measured: Measurement, beams: Beams | None = None) -> Repairs:
    (X, mask, count), geometry, bins = _rows(measured), measured.geometry, measured.bins
    K, wide, lasting = mask.shape[1], bins is not None and bins.wide, len(X) >= FEWEST
    channels, subarrays = dict[str, Array](), dict[str, Array]()
    if bins and wide:
        chosen = np.argsort(-bins.counts)[np.linspace(0, len(bins.counts) / 2, _FEW_BINS).astype(int)]
        columns, ratios, weights = bins.X[chosen].transpose(0, 3, 2, 1), bins.ratios[chosen], bins.counts[chosen]
        covariances, count = columns @ columns.conj().mT, float(weights.mean())
        channels["deaf_channel"] = health.deaf_channels(covariances, weights, 2 * count, mask)
        values, vectors = np.linalg.eigh(covariances)
        bases, shares = vectors[..., -1:], values[..., -1] / (values.sum(axis=-1) + 1e-300)
        weights = weights * shares.mean(axis=1) ** 2
    else:
        beams, ratios, weights = beams or Beams.of(X, mask, count), np.ones(1), np.ones(1)
        # A weaker component may be made of the array's errors.
        heard = (np.arange(len(mask)) < np.clip(beams.rank, 1, np.maximum(mask.sum(axis=0) - 2, 1))[:, None]) & (
            lasting | (np.arange(len(mask)) < 1)
        )
        heard &= beams.values > 0.02 * beams.values[:, :1]
        bases = (beams.vectors * heard[:, None])[None, ..., : heard.sum(axis=1).max()]
        if lasting:
            channels["deaf_channel"] = health.deaf_channels(beams.covariances[None], weights, count, mask)
            channels["noisy_channel"] = health.noisy_channels(beams, mask, count) & ~channels["deaf_channel"]
            subarrays["silent_subarray"] = health.silent_subarrays(beams.power, 0) & (K > 2)
            if "separate" not in measured.findings:
                subarrays["jammed"] = health.jammed_subarrays(X, beams, count)
        elif geometry.alike:
            subarrays["odd_subarray"], subarrays["silent_subarray"] = (one[0] for one in health.odd_subarrays(X[None]))
    lost = np.any([np.zeros(mask.shape, bool), *channels.values()], axis=0)
    wiring, quiet = wiring_of(bases, weights, ratios, geometry, lasting), lost.any(axis=0)
    if beams is not None and not wide and lasting:
        quiet = quiet | (beams.rank == 0)
    wiring = Wiring(wiring.inverted & ~quiet, wiring.reversed & ~quiet)
    explained = lost.any(axis=0) | wiring.reversed | wiring.inverted.any(axis=0)
    subarrays = {key: which & ~explained for key, which in subarrays.items()}
    lost = lost | np.any([np.zeros(K, bool), *subarrays.values()], axis=0)
    named = [(channels_text, channels | {"inverted": wiring.inverted})]
    named += [(lambda which: subarrays_text(np.flatnonzero(which)), subarrays | {"reversed": wiring.reversed})]
    findings = {key: f"That is {text(which)}." for text, each in named for key, which in each.items() if which.any()}
    return Repairs(wiring, lost, findings)


def _levelled(measured: Measurement, beams: Beams) -> Measurement:
    X, mask, count = _rows(measured)
    each = levels.subarray_levels(beams, mask.sum(axis=0), count)
    if (each != 1).any():
        # A subarray whose signal is as much stronger has only a higher gain.
        ratios = np.log(beams.power / np.median(beams.power) + 1e-9)
        louder = np.abs(ratios - np.log(each)) < np.abs(ratios)
        out, worst = (each > _TOO_NOISY) & ~louder & (len(each) > 2), subarrays_text(np.flatnonzero(each == each.max()))
        gains = np.where(louder, 0, -np.log(each) / 2)
        measured = replace(measured.changed(lambda rows: rows / np.sqrt(each)), gains=gains)
        if out.any():
            named = f"That is {subarrays_text(np.flatnonzero(out))}, by {10 * np.log10(each.max()):.0f} dB."
            measured = measured.without(mask & out).finding(noisy_subarray=named)
        else:
            measured = measured.finding(weighed=f"The noisiest is {worst}, by {10 * np.log10(each.max()):.0f} dB.")
    elif ((each := levels.channel_levels(beams, mask, count)) != 1).any():
        measured = measured.changed(lambda rows: rows / np.sqrt(each)).finding(levelled="")
    elif shared := levels.shared_noise(beams, measured.geometry, count):
        X = levels.with_white_noise(measured.X, shared[1], count)
        measured = replace(measured, X=X).finding(shared_noise=f"The correlation is about {shared[0]:.1f}.")
    return measured


def _in_one_bin(measured: Measurement) -> Measurement:
    """For the local fit, which a wide band has."""
    X, (T, M, _) = measured.X, measured.X.shape
    rows = np.asarray(np.linalg.qr(X.transpose(2, 0, 1), mode="r")).transpose(1, 2, 0) if T > M else X
    count = np.full(1, float(measured.snapshots or T))
    return replace(measured, bins=Bins(rows[None] / np.abs(rows).max(), np.ones(1), count, np.zeros(1), 1e-9, True))
