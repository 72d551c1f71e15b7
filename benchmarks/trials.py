"""One method on seeded trials of a scene. The accuracy study and its small versions in the tests share it."""

import numpy as np

from pcdoa import estimate_many, simulate_many
from pcdoa.experiments.metrics import errors_deg
from pcdoa.model.geometry import resolved


class Trials:
    """One method's results on seeded trials of a scene."""

    def __init__(self, scene, method, trials, **options):
        data = simulate_many(scene, trials)
        if method == "aided":
            options = {"xi": data.xi, "xi_std": scene.xi_std, "phase_std_deg": scene.phase_std_deg} | options
        self.found = estimate_many(data.X, data.eta, scene.n_sources, method, **options)
        self.errors = errors_deg(self.found.theta_deg, data.theta_deg)
        self.rmse = np.sqrt((self.errors**2).sum(axis=1).mean())
        self.median = np.median(np.linalg.norm(self.errors, axis=1))
        self.resolved = resolved(self.found.theta_deg, data.theta_deg, data.eta).mean()

    @property
    def coverage(self):
        return (np.abs(self.errors) < 1.96 * self.found.std_deg).mean()

    def share(self, *flags):
        return np.mean(np.logical_or.reduce([self.found.flags.get(f, np.zeros(len(self.errors))) for f in flags]))


def ultrasound_errors(shared, M, positions, methods):
    """Each method's median error on all pairs 12° to 25° apart in subarrays of M, and the share that auto flags."""
    with np.load(shared / "measured/ultrasound/recordings.npz") as file:
        Y, places, beam = file["Y"], file["positions"], file["beam_deg"]
    Y, K = Y / np.linalg.norm(Y, axis=1, keepdims=True), len(places) // M
    pairs = np.argwhere(np.abs(beam - beam[:, None] - 18.5) <= 6.5)
    X = Y[pairs].sum(axis=1)[:, : M * K].reshape(-1, K, M).mT
    xi = places[: M * K : M] if positions else None
    found = {method: estimate_many(X, places[:M], 2, method, xi=xi) for method in methods}
    medians = {
        method: np.median([np.linalg.norm(errors_deg(*pair)) for pair in zip(one.theta_deg, beam[pairs], strict=True)])
        for method, one in found.items()
    }
    return medians, found["auto"].flags["poor_fit"].mean()
