"""Links between frames, as rows for a Gauss-Newton step on SE(3).

A frame's six unknowns are a shift and a turn about its own origin, both along the map's axes.
"""

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import from_step, invert, skew, to_step
from whisker_slam.slam.common.least_squares import FIXED, Rows
from whisker_slam.slam.object_map.settings import NoiseSettings

_LEAST_MOTION = 1e-4  # m or rad, so that a head at rest has some noise too


def step_sigmas(steps: Array, noise: NoiseSettings) -> Array:
    """The (n, 6) errors of odometry's steps (n, 6). Variances grow in proportion to motion."""
    travel, turn = (np.linalg.norm(steps[:, k : k + 3], axis=1) + _LEAST_MOTION for k in (0, 3))
    sigmas = [noise.position * np.sqrt(travel), noise.rotation * np.sqrt(travel + turn)]
    return np.repeat(np.column_stack(sigmas), 3, axis=1)


def pose_columns(count: int, free: range, first: int = 0) -> Array:
    """The (count, 6) unknowns of each frame, from `first` on. Only the `free` frames have any."""
    columns = np.full((count, 6), FIXED)
    columns[free.start : free.stop] = first + np.arange(6 * len(free)).reshape(-1, 6)
    return columns


def linearise(frames: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """The (n, 6) steps between frames, and their (n, 6, 12) slopes in both frames' unknowns."""
    a, b = frames[start], frames[end]
    back = a[:, :3, :3].transpose(0, 2, 1)
    steps, slopes = to_step(invert(a) @ b), np.zeros((len(a), 6, 12))
    slopes[:, :3, :3], slopes[:, :3, 6:9] = -back, back
    slopes[:, :3, 3:6] = back @ skew(b[:, :3, 3] - a[:, :3, 3])
    turn = skew(steps[:, 3:])
    slopes[:, 3:, 9:] = (np.eye(3) - turn / 2 + turn @ turn / 12) @ back  # the inverse Jacobian
    slopes[:, 3:, 3:6] = -slopes[:, 3:, 9:]
    return steps, slopes


def link_rows(columns: Array, slopes: Array, residuals: Array, sigmas: Array) -> Rows:
    """Six rows for each link, from its columns (n, k), slopes (n, 6, k) and residuals (n, 6)."""
    whitened = (slopes / sigmas[..., None]).reshape(-1, columns.shape[1])
    return Rows(np.repeat(columns, 6, axis=0), whitened, (residuals / sigmas).ravel())


def move(frames: Array, changes: Array) -> None:
    """Apply (n, 6) changes of the unknowns to the frames (n, 4, 4), in place."""
    frames[:, :3, :3] = from_step(changes)[:, :3, :3] @ frames[:, :3, :3]
    frames[:, :3, 3] += changes[:, :3]
