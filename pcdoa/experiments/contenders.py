"""What a simulation can compare: every method, and beamforming with each kind of position knowledge."""

from dataclasses import dataclass
from typing import Any

from pcdoa.estimators.registry import METHODS
from pcdoa.model.checks import InputError
from pcdoa.model.errors import ACROSS
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation

UNTOLD = "ml-untold"
_DRIFT_WORK = 8  # milliseconds for each subarray, to put it in step or else to fit snapshots singly
TOO_SLOW = "This is too slow to run live. Use fewer snapshots, sources or methods, or the command line."


@dataclass(frozen=True)
class Contender:
    """A method, and the positions that it is given: "assumed", "true", or "none" and no errors' spreads either."""

    label: str
    description: str
    origin: str
    method: str
    positions: str = "assumed"
    align: bool | None = None

    @property
    def scans(self) -> bool:
        """Whether it steers the whole array over a grid, which is as fine as a batch's longest aperture needs."""
        return self.method == "beamforming" and self.positions != "none"

    def knowledge(self, data: Simulation) -> dict[str, Any]:
        """The keywords of ``estimate`` for what this contender knows: the array as from a data sheet, and beacons."""
        beacons = [beacon.angles_deg for beacon in data.scene.beacons[: data.scene.n_sources]]
        return self._of_the_array(data) | ({"beacons_deg": beacons} if beacons else {})

    def _of_the_array(self, data: Simulation) -> dict[str, Any]:
        if self.positions == "none":
            return {}
        if self.positions == "true":
            across = data.errors[ACROSS.name] if data.scene.offsets.ndim == 1 else None
            return {"xi": data.true_xi, "across": across, "xi_std": 0.0}
        return {"xi": data.xi, "align": self.align, **data.scene.spreads}

    def work(self, scene: Scene) -> float:
        """A trial's rough cost in milliseconds."""
        method = METHODS["aided" if self.method == "auto" else self.method]
        scan = scene.span / 450 if self.scans else 1
        work = method.work(scene.snapshots, scene.M, scene.K, max(scene.n_sources, 1)) * max(scan, 1)
        return float(work + _DRIFT_WORK * scene.K * bool(scene.drift and scene.snapshots > 1))


CONTENDERS = {
    name: Contender(method.label, method.description, method.origin, name) for name, method in METHODS.items()
} | {
    "beamforming": Contender(
        "Beam, assumed positions", "Steers the whole array from positions with errors.", "baseline", "beamforming"
    ),
    "beamforming-true": Contender(
        "Beam, true positions", "Steers the whole array from its exact positions.", "baseline", "beamforming", "true"
    ),
    "beamforming-noncoherent": Contender(
        "Beam, non-coherent", "Adds the powers of the subarrays' own beams.", "baseline", "beamforming", "none"
    ),
    UNTOLD: Contender(
        "Blind ML, errors not told",
        "Must learn the array's errors from the data.",
        "addition",
        "ml",
        "none",
    ),
    "ml-unaligned": Contender(
        "Blind ML, not put in step", "Leaves the subarrays' drift in the data.", "addition", "ml", align=False
    ),
    "auto": Contender("Auto", "Chooses a method by what the data holds.", "addition", "auto"),
}


def find_contender(name: str) -> Contender:
    if not isinstance(name, str) or name not in CONTENDERS:
        raise InputError(f"There is no method {str(name)[:40]!r}. Choose from {', '.join(CONTENDERS)}.")
    return CONTENDERS[name]
