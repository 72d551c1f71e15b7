"""Over the sliders' ranges, a verdict says what its plots show. The plots' numbers are read afresh here."""

import json

import numpy as np
import pytest
from scipy.signal import find_peaks

from benchmarks.harness import curves, read
from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.model.parameters import Number
from pcdoa.plots.style import label_of
from pcdoa.web.controls import stops
from pcdoa.web.state import PARAMETERS, checked, scene_of


def settings(seed, count, **fixed):
    """Each slider at its default, at an end, or anywhere."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        values = {"layout": rng.choice(["equidistant", "random"])}
        for key, one in PARAMETERS.items():
            if isinstance(one, Number) and rng.random() < (0.6 if key in ("K", "M", "D", "snr", "sep") else 0.2):
                values[key] = float(rng.choice([one.low, one.high, *rng.choice(stops(one)[:-1], 4)]))
        yield values | fixed


def peaks(theta, level, truth, reach):
    """The height of each source's own peak (NaN for none), and of the highest other one."""
    tops = find_peaks(level)[0]
    own = [max(tops[abs(theta[tops] - one) < reach], key=level.__getitem__, default=-1) for one in truth]
    return np.where(np.array(own) < 0, np.nan, level[own]), level[np.setdiff1d(tops, own)].max(initial=-99)


def test_geometry(user):
    seen = set()
    for values in [{"K": 2}, {"D": 8000, "pos": 0}, {"pos": 0, "ratio": 1}, *settings(0, 150)]:
        page = user.call("beam", values)
        if not (said := read(page["geometry-verdict"])):
            continue
        scene, drawn = scene_of(checked(values)), curves(page["beam"])
        reach = (scene.sep_deg if scene.n_sources > 1 else scene.resolutions_deg[1]) / 2
        exact, actual = (
            peaks(*drawn.get(name, drawn["All, exact"]), scene.directions_deg, reach)
            for name in ("All, exact", "All, with errors")
        )
        if said[0] in ("good", "plain"):
            assert (actual[0] > actual[1] - 0.3).all() and exact[1] < exact[0].max() - 0.7, values
        elif "Grating lobes" in said[1]:
            assert exact[1] > np.nanmax(exact[0]) - 1.3, values
        elif "false peak" in said[1]:
            assert not actual[1] < actual[0].min() - 0.3, values
        elif "does not give each source a peak" in said[1]:
            assert np.isnan(exact[0]).any(), values
        else:
            assert "All, with errors" in drawn, values
        seen.add(said[1][:12])
    assert len(seen) >= 6
    assert all("good" not in json.dumps(user.call("beam", one)["geometry-verdict"]) for one in ({"K": 2}, {"D": 8000}))


def test_orthogonality(user):
    levels = set()
    for values in settings(1, 60, L=2):
        page = user.call("phasors", values)
        if said := read(page["orthogonality-verdict"]):
            x, y = curves(page["phasors"])["Their sum R₂₁"]
            length = np.hypot(np.ptp(x), np.ptp(y))
            assert float(said[1][-5:-1]) == pytest.approx(length, abs=0.0051), values
            assert said[0] == ("good" if length < 0.3 else "fair" if length < 0.6 else "bad"), values
            levels.add(said[0])
    assert len(levels) == 3


def test_estimation(user):
    names, levels = [name for name in CONTENDERS if name != "auto"], set()
    for turn, values in enumerate(settings(2, 48, T=1)):
        method = names[turn % len(names)]
        page = user.call("spectrum", values | {"methods": method})
        if said := read(page["estimation-verdict"]):
            scene, (found, _) = scene_of(checked(values)), curves(page["spectrum"])[f"{label_of(method)}, estimate"]
            reach = (
                scene.sep_deg / 2 if scene.n_sources > 1 else np.degrees(0.5 / max((scene.M - 1) * scene.d, 1 / np.pi))
            )
            hit = bool((abs(found - scene.directions_deg) < reach).all())
            assert (said[0], said[1].startswith("Not")) == (("good", False) if hit else ("bad", True)), values
            levels.add(said[0])
        user.call("estimates", values | {"methods": method})
    assert len(levels) == 2
