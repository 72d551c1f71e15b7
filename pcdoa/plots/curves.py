"""Monte Carlo curves over one parameter."""

from collections.abc import Mapping, Sequence

import numpy as np

from pcdoa.experiments.plan import Plan
from pcdoa.experiments.presets import GRID_NOTE
from pcdoa.experiments.ranges import logarithmic
from pcdoa.model.checks import Array
from pcdoa.model.parameters import SCENE_PARAMETERS, Number
from pcdoa.plots.style import (
    GREY,
    GUIDE,
    Figure,
    Trace,
    axis,
    figure,
    line,
    method_line,
    style_of,
    tabled,
    tint,
    uprights,
)
from pcdoa.plots.tables import column_name
from pcdoa.theory.bounds import KINDS

BOUND_DASHES = {
    "phase": "solid",
    "position": "dot",
    "hybrid": "dash",
    "calibrated": "dashdot",
    "noncoherent": "longdash",
}
_BOUND_OF = {"aided": "hybrid", "beamforming": "hybrid", "beamforming-true": "calibrated"}
_LEAST_RMSE = 1e-5


def grid_note(methods: Sequence[str], grids_deg: Mapping[str, Sequence[float]]) -> str:
    return GRID_NOTE if set(methods) & set(grids_deg) else ""


def bounds_for(methods: Sequence[str]) -> list[str]:
    """The kinds of bound that limit these methods."""
    return list(dict.fromkeys(_BOUND_OF.get(name, "phase") for name in methods))


def columns_for(metric: str) -> dict[str, str]:
    """The names in the CSV of a curve and of its band's two ends, each with its field of ``Sweep``."""
    ends = ("", "_low", "_high")
    if metric == "resolved":
        return {f"resolved{end}_percent": f"resolved{end}" for end in ends}
    stem = "gap_rmse" if metric == "gap" else "rmse"
    return {f"{stem}{end}_deg": f"{stem}{end}_deg" for end in ends}


def swept_column(key: str) -> str:
    """The name in the CSV of the parameter that is swept."""
    parameter = SCENE_PARAMETERS[key]
    assert isinstance(parameter, Number)
    return column_name(parameter.title)


def sweep_figure(
    plan: Plan,
    stats: Mapping[str, Array],
    bounds: Mapping[str, Array],
    metric: str,
    now: float | None = None,
    fitted: bool = True,
) -> Figure:
    """``stats`` holds arrays (methods, values), named as the fields of ``Sweep``. ``now`` marks a value.

    Until the curves are at rest and ``fitted``, the axis is wide enough to hold still.
    """
    x, parameter = np.array(plan.values), SCENE_PARAMETERS[plan.key]
    assert isinstance(parameter, Number)
    note = grid_note(plan.methods, plan.grids_deg)
    columns = list(columns_for(metric))
    exact = np.array([stats[field] for field in columns_for(metric).values()])
    if metric == "resolved":
        title = "Trials resolved (%)"
        span = -14.0 if note else -4.0, 104.0
        exact = shown = 100 * exact
    else:
        title = "RMSE of the gap (°)" if metric == "gap" else "RMSE (°)"
        shown = np.maximum(exact, _LEAST_RMSE)  # an exact answer on a grid has no logarithm
        note += f" Errors under {_LEAST_RMSE:.5f}° are drawn at it." * bool((shown[0] == _LEAST_RMSE).any())
        span = 0.7 * min(np.nanmin(shown[0], initial=1), 1e-4), 1.4 * max(np.nanmax(shown[0], initial=1), 20)
        drawn = np.r_[shown[0].ravel(), *(bounds[kind] for kind in bounds_for(plan.methods) if kind in bounds)]
        if fitted and (drawn := drawn[np.isfinite(drawn) & (drawn > 0)]).size:
            span = 10 ** np.floor(np.log10(drawn.min() / 1.1)), 10 ** np.ceil(np.log10(drawn.max() * 1.1))
    swept = {swept_column(plan.key): x}
    traces = [_band(name, x, *shown[1:, m]) for m, name in enumerate(plan.methods)]
    for m, name in enumerate(plan.methods):
        trials = np.broadcast_to(stats["trials"], exact[0].shape)[m]
        table = tabled(**swept, **dict(zip(columns, exact[:, m], strict=True)), trials=trials)
        traces.append(method_line(name, x, shown[0, m], True) | table)
    wanted = bounds_for(plan.methods)
    for kind, bound in bounds.items() if metric != "resolved" else ():
        more = tabled(**swept, **{columns[0]: bound}, trials=0) | {"visible": kind in wanted or "legendonly"}
        traces.append(line(f"Bound: {KINDS[kind]}", x, bound, GREY, BOUND_DASHES[kind], 1.3, **more))
    if now is not None and x.min() <= now <= x.max():
        traces.append(uprights("Now", now, span) | {"showlegend": False})
    log = logarithmic(parameter) and x.min() > 0 and not np.allclose(np.diff(x), np.diff(x)[:1], rtol=0.1)
    ticks: Figure = {"minorloglabels": "complete", "dtick": "D2" if x.max() < 300 * x.min() else 1} if log else {}
    across = axis(parameter.title, log=log, uirevision=plan.key, **ticks)
    decades: Figure = {} if metric == "resolved" else {"dtick": 1, "exponentformat": "none"}
    up = axis(title, span, log=metric != "resolved", uirevision=metric, **decades)
    return figure(traces, across, up, note, left=72, showlegend=True)


def _band(name: str, x: Array, low: Array, high: Array) -> Trace:
    done, colour = np.isfinite(low), style_of(name)[0]
    outline = np.r_[x[done], x[done][::-1]], np.r_[low[done], high[done][::-1]]
    filled = {"fill": "toself", "fillcolor": tint(colour, 0.18), "showlegend": False, "legendgroup": name}
    return line(f"{name}, 95% band", *outline, colour, width=0) | filled | GUIDE
