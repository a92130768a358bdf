"""Keeps the experience map, publishes the pose, its transform and the graph, and saves the run."""

import time

import numpy as np
from pydantic import Field

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, compose, inverse
from whisker_slam.core.records import Odometry, Whisk, blank_contacts
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import encode_belief, encode_transform
from whisker_slam.io.paths import write_tum
from whisker_slam.nodes.base import run
from whisker_slam.nodes.initial_pose import listen_for_initial_pose
from whisker_slam.nodes.ratslam import wire
from whisker_slam.nodes.ratslam.markers import EXPERIENCES, encode_experiences
from whisker_slam.nodes.ratslam.remote_templates import RemoteTemplates
from whisker_slam.nodes.ratslam.stage import StageNode, StageOptions
from whisker_slam.nodes.robot_io import OdometryListener
from whisker_slam.nodes.senders import HoldingSender, Sender
from whisker_slam.pipeline.live.saves import save, save_folder

_TRANSFORM_PERIOD, _TRANSFORM_TOLERANCE = 0.05, 0.2  # s


class MapOptions(StageOptions):
    save_folder: str = ""
    """Each save is a new run folder in here, linked as latest. By default ~/.ros/whisker_slam."""
    save_on_exit: bool = True
    """Whether to save the run at shutdown."""
    map_update_interval: float = Field(2.0, gt=0)
    """Seconds between publications of the graph."""


class ExperienceMapNode(StageNode):
    NAME = "ratslam_experience_map"
    OPTIONS = MapOptions
    DRAINED = 3 * StageNode.DRAINED  # It outlasts the stages before.

    _correction: Array | None = None  # the frame of odometry that never jumps, in the map's
    _odometry: Array | None = None  # the latest, in that frame
    _told: tuple[Array, Array] | None = None  # a stated pose that awaits its odometry

    def setup(self) -> None:
        self.follow(wire.ACTIONS, self._step)
        self._slam = self.build()
        self._origin, self._shown = np.zeros(3), -1
        self._templates = RemoteTemplates(self)
        self._send_pose: Sender | None = None
        self._send_graph = self.sender(EXPERIENCES)
        self._send_transform = self.sender(topics.TF)
        self._send_placement = HoldingSender(self, wire.PLACEMENTS, "templates")
        OdometryListener(self, self._on_odometry, depth=1)
        listen_for_initial_pose(self, self._tell)
        self.every(self.options.map_update_interval, self._show)
        self.every(_TRANSFORM_PERIOD, self._broadcast)
        self.serve("save", self._save)

    def close(self) -> None:
        if self.health.counts["matches"] and self.options.save_on_exit:
            self.get_logger().info(self._save())

    def diagnose(self) -> None:
        self.health.values["experiences"] = len(self._slam.map)

    def _step(self, step: wire.Step) -> None:
        match, contacts = step.match, blank_contacts(len(step.lines))
        for name, values in zip(wire.LINE_COLUMNS, step.lines.T, strict=True):
            contacts[name] = values
        self._slam.supply(match, step.place)
        if (stated := step.placement) is not None:
            self._slam.set_pose(compose(stated.correction, match.odometry), stated.covariance)
        estimate = self.mapper.step(Whisk(match.t, match.odometry, contacts))
        self._correction = compose(estimate.pose, inverse(match.odometry))
        self._origin, frame = step.origin, self.options.map_frame
        self._send_pose = self._send_pose or self.sender(topics.POSE)
        self._send_pose(encode_belief(match.t, estimate.pose, estimate.covariance, frame))
        self._locate(match.odometry)

    def _on_odometry(self, odometry: Odometry) -> None:
        self._odometry = compose(self._origin, odometry.pose)
        self._locate(self._odometry)

    def _tell(self, pose: Array, covariance: Array) -> None:
        self.mapper.check_near(pose, drawn=True)
        self._told = pose, covariance
        if self._odometry is not None:
            self._locate(self._odometry)

    def _locate(self, odometry: Array) -> None:
        """Send any stated pose to the first stage. It comes back with the next whisk."""
        if self._told is not None:
            placement, self._told = self._slam.placement(odometry, *self._told), None
            self._correction, frame = placement.correction, self.options.map_frame
            self._send_placement(wire.encode_placement(self.now(), placement, frame))

    def _show(self) -> None:
        if self._shown != len(self._slam.map.visits):
            self._shown = len(self._slam.map.visits)
            self._send_graph(encode_experiences(self.now(), self._slam.map, self.options.map_frame))

    def _broadcast(self) -> None:
        # A player starts once the pose is advertised, so that waits for the first stage to be up.
        first_stage = self.resolve_topic_name(wire.RECOGNITIONS.name)
        if not self._send_pose and self.count_publishers(first_stage):
            self._send_pose = self.sender(topics.POSE)
        if self._correction is not None and (now := self.now()):
            frames = self.options.map_frame, self.options.odom_frame
            pose = compose(self._correction, self._origin)
            self._send_transform(encode_transform(now + _TRANSFORM_TOLERANCE, pose, *frames))

    def _save(self) -> str:
        """Write a run folder, and name the path in it."""
        if not self.health.counts["matches"]:
            raise WhiskerSlamError("there is no path yet: no whisk has arrived")
        folder, localizing = save_folder(self.options.save_folder), self.options.localize
        self._slam.finish()
        try:
            if not localizing:
                self._slam.supply_templates(self._templates.fetch(self.health.counts["matches"]))
        except WhiskerSlamError as error:
            file = folder / f"ratslam_{time.strftime('%Y-%m-%d_%H-%M-%S')}.tum"
            write_tum(file, self._slam.path())
            raise WhiskerSlamError(f"{error}, so only the path was saved: {file}") from None
        return f"saved {save(self.mapper, folder, localizing) / 'trajectory.tum'}"


def main() -> None:
    run(ExperienceMapNode)
