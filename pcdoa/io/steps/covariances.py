"""A covariance in place of samples, as rows that have just that covariance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.names import parse_name
from pcdoa.io.steps.values import Samples
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Caveat, Remarks, Remedy

_COUNTS = ("snapshots", "nsnapshots", "numsnapshots")
_ROUNDING = 1e-4  # of the largest value
_FEWEST_ROWS, _ROWS_A_CHANNEL = 200, 2


def counted_by(variables: Mapping[str, Array]) -> str | None:
    """The variable that says how many snapshots there were."""
    return next((name for name, one in variables.items() if parse_name(name).stem in _COUNTS and one.size == 1), None)


def from_covariance(samples: Samples, others: Mapping[str, Array], choices: Choices) -> tuple[Samples, Remarks]:
    """Any other samples stay as they are. A covariance has that name, or is Hermitian and has a count."""
    key, name, named = samples.key, counted_by(others), parse_name(samples.key).stem == "covariance"
    matrix = samples.values.squeeze() if isinstance(samples.values, np.ndarray) else np.zeros(0)
    square = matrix.ndim == 2 and len(matrix) == matrix.shape[1]
    if named or choices.snapshots:
        if not square:
            raise InputError(
                f"{key} has shape {samples.values.shape}. A covariance has a row and a column for each channel."
            )
        matrix = checks.numbers(matrix, key, complex)
        if not _is_hermitian(matrix):
            raise InputError(f"{key} is no covariance: it differs from its conjugate transpose. Save E[x xᴴ].")
    elif not (square and matrix.dtype.kind == "c" and _is_hermitian(matrix)):
        return samples, ()
    elif name is None:
        caveat = Caveat(f"{key} looks like a covariance. If it is one, give its number of ", Remedy("snapshots"), ".")
        return samples, (caveat,)
    if not (name or choices.snapshots):
        raise Question("The error bars of a covariance need a count. How many snapshots went into it?", "snapshots")
    count = choices.snapshots or checks.whole(others[str(name)].item(), str(name), 1, 10**15)
    said = f"{key} was taken as E[x xᴴ] over {count:,} snapshots. Its transpose would reverse the directions."
    return replace(samples, values=_rows(matrix, count, key), letters="TM", snapshots=count), (said,)


def _is_hermitian(matrix: Array) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() <= _ROUNDING * np.abs(matrix).max())


def _rows(matrix: Array, count: int, key: str) -> Array:
    N = len(matrix)
    T = min(count, max(_FEWEST_ROWS, _ROWS_A_CHANNEL * N))
    checks.check_size(T, 1, min(N, checks.MAX_SUBARRAYS))
    powers, modes = np.linalg.eigh(matrix)
    if powers[0] < -np.sqrt(_ROUNDING) * powers[-1]:
        raise InputError(f"{key} is no covariance: it has a negative power. Keep its diagonal, and subtract nothing.")
    if T < N and powers[-T - 1] > _ROUNDING * powers[-1]:
        raise InputError(f"{key} holds more components than {count} snapshots could make. Check that count.")
    roots = (modes * np.sqrt(T * np.maximum(powers, 0))).T[-T:]
    # At random, so that no row stands out as a change over time would.
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(T, len(roots), 2)) @ [1, 1j])[0]
    return mixing @ roots * (matrix.diagonal().real > 0)
