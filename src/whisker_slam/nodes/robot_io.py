"""A robot's side of the topics, shared by the simulator, the player and the drivers."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Command, Joints, Odometry, Picture, Reading, SampleBlock
from whisker_slam.core.rigid import trajectory
from whisker_slam.core.robot import RobotModel
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.continuity import PoseDecoder
from whisker_slam.io.messages.frames import Link, link_of
from whisker_slam.io.messages.geometry import MessageError, encode_transform
from whisker_slam.io.messages.images import camera_topic, encode_picture
from whisker_slam.nodes.base import WhiskerNode

_DISPLAY_PERIOD = 0.1  # s between the whisker angles that RViz is sent
_FALLBACK_PERIOD = 1.0  # s between looks for a publisher of odometry
_BUMPER_PERIOD = 0.5  # s between repeats of the bumper's state


def neck_joints(robot: RobotModel) -> list[str]:
    """The names of the neck's joints."""
    return [joint.name for joint in robot.neck]


def whisker_joints(robot: RobotModel) -> list[str]:
    """The names of the joints of the whiskers that move."""
    return [whisker.joint.name for whisker in robot.whiskers if whisker.joint]


def twist_topic(node: WhiskerNode) -> topics.Topic:
    """`cmd_vel`, with the type that the node's parameters ask for."""
    return topics.STAMPED_TWIST if node.options.enable_stamped_cmd_vel else topics.TWIST


class OdometryListener:
    """Hears odometry on `odom`, or on `/tf` for as long as nothing has come there.

    `input` says whether it is silent. The node is told of it if `patience` is given.
    """

    def __init__(
        self,
        node: WhiskerNode,
        callback: Callable[[Odometry], None],
        patience: float | None = None,
        depth: int = topics.ODOMETRY.depth,
    ) -> None:
        self._node, self._callback = node, callback
        self._decode = PoseDecoder(node.settings.full_poses)
        self._name = node.resolve_topic_name(topics.ODOMETRY.name)
        self._link: Link | None = None
        self._direct = self._on_tf = False
        self.input = node.listen(replace(topics.ODOMETRY, depth=depth), self._on_message, patience)
        node.every(_FALLBACK_PERIOD, self._look)

    def _look(self) -> None:
        """`/tf` can be busy, so it is not subscribed to unless it is needed."""
        node = self._node
        if not (self._direct or self._on_tf or node.count_publishers(self._name)):
            self._on_tf = bool(node.count_publishers(topics.TF.name))
            if self._on_tf:
                node.listen(topics.TF, self._on_transforms)
        for repair in self._decode.repairs():
            node.health.warn(repair, f"{self._name} {repair}")

    def _on_message(self, message: Any) -> None:
        self._direct = True
        self._callback(self._decode(message, self._node.now()))

    def _on_transforms(self, message: Any) -> None:
        if self._direct:
            return
        for transform in message.transforms:
            link = link_of(transform)
            to_base = link[1] == self._node.base_frame or "base" in link[1]
            if self._link is None and to_base and link[0] == self._node.options.odom_frame:
                self._link = link
                text = f"nothing publishes {self._name}; using {link[0]} -> {link[1]} on /tf"
                self._node.health.warn("tf", text)
            if link == self._link:
                self._callback(self._decode(transform, self._node.now()))
                self.input.heard = time.monotonic()


