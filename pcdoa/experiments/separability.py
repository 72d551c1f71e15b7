"""How far a scene's sources can be told apart by their phases, and what blind separation recovers of those."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import permutations

import numpy as np

from pcdoa.estimators.common.peaks import refine_peaks
from pcdoa.estimators.common.running import check_needs
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.paper.bss import recover_phases
from pcdoa.estimators.registry import METHODS
from pcdoa.experiments.trial import received
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import phasor, to_u
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, received_waves, simulate
from pcdoa.theory import orthogonality

LAST_CELL = 12
_EVEN_CELLS = np.linspace(0, LAST_CELL, 145)  # whole numbers among them, where the mean over layouts vanishes
_SAMPLED_CELLS = np.linspace(0, LAST_CELL, 25)
_LAYOUTS = 500


@dataclass(frozen=True)
class Separability:
    """The sources' phases across the subarrays in a scene's first snapshot, as they are and as JADE recovers them.

    A source's row holds its phase at each subarray, and R₂₁ is the correlation of two rows. Separations are in cells of
    Δ = λ/D, as (sin θ₂ − sin θ₁)/Δ. Each attribute is computed when it is first read.

    Parameters
    ----------
    scene : Scene
        With a line of subarrays, and one source or more.

    Raises
    ------
    InputError
        If the scene is not such a one, or JADE cannot take it.

    Examples
    --------
    Ten evenly spaced subarrays have orthogonal rows at 0.9 cells.

    >>> import pcdoa
    >>> rows = pcdoa.Separability(pcdoa.Scene())
    >>> print(rows.cells[rows.true_correlation < 1e-6][0].round(3))
    0.9
    """

    scene: Scene

    def __post_init__(self) -> None:
        checks.instance(self.scene, Scene, "scene", "a pcdoa.Scene")
        if not self.scene.n_sources or self.scene.offsets.ndim > 1 or self.scene.sensor_positions.ndim > 1:
            raise InputError("Separability needs a source, and sensors that all lie along one line.")

    @cached_property
    def _data(self) -> Simulation:
        return simulate(replace(self.scene, snapshots=1))

    @cached_property
    def true_phases(self) -> Array:
        """(L, K), as modulus 1: each source's phase at each subarray, the array's errors included."""
        return phasor(np.angle(received(self._data)))

    @cached_property
    def recovered_phases(self) -> Array:
        """(L, K), as modulus 1: JADE's phases, put in the order and turned to the phase that best match the true ones.

        Blind separation leaves both open. The truth is used only to line the rows up.
        """
        found = self._recovered(self._data.X[None], self.scene.n_sources)[0]
        match = self.true_phases @ found.conj().T
        order = max(permutations(range(len(found))), key=lambda rows: np.abs(match[:, rows].diagonal()).sum())
        return found[list(order)] * phasor(np.angle(match[:, order].diagonal()))[:, None]

    @property
    def phase_error_deg(self) -> float:
        """The RMS error of ``recovered_phases``, in degrees."""
        return float(np.sqrt(np.mean(np.angle(self.recovered_phases / self.true_phases, deg=True) ** 2)))

    @property
    def running_sum(self) -> Array:
        """(K + 1,), complex: the terms of R₂₁ for the first two sources, head to tail, less their mean phase."""
        if self.scene.n_sources < 2:
            raise InputError("One source has nothing to be separated from.")
        terms = self.true_phases[1] * self.true_phases[0].conj()
        level = terms * phasor(-np.unwrap(np.angle(terms)).mean())
        return np.r_[0, np.cumsum(level)] / len(terms)

    @property
    def eigenvalues_db(self) -> Array:
        """(min(M̄, K),): those of X Xᴴ/K in dB, from the largest down."""
        sizes = np.linalg.svd(self._data.X, compute_uv=False)
        return 20 * np.log10(np.maximum(sizes, 1e-9) / np.sqrt(self.scene.K))

    @property
    def noise_edge_db(self) -> float:
        """The most that noise gives an eigenvalue, by Marchenko and Pastur's law, in dB."""
        return float(20 * np.log10(1 + np.sqrt(self.scene.M / self.scene.K)) - self.scene.snr_db)

    @cached_property
    def cells(self) -> Array:
        """(G,): the separations of the curves, from 0 to 12. Every dip of this layout's |R₂₁| is among them."""
        return _with_dips(lambda cells: self._row_correlation(cells) ** 2, _EVEN_CELLS)

    @property
    def true_correlation(self) -> Array:
        """(G,): |R₂₁| of two sources that stand ``cells`` apart."""
        return self._row_correlation(self.cells)

    @property
    def recovered_correlation(self) -> Array:
        """(G,): |R̂₂₁| of JADE's phases for those two, with the same noise at each separation. NaN past 90°."""
        pair = replace(self.scene, n_sources=2, snapshots=1, sep_deg=1e-3, theta_deg=None, s=None)
        noise = simulate(replace(pair, n_sources=0))
        first = to_u(self.scene.directions_deg[0])
        second = first + self.cells / self.scene.D
        # Each direction in turn stands in for a source, so that the waves meet the same errors.
        errors = {name: drawn[None] for name, drawn in noise.errors.items()}
        waves = received_waves(pair, errors, np.arcsin(np.minimum(np.r_[first, second], 1)))[0].mT
        X = pair.amplitudes[0] * waves[0] + pair.amplitudes[1] * waves[1:] + noise.X
        return np.where(second < 1, np.abs(orthogonality.covariance(self._recovered(X, 2))[:, 1, 0]), np.nan)

    @property
    def whole_correlation(self) -> Array:
        """(G,): |G₂₁|, the correlation of those two sources over all the sensors of a calibrated array."""
        scene = self.scene
        return np.abs(orthogonality.array_correlation(scene.sensor_positions, scene.offsets, self.cells / scene.D))

    def over_layouts(self, whole: bool = False, sampled: bool = False) -> tuple[Array, Array, Array]:
        """The paper's two propositions: the correlation as a mean over random layouts.

        Parameters
        ----------
        whole : bool, optional
            Of G₂₁, in place of R₂₁.
        sampled : bool, optional
            Over 500 layouts that are drawn, in place of the formula.

        Returns
        -------
        cells, mean, mean_square : ndarray
            The separations, and at each |E R₂₁| and E|R₂₁|².

        Examples
        --------
        >>> import pcdoa
        >>> cells, mean, mean_square = pcdoa.Separability(pcdoa.Scene(K=10)).over_layouts()
        >>> print(mean[cells == 1].round(9), mean_square[cells == 1].round(9))
        [0.] [0.1]
        """
        scene = self.scene
        eta = scene.sensor_positions if whole else None
        if not sampled:
            return _EVEN_CELLS, *orthogonality.expected_correlation(scene.K, scene.D, _EVEN_CELLS / scene.D, eta)
        mean, square = _sampled(scene.K, scene.seed)
        # One subarray's factor is the same in every layout.
        factor = 1 if eta is None else np.abs(orthogonality.row_correlation(eta, _SAMPLED_CELLS / scene.D))
        return _SAMPLED_CELLS, factor * mean, factor**2 * square

    def _row_correlation(self, cells: Array) -> Array:
        return np.abs(orthogonality.row_correlation(self.scene.offsets, cells / self.scene.D))

    def _recovered(self, X: Array, L: int) -> Array:
        check_needs(METHODS["bss-nls"], Problem(X, self.scene.geometry, L))
        return recover_phases(X, L)


def _with_dips(smooth: Callable[[Array], Array], grid: Array) -> Array:
    """The grid, with each point at which the function dips moved to the very bottom. A zero of |R| is a sharp notch."""
    values = smooth(grid)
    dips = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    moved = grid.copy()
    if len(dips):
        moved[dips] = refine_peaks(lambda at: -smooth(at), grid[dips], grid, rounds=6)
    return moved


@lru_cache(maxsize=64)
def _sampled(K: int, seed: int) -> tuple[Array, Array]:
    """In cells the means do not depend on D, so most sliders leave them as they are."""
    return orthogonality.sampled_correlation(K, 1, _SAMPLED_CELLS, layouts=_LAYOUTS, seed=seed)
