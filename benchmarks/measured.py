"""Errors and coverage on the public recordings in ../shared/measured."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

from pcdoa import analyse, estimate, estimate_many
from pcdoa.model.charts import COMPASS, stacked

SHARED = Path(__file__).resolve().parents[2] / "shared"
RADAR_DEG = np.array([-0.05, 7.03])  # by the beam of all 86 elements
# Seconds, and the bearings and speeds that a plain beam over slowness gives there.
DETECTIONS = [
    ("420:430", [-40.5], [379]),
    ("670:710", [-109.6], [335]),
    ("805:850", [-38.8], [368]),
    ("1050:1080", [], []),
]


def cut(rows, M):
    """Consecutive subarrays of M from rows (..., N), as (..., M, K)."""
    K = rows.shape[-1] // M
    return rows[..., : K * M].reshape(*rows.shape[:-1], K, M).mT


def covered(errors, std):
    return np.mean(np.abs(errors) < 1.96 * std)


def radar(shared, M, positions=True):
    """The counted estimate of the radar snapshot in subarrays of M."""
    X = cut(loadmat(shared / "measured/radar/realData_demo.mat")["bv_final"].ravel(), M)
    return estimate(X, np.arange(M) / 2, None, xi=np.arange(X.shape[1]) * M / 2 if positions else None, xi_std=0.05)


def ultrasound(shared, M, positions, sources):
    """The estimates of every recording, or of every sum of two 12° to 25° apart, and the two references."""
    with np.load(shared / "measured/ultrasound/recordings.npz") as file:
        Y, places, beam, geometry = (file[name] for name in ("Y", "positions", "beam_deg", "geometry_deg"))
    chosen = np.argwhere(np.abs(beam - beam[:, None] - 18.5) <= 6.5) if sources == 2 else np.arange(len(Y))[:, None]
    X = cut((Y / np.linalg.norm(Y, axis=1, keepdims=True))[chosen].sum(axis=1), M)
    found = estimate_many(X, places[:M], sources, xi=cut(places, M)[0] if positions else None)
    return found, beam[chosen], geometry[chosen]


def microphones(shared, key, positions=True, sources=1):
    """For the six farther loudspeakers at three frequencies: the estimates, their errors, and range over the truth."""
    with np.load(shared / "measured/microphones/responses.npz") as file:
        rows = []
        for band, places in enumerate(file["positions"]):
            found = estimate_many(
                cut(file[key][3:, band], 4), places[:4], sources, xi=places[::4] if positions else None
            )
            at = np.arange(6), np.nanargmax(found.power_db, axis=1)
            metres = found.range[at] * 0.03 / (places[1] - places[0])
            errors = found.theta_deg[at] - file["theta_deg"][3:]
            rows.append([errors, found.std_deg[at], metres / file["range_m"][3:], np.isfinite(found.theta_deg).sum(1)])
    return np.concatenate(rows, axis=1)


def apart_deg(theta_deg, elevation_deg, *truth):
    one, other = (stacked(COMPASS.unit(*np.radians(both))) for both in ((theta_deg, elevation_deg), truth))
    return np.degrees(np.arccos(np.vecdot(one, other).clip(-1, 1)))


def tetrahedron(shared, every=1):
    """The estimates at 3 kHz with each board's phase scrambled, and how far each is from the set-up's direction."""
    with np.load(shared / "measured/tetrahedron/delays.npz") as file:
        X = np.exp(-2j * np.pi * 3000 * file["delays_s"].reshape(-1, 6, 8)[::every]).mT
        eta = file["sensors_m"].reshape(6, 8, 3) * 3000 / file["speed"]
        truth = [file[name].ravel()[::every] for name in ("theta_deg", "elevation_deg")]
    found = estimate_many(X * np.exp(2j * np.pi * np.random.default_rng(0).random((len(X), 1, 6))), eta, 1)
    return found, apart_deg(found.theta_deg[:, 0], found.elevation_deg[:, 0], *truth)


def impulse(shared):
    return analyse(shared / "measured/microphones/source_9.wav", spacing=0.03, speed=343, band="1000:5000")


def infrasound(shared, **settings):
    folder = shared / "measured/infrasound"
    return analyse(folder / "recording.npz", sensors=folder / "sensors.csv", speed=340, band="0.5:2", **settings)


def sky(shared, **settings):
    """The estimate, and how far its two strongest sources are from Cassiopeia A and Cygnus A."""
    found = analyse(shared / "measured/sky/covariance.npz", sensors=shared / "measured/sky/sensors.csv", **settings)
    strongest = np.argsort(-found.power_db)[:2, None]
    apart = apart_deg(found.theta_deg[strongest], found.elevation_deg[strongest], [-60.02, -64.0], [68.94, 32.65])
    return found, apart.min(axis=0)


def detection(shared, time):
    """A part of the infrasound array's SAC files, with the speed left to the data."""
    return analyse(sorted((shared / "measured/detections").glob("*.SAC")), speed="unknown", band="1:5", time=time)


