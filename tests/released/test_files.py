"""Files that a release read rightly. ``python -m benchmarks.promises`` is the long run."""

import pytest

from benchmarks.promises import broken, compared
from benchmarks.releases import RELEASES, in_history


@pytest.mark.long
def test_what_a_release_read_or_saved_is_still_read():
    if not all(map(in_history, RELEASES)):
        pytest.skip("the releases are not in this clone's history")
    found = compared(range(19, 49), workers=1)
    assert all(sum(one[release] == "right" for one in found.values()) >= 10 for release in RELEASES)
    assert {seed: broken(one) for seed, one in found.items() if broken(one)} == {}
