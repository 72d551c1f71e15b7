"""Python that reproduces a view through the public interface alone."""

from collections.abc import Mapping, Sequence

from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.experiments.plan import Plan
from pcdoa.experiments.resolution import APERTURES, ResolutionStudy
from pcdoa.io.analysis import Analysis
from pcdoa.model.parameters import FIELDS
from pcdoa.model.scene import Scene

_POSITIONS = {
    "assumed": ", xi=data.xi, **scene.spreads",
    "true": ", xi=scene.offsets",
    "none": "",
}


def _opening(scene: Scene) -> str:
    given = [f"{name}={getattr(scene, name)!r}" for name in FIELDS.values()]
    given += [] if scene.xi is None else [f"xi={scene.xi}"]
    rows = (", ".join(given[start : start + 5]) for start in range(0, len(given), 5))
    arguments = "".join(f"    {row},\n" for row in rows)
    imports = "from dataclasses import replace\nfrom math import inf\n\nimport numpy as np\nimport pcdoa\n"
    return f"{imports}\nscene = pcdoa.Scene(\n{arguments})\n"


def _grid(grid: Sequence[float] | None) -> str:
    return f", grid_deg=np.linspace({grid[0]:g}, {grid[-1]:g}, {len(grid)})" if grid else ""


def geometry(scene: Scene) -> str:
    return _opening(scene) + (
        "data = pcdoa.simulate(replace(scene, snapshots=1))\n"
        "perfect = pcdoa.simulate(replace(data.scene, **dict.fromkeys(scene.spreads, 0), range=inf))\n"
        "for label, X, xi in [\n"
        '    ("one subarray", perfect.X[:, :1], None),\n'
        '    ("exact", perfect.X, perfect.xi),\n'
        '    ("with errors", data.X, data.xi),\n'
        "]:\n"
        '    beam = pcdoa.estimate(X, data.eta, 1, "beamforming", xi=xi)\n'
        '    print(label, "peaks at", beam.theta_deg)  # plot beam.spectrum[0] against beam.spectrum_deg\n'
    )


def orthogonality(scene: Scene) -> str:
    return _opening(scene) + (
        "du = np.linspace(0, 12, 161) / scene.D\n"
        "R = np.abs(pcdoa.orthogonality.row_correlation(scene.offsets, du))\n"
        "G = np.abs(pcdoa.orthogonality.array_correlation(scene.sensor_positions, scene.offsets, du))\n"
        "mean, mean_square = pcdoa.orthogonality.expected_correlation(scene.K, scene.D, du)\n"
        "data = pcdoa.simulate(replace(scene, snapshots=1))\n"
        'found = pcdoa.estimate(data.X, data.eta, scene.n_sources, "bss-nls")\n'
        "phases = np.exp(1j * np.radians(found.phase_offsets_deg))\n"
        'print("recovered coherence", pcdoa.orthogonality.coherence(phases))\n'
    )


def estimation(
    scene: Scene, methods: Sequence[str], grids: Mapping[str, Sequence[float]], plans: Sequence[Plan]
) -> str:
    lines = ["data = pcdoa.simulate(scene)"]
    for name in methods:
        contender = CONTENDERS[name]
        options = _POSITIONS[contender.positions if contender.method in ("ml", "aided", "beamforming") else "none"]
        options += _grid(grids.get(name))
        lines.append(f'found = pcdoa.estimate(data.X, data.eta, {scene.n_sources}, "{contender.method}"{options})')
        lines.append(f'print("{name}", found.theta_deg, found.std_deg, found.warnings)')
    for plan in plans:
        lines.append(f"\nvalues = {list(plan.values)}")
        for grid in dict.fromkeys(grids.get(name) for name in methods):
            alike = [name for name in methods if grids.get(name) == grid]
            lines.append(
                f'print(pcdoa.sweep(scene, "{plan.key}", values, {alike}, {plan.trials}{_grid(grid)}).rmse_deg)'
            )
    return _opening(scene) + "\n".join(lines) + "\n"


def resolution(study: ResolutionStudy) -> str:
    first = study.plans[0]
    stretch = "" if first.scene.xi is None else ", xi=(scene.offsets / np.ptp(scene.offsets) * D).round(9)"
    return _opening(first.scene) + (
        f"separations = {list(first.values)}\n"
        f"methods = {list(first.methods)}\n"
        f"for D in {list(APERTURES)}:\n"
        f'    curves = pcdoa.sweep(replace(scene, D=D{stretch}), "sep", separations, methods, {first.trials})\n'
        "    print(D, curves.resolved)\n"
    )


def recording(analysis: Analysis, name: str) -> str:
    settings = "".join(f", {key}={value!r}" for key, value in analysis.choices.plain().items() if key != "compare")
    return (
        f"import pcdoa\n\nfound = pcdoa.analyse({name!r}{settings})\n"
        "print(found.theta_deg, found.std_deg, found.warnings)\n"
    )
