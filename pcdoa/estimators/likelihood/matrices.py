"""Stacks of symmetric matrices whose diagonals span many orders of magnitude.

The unknowns have unlike units, and the prior of an absent error is far stiffer than any data. Elimination picks the
largest entry of a column as its pivot. Unscaled, that may lie in a stiff unknown's row, whose huge diagonal then
swamps the others, and the result depends on the order of the sums. So each row is first divided by the root of its
diagonal, which gives the pivots of a matrix with a unit diagonal.
"""

import numpy as np

from pcdoa.model.checks import Array

_ILL_CONDITIONED = 1e3  # a variance inflation factor, from which a product with the inverse loses too many digits


def solve(matrices: Array, right: Array) -> Array:
    """A⁻¹B, for A (..., n, n) and B (..., n, m)."""
    scales = _row_scales(matrices)
    return np.linalg.solve(matrices / scales, right / scales)


def inverse(matrices: Array) -> Array:
    """A⁻¹ (..., n, n)."""
    scales = _row_scales(matrices)
    return np.linalg.inv(matrices / scales) / scales.mT


def solve_by_inverse(matrices: Array, inverses: Array, right: Array) -> Array:
    """A⁻¹B as accurately as ``solve`` gives it, but more quickly where A⁻¹ is at hand.

    The plain product errs by A's condition number in every direction. A step of iterative refinement cures that.
    """
    solved = inverses @ right
    inflation = diagonal(matrices) * diagonal(inverses)
    if (inflation > _ILL_CONDITIONED).any():
        solved += inverses @ (right - matrices @ solved)
    return solved


def log_determinant(matrices: Array) -> Array:
    """log |det A| (...)."""
    scales = _row_scales(matrices)
    return np.linalg.slogdet(matrices / scales)[1] + np.log(scales).sum(axis=(-2, -1))


def _row_scales(matrices: Array) -> Array:
    """(..., n, 1). Rounding may leave a diagonal just under zero."""
    return np.sqrt(np.abs(diagonal(matrices)))[..., None]


def diagonal(matrices: Array) -> Array:
    """(..., n), as a view."""
    return matrices.diagonal(0, -2, -1)


def set_diagonal(matrices: Array, values: Array) -> None:
    """In place, to ``values`` (..., n)."""
    np.einsum("...ii->...i", matrices)[:] = values


def with_diagonal(matrices: Array, values: Array) -> Array:
    """A copy with ``values`` (..., n) on the diagonal."""
    matrices = matrices.copy()
    set_diagonal(matrices, values)
    return matrices


def block_diagonal(blocks: Array) -> Array:
    """Blocks (N, K, n, n) as one matrix (N, 1, K·n, K·n)."""
    N, K, n, _ = blocks.shape
    return (blocks[:, :, :, None] * np.eye(K)[:, None, :, None]).reshape(N, 1, K * n, K * n)
