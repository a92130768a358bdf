"""What the three nodes share. Each builds the whole estimator, and runs its own stage of it."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from whisker_slam.core.errors import InputError
from whisker_slam.io.messages.geometry import MessageError
from whisker_slam.io.messages.topics import Topic
from whisker_slam.nodes.base import Options, WhiskerNode
from whisker_slam.nodes.ratslam.wire import Step, decode_step, encode_step
from whisker_slam.nodes.senders import HoldingSender
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.senses import SENSES
from whisker_slam.pipeline.settings import OdometryCorrection
from whisker_slam.slam.ratslam.estimator import RatSlam

PATIENCE = 10.0  # s
_LONGEST_DRAIN = 15.0  # s; the launch files allow 60 for this and the save


class StageOptions(Options):
    map: str = ""
    """A run folder or a state.npz to begin with."""
    localize: bool = False
    """Only track the robot in that map, and leave the map as it is."""


class StageNode(WhiskerNode):
    """Stages refer to templates and experiences by number, so none may miss a message."""

    OPTIONS = StageOptions
    SECTIONS = ("robot", "ratslam")
    DRAINED = 0.3  # s without input, after which none is taken to be on its way

    def build(self) -> RatSlam:
        """The estimator for the node's parameters. `mapper` then holds it."""
        options = self.options
        if options.localize and not options.map:
            raise InputError("parameter map", "must name a saved map to localise in")
        if self.settings.odometry != OdometryCorrection():
            raise InputError("parameter odometry", "only slam_node corrects odometry; use that")
        saved = Path(options.map).expanduser() if options.map else None
        self.mapper = Mapper(self.settings, saved, not options.localize)
        if not isinstance(self.mapper.estimator, RatSlam):
            raise InputError("parameter method", f"must be one of: {', '.join(SENSES)}")
        if saved:
            self.mapper.estimator.set_pose(None)
        return self.mapper.estimator

    def follow(self, topic: Topic, take: Callable[[Step], None]) -> None:
        """Give `take` each step from the stage before."""

        def receive(message: Any) -> None:
            step, seq = decode_step(message)
            if seq != self.health.counts["matches"]:
                raise MessageError("it is out of sequence; restart all three RatSLAM nodes")
            take(step)
            self.health.counts["matches"] += 1

        self.input = self.listen(topic, receive, PATIENCE)

    def drain(self, spin: Callable[[], None]) -> None:
        """Take what has queued, so that the save is not cut off."""
        began = time.monotonic()
        while True:
            spin()
            now = time.monotonic()
            if now - max(began, self.input.heard) > self.DRAINED or now - began > _LONGEST_DRAIN:
                return


class StepSender:
    """Numbers steps, and sends them to the next stage, whose node's name holds `listener`."""

    def __init__(self, node: WhiskerNode, topic: Topic, listener: str) -> None:
        self._send, self._frame = HoldingSender(node, topic, listener), node.options.odom_frame
        self.flush = self._send.flush
        self.count = 0

    def __call__(self, step: Step) -> None:
        self._send(encode_step(step, self.count, self._frame))
        self.count += 1
