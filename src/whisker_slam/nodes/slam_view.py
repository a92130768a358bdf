"""Publishes what a mapper believes, for Nav2 and for RViz."""

import math
import time

import numpy as np

from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import Estimate, Whisk, ends
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import (
    Fields,
    encode_belief,
    encode_grid,
    encode_pose,
    encode_stamped_pose,
    header,
)
from whisker_slam.io.messages.tables import encode_points
from whisker_slam.io.messages.topics import Topic
from whisker_slam.nodes.base import WhiskerNode
from whisker_slam.nodes.object_markers import OBJECTS, encode_objects
from whisker_slam.nodes.ratslam.markers import EXPERIENCES, encode_experiences
from whisker_slam.slam.estimator import Estimator

_METADATA = Topic("map_metadata", "nav_msgs/msg/MapMetaData", 1, latched=True)
_PATH = Topic("path", "nav_msgs/msg/Path", 1, latched=True)
_PARTICLES = Topic("particles", "geometry_msgs/msg/PoseArray", 1)
_POINTS = Topic("contact_points", topics.CLOUD)
_MOST_POSES = 1000  # in a path or a cloud of particles
_REST = 10  # times as long as drawing took, before drawing again


def _thinned(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, _MOST_POSES)).round().astype(int)


class SlamView:
    """What only RViz needs is not made while nobody subscribes."""

    def __init__(self, node: WhiskerNode) -> None:
        self._node, self._frame = node, node.options.map_frame
        self._send_map, self._send_metadata = node.sender(topics.MAP), node.sender(_METADATA)
        self._send_path, self._send_particles = node.sender(_PATH), node.sender(_PARTICLES)
        self._send_points, self._send_pose = node.sender(_POINTS), node.sender(topics.POSE)
        self._send_experiences = node.sender(EXPERIENCES)
        self._send_objects = node.sender(OBJECTS)
        self._send_lost = node.sender(topics.LOST)
        self._lost: bool | None = None
        self._old_map = self._old_path = False
        self._due = -math.inf

    def show_whisk(self, whisk: Whisk, estimate: Estimate, estimator: Estimator) -> None:
        """The pose first, then the particles and the contacts."""
        t, frame = estimate.t, self._frame
        if self._lost != estimate.lost:
            self._lost = bool(estimate.lost)
            self._send_lost({"data": self._lost})
        self._send_pose(encode_belief(t, estimate.pose, estimate.covariance, frame))
        self._old_map = self._old_path = True
        if self._send_particles.wanted:
            particles = estimator.particles()
            poses = [encode_pose(pose) for pose in particles[_thinned(len(particles))]]
            self._send_particles({"header": header(t, frame), "poses": poses})
        hits = whisk.contacts[whisk.contacts["hit"] > 0]
        if len(hits) and self._send_points.wanted:
            level, height = to_parent(estimate.pose, ends(hits)), np.nan_to_num(hits["end_z"])
            points = np.column_stack([level, height])
            self._send_points(encode_points(t, points, hits["whisker"], frame))

    def show_map(self, estimator: Estimator, *, force: bool = False) -> None:
        """The map and the path, if they have changed and are due."""
        began = time.monotonic()
        if force:
            self._old_map = self._old_path = True
        elif began < self._due or not (self._old_map or self._old_path):
            return
        if self._old_map:
            self._old_map, grid = False, self.grid(estimator)
            self._send_map(grid)
            self._send_metadata(grid["info"])
            if (experiences := estimator.experience_map()) is not None:
                now = self._node.now()
                self._send_experiences(encode_experiences(now, experiences, self._frame))
            if (found := estimator.findings()) is not None:
                self._send_objects(encode_objects(self._node.now(), found, self._frame))
        if self._old_path and (force or self._send_path.wanted):
            self._old_path, path = False, estimator.path()
            poses = [
                encode_stamped_pose(float(path.t[k]), path.poses[k], self._frame)
                for k in _thinned(len(path))
            ]
            self._send_path({"header": header(self._node.now(), self._frame), "poses": poses})
        rest = _REST * (time.monotonic() - began)
        self._due = began + max(self._node.options.map_update_interval, rest)

    def grid(self, estimator: Estimator) -> Fields:
        """The map as an `OccupancyGrid`."""
        return encode_grid(self._node.now(), estimator.grid(), self._frame)
