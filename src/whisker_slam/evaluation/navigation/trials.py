"""A survey of a generated place, and then journeys in the map that it saved."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from whisker_slam.behavior.behavior import Behavior
from whisker_slam.core.poses import Array, align, compose, inverse, to_local, to_parent
from whisker_slam.core.records import ends
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.evaluation.benches.field import DURATIONS
from whisker_slam.evaluation.metrics.paths import score
from whisker_slam.evaluation.metrics.reach import Reach
from whisker_slam.evaluation.navigation.drives import DeadReckoning, Drive, drive
from whisker_slam.pipeline.autonomy import Autonomy
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import build_behavior, build_navigator, load_robot
from whisker_slam.pipeline.worlds import load_world

PLANNERS = ("coastal", "shortest", "odometry")
_GOALS = 3  # in each place
_GOAL_RANGE = (3.0, 8.0)  # m by the shortest way
_GOAL_ROOM, _START_ROOM = 0.35, 0.55  # m clear; whiskers calibrate in free air
_GOAL_TIME = 600.0  # s
_ATTEMPTS = 20
_TOUCHED = 0.1  # m from a hit


@dataclass(frozen=True)
class Trip:
    """One journey to one goal."""

    planner: str
    error: float  # m from the goal, at the end
    ratio: float  # distance driven over the shortest way
    safe: bool  # no bump, and no strain past the limit
    longest_step: float  # CPU s


@dataclass(frozen=True)
class Exploration:
    """One place explored. Path errors are medians after alignment, m."""

    coverage: float
    touched: float  # share of the same surfaces that a whisker truly met, whatever the map says
    scale_error: float  # share by which the path is too large or too small
    error: float
    odometry_error: float
    home_error: float  # m from the start, at the end
    seconds: float
    bumped: bool
    overstrained: float  # share of the time
    longest_step: float  # CPU s
    trips: list[Trip]


def _settings(robot: str, kind: str, seed: int, **more: Any) -> Settings:
    """Every fault but moved furniture, which would leave no one true map to score against."""
    given = {"seed": seed, "sim.world": f"{kind}:{seed}", "sim.faults.move_rate": 0}
    return load_settings(robot, ["faults"], given | more)


def explore(robot_name: str, behavior: str, kind: str, seed: int) -> Exploration:
    """Explore `kind:seed` by a behavior. After a survey, also go to goals in its map."""
    more = {"behavior.name": behavior, "sim.duration": DURATIONS[kind]}
    settings = _settings(robot_name, kind, seed, **more)
    robot, world, mapper = load_robot(settings), load_world(settings), Mapper(settings)
    if settings.behavior.navigates:
        run = drive(settings, robot, world, Autonomy.simulated(settings, robot, mapper))
    else:
        run = drive(settings, robot, world, build_behavior(settings, robot))
        for whisk in run.whisks:
            mapper.step(whisk)
    mapper.estimator.finish()
    path, start = mapper.estimator.path(), run.truth.poses[0, :2]
    frame = align(path.poses, run.truth.at(path.t))
    reach, trips = Reach(world, robot.body_radius, start), []
    if settings.behavior.navigates and mapper.estimator.grid().occupied.any():
        with tempfile.TemporaryDirectory() as saved:
            mapper.save(Path(saved))
            place = _Place(robot_name, kind, seed, robot, world, Path(saved), frame)
            for errand in _errands(reach, np.random.default_rng(seed)):
                trips += [place.trip(planner, *errand) for planner in PLANNERS]
    return Exploration(
        reach.coverage(mapper.estimator.grid(), frame),
        _touched(reach, run),
        abs(_size(path.poses) / _size(run.truth.at(path.t)) - 1),
        score(path, run.truth)["error_median_m"],
        score(mapper.odometry_path(), run.truth)["error_median_m"],
        math.dist(run.truth.poses[-1, :2], start),
        float(run.truth.t[-1]),
        run.bumped,
        run.overstrained,
        run.longest_step,
        trips,
    )


def _touched(reach: Reach, run: Drive) -> float:
    poses = run.truth.at([whisk.t for whisk in run.whisks])
    hits = [
        to_parent(pose, ends(whisk.contacts[whisk.contacts["hit"] > 0]))
        for pose, whisk in zip(poses, run.whisks, strict=True)
    ]
    points = np.concatenate(hits)
    gaps = KDTree(points[np.isfinite(points).all(axis=1)]).query(reach.surfaces())[0]
    return float(np.mean(gaps < _TOUCHED))


def _size(poses: Array) -> float:
    return float(np.sqrt(poses[:, :2].var(axis=0).sum())) + 1e-9


def _errands(reach: Reach, rng: np.random.Generator) -> list[tuple[Array, Array, float]]:
    """Random starts (3,) and goals (2,) in the world, with the shortest way's length."""
    starts, goals = reach.places(_START_ROOM), reach.places(_GOAL_ROOM)
    errands = []
    for start in rng.permutation(starts)[:_ATTEMPTS]:
        lengths = reach.shortest(start, goals)
        fit = np.flatnonzero((lengths >= _GOAL_RANGE[0]) & (lengths <= _GOAL_RANGE[1]))
        if len(fit):
            k = rng.choice(fit)
            errands.append((np.append(start, rng.uniform(-math.pi, math.pi)), goals[k], lengths[k]))
        if len(errands) == _GOALS:
            break
    return errands


@dataclass(frozen=True)
class _Place:
    """A saved map, whose (3,) `frame` in the world best aligns the survey's path."""

    robot_name: str
    kind: str
    seed: int
    robot: RobotModel
    world: World
    saved: Path
    frame: Array

    def trip(self, planner: str, start: Array, goal: Array, shortest: float) -> Trip:
        """The robot is switched on at `start`, and told that pose and the goal in the map."""
        more = {
            "sim.start": start.tolist(),
            "sim.duration": _GOAL_TIME,
            "behavior.name": "goals",
            "behavior.navigation.goals": [to_local(self.frame, goal).tolist()],
            "behavior.navigation.coastal": planner == "coastal",
        }
        settings = _settings(self.robot_name, self.kind, self.seed, **more)
        mapper, to_map = Mapper(settings, self.saved, mapping=False), inverse(self.frame)
        navigator = build_navigator(settings, self.robot)
        behavior: Behavior
        if planner == "odometry":
            behavior = DeadReckoning(navigator, mapper.estimator.grid().cropped(), to_map)
        else:
            mapper.place(start, compose(to_map, start), START_COVARIANCE)
            behavior = Autonomy(navigator, mapper)
        run: Drive = drive(settings, self.robot, self.world, behavior)
        error, safe = math.dist(run.truth.poses[-1, :2], goal), not (run.bumped or run.overstrained)
        return Trip(planner, error, run.truth.length() / shortest, safe, run.longest_step)
