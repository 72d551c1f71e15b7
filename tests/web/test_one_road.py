"""The library, the command and the page give the same answer."""

import inspect

import numpy as np
import pytest

from benchmarks.files import random_file
from benchmarks.jobs import commanded
from benchmarks.recordings import npz
from pcdoa import InputError, analyse, estimate, load
from pcdoa.io.choices import flag
from pcdoa.io.remedies import for_the_page


def stepped(seed):
    """One line that is cut, with a like step of phase from each subarray to the next."""
    rng = np.random.default_rng(seed)
    M, K, theta, step = rng.integers(4, 7), rng.integers(3, 5), rng.uniform(-30, 30), rng.uniform(25, 50)
    n = np.arange(M * K)
    X = np.exp(1j * (np.pi * n * np.sin(np.radians(theta)) + np.radians(step) * (n // M)))
    X += 0.02 * rng.normal(size=(M * K, 2)) @ [1, 1j]
    return [("a", npz(X=X, d=0.5))], {"subarray_size": M}, [theta]


@pytest.mark.parametrize("seed", range(20))
def test_the_same_answer_by_every_road(user, upload, tmp_path, seed):
    files, settings, theta_deg = stepped(seed) if seed < 5 else random_file(seed + 15)[1:]
    paths = [tmp_path / name for name, _ in files]
    for path, (_, data) in zip(paths, files, strict=True):
        path.write_bytes(data)
    printed = commanded(*paths, *(part for name, value in settings.items() for part in (flag(name), value)))
    page = upload(user, *files, compare="", **{name: str(value) for name, value in settings.items()})[1]
    shown = str(page.get("refused") or page["data-verdict"])
    try:
        data = load(paths, **settings)
    except InputError as error:
        assert (
            printed == f"pcdoa: {error}".replace("−", "-")
            and for_the_page(getattr(error, "text", error.message)) in shown
        )
        return
    if "Where do the sensors stand" in shown:  # the page asks what the others assume, with a warning
        assert "half a wavelength was assumed" in " ".join(printed["warnings"])
        return
    called = analyse(paths, **settings)
    assert printed["theta_deg"] == called.theta_deg.tolist() and printed["warnings"] == list(called.warnings)
    arguments = inspect.signature(estimate).parameters
    found = estimate(**{name: value for name, value in vars(data).items() if name in arguments})
    assert printed["theta_deg"] == pytest.approx(found.theta_deg, abs=1e-9)
    assert printed["std_deg"] == pytest.approx(found.std_deg, rel=1e-6)
    assert page["side-by-side"]["data"][0]["x"] == pytest.approx(found.theta_deg, abs=1e-6)
    assert printed["warnings"] == [*data.warnings, *found.warnings]
    assert all(for_the_page(warning)[:40] in shown for warning in called.warnings)
    assert data.warnings or printed["verdict"] == found.verdict.text
    if seed < 5:
        assert found.theta_deg == pytest.approx(theta_deg, abs=0.6) and found.warnings
