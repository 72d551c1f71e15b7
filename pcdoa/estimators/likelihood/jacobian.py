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
    """What is in play, beside the directions and amplitudes.

    Attributes
    ----------
    columns : (O,)
        Of the nuisance parameters, ascending.
    curved, raised
        Whether the sources have curvatures, and tilts.
    second_order
        Whether free phases get that term of the Hessian too, which error bars should not count on.
    """

    columns: Array
    curved: bool
    raised: bool
    second_order: bool = True

    @classmethod
    def of(cls, at: Candidates, kinds: Sequence[ErrorKind] = (), surveyed: int = 1) -> "Unknowns":
        """What some candidate uses, and the ``kinds`` to be tested. An error that nobody admits costs no time.

        An error of position is tested in each of the coordinates that were ``surveyed``.
        """
        used = np.asarray(at.variance.any(axis=0))
        for kind in COLUMNS.keys() & kinds:
            used[slice(0, surveyed) if kind is ALONG else COLUMNS[kind]] = True
        curved = CURVATURE in kinds or bool(np.count_nonzero(at.curvature_variance))
        raised = bool(np.count_nonzero(at.raised))
        return cls(used.nonzero()[0], curved, raised)

    def tilts(self, L: int) -> slice:
        """Where those of L sources stand among the shared unknowns."""
        start = 2 * L if self.curved else L
        return slice(start, start + L if self.raised else start)


class Linearised(NamedTuple):
    """Re(JᴴJ), with the residual as a last column of J. The G shared unknowns are u, any curvatures and tilts, and s.

    ``rows`` (N, K, O, O + G + 1) is for each subarray's nuisance parameters, and ``shared`` is (N, G + 1, G + 1).
    """

    rows: Array
    shared: Array

    @property
    def energy(self) -> Array:
        """(N,), of the residual."""
        return self.shared[:, -1, -1]

    def only(self, nuisance: Array, shared: Array) -> "Linearised":
        """For the columns that the masks ``nuisance`` (O,) and ``shared`` (G + 1,) keep."""
        rows = self.rows.compress(nuisance, 2).compress(np.concatenate([nuisance, shared]), 3)
        return Linearised(rows, self.shared.compress(shared, 1).compress(shared, 2))


def linearise(model: Model, at: Candidates, unknowns: Unknowns, signal: Array | None) -> Linearised:
    """The normal equations about the candidates.

    ``signal`` (N, K, R, M̄) sets the weights for the sensors' errors, where there are any. It is held through a descent,
    so that costs compare.
    """
    N, L, R = at.s.shape
    _, K, _, M = model.Y.shape
    O = len(unknowns.columns)
    entries = K * R * M * (O + 2 * L * R + 4)  # roughly, in one candidate's Jacobian
    size = max(_CHUNK // entries, 1)
    if size < N:
        chunks = [slice(start, start + size) for start in range(0, N, size)]
        parts = [linearise(model, at.take(rows), unknowns, None if signal is None else signal[rows]) for rows in chunks]
        return Linearised(*map(np.concatenate, zip(*parts, strict=True)))

    between_rounds.get()()
    J = _jacobian(model, at, unknowns)
    if signal is not None:
        J = without_sensor_errors(signal, at.sensor_ratio, J)
    real = J.view(float).reshape(N, -1, K, 2 * R * M)
    by_subarray = real.swapaxes(1, 2)
    rows = by_subarray[:, :, :O] @ by_subarray.mT
    if unknowns.second_order and np.count_nonzero(at.free):
        _add_second_order(rows, J, at, unknowns)
    shared = real[:, O:].reshape(N, -1, 2 * K * R * M)
    return Linearised(rows, shared @ shared.mT)


def _jacobian(model: Model, at: Candidates, unknowns: Unknowns) -> Array:
    """(N, O + G + 1, K, R, M̄): the signal's derivatives by the nuisance and shared unknowns, then the residual."""
    N, L, R = at.s.shape
    _, K, _, M = model.Y.shape
    O = len(unknowns.columns)
    manifold = model.manifold(at)
    response = model.response(at, manifold)
    each = response[:, :, :, None] * at.s[:, :, None, :, None]  # each source's part of the signal
    signal = each.sum(axis=1)
    slopes = [manifold.by_direction()]
    if unknowns.curved:
        slopes.append(manifold.by_curvature())
    if unknowns.raised:
        slopes.append(manifold.by_tilt())

    first_amplitude = O + L * len(slopes)
    J = np.empty((N, first_amplitude + 2 * L * R + 1, K, R, M), complex)
    for place, column in enumerate(unknowns.columns.tolist()):
        is_gain = column == COLUMNS[GAIN].start
        J[:, place] = signal if is_gain else _nuisance_column(model, column, at, manifold, each)
    for place, slope in enumerate(slopes):
        np.multiply(each, slope[..., None, :], out=J[:, O + place * L : O + (place + 1) * L])
    by_amplitude = J[:, first_amplitude:-1]
    if R > 1:  # an amplitude acts on its own component alone
        by_amplitude[:] = 0
    in_quadrature = 1j * response
    for r in range(R):
        by_amplitude[:, 2 * r :: 2 * R, :, r] = response
        by_amplitude[:, 2 * r + 1 :: 2 * R, :, r] = in_quadrature
    np.subtract(model.Y[at.trial], signal, out=J[:, -1])
    return J


def _add_second_order(rows: Array, J: Array, at: Candidates, unknowns: Unknowns) -> None:
    """Add the residual's term of the Hessian to the free phases' diagonal in ``rows``.

    Where two close sources are in phase, it is all the information that their phases have.
    """
    N, _, K, _, _ = J.shape
    residual = J[:, -1].reshape(N, K, -1)
    phase_columns = range(at.nuisance.shape[2])[PHASES]
    for place, column in enumerate(unknowns.columns.tolist()):
        if column in phase_columns:
            term = np.abs(np.vecdot(J[:, place].reshape(N, K, -1), residual).imag)
            rows[..., place, place] += term * np.isinf(at.variance[:, column, None])


def _nuisance_column(model: Model, column: int, at: Candidates, manifold: Manifold, each: Array) -> Array:
    """(N, K, R, M̄): the derivative by a nuisance parameter other than the gain, from ``each`` source's signal."""
    if column >= COMMON:
        source, is_fading = divmod(column - COMMON, 2)
        return each[:, source] if is_fading else 1j * each[:, source]
    kind = list(COLUMNS)[column]
    if kind is CLOCK:
        slope = 1j * ~at.free[..., None, None]
    elif kind is HEADING:
        slope = manifold.by_heading()
    else:
        slope = manifold.by_place(column) * model.shares[kind][:, None]
    return (each * slope[..., None, :]).sum(axis=1)
