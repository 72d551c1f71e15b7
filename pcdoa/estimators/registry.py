"""Every method. Pages, the command line and the contract tests all read this table."""

from pcdoa.estimators.bss import bss_mf, bss_nls
from pcdoa.estimators.contract import Method
from pcdoa.model.checks import InputError

METHODS = {
    method.name: method
    for method in (
        Method(
            "bss-mf",
            "BSS-MF",
            "Recovers the subarrays' phases with JADE, then matches a filter to each source.",
            "paper",
            bss_mf,
            needs_subarrays=True,
        ),
        Method(
            "bss-nls",
            "BSS-NLS",
            "Recovers the subarrays' phases with JADE, then fits all sources by least squares.",
            "paper",
            bss_nls,
            needs_subarrays=True,
        ),
    )
}


def find_method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {str(name)[:40]!r}. Choose auto, {', '.join(METHODS)}.")
    return METHODS[name]
