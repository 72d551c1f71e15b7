import os
from pathlib import Path

import pytest

# Before NumPy loads: small matrices are slower on several threads, and tests run side by side.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def shared():
    """The folder of sample files beside the checkout."""
    folder = Path(__file__).resolve().parents[1] / "shared"
    if not (folder / "uploads").is_dir():
        pytest.skip("the sample files in ../shared are not here")
    return folder


@pytest.fixture(scope="session")
def require():
    """Skip for want of a tool, except in CI, where every tool must be there."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("REQUIRE_ALL_TOOLS") else pytest.skip)(f"{what} is not installed")

    return check


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The address of a real two-worker server."""
    from benchmarks.harness import dashboard

    with dashboard(tmp_path_factory.mktemp("cache")) as process:
        yield process.url


@pytest.fixture
def user(server):
    """One who calls the server's callbacks as a browser would."""
    from benchmarks.harness import Browser

    return Browser(server)
