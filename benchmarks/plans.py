"""Ten plans: the accuracy that /plan states, over the median of fresh trials at the advised spread."""

import numpy as np

from benchmarks.receivers import each
from pcdoa import estimate_many, simulate_many
from pcdoa.experiments.metrics import errors_deg
from pcdoa.experiments.missions import MissionStudy, advice_for
from pcdoa.experiments.streaming import Table
from pcdoa.web.planning import PLAN, PRESETS, START, SURVEYS, advice_text, mission_of
from pcdoa.web.state import checked

PLANS = PRESETS | {
    "Plain GNSS": SURVEYS["Plain GNSS"] | {"carrier": 433e6, "apart": 100},
    "Surveyed, one clock": SURVEYS["Surveyed"] | {"clocks": "shared"},
    "Rings in a circle": {"shape": "ring", "antennas": 5, "formation": "circle", "bearing": 150},
    "An even line, weak": {"formation": "even", "signal": -5, "duration": 1e-3},
    "One snapshot": {"duration": 1e-5, "signal": 25},
    "One emitter": {"emitters": 1, "clocks": "shared", "position_error": 0.005},
    "Under water": {"wave": "water", "carrier": 1e4, "distance": 500, "apart": 10, "bandwidth": 200, "duration": 1},
}


def row(name):
    mission, table = mission_of(checked(START | PLANS[name], PLAN)), Table()
    study = MissionStudy.of(mission)
    list(study.advance(table, lambda _: True, lambda piece: piece.tally()))
    advice = advice_for(mission, study.tried(table))
    data = simulate_many(scene := mission.scene(mission.spreads_m[advice.place]), 100, stream=(1,))
    found = estimate_many(data.X, data.eta, scene.n_sources, xi=data.xi, elevation=False, **scene.spreads)
    errors = errors_deg(found.theta_deg, data.theta_deg)
    medians = [np.median(np.abs(one)) for one in (errors, np.diff(errors))[: mission.emitters]]
    ratios = ", ".join(f"{stated / median:.2f}" for stated, median in zip(advice.errors_deg, medians, strict=False))
    return f"{name}: {ratios}; {advice.basis}. {advice_text(mission, advice)[1]}"


if __name__ == "__main__":
    print(*each(row, [(name,) for name in PLANS]), sep="\n")
