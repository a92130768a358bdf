"""The planners and the local map, without a simulator."""

from collections import deque

import numpy as np
import pytest
from scenes import robot_named, settings_for
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from whisker_slam.behavior.navigation.belief import Belief
from whisker_slam.behavior.navigation.blind_spots import BlindSpots
from whisker_slam.behavior.navigation.coastal import coastal_route
from whisker_slam.behavior.navigation.costmap import Costmap
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.frontiers import (
    best_corner,
    best_frontier,
    best_island,
    swing_sites,
)
from whisker_slam.behavior.navigation.goals import Goal
from whisker_slam.behavior.navigation.intents import Pursue
from whisker_slam.behavior.navigation.local_map import LocalMap
from whisker_slam.behavior.navigation.local_path import local_path
from whisker_slam.behavior.navigation.local_planner import LocalPlanner
from whisker_slam.behavior.navigation.route import Route
from whisker_slam.behavior.navigation.search import MOVES, Distances
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.behavior.navigation.steering import safe_twist
from whisker_slam.behavior.navigation.swing import SCAN_TIME, Scan, Swing
from whisker_slam.behavior.navigation.trail import Trail
from whisker_slam.behavior.navigation.wall_tracker import WallTracker
from whisker_slam.core.errors import InputError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import compose
from whisker_slam.core.records import Estimate, Odometry, Strain
from whisker_slam.pipeline.stages import build_whisking

NONE = np.empty((0, 3))


def footprint(name="shrewbot"):
    return Footprint.of(robot_named(name), settings_for(name).behavior.whisking, 0.065)


def finish(script):
    """Its result, and how many slices it took."""
    for slices in range(10_000):
        try:
            next(script)
        except StopIteration as stop:
            return stop.value, slices
    pytest.fail("it never ended")


def hall(start, unknown=False, crate=False):
    """A room from (0, 0) to (6, 3): its costmap, its costs, and the ways from `start`."""
    cells = np.ones((152, 302), np.float32)
    cells[1:-1, 1:-1] = 0
    if unknown:
        cells[50:100, 200:250] = np.nan
    if crate:
        cells[30:50, 140:160] = 1
    belief = Belief(footprint(), Senses(robot_named("shrewbot"), footprint(), 1, 1))
    belief.correction = np.array([*start, 0.0])
    belief.set_map(0, OccupancyGrid(cells, 0.02, (-0.02, -0.02)))
    costmap = Costmap.of(belief, footprint(), np.empty((0, 2)))
    costs = costmap.costs(belief.pose[:2], squeeze=False)
    distances = Distances(costs, costmap.index(belief.pose[:2]))
    deque(distances.solve())
    return costmap, costs, distances


def test_the_search_agrees_with_scipy_and_works_in_slices():
    rng, side = np.random.default_rng(0), 170
    costs = np.where(rng.random((side, side)) < 0.2, np.inf, rng.uniform(1, 3, (side, side)))
    distances = Distances(costs := costs.astype(np.float32), 0)
    assert finish(distances.solve())[1] > 1
    here = np.arange(side * side)[:, None]
    column, row = here % side + MOVES[:, 0], here // side + MOVES[:, 1]
    inside = (column >= 0) & (column < side) & (row >= 0) & (row < side)
    there = (row * side + column)[inside]
    weights = (np.hypot(*MOVES.T) * inside)[inside] * costs.ravel()[there]
    graph = coo_array((weights, ((here + 0 * row)[inside].astype("i4"), there.astype("i4"))))
    assert distances.totals == pytest.approx(dijkstra(graph.tocsr(), indices=0))


