"""Rough places and faulty robots. Each fault is put in here, and must be measured and undone."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import settings_for
from slam.graph import touch_logs
from slam.graph.test_graph_estimator import WALLS, distances, fresh, run

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Trajectory, between, compose, integrate, wrap
from whisker_slam.core.records import Whisk, bases, ends
from whisker_slam.evaluation.metrics import errors
from whisker_slam.pipeline.stages import build_estimator
from whisker_slam.slam.graph.frontend.dwell import Dwell

SEEDS = (30, 31)


def error(slam, log):
    return np.median(errors(slam.path().poses, log.truth))


def with_odometry(log, poses):
    return [replace(whisk, odometry=pose) for whisk, pose in zip(log.whisks, poses, strict=True)]


def odometry(log):
    return np.array([whisk.odometry for whisk in log.whisks])


@pytest.mark.parametrize(("seed", "drift"), list(zip(SEEDS, (0.0, 0.03), strict=True)))
def test_a_cave_with_nothing_straight_and_its_floors_drift(seed, drift):
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radius = 1.1 + sum(0.25 / k * np.sin(k * angles + rng.uniform(0, 7)) for k in (2, 3, 5, 9, 14))
    walls = touch_logs.outline(radius[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    log, slam = touch_logs.wander(walls, 800, seed), fresh()
    steps, across = between(odometry(log)[:-1], odometry(log)[1:]), 1.0 - log.truth[:-1, 2]
    drifts = drift * np.hypot(steps[:, 0], steps[:, 1]) * [np.cos(across), np.sin(across)]
    steps[:, :2] += drifts.T
    estimates = run(slam, with_odometry(log, integrate(np.zeros(3), steps)))
    assert slam.summary()["floor_drift_fraction"] == pytest.approx(drift, abs=0.008)
    assert error(slam, log) < 0.035 < np.median(errors(odometry(log), log.truth)) / 2
    assert np.mean([estimate.lost for estimate in estimates]) < 0.05


@pytest.mark.parametrize(("seed", "late"), list(zip(SEEDS, (0.25, -0.2), strict=True)))
def test_a_clock_offset_and_crooked_whiskers_are_measured(seed, late):
    log, slam = touch_logs.wander(WALLS, 600, seed), fresh()
    angles = np.random.default_rng(seed).normal(0, 0.08, 18)
    for whisk in log.whisks:
        rows = whisk.contacts
        tips = bases(rows) @ (1, 1j) + (ends(rows) - bases(rows)) @ (1, 1j) * np.exp(1j * angles)
        rows["end_x"], rows["end_y"] = tips.real, tips.imag
    times = np.array([whisk.t for whisk in log.whisks])
    run(slam, with_odometry(log, Trajectory(times + late, odometry(log)).at(times)))
    assert slam.summary()["clock_offset_s"] == pytest.approx(late, abs=0.08)
    found = [w for w in slam.documents()["whiskers.json"] if w["contacts"] > 100]
    misses = [w["angle_error_rad"] - angles[w["whisker"]] for w in found]
    assert len(found) > 5 and np.sqrt(np.mean(np.square(misses))) < 0.035
    assert error(slam, log) < 0.035


@pytest.mark.parametrize("seed", SEEDS)
def test_wheels_that_spin_against_a_wall_are_found(seed):
    log, slam = touch_logs.wander(WALLS, 400, seed), fresh()

    def head_on(whisk):
        points = ends(whisk.contacts[whisk.contacts["hit"] > 0])
        return len(points) > 5 and np.ptp(points[:, 1]) > 2 * np.ptp(points[:, 0])

    at = next(k for k in range(100, 400) if head_on(log.whisks[k]))
    rng, poses = np.random.default_rng(seed), odometry(log)
    steps = np.insert(between(poses[:-1], poses[1:]), at, np.tile([0.07, 0, 0], (10, 1)), axis=0)
    contacts = [whisk.contacts for whisk in log.whisks]
    contacts[at + 1 : at + 1] = [touch_logs.feel(WALLS, log.truth[at], rng)[0] for _ in range(10)]
    whisks = [
        replace(log.whisks[0], t=k * touch_logs.PERIOD, odometry=pose, contacts=rows)
        for k, (pose, rows) in enumerate(zip(integrate(poses[0], steps), contacts, strict=True))
    ]
    run(slam, whisks)
    truth = np.insert(log.truth, at, np.tile(log.truth[at], (10, 1)), axis=0)
    assert np.median(errors(slam.path().poses, truth)) < 0.04
    slips = [event for event in slam.documents()["events.json"] if event["kind"] == "slip"]
    during = [s["distance_m"] for s in slips if at - 1 <= s["t"] / touch_logs.PERIOD <= at + 10]
    assert sum(during) == pytest.approx(0.7, abs=0.2)


@pytest.mark.parametrize(("seed", "told"), list(zip(SEEDS, (True, False), strict=True)))
def test_it_localises_in_an_occupancy_grid(seed, told):
    cell, origin = 0.04, np.array([-1.2, -1.1])
    centres = origin + cell * (np.mgrid[:64, :72][::-1].reshape(2, -1).T + 0.5)
    clear = np.array([touch_logs.clearance(WALLS, point) for point in centres])
    inside = [
        np.isfinite([touch_logs.cast(w[None], p[None], p[None] + 9)[0] for w in WALLS])
        for p in centres
    ]
    cells = np.where(clear < cell / 2, 1.0, np.where(np.sum(inside, axis=1) % 2, 0.0, np.nan))
    grid = OccupancyGrid(cells.reshape(64, 72).astype(np.float32), cell, tuple(origin))
    log, slam = touch_logs.wander(WALLS, 400, seed, biased=True, start=(-0.2, 0.3, 1.0)), fresh()
    slam.use_map(grid)
    slam.set_pose(log.truth[0] if told else None)
    estimates = run(slam, log.whisks)
    assert estimates[0].lost != told and not estimates[-1].lost
    assert np.median(distances(slam.path().poses, log.truth)) < 0.025
    assert slam.grid() is grid
    again = fresh()
    again.restore(slam.state(), mapping=False)
    assert again.grid().occupied.any()


def along_a_zigzag(seed):
    """Once along a wall that zigzags away at right angles, so that no loop closes."""
    headings = np.tile([0.0, np.pi / 2], 4)
    corners = np.cumsum(np.append(-0.3 - 0.08j, 1.5 * np.exp(1j * headings)))
    corners = np.column_stack([corners.real, corners.imag])
    walls, rng = np.stack([corners[:-1], corners[1:]], axis=1), np.random.default_rng(seed)
    truth = []
    for corner, heading in zip(corners, headings, strict=False):
        for along in np.arange(0.15, 1.4, 0.06):
            truth.append(compose(np.append(corner, heading), np.array([along, 0.025, -0.7])))
    truth = np.array(truth)
    steps = rng.normal(between(truth[:-1], truth[1:]), touch_logs.ODOMETRY_SIGMA)
    steps[:, 2] += np.abs(steps[:, 2]) * rng.normal(0, 0.03, len(steps))
    whisks = [
        Whisk(k * touch_logs.PERIOD, pose, touch_logs.feel(walls, truth[k], rng)[0])
        for k, pose in enumerate(integrate(truth[0], steps))
    ]
    return touch_logs.Log(whisks, truth)


def heading_error(poses, log):
    return np.std(wrap(poses[:, 2] - log.truth[:, 2]))


def test_square_walls_hold_the_heading_where_no_loop_closes():
    ours, reckoned = [], []
    for seed in range(30, 34):
        log, slam = along_a_zigzag(seed), fresh()
        run(slam, log.whisks)
        assert slam.summary()["square_walls"] >= 7
        ours.append(heading_error(slam.path().poses, log))
        reckoned.append(heading_error(odometry(log), log))
    assert np.all(np.less(ours, reckoned)) and np.mean(ours) < np.mean(reckoned) / 2


@pytest.mark.parametrize("seed", SEEDS)
def test_walls_that_are_not_square_are_left_alone(seed):
    corners = [(-1.0, -0.7), (1.0, -0.7), (1.25, 0.7), (-0.8, 1.1)]  # 8 to 21° from square
    log, slam = touch_logs.wander(touch_logs.outline(corners), 500, seed), fresh()
    run(slam, log.whisks)
    assert slam.summary()["square_walls"] == 0
    assert error(slam, log) < 0.035


def test_rivals_are_sought_for_a_loosely_held_map_and_not_for_a_firm_one():
    loose, firm = fresh(), fresh()
    run(loose, along_a_zigzag(30).whisks)
    run(firm, touch_logs.wander(WALLS, 400, 30).whisks)
    assert 0 < loose.summary()["ambiguity_m"] < 0.1
    assert "ambiguity_m" not in firm.summary()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_maps_odometry_bias_is_used_only_to_navigate_or_when_asked(seed):
    log, slam = touch_logs.wander(WALLS, 220, seed), fresh()
    steps = between(log.truth[:-1], log.truth[1:]) * (1.0, 1.0, 1.08)
    steps += np.random.default_rng(seed).normal(0, (0.003, 0.003, 0.01), steps.shape)
    run(slam, with_odometry(log, integrate(np.zeros(3), steps)))
    spin = [Whisk(k, np.array([0, 0, 0.108 * k]), log.whisks[0].contacts) for k in range(21)]

    def turned(**given):
        again = build_estimator(settings_for("shrewbot", method="graph", **given))
        again.restore(slam.state(), mapping=False)
        again.set_pose(np.zeros(3))
        run(again, spin)
        return again.path().poses[-1, 2]

    assert turned(behavior__name="goals") == turned(graph__same_robot=True)
    assert turned(behavior__name="goals") == pytest.approx(2.0, abs=0.06)
    assert turned() == turned(behavior__name="goals", graph__same_robot=False)
    assert turned() == pytest.approx(2.16, abs=0.01)


def test_odometry_is_doubted_only_where_the_robot_drives_to_and_fro_in_touch():
    def extra(xs, touching):
        dwell = Dwell()
        steps = enumerate(xs)
        return sum(
            dwell.extra_distance(k / 2, np.array([x, 0, 0]), touching, 0.16) for k, x in steps
        )

    along, to_and_fro = 0.05 * np.arange(161), np.abs(0.05 * np.arange(161) % 0.8 - 0.4)
    assert extra(along, True) == extra(to_and_fro, False) == 0
    assert 20 < extra(to_and_fro, True) < 8**2 / 2
