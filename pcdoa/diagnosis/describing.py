"""From a fit and its measurement to an ``Estimate``, with all that was found on the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pcdoa.diagnosis.beacons import with_the_beacons
from pcdoa.diagnosis.degrees import bearings_of, in_degrees, spectrum_in_degrees
from pcdoa.diagnosis.emitters import numbered
from pcdoa.diagnosis.grading import graded, with_finding
from pcdoa.diagnosis.metres import bearings_from_the_origin, in_metres
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.estimators.common.fits import ascending, merged, of_trials
from pcdoa.estimators.common.running import run_method
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.images import Images, images_of, notes_of
from pcdoa.estimators.registry import find_method
from pcdoa.estimators.requests import Request, problem_of, stacked
from pcdoa.model.charts import Chart
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_deg
from pcdoa.model.findings import FINDINGS, READING, Finding, in_order
from pcdoa.model.geometry import Geometry
from pcdoa.model.measurement import Measurement
from pcdoa.model.numbering import subarrays_text

_REASONS = {
    "aided": "Rough positions were given, and the position-aided fit is the most accurate that uses them.",
    "ml": "There are no positions, so the blind maximum-likelihood fit is the most accurate.",
}
_OF_ALL_TRIALS = (READING, "dead")


@dataclass(frozen=True)
class Answer:
    """A ``measurement`` and its ``estimate``, which lacks the costly spectrum until it is asked for ``in_full``.

    The ``fit`` is of this trial alone, with its sources in the estimate's order.
    """

    measurement: Measurement
    estimate: Estimate
    spectrum: Callable[[], dict[str, Any]] = dict
    fit: Fit | None = None

    def in_full(self) -> Estimate:
        return with_fields(self.estimate, **self.spectrum())


def answers_of(fit: Fit, measurements: Sequence[Measurement], request: Request) -> list[Answer]:
    """An answer for each of the measurements, which are the fit's trials."""
    trials = stacked(measurements)
    problem = problem_of(trials, request)
    method = request.method_for(trials)
    straight = problem.geometry.straight
    fit = ascending(fit, by=bearings_from_the_origin(fit, problem.geometry))
    images = images_of(fit, method.given(problem))
    answers = []
    for trial, measurement in enumerate(measurements):
        own = fit if len(measurements) == 1 else _alone(fit, trial, problem.n_sources)
        count = own.u.shape[1]
        listed = np.isfinite(images.bearings[trial]).sum(axis=-1).max(initial=0)
        bearings, elevations = (part[[trial], :count, :listed] for part in images[:2])
        own_images = Images(bearings, elevations, images.alias[[trial]])
        found = _described(own, own_images, problem.take(np.array([trial])), measurement, request, 0)
        same_signal = np.zeros((count, count), bool) if own.same_signal is None else own.same_signal[0]
        found = with_fields(found, emitter=numbered(same_signal, found.power_db))
        found = graded(_with_the_outvoted(found, own, measurement), own, measurement)
        found = in_metres(found, own, measurement.geometry)
        found = with_the_beacons(found, own, request.beacons)
        answers.append(Answer(measurement, found, partial(_spectrum, own, straight, 0), own))
    return answers


def described_trials(
    parts: Sequence[tuple[Array, Measurement, Fit]], batch: Measurement, request: Request, spectrum: bool
) -> Estimate:
    """One estimate for a ``batch`` that was fitted in ``parts``, each with the indices of its trials."""
    fits = []
    clocks: dict[str, Array] = {}
    for trials, measurement, fit in parts:
        raised = {finding.key: np.ones(len(trials), bool) for finding in measurement.findings}
        fit = replace(fit, flags={**fit.flags, **raised})
        if measurement.X.shape[1:] != batch.X.shape[1:] and len(batch.X) > 1:  # it would not stack with the others
            fit = replace(fit, amplitudes=None, phases=None, residual=None, series_u=None)
        fits.append((trials, fit))
        for name, values in (measurement.clocks or {}).items():  # trials that were in step have zeros
            clocks.setdefault(name, np.zeros((len(batch.X), len(values))))[trials] = values
    alone = len(batch.X) == 1
    measurement = replace(parts[0][1] if alone else batch, clocks=clocks or None)
    problem = problem_of(measurement, request)
    straight = problem.geometry.straight
    fit = merged(fits)
    fit = ascending(fit, by=bearings_of(fit, straight)[0])
    images = images_of(fit, request.method_for(batch).given(problem))
    found = _described(fit, images, problem, measurement, request, slice(None))
    return with_fields(found, **_spectrum(fit, straight, slice(None))) if spectrum else found


