"""The figures of the paper's presets."""

from pcdoa.experiments.beams import beams_over
from pcdoa.experiments.presets import GRIDS, Preset
from pcdoa.experiments.separability import Separability
from pcdoa.experiments.sweeps import Sweep
from pcdoa.experiments.trial import compare
from pcdoa.model.simulation import simulate
from pcdoa.plots.beams import beam_figure
from pcdoa.plots.curves import grid_note, sweep_figure
from pcdoa.plots.orthogonality import correlation_figure, proposition_figure
from pcdoa.plots.spectra import estimates_figure, power_figure, spectrum_lines, zoom_span
from pcdoa.plots.style import Figure
from pcdoa.plots.tables import is_data


def preset_figures(preset: Preset, sweep: Sweep | None) -> list[Figure]:
    if sweep is not None:
        plan = preset.plan(sweep.trials)
        return [sweep_figure(plan, vars(sweep), sweep.bounds_deg, metric) for metric in ("rmse", "resolved")]
    if preset.kind in ("proposition", "correlation"):
        drawn = (proposition_figure if preset.kind == "proposition" else correlation_figure)(Separability(preset.scene))
        return [drawn | {"data": list(filter(is_data, drawn["data"]))}]  # without the dashboard's marker
    data, grids = simulate(preset.scene), GRIDS[preset.grid]
    results, span = compare(data.scene, preset.methods, grids), zoom_span(data.theta_deg, 0.3)
    estimates = estimates_figure(results, data.theta_deg, span)
    if preset.kind == "hardware":
        return [beam_figure(beams_over(data, (-40, 40))), estimates]
    note = grid_note(preset.methods, grids)
    return [power_figure(spectrum_lines(results, span), data.theta_deg, span, note=note), estimates]
