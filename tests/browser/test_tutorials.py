"""What the tutorials tell their reader to open and to press."""

import re

import pytest
from playwright.sync_api import expect

from benchmarks import pictures
from benchmarks.harness import ROOT

pytestmark = pytest.mark.pages

TEXT = "".join(path.read_text("utf-8") for path in sorted(ROOT.glob("docs/tutorial-*.md")))


def test_each_address_shows_its_view(tab):
    paths = sorted(set(re.findall(r"\]\(http://127\.0\.0\.1:8050(.*?)\)", TEXT)))
    assert paths
    page = tab.open("/?K=10")
    for path in paths:
        tab.visit(path)
        expect(page.locator("#lesson")).to_have_count(int("lesson=" in path))
        expect(page.locator("#notice")).to_be_hidden()
        expect(page.locator(".failed")).to_have_count(0)


def test_the_three_answers_lead_to_the_bearing(tab):
    pictures.bearing(tab.page, tab.url)
    expect(tab.page.locator("#verdict strong")).to_contain_text(re.compile(r"60\.\d+°"))
