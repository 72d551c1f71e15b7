"""A simulated line of subarrays before and after takes at known bearings, quickly enough for a slider.

Each subarray takes its likeliest place and phase, however few the takes are, so that a class can see what a wrong lobe
does. ``pcdoa.calibrate`` weighs the lobes against each other, and refuses to choose without clear odds.
"""

from dataclasses import replace

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.errors import ACROSS, ALONG, CLOCK
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Draws, Simulation, draws_of, received_waves, simulated, trials_of

# Uneven, as even steps would leave lobes alike. Each lies further out, since a wide fan tells a place best.
BEARINGS_DEG = (0.0, -7.0, 11.0, -19.0, 24.0, -33.0, 41.0, -47.0, 56.0, -62.0, 67.0, -74.0)
_SIGMAS = 5  # of a place's error against the first subarray's, within which it is sought
_STEPS_A_WAVELENGTH = 16
_MOST_STEPS = 2001, 201  # along the line, and across it
# Radians: how far those steps may leave a phase off. Without it, the lobe that lies nearest to a step would always win.
_COARSENESS = 0.1


def after_takes(scene: Scene, takes: int) -> Simulation:
    """The first trial of a scene, with the errors of place and phase that are left after so many ``takes``.

    A take is one snapshot of one far source at the scene's SNR, from the next of ``BEARINGS_DEG``.
    """
    draws = draws_of(scene, 1)
    if takes:
        along, across, phase = _likeliest(scene, _heard(scene, draws, takes))
        errors = dict(draws.errors)
        errors[ALONG.name] = errors[ALONG.name] + along  # this one is the assumed place less the true one
        errors[ACROSS.name] = errors[ACROSS.name] - across
        errors[CLOCK.name] = errors[CLOCK.name] - np.degrees(phase)
        draws = draws._replace(errors=errors)
    return trials_of(simulated(scene, draws), 0)


def _heard(scene: Scene, draws: Draws, takes: int) -> Array:
    """(takes, K): each subarray's phase factor against the first one's, after steering from the assumed places."""
    theta = np.radians(BEARINGS_DEG[:takes])
    waves = received_waves(replace(scene, range=np.inf), draws.errors, theta)[0]
    noise = draws_of(scene, takes, stream=(0,)).noise[:, 0]
    assumed = (draws.offsets + draws.errors[ALONG.name])[0]
    steering = phasor(2 * np.pi * np.sin(theta)[:, None, None] * (assumed[:, None] + scene.sensor_positions))
    beams = np.vecdot(steering, waves + noise)
    return phasor(np.angle(beams * beams[:, :1].conj()))


def _likeliest(scene: Scene, heard: Array) -> tuple[Array, Array, Array]:
    """Each subarray's move along the line and across it in wavelengths, and its phase in radians. All are (K,)."""
    theta = np.radians(BEARINGS_DEG[: len(heard)])
    spreads = (np.sqrt(2) * float(np.max(one)) for one in (scene.xi_std, scene.across_std))
    (along, along_cost), (across, across_cost) = map(_moves, spreads, _MOST_STEPS)
    by_along = phasor(-2 * np.pi * np.outer(along, np.sin(theta)))
    by_across = phasor(-2 * np.pi * np.outer(np.cos(theta), across))
    variance = 10 ** (-scene.snr_db / 10) / scene.M + _COARSENESS**2
    found = []
    for own in heard.T:
        sums = (by_along * own) @ by_across
        log_odds = np.abs(sums) / variance - along_cost[:, None] - across_cost
        row, column = np.unravel_index(log_odds.argmax(), sums.shape)
        found.append((along[row], across[column], np.angle(sums[row, column])))
    moves_along, moves_across, phases = np.transpose(found)
    # No take shows a move that all the subarrays share, so the fleet as a whole stays where it was.
    return moves_along - moves_along.mean(), moves_across - moves_across.mean(), phases


def _moves(spread: float, most: int) -> tuple[Array, Array]:
    """The moves to try, and what each costs in log-odds under a Gaussian ``spread``."""
    count = min(2 * int(_SIGMAS * spread * _STEPS_A_WAVELENGTH) + 1, most)
    sigmas = np.linspace(-_SIGMAS, _SIGMAS, count) * (count > 1)
    return spread * sigmas, sigmas**2 / 2
