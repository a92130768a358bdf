"""What every behavior offers, to the simulator's loop and to the live nodes alike."""

from whisker_slam.core.records import Command, Joints, Odometry, Strain, Whisk

Observation = Whisk | Strain | Odometry | Joints


class Behavior:
    """Observations in, commands out. This base class stands still."""

    @property
    def finished(self) -> bool:
        """Whether it has done all that it was asked to. Most never have."""
        return False

    def observe(self, observation: Observation) -> None:
        """Take note of something that the robot has sensed."""

    def command(self, t: float) -> Command:
        """What to do from time `t` until the next call, some 20 ms later."""
        return Command()
