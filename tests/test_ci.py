"""In CI, a test that lacks its sample files fails. Elsewhere it is skipped."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

NEEDING_SAMPLES = """
from pathlib import Path

import pytest


def test_by_the_fixture(shared):
    assert shared.is_dir()


@pytest.mark.parametrize("path", sorted(Path("../shared").glob("*")))
def test_by_a_listing(path):
    assert path.exists()
"""


@pytest.mark.parametrize(
    ("in_ci", "present", "outcome"), [(True, False, "2 errors"), (False, False, "2 skipped"), (True, True, "2 passed")]
)
def test_missing_samples_fail_in_ci(tmp_path, in_ci, present, outcome):
    checkout = tmp_path / "checkout"
    checkout.mkdir()
    shutil.copy(Path(__file__).parents[1] / "conftest.py", checkout)
    (checkout / "test_samples.py").write_text(NEEDING_SAMPLES)
    if present:
        (tmp_path / "shared" / "uploads").mkdir(parents=True)
    environment = os.environ | {"REQUIRE_ALL_TOOLS": "1" if in_ci else "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-q"]
    run = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, timeout=60)
    assert outcome in run.stdout, run.stdout + run.stderr
