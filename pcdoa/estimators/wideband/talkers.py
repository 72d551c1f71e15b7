"""``ml`` and ``aided`` over a wide band, for sounds that may take turns in time and frequency.

The steady fit comes first. Where the bins have kept single cells, the frames' ``votes`` name the talkers, and each is
fitted by the same model from its own ``cells``. The steady answer stands wherever the votes add nothing to it.
"""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.wideband.cells import Cells, sources_of
from pcdoa.estimators.wideband.fitting import fit_wide
from pcdoa.estimators.wideband.learning import with_learned_errors, without_sources
from pcdoa.estimators.wideband.local import MOST_COUNTED, Support
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import ECHOES, FINE, Projection, descended
from pcdoa.estimators.wideband.pruning import polished
from pcdoa.estimators.wideband.reporting import report
from pcdoa.estimators.wideband.votes import Ballot, Elected
from pcdoa.estimators.wideband.wavefield import Wavefield
from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array

# Wavelengths. Over a longer array a cell matches too many directions, and the steady fit has beams to spare.
_LONGEST = 5.0
# Of the cells between onsets: what a steady source explains beyond the talkers. Their echoes give a third of it.
_LASTING = 0.03
# Sensors beyond the sources, from which the steady fit can tell a room from the open.
_SPARE = 2
# Standard deviations from which a source shows in the background.
_SIGMAS = 5
# An early echo moves a talker alike in all its cells and in much of the band, so that no scatter shows it. These are
# standard deviations for each share of the cells that is left unexplained: in beams; and in a line's u, which echoes
# from the floor and the ceiling draw towards broadside.
_BIAS = 0.04
_FLATTENING = 0.45
# Times the bars of a steady source among talkers. It has no onsets, so its echoes count in full.
_WITHOUT_ONSETS = 2.0


class Cast(NamedTuple):
    """The ``talkers``, of which the first so many are ``wanted``; any ``lasting`` source; ``flags`` on their count."""

    talkers: Wavefield
    wanted: int
    lasting: Wavefield
    flags: dict[str, bool]


def fit_talkers(problem: Problem) -> Fit:
    """As ``fit_wide``."""
    steady = fit_wide(problem)
    # Each talker is fitted by itself, so a beacon would tell nothing of the others.
    cells = _cells_of(replace(problem, beacons=())) if steady.u.size else None
    cast = None if cells is None else _cast(cells, steady)
    if cells is None or cast is None:
        return steady
    if cast.talkers.count + cast.lasting.count == 1:  # all the cells are its own, and any further source was an echo
        alone = steady if steady.u.size == 1 else fit_wide(replace(problem, n_sources=1))
        return replace(alone, flags={**alone.flags, "left_out": alone.flags["left_out"] | cast.flags["left_out"]})
    fits = _own_fits(cells, cast)
    return steady if fits is None else _together(cells.model, fits, cast)


def _cells_of(problem: Problem) -> Cells | None:
    """Of the bins in which the array is short, unless those have the lesser part of the onsets."""
    model = WideModel.of(problem)
    bins = model.bins
    if bins.cells is None or bins.rises is None or model.subarrays > 1 or model.sensors <= _SPARE:
        return None
    if model.geometry.paced:  # the votes are for directions at one speed
        return None
    short = bins.ratios * model.geometry.length <= _LONGEST
    onsets = Cells(model).onsets
    if onsets[short].sum() <= onsets.sum() / 2:
        return None
    X, ratios, counts, rest = (values[short] for values in (bins.X, bins.ratios, bins.counts, bins.rest))
    bins = bins._replace(X=X, ratios=ratios, counts=counts, rest=rest, cells=bins.cells[short], rises=bins.rises[short])
    return Cells.of(replace(model, bins=bins))


