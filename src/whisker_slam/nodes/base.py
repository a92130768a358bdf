"""What every node has: settings as parameters, topics, diagnostics and an orderly end."""

import gc
import logging
import signal
import sys
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import rclpy
from pydantic import ConfigDict, Field, PositiveFloat
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.experimental import EventsExecutor
from rclpy.node import Node
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.settings import Section
from whisker_slam.io import resources
from whisker_slam.io.log import Log
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import Fields, header
from whisker_slam.io.messages.images import camera_topic
from whisker_slam.io.messages.topics import Topic
from whisker_slam.io.messages.variances import NOMINAL, with_variances
from whisker_slam.nodes import parameters
from whisker_slam.nodes.health import Health, Input
from whisker_slam.nodes.messages import message_class, profile
from whisker_slam.nodes.senders import Sender
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.live.compiling import COMPILING, CompileWatch
from whisker_slam.pipeline.stages import load_robot

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Options(Section):
    """Parameters that only a live node has. A node adds its own in a subclass."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    robot_name: str = ""
    """A built-in robot, or its YAML or URDF file. It supplies the defaults of the settings."""
    config: str = ""
    """A preset or a YAML file of settings, as for --config. Parameters beat it."""
    bag: str = ""
    """The log that is being replayed, if one is. It names the robot if robot_name does not."""
    bag_topics: str = ""
    """Topics to use where that log offers a choice, with commas between."""
    map_frame: str = Field("map", min_length=1)
    """The frame of the map."""
    odom_frame: str = Field("odom", min_length=1)
    """The frame in which odometry counts."""
    base_frame: str = ""
    """The frame that odometry tracks. By default, the root link of the robot's URDF."""
    frame_prefix: str = ""
    """Put before every frame's name, such as left/, except one that a parameter gives in full."""
    odom_pose_variance: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = NOMINAL
    """Stated in the odometry that this node publishes, for x, y (m²) and yaw (rad²)."""
    odom_twist_variance: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = NOMINAL
    """The same for their rates."""
    enable_stamped_cmd_vel: bool = False
    """Whether cmd_vel is TwistStamped rather than Twist."""