@pytest.mark.parametrize("detour", [1.0, 1.45])
def test_a_coastal_plan_brushes_two_walls_if_it_may_and_keeps_to_its_length(detour):
    costmap, costs, distances = hall((1.0, 1.0))
    goal = costmap.index(np.array([5.2, 0.9]))
    longest = detour * costmap.cell * distances.lengths[goal]
    cells, _ = finish(coastal_route(costmap, costs, distances, goal, np.eye(3) / 400, longest))
    points = costmap.centres(cells)
    assert cells[-1] == goal and costmap.room.ravel()[cells].min() > 0.23
    assert np.hypot(*np.diff(points, axis=0).T).sum() < longest + 0.15
    brushed = np.abs(costmap.normals.reshape(-1, 2)[cells]).max(axis=0) > 0.5
    assert brushed.tolist() == [detour > 1] * 2


def test_a_survey_goes_to_unknown_space_once_and_knows_when_none_is_left():
    pose, untried = np.array([1.0, 1.0, 0.0]), np.empty((0, 2))
    costmap, _, distances = hall(pose[:2], unknown=True)
    (target,) = costmap.centres(np.array([best_frontier(costmap, distances, pose, untried)]))
    assert target == pytest.approx([4.5, 1.5], abs=0.35)
    tried = np.mgrid[4.1:5:0.2, 1.1:2:0.2].reshape(2, -1).T
    assert best_frontier(costmap, distances, pose, tried) is None
    costmap, _, distances = hall(pose[:2])
    assert best_frontier(costmap, distances, pose, untried) is None  # Outside is out of reach.
    corner = costmap.centres(
        np.array([best_corner(costmap, distances, pose * (1, 1, 0) - (0, 0, 2.4))[0]])
    )
    assert corner.max() < 0.6


@pytest.mark.parametrize(("gap", "passes"), [(0.44, False), (0.6, True)])
def test_following_goes_through_a_gap_only_if_the_base_fits(gap, passes):
    along = np.concatenate([np.arange(-0.3, 0.31, 0.05), 0.3 + gap + np.arange(0, 1.5, 0.05)])
    wall = np.column_stack([along, 0.25 + 0 * along, 0 * along])
    path, _, _ = local_path(wall, np.tile([0.0, 0.25], (20, 1)), 1.0, True, True, 0.25, np.inf)
    assert np.linalg.norm(path[:, None] - wall[:, :2], axis=2).min() > 0.245
    assert (path[:, 1].max() > 0.4) == passes and (path[-1, 0] > 1.2) != passes


@pytest.mark.parametrize("holonomic", [True, False])
def test_no_twist_closes_a_gap_that_is_used_up(holonomic):
    body = footprint("shrewbot" if holonomic else "crunchbot")
    for angle in np.linspace(-0.6, 0.6, 7):
        x, y, radius = body.discs[1]
        toward = np.array([np.cos(angle), np.sin(angle)])
        hit = np.array([[*((x, y) + radius * toward), 0.0]])
        freedom = np.diag([1, holonomic, 1 / body.reach])
        vx, vy, spin = safe_twist(body, np.array([0.1, 0, 0.2]), hit, NONE, NONE, freedom)
        assert toward @ (vx - spin * y, vy + spin * x) < 0.002 and (holonomic or vy == 0)


def test_a_lone_hit_is_dropped_once_swept_and_a_confirmed_one_lasts():
    near, square = LocalMap(), np.array([[-1, -1], [1, -1], [1, 1], [-1, 1.0]])
    near.add(np.array([[0.5, 0.0], [-0.5, 0.0], [-0.5, 0.04]]))
    assert near.confirmed.tolist() == [False, True, True] and near.is_leg(near.hits[1])
    assert not near.swept(np.array([0.5, 0.0]))
    near.sweep(square, square[:0], square[:0])
    assert near.hits[:, 0].tolist() == [-0.5, -0.5] and near.swept(np.array([0.5, 0.0]))
    near.move(np.array([1.5, 0.0]), 1.5, 0.2)  # far enough for the raster to be moved
    assert near.swept(np.array([[0.9, 0.9], [1.1, 0.9]])).tolist() == [True, False]


@pytest.mark.parametrize("given", ["1,-2", " 1  -2 ", "(1, -2)", [1, -2], [[1, -2]], ["1.0,-2e0"]])
def test_a_goal_may_be_written_in_many_ways(given):
    (text,) = settings_for("shrewbot", behavior__navigation__goals=given).behavior.navigation.goals
    assert Goal.parse(text) == Goal((1.0, -2.0))


