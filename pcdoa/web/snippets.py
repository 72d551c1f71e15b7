"""Python that reproduces a view. It makes the public calls that the page makes, and prints each plot's numbers."""

import textwrap
from collections.abc import Mapping, Sequence

from pcdoa.experiments.plan import Plan
from pcdoa.experiments.resolution import CURVE_APERTURES
from pcdoa.io.analysis import Analysis
from pcdoa.model.parameters import FIELDS
from pcdoa.model.scene import Scene
from pcdoa.plots.curves import bounds_for, columns_for, swept_column
from pcdoa.plots.resolution import BOUND_NAMES
from pcdoa.plots.spectra import FIELD, Span
from pcdoa.plots.style import LEAST_DB, label_of
from pcdoa.theory.bounds import KINDS

_HEAD = '''\
from dataclasses import replace
from math import inf

import numpy as np
import pcdoa


def show(plot, series, **columns):
    """Print one series of a plot, under the names that it has in the plot's CSV."""
    print(f"\\n{plot}: {series}")
    for name, values in columns.items():
        print(f"{name} =", values)
'''
_DECIBELS = f"""

def decibels(power):
    return 10 * np.log10(np.maximum(power, 10 ** ({LEAST_DB} / 10)))
"""


def _opening(scene: Scene, more: str = "") -> str:
    given = [f"{name}={getattr(scene, name)!r}" for name in FIELDS.values()]
    given += [] if scene.xi is None else [f"xi={scene.xi}"]
    rows = (", ".join(given[start : start + 5]) for start in range(0, len(given), 5))
    arguments = "".join(f"    {row},\n" for row in rows)
    return f"{_HEAD}{more}\n\nscene = pcdoa.Scene(\n{arguments})\n"


def _labels(methods: Sequence[str]) -> str:
    return f"labels = { {name: label_of(name) for name in methods}!r}\n".replace("'", '"')


def geometry(scene: Scene, span: Span, takes: int) -> str:
    """``span`` is that of the closer plot, in degrees."""
    return _opening(scene, _DECIBELS) + textwrap.dedent(f"""
        for plot, span_deg in [("What a beam sees", {span}), ("The same beams over the whole field", {FIELD})]:
            beams = pcdoa.beam_patterns(scene, span_deg, takes={takes})
            powers = {{"All, exact": beams.exact, "All, with errors": beams.errors, "One subarray": beams.subarray}}
            for series, power in powers.items():
                show(plot, series, direction_deg=beams.theta_deg, relative_power_db=decibels(power))

        show(
            "The scene", "Subarrays", subarray=1 + np.arange(scene.K), position_wavelengths=scene.offsets,
            assumed_wavelengths=beams.data.xi, phase_error_deg=beams.phase_errors_deg,
        )
    """)


def orthogonality(scene: Scene) -> str:
    chain = """
        chain = rows.running_sum
        show(
            "R₂₁, head to tail", "An arrow for each subarray",
            subarrays_summed=np.arange(scene.K + 1), real=chain.real, imaginary=chain.imag,
        )
    """
    rest = """
        plot = "Its length against separation"
        show(plot, "True |R₂₁|", separation_resolution_cells=rows.cells, correlation=rows.true_correlation)
        show(plot, "Recovered |R̂₂₁|", separation_resolution_cells=rows.cells, correlation=rows.recovered_correlation)

        plot, subarrays = "True and recovered phases", 1 + np.arange(scene.K)
        for source, (true, found) in enumerate(zip(rows.true_phases, rows.recovered_phases), start=1):
            true_deg = np.angle(true, deg=True)
            found_deg = true_deg + np.angle(found / true, deg=True)
            show(plot, f"Source {source}", subarray_k=subarrays, phase_deg=true_deg)
            show(plot, f"Source {source}, recovered", subarray_k=subarrays, phase_deg=found_deg)

        plot, levels, L = "Eigenvalues against the noise", rows.eigenvalues_db, scene.n_sources
        ranks = 1 + np.arange(len(levels))
        show(plot, "Taken as sources", eigenvalue_by_size=ranks[:L], power_db=levels[:L])
        show(plot, "Taken as noise", eigenvalue_by_size=ranks[L:], power_db=levels[L:])
        show(plot, "The most that noise gives", power_db=rows.noise_edge_db)

        for plot, R, whole in [("Proposition 1", "R₂₁", False), ("Proposition 2", "G₂₁", True)]:
            column = "correlation" if whole else "mean_correlation"
            for kind, sampled in [("", False), ("Monte Carlo ", True)]:
                cells, mean, mean_square = rows.over_layouts(whole, sampled)
                show(plot, f"{kind}|E {R}|", separation_resolution_cells=cells, **{column: mean})
                show(plot, f"{kind}E|{R}|²", separation_resolution_cells=cells, **{column: mean_square})
        show(plot, "|G₂₁|, this layout", separation_resolution_cells=rows.cells, correlation=rows.whole_correlation)
    """
    parts = [chain, rest] if scene.n_sources > 1 else [rest]
    return _opening(scene) + "rows = pcdoa.Separability(scene)\n" + "".join(map(textwrap.dedent, parts))


