"""The graph estimator through its public interface, on logs generated at the contact level."""

from dataclasses import replace

import numpy as np
import pytest
from slam.graph import touch_logs

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import between, compose, integrate, inverse, to_local, to_parent, wrap
from whisker_slam.core.records import Whisk, bases, blank_contacts, ends
from whisker_slam.evaluation.metrics import align, errors
from whisker_slam.io.logs import open_log
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.offline import whisks_of
from whisker_slam.slam.graph.estimator import GraphSlam
from whisker_slam.slam.graph.settings import GraphSettings

# A small room with no symmetry, so that a short log covers it and has one explanation.
WALLS = np.concatenate(
    [
        touch_logs.outline([(-0.7, -0.6), (1.2, -0.7), (1.3, 0.2), (0.3, 1.0), (-0.8, 0.7)]),
        touch_logs.outline(touch_logs.regular((0.55, 0.0), 0.2, 4, 0.3)),
    ]
)
MAPPED = 700  # whisks of the log that make the saved map


def fresh(**settings):
    return GraphSlam(GraphSettings(search_particles=3000, **settings), seed=0)


def run(slam, whisks):
    estimates = [slam.step(whisk) for whisk in whisks]
    slam.finish()
    return estimates


def distances(poses, truth):
    return np.linalg.norm(poses[:, :2] - truth[:, :2], axis=1)


def carried(before, after):
    """Two stretches of a log joined as if the robot had been picked up between them."""
    shift = compose(before[-1].odometry, inverse(after[0].odometry))
    return before + [replace(w, odometry=compose(shift, w.odometry)) for w in after]


@pytest.fixture(scope="module")
def log():
    return touch_logs.wander(WALLS, 1300, seed=5, biased=True)


@pytest.fixture(scope="module")
def mapped(log):
    slam = fresh()
    return slam, run(slam, log.whisks[:MAPPED])


@pytest.fixture(scope="module")
def truth(log, mapped):
    """The whole log's true poses, in the saved map's frame."""
    return compose(align(log.truth[:MAPPED], mapped[0].path().poses), log.truth)


def restored(mapped, mapping):
    slam = fresh()
    slam.restore(mapped[0].state(), mapping=mapping)
    return slam


def test_it_maps_to_centimetres_from_biased_odometry(log, mapped):
    odometry = np.array([whisk.odometry for whisk in log.whisks[:MAPPED]])
    assert np.median(errors(odometry, log.truth[:MAPPED])) > 0.15
    assert np.median(errors(mapped[0].path().poses, log.truth[:MAPPED])) < 0.035


def test_it_learns_the_noise_and_the_bias(log, mapped):
    summary = mapped[0].summary()
    odometry = np.array([whisk.odometry for whisk in log.whisks])
    steps = between(log.truth[:-1], log.truth[1:])
    excess = wrap(between(odometry[:-1], odometry[1:]) - steps)
    gains = 1 + np.diag(np.linalg.lstsq(steps, excess, rcond=None)[0])
    assert summary["odometry_gain_yaw"] == pytest.approx(gains[2], abs=0.01)
    assert summary["odometry_gain_x"] == pytest.approx(gains[0], abs=0.03)
    assert summary["contact_sigma_m"] == pytest.approx(touch_logs.CONTACT_SIGMA, rel=0.1)
    assert summary["odometry_sigma_yaw_rad"] == pytest.approx(0.016, rel=0.3)


def test_the_ellipse_holds_the_truth_without_being_vacuous(log, mapped):
    estimates = mapped[1]
    miss = (np.array([e.pose for e in estimates]) - log.truth[:MAPPED])[:, :2, None]
    spread = np.array([e.covariance[:2, :2] for e in estimates])
    assert np.mean((miss * np.linalg.solve(spread, miss)).sum(axis=(1, 2)) < 5.991) > 0.85
    assert np.sqrt(np.trace(spread[-1])) < 0.25


