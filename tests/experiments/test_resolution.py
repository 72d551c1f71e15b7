"""The resolution map and the limits."""

from itertools import islice

import numpy as np

from pcdoa import Scene
from pcdoa.experiments.resolution import ResolutionStudy
from pcdoa.experiments.streaming import Cell, Table
from pcdoa.plots.resolution import map_figure


def test_a_running_map_draws_only_what_was_computed_and_spends_its_trials_at_the_boundary():
    study, table = ResolutionStudy.of(Scene(), ("bss-nls", "music"), 40), Table()

    def pretended(piece):
        hits = piece.scene.sep_deg * piece.scene.D > 30
        return np.array([1, 0, 0, hits, 0, 0]) * float(piece.stop - piece.start)

    for step, _ in enumerate(study.advance(table, lambda _: True, pretended)):
        if step % 60 == 0:
            cells = map_figure(Scene(), study, table)["data"][0]
            assert np.array_equal(np.isfinite(cells["z"]), cells["customdata"][..., 3] > 0)
            assert np.isfinite(cells["z"]).all() or not any(cell.method for cell in table.cells)
    assert table.count(Cell(0, 0, 0)) == 20 and (study.chances(table)[1] == 40).sum(axis=1).min() >= 2


def test_a_maps_trials_do_not_depend_on_its_pauses_or_lanes():
    study = ResolutionStudy.of(Scene(), ("bss-nls",), 100)

    def pretended(piece):
        chance, count = np.clip(piece.scene.sep_deg * piece.scene.D / 60, 0, 1), piece.stop - piece.start
        hits = np.random.default_rng([*piece.stream, int(piece.scene.D)]).binomial(count, chance)
        return np.array([count, 0, 0, hits, 0, 0], float)

    whole, paused = Table(), Table()
    list(study.advance(whole, lambda _: True, pretended))
    for lane in (0, 1):
        while list(islice(study.advance(paused, lambda number, lane=lane: number % 2 == lane, pretended), 23)):
            pass
    assert np.array_equal(study.chances(whole), study.chances(paused))
    assert {20, 100} < set(study.chances(whole)[1].ravel())
