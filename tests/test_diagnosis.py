"""The parts of the diagnosis against closed forms, and what grades and named causes must not depend on."""

import numpy as np
import pytest

from benchmarks.flaws import flawed
from benchmarks.grades import talkers
from benchmarks.receivers import noise
from pcdoa import Scene, analyse, estimate, simulate
from pcdoa.conditioning.subspaces import Subspaces
from pcdoa.diagnosis.coupling import shifts_by_coupling_deg
from pcdoa.diagnosis.emitters import delayed_copies, numbered
from pcdoa.diagnosis.hearing import Heard
from pcdoa.diagnosis.rivals import _on_a_ball
from pcdoa.diagnosis.stability import stability_of
from pcdoa.model.geometry import Geometry

LINE = np.arange(6) / 2
LEVEL = np.zeros(1)


def wave(theta_deg, ratios=1.0):
    return np.exp(2j * np.pi * np.multiply.outer(ratios, LINE) * np.sin(np.radians(theta_deg)))


def heard_of(response, seed=0, level=1e-3):
    rng = np.random.default_rng(seed)
    X = (noise(rng, 500, 1) * response + level * noise(rng, 500, len(LINE)))[..., None]
    return Heard.of_snapshots(Subspaces.of(X, np.ones((len(LINE), 1), bool)), len(X), Geometry.line(LINE))


def beam_peak_deg(response):
    grid = np.linspace(-60, 60, 120_001)
    return grid[np.abs(np.exp(-2j * np.pi * np.outer(np.sin(np.radians(grid)), LINE)) @ response).argmax()]


@pytest.mark.parametrize(("theta_deg", "factor"), [(-20, 0.05), (35, 0.05j), (12, -0.04)])
def test_the_shift_by_coupling_is_the_bias_that_it_gives_a_beam(theta_deg, factor):
    apart = np.abs(LINE[:, None] - LINE) + np.diag(np.full(len(LINE), np.inf))
    response = (np.eye(len(LINE)) + factor * (0.5 / apart) ** 1.5) @ wave(theta_deg)
    biased = beam_peak_deg(response)
    (shift,) = shifts_by_coupling_deg([heard_of(response)], np.array([biased]), LEVEL)
    assert shift == pytest.approx(abs(biased - theta_deg), rel=0.35)


def test_noise_alone_shifts_no_bearing():
    shifts = [shifts_by_coupling_deg([heard_of(wave(20), seed, 0.3)], np.array([20.0]), LEVEL) for seed in range(40)]
    assert np.count_nonzero(shifts) <= 1


def test_the_halves_of_a_source_that_steps_aside_lie_where_it_stood():
    parts = [heard_of(wave(theta), seed) for seed, theta in enumerate([18, 18, 22, 22])]
    strays, spreads = stability_of(parts, np.array([20.0]), LEVEL, np.array([0.1]))
    assert strays == pytest.approx([2], rel=0.05) and spreads == pytest.approx([2], rel=0.05)
    assert not stability_of(parts, np.array([20.0]), LEVEL, np.array([1.0])).strays_deg.any()


def test_a_small_rigid_ball_lengthens_the_delays_by_half():
    size = 0.01
    (pressure,) = _on_a_ball(np.array([size]))
    assert np.angle(pressure[0] / pressure[-1]) == pytest.approx(1.5 * 2 * size, rel=1e-3)


def test_emitters_are_numbered_from_the_strongest_through_chains_of_copies():
    same = np.zeros((4, 4), bool)
    same[0, 2] = same[2, 3] = True
    assert numbered(same, np.array([-3, 0, -6, -9])).tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("is_a_copy", [True, False])
def test_a_delayed_copy_is_told_from_another_signal(is_a_copy):
    rng = np.random.default_rng(0)
    ratios = np.linspace(0.4, 1, 4096)
    first, second = noise(rng, 2, len(ratios))
    second = first * np.exp(-2j * np.pi * 0.05 * np.arange(len(ratios))) if is_a_copy else second
    spectra = first[:, None] * wave(-25, ratios) + 0.4 * second[:, None] * wave(30, ratios)
    theta = np.radians([-25, 30])
    directions = np.c_[np.sin(theta), np.cos(theta), [0, 0]]
    points = np.outer(LINE, [1, 0, 0])
    copies = delayed_copies(spectra + 0.1 * noise(rng, *spectra.shape), ratios, points, directions)
    assert copies.tolist() == [[False, is_a_copy], [is_a_copy, False]]


@pytest.mark.parametrize("flaw", ["healthy", "echoes", "wrong order", "inverted channel", "rigid ball"])
def test_grades_and_causes_do_not_depend_on_the_scale(flaw):
    case = flawed(1, flaw)
    found, scaled = (analyse(case.variables | {"X": case.variables["X"] * by}, **case.settings) for by in (1, 2.0**-40))
    assert set(scaled.flags) == set(found.flags)
    assert scaled.grade.tolist() == found.grade.tolist() and scaled.emitter.tolist() == found.emitter.tolist()


def test_conjugation_mirrors_the_grades_and_the_emitters():
    rng = np.random.default_rng(0)
    X = noise(rng, 400, 1) * (wave(-30) + 0.4 * wave(5)) + 0.7 * noise(rng, 400, 1) * wave(40)
    X = (X + 0.05 * noise(rng, *X.shape))[..., None]
    found, mirrored = (estimate(one, LINE, 3) for one in (X, X.conj()))
    assert found.emitter.tolist() == [0, 0, 1] and found.grade[1] == "bad"
    assert mirrored.emitter.tolist() == [1, 0, 0] and mirrored.grade[::-1].tolist() == found.grade.tolist()


@pytest.mark.parametrize("seed", range(6))
def test_noise_alone_names_no_fault(seed):
    case = flawed(seed, "noise alone")
    assert set(analyse(case.variables, **case.settings).flags) <= {"no_source"}


def test_no_good_source_of_the_measured_talkers_lies_between_them(shared):
    good = [source.off for source in talkers(windows=(None, 0.5)) if source.grade == "good"]
    assert len(good) > 5 and max(good) < 8


@pytest.mark.parametrize("snapshots", [1, 64])
def test_a_reversed_subarray_earns_no_waves_of_its_own(snapshots):
    """Its mirror image of the strong source has as much power in all as the weak source has."""
    data = simulate(Scene(first_deg=9, sep_deg=20, snapshots=snapshots))
    data.X[..., 3] = data.X[..., ::-1, 3].copy()
    (finding,) = estimate(data.X, data.eta, 2).findings
    assert (finding.key, finding.subarrays) == ("reversed", (3,))


def test_a_subarray_that_sees_near_sources_aside_is_not_taken_for_reversed():
    data = simulate(Scene(first_deg=-9, sep_deg=20, range=2000))
    assert not estimate(data.X, data.eta, 2).flags
