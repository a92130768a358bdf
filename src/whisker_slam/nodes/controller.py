"""Drives the base and the neck by the behavior that `behavior.name` selects."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from whisker_slam.behavior.navigation.navigator import Navigator
from whisker_slam.core.poses import Array, to_local
from whisker_slam.core.records import Odometry
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.continuity import WhiskStream
from whisker_slam.io.messages.geometry import header
from whisker_slam.io.messages.joints import JointMerger
from whisker_slam.io.messages.tables import encode_points
from whisker_slam.io.messages.topics import Topic
from whisker_slam.nodes.base import Options, WhiskerNode, run
from whisker_slam.nodes.navigation_ports import NavigationPorts
from whisker_slam.nodes.robot_io import OdometryListener, neck_joints, twist_topic
from whisker_slam.nodes.senders import Sender
from whisker_slam.pipeline.stages import build_behavior

_SALIENCE = Topic("salience", topics.CLOUD, 1)
_WATCH_PERIOD = 0.1  # s


class ControllerOptions(Options):
    input_timeout: float = Field(0.5, gt=0)
    """Seconds by which strain or odometry may be silent or stale before the base is stopped."""
    paused: bool = False
    """Stand still until ~/resume is called."""


class ControllerNode(WhiskerNode):
    """Answers each strain message with a command, as the offline simulation does for each block.

    It commands a stop when an input fails, when paused, and on any exit.
    """

    NAME = "controller"
    OPTIONS = ControllerOptions
    SECTIONS = ("seed", "robot", "behavior")

    _send_twist: Sender | None = None

    def setup(self) -> None:
        if self.settings.behavior.name == "none":  # Leave cmd_vel to a joystick or to Nav2.
            self.health.summary = "idle: behavior.name is none"
            return
        self._behavior = build_behavior(self.settings, self.robot)
        self._neck = neck_joints(self.robot)
        self._t = self._odometry_t = 0.0
        self._bumper = self._driving = self._set_off = False
        self._paused = self.options.paused
        self._whisks = WhiskStream()
        self.health.track("whisks", self._whisks.counts)
        self._send_twist = self.sender(twist_topic(self))
        self._send_salience = self.sender(_SALIENCE)
        timeout = self.options.input_timeout
        self._odometry = OdometryListener(self, self._on_odometry, timeout, depth=2).input
        if self._neck:
            self._send_neck = self.sender(topics.NECK_COMMAND)
            self._joints = JointMerger(self._neck)
            self.listen(replace(topics.JOINTS, depth=2 * len(self._neck)), self._on_joints)
        self.listen(topics.BUMPER, self._on_bumper)
        self.listen(topics.CONTACTS, self._on_whisk)
        self._strain = self.listen(topics.STRAIN, self._on_strain, timeout)
        if isinstance(self._behavior, Navigator):
            self._navigation = NavigationPorts(self, self._behavior)
        self.every(_WATCH_PERIOD, self._watch)
        self.serve("pause", lambda: self._set_paused(True))
        self.serve("resume", lambda: self._set_paused(False))
        self._say_what_happens()

    def _say_what_happens(self) -> None:
        call = f"ros2 service call {self.get_fully_qualified_name()}/%s std_srvs/srv/Trigger"
        if self._paused:
            self.get_logger().info(f"paused; to set the robot off: {call % 'resume'}")
        elif self._behavior.finished:
            self.get_logger().info("waiting for a goal, such as from RViz's 2D Goal Pose tool")
        else:
            self.get_logger().warning(
                "the robot will set off by itself once its whiskers have calibrated; launch with "
                f"paused:=true to prevent that, or stop it with: {call % 'pause'}"
            )

    def close(self) -> None:
        if self._send_twist is not None:
            self._drive(np.zeros(3))
            self._send_twist.flush()

    def diagnose(self) -> None:
        if self._send_twist is not None:
            state = getattr(self._behavior, "state", "running")
            self.health.summary = "paused" if self._paused else str(state)

    def _set_paused(self, paused: bool) -> str:
        self._paused = paused
        self._watch()
        return "paused" if paused else "driving"

    def _on_bumper(self, message: Any) -> None:
        self._bumper = message.data

    def _on_odometry(self, odometry: Odometry) -> None:
        self._odometry_t = odometry.t
        self._behavior.observe(Odometry(odometry.t, odometry.pose, self._bumper))

    def _on_joints(self, message: Any) -> None:
        for joints in self._joints.push(message):
            self._behavior.observe(joints)

    def _on_whisk(self, message: Any) -> None:
        for whisk in self._whisks.push(codec.decode_whisk(message)):
            self._behavior.observe(whisk)
            if hasattr(self._behavior, "salience") and self._send_salience.wanted:
                points, values = self._behavior.salience()
                level = to_local(self._whisks.origin, points[:, :2])
                points = np.column_stack([level, points[:, 2]])
                self._send_salience(encode_points(whisk.t, points, values, self.options.odom_frame))

    def _on_strain(self, message: Any) -> None:
        strain = codec.decode_strain(message, len(self.robot.whiskers))
        if strain.t < self._t:  # Its plans were made on the old clock.
            self._behavior = build_behavior(self.settings, self.robot)
            self.health.counts["clock jumps"] += 1
            if isinstance(self._behavior, Navigator):
                self._navigation.replace(self._behavior)
        self._t = strain.t
        self._behavior.observe(strain)
        lag = self._odometry_t - strain.t
        stale = lag > self.options.input_timeout
        cause = f"stopped: strain is {lag:.1f} s old, or odometry's clock is that far ahead"
        self.health.problem("stale", cause if stale else None)
        if self._paused or stale or self._odometry.silent:
            self._stop()
            return
        command = self._behavior.command(strain.t)
        if command.twist.any() and not self._set_off:
            self._set_off = True
            self.get_logger().info("setting off")
        if self._behavior.finished:
            self._stop()
        else:
            self._driving = True
            self._drive(command.twist)
        if self._neck and command.neck is not None:
            self._send_neck(codec.encode_joints(strain.t, self._neck, command.neck))

    def _watch(self) -> None:
        if self._paused or self._strain.silent:
            self._stop()

    def _stop(self) -> None:
        """Once only, so that someone else may drive meanwhile."""
        if self._driving:
            self._driving = False
            self.health.counts["stops"] += 1
            self._drive(np.zeros(3))

    def _drive(self, twist: Array) -> None:
        assert self._send_twist is not None
        fields = codec.encode_twist(twist)
        if self.options.enable_stamped_cmd_vel:
            fields = {"header": header(self.now(), self.base_frame), "twist": fields}
        self._send_twist(fields)


def main() -> None:
    run(ControllerNode)
