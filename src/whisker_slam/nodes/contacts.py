"""Contact extraction: samples, odometry and neck angles in; contacts and strain out."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from whisker_slam.core.records import Odometry, Reading, SampleBlock, WhiskerStatus
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.continuity import OdometryStream, TwoPublishersError
from whisker_slam.io.messages.geometry import time_of
from whisker_slam.io.messages.joints import JointMerger
from whisker_slam.io.messages.order import BLOCK_WINDOW, Sequencer
from whisker_slam.nodes.backlog import LAST_WHISK, SENSED_UNTIL
from whisker_slam.nodes.base import WhiskerNode, run
from whisker_slam.nodes.robot_io import OdometryListener, neck_joints
from whisker_slam.nodes.senders import HoldingSender, Sender
from whisker_slam.pipeline.live.clocks import LiveClocks
from whisker_slam.pipeline.stages import build_extractor

_PATIENCE = 2.0  # s
_TOPICS = {"blocks": topics.SAMPLES, "odometry": topics.ODOMETRY, "neck": topics.JOINTS}


class ContactsNode(WhiskerNode):
    """When the clock jumps back it starts afresh, and so calibrates the whiskers again."""

    NAME = "contacts"
    SECTIONS = ("method", "robot", "sensing")

    _idle = False
    _told: Set[tuple[str, str]] = frozenset()

    def setup(self) -> None:
        if self.log is not None and not self.senses_log:
            self._idle, self.health.summary = True, "idle: the log is played without sensing"
            return
        # Compile on a spare, so that the first blocks are not kept waiting.
        still = np.zeros((100, len(self.robot.whiskers), 3), np.float32)
        block = SampleBlock(0, np.arange(100) / 1000, still[..., :2].copy(), still[..., 2].copy())
        build_extractor(self.settings, self.robot).push(block)
        self._extractor = build_extractor(self.settings, self.robot)
        self._odometry = OdometryStream()
        self._stitch = self._odometry.stitch
        self._neck = neck_joints(self.robot)
        self._joints = JointMerger(self._neck)
        self._clocks = LiveClocks("blocks")
        self._doubled: dict[str, str] = {}  # why a stream is taken to have two publishers
        self._streams: dict[str, Sequencer[Any]] = {
            "blocks": Sequencer(BLOCK_WINDOW),
            "odometry": self._odometry.order,
            **({"neck": Sequencer()} if self._neck else {}),
        }
        for name, stream in self._streams.items():
            self.health.track(name, stream.counts)
        # A replay must lose no whisk. A robot must not wait for a mapper that may never come.
        self._send_whisk = (Sender if self.log is None else HoldingSender)(self, topics.CONTACTS)
        self._send_strain = self.sender(topics.STRAIN)
        self.sender(topics.DESCRIPTION)({"data": self.robot.urdf})
        OdometryListener(self, self._on_odometry, _PATIENCE)
        if self._neck:
            self.listen(topics.JOINTS, self._on_joints)
        self.listen(topics.SAMPLES, self._on_samples, _PATIENCE)
        self.serve("recalibrate", self._recalibrate)

    def diagnose(self) -> None:
        if self._idle:
            return
        status = self._extractor.strain().status
        names = np.array([whisker.name for whisker in self.robot.whiskers])
        self.health.values["whiskers working"] = int(np.sum(status == WhiskerStatus.OK))
        self.health.counts["odometry resets"] = self._stitch.resets
        self.health.summary = "calibrating" if WhiskerStatus.CALIBRATING in status else "running"
        faults = [
            f"{kind.name.lower()}: {', '.join(names[status == kind])}"
            for kind in WhiskerStatus
            if kind > WhiskerStatus.CALIBRATING and kind in status
        ]
        self.health.problem("whiskers", "; ".join(faults))
        self.health.problem("behind", self._behind())
        self.health.problem("publishers", "; ".join(self._doubled.values()), error=True)
        self._tell_repairs()

    def _tell_repairs(self) -> None:
        for name in self._clocks.review():
            self._streams[name].restart()
            self._start_afresh()
        told = [("odometry", repair) for repair in self._stitch.repairs()] + self._clocks.repairs()
        for name, repair in set(told) - self._told:
            self.get_logger().warning(f"{self.resolve_topic_name(_TOPICS[name].name)} {repair}")
        self._told = set(told)
        self.health.values |= {f"{n} clock offset": s for n, s in self._clocks.offsets().items()}

    def _start_afresh(self) -> None:
        self._restart_sensing()
        self._stitch.forget()

    def _restart_sensing(self) -> None:
        old, self._extractor = self._extractor, build_extractor(self.settings, self.robot)
        self._extractor.keep_pressed(old)

    def _recalibrate(self) -> str:
        """A person vouches that the whiskers are in free air."""
        self._extractor = build_extractor(self.settings, self.robot)
        return "calibrating the whiskers afresh"

    def _behind(self) -> str | None:
        """Names an input that holds up the whisks, whether it is silent or on another clock."""
        newest = self._streams["blocks"].newest
        for name, topic, what in (
            ("odometry", topics.ODOMETRY, "odometry"),
            ("neck", topics.JOINTS, ", ".join(self._joints.unheard or self._neck)),
        ):
            if name in self._streams and newest:
                own, where = self._streams[name].newest, self.resolve_topic_name(topic.name)
                if not own:
                    return f"waiting for {what} on {where}"
                if abs(own - newest) > _PATIENCE:
                    return f"{where} is stamped {own - newest:+.1f} s from the whisker samples"
        return None

    def _on_samples(self, message: Any) -> None:
        self.health.values[SENSED_UNTIL] = time_of(message)
        block = codec.decode_samples(message, len(self.robot.whiskers))
        if self._take("blocks", block, time_of(message)):
            strain = self._extractor.strain()
            if strain.t and self._send_strain.wanted:
                self._send_strain(codec.encode_strain(strain, self.base_frame))

    def _on_odometry(self, odometry: Odometry) -> None:
        self._take("odometry", odometry)

    def _on_joints(self, message: Any) -> None:
        for joints in self._joints.push(message):
            self._take("neck", joints)

    def _ordered(self, name: str, new: Reading, stamp: float | None) -> Sequence[Reading]:
        stream, new = self._streams[name], self._clocks.mend(name, new, stamp)
        if isinstance(new, Odometry):
            return self._odometry.push(new)
        if not isinstance(new, SampleBlock):
            return stream.push(new.t, None, new)
        ready = stream.push(float(new.t[-1]) if stamp else 0.0, new.seq, new)
        if stream.interleaved:
            raise TwoPublishersError("its messages are numbered in two series")
        return ready

    def _take(self, name: str, new: Reading, stamp: float | None = None) -> Sequence[Reading]:
        jumps = self._streams[name].counts["clock jumps"]
        try:
            ready = self._ordered(name, new, stamp)
        except TwoPublishersError as error:
            self._doubled[name] = f"{self.resolve_topic_name(_TOPICS[name].name)} {error}"
            return ()
        if self._doubled.pop(name, None):
            self._start_afresh()
        if self._streams[name].counts["clock jumps"] > jumps:
            self._restart_sensing()
            if name != "odometry":
                self._stitch.forget()
        for reading in ready:
            for whisk in self._extractor.push(reading):
                numbered = codec.NumberedWhisk(
                    self.health.counts["whisks sent"], whisk, self._stitch.origin
                )
                self._send_whisk(codec.encode_whisk(numbered, self.base_frame))
                self.health.counts["whisks sent"] += 1
                self.health.values[LAST_WHISK] = whisk.t
        return ready


def main() -> None:
    run(ContactsNode)
