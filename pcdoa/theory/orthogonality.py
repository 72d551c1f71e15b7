"""How near to orthogonal the sources' rows are, across subarrays.

Source l reaches subarray k with the value S_lk = s_l·exp(j2π ξ_k sin θ_l), and its row is those K values. Blind
separation can part two sources as far as their rows are orthogonal, which sets in once they are λ/D apart. The
quantities are those of sections III to V of the paper: Zhang, Huang, Liu, Wang and Eldar, "Direction Finding in Partly
Calibrated Arrays Exploiting the Whole Array Aperture".

``covariance``, ``pseudo_covariance``, ``coherence`` and ``jade_cost`` take rows. ``row_correlation`` and
``array_correlation`` take positions, and ``expected_correlation`` and ``sampled_correlation`` average over random ones.

Examples
--------
Two sources 0.2° apart are one to a subarray, but nearly orthogonal across ten of them that span 450 wavelengths.

>>> import numpy as np
>>> from pcdoa import orthogonality
>>> du = np.sin(np.radians(1.4)) - np.sin(np.radians(1.2))
>>> within = orthogonality.row_correlation(0.5 * np.arange(10), du)
>>> across = orthogonality.row_correlation(50 * np.arange(10), du)
>>> print(abs(within).round(2), abs(across).round(2))
[1.] [0.14]
"""

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import scan_steering

__all__ = [
    "array_correlation",
    "coherence",
    "covariance",
    "expected_correlation",
    "jade_cost",
    "pseudo_covariance",
    "row_correlation",
    "sampled_correlation",
]

_LEAST_POWER = np.finfo(float).tiny ** 0.5  # what a row of zeros counts as, so that it has no coherence


def covariance(S: Array) -> Array:
    """The rows' covariance over the subarrays, R = S Sᴴ / K. No mean is removed.

    Of the phases that JADE recovers, it is the paper's R̂.

    Parameters
    ----------
    S : (..., L, K) complex ndarray
        A row for each of L sources, and a column for each of K subarrays.

    Returns
    -------
    R : (..., L, L) complex ndarray
        Hermitian. It is diagonal where the rows are orthogonal.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> S = np.array([[1, 1, 1, 1], [3, 3j, -3, -3j]])
    >>> print(abs(orthogonality.covariance(S)))
    [[1. 0.]
     [0. 9.]]
    """
    return S @ S.conj().mT / S.shape[-1]


def pseudo_covariance(S: Array) -> Array:
    """The rows' covariance without the conjugate, R̃ = S Sᵀ / K.

    It vanishes where the rows' phases are spread evenly round the circle.

    Parameters
    ----------
    S : (..., L, K) complex ndarray
        A row for each of L sources, and a column for each of K subarrays.

    Returns
    -------
    R_tilde : (..., L, L) complex ndarray
        Symmetric.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> S = np.array([[1, 1, 1, 1], [1, 1j, -1, -1j]])
    >>> print(abs(orthogonality.pseudo_covariance(S)))
    [[1. 0.]
     [0. 0.]]
    """
    return S @ S.mT / S.shape[-1]


def coherence(S: Array) -> Array:
    """The rows' coherence, μ = max over i ≠ j of |R_ij| / √(R_ii R_jj), for their ``covariance`` R.

    Parameters
    ----------
    S : (..., L, K) complex ndarray
        A row for each of L sources, and a column for each of K subarrays.

    Returns
    -------
    mu : (...) ndarray
        From 0, for orthogonal rows or a single one, to 1, where a row is a multiple of another.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> S = np.array([[1, 1, 1, 1], [3, 3, 3, -3]], complex)
    >>> print(f"{orthogonality.coherence(S):.2f}")
    0.50
    """
    R = np.abs(covariance(S))
    powers = np.diagonal(R, axis1=-2, axis2=-1)
    moduli = np.sqrt(np.maximum(powers, _LEAST_POWER))
    normalised = R / moduli[..., None] / moduli[..., None, :]
    off_diagonal = 1 - np.eye(R.shape[-1])
    return (normalised * off_diagonal).max(axis=(-2, -1))


