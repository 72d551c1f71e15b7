"""The Gaussian posterior of a linear model whose rows each concern one take and one subarray.

The unknowns are each subarray's own, each take's own, and a few that are common to all. Either of the first two sets
can be eliminated block by block, as in bundle adjustment. The larger one is, so the work is linear in it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array

_ROUNDING = 1e-13  # of a diagonal: what is left under it after a Schur complement means nothing


class Unknowns(NamedTuple):
    """Something for each unknown: the subarrays' (K, P), the takes' (T, Q) and the common ones (G,).

    As a design, all three have the axes (T, K, R) of the rows in front of their last one.
    """

    subarrays: Array
    takes: Array
    common: Array


def predicted(design: Unknowns, values: Unknowns) -> Array:
    """The rows (T, K, R) that these ``values`` of the unknowns give."""
    by_subarrays = np.vecdot(design.subarrays, values.subarrays[:, None])
    return by_subarrays + np.vecdot(design.takes, values.takes[:, None, None]) + design.common @ values.common


class Posterior:
    """For ``values`` (T, K, R) = ``design`` · unknowns + noise, with independent priors of zero mean.

    Parameters
    ----------
    noise
        (T, K, R): each row's variance. It is infinite for a row that does not count.
    priors
        The unknowns' variances, which may be zero.

    Attributes
    ----------
    mean : Unknowns
    residuals : (T, K, R)
    log_evidence
        Of the values, but for a constant that depends only on how many count.
    """

    def __init__(self, design: Unknowns, values: Array, noise: Array, priors: Unknowns):
        self.design = design
        self.noise = noise
        self._stds = Unknowns(*map(np.sqrt, priors))
        self._by_takes = priors.takes.size > priors.subarrays.size
        roots = noise**-0.5
        # In units of the noise and of the priors. The eliminated blocks run along the first axis.
        of_subarrays = design.subarrays * self._stds.subarrays[:, None] * roots[..., None]
        of_takes = design.takes * self._stds.takes[:, None, None] * roots[..., None]
        self._blocks, self._others = map(self._turned, self._swapped(of_subarrays, of_takes))
        self._common = self._turned(design.common * self._stds.common * roots[..., None])
        log_volume = self._solve(self._turned(values * roots))
        self.mean = Unknowns(*map(np.multiply, self._unit_mean, self._stds))
        self.residuals = values - predicted(design, self.mean)
        cost = (self.residuals**2 / noise).sum() + sum((one**2).sum() for one in self._unit_mean)
        self.log_evidence = float(log_volume - (cost + np.log(noise[np.isfinite(noise)]).sum()) / 2)

    def _swapped(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The subarrays' and the takes' as the eliminated and the others, or back."""
        return (second, first) if self._by_takes else (first, second)

    def _turned(self, rows: Array) -> Array:
        """Rows (T, K, ...) with the eliminated set in front, or back."""
        return rows if self._by_takes else rows.swapaxes(0, 1)

    def _solve(self, values: Array) -> float:
        """Gives the logarithm of the share of the priors' volume that the rows leave."""
        A, B, R, p = self._blocks.shape
        q = self._others.shape[-1]
        blocks = self._blocks.reshape(A, B * R, p)
        others = self._others.swapaxes(0, 1).reshape(B, A * R, q)
        last = np.concatenate([self._common, values[..., None]], axis=-1)  # the gradient rides along as a column
        G = last.shape[-1]
        by_others = (self._blocks.mT @ self._others).swapaxes(1, 2).reshape(A, p, B * q)
        coupling = np.concatenate([by_others, blocks.mT @ last.reshape(A, B * R, G)], axis=-1)
        dense = np.zeros((B * q + G, B * q + G))
        places = np.arange(B * q).reshape(B, q)
        dense[places[:, :, None], places[:, None]] = others.mT @ others
        dense[:-G, -G:] = (others.mT @ last.swapaxes(0, 1).reshape(B, A * R, G)).reshape(B * q, G)
        dense[-G:, :-G] = dense[:-G, -G:].T
        dense[-G:, -G:] = last.reshape(-1, G).T @ last.reshape(-1, G)

        self._block_root = _inverse_root(_with_priors(blocks.mT @ blocks))
        halfway = self._block_root.mT @ coupling
        flat = halfway.reshape(A * p, -1)
        reduced = _with_priors(dense) - flat.T @ flat
        self._dense_root = _inverse_root(reduced[:-1, :-1])
        solved = self._block_root @ halfway
        self._follow = solved[..., :-1]  # how the blocks' unknowns give way to the others
        rest = self._dense_root @ (self._dense_root.T @ reduced[:-1, -1])
        self._unit_mean = self._parted(solved[..., -1] - self._follow @ rest, rest)
        return sum(np.log(np.einsum("...ii->...i", root)).sum() for root in (self._block_root, self._dense_root))

    def _parted(self, eliminated: Array, rest: Array) -> Unknowns:
        """From values (..., A, p) of the blocks, and (..., B·q + G) of the rest."""
        _, B, _, q = self._others.shape
        others = rest[..., : B * q].reshape(*rest.shape[:-1], B, q)
        return Unknowns(*self._swapped(eliminated, others), rest[..., B * q :])

    @cached_property
    def _through_the_rest(self) -> Array:
        """(A, p, B·q + G): what independent errors of 1 in the rest do to the blocks' unknowns."""
        return -self._follow @ self._dense_root

    @cached_property
    def _roots_of_the_rest(self) -> tuple[Array, Array]:
        """The same for the others (B, q, B·q + G), and for the common unknowns (G, B·q + G)."""
        _, B, _, q = self._others.shape
        return self._dense_root[: B * q].reshape(B, q, -1), self._dense_root[B * q :]

    @cached_property
    def _unit_covariance(self) -> Unknowns:
        others, common = self._roots_of_the_rest
        blocks = self._block_root @ self._block_root.mT + self._through_the_rest @ self._through_the_rest.mT
        return Unknowns(*self._swapped(blocks, others @ others.mT), common @ common.T)

    @property
    def covariance(self) -> Unknowns:
        """Within each subarray (K, P, P), within each take (T, Q, Q), and of the common unknowns (G, G)."""
        pairs = zip(self._unit_covariance, self._stds, strict=True)
        return Unknowns(*(one * stds[..., None] * stds[..., None, :] for one, stds in pairs))

    @property
    def resolution(self) -> Unknowns:
        """The share of each unknown's prior variance that the rows have taken away."""
        return Unknowns(*(np.maximum(1 - np.einsum("...ii->...i", one), 0) for one in self._unit_covariance))

    @cached_property
    def leverages(self) -> Array:
        """(T, K, R): the share of each row that the fit follows."""
        A, B, R, p = self._blocks.shape
        q = self._others.shape[-1]
        of_blocks, of_others = self._swapped(*self._unit_covariance[:2])
        others, common = self._roots_of_the_rest
        with_rest = self._through_the_rest @ self._dense_root.T
        with_others = with_rest[..., : B * q].reshape(A, p, B, q).swapaxes(1, 2)
        blocks = self._blocks.reshape(A, B * R, p)
        own = np.vecdot(blocks @ of_blocks, blocks).reshape(A, B, R)
        by_others = np.vecdot(2 * self._blocks @ with_others + self._others @ of_others, self._others)
        to_common = (blocks @ with_rest[..., B * q :]).reshape(A, B, R, -1) + self._others @ (others @ common.T)
        by_common = np.vecdot(2 * to_common + self._common @ self._unit_covariance.common, self._common)
        return np.clip(self._turned(own + by_others + by_common), 0, 1)

    def draws(self, count: int, rng: np.random.Generator) -> Unknowns:
        """So many errors of the ``mean``, along a new first axis."""
        A, p, D = self._follow.shape
        shared = rng.standard_normal((D, count))
        eliminated = self._block_root @ rng.standard_normal((A, p, count)) + self._through_the_rest @ shared
        parts = self._parted(np.moveaxis(eliminated, -1, 0), (self._dense_root @ shared).T)
        return Unknowns(*map(np.multiply, parts, self._stds))


def _with_priors(information: Array) -> Array:
    return information + np.eye(information.shape[-1]) * (1 + _ROUNDING * information)


def _inverse_root(precision: Array) -> Array:
    """The upper triangular W with W·Wᵀ = ``precision``⁻¹."""
    return np.linalg.inv(np.linalg.cholesky(precision).mT)
