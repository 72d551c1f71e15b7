"""What each error of an array costs each method: the tables of docs/errors.md."""

from benchmarks.trials import IMPERFECT
from pcdoa import Scene, sweep

METHODS = ("bss-mf", "bss-nls", "ml", "aided", "music", "beamforming")
ERRORS = {
    "none": {},
    "position 5 λ": {"xi_std": 5},
    "across 0.16 λ": {"across_std": 0.16},
    "free clocks": {"phase_std_deg": 180},
    **{name: IMPERFECT[name] for name in ("gain 0.5 dB", "gain 2 dB", "heading 0.5°")},
    "sensors 1°": {"sensor_std_deg": 1},
    "sensors 5°": {"sensor_std_deg": 5},
    **{name: IMPERFECT[name] for name in ("range 30 D", "drones")},
}

if __name__ == "__main__":
    print("| Error |", " | ".join(f"`{method}`" for method in METHODS), "|")
    for name, errors in ERRORS.items():
        found = sweep(Scene(**errors), "snr", [30], METHODS, 300, workers=None)
        cells = (f"{a:.2g} / {g:.2g}" for a, g in zip(found.median_deg[:, 0], found.gap_median_deg[:, 0], strict=True))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    drifting = sweep(
        Scene(snapshots=50, snr_db=10), "drift", [0, 0.02], ["ml-unaligned", "ml", "aided"], 100, workers=None
    )
    print(
        "With a drift of 0 and 0.02:", dict(zip(drifting.methods, drifting.median_deg.round(4).tolist(), strict=True))
    )
