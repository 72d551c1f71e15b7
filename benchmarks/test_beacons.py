"""A beacon's gain holds over many trials, and a wrong one does no harm."""

import pytest

from benchmarks.beacons import LINE, TABLE, misstated, on_the_line, outcome


@pytest.mark.parametrize(("apart_deg", "xi_std"), [row[:2] for row in TABLE[:2]])
def test_errors_are_near_the_bound_and_within_their_bars(apart_deg, xi_std):
    found = outcome(on_the_line(apart_deg, xi_std), 200)
    assert found.median < 1.3 * found.bound and 0.88 <= found.covered <= 0.99


def test_a_beacon_that_is_five_degrees_off_is_always_named():
    assert misstated(LINE, 5, 20) == (20, 0)
