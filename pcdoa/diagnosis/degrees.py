"""From a ``Fit``, in its chart and at unit power, to the arrays of an ``Estimate``."""

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.common.spectra import display_grid
from pcdoa.estimators.contract import Fit
from pcdoa.model.charts import Chart, stacked
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_deg, to_u
from pcdoa.theory.bounds import std_to_deg


def bearings_of(fit: Fit, straight: bool) -> tuple[Array, Array]:
    """And the elevations, in degrees."""
    return Chart(straight).degrees(fit.u, None if fit.tilt is None else np.nan_to_num(fit.tilt))


def in_degrees(fit: Fit, straight: bool) -> dict[str, Array]:
    """Each array that the fit has, under its field's name, with a leading axis of trials."""
    theta, elevation = bearings_of(fit, straight)
    arrays = {"theta_deg": theta, "residual": fit.residual, "count_evidence": fit.count_evidence}
    if fit.std_u is not None:
        arrays["std_deg"] = std_to_deg(fit.std_u, fit.u) if straight else np.degrees(fit.std_u)
    if fit.covariance_u is not None:
        cosine = np.cos(np.radians(np.nan_to_num(theta)))
        slopes = 1 / np.copysign(np.maximum(np.abs(cosine), 1e-6), cosine) if straight else np.ones(theta.shape)
        arrays["gap_std_deg"] = _gaps(theta, slopes[:, :, None] * np.nan_to_num(fit.covariance_u) * slopes[:, None])
    if fit.raised is not None and fit.raised.any():
        arrays["elevation_deg"] = elevation
        for name, values in _sky_bars(fit, Chart(straight), theta).items():
            arrays[name] = np.where(fit.raised[:, None], values, np.nan if (one := arrays.get(name)) is None else one)
    if fit.beacon is not None:
        arrays["beacon"] = np.isfinite(fit.beacon)
    if fit.power is not None:
        strongest = np.nan_to_num(fit.power).max(axis=1, keepdims=True, initial=1e-300)
        arrays["power_db"] = 10 * np.log10(np.maximum(fit.power / strongest, 1e-30))
    if fit.curvature is not None and fit.curvature_std is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            arrays["range"] = 1 / fit.curvature
            arrays["range_std"] = np.where(fit.curvature == 0, np.inf, fit.curvature_std / fit.curvature**2)
    if fit.amplitudes is not None and fit.phases is not None:
        arrays["amplitudes"] = fit.amplitudes * fit.phases[..., 0]
        arrays["phase_offsets_deg"] = np.angle(fit.phases * fit.phases[..., :1].conj(), deg=True)
    return {name: values for name, values in arrays.items() if values is not None}


def spectrum_in_degrees(fit: Fit, straight: bool) -> dict[str, Array]:
    if fit.spectrum is None:
        return {}
    theta = bearings_of(fit, straight)[0][0]
    at = (
        display_grid(to_u(theta) if straight else np.radians(theta), straight)
        if fit.spectrum_u is None
        else fit.spectrum_u
    )
    power = fit.spectrum(at)
    peak = np.maximum(power.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    return {"spectrum_deg": to_deg(at) if straight else np.degrees(at), "spectrum": power / peak}


def _gaps(theta: Array, covariance: Array) -> Array:
    steps = np.diff(np.eye(theta.shape[1]), axis=0)
    return np.where(np.isnan(theta[:, 1:]), np.nan, np.degrees(np.sqrt(np.abs(np.vecdot(steps @ covariance, steps)))))


def _sky_bars(fit: Fit, chart: Chart, theta: Array) -> dict[str, Array]:
    if fit.covariance_sky is None or fit.tilt is None:
        return {}
    x, y, _ = np.moveaxis(stacked(chart.unit(fit.u, fit.tilt)), -1, 0)[..., None]
    dx, dy, dz = np.moveaxis(
        np.stack([stacked(step(fit.u, fit.tilt)) for step in (chart.by_u, chart.by_tilt)], -1), 2, 0
    )
    level = np.maximum(np.hypot(x, y), 1e-9)
    bearing, elevation = (
        np.einsum("bla,blmac,bmc->blm", one, fit.covariance_sky, one)
        for one in ((y * dx - x * dy) / level**2, dz / level)
    )
    bars = {"elevation_std_deg": np.degrees(deviations(elevation)), "std_deg": np.degrees(deviations(bearing))}
    return bars | ({} if fit.covariance_u is None else {"gap_std_deg": _gaps(theta, np.nan_to_num(bearing))})
