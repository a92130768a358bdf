"""Turns whisks and pictures into templates, and says which are known."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from whisker_slam.core.errors import InputError
from whisker_slam.core.records import Whisk
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.continuity import WhiskStream
from whisker_slam.io.messages.geometry import MessageError
from whisker_slam.nodes.base import run
from whisker_slam.nodes.cameras import Cameras
from whisker_slam.nodes.ratslam import wire
from whisker_slam.nodes.ratslam.stage import PATIENCE, StageNode, StageOptions, StepSender
from whisker_slam.pipeline.mapper import START_COVARIANCE, parse_start
from whisker_slam.pipeline.senses import sees
from whisker_slam.slam.ratslam.records import NONE, Placement


class TemplatesOptions(StageOptions):
    start: str = ""
    """Where the robot is in that map at the first whisk: X,Y,YAW, 'odometry' if the two frames
    agree, or by default 'anywhere', to search."""


class TemplatesNode(StageNode):
    """A stated pose takes effect here first, so that every stage takes it up at the same whisk."""

    NAME = "ratslam_templates"
    OPTIONS = TemplatesOptions

    _placement: Placement | None = None

    def setup(self) -> None:
        self._whisks, self._last = WhiskStream(), -math.inf
        self.health.track("whisks", self._whisks.counts)
        self.input = self.listen(topics.CONTACTS, self._on_whisk, PATIENCE)
        self._slam, start = self.build(), self.options.start
        if start and not self.options.map:
            raise InputError("parameter start", "is a place in a saved map, so it needs map")
        self._start_known, self._start = start not in ("", "anywhere"), None
        if self._start_known and start != "odometry":
            self._start = parse_start(start, "parameter start")
            self.mapper.check_near(self._start)
        self._cameras = Cameras(self, self._step) if sees(self.mapper.settings.method) else None
        self._take = self._cameras.push if self._cameras else self._step
        self._send = StepSender(self, wire.RECOGNITIONS, "pose_cells")
        self._send_templates = self.sender(wire.TEMPLATES)
        self.listen(wire.PLACEMENTS, self._on_placement)
        self.listen(wire.TEMPLATE_REQUESTS, lambda _: self._hand_over())

    def drain(self, spin: Callable[[], None]) -> None:
        """The last node saves as it ends, when this one can no longer be asked."""
        super().drain(spin)
        for whisk in self._whisks.flush():
            self._take(whisk)
        if self._cameras is not None:
            self._cameras.flush()
        self._hand_over()
        self._send.flush()
        self._send_templates.flush()

    def _hand_over(self) -> None:
        state = self._slam.templates.state()
        self._send_templates(wire.encode_templates(state, self._send.count))

    def _on_placement(self, message: Any) -> None:
        placement = wire.decode_placement(message)
        if not NONE <= placement.template < len(self._slam.templates.memory):
            raise MessageError("it names an unknown template; restart all three RatSLAM nodes")
        self._placement, self._start_known = placement, False
        self.health.counts["placements"] += 1

    def _on_whisk(self, message: Any) -> None:
        for whisk in self._whisks.push(codec.decode_whisk(message)):
            self._take(whisk)

    def _step(self, whisk: Whisk) -> None:
        late = whisk.t <= self._last
        self.health.problem("late", "the clock went back, so whisks are skipped" if late else None)
        if late:
            return
        if self._start_known:
            pose = whisk.odometry if self._start is None else self._start
            self._placement = self._slam.placement(whisk.odometry, pose, START_COVARIANCE)
        placement, self._placement = self._placement, None
        self._last, self._start_known = whisk.t, False
        if placement is not None:
            self._slam.templates.place(placement.template, *placement.at(whisk.odometry))
        lines = np.column_stack([whisk.contacts[name] for name in wire.LINE_COLUMNS])
        self._send(wire.Step(self._slam.recognise(whisk), self._whisks.origin, lines, placement))

    def diagnose(self) -> None:
        self.health.values["templates"] = len(self._slam.templates.memory)


def main() -> None:
    run(TemplatesNode)
