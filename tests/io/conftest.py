import numpy as np
import pytest

from pcdoa import Scene, load, simulate
from pcdoa.io import Choices, analyse, open_files, survey, with_saved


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


@pytest.fixture(scope="session")
def rows():
    """600 snapshots of six sensors at half a wavelength, of noise-like sources at −12° and 20°."""
    rng = np.random.default_rng(0)
    sources, noise = (rng.normal(size=(600, n, 2)) @ [1, 1j] for n in (2, 6))
    return sources @ np.exp(1j * np.pi * np.sin(np.radians([[-12], [20]])) * np.arange(6)) + 0.05 * noise


@pytest.fixture
def seen():
    """What a page learns of bytes, or of (name, bytes) files."""

    def look(files, **settings):
        choices = Choices.parse(settings)
        contents = open_files([("file", files)] if isinstance(files, bytes) else files, choices)
        return survey(contents, with_saved(contents, choices))

    return look


@pytest.fixture
def analysed():
    def run(files, **settings):
        choices = Choices.parse(settings)
        contents = open_files([("file", files)] if isinstance(files, bytes) else files, choices)
        found = survey(contents, choices := with_saved(contents, choices))
        if found.problem:
            raise found.problem
        return analyse(contents, choices, found.reading)

    return run
