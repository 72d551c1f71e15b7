"""Every finding is raised by its cause, with its sentence and its verdict, and not by a like scene without it."""

import numpy as np
import pytest

from pcdoa import Scene, estimate, simulate
from pcdoa.estimators.baselines import sparse_solver
from pcdoa.model.findings import FINDINGS, Severity

SEED = 0
# For each finding, a function that gives an Estimate which has it. With cause=False it gives a like one which has not.
CASES = {}
# The further findings that the same cause may raise. Any other would be a wrong diagnosis.
BESIDE = {}
LEVELS = {Severity.HARMLESS: "good", Severity.CARE: "fair", Severity.ROUGH: "fair", Severity.GRAVE: "bad"}

LINE = np.arange(10) / 2
RING = 0.6 * np.c_[np.sin(np.arange(8) * np.pi / 4), np.cos(np.arange(8) * np.pi / 4)]
PANEL = np.array([(x, 0, z) for x in range(4) for z in range(4)]) / 2


def case(*beside):
    """Enters a function in the table, under its own name."""

    def enter(make):
        CASES[make.__name__] = make
        BESIDE[make.__name__] = set(beside)
        return make

    return enter


def simulated(**settings):
    return simulate(Scene(**settings, seed=SEED))


def blind(count, method="ml", **settings):
    data = simulated(**settings)
    return estimate(data.X, data.eta, count, method)


def aided(count, **settings):
    """Told the positions and their accuracy, and that the clock is shared."""
    data = simulated(**settings)
    return estimate(data.X, data.eta, count, xi=data.xi, xi_std=data.scene.xi_std)


@case()
def no_source(cause=True):
    return blind(None, n_sources=0 if cause else 1)


@case("weak", "poor_fit")
def missing(cause=True):
    """A sparse method keeps nothing of a source that is not there."""
    data = simulated(theta_deg=(0,) if cause else (0, 30), power_ratio=1, layout="random")
    return estimate(data.X, data.eta, 2, "cobras", grid_deg=np.arange(-60, 61, 15))


@case("withheld", "poor_fit", "weak")
def few_snapshots(cause=True):
    return blind(2, "spectral-rare", sep_deg=20, snapshots=1 if cause else 20)


@case()
def weak(cause=True):
    return blind(2, "bss-nls", snr_db=10 if cause else 50)


@case("faint", "runner_up", "alias")
def unsupported(cause=True):
    """A second source is asked for that is not there, so it lands anywhere."""
    return blind(2, n_sources=1 if cause else 2, sep_deg=20)


@case()
def faint(cause=True):
    return blind(2, sep_deg=30, K=20, power_ratio=0.01 if cause else 0.5, sensor_std_deg=5)


def with_a_copy(cause):
    """A second source, weak, whose phases over the subarrays are the first one's or else its own."""
    data = simulated(n_sources=1, snr_db=35)
    own = np.exp(2j * np.pi * np.random.default_rng(SEED).random(10))
    phases = data.X[0] / np.abs(data.X[0]) if cause else own
    return data.X + 0.1 * np.outer(np.exp(2j * np.pi * LINE * 0.6), phases)


@case("poor_fit", "widened")
def left_out(cause=True):
    """An error that repeats in every subarray makes such a copy."""
    return estimate(with_a_copy(cause), LINE, None)


@case("coherent")
def tapered(cause=True):
    return aided(2, sep_deg=0.08 if cause else 0.3, snr_db=50)


@case()
def gain_sensitive(cause=True):
    data = simulated(K=30, snr_db=20)
    return estimate(data.X, data.eta, 2, gain_std_db=None if cause else 0)


@case("poor_fit")
def edge(cause=True):
    data = simulated(n_sources=1, first_deg=8)
    return estimate(data.X, data.eta, 1, "bss-nls", grid_deg=np.linspace(-5, 5 if cause else 15, 41))


@case()
def alias(cause=True):
    return blind(1, n_sources=1, first_deg=86, d=0.5 if cause else 0.4, snr_db=40)


@case("poor_fit")
def coherent(cause=True):
    return blind(2, "bss-nls", sep_deg=0.03 if cause else 0.13, snr_db=80)


@case("widened")
def poor_fit(cause=True):
    """A source that was not asked for."""
    return blind(1 if cause else 2, sep_deg=30, power_ratio=0.1)


@case("poor_fit")
def widened(cause=True):
    return poor_fit(cause)


