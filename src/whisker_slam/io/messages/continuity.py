"""Keeps a stream of poses or of whisks unbroken, in bags and live alike."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, compose
from whisker_slam.core.records import Odometry, Whisk
from whisker_slam.core.rigid import is_full
from whisker_slam.io import orientation
from whisker_slam.io.jumps import Stitcher, TwoSources
from whisker_slam.io.messages.codec import NumberedWhisk
from whisker_slam.io.messages.geometry import MessageError, decode_pose, time_of
from whisker_slam.io.messages.order import Sequencer


class TwoPublishersError(WhiskerSlamError):
    """A topic on which two nodes publish. No message on it can be trusted."""

    def __init__(self, sign: str) -> None:
        super().__init__(f"has two publishers: {sign}. Stop one, or remap it to another topic")


def _shifted(origin: Array, pose: Array) -> Array:
    return compose(origin, pose) if origin.any() else pose


class PoseDecoder:
    """Reads one source's `Odometry`, `PoseStamped`, `TransformStamped` or `Pose2D` messages."""

    def __init__(self, full: bool = False) -> None:
        """With `full` it gives full poses."""
        self._full = full
        self.length = math.nan  # of the first quaternion that was set

    def __call__(self, message: Any, received: float) -> Odometry:
        """A `Pose2D` has no stamp, so it takes the time at which it was `received`."""
        if hasattr(message, "theta"):
            if self._full:
                raise MessageError("it is a Pose2D, and full poses are needed")
            pose = np.array([message.x, message.y, message.theta])
            if not np.isfinite(pose).all():
                raise MessageError("its pose holds a value that is not a finite number")
            return Odometry(received, pose)
        held = getattr(message, "transform", None) or getattr(message.pose, "pose", message.pose)
        pose = decode_pose(held, self._full)
        q = getattr(held, "rotation", None) or held.orientation
        length = math.hypot(q.x, q.y, q.z, q.w)
        if length < orientation.UNSET:
            raise MessageError(orientation.NOT_SET)
        if math.isnan(self.length) or abs(length - 1) < 1e-3:
            self.length = length
        if abs(length / self.length - 1) > orientation.LENGTH_TOLERANCE:
            raise MessageError(orientation.not_a_rotation(length))
        return Odometry(time_of(message), pose)

    def repairs(self) -> list[str]:
        """What was done, each as the end of a sentence about the topic."""
        scaled = abs(self.length - 1) > orientation.LENGTH_TOLERANCE
        return [f"has quaternions {self.length:.4g} long, not 1; normalised them"] * scaled


class OdometryStream:
    """Dead reckoning in order and unbroken. `push` raises `TwoPublishersError` while that holds."""

    def __init__(self) -> None:
        self.order: Sequencer[Odometry] = Sequencer()
        self.stitch = Stitcher()
        self._sources = TwoSources()

    def push(self, odometry: Odometry) -> list[Odometry]:
        """Take a reading as it arrives, and return those that are ready."""
        if is_full(odometry.pose):  # Only planar paths are joined up.
            return self.order.push(odometry.t, None, odometry)
        if self._sources.push(odometry):
            self.stitch.forget()
            gap = self._sources.gap
            raise TwoPublishersError(f"its pose switches between two paths, {gap:.2f} m apart")
        jumps = self.order.counts["clock jumps"]
        ordered = self.order.push(odometry.t, None, odometry)
        if self.order.counts["clock jumps"] > jumps:
            self.stitch.forget()
        ready = [unbroken for reading in ordered for unbroken in self.stitch.push(reading)]
        if self.stitch.flickering:
            raise TwoPublishersError("its pose keeps jumping from one path to another")
        return ready


class WhiskStream:
    """Whisks in order, with odometry that stays unbroken when it or their sender restarts."""

    def __init__(self) -> None:
        self.order: Sequencer[NumberedWhisk] = Sequencer()
        self.counts = self.order.counts
        self.stitch = Stitcher()
        self.origin = np.zeros(3)  # of the present odometry frame, in that of the whisks
        self._carried = self._stated = np.zeros(3)
        self._held: dict[float, Whisk] = {}

    def push(self, numbered: NumberedWhisk) -> list[Whisk]:
        """Take one, and return those that are ready."""
        restarts, jumps = self.counts["restarts"], self.counts["clock jumps"]
        ordered = self.order.push(numbered.whisk.t, numbered.seq, numbered)
        if is_full(numbered.whisk.odometry):
            return [n.whisk for n in ordered]
        if self.counts["restarts"] > restarts:  # The new sender knows of no earlier reset.
            self._carried = self._stated
        if self.counts["clock jumps"] > jumps:
            self.stitch.forget()
            self._held.clear()
        poses = []
        for n in ordered:
            self._stated, self._held[n.whisk.t] = _shifted(self._carried, n.origin), n.whisk
            pose = _shifted(self._carried, n.whisk.odometry)
            poses += self.stitch.push(Odometry(n.whisk.t, pose))
        return self._whisks(poses)

    def flush(self) -> list[Whisk]:
        """Those that were held to see whether their odometry had jumped."""
        return self._whisks(self.stitch.flush())

    def _whisks(self, poses: list[Odometry]) -> list[Whisk]:
        self.origin = _shifted(self.stitch.origin, self._stated)
        return [replace(self._held.pop(pose.t), odometry=pose.pose) for pose in poses]
