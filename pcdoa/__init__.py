"""Direction finding with partly calibrated arrays.

The names in ``__all__`` are the public interface. Subpackages are internal and may change.
"""

from pcdoa.api import estimate, estimate_many
from pcdoa.diagnosis.result import Estimate
from pcdoa.experiments.sweeps import Sweep, sweep
from pcdoa.io.loading import Recording, analyse, load
from pcdoa.model.checks import InputError
from pcdoa.model.findings import Finding
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, simulate, simulate_many
from pcdoa.theory import orthogonality
from pcdoa.theory.bounds import crb
from pcdoa.theory.budgets import Budget, budget

__version__ = "0.2.0"

__all__ = [
    "Budget",
    "Estimate",
    "Finding",
    "InputError",
    "Recording",
    "Scene",
    "Simulation",
    "Sweep",
    "analyse",
    "budget",
    "crb",
    "estimate",
    "estimate_many",
    "load",
    "orthogonality",
    "simulate",
    "simulate_many",
    "sweep",
]
