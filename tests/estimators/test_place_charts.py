"""The charts of places and slownesses against finite differences, and whole cycles against a search of them all."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks import spread
from pcdoa.estimators.common.cycles import whole_cycles
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection
from pcdoa.estimators.wideband.tying import PositionPrior
from pcdoa.estimators.wideband.wavefield import ASIDE, DELAY, FLATTENING, NEARER, PHASE, Wavefield
from pcdoa.model import places
from pcdoa.model.bins import Bins
from pcdoa.model.charts import Chart
from pcdoa.model.geometry import Geometry

CHARTS = [Chart(False, False), Chart(False, True), Chart(True, False), Chart(True, True)]
POINTS = np.array([[3.0, -2, 1], [0.01, 0.02, 0.03], [-40, 70, 9]])


def place_of(chart, at):
    return places.place_of(chart, at, np.tile(np.eye(3), (len(at[0]), 1, 1)))


@pytest.mark.parametrize("chart", CHARTS)
def test_a_place_returns_from_its_chart_with_the_covariance_of_small_steps(chart):
    at = places.coordinates_of(chart, POINTS, 5.0)
    scales = 1e-6 * np.c_[np.ones((3, 2)), at[2]]
    place, covariance = places.place_of(chart, at, scales[..., None] ** 2 * np.eye(3))
    assert place == pytest.approx(POINTS)
    moves = [place_of(chart, places.stepped(chart, at, tuple((scales * step).T), 5.0))[0] - place for step in np.eye(3)]
    sizes = np.trace(covariance, axis1=1, axis2=2)[:, None, None]
    assert np.einsum("sli,slj->lij", moves, moves) / sizes == pytest.approx(covariance / sizes, abs=1e-3)


def test_a_step_can_pass_through_the_middle():
    chart = Chart(False, True)
    at = places.coordinates_of(chart, np.array([[0.0, 0.1, 0]]), 50.0)
    inwards = np.zeros(1), np.zeros(1), np.array([0.2 / 0.1**2])
    assert place_of(chart, places.stepped(chart, at, inwards, 50.0))[0][0] == pytest.approx([0, -0.1, 0], abs=1e-3)


@pytest.mark.parametrize("paced", [False, True])
def test_the_gradient_of_a_tied_fit_among_the_subarrays(paced):
    rng = np.random.default_rng(0)
    K, M, L = 4, 5, 2
    centres = np.pad(rng.uniform(-9, 9, (1, K, 2)), ((0, 0), (0, 0), (0, 1)))
    geometry = Geometry(spread.rings(rng, K, M, 0.4), np.ones((K, M), bool), centres, 2, paced=paced)
    X = rng.standard_normal((3, 4, M, K, 2)) @ [1, 1j]
    bins = Bins(X, np.array([0.7, 1, 1.4]), np.full(3, 9.0), np.zeros(3), 0.01, True)
    model = WideModel.of(Problem(X[:1], geometry, L, bins=bins, among=True))
    field = Wavefield(np.array([0.5, -2]), np.array([0.1, 0.3]), np.array([0.4, 0.03]), True, True)
    field = field.with_values({kind: 0.05 * rng.standard_normal((K, L)) for kind in (ASIDE, FLATTENING, PHASE, DELAY)})
    field = field.with_values({NEARER: np.zeros((K, L))})
    field = replace(field, spreads={ASIDE: rng.uniform(0.1, 0.5, (K, L)), FLATTENING: 0.1})
    prior = PositionPrior(model, 1, 0.1, np.where(np.arange(L) == 0, 0, np.nan) * np.ones((K, 1)))
    for prior_or_none, tolerance in ((None, 2e-3), (prior, 0.02)):  # the prior's spreads are held in a step
        fit = Projection(model, field, prior_or_none)
        score = fit.normal.of_posterior.score
        steps = 1e-6 * np.eye(len(score))
        costs = [
            [Projection(model, model.stepped(field, one), prior_or_none).objective for one in (-step, step)]
            for step in steps
        ]
        wanted = slice(field.shared if prior_or_none else 0, None)
        assert score[wanted] == pytest.approx(-np.diff(costs)[wanted, 0] / 2e-6, rel=tolerance, abs=0.02)


def test_whole_cycles_are_the_best_of_all_or_none():
    rng = np.random.default_rng(0)
    every = 2 * np.pi * np.array(list(product(range(-5, 6), repeat=4)))
    answered = 0
    for spread_of_a_shift in np.geomspace(0.2, 5, 30):
        levers = rng.standard_normal((4, 2))
        covariance = spread_of_a_shift**2 * levers @ levers.T / 2 + 0.2**2 * np.eye(4)
        phases = rng.multivariate_normal(np.zeros(4), covariance)
        costs = np.vecdot(phases - every, np.linalg.solve(covariance, (phases - every).T).T) / 2
        against = np.exp(costs.min() - costs).sum() - 1
        found = whole_cycles(phases, covariance, np.zeros(4, bool))
        if found is None:
            assert against > 1e-3
        else:
            assert against < 1e-2 and found == pytest.approx(every[costs.argmin()])
            answered += 1
    assert 10 < answered < 30
