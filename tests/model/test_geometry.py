"""The one geometry, against distances that are worked out directly."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from pcdoa.model.charts import Chart
from pcdoa.model.geometry import Geometry
from pcdoa.model.manifold import Manifold

RNG = np.random.default_rng(0)
ANY = Geometry(RNG.normal(size=(3, 5, 3)), np.ones((3, 5), bool), 9 * RNG.normal(size=(3, 3)))
U, CURVATURE, HEADING = np.array([[0.3, -0.6]]), np.array([[0.01, 0.004]]), np.array([[0.1, -0.2, 0.3]])
TILT = np.array([[0.2, 0.7]])


def waves(u=U, curvature=CURVATURE, tilt=TILT, heading=HEADING, chart=None, **moves):
    moves = tuple(moves.get(axis, 0 * HEADING) for axis in "xyz")
    return ANY.manifold(u, curvature, tilt, moves=moves, heading=heading, chart=chart)


def test_a_near_source_reaches_sensors_anywhere_by_its_distance():
    flat = (ANY.sensors[..., 0] + 1j * ANY.sensors[..., 1]) * np.exp(1j * HEADING.T)
    points = np.stack([flat.real, flat.imag, ANY.sensors[..., 2]], -1) + ANY.centres[:, None]
    for l, (theta, up, r) in enumerate(zip(U[0], TILT[0], 1 / CURVATURE[0], strict=True)):
        source = r * np.array([np.cos(up) * np.sin(theta), np.cos(up) * np.cos(theta), np.sin(up)])
        distance = np.linalg.norm(points - source, axis=-1)
        expected = r / distance * np.exp(-2j * np.pi * (distance - r))
        assert waves().values(np.zeros((1, 2, 3)))[0, l] == pytest.approx(expected)


@pytest.mark.parametrize("chart", [Chart(straight, flat) for straight in (False, True) for flat in (False, True)])
@pytest.mark.parametrize(
    ("slope", "keyword", "start"),
    [
        (Manifold.by_direction, "u", U),
        (Manifold.by_tilt, "tilt", TILT),
        (Manifold.by_curvature, "curvature", CURVATURE),
        (Manifold.by_heading, "heading", HEADING),
        *((partial(Manifold.by_place, axis=axis), name, 0 * HEADING) for axis, name in enumerate("xyz")),
    ],
)
def test_derivatives_against_finite_differences(slope, keyword, start, chart):
    up, down = (waves(chart=chart, **{keyword: start + step}).values(np.zeros((1, 2, 3))) for step in (1e-7, -1e-7))
    assert np.log(up / down) / 2e-7 == pytest.approx(slope(waves(chart=chart)), rel=1e-5, abs=1e-5)


def test_the_far_response_is_the_manifolds_and_follows_the_frequency():
    geometry = ANY.retuned(1.7)
    whole = np.moveaxis(geometry.responses(U[0], TILT[0]) * geometry.between(U[0], TILT[0])[:, None], -1, 0)
    assert geometry.manifold(U, 0 * U, TILT).values(np.zeros((1, 2, 3)))[0] == pytest.approx(whole)
    assert geometry.length == pytest.approx(1.7 * ANY.length)


def test_only_the_sensors_in_use_count():
    used = np.outer([False, True, True], [False, True, True, True])
    geometry = replace(Geometry.line([0, 0.5, 1.5, 2.5], [0, 10, 30]), used=used).from_first()
    assert geometry.eta == pytest.approx([0, 1, 2]) and geometry.xi == pytest.approx([0, 20])
    assert (geometry.length, geometry.aperture, geometry.spacing, geometry.field) == (2, 22, 1, (-0.5, 0.5))
