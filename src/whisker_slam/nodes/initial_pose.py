"""Takes the pose that a user states, as RViz's "2D Pose Estimate" sends it."""

from collections.abc import Callable
from typing import Any

from whisker_slam.core.poses import Array
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import MessageError, decode_belief
from whisker_slam.nodes.base import WhiskerNode
from whisker_slam.pipeline.mapper import START_COVARIANCE

INITIAL_POSE = topics.Topic("initialpose", topics.POSE.type)


def listen_for_initial_pose(node: WhiskerNode, tell: Callable[[Array, Array], None]) -> None:
    """Give `tell` each pose (3,) in the map, and its covariance (3, 3). It may refuse them."""

    def receive(message: Any) -> None:
        frame = message.header.frame_id.lstrip("/")
        if frame not in ("", node.options.map_frame):
            raise MessageError(f"it is in the frame '{frame}', not '{node.options.map_frame}'")
        pose, covariance = decode_belief(message)
        tell(pose, covariance if covariance.any() else START_COVARIANCE)
        node.get_logger().info(f"placed at x {pose[0]:.3f}, y {pose[1]:.3f}, yaw {pose[2]:.3f}")

    node.listen(INITIAL_POSE, receive)
