"""Every sample reaches the command's answer through the page's own settings, and the page names no flag."""

import json
import re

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


@pytest.mark.pages
@pytest.mark.parametrize(("folder", "names", "flags", "case"), CASES)
def test_a_sample_reaches_its_answer(user, upload, folder, names, flags, case):
    settings = {key_of(flag[2:].replace("-", "_")): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    if "sensors" in settings:
        settings["sensors"] = read_sensors(Source.at(folder / settings["sensors"], 0))
    files = [(path.name, path.read_bytes()) for path in companions([folder / name for name in names])]
    page = upload(user, *files, compare="", **settings)[1]
    assert not re.search(r"[ (]--[a-z]", json.dumps([page[id] for id in ("data-verdict", "read", "compared", "found")]))
    if case.get("track"):
        assert [y for y in page["track"]["data"][0]["y"] if y] == pytest.approx(case["theta_deg"], abs=case["within"])
    elif "or_says" not in case:
        assert page["side-by-side"]["data"][0]["x"] == pytest.approx(case["theta_deg"], abs=case.get("within", 0.6))
