"""Poses in six degrees of freedom.

Records and files hold a *full pose*: (x, y, z, qx, qy, qz, qw), as in a TUM path. Arithmetic is
on *frames*, which are (4, 4) matrices. A *step* is a translation and a rotation vector.
"""

import numpy as np
from numpy.typing import ArrayLike

from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.robot import rotations

FULL = 7  # numbers in a full pose; a planar one has 3


def is_full(pose: Array) -> bool:
    """Whether these poses (..., 3 or 7) are full ones."""
    return np.shape(pose)[-1] == FULL


def skew(vectors: Array) -> Array:
    """The (..., 3, 3) matrices of the cross products with `vectors` (..., 3)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return np.stack([zero, -z, y, z, zero, -x, -y, x, zero], -1).reshape(*x.shape, 3, 3)


def unit(vectors: Array) -> Array:
    """Vectors (..., k) scaled to length 1. One of length 0 stays as it is."""
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)), 1e-300)


def _frames(rotation: Array, position: Array) -> Array:
    frames = np.zeros((*position.shape[:-1], 4, 4))
    frames[..., :3, :3], frames[..., :3, 3], frames[..., 3, 3] = rotation, position, 1.0
    return frames


def _quaternions(frames: Array) -> Array:
    """(..., 4), with w last and not negative."""
    r = frames[..., :3, :3]
    trace = np.trace(r, axis1=-2, axis2=-1)
    outer = np.empty((*trace.shape, 4, 4))  # four times the quaternion's product with itself
    outer[..., :3, :3] = r + np.swapaxes(r, -1, -2) + (1 - trace)[..., None, None] * np.eye(3)
    spin = r[..., (2, 0, 1), (1, 2, 0)] - r[..., (1, 2, 0), (2, 0, 1)]
    outer[..., 3, :3], outer[..., :3, 3], outer[..., 3, 3] = spin, spin, 1 + trace
    largest = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    q = unit(np.take_along_axis(outer, largest[..., None, None], axis=-2)[..., 0, :])
    return np.where(q[..., 3:] < 0, -q, q)


def to_frame(poses: Array) -> Array:
    """Full poses (..., 7) as frames (..., 4, 4)."""
    sine = np.linalg.norm(poses[..., 3:6], axis=-1)
    angle = 2 * np.arctan2(sine, poses[..., 6])
    return _frames(rotations(unit(poses[..., 3:6]), angle), poses[..., :3])


def to_pose(frames: Array) -> Array:
    """The inverse of `to_frame`."""
    return np.concatenate([frames[..., :3, 3], _quaternions(frames)], axis=-1)


def from_step(steps: Array) -> Array:
    """Steps (..., 6) as frames (..., 4, 4)."""
    angle = np.linalg.norm(steps[..., 3:], axis=-1)
    return _frames(rotations(unit(steps[..., 3:]), angle), steps[..., :3])


def to_step(frames: Array) -> Array:
    """The inverse of `from_step`, with a turn of at most pi."""
    q = _quaternions(frames)
    angle = 2 * np.arctan2(np.linalg.norm(q[..., :3], axis=-1), q[..., 3])
    return np.concatenate([frames[..., :3, 3], unit(q[..., :3]) * angle[..., None]], axis=-1)


def invert(frames: Array) -> Array:
    """The frames (..., 4, 4) that undo these."""
    back = np.swapaxes(frames[..., :3, :3], -1, -2)
    return _frames(back, -(back @ frames[..., :3, 3:])[..., 0])


def rotate(frames: Array, vectors: Array) -> Array:
    """Directions (..., 3) given in `frames` (..., 4, 4), in the frames' parent."""
    return np.einsum("...ij,...j->...i", frames[..., :3, :3], vectors)


def transform(frames: Array, points: Array) -> Array:
    """Points (..., 3) given in `frames` (..., 4, 4), in the frames' parent."""
    return rotate(frames, points) + frames[..., :3, 3]


def separation(a: Array, b: Array) -> tuple[Array, Array]:
    """The distance (m) and the angle (rad) between frames. Shapes broadcast."""
    cosine = ((a[..., :3, :3] * b[..., :3, :3]).sum(axis=(-1, -2)) - 1) / 2
    distance = np.linalg.norm(a[..., :3, 3] - b[..., :3, 3], axis=-1)
    return distance, np.arccos(np.clip(cosine, -1, 1))


def facing(directions: Array) -> Array:
    """Frames (..., 4, 4) at the origin whose x axes are the unit `directions` (..., 3)."""
    aside = unit(np.cross(np.eye(3)[np.abs(directions).argmin(axis=-1)], directions))
    axes = np.stack([directions, aside, np.cross(directions, aside)], axis=-1)
    return _frames(axes, np.zeros_like(directions))


class FullTrajectory(Trajectory):
    """Full poses (n, 7) at strictly increasing times (n,), in seconds."""

    def at(self, t: ArrayLike) -> Array:
        place = np.interp(np.asarray(t, dtype=float), self.t, np.arange(len(self.t)))
        before = np.floor(place).astype(int)
        a, b = self.poses[before], self.poses[np.minimum(before + 1, len(self.t) - 1)].copy()
        b[..., 3:] *= np.where((a[..., 3:] * b[..., 3:]).sum(axis=-1, keepdims=True) < 0, -1, 1)
        poses = a + (place - before)[..., None] * (b - a)
        poses[..., 3:] = unit(poses[..., 3:])
        return poses

    def steps(self) -> Array:
        """The (n - 1, 6) steps from each pose to the next, in the earlier pose's frame."""
        frames = to_frame(self.poses)
        return to_step(invert(frames[:-1]) @ frames[1:])

    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.poses[:, :3], axis=0), axis=1).sum())


def trajectory(t: Array, poses: Array) -> Trajectory:
    """A path of planar or of full poses, whichever these are."""
    return (FullTrajectory if is_full(poses) else Trajectory)(t, poses)
