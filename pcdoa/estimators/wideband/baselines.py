"""MUSIC and beamforming over a wide band, each as a sum over the bins.

MUSIC's spectra are scaled to one height first (Salvati, Drioli and Foresti, "Incoherent frequency fusion for broadband
steered response power algorithms in noisy environments", 2014).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.fits import with_tilt
from pcdoa.estimators.common.sky import Directions, cuts
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor

# Maps G sources to every bin's spectrum (F, G).
BinSpectra = Callable[[Wavefield], Array]

# Values at a time, which bounds the memory.
_CHUNK = 1_000_000
# Bins × sensors × directions: a longer scan would take many seconds.
_MAX_SCAN = 4e8
# Directions that a scan takes for each wavelength of aperture, with its refinements.
_DIRECTIONS_A_WAVELENGTH = 50
_POINTS_A_BEAM = 12
# Of what level sources leave: how much less raised ones must.
_RAISED = 0.02
# Of a wave's squared norm: the deepest null that counts.
_NULL = 1e-3


def music(problem: Problem) -> Fit:
    """Non-coherent MUSIC, for one trial with bins."""
    model = WideModel.of(problem)
    noise_subspace = np.linalg.eigh(model.X @ model.X.conj().mT)[1][..., : -problem.n_sources].conj().mT

    def spectra(sources: Wavefield) -> Array:
        nulls = (np.abs(noise_subspace @ model.waves(sources)) ** 2).sum(axis=(1, 2))
        return 1 / (nulls + _NULL * model.channels)

    heights = _in_chunks(model, spectra, *model.search(problem.elevations[-1]).grid).max(axis=1, keepdims=True)
    return _peaks(model, lambda sources: spectra(sources) / heights, None)


def beamforming(problem: Problem) -> Fit:
    """The whole array's beam, or without positions the sum of the subarrays' powers, for one trial with bins."""
    model = WideModel.of(problem)
    places = model.geometry.places
    whole = places is not None and model.subarrays > 1
    if whole and _DIRECTIONS_A_WAVELENGTH * model.aperture * model.top * model.X[..., 0].size > _MAX_SCAN:
        raise InputError(
            f"An aperture of {model.aperture:,.0f} wavelengths is too long to scan in every bin. Use aided."
        )

    def spectra(sources: Wavefield) -> Array:
        beams = model.X.conj().mT @ model.waves(sources)
        if places is not None:
            between = phasor(2 * np.pi * model.bins.ratios[:, None, None] * (places[0] @ model.units(sources).T))
            beams = (beams * between[:, :, None]).sum(axis=1, keepdims=True)
        return (np.abs(beams) ** 2).sum(axis=(1, 2))

    return _peaks(model, spectra, model.aperture if whole else None)


def _in_chunks(model: WideModel, spectra: BinSpectra, u: Array, tilt: Array | None) -> Array:
    """(F, G), for G directions."""
    sources = Wavefield.far(u.ravel(), None if tilt is None else tilt.ravel())
    size = max(_CHUNK // model.X[..., 0].size, 1)
    parts = [spectra(sources.take(slice(start, start + size))) for start in range(0, sources.count, size)]
    return np.concatenate(parts, axis=1)


def _peaks(model: WideModel, spectra: BinSpectra, aperture: float | None) -> Fit:
    """Those of the sum over the bins. A whole ``aperture`` is steered level."""

    def spectrum(u: Array, tilt: Array | None) -> Array:
        return _in_chunks(model, spectra, u, tilt).sum(axis=0)[None]

    def peaks(raised: bool) -> Directions:
        search = replace(model.search(raised), aperture=aperture, per_beam=_POINTS_A_BEAM)
        return search.peaks(spectrum, model.problem.n_sources)

    def log_left(u: Array, tilt: Array | None) -> float:
        sources = Wavefield.far(u[0], None if tilt is None else tilt[0]).take(np.isfinite(u[0]))
        return model.mean(np.log(Projection(model, sources).left))

    tried = (False,) if aperture or model.geometry.straight else model.problem.elevations
    found = [peaks(raised) for raised in tried]
    u, tilt = found[-1] if log_left(*found[-1]) < log_left(*found[0]) - _RAISED else found[0]
    return with_tilt(Fit(u, spectrum=cuts(spectrum, tilt)), model.geometry.chart, tilt)
