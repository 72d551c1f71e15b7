"""The one geometry, against distances that are worked out directly."""

from dataclasses import replace

import numpy as np
import pytest

from pcdoa.model.geometry import Geometry

RNG = np.random.default_rng(0)
ANY = Geometry(RNG.normal(size=(3, 5, 3)), np.ones((3, 5), bool), 9 * RNG.normal(size=(3, 3)))
U, CURVATURE, HEADING = np.array([[0.3, -0.6]]), np.array([[0.01, 0.004]]), np.array([[0.1, -0.2, 0.3]])


def waves(u=U, curvature=CURVATURE, **moves):
    return ANY.manifold(u, curvature, **{"heading": HEADING} | moves)


def test_a_near_source_reaches_sensors_anywhere_by_its_distance():
    flat = (ANY.sensors[..., 0] + 1j * ANY.sensors[..., 1]) * np.exp(1j * HEADING.T)
    points = np.stack([flat.real, flat.imag, ANY.sensors[..., 2]], -1) + ANY.centres[:, None]
    for l, (u, r) in enumerate(zip(U[0], 1 / CURVATURE[0], strict=True)):
        distance = np.linalg.norm(points - r * np.array([u, np.sqrt(1 - u**2), 0]), axis=-1)
        expected = r / distance * np.exp(-2j * np.pi * (distance - r))
        assert waves().values(np.zeros((1, 2, 3)))[0, l] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "keyword", "start"),
    [
        ("by_direction", "u", U),
        ("by_curvature", "curvature", CURVATURE),
        ("by_heading", "heading", HEADING),
        ("by_along", "along", 0 * HEADING),
        ("by_across", "across", 0 * HEADING),
    ],
)
def test_derivatives_against_finite_differences(name, keyword, start):
    up, down = (waves(**{keyword: start + step}).values(np.zeros((1, 2, 3))) for step in (1e-7, -1e-7))
    assert np.log(up / down) / 2e-7 == pytest.approx(getattr(waves(), name)(), rel=1e-5, abs=1e-5)


def test_the_far_response_is_the_manifolds_and_follows_the_frequency():
    alike = replace(ANY, sensors=ANY.sensors[:1]).retuned(1.7)
    whole = alike.response(U[0]).T[:, None] * alike.between(U[0]).T[..., None]
    assert alike.manifold(U, 0 * U).values(np.zeros((1, 2, 3)))[0] == pytest.approx(whole)
    assert alike.length == pytest.approx(1.7 * np.ptp(ANY.sensors[0, :, 0]))


def test_only_the_sensors_in_use_count():
    used = np.outer([False, True, True], [False, True, True, True])
    geometry = replace(Geometry.line([0, 0.5, 1.5, 2.5], [0, 10, 30]), used=used).from_first()
    assert geometry.eta == pytest.approx([0, 1, 2]) and geometry.xi == pytest.approx([0, 20])
    assert (geometry.length, geometry.aperture, geometry.spacing, geometry.field) == (2, 22, 1, (-0.5, 0.5))
