"""An array that turns while it records. Each heading is fitted by itself, and its bearings are turned back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.grading import with_finding
from pcdoa.diagnosis.result import OF_EACH_SOURCE, Estimate, with_fields
from pcdoa.model import shapes
from pcdoa.model.capture import Capture
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.findings import Finding
from pcdoa.model.geometry import Geometry
from pcdoa.model.schedule import Span
from pcdoa.tracking.tracks import apart_deg, is_heard

_MOST_HEADINGS = 32  # that are fitted for one answer, beside the first
_COMPASS_DEG = 2.0  # by which a stated heading may be off
_SAME_SOURCE = 5  # standard deviations between two bearings, beyond that
_AGREEING = 3  # standard deviations within which two bearings are averaged


def at_first_heading(capture: Capture) -> Capture:
    """The capture up to the array's first turn."""
    if capture.turns is None:
        return capture
    return replace(capture, series=capture.series.part(*capture.turns.spans(capture.series)[0]))


def later_spans(capture: Capture) -> list[Span]:
    """The longest stretches at one heading after the first, in their order."""
    spans = capture.turns.spans(capture.series)[1:] if capture.turns else []
    return sorted(sorted(spans, key=lambda span: span[0] - span[1])[:_MOST_HEADINGS])


def steady_part(capture: Capture, span: Span) -> tuple[Span, float]:
    """The longest part of a span that has one heading, and the degrees by which the array has turned there."""
    if capture.turns is None:
        return span, 0.0
    part = capture.series.part(*span)
    start, stop = max(capture.turns.spans(part), key=lambda one: one[1] - one[0])
    return (span[0] + start, span[0] + stop), float(capture.turns.at(part.first + start))


def turned_back(answer: Answer, first: Estimate) -> Answer:
    """With its bearings as the array would have had them at its first heading, where it found the estimate ``first``.

    A line or a panel cannot tell front from back, and a source behind it seems to turn the other way. The first
    estimate tells which it is. For a source that it lacks, the front is taken, with a warning.
    """
    found = answer.estimate
    turn = answer.measurement.turn_deg
    if not turn or not len(found.theta_deg):
        return answer
    facing = _facing(answer.measurement.geometry)
    shifts = np.full(len(found.theta_deg), turn)
    doubted = False
    if facing is not None:
        ahead, behind = (_misses(found, _in_front(found.theta_deg + way * turn, facing), first) for way in (1, -1))
        shifts[(behind < 1) & (behind < ahead)] = -turn
        doubted = bool((np.minimum(ahead, behind) >= 1).any())
    theta = _in_front(found.theta_deg + shifts, facing)
    each = {name: values for name in OF_EACH_SOURCE if (values := getattr(found, name)) is not None}
    each["theta_deg"] = theta
    if found.alternatives_deg is not None:
        others = wrapped(found.alternatives_deg + shifts[:, None], 180)
        if facing is not None:
            mirrors = np.abs(wrapped(found.alternatives_deg - _mirrored(found.theta_deg, facing)[:, None], 180)) < 1e-3
            others = np.where(mirrors, _mirrored(theta, facing)[:, None], others)
        each["alternatives_deg"] = others
    order = np.argsort(theta)
    turned = with_fields(
        found,
        **{name: values[order] for name, values in each.items()},
        std_deg=None if found.std_deg is None else found.std_deg[order],
        gap_std_deg=None,
        series_deg=None,
    )
    return replace(answer, estimate=_doubted(turned) if doubted else turned, spectrum=dict)


def over_all_headings(first: Estimate, later: Sequence[Answer]) -> Estimate:
    """One estimate from that at the ``first`` heading and the ``later`` answers, which are not yet turned back.

    A stated heading may be off by more than an error bar. So a later bearing is averaged in only where it agrees.
    """
    strangers: list[float] = []
    for answer in later:
        found = turned_back(answer, first).estimate
        if not is_heard(found):
            continue
        if not is_heard(first):
            first = found
            continue
        strangers += found.theta_deg[_misses(found, found.theta_deg, first) >= 1].tolist()
        first = _averaged(first, found)
    if not strangers:
        return first
    return _doubted(first, f"One is at {strangers[0]:.1f}°.".replace("-", "−"))


def _averaged(first: Estimate, found: Estimate) -> Estimate:
    """With each bearing and its nearest in ``found`` weighed by their precision, if they agree."""
    if first.std_deg is None or found.std_deg is None:
        return first
    apart = np.nan_to_num(apart_deg(first.theta_deg, found.theta_deg), nan=np.inf)
    nearest = apart.argmin(axis=1)
    mutual = apart.argmin(axis=0)[nearest] == np.arange(len(nearest))
    steps = wrapped(found.theta_deg[nearest] - first.theta_deg, 180)
    variances = first.std_deg**2 + found.std_deg[nearest] ** 2
    agree = mutual & (steps**2 < _AGREEING**2 * variances) & np.isfinite(variances)
    shares = np.where(agree, first.std_deg**2 / variances, 0)
    # Errors of the array are much the same at every heading, and do not average out as noise does.
    narrowing = 1 if any(np.any(spread) for spread in first.errors.values()) else np.sqrt(1 - shares)
    theta = wrapped(first.theta_deg + shares * np.nan_to_num(steps), 180)
    return with_fields(first, theta_deg=theta, std_deg=first.std_deg * narrowing)


def _misses(found: Estimate, theta: Array, first: Estimate) -> Array:
    """(L,): how far the sources, if at ``theta``, lie from the nearest in ``first``. Under 1 they are the same."""
    own, others = (np.zeros(len(one.theta_deg)) if one.std_deg is None else one.std_deg for one in (found, first))
    reach = _COMPASS_DEG + _SAME_SOURCE * np.nan_to_num(np.hypot(own[:, None], others))
    misses = np.nan_to_num(apart_deg(theta, first.theta_deg) / reach, nan=np.inf).min(axis=1, initial=np.inf)
    return np.where(np.isnan(theta), 0, misses)


def _facing(geometry: Geometry) -> float | None:
    """The bearing of the front, for an array that cannot tell it from the back."""
    normal = geometry.mirror
    if normal is None or abs(normal[2]) > 1 - shapes.ALIGNED:
        return None
    return float(np.degrees(np.arctan2(normal[0], normal[1])))


def _mirrored(theta: Array, facing: float) -> Array:
    return wrapped(2 * facing + 180 - theta, 180)


def _in_front(theta: Array, facing: float | None) -> Array:
    if facing is None:
        return wrapped(theta, 180)
    return np.where(np.abs(wrapped(theta - facing, 180)) > 90, _mirrored(theta, facing), wrapped(theta, 180))


def _doubted(found: Estimate, detail: str = "") -> Estimate:
    return found if "turned" in found.flags else with_finding(found, Finding.of("turned", detail))
