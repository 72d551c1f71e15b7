"""What a fit cannot say of its own sources: whose they are, whether they hold, and whether they are waves at all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdoa.conditioning.excerpt import unit_peak
from pcdoa.conditioning.samples import FEWEST
from pcdoa.conditioning.subspaces import Subspaces
from pcdoa.diagnosis.beacons import is_beacon, no_better_than_the_beacons
from pcdoa.diagnosis.coupling import shifts_by_coupling_deg
from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.emitters import delayed_copies, numbered
from pcdoa.diagnosis.grading import with_finding
from pcdoa.diagnosis.hearing import Heard
from pcdoa.diagnosis.metres import with_speeds
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.diagnosis.stability import Stability, stability_of
from pcdoa.diagnosis.turns import checked_singly
from pcdoa.diagnosis.verdict import in_a_list
from pcdoa.diagnosis.views import views_of
from pcdoa.diagnosis.wording import signed
from pcdoa.model import shapes
from pcdoa.model.bins import Bins
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array
from pcdoa.model.findings import Finding
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Measurement

PARTS = 4  # of the time, so that a source that sounds in some of it can still be halved
_BINS = 48  # of each part
# Under a wide beam, two talkers can pass for one between them. A source's bar or its bins must rule out such a miss.
_FURTHEST_GOOD_DEG = 8.0
_HARMLESS_SHIFT = 2  # error bars, which leave one of a good source's three for the noise
_ODDS_OF_PICKUP = 100.0  # against a source that stands just there by chance


class Recorded(NamedTuple):
    """What lies behind a measurement. The functions are called only where they are needed.

    Attributes
    ----------
    real
        Whether the samples are real, and so reach down to where the mains can enter.
    parts
        Measures a wide band anew in ``PARTS`` stretches of time.
    spectra
        Gives one long transform (n, M̄, K) of the band, with its frequencies (n,) over the geometry's; or None.
    """

    real: bool = False
    parts: Callable[[], Sequence[Measurement]] = tuple
    spectra: Callable[[], tuple[Array, Array] | None] = lambda: None


def examined(answer: Answer, recorded: Recorded) -> Answer:
    """With the emitters and the grades that the recording itself gives its sources, and with any speeds."""
    found = no_better_than_the_beacons(_checked(answer, recorded))
    return replace(
        answer, estimate=with_speeds(found, answer.fit, answer.measurement.geometry) if answer.fit else found
    )


def _checked(answer: Answer, recorded: Recorded) -> Estimate:
    found = answer.estimate
    measurement = answer.measurement
    if len(measurement.X) < FEWEST or not len(found.theta_deg) or np.isnan(found.theta_deg).any():
        return found
    views = views_of(found, answer.fit, measurement.geometry) if measurement.among and answer.fit else []
    if len(found.theta_deg) > 1 and not measurement.moving:
        found = _with_delayed_echoes(found, measurement, views, recorded)
    if recorded.real and not views and (at_once := _arrive_at_once(found, measurement.geometry)).any():
        found = with_finding(found, Finding.of("pickup", _named(found, at_once)), at_once)
    can_be_refitted = len(found.theta_deg) < measurement.geometry.counts.min()
    is_worth_it = found.grade is not None and "good" in found.grade
    if is_worth_it and "talkers" in found.flags:
        stability, shifts_deg = checked_singly(answer, 1 if measurement.moving else PARTS, _BINS)
        return _with_coupling(_with_stability(found, stability), shifts_deg, has_sensors_to_spare=True)
    if can_be_refitted and is_worth_it and (parts := _heard_in_parts(measurement, recorded)):
        # Coupling bends each subarray's bearing to a place in its own way, so the bars have seen it.
        return _with_steady_places(found, parts, views) if views else _checked_together(found, parts)
    return found


def _elevations_deg(found: Estimate) -> Array:
    return np.zeros(len(found.theta_deg)) if found.elevation_deg is None else found.elevation_deg


def _directions(found: Estimate) -> Array:
    return stacked(COMPASS.unit(np.radians(found.theta_deg), np.radians(_elevations_deg(found))))


def _named(found: Estimate, sources: Array) -> str:
    angles = [signed(f"{theta:z.1f}°") for theta in found.theta_deg[sources]]
    return f"That is the one at {angles[0]}." if len(angles) == 1 else f"Those are at {in_a_list(angles)}."


def _with_delayed_echoes(
    found: Estimate, measurement: Measurement, views: Sequence[Estimate], recorded: Recorded
) -> Estimate:
    assert found.emitter is not None
    if found.emitter.max() == 0 or (transform := recorded.spectra()) is None:
        return found
    spectra, ratios = transform
    geometry = measurement.geometry
    k = int(measurement.mask.sum(axis=0).argmax())
    used = measurement.mask[:, k]
    points = geometry.offsets[min(k, len(geometry.offsets) - 1), used]
    copies = delayed_copies(spectra[:, used, k], ratios, points, _directions(views[k] if views else found))
    emitter = numbered(copies | (found.emitter[:, None] == found.emitter), found.power_db)
    if emitter.max() == found.emitter.max():
        return found
    return with_finding(with_fields(found, emitter=emitter), Finding.of("one_emitter"))


def _arrive_at_once(found: Estimate, geometry: Geometry) -> Array:
    """(L,): the sources with no delay between any two sensors, to a precision that chance would hardly match."""
    if geometry.face is None or found.std_deg is None:
        return np.zeros(len(found.theta_deg), bool)
    directions = _directions(found)
    bars = np.radians(found.std_deg) * np.cos(np.radians(_elevations_deg(found)))
    if geometry.straight:
        off = np.abs(directions[:, 0])
    else:
        off = np.linalg.norm(np.cross(directions, geometry.face), axis=1)
        if found.elevation_std_deg is not None:  # overhead, a bearing says nothing
            bars = np.fmax(np.radians(found.elevation_std_deg), bars)
    bars = np.clip(bars, 1e-6, np.pi)
    # Real sources stand near the horizon, so one that is overhead has matched twice by chance.
    sides = 2 if geometry.face[2] > shapes.ALIGNED else 1
    log_odds = sides * np.log(2 / (np.sqrt(2 * np.pi) * bars)) - (off / bars) ** 2 / 2
    return (log_odds > np.log(_ODDS_OF_PICKUP)) & ~is_beacon(found)


def _with_steady_places(found: Estimate, parts: Sequence[Heard], views: Sequence[Estimate]) -> Estimate:
    """A source that moves strays for most of the subarrays, and an echo bends only a few of them."""
    strays = []
    for k, view in enumerate(views):
        assert view.std_deg is not None
        own = [part.of_subarray(k, own_axes=False) for part in parts]
        strays.append(stability_of(own, view.theta_deg, _elevations_deg(view), view.std_deg).strays_deg)
    unstable = (np.mean(np.greater(strays, 0), axis=0) >= 1 / 2) & (found.grade == "good")
    return with_finding(found, Finding.of("unstable", _named(found, unstable)), unstable) if unstable.any() else found


def _checked_together(found: Estimate, parts: Sequence[Heard]) -> Estimate:
    assert found.std_deg is not None
    found = _with_stability(found, stability_of(parts, found.theta_deg, _elevations_deg(found), found.std_deg))
    assert found.grade is not None
    if "good" not in found.grade:
        return found
    has_sensors_to_spare = parts[0].mask.sum() > 2 * (found.grade != "bad").sum()
    shifts_deg = shifts_by_coupling_deg(parts, found.theta_deg, _elevations_deg(found))
    return _with_coupling(found, shifts_deg, has_sensors_to_spare)


def _with_stability(found: Estimate, stability: Stability) -> Estimate:
    assert found.std_deg is not None
    strays, spreads = stability
    may_be_two = np.minimum(spreads, 3 * found.std_deg) > _FURTHEST_GOOD_DEG
    unstable = ((strays > 0) | may_be_two) & (found.grade == "good")
    if not unstable.any():
        return found
    apart = 2 * np.where(strays > 0, strays, spreads)[unstable].max()
    detail = f"{_named(found, unstable)} The parts lie up to {apart:.2g}° apart."
    return with_finding(found, Finding.of("unstable", detail), unstable)


def _with_coupling(found: Estimate, shifts_deg: Array, has_sensors_to_spare: bool) -> Estimate:
    """A small shift is allowed, unless the sensors are so few that the sources can hide most of it."""
    assert found.std_deg is not None and found.grade is not None
    allowed_deg = _HARMLESS_SHIFT * found.std_deg * has_sensors_to_spare
    moved = (found.grade != "bad") & (shifts_deg > allowed_deg) & ~is_beacon(found)
    return with_finding(found, Finding.of("distorted")) if moved.any() else found


def _heard_in_parts(measurement: Measurement, recorded: Recorded) -> list[Heard]:
    """A window, in which sources may move, is one part. So is a recording of which only the covariance is left."""
    geometry = measurement.geometry
    if measurement.bins is not None:
        parts = () if measurement.moving else recorded.parts()
        alike = [bins for part in parts if (bins := _bins_on(geometry, part))]
        return [Heard.of_bins(bins, geometry, _BINS) for bins in (alike if len(alike) > 1 else [measurement.bins])]
    if measurement.moving or measurement.snapshots or len(measurement.X) < PARTS * FEWEST:
        return []
    stretches = np.array_split(unit_peak(measurement.X), PARTS)
    return [Heard.of_snapshots(Subspaces.of(X, measurement.mask), len(X), geometry) for X in stretches if X.any()]


def _bins_on(geometry: Geometry, part: Measurement) -> Bins | None:
    """A part's bins with ratios to the frequency of the whole's ``geometry``; None if it has other sensors in use."""
    if part.bins is None or not np.array_equal(part.geometry.used, geometry.used):
        return None
    scale = np.linalg.norm(part.geometry.offsets) / np.linalg.norm(geometry.offsets)
    bins = (part.among and part.bins.own) or part.bins
    return bins._replace(ratios=scale * bins.ratios)
