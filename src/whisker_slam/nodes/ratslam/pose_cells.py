"""Runs the attractor network, and says which experience each whisk belongs to."""

from collections.abc import Callable
from dataclasses import replace

from whisker_slam.nodes.base import run
from whisker_slam.nodes.ratslam.stage import StageNode, StepSender
from whisker_slam.nodes.ratslam.wire import ACTIONS, RECOGNITIONS, Step
from whisker_slam.slam.ratslam.records import NONE


class PoseCellsNode(StageNode):
    NAME = "ratslam_pose_cells"
    DRAINED = 2 * StageNode.DRAINED  # It outlasts the stage before.

    def setup(self) -> None:
        self.follow(RECOGNITIONS, self._step)
        self._send = StepSender(self, ACTIONS, "experience_map")
        self._cells = self.build().pose_cells

    def _step(self, step: Step) -> None:
        if step.placement is not None:
            self._cells.place(step.placement.experience, step.placement.at(step.match.odometry)[0])
        step = replace(step, match=self._cells.step(step.match))
        if step.match.experience != NONE:
            step = replace(step, place=self._cells.experiences["place"][step.match.experience])
        self._send(step)

    def drain(self, spin: Callable[[], None]) -> None:
        super().drain(spin)
        self._send.flush()

    def diagnose(self) -> None:
        x, y, heading = self._cells.network.centre
        self.health.values["packet"] = f"{x:.1f}, {y:.1f}, {heading:.1f}"


def main() -> None:
    run(PoseCellsNode)
