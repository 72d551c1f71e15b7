"""A grade for each source.

| Grade  | Means                                                                |
|--------|----------------------------------------------------------------------|
| "good" | It is there, within three error bars.                                |
| "fair" | It is there, within its subarray's beam. Its bar may be too narrow.  |
| "bad"  | It may be an echo or a fault.                                        |

A source starts as good as its error bar allows, and each finding lowers the sources that it concerns.
"""

import numpy as np

from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.diagnosis.verdict import gaps_deg
from pcdoa.diagnosis.views import seen_from_the_subarrays
from pcdoa.estimators.contract import Fit
from pcdoa.model.checks import Array
from pcdoa.model.findings import GRADES, Finding, Whom, in_order
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Measurement

_WIDEST_BAR = 0.1  # of a subarray's beam. Three such bars say little more than the beam does.
_APART = 2  # error bars between neighbours, from which each is a source of its own


def graded(found: Estimate, fit: Fit, measurement: Measurement) -> Estimate:
    """The estimate of one trial's ``fit``, with the grades that its bars and its findings give."""
    geometry = measurement.geometry
    sound = _has_a_sound_bar(found, geometry.beam_deg())
    if measurement.among and fit.place is not None:
        sound = np.where(np.isnan(fit.place[0, :, 0]), sound, _has_a_sound_place(fit, geometry))
    grades = np.where(np.isnan(found.theta_deg), "bad", np.where(sound, "good", "fair"))
    for finding in found.findings:
        grades = _lowered(grades, finding, _concerned(found, finding.kind.whom))
    return with_fields(found, grade=grades)


def with_finding(found: Estimate, finding: Finding, sources: Array | None = None) -> Estimate:
    """With a further finding, which lowers the ``sources`` in a mask (L,), or else those that its kind concerns."""
    findings = in_order([*(one for one in found.findings if one.key != finding.key), finding])
    sources = _concerned(found, finding.kind.whom) if sources is None else sources
    return with_fields(
        found,
        flags={**found.flags, finding.key: np.True_},
        findings=findings,
        warnings=tuple(one.text for one in findings),
        grade=None if found.grade is None else _lowered(found.grade, finding, sources),
    )


def _lowered(grades: Array, finding: Finding, sources: Array) -> Array:
    at_most = np.where(sources, GRADES.index(finding.kind.grade), GRADES.index(finding.kind.grade_of_the_rest))
    ranks = np.array([GRADES.index(grade) for grade in grades], int)
    return np.array(GRADES)[np.maximum(ranks, at_most)]


def _has_a_sound_bar(found: Estimate, beam_deg: float) -> Array:
    """(L,): whether a source has a bar that allows for the array's errors, places it, and parts it from the others."""
    L = len(found.theta_deg)
    if found.std_deg is None or not found.errors:
        return np.zeros(L, bool)
    level = 1 if found.elevation_deg is None else np.cos(np.radians(found.elevation_deg))
    sound = found.std_deg * level < _WIDEST_BAR * beam_deg
    gap_std = found.std_deg[1:] + found.std_deg[:-1] if found.gap_std_deg is None else found.gap_std_deg
    merging = _APART * gap_std >= gaps_deg(found)
    if found.elevation_deg is not None and (bars := found.elevation_std_deg) is not None:
        merging &= ~(_APART * (bars[1:] + bars[:-1]) < np.abs(np.diff(found.elevation_deg)))
    sound[1:] &= ~merging
    sound[:-1] &= ~merging
    return sound


def _has_a_sound_place(fit: Fit, geometry: Geometry) -> Array:
    """(L,): the same for sources among the subarrays.

    What counts is the angle under which the usual subarray sees a place's bar across its line of sight.
    """
    assert fit.place is not None and fit.place_covariance is not None
    place, covariance = fit.place[0, :, :2], fit.place_covariance[0, :, :2, :2]
    bars_deg = np.median(seen_from_the_subarrays(fit, geometry)[1], axis=0)
    gaps = place[:, None] - place
    squares = np.vecdot(gaps, gaps) + np.diag(np.full(len(place), np.inf))
    variances = np.einsum("lmi,lmij,lmj->lm", gaps, covariance[:, None] + covariance, gaps)
    merging = (squares**2 <= _APART**2 * variances).any(axis=1)
    return (bars_deg < _WIDEST_BAR * geometry.beam_deg()) & ~merging


def _concerned(found: Estimate, whom: Whom) -> Array:
    """(L,): the sources on which a kind of finding falls."""
    theta = found.theta_deg
    places = np.arange(len(theta))
    if whom is Whom.NOT_FOUND:
        return np.isnan(theta)
    if whom is Whom.ECHOES:
        return is_echo(found)
    if whom is Whom.ALL or np.isfinite(theta).sum() < 2:
        return np.ones(len(theta), bool)
    if whom is Whom.CLOSEST:
        first = np.nanargmin(gaps_deg(found))
        return (places == first) | (places == first + 1)
    if whom is Whom.OUTERMOST:
        return places == np.nanargmax(np.abs(theta))
    return places == least_sure(found)


def least_sure(found: Estimate) -> int:
    """The source with the widest bar, or else the weakest: a method may have no bars, and a beacon's says nothing."""
    has_a_beacon = found.beacon is not None and found.beacon.any()
    if found.std_deg is not None and np.isfinite(found.std_deg).any() and not has_a_beacon:
        return int(np.nanargmax(np.where(np.isnan(found.theta_deg), np.nan, np.nan_to_num(found.std_deg, nan=np.inf))))
    return 0 if found.power_db is None else int(np.nanargmin(found.power_db))


def is_echo(found: Estimate) -> Array:
    """(L,): the arrivals that share their emitter with a stronger one."""
    if found.emitter is None or found.power_db is None:
        return np.zeros(len(found.theta_deg), bool)
    ranks = np.argsort(np.argsort(-found.power_db))
    return np.asarray(((found.emitter[:, None] == found.emitter) & (ranks[:, None] > ranks)).any(axis=1))
