"""Direction finding with partly calibrated arrays.

The names in ``__all__`` are the public interface. Subpackages are internal and may change.
"""

from pcdoa.api import estimate, estimate_many
from pcdoa.calibration.result import Calibration
from pcdoa.diagnosis.result import Estimate
from pcdoa.experiments.beams import Beams, beam_patterns
from pcdoa.experiments.resolution import ResolutionMap, resolution_map
from pcdoa.experiments.separability import Separability
from pcdoa.experiments.sweeps import Sweep, sweep
from pcdoa.experiments.trial import estimate_scene
from pcdoa.io.calibrating import calibrate
from pcdoa.io.loading import Recording, analyse, load
from pcdoa.model.checks import InputError
from pcdoa.model.findings import Finding
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation, simulate, simulate_many
from pcdoa.theory import orthogonality
from pcdoa.theory.bounds import crb
from pcdoa.theory.budgets import Budget, budget
from pcdoa.theory.limits import resolution_limit

__version__ = "0.2.0"

__all__ = [
    "Beams",
    "Budget",
    "Calibration",
    "Estimate",
    "Finding",
    "InputError",
    "Recording",
    "ResolutionMap",
    "Scene",
    "Separability",
    "Simulation",
    "Sweep",
    "analyse",
    "beam_patterns",
    "budget",
    "calibrate",
    "crb",
    "estimate",
    "estimate_many",
    "estimate_scene",
    "load",
    "orthogonality",
    "resolution_limit",
    "resolution_map",
    "simulate",
    "simulate_many",
    "sweep",
]
