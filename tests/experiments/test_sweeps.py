import sys

import numpy as np
import pytest

from benchmarks.harness import free_port, running
from pcdoa import InputError, Scene, sweep
from pcdoa.experiments import sweeps
from pcdoa.experiments.metrics import errors_deg, statistics, tally
from pcdoa.experiments.plan import Piece, Plan
from pcdoa.experiments.streaming import SweepStudy, Table

STUDY = Scene(), "snr", (15.0, 35.0), ("bss-nls", "ml", "beamforming"), 50


def numbers(result):
    return np.stack([result.rmse_deg, result.rmse_low_deg, result.median_deg, result.resolved]).tolist()


@pytest.fixture(scope="module")
def local():
    return sweep(*STUDY)


@pytest.mark.long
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
