"""Whether a recording still fits its calibration.

Echoes, a missing source or a near one spoil a fit too, with a calibration or without. So a poor fit alone proves
nothing. Either the subarrays' phases belie what was learned of them, or the insides fit better without it.
A lesser change leaves the calibration better than none, so it is kept, and the strain is named.
"""

from collections.abc import Callable

import numpy as np

from pcdoa.calibration.bars import band_of, directions_of, phase_errors
from pcdoa.conditioning.bins import leading
from pcdoa.conditioning.stillness import is_still
from pcdoa.diagnosis.describing import Answer
from pcdoa.diagnosis.grading import is_echo
from pcdoa.model.calibration import Calibrated, subarray_means
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG, SENSOR
from pcdoa.model.findings import Finding

_CONTRADICTIONS = ("clock_contradicted", "positions_contradicted", "phase_step", "out_of_step")
_FAULTS = ("large_errors", "fault_unclear", "misordered", "saturated", "odd_channel", "inverted", "one_emitter")
_HARMLESS = 0.005  # of the energy: what sensors that are off by 4° leave
_OVER_EXPECTED = 4.0  # times what the calibration's own errors would leave
_WORSE = 1.5  # times what is left without the calibration
_USELESS = 0.2  # of the energy: a calibration that leaves this, and most of what there was, mends nothing
_MOST_OF_IT = 0.6
_MOST_BINS = 32
_OVER_THE_TAKES = 3.0  # times the sensors' errors that the calibration expects
_SLIGHT_DEG = 2.0  # errors that any array may have from one day to the next

STALE = "stale_calibration"
STRAINED = "strained_calibration"
BETWEEN = "The subarrays' phases are not what it expects: a clock may have restarted, or a subarray moved."
INSIDE = "The sensors' phases are not what it expects: a receiver may have been retuned, or a cable changed."


def misfit_of(found: Answer, calibrated: Calibrated, ratio: float, without: Callable[[], Answer]) -> Finding | None:
    """How a recording departs from its calibration, or None if it does not. The finding is ``STALE`` or ``STRAINED``.

    Parameters
    ----------
    found
        The answer with the calibration, whose geometry is for ``ratio`` times the recording's stated frequency.
    without
        Gives the answer without it. It is called only if it is needed.
    """
    towards = _emitters(found)
    if not len(towards):
        return None
    flags = found.estimate.flags
    measurement = found.measurement
    is_joined = calibrated.array.joined.any() and measurement.clocks is None
    telling = _CONTRADICTIONS if measurement.spreads[CLOCK.name] < FREE_PHASE_DEG else ("positions_contradicted",)
    if is_joined and any(key in flags for key in telling) and is_still(measurement.X):
        return Finding.of(STALE, BETWEEN)
    left = _left_inside(found)
    expected = _expected(calibrated, towards, ratio * float(band_of(measurement).max()))
    if left >= _HARMLESS + _OVER_EXPECTED * expected:
        otherwise = _left_inside(without())
        is_useless = left > max(_USELESS, _MOST_OF_IT * otherwise) and any(key in flags for key in _FAULTS)
        if is_useless or left > _WORSE * otherwise + _HARMLESS:
            return Finding.of(STALE, INSIDE)
    return _strain(found, left, expected)


def _strain(found: Answer, left: float, expected: float) -> Finding | None:
    """A finding if the fit needed far larger errors of the sensors than the takes showed.

    ``left`` is the share of the energy that plane waves leave, and ``expected`` what the calibration's errors would.
    """
    expected_deg = np.degrees(np.sqrt(expected))
    needed_deg = found.estimate.errors[SENSOR.name] if SENSOR.name in found.estimate.learned else 0.0
    if "poor_fit" in found.estimate.flags:  # the fit has left them in its residual, where they are more than noise
        needed_deg = max(needed_deg, np.degrees(np.sqrt(left)))
    if needed_deg <= _SLIGHT_DEG + _OVER_THE_TAKES * expected_deg:
        return None
    detail = f"The sensors are off by about {needed_deg:.0f}°, where it expects {expected_deg:.1f}°."
    return Finding.of(STRAINED, detail)


def _emitters(answer: Answer) -> Array:
    """(L, 3): towards each emitter's strongest arrival. An array that is off makes more, with the same signal."""
    assert answer.fit is not None
    towards = directions_of(answer.fit, answer.measurement.geometry)
    return towards[np.isfinite(towards[:, 0]) & ~is_echo(answer.estimate)]


def _expected(calibrated: Calibrated, towards: Array, ratio: float) -> float:
    """The share of the energy that the calibration's own errors leave within the subarrays."""
    array = calibrated.array
    errors = phase_errors(calibrated, array.draws, towards, ratio)[..., None]
    inside = (errors - subarray_means(errors, array.built)[..., None, :])[..., 0]
    return float((inside[..., array.built] ** 2).mean() + array.scatter**2)


def _left_inside(answer: Answer) -> float:
    """The share of the emitters' energy that their plane waves leave, with free amplitudes in each subarray."""
    towards = _emitters(answer)
    if not len(towards):
        return 1.0
    measurement = answer.measurement
    X, ratios = (bins.X, bins.ratios) if (bins := measurement.bins) else (measurement.X[None], np.ones(1))
    X = X / np.abs(X).max()
    loudest = np.argsort(-(np.abs(X) ** 2).sum(axis=(1, 2, 3)))[:_MOST_BINS]
    _, strengths, modes = np.linalg.svd(leading(X[loudest].reshape(len(loudest), X.shape[1], -1)), full_matrices=False)
    signals = (strengths[..., None] * modes)[:, : len(towards)]
    signals = signals.reshape(*signals.shape[:2], *X.shape[2:]).transpose(0, 3, 2, 1)
    geometry = measurement.geometry
    waves = phasor(2 * np.pi * ratios[loudest, None, None, None] * (geometry.offsets @ towards.T))
    waves = waves * geometry.mask[..., None]
    explained = waves @ (np.linalg.pinv(waves, rtol=1e-3) @ signals)
    return float((np.abs(signals - explained) ** 2).sum() / (np.abs(signals) ** 2).sum())
