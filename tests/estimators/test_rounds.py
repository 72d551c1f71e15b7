"""Every method lets a server put a slider's request first, or drop work that nobody wants."""

from contextvars import copy_context

import pytest

from pcdoa import Scene, estimate_many, simulate_many
from pcdoa.estimators.common.running import between_rounds
from pcdoa.estimators.registry import METHODS

ITERATIVE = ("bss-nls", "ml", "aided", "cobras", "group-sparse", "beamforming")


@pytest.mark.parametrize("method", METHODS)
def test_a_method_gives_way_before_a_batch_and_between_any_rounds(method):
    data = simulate_many(Scene(K=4, M=5, D=30, sep_deg=5), 2)
    rounds = []

    def fit():
        between_rounds.set(lambda: rounds.append(method))
        estimate_many(data.X, data.eta, 2, method, xi=data.xi)

    copy_context().run(fit)
    assert len(rounds) >= (3 if method in ITERATIVE else 1)
