"""Rings, panels and swarms: symmetries, what a shape cannot tell, and the bounds against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.shapes import LINE, ROWS, bound, counted, figures, swarm, turned
from pcdoa import InputError, Scene, crb, estimate, estimate_many, simulate, simulate_many, sweep
from pcdoa.model.charts import wrapped
from pcdoa.model.shapes import ring

ANY = "ml", "aided", "music", "beamforming"
PANEL = np.array([(x, y, 0) for x in range(4) for y in range(4)]) * 0.45
PLACES = np.array([[0, 0], [3.1, 0.4], [-1.2, 2.6], [0.7, -3.3], [-2.9, -1.1]])
UNLIKE = [turned(LINE[:3], 70), ring(4, 0.3), turned(ring(6, 0.45), 10), turned(LINE, -20), ring(5, 0.4)]
SMALL = Scene(
    eta=[turned(ring(5, 0.4), 31 * k) for k in range(5)],
    xi=PLACES,
    theta_deg=(-75, 160),
    snapshots=20,
    xi_std=0.01,
    power_ratio=2,
)


def run(data, method="auto", count=True, **changes):
    given = {"X": data.X, "eta": data.eta, "xi": data.xi, "xi_std": data.scene.xi_std} | changes
    return estimate(n_sources=data.scene.n_sources if count else None, method=method, **given)


def assert_bearings(found, theta_deg, within):
    assert np.abs(wrapped(np.sort(found.theta_deg)[:, None] - theta_deg, 180)).min(axis=0).max() < within


@pytest.mark.parametrize("method", ANY)
@pytest.mark.parametrize("angle", [20.0, 19.99, -105.02, 133])
def test_turning_the_array_turns_the_answer_across_180_degrees_too(method, angle):
    data = simulate(SMALL)
    before = run(data, method)
    after = run(data, method, eta=np.array([turned(one, angle) for one in data.eta]), xi=turned(data.xi, angle))
    assert_bearings(before, data.theta_deg, 0.3)
    assert_bearings(after, before.theta_deg + angle, 2e-3)
    assert (np.diff(after.theta_deg) > 0).all() and np.abs(after.theta_deg).max() <= 180
    assert after.flags.keys() == before.flags.keys()


@pytest.mark.parametrize("method", ANY)
def test_shifting_or_reordering_changes_nothing(method):
    data, rows, columns = simulate(SMALL), [3, 0, 4, 1, 2], [2, 4, 0, 3, 1]
    moved = {"eta": data.eta[columns][:, rows] + [0.3, -2], "xi": data.xi[columns] + [1e3, 77]}
    before, after = run(data, method), run(data, method, X=data.X[:, rows][..., columns], **moved)
    assert after.theta_deg == pytest.approx(before.theta_deg, abs=1e-3)
    assert before.std_deg is None or after.std_deg == pytest.approx(before.std_deg, rel=0.01)


@pytest.mark.parametrize("method", [*ANY, "bss-nls", "root-rare"])
@pytest.mark.parametrize("angle", [0, 30])
def test_a_line_given_as_coordinates_gives_the_lines_numbers(method, angle):
    data = simulate(Scene(sep_deg=9, snapshots=4, D=60))
    eta, xi = (turned(np.c_[one, 0 * one], angle) for one in (data.eta, data.xi))
    plain, found = run(data, method, across_std=1), run(data, method, eta=eta, xi=xi)
    assert found.theta_deg == pytest.approx(plain.theta_deg, abs=1e-6)
    assert plain.std_deg is None or found.std_deg == pytest.approx(plain.std_deg, rel=1e-3, nan_ok=True)
    assert run(data, method, eta=np.tile(eta, (10, 1, 1)), xi=xi).theta_deg == pytest.approx(plain.theta_deg, abs=1e-6)


@pytest.mark.parametrize("method", [*ANY, "bss-mf", "bss-nls"])
def test_alike_panels_give_elevations(method):
    scene = Scene(
        eta=PANEL, xi=PLACES * 2, theta_deg=(-179.9, 35), elevation_deg=(20, 50), xi_std=0, snr_db=40, power_ratio=1
    )
    found = run(simulate(scene), method)
    assert_bearings(found, scene.theta_deg, 1.5)
    assert np.sort(found.elevation_deg) == pytest.approx([20, 50], abs=1.5)
    assert "above from below" in " ".join(found.notes)
    assert run(simulate(replace(scene, elevation_deg=0)), method, elevation=False).elevation_deg is None


def test_a_level_source_gets_no_elevation_unless_it_is_asked_for():
    data = simulate(Scene(eta=ring(8, 0.6), K=1, theta_deg=(-130,), snapshots=50, snr_db=10))
    assert estimate(data.X, data.eta, None).elevation_deg is None
    found = estimate(data.X, data.eta, None, elevation=True)
    assert found.elevation_deg < 2 * found.elevation_std_deg < 30 and found.verdict.level == "good"
    assert "too_slow" in estimate(data.X, 0.85 * data.eta, 1).flags


@pytest.mark.parametrize("method", ANY)
def test_a_list_of_unlike_subarrays(method):
    data = simulate(Scene(eta=UNLIKE, xi=PLACES, theta_deg=(-100, 20), snapshots=30, xi_std=0, snr_db=20))
    X = [data.X[:, : len(one), k] for k, one in enumerate(UNLIKE)]
    found = run(data, method, X=X, eta=UNLIKE, count=False)
    assert found.theta_deg == pytest.approx([-100, 20], abs=0.6) and not found.warnings
    assert run(data, method).theta_deg == pytest.approx(found.theta_deg, abs=1e-3)


@pytest.mark.parametrize("method", ["bss-nls", "root-rare", "cobras"])
def test_a_method_that_cannot_take_the_shape_refuses_by_name(method):
    with pytest.raises(InputError, match=r"(?i)" + method + r" needs .*alike and parallel"):
        run(simulate(SMALL), method)


def test_a_line_lists_its_mirror_image_and_aliases():
    data = simulate(Scene(d=1.0, theta_deg=(20,)))
    found, alias = estimate(data.X, data.eta, 1), np.degrees(np.arcsin(np.sin(np.radians(20)) - 1))
    assert np.sort(found.alternatives_deg[0]) == pytest.approx([-180 - alias, alias, 160], abs=0.05)
    assert "front from back" in found.notes[0] and "smaller angle" in found.notes[1]
    with pytest.raises(InputError, match="one line"):
        estimate(data.X, data.eta, 1, elevation=True)


def test_an_upright_panel_answers_in_front_and_a_sparse_one_lists_its_aliases():
    data = simulate(Scene(eta=PANEL[:, [0, 2, 1]], K=1, theta_deg=(150,), elevation_deg=-12, snapshots=9))
    found = estimate(data.X, data.eta, None)
    assert [*found.theta_deg, *found.elevation_deg, *found.alternatives_deg[0]] == pytest.approx(
        [30, -12, 150], abs=0.3
    )
    data = simulate(Scene(eta=PANEL * 2, K=1, theta_deg=(80,), elevation_deg=30, snapshots=9))
    found = estimate(data.X, data.eta, 1)
    assert "aliased" in found.flags and found.std_deg < 1
    assert np.nanmin(np.abs(np.r_[found.theta_deg, found.alternatives_deg[0]] - 80)) < 0.5


@pytest.mark.parametrize(
    ("eta", "heights", "theta", "elevation"),
    [
        (np.arange(6) / 2, 0, 140, 0),
        (ring(6, 0.5), [0, 2.3, -1.1, 0.6, 1.7], 40, -25),
        (np.arange(6) / 2, [0, 0.4, 0, 0.1, 0.7], 20, 15),
    ],
)
def test_good_positions_tell_a_source_from_its_mirror_image(eta, heights, theta, elevation):
    xi = np.c_[PLACES, np.zeros(5) + heights]
    scene = Scene(eta=eta, xi=xi, theta_deg=(theta,), elevation_deg=elevation, xi_std=0.005, snapshots=10)
    found = run(simulate(scene), count=False)
    assert [*found.theta_deg, 0 if found.elevation_deg is None else found.elevation_deg[0]] == pytest.approx(
        [theta, elevation], abs=1
    )
    assert not found.alternatives_deg.size and "cannot tell" not in " ".join(found.notes)
    assert "cannot tell" in " ".join(run(simulate(scene), phase_std_deg=180).notes)


@pytest.mark.parametrize("method", [*ANY, "bss-nls"])
def test_a_dead_channel_costs_only_itself(method):
    data = simulate(Scene(M=4, sep_deg=30, xi_std=0.01, D=40))
    X = data.X.copy()
    X[3, 2] = 0
    whole, found = run(data, method), run(data, method, X=X)
    if method == "bss-nls":  # it needs alike subarrays, and gives up the one
        whole = estimate(np.delete(X, 2, axis=1), data.eta, 2, method)
    assert "sensor 4 of subarray 3" in found.warnings[0] and found.theta_deg == pytest.approx(whole.theta_deg, abs=0.3)
    if method == "ml":
        assert found.std_deg == pytest.approx(whole.std_deg, rel=0.2) and len(found.warnings) == 1


def test_the_bound_of_a_ring_is_the_closed_form():
    """2·SNR·T·M̄·K·(2πr)²/2 is the information on the bearing, times cos² ε; times sin² ε, on the elevation."""
    s, std = np.ones((50, 1)), np.degrees((10 * 50 * 48 * np.pi**2) ** -0.5)
    scene, up = ROWS["rings"], np.radians(30)
    assert bound(scene, "phase") == pytest.approx(np.sqrt(2) * std, rel=1e-3)
    for elevations, factor in ((False, np.cos(up)), (True, np.sin(up))):
        found = crb([140], s, scene.eta, scene.xi, 10, "phase", elevation_deg=30, elevations=elevations)
        assert found == pytest.approx(std / factor)


@pytest.mark.parametrize(
    ("row", "bearing", "gap"),
    [("rings", 0.109, 0.0012), ("lines", 0.126, 0.0013), ("one clock", 0.0139, 0.0006)],
)
def test_the_swarms_bounds_against_an_independent_calculation(row, bearing, gap):
    assert [bound(ROWS[row], "hybrid", gaps=gaps) for gaps in (False, True)] == pytest.approx([bearing, gap], rel=0.05)


@pytest.mark.parametrize("scene", [swarm(LINE, 40), ROWS["raised"]])
@pytest.mark.long
def test_a_swarm_resolves_at_its_whole_aperture(scene):
    found = figures(scene, "aided", 12)
    assert all(ratio < 1.6 and outliers == 0 for _, ratio, _, outliers in found.values())


@pytest.mark.long
def test_a_ring_counts_none_to_three():
    assert counted(0, 60) >= 0.95 and [counted(count, 5) for count in (1, 2, 3)] == [1, 1, 1]


@pytest.mark.parametrize(("K", "T"), [(1, 50), (2, 2000), (10, 200)])
def test_noise_over_many_snapshots_is_no_source(K, T):
    data = simulate_many(Scene(M=8, K=K, n_sources=0, snapshots=T), 6)
    assert estimate_many(data.X, data.eta, None).flags["no_source"].all()


def test_a_sweep_follows_a_pair_that_straddles_180_degrees():
    found = sweep(swarm(theta_deg=None, first_deg=179.85, sep_deg=0.3), "D", [300, 600], ["aided"], 4)
    assert (found.rmse_deg < 3 * found.bounds_deg["hybrid"]).all() and (found.gap_rmse_deg < 0.01).all()
