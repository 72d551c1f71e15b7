"""Each outcome that a lesson states, checked against the library."""

from functools import cache

import numpy as np
import pytest

from pcdoa import sweep
from pcdoa.experiments import trial
from pcdoa.experiments.metrics import resolved
from pcdoa.web.controls import stops
from pcdoa.web.lessons import LESSONS
from pcdoa.web.measures import OF_A_TRIAL, trial_of
from pcdoa.web.state import DEFAULTS, PARAMETERS


@cache
def many(scene, method, snr=None):
    return sweep(scene, "snr", [float(snr or scene.snr_db)], [method], DEFAULTS["trials"])


MEASURES = {
    **OF_A_TRIAL,
    # "shown" is whether the one trial on the page resolves. The others are over many, at the SNR that follows.
    "shown": lambda data, method: resolved(
        trial.compare(data.scene, [method], {})[method].theta_deg, data.theta_deg, data.scene.geometry
    ),
    "resolved": lambda data, *where: many(data.scene, *where).resolved.item(),
    "rmse": lambda data, *where: many(data.scene, *where).rmse_deg.item(),
    "gap_rmse": lambda data, *where: many(data.scene, *where).gap_rmse_deg.item(),
}
STEPS = {f"{lesson.name}-{n}": step for lesson in LESSONS for n, step in enumerate(lesson.steps, start=1)}


@pytest.mark.parametrize("name", STEPS)
def test_stated_outcome(name):
    step = STEPS[name]
    assert step.checks and 0 <= step.answer < len(step.options)
    assert step.to in stops(PARAMETERS[step.move])
    assert all(PARAMETERS[key].parse(value) == value for key, value in step.values.items())
    for check in step.checks:
        measure, *arguments = check["measure"].split()
        for moment, moved in (("before", {}), ("after", {step.move: step.to})):
            if moment in check:
                value = MEASURES[measure](trial_of(DEFAULTS | step.values | moved), *arguments)
                assert check[moment][0] <= value <= check[moment][1], (check["measure"], moment, value)


def test_the_released_lessons_keep_their_names():
    released = ["aperture", "errors", "orthogonality", "phases", "limits", "real"]
    assert [lesson.name for lesson in LESSONS][: len(released)] == released


def test_right_answers_fall_in_any_place():
    assert np.bincount([step.answer for step in STEPS.values()]).max() < len(STEPS) / 2
