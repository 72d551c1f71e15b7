"""Whether a bearing holds if neighbouring sensors may be coupled.

Coupling bends each response smoothly, so a fit takes most of it for another bearing or a further source, and what it
leaves says little of the damage. Here one Gauss–Newton step of the subarrays' own fit is taken twice: as it is, and
with a free complex factor c in the responses (I + c·G)·a. G falls with the distance between two sensors.
"""

from collections.abc import Sequence

import numpy as np

from pcdoa.diagnosis.hearing import Heard
from pcdoa.diagnosis.stability import SIGMAS, WELL_POSED, bearing_views, residual_weights
from pcdoa.diagnosis.waves import fitted_at
from pcdoa.model.checks import Array

_USUAL_COUPLING = 0.15  # between the nearest neighbours, as a standard deviation: −16 dB
_SLIGHT_COUPLING = 0.02  # any small error of the sensors passes for as much
_FALLING = 1.5  # the power of the distance, between that of a radiated field and that of a near one


def shifts_by_coupling_deg(parts: Sequence[Heard], theta_deg: Array, elevation_deg: Array) -> Array:
    """(L,): how far each bearing moves once coupling is allowed, in degrees; or 0 where noise could move it so far.

    Parameters
    ----------
    parts
        What is heard in stretches of time, on the same array.
    theta_deg, elevation_deg : (L,)
        The sources of the whole.
    """
    slowness, views = bearing_views(parts[0].axes, theta_deg, elevation_deg)
    cells = (_normal_equations(part, slowness) for part in parts)
    informations, pulls, scatters = (np.concatenate(each) / len(parts) for each in zip(*cells, strict=True))
    information = informations.sum(axis=0)
    pull = pulls.sum(axis=0)
    information += WELL_POSED * np.trace(information) * np.eye(len(information))
    information[-2:, -2:] += np.eye(2) / _USUAL_COUPLING**2

    step = np.linalg.solve(information, pull)
    if np.hypot(*step[-2:]) < _SLIGHT_COUPLING:
        return np.zeros(len(views))

    coupled = np.linalg.inv(information)[:-2]
    plain = np.pad(np.linalg.inv(information[:-2, :-2]), ((0, 0), (0, 2)))
    per_pull = views @ (coupled - plain)
    shifts = np.abs(per_pull @ pull)
    # Coupling pulls the same way in all the bins and at all times, and what differs between them counts as noise.
    rests = pulls - informations @ step
    variances = np.einsum("li,ij,lj->l", per_pull, scatters.sum(axis=0) / len(parts) + rests.T @ rests, per_pull)
    return np.where(shifts**2 > SIGMAS**2 * variances, np.degrees(shifts), 0)


def _normal_equations(heard: Heard, slowness: Array) -> tuple[Array, Array, Array]:
    """Each bin's information (F, P, P), its pull (F, P), and the covariance (F, P, P) that noise gives the pull.

    The P unknowns are the slownesses (L, d), axis by axis, and then the real and the imaginary part of c.
    """
    L = len(slowness)
    apart = np.linalg.norm(heard.points[:, :, None] - heard.points[:, None], axis=-1)
    apart[(apart < 1e-9) | ~(heard.mask[:, :, None] & heard.mask[:, None])[: len(apart)]] = np.inf
    G = (apart.min() / apart) ** _FALLING
    fit = fitted_at(heard, heard.Y[None], slowness[None], changes=(G, 1j * G))
    # The fit gives each source a c of its own, and they have one between them.
    tied = np.zeros((slowness.size + 2 * L, slowness.size + 2))
    tied[: slowness.size, :-2] = np.eye(slowness.size)
    tied[slowness.size :, -2:] = np.repeat(np.eye(2), L, axis=0)
    information = tied.T @ fit.information[0] @ tied

    weights = heard.weights * residual_weights(heard, fit.energy[0], L)
    noise = heard.chance / (2 * np.maximum(heard.mask.sum(axis=1) - 1, 1))
    return (
        np.einsum("fk,fkij->fij", weights, information),
        np.einsum("fk,fki->fi", weights, fit.pull[0] @ tied),
        np.einsum("fk,fkij->fij", weights**2 * noise, information),
    )
