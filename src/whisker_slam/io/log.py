"""What every kind of log offers to its readers, and takes from its writers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.records import Picture, Reading, Whisk
from whisker_slam.core.robot import RobotModel


class Log(ABC):
    """A recording of one run. Reading never changes it."""

    path: Path
    robot: str | None = None  # the name of the robot that made it, if it says
    full_poses = False  # Set it, before reading, for poses of 7 numbers and spatial contacts.
    has_contacts: bool  # whether `whisks` has anything to give
    has_samples: bool  # whether `readings` has whisker samples to give

    @abstractmethod
    def odometry(self) -> Trajectory:
        """The whole dead-reckoned path. Raises `InputError` if the log has none."""

    def check(self) -> None:
        """Raise `InputError`, saying what is missing, if there is nothing to map."""
        self.odometry()

    @abstractmethod
    def whisks(self) -> Iterator[Whisk]:
        """The recorded contacts, in time order."""

    @abstractmethod
    def readings(self, robot: RobotModel) -> Iterator[Reading]:
        """The raw samples, odometry and neck angles, each in time order and roughly in step."""

    def pictures(self) -> Iterator[Picture]:
        """The cameras' frames, in time order."""
        return iter(())

    @abstractmethod
    def truth(self) -> Trajectory | None:
        """The true path, if it was recorded. For scoring only."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What it holds, as JSON values. `missing` lists what it lacks for mapping."""


class LogWriter(Protocol):
    """Records a run as it happens."""

    def write(self, record: Reading | Whisk | Picture) -> None:
        """Add a record. Each kind arrives in time order."""

    def write_truth(self, t: float, pose: Array) -> None:
        """Add the true pose at time `t`."""