def main():
    found, apart = tetrahedron(SHARED)
    warned = np.any(list(found.flags.values()), axis=0)
    print(f"tetrahedron: median {np.median(apart):.2f}°, at most {apart[~warned].max():.1f}° without a warning")
    print("impulse response:", impulse(SHARED), "\ninfrasound:", infrasound(SHARED, time="400:720"))
    print("sky:", *sky(SHARED), "\nas two:", *sky(SHARED, sources=2))
    with np.load(SHARED / "measured/radar/ten_subarrays.npz") as file:
        xi = np.array([0, 9, 19, 26, 37, 48, 55, 66, 72, 81]) / 2
        for method in ("bss-mf", "bss-nls", "ml", "aided"):
            found = estimate(file["X"], file["eta"], 2, method, xi=xi, xi_std=0.05)
            print("radar, ten subarrays:", method, found.theta_deg.round(2), found.std_deg)
    for positions in (True, False):
        found = [radar(SHARED, M, positions) for M in range(5, 21)]
        pairs = [one for one in found if len(one.theta_deg) == 2]
        errors, std = np.array([[one.theta_deg - RADAR_DEG, one.std_deg] for one in pairs]).swapaxes(0, 1)
        green = [len(one.theta_deg) for one in found if one.verdict.level == "good"]
        print(f"radar, positions {positions}: two sources in {len(pairs)} of 16 cuts, green counts {green}, ", end="")
        print(f"median error {np.median(np.abs(errors)):.3f}°, covered {covered(errors, std):.0%}")
        for sources in (2, 1):
            for M in (4, 5, 6, 8):
                found, beam, geometry = ultrasound(SHARED, M, positions, sources)
                print(
                    f"ultrasound, positions {positions}, {sources} sources, M = {M}: "
                    f"median {np.median(np.linalg.norm(found.theta_deg - beam, axis=1)):.2f}°, covered "
                    f"{covered(found.theta_deg - beam, found.std_deg):.0%} of the beam's angles and "
                    f"{covered(found.theta_deg - geometry, found.std_deg):.0%} of the set-up's"
                )
        for key in ("H", "H_raw"):
            errors, std, ranges, _ = microphones(SHARED, key, positions)
            counts = microphones(SHARED, key, positions, None)[3]
            print(
                f"microphones, {key}, positions {positions}: median {np.median(np.abs(errors)):.2f}°, covered "
                f"{covered(errors, std):.0%}, range {ranges.min():.2f} to {ranges.max():.2f} of the truth, "
                f"counted as one in {(counts == 1).sum()} of 18 and as none in {(counts == 0).sum()}"
            )
    for time, theta_deg, speed in DETECTIONS:
        found = detection(SHARED, time)
        ours = f"{found.theta_deg.round(1)}° at {found.apparent_speed.round()} m/s"
        print(f"detections, {time} s: {ours}; the beam has {theta_deg}° at {speed} m/s")


if __name__ == "__main__":
    threadpool_limits(1)
    main()
