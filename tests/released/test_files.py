"""Files that a release read rightly. ``python -m benchmarks.promises`` is the long run."""

import json
import re

import pytest

from benchmarks.jobs import commanded
from benchmarks.promises import broken, compared
from benchmarks.releases import RELEASES, in_history


def test_what_a_release_read_or_saved_is_still_read():
    if not all(map(in_history, RELEASES)):
        pytest.skip("the releases are not in this clone's history")
    found = compared(range(19, 49), workers=1)
    assert all(sum(one[release] == "right" for one in found.values()) >= 10 for release in RELEASES)
    assert {seed: broken(one) for seed, one in found.items() if broken(one)} == {}


def test_every_situation_of_reading(shared, monkeypatch):
    monkeypatch.chdir(folder := shared / "situations/reading")
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        result = commanded(*case["files"], *case["flags"])
        asked = isinstance(result, str)
        if not asked and result["theta_deg"] == pytest.approx(case["theta_deg"], abs=case["within"]):
            continue
        assert re.search(case.get("or_says", r"\0"), result if asked else " ".join(result["warnings"])), (name, result)
        assert asked or result["verdict_level"] != "good", name
