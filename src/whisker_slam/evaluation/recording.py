"""A simulated run held in memory, for experiments that map it many times."""

from dataclasses import dataclass

import numpy as np

from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.records import Picture, Reading, Whisk
from whisker_slam.core.rigid import trajectory
from whisker_slam.core.world import World
from whisker_slam.pipeline.pictures import Album
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import load_robot


@dataclass(frozen=True)
class Recording:
    """Whisks sensed from raw signals, and the true pose at each."""

    whisks: list[Whisk]
    truth: Trajectory

    @property
    def odometry(self) -> Trajectory:
        """Dead reckoning at each whisk."""
        return trajectory(self.truth.t, np.array([whisk.odometry for whisk in self.whisks]))


class _Memory:
    def __init__(self) -> None:
        self.whisks: list[Whisk] = []
        self._album = Album()
        self.times: list[float] = []
        self.poses: list[Array] = []

    def write(self, record: Reading | Whisk | Picture) -> None:
        if isinstance(record, Picture):
            self._album.add(record)
        elif isinstance(record, Whisk):
            self.whisks.append(self._album.attach(record))

    def write_truth(self, t: float, pose: Array) -> None:
        self.times.append(t)
        self.poses.append(pose)


def record(settings: Settings, world: World | None = None) -> Recording:
    """Let the robot explore `world`, or else the settings' arena, for `sim.duration` seconds."""
    memory = _Memory()
    Simulation(settings, load_robot(settings), world).record(memory)
    t = np.array([whisk.t for whisk in memory.whisks])
    truth = trajectory(np.array(memory.times), np.array(memory.poses))
    return Recording(memory.whisks, trajectory(t, truth.at(t)))
