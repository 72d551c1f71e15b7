import numpy as np
import pytest

from pcdoa import Scene, load, simulate


@pytest.fixture(scope="session")
def X():
    """Eight sensors at half a wavelength, in twelve subarrays."""
    return simulate(Scene(K=12, M=8, D=210, layout="random", first_deg=10, sep_deg=2, snr_db=45)).X


@pytest.fixture
def opened(tmp_path):
    """Load bytes, text or a dictionary of arrays, under a name that says nothing of the format."""

    def open_it(content, **settings):
        path = tmp_path / "recording.dat"
        with path.open("wb") as file:
            if isinstance(content, dict):
                np.savez(file, **content)
            else:
                file.write(content.encode() if isinstance(content, str) else content)
        return load(path, **settings)

    return open_it
