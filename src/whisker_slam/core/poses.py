"""Planar poses: arrays whose last axis is (x, y, yaw), in metres and radians (REP 103)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def wrap(angle: Any) -> Any:
    """The same angle or angles in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def to_parent(pose: Array, points: Array) -> Array:
    """Points (..., 2) given in the frame `pose` (..., 3), in the frame that the pose is in."""
    c, s = np.cos(pose[..., 2]), np.sin(pose[..., 2])
    x, y = points[..., 0], points[..., 1]
    return np.stack([pose[..., 0] + c * x - s * y, pose[..., 1] + s * x + c * y], axis=-1)


def to_local(pose: Array, points: Array) -> Array:
    """The inverse of `to_parent`."""
    c, s = np.cos(pose[..., 2]), np.sin(pose[..., 2])
    x, y = points[..., 0] - pose[..., 0], points[..., 1] - pose[..., 1]
    return np.stack([c * x + s * y, c * y - s * x], axis=-1)


def compose(a: Array, b: Array) -> Array:
    """Pose `b`, given in the frame `a`, in the frame that `a` is in. Shapes broadcast."""
    return np.concatenate([to_parent(a, b), wrap(a[..., 2:] + b[..., 2:])], axis=-1)


def between(a: Array, b: Array) -> Array:
    """Pose `b` in the frame `a`, so that `compose(a, between(a, b))` is `b`."""
    return np.concatenate([to_local(a, b), wrap(b[..., 2:] - a[..., 2:])], axis=-1)


def inverse(pose: Array) -> Array:
    """The pose that undoes `pose`."""
    return between(pose, np.zeros(3))


def align(poses: Array, reference: Array) -> Array:
    """The rigid motion (3,) that brings (n, 3) poses' positions closest to a reference's.

    A path that never moves has no direction of its own, so its heading is aligned instead.
    """
    centre, target = poses[:, :2].mean(axis=0), reference[:, :2].mean(axis=0)
    a, b = (poses[:, :2] - centre) @ (1, 1j), (reference[:, :2] - target) @ (1, 1j)
    turn = np.vdot(a, b)
    if abs(turn) < 1e-12 * len(a):
        turn = np.exp(1j * (reference[:, 2] - poses[:, 2])).sum()
    motion = np.array([0.0, 0.0, np.angle(turn)])
    motion[:2] = target - to_parent(motion, centre)
    return motion


def aligned_distances(poses: Array, reference: Array) -> Array:
    """The (n,) distances between two (n, 3) paths, once `align` has laid one on the other."""
    apart = compose(align(poses, reference), poses) - reference
    return np.hypot(apart[:, 0], apart[:, 1])


def integrate(start: Array, steps: Array) -> Array:
    """The (n + 1, 3) poses reached from `start` by (n, 3) steps, each in the frame before it."""
    poses = np.zeros((len(steps) + 1, 3))
    poses[:, 2] = start[2] + np.concatenate([[0.0], np.cumsum(steps[:, 2])])
    poses[1:, :2] = np.cumsum(to_parent(poses[:-1], steps), axis=0)
    poses[:, :2] += start[:2]
    poses[:, 2] = wrap(poses[:, 2])
    return poses


@dataclass(frozen=True)
class Trajectory:
    """Poses (n, 3) at strictly increasing times (n,), in seconds."""

    t: Array
    poses: Array

    def __len__(self) -> int:
        return len(self.t)

    def at(self, t: ArrayLike) -> Array:
        """Poses interpolated at times `t`. Outside the span, the nearest end holds."""
        times = np.asarray(t, dtype=float)
        x, y, yaw = self.poses.T
        columns = [np.interp(times, self.t, values) for values in (x, y, np.unwrap(yaw))]
        return np.stack([columns[0], columns[1], wrap(columns[2])], axis=-1)

    def steps(self) -> Array:
        """The (n - 1, 3) motions from each pose to the next, in the earlier pose's frame."""
        return between(self.poses[:-1], self.poses[1:])

    def length(self) -> float:
        """Distance travelled, in metres."""
        return float(np.linalg.norm(np.diff(self.poses[:, :2], axis=0), axis=1).sum())