@pytest.mark.parametrize("given", ["1", "1,2,3,4", "1,nan", "1;2", "kitchen", "1e99,0", [{"x": 1}]])
def test_anything_else_is_refused_by_name(given):
    with pytest.raises(InputError, match=r"behavior\.navigation\.goals.*X,Y"):
        settings_for("shrewbot", behavior__navigation__goals=given)


def test_navigating_whisks_faster_unless_a_period_is_set():
    assert settings_for("shrewbot", behavior__name="survey").behavior.whisking.period < 1
    slow = settings_for("shrewbot", behavior__name="survey", behavior__whisking__period=1.3)
    assert slow.behavior.whisking.period == settings_for("shrewbot").behavior.whisking.period


def test_a_whisker_that_gave_way_past_its_sweep_comes_back_once_it_is_free():
    robot = robot_named("shrewbot")
    whisking = build_whisking(settings_for("shrewbot", behavior__name="survey"), robot)
    angles, status = [], np.zeros(18, np.uint8)
    for t in np.arange(0, 3, 0.02):
        load = np.full(18, 3000.0 * (0.1 < t < 1.5))
        whisking.observe(Strain(t, load, load > 0, status))
        angles.append(whisking.command(t).whiskers[12])
    assert abs(angles[74]) > 0.7 and np.ptp(angles[-30:]) > 1.25


@pytest.mark.parametrize("side", [1, -1])
def test_a_wall_is_expected_to_go_on_until_the_head_has_missed_it(side):
    wall, rng = WallTracker(side, 0.24), np.random.default_rng(0)
    for x in np.arange(0, 1.01, 0.1):
        wall.update(np.array([[x, side * rng.normal(0.2, 0.005)]]), np.array([x - 0.05, 0]), 0)
    wall.update(np.array([[1.0, -side * 0.2]]), np.array([1.0, 0]), 0)  # on the wall opposite
    outline = wall.outline(np.array([1.0, 0]))
    assert outline[:, 0].max() > 1.2 and np.abs(side * outline[:, 1] - 0.23).max() < 0.06
    assert wall.outline(np.array([1.4, 0]))[:, 0].max() < 1.02


def test_a_route_waits_for_the_face_that_it_is_to_brush_but_not_for_ever():
    points = np.column_stack([np.linspace(0, 2, 41), np.zeros(41)])
    normals = np.outer((points[:, 0] > 0.5) & (points[:, 0] < 1), (0.0, -1.0))

    def remaining(toward, far):
        route = Route(points, normals, 0.25)
        for x in np.arange(0, far, 0.05):
            route.advance(np.array([[min(x, 1.3), 0]]), np.array([[min(x, 1.3), 0]]) + toward, x)
        return route.remaining

    assert remaining((0, 0.2), 1.35) == pytest.approx(0.7, abs=0.06)
    assert remaining((0.2, 0), 1.35) > 1 and remaining((0.2, 0), 2.5) < 0.8


def test_a_swing_keeps_the_head_at_the_wall_and_draws_the_base_in_from_both_sides():
    body, pose, poses = footprint(), np.array([-0.5, 0, 0.3]), []

    def felt():
        y = pose[1] + body.head * np.sin(pose[2])
        return np.array([[0, y - 0.08], [0, y + 0.08]])

    swing = Swing(body, 0, felt())
    for t in np.arange(0, 80, 0.1):
        swing.feel(t, felt())
        twist, gaze = swing.steer(t, pose, 0.13, wedged=False)
        assert gaze == pytest.approx(-pose[2])
        poses.append(pose := compose(pose, 0.1 * twist))
    x, y, yaw = np.array(poses[50:]).T
    assert np.ptp(x + body.head * np.cos(yaw)) < 0.02 and np.ptp(x) > 0.16
    along = y + body.head * np.sin(yaw)
    left, right = along[yaw > 1.0].mean(), along[yaw < -1.0].mean()
    assert np.ptp(along) < 0.7 and left - right > 0.2  # the two ends of one stretch of wall