def _with_the_outvoted(found: Estimate, fit: Fit, measurement: Measurement) -> Estimate:
    if fit.outvoted is None or not fit.outvoted.any():
        return found
    subarrays = np.flatnonzero(measurement.geometry.used.any(axis=1))[fit.outvoted[0].any(axis=0)]
    finding = Finding.of("outvoted", f"That is {subarrays_text(subarrays)}.")
    return with_finding(found, replace(finding, subarrays=tuple(subarrays.tolist())))


def _alone(fit: Fit, trial: int, asked: int) -> Fit:
    """One trial of a fit, without the room that the others needed for more sources or for elevations."""
    own = of_trials(fit, np.array([trial]))
    count = asked or int(np.isfinite(own.u).sum())
    if own.raised is not None and not own.raised.any():
        own = replace(own, raised=None, covariance_sky=None)
    if own.tilt is not None and np.isnan(own.tilt[:, :count]).all():
        own = replace(own, tilt=None)
    return ascending(own, count, by=np.arange(own.u.shape[1])[None])


def _described(
    fit: Fit, images: Images, problem: Problem, measurement: Measurement, request: Request, trials: int | slice
) -> Estimate:
    """The estimate of the only trial, or with a slice for ``trials`` of them all. The sources are in their order."""
    method = request.method_for(measurement)
    geometry = method.given(problem).geometry
    arrays: dict[str, Any] = in_degrees(fit, geometry.straight) | {"alternatives_deg": images.bearings}
    if "elevation_deg" in arrays:
        arrays["alternative_elevations_deg"] = images.elevations
    raised = {"aliased": images.alias & (not geometry.straight or fit.ratios is not None), **fit.flags}
    raised |= {finding.key: np.ones(len(fit.u), bool) for finding in measurement.findings}
    flags = {key: raised[key] for key in FINDINGS if raised.get(key, np.False_).any()}
    findings = _findings(flags, fit.u, geometry, measurement.findings)
    return Estimate(
        method=method.name,
        reason=_REASONS[method.name] if request.is_auto else None,
        findings=findings,
        warnings=tuple(finding.text for finding in findings),
        notes=notes_of(fit, geometry),
        flags={key: values[trials] for key, values in flags.items()},
        errors={
            key: spread[trials] if isinstance(trials, slice) else float(spread[trials])
            for key, spread in fit.errors.items()
        },
        learned=tuple(key for key, spread in fit.errors.items() if not _as_stated(spread, problem.spreads.get(key))),
        clocks=measurement.clocks and dict(measurement.clocks),
        series_deg=_series(fit, problem, method.name, trials),
        **{key: values[trials] for key, values in arrays.items()},
    )


def _findings(
    flags: Mapping[str, Array], u: Array, geometry: Geometry, known: Sequence[Finding]
) -> tuple[Finding, ...]:
    """For flags (B,) that were raised on directions u (B, L). Those that are ``known`` already keep their details."""
    if len(u) > 1:
        kept = [finding for finding in known if finding.key in _OF_ALL_TRIALS]
        details = {key: f"({raised.sum()} of {len(u)} trials)" for key, raised in flags.items()}
    else:
        kept = list(known)
        details = dict.fromkeys(flags, "")
        if "alias" in flags:
            outermost = u[0, np.nanargmax(np.abs(u[0]))]
            named = f"The one at {to_deg(outermost):.1f}° could be near {to_deg(geometry.alias(outermost)):.0f}°."
            details["alias"] = named.replace("-", "−")
    said = {finding.key for finding in kept}
    return in_order([*kept, *(Finding.of(key, detail) for key, detail in details.items() if key not in said)])


def _as_stated(spread: Array, stated: Any) -> bool:
    return stated is not None and not (spread > 1.001 * np.max(stated)).any()


def _spectrum(fit: Fit, straight: bool, trials: int | slice) -> dict[str, Array]:
    arrays = spectrum_in_degrees(fit, straight)
    return arrays and arrays | {"spectrum": arrays["spectrum"][trials]}


def _series(fit: Fit, problem: Problem, method: str, trials: int | slice) -> Array | Callable[[], Array] | None:
    """Each snapshot's own bearings; or for a method that fits them all together, a function that finds those."""
    if find_method(method).models_errors and problem.X.shape[1] > 1 and fit.u.size and fit.ratios is None:
        again = replace(problem, X=problem.X.copy(), n_sources=fit.u.shape[1])  # the caller may reuse its array
        return partial(_fitted_singly, method, again, trials)
    if fit.series_u is None:
        return None
    return np.sort(Chart(problem.geometry.straight).degrees(fit.series_u)[0])[trials]


def _fitted_singly(method: str, problem: Problem, trials: int | slice) -> Array:
    theta = bearings_of(run_method(find_method(method), problem.singly()), problem.geometry.straight)[0]
    return np.sort(theta).reshape(*problem.X.shape[:2], -1)[trials]