class WhiskerNode(Node):
    """Subclasses set the class attributes, and make their topics and timers in `setup`."""

    NAME: ClassVar[str]
    OPTIONS: ClassVar[type[Options]] = Options
    SECTIONS: ClassVar[tuple[str, ...]] = ()  # of the settings, to show as parameters; else all
    WRITABLE: ClassVar[tuple[str, ...]] = ()  # options that may be set while the node runs
    DEFAULTS: ClassVar[dict[str, Any]] = {}  # settings that beat the robot's, but not parameters

    options: Any

    def __init__(self) -> None:
        super().__init__(self.NAME)
        self.health = Health(self.get_logger())
        self.running = True  # Clear it to end the node.
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._leads_clock = False
        given = parameters.given(self)
        prefix = str(given.get("frame_prefix", ""))
        frames = {"map_frame": f"{prefix}map", "odom_frame": f"{prefix}odom"}
        self.options = parameters.validate(self.OPTIONS, frames | given)
        robot = self.options.robot_name
        if not robot and self.log is not None and self.log.robot in resources.names("robot"):
            robot = self.log.robot
        configs = [self.options.config] if self.options.config else []
        overrides = self.DEFAULTS | parameters.among_settings(given)
        self.settings = load_settings(robot, configs, overrides)
        if self.log is not None:
            self.log.full_poses = self.settings.full_poses
        parameters.declare(self, self.options, writable=self.WRITABLE)
        parameters.declare(self, self.settings, self.SECTIONS)
        for name, meant in parameters.misspelt(given, list(self.OPTIONS.model_fields)).items():
            self.get_logger().warning(f"there is no parameter '{name}'; did you mean '{meant}'?")
        self.add_on_set_parameters_callback(self._set_options)
        self._diagnostics = self.sender(topics.DIAGNOSTICS)
        self.compiling = CompileWatch(self.get_logger(), self._announce_compiling)
        self.listen(topics.DIAGNOSTICS, self._on_peer, raw=True)
        self.every(1.0, self.report)

    def setup(self) -> None:
        """Build the stage and connect it. Raise `WhiskerSlamError` to exit with one message."""

    def drain(self, spin: Callable[[], None]) -> None:
        """Called after a signal, before `close`, to deal with input that has queued."""

    def close(self) -> None:
        """Called on any exit, even from a failed `setup`, while publishing still works."""

    def diagnose(self) -> None:
        """Bring `health` up to date. Called once a second."""

    @cached_property
    def robot(self) -> RobotModel:
        """The robot that the settings name."""
        if not self.settings.robot.urdf:
            choices = ", ".join(resources.names("robot"))
            raise WhiskerSlamError(f"set robot_name to a YAML file, a URDF or one of: {choices}")
        return load_robot(self.settings)

    @cached_property
    def base_frame(self) -> str:
        """The frame that odometry tracks."""
        if self.options.base_frame:
            return str(self.options.base_frame)
        root = self.robot.base_frame if self.settings.robot.urdf else "base_link"
        return f"{self.options.frame_prefix}{root}"

    @cached_property
    def log(self) -> Log | None:
        """The log that is being replayed, if one is."""
        if not self.options.bag:
            return None
        from whisker_slam.io.logs import open_log

        chosen = self.options.bag_topics.replace(",", " ").split()
        return open_log(Path(self.options.bag).expanduser(), chosen)

    @property
    def senses_log(self) -> bool:
        """Whether the replayed log's samples are sensed, by the rule of `offline.whisks_of`."""
        log = self.log
        again = self.settings.method == "template"
        return log is not None and log.has_samples and (again or not log.has_contacts)

    def now(self) -> float:
        """Seconds on the ROS clock, which follows `/clock` under `use_sim_time`."""
        return int(self.get_clock().now().nanoseconds) / 10**9

    def every(self, period: float, callback: Callable[[], None]) -> Any:
        """A timer on the monotonic clock, so that it runs whatever `/clock` does."""
        return self.create_timer(period, callback, clock=self._steady)

    def sender(self, topic: Topic) -> Sender:
        """A function that publishes on `topic`, adding what only the node's options can say."""
        self._leads_clock |= topic == topics.CLOCK
        if topic == topics.ODOMETRY:
            pose, twist = self.options.odom_pose_variance, self.options.odom_twist_variance
            return Sender(self, topic, lambda fields: with_variances(fields, pose, twist))
        return Sender(self, topic, self._prefixed if topic.type == camera_topic(0).type else None)

    def _prefixed(self, fields: Fields) -> Fields:
        frame = self.options.frame_prefix + fields["header"]["frame_id"]
        return fields | {"header": fields["header"] | {"frame_id": frame}}

    def listen(
        self,
        topic: Topic,
        callback: Callable[[Any], None],
        patience: float | None = None,
        *,
        raw: bool = False,
    ) -> Input:
        """Subscribe. A message on which `callback` raises `WhiskerSlamError` is counted.

        With `patience`, the node names the topic whenever it is silent for that many seconds.
        """
        name = self.resolve_topic_name(topic.name)
        source = Input(f"{name} ({topic.type})", patience or float("inf"))

        def receive(message: Any) -> None:
            try:
                callback(message)
            except WhiskerSlamError as error:
                self.health.counts["rejected"] += 1
                self.health.warn(name, f"ignored a message on {name}: {error}")
            else:
                source.heard = time.monotonic()

        kind, overriding = message_class(topic.type), QoSOverridingOptions.with_default_policies()
        self.create_subscription(
            kind, topic.name, receive, profile(topic), qos_overriding_options=overriding, raw=raw
        )
        if patience is not None:
            self.health.inputs.append(source)
        return source

    def serve(self, name: str, action: Callable[[], str]) -> None:
        """Offer the `Trigger` service `~/name`. It answers with the action's text, or its error."""

        def answer(_: Any, response: Any) -> Any:
            try:
                response.message, response.success = action(), True
                self.get_logger().info(response.message)
            except (WhiskerSlamError, OSError) as error:
                response.message, response.success = str(error), False
                self.get_logger().error(f"cannot {name}: {error}")
            return response

        self.create_service(Trigger, f"~/{name}", answer)

    def report(self) -> None:
        """Publish the node's status."""
        self.compiling.check()
        self.diagnose()
        now = self.now()
        hardware = Path(self.settings.robot.urdf).name or "none"
        name, has_clock = self.get_fully_qualified_name(), now > 0 or self._leads_clock
        status = self.health.status(name, hardware, has_clock=has_clock)
        self._diagnostics({"header": header(now, ""), "status": [status]})

    def _announce_compiling(self) -> None:
        status = {"name": f"{self.get_fully_qualified_name()}: compiler", "message": COMPILING}
        self._diagnostics({"header": header(self.now(), ""), "status": [status]})

    def _on_peer(self, serialised: bytes) -> None:
        if COMPILING.encode() in serialised:  # Decoding every node's report would cost more.
            self.health.be_patient()

    def set_parameters_atomically(self, parameter_list: list[Any]) -> SetParametersResult:
        """Even a fixed parameter may be set to what it is, so that a dump can be loaded back."""
        changes = [change for change in parameter_list if not parameters.unchanged(self, change)]
        if not changes:
            return SetParametersResult(successful=True)
        return super().set_parameters_atomically(changes)

    def _set_options(self, changes: list[Any]) -> SetParametersResult:
        values = self.options.model_dump() | {change.name: change.value for change in changes}
        try:
            self.options = parameters.validate(self.OPTIONS, values)
        except WhiskerSlamError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


class _ToRos(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        self._node.get_logger().warning(record.getMessage())


def _spin(node: WhiskerNode, signals: list[int]) -> None:
    node.setup()
    if not node.running:
        return
    gc.freeze()  # A full collection of what Numba has loaded would stall a callback.
    executor = EventsExecutor()  # half the CPU of the default, at 50 Hz
    executor.add_node(node)
    node.compiling.ready()
    node.health.be_patient()
    while node.running and not signals:
        executor.spin_once(timeout_sec=0.2)
    node.drain(lambda: executor.spin_once(timeout_sec=0.01))


def run(kind: type[WhiskerNode]) -> None:
    """Spin a node until SIGINT, SIGTERM or SIGHUP. An expected failure is one message and 1."""
    signals: list[int] = []
    # rclpy's own handlers would shut it down before a node could send its last command.
    for number in _ENDINGS:
        signal.signal(number, lambda caught, _: signals.append(caught))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        sys.exit(f"error: {kind.NAME}: {error}")
    try:
        node = kind()
        logging.getLogger("whisker_slam").addHandler(_ToRos(node))
        with node.compiling:
            try:
                _spin(node, signals)
            finally:
                for number in _ENDINGS:  # Ctrl-C often arrives twice: from the terminal and launch.
                    signal.signal(number, signal.SIG_IGN)
                node.close()
        node.destroy_node()
    except (WhiskerSlamError, OSError) as error:
        sys.exit(f"error: {kind.NAME}: {error}")
    finally:
        rclpy.try_shutdown()
