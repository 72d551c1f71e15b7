"""Whether a band is narrow or wide for an array. This is the one place that decides it.

Both models are judged on the same data, the bins. The narrow one has the same waves in every bin.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import special

from pcdoa.conditioning.samples import FEWEST
from pcdoa.estimators.common.algebra import directions_of
from pcdoa.estimators.common.misfit import FALSE_ALARM, Eigenvalues
from pcdoa.estimators.common.running import run_method, unit_power
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.registry import METHODS
from pcdoa.estimators.wideband.fitting import search
from pcdoa.estimators.wideband.joint import MOST_JOINED, joint_start
from pcdoa.estimators.wideband.learning import without_sources
from pcdoa.estimators.wideband.local import MOST_COUNTED, count_of, counted_fits, local_fits
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.scanning import grid_of, with_another
from pcdoa.estimators.wideband.tying import contradictions, tied
from pcdoa.estimators.wideband.wavefield import DELAY, PHASE, Wavefield
from pcdoa.model.errors import HEADING, SENSOR

# Standard deviations of what noise gains, by which one frequency must fit the bins better than their own do.
_SIGMAS = 3
# Times the log-likelihood that chance gives free delays. The bins' counts of snapshots are only estimates.
_SAFETY = 2
# Wavelengths by which a subarray's length varies over the band, as a standard deviation. Under this its own beam
# cannot show the band's width.
_NARROW_SUBARRAY = 0.06
_CLOSE_PAIR = 2  # beams of the whole aperture
_MISFITS = ("no_source", "unsupported", "faint", "left_out", "poor_fit", "large_errors", "positions_contradicted")


def is_wide(problem: Problem, narrow: Callable[[], Fit] | None) -> bool:
    """Whether one trial's bins need the wide model. Its ``n_sources`` has no say.

    Where the geometry says that the band is wide, it is, unless the samples ignore their stated width. Where the
    subarrays stand at unknown distances, it is narrow, unless delays between them explain the bins better.

    Args:
        problem: One trial. Without ``bins`` it is narrow, and a single bin asks for the local fit, which is wide.
        narrow: Gives the fit of ``ml`` or ``aided`` to the same problem without its bins. It is called only if it is
            needed. None stands for a method that cannot fit delays.
    """
    bins = problem.bins
    geometry = problem.geometry
    if bins is None or len(bins.ratios) == 1:
        return bins is not None and bins.wide
    problem, _ = unit_power(problem)
    if problem.elevation:  # a search of the sky may yet be refused as too long
        problem = replace(problem, elevation=None)
    if not 1 < problem.X.shape[-1] <= MOST_JOINED:
        narrow = None  # there are no delays to fit
    if not bins.wide:
        if narrow is None or not _has_extra_components(problem):
            return False
        own = _own_search(problem)
        return own is not None and _delays_win(problem, narrow, own)
    if _one_frequency_wins(problem):
        return False
    if narrow and geometry.centres is not None and geometry.length * bins.ratios.std() < _NARROW_SUBARRAY:
        # Only the delays between the subarrays can show the width. If they belie the positions, those cannot decide.
        own = _own_search(problem)
        if own is not None and any(contradictions(tied(own)[0]).values()):
            return _delays_win(problem, narrow, own)
    return True


def needs_places(problem: Problem, placed: Fit, narrow: Callable[[], Fit]) -> bool:
    """Whether the wide model's fit is the better one for a narrow band whose sources are near.

    Only that model finds a source among the subarrays. But outside them the narrow fit may part a pair that it cannot:
    one with a single signal, or in a single snapshot. It also gives a close pair's gap better, as it ties the phases.

    Args:
        problem: One trial.
        placed: The wide model's fit of it, in one bin.
        narrow: Gives the narrow fit. It is called only if it is needed.
    """
    radius = float(problem.geometry.aperture.max()) / 2
    is_inside = placed.curvature is not None and (placed.curvature * radius > 1).any()
    if is_inside and not problem.geometry.collinear:
        return True
    rival = narrow()
    is_lasting = problem.X.shape[1] >= FEWEST
    if _fits_poorly(rival):
        return is_lasting or not (_fits_poorly(placed) or problem.geometry.collinear)
    more = int(np.isfinite(rival.u).sum() - np.isfinite(placed.u).sum())
    has_a_close_pair = (np.diff(np.sort(rival.u)) * 2 * radius < _CLOSE_PAIR).any()
    return is_lasting and not (more > 0 or (more == 0 and has_a_close_pair) or _fits_poorly(placed))


def _fits_poorly(fit: Fit) -> bool:
    return any(fit.flags[key].any() for key in _MISFITS if key in fit.flags)


def _one_frequency_wins(problem: Problem) -> bool:
    """Whether the subarrays' own beams ignore the band's width, as in a simulation of a narrow band.

    The array is taken as perfect, since errors of its sensors would let either model pass for the other.
    """
    perfect = {**problem.spreads, HEADING.name: 0.0, SENSOR.name: 0.0}
    wide = WideModel.of(replace(problem, spreads=perfect))
    one_frequency = np.full(len(wide.bins.ratios), wide.mean(wide.bins.ratios))
    flat = replace(wide, bins=wide.bins._replace(ratios=one_frequency))
    margin = _SIGMAS * np.sqrt(wide.bins.counts.sum())

    def lead_over(fit: Projection, *further_starts: Wavefield) -> float:
        """Of one frequency over a wide fit, in log-likelihood and in the same kind of noise."""
        model = replace(flat, room=fit.model.room)
        return fit.cost - min(descended(model, start).cost for start in (fit.field, *further_starts))

    # Nearly every wide band shows itself with its first source, which spares the rest of the search.
    grid = grid_of(wide, problem.elevations[-1] and not problem.geometry.straight)
    if lead_over(with_another(Projection(wide, Wavefield()), grid)[0]) < margin:
        return False
    wide_fits = counted_fits(wide)
    wide_count = max(count_of(wide_fits), 1)
    flat_fits = list(islice(local_fits(flat), wide_count))
    flat_count = max(count_of(flat_fits), 1)

    def lead_at(count: int) -> float:
        return lead_over(wide_fits[count - 1].fit, flat_fits[count - 1].fit.field)

    # With sources that one frequency does not need, the wide model can draw level.
    return lead_at(flat_count) > margin and lead_at(wide_count) > -margin


def _components(problem: Problem) -> int:
    """How many stand out from the noise in the whole array."""
    return int(Eigenvalues.of(problem.X.reshape(*problem.X.shape[:2], -1)).rank(2 * MOST_COUNTED)[0])


def _has_extra_components(problem: Problem) -> bool:
    """Whether the whole array hears more components than any one subarray does, as it would of delayed sources."""
    subarrays = problem.X[0].transpose(2, 1, 0)
    return bool(_components(problem) > Eigenvalues.of(subarrays).rank(subarrays.shape[1] - 1).max())


def _own_search(problem: Problem) -> Projection | None:
    """The joint fit that the wide model would answer with if it counted, or None if it has none."""
    fit = search(WideModel.of(problem), 0).fit
    return fit if fit is not None and fit.field.joint else None


def _delays_win(problem: Problem, narrow: Callable[[], Fit], own: Projection) -> bool:
    """Whether delays between the subarrays explain the bins significantly better than phases alone.

    The narrow fit is the start of both. The wide model's ``own`` solution is a further start of both.
    """
    model = WideModel.of(problem)
    with_delays = [descended(model, own.field)]
    without_delays = [descended(model, own.field.without(DELAY))]
    start = _start_from(model, _counted(problem, narrow))
    if start.count:
        phases_alone = descended(model, start.without(DELAY))
        without_delays.append(phases_alone)
        with_delays.append(descended(model, phases_alone.field.with_values({DELAY: start.nuisances[DELAY]})))

    narrow_cost = min(_cost_of_independent_signals(fit) for fit in without_delays)
    leads = [narrow_cost - _cost_of_independent_signals(fit) for fit in with_delays]
    delays = (model.subarrays - 1) * with_delays[int(np.argmax(leads))].field.count
    by_chance = special.chdtri(delays, FALSE_ALARM) / 2
    # It is the wide model's own search that would answer, so that must not lose to the narrow fit either.
    return bool(max(leads) > _SAFETY * by_chance and leads[0] > 0)


def _counted(problem: Problem, narrow: Callable[[], Fit]) -> Fit:
    """The narrow fit, with as many sources as it needs. A count that was given may be too low for it."""
    if problem.n_sources in (0, _components(problem)):
        return narrow()
    return run_method(METHODS["ml"], replace(problem, n_sources=0, bins=None))


def _start_from(model: WideModel, narrow: Fit) -> Wavefield:
    """The narrow fit's directions and phases, with delays of zero."""
    found = np.isfinite(narrow.u[0])
    if narrow.phases is None or not found.any():
        return Wavefield()
    u, tilt = directions_of(narrow, model.geometry)
    sources = Wavefield.far(u[0], None if tilt is None else tilt[0])
    sources = replace(sources, raised=narrow.raised is not None and bool(narrow.raised[0]))
    at_middles = np.angle(narrow.phases[0].T) + 2 * np.pi * model.problem.geometry.middles @ model.units(sources).T
    return joint_start(model, without_sources(model).joined(sources)).with_values({PHASE: at_middles}).take(found)


def _cost_of_independent_signals(fit: Projection) -> float:
    """Minus the log-likelihood of a joint fit, if its signals are Gaussian and independent, with a power in each bin.

    The fit's own cost leaves the signals free, and so two sources explain whatever one does. Here a source pays for
    each bin in which it sounds. One that delays have smeared into a pair then costs less as one, while two that keep
    to their own channels cost no more as two.
    """
    counts = fit.model.bins.counts
    noise = fit.left / fit.dof
    signals = fit.signals[:, 0]
    inverse_root = fit.inverse_root[:, 0]
    # All that follows is in units of the noise, and in the orthonormal basis of the waves.
    powers = np.vecdot(signals, signals).real / (counts * noise)[:, None] - np.vecdot(inverse_root, inverse_root).real
    root = np.linalg.inv(inverse_root)
    expected = (root * np.maximum(powers, 0)[:, None]) @ root.conj().mT + np.eye(fit.field.count)
    along = fit.along_basis[:, 0]
    seen = np.einsum("fll->f", np.linalg.solve(expected, along @ along.conj().mT)).real / noise
    volume = fit.model.channels * np.log(noise) + np.linalg.slogdet(expected)[1]
    return float(counts @ volume + (seen + fit.dof).sum())
