"""Serves Nav2's `navigate_to_pose` action. Only making one needs `nav2_msgs`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.task import Future

from whisker_slam.behavior.navigation.goals import Goal, Outcome
from whisker_slam.behavior.navigation.navigator import Navigator
from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.io.messages.geometry import encode_stamped_pose, stamp
from whisker_slam.nodes.base import WhiskerNode
from whisker_slam.nodes.messages import fill

_FAILED = 1  # an error code; Jazzy's action names only NONE, which is 0


@dataclass
class _Request:
    goal: Goal
    handle: Any
    began: float
    ended: Any = field(default_factory=Future)


class NavigateAction:
    """A new goal aborts the one before, as in Nav2. The goal's `behavior_tree` is ignored."""

    def __init__(
        self,
        node: WhiskerNode,
        read: Callable[[Any], Goal],
        go: Callable[[Goal], object],
        cancel: Callable[[], object],
    ) -> None:
        from nav2_msgs.action import NavigateToPose

        self._node, self._kind = node, NavigateToPose
        self._read, self._go, self._cancel = read, go, cancel
        self._requests: list[_Request] = []
        self._server = ActionServer(
            node,
            NavigateToPose,
            "navigate_to_pose",
            self._execute,
            goal_callback=self._consider,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def end(self, outcome: Outcome) -> None:
        """Answer the client whose goal this was, if one's was."""
        for request in self._requests:
            if request.goal is outcome.goal:
                self._requests.remove(request)
                request.ended.set_result(outcome)
                return

    def report(self, navigator: Navigator) -> None:
        """Send feedback on the goal in hand, and heed a client's wish to cancel it."""
        if not self._requests:
            return
        request, now = self._requests[-1], self._node.now()
        if request.handle.is_cancel_requested:
            self._cancel()
        elif navigator.pose is not None and navigator.route is not None:
            left, frame = navigator.route.remaining, self._node.options.map_frame
            feedback = {
                "current_pose": encode_stamped_pose(now, navigator.pose, frame),
                "navigation_time": stamp(max(now - request.began, 0.0)),
                "estimated_time_remaining": stamp(left / navigator.speed),
                "distance_remaining": float(left),
            }
            request.handle.publish_feedback(fill(self._kind.Feedback(), feedback))

    def _consider(self, wanted: Any) -> Any:
        try:
            self._read(wanted.pose)
        except WhiskerSlamError as error:
            self._node.get_logger().warning(f"rejected a goal: {error}")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        request = _Request(self._read(handle.request.pose), handle, self._node.now())
        self._requests.append(request)
        self._go(request.goal)
        outcome, result = await request.ended, self._kind.Result()
        if outcome.reached:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
            result.error_code, result.error_msg = _FAILED, outcome.cause
        return result