def cumulants(S: Array) -> Array:
    """The rows' fourth-order cumulants over the subarrays. No mean is removed.

    Cum(a, b*, c, d*) = E[a b* c d*] − E[a b*] E[c d*] − E[a c] E[b* d*] − E[a d*] E[c b*], where E is the mean over the
    subarrays.

    Parameters
    ----------
    S : (..., L, K) complex ndarray
        A row for each of L sources, and a column for each of K subarrays.

    Returns
    -------
    cumulants : (..., L, L, L, L) complex ndarray
        Indexed [..., a, b, c, d].

    Examples
    --------
    A row of modulus 1 whose phases fill the circle has a kurtosis of −1.

    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> print(orthogonality.cumulants(np.array([[1, 1j, -1, -1j]])).real.ravel())
    [-1.]
    """
    *batch, L, K = S.shape
    products = (S[..., :, None, :] * S.conj()[..., None, :, :]).reshape(*batch, L * L, K)
    moments = pseudo_covariance(products).reshape(*batch, L, L, L, L)
    R = covariance(S)
    R_tilde = pseudo_covariance(S)
    return (
        moments
        - np.einsum("...ab,...cd->...abcd", R, R)
        - np.einsum("...ac,...bd->...abcd", R_tilde, R_tilde.conj())
        - np.einsum("...ad,...cb->...abcd", R, R)
    )


def jade_cost(S: Array) -> Array:
    """JADE's contrast, Σ_rpq |Cum(s_r, s_r*, s_p, s_q*)|², which it maximises over rotations of whitened rows.

    It is that of Cardoso and Souloumiac, "Blind beamforming for non-Gaussian signals", 1993.

    Parameters
    ----------
    S : (..., L, K) complex ndarray
        A row for each of L sources, and a column for each of K subarrays. They are taken as they are, not whitened.

    Returns
    -------
    cost : (...) ndarray
        L for independent rows of modulus 1 whose phases fill the circle, and less for a rotation of them.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> S = np.exp(2j * np.pi * np.outer([1, 3], np.arange(11)) / 11)
    >>> mixed = np.array([[1, 1], [1, -1]]) @ S / np.sqrt(2)
    >>> print(f"{orthogonality.jade_cost(S):.2f} {orthogonality.jade_cost(mixed):.2f}")
    2.00 1.00
    """
    terms = np.einsum("...rrpq->...rpq", cumulants(S))
    return (np.abs(terms) ** 2).sum(axis=(-3, -2, -1))


def row_correlation(positions: Array, du: Array) -> Array:
    """The correlation of two plane waves over points on a line, (1/N) Σ_n exp(j2π·position_n·du).

    Over the subarrays' positions, this is R_ij of two sources of amplitude 1.

    Parameters
    ----------
    positions : (..., N) array_like
        In wavelengths. Leading axes are for several layouts.
    du : float or (G,) array_like
        The sources' separations, sin θ_i − sin θ_j.

    Returns
    -------
    R : (..., G) complex ndarray
        Of modulus 1 at most. G is 1 for a single separation.

    Examples
    --------
    Ten subarrays 50 wavelengths apart have their first null at 1/500, and a grating lobe at 1/50.

    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> R = orthogonality.row_correlation(50 * np.arange(10), [0, 1 / 1000, 1 / 500, 1 / 50])
    >>> print(abs(R).round(2))
    [1.   0.64 0.   1.  ]
    """
    return scan_steering(np.asarray(positions), np.atleast_1d(du)).mean(axis=-2)


