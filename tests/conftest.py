import os
from pathlib import Path

import pytest

# Before NumPy loads: small matrices are slower on several threads, and tests run side by side.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def shared():
    """The folder of sample files beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "uploads").is_dir():
        pytest.skip("the sample files in ../shared are not here")
    return folder
