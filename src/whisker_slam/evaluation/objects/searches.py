"""How far a robot drives before it has found the tables, by three ways of exploring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from whisker_slam.behavior.behavior import Observation
from whisker_slam.behavior.explore import Explorer
from whisker_slam.behavior.fsm import Script
from whisker_slam.behavior.information import STRETCH
from whisker_slam.behavior.runs import Runs
from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.poses import Array, to_local
from whisker_slam.core.records import Odometry, Strain, Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.evaluation.objects.layouts import Layout, ShapeletSensor
from whisker_slam.evaluation.objects.scores import Tally, tally
from whisker_slam.pipeline.settings import Settings
from whisker_slam.slam.objects.estimator import ObjectSlam
from whisker_slam.slam.objects.findings import Table

_PERIOD = 0.8  # s between reports: 40 mm of driving


class RandomWalk(Explorer):
    """The paper's walk (section 2.3): on to the next touch, back off, and turn at random."""

    def _run(self) -> Script:
        while True:
            yield from self._move(math.inf, 0, self._blocked)
            yield from self._pause("HIT")
            yield from self._move(-STRETCH, 0, lambda: not self._blocked())
            yield from self._move(0, self._rng.uniform(-math.pi, math.pi), lambda: False)


class Sweep(Explorer):
    """Lanes as wide as the whiskers, along x and then along y. It is told the arena's size."""

    def cover(self, side: float) -> None:
        """Lay the lanes out."""
        edge = side / 2 - self._footprint.reach
        lanes = np.linspace(-edge, edge, math.ceil(edge / (self._footprint.breadth + 0.03)) + 1)
        stops = np.linspace(-edge, edge, 5)
        one = np.array([(x, y) for k, y in enumerate(lanes) for x in stops[:: (-1) ** k]])
        self._stops, self._next, self._tries = np.vstack([one, one[::-1, ::-1]]), 0, 0

    def _choose(self, local_map: LocalMap, runs: Runs) -> tuple[int, float]:
        self._tries += 1
        for _ in self._stops:
            stop = self._stops[self._next % len(self._stops)]
            x, y = to_local(runs.starts, stop).T
            lengths = np.clip(x, 0.05, runs.room)
            left = np.hypot(x - lengths, y)
            if left.min() < math.dist(stop, self._pose[:2]) - 0.05 and self._tries <= 4:
                choice = int((left + runs.setbacks + 0.05 * np.abs(runs.turns)).argmin())
                return choice, min(float(lengths[choice]), self._explore.commitment)
            self._next, self._tries = self._next + 1, 1
        choice = int((runs.room * self._rng.random(len(runs.room))).argmax())
        return choice, min(float(runs.room[choice]), self._explore.commitment)


POLICIES = {"entropy": Explorer, "sweep": Sweep, "random": RandomWalk}


@dataclass(frozen=True)
class Search:
    """One run."""

    distances: Array  # (tables,) m driven until one, two... were on the map, or the limit
    seconds: float
    bumps: int
    tally: Tally  # at its end
    slam: ObjectSlam


class Arena:
    """A base with perfect odometry that carries a `ShapeletSensor`."""

    def __init__(self, robot: RobotModel, layout: Layout, seed: int, start: Array) -> None:
        self._sensor, self._robot = ShapeletSensor(robot, layout, "realistic", seed), robot
        self.pose, self.t, self.distance, self.bumps = start, 0.0, 0.0, 0

    def step(self, twist: Array) -> list[Observation]:
        """Move for one period, unless the body would hit something, and report."""
        (x, y, yaw), forward = self.pose.tolist(), twist[0] * _PERIOD
        pose = np.array([x + forward * math.cos(yaw), y + forward * math.sin(yaw), yaw])
        pose[2] = math.remainder(yaw + twist[2] * _PERIOD, math.tau)
        self.t += _PERIOD
        contacts = self._sensor.sense(pose)
        if bumped := contacts is None:
            contacts, self.bumps = self._sensor.sense(self.pose), self.bumps + 1
        else:
            self.pose, self.distance = pose, self.distance + abs(forward)
        assert contacts is not None
        touching = np.zeros(len(self._robot.whiskers), bool)
        touching[contacts["whisker"]] = contacts["hit"]
        strain = Strain(self.t, np.zeros(len(touching)), touching, np.zeros(len(touching), int))
        return [Odometry(self.t, self.pose, bumped), strain, Whisk(self.t, self.pose, contacts)]


def search(
    settings: Settings,
    robot: RobotModel,
    layout: Layout,
    policy: str,
    limit: float,
    felt: Sequence[Whisk] = (),
) -> Search:
    """Explore from the origin until all the tables are on the map, or for `limit` metres.

    `felt` is what the robot has sensed before it sets off.
    """
    slam = ObjectSlam(settings.objects, settings.seed, robot.body_radius, None)
    motion = settings.behavior
    behavior = POLICIES[policy](robot, motion.fsm, motion.explore, settings.seed, slam)
    if isinstance(behavior, Sweep):
        behavior.cover(layout.side)
    for whisk in felt:
        slam.step(whisk)
    arena = Arena(robot, layout, settings.seed, felt[-1].odometry if felt else np.zeros(3))
    distances, scored = np.full(len(layout.tables), limit), 0
    score = tally([], layout.tables)
    # A robot that is stuck drives no further, so time is limited too.
    while arena.distance < limit and arena.t < 4 * limit / motion.fsm.speed:
        for observation in arena.step(behavior.command(arena.t).twist):
            behavior.observe(observation)
        if slam.board.inferences > scored:
            scored, score = slam.board.inferences, tally(slam.board.tables(), layout.tables)
            distances[: score.found] = np.minimum(distances[: score.found], arena.distance)
            if score.found == score.true:
                break
    return Search(distances, arena.t, arena.bumps, score, slam)


def two_legs(settings: Settings, robot: RobotModel, policy: str, limit: float) -> Search:
    """The paper's figure 7: between two legs that it has felt, of a table on either side."""
    kind, rng = settings.objects.tables[0], np.random.default_rng([settings.seed, 7])
    yaw, side = rng.uniform(-math.pi, math.pi), rng.choice([-1, 1])
    centre = side * kind.depth / 2 * np.array([-math.sin(yaw), math.cos(yaw)])
    layout = Layout([Table(kind, np.array([*centre, yaw]))], side=8.0)
    sensor, felt = ShapeletSensor(robot, layout, "realistic", settings.seed), []
    for k, turn in enumerate(np.linspace(0.5, 2.5, 40) * math.pi):
        pose = np.array([0, 0, yaw + turn])
        contacts = sensor.sense(pose)
        assert contacts is not None
        felt.append(Whisk(k - 40.0, pose, contacts))
    one_size = settings.objects.model_copy(update={"tables": (kind,)})
    settings = settings.model_copy(update={"objects": one_size})
    return search(settings, robot, layout, policy, limit, felt)
