"""Talkers in pyroomacoustics' simulated rooms, heard by a ring of six, beside its own methods. [ROOMS] [WAV...]

The talkers are synthetic, or parts of the WAV files. pyroomacoustics gets the count, the same band, half-degree steps,
and of two frame lengths the one that suits it in each row.
"""

import sys
import time
from itertools import permutations, product
from multiprocessing import Pool

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speech import RATE, SPEED, in_a_room
from pcdoa import analyse
from pcdoa.model.charts import wrapped
from pcdoa.model.shapes import ring

RING, BAND = ring(6, 0.046), (300, 3800)
RIVALS = list(product(("SRP", "MUSIC", "NormMUSIC"), (256, 512)))


def errors(found, truth):
    """Of each true source, under the best pairing. One that was not found is 180° out."""
    found = np.r_[found, [np.nan] * (len(truth) - len(found))]
    each = (np.abs(wrapped(np.array(one) - truth, 180)) for one in permutations(found, len(truth)))
    return min((np.nan_to_num(one, nan=180) for one in each), key=np.sum)


def rival(name, frame, sound, count):
    import pyroomacoustics as pra

    spectra = pra.transform.stft.analysis(sound, frame, frame // 2, win=pra.hann(frame)).T
    finder = pra.doa.algorithms[name](RING.T, RATE, frame, c=SPEED, num_src=count, n_grid=720)
    finder.locate_sources(spectra, freq_range=list(BAND))
    return 90 - np.degrees(finder.azimuth_recon)


def ours(sound, count=0, sensors=RING):
    return analyse(sound, axes="TM", sample_rate=RATE, sensors=sensors, speed=SPEED, band=BAND, sources=count)


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def trial(seed, talkers, rt60, recordings):
    threadpool_limits(1)
    sound, truth = in_a_room(seed, talkers, rt60, RING, recordings)
    rivals = [timed(rival, *one, sound, talkers) for one in RIVALS]
    (given, seconds), counted = timed(ours, sound, talkers), ours(sound)
    wrong = [
        one.verdict.level == "good" and max(errors(truth, one.theta_deg).max(), errors(one.theta_deg, truth).max()) > 10
        for one in (given, counted)
    ]
    z = np.abs(wrapped(given.theta_deg[:, None] - truth, 180)).min(axis=1) / given.std_deg
    return {
        "rivals": [errors(found, truth) for found, _ in rivals],
        "error": errors(given.theta_deg, truth),
        "covered": z < 1.96,
        "green": given.verdict.level == "good",
        "wrong": wrong,
        "right count": len(counted.theta_deg) == talkers,
        "times": seconds / min(rivals[n][1] for n, one in enumerate(RIVALS) if one[0] == "MUSIC"),
    }


def main(rooms=40, *recordings):
    print(
        "| Talkers | RT60 | pcdoa | SRP | MUSIC | NormMUSIC | Covered | Green | 10° out in green: given, counted "
        "| Count right | Time over MUSIC's |"
    )
    for talkers, rt60 in product((1, 2), (0, 0.3, 0.6)):
        with Pool(2) as pool:
            trials = pool.starmap(trial, [(seed, talkers, rt60, recordings) for seed in range(int(rooms))])
        each = {key: np.array([one[key] for one in trials]) for key in trials[0]}
        medians = np.r_[np.median(each["error"]), np.median(each["rivals"], axis=(0, 2)).reshape(3, 2).min(axis=1)]
        cells = [talkers, f"{rt60} s", *(f"{one:.2f}°" for one in medians)]
        cells += [f"{each[key].mean():.0%}" for key in ("covered", "green")]
        cells += [", ".join(f"{one:.0%}" for one in each["wrong"].mean(axis=0)), f"{each['right count'].mean():.0%}"]
        print("|", " | ".join(map(str, [*cells, f"{np.median(each['times']):.1f}"])), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
