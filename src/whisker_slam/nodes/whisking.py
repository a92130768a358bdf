"""Sweeps the whiskers that have motors."""

from typing import Any

from whisker_slam.io.messages import codec, topics
from whisker_slam.nodes.base import WhiskerNode, run
from whisker_slam.nodes.robot_io import whisker_joints
from whisker_slam.pipeline.stages import build_whisking

_PERIOD = 0.02  # s between commands
_PATIENCE = 2.0  # s


class WhiskingNode(WhiskerNode):
    """Commands are target angles, so the whiskers come to rest when this node falls silent."""

    NAME = "whisking"
    SECTIONS = ("robot", "behavior")

    def setup(self) -> None:
        self._joints = whisker_joints(self.robot)
        if not self._joints:
            self.health.summary = f"idle: the whiskers of {self.robot.name} are fixed"
            return
        self._whisking = build_whisking(self.settings, self.robot)
        self._send = self.sender(topics.WHISKER_COMMAND)
        whisking = self.settings.behavior.whisking
        if whisking.rcp or whisking.yield_strain or self.settings.behavior.navigates:
            self.listen(topics.STRAIN, self._on_strain, _PATIENCE)
        # A timer on the system's clock would stall if that were set back.
        simulated = self.get_parameter("use_sim_time").value
        (self.create_timer if simulated else self.every)(_PERIOD, self._sweep)

    def _on_strain(self, message: Any) -> None:
        self._whisking.observe(codec.decode_strain(message, len(self.robot.whiskers)))

    def _sweep(self) -> None:
        if now := self.now():
            angles = self._whisking.command(now).whiskers
            assert angles is not None
            self._send(codec.encode_joints(now, self._joints, angles[self.robot.moving]))


def main() -> None:
    run(WhiskingNode)
