"""Maps the object that a floating head feels, and recognises it if there is a library."""

import json
from typing import Any

import numpy as np
from pydantic import Field

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk
from whisker_slam.core.rigid import invert, to_frame, to_pose
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.continuity import WhiskStream
from whisker_slam.io.messages.geometry import Fields, encode_pose, encode_transform, header, time_of
from whisker_slam.io.messages.tables import encode_table
from whisker_slam.io.messages.topics import Topic
from whisker_slam.nodes.backlog import MAPPED_UNTIL
from whisker_slam.nodes.base import Options, WhiskerNode, run
from whisker_slam.nodes.ratslam.markers import EXPERIENCES, encode_graph
from whisker_slam.pipeline.live.saves import new_run, save_folder
from whisker_slam.pipeline.object_maps.stages import build_mapper, build_recogniser
from whisker_slam.pipeline.object_maps.storage import load_library, save_map

CLOUD = Topic("object_cloud", topics.CLOUD, 1, latched=True)
RECOGNITION = Topic("recognition", "std_msgs/msg/String", 1, latched=True)
OBJECT_POSES = Topic("object_poses", "geometry_msgs/msg/PoseArray", 1, latched=True)
_POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "normal_x", "normal_y", "normal_z")])
_PATIENCE = 10.0  # s
_TRANSFORM_PERIOD, _POST_DATED = 0.05, 0.2  # s
_MARKER_SCALE = 0.25  # of those for a room


class ObjectMapOptions(Options):
    library: str = ""
    """A folder of object maps and meshes, or 'built-in', in which to recognise the object."""
    library_scale: float = Field(1.0, gt=0)
    """Multiplies the library's meshes."""
    save_folder: str = ""
    """Each save is a new run folder in here, linked as latest. By default ~/.ros/whisker_slam."""
    save_on_exit: bool = True
    """Whether to refine and save the run at shutdown."""


class ObjectMapNode(WhiskerNode):
    """Whisks queue, and none is dropped to catch up, so the results are those of an offline run."""

    NAME = "object_map"
    OPTIONS = ObjectMapOptions
    SECTIONS = ("seed", "robot", "object_map")

    _last: Whisk | None = None

    def setup(self) -> None:
        self._whisks = WhiskStream()
        self.health.track("whisks", self._whisks.counts)
        self.listen(topics.CONTACTS, self._on_whisk, _PATIENCE)
        options = self.options
        self._library = options.library and load_library(options.library, options.library_scale)
        self._begin()
        published = (CLOUD, EXPERIENCES, RECOGNITION, OBJECT_POSES, topics.TF, topics.POSE)
        self._send = {topic: self.sender(topic) for topic in published}
        self.every(_TRANSFORM_PERIOD, self._broadcast)
        self.serve("save", self._save)
        self.serve("reset", self._reset)

    def close(self) -> None:
        if self._last is not None and self.options.save_on_exit:
            self._mapper.finish()
            self.get_logger().info(self._save())

    def _begin(self) -> None:
        self._mapper, self._last, self._shown = build_mapper(self.settings), None, True
        self._recogniser = build_recogniser(self.settings, self._library) if self._library else None
        self.health.summary = "mapping"
        self.health.values["whisks mapped"] = 0

    def _reset(self) -> str:
        self._begin()
        self._show(self.now())
        self._send[RECOGNITION]({"data": "{}"})
        self._show_poses(self.now(), np.empty((0, 7)))
        return "began an empty map"

    def _save(self) -> str:
        if self._last is None:
            raise WhiskerSlamError("there is no map yet: no whisk has arrived")
        with new_run(save_folder(self.options.save_folder), "latest") as (scratch, folder):
            save_map(scratch, self._mapper, self.settings)
        return f"saved {folder}"

    def _on_whisk(self, message: Any) -> None:
        self.health.values[MAPPED_UNTIL] = time_of(message)
        for whisk in self._whisks.push(codec.decode_whisk(message)):
            pose, self._last, self._shown = self._mapper.step(whisk), whisk, False
            self._correction = to_pose(to_frame(pose) @ invert(to_frame(whisk.odometry)))
            self.health.values["whisks mapped"] = len(self._mapper.refinement.frames)
            if self._recogniser is not None:
                self._recognise(whisk, pose)
            stamped = header(whisk.t, self.options.map_frame)
            self._send[topics.POSE]({"header": stamped, "pose": {"pose": encode_pose(pose)}})

    def _recognise(self, whisk: Whisk, pose: Array) -> None:
        assert self._recogniser is not None
        answer = self._recogniser.step(whisk)
        self._send[RECOGNITION]({"data": json.dumps(answer.document(whisk.odometry))})
        self._show_poses(whisk.t, answer.object_poses(pose))
        if answer.decided:
            name = "an unknown object" if answer.name is None else answer.name
            self.health.summary = f"feeling {name}, with a probability of {answer.probability:.2f}"

    def diagnose(self) -> None:
        if self._last is not None and not self._shown:
            self._show(self._last.t)

    def _show(self, t: float) -> None:
        model, frame, self._shown = self._mapper.model(), self.options.map_frame, True
        rows = np.hstack([model.points, model.normals]).astype("<f4").view(_POINT).ravel()
        self._send[CLOUD](encode_table(t, rows, frame))
        graph = model.experiences[:, :3], model.links, model.feature_of >= 0
        self._send[EXPERIENCES](encode_graph(t, frame, *graph, _MARKER_SCALE))

    def _show_poses(self, t: float, poses: Array) -> None:
        fields: Fields = {"header": header(t, self.options.map_frame)}
        self._send[OBJECT_POSES](fields | {"poses": [encode_pose(pose) for pose in poses]})

    def _broadcast(self) -> None:
        if self._last is not None and (now := self.now()):
            frames = self.options.map_frame, self.options.odom_frame
            self._send[topics.TF](encode_transform(now + _POST_DATED, self._correction, *frames))


def main() -> None:
    run(ObjectMapNode)
