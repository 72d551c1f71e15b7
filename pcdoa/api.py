"""``estimate`` and ``estimate_many``: arrays in, and down the one road."""

from numpy.typing import ArrayLike

from pcdoa import pipeline
from pcdoa.diagnosis.result import Estimate
from pcdoa.estimators.requests import Request
from pcdoa.model import checks
from pcdoa.model.arrays import side_by_side
from pcdoa.model.beacons import checked_beacons
from pcdoa.model.capture import Capture
from pcdoa.model.measurement import Stated, checked_samples


def estimate(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float | None = None,
    heading_std_deg: float | None = None,
    sensor_std_deg: float | None = None,
    across: ArrayLike | None = None,
    across_std: ArrayLike = 0.0,
    near: bool | None = None,
    grid_deg: ArrayLike | None = None,
    elevation: bool | None = None,
    align: bool | None = None,
    snapshots: int | None = None,
    beacons_deg: ArrayLike | None = None,
    beacon_std_deg: float | None = None,
    beacon_sources: ArrayLike | None = None,
) -> Estimate:
    """Find the directions of sources in narrow-band snapshots of K subarrays of M̄ sensors.

    A sensor at p, in wavelengths, receives exp(+j 2π p·n) from a far source in the direction of the unit vector n.
    For a line along x that is exp(+j 2π p sin θ), with θ from broadside. For any other shape θ is a bearing, from +y
    towards +x.

    Parameters
    ----------
    X : array_like, complex, (M̄, K) or (T, M̄, K)
        A column for each subarray, in one snapshot or in T. For subarrays of unlike sizes, a list of K arrays, each
        (its sensors,) or (T, its sensors).
    eta : array_like
        The sensors' positions within a subarray, in wavelengths: (M̄,) along x, or (M̄, 2 or 3) coordinates, or
        (K, M̄, 2 or 3) with each subarray as it is turned, or a list of K such of any sizes.
    n_sources : int or None
        From 1 to 8, or None to count them.
    method : str
        "auto" is "aided" with positions and "ml" without. The paper's are "bss-mf" and "bss-nls". The baselines are
        "root-rare", "spectral-rare", "cobras", "group-sparse", "music" and "beamforming".
    xi : array_like, (K,) or (K, 2 or 3), optional
        The subarrays' rough positions in wavelengths: along x, or as coordinates.
    xi_std : float or array_like, (K,), optional
        Their standard deviation in wavelengths, in each coordinate. None learns it from the data.
    phase_std_deg : float
        The standard deviation of the subarrays' clocks. 0 is a shared clock, and 180 or more is none.
    gain_std_db, heading_std_deg, sensor_std_deg : float, optional
        Those of the subarrays' gains and headings, and of single sensors. None learns one from the data, and 0 says
        that there is no such error.
    across : array_like, (K,), optional
        Beside an ``xi`` along x, the subarrays' positions towards broadside, in wavelengths.
    across_std : float or array_like, (K,)
        Their standard deviation.
    near : bool, optional
        Whether the wavefronts are curved. None leaves it to the data.
    grid_deg : array_like, optional
        Confines the search to these directions.
    elevation : bool, optional
        Whether to fit elevations. None leaves it to the data.
    align : bool, optional
        Whether to put late or drifting receivers in step. None does so where the data asks for it.
    snapshots : int, optional
        How many snapshots ``X`` stands for, where it only has their covariance, as in a ``Recording``.
    beacons_deg : array_like, (N,) or (N, 2), optional
        The bearings of sources that are known, or rows of a bearing and an elevation. They take the errors that all
        the sources share out of the others' bearings. They stay in ``theta_deg``, and count in ``n_sources``. One that
        is absent or lies elsewhere is named in a warning, and not used. Only "ml" and "aided" use them.
    beacon_std_deg : float, optional
        The standard deviation of those angles. None takes them as exact.
    beacon_sources : array_like of int, (N,), optional
        Which source each beacon is, counting from 1 by ascending bearing. None, or a 0, leaves that to the data.

    Returns
    -------
    Estimate
        The bearings ``theta_deg`` (L,) with their error bars ``std_deg``, the ``verdict``, and more.

    Raises
    ------
    InputError
        For bad input, with its cause and its cure.

    Examples
    --------
    Two sources 0.2° apart, seen by subarrays whose own beams are 12.7° wide:

    >>> import pcdoa
    >>> data = pcdoa.simulate(pcdoa.Scene(first_deg=1.2, sep_deg=0.2, snr_db=50))
    >>> pcdoa.estimate(data.X, data.eta, None).theta_deg.round(1).tolist()
    [1.2, 1.4]
    """
    samples = checked_samples(side_by_side(X, eta), many=False)
    stated = Stated.checked(
        samples.shape[-2:],
        eta,
        xi=xi,
        xi_std=xi_std,
        phase_std_deg=phase_std_deg,
        gain_std_db=gain_std_db,
        heading_std_deg=heading_std_deg,
        sensor_std_deg=sensor_std_deg,
        across=across,
        across_std=across_std,
        near=near,
        elevation=elevation,
    )
    capture = Capture.of(samples, stated, _truth(align), _count(snapshots, len(samples)))
    beacons = checked_beacons(beacons_deg, beacon_std_deg, beacon_sources, n_sources)
    return pipeline.estimate_whole(pipeline.condition(capture), Request(n_sources, method, grid_deg, beacons))