@case("poor_fit")
def withheld(cause=True):
    return blind(1 if cause else 2, "music", sep_deg=30)


@case()
def large_errors(cause=True):
    return blind(1, n_sources=1, M=4, K=20, heading_std_deg=12 if cause else 1)


@case("one_emitter")
def saturated(cause=True):
    return blind(2, M=4 if cause else 10, K=1, theta_deg=(-20, 30), power_ratio=1, snapshots=100, coherent=True)


@case()
def one_emitter(cause=True):
    return blind(2, M=8, K=1, theta_deg=(-30, 25), power_ratio=0.4, snapshots=200, snr_db=20, coherent=cause)


@case()
def unchecked(cause=True):
    return blind(1, M=4, K=1, n_sources=1, snapshots=1 if cause else 30)


@case()
def runner_up(cause=True):
    """Subarrays on a lattice have lobes of equal height, and only their own beams can tell one from the next."""
    return aided(1, n_sources=1, K=4, M=4, D=300, xi_std=0, snr_db=20 if cause else 50)


@case()
def ambiguous(cause=True):
    return blind(1, n_sources=1, d=0.9 if cause else 0.5)


@case()
def aliased(cause=True):
    return blind(1, eta=PANEL * (2 if cause else 1), K=1, theta_deg=(40,), elevation_deg=20, snapshots=20)


@case("poor_fit", "widened")
def too_slow(cause=True):
    """The ring is larger than it is said to be."""
    data = simulated(eta=RING, K=1, theta_deg=(-130,), snapshots=50, snr_db=10)
    return estimate(data.X, data.eta * (0.85 if cause else 1), 1)


@case()
def converging(cause=True):
    """A near source, recorded with the other sign convention."""
    data = simulated(n_sources=1, first_deg=10, range=5000, xi_std=0.05)
    return estimate(data.X.conj() if cause else data.X, data.eta, 1, xi=data.xi, xi_std=0.05)


@case()
def clock_contradicted(cause=True):
    return aided(2, phase_std_deg=90 if cause else 0)


@case("positions_unused")
def phase_step(cause=True):
    """One board whose phase steps by 40° from each subarray to the next, as Doppler makes it in a radar."""
    data = simulated(n_sources=1, first_deg=12, M=5, xi=2.5 * np.arange(4), xi_std=0)
    steps = np.exp(1j * np.radians(40 if cause else 0) * np.arange(4))
    return estimate(data.X * steps, data.eta, 1, xi=data.xi, xi_std=0)


@case()
def positions_contradicted(cause=True):
    """Two sources far apart tell an error of place from one of the clock."""
    data = simulated(theta_deg=(-30, 35), xi_std=0.3 if cause else 0.005)
    return estimate(data.X, data.eta, 2, xi=data.xi, xi_std=0.005)


@case()
def positions_unused(cause=True):
    return aided(2, first_deg=20, sep_deg=30, xi_std=5 if cause else 0.02)


@case()
def xi_std_assumed(cause=True):
    data = simulated(xi_std=0.2)
    return estimate(data.X, data.eta, 2, xi=data.xi, xi_std=None if cause else 0.2)


@case("poor_fit")
def unconverged(cause=True):
    """Data with next to no noise can stall the solver, but rounding decides when. So it is given a single round."""
    with pytest.MonkeyPatch.context() as patch:
        if cause:
            patch.setattr(sparse_solver, "_MAX_ROUNDS", 1)
        return blind(2, "group-sparse", sep_deg=20)


@pytest.mark.parametrize("key", CASES)
def test_a_finding_is_raised_by_its_cause(key):
    found, finding = CASES[key](), FINDINGS[key]
    assert found.flags[key] and set(found.flags) <= {key} | BESIDE[key]
    (warning,) = [text for text in found.warnings if text.startswith(finding.sentence)]
    assert finding.remedy is None or finding.remedy in warning.remedies
    # A harmless finding leaves the verdict to what comes with it.
    severity = finding.severity or max(FINDINGS[other].severity for other in found.flags)
    assert found.verdict.level == LEVELS[severity]


@pytest.mark.parametrize("key", CASES)
def test_a_like_scene_without_the_cause_does_not_raise_it(key):
    found = CASES[key](cause=False)
    assert key not in found.flags and found.verdict.level != "bad"
    assert not any(text.startswith(FINDINGS[key].sentence) for text in found.warnings)