def array_correlation(eta: Array, xi: Array, du: Array) -> Array:
    """The correlation G_ij of two plane waves over all the sensors, as a fully calibrated array has it.

    It is the ``row_correlation`` within one subarray times that across the subarrays.

    Parameters
    ----------
    eta : (M̄,) array_like
        The sensors' positions within a subarray, in wavelengths.
    xi : (..., K) array_like
        The subarrays' positions, in wavelengths. Leading axes are for several layouts.
    du : float or (G,) array_like
        The sources' separations, sin θ_i − sin θ_j.

    Returns
    -------
    G : (..., G) complex ndarray
        Of modulus 1 at most.

    Examples
    --------
    The subarray's own beam lowers the grating lobes, and its null removes one.

    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> G = orthogonality.array_correlation(0.5 * np.arange(10), 50 * np.arange(10), [0, 0.1, 0.2])
    >>> print(abs(G).round(2))
    [1.   0.64 0.  ]
    """
    return row_correlation(eta, du) * row_correlation(xi, du)


def expected_correlation(K: int, D: float, du: Array, eta: Array | None = None) -> tuple[Array, Array]:
    """The correlation's first two moments over random layouts, with each subarray anywhere in [0, D].

    By the paper's proposition 1, |E R_ij| = |sinc(D·du)| and E|R_ij|² = 1/K + (1 − 1/K)·sinc²(D·du), where
    sinc x = sin(πx)/(πx). By its proposition 2, those of G_ij have one subarray's factor as well.

    Parameters
    ----------
    K : int
        The number of subarrays.
    D : float
        The aperture, in wavelengths.
    du : (G,) array_like
        The sources' separations, sin θ_i − sin θ_j.
    eta : (M̄,) array_like, optional
        The sensors' positions within a subarray, in wavelengths. With them, the moments are those of
        ``array_correlation``, and without, those of ``row_correlation``.

    Returns
    -------
    mean : (G,) ndarray
        The modulus of the mean.
    mean_square : (G,) ndarray
        The mean of the squared modulus.

    Examples
    --------
    At a separation of λ/D the mean vanishes, and the mean square falls to 1/K.

    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> mean, mean_square = orthogonality.expected_correlation(10, 450, np.array([0, 0.5, 1]) / 450)
    >>> print(mean.round(2), mean_square.round(2))
    [1.   0.64 0.  ] [1.   0.46 0.1 ]
    """
    sinc = np.abs(np.sinc(D * np.asarray(du)))
    within = 1.0 if eta is None else np.abs(row_correlation(eta, du))
    mean = within * sinc
    mean_square = within**2 * (1 / K + (1 - 1 / K) * sinc**2)
    return mean, mean_square


def sampled_correlation(
    K: int, D: float, du: Array, eta: Array | None = None, *, layouts: int, seed: int
) -> tuple[Array, Array]:
    """The Monte Carlo counterpart of ``expected_correlation``: the same moments, over layouts that are drawn.

    Parameters
    ----------
    K : int
        The number of subarrays.
    D : float
        The aperture, in wavelengths.
    du : (G,) array_like
        The sources' separations, sin θ_i − sin θ_j.
    eta : (M̄,) array_like, optional
        The sensors' positions within a subarray, in wavelengths. With them, the moments are those of
        ``array_correlation``, and without, those of ``row_correlation``.
    layouts : int
        How many layouts to draw.
    seed : int
        Fixes the draw.

    Returns
    -------
    mean : (G,) ndarray
        The modulus of the mean.
    mean_square : (G,) ndarray
        The mean of the squared modulus.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdoa import orthogonality
    >>> du = np.linspace(0, 3, 7) / 450
    >>> sampled = orthogonality.sampled_correlation(10, 450, du, layouts=2000, seed=0)
    >>> np.allclose(sampled, orthogonality.expected_correlation(10, 450, du), atol=0.03)
    True
    """
    xi = D * np.random.default_rng(seed).random((layouts, K))
    correlations = row_correlation(xi, du) if eta is None else array_correlation(eta, xi, du)
    mean = np.abs(correlations.mean(axis=0))
    mean_square = (np.abs(correlations) ** 2).mean(axis=0)
    return mean, mean_square