def estimate_many(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float | None = None,
    heading_std_deg: float | None = None,
    sensor_std_deg: float | None = None,
    across: ArrayLike | None = None,
    across_std: ArrayLike = 0.0,
    near: bool | None = None,
    grid_deg: ArrayLike | None = None,
    spectrum: bool = False,
    elevation: bool | None = None,
    align: bool | None = None,
    snapshots: int | None = None,
    beacons_deg: ArrayLike | None = None,
    beacon_std_deg: float | None = None,
    beacon_sources: ArrayLike | None = None,
) -> Estimate:
    """``estimate`` for B independent trials at once, which is far quicker than one by one.

    Parameters
    ----------
    X : array_like, complex, (B, M̄, K) or (B, T, M̄, K)
        Each trial's snapshots.
    xi, across : array_like, optional
        As for ``estimate``, or with a leading axis of trials.
    spectrum : bool
        Whether to compute the spectra, which are large.
    eta, n_sources, method, grid_deg, near, elevation, align, snapshots
        As for ``estimate``, and the same for all the trials.
    xi_std, across_std, phase_std_deg, gain_std_db, heading_std_deg, sensor_std_deg
        Likewise.
    beacons_deg, beacon_std_deg, beacon_sources
        Likewise.

    Returns
    -------
    Estimate
        Its arrays and its ``flags`` have a leading axis of trials: ``theta_deg`` is (B, L). Where the sources are
        counted, L is the highest count, and a trial with fewer has NaN.

    Examples
    --------
    >>> import pcdoa
    >>> trials = pcdoa.simulate_many(pcdoa.Scene(), trials=100)
    >>> pcdoa.estimate_many(trials.X, trials.eta, 2, "bss-nls").theta_deg.shape
    (100, 2)
    """
    samples = checked_samples(side_by_side(X, eta), many=True)
    stated = Stated.checked(
        samples.shape[-2:],
        eta,
        xi=xi,
        xi_std=xi_std,
        phase_std_deg=phase_std_deg,
        gain_std_db=gain_std_db,
        heading_std_deg=heading_std_deg,
        sensor_std_deg=sensor_std_deg,
        across=across,
        across_std=across_std,
        near=near,
        elevation=elevation,
        trials=len(samples),
    )
    beacons = checked_beacons(beacons_deg, beacon_std_deg, beacon_sources, n_sources)
    request = Request(n_sources, method, grid_deg, beacons)
    count = _count(snapshots, samples.shape[1])
    return pipeline.estimate_trials(samples, stated, _truth(align), count, request, spectrum)


def _truth(align: bool | None) -> bool | None:
    return None if align is None else checks.truth(align, "align")


def _count(snapshots: int | None, rows: int) -> int | None:
    return None if snapshots is None else checks.whole(snapshots, "snapshots", rows, 10**15)