def test_a_scan_closes_on_the_wall_in_a_straight_line_and_then_moves_only_the_head():
    body, pose, wall = footprint(), np.array([-0.55, 0, 0.3]), np.array([[0, 0], [0, 0.16]])
    scan, twists, gazes = Scan(body, 0, wall), [], []
    for t in np.arange(0, 2 * SCAN_TIME, 0.1):
        scan.feel(t, wall)
        twist, gaze = scan.steer(t, pose, 0.13, wedged=False)
        pose, twists, gazes = compose(pose, 0.1 * twist), [*twists, twist], [*gazes, gaze]
    assert pose[2] == pytest.approx(0.3) and -0.5 < pose[0] < -0.44 and not np.any(twists[30:])
    assert np.ptp(gazes) > 1.2 and np.mean(gazes) == pytest.approx(-0.3, abs=0.03)


def test_a_blind_spot_is_faced_until_it_is_swept_unless_the_map_vouches_for_it():
    near, pose = LocalMap(), np.zeros(3)
    near.sweep(np.array([[-1, -1], [1, -1], [1, 0.19], [-1, 0.19]]), NONE[:, :2], NONE[:, :2])
    vouched = BlindSpots(footprint(), near, lambda points: np.ones(len(points), bool))
    spots = BlindSpots(footprint(), near, lambda points: np.zeros(len(points), bool))
    edges = spots.edges(pose)
    assert not len(vouched.edges(pose)) and edges[:, 1].min() > 0.8 and edges[:, 2].min() < 0.02
    spots.look(0, pose, edges[edges[:, 1].argmax()])
    assert spots.turn(0.5, pose) == pytest.approx((np.pi / 2, np.pi / 2 - 0.5))
    near.clear(np.array([0, 0.2]), 0.1)
    assert spots.turn(0.6, pose) is None


def test_an_outside_corner_is_given_more_room_than_a_flat_wall():
    def radius(slope):
        near, along = LocalMap(), np.arange(-3, 4) * 0.06
        near.add(np.column_stack([along, 0.25 + slope * np.abs(along)]))
        return near.obstacles(np.zeros(3), 1.0, 0.24)[0][:, 2].max()

    assert radius(0) == radius(-0.4) == 0 and radius(1) > 0.03


@pytest.mark.parametrize(("gap", "through"), [(0.6, False), (0.95, True)])
def test_a_plan_takes_a_short_detour_round_a_gap_that_is_barely_wide_enough(gap, through):
    senses = Senses(robot_named("shrewbot"), footprint(), 1, 1)
    side = np.column_stack([np.linspace(1.3, 1.7, 9), np.full(9, gap / 2)])
    senses.map.add(np.vstack([side, side * (1, -1)]), certain=True)
    goal = np.array([3.0, 0.0])
    costmap = Costmap.of(Belief(footprint(), senses), footprint(), goal[None])
    distances = Distances(costmap.costs(np.zeros(2), squeeze=False), costmap.index(np.zeros(2)))
    deque(distances.solve())
    way = costmap.centres(distances.route(costmap.index(goal)))
    assert (np.abs(way[:, 1]).max() < gap / 2) == through


def test_a_swing_is_placed_at_a_flat_wall_away_from_corners_and_objects():
    costmap, _, distances = hall((0.5, 0.5), crate=True)
    x, y = swing_sites(costmap, distances).T
    near = x[y < 0.35]
    assert 0.8 < near.min() < 1.1 and 4.9 < near.max() < 5.2 and np.abs(near - 3).min() > 0.6
    assert np.abs(x[y > 2.65] - 3).min() < 0.1


