"""Keeps the experience map, and publishes the pose, its transform and the graph."""

import time

from pydantic import Field

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, compose, inverse
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import encode_belief, encode_transform
from whisker_slam.io.paths import write_tum
from whisker_slam.nodes.base import run
from whisker_slam.nodes.ratslam.markers import EXPERIENCES, encode_experiences
from whisker_slam.nodes.ratslam.stage import StageNode, StageOptions
from whisker_slam.nodes.ratslam.wire import ACTIONS, RECOGNITIONS
from whisker_slam.nodes.senders import Sender
from whisker_slam.pipeline.live.saves import save_folder
from whisker_slam.slam.ratslam.records import Match

_TRANSFORM_PERIOD, _TRANSFORM_TOLERANCE = 0.05, 0.2  # s


class MapOptions(StageOptions):
    save_folder: str = ""
    """Where ~/save, and the end of the node, write the path. By default ~/.ros/whisker_slam."""
    map_update_interval: float = Field(2.0, gt=0)
    """Seconds between publications of the graph."""


class ExperienceMapNode(StageNode):
    NAME = "ratslam_experience_map"
    OPTIONS = MapOptions

    _correction: Array | None = None  # odometry's frame, in the map's

    def setup(self) -> None:
        self.follow(ACTIONS, self._step)
        self._map = self.build().map
        self._shown = -1
        self._send_pose: Sender | None = None
        self._send_graph = self.sender(EXPERIENCES)
        self._send_transform = self.sender(topics.TF)
        self.every(self.options.map_update_interval, self._show)
        self.every(_TRANSFORM_PERIOD, self._broadcast)
        self.serve("save", self._save)

    def close(self) -> None:
        if self._correction is not None:
            self.get_logger().info(self._save())

    def diagnose(self) -> None:
        self.health.values["experiences"] = len(self._map)

    def _step(self, match: Match, origin: Array) -> None:
        estimate, frame = self._map.step(match), self.options.map_frame
        self._correction = compose(compose(estimate.pose, inverse(match.odometry)), origin)
        self._send_pose = self._send_pose or self.sender(topics.POSE)
        self._send_pose(encode_belief(match.t, estimate.pose, estimate.covariance, frame))

    def _show(self) -> None:
        if self._shown != len(self._map.visits):
            self._shown = len(self._map.visits)
            self._send_graph(encode_experiences(self.now(), self._map, self.options.map_frame))

    def _broadcast(self) -> None:
        # A player starts once the pose is advertised, so that waits for the first stage to be up.
        if not self._send_pose and self.count_publishers(
            self.resolve_topic_name(RECOGNITIONS.name)
        ):
            self._send_pose = self.sender(topics.POSE)
        if self._correction is not None and (now := self.now()):
            frames = self.options.map_frame, self.options.odom_frame
            t = now + _TRANSFORM_TOLERANCE
            self._send_transform(encode_transform(t, self._correction, *frames))

    def _save(self) -> str:
        if self._correction is None:
            raise WhiskerSlamError("there is no path yet: no whisk has arrived")
        self._map.finish()
        file = (
            save_folder(self.options.save_folder)
            / f"ratslam_{time.strftime('%Y-%m-%d_%H-%M-%S')}.tum"
        )
        write_tum(file, self._map.path())
        return f"saved {file}"


def main() -> None:
    run(ExperienceMapNode)
