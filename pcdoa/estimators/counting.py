"""Counts sources by comparing blind fits of growing order.

Eigenvalue tests miss a close second source, whose eigenvalue is under the noise. The beat of the
subarrays' magnitudes shows it, and the blind fit sees that beat.
"""

from dataclasses import replace

import numpy as np

from pcdoa.estimators import ml, trust
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.descent import best
from pcdoa.estimators.ml_search import growing_fits
from pcdoa.estimators.running import batches, unit_power
from pcdoa.model.checks import Array

MAX_COUNT = 6
_SNAPSHOTS = 5  # spread over the recording; more would cost time and hardly change the median


def count_evidence(problem: Problem) -> Array:
    """The penalised log-likelihood (B, MAX_COUNT + 1) of 0, 1, 2... sources, less the best one's.

    A count that was not worth trying is NaN.
    """
    B, T, M, K = problem.X.shape
    chosen = np.unique(np.linspace(0, T - 1, _SNAPSHOTS).round().astype(int))
    single = replace(problem, X=problem.X[:, chosen].reshape(-1, M, K), xi=None)
    single = replace(ml.centred(unit_power(single)[0]), n_sources=min(M - 1, K, MAX_COUNT))
    gains = np.concatenate([_evidence(part) for part in batches(single)]).reshape(B, len(chosen), -1)
    evidence = np.sort(np.nan_to_num(gains, nan=-np.inf), axis=1)[:, len(chosen) // 2]
    return np.where(np.isfinite(evidence), evidence - evidence.max(axis=1, keepdims=True), np.nan)


def _evidence(problem: Problem) -> Array:
    eigen = trust.Eigenvalues.of(problem.X)
    evidence = np.full((len(problem.X), MAX_COUNT + 1), np.nan)
    evidence[:, 0], penalty = 0, 0.0
    going = np.ones(len(problem.X), bool)
    for L, found in enumerate(growing_fits(problem, eigen), start=1):
        penalty += ml.order_penalty(problem, L)
        evidence[going, L] = -best(found).cost[going] - penalty
        # Among several equal sources the first explains little, so the eigenvalues may overrule a stop.
        more = [eigen.stands_out(rank) for rank in range(L + 1, problem.n_sources + 1)]
        going &= np.any([evidence[:, L] > evidence[:, L - 1], *more], axis=0)
        if not going.any():
            break
    return evidence