class ReadingSender:
    """Publishes readings. Topics are advertised for the `kinds` of reading that will come."""

    def __init__(self, node: WhiskerNode, kinds: Sequence[type], *, tf: bool = True) -> None:
        self._node = node
        wanted = {
            topics.ODOMETRY: Odometry in kinds,
            topics.BUMPER: Odometry in kinds,
            topics.TF: Odometry in kinds and tf,
            topics.SAMPLES: SampleBlock in kinds,
            topics.JOINTS: Joints in kinds or SampleBlock in kinds,
        }
        if Picture in kinds and node.settings.robot.urdf:
            wanted |= {camera_topic(k): True for k in range(len(node.robot.cameras))}
        self.senders = {topic: node.sender(topic) for topic, needed in wanted.items() if needed}
        self._last: Odometry | None = None
        self._displayed = self._bumper_sent = -np.inf

    def __call__(self, reading: Reading | Picture) -> None:
        if isinstance(reading, Picture):
            self._send_picture(reading)
        elif isinstance(reading, SampleBlock):
            self._send_samples(reading)
        elif isinstance(reading, Odometry):
            self._send_odometry(reading)
        else:
            names = neck_joints(self._node.robot)
            self.senders[topics.JOINTS](codec.encode_joints(reading.t, names, reading.positions))

    @cached_property
    def _whiskers(self) -> list[str]:
        return whisker_joints(self._node.robot)

    def _send_picture(self, picture: Picture) -> None:
        send = self.senders.get(camera_topic(picture.camera))
        if send is not None and send.wanted:
            send(encode_picture(picture, self._node.robot.cameras[picture.camera].name))

    def _send_samples(self, block: SampleBlock) -> None:
        if not len(block.t):
            return
        self.senders[topics.SAMPLES](codec.encode_samples(block, self._node.base_frame))
        t, moving = float(block.t[-1]), self._node.robot.moving
        due = abs(t - self._displayed) > _DISPLAY_PERIOD - 1e-6
        if due and self._whiskers and block.angle.shape[1] == len(moving):
            self._displayed, angles = t, block.angle[-1, moving]
            self.senders[topics.JOINTS](codec.encode_joints(t, self._whiskers, angles))

    def _send_odometry(self, odometry: Odometry) -> None:
        frames = self._node.options.odom_frame, self._node.base_frame
        fields = codec.encode_odometry(odometry, *frames)
        last, self._last = self._last, odometry
        if last is not None and odometry.t > last.t:
            path = trajectory(np.array([last.t, odometry.t]), np.array([last.pose, odometry.pose]))
            speeds = path.steps()[0] / (odometry.t - last.t)
            fields["twist"] = {"twist": codec.encode_twist(speeds)}
        changed = last is None or last.bumper != odometry.bumper
        if changed or abs(odometry.t - self._bumper_sent) > _BUMPER_PERIOD:
            self._bumper_sent = odometry.t
            self.senders[topics.BUMPER]({"data": bool(odometry.bumper)})
        self.senders[topics.ODOMETRY](fields)
        if topics.TF in self.senders:
            self.senders[topics.TF](encode_transform(odometry.t, odometry.pose, *frames))


class CommandListener:
    """Keeps the latest command. The twist is zero once `cmd_vel` is `timeout` seconds old.

    Seconds are those of `clock`. `on_change` is called after each message.
    """

    def __init__(
        self,
        node: WhiskerNode,
        timeout: float,
        *,
        base: bool = True,
        neck: bool = False,
        whiskers: bool = False,
        clock: Callable[[], float] = time.monotonic,
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        self._node, self._timeout, self._clock, self._on_change = node, timeout, clock, on_change
        self._twist, self._heard = np.zeros(3), -np.inf
        self._neck: Array | None = None
        self._whiskers: Array | None = None
        if base:
            node.listen(twist_topic(node), self._on_twist)
        if neck and node.robot.neck:
            node.listen(topics.NECK_COMMAND, self._on_neck)
        if whiskers and node.robot.moving.any():
            node.listen(topics.WHISKER_COMMAND, self._on_whiskers)

    def command(self) -> Command:
        """What the robot should be doing now."""
        fresh = self._clock() - self._heard <= self._timeout
        return Command(self._twist if fresh else np.zeros(3), self._neck, self._whiskers)

    def _on_twist(self, message: Any) -> None:
        self._twist = np.zeros(3)  # which stands if the message is refused
        try:
            full = self._node.settings.robot.floating
            self._twist, self._heard = codec.decode_twist(message, full), self._clock()
        finally:
            self._on_change()

    def _on_neck(self, message: Any) -> None:
        self._neck = _targets(message, neck_joints(self._node.robot))
        self._on_change()

    def _on_whiskers(self, message: Any) -> None:
        robot = self._node.robot
        angles = np.zeros(len(robot.whiskers))
        angles[robot.moving] = _targets(message, whisker_joints(robot))
        self._whiskers = angles
        self._on_change()


def _targets(message: Any, names: Sequence[str]) -> Array:
    joints = codec.decode_joints(message, names)
    if joints is None:
        raise MessageError(f"it needs a position for each of {', '.join(names)}")
    return joints.positions
