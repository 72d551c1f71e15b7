"""The quick calibration behind the geometry page's takes."""

from dataclasses import replace

import numpy as np
import pytest

from pcdoa import InputError, Scene, beam_patterns, simulate
from pcdoa.experiments.takes import after_takes

FLEET = Scene(xi_std=2, across_std=0.5, phase_std_deg=180, layout="random")


def test_no_take_changes_nothing():
    assert np.array_equal(after_takes(FLEET, 0).X, simulate(FLEET).X)


@pytest.mark.parametrize("seed", range(4))
def test_many_takes_leave_no_error_but_one_that_all_the_subarrays_share(seed):
    left = after_takes(replace(FLEET, seed=seed), 12).errors
    assert np.ptp(left["xi_std"]) < 0.1 and np.ptp(left["across_std"]) < 0.15


@pytest.mark.parametrize("seed", range(4))
def test_one_take_moves_nothing_and_sharpens_the_beam_at_its_own_bearing(seed):
    scene = replace(FLEET, seed=seed, first_deg=0, n_sources=1)
    beams = beam_patterns(scene, (-1, 1), takes=1)
    assert beams.data.xi == pytest.approx(simulate(scene).xi)
    assert beams.drop_db < 0.05 < 3 < beam_patterns(scene, (-1, 1)).drop_db


def test_takes_that_are_lost_in_noise_teach_nothing():
    assert np.std(after_takes(replace(FLEET, snr_db=-30), 12).errors["xi_std"]) > 1


def test_there_are_only_so_many_takes():
    with pytest.raises(InputError, match="takes"):
        beam_patterns(FLEET, takes=13)
