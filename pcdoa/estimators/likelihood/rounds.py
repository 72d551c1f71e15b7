"""The search's rhythm: improve all the candidates a little, keep the best, and go on with those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.candidates import Candidates, best
from pcdoa.estimators.likelihood.descent import improve
from pcdoa.estimators.likelihood.learning import USUAL
from pcdoa.estimators.likelihood.mirrors import repick_phases
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.errors import ErrorKind


class Round(NamedTuple):
    """Learn the spreads of ``kinds``, take ``steps`` steps, and ``keep`` the best within ``margin`` of log-evidence."""

    steps: int
    keep: int
    margin: float = np.inf
    kinds: tuple[ErrorKind, ...] = USUAL


def after_rounds(model: Model, at: Candidates, rounds: Sequence[Round]) -> Candidates:
    for one in rounds if len(at.u) else ():
        at = best(improve(model, repick_phases(model, at, as_drawn=True), one.steps, one.kinds), one.keep, one.margin)
    return at
