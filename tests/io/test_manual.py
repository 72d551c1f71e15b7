"""The data page's worked lines, on the files that its first example writes."""

import json
import re
import shlex

import pytest

from benchmarks.harness import ROOT
from pcdoa.cli import main


def test_the_worked_lines_find_their_source(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/data.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    lines = re.findall(r"```shell\n(.*)\n", page)
    assert [main([*shlex.split(line)[1:], "--json"]) for line in lines] == [0, 0, 0]
    for result in map(json.loads, capsys.readouterr().out.splitlines()):
        assert result["theta_deg"] == pytest.approx([20], abs=0.2) and result["verdict_level"] == "good"