def _cast(cells: Cells, steady: Fit) -> Cast | None:
    """The sources by the votes, or None if the ``steady`` answer is to stand."""
    model = cells.model
    given = model.problem.n_sources
    heard = sources_of(steady, model)
    ballot = Ballot(cells)
    if not ballot.has_a_quorum:
        return None
    counted, further = _counted(ballot, heard.take([]))
    lasting = _lasting(cells, heard, counted.field)
    if lasting.count > 1:  # they would share every cell
        return None
    if lasting.count:  # it has swayed the votes
        counted, further = _counted(ballot, lasting)
    if heard.count >= counted.field.count + lasting.count and _is_complete(steady, cells, heard, counted.field):
        return None

    wanted = (given or min(counted.field.count + lasting.count, model.sensors - 1)) - lasting.count
    if wanted < 1:
        return None
    # Clear talkers beyond those that are wanted keep their cells, or the rest would be drawn towards them.
    has_enough = counted.field.count >= wanted and counted.support is Support.CLEAR
    elected = counted if has_enough else next(islice(ballot.elections(lasting), wanted - 1, None))
    if counted.field.count == 1 and elected.support is Support.ABSENT:  # the sources that are asked for take no turns
        return None
    if counted.field.count == wanted == lasting.count == 1 and heard.count == 2:  # the steady fit has both
        return None
    flags = {
        "talkers": True,
        "unsupported": elected.support < Support.FAINT,
        "faint": elected.support is Support.FAINT,
        "left_out": wanted < counted.field.count or (not given and further is Support.TRACE),
    }
    return Cast(elected.field, wanted, lasting, flags)


def _counted(ballot: Ballot, lasting: Wavefield) -> tuple[Elected, Support]:
    """The talkers that count, and the support for one more."""
    elections = ballot.elections(lasting)
    counted = next(elections)
    for more in islice(elections, MOST_COUNTED - 1):
        if more.support < Support.FAINT:
            return counted, more.support
        counted = more
    return counted, Support.ABSENT


def _lasting(cells: Cells, heard: Wavefield, talkers: Wavefield) -> Wavefield:
    """Those of the sources that the steady fit has ``heard`` which fill the time between the ``talkers``' onsets."""
    weights = cells.background / np.maximum(cells.background.sum(axis=1, keepdims=True), 1)
    of_heard, taken = (np.einsum("ft,ftl->fl", weights, cells.matches(field)) for field in (heard, talkers))
    found: list[int] = []
    while (leads := np.maximum(of_heard - taken.max(axis=1, keepdims=True), 0).mean(axis=0)).max() > _LASTING:
        found.append(int(leads.argmax()))
        taken = np.c_[taken, of_heard[:, found[-1]]]
    return heard.take(found)


def _is_complete(steady: Fit, cells: Cells, heard: Wavefield, talkers: Wavefield) -> bool:
    """Whether the ``steady`` fit, with as many sources as the votes, has found the open air and all that is in it.

    It may take a room for the open, if the echoes are uneven or the sources leave few sensors. So it must leave next
    to nothing, or else have a clear source more, which shows in the background however faintly. Where it doubts its
    own count, several talkers outvote it.
    """
    assert steady.left is not None
    is_clear = not (steady.flags["faint"][0] or steady.flags["unsupported"][0])
    if steady.flags["echoes"][0] or not (is_clear or talkers.count == 1):
        return False
    if steady.left[0] < ECHOES:
        return True
    if not is_clear or heard.count == talkers.count or cells.model.sensors - heard.count < _SPARE:
        return False
    leads = cells.matches(heard)[..., None] - cells.matches(talkers)[:, :, None]
    leads *= cells.background[..., None, None]
    sums, squares = (np.r_[each, each.sum(axis=0)[None]] for each in (leads.sum(axis=1), (leads**2).sum(axis=1)))
    sigmas = (sums / np.sqrt(squares + 1e-300)).min(axis=-1)  # over the nearest talker, in each bin and in all
    return bool((sigmas.max(axis=0) > _SIGMAS).sum() >= heard.count - talkers.count)