def test_the_grid_shows_the_walls_and_the_floor(log, mapped):
    grid, to_world = mapped[0].grid(), align(mapped[0].path().poses, log.truth[:MAPPED])
    occupied, free = (to_parent(to_world, grid.centres(m)) for m in (grid.occupied, grid.free))
    assert np.mean([touch_logs.clearance(WALLS, point) < 0.04 for point in occupied]) > 0.95
    length = np.linalg.norm(WALLS[:, 1] - WALLS[:, 0], axis=1).sum()
    assert len(occupied) * grid.resolution > 0.6 * length
    assert len(free) * grid.resolution**2 > 1.5
    inside_block = np.linalg.norm(free - (0.55, 0.0), axis=1) < 0.1
    assert inside_block.sum() * grid.resolution**2 < 0.2 * np.pi * 0.1**2


def test_looking_at_it_and_moving_its_origin_change_nothing(log):
    plain, watched, shift = fresh(), fresh(), np.array([5e5, -4e6, 0.0])
    whisks = log.whisks[:130]
    expected = [plain.step(whisk).pose for whisk in whisks]
    for index, whisk in enumerate(whisks):
        assert np.array_equal(watched.step(whisk).pose, expected[index])
        if index % 16 == 0:
            watched.path(), watched.grid(), watched.state(), watched.summary()
    far = fresh()
    poses = [far.step(replace(w, odometry=w.odometry + shift)).pose - shift for w in whisks]
    assert np.array(poses) == pytest.approx(np.array(expected), abs=1e-2)


def test_hits_made_before_the_stamp_are_placed_where_they_were_made(log):
    plain, late, rest = fresh(), fresh(), np.array([0.03, 0.01, 0.1])
    for index, whisk in enumerate(log.whisks[:100]):
        expected = plain.step(whisk).pose
        if index and whisk.contacts["hit"].any():
            rows = whisk.contacts.copy()
            rows["base_x"], rows["base_y"] = to_local(rest, bases(rows)).T
            rows["end_x"], rows["end_y"] = to_local(rest, ends(rows)).T
            rows["touch_x"], rows["touch_y"], rows["touch_yaw"] = inverse(rest)
            whisk = Whisk(whisk.t, compose(whisk.odometry, rest), rows)
            expected = compose(expected, rest)
        assert between(expected, late.step(whisk).pose) == pytest.approx(0, abs=0.015)
    moved = between(plain.state()["node_pose"], late.state()["node_pose"])
    assert moved == pytest.approx(0, abs=8e-3)  # `rest` is ten times that


def test_rare_touches_improve_on_odometry_over_seeds():
    drifts, finals = [], []
    for seed in range(20, 25):
        log, slam = touch_logs.bounce(WALLS, 40, seed, 0.04), fresh()
        run(slam, log.whisks)
        drifts.append(np.median(errors(np.array([w.odometry for w in log.whisks]), log.truth)))
        finals.append(np.median(errors(slam.path().poses, log.truth)))
    assert np.all(np.array(finals) < drifts)
    assert np.median(finals) < 0.035 < np.median(drifts) / 2


def miss_rows():
    rows = blank_contacts(2)
    rows["end_x"] = 0.15, np.nan
    return rows


@pytest.mark.parametrize("count", [1, 2, 70])
@pytest.mark.parametrize("step", [(0, 0, 0), (0.05, 0, 0), (0.02, 0.01, 0.3)])
@pytest.mark.parametrize("rows", [blank_contacts(0), blank_contacts(1), miss_rows()])
def test_without_hits_the_path_is_odometry(count, step, rows):
    odometry = integrate(np.array([3.0, -2.0, 1.0]), np.tile(step, (count - 1, 1)))
    slam = fresh()
    run(slam, [Whisk(float(t), pose, rows) for t, pose in enumerate(odometry)])
    assert between(odometry, slam.path().poses) == pytest.approx(0, abs=1e-6)
    assert not slam.grid().occupied.any()
    again = fresh()
    again.restore(slam.state(), mapping=True)
    assert between(odometry[-1], again.step(Whisk(0.0, np.zeros(3), rows)).pose) == pytest.approx(
        0, abs=1e-6
    )
    with pytest.raises(WhiskerSlamError, match="no surfaces"):
        fresh().restore(slam.state(), mapping=False)


