"""Maps one object: Whisker-RatSLAM (Struckmeier et al. 2019, II-B), refined by the contacts."""

import logging
from collections.abc import Callable

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk
from whisker_slam.core.rigid import (
    FullTrajectory,
    invert,
    is_full,
    to_frame,
    to_pose,
    to_step,
)
from whisker_slam.slam.object_map import surface
from whisker_slam.slam.object_map.experience_graph import ExperienceGraph
from whisker_slam.slam.object_map.features import Feature
from whisker_slam.slam.object_map.model import ObjectModel
from whisker_slam.slam.object_map.refinement import Refinement
from whisker_slam.slam.object_map.settings import ObjectMapSettings
from whisker_slam.slam.object_map.touches import touches_of

logger = logging.getLogger(__name__)

Describe = Callable[[Array], Feature]
"""Makes the paper's descriptors from one whisk's contacts."""

_JUMP = 0.5  # m between whisks, beyond which odometry must have been reset


def motion_between(last: Whisk | None, whisk: Whisk) -> Array:
    """Odometry's (4, 4) motion to a whisk from the one before, if there was one."""
    if not is_full(whisk.odometry):
        raise WhiskerSlamError("these whisks are planar, and an object map needs full poses")
    if last is None:
        return np.eye(4)
    if not whisk.t > last.t:
        raise WhiskerSlamError(f"the whisk at {whisk.t:.6f} s is no later than the one before")
    motion = invert(to_frame(last.odometry)) @ to_frame(whisk.odometry)
    if (travel := np.linalg.norm(motion[:3, 3])) > _JUMP:
        logger.warning("odometry jumps by %.1f m at %.1f s; took it as a reset", travel, whisk.t)
        return np.eye(4)
    return motion


class ObjectMapper:
    """Takes whisks one at a time. The map's frame is odometry's at the first of them."""

    def __init__(self, settings: ObjectMapSettings, whiskers: int, describe: Describe) -> None:
        self._settings, self._whiskers, self._describe = settings, whiskers, describe
        self.refinement = Refinement(settings.noise, whiskers)
        self.graph: ExperienceGraph | None = None
        self._last: Whisk | None = None
        self._times: list[float] = []
        self._online: list[Array] = []
        self._odometry: list[Array] = []

    def step(self, whisk: Whisk) -> Array:
        """Take the next whisk, and return the head's full pose in the map."""
        motion, refinement = motion_between(self._last, whisk), self.refinement
        touches = touches_of(whisk.contacts, len(self._times), self._whiskers)
        feature, step = self._describe(whisk.contacts), to_step(motion)
        if self.graph is None:
            self.graph = ExperienceGraph(self._settings, to_frame(whisk.odometry), feature)
        tracked = self._settings.refine and self._last is not None
        if tracked:  # Contacts correct the motion before the pose cells integrate it.
            refinement.add(step, touches)
            motion = invert(refinement.frames[-2]) @ refinement.frames[-1]
        closed = self.graph.step(motion, feature if len(touches) else None)
        if not tracked:
            refinement.add(step, touches, self.graph.path()[-1])
        if closed and not tracked:
            self.graph.relax()
            refinement.frames[:] = self.graph.path()
        self._last = whisk
        self._times.append(whisk.t)
        self._odometry.append(whisk.odometry)
        self._online.append(to_pose(refinement.frames[-1]))
        return self._online[-1]

    def finish(self) -> None:
        """Refine the whole path once more. More whisks may follow."""
        if self._settings.refine:
            self.refinement.finish()

    def path(self) -> FullTrajectory:
        """The best path so far, with a pose for each whisk."""
        return self._path(to_pose(self.refinement.frames))

    def online_path(self) -> FullTrajectory:
        """What was believed at each whisk."""
        return self._path(np.array(self._online))

    def odometry_path(self) -> FullTrajectory:
        """Where odometry was at each whisk."""
        return self._path(np.array(self._odometry))

    def _path(self, poses: Array) -> FullTrajectory:
        return FullTrajectory(np.array(self._times), poses.reshape(-1, 7))

    def model(self) -> ObjectModel:
        """The map. Its surface is the contacts that agree with their neighbours, smoothed."""
        if self.graph is None:
            return ObjectModel()
        points, normals = self.refinement.cloud()
        if len(points):
            points, agreeing = surface.smoothed(points, normals, self._settings.noise.contact)
            points, normals = points[agreeing], normals[agreeing]
        nodes, links = self.graph.experiences, self.graph.links
        frames = self.refinement.frames[nodes["whisk"]]
        pairs = np.column_stack([links["start"], links["end"]])
        features = (part.copy() for part in self.graph.features)
        return ObjectModel(
            points, normals, to_pose(frames), nodes["feature"].copy(), pairs, *features
        )