def test_each_object_is_gone_back_to_once_and_no_wall_is():
    pose, (costmap, _, distances) = np.array([1.0, 1.5, 0]), hall((1.0, 1.5), crate=True)
    cell, normal = best_island(costmap, distances, pose, np.empty((0, 2)))
    place = costmap.centres(np.array([cell]))
    assert np.linalg.norm(place - 0.45 * normal - (3.0, 0.8)) < 0.2
    assert best_island(costmap, distances, pose, place) is None


def test_the_base_keeps_off_where_a_surface_may_go_on_but_can_leave_the_way_that_it_came():
    near, wall = LocalMap(), np.column_stack([np.arange(0, 0.31, 0.06), np.full(6, 0.3)])
    near.add(wall, onward=np.array([[0.06, 0], [0.06, 0.06]]))
    near.add(np.array([[0.3, -0.25], [0.32, -0.25]]))  # a leg
    near.move(np.zeros(2), 0.5, 0.185)
    solid, _ = near.obstacles(np.zeros(3), 1.0, 0.24)
    assert solid[solid[:, 1] > 0, 0].max() == pytest.approx(0.36)
    assert solid[solid[:, 1] < 0, 2].min() > 0.05 > 4 * solid[solid[:, 1] > 0, 2].max()
    for x in np.arange(0, 0.9, 0.05):
        near.move(np.array([x, 0.0]), 0.05, 0.185)
    assert near.obstacles(np.zeros(3), 1.0, 0.24)[0][-1, 2] < 0.015


def test_a_plan_may_leave_by_a_gap_that_now_feels_too_narrow_only_if_it_came_that_way():
    senses = Senses(robot_named("shrewbot"), footprint(), 1, 1)
    belief, angles = Belief(footprint(), senses), np.linspace(0.33, 2 * np.pi - 0.33, 60)
    senses.map.add(0.7 * np.column_stack([np.cos(angles), np.sin(angles)]), certain=True)

    def way_out():
        costmap = Costmap.of(belief, footprint(), np.array([[1.5, 0.0]]))
        distances = Distances(costmap.costs(np.zeros(2), squeeze=True), costmap.index(np.zeros(2)))
        deque(distances.solve())
        return np.isfinite(distances.totals[costmap.index(np.array([1.5, 0.0]))])

    assert not way_out()
    for t, x in enumerate(np.linspace(1.5, 0, 25)):
        senses.observe(Odometry(t, np.array([x, 0.0, 0.0])))
        senses.observe(Strain(t, np.zeros(18), np.zeros(18, bool), np.zeros(18, np.uint8)))
        belief.locate(Estimate(t, senses.pose, np.eye(3) / 1e4))
    assert way_out()


def test_a_bump_reverses_the_drive_and_a_stuck_bumper_does_not_outlast_the_order_to_stand():
    robot, body = robot_named("crunchbot"), footprint("crunchbot")
    senses = Senses(robot, body, 1, 1)
    planner = LocalPlanner(robot, body, senses, False, 0.1, 1)
    planner.plan(0, Pursue(np.tile([9.0, 0], (planner.steps, 1))))
    assert planner.command(0).twist[0] > 0
    senses.bumper = True
    assert planner.command(0.1).twist[0] < 0
    planner.plan(0.2, None)
    assert not any(planner.command(t).twist.any() for t in (0.2, 1, 2))


def test_the_way_out_of_a_trap_is_the_way_in_and_not_the_struggle_there():
    trail, rng = Trail(0.5), np.random.default_rng(0)
    for x in np.arange(0, 1, 0.012):
        trail.extend(np.array([x, 0.0, 0.0]))
    pose = np.array([1.0, 0.0, 0.0])
    for _ in range(2000):  # which is 60 m of struggle
        trail.extend(pose + rng.normal(0, 0.02, 3))
    trail.extend(pose)
    length = trail.way_out(pose, 0.5)
    assert 0.5 < length < 0.7
    for _ in range(int(length / 0.005)):
        step = trail.step_back(pose, holonomic=True)
        pose = compose(pose, 0.005 * step / np.linalg.norm(step * (1, 1, 0.5)))
    assert pose == pytest.approx([0.5, 0, 0], abs=0.08)
