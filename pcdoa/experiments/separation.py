"""The first source's signal in one simulated trial, as the whole fleet and as a single subarray recover it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pcdoa import pipeline
from pcdoa.estimators.requests import Request
from pcdoa.model.capture import Capture
from pcdoa.model.checks import Array
from pcdoa.model.measurement import Stated
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import draws_of, received_waves, simulated
from pcdoa.signals.filters import Solver, Waves


class Recovered(NamedTuple):
    """(T,) each: the source at the first sensor as it was ``sent``, and as one subarray and all of them have it."""

    sent: Array
    by_one: Array
    by_all: Array

    def sinr_db(self, name: str) -> float:
        """The signal over all else, for "one" or "all"."""
        error = getattr(self, f"by_{name}") - self.sent
        return float(10 * np.log10(np.vdot(self.sent, self.sent).real / np.vdot(error, error).real))


@lru_cache(maxsize=4)  # a lesson quotes the trial that it draws
def recovered(scene: Scene) -> Recovered:
    """The fleet is blind, and knows only the number of sources. The first subarray is told their true waves and powers,
    which is the best that it could be.
    """
    draws = draws_of(scene, 1)
    data = simulated(scene, draws)
    X = data.X.reshape(scene.snapshots, scene.M, scene.K)
    first = int(np.argmin(scene.directions_deg))
    waves = received_waves(scene, draws.errors)[0, :, 0]
    sent = draws.amplitudes[0, :, first] * waves[first, 0]

    snr = np.abs(scene.amplitudes) ** 2 * 10 ** (scene.snr_db / 10)
    weights = Solver(Waves(waves.T[None, None])).weights(snr[None])[0, first]
    conditioned = pipeline.condition(Capture.of(X, Stated.checked((scene.M, scene.K), data.eta)))
    answer = pipeline.answer_whole(conditioned, Request(scene.n_sources, "ml"))
    by_all = np.concatenate([piece[:, 0, 0] for _, piece in pipeline.separate(conditioned, answer).pieces])
    return Recovered(sent, X[..., 0] @ weights * waves[first, 0], by_all)
