"""Neighbouring talkers at small arrays in simulated rooms, beside pyroomacoustics. [ROOMS] [WAV...]

The talkers are synthetic, or parts of the WAV files. pcdoa counts them, and is then told the count. pyroomacoustics is
always told it. Each row shows whichever of its methods, frame lengths and grids has most talkers within 8° there.
"""

import sys
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.grades import of_an_estimate
from benchmarks.rooms import BAND, errors, ours
from benchmarks.speech import RATE, SPEED, in_a_meeting
from pcdoa.model.shapes import ring

NEAR_DEG = 8
ARRAYS = {
    "ring of 4": ring(4, 0.032),
    "ring of 6": ring(6, 0.046),
    "line of 4": np.c_[0.04 * np.arange(-1.5, 2), np.zeros(4)],
    "tetrahedron": 0.024 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]),
}
RIVALS = list(product(("SRP", "MUSIC", "NormMUSIC"), (256, 512), ("level", "sky")))


def rival(name, frame, grid, sound, sensors, count):
    """Its bearings. The sky is searched as high as the talkers stand, and a line only ahead."""
    import pyroomacoustics as pra

    if not sensors[:, 1:].any():
        search = {"azimuth": np.radians(np.arange(181.0))}
    elif grid == "level":
        search = {"n_grid": 360}
    else:
        search = {
            "dim": 3,
            "azimuth": np.radians(np.arange(0, 360, 3)),
            "colatitude": np.radians(np.arange(40, 91, 10)),
        }
    points = np.pad(sensors, ((0, 0), (0, 3 - sensors.shape[1]))).T
    spectra = pra.transform.stft.analysis(sound, frame, frame // 2, win=pra.hann(frame)).T
    finder = pra.doa.algorithms[name](points, RATE, frame, c=SPEED, num_src=count, **search)
    finder.locate_sources(spectra, freq_range=list(BAND))
    return 90 - np.degrees(finder.azimuth_recon)


def trial(seed, talkers, sensors, recordings):
    sound, truth = in_a_meeting(seed, talkers, sensors, recordings)
    counted, given = (ours(sound, count, sensors) for count in (0, talkers))
    good = [source.holds for source in of_an_estimate(counted, truth, 45) if source.grade == "good"]
    return {
        "right count": len(counted.theta_deg) == talkers,
        "counted": errors(counted.theta_deg, truth),
        "given": errors(given.theta_deg, truth),
        "good": (len(good), sum(good)),
        "rivals": [errors(rival(*one, sound, sensors, talkers), truth) for one in RIVALS],
    }


def cell(errors_deg):
    return f"{(errors_deg < NEAR_DEG).mean():.0%}, {np.median(errors_deg):.1f}°"


def main(rooms=20, *recordings):
    threadpool_limits(1)
    print("| Array | Talkers | Count right | Counted | Told | pyroomacoustics, told | Good, and of those right |")
    print("|---|---|---|---|---|---|---|")
    for (name, sensors), talkers in product(ARRAYS.items(), (2, 3)):
        trials = [trial(seed, talkers, sensors, recordings) for seed in range(int(rooms))]
        each = {key: np.array([one[key] for one in trials]) for key in trials[0]}
        best = (each["rivals"] < NEAR_DEG).mean(axis=(0, 2)).argmax()
        cells = [name, talkers, f"{each['right count'].mean():.0%}", cell(each["counted"]), cell(each["given"])]
        cells += [f"{cell(each['rivals'][:, best])} ({RIVALS[best][0]})", ", ".join(map(str, each["good"].sum(axis=0)))]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
