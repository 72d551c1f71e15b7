import sys

import numpy as np
import pytest

from benchmarks.harness import free_port, running
from pcdoa import InputError, Scene, sweep
from pcdoa.experiments import sweeps
from pcdoa.experiments.metrics import errors_deg, statistics, tally
from pcdoa.experiments.plan import Piece, Plan
from pcdoa.experiments.resolution import SEPARATIONS_DEG, ResolutionStudy, noise_floor_deg
from pcdoa.experiments.streaming import SweepStudy, Table

STUDY = Scene(), "snr", (15.0, 35.0), ("bss-nls", "ml", "beamforming"), 50


def numbers(result):
    return np.stack([result.rmse_deg, result.rmse_low_deg, result.median_deg, result.resolved]).tolist()


@pytest.fixture(scope="module")
def local():
    return sweep(*STUDY)


def test_workers_and_task_size_change_no_digit(local, monkeypatch):
    assert numbers(sweep(*STUDY, workers=2)) == numbers(local)
    monkeypatch.setattr(sweeps, "_TASK_BLOCKS", 1)
    assert numbers(sweep(*STUDY)) == numbers(local)


def test_a_point_does_not_depend_on_its_company(local):
    assert sweep(Scene(), "snr_db", [35], "ml", 50).rmse_deg.item() == local.rmse_deg[1, 1]


def test_a_study_resumed_after_every_piece_gives_the_same_curves(local):
    table, study = Table(), SweepStudy((Plan(*STUDY),))
    while study.share(table, lambda _: True) < 1 - 1e-9:
        table = Table(dict(table.cells))
        next(study.advance(table, lambda _: True, Piece.tally))
    assert statistics(table.tallies(0, study.plans[0]))["rmse_deg"] == pytest.approx(local.rmse_deg, rel=1e-12)


@pytest.mark.deployed
def test_dask_gives_the_same_numbers_even_when_a_worker_is_killed(local, tmp_path):
    port, ports = free_port(), (free_port(), free_port())
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m"]
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def worker(own):
        flags = ["--no-nanny", "--nthreads", "1", "--worker-port", str(own), "--local-directory", str(tmp_path)]
        return running([*dask, "distributed.cli.dask_worker", address, *quiet, *flags], own)

    with (
        running([*dask, "distributed.cli.dask_scheduler", *quiet, "--port", str(port)], port),
        worker(ports[0]) as doomed,
        worker(ports[1]),
    ):
        assert numbers(sweep(*STUDY, scheduler=address)) == numbers(local)
        assert numbers(sweep(*STUDY, scheduler=address, progress=lambda *_: doomed.kill())) == numbers(local)
        assert doomed.wait(10) == -9


@pytest.mark.parametrize(
    ("key", "values"),
    [("sep", [0.05, 5]), ("D", [20, 450]), ("K", [4, 30]), ("M", [4, 30]), ("T", [1, 9]), ("pos", [0, 9])],
)
def test_each_parameter_can_be_swept(key, values):
    result = sweep(Scene(), key, values, ["aided"], 10)
    assert np.isfinite(result.rmse_deg).all() and result.rmse_deg[0, 0] != result.rmse_deg[0, 1]


def test_an_impossible_point_is_empty_and_explained():
    result = sweep(Scene(), "M", [2, 5], ["bss-nls"], 5)
    assert np.isnan(result.rmse_deg[0, 0]) and np.isfinite(result.rmse_deg[0, 1])
    assert "need three sensors" in result.notes[0]
    with pytest.raises(InputError, match="outright"):
        sweep(Scene(theta_deg=[1, 2]), "sep", [1, 2])


def test_a_missing_source_takes_the_nearest_estimate():
    errors = errors_deg(np.array([[1.1, 2.3], [1.9, np.nan], [np.nan, np.nan]]), np.array([1.0, 2.0]))
    assert errors == pytest.approx(np.array([[0.1, 0.3], [0.9, -0.1], [-1, -2]]))


def test_the_band_covers_the_true_rmse():
    squares = (np.random.default_rng(0).standard_normal((2000, 200, 2)) ** 2).sum(axis=-1)
    stats = statistics(np.array([tally(np.c_[run, run, 0 * run]) for run in squares]))
    assert np.mean((stats["rmse_low_deg"] < 2**0.5) & (stats["rmse_high_deg"] > 2**0.5)) == pytest.approx(
        0.95, abs=0.015
    )


def searched(method, D):
    """The page's bisection at one aperture: its limit, and the cells that it tried."""
    whole, table = ResolutionStudy.of(Scene(), (method,), 60), Table()
    plan = next(index for index, one in enumerate(whole.plans) if pytest.approx(D, rel=0.01) == one.scene.D)
    while cell := whole._probe(table, plan, 0, finely=True):
        blocks = [whole.plans[plan].pieces(block, 0, cell.point) for block in range(whole.plans[plan].blocks)]
        table.cells[cell] = sum(piece.tally() for block in blocks for piece in block)
    return whole.limit(table, plan, 0), table.cells


def test_bisection_finds_the_limit_that_a_full_sweep_does():
    limit, tried = searched("bss-nls", 112.5)
    full = sweep(Scene(D=112.5), "sep", SEPARATIONS_DEG, ["bss-nls"], 60).resolved[0]
    first = np.argmax(full >= 0.5)
    assert (limit.low_deg, limit.high_deg) == SEPARATIONS_DEG[first - 1 : first + 1] and len(tried) <= 6


def test_resolution_follows_the_aperture_and_then_meets_a_floor():
    def limit(method, D):
        return searched(method, D)[0].deg

    assert limit("bss-nls", 28) / limit("bss-nls", 112) == pytest.approx(4, rel=0.4)
    assert limit("bss-nls", 900) / limit("bss-nls", 3600) < 1.5
    assert limit("ml", 3600) == pytest.approx(noise_floor_deg(Scene()), rel=0.4)
