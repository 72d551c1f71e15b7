"""MUSIC and beamforming over a wide band, each as a sum over the bins.

MUSIC's spectra are scaled to one height first (Salvati, Drioli and Foresti, "Incoherent frequency fusion for broadband
steered response power algorithms in noisy environments", 2014).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.fits import with_tilt
from pcdoa.estimators.common.sky import Search, cuts
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.wideband.model import Model, Sources, model_of
from pcdoa.estimators.wideband.projection import Projection
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor

_CHUNK = 1_000_000  # values at a time
_MAX_SCAN = 4e8  # bins × sensors × directions
_RAISED = 0.02  # of what level sources leave: how much less raised ones must
_NULL = 1e-3  # of a wave's squared norm: the deepest null that counts


def music(problem: Problem) -> Fit | None:
    model = model_of(problem)
    noise = np.linalg.eigh(model.X @ model.X.conj().mT)[1][..., : -problem.n_sources].conj().mT

    def each(at: Sources) -> Array:
        return 1 / ((np.abs(noise @ model.waves(at)) ** 2).sum(axis=(1, 2)) + _NULL * model.channels)

    u, tilt = model.search(problem.elevations[-1]).grid
    heights = _in_chunks(model, each, u, tilt).max(axis=1, keepdims=True)
    return _peaks(model, lambda at: each(at) / heights, None)


def beamforming(problem: Problem) -> Fit | None:
    model = model_of(problem)
    places, ratios = model.geometry.places, model.bins.ratios[:, None, None]
    joined = places is not None and model.X.shape[1] > 1
    if joined and 50 * model.aperture * ratios.max() * model.X[..., 0].size > _MAX_SCAN:
        raise InputError(
            f"An aperture of {model.aperture:,.0f} wavelengths is too long to scan in every bin. Use aided."
        )

    def each(at: Sources) -> Array:
        beams = model.X.conj().mT @ model.waves(at)
        if places is not None:
            beams = (beams * phasor(2 * np.pi * ratios * (places[0] @ model.units(at).T))[:, :, None]).sum(
                1, keepdims=True
            )
        return (np.abs(beams) ** 2).sum(axis=(1, 2))

    return _peaks(model, each, model.aperture if joined else None)


def _in_chunks(model: Model, each: Callable[[Sources], Array], u: Array, tilt: Array | None) -> Array:
    at = Sources(u.ravel(), 0 * u.ravel() if tilt is None else tilt.ravel(), 0 * u.ravel())
    size = max(_CHUNK // model.X[..., 0].size, 1)
    return np.concatenate([each(at.take(slice(n, n + size))) for n in range(0, u.size, size)], axis=1)


def _peaks(model: Model, each: Callable[[Sources], Array], aperture: float | None) -> Fit | None:
    """``each`` maps sources to every bin's spectrum (F, L). A whole ``aperture`` is steered level."""
    if not model.bins.wide:
        return None

    def spectrum(u: Array, tilt: Array | None) -> Array:
        return _in_chunks(model, each, u, tilt).sum(axis=0)[None]

    def left(u: Array, tilt: Array | None) -> float:
        found = np.isfinite(u[0])
        at = Sources(u[0], 0 * u[0] if tilt is None else tilt[0], 0 * u[0]).take(found)
        return model.mean(np.log(Projection(model, at).left))

    tried = (False,) if aperture or model.geometry.straight else model.problem.elevations
    searches: list[Search] = [replace(model.search(raised), aperture=aperture, per_beam=12) for raised in tried]
    found = [search.peaks(spectrum, model.problem.n_sources) for search in searches]
    u, tilt = found[-1] if left(*found[-1]) < left(*found[0]) - _RAISED else found[0]
    return with_tilt(Fit(u, spectrum=cuts(spectrum, tilt)), model.geometry.chart, tilt)
