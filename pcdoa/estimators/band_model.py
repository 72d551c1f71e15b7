"""Whether a band is narrow or wide for an array. This is the one place that decides it."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import special

from pcdoa.estimators.common.algebra import directions_of
from pcdoa.estimators.common.misfit import FALSE_ALARM, Eigenvalues
from pcdoa.estimators.common.running import run_method
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.registry import METHODS
from pcdoa.estimators.wideband.fitting import search
from pcdoa.estimators.wideband.joint import MOST_JOINED, joint_start
from pcdoa.estimators.wideband.learning import without_sources
from pcdoa.estimators.wideband.local import MOST_COUNTED, count_of, counted_fits, local_fits
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.scanning import grid_of, with_another
from pcdoa.estimators.wideband.wavefield import DELAY, PHASE, Wavefield
from pcdoa.model.errors import HEADING, SENSOR

# Standard deviations of what noise gains, by which one frequency must fit the bins better than their own do.
_SIGMAS = 3
# Times the log-likelihood that chance gives free delays. The bins' counts of snapshots are only estimates.
_SAFETY = 2


def is_wide(problem: Problem, narrow: Callable[[], Fit] | None) -> bool:
    """Whether one trial's bins need the wide model. Its ``n_sources`` has no say.

    Where the geometry says that the band is wide, it is, unless one frequency explains all the bins better. Where the
    subarrays stand at unknown distances, it is narrow, unless delays between them explain the bins better.

    Args:
        problem: One trial. Without ``bins`` it is narrow, and a single bin asks for the local fit, which is wide.
        narrow: Gives the fit of ``ml`` or ``aided`` to the same problem without its bins. It is called only if it is
            needed. None stands for a method that cannot fit delays.
    """
    bins = problem.bins
    if bins is None:
        return False
    if bins.wide:
        return len(bins.ratios) == 1 or not _one_frequency_wins(problem)
    return narrow is not None and _delays_win(problem, narrow)


def _one_frequency_wins(problem: Problem) -> bool:
    """Whether the samples ignore their stated width, as those of a narrow-band simulation do.

    The array is taken as perfect, since errors of its sensors would let either model pass for the other.
    """
    perfect = {**problem.spreads, HEADING.name: 0.0, SENSOR.name: 0.0}
    wide = WideModel.of(replace(problem, spreads=perfect))
    one_frequency = np.full(len(wide.bins.ratios), wide.mean(wide.bins.ratios))
    flat = replace(wide, bins=wide.bins._replace(ratios=one_frequency))
    margin = _SIGMAS * np.sqrt(wide.bins.counts.sum())

    def lead_of_flat(fit: Projection) -> float:
        """In log-likelihood over a wide fit, from the same sources and in the same noise."""
        return fit.cost - descended(replace(flat, room=fit.model.room), fit.field).cost

    # Nearly every wide band shows itself with its first source, which spares the rest of the search.
    grid = grid_of(wide, problem.elevations[-1] and not problem.geometry.straight)
    if lead_of_flat(with_another(Projection(wide, Wavefield()), grid)[0]) < margin:
        return False
    wide_fits, flat_fits = counted_fits(wide), counted_fits(flat)
    wide_count, flat_count = max(count_of(wide_fits), 1), max(count_of(flat_fits), 1)

    def lead_at(count: int) -> float:
        fit = wide_fits[count - 1].fit
        own = (
            flat_fits[count - 1].fit if count <= len(flat_fits) else next(islice(local_fits(flat), count - 1, None)).fit
        )
        return max(lead_of_flat(fit), fit.cost - descended(replace(flat, room=fit.model.room), own.field).cost)

    # With sources that it does not need, the wide model can draw level.
    return lead_at(min(wide_count, flat_count)) > margin and lead_at(wide_count) > -margin


def _delays_win(problem: Problem, narrow: Callable[[], Fit]) -> bool:
    """Whether the sources reach the subarrays at times that differ enough to show across the band."""
    _, T, _, K = problem.X.shape
    components = Eigenvalues.of(problem.X.reshape(1, T, -1)).rank(2 * MOST_COUNTED)[0]
    if K > MOST_JOINED or components <= _heard_by_a_subarray(problem):
        return False  # delays would spread each source over further components
    if problem.n_sources in (0, components):
        narrow_fit = narrow()
    else:
        narrow_fit = run_method(METHODS["ml"], replace(problem, n_sources=0, bins=None))

    model = WideModel.of(problem)
    without_delays, with_delays = [], []
    if (start := _start_from(model, narrow_fit)).count:
        without_delays.append(descended(model, start.without(DELAY)))
        with_delays.append(descended(model, without_delays[0].field.with_values({DELAY: start.nuisances[DELAY]})))
    own = search(model, 0).fit
    if own is None or not own.field.joint:
        return False
    with_delays.append(descended(model, own.field))
    without_delays.append(descended(model, own.field.without(DELAY)))

    narrow_cost = min(map(_cost_of_independent_signals, without_delays))
    best = min(with_delays, key=_cost_of_independent_signals)
    by_chance = special.chdtri((K - 1) * best.field.count, FALSE_ALARM) / 2
    # It is the wide fit's own search that would answer, so that must not lose to the narrow fit either.
    keeps_up = _cost_of_independent_signals(with_delays[-1]) < narrow_cost
    return keeps_up and narrow_cost - _cost_of_independent_signals(best) > _SAFETY * by_chance


def _heard_by_a_subarray(problem: Problem) -> int:
    """The most components that stand out from the noise in any one subarray."""
    each = problem.X[0].transpose(2, 1, 0)
    return int(Eigenvalues.of(each).rank(each.shape[1] - 1).max())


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
    signals, inverse_root = fit.signals[:, 0], fit.inverse_root[:, 0]
    powers = np.vecdot(signals, signals).real / (counts * noise)[:, None] - np.vecdot(inverse_root, inverse_root).real
    # In the orthonormal basis of the waves, and in units of the noise.
    root = np.linalg.inv(inverse_root)
    expected = (root * np.maximum(powers, 0)[:, None]) @ root.conj().mT + np.eye(fit.field.count)
    along = fit.along_basis[:, 0]
    seen = np.einsum("fll->f", np.linalg.solve(expected, along @ along.conj().mT)).real / noise
    volume = fit.model.channels * np.log(noise) + np.linalg.slogdet(expected)[1]
    return float(counts @ volume + (seen + fit.dof).sum())
