"""Landmark SLAM, on a robot that bounces about with the paper's sensor and drifting odometry."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scenes import robot_named

from whisker_slam.behavior.explore import Explorer
from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.poses import Trajectory, compose, to_local, wrap
from whisker_slam.core.records import Estimate, Whisk, blank_contacts
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.objects.layouts import Layout, ShapeletSensor, random_layout
from whisker_slam.evaluation.objects.scores import pooled
from whisker_slam.evaluation.objects.searches import Arena
from whisker_slam.evaluation.objects.signals import score_recording
from whisker_slam.evaluation.recording import Recording
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.sim.odometer import Odometer
from whisker_slam.slam.objects.landmarks import factors, hypotheses
from whisker_slam.slam.objects.landmarks.estimator import LandmarkSlam
from whisker_slam.slam.objects.landmarks.touches import TOUCH

SETTINGS = load_settings("crunchbot", (), {"method": "objects", "objects.hypotheses": 12})
SEEDS = 1, 3  # in which the robot happens on three legs of one table


def layout_of(seed):
    return random_layout(seed, SETTINGS.objects.tables[:1], count=2, side=2.2)


@cache
def bounced(seed, steps=700):
    """It drives until it touches, backs off, and turns."""
    sensor = ShapeletSensor(robot_named("crunchbot"), layout_of(seed), "realistic", seed)
    rng, pose, plan, whisks, truth = np.random.default_rng(seed), np.zeros(3), [], [], []
    odometer = Odometer(SETTINGS.sim.odometry, pose, False, rng)
    for t in range(steps):
        forward, turn = plan.pop(0) if plan else (0.04, 0.0)
        moved = pose + np.array([forward * math.cos(pose[2]), forward * math.sin(pose[2]), turn])
        contacts = sensor.sense(moved)
        pose = pose if contacts is None else moved
        if forward > 0 and (contacts is None or contacts["hit"].any()):
            plan = [(-0.05, 0.0), *[(0.0, rng.uniform(-0.7, 0.7))] * 4]
        whisks.append(Whisk(float(t), odometer.update(pose), sensor.sense(pose)))
        truth.append(pose)
    return Recording(whisks, Trajectory(np.arange(steps, dtype=float), np.array(truth)))


@cache
def mapped(seed):
    return score_recording(SETTINGS, bounced(seed), layout_of(seed))


def slopes_by_differences(error, unknowns):
    nudges = 1e-6 * np.eye(len(unknowns))
    return np.array([error(unknowns + h)[0] - error(unknowns - h)[0] for h in nudges]).T / 2e-6


def test_the_factors_slopes_agree_with_finite_differences():
    rng, touch = np.random.default_rng(0), np.zeros((), TOUCH)
    for name in TOUCH.names[1:]:
        touch[name] = rng.uniform(0.2, 1, touch[name].shape)
    anchor, sides = rng.normal(size=2), np.array([[0.75, 0.5]])
    for size, error in (
        (5, lambda x: factors.leg_error(x[:3], x[3:], touch)),
        (5, lambda x: factors.wall_error(x[:3], x[3:], anchor, touch)),
        (2, lambda x: [part[0] for part in factors.square_error(x[None])]),
        (8, lambda x: [part[0] for part in factors.table_error(x.reshape(1, 4, 2), sides)]),
    ):
        unknowns = rng.normal(size=size)
        assert error(unknowns)[1] == pytest.approx(slopes_by_differences(error, unknowns), abs=1e-4)


def test_landmarks_correct_the_path_and_the_tables_are_found():
    runs = [mapped(seed) for seed in SEEDS]
    drift = [score(r.odometry, r.truth)["error_median_m"] for r in map(bounced, SEEDS)]
    assert np.mean(drift) > 0.06 and max(error for _, error, _ in runs) < 0.035
    total = pooled(tally for tally, _, _ in runs)
    assert total.found == total.reported >= 2


def test_a_third_leg_makes_a_table_that_holds_the_path():
    slam = LandmarkSlam(SETTINGS.objects, 0.165)
    for whisk in bounced(1).whisks:
        slam.step(whisk)
    centres = np.array([table.pose[:2] for table in layout_of(1).tables])
    apart = np.linalg.norm(slam.tables()[:, None, :2] - centres, axis=-1)
    assert len(apart) and (apart.min(axis=1) < 0.15).all() and not slam.tables()[:, 3].any()


def walls_angle(true_angle, drift, **given):
    """The mapped angle between two walls, with a turn between them that odometry misreports."""
    slam = LandmarkSlam(SETTINGS.objects.model_copy(update={"leg_angles": False, **given}), 0.165)
    touch = blank_contacts(1)
    touch["hit"], touch["end_x"], touch["normal"], touch["normal_sigma"] = 1, 0.3, math.pi, 0.03
    turn = np.array([0.0, 0.0, true_angle + drift - math.tau]) / 20  # the long way round
    beside, back = np.array([0.0, 0.2, 0.0]), np.array([-0.2, 0.0, 0.0])
    plan = [(beside, touch)] * 3 + [(back, touch[:0])] * 4 + [(turn, touch[:0])] * 20
    plan += [(-back, touch[:0])] * 4 + [(beside, touch)] * 3
    pose = np.zeros(3)
    for t, (step, contacts) in enumerate(plan):
        slam.step(Whisk(float(t), pose := compose(pose, step), contacts))
    slam.finish()
    return wrap(slam.path().poses[-1, 2] - slam.path().poses[0, 2])


def test_walls_are_held_square_only_where_odometry_allows_that_they_are():
    assert walls_angle(math.pi / 2, 0.1) == pytest.approx(math.pi / 2, abs=0.03)
    assert walls_angle(math.pi / 2, 0.1, square_walls=0) > math.pi / 2 + 0.08
    assert walls_angle(math.pi / 3, 0.0) == pytest.approx(math.pi / 3, abs=0.01)


def test_without_touches_the_path_is_the_odometry():
    whisks = [replace(whisk, contacts=blank_contacts(0)) for whisk in bounced(1).whisks[:100]]
    slam = LandmarkSlam(SETTINGS.objects, 0.165)
    online = [slam.step(whisk).pose for whisk in whisks]
    slam.finish()
    for poses in (online, slam.path().poses):
        assert np.allclose(poses, [whisk.odometry for whisk in whisks], atol=1e-5)


def test_a_full_filter_forgets_far_landmarks_and_goes_on(monkeypatch):
    monkeypatch.setattr(hypotheses, "MOST_SLOTS", 12)
    recording, slam = bounced(1), LandmarkSlam(SETTINGS.objects, 0.165)
    for whisk in recording.whisks:
        slam.step(whisk)
    assert len(slam.state()["landmarks"]) <= 12
    assert score(slam.path(), recording.truth, recording.odometry)["omega"] < 1


@pytest.mark.parametrize("mapping", [False, True])
def test_it_finds_itself_in_a_saved_map_from_anywhere(mapping):
    first, again = mapped(1)[2], Mapper(SETTINGS).estimator
    again.restore(first.state(), mapping=mapping)
    again.set_pose(None)
    elsewhere = np.array([5.0, -3.0, 2.0])
    whisks = [replace(w, odometry=compose(elsewhere, w.odometry)) for w in bounced(1).whisks[400:]]
    estimates = [again.step(whisk) for whisk in whisks]
    assert estimates[0].lost and not estimates[-1].lost
    assert math.dist(estimates[-1].pose[:2], first.path().poses[-1, :2]) < 0.08
    again.finish()
    assert np.abs(again.path().poses - first.path().poses[400:])[:, :2].max() < 0.1
    assert len(again.findings().tables) >= len(first.findings().tables) > 0


@pytest.mark.parametrize(
    "damage", [lambda a: a[:, :5], lambda a: a * np.nan, lambda a: a + 7, lambda a: a.astype(str)]
)
def test_damaged_landmarks_are_refused(damage):
    state = mapped(1)[2].state()
    with pytest.raises(WhiskerSlamError, match="'landmarks' are damaged"):
        Mapper(SETTINGS).estimator.restore(
            state | {"landmarks": damage(state["landmarks"])}, mapping=True
        )


class OneLandmark:
    """Unknown ground ahead, and behind the robot a leg that is worth `nats` to touch."""

    def __init__(self, nats):
        self.leg, self._nats = np.array([-0.9, 0.3]), nats

    def step(self, whisk):
        return Estimate(whisk.t, whisk.odometry, np.eye(3))

    def local_map(self, centre, half):
        unseen = np.zeros((200, 200))
        unseen[:, 120:] = 0.3
        none, revisits = np.empty((0, 2)), np.array([[*self.leg, self._nats]])
        corner = np.array([-4.0, -4.0])
        return LocalMap(self.leg[None], none, np.empty(0, int), 32, unseen, corner, 0.04, revisits)


@pytest.mark.parametrize(("nats", "returns"), [(0.7, False), (3.0, True)])
def test_the_explorer_goes_back_to_a_landmark_only_when_unsure(nats, returns):
    robot, mapper, motion = robot_named("crunchbot"), OneLandmark(nats), SETTINGS.behavior
    explorer = Explorer(robot, motion.fsm, motion.explore, 0, mapper)
    arena, reached = Arena(robot, Layout([], side=8.0), 0, np.zeros(3)), False
    while arena.t < 30:
        for observation in arena.step(explorer.command(arena.t).twist):
            explorer.observe(observation)
        ahead, aside = to_local(arena.pose, mapper.leg)
        reached |= 0 < ahead < 0.3 and abs(aside) < 0.17
    assert reached == returns
