"""The closed loop: simulator, sensing and behavior, as fast as they will go."""

from collections.abc import Callable

from whisker_slam.behavior.behavior import Behavior
from whisker_slam.core.records import Command, Reading, SampleBlock, Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.io.log import LogWriter
from whisker_slam.pipeline.autonomy import Autonomy
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import (
    build_behavior,
    build_extractor,
    build_simulator,
    build_whisking,
)

Progress = Callable[[float], None]
"""Called now and then with the share of the work that is done."""


class Simulation:
    """A robot exploring by itself."""

    def __init__(
        self,
        settings: Settings,
        robot: RobotModel,
        world: World | None = None,
        behavior: Behavior | None = None,
    ) -> None:
        self.simulator = build_simulator(settings, robot, world)
        if settings.sim.sensor.noise < 1:  # Under a count, a steady reading is no sign of a fault.
            sensing = settings.sensing.model_copy(update={"dead_time": float("inf")})
            settings = settings.model_copy(update={"sensing": sensing})
        self.extractor = build_extractor(settings, robot)
        if behavior is None and settings.behavior.navigates:
            behavior = Autonomy.simulated(settings, robot)
        self.behavior = behavior or build_behavior(settings, robot)
        self._whisking = build_whisking(settings, robot) if robot.moving.any() else None
        self._duration = settings.sim.duration

    def step(self) -> list[Reading | Whisk]:
        """Run one control period. Returns what the robot reported, and any whisks completed."""
        t = self.simulator.t
        command = self.behavior.command(t)
        if self._whisking:
            command = Command(command.twist, command.neck, self._whisking.command(t).whiskers)
        readings = self.simulator.step(command)
        whisks = []
        for reading in readings:
            whisks += self.extractor.push(reading)
            seen = self.extractor.strain() if isinstance(reading, SampleBlock) else reading
            self.behavior.observe(seen)
            if self._whisking:
                self._whisking.observe(seen)
        for whisk in whisks:
            self.behavior.observe(whisk)
        return [*readings, *whisks]

    def record(self, log: LogWriter, progress: Progress | None = None) -> None:
        """Run for `sim.duration` seconds or until the behavior has finished, writing to `log`."""
        steps = max(round(self._duration / self.simulator.period), 1)
        for step in range(steps):
            records = self.step()
            for picture in self.simulator.look():
                log.write(picture)
            for record in records:
                log.write(record)
            log.write_truth(self.simulator.t, self.simulator.true_pose)
            if progress and step % 100 == 0:
                progress(step / steps)
            if self.behavior.finished:
                break
