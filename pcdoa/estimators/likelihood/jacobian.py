"""The Gauss–Newton normal equations of the model about some candidates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.likelihood.candidates import COLUMNS, COMMON, PHASES, Candidates
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array
from pcdoa.model.errors import ALONG, CLOCK, GAIN, HEADING, ErrorKind
from pcdoa.model.manifold import Manifold, without_sensor_errors

CURVATURE = ErrorKind(name="curvature", label="Curvature", unit="λ", typical=0, found="")
_CHUNK = 60_000  # entries of the Jacobian at a time, to stay in the processor's cache


class Unknowns(NamedTuple):
    """Which ``columns`` of the nuisance parameters are in play, and whether sources may be near or ``raised``."""

    columns: Array
    curved: bool
    raised: bool
    second_order: bool = True  # whether free phases get that term too, which error bars should not count on

    @classmethod
    def of(cls, at: Candidates, kinds: Sequence[ErrorKind] = (), surveyed: int = 1) -> "Unknowns":
        """What some candidate uses, and the kinds to be tested. An error that nobody admits costs no time."""
        used = np.asarray(at.variance.any(axis=0))
        for kind in COLUMNS.keys() & kinds:
            used[slice(0, surveyed) if kind is ALONG else COLUMNS[kind]] = True
        curved = CURVATURE in kinds or bool(np.count_nonzero(at.curvature_variance))
        return cls(used.nonzero()[0], curved, bool(np.count_nonzero(at.raised)))

    def tilts(self, L: int) -> slice:
        """Where they stand among the shared unknowns."""
        return slice(L * (1 + self.curved), L * (1 + self.curved + self.raised))


class Linearised(NamedTuple):
    """Re(JᴴJ), with the residual as a last column of J. The G shared unknowns are u, any curvatures and tilts, and s.

    ``rows`` (N, K, O, O + G + 1) is for each subarray's nuisance parameters, and ``shared`` is (N, G + 1, G + 1).
    """

    rows: Array
    shared: Array

    @property
    def energy(self) -> Array:
        return self.shared[:, -1, -1]

    def only(self, nuisance: Array, shared: Array) -> "Linearised":
        """For the columns that two masks keep."""
        rows = self.rows.compress(nuisance, 2).compress(np.concatenate([nuisance, shared]), 3)
        return Linearised(rows, self.shared.compress(shared, 1).compress(shared, 2))


def linearise(model: Model, at: Candidates, unknowns: Unknowns, signal: Array | None) -> Linearised:
    """``signal`` sets the weights for the sensors' errors. It is held through a descent, so that costs compare."""
    (N, L, R), (_, K, _, M), O = at.s.shape, model.Y.shape, len(unknowns.columns)
    if (size := max(_CHUNK // (K * R * M * (O + 2 * L * R + 4)), 1)) < N:
        chunks = [slice(start, start + size) for start in range(0, N, size)]
        parts = [linearise(model, at.take(one), unknowns, None if signal is None else signal[one]) for one in chunks]
        return Linearised(*map(np.concatenate, zip(*parts, strict=True)))
    between_rounds.get()()
    manifold = model.manifold(at)
    values = model.response(at, manifold)
    each = values[:, :, :, None] * at.s[:, :, None, :, None]
    slopes = [manifold.by_direction(), *([manifold.by_curvature()] if unknowns.curved else [])]
    slopes += [manifold.by_tilt()] if unknowns.raised else []
    J = np.zeros((N, O + L * len(slopes) + 2 * L * R + 1, K, R, M), complex)
    for place, column in enumerate(columns := unknowns.columns.tolist()):
        J[:, place] = _nuisance_column(model, column, at, manifold, each)
    for place, slope in enumerate(slopes):
        np.multiply(each, slope[..., None, :], out=J[:, O + place * L : O + (place + 1) * L])
    by_s = J[:, -1 - 2 * L * R : -1]
    for r in range(R):
        by_s[:, 2 * r :: 2 * R, :, r], by_s[:, 2 * r + 1 :: 2 * R, :, r] = values, 1j * values
    np.subtract(model.Y[at.trial], each.sum(axis=1), out=J[:, -1])
    if signal is not None:
        J = without_sensor_errors(signal, at.sensor_ratio, J)

    real = J.view(float).reshape(N, -1, K, 2 * R * M)
    by_subarray, shared = real.swapaxes(1, 2), real[:, O:].reshape(N, -1, 2 * K * R * M)
    rows = by_subarray[:, :, :O] @ by_subarray.mT
    # Where two close sources are in phase, this second-order term is all the information that their phases have.
    for place, column in enumerate(columns if unknowns.second_order and np.count_nonzero(at.free) else ()):
        if column in range(at.nuisance.shape[2])[PHASES]:
            term = np.abs(np.vecdot(J[:, place].reshape(N, K, -1), J[:, -1].reshape(N, K, -1)).imag)
            rows[..., place, place] += term * np.isinf(at.variance[:, column, None])
    return Linearised(rows, shared @ shared.mT)


def _nuisance_column(model: Model, column: int, at: Candidates, manifold: Manifold, each: Array) -> Array:
    if column >= COMMON:
        source, is_fading = divmod(column - COMMON, 2)
        return each[:, source] if is_fading else 1j * each[:, source]
    kind = list(COLUMNS)[column]
    if kind is GAIN:
        return each.sum(axis=1)
    if kind is CLOCK:
        slope = 1j * ~at.free[..., None, None]
    elif kind is HEADING:
        slope = manifold.by_heading()
    else:
        slope = manifold.by_place(column) * model.shares[kind][:, None]
    return (each * slope[..., None, :]).sum(axis=1)
