"""One simulated drive, with what a robot's owner would want to know of it."""

import time
from dataclasses import dataclass

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.navigation.navigator import Navigator
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory, compose
from whisker_slam.core.records import Command, Estimate, Odometry, Strain, Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.pipeline.mapper import START_COVARIANCE
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.simulation import Simulation

_TRUTH_EVERY = 5  # control steps


@dataclass(frozen=True)
class Drive:
    """What truly happened."""

    truth: Trajectory
    whisks: list[Whisk]
    bumped: bool
    overstrained: float  # share of the time for which the guard's limit was passed
    longest_step: float  # CPU seconds, of the behavior's `command`


class _Watched(Behavior):
    def __init__(self, behavior: Behavior, max_strain: float) -> None:
        self._behavior, self._max_strain = behavior, max_strain
        self.bumped, self.longest_step = False, 0.0
        self.steps = self.overstrained = 0

    def observe(self, observation: Observation) -> None:
        self._behavior.observe(observation)
        if isinstance(observation, Strain):
            self.overstrained += bool(observation.magnitude.max() > self._max_strain)
        elif isinstance(observation, Odometry):
            self.bumped |= observation.bumper

    def command(self, t: float) -> Command:
        began = time.thread_time()
        command = self._behavior.command(t)
        self.longest_step = max(self.longest_step, time.thread_time() - began)
        self.steps += 1
        return command


class DeadReckoning(Behavior):
    """A navigator with a map, and with odometry for its pose. `frame` is odometry's in the map."""

    def __init__(self, navigator: Navigator, grid: OccupancyGrid | None, frame: Array) -> None:
        self._navigator, self._frame = navigator, frame
        if grid is not None:
            navigator.set_map(grid)

    def observe(self, observation: Observation) -> None:
        self._navigator.observe(observation)
        if isinstance(observation, Whisk):
            pose = compose(self._frame, observation.odometry)
            self._navigator.locate(Estimate(observation.t, pose, START_COVARIANCE))

    def command(self, t: float) -> Command:
        return self._navigator.command(t)

    @property
    def finished(self) -> bool:
        return not self._navigator.busy


def drive(settings: Settings, robot: RobotModel, world: World, behavior: Behavior) -> Drive:
    """Run until the behavior has finished, or for `sim.duration`."""
    watched = _Watched(behavior, settings.drivers.safety.max_strain)
    simulation = Simulation(settings, robot, world, watched)
    simulator, whisks = simulation.simulator, []
    times, poses = [0.0], [simulator.true_pose]
    while simulator.t < settings.sim.duration and not behavior.finished:
        for _ in range(_TRUTH_EVERY):
            whisks += [record for record in simulation.step() if isinstance(record, Whisk)]
        times.append(simulator.t)
        poses.append(simulator.true_pose)
    truth = Trajectory(np.array(times), np.array(poses))
    overstrained = watched.overstrained / max(watched.steps, 1)
    return Drive(truth, whisks, watched.bumped, overstrained, watched.longest_step)
