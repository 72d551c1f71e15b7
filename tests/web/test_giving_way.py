"""Slow work makes room for a slider, and still gets on under a load with no gaps."""

from types import SimpleNamespace

from pcdoa.estimators.common.running import between_rounds
from pcdoa.web import gate


def test_work_that_finds_no_gap_waits_once_for_a_turn_and_not_at_every_round(monkeypatch):
    traffic = gate.Traffic()
    clock = SimpleNamespace(rounds=0, monotonic=lambda: clock.rounds * gate._TURN_SECONDS / 9.5)
    waits = []
    monkeypatch.setattr(gate, "time", clock)
    monkeypatch.setattr(traffic._changed, "wait_for", lambda free, _: waits.append(clock.rounds) or free())

    def work():
        for clock.rounds in range(1, 25):
            between_rounds.get()()

    with traffic.passing():
        traffic.aside(work)
    assert waits == [0, 10, 20]
