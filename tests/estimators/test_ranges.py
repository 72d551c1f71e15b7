"""A range is given only where errors of the wavefront cannot explain its curvature."""

import numpy as np
import pytest

from benchmarks.ranges import ERRORS, FAR, HERTZ, NEAR, SPEED, found_in
from pcdoa.estimators.common.curvature import outweighs_errors, sigmas_needed
from pcdoa.model.geometry import Geometry

# Draws in which the errors bend the wavefront by over three of the fit's own error bars.
BENT = [
    (1, 1, 6, False, "positions"),
    (1, 1, 13, False, "smooth delays"),
    (5, 1, 13, False, "smooth delays"),
    (12, 1, 6, True, "smooth delays"),
    (11, 4, 5, False, "smooth delays"),
]


@pytest.mark.parametrize(("seed", "K", "M", "wide", "errors"), BENT)
def test_a_far_source_gets_no_range_from_errors_of_the_sites(seed, K, M, wide, errors):
    found = found_in(seed, K, M, wide, **FAR, **ERRORS[errors])
    assert np.isinf(found.range).all() and "converging" not in found.flags


@pytest.mark.parametrize(("K", "M", "wide"), [(1, 13, False), (1, 13, True), (4, 5, False)])
def test_a_near_source_keeps_its_range_beside_them(K, M, wide):
    found = found_in(0, K, M, wide, **NEAR, **ERRORS["site delays"])
    assert found.range * SPEED / HERTZ == pytest.approx([NEAR["range_m"]], rel=0.25)


def test_the_fewer_the_sites_the_more_error_bars_it_takes():
    needed = [sigmas_needed(Geometry.line(np.arange(M)), 1, np.zeros(1, bool))[0] for M in (4, 13, 1000)]
    assert needed == pytest.approx([9.22, 3.96, 3.01], abs=0.01)  # Student's t at 3, 10 and 997 degrees of freedom


def test_a_curvature_is_weighed_by_the_phases_of_a_true_sphere():
    x, distance = np.linspace(-5, 5, 21), 200.0
    sag = np.std(2 * np.pi * np.hypot(x, distance))
    zeros = np.zeros((2, 1))
    deep = outweighs_errors(Geometry.line(x).centred, zeros, zeros, zeros + 1 / distance, sag / np.array([2.0, 2.25]))
    assert deep.tolist() == [[False], [True]]
