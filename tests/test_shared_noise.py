"""Noise that neighbouring sensors share."""

import numpy as np
import pytest

from benchmarks.receivers import in_shared_noise
from pcdoa import estimate
from pcdoa.conditioning import alignment

ETA = np.arange(6) / 2


@pytest.mark.parametrize("sources", [0, 1, 2])
def test_it_starts_no_search_for_clocks(sources, monkeypatch):
    monkeypatch.setattr(alignment, "matched", lambda beams: pytest.fail("The clocks were sought."))
    found = estimate(in_shared_noise(1, 6, 8, sources), ETA, None)
    assert found.theta_deg == pytest.approx([-25, 20][:sources], abs=0.3)
    assert set(found.flags) - {"no_source"} == {"shared_noise"}


def test_subarrays_that_are_out_of_step_are_still_aligned_in_it():
    X = in_shared_noise(1, 6, 8, 1, snapshots=400)
    X[..., 3] = np.roll(X[..., 3], 17, axis=0)
    assert estimate(X, ETA, 1).clocks["delay_samples"] == pytest.approx([0, 0, 0, 17, 0, 0, 0, 0], abs=0.2)