def estimation(
    scene: Scene, methods: Sequence[str], grids: Mapping[str, Sequence[float]], plan: Plan | None, metric: str
) -> str:
    """``methods`` are those that can take the one trial. The ``plan`` is that of the many, if they can run."""
    named = dict.fromkeys([*methods, *(plan.methods if plan else ())])
    spans = (
        f'"{name}": np.linspace({one[0]:g}, {one[-1]:g}, {len(one)})' for name, one in grids.items() if name in named
    )
    code = _opening(scene, _DECIBELS) + _labels(list(named)) + f"grids = {{{', '.join(spans)}}}\n"
    code += textwrap.dedent(f"""
        for method in {list(methods)}:
            found = pcdoa.estimate_scene(scene, method, grid_deg=grids.get(method))
            theta, label = found.theta_deg, labels[method]
            show("One trial", f"{{label}}, estimate", direction_deg=theta)
            if found.spectrum is not None:
                level = decibels(found.spectrum.max(axis=0))
                for plot in ("One trial", "Spectra over the whole field"):
                    show(plot, label, direction_deg=found.spectrum_deg, relative_power_db=level)
            half = np.nan if found.std_deg is None else 1.96 * found.std_deg
            show("Estimates", label, theta_deg=theta, low_deg=theta - half, high_deg=theta + half)
            print("warnings =", found.warnings)
    """).replace("'", '"')
    return code + (_curves(scene, plan, metric) if plan else "")


def _curves(scene: Scene, plan: Plan, metric: str) -> str:
    swept = f"{swept_column(plan.key)}=values"
    scale = "100 * " if metric == "resolved" else ""
    columns = columns_for(metric)
    measures = "".join(f"        {column}={scale}curves.{field}[0],\n" for column, field in columns.items())
    # The page stretches a layout from the sweep's first aperture, and a flat spectrum can feel the rounding.
    stretched = "" if plan.scene.xi == scene.xi else f"scene = replace(scene, xi={plan.scene.xi})\n"
    code = (
        f"\n{stretched}values = {list(plan.values)}\n"
        f"for method in {list(plan.methods)}:\n"
        "    try:\n"
        "        grid = grids.get(method)\n"
        f'        curves = pcdoa.sweep(scene, "{plan.key}", values, method, {plan.trials}, grid_deg=grid)\n'
        "    except pcdoa.InputError as error:\n"
        '        print(f"\\n{labels[method]} is left out: {error}")\n'
        "        continue\n"
        "    show(\n"
        f'        "Many trials", labels[method], {swept},\n{measures}'
        "    )\n"
    ).replace("'", '"')
    if metric == "resolved":
        return code
    bounds = "gap_bounds_deg" if metric == "gap" else "bounds_deg"
    column = next(iter(columns))
    for kind in bounds_for(plan.methods):
        code += f'show("Many trials", "Bound: {KINDS[kind]}", {swept}, {column}=curves.{bounds}["{kind}"])\n'
    return code


def resolution(scene: Scene, methods: Sequence[str], trials: int) -> str:
    """The first of the ``methods`` is on the map."""
    body = f"""
        plot, apertures = "Smallest separation resolved", {list(CURVE_APERTURES)}
        for kind, series in {BOUND_NAMES}.items():
            show(plot, series, aperture_wavelengths=apertures, limit_deg=pcdoa.resolution_limit(scene, apertures, kind))

        found = pcdoa.resolution_map(scene, list(labels), {trials})
        for ending, each in [("", found.limits), (", without the errors", found.perfect_limits)]:
            for method, limits in each.items():
                show(
                    plot, labels[method] + ending, aperture_wavelengths=limits.apertures,
                    limit_deg=limits.deg, low_deg=limits.low_deg, high_deg=limits.high_deg,
                )
        show(
            "Chance of resolving", labels[found.methods[0]], aperture_wavelengths=found.apertures[:, None],
            separation_deg=found.separations_deg, resolved_percent=100 * found.resolved, trials=found.trials,
        )
    """
    return _opening(scene) + _labels(methods) + textwrap.dedent(body).replace("'", '"')


def recording(analysis: Analysis, names: Sequence[str]) -> str:
    """For the files with these ``names``."""
    settings = "".join(f", {key}={value!r}" for key, value in analysis.choices.plain().items() if key != "compare")
    source = names[0] if len(names) == 1 else list(names)
    code = (
        f"import pcdoa\n\nfound = pcdoa.analyse({source!r}{settings})\n"
        "print(found.theta_deg, found.std_deg, found.warnings)\n"
    )
    for fields in (("position_m", "position_covariance_m2"), ("apparent_speed", "apparent_speed_std")):
        if getattr(analysis.main, fields[0]) is not None:
            code += f"print(found.{fields[0]}, found.{fields[1]})\n"
    return code
