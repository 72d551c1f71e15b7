import os
from collections.abc import Sized
from pathlib import Path

import pytest

# Before NumPy loads: small matrices are slower on several threads, and tests run side by side.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def missing(reason):
    """Skip a test, except in CI, where all that the tests need must be there."""
    (pytest.fail if os.environ.get("REQUIRE_ALL_TOOLS") else pytest.skip)(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Cases that are listed from ../shared vanish with it, and pytest would then skip their test even in CI."""
    for mark in item.iter_markers("parametrize"):
        cases = mark.kwargs.get("argvalues", mark.args[-1] if mark.args else None)
        if isinstance(cases, Sized) and len(cases) == 0:
            missing("this test has no cases: the sample files in ../shared are not here")


@pytest.fixture(scope="session")
def shared():
    """The folder of sample files beside the checkout."""
    folder = Path(__file__).resolve().parents[1] / "shared"
    if not (folder / "uploads").is_dir():
        missing("the sample files in ../shared are not here")
    return folder


@pytest.fixture(scope="session")
def require():
    """``require(present, what)`` gives a test up for want of a tool."""

    def check(present, what):
        if not present:
            missing(f"{what} is not installed")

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
