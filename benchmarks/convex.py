"""The sparse problems as cvxpy states them: the yardstick for our own solver."""

import cvxpy as cp
import numpy as np


def reference_objective(A, Y, penalty):
    """The least ½‖Σ_g (a_g ⊗ I) Q_g − Y‖² + penalty·Σ_g ‖Q_g‖_nuclear for Y (M, K, T), by Clarabel."""
    M, K, T = Y.shape
    Q = cp.Variable((A.shape[1], K * T), complex=True)
    if min(K, T) == 1:
        norms = cp.sum(cp.norm(Q, 2, axis=1))
    else:
        blocks = [cp.reshape(Q[g], (K, T), order="C") for g in range(A.shape[1])]
        # A complex matrix's real form has each of its singular values twice.
        norms = sum(cp.normNuc(cp.bmat([[cp.real(B), -cp.imag(B)], [cp.imag(B), cp.real(B)]])) / 2 for B in blocks)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ Q - Y.reshape(M, -1)) / 2 + penalty * norms))
    return problem.solve(solver=cp.CLARABEL)


def objective(A, Y, penalty, solution):
    """The same objective at our solver's blocks."""
    fitted = np.einsum("mg,gkt->mkt", A[:, solution.support], solution.blocks)
    return (np.abs(fitted - Y) ** 2).sum() / 2 + penalty * np.linalg.svd(solution.blocks, compute_uv=False).sum()
