"""Every sample reaches the command's answer through the page's own settings, and the page names no flag."""

import base64
import io
import json
import re

import numpy as np
import pytest

from benchmarks.measured import SHARED
from pcdoa.io.opening import companions
from pcdoa.io.readers.sensor_tables import read_sensors
from pcdoa.io.streams import Source
from pcdoa.web.files import key_of

CASES = [
    pytest.param(listing.parent, case.get("files", [name]), case.get("flags", case.get("told")), case, id=name)
    for listing in sorted([*SHARED.glob("recordings/expected.json"), *SHARED.glob("situations/*/expected.json")])
    for name, case in json.loads(listing.read_text("utf-8")).items()
]
PLACES = [
    pytest.param(listing.parent, case, id=name)
    for listing in SHARED.glob("cases/places/expected.json")
    for name, case in json.loads(listing.read_text("utf-8")).items()
]


def opened(user, upload, folder, names, flags, **more):
    """The page's values and parts, with the ``flags`` as its settings."""
    settings = {key_of(flag[2:].replace("-", "_")): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    if "sensors" in settings:
        settings["sensors"] = read_sensors(Source.at(folder / settings["sensors"], 0))
    files = [(path.name, path.read_bytes()) for path in companions([folder / name for name in names])]
    values, page, _ = upload(user, *files, **settings, **more)
    assert not re.search(r"[ (]--[a-z]", json.dumps([page[id] for id in ("data-verdict", "read", "compared", "found")]))
    return values, page


@pytest.mark.pages
@pytest.mark.parametrize(("folder", "names", "flags", "case"), CASES)
def test_a_sample_reaches_its_answer(user, upload, folder, names, flags, case):
    page = opened(user, upload, folder, names, flags, compare="")[1]
    if case.get("track"):
        assert [y for y in page["track"]["data"][0]["y"] if y] == pytest.approx(case["theta_deg"], abs=case["within"])
    elif "or_says" not in case:
        assert page["side-by-side"]["data"][0]["x"] == pytest.approx(case["theta_deg"], abs=case.get("within", 0.6))


@pytest.mark.pages
@pytest.mark.parametrize(("folder", "case"), PLACES)
def test_places_and_speeds_have_their_outcome_beside_the_usual_methods(user, upload, folder, case):
    flags = [] if "sent" in case else case["flags"]  # the page separates the signals unasked
    values, page = opened(user, upload, folder, case["files"], flags)
    verdict = json.dumps(page["data-verdict"], ensure_ascii=False)
    if "position_m" in case:
        places = [[*one["x"], *one["y"]] for one in page["places"]["data"] if one["name"].startswith("Source")]
        assert np.linalg.norm(np.subtract(sorted(places), sorted(case["position_m"])), axis=1).max() < case["within_m"]
        assert "banner good" in verdict and page["card-bearings"] and page["card-whole-field"]
        return
    found = page["side-by-side"]["data"][0]["x"] if "side-by-side" in page else None
    if found != pytest.approx(case["theta_deg"], abs=case["within"]):
        assert re.search(case.get("or_says", r"\0"), verdict) and "banner good" not in verdict
    if "apparent_speed" in case:
        speeds = [float(one) for one in re.findall(r"° at ([\d.]+) m/s", verdict)]
        assert speeds == pytest.approx(case["apparent_speed"], rel=0.05)
        assert "Elevation" not in verdict and not re.search("a wavelength of|beam is", json.dumps(page["read"]))
    if "elevation_deg" in case:
        spots = [one for one in page["bearings"]["data"] if one["name"].startswith("Source")]
        raised = [one["customdata"][0][one["meta"]["columns"].index("elevation_deg")] for one in spots]
        assert raised == pytest.approx(case["elevation_deg"], abs=case["within"])
    if "sent" in case:
        saved = user.call("data-verdict", values, {"export": "pcdoa-signals.npy"}, None, changed=1)["download"]
        signals = np.load(folder / case["sent"]), np.load(io.BytesIO(base64.b64decode(saved["content"])))
        sent, got = (one / np.linalg.norm(one, axis=0) for one in signals)
        alike = np.abs(np.vecdot(sent, got, axis=0)) ** 2
        assert (10 * np.log10(alike / (1 - alike))).min() > case["sinr_db"]