def _own_fits(cells: Cells, cast: Cast) -> list[Projection] | None:
    """Each source alone in its own cells; or None if one has too few."""
    model = cells.model
    field = cast.talkers.joined(cast.lasting)
    of_onsets, of_background = (cells.shares(field, weights) for weights in (cells.onsets, cells.background))
    shares = [(source, of_onsets[source]) for source in range(cast.wanted)]
    shares += [(source, of_background[source]) for source in range(cast.talkers.count, field.count)]
    fits = []
    for source, weights in shares:
        if (bins := cells.bins_of(weights)) is None:
            return None
        own = replace(model, bins=bins)
        start = without_sources(own).joined(replace(field.take([source]), raised=_may_be_raised(model)))
        fits.append(polished(with_learned_errors(descended(own, start))))
    return fits


def _may_be_raised(model: WideModel) -> bool:
    return model.problem.elevations[-1] and not model.geometry.straight


def _with_bias(fit: Projection, is_talker: bool) -> Fit:
    """The report of one source, with a bar that allows for the bias of early echoes."""
    found = report(fit, settled=False)
    assert found.std_u is not None
    model = fit.model
    field = fit.field
    bias = np.full(1, _BIAS * fit.share_left / model.length)
    if model.geometry.straight:
        bias = np.hypot(bias, _FLATTENING * fit.share_left * field.u)
    else:
        bias /= np.linalg.norm(stacked(model.geometry.chart.by_u(field.u, field.tilt)), axis=-1) + 1e-9
    std_u = np.hypot(found.std_u, bias) * (1 if is_talker else _WITHOUT_ONSETS)
    covariance_sky = found.covariance_sky
    if covariance_sky is not None:
        covariance_sky = covariance_sky + np.diag([(std_u**2 - found.std_u**2).item(), 0])
    return replace(found, std_u=std_u, covariance_u=std_u[None] ** 2, covariance_sky=covariance_sky)


def _together(model: WideModel, fits: list[Projection], cast: Cast) -> Fit:
    """The directions, bars and flags of each source's own fit, with the waves and powers of all in the whole band."""
    shows_elevations = any(fit.field.raised for fit in fits)
    if _may_be_raised(model):  # echoes shorten the delays as a rise does, and a level wave would misfit them
        fits = [descended(fit.model, replace(fit.field, raised=True), tolerance=FINE) for fit in fits]
    field = fits[0].field
    for fit in fits[1:]:
        field = field.joined(fit.field)
    whole = report(Projection(model, field), settled=False)
    each = [_with_bias(fit, is_talker=source < cast.wanted) for source, fit in enumerate(fits)]
    L = len(each)

    def side_by_side(name: str) -> Array | None:
        values = [getattr(one, name) for one in each]
        return None if any(one is None for one in values) else np.concatenate(values, axis=1)

    def unrelated(name: str) -> Array | None:
        """A covariance (1, L, L, ...) without terms between the sources."""
        own = side_by_side(name)
        return None if own is None else np.einsum("bl...,lm->blm...", own[:, :, 0], np.eye(L))

    flags = {key: np.full(1, raised) for key, raised in cast.flags.items()}
    for one in each:
        flags |= {key: raised | flags.get(key, False) for key, raised in one.flags.items()}
    found = replace(
        whole,
        std_u=side_by_side("std_u"),
        curvature=side_by_side("curvature"),
        curvature_std=side_by_side("curvature_std"),
        covariance_u=unrelated("covariance_u"),
        covariance_sky=unrelated("covariance_sky"),
        errors={name: np.median([one.errors[name] for one in each], axis=0) for name in whole.errors},
        flags=flags,
        same_signal=np.zeros((1, L, L), bool),
        spectrum=lambda u: np.concatenate([one.spectrum(u) for one in each if one.spectrum], axis=1),
    )
    return found if shows_elevations else replace(found, tilt=None, raised=None, covariance_sky=None)
