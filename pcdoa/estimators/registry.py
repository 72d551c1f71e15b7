"""Every method. Pages, the command line and the contract tests all read this table."""

from pcdoa.estimators.baselines.beamforming import beamforming
from pcdoa.estimators.baselines.sparse import cobras, group_sparse
from pcdoa.estimators.baselines.subspace import music, root_rare, spectral_rare
from pcdoa.estimators.contract import Method
from pcdoa.estimators.likelihood.fitting import fit_model
from pcdoa.estimators.paper.bss import bss_mf, bss_nls
from pcdoa.estimators.wideband import baselines as wide
from pcdoa.estimators.wideband.talkers import fit_talkers
from pcdoa.model.checks import InputError


def _work_separation(T: int, M: int, K: int, L: int) -> float:
    return T * (L**3 + M**2 / 20 + K / 4) / 200


def _work_ml(T: int, M: int, K: int, L: int) -> float:
    fit = (K + 2) * (M + 30) / 480 * (0.6, 3, 25, 100)[min(L, 4) - 1] * max(L / 4, 1) ** 4
    return min(T, L) ** (L / 2) * fit + K * M * T * min(T, K * M) / 1e6


def _work_subspace(T: int, M: int, K: int, L: int) -> float:
    return 0.2 + L**2 * M / 200 + K * M * T * min(T, K * M) / 5e5


def _work_sparse(T: int, M: int, K: int, L: int) -> float:
    return L * (1 + M / 8)


METHODS = {
    method.name: method
    for method in (
        Method(
            "bss-mf",
            "BSS-MF",
            "Recovers the subarrays' phases with JADE, then matches a filter to each source.",
            "paper",
            bss_mf,
            _work_separation,
            needs_subarrays=True,
            takes="alike",
            blind=True,
        ),
        Method(
            "bss-nls",
            "BSS-NLS",
            "Recovers the subarrays' phases with JADE, then fits all sources by least squares.",
            "paper",
            bss_nls,
            _work_separation,
            needs_subarrays=True,
            takes="alike",
            blind=True,
        ),
        Method(
            "ml",
            "Blind ML",
            "Fits directions, free phases and the array's errors together. It needs no orthogonality and no positions.",
            "addition",
            fit_model,
            _work_ml,
            takes_snapshots=True,
            takes="any",
            blind=True,
            models_errors=True,
            wide=fit_talkers,
        ),
        Method(
            "aided",
            "Position-aided",
            "The same fit with rough subarray positions as well, with or without a shared clock.",
            "addition",
            fit_model,
            lambda *size: 3 * _work_ml(*size),
            takes_snapshots=True,
            needs_positions=True,
            takes="any",
            models_errors=True,
            wide=fit_talkers,
        ),
        Method(
            "root-rare",
            "Root-RARE",
            "Rank reduction on the whole array's covariance, by polynomial roots. It needs snapshots.",
            "baseline",
            root_rare,
            lambda T, M, K, L: _work_subspace(T, M, K, L) + (L * M) ** 2.5 / 2500,
            takes_snapshots=True,
            needs_snapshots=True,
            needs_uniform=True,
            blind=True,
        ),
        Method(
            "spectral-rare",
            "Spectral RARE",
            "Rank reduction on the whole array's covariance, by a search. It needs snapshots.",
            "baseline",
            spectral_rare,
            _work_subspace,
            takes_snapshots=True,
            needs_snapshots=True,
            blind=True,
        ),
        Method(
            "cobras",
            "COBRAS",
            "Block- and rank-sparse recovery on a grid. With one snapshot it is group sparse, weighted more.",
            "baseline",
            cobras,
            lambda T, M, K, L: _work_sparse(T, M, K, L) + (T > 1) * L * K**2 * (1 + M / 10),
            blind=True,
            takes_snapshots=True,
        ),
        Method(
            "group-sparse",
            "Group sparse",
            "Finds the few grid directions that all subarrays share, and ignores their phases.",
            "baseline",
            group_sparse,
            _work_sparse,
            blind=True,
            takes_snapshots=True,
        ),
        Method(
            "music",
            "MUSIC",
            "Non-coherent: the subarrays serve as snapshots of one small array.",
            "baseline",
            music,
            lambda T, M, K, L: 0.1 + M**2 * L / 2500,
            takes_snapshots=True,
            takes="any",
            wide=wide.music,
            blind=True,
        ),
        Method(
            "beamforming",
            "Beamforming",
            "Steers the whole array from the given positions, or without them adds the subarrays' powers.",
            "baseline",
            beamforming,
            lambda T, M, K, L: L * (1 + T * K * (M + 10) / 300),
            wide=wide.beamforming,
            takes="any",
            takes_snapshots=True,
        ),
    )
}


def find_method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {str(name)[:40]!r}. Choose auto, {', '.join(METHODS)}.")
    return METHODS[name]
