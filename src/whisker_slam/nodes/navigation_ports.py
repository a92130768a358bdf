"""Connects a navigator to the mapper's pose and map, to RViz's goals, and to Nav2's clients."""

import importlib.util
import math
from typing import Any

import numpy as np

from whisker_slam.behavior.navigation.goals import Goal
from whisker_slam.behavior.navigation.navigator import Navigator
from whisker_slam.behavior.navigation.route import Route
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.records import Estimate
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import (
    MessageError,
    decode_belief,
    decode_grid,
    decode_pose,
    encode_stamped_pose,
    header,
    time_of,
)
from whisker_slam.io.messages.topics import Topic
from whisker_slam.nodes.base import WhiskerNode
from whisker_slam.nodes.navigate_action import NavigateAction

_GOAL = Topic("goal_pose", "geometry_msgs/msg/PoseStamped")
_PLAN = Topic("plan", "nav_msgs/msg/Path", 1, latched=True)
_OUTCOME = Topic("goal_outcome", "std_msgs/msg/String", latched=True)
_PERIOD = 0.1  # s between looks at the navigator
_PATIENCE = 10.0  # s without a pose; a robot may report nothing while it backs up


class NavigationPorts:
    """The topics and services that a controller has if its behavior navigates."""

    def __init__(self, node: WhiskerNode, navigator: Navigator) -> None:
        self._node, self._navigator, self._frame = node, navigator, node.options.map_frame
        self._grid: OccupancyGrid | None = None
        self._route: Route | None = None
        self._reported, self._lost = 0, False
        self._send_plan, self._send_outcome = node.sender(_PLAN), node.sender(_OUTCOME)
        node.listen(topics.POSE, self._on_pose, _PATIENCE)
        node.listen(topics.LOST, self._on_lost)
        node.listen(topics.MAP, self._on_map)
        node.listen(_GOAL, self._on_goal)
        node.serve("cancel", self._cancel)
        node.serve("go_home", lambda: self._go(Goal()))
        node.every(_PERIOD, self._publish)
        self._action = None
        if importlib.util.find_spec("nav2_msgs"):
            self._action = NavigateAction(node, self._goal, self._go, self._cancel)

    def replace(self, navigator: Navigator) -> None:
        """Go on with a new navigator, as the old one's plans were made on another clock."""
        self._navigator.cancel("the clock jumped back")
        self._publish()
        self._navigator, self._reported = navigator, 0
        if self._grid is not None:
            navigator.set_map(self._grid)

    def _in_map_frame(self, message: Any) -> None:
        frame = message.header.frame_id.lstrip("/")
        if frame not in ("", self._frame):
            raise MessageError(f"it is in the frame '{frame}', not '{self._frame}'")

    def _on_pose(self, message: Any) -> None:
        self._in_map_frame(message)
        self._navigator.locate(Estimate(time_of(message), *decode_belief(message), self._lost))

    def _on_lost(self, message: Any) -> None:
        self._lost = message.data

    def _on_map(self, message: Any) -> None:
        self._in_map_frame(message)
        self._grid = decode_grid(message).cropped()
        self._navigator.set_map(self._grid)

    def _on_goal(self, message: Any) -> None:
        self._node.get_logger().info(self._go(self._goal(message)))

    def _goal(self, message: Any) -> Goal:
        self._in_map_frame(message)
        x, y, yaw = decode_pose(message.pose).tolist()
        return Goal((x, y), yaw)

    def _go(self, goal: Goal) -> str:
        self._navigator.go_to(goal)
        return f"going to {goal}"

    def _cancel(self) -> str:
        busy = self._navigator.busy
        self._navigator.cancel()
        return "cancelled" if busy else "there was nothing to cancel"

    def _publish(self) -> None:
        navigator, now, log = self._navigator, self._node.now(), self._node.get_logger()
        if navigator.route is not self._route:
            self._route = navigator.route
            points = np.empty((0, 2)) if self._route is None else self._route.points
            steps = np.gradient(points, axis=0) if len(points) else points
            poses = [
                encode_stamped_pose(now, np.array([*point, math.atan2(dy, dx)]), self._frame)
                for point, (dx, dy) in zip(points, steps, strict=True)
            ]
            self._send_plan({"header": header(now, self._frame), "poses": poses})
        for outcome in navigator.outcomes[self._reported :]:
            self._reported += 1
            self._send_outcome({"data": str(outcome)})
            if outcome.reached:
                log.info(str(outcome))
            else:
                log.warning(str(outcome))
            if self._action:
                self._action.end(outcome)
        if self._action:
            self._action.report(navigator)