def test_standing_at_a_wall_is_no_new_evidence(log):
    rows = next(w.contacts for w in log.whisks if w.contacts["hit"].sum() > 4)
    slam = fresh()
    run(slam, [Whisk(float(t), np.zeros(3), rows) for t in range(70)])
    assert slam.path().poses == pytest.approx(0, abs=1e-3)
    assert len(slam.state()["hit_node"]) == rows["hit"].sum()


def test_resuming_extends_the_map_in_its_own_frame(log, mapped, truth):
    slam = restored(mapped, mapping=True)
    run(slam, log.whisks[MAPPED:850])
    before, after = mapped[0].state()["node_pose"], slam.state()["node_pose"]
    assert np.median(distances(after[: len(before)], before)) < 0.01
    assert np.median(errors(slam.path().poses, truth[MAPPED:850])) < 0.03
    assert np.median(distances(slam.path().poses, truth[MAPPED:850])) < 0.05
    assert len(after) == 850


@pytest.mark.parametrize("mapping", [False, True])
def test_it_finds_itself_with_no_initial_pose(log, mapped, truth, mapping):
    slam = restored(mapped, mapping)
    slam.set_pose(None)
    estimates = run(slam, log.whisks[1000:1250])
    assert estimates[0].lost
    assert not estimates[-1].lost
    # The stretch before it knew is filled in too.
    assert np.percentile(distances(slam.path().poses, truth[1000:1250]), 90) < 0.08
    if not mapping:
        assert np.array_equal(slam.state()["surfaces"], restored(mapped, False).state()["surfaces"])


@pytest.mark.parametrize("mapping", [False, True])
def test_it_notices_a_kidnapping_and_recovers(log, mapped, truth, mapping):
    assert np.linalg.norm(truth[739, :2] - truth[1000, :2]) > 0.5
    slam = restored(mapped, mapping)
    estimates = run(slam, carried(log.whisks[MAPPED:740], log.whisks[1000:]))
    lost = [estimate.lost for estimate in estimates]
    assert not any(lost[:40])
    assert any(lost[40:120])
    assert not lost[-1]
    assert np.median(distances(slam.path().poses[40:], truth[1000:])) < 0.04


def test_a_told_pose_replaces_odometry(log, mapped, truth):
    slam = restored(mapped, mapping=False)
    slam.set_pose(truth[1000] + [0.04, -0.03, 0.05])
    estimates = run(slam, log.whisks[1000:1100])
    assert not any(estimate.lost for estimate in estimates)
    assert np.median(distances(slam.path().poses, truth[1000:1100])) < 0.03


DAMAGE = {
    "missing": lambda array: None,
    "reshaped": lambda array: array[None],
    "text": lambda array: array.astype(str),
    "infinite": lambda array: np.full(array.shape, np.inf),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_saved_array_is_named(mapped, damage):
    state, slam = mapped[0].state(), fresh()
    for name, array in state.items():
        if damage == "missing" and name in ("hit_weight", "hit_wall", "odometry_bias"):  # optional
            continue
        broken = {k: v for k, v in {**state, name: DAMAGE[damage](array)}.items() if v is not None}
        with pytest.raises(WhiskerSlamError, match=f"damaged.*{name}"):
            slam.restore(broken, mapping=True)


@pytest.mark.parametrize("name", ["hit_node", "hit_surface", "node_session", "anchor_node"])
def test_indices_outside_the_graph_are_refused(mapped, name):
    state = mapped[0].state()
    state[name][-1] = 10**6
    with pytest.raises(WhiskerSlamError, match=name):
        fresh().restore(state, mapping=False)


def shared_error(folder, last=None):
    settings = load_settings()
    log = open_log(folder)
    slam = GraphSlam(settings.graph, 0)
    run(slam, list(whisks_of(log, settings))[:last])
    path, truth = slam.path(), np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    truth = truth[truth[:, 0] <= path.t[-1]]
    return np.median(errors(path.at(truth[:, 0]), truth[:, 1:]))


def test_an_independent_simulators_biased_log(data):
    assert shared_error(data / "touch-logs" / "round-biased") < 0.04


def test_a_real_robots_first_room(data):
    assert shared_error(data / "csail", last=400) < 0.25
