"""The numbers that a lesson quotes, from the same trial or the same sums as its plot."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pcdoa.experiments import trial
from pcdoa.experiments.beams import beam_loss_db, beams_over
from pcdoa.experiments.metrics import errors_deg, statistics
from pcdoa.experiments.plan import Plan
from pcdoa.experiments.resolution import bounded_limits
from pcdoa.experiments.separability import Separability
from pcdoa.experiments.separation import recovered
from pcdoa.experiments.takes import after_takes
from pcdoa.model.directions import to_u
from pcdoa.model.simulation import Simulation
from pcdoa.plots.spectra import steady_span
from pcdoa.theory.orthogonality import coherence
from pcdoa.web.state import Values, scene_of
from pcdoa.web.studies import Progress

OF_A_TRIAL: dict[str, Callable[..., Any]] = {
    "whole_deg": lambda data: data.scene.resolutions_deg[0],
    "beam_deg": lambda data: data.scene.resolutions_deg[1],
    "path_difference": lambda data: data.scene.D * np.ptp(to_u(data.theta_deg)),
    "floor_deg": lambda data: bounded_limits(data.scene, "phase")[-1],
    "loss_db": beam_loss_db,
    "drop_db": lambda data: beams_over(data, steady_span(data.theta_deg)).drop_db,
    "misplaced": lambda data: np.hypot(np.std(data.errors["xi_std"]), np.std(data.errors["across_std"])),
    "coherence": lambda data: coherence(Separability(data.scene).true_phases),
    "phase_error_deg": lambda data: Separability(data.scene).phase_error_deg,
    "sinr_db": lambda data, who: recovered(data.scene).sinr_db(who),
    "error": lambda data, method: _error(data, method),
}
OF_A_CURVE = {"resolved": "resolved", "rmse": "rmse_deg", "gap_rmse": "gap_rmse_deg"}


def trial_of(values: Values) -> Simulation:
    """The one trial that a page shows."""
    return after_takes(scene_of(values), int(values["takes"]))


def _error(data: Simulation, method: str) -> float:
    found = trial.compare(data.scene, [method], {})[method]
    return np.nan if isinstance(found, str) else float(np.linalg.norm(errors_deg(found.theta_deg, data.theta_deg)))


def measure(words: str, values: Values, progress: Progress | None) -> float:
    """Such as "coherence", "error ml", or "rmse ml 60" for the point of a curve that is nearest to 60."""
    name, *arguments = words.split()
    if name in OF_A_TRIAL:
        return float(OF_A_TRIAL[name](trial_of(values), *arguments))
    assert progress is not None
    plan: Plan = progress.study.plans[0]
    point = np.abs(np.subtract(plan.values, float(arguments[1]))).argmin()
    sums = progress.table.tallies(0, plan)[plan.methods.index(arguments[0]), point]
    return float(statistics(sums)[OF_A_CURVE[name]])


def quoted(text: str, values: Values, progress: Progress | None) -> str:
    """With each {measure} filled in. One that is read off a curve needs its finished study."""

    def filled(match: re.Match[str]) -> str:
        value = measure(match[1], values, progress)
        return (
            f"{value:.0%}"
            if match[1].startswith("resolved")
            else np.format_float_positional(value, 2, False, False, "-").replace("-", "−")
        )

    return re.sub(r"\{(.*?)\}", filled, text)
