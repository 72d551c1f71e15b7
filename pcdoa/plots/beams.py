"""One subarray's beam against the whole array's."""

from collections.abc import Sequence

from pcdoa.diagnosis.result import Estimate
from pcdoa.experiments.beams import Beams
from pcdoa.plots.spectra import in_view, power_figure
from pcdoa.plots.style import BLUE, GREEN, GUIDE, ORANGE, RED, VIOLET, Figure, axis, dots, figure, line, tint, uprights


def beam_figure(beams: Beams, takes_deg: Sequence[float] = ()) -> Figure:
    """With a mark for each take that the array has learned from."""
    shown = [("All, exact", beams.exact, BLUE)]
    if abs(beams.errors - beams.exact).max() > 1e-9:
        shown.append(("All, with errors", beams.errors, VIOLET))
    traces = [line(name, *in_view(beams.theta_deg, power, beams.span), colour) for name, power, colour in shown]
    traces.append(line("One subarray", *in_view(beams.theta_deg, beams.subarray, beams.span), ORANGE, width=3))
    if takes_deg:
        traces.append(dots("Takes", takes_deg, [2] * len(takes_deg), GREEN, "triangle-down", 10, **GUIDE))
    return power_figure(traces, beams.data.theta_deg, beams.span, -30)


def idea_figure(beams: Beams, found: Estimate | None) -> Figure:
    """What one subarray sees of close sources, against what the paper's method makes of all of them, if it ran."""
    blur = line("One subarray", beams.theta_deg, beams.subarray, ORANGE, fill="tozeroy", fillcolor=tint(ORANGE, 0.1))
    traces = [blur]
    if found is not None:
        assert found.spectrum is not None and found.spectrum_deg is not None
        theta, level_db = in_view(found.spectrum_deg, found.spectrum.max(axis=0), beams.span)
        power = 10 ** (level_db / 10)
        traces.append(line("Whole fleet", theta, power, RED, fill="tozeroy", fillcolor=tint(RED, 0.45)))
    traces.append(uprights("Truth", beams.data.theta_deg, (0, 1.08)))
    return figure(traces, axis("Direction θ (°)", beams.span), axis("Relative power", (0, 1.08)))
