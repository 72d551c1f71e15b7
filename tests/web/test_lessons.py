"""Each outcome that a lesson states, checked against the library."""

import pytest

from pcdoa import simulate, sweep
from pcdoa.experiments import trial
from pcdoa.experiments.resolution import noise_floor_deg
from pcdoa.model.geometry import resolved
from pcdoa.model.parameters import scene_from
from pcdoa.theory.orthogonality import coherence
from pcdoa.web.controls import stops
from pcdoa.web.lessons import LESSONS
from pcdoa.web.state import DEFAULTS, PARAMETERS


def many(data, method):
    return sweep(data.scene, "snr", [data.scene.snr_db], [method], DEFAULTS["trials"])


MEASURES = {
    "whole_deg": lambda data: data.scene.resolutions_deg[0],
    "beam_deg": lambda data: data.scene.resolutions_deg[1],
    "floor_deg": lambda data: noise_floor_deg(data.scene),
    "loss_db": trial.beam_loss_db,
    "coherence": lambda data: coherence(trial.true_phases(data)),
    "phase_error_deg": lambda data: trial.phase_error_deg(data, trial.recovered_phases(data)),
    # "shown" is whether the one trial on the page resolves; the others are over many.
    "shown": lambda data, method: resolved(
        trial.compare(data, [method], {})[method].theta_deg, data.theta_deg, data.eta
    ),
    "resolved": lambda data, method: many(data, method).resolved.item(),
    "rmse": lambda data, method: many(data, method).rmse_deg.item(),
}
STEPS = {f"{lesson.name}-{n}": step for lesson in LESSONS for n, step in enumerate(lesson.steps, start=1)}


@pytest.mark.parametrize("name", STEPS)
def test_stated_outcome(name):
    step = STEPS[name]
    assert step.checks and 0 <= step.answer < len(step.options)
    assert step.to in (stops(PARAMETERS[step.move]) or [PARAMETERS[step.move].parse(step.to)])
    assert all(PARAMETERS[key].parse(value) == value for key, value in step.values.items())
    for check in step.checks:
        measure, *arguments = check["measure"].split()
        for moment, moved in (("before", {}), ("after", {step.move: step.to})):
            if moment in check:
                value = MEASURES[measure](simulate(scene_from(step.values | moved)), *arguments)
                assert check[moment][0] <= value <= check[moment][1], (check["measure"], moment, value)


def test_there_are_five_lessons():
    assert len(LESSONS) == 5
